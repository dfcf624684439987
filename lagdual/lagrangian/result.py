"""The result of a relaxation, in the user's own terms."""

import os
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, overload

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.errors import LagdualError
from lagdual.core.options import entry_point
from lagdual.core.status import Status
from lagdual.files.pickling import LeftBehind
from lagdual.files.saved_result import write_result
from lagdual.files.value_table import Values
from lagdual.frontends.source import Vocabulary
from lagdual.lagrangian.base_result import RelaxationResultBase, summarize_relaxation
from lagdual.lagrangian.blocks import LONE
from lagdual.lagrangian.paths import PATHS
from lagdual.lagrangian.recovery import BlockCombination
from lagdual.lagrangian.task import Outcome, RelaxedModel
from lagdual.report.matrix import draw_relaxed
from lagdual.report.page import Section, picture, ranking
from lagdual.report.presentable import Presentable
from lagdual.report.summary import Summary, labelled
from lagdual.report.tree import draw_tree

_MOST_PATHS = 30


@dataclass(frozen=True)
class BlockResult:
    """One block's part of the aggregate solution, which is `weights @ solutions + ray`."""

    variables: Any
    oracle: str
    weights: Floats
    solutions: Floats
    ray: Floats


def _in_users_columns(problem: RelaxedModel, combination: BlockCombination) -> BlockCombination:
    """Map copies of variables to their originals, and drop the other columns that we added."""
    if problem.width is None:
        return combination
    columns, weights, solutions, ray = combination
    if problem.copied is not None:
        columns = np.r_[np.arange(problem.width), problem.copied][columns]
    shown = columns < problem.width
    return BlockCombination(columns[shown], weights, solutions[:, shown], ray[shown])


def block_solutions(problem: RelaxedModel, outcome: Outcome) -> list[list[Any] | None] | None:
    """A block's entry is None if only its totals are known, as from a starting solution."""
    x, blocks = outcome.incumbent.x, outcome.blocks
    if x is None or blocks is None or not any(each.shown for each in problem.functions):
        return None
    return [
        shown(x[function.columns], blocks.copies_in(x, block))
        for block, function in blocks.functions.items()
        if (shown := function.shown) is not None
    ]


class _BlockResults(Sequence[BlockResult]):
    """Built on demand, since a model may have a block for each of its variables."""

    def __init__(self, problem: RelaxedModel, outcome: Outcome, vocabulary: Vocabulary) -> None:
        self._problem, self._outcome, self._vocabulary = problem, outcome, vocabulary

    def __len__(self) -> int:
        recovery = self._outcome.recovery
        return 0 if recovery is None else recovery.partition.count

    @overload
    def __getitem__(self, index: int) -> BlockResult: ...
    @overload
    def __getitem__(self, index: slice) -> list[BlockResult]: ...
    def __getitem__(self, index: int | slice) -> BlockResult | list[BlockResult]:
        block = range(len(self))[index]
        if isinstance(block, range):
            return [self[each] for each in block]
        recovery, blocks = self._outcome.recovery, self._outcome.blocks
        assert recovery is not None and blocks is not None
        columns, weights, solutions, ray = _in_users_columns(self._problem, recovery.block(block))
        copies, variables = blocks.copies[block], self._vocabulary.variables(columns)
        return BlockResult(variables, blocks.kind[block], weights * copies, solutions / copies, ray)


@dataclass(frozen=True, repr=False, eq=False)
class Result(RelaxationResultBase, Presentable):
    """A proven bound, the multipliers that prove it, and the recovered primal solution."""

    added: Any
    """The constraints that `separate` has added, or None if there was no such function."""
    block_solutions: list[list[Any] | None] | None
    """For each block of a `Problem`: its copies' parts of `solution`, if they are not zero."""
    _problem: RelaxedModel = field(compare=False)
    _outcome: Outcome = field(compare=False)
    _vocabulary: Vocabulary = field(compare=False)

    @cached_property
    def multipliers(self) -> Any:
        """For each relaxed constraint, the bound's rate of change with its right-hand side."""
        copied, multipliers = self._problem.copied, self._multipliers
        return self._vocabulary.by_row(multipliers[: None if copied is None else -len(copied)])

    @cached_property
    def primal(self) -> Any:
        """The aggregate solution, or None if the run ended before it had one."""
        x = self._point(aggregate=True)
        return None if x is None else self._vocabulary.by_column(x)

    @cached_property
    def solution(self) -> Any:
        """The best feasible solution, whose value is `objective`, or None."""
        x = self._point(aggregate=False)
        return None if x is None else self._vocabulary.by_column(x)

    @property
    def function_calls(self) -> int:
        """How often the blocks' own functions have run, in the root and in the tree."""
        return 0 if self._outcome.blocks is None else self._outcome.blocks.function_calls

    @property
    def blocks(self) -> Sequence[BlockResult]:
        """For each block, the solutions and weights behind `primal`."""
        return _BlockResults(self._problem, self._outcome, self._vocabulary)

    @entry_point()
    def load(self, aggregate: bool = False) -> None:
        """Put the best feasible solution, or else the aggregate, into the Pyomo model."""
        if (x := self._point(aggregate)) is None:
            has_aggregate = self._outcome.recovery is not None
            hint = "; load(aggregate=True) loads the aggregate one" if has_aggregate else ""
            raise LagdualError(f"the run ended {self.status} with no solution to load{hint}")
        self._vocabulary.load(x)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as JSON. `warm_start` accepts the file."""
        points = {"aggregate": self._point(True), "solution": self._point(False)}
        content = {key: None if x is None else self._by_name(x) for key, x in points.items()}
        content |= {"multipliers": self._multipliers_by_name()}
        if paths := self._paths:
            content |= {"paths": [[*map(str, path)] for _, path in paths]}  # type: ignore[dict-item]
        write_result(Path(path), self.to_dict() | content | {"blocks": self._saved_blocks()})

    def _pickled_state(self) -> dict[str, Any]:
        """Leaves out the block solvers and the user's functions, which hold the user's model."""
        problem, outcome, stored = self._problem, copy(self._outcome), self._outcome.stored()
        functions = [
            each._replace(solve=LeftBehind(each.name), pricer=None, shown=None)
            for each in problem.functions
        ]
        problem = RelaxedModel(
            problem.model, problem.relaxed, functions, width=problem.width, copied=problem.copied
        )
        outcome.dual, outcome.extended, outcome.stored = None, None, lambda: stored
        outcome.added, outcome.blocks = [None] * len(outcome.added), copy(outcome.blocks)
        if outcome.blocks is not None:
            outcome.blocks.drop_solvers()
        added = self.added
        if hasattr(added, "ctype"):
            added = [str(each.expr) for each in added.values()]
        return vars(self) | {"_problem": problem, "_outcome": outcome, "added": added}

    def _summary(self) -> Summary:
        summary = summarize_relaxation(self)
        is_mixed = len({block for block, _ in self._paths}) > 1
        lines = [f"block {k}: " * is_mixed + " → ".join(map(str, path)) for k, path in self._paths]
        lines[_MOST_PATHS:] = [f"and {len(lines) - _MOST_PATHS:,} more"] * (
            len(lines) > _MOST_PATHS
        )
        return summary._replace(details=[*labelled("Paths", lines), *summary.details])

    @property
    def _paths(self) -> list[tuple[int, list[Any]]]:
        """Each with its block's number."""
        functions, by_block = self._problem.functions, enumerate(self.block_solutions or ())
        return [
            (k, path) for k, own in by_block if functions[k].kind == PATHS for path in own or ()
        ]

    def _sections(self) -> list[Section]:
        caption = (
            "A multiplier is how fast the bound changes with its constraint's right-hand side."
        )
        if self.status is Status.INFEASIBLE:
            caption = "Weighted by these multipliers, the constraints contradict each other."
        prices = self._multipliers_by_name().items()
        heads = "constraint", "multiplier"
        sections = [ranking("The most expensive relaxed constraints", caption, heads, prices)]
        if (blocks := self._outcome.blocks) is not None:
            figure = draw_relaxed(self._problem.model, self._problem.relaxed, blocks.partition)
            caption = "The model's nonzeros. Without the relaxed rows, it falls into blocks."
            sections.append(picture("Block structure", caption, figure))
        if (nodes := self._outcome.tree) is not None and len(nodes) > 1:
            figure = draw_tree(nodes, self._problem.model.sign, self.objective)
            caption = f"{len(nodes):,} nodes of the search, each at the height of its bound."
            sections.append(picture("The tree", caption, figure))
        return sections

    def _values_by_field(self) -> dict[str, Values]:
        fields: dict[str, Values] = {"multipliers": self._multipliers_by_name().items()}
        for name, point in ("solution", self._point(False)), ("primal", self._point(True)):
            values = [] if point is None else point.tolist()
            fields[name] = [(self._problem.model.column_name(j), x) for j, x in enumerate(values)]
        return fields

    @property
    def _multipliers(self) -> Floats:
        return self._problem.model.sign * self._outcome.multipliers + 0.0

    def _multipliers_by_name(self) -> dict[str, float]:
        """All the multipliers, including those of the rows that equate copies of a variable."""
        names = map(self._problem.model.row_name, np.flatnonzero(self._problem.relaxed).tolist())
        return dict(zip(names, self._multipliers.tolist(), strict=True))

    def _point(self, aggregate: bool) -> Floats | None:
        """The aggregate solution or the incumbent, without the columns that are our own."""
        source = self._outcome.recovery if aggregate else self._outcome.incumbent
        return None if source is None or source.x is None else source.x[: self._problem.width] + 0.0

    def _by_name(self, values: Floats, columns: Ints | None = None) -> dict[str, float]:
        nonzero = np.flatnonzero(values)
        chosen = nonzero if columns is None else columns[nonzero]
        names = map(self._problem.model.column_name, chosen.tolist())
        return dict(zip(names, values[nonzero].tolist(), strict=True))

    def _saved_blocks(self) -> list[dict[str, Any]]:
        recovery, blocks = self._outcome.recovery, self._outcome.blocks
        if recovery is None or blocks is None:
            return []
        saved = []
        for block in np.flatnonzero(blocks.kind != LONE).tolist():
            combination = _in_users_columns(self._problem, recovery.block(block))
            columns, weights, solutions, ray = combination
            saved.append(
                {
                    "oracle": blocks.kind[block],
                    "weights": weights.tolist(),
                    "solutions": [self._by_name(solution, columns) for solution in solutions],
                    "ray": self._by_name(ray, columns),
                }
            )
        return saved
