"""A quasi-Newton estimate of the Hessian, with bounded eigenvalues, for functions with kinks."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, length
from lagdual.engine.master.tangent.quadratic import Curvature

# Beyond this many variables, the estimate is a multiple of the identity.
_MOST_DENSE = 300
# The eigenvalues stay within this factor of the first guess, and of each other.
_RANGE, _CONDITION = 1e30, 1e8
# Powell's damping: an update keeps at least this fraction of the curvature along its step.
_DAMPING = 0.2


class Secant(NamedTuple):
    """What a step has shown of a function that may have kinks."""

    step: Floats
    change: Floats
    """The change in the subgradient."""
    rise: float
    """How far f lies above the centre's cut at the step."""
    model_error: float
    """How far f lies above the cutting-plane model there."""
    gain: float
    """The decrease that the model predicted."""
    centre_weight: float
    """The fraction of the master's weight on the centre's own cuts."""


class QuasiNewton:
    """BFGS with Powell's damping, which keeps the matrix definite whatever the function."""

    def __init__(self, dimension: int, first: float, is_dense: bool = True) -> None:
        self.is_dense = is_dense and 1 < dimension <= _MOST_DENSE
        self.curvature = Curvature.scalar(first)
        self._limits, self._is_guess = (first / _RANGE, first * _RANGE), True

    def scale(self, factor: float) -> None:
        self._set(factor * self.curvature.values, self.curvature.vectors)

    def learn(self, secant: Secant, accepted: bool) -> None:
        """Update the matrix if f looked smooth along the step, and otherwise only rescale it.

        A jump of the subgradient at a kink is no curvature, and would shrink the steps if taken as
        such.
        """
        step, change, rise, model_error, gain, centre_weight = secant
        seen, expected = float(step @ change), 2 * self.curvature.half_square(step)
        cuts_agree = abs(model_error - rise) < 0.1 * abs(rise)
        is_one_piece = centre_weight > 0.8 or (centre_weight > 0.1 and cuts_agree)
        # For a quadratic, rise = step @ change / 2.
        if is_one_piece and abs(rise - seen / 2) < 0.1 * abs(seen):
            self.update(step, change)
        elif accepted and gain > 0:
            self.scale(1 / lengthening(model_error / gain, expected / gain))
        elif not accepted and seen - rise > 10 * abs(gain):  # The new cut's error is large.
            self.scale(2)

    def update(self, step: Floats, change: Floats) -> None:
        """One damped BFGS update, from a step and the change in the gradient."""
        size = length(step)
        if not (size > 0 and length(change) < self._limits[1] * size):
            return
        step, change = step / size, change / size
        seen, expected = float(step @ change), 2 * self.curvature.half_square(step)
        if self._is_guess or not self.is_dense:
            self.scale(max(seen / expected, _DAMPING))
            self._is_guess, expected = seen <= 0, 2 * self.curvature.half_square(step)
        elif 0 < seen < expected:
            # BFGS is slow to forget a large curvature, so all of it shrinks.
            self.scale(max(seen / expected, 0.5))
            expected = 2 * self.curvature.half_square(step)
        if not self.is_dense:
            return
        matrix = self.curvature.matrix(len(step))
        image = matrix @ step
        if seen < _DAMPING * expected:
            change = image + (1 - _DAMPING) * expected / (expected - seen) * (change - image)
        matrix += np.outer(change, change / (step @ change)) - np.outer(image, image / expected)
        self._set(*np.linalg.eigh(matrix))

    def update_all(self, secants: list[tuple[Floats, Floats]]) -> None:
        """Fit several (step, change) pairs of one smooth function, the newest last.

        Symmetric rank-one updates satisfy all the secant equations if the function is quadratic.
        """
        self.update(*secants[-1])
        if not self.is_dense or len(secants) == 1:
            return
        matrix = self.curvature.matrix(len(secants[0][0]))
        for step, change in secants:
            miss = change - matrix @ step
            is_bounded = length(change) < self._limits[1] * length(step)
            if is_bounded and abs(miss @ step) > 0.01 * length(miss) * length(step):
                matrix += np.outer(miss, miss / (miss @ step))
        values, vectors = np.linalg.eigh(matrix)
        self._set(np.maximum(values, _DAMPING * self.curvature.values.min()), vectors)

    def _set(self, values: Floats, vectors: Floats | None) -> None:
        values = np.clip(np.maximum(values, values.max() / _CONDITION), *self._limits)
        self.curvature = Curvature(values, vectors)


def lengthening(error: float, quadratic: float) -> float:
    """The factor on the step after a descent, as in Kiwiel's proximity control.

    The model's `error` and the `quadratic` term dᵀQd are fractions of the predicted decrease.
    """
    return min(max(0.5 / max(error, 0.1), 2 if quadratic > 0.7 else 1), 4)
