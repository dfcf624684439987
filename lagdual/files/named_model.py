"""A linear model with the names that its file gives, and how a reader puts one together."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
import scipy.sparse as sp

from lagdual.model.linear import INFINITE, LinearModel, open_limits
from lagdual.model.noise import without_solver_noise


@dataclass(frozen=True)
class NamedModel:
    model: LinearModel
    rows: list[str]
    columns: list[str]
    notes: tuple[str, ...] = ()
    """What was assumed where the file can be read in several ways."""

    def with_sign(self, sign: float | None) -> NamedModel:
        """The model with the file's objective minimized (1), maximized (-1), or as it is (None)."""
        model = self.model
        if sign != -model.sign:
            return self
        model = replace(model, cost=0.0 - model.cost, constant=0.0 - model.constant, sign=sign)
        return replace(self, model=model)


class ModelBuilder:
    """Collects rows and columns in the order they are read. The objective is one of the rows."""

    def __init__(self) -> None:
        self.columns: dict[str, int] = defaultdict(count().__next__)
        """Indexing by a new name adds a column."""
        self.entry_row: list[int] = []
        self.entry_column: list[int] = []
        self.entry_value: list[float] = []
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.integer: set[int] = set()
        self.constant = 0.0
        self.sign = 1.0
        self.notes: list[str] = []
        self._row_names: dict[int, str] = {}
        self._row_limits: list[tuple[float, float]] = []

    def constrain(self, row: int, name: str, lower: float, upper: float) -> None:
        """Make a row one of the model's constraints."""
        self._row_names[row] = name
        self._row_limits.append((lower, upper))

    def build(self, row_count: int, objective: int | None) -> NamedModel:
        rows, columns = list(self._row_names.values()), list(self.columns)
        places = np.array(self.entry_row, np.int32), np.array(self.entry_column, np.int32)
        values = np.array(self.entry_value, np.float64)
        all_rows = sp.csr_array((values, places), shape=(row_count, len(columns)))
        all_rows.eliminate_zeros()
        cost = np.zeros(len(columns)) if objective is None else all_rows[[objective]].toarray()[0]
        lower, upper = np.zeros(len(columns)), np.full(len(columns), np.inf)
        lower[list(self.lower)] = list(self.lower.values())
        upper[list(self.upper)] = list(self.upper.values())
        integer = np.zeros(len(columns), bool)
        integer[list(self.integer)] = True
        model = LinearModel(
            self.sign * cost + 0.0,  # Adding zero turns -0.0 into 0.0.
            all_rows[np.array(list(self._row_names), np.int32)],
            *open_limits(*np.array(self._row_limits, np.float64).reshape(-1, 2).T),
            *open_limits(lower, upper),
            integer,
            constant=self.sign * self.constant + 0.0,
            sign=self.sign,
            row_name=rows.__getitem__,
            column_name=columns.__getitem__,
        )
        return NamedModel(without_solver_noise(model), rows, columns, tuple(self.notes))


def can_be_met(lower: float = -math.inf, upper: float = math.inf) -> bool:
    """Whether neither limit is infinite on the wrong side."""
    return lower < INFINITE and upper > -INFINITE


def unsupported(feature: str) -> str:
    return f"{feature} are not supported: the model must be a mixed-integer linear program"


def listed(names: list[str]) -> str:
    """The first name, as the subject of a sentence that holds for each."""
    return names[0] + f" (like {len(names) - 1:,} more)" * (len(names) > 1)
