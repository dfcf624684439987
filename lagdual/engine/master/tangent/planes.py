"""Cutting planes of several functions, stored dense."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints, objects
from lagdual.core.cuts import FEASIBILITY
from lagdual.core.primal import combine

_BY_PLANE = "owner", "offset", "slope", "origin", "primal", "combination", "key", "weight", "idle"


class Planes:
    """Plane k is `offset + slope @ x`. It lies below the function `owner`, or is a feasibility cut.

    A plane with a `combination` lies below that weighted sum of the functions. If `is_local`, a
    plane holds only near its `origin`, which is NaN for an aggregate.
    """

    def __init__(self, dimension: int, functions: int, is_local: bool) -> None:
        self.functions, self.is_local = functions, is_local
        self.owner, self.key, self.idle = np.zeros((3, 0), np.int64)
        self.offset, self.weight = np.zeros((2, 0))
        self.slope, self.origin = np.zeros((0, dimension)), np.zeros((0, dimension * is_local))
        self.primal, self.combination = objects([]), objects([])
        self._made = 0
        self._key_by_slope: dict[tuple[int, int], int] = {}

    def __len__(self) -> int:
        return len(self.owner)

    def add(
        self, owner: Ints, offset: Floats, slope: Floats, origin: Floats, primal: Sequence[Any]
    ) -> Ints:
        """Store planes and return their keys. Of two parallel global planes, the higher stays."""
        keys = self._made + np.arange(len(owner))
        for new in range(0 if self.is_local else len(owner)):
            mark = int(owner[new]), hash(slope[new].tobytes())
            old = np.flatnonzero(self.key == self._key_by_slope.get(mark, -1))
            if len(old) and np.array_equal(self.slope[old[0]], slope[new]):
                keys[new], self.idle[old] = self.key[old[0]], 0
                if offset[new] > self.offset[old[0]]:
                    self.offset[old], self.primal[old[0]] = offset[new], primal[new]
            else:
                self._key_by_slope[mark] = int(keys[new])
        fresh = np.flatnonzero(keys >= self._made)
        self._made += len(owner)
        values = {
            "owner": owner[fresh],
            "offset": offset[fresh],
            "slope": slope[fresh],
            "origin": np.tile(origin[: self.origin.shape[1]], (len(fresh), 1)),
            "primal": objects([primal[k] for k in fresh.tolist()]),
            "combination": objects([None] * len(fresh)),
            "key": keys[fresh],
            "weight": np.zeros(len(fresh)),
            "idle": np.zeros(len(fresh), np.int64),
        }
        for name in _BY_PLANE:
            setattr(self, name, np.concatenate([getattr(self, name), values[name]]))
        return keys

    def at(self, point: Floats) -> Floats:
        return self.offset + self.slope @ point

    def of_owners(self, by_function: Floats) -> Floats:
        """For each plane, its function's entry, or their combination. A feasibility cut has 0."""
        values = np.append(by_function, 0.0)[self.owner]
        for plane in np.flatnonzero(self.is_combined):
            values[plane] = self.combination[plane] @ by_function
        return values

    def by_function(self, weights: Floats) -> Floats:
        """The weight that each function gets from these weights of the planes."""
        pure = np.where(self.owner == FEASIBILITY, 0.0, weights)
        combined = np.flatnonzero(self.is_combined)
        pure[combined] = 0.0
        total = np.bincount(self.owner.clip(0), pure, self.functions).astype(np.float64)
        return sum((weights[plane] * self.combination[plane] for plane in combined), total)

    def weigh(self, weights: Floats) -> None:
        self.weight, self.idle = weights, np.where(weights > 0, 0, self.idle + 1)

    def keep(self, kept: Flags) -> None:
        for name in _BY_PLANE:
            setattr(self, name, getattr(self, name)[kept])
        if len(self._key_by_slope) > 4 * len(self) + 100:
            keys = set(self.key.tolist())
            self._key_by_slope = {k: key for k, key in self._key_by_slope.items() if key in keys}

    def drop_idle(self, most: int, life: int, pinned: Ints) -> None:
        """Drop unpinned planes that have been idle for over `life` solves, or exceed `most`."""
        age = np.where((self.weight > 0) | np.isin(self.key, pinned), -1, self.idle)
        kept = age <= life
        crowding = np.argsort(age, kind="stable")[most:]
        kept[crowding[age[crowding] >= 0]] = False
        if not kept.all():
            self.keep(kept)

    def merge(self, chosen: Flags, offsets: Floats) -> None:
        """Replace the chosen planes, which have these offsets at present, by their aggregate."""
        weights = self.weight * chosen
        total, first = weights.sum(), int(np.flatnonzero(chosen)[0])
        fractions = weights / total
        if (self.owner[chosen] != self.owner[first]).any() or chosen[self.is_combined].any():
            self.combination[first] = self.by_function(fractions)
        self.primal[first] = combine(fractions[chosen].tolist(), self.primal[chosen].tolist())
        self.offset[first], self.slope[first] = fractions @ offsets, fractions @ self.slope
        self.origin[first], self.weight[first], self.key[first] = np.nan, total, self._made
        self._made += 1
        self.keep(~chosen | (np.arange(len(self)) == first))

    @property
    def is_combined(self) -> Flags:
        return np.array([combination is not None for combination in self.combination], np.bool_)
