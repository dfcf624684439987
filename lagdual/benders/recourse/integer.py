"""Solving an integer subproblem by HiGHS, when our own short search has not finished it."""

import math
import time
from typing import NamedTuple

import numpy as np

from lagdual.blocks.general import GeneralBlock
from lagdual.blocks.pricing_round import PricingRound
from lagdual.core.arrays import Floats
from lagdual.core.oracle import Request
from lagdual.core.status import Status, Terminated
from lagdual.model.linear import LinearModel


class Solution(NamedTuple):
    bound: float
    """A proven lower bound: inf if there is no solution."""
    value: float
    """The cost of y: inf if no solution was found, and -inf if the subproblem is unbounded."""
    y: Floats | None


def by_highs(
    model: LinearModel, known: Solution, request: Request, noise: Floats | None = None
) -> Solution:
    """Solve the model, starting from what is `known`. `noise` is each cost's rounding error."""
    noise = 1e-12 * np.abs(model.cost) if noise is None else noise
    width = len(model.cost)
    block = GeneralBlock(0, np.arange(width), model, searches=False)
    if known.y is not None:
        block.earlier.append(known.y)
    deadline = time.perf_counter() + request.time_left
    solved, loss = np.zeros(1, bool), np.zeros(1)
    pricing = PricingRound(
        model.cost, noise, request.accuracy, deadline, np.zeros(width), solved, loss
    )
    try:
        block.solve(pricing)
    except Terminated as conclusion:
        if conclusion.termination.status is not Status.INFEASIBLE:
            raise
        return Solution(math.inf, math.inf, None)
    if pricing.rays:
        return Solution(-math.inf, -math.inf, None)
    value = float(model.cost @ pricing.x) + model.constant
    bound = max(value - float(loss[0]), known.bound)
    return Solution(bound, value, pricing.x) if solved[0] else Solution(bound, math.inf, None)
