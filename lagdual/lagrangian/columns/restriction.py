"""What a node or a dive has decided, and how that is divided between the master and the blocks."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.lagrangian.columns.groups import Column, Groups
from lagdual.tree.node import Bounds, Count, Decision, Pair, Total


class Kind(Enum):
    """What a column counts for in a row."""

    LINEAR = "values @ x"
    SUBSET = "floor(values @ x / 2)"
    COUNT = "whether x >= values"


@dataclass(frozen=True)
class MasterRow:
    """A cut or a decision: `sign` times the weighted sum over the columns is at least `limit`."""

    kind: Kind
    variables: Ints = field(compare=False)
    values: Floats = field(compare=False)
    sign: float
    limit: float
    key: bytes = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", np.c_[self.variables, self.values].tobytes())


def rows_between(
    kind: Kind, variables: Ints, values: Floats, lower: float, upper: float
) -> list[MasterRow]:
    sides = (1.0, float(lower)), (-1.0, -float(upper))
    return [MasterRow(kind, variables, values, *side) for side in sides if np.isfinite(side[1])]


class Restriction(NamedTuple):
    lower: Floats
    upper: Floats
    """The bounds on the totals."""
    rows: tuple[MasterRow, ...] = ()
    pairs: tuple[Pair, ...] = ()
    cuts: tuple[MasterRow, ...] = ()
    taken: Mapping[Column, int] = MappingProxyType({})
    """In a dive: the columns that must be used, and how often."""

    def after(self, decisions: Iterable[Decision]) -> Self:
        lower, upper, rows, pairs = self.lower.copy(), self.upper.copy(), [], []
        for decision in decisions:
            match decision:
                case Bounds(variables, least, most):
                    lower[variables], upper[variables] = least, most
                case Total():
                    rows += rows_between(Kind.LINEAR, *decision)
                case Count():
                    rows += rows_between(Kind.COUNT, *decision)
                case Pair():
                    pairs.append(decision)
        further = {"rows": (*self.rows, *rows), "pairs": (*self.pairs, *pairs)}
        return self._replace(lower=lower, upper=upper, **further)  # type: ignore[arg-type]


class Division(NamedTuple):
    """The bounds that each block's solution must obey, and the rows that enforce the rest."""

    lower: Floats
    upper: Floats
    rows: list[MasterRow]

    @classmethod
    def of(
        cls, own: Restriction, groups: Groups, takes_bounds: Flags, takes_fixings: Flags
    ) -> Self:
        """The flags say, by variable, what its pricer can do: any bounds, or fixing it at one."""
        size, is_shared = groups.size_of_variable, groups.size_of_variable > 1
        most = own.upper
        if not own.taken:
            most = np.minimum(most, np.where(is_shared, groups.most, np.inf))
        else:
            counts = np.fromiter(own.taken.values(), float)
            used = groups.model.matrix @ (counts @ groups.table(own.taken))
            limits = np.where(groups.covers, groups.model.row_lower, groups.model.row_upper)
            most = np.where(
                groups.of_variable < 0, most, np.minimum(most, groups.residual_upper(limits - used))
            )
        lower = np.where(is_shared, groups.lower, own.lower)
        upper = np.minimum(groups.upper, np.where(is_shared & (lower < 0), np.inf, most))
        is_at_end = (lower == upper) & ((lower == groups.lower) | (upper == groups.upper))
        is_inner = takes_bounds | (takes_fixings & is_at_end)
        lower, upper = np.where(is_inner, [lower, upper], [groups.lower, groups.upper])
        least = np.where(size * lower < own.lower, own.lower, -np.inf)
        most = np.where(size * upper > own.upper, own.upper, np.inf)
        rows = [*own.rows, *own.cuts]
        for j in np.flatnonzero(np.isfinite(least) | np.isfinite(most)).tolist():
            rows += rows_between(Kind.LINEAR, np.array([j]), np.ones(1), least[j], most[j])
        return cls(lower, upper, rows)
