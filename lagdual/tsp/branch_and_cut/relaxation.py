"""The LP of the degree equations and the inequalities found so far, with proven bounds."""

import math
from collections.abc import Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import EPSILON, Flags, Floats, Ints
from lagdual.core.status import OUT_OF_TIME, Status, Terminated, Termination
from lagdual.model.linear import LinearModel
from lagdual.solvers.highs_rows import RowProgram
from lagdual.solvers.highs_run import SolverStatus
from lagdual.tsp.branch_and_cut.adjacency import Adjacency
from lagdual.tsp.branch_and_cut.inequalities import Inequality, as_rows, weighted_sum

# HiGHS sees a typical difference of costs as this, and no cost beyond the second.
_TYPICAL, _LARGEST = 100.0, 1e11
_NEGATIVE = -1e-8  # A lower reduced cost, in HiGHS's units, makes an edge a column.
_OLDEST = 4  # A row that has been slack after more solves than this is deleted.
_LP_FAILED = Termination(Status.STALLED, "An LP of the tree is too ill-conditioned to solve.")


class Edges(NamedTuple):
    """The edges that the tree decides on."""

    ends: Ints
    cost: Floats
    is_forced: Flags

    def take(self, chosen: Flags) -> Edges:
        return Edges(self.ends[chosen], self.cost[chosen], self.is_forced[chosen])


class Proof(NamedTuple):
    """A bound by weak duality, and each edge's reduced cost, rounded toward zero."""

    bound: float
    reduced: Floats


class Relaxation:
    """Only some of the edges are columns. The others are priced, so a bound holds for them all."""

    def __init__(self, edges: Edges, first: Flags, penalties: Floats, typical: float) -> None:
        """`first` are the first columns. The node penalties only keep the LP's numbers small."""
        self.edges, self.nodes, self.unit = edges, len(penalties), typical / _TYPICAL
        self.widest_gap = typical * self.nodes / 10
        """What progress is measured against while no tour is nearer."""
        self.graph = Adjacency.of(edges.ends, self.nodes)
        penalized = edges.cost + penalties[edges.ends].sum(axis=1)
        free = penalized[first & ~edges.is_forced]
        shift = float(np.quantile(free, 0.1, method="lower")) if len(free) else 0.0
        self._offset = shift / 2 - penalties
        self._cost = ((penalized - shift) / self.unit).clip(-_LARGEST, _LARGEST)
        self.columns, self.is_column = np.zeros(0, np.int64), np.zeros(len(first), bool)
        self.rows: list[Inequality] = []
        self._age = np.zeros(0, np.int64)
        none, two = np.zeros(0), np.full(self.nodes, 2.0)
        empty = LinearModel(none, sp.csr_array((self.nodes, 0)), two, two, none, none, none > 0)
        self.program = RowProgram(empty)
        self.lower, self.upper = edges.is_forced.astype(np.float64), np.ones(len(first))
        self._duals = np.zeros(self.nodes)
        self._add_columns(np.flatnonzero(first | edges.is_forced))

    def restrict(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper
        self.program.set_bounds(lower[self.columns], upper[self.columns])
        if len(missing := np.flatnonzero((lower > 0) & ~self.is_column)):
            self._add_columns(missing)

    def solve(self, time_left: float) -> tuple[float, Floats] | None:
        """The LP's value and the columns' values. None if no edges at all make it feasible."""
        is_cold = False
        while (status := self.program.solve(time_left, is_cold)) is not SolverStatus.OPTIMAL:
            if status is SolverStatus.STOPPED:
                raise Terminated(*OUT_OF_TIME)
            if (ray := self.program.infeasibility_ray()) is not None and ray.any():
                ray /= np.abs(ray).max()
                proof = self._weak_duality(0 * self._cost, ray[: self.nodes], ray[self.nodes :])
                if proof.bound > 0:
                    return None
                if self._add_negative(proof.reduced):
                    continue
            if is_cold:
                raise Terminated(*_LP_FAILED)
            is_cold = True
        x, self._duals = self.program.solution()
        self._age = (self._age + 1) * (self._duals[self.nodes :] == 0)
        return float(self.edges.cost[self.columns] @ x), x

    def prove(self) -> Proof:
        """The bound of the last solve's duals."""
        duals = self.unit * self._duals
        by_node, by_row = duals[: self.nodes] + self._offset, duals[self.nodes :]
        return self._weak_duality(self.edges.cost, by_node, by_row)

    def add_priced(self, proof: Proof) -> bool:
        """Add columns of negative reduced cost, and return whether there were any."""
        return self._add_negative(proof.reduced / self.unit)

    def add_rows(self, inequalities: Iterable[Inequality]) -> None:
        """Add rows after a solve, and delete those that have long been slack."""
        is_old = (self._age > _OLDEST) & self.program.slack_rows()[self.nodes :]
        if is_old.any():
            self.program.delete_rows(self.nodes + np.flatnonzero(is_old))
            self.rows = list(compress(self.rows, (~is_old).tolist()))
        rows, limit = as_rows(new := list(inequalities), self._column_graph)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        self.program.add_rows(rows.indptr, rows.indices, rows.data, limit)
        self.rows += new
        self._age = np.append(self._age[~is_old], np.zeros(len(new), np.int64))

    def values_with(self, edge: int, sides: list[tuple[float, float]]) -> list[float]:
        """Estimates of the LP's value with each of these bounds on a column."""
        values = self.program.values_with(int(np.argmax(self.columns == edge)), sides)
        return [self.unit * value + 2 * float(self._offset.sum()) for value in values]

    def _weak_duality(self, cost: Floats, by_node: Floats, by_row: Floats) -> Proof:
        """The least of cᵀx + yᵀ(2 − degrees) + zᵀ(Ax − b) within the bounds, for z = −`by_row`."""
        used = np.flatnonzero(by_row < 0)
        weights, ends = -by_row[used], self.edges.ends
        rows = [self.rows[k] for k in used.tolist()]
        charged, limits = weighted_sum(rows, weights, self.graph)
        at_ends = by_node[ends[:, 0]], by_node[ends[:, 1]]
        reduced = cost - at_ends[0] - at_ends[1] + charged
        # No term of an edge's sum over the rows is larger than all of their weights together.
        size = np.abs(cost) + 2 * np.abs(by_node).max() + 4 * weights.sum()
        error = 8 * EPSILON * size
        least = reduced - error
        terms = np.where(least > 0, least * self.lower, least * self.upper)
        parts = np.concatenate([2 * by_node, -limits, terms[terms != 0]])
        bound = math.fsum(parts.tolist()) - 2 * EPSILON * float(np.abs(parts).sum())
        return Proof(bound, np.sign(reduced) * np.maximum(np.abs(reduced) - 2 * error, 0.0))

    def _add_negative(self, reduced: Floats) -> bool:
        negative = np.flatnonzero((reduced < _NEGATIVE) & ~self.is_column & (self.upper > 0))
        if len(negative):
            self._add_columns(negative[np.argsort(reduced[negative], kind="stable")[: self.nodes]])
        return bool(len(negative))

    def _add_columns(self, edges: Ints) -> None:
        ends, count = self.edges.ends[edges], len(edges)
        entries = np.ones(2 * count), (ends.ravel(), np.arange(count).repeat(2))
        rows = as_rows(self.rows, Adjacency.of(ends, self.nodes))[0]
        matrix = sp.vstack([sp.csr_array(entries, (self.nodes, count)), rows]).tocsc()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self.program.add_columns(self._cost[edges], self.lower[edges], self.upper[edges], matrix)
        self.columns, self.is_column[edges] = np.append(self.columns, edges), True
        self._column_graph = Adjacency.of(self.edges.ends[self.columns], self.nodes)
