"""The usual step rules of the subgradient method. Each gives t, the subgradient's multiple."""

import math
from collections.abc import Callable

from lagdual.core.checks import call_user, checked_step

Rule = Callable[[int, float, float, float], float]
"""Gives t from k, the value, the best value and the subgradient's length, with f minimized."""

RULES = "adaptive", "polyak", "held-karp", "sqrt", "harmonic", "constant"
NEED_TARGET = "polyak", "held-karp"
_POWERS = {"constant": 0.0, "sqrt": 0.5, "harmonic": 1.0}
# Calls with no new best value, after which the steps are halved.
_PATIENCE = 30
# Steps keep this fraction of the first one's length, so that t stays positive at the target.
_SHORTEST_STEP = 1e-14


def rule_for(rule: str | Rule, length: float, target: float) -> Rule:
    if not isinstance(rule, str):
        return lambda *position: checked_step(call_user("the step rule", rule, *position))
    if rule in _POWERS:
        return lambda k, value, best, norm: length / k ** _POWERS[rule] / norm
    if rule == "adaptive":
        return _MovingTarget(length)
    return _FixedTarget(length, target, halving=rule == "held-karp")


class _FixedTarget:
    """Polyak's step, (f − target) / |g|². Held, Wolfe and Crowder's factor on it halves from 2."""

    def __init__(self, length: float, target: float, halving: bool) -> None:
        self.length, self.target, self.halving = length, target, halving
        self.factor, self.best, self.stuck = 2.0 if halving else 1.0, math.inf, 0

    def __call__(self, k: int, value: float, best: float, norm: float) -> float:
        self.stuck, self.best = 0 if best < self.best else self.stuck + 1, best
        if self.halving and self.stuck >= _PATIENCE:
            self.factor, self.stuck = self.factor / 2, 0
        return max(self.factor * (value - self.target) / norm, _SHORTEST_STEP * self.length) / norm


class _MovingTarget:
    """Polyak's step toward a level δ below the best value, after Goffin and Kiwiel.

    δ grows when half of it is gained at once, and is halved when that takes too many calls.
    """

    def __init__(self, length: float) -> None:
        self.length = length
        self.depth = self.reference = math.nan
        self.waited = 0

    def __call__(self, k: int, value: float, best: float, norm: float) -> float:
        if math.isnan(self.depth):
            self.depth, self.reference = self.length * norm, best
        self.waited += 1
        if best <= self.reference - self.depth / 2:
            self.depth *= 1.5 if self.waited <= 3 else 1.0
            self.reference, self.waited = best, 0
        elif self.waited >= _PATIENCE + k / 20:
            self.depth, self.reference, self.waited = self.depth / 2, best, 0
        aimed = value - min(self.reference, best + self.depth / 2) + self.depth
        return max(aimed / norm, _SHORTEST_STEP * self.length) / norm
