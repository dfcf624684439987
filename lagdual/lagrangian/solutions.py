"""The block solutions behind the cuts: stored compactly, and combined in bounded memory."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints, starts_from_counts

ENTRY = np.dtype([("column", np.uint32), ("value", np.float64)])

Solution = bytes
"""The nonzeros of one term's solution, as packed entries. Bytes are small, and can be dict keys."""
Combination = dict[Solution, float]
"""What stands behind an aggregate cut: solutions with their weights."""

_NEGLIGIBLE_WEIGHT = 1e-15


def pack(start: Ints, columns: Ints, values: Floats) -> list[Solution]:
    """Sparse rows as solutions."""
    entries = np.empty(start[-1], ENTRY)
    entries["column"], entries["value"] = columns[: start[-1]], values[: start[-1]]
    packed, edges = entries.tobytes(), (start * ENTRY.itemsize).tolist()
    return [packed[begin:end] for begin, end in pairwise(edges)]


def unpack(solutions: Sequence[Solution], width: int) -> sp.csr_array:
    """Solutions as sparse rows."""
    entries = np.frombuffer(b"".join(solutions), ENTRY)
    start = starts_from_counts(np.array([len(each) // ENTRY.itemsize for each in solutions], int))
    rows = entries["value"].copy(), entries["column"].astype(np.int64), start
    return sp.csr_array(rows, shape=(len(solutions), width))


def flatten(weights: Iterable[float], primals: Iterable[Solution | Combination]) -> Combination:
    """A weighted sum of solutions and combinations, as one combination."""
    combined: Combination = {}
    for weight, primal in zip(weights, primals, strict=True):
        for solution, inner in primal.items() if isinstance(primal, dict) else [(primal, 1.0)]:
            combined[solution] = combined.get(solution, 0.0) + weight * inner
    return combined


def totals(primals: Sequence[Solution | Combination], width: int) -> sp.csr_array:
    """For each solution or combination, the point that it stands for."""
    sums = [flatten([1.0], [primal]) for primal in primals]
    weights = np.array([weight for combined in sums for weight in combined.values()], np.float64)
    start = starts_from_counts(np.array([len(combined) for combined in sums], int))
    mixing = sp.csr_array((weights, np.arange(len(weights)), start), (len(sums), len(weights)))
    return mixing @ unpack([each for combined in sums for each in combined], width)


def thin(combined: Combination, effects: sp.csr_array) -> Combination:
    """A combination of fewer solutions that has the same `effects @ x`.

    By Carathéodory's theorem, one more solution than there are effects is enough, and non-negative
    least squares finds such a set. It runs only when there are twice as many.
    """
    combined = {x: weight for x, weight in combined.items() if weight > _NEGLIGIBLE_WEIGHT}
    if len(combined) <= 2 * (effects.shape[0] + 1):
        return combined
    from scipy.optimize import nnls

    solutions, weights = list(combined), np.array(list(combined.values()))
    table = effects @ unpack(solutions, effects.shape[1]).T
    table = table[np.flatnonzero(np.diff(table.indptr))].toarray()
    table -= (table @ weights)[:, None] / weights.sum()
    spread = np.abs(table).max(axis=1, initial=0.0)
    table = np.vstack([table[spread > 0] / spread[spread > 0, None], np.ones(len(weights))])
    try:
        fewer, residual = nnls(table, table @ weights, maxiter=30 * len(weights))
    except RuntimeError:  # It did not converge; the next aggregation tries again.
        return combined
    if residual > 1e-10:
        return combined
    return {solutions[i]: float(fewer[i]) for i in np.flatnonzero(fewer)}
