"""What a relaxation's dual leaves in a checkpoint. Its bound is proven again on resuming."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.run import Checkpointer
from lagdual.lagrangian.stopping import RelaxationStopping
from lagdual.lagrangian.task import RelaxedModel, WarmStart


def dual_state(stopping: RelaxationStopping, rows: int) -> Mapping[str, Any] | None:
    """The state to save, for the first `rows` relaxed rows. Separated rows are found again."""
    dual, centre = stopping.dual, stopping.centre
    if centre is None or stopping.primal_estimate is None:
        return None
    points = sp.csr_array(stopping.recover(stopping.primal_estimate).table())
    return {
        "multipliers": dual.model.sign * dual.coupling.by_row(centre)[:rows],
        "points": points.data,
        "point_columns": points.indices,
        "point_starts": points.indptr,
        "solution": dual.incumbent.x,
    }


def resumed_start(checkpoint: Checkpointer | None, problem: RelaxedModel) -> WarmStart | None:
    """A checkpoint's warm start. Nonlinear blocks may have changed, so they are not trusted."""
    width, trusted = len(problem.model.cost), problem.completed is None
    if checkpoint is None or (state := checkpoint.saved("dual")) is None:
        return None
    starts = state["point_starts"]
    points = sp.csr_array(
        (state["points"], state["point_columns"], starts), (len(starts) - 1, width)
    )
    solutions = [
        part["solution"] for part in (state, checkpoint.saved("best") or {}) if "solution" in part
    ]
    return WarmStart(
        state["multipliers"], lambda: np.vstack([points.toarray(), *solutions]), trusted
    )
