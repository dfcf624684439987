"""Decision diagrams for mixed blocks, such as on/off intervals and a choice of pieces.

The continuous variables must fall into small groups that each depend on a few integers, as a power
does on its switch. An optimal solution has each group at a vertex, so a group only adds to the cost
of the arcs that decide its integers. One more row, the side constraint, may sum over everything: a
total energy, say, or the volume that a discount depends on. It is priced, and branching does the
rest, as in G. Y. Handler and I. Zang, "A dual algorithm for the constrained shortest path problem".
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.blocks import mixed_diagram_kernels as kernels
from lagdual.blocks.diagram import small_diagram
from lagdual.blocks.vertices import place_values, vertices_by_case
from lagdual.core.arrays import Flags, Floats, Ints, starts_from_counts
from lagdual.core.budget import charge
from lagdual.model.block_models import BlockModels
from lagdual.model.linear import ROUNDING, LinearModel
from lagdual.model.partition import Partition, connect

# The most continuous variables in a group, and the most values of its integers together.
_MOST_IN_GROUP, _MOST_VALUES = 32, 4096
# The rows are handled as a dense table of at most this size.
_MOST_CELLS = 4_000_000
_SET_UP_WORK, _GROUP_WORK, _CALL_WORK, _OPERATION_WORK = 3e-4, 8e-5, 2e-5, 2e-9


class MixedDiagram:
    """A `DynamicProgram`."""

    name = "mixed decision diagram"

    def __init__(self, paths: kernels.Paths, side: kernels.Side) -> None:
        self.paths, self.side, self.work = paths, side, kernels.workspace(paths, side)

    def solve(self, cost: Floats, x: Floats, is_warm: bool, accuracy: float) -> float:
        bound = kernels.solve(self.paths, self.side, self.work, cost, x, is_warm, accuracy)
        charge(_CALL_WORK + _OPERATION_WORK * self.work.operations[0])
        return bound


class _Group(NamedTuple):
    integers: Ints
    columns: Ints
    vertices: dict[int, Floats]
    """By the number of each feasible value of the integers."""


class MixedDiagramCompiler:
    """Blocks that differ only in their side constraint share the rest, and so do equal groups."""

    def __init__(self) -> None:
        self._paths: dict[bytes, kernels.Paths | None] = {}
        self._vertices: dict[bytes, dict[int, Floats] | None] = {}

    def of_block(self, block: LinearModel) -> MixedDiagram | None:
        """Without a side constraint if possible, and otherwise with the most continuous row."""
        ranges, count = block.upper - block.lower, len(block.row_lower)
        if np.isinf(ranges[block.integer]).any() or count * len(ranges) > _MOST_CELLS:
            return None
        continuous = np.bincount(block.entry_row, ~block.integer[block.matrix.indices], count)
        for side_row in -1, int(continuous.argmax()):
            charge(_SET_UP_WORK)
            is_kept = np.arange(count) != side_row
            groups = connect(block, is_kept, ~block.integer)
            if groups.sizes.max() <= _MOST_IN_GROUP and (found := self._with(block, is_kept)):
                return found
        return None

    def _with(self, block: LinearModel, is_kept: Flags) -> MixedDiagram | None:
        matrix, is_side = block.matrix, ~is_kept[block.entry_row]
        weight, is_inner = np.zeros(len(block.cost)), np.zeros(len(block.cost), bool)
        weight[matrix.indices[is_side]], is_inner[matrix.indices[~is_side]] = (
            matrix.data[is_side],
            1,
        )
        if (side := _side(block, ~is_kept, weight, np.flatnonzero(~is_inner))) is None:
            return None
        models = BlockModels(block, Partition(2, 1 - is_inner, is_kept - 1))
        if (key := models.key(0)) not in self._paths:
            self._paths[key] = _paths(models[0], self._group)
        if (paths := self._paths[key]) is None:
            return None
        inner = np.append(models.columns(0), -1)
        columns = {"column": inner[paths.column], "integer": inner[paths.integer]}
        return MixedDiagram(paths._replace(**columns), side)

    def _group(self, model: LinearModel, table: Floats, rows: Ints, columns: Ints) -> _Group | None:
        charge(_GROUP_WORK)
        integers = np.flatnonzero(table[rows].any(axis=0) & model.integer)
        own = np.concatenate((integers, columns))
        bounds = np.array([model.lower[own], model.upper[own]])
        if np.prod((bounds[1] - bounds[0] + 1)[: len(integers)]) > _MOST_VALUES:
            return None
        if len(integers) > 2:  # Rows among them, such as "choose one piece", leave few values.
            within = model.absolute_matrix @ ~np.isin(np.arange(len(model.cost)), own) == 0
            rows = np.flatnonzero(within)
        parts = (
            table[rows][:, own],
            np.array([model.row_lower[rows], model.row_upper[rows]]),
            bounds,
        )
        key = np.concatenate([[len(integers), len(own)], *map(np.ravel, parts)]).tobytes()
        if key not in self._vertices:
            self._vertices[key] = vertices_by_case(*parts, len(integers))
        vertices = self._vertices[key]
        return None if vertices is None else _Group(integers, columns, vertices)


def _side(block: LinearModel, is_side: Flags, weight: Floats, items: Ints) -> kernels.Side | None:
    """None if the weight is unbounded, unless that is only due to slacks."""
    least = float(block.row_lower[is_side].max(initial=-np.inf))
    most = float(block.row_upper[is_side].min(initial=np.inf))
    bounds = np.array([block.lower, block.upper])
    is_open, sizes = np.isinf(bounds), np.abs(np.r_[bounds.ravel(), least, most])
    sizes[np.isinf(sizes)] = 0.0
    reach = float(np.abs(weight) @ sizes[:-2].reshape(2, -1).max(axis=0))
    # At a cost that is not negative, a slack is never more than it takes to meet the limit.
    room = (reach + sizes[-2:].max()) / np.abs(weight[items])
    capped = bounds[1, items] - room, bounds[0, items] + room
    bounds[:, items] = np.where(is_open[:, items], capped, bounds[:, items])
    if np.isinf(bounds[:, weight != 0]).any():
        return None
    rounding = ROUNDING * reach + float(block.integer_row_tolerance[is_side].sum())
    domains = bounds[0], bounds[1], is_open[0], is_open[1], block.integer
    return kernels.Side(weight, *domains, items, least, most, rounding)


def _paths(
    model: LinearModel, group_of: Callable[[LinearModel, Floats, Ints, Ints], _Group | None]
) -> kernels.Paths | None:
    """The diagram of a block without its side constraint."""
    table, groups = model.matrix.toarray(), []
    parts = connect(model, np.ones(len(table), bool), ~model.integer)
    for part in np.unique(parts.of_column[~model.integer]).tolist():
        if (group := group_of(model, table, parts.rows(part), parts.columns(part))) is None:
            return None
        groups.append(group)
    integers, shared = np.flatnonzero(model.integer), [g for g in groups if len(g.integers) != 1]
    discrete = _discrete_model(model, table[parts.of_row < 0], parts.of_row < 0, shared)
    if (diagram := small_diagram(discrete)) is None or diagram.is_empty:
        return None

    # An option is a variable's value. The last one is for values that leave a group no solution.
    attached: dict[int, list[_Group]] = {column: [] for column in integers.tolist()}
    for group in groups:
        if len(group.integers) == 1:
            attached[int(group.integers[0])].append(group)
    first_value = starts_from_counts(discrete.upper.astype(np.int64))
    option_of, options = np.full(first_value[-1], -1), list[tuple[int, float, list[_Case]]]()
    for place, (column, own) in enumerate(attached.items()):
        for number in range(int(discrete.upper[place])):
            value = model.lower[column] + number
            option_of[first_value[place] + number] = len(options)
            options.append((column, value, [_case(group, number) for group in own]))
    for place, group in enumerate(shared, len(integers)):
        for number in group.vertices:
            option_of[first_value[place] + number] = len(options)
            options.append((-1, 0.0, [_case(group, number)]))
    options.append((-1, 0.0, [_Case(integers[:0], np.zeros((0, 0)))]))

    graph, cases = diagram.graph, [case for *_, own in options for case in own]
    variable = diagram.columns[np.repeat(graph.level, np.diff(graph.first_arc))]
    sizes = [len(case.columns) for case in cases for _ in case.vertices]
    return kernels.Paths(
        graph.first_arc,
        graph.child,
        option_of[first_value[variable] + graph.value.astype(np.int64) - 1] % len(options),
        np.array([column for column, *_ in options]),
        np.array([value for _, value, _ in options]),
        starts_from_counts(np.array([len(own) for *_, own in options])),
        starts_from_counts(np.array([len(case.vertices) for case in cases])),
        starts_from_counts(np.array(sizes, np.int64)),
        np.concatenate([np.tile(case.columns, len(case.vertices)) for case in cases]),
        np.concatenate([case.vertices.ravel() for case in cases]),
    )


class _Case(NamedTuple):
    """A group's vertices for one value of its integers."""

    columns: Ints
    vertices: Floats


def _case(group: _Group, number: int) -> _Case:
    return _Case(group.columns, group.vertices.get(number, np.zeros((0, len(group.columns)))))


def _discrete_model(
    model: LinearModel, table: Floats, rows: Flags, shared: list[_Group]
) -> LinearModel:
    """The integers, and for each `shared` group one more, which numbers its integers' values.

    Each counts from 1, since a diagram passes over zeros, and here a zero too may have a cost.
    """
    integers = np.flatnonzero(model.integer)
    counts = (model.upper - model.lower + 1)[integers].astype(np.int64)
    width = len(integers) + len(shared)
    numbering, upper = np.zeros((len(shared), width)), np.r_[counts, np.ones(len(shared))]
    for row, group in enumerate(shared):
        places, own = np.searchsorted(integers, group.integers), len(integers) + row
        numbering[row, places], numbering[row, own] = place_values(counts[places]), -1
        upper[own] = counts[places].prod()
    table = table[:, integers]
    shift, ones = table @ (model.lower[integers] - 1), numbering.sum(axis=1)
    table = np.r_[np.c_[table, np.zeros((len(table), len(shared)))], numbering]
    # The diagram's order needs each variable to be in some row.
    alone = np.eye(width)[~table.any(axis=0)]
    return replace(
        LinearModel.empty(1.0),
        cost=np.zeros(width),
        matrix=sp.csr_array(np.r_[table, alone]),
        row_lower=np.r_[model.row_lower[rows] - shift, ones, alone.sum(axis=1)],
        row_upper=np.r_[model.row_upper[rows] - shift, ones, alone @ upper],
        lower=np.ones(width),
        upper=upper,
        integer=np.ones(width, bool),
    )
