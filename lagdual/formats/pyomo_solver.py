"""Running a Pyomo solver, and judging which of its claims are proofs."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverStatus, TerminationCondition

from lagdual.core.errors import InputError
from lagdual.linear.highs import scheduler_restored

# By the start of a class's name. Other interfaces may give a local optimum's value as their bound,
# or an incumbent's, as those of GLPK and of CPLEX's shell do, and HiGHS's for a quadratic cost.
_GLOBAL = "scip", "baron", "maingo", "gurobidirectminlp"
_GLOBAL_IF_LINEAR = "highs", "gurobi", "cplexdirect"
_BOUND_HOLDS = {
    TerminationCondition.optimal,
    TerminationCondition.globallyOptimal,
    TerminationCondition.maxTimeLimit,
    TerminationCondition.maxIterations,
    TerminationCondition.maxEvaluations,
}
_SETTINGS = (
    "abs_gap",
    "rel_gap",
    "time_limit",
    "load_solutions",
    "raise_exception_on_nonoptimal_result",
    "tee",
)
_UNBOUNDED = {TerminationCondition.unbounded, TerminationCondition.infeasibleOrUnbounded}
_NO_SOLUTION = {TerminationCondition.infeasible, *_UNBOUNDED}


class Report(NamedTuple):
    """How a solve of a minimization ended."""

    ending: str
    loaded: bool
    """Whether the model's variables now hold the solver's point."""
    bound: float
    """What it has proven: -inf for nothing, and inf for infeasibility."""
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
        self._classes = [each.__name__.lower() for each in type(solver).__mro__]
        self.name = given if isinstance(given, str) else getattr(given, "name", self._classes[0])
        if hasattr(solver, "config") and not any("legacy" in each for each in self._classes):
            raise InputError(f"make the solver {self.name} with pyomo.environ.SolverFactory")
        self.takes_gap = "abs_gap" in getattr(solver, "config", ())
        if isinstance(given, str) and given in ("scip_direct", "scip_persistent"):
            # At its default of 1e-6, SCIP's own error would use up a run's whole tolerance.
            solver.options["numerics/feastol"] = 1e-8
            solver.options["display/verblevel"] = 0  # A long log fills Pyomo's pipe, and hangs.

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        """Few of Pyomo's solvers can be pickled, but a worker can make its own from a name."""
        return PyomoSolver, (self._given,)

    def proves_bounds(self, linear: bool) -> bool:
        known = _GLOBAL + _GLOBAL_IF_LINEAR if linear else _GLOBAL
        is_known = any(each.startswith(known) for each in self._classes)
        return vars(self._solver).get("proves_bounds", is_known) is True

    def solve(self, model: Any, linear: bool, gap: float, time_left: float) -> Report:
        limit = {"timelimit": max(math.ceil(time_left), 1)} if time_left < 1e9 else {}
        with self._configured(gap), scheduler_restored():
            results = self._solver.solve(model, load_solutions=False, **limit)
        ending = results.solver.termination_condition
        if ending == TerminationCondition.resourceInterrupt and self._catches_ctrl_c:
            raise KeyboardInterrupt
        loaded = ending not in _NO_SOLUTION and len(results.solution) > 0
        if loaded:
            results.solver.status = SolverStatus.ok  # The caller checks the point itself.
            model.solutions.load_from(results)
            model.solutions.clear()
        # An LP that was cut short may have its last iterate's value where the bound belongs.
        ended = ending in (TerminationCondition.optimal, TerminationCondition.infeasible)
        bound = _bound(results) if self.proves_bounds(linear and ended) else -math.inf
        return Report(str(ending), loaded, bound, ending == TerminationCondition.maxTimeLimit)

    @property
    def _catches_ctrl_c(self) -> bool:
        return "scipdirect" in self._classes or "scippersistent" in self._classes

    @contextmanager
    def _configured(self, gap: float) -> Iterator[None]:
        """Pyomo's newer interfaces keep a call's settings, but the solver may be the user's."""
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
    ending = results.solver.termination_condition
    if ending == TerminationCondition.infeasible:
        return math.inf
    try:
        bound = float(results.problem.lower_bound)
    except (TypeError, ValueError):
        return -math.inf
    return bound if ending in _BOUND_HOLDS and abs(bound) < 1e19 else -math.inf
