"""The branching tree in a checkpoint: each open part by the bounds that it has changed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lagdual.lagrangian.search.branching import Child, Tree

_FIGURES = "proven", "target", "step", "least_closed"


def tree_state(tree: Tree) -> Mapping[str, Any]:
    model, changes = tree.root.part.model, [np.zeros((0, 4))]
    for number, child in enumerate(tree.waiting):
        lower, upper = map(child.parent.expanded, (child.lower, child.upper))
        columns = np.flatnonzero((lower != model.lower) | (upper != model.upper))
        changes.append(
            np.c_[np.full(len(columns), number), columns, lower[columns], upper[columns]]
        )
    return {name: getattr(tree, name) for name in (*_FIGURES, "nodes", "gains")} | {
        "bounds": np.array([child.bound for child in tree.waiting]),
        "changes": np.vstack(changes),
    }


def restore(tree: Tree, state: Mapping[str, Any]) -> None:
    root, changes, proven = tree.root.part, state["changes"], tree.proven
    for name in _FIGURES:
        setattr(tree, name, float(state[name]))
    tree.proven, tree.nodes, tree.gains = (
        max(tree.proven, proven),
        int(state["nodes"]),
        state["gains"],
    )
    ends = np.searchsorted(changes[:, 0], np.arange(len(state["bounds"]) + 1))
    for bound, first, last in zip(state["bounds"].tolist(), ends, ends[1:], strict=False):
        lower, upper, own = root.model.lower.copy(), root.model.upper.copy(), changes[first:last]
        columns = own[:, 1].astype(np.int64)
        lower[columns], upper[columns] = own[:, 2], own[:, 3]
        tree.waiting.append(Child(bound, root, lower, upper))
