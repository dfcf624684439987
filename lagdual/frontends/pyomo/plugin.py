"""What Pyomo expects of a solver. This module is loaded along with Pyomo, so it imports little."""

import logging
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

from pyomo.common.collections import Bunch, ComponentMap
from pyomo.opt import SolverFactory, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from lagdual.core.status import UNBOUNDED_OR_INFEASIBLE, Status

_CONDITIONS = {
    Status.OPTIMAL: (SolverStatus.ok, Condition.optimal),
    Status.INFEASIBLE: (SolverStatus.warning, Condition.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, Condition.unbounded),
    Status.TIME_LIMIT: (SolverStatus.aborted, Condition.maxTimeLimit),
    Status.CALL_LIMIT: (SolverStatus.aborted, Condition.maxEvaluations),
    Status.NODE_LIMIT: (SolverStatus.aborted, Condition.maxEvaluations),
    Status.CUTOFF: (SolverStatus.aborted, Condition.minFunctionValue),
    Status.INTERRUPTED: (SolverStatus.aborted, Condition.userInterrupt),
}
_SYNONYMS = {"timelimit": "time_limit", "mipgap": "tol", "mip_rel_gap": "tol", "rel_gap": "tol"}
# Pyomo's keywords that cannot change the answer.
_IGNORED = "keepfiles", "symbolic_solver_labels", "report_timing"
_NO_LOG = "No log is written, in spite of logfile: use tee=True."


class SolverPlugin(ABC):
    """Pyomo's interface of a solver. A subclass solves the model."""

    name = "lagdual"

    @classmethod
    def register(cls) -> None:
        SolverFactory.register(cls.name, doc="Lagrangian relaxation with branch-and-bound")(cls)

    @abstractmethod
    def _solve(self, model: Any, options: dict[str, Any]) -> Any:
        """Solve the model, and return lagdual's own result."""

    def __init__(self, options: dict[str, Any] | None = None, **keywords: Any) -> None:
        self.options = Bunch(**(options or {}), **keywords)
        self.result: Any = None
        """lagdual's own result of the latest solve."""

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        from importlib.metadata import version

        return tuple(int(part) for part in version("lagdual").split(".") if part.isdigit())

    def __enter__(self) -> SolverPlugin:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def solve(
        self,
        model: Any,
        tee: bool = False,
        load_solutions: bool = True,
        options: dict[str, Any] | None = None,
        **keywords: Any,
    ) -> SolverResults:
        given = {**self.options, **(options or {}), **keywords}
        given = {_SYNONYMS.get(k, k): v for k, v in given.items() if k not in _IGNORED}
        if given.pop("warmstart", False) and (values := _values_of(model)):
            given.setdefault("solution", values)
        notes = [_NO_LOG] if given.pop("logfile", None) else []
        for note in notes:
            logging.getLogger("lagdual").warning(f"lagdual: {note}")
        result = self._solve(model, {"progress": tee} | given)
        self.result = result = replace(result, notes=(*result.notes, *notes))
        if tee:
            print(result)
        results = _results(result, model)
        if result.solution is not None and load_solutions:
            result.load()
        elif result.solution is not None:
            _attach_solution(results, result)
        return results


def _values_of(model: Any) -> Any:
    """The variables that have a value, with their values."""
    from pyomo.core import Var

    values = ((x, x.value) for x in model.component_data_objects(Var) if x.value is not None)
    return ComponentMap((x, value) for x, value in values if math.isfinite(value))


def _results(result: Any, model: Any) -> SolverResults:
    results = SolverResults()
    unfinished = Condition.other if result.objective is None else Condition.feasible
    termination = _CONDITIONS.get(result.status, (SolverStatus.ok, unfinished))
    if result.message == UNBOUNDED_OR_INFEASIBLE or "if it has a solution" in result.message:
        termination = SolverStatus.warning, Condition.infeasibleOrUnbounded
    solver, problem, sign = results.solver, results.problem, 1 if result.sense == "min" else -1
    solver.name, solver.status, solver.termination_condition = "lagdual", *termination
    solver.termination_message = solver.message = result.message
    solver.wallclock_time = result.seconds.total
    problem.name, problem.sense = model.name, "minimize" if sign > 0 else "maximize"
    problem.number_of_variables = model.nvariables()
    problem.number_of_constraints, problem.number_of_objectives = model.nconstraints(), 1
    objective = sign * float("inf") if result.objective is None else result.objective
    problem.lower_bound, problem.upper_bound = (result.bound, objective)[::sign]
    return results


def _attach_solution(results: SolverResults, result: Any) -> None:
    """Store the solution in `results`, where `model.solutions.load_from` finds it."""
    from pyomo.core.expr.symbol_map import SymbolMap
    from pyomo.opt import SolutionStatus

    solution, symbols = results.solution.add(), SymbolMap()
    is_optimal = result.status is Status.OPTIMAL
    solution.status = SolutionStatus.optimal if is_optimal else SolutionStatus.feasible
    for variable, value in result.solution.items():
        if not variable.fixed:
            symbols.addSymbol(variable, variable.name)
            solution.variable[variable.name] = {"Value": value}
    results._smap = symbols
