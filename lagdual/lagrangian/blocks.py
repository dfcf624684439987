"""Splitting what remains of a relaxed model into blocks, and giving each its oracle."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from lagdual.blocks import shapes
from lagdual.blocks.compiler import Compiler
from lagdual.blocks.diagram import TINY_BITS, Diagram
from lagdual.blocks.diagram_blocks import DiagramBlocks
from lagdual.blocks.general import GeneralBlock, infeasible_block
from lagdual.blocks.identical import find_identical
from lagdual.blocks.lone import LoneVariables
from lagdual.blocks.one_row import OneRowBlocks
from lagdual.blocks.pricing_round import BlockSolver
from lagdual.blocks.programs import PROGRAM_NAMES, ProgramBlock, ProgramCompiler
from lagdual.blocks.shortest_path import recognize_paths
from lagdual.blocks.small_programs import SmallPrograms, batches_of_small
from lagdual.blocks.user import UserBlock, UserFunction
from lagdual.core.arrays import Flags, Floats, Ints, sums_by
from lagdual.core.budget import charge
from lagdual.core.status import Status, Terminated
from lagdual.model.block_models import BlockModels
from lagdual.model.linear import FEASIBILITY_TOL, LinearModel
from lagdual.model.partition import Partition, connect
from lagdual.model.propagation import tighten

LONE, PATH, DIAGRAM, LP, MIP = "lone variable", "shortest path", "decision diagram", "LP", "MIP"
# The blocks whose LP relaxation is always their convex hull.
_INTEGRAL = {LONE, LP, PATH, *map(shapes.SHAPE_NAMES.get, (shapes.CHOICE, shapes.CONTINUOUS))}
# The most terms for cheap and for costly blocks. More would cost the master more than they save.
_CHEAP_TERMS = 128
_COSTLY_TERMS = 1024
_SYMMETRIC_FRACTION = 0.15
_FEWEST_IN_BULK = 200
# The counted work of the set-up, and of each coefficient in it.
_SET_UP_WORK, _ENTRY_WORK = 1.5e-3, 1.5e-7


class Blocks:
    """The independent blocks of a model without its relaxed rows."""

    def __init__(
        self,
        model: LinearModel,
        relaxed: Flags,
        functions: Sequence[UserFunction] = (),
        merges: bool = True,
        compiler: Compiler | None = None,
    ) -> None:
        """`merges` solves identical blocks only once. It is unsafe if more rows will be relaxed.

        A `compiler` may know some blocks already.
        """
        self.compiler = compiler = compiler or Compiler()
        self.model = model.part(np.flatnonzero(~relaxed))
        """The model with the blocks' rows only."""
        self.oracles: list[BlockSolver] = []
        self.costly = bool(functions)
        """Whether some block needs HiGHS or the user's code."""
        self.controllable = any(function.controllable for function in functions)

        owner = np.full(len(model.cost), -1)
        for number, function in enumerate(functions):
            owner[function.columns] = number
        self.reduced, self.partition = self._split(owner)
        """`reduced` has only the rows that its tighter bounds do not imply."""
        self.lower, self.upper = self.reduced.lower, self.reduced.upper
        partition = self.partition
        self.kind = np.full(partition.count, "", object)
        """The name of each block's oracle."""

        self.functions = {int(partition.of_column[each.columns[0]]): each for each in functions}
        self.function_calls = 0
        self.copies = np.ones(partition.count)
        """By block: how many copies its variables are the totals of."""
        self._by_copy: dict[tuple[int, bytes], sp.csr_array] = {}
        for block, function in self.functions.items():
            self.kind[block], self.copies[block] = function.kind, function.copies
            self.oracles.append(UserBlock(block, function, self._models[block]))
        self.is_user: Flags = self.kind != ""
        self._add_lone(most_rays=max(int(relaxed.sum()), 50))
        coupling = model.matrix[np.flatnonzero(relaxed)]
        self.identical = identical = find_identical(
            self.reduced, coupling, partition, (self.kind == "") & merges
        )
        self.kind[identical.blocks] = "identical"
        self.diagrams: dict[int, Diagram] = {}
        if (inherited := compiler.inherited) is not None:
            self._add_diagrams(lambda block: inherited(self.reduced, partition.columns(block)))
        self._add_one_row()
        self._add_paths()
        if inherited is None:
            self._add_diagrams(lambda block: compiler.diagrams.of_block(self._models, block))
        self._add_small_programs()
        if compiler.programs is not None:
            self._add_programs(compiler.programs)
        for block in np.flatnonzero(self.kind == "").tolist():
            oracle = self._general_block(block)
            self.kind[block] = MIP if len(oracle.integers) else LP
            self.controllable |= bool(len(oracle.integers))
            self.oracles.append(oracle)
        if len(identical.blocks):
            self.kind = self.kind[identical.original]
            self.oracles.append(identical)
        self.term_of_block, self.terms = self._group()
        charge(_SET_UP_WORK + _ENTRY_WORK * model.matrix.nnz)

    @property
    def all_integral(self) -> bool:
        """Whether the relaxation is known to be no stronger than the LP."""
        model = self.model
        rounded = model.integer & ((self.lower != model.lower) | (self.upper != model.upper))
        return set(self.kind.tolist()) <= _INTEGRAL and not (rounded.any() or self._rounded_rows)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether identical blocks hold so many of the integers that a search must heed them."""
        integer = self.model.integer & (self.lower < self.upper)
        return bool(integer[self.identical.columns].sum() > _SYMMETRIC_FRACTION * integer.sum())

    @cached_property
    def may_need_mip_solver(self) -> Flags:
        """By block: whether its bound may come from HiGHS's MIP solver, which can be wrong."""
        return np.array([kind in (MIP, *PROGRAM_NAMES) for kind in self.kind.tolist()], bool)

    @property
    def _rounded_rows(self) -> bool:
        """Whether some row over integers has a limit that is no multiple of its coefficients."""
        model = self.model
        on_integers = np.unique(model.entry_row[model.integer[model.matrix.indices]])
        limits = np.array([model.row_lower, model.row_upper]) / model.coefficient_range[0]
        return bool((limits != limits.round())[:, on_integers].any())

    def remember_copies(self, block: int, solutions: sp.csr_array) -> None:
        """Keep the solutions of a block's copies, of which a point holds only the totals."""
        self._by_copy[block, _fingerprint(solutions.sum(axis=0))] = solutions

    def remember_equal_copies(self, x: Floats) -> None:
        """For a point in which all copies of a block have the same solution."""
        for block in np.flatnonzero(self.copies > 1).tolist():
            one, count = x[self.partition.columns(block)] / self.copies[block], self.copies[block]
            self.remember_copies(block, sp.csr_array(one[None])[[0] * int(count)])

    def copies_in(self, x: Floats, block: int) -> sp.csr_array | None:
        """The solutions of a block's copies in x, if they are known."""
        return self._by_copy.get((block, _fingerprint(x[self.partition.columns(block)])))

    def drop_solvers(self) -> None:
        """Keep only what a finished result reads."""
        self.oracles, self.diagrams, self.functions, self.compiler = [], {}, {}, Compiler()
        vars(self).pop("_models", None)

    def feasible(self, x: Floats, trusted: bool = False) -> Flags:
        """For each block, whether x is known to be feasible. A user's block must be `trusted`."""
        model, partition = self.reduced, self.partition
        feasible = ~self.is_user | trusted
        feasible[partition.of_column[model.broken_columns(x)]] = False
        # A fixed column is a block of its own, and the rows that mention it rely on its value.
        settled = np.where(model.lower == model.upper, model.lower, x)
        feasible[partition.of_row[model.broken_rows(settled)]] = False
        return feasible

    def _split(self, owner: Ints) -> tuple[LinearModel, Partition]:
        """Turn rows into bounds where possible, and find the connected components of the rest."""
        model = self.model
        row_owner = np.full(len(model.row_lower), -1)
        row_owner[model.entry_row] = owner[model.matrix.indices]
        ours = np.flatnonzero(row_owner < 0)
        self._check_bounds()
        lower, upper, live, impossible = tighten(model.part(ours), model.lower, model.upper)
        if impossible.any():
            raise self._infeasible_around(int(ours[impossible.argmax()]))
        kept = row_owner >= 0
        kept[ours[live]] = True
        rows = np.flatnonzero(kept)
        reduced = replace(model.part(rows), lower=lower, upper=upper)
        found = connect(reduced, row_owner[rows] < 0, lower < upper)
        if (owner < 0).all():
            return reduced, found
        # The user's blocks come first, in the order given.
        given = int(owner.max()) + 1
        label = np.where(owner >= 0, owner, given + found.of_column)
        labels, of_column = np.unique(label, return_inverse=True)
        of_row = np.where(row_owner[rows] >= 0, row_owner[rows], given + found.of_row)
        return reduced, Partition(len(labels), of_column, np.searchsorted(labels, of_row))

    def _check_bounds(self) -> None:
        model = self.model
        lacks_integer = np.floor(model.upper + FEASIBILITY_TOL) < model.lower - FEASIBILITY_TOL
        empty = (model.lower > model.upper) | (model.integer & lacks_integer)
        if empty.any():
            name = model.column_name(int(empty.argmax()))
            raise Terminated(Status.INFEASIBLE, f"No value lies within the bounds of {name}.")

    def _infeasible_around(self, row: int) -> Terminated:
        """The error for an impossible row, which names the other rows of its block too."""
        model = self.model
        components = connect(model, np.ones(len(model.row_lower), bool), model.lower < model.upper)
        block = int(components.of_row[row])
        others = components.rows(block) if block >= 0 else np.zeros(0, np.int64)
        return infeasible_block(model.describe_rows(np.append(row, others[others != row])))

    @cached_property
    def _models(self) -> BlockModels:
        return BlockModels(self.reduced, self.partition)

    def _general_block(self, block: int) -> GeneralBlock:
        self.costly = True
        return self._fallback(block)

    def _fallback(self, block: int) -> GeneralBlock:
        return GeneralBlock(block, self.partition.columns(block), self._models[block])

    def _add_lone(self, most_rays: int) -> None:
        partition = self.partition
        lone = (np.diff(partition.row_groups[1]) == 0) & ~self.is_user
        columns = np.flatnonzero(lone[partition.of_column])
        if len(columns):
            self.kind[lone] = LONE
            blocks = partition.of_column[columns]
            self.oracles.append(LoneVariables(columns, blocks, self.lower, self.upper, most_rays))

    def _add_one_row(self) -> None:
        open_blocks = self.kind == ""
        if not open_blocks.any():
            return
        found = shapes.recognize(self.reduced, self.partition, open_blocks)
        if not len(found.blocks):
            return
        for shape, name in shapes.SHAPE_NAMES.items():
            self.kind[found.blocks[(found.shape == shape) & ~found.switched]] = name
            self.kind[found.blocks[(found.shape == shape) & found.switched]] = f"switched {name}"
        self.controllable |= bool((found.shape == shapes.KNAPSACK).any())
        self.oracles.append(OneRowBlocks(found, self._general_block))

    def _add_paths(self) -> None:
        open_blocks = self.kind == ""
        if not open_blocks.any():
            return
        found = recognize_paths(self.reduced, self.partition, open_blocks, self._general_block)
        if found is not None:
            self.kind[found.blocks] = PATH
            self.oracles.append(found)

    def _add_diagrams(self, source: Callable[[int], Diagram | None]) -> None:
        partition = self.partition
        is_unsuited = ~self.model.integer | np.isinf(self.upper - self.lower)
        is_suited = (self.kind == "") & (
            sums_by(partition.of_column, is_unsuited, len(self.kind)) == 0
        )
        known = {} if self.compiler.inherited else self._diagrams_in_bulk(is_suited)
        for block in np.flatnonzero(is_suited).tolist():
            diagram = known.get(block) or source(block)
            if diagram is not None and diagram.is_empty:
                raise infeasible_block(self._models[block].describe_rows())
            if diagram is not None:
                self.kind[block], self.diagrams[block] = DIAGRAM, diagram
        if self.diagrams:
            self.oracles.append(
                DiagramBlocks(np.array([*self.diagrams]), [*self.diagrams.values()])
            )

    def _diagrams_in_bulk(self, is_suited: Flags) -> dict[int, Diagram]:
        """With so few rows or so few points, a block needs no search for an order of its own."""
        partition = self.partition
        if np.count_nonzero(is_suited) < _FEWEST_IN_BULK:
            return {}
        rows, widths = np.diff(partition.row_groups[1]), np.diff(partition.column_groups[1])
        ranges = np.where(is_suited[partition.of_column], self.upper - self.lower, 0.0)
        bits = sums_by(partition.of_column, np.log2(ranges + 1), partition.count)
        blocks = np.flatnonzero(is_suited & (bits <= np.where(rows <= 3, 3, 1) * TINY_BITS))
        return self.compiler.diagrams.in_bulk(self._models, blocks, widths[blocks])

    def _add_small_programs(self) -> None:
        for blocks in batches_of_small(
            self.reduced, self.partition, np.flatnonzero(self.kind == "")
        ):
            oracle = SmallPrograms(blocks, self._models, self._fallback)
            self.kind[blocks], self.costly = MIP if oracle.integer.any() else LP, True
            self.controllable |= bool(oracle.integer.any())
            self.oracles.append(oracle)

    def _add_programs(self, programs: ProgramCompiler) -> None:
        """At the root, an LP is left to the simplex method. In a node it was a mixed block once."""
        partition, is_root = self.partition, self.compiler.inherited is None
        has_integers = sums_by(partition.of_column, self.model.integer, partition.count) > 0
        for block in np.flatnonzero((self.kind == "") & (has_integers | (not is_root))).tolist():
            if (program := programs.of_block(self._models, block)) is not None:
                self.kind[block], self.controllable = program.name, True
                general = partial(self._fallback, block)
                self.oracles.append(ProgramBlock(block, partition.columns(block), program, general))

    def _group(self) -> tuple[Ints, int]:
        """Assign the blocks to the dual's terms, each of which has its own cutting-plane model.

        More terms mean fewer calls and a dearer master. The rule counts blocks instead of timing
        them, so that a run can be repeated exactly.
        """
        term = np.zeros(len(self.kind), np.int64)
        lone, general = self.kind == LONE, (self.kind == LP) | (self.kind == MIP)
        cheap = ~(lone | general | self.is_user)
        terms = 0
        for family, most in (
            (self.is_user, _COSTLY_TERMS),
            (general, _COSTLY_TERMS),
            (cheap, _CHEAP_TERMS),
            (lone, _CHEAP_TERMS),
        ):
            family = family.copy()
            family[self.identical.blocks] = False
            count = int(family.sum())
            term[family] = terms + np.arange(count) % most
            terms += min(count, most)
        return term[self.identical.original], terms


def _fingerprint(totals: Floats) -> bytes:
    return hashlib.sha256((totals.round(5) + 0.0).tobytes()).digest()
