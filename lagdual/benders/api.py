"""`decompose`: Benders decomposition of a Pyomo model, or of a model file."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from lagdual.benders.base_result import base_result
from lagdual.benders.cost import Cost
from lagdual.benders.options import first_stage_values, groups_for
from lagdual.benders.result import BendersResult
from lagdual.benders.solution import complete_solution
from lagdual.benders.solve import Outcome, Plan, solve_two_stage
from lagdual.benders.split import Decomposition, split_linear
from lagdual.core.arrays import Flags
from lagdual.core.errors import InputError
from lagdual.core.options import entry_point
from lagdual.core.run import Limits, Observer, Run
from lagdual.core.status import OUT_OF_TIME_IN_SET_UP, Terminated
from lagdual.engine.methods.choice import choose_method
from lagdual.engine.protocol import AnyMethod
from lagdual.files.decomposition import find_beside, read_blocks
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
) -> Benders:
    """Split a model into a first stage and the subproblems that remain once that is fixed.

    Args:
        model: A concrete Pyomo model, which is read anew by each `solve` and never changed; or the
            path of an MPS or LP file.
        first_stage: Its variables: components, single members, slices, whole Pyomo blocks, or
            names, in which * and ? are wildcards. By default, those that link the blocks of the
            decomposition, or else the integer ones.
        dec: The path of a decomposition. By default one beside the model's file is used. False
            ignores that.
        oracles: Your own functions, by the Pyomo block, constraint or variable whose subproblem
            each solves. One is called as `oracle(component, values)`, where `values` maps the
            first-stage variables to numbers, and returns that part of the objective and its slopes.
        solver: A Pyomo solver, or its name, for the nonlinear subproblems that HiGHS cannot solve.
        convex: Whether to take your word that the model is convex, where that cannot be proven.
        sense: For a file: "min" or "max", in place of what it says. GLPK's MPS files say nothing.
    """
    decomposition = Path(dec) if isinstance(dec, str | os.PathLike) else None
    if first_stage is not None and decomposition is not None:
        raise InputError("give either the first-stage variables or a decomposition, not both")
    if not isinstance(model, str | os.PathLike):
        refuse_sense(sense)
        source = _PyomoSource(model, first_stage, decomposition, oracles or {}, solver, convex)
        return Benders(source)
    if oracles or solver:
        raise InputError("oracles and a solver need a Pyomo model, not a file")
    named = read_model_file(Path(model), sense)
    if first_stage is None:
        beside = find_beside(Path(model)) if dec is True else decomposition
        is_first, origin = _usual_first_stage(named.model, beside)
        return Benders(_FileSource(named.model, is_first, (*named.notes, origin)))
    several = isinstance(first_stage, Iterable) and not isinstance(first_stage, str)
    names = list(first_stage) if several else [first_stage]
    is_first = select_names(named.columns, names, "variable", lambda: stems(named.columns))
    return Benders(_FileSource(named.model, is_first, named.notes))


class _Reading(NamedTuple):
    """A model as it has been read, and its decomposition."""

    model: LinearModel
    is_first: Flags
    notes: tuple[str, ...]
    """How the model was read, and why these variables come first if the user has not named them."""
    variables: list[Any] | None
    decomposition: Decomposition


class _FileSource(NamedTuple):
    model: LinearModel
    is_first: Flags
    notes: tuple[str, ...]

    @property
    def sign(self) -> float:
        return self.model.sign

    def read(self) -> _Reading:
        return _Reading(*self, None, split_linear(self.model, self.is_first))


class _PyomoSource:
    """A Pyomo model to be read. Pyomo is imported late, so that a file is solved without it."""

    def __init__(
        self, model: Any, names: Any, dec: Path | None, oracles: Any, solver: Any, convex: bool
    ) -> None:
        from lagdual.frontends.pyomo.named_solver import PyomoSolver
        from lagdual.frontends.pyomo.names import as_selection, oracle_keys, select_variables
        from lagdual.frontends.pyomo.reading import check_model

        check_model(model)
        self.model, self.dec, self.convex = model, dec, bool(convex)
        self.selection = None if names is None else as_selection(names)
        select_variables(model, self.selection or [])
        self.solver, self.oracles = None if solver is None else PyomoSolver(solver), []
        for key, function in oracles.items():
            if not callable(function):
                raise InputError(f"the oracle for {key} is not a function")
            self.oracles += [(member, function) for member in oracle_keys(model, key)]

    @property
    def sign(self) -> float:
        from lagdual.frontends.pyomo.reading import sign_of_model

        return sign_of_model(self.model)

    def read(self) -> _Reading:
        from lagdual.frontends.pyomo.names import select_variables
        from lagdual.frontends.pyomo.reading import read_model

        arrays = read_model(self.model)
        if self.selection is None:
            is_first, *notes = _usual_first_stage(arrays.model, self.dec)
        else:
            is_first, notes = np.zeros(len(arrays.variables), bool), []
            chosen = select_variables(self.model, self.selection)
            is_first[[arrays.column_of[id(variable)] for variable in chosen]] = True
        if not (arrays.terms or self.oracles):
            decomposition = split_linear(arrays.model, is_first)
        else:
            from lagdual.benders.pyomo_split import split_pyomo

            oracles = [each for each in self.oracles if getattr(each[0], "active", True)]
            decomposition = split_pyomo(arrays, is_first, oracles, self.solver, self.convex)
        return _Reading(arrays.model, is_first, tuple(notes), arrays.variables, decomposition)


def _usual_first_stage(model: LinearModel, dec: Path | None) -> tuple[Flags, str]:
    """The default first stage, and a note that says how it was chosen."""
    if dec is not None:
        block = read_blocks(dec, model)[model.entry_row]
        column, inside = model.matrix.indices, block >= 0
        pairs = np.unique([column[inside], block[inside]], axis=1)
        is_first = np.bincount(pairs[0], minlength=len(model.cost)) > 1
        if is_first.any():
            is_first[column[~inside]] = True
            return is_first, f"The first stage has the variables that link the blocks of {dec}."
    if not model.integer.any() or model.integer[model.lower < model.upper].all():
        which = "every" if model.integer.any() else "no"
        raise InputError(
            f"{which} variable is an integer, so name those of the first stage "
            "(first_stage=[...], or --first-stage NAME)"
        )
    return model.integer, "The first stage has the integer variables."


class Benders:
    """A model with its first stage. `decompose` makes one."""

    def __init__(self, source: _FileSource | _PyomoSource) -> None:
        self._source = source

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
            reading = _FileSource(empty, np.ones(1, bool), ()).read()
            cost = Cost(reading.decomposition.problem, 1, run, filtered=False)
            return _result(reading, Outcome(OUT_OF_TIME_IN_SET_UP, cost), run)
        model, is_first, _, _, decomposition = reading
        problem, start = decomposition.problem, None
        if not is_first.any():
            raise InputError("the first stage has no variables")
        if warm_start is not None:
            names = list(map(model.column_name, np.flatnonzero(is_first).tolist()))
            start = problem.first.lower.copy()
            given = first_stage_values(warm_start, names, "the warm start", 0.0)
            start[is_first[decomposition.first_columns]] = given
        groups = groups_for(cuts, problem.count)
        pool = workers, executor, asynchronous
        with solving(
            run, model.sense, callback, progress, checkpoint, lambda: (model, is_first), pool
        ):
            plan = Plan(chosen, groups, start, keeps_solutions=True)
            outcome = solve_two_stage(problem, run, plan)
        return finished(_result(reading, outcome, run), outcome.error)


def _result(reading: _Reading, outcome: Outcome, run: Run) -> BendersResult:
    values = complete_solution(reading.model, reading.decomposition, outcome)
    outcome.notes += reading.notes
    return BendersResult(
        **vars(base_result(outcome, run)),
        subproblems=reading.decomposition.problem.count,
        _model=reading.model,
        _is_first=reading.is_first,
        _variables=reading.variables,
        _decomposition=reading.decomposition,
        _outcome=outcome,
        _values=values,
    )
