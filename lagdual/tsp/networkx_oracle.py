"""The minimum 1-tree in a few lines of networkx: an example for oracles of your own."""

import math
from collections.abc import Hashable, Mapping

import networkx as nx


def networkx_one_tree(
    graph: nx.Graph, multipliers: Mapping[Hashable, float], special: Hashable
) -> list[tuple[Hashable, Hashable]]:
    """A minimum 1-tree: the two shortest edges of `special`, and a spanning tree of the rest.

    An edge's length is its `weight` plus the multipliers of its ends. `forced` edges come first.
    """
    penalized = nx.Graph()
    for u, v, data in graph.edges(data=True):
        cost = -math.inf if data.get("forced") else data["weight"] + multipliers[u] + multipliers[v]
        penalized.add_edge(u, v, weight=cost)
    nearest = sorted(penalized[special], key=lambda city: penalized[special][city]["weight"])
    penalized.remove_node(special)
    tree = nx.minimum_spanning_edges(penalized, data=False)
    return [*tree, (special, nearest[0]), (special, nearest[1])]
