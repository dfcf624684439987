"""A problem in two stages: a first stage, and subproblems that depend on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lagdual.benders.recourse.diagonal import DiagonalRecourse
from lagdual.benders.recourse.functions import FunctionRecourse
from lagdual.benders.recourse.linear import LinearRecourse
from lagdual.benders.recourse.protocol import Recourse, SolvableAlone
from lagdual.core.arrays import Floats, Ints
from lagdual.model.block_diagonal import BlockDiagonal
from lagdual.model.extensive import extensive_form
from lagdual.model.family import Family, Kind
from lagdual.model.linear import LinearModel
from lagdual.model.scenarios import Scenarios

LAYOUT = 2
"""The version of the rules that split and number the subproblems. Saved cuts and duals state it,
or else are of layout 1: no splitting by time, and the subproblems in order of their families."""


@dataclass(frozen=True)
class Subproblems:
    """Subproblems of one kind, which depend on the same first-stage variables."""

    linked: Ints
    """The first-stage variables that they depend on."""
    weight: Floats
    """Each member's weight in the objective, such as a scenario's probability."""
    name: Callable[[int], str]
    family: Family | None = None
    """If they are linear: their columns are the linked ones, and then their own."""
    functions: Sequence[Callable[..., Any]] = ()
    kind: str = "function"
    sign: float = 1.0
    """-1 if the functions answer for a maximization."""
    is_costless: bool = False
    """Whether only their feasibility counts."""

    @property
    def is_integer(self) -> bool:
        return self.family is not None and bool(self.family.integer[len(self.linked) :].any())

    def take(self, chosen: Ints) -> Subproblems:
        family = self.family and replace(self.family, values=self.family.values[chosen])
        return replace(
            self,
            weight=self.weight[chosen],
            name=partial(_name_of, self.name, chosen),
            family=family,
            functions=[self.functions[member] for member in chosen] if self.functions else (),
        )

    def costless(self) -> Subproblems:
        return replace(self, family=self.family and self.family.costless(), is_costless=True)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the names as a list, since their function would take the full model along."""
        names = list(map(self.name, range(len(self.weight))))
        family = self.family
        family = family and Family(family.core.detached(), family.places, family.values)
        return vars(self) | {"name": names.__getitem__, "family": family}

    @property
    def nonzeros(self) -> int | None:
        """Those of a typical member, if it is linear."""
        return None if self.family is None else self.family.pattern.nnz

    @property
    def links(self) -> int:
        """How many first-stage variables a typical member depends on."""
        return len(self.linked)

    def joined(self) -> LinearModel:
        """Linear members as one model, with the linked columns first and the costs weighted."""
        assert self.family is not None
        stage = 1 * (np.arange(len(self.family.core.cost)) >= len(self.linked))
        root = np.zeros((len(self.weight), 1), np.int64)
        return extensive_form(Scenarios(self.family, self.weight, stage, root)).model

    def recourse(self) -> Recourse:
        """A new solver for these subproblems."""
        return self.member_solver()

    def member_solver(self) -> SolvableAlone:
        """A new solver for the functions, or for the members of the family."""
        if self.family is None:
            functions = self.functions, len(self.linked), self.name, self.sign
            return FunctionRecourse(*functions, self.is_costless)
        return LinearRecourse(self.family.solvable(len(self.linked)), len(self.linked), self.name)


@dataclass(frozen=True, kw_only=True)
class DiagonalSubproblems(Subproblems):
    """LPs that need not be alike. The family has one model, and they are its blocks."""

    family: Family
    column_start: Ints
    row_start: Ints

    @classmethod
    def of(cls, lp: BlockDiagonal, name: Callable[[int], str]) -> DiagonalSubproblems:
        starts: Any = {"column_start": lp.column_start, "row_start": lp.row_start}
        return cls(
            np.arange(lp.linked), np.ones(len(lp)), name, family=Family.of(lp.model), **starts
        )

    @cached_property
    def lp(self) -> BlockDiagonal:
        return BlockDiagonal(self.family.core, len(self.linked), self.column_start, self.row_start)

    @property
    def nonzeros(self) -> int:
        return self.lp.model.matrix.nnz // len(self.weight)

    @property
    def links(self) -> int:
        middle = len(self.weight) // 2
        return len(
            np.unique(self.lp.technology[slice(*self.row_start[middle : middle + 2])].indices)
        )

    def take(self, chosen: Ints) -> Subproblems:
        return self.of(self.lp.take(chosen), partial(_name_of, self.name, chosen))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "lp"}

    def joined(self) -> LinearModel:
        return self.family.core

    def recourse(self) -> DiagonalRecourse:
        return DiagonalRecourse(self.lp, self.name)


@dataclass(frozen=True)
class TwoStage:
    """Minimize the first stage's cost plus the weighted least costs of the subproblems."""

    first: LinearModel
    parts: Sequence[Subproblems]
    """The subproblems, in sets of one kind. Each is known by its part and its member number."""
    floor: float
    """A typical cost."""
    functions: Sequence[Any] = ()
    """The first stage's nonlinear costs and constraints, as `FirstStageFunctions`."""
    is_integral: bool = False
    """Whether the objective takes only integer values."""
    is_costless: bool = False
    layout: int = LAYOUT

    @property
    def count(self) -> int:
        return sum(len(part.weight) for part in self.parts)

    @property
    def is_linear(self) -> bool:
        return not self.functions and all(part.family is not None for part in self.parts)

    @property
    def is_one_lp(self) -> bool:
        """Whether it is an LP with all its subproblems in one block-diagonal part."""
        is_diagonal = [isinstance(part, DiagonalSubproblems) for part in self.parts]
        return is_diagonal in ([], [True]) and not (self.functions or self.first.integer.any())

    @cached_property
    def has_integer_recourse(self) -> bool:
        return any(part.is_integer for part in self.parts)

    def nonbinary_links(self) -> Ints:
        """The first-stage variables that integer subproblems depend on, and are not binary."""
        first = self.first
        linked = [part.linked for part in self.parts if part.is_integer]
        columns = np.unique(np.concatenate([np.zeros(0, np.int64), *linked]))
        span = np.floor(first.upper) - np.ceil(first.lower)
        return columns[~((first.integer & (span <= 1)) | (first.lower == first.upper))[columns]]

    def costless(self) -> TwoStage:
        """The feasibility problem: the same constraints, with an objective of zero."""
        first = replace(self.first, cost=0 * self.first.cost, constant=0.0)
        parts = [part.costless() for part in self.parts]
        return TwoStage(first, parts, 1.0, self.functions, is_costless=True)

    def recession(self, box: float) -> TwoStage:
        """This linear problem over its recession cone, with the first stage limited to a box."""
        first = _cone(Family.of(self.first)).core
        first = replace(first, lower=first.lower.clip(-box), upper=first.upper.clip(None, box))
        parts = [replace(part, family=_cone(part.family)) for part in self.parts if part.family]
        return TwoStage(first, parts, self.floor)

    def units(self) -> Floats:
        """Each first-stage variable's natural size, by how far it moves the subproblems' own."""
        width = len(self.first.cost)
        reach = np.zeros(width)
        for part in self.parts:
            if part.family is not None and len(part.linked):
                model = part.family.typical
                size, column = np.abs(model.matrix.data), model.matrix.indices
                own = np.zeros(len(model.row_lower))
                np.maximum.at(own, model.entry_row, size * (column >= len(part.linked)))
                chosen = np.flatnonzero(column < len(part.linked))
                scaled = size[chosen] / np.where(own > 0, own, np.inf)[model.entry_row[chosen]]
                np.maximum.at(reach, part.linked[column[chosen]], scaled)
        reach[reach == 0] = np.median(reach[reach > 0]) if reach.any() else 1.0
        # Small differences say little, and powers of two scale exactly.
        return 16.0 ** -np.round(np.log(reach / np.median(reach)) / np.log(16)) if width else reach


def _name_of(name: Callable[[int], str], chosen: Ints, member: int) -> str:
    return name(int(chosen[member]))


def _cone(family: Family) -> Family:
    def homogeneous(limits: Floats) -> Floats:
        return np.where(np.isinf(limits), limits, 0.0)

    core, values = family.core, family.values.copy()
    zeroed = ~family.places.of(Kind.COST, Kind.ENTRY)
    values[:, zeroed] = homogeneous(values[:, zeroed])
    sides = "lower", "upper", "row_lower", "row_upper"
    limits: dict[str, Any] = {side: homogeneous(getattr(core, side)) for side in sides}
    core = replace(core, constant=0.0, integer=core.integer & False, **limits)
    return Family(core, family.places, values)
