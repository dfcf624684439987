"""Primal recovery (Kiwiel's §5): the aggregate solution, and the block solutions behind it."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints, distinct_rows, group_by, locate, segment_of, sums_by
from lagdual.core.cuts import FEASIBILITY
from lagdual.core.stopping import ActiveCuts
from lagdual.lagrangian import solutions
from lagdual.lagrangian.dual import DualFunction

# Nodes and checkpoints keep a dense table of block solutions, of about this size at most.
_TABLE_ENTRIES = 500_000


class BlockCombination(NamedTuple):
    """A block's aggregate is `weights @ solutions + ray`."""

    columns: Ints
    weights: Floats
    solutions: Floats
    ray: Floats


class Recovery:
    """The aggregate solution x̄: the solutions behind the cuts, summed with the cuts' weights."""

    def __init__(self, dual: DualFunction, cuts: ActiveCuts) -> None:
        self.cuts = cuts
        self.partition, self.term_of_block = dual.blocks.partition, dual.blocks.term_of_block
        width = len(dual.model.cost)
        order, start = group_by(cuts.term - FEASIBILITY, dual.terms + 1)
        weights, primals = cuts.weight[order].tolist(), cuts.primal[order]
        rays, *self._by_term = (
            solutions.flatten(weights[begin:end], primals[begin:end])
            for begin, end in pairwise(start.tolist())
        )
        self.ray = _total([rays], width)
        self.x = (_total(self._by_term, width) + self.ray).clip(dual.model.lower, dual.model.upper)
        """The aggregate solution."""
        self.objective = float(dual.model.cost @ self.x) + dual.model.constant
        self.excess = dual.coupling.excess(self.x)
        self.violation = dual.coupling.violation(self.excess)

    @cached_property
    def _tables(self) -> list[sp.csr_array]:
        return [solutions.unpack(list(term), len(self.x)) for term in self._by_term]

    def block(self, block: int) -> BlockCombination:
        """A block's distinct solutions, the heaviest first."""
        columns, term = self.partition.columns(block), int(self.term_of_block[block])
        table = self._tables[term]
        place, own = locate(table.indices, columns)
        points = np.zeros((table.shape[0], len(columns)))
        points[segment_of(table.indptr)[own], place[own]] = table.data[own]
        points, same = distinct_rows(points)
        weights = sums_by(same, np.array(list(self._by_term[term].values())), len(points))
        order = np.argsort(-weights, kind="stable")
        order = order[weights[order] > 1e-13]  # Degenerate pivots leave traces of weight.
        return BlockCombination(columns, weights[order], points[order], self.ray[columns])

    def pooled(self, members: list[int], source: Ints) -> tuple[Floats, Floats]:
        """The solutions of identical blocks in the first one's columns, and their total weights."""
        term = self._tables[self.term_of_block[members[0]]]
        # Only a start gives them different solutions, so with many the first can stand for all.
        sample = members if len(members) * term.nnz < _TABLE_ENTRIES else members[:1]
        blocks = [self.block(member) for member in sample]
        points = np.vstack([each.solutions[:, source[each.columns].argsort()] for each in blocks])
        points, same = distinct_rows(points)
        weights = np.concatenate([each.weights for each in blocks]) * len(members) / len(sample)
        return points, sums_by(same, weights, len(points))

    def table(self) -> Floats:
        """The first `layers` as the rows of a table, as many as fit in its memory."""
        by_term = [list(term) for term in self._by_term]
        depth = min(max(map(len, by_term), default=0), _TABLE_ENTRIES // (len(self.x) + 1) + 1)
        chosen = [own[min(k, len(own) - 1)] for k in range(depth) for own in by_term]
        entries, table = solutions.unpack(chosen, len(self.x)), np.zeros((depth, len(self.x)))
        table[segment_of(entries.indptr) // max(len(by_term), 1), entries.indices] = entries.data
        return table

    def layers(self) -> Iterator[Floats]:
        """Full-length points, of which the k-th has each term's k-th solution, or else its last."""
        by_term = [list(term) for term in self._by_term]
        for depth in range(max(map(len, by_term), default=0)):
            chosen = [{own[min(depth, len(own) - 1)]: 1.0} for own in by_term]
            yield _total(chosen, len(self.x))


def _total(terms: list[solutions.Combination], width: int) -> Floats:
    weights = np.array([weight for term in terms for weight in term.values()])
    return solutions.unpack([each for term in terms for each in term], width).T @ weights
