"""Splitting one model into a first stage and the independent subproblems that remain."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.benders.problem import Subproblems, TwoStage
from lagdual.benders.strengthening import with_switched_bounds
from lagdual.core.arrays import Flags, Ints
from lagdual.model.family import Family, stacked
from lagdual.model.linear import LinearModel
from lagdual.model.partition import Partition, connect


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
        model, rows = self.model, block.rows
        if not len(rows):
            return f"the subproblem of {model.column_name(int(block.columns[0]))}"
        more = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
        return f"the subproblem of {model.row_name(int(rows[0]))}{more}"


class Decomposition(NamedTuple):
    """A two-stage problem, and where its variables are in the full model."""

    problem: TwoStage
    first_columns: Ints
    own_columns: list[list[Ints]]
    """Each subproblem's columns, by part and member."""


class Builder:
    """Gathers subproblems and their columns into a `Decomposition`."""

    def __init__(self, split: Split) -> None:
        self.split = split
        self.parts: list[Subproblems] = []
        self.own_columns: list[list[Ints]] = []

    def add_linear(self, numbers: list[int]) -> None:
        """Add these blocks. Those with one sparsity pattern become a family, which shares duals."""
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


def split_linear(model: LinearModel, is_first: Flags) -> Decomposition:
    model = with_switched_bounds(model, is_first)
    # A fixed variable must not tie subproblems together.
    is_shared = np.bincount(model.matrix.indices, minlength=len(is_first)) > 1
    split = Split(model, is_first | (is_shared & (model.lower == model.upper)), model.matrix)
    parts = Builder(split)
    parts.add_linear(list(range(split.partition.count)))
    return parts.finished(split.first_stage(), [])
