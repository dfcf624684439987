"""Recognizing, for all blocks at once, those that are one row once a binary switch is set."""

from typing import NamedTuple

import numpy as np

from lagdual.blocks.knapsack import GREEDY, IMPOSSIBLE, INTEGER, Cases
from lagdual.core.arrays import Flags, Floats, Ints, segment_positions, starts_from_counts, sums_by
from lagdual.model.linear import ROUNDING, LinearModel
from lagdual.model.partition import Partition
from lagdual.model.propagation import Tightened, tighten

# The shapes of a case, from the plainest. OTHER needs a general solver.
NONE, BOUNDS, CHOICE, CONTINUOUS, KNAPSACK, OTHER = range(6)
SHAPE_NAMES = {
    NONE: "bounds",
    BOUNDS: "bounds",
    CHOICE: "choice row",
    CONTINUOUS: "continuous knapsack",
    KNAPSACK: "knapsack",
}
_METHODS = np.array([IMPOSSIBLE, GREEDY, GREEDY, GREEDY, INTEGER, IMPOSSIBLE])


class Shapes(NamedTuple):
    """The blocks that the one-row solver takes."""

    blocks: Ints
    shape: Ints
    switched: Flags
    cases: Cases


class _Setting(NamedTuple):
    """Every block as a one-row problem, under one setting of the switches."""

    shape: Ints  # by block
    least: Floats
    most: Floats
    weight: Floats  # by column
    lower: Floats
    upper: Floats


def recognize(model: LinearModel, partition: Partition, candidates: Flags) -> Shapes:
    """Find the candidate blocks that have one row. `model` has their live rows, tightened."""
    everything = np.ones(len(model.row_lower), bool)
    as_is = Tightened(model.lower, model.upper, everything, ~everything)
    settings = [_classify(model, partition, as_is)]
    shape, switched = settings[0].shape, np.zeros(partition.count, bool)
    blocks, switches = _likely_switches(model, partition, candidates & (shape == OTHER))
    if len(blocks):
        for value in (0.0, 1.0):
            lower, upper = model.lower.copy(), model.upper.copy()
            lower[switches] = upper[switches] = value
            settings.append(_classify(model, partition, tighten(model, lower, upper)))
        switched[blocks] = True
        shape = np.where(switched, np.maximum(settings[1].shape, settings[2].shape), shape)
    # A block with no possible case goes on to a general solver, which says that it is infeasible.
    taken = np.flatnonzero(candidates & (shape != OTHER) & (shape != NONE))
    return Shapes(taken, shape[taken], switched[taken], _pack(partition, settings, taken, switched))


def _likely_switches(model: LinearModel, partition: Partition, wanted: Flags) -> tuple[Ints, Ints]:
    """Each wanted block's likely switch: the binary in most rows, and then with most weight."""
    binary = model.integer & (model.lower == 0) & (model.upper == 1)
    columns = np.flatnonzero(binary & wanted[partition.of_column])
    index, width = model.matrix.indices, len(binary)
    rows = np.bincount(index, minlength=width)[columns]
    weight = np.abs(model.matrix.data) / model.coefficient_range[1][model.entry_row]
    ranked = columns[np.lexsort((-sums_by(index, weight, width)[columns], -rows))]
    blocks, first = np.unique(partition.of_column[ranked], return_index=True)
    return blocks, ranked[first]


def _classify(model: LinearModel, partition: Partition, tightened: Tightened) -> _Setting:
    """Write each block as `least <= weight @ x <= most`, and find its shape."""
    lower, upper, live, impossible = tightened
    count, block = partition.count, partition.of_column

    def total(values: Floats | Flags) -> Floats:
        return sums_by(block, values, count)

    rows = np.bincount(partition.of_row[live], minlength=count)
    only = live & (rows[partition.of_row] == 1)
    least, most = np.full(count, -np.inf), np.full(count, np.inf)
    row, column, value = model.entry_row, model.matrix.indices, model.matrix.data
    fixed = (lower == upper)[column]
    shift = sums_by(row[fixed], value[fixed] * lower[column[fixed]], len(live))
    least[partition.of_row[only]] = (model.row_lower - shift)[only]
    most[partition.of_row[only]] = (model.row_upper - shift)[only]
    tolerance = np.zeros(count)
    tolerance[partition.of_row[only]] = model.integer_row_tolerance[only]
    weight = np.zeros(len(lower))
    weight[column[only[row] & ~fixed]] = value[only[row] & ~fixed]

    # In units of its smallest weight, a choice row has weights of 1 and integer limits.
    unit = np.full(count, np.inf)
    np.minimum.at(unit, block[weight != 0], np.abs(weight[weight != 0]))
    unit[np.isinf(unit)] = 1.0
    integers = total(model.integer & (weight != 0)) > 0
    reals = total(~model.integer & (weight != 0)) > 0
    even = total((weight != 0) & (np.abs(weight) != unit[block])) == 0
    unit = np.where(integers & even, unit, 1.0)
    weight, least, most = weight / unit[block], least / unit, most / unit

    unbounded = np.isinf(lower) | np.isinf(upper)
    low, high = (weight * np.where(unbounded, 0.0, bound) for bound in (lower, upper))
    floor, ceiling = total(np.minimum(low, high)), total(np.maximum(low, high))
    is_integral = integers & (total(weight != np.round(weight)) == 0)
    # Weights such as 0.1 + 0.2 must fit a capacity of 0.3.
    limits = np.nan_to_num([least, most], posinf=0.0, neginf=0.0)
    slack = ROUNDING * (total(np.abs(weight)) + np.abs(limits).max(axis=0))
    slack = (slack + tolerance / unit) * integers
    slack = np.where(is_integral, np.minimum(slack, 1e-3), slack)
    least, most = least - slack, most + slack
    least, most = (
        np.where(is_integral, np.ceil(least), least),
        np.where(is_integral, np.floor(most), most),
    )
    two_sided = (least > floor) & (most < ceiling)

    shape = np.where(integers, np.where(even, CHOICE, KNAPSACK), CONTINUOUS)
    shape[rows == 0] = BOUNDS
    hard = (integers & reals) | ((shape == KNAPSACK) & two_sided) | (total(unbounded) > 0)
    hard |= (least > most) | (least > ceiling) | (most < floor)
    shape[hard | (rows > 1)] = OTHER
    shape[partition.of_row[impossible]] = NONE
    return _Setting(shape, least, most, weight, lower, upper)


def _pack(partition: Partition, settings: list[_Setting], blocks: Ints, switched: Flags) -> Cases:
    first_case = starts_from_counts(1 + switched[blocks])
    case_block = np.repeat(blocks, np.diff(first_case))
    case_setting = np.ones(len(case_block), np.int64) * 2
    case_setting[first_case[:-1]] = switched[blocks]
    order, start = partition.column_groups
    positions, first_item = segment_positions(start, case_block)
    column = order[positions]
    item_setting = np.repeat(case_setting, np.diff(first_item))
    shape, least, most, weight, lower, upper = map(np.array, zip(*settings, strict=True))
    by_case, by_item = (case_setting, case_block), (item_setting, column)
    return Cases(
        first_case,
        first_item,
        _METHODS[shape[by_case]],
        least[by_case],
        most[by_case],
        column.astype(np.uint32),
        weight[by_item],
        lower[by_item],
        upper[by_item],
    )
