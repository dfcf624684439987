"""A Lagrangian bound with no modelling language: a shortest path within a time budget."""

import numpy as np
from scipy.optimize import LinearConstraint

import lagdual as ld

rng = np.random.default_rng(0)
stages, width = 12, 6  # A path takes one of `width` nodes at each stage.
shape = stages, width, width
toll, hours = rng.uniform(1, 10, (2, *shape))


def cheapest_path(costs):
    """One 0 or 1 for each arc, by dynamic programming over the stages."""
    reach, parents = np.zeros(width), []
    for arcs in costs.reshape(shape):
        totals = reach[:, None] + arcs
        parents.append(totals.argmin(axis=0))
        reach = totals.min(axis=0)
    used, node = np.zeros(shape), reach.argmin()
    for stage in reversed(range(stages)):
        used[stage, parents[stage][node], node] = 1
        node = parents[stage][node]
    return used.ravel()


problem = ld.Problem(
    toll.ravel(),
    LinearConstraint(hours.ravel(), ub=35),
    blocks=[ld.Block(range(toll.size), cheapest_path)],
)
result = problem.solve()
print(result)
print(f"\nAn hour more would save {-result.multipliers[0]:.3f}")
