"""The tree in a checkpoint. The keys belong to the format, so they stay as the code changes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lagdual.tree.node import Bounds, Node
from lagdual.tree.search import Tree


def tree_state(tree: Tree[Any]) -> Mapping[str, Any]:
    """Each row of `changes` has an open node's number, a variable, and that variable's bounds."""
    changes = [
        np.c_[np.full(len(decision.variables), number), np.transpose(decision)]
        for number, node in enumerate(tree.open_nodes)
        for decision in node.decisions
    ]
    return {
        "proven": tree.proven,
        "target": tree.target,
        "step": tree.step,
        "least_closed": tree.least_pruned,
        "nodes": tree.nodes,
        "gains": tree.pseudocosts.table,
        "bounds": np.array([node.bound for node in tree.open_nodes]),
        "changes": np.vstack([np.zeros((0, 4)), *changes]),
    }


def restore(tree: Tree[Any], state: Mapping[str, Any]) -> None:
    """Go on from a saved state. The open nodes have no warm start but the root's."""
    tree.proven, tree.nodes = max(tree.proven, float(state["proven"])), int(state["nodes"])
    tree.target, tree.step = float(state["target"]), float(state["step"])
    tree.least_pruned, gains = float(state["least_closed"]), state["gains"]
    tree.pseudocosts.table[:, :, : gains.shape[2]] = gains
    changes, bounds = state["changes"], state["bounds"].tolist()
    ends = np.searchsorted(changes[:, 0], np.arange(1, len(bounds)))
    for bound, own in zip(bounds, np.split(changes, ends), strict=False):
        tree.open_nodes.append(Node(bound, (Bounds(own[:, 1].astype(int), own[:, 2], own[:, 3]),)))
