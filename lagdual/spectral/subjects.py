"""The three kinds of problem: what each one's rows are called, and what there is to say of it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats, sums_by
from lagdual.core.checks import sign_of
from lagdual.formats.graph_data import GraphData
from lagdual.report.summary import Row
from lagdual.spectral.general import Reduced, read_given, reduce
from lagdual.spectral.graphs import complement_of, load_graph, node_weights
from lagdual.spectral.program import Program, maxcut_program, theta_program
from lagdual.spectral.solve import Outcome


class Subject(ABC):
    sign = 1.0
    """The user's objective is this multiple of the program's."""
    is_integral = False
    """Whether the problem behind the relaxation has whole values."""
    nodes: Sequence[Hashable] | None = None
    row_noun = "constraint"
    program: Program
    offset: Floats | float = 0.0
    """The user's multipliers, less the program's."""

    @abstractmethod
    def rows(self) -> Sequence[Hashable]: ...

    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """For the JSON summary."""

    @abstractmethod
    def details(self) -> list[Row]: ...

    @abstractmethod
    def notes(self, outcome: Outcome) -> tuple[str, ...]: ...

    def aliases(self) -> Sequence[Hashable]:
        """What else each row may be called in a warm start."""
        return self.rows()

    def primal(self, factor: Floats) -> Floats | list[Floats]:
        return factor


class _OfGraph(Subject):
    def __init__(self, graph: GraphData, weights: Floats) -> None:
        self.graph, self.nodes = graph, graph.labels
        self.is_integral = bool((weights == np.rint(weights)).all())

    def facts(self) -> dict[str, Any]:
        return {"nodes": len(self.graph.labels), "edges": len(self.graph.first)}

    def details(self) -> list[Row]:
        return [("Graph", "{nodes:,} nodes, {edges:,} edges".format(**self.facts()))]

    def notes(self, outcome: Outcome) -> tuple[str, ...]:
        return self.graph.notes


class Theta(_OfGraph):
    row_noun = "edge"

    def __init__(self, graph: GraphData, weights: Floats, is_complement: bool) -> None:
        super().__init__(graph, weights)
        self.weights, self.is_complement = weights, is_complement

    @cached_property
    def program(self) -> Program:  # type: ignore[override]
        return theta_program(self.graph, self.weights)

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
        meaning = (
            "complement, so it bounds cliques" if self.is_complement else "it bounds stable sets"
        )
        return [(label, f"{text}  ({meaning})")]


class MaxCut(_OfGraph):
    row_noun = "node"

    def __init__(self, graph: GraphData, seed: int | None) -> None:
        """With no seed, no cut is sought."""
        super().__init__(graph, graph.weight)
        self.seed = seed
        ends = np.append(graph.first, graph.second)
        self.offset = sums_by(ends, np.tile(graph.weight, 2), len(graph.labels)) / 4

    @cached_property
    def program(self) -> Program:  # type: ignore[override]
        return maxcut_program(self.graph)

    def rows(self) -> Sequence[Hashable]:
        return self.graph.labels


class General(Subject):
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

    def notes(self, outcome: Outcome) -> tuple[str, ...]:
        trace = self.program.trace
        if not self.program.trace_is_assumed:
            unused = "The constraints limit the trace themselves, so the trace bound is not used."
            return () if self.trace_bound is None else (unused,)
        notes = [
            f"The bound depends on the trace bound: some solution must have trace ≤ {trace:g}."
        ]
        if outcome.factor is not None and np.square(outcome.factor[-1]).sum() < 1e-3 * trace:
            notes.append(
                "The solution uses all of that trace, so a larger one may change the bound."
            )
        return tuple(notes)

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
