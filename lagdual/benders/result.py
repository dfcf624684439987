"""The result of Benders decomposition, in the user's own terms."""

import os
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.benders.base_result import first_stage_rows, first_stage_section, work_rows
from lagdual.benders.solve import Outcome
from lagdual.benders.split import Decomposition
from lagdual.core.arrays import Flags, Floats
from lagdual.core.errors import LagdualError
from lagdual.core.named_values import NamedValues
from lagdual.core.result import ResultBase
from lagdual.files.saved_result import write_result
from lagdual.files.value_table import Values
from lagdual.model.linear import LinearModel
from lagdual.report.matrix import draw_stages
from lagdual.report.page import Section, picture
from lagdual.report.presentable import Presentable
from lagdual.report.summary import Summary


@dataclass(frozen=True, repr=False, eq=False)
class BendersResult(ResultBase, Presentable):
    """A solution and a proven bound. docs/benders.md defines each field."""

    subproblems: int
    _model: LinearModel
    _is_first: Flags
    _variables: list[Any] | None
    _decomposition: Decomposition
    _outcome: Outcome
    _values: Floats | None

    @cached_property
    def first_stage(self) -> NamedValues | None:
        """The best solution's first-stage variables, or None."""
        if (x := self._outcome.cost.incumbent.x) is None:
            return None
        columns = self._decomposition.first_columns
        shown = self._is_first[columns]
        return NamedValues.of(map(self._model.column_name, columns[shown].tolist()), x[shown])

    @cached_property
    def solution(self) -> NamedValues | None:
        """All its variables, apart from those that your own functions have not given."""
        if (x := self._values) is None:
            return None
        known = np.flatnonzero(~np.isnan(x))
        return NamedValues.of(map(self._model.column_name, known.tolist()), x[known])

    def load(self) -> None:
        """Put the solution into the Pyomo model."""
        if self._variables is None:
            raise LagdualError(
                "a file or a pickle has no model to load into: read `result.solution`"
            )
        if self._values is None:
            raise LagdualError(f"the run ended {self.status} with no solution to load")
        for variable, value in zip(self._variables, self._values.tolist(), strict=True):
            if not (variable.fixed or np.isnan(value)):
                variable.set_value(value, skip_validation=True)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "subproblems": self.subproblems,
            "first_stage": self.first_stage,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as JSON. `warm_start` accepts the file."""
        solution = self.solution
        nonzero = solution and {name: value for name, value in solution.items() if value}
        write_result(
            Path(path), self.to_dict() | {"solution": nonzero, "duals": self._outcome.saved_duals()}
        )

    def _pickled_state(self) -> dict[str, Any]:
        return vars(self) | {"_variables": None}

    def _summary(self) -> Summary:
        return Summary(self, first_stage_rows(self.first_stage) + work_rows(self._outcome))

    def _sections(self) -> list[Section]:
        subproblem = np.full(len(self._model.cost), -1)
        for number, columns in enumerate(chain(*self._decomposition.own_columns)):
            subproblem[columns] = number
        caption = "The model's nonzeros. Once the first stage is fixed, it falls into subproblems."
        structure = picture("Block structure", caption, draw_stages(self._model, subproblem))
        return [*first_stage_section(self.first_stage), structure]

    def _values_by_field(self) -> dict[str, Values]:
        fields = {"first_stage": self.first_stage, "solution": self.solution}
        return {name: values.items() for name, values in fields.items() if values}
