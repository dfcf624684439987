"""What Benders decomposition leaves in a checkpoint."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lagdual.benders.problem import LAYOUT
from lagdual.benders.stopping import BendersStopping
from lagdual.core.arrays import Floats, objects
from lagdual.core.cuts import Cuts
from lagdual.core.run import Run

_OF_CUTS = "term", "offset", "start", "index", "slope"


def saved_layout(run: Run) -> int:
    """The layout of the run's checkpoint, whose cuts hold only for those subproblems."""
    state = None if run.checkpoint is None else run.checkpoint.saved("benders")
    return LAYOUT if state is None else int(state.get("layout", 1))


def state_of(rule: BendersStopping) -> Mapping[str, Any]:
    """The state to save. A function may change unnoticed, so its cuts are not saved."""
    cost = rule.cost
    state: dict[str, Any] = {"point": rule.centre if cost.relaxed.x is None else cost.relaxed.x}
    state["layout"] = cost.problem.layout
    if cost.problem.is_linear:
        cuts = cost.master.pool.cuts
        state |= {name: getattr(cuts, name) for name in _OF_CUTS}
        state |= {"owner": cost.master.pool.owner, "terms": cost.terms, "is_exact": cost.is_exact}
        state |= {"solution": cost.incumbent.x, "objective": cost.incumbent.objective}
        state["bound"] = rule.bound
    return state


def restore(rule: BendersStopping, state: Mapping[str, Any]) -> Floats | None:
    """Returns the point to go on from, if any. Cuts are restored only for the same groups."""
    cost = rule.cost
    # A checkpoint knows only the linear data, to which terms or oracles may have been added.
    if cost.problem.is_linear != ("terms" in state) or len(state["point"]) != len(cost.linear):
        return None
    rule.is_resumed, cost.keeps_duals = True, False  # The saved cuts lack them.
    if rule.has_integers and "bound" in state:  # An LP's is proven again, for its duals.
        rule.bound = float(state["bound"])
    if "solution" in state:
        cost.incumbent.update(float(state["objective"]), state["solution"])
    if state.get("terms") == cost.terms:
        primal = objects([None] * len(state["term"]))
        cuts = Cuts(**{name: state[name] for name in _OF_CUTS}, primal=primal)
        cost.master.add(cuts, state["owner"])
        cost.is_exact = bool(state["is_exact"])
    return np.array(state["point"])
