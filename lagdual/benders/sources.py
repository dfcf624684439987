"""Reading a model file or a Pyomo model, and splitting it."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lagdual.benders.first_stage import usual_first_stage
from lagdual.benders.problem import LAYOUT
from lagdual.benders.split import Decomposition, split_linear
from lagdual.benders.time_index import is_position, steps_from_names
from lagdual.core.arrays import Flags
from lagdual.core.errors import InputError
from lagdual.model.linear import LinearModel


class Components(NamedTuple):
    """A Pyomo model, and its components by column and by row."""

    model: Any
    variables: list[Any]
    constraints: list[Any]


class Timing(NamedTuple):
    """The options `time` and `period`."""

    time: Any = None
    period: int | None = None

    def split(
        self, model: LinearModel, is_first: Flags, layout: int, variables: Any = ()
    ) -> Decomposition:
        if self.time is None:
            return split_linear(model, is_first, layout)
        if is_position(self.time):
            steps = steps_from_names(model, int(self.time), np.flatnonzero(~is_first))
        else:
            from lagdual.frontends.pyomo.time_steps import time_steps

            steps = time_steps(variables, self.time)
        return split_linear(model, is_first, layout, steps, self.period)


class Reading(NamedTuple):
    """A model as it has been read, and its decomposition."""

    model: LinearModel
    is_first: Flags
    notes: tuple[str, ...]
    """How the model was read, and why these variables come first if the user has not named them."""
    components: Components | None
    decomposition: Decomposition


class FileSource(NamedTuple):
    model: LinearModel
    is_first: Flags
    notes: tuple[str, ...]
    timing: Timing = Timing()

    @property
    def sign(self) -> float:
        return self.model.sign

    def read(self, layout: int = LAYOUT) -> Reading:
        model, is_first, notes, timing = self
        return Reading(model, is_first, notes, None, timing.split(model, is_first, layout))


class PyomoSource:
    """A Pyomo model to be read. Pyomo is imported late, so that a file is solved without it."""

    def __init__(
        self,
        model: Any,
        names: Any,
        dec: Path | None,
        oracles: Any,
        solver: Any,
        convex: bool,
        timing: Timing,
    ) -> None:
        from lagdual.frontends.pyomo.named_solver import PyomoSolver
        from lagdual.frontends.pyomo.names import as_selection, oracle_keys, select_variables
        from lagdual.frontends.pyomo.reading import check_model
        from lagdual.frontends.pyomo.time_steps import time_set

        check_model(model)
        self.model, self.dec, self.convex = model, dec, bool(convex)
        self.selection = None if names is None else as_selection(names)
        select_variables(model, self.selection or [])
        is_set = timing.time is not None and not is_position(timing.time)
        self.timing = timing._replace(time=time_set(model, timing.time)) if is_set else timing
        self.solver, self.oracles = None if solver is None else PyomoSolver(solver), []
        for key, function in oracles.items():
            if not callable(function):
                raise InputError(f"the oracle for {key} is not a function")
            self.oracles += [(member, function) for member in oracle_keys(model, key)]

    @property
    def sign(self) -> float:
        from lagdual.frontends.pyomo.reading import sign_of_model

        return sign_of_model(self.model)

    def read(self, layout: int = LAYOUT) -> Reading:
        from lagdual.frontends.pyomo.names import select_variables
        from lagdual.frontends.pyomo.reading import read_model

        arrays = read_model(self.model)
        if self.selection is None:
            is_first, *notes = usual_first_stage(
                arrays.model, self.dec, self.timing.time is not None
            )
        else:
            is_first, notes = np.zeros(len(arrays.variables), bool), []
            chosen = select_variables(self.model, self.selection)
            is_first[[arrays.column_of[id(variable)] for variable in chosen]] = True
        if not (arrays.terms or self.oracles):
            decomposition = self.timing.split(arrays.model, is_first, layout, arrays.variables)
        elif self.timing.time is not None:
            raise InputError("only a linear model with no oracles can be split by time")
        else:
            from lagdual.benders.pyomo_split import split_pyomo

            oracles = [each for each in self.oracles if getattr(each[0], "active", True)]
            decomposition = split_pyomo(arrays, is_first, oracles, self.solver, self.convex)
        components = Components(self.model, arrays.variables, arrays.constraints)
        return Reading(arrays.model, is_first, tuple(notes), components, decomposition)
