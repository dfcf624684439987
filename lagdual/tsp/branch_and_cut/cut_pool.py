"""The inequalities that have been of use, which are cheaper to test than to find again."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from lagdual.tsp.branch_and_cut.inequalities import Inequality, as_rows
from lagdual.tsp.branch_and_cut.separation import VIOLATED, Support

# The pool holds so many inequalities for each node, and no more than this many bytes.
_PER_NODE, _MOST_BYTES = 10, 20_000_000


class CutPool:
    def __init__(self, nodes: int) -> None:
        self._room, self._bytes = _PER_NODE * nodes, 0
        self._kept: dict[Inequality, None] = {}  # The one that was used last comes last.

    def keep(self, inequalities: Iterable[Inequality]) -> None:
        for each in inequalities:
            self._bytes += len(each) * (each not in self._kept)
            self._kept.pop(each, None)
            self._kept[each] = None
        while len(self._kept) > self._room or self._bytes > _MOST_BYTES:
            for each in list(islice(self._kept, 1 + len(self._kept) // 10)):
                self._bytes -= len(each)
                del self._kept[each]

    def violated(self, support: Support, most: int) -> list[Inequality]:
        return most_violated(list(self._kept), support, most)


def most_violated(inequalities: list[Inequality], support: Support, most: int) -> list[Inequality]:
    rows, limit = as_rows(inequalities, support.graph)
    slack = limit - rows @ support.x
    best = np.argsort(slack, kind="stable")[:most]
    return [inequalities[k] for k in best[slack[best] < -VIOLATED / 4].tolist()]
