"""Splitting a long subproblem by time.

The few variables that tie one period to the next, such as storage levels, move to the master. A row
that spans the periods, such as an emission cap, gives each of them a budget there: A. Jacobson and
others, "A computationally efficient Benders decomposition for energy systems planning problems with
detailed operations and time-coupling constraints".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints, sums_by
from lagdual.core.budget import charge
from lagdual.model.linear import LinearModel
from lagdual.model.partition import connect

# Sizes count the rows with several of a subproblem's variables. A period has about this many, and a
# subproblem is split if it has several periods' worth.
_PERIOD_SIZE, _FEWEST_PERIODS = 800, 3
# Beyond so many periods they grow longer, since the master's work grows with their square.
_MOST_PERIODS = 400
# At most this fraction of the subproblem's variables may move to the master.
_MOST_MOVED = 0.02
# A spanning row or column is this many times as long as the usual ones. Such rows must be few.
_SPANNING, _MOST_SPANNING = 30, 10
# A period is at least so many steps long in the graph. Its end is sought within so many.
_SHORTEST, _WINDOW = 16, 12
_ENTRY_WORK = 3e-7


class Periods(NamedTuple):
    """How a model is split. With neither moved variables nor spanning rows, it is not."""

    moved: Ints = np.zeros(0, np.int64)
    spanning: Ints = np.zeros(0, np.int64)
    label: Ints = np.zeros(0, np.int64)
    """By column: the period that a spanning row's budget is for."""


def find_periods(model: LinearModel, is_first: Flags) -> Periods:
    """Find the periods from the matrix alone, since a file's names may say nothing."""
    is_own = ~is_first & (model.lower < model.upper)
    if model.integer[is_own].any() or np.count_nonzero(is_own) < _PERIOD_SIZE:
        return Periods()
    # A capacity that the user has left out of the first stage ties every period to every other.
    height = np.bincount(model.matrix.indices, minlength=len(is_own)) * is_own
    everywhere = np.flatnonzero(height > _SPANNING * max(np.quantile(height[is_own], 0.99), 1))
    is_own[everywhere] = False
    length = _own_entries(model, is_own)
    is_tying = length > 1
    if np.count_nonzero(is_tying) < _FEWEST_PERIODS * _PERIOD_SIZE:
        return Periods()
    blocks = connect(model, is_tying, is_own)
    sizes = np.bincount(blocks.of_row[is_tying], minlength=blocks.count)
    # Many subproblems are enough to work with, even if they are long.
    is_long = sizes >= max(_FEWEST_PERIODS * _PERIOD_SIZE, sizes.sum() / _FEWEST_PERIODS**2)
    is_tying &= is_long[blocks.of_row]
    if not is_tying.any():
        return Periods()
    is_own &= is_long[blocks.of_column]
    is_spanning = is_tying & (length > _SPANNING * np.quantile(length[is_tying], 0.99))
    is_spanning &= np.count_nonzero(is_spanning) <= _MOST_SPANNING
    is_tying &= ~is_spanning
    graph, size = _graph(model, is_tying, is_own), _period_size(int(is_tying.sum()))
    level = _levels(graph)
    while size * _FEWEST_PERIODS <= np.count_nonzero(is_tying):
        moved = _separators(graph, level, len(is_own), size)
        if len(moved) <= _MOST_MOVED * np.count_nonzero(is_own):
            stays = is_own.copy()
            stays[moved] = False
            label = _merged(model, is_tying, stays, size)
            if np.bincount(label[stays]).max() <= np.count_nonzero(is_own) / 2:
                return Periods(np.union1d(moved, everywhere), np.flatnonzero(is_spanning), label)
            break
        size *= 2
    return Periods()


def named_periods(model: LinearModel, is_first: Flags, steps: Ints, length: int | None) -> Periods:
    """Split every `length` time steps. A variable with no time index has the step -1."""
    if length is None:
        size = int(np.count_nonzero(_own_entries(model, ~is_first) > 1))
        length = -(-(int(steps.max()) + 1) // max(size // _period_size(size), 2))
    period = np.where(is_first | (model.lower == model.upper), -1, steps // length)
    row, column, height = model.entry_row, model.matrix.indices, len(model.row_lower)
    count, is_timed = int(period.max(initial=0)) + 1, period[column] >= 0
    keys, entries = np.unique(row[is_timed] * count + period[column[is_timed]], return_counts=True)
    rows, periods = np.divmod(keys, count)
    # A row belongs to the period that has most of its variables, or in a tie to the later one.
    order = np.lexsort((periods, entries, rows))
    of_row, most = np.full(height, -1), np.zeros(height)
    of_row[rows[order]], most[rows[order]] = periods[order], entries[order]
    touched, others = np.bincount(rows, minlength=height), sums_by(rows, entries, height) - most
    is_spanning = (touched > 2) | (others > 4 * touched)
    is_used = (of_row[row] >= 0) & ~is_spanning[row] & ~is_first[column]
    row, column = row[is_used], column[is_used]
    label = period.copy()
    label[column[period[column] < 0]] = of_row[row[period[column] < 0]]
    moved = np.unique(column[label[column] != of_row[row]])
    return Periods(moved, np.flatnonzero(is_spanning), np.where(label < 0, count, label))


def with_budgets(model: LinearModel, is_first: Flags, periods: Periods) -> LinearModel:
    """Replace each period's part of a spanning row by a new variable, which a new row defines."""
    if not len(periods.spanning):
        return model
    (height, width), row, column = model.matrix.shape, model.entry_row, model.matrix.indices
    entry, count = model.matrix.data, int(periods.label.max()) + 1
    chosen = np.flatnonzero(np.isin(row, periods.spanning) & ~is_first[column])
    keys, budget = np.unique(
        row[chosen] * count + periods.label[column[chosen]], return_inverse=True
    )
    origin, new = keys // count, np.arange(len(keys))
    period = new - np.searchsorted(origin, origin)
    moved_row = row.copy()
    moved_row[chosen] = height + budget
    places = np.r_[moved_row, height + new, origin], np.r_[column, width + new, width + new]
    entries = np.r_[entry, np.repeat([-1.0, 1.0], len(new))]
    ends = np.sort(entry[chosen] * np.array([model.lower, model.upper])[:, column[chosen]], axis=0)
    has_lower, has_upper = np.isfinite([model.row_lower[origin], model.row_upper[origin]])

    def name(k: int) -> str:
        return f"{model.row_name(int(origin[k]))} in period {period[k] + 1}"

    return replace(
        model,
        cost=np.r_[model.cost, np.zeros(len(new))],
        matrix=sp.csr_array((entries, places), (height + len(new), width + len(new))),
        row_lower=np.r_[model.row_lower, np.where(has_lower, 0.0, -np.inf)],
        row_upper=np.r_[model.row_upper, np.where(has_upper, 0.0, np.inf)],
        lower=np.r_[model.lower, np.where(has_upper, sums_by(budget, ends[0], len(new)), -np.inf)],
        upper=np.r_[model.upper, np.where(has_lower, sums_by(budget, ends[1], len(new)), np.inf)],
        integer=np.r_[model.integer, np.zeros(len(new), bool)],
        row_name=lambda i: model.row_name(i) if i < height else name(i - height),
        column_name=lambda j: model.column_name(j) if j < width else name(j - width),
    )


def _period_size(rows: int) -> int:
    return max(_PERIOD_SIZE, rows // _MOST_PERIODS)


def _own_entries(model: LinearModel, is_own: Flags) -> Floats:
    return sums_by(model.entry_row, is_own[model.matrix.indices], len(model.row_lower))


def _graph(model: LinearModel, rows: Flags, columns: Flags) -> sp.csr_array:
    """The bipartite graph of these rows and columns. Its nodes are all columns, then all rows."""
    charge(_ENTRY_WORK * model.matrix.nnz)
    is_edge = rows[model.entry_row] & columns[model.matrix.indices]
    ends = model.matrix.indices[is_edge], len(columns) + model.entry_row[is_edge]
    both, count = (np.concatenate(ends), np.concatenate(ends[::-1])), len(columns) + len(rows)
    return sp.csr_array((np.ones(len(both[0])), both), (count, count))


def _levels(graph: sp.csr_array) -> Ints:
    """Each node's distance from one end of its component. Components follow each other."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    count, component = connected_components(graph, connection="strong")
    is_used, starts = np.diff(graph.indptr) > 0, np.unique(component, return_index=True)[1]
    for _ in range(2):
        distance = dijkstra(graph, indices=starts, unweighted=True, min_only=True).astype(np.int64)
        order = np.lexsort((distance, component))
        starts = order[np.searchsorted(component[order], np.arange(count), side="right") - 1]
    # The gap keeps a short component from being cut.
    depth = np.where(distance[starts] >= 2 * _SHORTEST, distance[starts] + 1, 0)
    is_used &= depth[component] > 0
    return np.where(is_used, (np.cumsum(depth) - depth)[component] + distance, -1)


def _separators(graph: sp.csr_array, level: Ints, width: int, size: int) -> Ints:
    """The fewest columns that cut the graph within evenly spaced windows of its levels."""
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    depth, rows = int(level.max()) + 1, int(np.count_nonzero(level[width:] >= 0))
    # A cyclic horizon is walked in both directions at once, so one window ends two periods.
    spacing = max(2 * round(depth * size / max(rows, 1) / 2), _SHORTEST)
    windows = round(depth / spacing) - 1
    place, window = level % spacing, level // spacing
    nodes = np.flatnonzero((level >= 0) & (place <= _WINDOW) & (window >= 1) & (window <= windows))
    count = len(nodes)
    if not count:
        return nodes
    # A node is an arc from its entry to its exit, which only a column lets be cut.
    edges, each, unlimited = graph[nodes][:, nodes].tocoo(), np.arange(count), count + 1
    first, last = each[place[nodes] == 0], each[place[nodes] == _WINDOW]
    source, sink = 2 * count, 2 * count + 1
    tails = np.r_[each, count + edges.row, np.full(len(first), source), count + last]
    heads = np.r_[count + each, edges.col, first, np.full(len(last), sink)]
    room = np.full(len(tails), unlimited, np.int32)
    room[:count][nodes < width] = 1
    network = sp.csr_array((room, (tails, heads)), (sink + 1, sink + 1))
    residual = (network - maximum_flow(network, source, sink).flow) > 0
    is_reached = np.zeros(sink + 1, bool)
    is_reached[breadth_first_order(residual, source, return_predecessors=False)] = True
    return nodes[is_reached[:count] & ~is_reached[count:source] & (nodes < width)]


def _merged(model: LinearModel, rows: Flags, columns: Flags, size: int) -> Ints:
    """Label the columns by their component. Consecutive small ones share a label."""
    blocks = connect(model, rows, columns)
    sizes = np.bincount(blocks.of_row[rows & (blocks.of_row >= 0)], minlength=blocks.count)
    least = size // 4
    return (np.cumsum(sizes.clip(max=least)) - 1).clip(0)[blocks.of_column] // least
