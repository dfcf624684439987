"""A damped oscillation, fitted by least absolute deviations to data with gross outliers."""

import numpy as np
from scipy.optimize import least_squares

import lagdual as ld

NAMES = "amplitude", "damping", "frequency", "phase"
TRUTH, GUESS = np.array([2.0, 0.7, 5.0, 0.4]), np.array([1.0, 1.0, 4.5, 0.0])
times = np.linspace(0, 4, 200)


def signal(parameters):
    """The values at all times, and their Jacobian."""
    amplitude, damping, frequency, phase = parameters
    wave = np.exp(-damping * times + 1j * (frequency * times + phase))
    value, across = amplitude * wave.real, -amplitude * wave.imag
    return value, np.column_stack([wave.real, -times * value, times * across, across])


rng = np.random.default_rng(0)
measured = signal(TRUTH)[0] + rng.normal(0, 0.02, len(times))
measured[rng.choice(len(times), 30, replace=False)] += rng.uniform(2, 6, 30)


def residuals(parameters):
    value, jacobian = signal(parameters)
    return value - measured, jacobian


def absolute_sum(u):
    return np.abs(u).sum(), np.sign(u)


result = ld.minimize(ld.planes.Composite(absolute_sum, residuals), GUESS)
squares = least_squares(lambda parameters: residuals(parameters)[0], GUESS)

print(f"Status {result.status} after {result.nfev} calls. {result.message}\n")
print(f"{'':10}{'true':>8}{'robust':>8}{'least squares':>15}")
for name, true, robust, plain in zip(NAMES, TRUTH, result.x, squares.x, strict=True):
    print(f"{name:10}{true:8.3f}{robust:8.3f}{plain:15.3f}")
