"""The subtour LP on the edges that the ascent has used, which ends a very large one.

A bundle's aggregate mixes whole 1-trees. Among 100,000 cities, it needs many thousands of calls to
get every degree right, long after the bound has been reached. The LP repairs each place by itself.
"""

import numpy as np

from lagdual.core.arrays import Floats, grown
from lagdual.core.run import Run
from lagdual.tsp.branch_and_cut.relaxation import Edges, Relaxation
from lagdual.tsp.branch_and_cut.separation import ZERO, Support, subtours
from lagdual.tsp.dual import OneTreeDual

_RARELY_USED = 1e-3


def solve_subtour_lp(
    dual: OneTreeDual, aggregate: Floats, penalties: Floats, typical: float, enough: float, run: Run
) -> Floats | None:
    """A solution by candidate edge that costs no more than `enough`, if there is one."""
    candidates, random = dual.trees.edges, np.random.default_rng(0)
    exists, x = candidates.cost < np.inf, np.zeros(len(candidates))
    edges = Edges(candidates.ends, candidates.cost, candidates.priority == -np.inf).take(exists)
    is_used = np.maximum(grown(dual.usage, len(x)), grown(aggregate, len(x)))[exists] > _RARELY_USED
    relaxation = Relaxation(edges, is_used, penalties, typical)
    while (optimum := relaxation.solve(run.time_left)) is not None:
        value, values = optimum
        if value > enough:
            if relaxation.add_priced(relaxation.prove()):
                continue
            break
        used, values = relaxation.columns[values > ZERO], values[values > ZERO]
        support = Support(edges.ends[used], values, np.arange(relaxation.nodes))
        if not (found := dict.fromkeys(subtours(support, random))):
            x[np.flatnonzero(exists)[used]] = values
            return x
        relaxation.add_rows(found)
    return None
