"""The tree in a checkpoint. The keys belong to the format, so they stay as the code changes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.tree.node import Bounds, Count, Decision, Node, Pair, Total
from lagdual.tree.search import Tree

_TOTAL, _COUNT, _PAIR = range(3)


def tree_state(tree: Tree[Any]) -> Mapping[str, Any]:
    """Each row of `changes` has an open node's number, a variable, and that variable's bounds.

    Each row of `others` has a node's number, a decision's number and kind, its two limits, and then
    one of its variables with that variable's coefficient.
    """
    changes, others = [np.zeros((0, 4))], [np.zeros((0, 7))]
    for number, node in enumerate(tree.open_nodes):
        for decision in node.decisions:
            if isinstance(decision, Bounds):
                own = np.transpose(decision)
                changes.append(np.c_[np.full(len(own), number), own])
            else:
                others.append(_as_rows(decision, number, len(others)))
    return {
        "proven": tree.proven,
        "target": tree.target,
        "step": tree.step,
        "least_closed": tree.least_pruned,
        "nodes": tree.nodes,
        "gains": tree.pseudocosts.table,
        "bounds": np.array([node.bound for node in tree.open_nodes]),
        "changes": np.vstack(changes),
        "others": np.vstack(others),
    }


def restore(tree: Tree[Any], state: Mapping[str, Any]) -> None:
    """Go on from a saved state. The open nodes have no warm start but the root's."""
    tree.proven, tree.nodes = max(tree.proven, float(state["proven"])), int(state["nodes"])
    tree.target, tree.step = float(state["target"]), float(state["step"])
    tree.least_pruned, gains = float(state["least_closed"]), state["gains"]
    tree.pseudocosts.table[:, :, : gains.shape[2]] = gains
    changes, bounds = state["changes"], state["bounds"].tolist()
    ends = np.searchsorted(changes[:, 0], np.arange(1, len(bounds)))
    decisions: list[list[Decision]] = [
        [Bounds(own[:, 1].astype(int), own[:, 2], own[:, 3])] for own in np.split(changes, ends)
    ]
    if len(others := state.get("others", ())):
        for own in np.split(others, np.flatnonzero(np.diff(others[:, 1])) + 1):
            decisions[int(own[0, 0])].append(_from_rows(own))
    tree.open_nodes += map(Node, bounds, map(tuple, decisions))


def _as_rows(decision: Total | Count | Pair, node: int, number: int) -> Floats:
    if isinstance(decision, Pair):
        kind, entries = _PAIR, np.c_[decision[:2], [1, 1]]
        limits = [float(decision.is_together)] * 2
    else:
        kind, entries = _TOTAL if isinstance(decision, Total) else _COUNT, np.c_[decision[:2]]
        limits = [decision.lower, decision.upper]
    return np.c_[np.tile([node, number, kind, *limits], (len(entries), 1)), entries]


def _from_rows(rows: Floats) -> Decision:
    (kind, lower, upper), variables = rows[0, 2:5].tolist(), rows[:, 5].astype(np.int64)
    if kind == _PAIR:
        return Pair(int(variables[0]), int(variables[1]), bool(lower))
    return (Total if kind == _TOTAL else Count)(variables, rows[:, 6], lower, upper)
