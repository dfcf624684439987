"""The small problems in §4.1 of H. Schramm and J. Zowe, "A version of the bundle idea for
minimizing a nonsmooth function", with their customary starts."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.problems.case import Case, Function

Evaluation = tuple[float, Floats]  # a value and a subgradient


def _maximum(*pieces: tuple[Any, Sequence[float] | Floats]) -> Evaluation:
    value, slope = max(pieces, key=lambda piece: piece[0])
    return float(value), np.array(slope, np.float64)


def _absolute_sum(values: Floats, jacobian: Floats) -> Evaluation:
    return float(np.abs(values).sum()), np.sign(values) @ jacobian


def _charalambous_bandler(x: Floats, powers: Floats) -> Evaluation:
    # The cap keeps a wild trial point finite. Beyond it, the exponential goes on as its tangent.
    excess = max(x[1] - x[0] - 200, 0.0)
    rise = 2 * math.exp(min(x[1] - x[0], 200))
    return _maximum(
        (float((x**powers).sum()), powers * x ** (powers - 1)),
        (((2 - x) ** 2).sum(), 2 * (x - 2)),
        (rise * (1 + excess), (-rise, rise)),
    )


def cb2(x: Floats) -> Evaluation:
    return _charalambous_bandler(x, np.array([2, 4]))


def cb3(x: Floats) -> Evaluation:
    return _charalambous_bandler(x, np.array([4, 2]))


def dem(x: Floats) -> Evaluation:
    a, b = x
    return _maximum((5 * a + b, (5, 1)), (b - 5 * a, (-5, 1)), (x @ x + 4 * b, (2 * a, 2 * b + 4)))


def ql(x: Floats) -> Evaluation:
    a, b = x
    value, slope = _maximum((0, (0, 0)), (4 - 4 * a - b, (-4, -1)), (6 - a - 2 * b, (-1, -2)))
    return float(x @ x) + 10 * value, 2 * x + 10 * slope


def lq(x: Floats) -> Evaluation:
    value, slope = _maximum((0, (0, 0)), (x @ x - 1, 2 * x))
    return value - float(x.sum()), slope - 1


def mifflin1(x: Floats) -> Evaluation:
    value, slope = _maximum((0, (0, 0)), (x @ x - 1, 2 * x))
    return 20 * value - float(x[0]), 20 * slope - (1, 0)


def mifflin2(x: Floats) -> Evaluation:
    outside = float(x @ x) - 1
    weight = 3.75 if outside > 0 else 0.25
    return weight * outside - float(x[0]), 2 * weight * x - (1, 0)


_ROSEN_SQUARES = np.array([[1, 1, 2, 1], [1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
_ROSEN_LINEAR = np.array([[-5, -5, -21, 7], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])


def rosen_suzuki_parts(x: Floats) -> tuple[Floats, Floats]:
    """The values and gradients of the objective and the three constraints."""
    values = _ROSEN_SQUARES @ x**2 + _ROSEN_LINEAR @ x - (0, 8, 10, 5)
    return values, 2 * _ROSEN_SQUARES * x + _ROSEN_LINEAR


def rosen_suzuki(x: Floats) -> Evaluation:
    values, slopes = rosen_suzuki_parts(x)
    value, slope = _maximum((0, np.zeros(4)), *zip(values[1:], slopes[1:], strict=True))
    return float(values[0]) + 10 * value, slopes[0] + 10 * slope


@cache
def _maxquad_data() -> tuple[Floats, Floats]:
    i, k = np.arange(1.0, 11.0), np.arange(1.0, 6.0)[:, None]
    upper = np.triu(np.exp(i[:, None] / i) * np.cos(i[:, None] * i), 1)
    matrix = upper + upper.T
    diagonal = np.diag(i / 10 + np.abs(matrix).sum(axis=1))
    sines = np.sin(k)[:, :, None]
    return sines * matrix + np.abs(sines) * diagonal, np.exp(i / k) * np.sin(i * k)


def maxquad(x: Floats) -> Evaluation:
    matrices, vectors = _maxquad_data()
    images = matrices @ x
    values = (images - vectors) @ x
    top = values.argmax()
    return float(values[top]), 2 * images[top] - vectors[top]


def maxl(x: Floats) -> Evaluation:
    top, slope = np.abs(x).argmax(), np.zeros(len(x))
    slope[top] = np.sign(x[top])
    return float(abs(x[top])), slope


def maxq(x: Floats) -> Evaluation:
    value, slope = maxl(x)
    return value**2, 2 * value * slope


def goffin(x: Floats) -> Evaluation:
    slope = np.full(len(x), -1.0)
    slope[x.argmax()] += len(x)
    return float((x.max() - x).sum()), slope


def crescent(x: Floats) -> Evaluation:
    a, b = x
    outside = a * a + b * (b - 2)
    return float(b + abs(outside)), np.sign(outside) * np.array([2 * a, 2 * b - 2]) + (0, 1)


def madsen_residuals(x: Floats) -> tuple[Floats, Floats]:
    a, b = x
    values = np.array([a * a + b * b + a * b, math.sin(a), math.cos(b)])
    slopes = np.array([(2 * a + b, 2 * b + a), (math.cos(a), 0), (0, -math.sin(b))])
    return values, slopes


def madsen(x: Floats) -> Evaluation:
    values, slopes = madsen_residuals(x)
    return _maximum(*zip(np.abs(values), np.sign(values)[:, None] * slopes, strict=True))


def el_attar_residuals(x: Floats) -> tuple[Floats, Floats]:
    a, b, c = x
    inner = 5 * c - a + 1
    terms = [
        (x @ x - 1, 2 * a, 2 * b, 2 * c),
        (a * a + b * b + (c - 2) ** 2, 2 * a, 2 * b, 2 * c - 4),
        (a + b + c - 1, 1, 1, 1),
        (a + b - c + 1, 1, 1, -1),
        (2 * a**3 + 6 * b * b + 2 * inner**2, 6 * a * a - 4 * inner, 12 * b, 20 * inner),
        (a * a - 9 * c, 2 * a, 0, -9),
    ]
    table = np.array(terms)
    return table[:, 0], table[:, 1:]


def el_attar(x: Floats) -> Evaluation:
    return _absolute_sum(*el_attar_residuals(x))


_TIMES = np.arange(51) / 10
_SIGNAL = (
    0.5 * np.exp(-_TIMES)
    - np.exp(-2 * _TIMES)
    + 0.5 * np.exp(-3 * _TIMES)
    + 1.5 * np.exp(-1.5 * _TIMES) * np.sin(7 * _TIMES)
    + np.exp(-2.5 * _TIMES) * np.sin(5 * _TIMES)
)


def el_attar_fit_residuals(x: Floats) -> tuple[Floats, Floats]:
    t = _TIMES
    damping, decay = np.exp(np.minimum(-x[[1, 5], None] * t, 200))
    cosine, sine = damping * np.cos(x[2] * t + x[3]), damping * np.sin(x[2] * t + x[3])
    columns = cosine, -t * x[0] * cosine, -t * x[0] * sine, -x[0] * sine, decay, -t * x[4] * decay
    return x[0] * cosine + x[4] * decay - _SIGNAL, np.column_stack(columns)


def el_attar_fit(x: Floats) -> Evaluation:
    return _absolute_sum(*el_attar_fit_residuals(x))


def rosenbrock(x: Floats) -> Evaluation:
    a, b = x
    valley = b - a * a
    slope = np.array([2 * (a - 1) - 400 * a * valley, 200 * valley])
    return float(100 * valley**2 + (1 - a) ** 2), slope


def _case(name: str, fun: Function, x0: Sequence[float], minimum: float, convex: bool) -> Case:
    return Case(name, fun, np.array(x0, np.float64), float(minimum), convex=convex)


def convex_cases() -> list[Case]:
    signed = [*range(1, 11), *range(-11, -21, -1)]
    return [
        _case("CB2", cb2, (1, -0.1), 1.9522244939, True),
        _case("CB3", cb3, (2, 2), 2, True),
        _case("DEM", dem, (1, 1), -3, True),
        _case("QL", ql, (-1, 5), 7.2, True),
        _case("LQ", lq, (-0.5, -0.5), -math.sqrt(2), True),
        _case("Mifflin1", mifflin1, (0.8, 0.6), -1, True),
        _case("Mifflin2", mifflin2, (-1, -1), -1, True),
        _case("Rosen-Suzuki", rosen_suzuki, [0] * 4, -44, True),
        _case("Maxquad", maxquad, [1] * 10, -0.8414083346, True),
        _case("Maxq", maxq, signed, 0, True),
        _case("Maxl", maxl, signed, 0, True),
        _case("Goffin", goffin, [i - 25.5 for i in range(1, 51)], 0, True),
    ]


def nonconvex_cases() -> list[Case]:
    return [
        _case("Crescent", crescent, (-1.5, 2), 0, False),
        _case("Mad", madsen, (3, 1), 0.6164324356, False),
        _case("l1", el_attar, (1, 1, 1), 7.8942267343, False),
        _case("l1a", el_attar_fit, (2, 2, 7, 0, -2, 1), 0.5598130654, False),
        _case("Rosenbrock", rosenbrock, (-1.2, 1), 0, False),
    ]
