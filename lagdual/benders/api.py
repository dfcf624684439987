"""`decompose`: Benders decomposition of a Pyomo model, or of a model file."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from lagdual.benders.base_result import base_result
from lagdual.benders.cost import Cost
from lagdual.benders.first_stage import usual_first_stage
from lagdual.benders.inspection import BendersInspection, periods_note
from lagdual.benders.options import first_stage_values, groups_for
from lagdual.benders.result import BendersResult
from lagdual.benders.resuming import saved_layout
from lagdual.benders.solution import complete_solution
from lagdual.benders.solve import Outcome, Plan, solve_two_stage
from lagdual.benders.sources import FileSource, PyomoSource, Reading, Timing
from lagdual.benders.time_index import check_time
from lagdual.core.errors import InputError
from lagdual.core.options import entry_point
from lagdual.core.run import Limits, Observer, Run
from lagdual.core.status import OUT_OF_TIME_IN_SET_UP, Terminated
from lagdual.engine.methods.choice import choose_method
from lagdual.engine.protocol import AnyMethod
from lagdual.files.decomposition import find_beside
from lagdual.files.model_file import read_model_file, refuse_sense
from lagdual.files.names import select_names, stems
from lagdual.model.linear import LinearModel
from lagdual.solving import finished, solving

File = str | os.PathLike[str]


@entry_point()
def decompose(
    model: Any,
    first_stage: Any = None,
    *,
    dec: File | bool = True,
    oracles: Mapping[Any, Any] | None = None,
    solver: Any = None,
    convex: bool = False,
    sense: Literal["min", "max"] | None = None,
    time: Any = None,
    period: int | None = None,
) -> Benders:
    """Split a model into a first stage and the subproblems that remain once that is fixed.

    Args:
        model: A concrete Pyomo model, which is read anew by each `solve` and never changed; or the
            path of an MPS or LP file.
        first_stage: Its variables: components, single members, slices, whole Pyomo blocks, or
            names, in which * and ? are wildcards. By default, those that link the blocks of the
            decomposition, or else the integer ones. With no integers, those in the most rows.
        dec: The path of a decomposition. By default one beside the model's file is used. False
            ignores that.
        oracles: Your own functions, by the Pyomo block, constraint or variable whose subproblem
            each solves. One is called as `oracle(component, values)`, where `values` maps the
            first-stage variables to numbers, and returns that part of the objective and its slopes.
        solver: A Pyomo solver, or its name, for the nonlinear subproblems that HiGHS cannot solve.
        convex: Whether to take your word that the model is convex, where that cannot be proven.
        sense: For a file: "min" or "max", in place of what it says. GLPK's MPS files say nothing.
        time: The time index, by which to split the subproblems: a Pyomo set, its name or its
            members; or its place in the variables' names, such as -1 for the last. By default a
            long subproblem is split wherever few variables tie it together.
        period: How many time steps each subproblem has. By default, as many as suit the model.
    """
    decomposition = Path(dec) if isinstance(dec, str | os.PathLike) else None
    if first_stage is not None and decomposition is not None:
        raise InputError("give either the first-stage variables or a decomposition, not both")
    check_time(time, period, isinstance(model, str | os.PathLike))
    timing = Timing(time, period)
    if not isinstance(model, str | os.PathLike):
        refuse_sense(sense)
        how = decomposition, oracles or {}, solver, convex, timing
        return Benders(PyomoSource(model, first_stage, *how))
    if oracles or solver:
        raise InputError("oracles and a solver need a Pyomo model, not a file")
    named = read_model_file(Path(model), sense)
    if first_stage is None:
        beside = find_beside(Path(model)) if dec is True else decomposition
        is_first, origin = usual_first_stage(named.model, beside, time is not None)
        return Benders(FileSource(named.model, is_first, (*named.notes, origin), timing))
    several = isinstance(first_stage, Iterable) and not isinstance(first_stage, str)
    names = list(first_stage) if several else [first_stage]
    is_first = select_names(named.columns, names, "variable", lambda: stems(named.columns))
    return Benders(FileSource(named.model, is_first, named.notes, timing))


class Benders:
    """A model with its first stage. `decompose` makes one."""

    def __init__(self, source: FileSource | PyomoSource) -> None:
        self._source = source

    @entry_point()
    def inspect(self) -> BendersInspection:
        """Show the first stage, the subproblems and any split by time, without solving."""
        model, is_first, notes, _, decomposition = self._source.read()
        return BendersInspection.of(model, is_first, decomposition, notes)

    @entry_point()
    def solve(
        self,
        method: AnyMethod | None = None,
        *,
        cuts: str | int = "grouped",
        tol: float = 1e-6,
        atol: float | None = None,
        time_limit: float | None = None,
        max_calls: int | None = None,
        warm_start: Any = None,
        workers: int | None = None,
        executor: Any = None,
        asynchronous: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
        callback: Observer | None = None,
        progress: bool = False,
    ) -> BendersResult:
        """Find a solution, and prove it optimal.

        Args:
            method: The master: "proximal", "bt", "level", "filter", or a configured method. By
                default "proximal", or "filter" if the first stage has nonlinear constraints.
            cuts: How many each call gives: "single", "each" for one a subproblem, a number of
                groups, or "grouped" for a number that suits the problem.
            tol: The relative gap at which a solution is optimal.
            atol: An absolute gap that is good enough, for values near zero.
            time_limit: Seconds. The result then holds the best solution and bound so far.
            max_calls: The most first-stage points at which the subproblems are solved.
            warm_start: An earlier result, the path of a saved one, or first-stage values.
            workers, executor, asynchronous, checkpoint: For long runs; see docs/long-runs.md.
            callback: Called with a `Progress` after each oracle call. Returning True stops the run.
            progress: Whether to show progress on standard error.

        Raises:
            InputError: The model or an option cannot be used.
            OracleError: A subproblem's solver failed. Its `result` is the best result so far.
        """
        run = Run(Limits(tol, atol, time_limit, max_calls))
        chosen = None if method is None else choose_method(method)
        try:
            with run.set_up():
                reading = self._source.read()
        except Terminated:
            empty = LinearModel.empty(self._source.sign).padded(0, 1)
            reading = FileSource(empty, np.ones(1, bool), ()).read()
            cost = Cost(reading.decomposition.problem, 1, run, filtered=False)
            return _result(reading, Outcome(OUT_OF_TIME_IN_SET_UP, cost), run)
        model, is_first, _, _, decomposition = reading
        if not (is_first.any() or len(decomposition.periods.moved) or decomposition.spanning):
            raise InputError("the first stage has no variables")
        given = None
        if warm_start is not None:
            names = list(map(model.column_name, np.flatnonzero(is_first).tolist()))
            given = first_stage_values(warm_start, names, "the warm start", 0.0)
        groups_for(cuts, 1)
        identity = (model, is_first) + (decomposition.periods,) * (
            self._source.timing.time is not None
        )
        pool = workers, executor, asynchronous
        with solving(run, model.sense, callback, progress, checkpoint, lambda: identity, pool):
            if (layout := saved_layout(run)) != decomposition.problem.layout:
                reading = self._source.read(layout)
            problem, start = reading.decomposition.problem, None
            if given is not None:
                start = np.zeros(len(problem.first.cost))
                start[reading.decomposition.places_of(is_first)] = given
            groups = groups_for(cuts, problem.count)
            plan = Plan(chosen, groups, start, is_given=start is not None, is_complete=True)
            outcome = solve_two_stage(problem, run, plan)
        return finished(_result(reading, outcome, run), outcome.error)


def _result(reading: Reading, outcome: Outcome, run: Run) -> BendersResult:
    values = complete_solution(reading.model, reading.decomposition, outcome)
    outcome.notes += [*reading.notes, *periods_note(reading.model, reading.decomposition)]
    return BendersResult(
        **vars(base_result(outcome, run)),
        subproblems=reading.decomposition.problem.count,
        _model=reading.model,
        _is_first=reading.is_first,
        _components=reading.components,
        _decomposition=reading.decomposition,
        _outcome=outcome,
        _values=values,
    )
