"""The portfolio with the best mean return, whose worst 5% of months lose at most 4% on average.

As an LP, this has a variable and a row for each scenario. Here it has one for each asset.
"""

import numpy as np
from scipy.optimize import LinearConstraint

import lagdual as ld

ASSETS, SCENARIOS, TAIL, MOST_LOSS = 30, 20_000, 0.05, 0.04

rng = np.random.default_rng(0)
exposure = rng.uniform(0.1, 1.5, ASSETS)
market = 0.03 * rng.standard_t(4, (SCENARIOS, 1))
returns = 0.002 + exposure * (0.006 + market) + rng.normal(0, 0.04, (SCENARIOS, ASSETS))
mean = returns.mean(axis=0)


def excess_risk(shares):
    """The conditional value at risk, less its limit."""
    worst = np.argsort(returns @ shares)[: round(TAIL * SCENARIOS)]
    loss = -returns[worst].mean(axis=0)
    return loss @ shares - MOST_LOSS, loss


result = ld.maximize(
    lambda shares: (mean @ shares, mean),
    np.full(ASSETS, 1 / ASSETS),
    bounds=[(0, 0.2)] * ASSETS,
    constraints=[excess_risk, LinearConstraint(np.ones(ASSETS), 1, 1)],
)

print(f"Status {result.status} after {result.nfev} calls.")
print(f"The mean return is {result.fun:.5%}, and no portfolio has more than {result.bound:.5%}.")
print(f"The worst months lose {MOST_LOSS + excess_risk(result.x)[0]:.3%}.")
print(f"A limit one point higher would earn up to {result.multipliers[0][0]:.3f} points more.\n")
for asset in np.flatnonzero(result.x > 1e-4):
    print(f"asset {asset:2} {result.x[asset]:6.1%} {'#' * round(100 * result.x[asset])}")
