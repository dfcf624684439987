"""Cutting stock by branch-and-price, with its own pricing and its own branching rule.

A roll has one variable for each width, which counts its pieces, and a last one that says whether it
is used. All rolls are copies of one block, so the problem's variables are totals.
"""

import itertools
import math

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import lagdual as ld

ROLL, ROLLS = 100, 20
WIDTHS, ORDERS = np.array([52, 45, 36, 31, 23, 14]), np.array([3, 5, 7, 6, 5, 9])
USED = len(WIDTHS)


def cheapest_pattern(costs, decisions):
    """A bounded knapsack, by dynamic programming over the width that is taken up."""
    best = {0: (0.0, ())}
    for width, cost, least, most in zip(
        WIDTHS, costs, decisions.lower, decisions.upper, strict=False
    ):
        shorter, best = best, {}
        for taken, (total, counts) in shorter.items():
            for count in range(int(least), int(min(most, (ROLL - taken) // width)) + 1):
                longer = total + count * cost, (*counts, count)
                best[taken + count * width] = min(longer, best.get(taken + count * width, longer))
    patterns = [(*counts, 1) for _, counts in best.values() if decisions.upper[USED]]
    if not decisions.lower.any():
        patterns.append((0,) * len(costs))
    return min(patterns, key=costs.dot) if patterns else ld.BlockAnswer(bound=math.inf)


def most_fractional_pair(node):
    """Branch on how many rolls have both of two widths."""

    def distance(pair):
        rolls = sum(weight for weight, pattern in node.columns if pattern[[*pair]].all())
        return abs(rolls - round(rolls))

    return max(itertools.combinations(range(USED), 2), key=distance)


problem = ld.Problem(
    cost=np.eye(USED + 1)[USED],
    constraints=LinearConstraint(np.eye(USED + 1)[:USED], lb=ORDERS),
    blocks=[ld.Block(range(USED + 1), cheapest_pattern, copies=ROLLS)],
    bounds=Bounds(0, [*ORDERS, 1]),
    integrality=1,
)
# Without heuristics, the tree has to find the solution too.
result = problem.solve(branch=True, heuristics=False, branching_rule=most_fractional_pair)
print(result)
for pattern in result.block_solutions[0]:
    print("a roll of", *WIDTHS.repeat(pattern[:USED].astype(int)))
