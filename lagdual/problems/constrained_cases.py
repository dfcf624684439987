"""The constrained problems of Karas, Ribeiro, Sagastizábal and Solodov, with their starts.

Those named HS are from W. Hock and K. Schittkowski, "Test examples for nonlinear programming
codes", and from Schittkowski's "More test examples".
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.problems.academic import maxquad, rosen_suzuki_parts
from lagdual.problems.case import Case, Function

Rows = Callable[[Floats], tuple[Floats, Floats]]


def _by_complex_steps(formulas: Callable[..., Sequence[Any]]) -> Rows:
    """Polynomials' values and gradients, by the complex step f′(x) = Im f(x + ih) / h."""

    def rows(x: Floats) -> tuple[Floats, Floats]:
        moved = np.array(formulas(*(x[:, None] + 2.0**-300 * 1j * np.eye(len(x)))))
        return np.array(formulas(*x)), 2.0**300 * moved.imag

    return rows


def _hs100(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any) -> Sequence[Any]:
    squares = (a - 10) ** 2 + 5 * (b - 12) ** 2 + 3 * (d - 11) ** 2 + 7 * f**2
    return (
        squares + c**4 + 10 * e**6 + g**4 - 4 * f * g - 10 * f - 8 * g,
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    )


def _hs113(*x: Any) -> Sequence[Any]:
    a, b, c, d, e, f, g, h, i, j = x
    weights, centres = (1, 4, 1, 2, 5, 7, 2, 1), (10, 5, 3, 1, 0, 11, 10, 7)
    squares = sum(w * (y - k) ** 2 for w, y, k in zip(weights, x[2:], centres, strict=True))
    return (
        a**2 + b**2 + a * b - 14 * a - 16 * b + squares + 45,
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        (a - 8) ** 2 / 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    )


# The objective, then the constraints; the start; the minimum.
_POLYNOMIAL: dict[str, tuple[Callable[..., Sequence[Any]], Sequence[float], float]] = {
    "HS10": (lambda a, b: (a - b, 3 * a**2 - 2 * a * b + b**2 - 1), (-10, 10), -1),
    "HS11": (lambda a, b: ((a - 5) ** 2 + b**2 - 25, a**2 - b), (4.9, 0.1), -8.4984642231),
    "HS12": (
        lambda a, b: (a**2 / 2 + b**2 - a * b - 7 * (a + b), 4 * a**2 + b**2 - 25),
        (0, 0),
        -30,
    ),
    "HS22": (lambda a, b: ((a - 2) ** 2 + (b - 1) ** 2, a + b - 2, a**2 - b), (2, 2), 1),
    "HS100": (_hs100, (1, 2, 0, 4, 0, 1, 1), 680.6300573744),
    "HS113": (_hs113, (2, 3, 5, 5, 1, 2, 7, 3, 6, 10), 24.3062090682),
    "HS227": (lambda a, b: ((a - 2) ** 2 + (b - 1) ** 2, a**2 - b, b**2 - a), (0.5, 0.5), 1),
    "HS228": (lambda a, b: (a**2 + b, a + b - 1, a**2 + b**2 - 9), (0, 0), -3),
}


def split_case(name: str, parts: Rows, x0: Sequence[float], minimum: float) -> Case:
    """The problem min f₀(x) subject to fᵢ(x) ≤ 0, where `parts` evaluates f₀, f₁, and so on."""

    def fun(x: Floats) -> tuple[float, Floats]:
        values, slopes = parts(np.asarray(x, np.float64))
        return float(values[0]), slopes[0]

    def rows(x: Floats) -> tuple[Floats, Floats]:
        values, slopes = parts(np.asarray(x, np.float64))
        return values[1:], slopes[1:]

    return _case(name, fun, rows, x0, minimum)


def _case(name: str, fun: Function, rows: Rows, x0: Sequence[float], minimum: float) -> Case:
    return Case(name, fun, np.array(x0, np.float64), float(minimum), constraints=rows)


def _maxquad_rows(x: Floats) -> tuple[Floats, Floats]:
    matrix = np.vstack([np.eye(10), -np.eye(10), np.ones(10)])
    return matrix @ x - 0.05, matrix


def _hs264(x: Floats) -> tuple[Floats, Floats]:
    values, slopes = rosen_suzuki_parts(x)
    return values + np.array([0, 0, 1, 0]), slopes


def _hilbert(x: Floats) -> tuple[Floats, Floats]:
    """Find x with H(x − 1) = 0, for the Hilbert matrix H. This is a guess: the paper omits it."""
    matrix = 1 / (np.arange(50)[:, None] + np.arange(1, 51))
    slopes = np.vstack([np.zeros(50), matrix, -matrix])
    return slopes @ (x - 1), slopes


def constrained_cases() -> list[Case]:
    """All the cases. A name that ends in " b" is the same problem from a second start."""
    polynomials = _POLYNOMIAL.items()
    return [
        *(split_case(name, _by_complex_steps(f), x0, v) for name, (f, x0, v) in polynomials),
        split_case("HS264", _hs264, [0] * 4, -44),
        split_case("Rosen", rosen_suzuki_parts, [0] * 4, -44),
        split_case("Rosen b", rosen_suzuki_parts, (-1, 2, -3, -4), -44),
        _case("Boxed Maxquad", maxquad, _maxquad_rows, [0] * 10, -0.3681664175),
        _case("Boxed Maxquad b", maxquad, _maxquad_rows, [10] * 10, -0.3681664175),
        split_case("Hilbert", _hilbert, [0] * 50, 0),
        split_case("Hilbert b", _hilbert, [10] * 50, 0),
    ]
