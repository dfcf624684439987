"""What `Relaxation` and `Problem` share: the `solve` method."""

import math
import numbers
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user, checked_node_limit, checked_vector
from lagdual.core.errors import InputError, OracleError
from lagdual.core.options import entry_point
from lagdual.core.run import Limits, Observer, Run, says_stop
from lagdual.core.status import OUT_OF_TIME_IN_SET_UP
from lagdual.engine.methods.choice import choose_method
from lagdual.engine.protocol import AnyMethod
from lagdual.files.saved_result import saved_content
from lagdual.frontends.source import Rows, Vocabulary
from lagdual.lagrangian.base_result import base_result
from lagdual.lagrangian.columns.own_rule import OwnRule, TreeNode
from lagdual.lagrangian.given_solution import starting_solution
from lagdual.lagrangian.plain_dual import Dual
from lagdual.lagrangian.result import Result, block_solutions
from lagdual.lagrangian.search.options import Search
from lagdual.lagrangian.search.outer_approximation import OuterApproximation
from lagdual.lagrangian.search.stages import solve_model
from lagdual.lagrangian.structure.resumed import identity_of
from lagdual.lagrangian.task import Outcome, RelaxedModel, Separator, WarmStart
from lagdual.solving import finished, solving


class Solvable(ABC):
    """A linear model with some rows relaxed."""

    @abstractmethod
    def _read(
        self, run: Run, checkpoint: Any = None, may_reorder: bool = False
    ) -> tuple[RelaxedModel, Vocabulary]:
        """`may_reorder` allows it to drop rows that only put identical blocks in order."""

    def dual(self) -> Dual:
        """The Lagrangian dual as a plain function of the multipliers, with their bounds."""
        if (problem := self._read(Run(Limits()))[0]).squares is not None:
            raise InputError(
                "the plain dual of these quadratic costs needs the constraints named, and a Pyomo "
                "solver for blocks with integers, such as solver='scip_direct'"
            )
        return Dual(problem)

    @entry_point()
    def solve(
        self,
        method: AnyMethod = "proximal",
        *,
        tol: float = 1e-6,
        atol: float | None = None,
        time_limit: float | None = None,
        max_calls: int | None = None,
        warm_start: Any = None,
        keep_bundle: bool = False,
        separate: Callable[[Any], Any] | None = None,
        lp_start: bool = True,
        heuristics: bool = True,
        repair: Callable[[Any], Any] | None = None,
        branch: bool = False,
        branching_rule: Callable[[TreeNode], Any] | None = None,
        solution: Any = None,
        cutoff: float | None = None,
        node_limit: int | None = None,
        on_solution: Callable[[Any, float], object] | None = None,
        workers: int | None = None,
        executor: Any = None,
        asynchronous: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
        callback: Observer | None = None,
        progress: bool = False,
    ) -> Result:
        """Maximize the Lagrangian dual, and recover a primal solution.

        Args:
            method: A method's name, or a configured one such as `ProximalBundle(max_cuts=50)`.
            tol: The relative gap to stop at, and the error allowed in the relaxed constraints.
            atol: An absolute error in the bound that is good enough, for values near zero.
            time_limit: Seconds. The result then holds the best bound so far.
            max_calls: The most oracle calls, each of which solves every block.
            warm_start: An earlier result, the path of a saved one, or multipliers.
            keep_bundle: Whether to rebuild all of that result's cuts from their solutions. Those of
                your own functions are then trusted to be feasible still.
            separate: Gets a solution, and returns constraints that it violates, to be relaxed too.
            lp_start: Whether to start from the LP relaxation's duals, if there is no warm start.
            heuristics: Whether to look for feasible solutions once the dual has ended.
            repair: Your own heuristic. It gets the aggregate solution, and returns a feasible one.
            branch: Whether to go on by branch-and-bound until the gap is closed.
            branching_rule: Gets a `TreeNode`. Returns a variable, a pair, a sum or None.
            solution: One to start from, whole or partial: a mapping, an array, a result or a file.
            cutoff: Only solutions with a better objective value are sought.
            node_limit: The most nodes of the branch-and-bound.
            on_solution: Called with each better solution and its value. Returning True stops.
            workers, executor, asynchronous, checkpoint: For long runs; see docs/long-runs.md.
            callback: Called with a `Progress` after each oracle call. Returning True stops the run.
            progress: Whether to show progress on standard error.

        Raises:
            InputError: The model or an option cannot be used.
            OracleError: A block's solver failed. Its `result` is the best result so far.
        """
        run = Run(Limits(tol, atol, time_limit, max_calls))
        chosen = choose_method(method)
        _check_cutoff(cutoff)
        most_nodes = checked_node_limit(node_limit, bool(branch))
        if branching_rule is not None and not (branch and callable(branching_rule)):
            raise InputError("branching_rule must be a function, and needs branch=True")
        problem, vocabulary = self._read(run, checkpoint, may_reorder=separate is None)
        if not problem.is_read:
            outcome = Outcome.before_start(OUT_OF_TIME_IN_SET_UP, problem, run.limits)
            return _result(problem, outcome, run, vocabulary, None)
        warm = _warm_start(warm_start, keep_bundle, problem, vocabulary)
        if separate is not None:
            problem = replace(problem, separator=_separator(separate, problem, vocabulary))
        problem = replace(problem, named=partial(_named, vocabulary, problem))
        search = Search(
            bool(heuristics),
            bool(branch),
            _repair(repair, problem, vocabulary),
            start=None if solution is None else starting_solution(solution, problem),
            cutoff=math.inf if cutoff is None else problem.model.sign * cutoff,
            node_limit=most_nodes,
            rule=_rule(branching_rule, problem, vocabulary),
            on_solution=_on_solution(on_solution, problem, vocabulary),
        )
        identity, pool = partial(identity_of, problem), (workers, executor, asynchronous)
        with solving(run, problem.model.sense, callback, progress, checkpoint, identity, pool):
            if problem.squares is None:
                outcome = solve_model(problem, chosen, run, search, warm, lp_start)
            else:
                outcome = OuterApproximation(problem, chosen, run, search).solve(warm, lp_start)
        if outcome.incumbent.x is not None:
            outcome.incumbent.x = problem.ordered(outcome.incumbent.x)
        added, problem = None, outcome.extended or problem
        if separate is not None:
            vocabulary, added = vocabulary.with_rows(outcome.added)
        return finished(_result(problem, outcome, run, vocabulary, added), outcome.error)


def _result(
    problem: RelaxedModel, outcome: Outcome, run: Run, vocabulary: Vocabulary, added: Any
) -> Result:
    shared = vars(base_result(problem, outcome, run))
    shared |= {"added": added, "block_solutions": block_solutions(problem, outcome)}
    return Result(**shared, _problem=problem, _outcome=outcome, _vocabulary=vocabulary)


def _named(vocabulary: Vocabulary, problem: RelaxedModel, multipliers: Floats) -> Any:
    """The multipliers in the user's terms, without those of copies and of separated rows."""
    copies = 0 if problem.copied is None else len(problem.copied)
    return vocabulary.by_row(multipliers[: np.count_nonzero(problem.relaxed) - copies])


def _check_cutoff(cutoff: Any) -> None:
    if cutoff is not None and not (isinstance(cutoff, numbers.Real) and math.isfinite(cutoff)):
        raise InputError(f"cutoff must be a finite number, not {cutoff!r}")


def _rule(
    function: Callable[[TreeNode], Any] | None, problem: RelaxedModel, vocabulary: Vocabulary
) -> OwnRule | None:
    if function is None:
        return None
    return OwnRule(function, lambda x: vocabulary.by_column(x[: problem.width]), problem.model)


def _on_solution(
    function: Callable[[Any, float], object] | None, problem: RelaxedModel, vocabulary: Vocabulary
) -> Callable[[Floats, float], bool] | None:
    """Wrap the user's `on_solution`, so that it takes the minimized model's array and value."""
    if function is None:
        return None
    if not callable(function):
        raise InputError(f"on_solution must be a function, not {function!r:.60}")

    def on_arrays(x: Floats, objective: float) -> bool:
        solution = vocabulary.by_column(problem.ordered(x)[: problem.width] + 0.0)
        answer = call_user("on_solution", function, solution, problem.model.sign * objective + 0.0)
        return says_stop(answer)

    return on_arrays


def _repair(
    repair: Callable[[Any], Any] | None, problem: RelaxedModel, vocabulary: Vocabulary
) -> Callable[[Floats], Floats | None] | None:
    """Wrap the user's `repair`, so that it takes and returns arrays."""
    if repair is None:
        return None
    if not callable(repair):
        raise InputError(f"repair must be a function, not {repair!r:.60}")
    model, width = problem.model, len(problem.model.cost[: problem.width])

    def on_arrays(x: Floats) -> Floats | None:
        answer = call_user("repair", repair, vocabulary.by_column(x[:width] + 0.0))
        if answer is None:
            return None
        if isinstance(answer, Mapping):
            named = {getattr(key, "name", key): value for key, value in answer.items()}
            default = np.where(model.lower == model.upper, model.lower, 0.0)
            answer = [named.pop(model.column_name(j), default[j]) for j in range(width)]
            if named:
                raise OracleError(
                    f"repair gave a value to {next(iter(named))}, which is no variable"
                )
        point = np.r_[checked_vector("the answer of repair", answer, width), x[width:]]
        if problem.copied is not None:
            point[width:] = point[problem.copied]
        return point if problem.completed is None else problem.completed(point)

    return on_arrays


def _separator(
    separate: Callable[[Any], Any], problem: RelaxedModel, vocabulary: Vocabulary
) -> Separator:
    """Wrap the user's `separate`, so that it takes an array and returns rows."""
    if problem.width is not None:
        raise InputError("separate needs a linear model whose blocks share no variables")
    if not callable(separate):
        raise InputError(f"separate must be a function, not {separate!r:.60}")

    def ask(x: Floats) -> Any:
        found = separate(vocabulary.by_column(x + 0.0))
        # A generator runs the user's code only as it is read.
        return [] if found is None else list(found) if isinstance(found, Iterator) else found

    def find(x: Floats) -> Rows:
        try:
            return vocabulary.read_rows(call_user("separate", ask, x))
        except InputError as error:
            raise OracleError(f"what separate returned cannot be used: {error}") from error

    return Separator(find, vocabulary.added_name)


def _warm_start(
    source: Any, keep_bundle: bool, problem: RelaxedModel, vocabulary: Vocabulary
) -> WarmStart | None:
    if keep_bundle and not isinstance(source, Result):
        raise InputError("keep_bundle needs an earlier result as warm_start")
    if saved := saved_content(source, "multipliers"):
        source = saved["multipliers"]
    if not isinstance(source, Result):
        return None if source is None else WarmStart(_multipliers(source, problem))
    earlier, outcome = source.multipliers, source._outcome
    if source._problem.copied is not None:
        earlier = source._multipliers_by_name()
    if isinstance(earlier, np.ndarray) and len(earlier) != np.count_nonzero(problem.relaxed):
        earlier = earlier[: len(earlier) - len(outcome.added)]
    multipliers = _multipliers(earlier, problem)
    same_columns = vocabulary.same_columns(source._vocabulary)
    same_columns &= len(problem.model.cost) == len(source._problem.model.cost)
    if keep_bundle:
        if not (same_columns and _own_blocks(problem) == _own_blocks(source._problem)):
            raise InputError("keep_bundle needs the same variables, in the same blocks of your own")
        return WarmStart(multipliers, outcome.bundle, trusted=True)
    if outcome.recovery is None or not same_columns:
        return WarmStart(multipliers)
    return WarmStart(multipliers, outcome.recovery.layers)


def _own_blocks(problem: RelaxedModel) -> set[bytes]:
    return {function.columns.astype(np.int64).tobytes() for function in problem.functions}


def _multipliers(source: Any, problem: RelaxedModel) -> Floats:
    """One multiplier for each relaxed row. A mapping may leave rows out, or name others too."""
    rows = np.flatnonzero(problem.relaxed).tolist()
    if isinstance(source, Mapping):
        named: dict[Any, Any] = {}
        for key, value in source.items():
            by_index = isinstance(value, Mapping) and hasattr(key, "is_indexed")
            pairs = [(key[i], each) for i, each in value.items()] if by_index else [(key, value)]
            named.update((getattr(row, "name", row), each) for row, each in pairs)
        names = [problem.model.row_name(row) for row in rows]
        if named and names and named.keys().isdisjoint(names):
            raise InputError(
                f"the warm start has multipliers for {next(iter(named))} and the like, "
                f"but none for a relaxed constraint, such as {names[0]}"
            )
        source = [named.get(name, 0.0) for name in names]
    return checked_vector("the warm start's multipliers", source, len(rows), InputError)
