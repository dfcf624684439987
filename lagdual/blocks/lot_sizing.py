"""Lot sizing: flows that meet demands, from sources that each need a setup.

Without capacities, each demand is met along a cheapest path from one open source. So the block is
an uncapacitated facility location problem: J. Krarup and O. Bilde, "Plant location, set covering
and economic lot size". That covers backlogs, lost sales, losses in stock and several plants. The
capacities are left out, which is a relaxation, and each solution is checked against them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.blocks import lot_sizing_kernels as kernels
from lagdual.blocks.networks import in_order_of_flow, row_factors
from lagdual.core.arrays import Flags, Floats, Ints, group_by, segment_of, sums_by
from lagdual.core.budget import charge
from lagdual.model.linear import ROUNDING, LinearModel
from lagdual.model.partition import connect
from lagdual.model.switches import switch_rows

# The table of costs has a cell for each source and demand, and the search one for two sources.
_MOST_CELLS = 1_000_000
_SET_UP_WORK, _CALL_WORK, _OPERATION_WORK = 1.5e-3, 2e-5, 1.5e-9


class LotSizing:
    """A `DynamicProgram`."""

    name = "lot sizing"

    def __init__(self, network: kernels.Network, checks: kernels.Checks) -> None:
        self.network, self.checks = network, checks
        self.work = kernels.workspace(network)

    def solve(self, cost: Floats, x: Floats, is_warm: bool, accuracy: float) -> float:
        bound = kernels.solve(self.network, self.checks, self.work, cost, x, is_warm, accuracy)
        charge(_CALL_WORK + _OPERATION_WORK * self.work.operations[0])
        return bound


class _Setups(NamedTuple):
    """The switch rows, which let a flow run only after a setup."""

    is_row: Flags
    rows: sp.csr_array
    """Those rows, written `<= 0`."""
    columns: Ints
    of_flow: Ints
    """By column: the number of its setup, counted from 1. It is 0 for a flow that needs none."""


class _Arcs(NamedTuple):
    """By arc: its ends, or -1 for the outside; and what one unit takes and gives there."""

    tail: Ints
    head: Ints
    take: Floats
    give: Floats


def recognize_lot_sizing(block: LinearModel) -> LotSizing | None:
    """The block's dynamic program, if it has this form and no capacity binds at its own costs."""
    if np.isinf(block.lower).any() or (setups := _setups(block)) is None:
        return None
    if (balances := _balances(block, setups)) is None:
        return None
    charge(_SET_UP_WORK)
    if (network := _network(balances, setups, len(block.cost))) is None:
        return None
    rows = setups.rows
    by_row = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
    program = LotSizing(network, kernels.Checks(block.integer, *by_row))
    x = np.zeros(len(block.cost))
    is_solved = not math.isnan(program.solve(block.cost, x, False, 0.0))
    # If nothing has to flow, the trial says nothing about the capacities.
    return program if is_solved and (x != block.lower).any() else None


def _setups(block: LinearModel) -> _Setups | None:
    row, column, (switch, entry) = block.entry_row, block.matrix.indices, switch_rows(block)
    is_row, is_setup, is_flow = switch >= 0, entry < 0, entry > 0
    columns, number = np.unique(column[is_setup], return_inverse=True)
    of_row, of_flow = np.zeros_like(switch), np.zeros(len(block.cost), np.int64)
    of_row[row[is_setup]] = number + 1
    of_flow[column[is_flow]] = of_row[row[is_flow]]
    has_two = (of_flow[column[is_flow]] != of_row[row[is_flow]]).any()
    if has_two or np.isin(column[~is_setup], columns).any():
        return None
    signed = sp.csr_array((entry, column, block.matrix.indptr), block.matrix.shape)
    return _Setups(is_row, signed[np.flatnonzero(is_row)], columns, of_flow)


def _balances(block: LinearModel, setups: _Setups) -> LinearModel | None:
    """The other rows as equations, with slack columns at the end, and no column in three rows."""
    rows = block.part(np.flatnonzero(~setups.is_row))
    count, matrix = len(rows.row_lower), rows.matrix
    limit = np.where(np.isfinite(rows.row_lower), rows.row_lower, rows.row_upper)
    if not count or np.isinf(limit).any():
        return None
    loose = np.flatnonzero(rows.row_lower < rows.row_upper)
    if len(loose):
        signs = np.where(np.isfinite(rows.row_lower[loose]), -1.0, 1.0)
        slacks = sp.csr_array((signs, (loose, np.arange(len(loose)))), (count, len(loose)))
        matrix = sp.csr_array(sp.hstack([matrix, slacks], format="csr"))
    if np.bincount(matrix.indices).max() > 2:
        if (differences := _differences(matrix)) is None:
            return None
        sizes = abs(differences) @ abs(matrix)
        matrix, limit = differences @ matrix, differences @ limit
        matrix = sp.csr_array(matrix.multiply(abs(matrix) > ROUNDING * sizes))
        matrix.eliminate_zeros()
        if np.bincount(matrix.indices).max() > 2:
            return None
    lower = np.r_[block.lower, np.zeros(len(loose))]
    upper = np.r_[block.upper, (rows.row_upper - rows.row_lower)[loose]]
    return LinearModel(0 * lower, matrix, limit, limit, lower, upper, lower > np.inf)


def _differences(matrix: sp.csr_array) -> sp.csr_array | None:
    """What turns rows that each sum all production so far into rows of one period each."""
    counts = np.bincount(matrix.indices)
    if counts.max() < matrix.shape[0]:
        return None
    first = matrix[:, [counts.argmax()]].toarray().ravel()
    shared = sums_by(segment_of(matrix.indptr), counts[matrix.indices] > 1, len(first))
    order = np.lexsort((np.diff(matrix.indptr), shared))
    scaled = sp.csr_array(sp.diags_array(1 / first))[order]
    return sp.csr_array((sp.eye_array(len(first)) - sp.eye_array(len(first), k=-1)) @ scaled)


def _network(balances: LinearModel, setups: _Setups, width: int) -> kernels.Network | None:
    setup = np.r_[setups.of_flow, np.zeros(len(balances.cost) - width, np.int64)]
    balances, nodes = _oriented(balances, setup > 0), len(balances.row_lower)
    if (arcs := _arcs(balances)) is None or (arcs.tail[setup > 0] >= 0).any():
        return None
    is_inner = (arcs.tail >= 0) & (arcs.head >= 0)
    order = in_order_of_flow(arcs.tail[is_inner], arcs.head[is_inner], np.arange(nodes), nodes)
    place = np.append(np.argsort(order), -1)
    arcs = arcs._replace(tail=place[arcs.tail], head=place[arcs.head])
    has_cycles = bool((arcs.head < arcs.tail)[is_inner].any())
    # A cycle with gains would be a source that the paths do not know of.
    if has_cycles and not np.allclose(arcs.take[is_inner], arcs.give[is_inner], 1e-13, 0):
        return None
    least = balances.lower.copy()
    demand = balances.row_lower - balances.matrix @ least
    demand[np.abs(demand) <= ROUNDING * (balances.absolute_matrix @ np.abs(least))] = 0.0
    demand = demand[order]
    if not _use_up_stocks(arcs, demand, least) or (least > balances.upper).any():
        return None

    is_flow = ~np.isin(np.arange(len(setup)), setups.columns)
    if ((arcs.tail < 0) & (arcs.head < 0) & is_flow).any():
        return None
    # What may leave the network up to a limit, such as sales, is a demand that may be ignored.
    is_optional = (arcs.head < 0) & is_flow & np.isfinite(balances.upper)
    optional, needed = np.flatnonzero(is_optional), np.flatnonzero(demand > 0)
    node = np.r_[needed, arcs.tail[optional]]
    amount = np.r_[demand[needed], ((balances.upper - least)[optional] * arcs.take[optional])]
    by_node, sources = np.argsort(node, kind="stable"), len(setups.columns) + 1
    if sources * max(len(node), sources) > _MOST_CELLS:
        return None
    return kernels.Network(
        *arcs,
        least,
        balances.upper,
        *group_by(np.where(is_optional, -1, arcs.tail), nodes),
        *group_by(np.where(is_flow & (arcs.tail < 0), setup, -1), sources),
        np.r_[-1, setups.columns],
        node[by_node],
        amount[by_node],
        np.r_[np.full(len(needed), -1), optional][by_node],
        has_cycles,
    )


def _oriented(balances: LinearModel, needs_setup: Flags) -> LinearModel:
    """The rows scaled to read "inflow − outflow = demand", with production as an inflow."""
    matrix, row, nodes = balances.matrix, balances.entry_row, len(balances.row_lower)
    factor = row_factors(row, matrix.indices, matrix.data, nodes)
    parts = connect(balances, np.ones(nodes, bool), np.ones(len(needs_setup), bool))
    part = parts.of_row + 1
    produced = np.sign(matrix.data * factor[row]) * needs_setup[matrix.indices]
    votes = sums_by(part[row], produced, parts.count + 1)
    demands = factor * (balances.row_lower - matrix @ balances.lower)
    votes = np.where(votes != 0, votes, sums_by(part, demands, len(votes)))
    factor *= np.where(votes < 0, -1.0, 1.0)[part]
    scaled = sp.csr_array((matrix.data * factor[row], matrix.indices, matrix.indptr), matrix.shape)
    limit = balances.row_lower * factor
    return replace(balances, matrix=scaled, row_lower=limit, row_upper=limit)


def _arcs(balances: LinearModel) -> _Arcs | None:
    """None if a column enters two rows, or leaves two."""
    column, entry, width = balances.matrix.indices, balances.matrix.data, len(balances.cost)
    ends, amounts = np.full((2, width), -1), np.ones((2, width))
    side = (entry > 0).astype(np.int64)
    ends[side, column], amounts[side, column] = balances.entry_row, np.abs(entry)
    return _Arcs(*ends, *amounts) if np.count_nonzero(ends >= 0) == len(entry) else None


def _use_up_stocks(arcs: _Arcs, demand: Floats, least: Floats) -> bool:
    """Carry an opening stock forward until demands have used it. False if it has a choice."""
    for node in range(len(demand)) if (demand < 0).any() else ():
        if demand[node] < 0 and len(leaving := np.flatnonzero(arcs.tail == node)) == 1:
            arc = leaving[0]
            flow, demand[node] = -demand[node] / arcs.take[arc], 0.0
            least[arc] += flow
            if arcs.head[arc] >= 0:
                left = demand[arcs.head[arc]] - flow * arcs.give[arc]
                demand[arcs.head[arc]] = left * (abs(left) > ROUNDING * flow * arcs.give[arc])
    return not (demand < 0).any()
