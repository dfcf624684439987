"""Running a Pyomo solver, and judging which of its claims are proofs."""

import math
import subprocess
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverStatus, TerminationCondition

from lagdual.core.errors import InputError
from lagdual.solvers.highs_run import scheduler_restored

# The Pyomo interfaces whose bound is a proof. Others may report a local optimum or an incumbent as
# the bound, as those of GLPK and of CPLEX's shell do, and that of HiGHS for a quadratic cost.
_GLOBAL = {"SCIPAMPL", "ScipDirect", "BARONSHELL", "MAiNGO", "GurobiDirectMINLP"}
_GLOBAL_IF_LINEAR = {
    "Highs",
    "CPLEXDirect",
    *("Gurobi", "GurobiDirect", "GurobiDirectBase", "GurobiPersistent", "GUROBISHELL", "GUROBINL"),
}
_BOUND_HOLDS = {
    TerminationCondition.optimal,
    TerminationCondition.globallyOptimal,
    TerminationCondition.maxTimeLimit,
    TerminationCondition.maxIterations,
    TerminationCondition.maxEvaluations,
}
_LIMITS = "abs_gap", "rel_gap", "time_limit"
_SETTINGS = *_LIMITS, "load_solutions", "raise_exception_on_nonoptimal_result", "tee"
_UNBOUNDED = {TerminationCondition.unbounded, TerminationCondition.infeasibleOrUnbounded}
_NO_SOLUTION = {TerminationCondition.infeasible, *_UNBOUNDED}


class Report(NamedTuple):
    """The outcome of one call of a Pyomo solver on a minimization."""

    termination: str
    loaded: bool
    """Whether the model's variables now hold the solver's point."""
    bound: float
    """The proven lower bound: -inf if there is none, and inf if the model is infeasible."""
    out_of_time: bool


def is_solver(given: Any) -> bool:
    return isinstance(given, str) or (hasattr(given, "solve") and not callable(given))


class PyomoSolver:
    """A solver from `SolverFactory`, or its name."""

    def __init__(self, given: Any) -> None:
        if not is_solver(given):
            raise InputError(f"expected a Pyomo solver or its name, not {given!r:.60}")
        self._given = given
        self._solver = solver = _named(given) if isinstance(given, str) else given
        bases = type(solver).__mro__
        self._classes = {each.__name__ for each in bases if each.__module__.startswith("pyomo.")}
        own_name = getattr(solver, "name", bases[0].__name__.lower())
        self.name = given if isinstance(given, str) else own_name
        if hasattr(solver, "config") and not any("Legacy" in each.__name__ for each in bases):
            raise InputError(f"make the solver {self.name} with pyomo.environ.SolverFactory")
        self.takes_gap = "abs_gap" in getattr(solver, "config", ())
        if isinstance(given, str) and given in ("scip_direct", "scip_persistent"):
            # At its default of 1e-6, SCIP's own error would use up a run's whole tolerance.
            solver.options["numerics/feastol"] = 1e-8
            solver.options["display/verblevel"] = 0  # A long log fills Pyomo's pipe, and hangs.
        if isinstance(given, str) and self._classes & {"IPOPT", "Ipopt"}:
            solver.options["bound_relax_factor"] = 0.0  # Relaxed bounds can leave sqrt's domain.

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        """Few of Pyomo's solvers can be pickled, but a worker can make its own from a name."""
        return PyomoSolver, (self._given,)

    def proves_bounds(self, linear: bool) -> bool:
        is_known = bool(self._classes & (_GLOBAL | _GLOBAL_IF_LINEAR if linear else _GLOBAL))
        return vars(self._solver).get("proves_bounds", is_known) is True

    def solve(self, model: Any, linear: bool, gap: float, time_left: float) -> Report:
        began = time.perf_counter()
        try:
            with self._configured(gap), scheduler_restored(), self._without_log():
                results = self._solver.solve(model, load_solutions=False, **self._limit(time_left))
        except subprocess.TimeoutExpired:  # Pyomo kills a program that passes its time limit.
            return Report("maxTimeLimit", False, -math.inf, True)
        except ApplicationError:
            if not self._solver.available(exception_flag=False):
                raise
            return Report("error", False, -math.inf, False)
        termination = results.solver.termination_condition
        if termination == TerminationCondition.resourceInterrupt and "ScipDirect" in self._classes:
            raise KeyboardInterrupt  # SCIP has caught the Ctrl-C.
        loaded = termination not in _NO_SOLUTION and len(results.solution) > 0
        if loaded:
            results.solver.status = SolverStatus.ok  # The caller checks the point itself.
            model.solutions.load_from(results)
            model.solutions.clear()
        # An LP that was cut short may have its last iterate's value where the bound belongs.
        ended = termination in (TerminationCondition.optimal, TerminationCondition.infeasible)
        bound = _bound(results) if self.proves_bounds(linear and ended) else -math.inf
        # Ipopt reports its time limit as one on iterations.
        is_late = time.perf_counter() - began >= time_left
        out_of_time = is_late or termination == TerminationCondition.maxTimeLimit
        return Report(str(termination), loaded, bound, out_of_time)

    def _limit(self, time_left: float) -> dict[str, Any]:
        if time_left >= 1e9:
            return {}
        limit: dict[str, Any] = {"timelimit": max(math.ceil(time_left), 1)}
        if "IPOPT" in self._classes:  # That interface does not pass the limit on.
            own = float(self._solver.options.get("max_cpu_time", math.inf))
            limit["options"] = {"max_cpu_time": min(max(time_left, 0.01), own)}
        return limit

    def _without_log(self) -> AbstractContextManager[Any]:
        """Silence the log that Pyomo prints when a solver program fails, since we may recover."""
        is_program = "SystemCallSolver" in self._classes
        return LoggingIntercept(module="pyomo.opt") if is_program else nullcontext()

    @contextmanager
    def _configured(self, gap: float) -> Iterator[None]:
        """Set the gap for one call, then restore the settings: the solver may be the user's."""
        config: Any = getattr(self._solver, "config", {})
        saved = {key: config[key] for key in _SETTINGS if key in config}
        if self.takes_gap and config["abs_gap"] is None and config["rel_gap"] is None:
            config["abs_gap"], config["rel_gap"] = gap, 0.0
        try:
            yield
        finally:
            for key, value in saved.items():
                config[key] = value


def _named(name: str) -> Any:
    from pyomo.environ import SolverFactory  # Importing it registers the solvers, and is slow.

    with LoggingIntercept(module="pyomo"):
        solver = SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    raise InputError(
        f"Pyomo has no solver {name!r} here. For 'scip_direct', run: pip install pyscipopt"
    )


def _bound(results: Any) -> float:
    termination = results.solver.termination_condition
    if termination == TerminationCondition.infeasible:
        return math.inf
    try:
        bound = float(results.problem.lower_bound)
    except TypeError, ValueError:
        return -math.inf
    return bound if termination in _BOUND_HOLDS and abs(bound) < 1e19 else -math.inf
