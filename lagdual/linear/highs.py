"""The one place that talks to HiGHS."""

import math
import signal
import threading
from enum import Enum
from typing import Any, NamedTuple

import highspy
import numpy as np

from lagdual.core.arrays import Floats
from lagdual.linear.model import LinearModel

# HiGHS's tolerances are absolute, near 1e-7. Costs are scaled so that the largest is about this.
_COST_SIZE = 1024.0
# Solves of at least this many nonzeros may be long, so they listen for Ctrl-C.
_LARGE = 20_000
_ROW_WISE, _MINIMIZE = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)


class Outcome(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded or infeasible"
    STOPPED = "stopped at a limit"
    FAILED = "failed"


_Status = highspy.HighsModelStatus
_OUTCOMES = {
    _Status.kOptimal: Outcome.OPTIMAL,
    _Status.kInfeasible: Outcome.INFEASIBLE,
    _Status.kUnbounded: Outcome.UNBOUNDED,
    _Status.kUnboundedOrInfeasible: Outcome.UNBOUNDED,
    _Status.kTimeLimit: Outcome.STOPPED,
    _Status.kIterationLimit: Outcome.STOPPED,
    _Status.kInterrupt: Outcome.STOPPED,
}


class MipResult(NamedTuple):
    outcome: Outcome
    bound: float
    solutions: list[Floats]
    """Each better than the one before."""


class LinearProgram:
    """A model's LP relaxation, kept warm while its costs and bounds change."""

    def __init__(self, model: LinearModel, presolve: bool = False, interior: bool = False) -> None:
        self._model = model
        self._highs, self._row_scale = _load(model, np.zeros(len(model.cost)), integer=False)
        self._highs.setOptionValue("presolve", "on" if presolve else "off")
        self._highs.setOptionValue("solver", "ipm" if interior else "simplex")
        self._columns = np.arange(len(model.cost), dtype=np.int32)
        self._lower, self._upper = model.lower.copy(), model.upper.copy()
        self._cost_scale = 1.0

    def set_cost(self, cost: Floats, size: float = 0.0) -> None:
        """Costs smaller than about 1e-10 of the largest, or of `size`, may count as zero."""
        self._cost_scale = _cost_scale(cost, size)
        self._highs.changeColsCost(len(cost), self._columns, cost * self._cost_scale)

    def set_bounds(self, column: int, lower: float, upper: float) -> None:
        self._lower[column], self._upper[column] = lower, upper
        self._highs.changeColBounds(column, lower, upper)

    def bounds(self, column: int) -> tuple[float, float]:
        return self._lower[column], self._upper[column]

    def solve(self, time_left: float = math.inf, iterations: int | None = None) -> Outcome:
        highs = self._highs
        if iterations is not None:
            highs.setOptionValue("simplex_iteration_limit", iterations)
        # HiGHS measures its time limit from the object's first run, not from this one.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(time_left, 0.0))
        outcome = _run(highs, self._model.matrix.nnz >= _LARGE)
        if outcome is Outcome.FAILED:  # A bad basis can defeat a warm start.
            highs.clearSolver()
            outcome = _run(highs, self._model.matrix.nnz >= _LARGE)
        return outcome

    def solution(self) -> Floats:
        return np.array(self._highs.getSolution().col_value).clip(self._lower, self._upper)

    def row_duals(self) -> Floats | None:
        """The change of the optimum for each unit of a row's limit, if the last solve left any."""
        solution = self._highs.getSolution()
        if not solution.dual_valid:
            return None
        return np.array(solution.row_dual) * self._row_scale / self._cost_scale

    def infeasibility_ray(self) -> Floats | None:
        _, exists, ray = self._highs.getDualRay()
        return np.array(ray) * self._row_scale if exists else None

    def bound(self) -> float:
        """The optimum, less what reduced costs of the wrong sign, within tolerance, could gain."""
        highs = self._highs
        value = highs.getObjectiveValue()
        if highs.getInfoValue("max_dual_infeasibility")[1] > 0:
            solution = highs.getSolution()
            reduced, x = np.array(solution.col_dual), np.array(solution.col_value)
            best = np.where(reduced > 0, self._lower, self._upper)
            value += float(reduced @ np.where(np.isfinite(best), best - x, 0.0))
        return float(value / self._cost_scale)


def solve_mip(
    model: LinearModel,
    cost: Floats,
    *,
    size: float = 0.0,
    gap: float = 0.0,
    time_left: float = math.inf,
    start: Floats | None = None,
    presolve: bool = True,
) -> MipResult:
    """Solve to an absolute gap, on a new object: HiGHS keeps nothing between MIPs but its clock."""
    scale = _cost_scale(cost, size)
    highs, _ = _load(model, cost * scale, integer=True)
    options = {
        "presolve": "on" if presolve else "off",
        "mip_rel_gap": 0.0,
        "mip_abs_gap": gap * scale,
        "mip_improving_solution_save": True,
        "time_limit": max(time_left, 0.0),
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    outcome = _run(highs, interruptible=True)
    if outcome not in (Outcome.OPTIMAL, Outcome.STOPPED):
        return MipResult(outcome, -math.inf, [])
    info = highs.getInfo()
    found = [saved.col_value for saved in highs.getSavedMipSolutions()]
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        found.append(highs.getSolution().col_value)
    solutions = [np.array(x).clip(model.lower, model.upper) for x in found if len(x) == len(cost)]
    # Stopped before its search began, HiGHS has no node count and its dual bound means nothing.
    bound = info.mip_dual_bound / scale if info.mip_node_count >= 0 else -math.inf
    return MipResult(outcome, bound, [np.where(model.integer, x.round(), x) for x in solutions])


def _cost_scale(cost: Floats, size: float) -> float:
    largest = np.abs(cost).max(initial=size)
    return 2.0 ** round(math.log2(_COST_SIZE / largest)) if largest > 1e-200 else 1.0


def _load(model: LinearModel, cost: Floats, integer: bool) -> tuple[Any, Floats]:
    """A silent HiGHS object that holds the model, and the factor that each row was scaled by."""
    # A row whose coefficients are all tiny or all huge would make the tolerances meaningless.
    scale = 1 / np.clip(1.0, *model.coefficient_range)
    matrix = model.matrix
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("large_matrix_value", 1e19)
    highs.passModel(
        len(cost),
        len(scale),
        matrix.nnz,
        _ROW_WISE,
        _MINIMIZE,
        0.0,
        cost,
        model.lower,
        model.upper,
        model.row_lower * scale,
        model.row_upper * scale,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data * scale[model.entry_row],
        (model.integer & integer).astype(np.int32),
    )
    return highs, scale


def _run(highs: Any, interruptible: bool) -> Outcome:
    if interruptible and threading.current_thread() is threading.main_thread():
        _run_until_interrupted(highs)
    else:
        highs.run()
    return _OUTCOMES.get(highs.getModelStatus(), Outcome.FAILED)


def _run_until_interrupted(highs: Any) -> None:
    """Python handles a signal only when it runs, so HiGHS calls back now and then."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        highs.run()
        return
    pressed = []

    def pass_on(event: Any) -> None:
        if pressed:
            event.interrupt()

    hooks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt
    # Raising inside the callback would unwind through HiGHS, so the handler only takes note.
    signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        for hook in hooks:
            hook.subscribe(pass_on)
        highs.run()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for hook in hooks:
            hook.unsubscribe(pass_on)
    if pressed:
        raise KeyboardInterrupt
