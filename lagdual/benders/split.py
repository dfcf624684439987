"""Splitting one model into a first stage and the independent subproblems that remain."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.benders.periods import Periods, find_periods, named_periods, with_budgets
from lagdual.benders.problem import LAYOUT, DiagonalSubproblems, Subproblems, TwoStage
from lagdual.benders.strengthening import strengthened, with_switched_bounds
from lagdual.core.arrays import Flags, Ints, group_by
from lagdual.model.block_diagonal import BlockDiagonal
from lagdual.model.family import Family, stacked
from lagdual.model.linear import LinearModel
from lagdual.model.partition import Partition, connect
from lagdual.model.singletons import Singletons


class Block(NamedTuple):
    """One subproblem's rows and columns, as indices into the full model."""

    rows: Ints
    columns: Ints
    linked: Ints
    """The first-stage variables in its rows, as indices into the first stage."""


@dataclass
class Split:
    """The first stage, and each other column's block."""

    model: LinearModel
    is_first: Flags
    pattern: sp.csr_array
    """The model's rows, and then any others that tie variables together."""
    partition: Partition = field(init=False)
    """The block of each row and column, or -1 for those of the first stage."""

    def __post_init__(self) -> None:
        tying = np.ones(self.pattern.shape[0], bool)
        found = connect(replace(self.model, matrix=self.pattern), tying, ~self.is_first)
        self.partition = found
        self.merge(np.arange(found.count))
        self.first_columns = np.flatnonzero(self.is_first)
        self._place = np.cumsum(self.is_first) - 1

    def merge(self, label: Ints) -> None:
        """Join the blocks that have the same label."""
        label, old = np.append(label, -1), self.partition
        of_column = np.where(self.is_first, -1, label[old.of_column])
        kept = np.unique(of_column[of_column >= 0])
        number = np.full(label.max() + 2, -1)
        number[kept] = np.arange(len(kept))
        self.partition = Partition(len(kept), number[of_column], number[label[old.of_row]])

    def first_stage(self, without: Any = ()) -> LinearModel:
        """The first stage's model, without the given rows."""
        rows = np.flatnonzero(self.partition.of_row[: len(self.model.row_lower)] < 0)
        rows = np.setdiff1d(rows, np.array(without, np.int64))
        return Family.of(self.model).part(rows, self.first_columns).core

    def block(self, number: int) -> Block:
        rows = self.partition.rows(number)
        columns = np.unique(self.pattern[rows].indices)
        linked = self._place[columns[self.is_first[columns]]]
        return Block(rows[rows < len(self.model.row_lower)], self.partition.columns(number), linked)

    def models(self, blocks: list[Block]) -> Iterator[LinearModel]:
        """Each block's model. Its linked variables come first, and have no cost."""
        order = np.argsort(~self.is_first, kind="stable")
        full = replace(self.model, cost=np.where(self.is_first, 0.0, self.model.cost))
        ordered = Family.of(full).part(np.arange(len(full.row_lower)), order).core
        place = np.argsort(order)
        for block in blocks:
            yield ordered.part(block.rows, np.r_[block.linked, place[block.columns]])

    def name(self, block: Block) -> str:
        return _name(self.model, block.rows, block.columns)


class Decomposition(NamedTuple):
    """A two-stage problem, and where its variables are in the full model."""

    problem: TwoStage
    first_columns: Ints
    """They go beyond the model's own columns by the budgets of any spanning rows."""
    own_columns: list[list[Ints]]
    """Each subproblem's columns, by part and member."""
    rows: tuple[Ints, Ints] | None = None
    """If the problem `is_one_lp`: the rows of its first stage, and those of its subproblems."""
    periods: Periods = Periods()
    spanning: tuple[str, ...] = ()
    """The names of the rows that span the periods."""

    def places_of(self, is_chosen: Flags) -> Ints:
        """Where these columns of the model are in the first stage."""
        return np.searchsorted(self.first_columns, np.flatnonzero(is_chosen))


class Builder:
    """Gathers subproblems and their columns into a `Decomposition`."""

    def __init__(self, split: Split) -> None:
        self.split = split
        self.parts: list[Subproblems] = []
        self.own_columns: list[list[Ints]] = []
        self.rows: Ints = np.zeros(0, np.int64)
        """Those of the block-diagonal part."""

    def add_linear(self, numbers: Ints) -> None:
        """Add these blocks: the LPs as one block-diagonal part, and the MIPs in families."""
        split, partition = self.split, self.split.partition
        of_integers = partition.of_column[split.model.integer & ~split.is_first]
        is_integer = np.isin(numbers, of_integers)
        if len(lps := numbers[~is_integer]):
            self._add_diagonal(lps)
        self.add_families(numbers[is_integer].tolist())

    def _add_diagonal(self, numbers: Ints) -> None:
        split, partition, model = self.split, self.split.partition, self.split.model
        of_row = partition.of_row[: len(model.row_lower)]
        has_rows = np.bincount(of_row + 1, minlength=partition.count + 1)[1:][numbers] > 0
        # Neighbours share a cut, so they should depend on the same variables.
        is_link = split.is_first[model.matrix.indices]
        first_link = np.full(partition.count + 1, len(model.cost))
        links = model.matrix.indices[is_link].astype(np.int64)
        np.minimum.at(first_link, of_row[model.entry_row[is_link]], links)
        ordered = numbers[has_rows][np.argsort(first_link[numbers[has_rows]], kind="stable")]
        label = np.full(partition.count + 1, -1)
        # Variables in no row would each be a subproblem, so they share the last.
        label[numbers], label[ordered] = len(ordered), np.arange(len(ordered))
        count = int(label.max()) + 1
        columns, column_start = group_by(label[partition.of_column], count)
        self.rows, row_start = group_by(label[of_row], count)
        own = replace(model, cost=np.where(split.is_first, 0.0, model.cost), constant=0.0)
        own = Family.of(own).part(self.rows, np.r_[split.first_columns, columns]).core
        lp = BlockDiagonal(own, len(split.first_columns), column_start, row_start)
        self.parts.append(DiagonalSubproblems.of(lp, partial(_block_name, lp)))
        self.own_columns.append(
            [columns[low:high] for low, high in pairwise(column_start.tolist())]
        )

    def add_families(self, numbers: list[int]) -> None:
        """Add these blocks. Those with one sparsity pattern become a family, which shares duals."""
        if not numbers:
            return
        partition = self.split.partition
        lone = [number for number in numbers if not len(partition.rows(number))]
        blocks = [self.split.block(number) for number in sorted(set(numbers) - set(lone))]
        if lone:  # Variables in no row would each be a subproblem.
            columns = np.flatnonzero(np.isin(partition.of_column, lone))
            blocks.append(Block(columns[:0], columns, columns[:0]))
        alike: dict[Any, list[tuple[Block, LinearModel]]] = {}
        for block, model in zip(blocks, self.split.models(blocks), strict=True):
            key = block.linked, model.matrix.indptr, model.matrix.indices, model.integer
            alike.setdefault(tuple(each.tobytes() for each in key), []).append((block, model))
        for members in alike.values():
            self.add([each[0] for each in members], family=stacked([each[1] for each in members]))

    def add(self, blocks: list[Block], **how: Any) -> None:
        how = {"name": lambda member: self.split.name(blocks[member])} | how
        self.parts.append(Subproblems(blocks[0].linked, np.ones(len(blocks)), **how))
        self.own_columns.append([block.columns for block in blocks])

    def finished(self, first: LinearModel, functions: list[Any]) -> Decomposition:
        model = self.split.model
        problem = TwoStage(first, self.parts, model.cost_floor, functions)
        problem = replace(problem, is_integral=problem.is_linear and model.has_integral_objective)
        return Decomposition(problem, self.split.first_columns, self.own_columns)


def split_linear(
    model: LinearModel,
    is_first: Flags,
    layout: int = LAYOUT,
    steps: Ints | None = None,
    period: int | None = None,
) -> Decomposition:
    """`steps` has each variable's time step, if the user has named the time index."""
    if layout == 1:
        model = with_switched_bounds(model, is_first, model.upper)
        return split_at(model, _with_shared_constants(model, is_first), layout)
    model = presolved(model, is_first)
    periods = (
        find_periods(model, is_first)
        if steps is None
        else named_periods(model, is_first, steps, period)
    )
    is_first = is_first.copy()
    is_first[periods.moved] = True
    model = with_budgets(model, is_first, periods)
    is_first = np.r_[is_first, np.ones(len(model.cost) - len(is_first), bool)]
    spanning = tuple(map(model.row_name, periods.spanning.tolist()))
    found = split_at(model, _with_shared_constants(model, is_first))
    return found._replace(periods=periods, spanning=spanning)


def presolved(model: LinearModel, is_first: Flags) -> LinearModel:
    return strengthened(Singletons.of(model).as_bounds(model), is_first)


def split_at(model: LinearModel, is_first: Flags, layout: int = LAYOUT) -> Decomposition:
    """Split the model as it is, with exactly this first stage."""
    split = Split(model, is_first, model.matrix)
    parts, numbers = Builder(split), np.arange(split.partition.count)
    if layout == 1:
        parts.add_families(numbers.tolist())
    else:
        parts.add_linear(numbers)
    found = parts.finished(split.first_stage(), [])
    rows = np.flatnonzero(split.partition.of_row < 0), parts.rows
    return found._replace(problem=replace(found.problem, layout=layout), rows=rows)


def _with_shared_constants(model: LinearModel, is_first: Flags) -> Flags:
    """A fixed variable must not tie subproblems together."""
    is_shared = np.bincount(model.matrix.indices, minlength=len(is_first)) > 1
    return is_first | (is_shared & (model.lower == model.upper))


def _name(model: LinearModel, rows: Ints, columns: Ints) -> str:
    if not len(rows):
        return f"the subproblem of {model.column_name(int(columns[0]))}"
    more = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
    return f"the subproblem of {model.row_name(int(rows[0]))}{more}"


def _block_name(lp: BlockDiagonal, block: int) -> str:
    rows = np.arange(*lp.row_start[block : block + 2])
    return _name(lp.model, rows, lp.linked + lp.column_start[block:])
