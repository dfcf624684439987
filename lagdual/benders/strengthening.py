"""Rows that make the cuts of a fixed-charge model strong.

If Σ a·y <= M·x lets a binary x switch off every y, then each y is also at most its own range times
x. That changes nothing where x is 0 or 1, but without it the cuts are too weak to close the gap.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, segment_of, sums_by
from lagdual.model.linear import LinearModel

_MOST_ROWS = 200_000


def with_switched_bounds(model: LinearModel, is_first: Flags) -> LinearModel:
    """The model with a variable upper bound y <= u·x for each y >= 0 that such a row switches."""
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
    upper = model.upper.copy()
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
    if not 0 < len(new) <= _MOST_ROWS:
        return model
    y, x, height = y[new], x[new], len(model.row_lower)
    places = np.tile(np.arange(len(y)), 2), np.r_[y, x]
    added = sp.csr_array((np.r_[np.ones(len(y)), -upper[y]], places), (len(y), len(upper)))
    return replace(
        model,
        matrix=sp.csr_array(sp.vstack([model.matrix, added])),
        row_lower=np.r_[model.row_lower, np.full(len(y), -np.inf)],
        row_upper=np.r_[model.row_upper, np.zeros(len(y))],
        row_name=lambda i: (
            model.row_name(i) if i < height else model.column_name(int(y[i - height]))
        ),
    )
