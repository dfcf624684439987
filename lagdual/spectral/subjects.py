"""Theta, max-cut and general programs: each one's program, row names and summary."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, sums_by
from lagdual.core.checks import sign_of
from lagdual.files.graph_data import GraphData
from lagdual.report.summary import Row
from lagdual.spectral.general import Reduced, read_given, reduce
from lagdual.spectral.graphs import complement_of, load_graph, node_weights
from lagdual.spectral.program import Program, maxcut_program, theta_program
from lagdual.spectral.rounding import Cut, best_cut


class Subject(ABC):
    """A user's problem. It maps multipliers and solutions between their terms and `program`."""

    sign = 1.0
    """The user's objective is this multiple of the program's."""
    is_integral = False
    """Whether the problem behind the relaxation has integer values."""
    nodes: Sequence[Hashable] | None = None
    row_noun = "constraint"
    program: Program
    offset: Floats | float = 0.0
    """The user's multipliers minus the program's."""

    @abstractmethod
    def rows(self) -> Sequence[Hashable]: ...

    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """The problem's sizes, for the JSON summary."""

    @abstractmethod
    def details(self) -> list[Row]: ...

    @abstractmethod
    def notes(self, factor: Floats | None) -> tuple[str, ...]: ...

    def aliases(self) -> Sequence[Hashable]:
        """What else each row may be called in a warm start."""
        return self.rows()

    def primal(self, factor: Floats) -> Floats | list[Floats]:
        return factor

    @property
    def identity(self) -> tuple[object, ...]:
        """The data that identify the problem, for a checkpoint's fingerprint."""
        return self.program.numbers

    def to_program(self, multipliers: Floats) -> Floats:
        """From one value for each of `rows`, to one for each of the program's."""
        return multipliers

    def from_program(self, multipliers: Floats) -> Floats:
        return multipliers


class _OfGraph(Subject):
    """A problem on a graph. It is solved on `core`, which merges all isolated nodes into one."""

    def __init__(self, graph: GraphData, weights: Floats) -> None:
        self.graph, self.nodes = graph, graph.labels
        is_kept = np.zeros(len(graph.labels), bool)
        is_kept[graph.first] = is_kept[graph.second] = True
        stand_in = int(is_kept.argmin())
        is_kept[stand_in] = True
        self.kept, places = np.flatnonzero(is_kept), np.cumsum(is_kept) - 1
        self.place = place = np.where(is_kept, places, places[stand_in])
        """Each node's number in `core`."""
        self.core = GraphData(
            range(len(self.kept)), place[graph.first], place[graph.second], graph.weight
        )
        self.is_integral = bool((weights == np.rint(weights)).all())

    def facts(self) -> dict[str, Any]:
        return {"nodes": len(self.graph.labels), "edges": len(self.graph.first)}

    def details(self) -> list[Row]:
        return [("Graph", "{nodes:,} nodes, {edges:,} edges".format(**self.facts()))]

    def notes(self, factor: Floats | None) -> tuple[str, ...]:
        return self.graph.notes


class Theta(_OfGraph):
    """Lovász's theta, with a multiplier for each edge's constraint Xᵢⱼ = 0."""

    row_noun = "edge"

    def __init__(self, graph: GraphData, weights: Floats, is_complement: bool) -> None:
        super().__init__(graph, weights)
        self.weights, self.is_complement = weights, is_complement

    @cached_property
    def program(self) -> Program:  # type: ignore[override]
        return theta_program(self.core, self._core_weights)

    @cached_property
    def _core_weights(self) -> Floats:
        """Every stable set can take all isolated nodes, so their weights add up."""
        weights = sums_by(self.place, self.weights, len(self.kept))
        sizes = np.bincount(self.place) - 1
        return weights * (1 + EPSILON * sizes * (not self.is_integral))

    @property
    def identity(self) -> tuple[object, ...]:
        return theta_program(self.graph, self.weights).numbers

    def primal(self, factor: Floats) -> Floats:
        totals = self._core_weights[self.place]
        even = 1 / np.bincount(self.place)[self.place]
        fractions = np.divide(self.weights, totals, out=even, where=totals > 0)
        return factor[self.place] * np.sqrt(fractions)[:, None]

    def rows(self) -> Sequence[tuple[Hashable, Hashable]]:
        labels, first, second = self.graph.labels, self.graph.first, self.graph.second
        pairs = zip(first.tolist(), second.tolist(), strict=True)
        return [(labels[u], labels[v]) for u, v in pairs]

    def aliases(self) -> Sequence[Hashable]:
        return [(v, u) for u, v in self.rows()]

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"complement": bool(self.is_complement)}

    def details(self) -> list[Row]:
        ((label, text),) = super().details()
        if self.is_complement:
            return [(label, f"{text}  (complement, so it bounds cliques)")]
        return [(label, f"{text}  (it bounds stable sets)")]


class MaxCut(_OfGraph):
    """The max-cut relaxation, with a multiplier for each node's constraint Xᵢᵢ = 1."""

    row_noun = "node"

    def __init__(self, graph: GraphData, seed: int | None) -> None:
        """With no seed, no cut is sought."""
        super().__init__(graph, graph.weight)
        self.seed = seed
        ends = np.append(graph.first, graph.second)
        self.offset = sums_by(ends, np.tile(graph.weight, 2), len(graph.labels)) / 4

    @cached_property
    def program(self) -> Program:  # type: ignore[override]
        return maxcut_program(self.core)

    @property
    def identity(self) -> tuple[object, ...]:
        return maxcut_program(self.graph).numbers

    def to_program(self, multipliers: Floats) -> Floats:
        return multipliers[self.kept]

    def from_program(self, multipliers: Floats) -> Floats:
        by_node = np.zeros(len(self.place))
        by_node[self.kept] = multipliers
        return by_node

    def primal(self, factor: Floats) -> Floats:
        return factor[self.place]

    def best_cut(self, factor: Floats, seed: int) -> Cut:
        weight, side = best_cut(self.core, factor, seed)
        return Cut(weight, side[self.place])

    def rows(self) -> Sequence[Hashable]:
        return self.graph.labels


class General(Subject):
    """A program from an SDPA file or from matrices."""

    def __init__(self, reduced: Reduced, sign: float, trace_bound: float | None) -> None:
        self.reduced, self.program, self.sign = reduced, reduced.program, sign
        self.trace_bound = trace_bound

    def rows(self) -> Sequence[Hashable]:
        """A file counts its constraints from 1."""
        first = int(bool(self.reduced.given.where))
        return range(first, first + len(self.program.rhs))

    def facts(self) -> dict[str, Any]:
        limited, trace = self.program.trace_is_limit, self.program.trace
        return {
            "order": self.reduced.given.order,
            "constraints": len(self.program.rhs),
            "trace": None if limited else trace,
            "trace_bound": trace if limited else None,
        }

    def details(self) -> list[Row]:
        size = "order {order:,}, {constraints:,} constraints".format(**self.facts())
        how = "at most" if self.program.trace_is_limit else "fixed at"
        return [("Program", f"{size}, trace {how} {self.program.trace:.9g}")]

    def notes(self, factor: Floats | None) -> tuple[str, ...]:
        trace = self.program.trace
        if not self.program.trace_is_assumed:
            unused = "The constraints limit the trace themselves, so the trace bound is not used."
            return () if self.trace_bound is None else (unused,)
        note = f"The bound depends on the trace bound: some solution must have trace ≤ {trace:g}."
        tight = "The solution uses all of that trace, so a larger one may change the bound."
        is_tight = factor is not None and np.square(factor[-1]).sum() < 1e-3 * trace
        return (note, tight) if is_tight else (note,)

    def primal(self, factor: Floats) -> Floats | list[Floats]:
        return self.reduced.primal(factor)


def theta_of(graph: Any, complement: bool, weights: Any) -> Theta:
    data = load_graph(graph, None)
    values = node_weights(graph, data, weights)
    if data.node_weights is not None and (weights is None or weights is False):
        note = "The file's node weights are ignored. Use --node-weights, or node_weights=True."
        data = replace(data, notes=(*data.notes, note))
    return Theta(complement_of(data) if complement else data, values, complement)


def general_of(problem: Any, constraints: Any, sense: str, trace_bound: float | None) -> General:
    sign = -sign_of(sense)
    return General(reduce(read_given(problem, constraints, sign), trace_bound), sign, trace_bound)


def named_multipliers(subject: Subject, point: Floats) -> dict[Hashable, float]:
    """The program's multipliers, by the user's rows and in the user's sense."""
    values = subject.sign * (subject.from_program(point) + subject.offset) + 0.0
    return dict(zip(subject.rows(), values.tolist(), strict=True))
