"""A semidefinite program with a constant trace a, and the programs of max-cut and theta.

Relaxing ⟨Aᵢ, X⟩ = bᵢ with multipliers y gives the upper bound f(y) = a · λmax(C − Σ yᵢ Aᵢ) + bᵀy.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lagdual.core.arrays import Floats, Ints, sums_by
from lagdual.files.graph_data import GraphData
from lagdual.model.affine_matrix import CONSTANT, AffineMatrix, Entries


@dataclass(frozen=True, kw_only=True)
class Program:
    """Maximize `constant` + ⟨C, X⟩ over the X ⪰ 0 of a given trace, with ⟨Aᵢ, X⟩ =, ≤ or ≥ bᵢ."""

    matrix: AffineMatrix
    """M(y) = C − Σ yᵢ Aᵢ."""
    rhs: Floats
    relation: Ints
    """0 for an equation, 1 for ≤, and −1 for ≥."""
    trace: float
    floor: float
    """A typical cost."""
    row_sizes: Floats
    """What each row's violation is measured against."""
    start: Floats
    constant: float = 0.0
    identity: Floats | None = None
    """The η with Σ ηᵢ Aᵢ = I, if the rows themselves fix or limit the trace."""
    trace_error: float = 0.0
    """How far the trace may differ from `trace`, relative to it."""
    trace_is_limit: bool = False
    """Whether the last diagonal entry of X is a slack that we added, for tr X ≤ `trace`."""
    slack_costs: Floats | float = 0.0
    """What each unit of an inequality's b − ⟨A, X⟩ adds to the objective."""
    stretch: Floats | None = None
    """X is D X₀ D, for the user's X₀ and this diagonal D."""

    @property
    def trace_is_assumed(self) -> bool:
        return self.trace_is_limit and self.identity is None

    @property
    def numbers(self) -> tuple[object, ...]:
        """The data that identify the program, for a checkpoint's fingerprint."""
        matrix = self.matrix
        entries = matrix.rows, matrix.columns, matrix.constant, matrix.coefficients, matrix.outer
        return *entries, self.rhs, self.relation, self.trace, self.constant

    @cached_property
    def lower(self) -> Floats:
        return np.where(self.relation > 0, self.slack_costs, -np.inf)

    @cached_property
    def upper(self) -> Floats:
        return np.where(self.relation < 0, self.slack_costs, np.inf)

    @cached_property
    def diagonal_rows(self) -> Ints | None:
        """The constraint that fixes each Xᵢᵢ at a positive value, or None if any lacks one."""
        matrix, coefficients = self.matrix, self.matrix.coefficients
        rows = np.flatnonzero((np.diff(coefficients.indptr) == 1) & (self.relation == 0))
        rows = rows[self.rhs[rows] * coefficients.data[coefficients.indptr[rows]] < 0]
        by_place = np.full(len(matrix.rows), -1)
        by_place[coefficients.indices[coefficients.indptr[rows]]] = rows
        diagonal_rows = by_place[matrix.diagonal]
        return diagonal_rows if (diagonal_rows >= 0).all() else None

    def violations(self, slope: Floats) -> Floats:
        """Each constraint's violation, given the slope b − A(X)."""
        return np.where(self.relation * slope > 0, 0.0, np.abs(slope))

    def objective(self, value: float, slope: Floats) -> float:
        """The objective with the slacks' costs, given the value without them and b − A(X)."""
        return value + float(np.sum(self.slack_costs * slope))

    def measure(self, factor: Floats) -> tuple[float, Floats]:
        """`constant` + ⟨C, X⟩ and b − A(X), for X = F Fᵀ."""
        matrix = self.matrix
        return self.constant + matrix.constant_form(factor), self.rhs + matrix.forms(factor)


def typical(values: Floats) -> float:
    """The median size of the nonzero values, or 1 if there are none."""
    sizes = np.abs(values[values != 0])
    return float(np.median(sizes)) if len(sizes) else 1.0


def maxcut_program(graph: GraphData) -> Program:
    """A cut's weight is Σ wᵢⱼ (1 − Xᵢⱼ) / 2, where X has ones on its diagonal."""
    nodes = len(graph.labels)
    own, ones = np.arange(nodes), np.ones(nodes)
    entries = Entries(
        np.concatenate([np.full(len(graph.first), CONSTANT), own]),
        np.concatenate([graph.first, own]),
        np.concatenate([graph.second, own]),
        np.concatenate([-graph.weight / 4, -ones]),
    )
    squares = sums_by(np.append(graph.first, graph.second), np.tile(graph.weight**2, 2), nodes)
    return Program(
        matrix=AffineMatrix(nodes, nodes, entries),
        rhs=ones,
        relation=np.zeros(nodes, np.int64),
        trace=nodes,
        floor=typical(graph.weight),
        row_sizes=ones,
        start=np.sqrt(squares) / 2,  # What a random regular graph's multipliers come to.
        constant=math.fsum(graph.weight) / 2,
        identity=ones,
    )


def theta_program(graph: GraphData, weights: Floats) -> Program:
    """Maximize ⟨√w √wᵀ, X⟩, where X has trace 1 and zeros at the edges."""
    nodes, edges, roots = len(weights), len(graph.first), np.sqrt(weights)
    entries = Entries(np.arange(edges), graph.first, graph.second, -np.ones(edges))
    # This would be the best multiplier for every edge of a random regular graph.
    degree = 2 * edges / nodes
    multiplier = nodes / (degree + 2 * math.sqrt(degree * (1 - degree / nodes)) or 1.0)
    return Program(
        matrix=AffineMatrix(nodes, edges, entries, roots),
        rhs=np.zeros(edges),
        relation=np.zeros(edges, np.int64),
        trace=1.0,
        floor=float(weights.max()) or 1.0,
        row_sizes=np.full(edges, entry_unit(1.0, nodes)),
        start=multiplier * roots[graph.first] * roots[graph.second],
    )


def entry_unit(trace: float, order: int) -> float:
    """The size of an entry of X, as the unit of violations. With 1, any small X would pass."""
    return min(1.0, trace / math.sqrt(order))
