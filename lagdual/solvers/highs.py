"""HiGHS, for linear and mixed-integer programs."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import highspy
import numpy as np

from lagdual.core.arrays import EPSILON, Floats, Ints, sums_by
from lagdual.core.status import OUT_OF_TIME, Terminated
from lagdual.model.linear import INFINITE, SOLVER_TOL, LinearModel
from lagdual.solvers.highs_run import SolverStatus, allow_time, new_highs, run, work_of_pivot

SMALLEST_ENTRY = 1e-12
"""HiGHS drops an LP's coefficients up to this size."""
_MIP_EPSILON = 1e-9
# Scaling a MIP's row down widens what HiGHS lets pass in it, so moderate rows stay as they are.
_MIP_ROW_SIZE = 1024.0
# HiGHS's tolerances are absolute, near 1e-7. Costs are scaled so that the largest is about this.
_COST_SIZE = 1024.0
# Each rescaling multiplies the costs by 1024 and solves again, to sharpen the bound.
_MOST_RESCALINGS = 3
# Solves of at least this many nonzeros may be long, so they listen for Ctrl-C.
_LARGE = 20_000
_PLAIN_SEARCH = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}
_ROW_WISE, _MINIMIZE = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)


class MipResult(NamedTuple):
    outcome: SolverStatus
    bound: float
    solutions: list[Floats]
    """The improving solutions, with the best last."""
    nodes: int = 0


class LinearProgram:
    """A model's LP relaxation, kept warm while its costs and bounds change."""

    def __init__(self, model: LinearModel, presolve: bool = False, interior: bool = False) -> None:
        self._model, self._row_scale = model, row_scales(model)
        self._highs = load(
            model,
            np.zeros(len(model.cost)),
            self._row_scale,
            integer=False,
            presolve="on" if presolve else "off",
            solver="ipm" if interior else "simplex",
        )
        self._columns = np.arange(len(model.cost), dtype=np.int32)
        self._lower, self._upper = model.lower.copy(), model.upper.copy()
        self._cost, self._cost_scale, self._rescalings = np.zeros(len(model.cost)), 1.0, 0
        self._noise: Floats | None = None
        self._largest_cost = 1.0
        self.bound = -math.inf
        self.may_be_unbounded = False
        """Whether `bound` holds only if no ray is too shallow for HiGHS to see."""

    def set_cost(self, cost: Floats, noise: Floats | None = None) -> None:
        """Set the costs. `noise` bounds each one's rounding error, which must not make a ray."""
        self._cost, self._noise = cost, noise
        self._rescalings = 0
        self._largest_cost = _largest(cost, noise)
        self._scale_cost(_COST_SIZE / self._largest_cost)

    def set_bounds(self, column: int, lower: float, upper: float) -> None:
        self._lower[column], self._upper[column] = lower, upper
        self._highs.changeColBounds(column, lower, upper)

    def bounds(self, column: int) -> tuple[float, float]:
        return self._lower[column], self._upper[column]

    def solve(self, time_left: float = math.inf, work: float = math.inf) -> SolverStatus:
        """Solve, and if that is optimal set `bound`, which does not rest on HiGHS's tolerances."""
        highs, large = self._highs, self._model.matrix.nnz >= _LARGE
        if work < math.inf:
            pivots = int(np.clip(work / pivot_work(self._model), 0, 1e9))
            highs.setOptionValue("simplex_iteration_limit", pivots)
        allow_time(highs, time_left)
        while True:
            outcome = run(highs, large)
            if outcome is SolverStatus.FAILED and 0 < self._rescalings <= _MOST_RESCALINGS:
                self._rescalings = _MOST_RESCALINGS + 1  # That scale was too much for HiGHS.
                self._scale_cost(self._cost_scale / 1024)
                continue
            if outcome is not SolverStatus.OPTIMAL:
                return outcome
            self.bound = value = highs.getObjectiveValue() / self._cost_scale
            self.may_be_unbounded = False
            # Times a cost that dwarfs the value, the rounding in the solution would show in it.
            modest = self._largest_cost <= 1e3 * abs(value) and not self._is_ill_scaled
            if modest and highs.getInfoValue("max_dual_infeasibility")[1] == 0:
                return outcome
            x = self.solution()
            self.bound = min(value, self._dual_bound(x))
            paid = float(np.abs(self._cost) @ np.abs(x))
            matters = self.may_be_unbounded or value - self.bound > 1e-10 * paid
            if not matters or self._rescalings >= _MOST_RESCALINGS:
                return outcome
            # Beside a penalty, the other costs have fallen below the tolerance.
            self._rescalings += 1
            self._scale_cost(1024 * self._cost_scale)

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

    def _scale_cost(self, scale: float) -> None:
        self._cost_scale = power_of_two(scale)
        self._highs.changeColsCost(len(self._cost), self._columns, self._cost * self._cost_scale)

    @cached_property
    def _is_ill_scaled(self) -> bool:
        """Whether HiGHS has taken a coefficient for zero, or may overlook one beside another."""
        smallest, largest = self._model.coefficient_range
        return bool(
            ((smallest * self._row_scale <= SMALLEST_ENTRY) | (largest > 1e8 * smallest)).any()
        )

    @cached_property
    def _by_column(self) -> tuple[Any, Any]:
        return self._model.matrix.T, self._model.absolute_matrix.T

    def _dual_bound(self, x: Floats) -> float:
        """The Lagrangian bound at HiGHS's row duals, with rounding errors subtracted."""
        model, duals = self._model, self.row_duals()
        if duals is None:
            return -math.inf
        limit = np.where(duals > 0, model.row_lower, model.row_upper)
        duals, limit = np.where(np.isfinite(limit), [duals, limit], 0.0)
        transposed, absolute = self._by_column
        reduced = self._cost - transposed @ duals
        rounding = 1e-12 * (np.abs(self._cost) + absolute @ np.abs(duals))
        if self._noise is not None:
            rounding += self._noise
        best = np.where(reduced > 0, self._lower, self._upper)
        real = np.abs(reduced) > rounding
        self.may_be_unbounded = bool((real & np.isinf(best)).any())
        best = np.where(real & np.isfinite(best), best, x)
        summed = np.abs(duals) @ (np.abs(limit) + model.absolute_matrix @ np.abs(best))
        return float(duals @ limit + reduced @ best - 4 * EPSILON * summed)


class ChangingProgram:
    """An LP with rows `a @ x <= limit` that come and go. The caller scales it."""

    def __init__(self, cost: Floats) -> None:
        self._highs = highs = new_highs(
            presolve="off",
            small_matrix_value=SMALLEST_ENTRY,
            primal_feasibility_tolerance=1e-10,
            dual_feasibility_tolerance=1e-10,
        )
        self._columns = np.arange(len(cost), dtype=np.int32)
        highs.addVars(len(cost), 0 * cost, 0 * cost)
        highs.changeColsCost(len(cost), self._columns, cost)

    def add_rows(self, rows: Any) -> None:
        """Append the rows of a CSR array. `solve` gives them their limits."""
        free = np.full(rows.shape[0], np.inf)
        append_rows(self._highs, rows, -free, free, rows.data)

    def delete_rows(self, rows: Ints) -> None:
        if len(rows):
            self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def solve(
        self, limits: Floats, lower: Floats, upper: Floats, time_left: float
    ) -> tuple[Floats, Floats] | None:
        """The optimal solution and the rows' multipliers, or None if there is no optimum."""
        highs = self._highs
        highs.changeColsBounds(len(lower), self._columns, lower, upper)
        for row, limit in enumerate(limits.tolist()):
            highs.changeRowBounds(row, -math.inf, limit)
        allow_time(highs, time_left)
        outcome = run(highs, interruptible=False)
        if outcome is SolverStatus.STOPPED:
            raise Terminated(*OUT_OF_TIME)
        if outcome is not SolverStatus.OPTIMAL:
            return None
        solution = highs.getSolution()
        return np.array(solution.col_value), -np.array(solution.row_dual)


def pivot_work(model: LinearModel) -> float:
    """The counted work of one of HiGHS's simplex pivots."""
    return work_of_pivot(model.matrix.nnz + sum(model.matrix.shape), len(model.row_lower))


def run_mip(
    model: LinearModel,
    cost: Floats,
    *,
    noise: Floats | None = None,
    magnitude: float = 0.0,
    gap: float = 0.0,
    time_left: float = math.inf,
    start: Floats | None = None,
    presolve: bool = True,
    cutoff: float = math.inf,
    nodes: int = 2**31 - 1,
    is_plain: bool = False,
) -> MipResult:
    """Solve a MIP on a new HiGHS object, and return its answer unchecked.

    `gap` is absolute. `magnitude` is the size of the costs that a good solution pays, without
    penalties. With a `cutoff`, only solutions below it are sought, and the bound is not valid.
    The solutions' integers are rounded, which may have broken a row. `is_plain` leaves out what
    only pays in a long search.
    """
    largest = _largest(cost, noise)
    magnitude = magnitude or np.abs(cost[cost != 0]).min(initial=largest)
    scale = power_of_two(np.clip(10 * _COST_SIZE / magnitude, _COST_SIZE / largest, 1e11 / largest))
    # Rounding errors depend on the scaling, so a search without presolve gets another one too.
    model, row_scale = _above_epsilon(model, row_scales(model, _MIP_ROW_SIZE if presolve else 1.0))
    highs = load(
        model,
        cost * scale,
        row_scale,
        integer=True,
        presolve="on" if presolve else "off",
        mip_rel_gap=0.0,
        mip_abs_gap=gap * scale,
        objective_bound=cutoff * scale,
        mip_max_nodes=nodes,
        mip_feasibility_tolerance=SOLVER_TOL,
        mip_improving_solution_save=True,
        **(_PLAIN_SEARCH if is_plain else {}),
    )
    allow_time(highs, time_left)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    outcome = run(highs, interruptible=True, retried=(), is_mip=True)
    info = highs.getInfo()
    searched = max(info.mip_node_count, 0)
    if outcome not in (SolverStatus.OPTIMAL, SolverStatus.STOPPED):
        return MipResult(outcome, -math.inf, [], searched)
    found = [saved.col_value for saved in highs.getSavedMipSolutions()]
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        found.append(highs.getSolution().col_value)
    solutions = [np.array(x).clip(model.lower, model.upper) for x in found if len(x) == len(cost)]
    solutions = [np.where(model.integer, x.round(), x) for x in solutions]
    # HiGHS prunes within its tolerance. Stopped before its search began, it has no bound at all.
    bound = (info.mip_dual_bound - 2 * SOLVER_TOL) / scale
    return MipResult(outcome, bound if info.mip_node_count >= 0 else -math.inf, solutions, searched)


def _above_epsilon(model: LinearModel, row_scale: Floats) -> tuple[LinearModel, Floats]:
    """A model and a scaling under which the MIP solver loses no solution by dropping entries.

    Its epsilon is also the size up to which it drops them, and lowering it leads to false bounds.
    Each row is widened by all that such entries can add; or scaled up, if that would be much.
    """
    sizes, row = np.abs(model.matrix.data), model.entry_row
    if not (sizes * row_scale[row] <= _MIP_EPSILON).any():
        return model, row_scale
    reach = sizes * np.maximum(np.abs(model.lower), np.abs(model.upper))[model.matrix.indices]
    scaled, count = sizes * row_scale[row], len(row_scale)
    matters = (scaled > SMALLEST_ENTRY) & (scaled <= _MIP_EPSILON) & (reach * row_scale[row] > 1e-8)
    row_scale = np.where(sums_by(row, matters, count) > 0, 1024 * row_scale, row_scale)
    # On a variable with no bound, what is still so small is taken for rounding.
    dropped = (sizes * row_scale[row] <= _MIP_EPSILON) & np.isfinite(reach)
    room = sums_by(row[dropped], reach[dropped], count)
    wider = replace(model, row_lower=model.row_lower - room, row_upper=model.row_upper + room)
    return wider, row_scale


def _largest(cost: Floats, noise: Floats | None) -> float:
    """The largest cost, raised if need be so that scaled noise stays below HiGHS's tolerance."""
    largest = np.abs(cost).max(initial=0.0 if noise is None else 1e10 * noise.max())
    return float(largest) if largest > 1e-200 else 1.0


def power_of_two(scale: float) -> float:
    return 2.0 ** round(math.log2(scale))


def row_scales(model: LinearModel, usual: float = 1.0) -> Floats:
    """Scale factors for rows that are all tiny or all huge, where tolerances mean nothing.

    Such a row's largest coefficient comes to about 1, or its smallest to about `usual`. The factors
    are powers of two, which change no digit, and keep each limit below HiGHS's infinity.
    """
    smallest, largest = model.coefficient_range
    limits = np.abs([model.row_lower, model.row_upper])
    farthest = np.where(np.isfinite(limits), limits, 0.0).max(axis=0, initial=0.0)
    size = np.maximum(np.clip(1.0, smallest / usual, largest), 10 * farthest / INFINITE)
    return np.exp2(-np.log2(size).round())


def load(model: LinearModel, cost: Floats, scale: Floats, integer: bool, **options: Any) -> Any:
    """A new object that holds the model, with each row times its `scale`."""
    matrix, smallest = model.matrix, _MIP_EPSILON if integer else SMALLEST_ENTRY
    highs = new_highs(small_matrix_value=smallest, large_matrix_value=1e19, **options)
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
    return highs


def append_rows(highs: Any, rows: Any, lower: Floats, upper: Floats, entries: Floats) -> None:
    """Append rows that have the sparsity pattern of the CSR array `rows`, and these entries."""
    places = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
    highs.addRows(len(lower), lower, upper, rows.nnz, *places, entries)
