"""`Paths`: a block whose solutions are paths through a graph, within limits on resources."""

import math
import numbers
import time
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lagdual.blocks.resource_paths import Network, ResourcePaths
from lagdual.blocks.restricted import Question
from lagdual.blocks.user import BlockAnswer, BlockRequest, UserFunction
from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.errors import InputError
from lagdual.core.options import entry_point

PATHS = "path with resources"


class Paths:
    """A block of a `Problem`: up to `copies` paths from `source` to `sink` in a directed graph.

    Args:
        columns: One for each of `graph.edges`, in that order. It counts the edge's uses.
        graph: A networkx `DiGraph` or `MultiDiGraph`.
        source: Where each path starts.
        sink: Where it ends. It may be the source, as a depot is.
        resources: The name of each resource, with its window `(least, most)`. An edge's attribute
            of that name is what it uses, and a node's replaces the window. A path that arrives
            with less than `least` is raised to it, as a vehicle waits.
        once: The nodes that a path may visit at most once.
        copies: The most paths.
    """

    @entry_point()
    def __init__(
        self,
        columns: ArrayLike | range | slice,
        graph: Any,
        source: Hashable,
        sink: Hashable,
        *,
        resources: Mapping[str, tuple[float, float]] | None = None,
        once: Iterable[Hashable] = (),
        copies: int = 1,
    ) -> None:
        if not (hasattr(graph, "is_directed") and graph.is_directed()):
            raise InputError("Paths needs a directed networkx graph: try graph.to_directed()")
        if not isinstance(resources := resources or {}, Mapping):
            raise InputError("resources must map each name to its window, as in {'load': (0, 200)}")
        self.columns, self.copies, once = columns, copies, [*once]
        for node in source, sink, *once:
            if node not in graph:
                raise InputError(f"{node!r} is not a node of the graph")
        self._edges, nodes = [*graph.edges], [*graph, sink]
        number = {node: k for k, node in enumerate(graph)}
        # The sink is one more node, so that a path may end where it starts.
        tail = np.array([number[edge[0]] for edge in self._edges], np.int64)
        head = np.array([number[edge[1]] for edge in self._edges], np.int64)
        head[head == number[sink]] = len(number)
        is_usable = (head != number[source]) & ((tail != number[sink]) | (source == sink))
        use = np.array([[_use(graph, e, name) for name in resources] for e in self._edges])
        windows = np.array(
            [[_window(graph, n, *each) for each in resources.items()] for n in nodes]
        )
        use, windows = use.reshape(len(tail), -1), windows.reshape(len(nodes), -1, 2)
        is_once = np.isin(np.arange(len(nodes)), [number[node] for node in once])
        is_once[number[source]] = False

        is_limited = (use >= 0).all(axis=0) & np.isfinite(windows[:, :, 1]).all(axis=0)
        is_free = is_usable & ~use[:, is_limited].any(axis=1)
        for edge in np.flatnonzero(_on_cycles(tail, head, is_free & ~is_once[head]))[:1].tolist():
            raise InputError(
                f"a path could go round the cycle through {self._edges[edge][:2]} for ever: put "
                "one of its nodes in `once`, or let it use a resource that is limited everywhere"
            )
        is_remembered = np.isin(np.arange(len(nodes)), head[_on_cycles(tail, head, is_free)])
        may_repeat = _on_cycles(tail, head, is_usable) & ~is_once[head] & ~is_once[tail]
        self._upper = np.where(may_repeat, np.inf, 1.0)
        self._upper[~is_usable] = 0.0
        # The labels are ordered by the limited resource that has the most different windows.
        variety = [len(np.unique(windows[:, r], axis=0)) * ok for r, ok in enumerate(is_limited)]
        order = np.argsort(-np.array(variety), kind="stable")
        use, windows = use[:, order], windows[:, order]
        if not is_limited.any():
            use, windows = np.insert(use, 0, 0.0, axis=1), np.insert(windows, 0, 0.0, axis=1)
        least, most = windows[:, :, 0], windows[:, :, 1]
        most = most + 1e-12 * np.abs(most)  # So that 0.1 + 0.2 fits in 0.3.
        arrays = map(np.ascontiguousarray, (use, least, most))
        ends = number[source], len(number)
        self._network = Network(tail, head, *ends, *arrays, is_once, is_remembered)  # type: ignore[call-arg]
        self._is_multigraph = graph.is_multigraph()

    def _function(self, name: str, columns: Ints) -> tuple[UserFunction, Floats]:
        """The block's function for one solve, and its columns' upper bounds in their own order."""
        if len(columns) != len(self._edges):
            raise InputError(f"{name} has {len(columns)} columns for {len(self._edges)} edges")
        order, network = np.argsort(columns), self._network
        own = {key: getattr(network, key)[order] for key in ("tail", "head", "use")}
        pricer, edges = ResourcePaths(network := network._replace(**own)), self._edges

        def solve(cost: Floats, request: BlockRequest, _: Floats) -> BlockAnswer:
            deadline = time.perf_counter() + request.time_left
            priced = pricer.price(Question(cost, request.decisions, -math.inf, deadline=deadline))
            best, *others = priced.solutions[:5].toarray()
            return BlockAnswer(best, bound=priced.bound, others=others)

        def shown(totals: Floats, copies: sp.csr_array | None) -> list[Any] | None:
            parts = [totals] if copies is None else copies.toarray()
            found = [network.paths_in(x, self.copies) for x in parts]
            if any(each is None for each in found):
                return None
            paths = [[edges[order[arc]] for arc in path] for own in found for path in own or ()]
            if self._is_multigraph:
                return paths
            return [[path[0][0], *(edge[1] for edge in path)] for path in paths]

        function = UserFunction(
            name, columns[order], solve, False, PATHS, self.copies, True, pricer
        )
        return function._replace(shown=shown), self._upper


def _use(graph: Any, edge: Any, name: str) -> float:
    value = graph.edges[edge].get(name, 0.0)
    if not (isinstance(value, numbers.Real) and float(value) < math.inf):
        raise InputError(f"the edge {edge} must use a number of {name!r}, not {value!r}")
    return float(value)


def _window(graph: Any, node: Any, name: str, default: Any) -> tuple[float, float]:
    window = graph.nodes[node].get(name, default)
    try:
        least, most = map(float, window)
    except TypeError, ValueError:
        least = most = math.nan
    if not (math.isfinite(least) and least <= most):
        raise InputError(
            f"the window of {name!r} at the node {node!r} must be (least, most), with a finite "
            f"least that is not above the most. It is {window!r}"
        )
    return least, most


def _on_cycles(tail: Ints, head: Ints, arcs: Flags) -> Flags:
    """Those of the arcs that lie on a cycle of such arcs."""
    from scipy.sparse.csgraph import connected_components

    size = int(max(tail.max(initial=0), head.max(initial=0))) + 1
    graph = sp.csr_array((np.ones(arcs.sum()), (tail[arcs], head[arcs])), (size, size))
    component = connected_components(graph, connection="strong")[1]
    return arcs & (component[tail] == component[head])
