"""Our tours in the form that networkx's `traveling_salesman_problem` takes as its `method`."""

from collections.abc import Hashable
from typing import Any

from lagdual.core.errors import InputError, LagdualError
from lagdual.core.options import entry_point
from lagdual.tsp.api import held_karp


@entry_point(lambda: held_karp)
def networkx_tour(graph: Any, weight: Hashable = "weight", **options: Any) -> list[Hashable]:
    """A short cycle through a graph's nodes, which ends with its first node again.

    The `options` are those of `held_karp`, such as `branch=True` for a shortest one.

    Raises:
        LagdualError: There is no such cycle, or none was found.
    """
    if options.get("start") != options.get("end"):
        raise InputError("networkx needs a cycle. For an open route, call held_karp")
    nodes = list(graph)
    if len(nodes) < 2 or (len(nodes) == 2 and graph.has_edge(*nodes) and not graph.is_directed()):
        return nodes + nodes[:1]
    result = held_karp(graph, weight=weight, **options)
    if result.tour is None:
        raise LagdualError(f"no tour was found: {' '.join([result.message, *result.notes])}")
    return result.tour + result.tour[:1]
