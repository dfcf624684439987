"""Tangents of a convex part, also near points at which it has none."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from lagdual.benders.convex.parts import Part
from lagdual.core.arrays import EPSILON, Floats
from lagdual.core.errors import ContradictionError, OracleError
from lagdual.model.expression import Node, differentiate, value_of
from lagdual.model.linear import LinearModel

# Unproven convexity is tested against the latest tangents, and at first at some random points.
_REMEMBERED = 100
_PROBES = 12
# A tangent far steeper than the one before would drown the others in an LP's rounding.
_STEEPER = 1e3


class Tangent(NamedTuple):
    """f(point) + slope @ (z - point), in the function's own columns."""

    point: Floats
    value: float
    slope: Floats

    def at(self, z: Floats) -> float:
        return float(self.value + self.slope @ (z - self.point))

    def intercept(self) -> float:
        """The value at zero, lowered by its possible rounding error."""
        rounding = 8 * EPSILON * (abs(self.value) + abs(self.slope) @ abs(self.point))
        return float(self.value - self.slope @ self.point - rounding)


class Function:
    """A convex part as a function of its own `columns`."""

    def __init__(self, part: Part, model: LinearModel) -> None:
        self.name, self.node = part.name, part.node
        self._keys, self._guards = part.node.columns(), part.node.guards()
        self.columns = np.array(self._keys)
        self._lower, self._upper = model.lower[self.columns], model.upper[self.columns]
        self._last: Tangent | None = None
        self._seen: deque[Tangent] = deque(maxlen=_REMEMBERED)

    def value(self, z: Floats) -> float:
        """Infinite where it is not defined."""
        value = value_of(self.node, dict(zip(self._keys, z.tolist(), strict=True)))
        return value if math.isfinite(value) else math.inf

    def exact(self, z: Floats) -> Tangent | None:
        """The tangent at z, moved within the bounds, if there is one."""
        found = self._tangent(self.node, z.clip(self._lower, self._upper))
        if found is not None and not self.node.convex:
            if not self._seen:
                self._probe(found.point)
            self._check(found)
        return found

    def inside(self, z: Floats, margin: float) -> Tangent:
        """A tangent near z, where the arguments of roots and logarithms are at least `margin`."""
        z = z.clip(self._lower, self._upper)
        found = self.exact(self._pushed(z, margin))
        if found is None and self._last is not None:
            for fraction in (margin, 1e-6, 1e-3, 0.5, 0.9, 0.99, 0.999, 1.0):
                found = found or self.exact(z + fraction * (self._last.point - z))
        self._last = found = found or self._search(z, margin)
        return found

    def moderate(self, z: Floats, margin: float) -> Tangent:
        """As `inside`, but nearer to the last tangent if it would be much steeper than that."""
        last, found = self._last, self.inside(z, margin)
        if last is not None and self.node.degree > 2:
            steepest = _STEEPER * max(1.0, abs(last.slope).max())
            for _ in range(30):
                if abs(found.slope).max() <= steepest:
                    break
                self._last = found = self.exact((found.point + last.point) / 2) or last
        return found

    def _tangent(self, node: Node, z: Floats) -> Tangent | None:
        try:
            value, gradient = differentiate(node, dict(zip(self._keys, z.tolist(), strict=True)))
        except ValueError, ArithmeticError:
            return None
        slope = [gradient.get(key, 0.0) for key in self._keys]
        finite = abs(value) + sum(map(abs, slope)) < 1e100
        return Tangent(z, value, np.array(slope)) if finite else None

    def _pushed(self, z: Floats, margin: float) -> Floats:
        """Move z into the function's domain, by Newton steps."""
        for _ in range(20 if self._guards else 0):
            before = z
            for guard in self._guards:
                found = self._tangent(guard, z)
                if found is None or found.value >= margin / 2:
                    continue
                slope = found.slope * np.where(found.slope > 0, z < self._upper, z > self._lower)
                if (length := slope @ slope) > 1e-100:
                    rise = margin - found.value + 4 * EPSILON * abs(slope) @ abs(z)
                    z = (z + rise / length * slope).clip(self._lower, self._upper)
            if z is before:
                break
        return z

    def _scattered(self, z: Floats, radius: float, random: np.random.Generator) -> Floats:
        reach = radius * (1 + abs(z))
        lower, upper = np.maximum(z - reach, self._lower), np.minimum(z + reach, self._upper)
        return random.uniform(lower, upper)

    def _search(self, z: Floats, margin: float) -> Tangent:
        """A tangent at a random point, drawn ever further from z."""
        random = np.random.default_rng(0)
        for centre in (z, np.clip(0.0, self._lower, self._upper)):
            for radius in np.geomspace(margin, 1e4, 60):
                point = self._scattered(centre, radius, random)
                if found := self.exact(self._pushed(point, min(radius, 1e-2))):
                    return found
        raise OracleError(f"found no point within the bounds at which {self.name} is defined")

    def _probe(self, z: Floats) -> None:
        """Test convexity around z. Otherwise one false tangent could end the search."""
        random = np.random.default_rng(0)
        for radius in np.geomspace(0.1, 100, _PROBES):
            if found := self._tangent(self.node, self._scattered(z, radius, random)):
                self._check(found)

    def _check(self, new: Tangent) -> None:
        """Raise an error if the new tangent and an earlier one break the gradient inequality."""
        self._seen.append(new)
        points, values, slopes = map(np.array, zip(*self._seen, strict=True))
        steps, rise = new.point - points, new.value - values
        excess = np.maximum((slopes * steps).sum(axis=1) - rise, rise - steps @ new.slope)
        size = (abs(slopes) + abs(new.slope)) * (abs(points) + abs(new.point))
        if (excess > 1e-10 * (size.sum(axis=1) + abs(values) + abs(new.value)) + 1e-13).any():
            raise ContradictionError(
                f"{self.name} was said to be convex, but a tangent is on the wrong side of it "
                f"by {excess.max():.3g}"
            )
