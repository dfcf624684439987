"""The block solvers of the root, made to heed a node's bounds."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lagdual.blocks.compiler import Compiler
from lagdual.blocks.pricing_round import PricingRound
from lagdual.blocks.restricted import Decisions, Priced, Question, as_rows
from lagdual.blocks.user import UserBlock, UserFunction
from lagdual.core.arrays import Flags, Floats, Ints, sums_by
from lagdual.core.errors import OracleError
from lagdual.core.status import Status, Terminated
from lagdual.lagrangian.blocks import Blocks
from lagdual.model.linear import ROUNDING, LinearModel

# A variable with no bound is taken to stay this near to zero, for the size of a penalty.
_REACH = 1e3
_REMEMBERED_BOXES = 256


class Answers(NamedTuple):
    """Those of several blocks."""

    bounds: Floats
    x: Floats
    is_solved: Flags
    rays: tuple[Floats, ...]


def _penalties(question: Question, root: LinearModel, label: Ints, count: int) -> Floats:
    """Further costs that keep fixed integers at a bound of the root, whatever solves their block.

    Of any size, they leave a true bound once their cost at the fixed values is taken off.
    """
    own, reach = question.decisions, np.minimum(root.upper - root.lower, _REACH)
    spread = sums_by(label, np.abs(question.cost) * reach, count)
    side = 1.0 * (own.upper == root.lower) - (own.lower == root.upper)
    return np.where(own.lower == own.upper, 2 * side * (spread[label] + question.room), 0.0)


def _answers(
    pricing: PricingRound, question: Question, penalty: Floats, label: Ints, block: Ints
) -> Answers:
    """`label` and `block` are by variable. Each block lies within one label."""
    x, count, held = pricing.x, int(label.max()) + 1, np.where(penalty, question.decisions.lower, 0)
    paid = question.cost * x + penalty * (x - held)
    paid -= 10 * ROUNDING * (np.abs(question.cost * x) + np.abs(penalty * held))
    owner = np.zeros(len(pricing.loss), np.int64)
    owner[block] = label
    bounds = sums_by(label, paid, count) - sums_by(owner, pricing.loss, count)
    rays = [sums_by(columns, values, len(x)) for columns, values in pricing.rays]
    bounds[[label[columns[0]] for columns, _ in pricing.rays]] = -np.inf
    return Answers(bounds, x.copy(), sums_by(owner, ~pricing.solved, count) == 0, tuple(rays))


def _round(question: Question, penalty: Floats, x: Floats, solved: Flags) -> PricingRound:
    limits = question.noise, question.accuracy, question.deadline
    return PricingRound(question.cost + penalty, *limits, x, solved, np.zeros(len(solved)))


class BuiltInBlocks:
    """Any number of blocks with their built-in solvers. `label` is each variable's block."""

    def __init__(self, model: LinearModel, label: Ints, compiler: Compiler) -> None:
        self.model, self.label = model, label
        self.blocks = Blocks(model, np.zeros(len(model.row_lower), bool), (), False, compiler)
        self._x, self._solved = np.zeros(len(label)), np.zeros(len(self.blocks.kind), bool)

    def price_all(self, question: Question) -> Answers:
        penalty = _penalties(question, self.model, self.label, int(self.label.max()) + 1)
        pricing = _round(question, penalty, self._x, self._solved)
        pricing.solve(self.blocks.oracles)
        return _answers(pricing, question, penalty, self.label, self.blocks.partition.of_column)


class BuiltInPricer:
    """A `Pricer` for any linear block. Only bounds inside a variable's range need a set-up."""

    obeys_bounds = True

    def __init__(self, model: LinearModel, compiler: Compiler) -> None:
        self.model, self.compiler = model, compiler
        self._within = lru_cache(_REMEMBERED_BOXES)(self._set_up)

    def price(self, question: Question) -> Priced:
        model, box, width = self.model, question.decisions, len(question.cost)
        is_at_end = (box.upper == model.lower) | (box.lower == model.upper)
        bounds = np.where(is_at_end, [model.lower, model.upper], [box.lower, box.upper])
        try:
            answers = self._within(bounds.tobytes()).price_all(question)
        except Terminated as end:
            if end.termination.status is not Status.INFEASIBLE:
                raise
            return Priced(math.inf, as_rows([], width))
        solutions = as_rows([answers.x] * bool(answers.is_solved[0]), width)
        return Priced(float(answers.bounds[0]), solutions, answers.rays)

    def _set_up(self, bounds: bytes) -> BuiltInBlocks:
        lower, upper = np.frombuffer(bounds).reshape(2, -1)
        model = replace(self.model, lower=lower.copy(), upper=upper.copy())
        return BuiltInBlocks(model, np.zeros(len(lower), np.int64), self.compiler)


class FunctionPricer:
    """A `Pricer` that calls the user's function, for one copy of its block."""

    def __init__(self, function: UserFunction, model: LinearModel, root: Blocks) -> None:
        own = function._replace(columns=np.arange(len(model.cost)), copies=1)
        self.block, self.root = UserBlock(0, own, model), root
        self.obeys_bounds = function.takes_decisions

    def price(self, question: Question) -> Priced:
        model, box, width = self.block.model, question.decisions, len(question.cost)
        label = np.zeros(width, np.int64)
        penalty = _penalties(question, model, label, 1) * (not self.obeys_bounds)
        pricing = _round(question, penalty, np.zeros(width), np.zeros(1, bool))
        self.root.function_calls += 1
        try:
            self.block.solve(pricing, box)
        except Terminated as end:
            if end.termination.status is not Status.INFEASIBLE:
                raise
            return Priced(math.inf, as_rows([], width))
        answers = _answers(pricing, question, penalty, label, label)
        solutions = [answers.x] * bool(answers.is_solved[0]) + [x for _, x in pricing.extras]
        if self.obeys_bounds and solutions:
            for column in _outside(solutions[0], box, model.integer):
                raise OracleError(
                    f"the solution of {self.block.name} gives {model.column_name(column)} the "
                    f"value {solutions[0][column]:g}, which is outside the bounds of its decisions"
                )
        return Priced(float(answers.bounds[0]), as_rows(solutions, width), answers.rays)


def _outside(x: Floats, box: Decisions, integer: Flags) -> Iterator[int]:
    return iter(np.flatnonzero(integer & ((x < box.lower) | (x > box.upper))).tolist())
