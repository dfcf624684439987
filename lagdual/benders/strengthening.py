"""A stronger LP relaxation for a model with binaries in its first stage, and so stronger cuts.

Each step keeps, for every integer first stage, an optimal solution of the subproblems.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, segment_of, sums_by
from lagdual.model.big_m import implied_bounds, with_smaller_big_m
from lagdual.model.linear import LinearModel
from lagdual.model.partition import connect
from lagdual.model.switches import switch_rows

_MOST_ROWS = 1_000_000


def strengthened(model: LinearModel, is_first: Flags) -> LinearModel:
    """The model with each big-M as small as can be shown, and with rows y <= u·x."""
    is_switch = is_first & model.integer & (model.lower == 0) & (model.upper == 1)
    if not is_switch.any() or _has_only_unit_links(model, is_switch):
        return model
    may_fall = ~is_first & ~model.integer & (model.cost >= 0) & np.isfinite(model.lower)
    upper = np.minimum(model.upper, _total_supply(model, may_fall & (model.lower == 0)))
    lower, upper = implied_bounds(replace(model, upper=upper), may_fall)
    model = with_smaller_big_m(_with_shared_capacities(model), is_switch, lower, upper)
    return with_switched_bounds(model, is_first, upper, _MOST_ROWS)


def with_switched_bounds(
    model: LinearModel, is_first: Flags, upper: Floats, most_rows: int = 200_000
) -> LinearModel:
    """If Σ a·y <= M·x lets a binary x switch off every y, add y <= u·x with y's `upper` bound u.

    That changes nothing where x is 0 or 1, but without it the cuts are too weak to close the gap.
    """
    is_switch = is_first & model.integer & (model.lower == 0) & (model.upper == 1)
    if not is_switch.any():
        return model
    limit = np.r_[model.row_upper, -model.row_lower]
    sides = sp.csr_array(sp.vstack([model.matrix, -model.matrix]))[np.isfinite(limit)]
    limit = limit[np.isfinite(limit)]
    row, column, entry = segment_of(sides.indptr), sides.indices, sides.data

    def count(entries: Flags) -> Floats:
        return sums_by(row, entries, len(limit))

    rises = (entry > 0) & (model.lower[column] == 0)
    upper = upper.copy()
    caps = rises & (count(~rises) == 0)[row]
    np.minimum.at(upper, column[caps], limit[row[caps]] / entry[caps])

    opens, switched = (entry < 0) & is_switch[column], rises & ~is_first[column]
    is_switching = (limit == 0) & (count(opens) == 1) & (count(~(opens | switched)) == 0)
    opener = np.zeros(len(limit), np.int64)
    opener[row[opens]] = np.flatnonzero(opens)
    chosen = np.flatnonzero(switched & is_switching[row])
    y, x = column[chosen].astype(np.int64), column[opener[row[chosen]]]
    # Each pair needs a row only if none of the model's holds y as tightly.
    pairs, first, pair = np.unique(y * len(upper) + x, return_index=True, return_inverse=True)
    held = np.full(len(pairs), np.inf)
    np.minimum.at(held, pair, -entry[opener[row[chosen]]] / entry[chosen])
    new = first[(upper[y[first]] > 0) & (upper[y[first]] < 0.9 * held)]
    if not 0 < len(new) <= most_rows:
        return model
    y, x, height = y[new], x[new], len(model.row_lower)
    places = np.tile(np.arange(len(y)), 2), np.r_[y, x]
    added = sp.csr_array((np.r_[np.ones(len(y)), -upper[y]], places), (len(y), len(upper)))
    return replace(
        model.with_rows(added, np.full(len(y), -np.inf), np.zeros(len(y))),
        row_name=lambda i: (
            model.row_name(i) if i < height else model.column_name(int(y[i - height]))
        ),
    )


def _has_only_unit_links(model: LinearModel, is_switch: Flags) -> bool:
    """Whether the binaries are only in rows such as y <= x, among fractions."""
    is_unit = (np.abs(model.matrix.data) == 1).all() and (model.upper <= 1).all()
    return bool(is_unit and not (model.matrix @ is_switch)[np.diff(model.matrix.indptr) > 2].any())


def _capacity_rows(model: LinearModel) -> tuple[sp.csr_array, Floats]:
    """The rows that can be written Σ a·y <= b, with every a > 0 and every y from 0 up."""
    row, count, sides, limits = model.entry_row, len(model.row_lower), [], []
    is_from_zero = model.lower[model.matrix.indices] == 0
    for sign, limit in (1.0, model.row_upper), (-1.0, -model.row_lower):
        is_odd = sums_by(row, ~(is_from_zero & (sign * model.matrix.data > 0)), count) > 0
        chosen = np.flatnonzero(np.isfinite(limit) & ~is_odd)
        sides.append(sign * model.matrix[chosen])
        limits.append(limit[chosen])
    return sp.csr_array(sp.vstack(sides)), np.concatenate(limits)


def _with_shared_capacities(model: LinearModel) -> LinearModel:
    """Lower M in Σ a·y <= M·x where one capacity row holds all of those y."""
    if not (np.diff(model.matrix.indptr)[model.row_lower < model.row_upper] > 2).any():
        return model
    switch, entry = switch_rows(model)
    capacities, limit = _capacity_rows(model)
    row, column = model.entry_row, model.matrix.indices
    is_flow = (entry > 0) & (np.diff(model.matrix.indptr)[row] > 2)
    flows = sp.csr_array((entry[is_flow], (row[is_flow], column[is_flow])), model.matrix.shape)
    overlap = ((flows != 0).astype(np.int32) @ (capacities != 0).astype(np.int32).T).tocoo()
    is_whole = overlap.data == np.diff(flows.indptr)[overlap.row]
    inner, outer = overlap.row[is_whole], overlap.col[is_whole]
    if not len(inner):
        return model
    ratios = flows[inner].multiply(capacities[outer].power(-1.0)).max(axis=1).toarray().ravel()
    most = np.full(len(switch), np.inf)
    np.minimum.at(most, inner, (1 + 1e-12) * ratios * limit[outer])
    is_large = (entry < -most[row]) & (most[row] > 0)
    matrix = model.matrix.copy()
    matrix.data[is_large] = np.sign(matrix.data[is_large]) * most[row[is_large]]
    return replace(model, matrix=matrix)


def _total_supply(model: LinearModel, may_fall: Flags) -> Floats:
    """For each arc of a network flow, the supply of its network; inf for other variables.

    No arc carries more once the cycles are removed, which costs nothing and breaks no other row.
    """
    row, column, entry = model.entry_row, model.matrix.indices, model.matrix.data
    is_balance, width = model.row_lower == model.row_upper, len(model.cost)
    is_locked = np.isfinite(np.where(entry > 0, model.row_lower[row], model.row_upper[row]))
    is_incidence = is_balance[row] & (np.abs(entry) == 1)
    tails, heads = (sums_by(column, is_incidence & (entry == e), width) for e in (1, -1))
    is_arc = may_fall & (tails == 1) & (heads == 1)
    if not is_arc.any():
        return np.full(width, np.inf)
    is_arc &= sums_by(column, is_locked & ~is_incidence, width) == 0
    networks = connect(model, is_balance, np.ones(width, bool))
    nodes = np.flatnonzero(is_balance & (networks.of_row >= 0))
    supply = sums_by(networks.of_row[nodes], model.row_upper[nodes].clip(0.0), networks.count)
    is_pure = sums_by(networks.of_column, ~is_arc, networks.count) == 0
    return np.where(is_pure, supply, np.inf)[networks.of_column]
