"""The result of Benders decomposition, in the user's own terms."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.benders.base_result import first_stage_rows, first_stage_section, work_rows
from lagdual.benders.inspection import subproblem_labels
from lagdual.benders.prices import duals_at, kept_duals
from lagdual.benders.solve import Outcome
from lagdual.benders.sources import Components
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
    _components: Components | None
    _decomposition: Decomposition
    _outcome: Outcome
    _values: Floats | None

    @cached_property
    def first_stage(self) -> NamedValues | None:
        """The best solution's first-stage variables, or None."""
        if (x := self._outcome.cost.incumbent.x) is None:
            return None
        names = map(self._model.column_name, np.flatnonzero(self._is_first).tolist())
        return NamedValues.of(names, x[self._decomposition.places_of(self._is_first)])

    @cached_property
    def solution(self) -> NamedValues | None:
        """All its variables, apart from those that your own functions have not given."""
        if (x := self._values) is None:
            return None
        known = np.flatnonzero(~np.isnan(x))
        return NamedValues.of(map(self._model.column_name, known.tolist()), x[known])

    @cached_property
    def multipliers(self) -> NamedValues | None:
        """The duals of a linear model's constraints, with any integers fixed at the solution."""
        if (duals := self._duals) is None:
            return None
        return NamedValues.of(map(self._model.row_name, range(len(duals))), duals)

    @cached_property
    def _duals(self) -> Floats | None:
        model, cost = self._model, self._outcome.cost
        duals = kept_duals(model, self._decomposition, self._outcome)
        if duals is None and self._values is not None and cost.problem.is_linear:
            duals = duals_at(model, self._is_first, self._values, cost.limits)
        return None if duals is None else model.sign * duals + 0.0

    def load(self) -> None:
        """Put the solution into the Pyomo model, and the multipliers into its `dual` suffix."""
        if self._components is None:
            raise LagdualError(
                "a file or a pickle has no model to load into: read `result.solution`"
            )
        if self._values is None:
            raise LagdualError(f"the run ended {self.status} with no solution to load")
        model, variables, constraints = self._components
        for variable, value in zip(variables, self._values.tolist(), strict=True):
            if not (variable.fixed or np.isnan(value)):
                variable.set_value(value, skip_validation=True)
        suffix = model.component("dual")
        if hasattr(suffix, "import_enabled") and suffix.import_enabled():
            suffix.clear()
            if self._duals is not None:
                suffix.update(zip(constraints, self._duals.tolist(), strict=True))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "subproblems": self.subproblems,
            "first_stage": self.first_stage,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as JSON. `warm_start` accepts the file."""
        nonzero = {
            field: values and {name: value for name, value in values.items() if value}
            for field, values in ({"solution": self.solution} | self._prices()).items()
        }
        write_result(Path(path), self.to_dict() | nonzero | self._outcome.saved_proof())

    def _pickled_state(self) -> dict[str, Any]:
        return vars(self) | {"_components": None}

    def _summary(self) -> Summary:
        return Summary(self, first_stage_rows(self.first_stage) + work_rows(self._outcome))

    def _sections(self) -> list[Section]:
        subproblem = subproblem_labels(self._model, self._decomposition)
        caption = "The model's nonzeros. Once the first stage is fixed, it falls into subproblems."
        structure = picture("Block structure", caption, draw_stages(self._model, subproblem))
        return [*first_stage_section(self.first_stage), structure]

    def _values_by_field(self) -> dict[str, Values]:
        fields = {"first_stage": self.first_stage, "solution": self.solution} | self._prices()
        return {name: values.items() for name, values in fields.items() if values}

    def _prices(self) -> dict[str, NamedValues | None]:
        """The multipliers, for files; but a model with integers is not solved again for them."""
        is_at_hand = "multipliers" in vars(self) or not self._model.integer.any()
        return {"multipliers": self.multipliers} if is_at_hand else {}
