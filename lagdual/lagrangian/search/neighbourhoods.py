"""Which integers to fix, so that what remains is a small model with a good solution."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints, sums_by
from lagdual.core.budget import charge
from lagdual.lagrangian.dual import DualFunction
from lagdual.lagrangian.recovery import BlockCombination, Recovery
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.solved_node import NEARLY_INTEGER, SolvedNode

_ARC_WORK = 2e-7


def unsettled(node: SolvedNode) -> Flags:
    """The fractional columns, and all columns of an identical block that has a fractional one."""
    identical, block, free = node.blocks.identical, node.blocks.partition.of_column, node.fractional
    is_shared = np.isin(identical.original, identical.original[identical.blocks])
    return free | (is_shared[block] & np.isin(block, block[free]))


def varying(node: SolvedNode) -> Flags:
    """The columns on which the aggregate and the stored solutions do not agree."""
    assert node.x is not None
    free = unsettled(node)
    for point in node.outcome.bundle():
        free |= np.abs(point - node.x) > NEARLY_INTEGER
    return free


def heaviest_solutions(
    node: SolvedNode, fraction: float, rng: np.random.Generator | None
) -> tuple[Flags, Floats]:
    """A step of a dive: the columns to fix, and their values.

    It fixes a fraction of the fractional blocks, those whose likeliest solution weighs most. See

    R. Sadykov, F. Vanderbeck, A. Pessoa, I. Tahiri and E. Uchoa, "Primal heuristics for branch and
    price: the assets of diving methods".
    """
    recovery, blocks = node.outcome.recovery, node.blocks
    assert recovery is not None and node.x is not None
    block, x = blocks.partition.of_column, node.x.copy()
    open_blocks = np.unique(block[node.fractional])
    integer = node.problem.model.integer
    # Of identical blocks, some have just been given a solution of their own.
    given = np.setdiff1d(block[integer & (np.abs(x - recovery.x) > NEARLY_INTEGER)], open_blocks)
    if len(given) and fraction < 1:
        return np.isin(block, given), x
    picks = [_heaviest(recovery.block(each), integer) for each in open_blocks.tolist()]
    weights = np.array([weight for weight, *_ in picks])
    weights *= 1 if rng is None else rng.uniform(0.6, 1, len(weights))
    chosen = np.argsort(-weights, kind="stable")[: 1 + int(fraction * len(weights))]
    for each in chosen.tolist():
        x[picks[each][1]] = picks[each][2]
    return np.isin(block, np.r_[given, open_blocks[chosen]]), x


def likeliest_point(recovery: Recovery, dual: DualFunction) -> Floats:
    """x̄, in which each fractional block has the integers of its heaviest solution."""
    x, integer, block = recovery.x.copy(), dual.model.integer, dual.blocks.partition.of_column
    for each in np.unique(block[integer & (np.abs(x - x.round()) > NEARLY_INTEGER)]).tolist():
        _, columns, values = _heaviest(recovery.block(each), integer)
        x[columns] = values
    return x


def largest_fractions(node: SolvedNode, rng: np.random.Generator | None) -> Ints:
    """A step of a dive on variables: the one nearest to its ceiling, and others that are near."""
    assert node.x is not None
    columns = np.flatnonzero(node.fractional)
    fraction = node.x[columns] % 1
    score = fraction if rng is None else fraction * rng.uniform(0.7, 1, len(columns))
    order = np.argsort(-score, kind="stable")
    return columns[order[: 1 + np.count_nonzero(fraction > 0.6) // 2]]


def settled(node: SolvedNode) -> Flags:
    """The columns of blocks with no fractional variable, and those at a positive integer."""
    assert node.x is not None
    block, free = node.blocks.partition.of_column, unsettled(node)
    return ~np.isin(block, block[free]) | (~free & (node.x > NEARLY_INTEGER))


def _heaviest(combination: BlockCombination, integer: Flags) -> tuple[float, Ints, Floats]:
    """The weight, columns and values of a block's heaviest nonzero integer solution."""
    own = integer[combination.columns]
    points, same = np.unique(combination.solutions[:, own], axis=0, return_inverse=True)
    weights = sums_by(same.ravel(), combination.weights, len(points)) * points.any(axis=1)
    return float(weights.max()), combination.columns[own], points[weights.argmax()]


class RelatedBlocks:
    """Draws blocks that do badly in the incumbent, and that compete for the same relaxed rows."""

    def __init__(self, node: SolvedNode, rng: np.random.Generator) -> None:
        dual = node.outcome.dual
        assert dual is not None and node.x is not None
        self.x, self.rng, self.partition = node.x, rng, node.blocks.partition
        rows = dual.coupling.model
        self.costs = dual.model.cost - dual.coupling.by_side(node.outcome.multipliers) @ rows.matrix
        self.rows = sp.diags_array(1 / dual.coupling.largest) @ rows.absolute_matrix
        self.wanted = self._use(node.x)
        self.integers = sums_by(self.partition.of_column, dual.model.integer, self.partition.count)

    def draw(self, incumbent: Floats, count: float) -> Flags:
        """The columns of `count` random blocks that have integers."""
        drawn = self._blocks(incumbent, self.integers > 0)
        return np.isin(self.partition.of_column, [*islice(drawn, int(count))])

    def draw_integers(self, incumbent: Floats, count: float) -> Flags:
        """The columns of random blocks, at least two, that have about `count` integers."""
        chosen: list[int] = []
        for block in self._blocks(incumbent, self.integers > 0):
            chosen.append(block)
            if len(chosen) > 1 and self.integers[chosen].sum() >= count:
                break
        return np.isin(self.partition.of_column, chosen)

    def _blocks(self, incumbent: Floats, eligible: Flags) -> Iterator[int]:
        block, blocks = self.partition.of_column, self.partition.count
        loss = sums_by(block, self.costs * (incumbent - self.x), blocks).clip(0) + 1e-300
        held, chosen, weights = self._use(incumbent), np.zeros(blocks), loss * eligible
        for _ in range(np.count_nonzero(eligible)):
            yield (drawn := int(self.rng.choice(blocks, p=weights / weights.sum())))
            chosen[drawn] = 1
            trade = (held @ chosen) @ self.wanted + (self.wanted @ chosen) @ held
            weights = (trade + 0.02) * (loss / loss.mean() + 1) * (1 - chosen) * eligible

    def _use(self, x: Floats) -> sp.csr_array:
        """How much each block's solution in x uses each relaxed row."""
        used = np.flatnonzero(x)
        entries = np.abs(x[used]), (used, self.partition.of_column[used])
        return self.rows @ sp.csr_array(entries, (len(x), self.partition.count))


class Windows:
    """Draws the integers nearest to a relaxed row, which are often those of a few periods."""

    def __init__(self, problem: NodeProblem, rng: np.random.Generator) -> None:
        model, self.rng = problem.model, rng
        self.integer, self.relaxed = model.integer, np.flatnonzero(problem.relaxed)
        # A long row says little about what belongs together, so it is a long way through it.
        lengths = np.diff(model.matrix.indptr)[model.entry_row].astype(float)
        width, rows = len(model.cost), len(problem.relaxed)
        ends = width + model.entry_row, model.matrix.indices
        self.graph = sp.csr_array((lengths, ends), (width + rows,) * 2)

    def draw(self, count: float) -> Flags:
        from scipy.sparse.csgraph import dijkstra

        width = len(self.integer)
        if not len(self.relaxed):
            return np.zeros(width, bool)
        charge(_ARC_WORK * self.graph.nnz)
        source = width + self.rng.choice(self.relaxed)
        distance = dijkstra(self.graph, directed=False, indices=source)[:width]
        order = np.lexsort((self.rng.random(width), distance))
        return np.isin(np.arange(width), order[self.integer[order]][: math.ceil(count)])


def differing(incumbent: Floats, node: SolvedNode, count: float, rng: np.random.Generator) -> Flags:
    """About `count` random integers, mostly those on which the incumbent and x̄ disagree."""
    assert node.x is not None
    integers = np.flatnonzero(node.problem.model.integer)
    weights = np.abs(incumbent - node.x)[integers].clip(max=1.0)
    weights += 0.1 * weights.mean() + 1e-9
    order = np.argsort(rng.exponential(size=len(weights)) / weights)
    return np.isin(np.arange(len(incumbent)), integers[order[: math.ceil(count)]])
