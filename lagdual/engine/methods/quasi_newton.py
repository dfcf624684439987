"""A bounded estimate of curvature from steps and changes of the gradient."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, length
from lagdual.engine.master.tangent.quadratic import Curvature

# Beyond this many variables, the estimate is a multiple of the identity.
_MOST_DENSE = 300
# The eigenvalues stay within this factor of the first guess, and of each other.
_RANGE, _CONDITION = 1e30, 1e8
# One update lowers the curvature along its step to no less than this share.
_DAMPING = 0.2


class Secant(NamedTuple):
    """What a step has shown of a function that may have kinks."""

    step: Floats
    change: Floats
    """Of the subgradient."""
    rise: float
    """Of the function at the step, above the centre's cut."""
    surprise: float
    """The same, above the model of all cuts."""
    gain: float
    """The decrease that this model promised."""
    purity: float
    """The share of the weight that the centre's own cuts had."""


class QuasiNewton:
    """BFGS with Powell's damping, which keeps the matrix definite whatever the function."""

    def __init__(self, dimension: int, first: float, is_dense: bool = True) -> None:
        self.is_dense = is_dense and 1 < dimension <= _MOST_DENSE
        self.curvature = Curvature.scalar(first)
        self._limits, self._is_guess = (first / _RANGE, first * _RANGE), True

    def scale(self, factor: float) -> None:
        self._set(factor * self.curvature.values, self.curvature.vectors)

    def learn(self, secant: Secant, accepted: bool) -> None:
        """A jump at a kink is left to the cuts. Taken for curvature, it would shrink the steps."""
        step, change, rise, surprise, gain, purity = secant
        seen, expected = float(step @ change), 2 * self.curvature.half_square(step)
        is_alone = purity > 0.8 or (purity > 0.1 and abs(surprise - rise) < 0.1 * abs(rise))
        # Along a quadratic, the rise is half of what the change shows.
        if is_alone and abs(rise - seen / 2) < 0.1 * abs(seen):
            self.update(step, change)
        elif accepted and gain > 0:
            self.scale(1 / lengthening(surprise / gain, expected / gain))
        elif not accepted and seen - rise > 10 * abs(gain):  # The new cut's error is large.
            self.scale(2)

    def update(self, step: Floats, change: Floats) -> None:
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
        """Steps and changes of one smooth function, the newest last.

        Symmetric rank-one updates then fit them all at once, exactly so for a quadratic.
        """
        self.update(*secants[-1])
        if not self.is_dense or len(secants) == 1:
            return
        matrix = self.curvature.matrix(len(secants[0][0]))
        for step, change in secants:
            miss = change - matrix @ step
            is_sane = length(change) < self._limits[1] * length(step)
            if is_sane and abs(miss @ step) > 0.01 * length(miss) * length(step):
                matrix += np.outer(miss, miss / (miss @ step))
        values, vectors = np.linalg.eigh(matrix)
        self._set(np.maximum(values, _DAMPING * self.curvature.values.min()), vectors)

    def _set(self, values: Floats, vectors: Floats | None) -> None:
        values = np.clip(np.maximum(values, values.max() / _CONDITION), *self._limits)
        self.curvature = Curvature(values, vectors)


def lengthening(error: float, restraint: float) -> float:
    """How much longer the step after a descent may be, as in Kiwiel's proximity control.

    The model's error and the second-order term's dᵀQd are shares of the model's gain.
    """
    return min(max(0.5 / max(error, 0.1), 2 if restraint > 0.7 else 1), 4)
