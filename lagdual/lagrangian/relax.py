"""`relax`: the Lagrangian relaxation of a Pyomo model, or of a model file."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from lagdual.core.errors import InputError
from lagdual.core.options import entry_point
from lagdual.core.run import Limits, Run
from lagdual.core.status import Terminated
from lagdual.files.decomposition import find_beside, read_blocks
from lagdual.files.model_file import refuse_sense
from lagdual.frontends.file_source import FileSource
from lagdual.frontends.name_vocabulary import NameVocabulary
from lagdual.frontends.source import ModelSource, Vocabulary
from lagdual.lagrangian.inspection import Inspection
from lagdual.lagrangian.solvable import Solvable
from lagdual.lagrangian.structure.choice import choose, chosen_problem, given_choice
from lagdual.lagrangian.structure.copies import decomposed
from lagdual.lagrangian.structure.ordering import Ordering, ordering_rows, without_rows
from lagdual.lagrangian.structure.resumed import is_of, resumed_split
from lagdual.lagrangian.task import RelaxedModel
from lagdual.model.linear import LinearModel

File = str | os.PathLike[str]


@entry_point()
def relax(
    model: Any,
    constraints: Any = None,
    *,
    dec: File | bool = True,
    oracles: Mapping[Any, Any] | None = None,
    solver: Any = None,
    sense: Literal["min", "max"] | None = None,
) -> Relaxation:
    """Relax some constraints of a model.

    Args:
        model: A concrete Pyomo model, which is read anew by each `solve` and never changed; or the
            path of an MPS or LP file.
        constraints: The constraints to relax: components, single members, slices, whole Pyomo
            blocks, or names, in which * and ? are wildcards. By default lagdual chooses.
        dec: The path of a decomposition, in place of `constraints`. By default one beside the
            model's file is used. False ignores that.
        oracles: Your own solvers, by the Pyomo block, constraint or variable whose part of the
            model each solves. One is called as `oracle(component, costs)`, where `costs` maps that
            part's variables to their costs, and returns the values that minimize the total cost.
        solver: A Pyomo solver, or its name, for the nonlinear blocks that HiGHS cannot solve.
        sense: For a file: "min" or "max", in place of what it says. GLPK's MPS files say nothing.
    """
    is_file = isinstance(model, str | os.PathLike)
    decomposition = Path(dec) if isinstance(dec, str | os.PathLike) else None
    if constraints is not None and decomposition is not None:
        raise InputError("give either the constraints to relax or a decomposition, not both")
    if constraints is None and oracles:
        raise InputError("with oracles of your own, name the constraints to relax")
    if is_file:
        if oracles or solver:
            raise InputError("oracles and a solver need a Pyomo model, not a file")
        if dec is True and constraints is None:
            decomposition = find_beside(Path(model))
        several = isinstance(constraints, Iterable) and not isinstance(constraints, str)
        names = None if constraints is None else list(constraints) if several else [constraints]
        return Relaxation(FileSource(Path(model), sense), names, decomposition)
    refuse_sense(sense)
    # A file is solved without loading Pyomo.
    from lagdual.frontends.pyomo.names import as_selection
    from lagdual.frontends.pyomo.source import PyomoSource

    selection = None if constraints is None else as_selection(constraints)
    return Relaxation(PyomoSource(model, oracles or {}, solver), selection, decomposition)


class Relaxation(Solvable):
    """A model with some constraints relaxed. `relax` makes one."""

    def __init__(self, source: ModelSource, selection: list[Any] | None, dec: Path | None) -> None:
        self._source, self._selection, self._dec = source, selection, dec
        if selection is not None:
            source.check(selection)

    @entry_point()
    def inspect(self) -> Inspection:
        """The relaxation that `solve` would use, and any other candidates, after a short trial."""
        run = Run(Limits())
        if self._selection is None and self._dec is None:
            model = self._source.full_model().model
            return Inspection.of(model, choose(model, run, tries_all=True))
        problem = self._read(run)[0]
        name = "the constraints named" if self._dec is None else f"the master of {self._dec.name}"
        blocks = (
            None if self._dec is None else read_blocks(self._dec, self._source.full_model().model)
        )
        return Inspection.of(problem.model, given_choice(problem, name, blocks, run))

    def _read(
        self, run: Run, checkpoint: Any = None, may_reorder: bool = False
    ) -> tuple[RelaxedModel, Vocabulary]:
        try:
            problem, vocabulary = self._relaxed(run, checkpoint, may_reorder)
        except Terminated:
            model = LinearModel.empty(self._source.sign)
            return RelaxedModel(model, model.integer, is_read=False), NameVocabulary([], [])
        return replace(problem, notes=(*self._source.notes, *problem.notes)), vocabulary

    def _relaxed(
        self, run: Run, checkpoint: Any, reorders: bool
    ) -> tuple[RelaxedModel, Vocabulary]:
        with run.set_up():
            if self._selection is not None:
                split, names = self._source.relaxed(self._selection)
                given = RelaxedModel(**vars(split))
                if reorders and not (given.functions or given.squares or is_of(checkpoint, given)):
                    given = _unordered(given.model, lambda m: replace(given, model=m)) or given
                return given, names
            model, vocabulary, squares = self._source.full_model()

        def chosen(model: LinearModel) -> RelaxedModel:
            if (relaxed := resumed_split(checkpoint, model)) is None:
                return replace(chosen_problem(model, squares, run), is_chosen=True)
            note = "The relaxed constraints are those of the checkpoint."
            return replace(RelaxedModel.of(model, relaxed, squares), notes=(note,), is_chosen=True)

        if self._dec is None:
            reorders &= squares is None and resumed_split(checkpoint, model) is None
            problem = (_unordered(model, chosen) if reorders else None) or chosen(model)
            return problem, vocabulary(problem.relaxed)
        if squares is not None:
            raise InputError("a decomposition needs a linear model: name the constraints to relax")
        blocks = read_blocks(self._dec, model)
        problem, origin = decomposed(model, blocks), f"The blocks are those of {self._dec}."
        if problem.copied is not None:
            origin += f" They share variables, of which {len(problem.copied):,} copies were made."
        return replace(problem, notes=(origin,)), vocabulary(blocks < 0)


def _unordered(
    model: LinearModel, relaxation: Callable[[LinearModel], RelaxedModel]
) -> RelaxedModel | None:
    """The relaxation without the rows that only put identical blocks in order, if there are any."""
    if not (rows := ordering_rows(model)).any():
        return None
    problem = relaxation(without_rows(model, rows))
    if (ordered := Ordering.of(model, problem.relaxed, rows)) is None:
        return None
    names = model.describe_rows(np.flatnonzero(rows))
    note = f"These rows only order identical blocks, so solutions are sorted instead: {names}."
    return replace(problem, ordered=ordered, notes=(*problem.notes, note))
