"""How a model is split, as `Benders.inspect` returns it."""

import os
from collections import Counter
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from lagdual.benders.split import Decomposition
from lagdual.core.arrays import Flags, Ints
from lagdual.model.linear import LinearModel
from lagdual.model.row_families import glob_of
from lagdual.report.canvas import save_figure
from lagdual.report.matrix import draw_stages
from lagdual.report.summary import counted

_MOST_NAMED = 4


@dataclass(frozen=True, repr=False)
class BendersInspection:
    """The split that `solve` would use. It prints as a few lines."""

    first_stage: list[str]
    moved: list[str]
    """The variables that tie periods together, and so have moved to the master."""
    spanning: list[str]
    """The constraints of which each period gets a budget."""
    sizes: list[int]
    """Each subproblem's number of variables."""
    notes: tuple[str, ...]
    _model: LinearModel = field(compare=False)
    _decomposition: Decomposition = field(compare=False)

    @classmethod
    def of(
        cls, model: LinearModel, is_first: Flags, split: Decomposition, notes: tuple[str, ...]
    ) -> BendersInspection:
        first, moved = (
            list(map(model.column_name, each.tolist()))
            for each in (np.flatnonzero(is_first), split.periods.moved)
        )
        sizes = list(map(len, chain(*split.own_columns)))
        return cls(first, moved, list(split.spanning), sizes, notes, model, split)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """The matrix in the order of the subproblems, as a Matplotlib figure."""
        labels = subproblem_labels(self._model, self._decomposition)
        return save_figure(draw_stages(self._model, labels), path)

    def __repr__(self) -> str:
        low, high = min(self.sizes, default=0), max(self.sizes, default=0)
        sizes = f"{low:,} to " * (low < high) + counted(high, "variable")
        rows = {
            "First stage": _listed(self.first_stage),
            "Moved": self.moved and _listed(self.moved),
            "Budgeted": self.spanning and _listed(self.spanning),
            "Subproblems": f"{len(self.sizes):,}, with {sizes} each",
        }
        return "\n".join([*(f"{key:<13}{text}" for key, text in rows.items() if text), *self.notes])


def subproblem_labels(model: LinearModel, split: Decomposition) -> Ints:
    """Each column's subproblem, or -1 in the master."""
    labels = np.full(len(model.cost), -1)
    for number, columns in enumerate(chain(*split.own_columns)):
        labels[columns] = number
    return labels


def periods_note(model: LinearModel, split: Decomposition) -> list[str]:
    moved = list(map(model.column_name, split.periods.moved.tolist()))
    parts = [f"{_listed(moved)} moved to the master"] * bool(moved)
    parts += [f"each has a budget of {_listed(list(split.spanning))}"] * bool(split.spanning)
    start = f"The model was split by time into {counted(split.problem.count, 'subproblem')}"
    return [f"{start}: {', and '.join(parts)}."] * bool(parts)


def _listed(names: list[str]) -> str:
    """Names that differ only in their indices, counted together."""
    counts = Counter(map(glob_of, names))
    single = {glob_of(name): name for name in names}
    shown = [f"{n:,} of {key}" if n > 1 else single[key] for key, n in counts.most_common()]
    more = f" and {len(shown) - _MOST_NAMED:,} more kinds" * (len(shown) > _MOST_NAMED)
    return ", ".join(shown[:_MOST_NAMED]) + more or "none"
