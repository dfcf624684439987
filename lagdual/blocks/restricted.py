"""Pricing one block under a node's branching decisions.

A pricer may ignore any decision. Its answer is then a relaxation's, and a small search enforces the
rest: F. Vanderbeck, "Branching in branch-and-price: a generic scheme".
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints

# A quick search ends after so many subproblems, and an exact one after these.
_HASTY_SUBPROBLEMS, _MOST_SUBPROBLEMS = 8, 20_000


@dataclass(frozen=True, eq=False)
class Decisions:
    """What branching has decided for a block's solutions. Variables are given as in its costs."""

    lower: Any
    upper: Any
    together: tuple[tuple[Any, Any], ...] = ()
    """Pairs of binary variables that must be equal."""
    apart: tuple[tuple[Any, Any], ...] = ()
    """Pairs of binary variables that must not both be 1."""


class Bonus(NamedTuple):
    """A solution with `x[variables] >= least` costs `amount` less. It may be negative."""

    variables: Ints
    least: Floats
    amount: float


class Question(NamedTuple):
    cost: Floats
    decisions: Decisions
    wanted: float = math.inf
    """Solutions that cost less than this are of use."""
    is_exact: bool = True
    """If not, a quick search with a poor bound will do."""
    accuracy: float = 0.0
    deadline: float = math.inf
    noise: Floats | None = None
    room: float = 0.0
    """A solution that costs this much more than the best is of no use to the node."""
    subsets: tuple[tuple[Ints, float], ...] = ()
    """Subset-row cuts: a solution pays the price for every second unit among the variables."""


class Priced(NamedTuple):
    bound: float
    """Infinite if the block has no solution under the decisions."""
    solutions: sp.csr_array
    """The best one first."""
    rays: tuple[Floats, ...] = ()


class Pricer(Protocol):
    obeys_bounds: bool

    def price(self, question: Question) -> Priced: ...


def as_rows(solutions: list[Floats] | Floats, width: int) -> sp.csr_array:
    table = np.reshape(solutions, (-1, width))
    row, column = table.nonzero()
    start = np.searchsorted(row, np.arange(len(table) + 1))
    return sp.csr_array((table[row, column], column, start), table.shape)


def price_with_decisions(pricer: Pricer, question: Question, bonuses: list[Bonus]) -> Priced:
    """Branch-and-bound over boxes, until the best solution obeys the pairs and has its bonuses."""
    decisions = question.decisions
    if not (bonuses or decisions.together or decisions.apart):
        return pricer.price(question)
    best, proven, found = math.inf, math.inf, []
    rays: tuple[Floats, ...] = ()
    waiting = [(-math.inf, decisions, _open(bonuses, decisions))]
    for solved in range(_MOST_SUBPROBLEMS):
        may_stop = not question.is_exact and solved >= _HASTY_SUBPROBLEMS
        if not waiting or may_stop or (solved and time.perf_counter() > question.deadline):
            break
        bound, box, own = waiting.pop()
        if bound >= best - question.accuracy:
            proven = min(proven, bound)
            continue
        # A bonus that the box leaves open is assumed to be earned, and a charge to be avoided.
        hope = sum(max(e.amount, 0.0) if not _is_inside(e, box) else e.amount for e in own)
        priced = pricer.price(question._replace(decisions=box, wanted=question.wanted + hope))
        bound, rays, children = max(bound, priced.bound - hope), rays + priced.rays, []
        if priced.solutions.shape[0]:
            found.append(priced.solutions)
            x = priced.solutions[[0]].toarray()[0]
            if ((x >= box.lower - 1e-6) & (x <= box.upper + 1e-6)).all():
                children = [*_broken_pair(x, box)]
                if not children:
                    earned = sum(e.amount for e in own if (x[e.variables] >= e.least).all())
                    best = min(best, float(question.cost @ x) - earned)
                    children = [*_missed_bonus(x, box, own)]
        if not children:
            proven = min(proven, bound)
        possible = (each for each in children if (each.lower <= each.upper).all())
        waiting += [(bound, each, _open(own, each)) for each in possible]
    proven = min([proven, *(bound for bound, *_ in waiting)])
    none = as_rows([], len(question.cost))
    return Priced(proven, found[0] if len(found) == 1 else sp.vstack([none, *found], "csr"), rays)


def _open(bonuses: list[Bonus], box: Decisions) -> list[Bonus]:
    return [each for each in bonuses if (box.upper[each.variables] >= each.least).all()]


def _is_inside(bonus: Bonus, box: Decisions) -> bool:
    return bool((box.lower[bonus.variables] >= bonus.least).all())


def _narrowed(box: Decisions, variables: Any, lower: Any, upper: Any) -> Decisions:
    box = replace(box, lower=box.lower.copy(), upper=box.upper.copy())
    box.lower[variables] = np.maximum(box.lower[variables], lower)
    box.upper[variables] = np.minimum(box.upper[variables], upper)
    return box


def _broken_pair(x: Floats, box: Decisions) -> Iterator[Decisions]:
    for first, second in box.together:
        if x[first] != x[second]:
            return (_narrowed(box, [first, second], value, value) for value in (0.0, 1.0))
    for first, second in box.apart:
        if x[first] and x[second]:
            taken = _narrowed(box, [first, second], [1.0, 0.0], [1.0, 0.0])
            return iter((_narrowed(box, [first], 0.0, 0.0), taken))
    return iter(())


def _missed_bonus(x: Floats, box: Decisions, bonuses: list[Bonus]) -> Iterator[Decisions]:
    """Divide the box into the set of the largest bonus that x has missed, and boxes outside it."""
    missed = [
        each
        for each in bonuses
        if (x[each.variables] >= each.least).all() != (each.amount > 0)
        and not _is_inside(each, box)
    ]
    if missed:
        variables, least, _ = max(missed, key=lambda each: abs(each.amount))
        for variable, value in zip(variables.tolist(), least.tolist(), strict=True):
            yield _narrowed(box, [variable], -np.inf, value - 1)
            box = _narrowed(box, [variable], value, np.inf)
        yield box
