"""The cut pool: every cut that the master problem may need, whether or not its LP holds it now."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints, grown
from lagdual.core.budget import charge
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.jit import kernel

_CALL_WORK, _ENTRY_WORK = 3e-5, 1.2e-9


class _Rows(NamedTuple):
    start: Ints
    column: Ints
    slope: Floats


@kernel
def _products(rows: _Rows, x: Floats, out: Floats) -> None:
    for cut in range(len(out)):
        total = 0.0
        for k in range(rows.start[cut], rows.start[cut + 1]):
            total += rows.slope[k] * x[rows.column[k]]
        out[cut] = total


@kernel
def _highest(term: Ints, values: Floats, best: Ints, height: Floats) -> None:
    for cut in range(len(values)):
        if term[cut] != FEASIBILITY and values[cut] > height[term[cut]]:
            best[term[cut]], height[term[cut]] = cut, values[cut]


@kernel
def _combine(rows: _Rows, cuts: Ints, weight: Floats, size: Floats, sums: Floats) -> None:
    for place in range(len(cuts)):
        if size[place] == 0.0:
            continue
        for k in range(rows.start[cuts[place]], rows.start[cuts[place] + 1]):
            sums[0, rows.column[k]] += weight[place] * rows.slope[k]
            sums[1, rows.column[k]] += size[place] * abs(rows.slope[k])


class CutPool:
    """Its arrays have room to grow, and `cuts` is a view of the part in use."""

    def __init__(self, width: int, terms: int) -> None:
        self.width, self.terms = width, terms
        self.cuts = self._room = Cuts.none()
        self.owner: Ints = np.zeros(0, np.int64)
        """By cut: its term, or for a feasibility cut that of the subproblem behind it, if any."""
        self.last_used: Ints = np.zeros(0, np.int64)
        self._keys: dict[tuple[int, float, float], None] = {}
        self._probe = np.random.default_rng(0).uniform(1, 2, width)

    def __len__(self) -> int:
        return len(self.cuts)

    def add(self, cuts: Cuts, owner: Ints, clock: int) -> Cuts:
        """Store and return the new ones. A repeat is known by a random projection."""
        marks = _slopes_times(cuts, self._probe).tolist()
        keys = zip(cuts.term.tolist(), cuts.offset.tolist(), marks, strict=True)
        new = {key: k for k, key in enumerate(keys) if key not in self._keys}
        self._keys |= dict.fromkeys(new)
        if len(new) < len(cuts):
            chosen = np.fromiter(new.values(), np.int64, len(new))
            cuts, owner = cuts.take(chosen), owner[chosen]
        old, room = self.cuts, self._room

        def appended(space: np.ndarray, used: np.ndarray, more: np.ndarray) -> np.ndarray:
            end = len(used) + len(more)
            space = space if end <= len(space) else grown(used, 2 * end)
            space[len(used) : end] = more
            return space

        self._room = room = Cuts(
            appended(room.term, old.term, cuts.term),
            appended(room.offset, old.offset, cuts.offset),
            appended(room.start, old.start, len(old.slope) + cuts.start[1:]),
            appended(room.index, old.index, cuts.index),
            appended(room.slope, old.slope, cuts.slope),
            appended(room.primal, old.primal, cuts.primal),
        )
        count, entries = len(old) + len(cuts), len(old.slope) + len(cuts.slope)
        by_entry = room.start[: count + 1], room.index[:entries], room.slope[:entries]
        self.cuts = Cuts(room.term[:count], room.offset[:count], *by_entry, room.primal[:count])
        self.owner = np.concatenate((self.owner, owner))
        self.last_used = np.concatenate((self.last_used, np.full(len(cuts), clock)))
        return cuts

    def retain(self, is_kept: Flags) -> None:
        self.cuts = self._room = self.cuts.take(np.flatnonzero(is_kept))
        self.owner, self.last_used = self.owner[is_kept], self.last_used[is_kept]
        self._keys = {key: None for key, kept in zip(self._keys, is_kept, strict=True) if kept}

    def at(self, x: Floats) -> tuple[Floats, Floats, Ints]:
        """Each cut's value at x; each term's model there; and the cut that attains it, or -1."""
        values = self.cuts.offset + _slopes_times(self.cuts, x)
        best, height = np.full(self.terms, -1), np.full(self.terms, -np.inf)
        _highest(self.cuts.term, values, best, height)
        return values, height, best

    def combined(self, chosen: Ints, weight: Floats, size: Floats) -> tuple[Floats, Floats]:
        """The weighted sum of some slopes, and that of their absolute values by `size`."""
        sums, cuts = np.zeros((2, self.width)), self.cuts
        _combine(_Rows(cuts.start, cuts.index, cuts.slope), chosen, weight, size, sums)
        return sums[0], sums[1]


def _slopes_times(cuts: Cuts, x: Floats) -> Floats:
    products = np.empty(len(cuts))
    _products(_Rows(cuts.start, cuts.index, cuts.slope), np.ascontiguousarray(x), products)
    charge(_CALL_WORK + _ENTRY_WORK * (len(cuts.slope) + 4 * len(cuts)))
    return products
