"""The continuous distributions of an INDEP section, each with two parameters."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats

Law = Callable[[Floats], list[Floats]]
"""A quantile function: from levels between 0 and 1 to the values of some entries."""


class _Distribution(NamedTuple):
    """The condition on the two parameters, in words and as a test, and the quantile function."""

    requirement: str
    is_met: Callable[[float, float], bool]
    quantile: Callable[[float, float, Floats], Floats]


def _normal(mean: float, variance: float, levels: Floats) -> Floats:
    from scipy.special import ndtri

    return mean + math.sqrt(variance) * ndtri(levels)


def _gamma(scale: float, shape: float, levels: Floats) -> Floats:
    from scipy.special import gammaincinv

    return scale * gammaincinv(shape, levels)


def _beta(first: float, second: float, levels: Floats) -> Floats:
    from scipy.special import betaincinv

    return betaincinv(first, second, levels)


LAWS = {
    "UNIFORM": _Distribution(
        "a lower end and then an upper end",
        lambda low, high: low <= high,
        lambda low, high, levels: low + (high - low) * levels,
    ),
    "NORMAL": _Distribution("a mean and a variance", lambda _, variance: variance >= 0, _normal),
    "LOGNORM": _Distribution(
        "the mean and the variance of the logarithm",
        lambda mean, variance: variance >= 0 and mean + 9 * math.sqrt(variance) < 700,
        lambda mean, variance, levels: np.exp(_normal(mean, variance, levels)),
    ),
    "GAMMA": _Distribution("a positive scale and shape", lambda *both: min(both) > 0, _gamma),
    "BETA": _Distribution("two positive shapes", lambda *both: min(both) > 0, _beta),
}
