"""The tree over a node solver that is not lagdual's own: a knapsack's greedy LP bound."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lagdual.core.run import Limits
from lagdual.tree.incumbent import Incumbent
from lagdual.tree.node import FractionalPoint, Node, Split
from lagdual.tree.pseudocosts import PseudoCosts
from lagdual.tree.saving import restore, tree_state
from lagdual.tree.search import Tree

ITEMS = 9


class Knapsack:
    def __init__(self, seed):
        weight, value = np.random.default_rng(seed).integers(1, 40, (2, ITEMS))
        order = np.argsort(weight / value)
        self.weight, self.cost, self.room = weight[order], -1.0 * value[order], weight.sum() // 2
        self.incumbent = Incumbent(Limits(), 1.0, is_integral=True)
        points = np.array([*itertools.product((0, 1), repeat=ITEMS)])
        self.optimum = (points @ self.cost)[points @ self.weight <= self.room].min()

    def solve(self, node, cutoff):
        lower, upper = np.zeros(ITEMS), np.ones(ITEMS)
        for decision in node.decisions:
            lower[decision.variables], upper[decision.variables] = decision.lower, decision.upper
        if (room := self.room - self.weight @ lower) < 0:
            return math.inf, None
        free = self.weight * (upper - lower)
        x = lower + ((room - free.cumsum() + free) / self.weight).clip(0, upper - lower)
        if not (x % 1).any():
            self.incumbent.update(self.cost @ x, x)
        return self.cost @ x, FractionalPoint(np.arange(ITEMS), x, lower, upper, x >= 0)

    def fractional_point(self, solved, cutoff):
        return solved

    def tree(self, **options):
        bound, root = self.solve(Node(-math.inf), math.inf)
        return Tree(self, root, bound, self.incumbent, PseudoCosts(ITEMS), **options)


@given(st.integers(0, 10**6), st.booleans())
def test_the_bound_is_true_after_each_node_and_meets_the_optimum(seed, is_depth_first):
    problem = Knapsack(seed)
    tree = problem.tree(is_depth_first=is_depth_first)
    assert all(tree.bound <= problem.optimum + 1e-9 for _ in tree.search())
    assert problem.incumbent.objective == problem.optimum == math.ceil(tree.bound - 1e-6)


@given(st.integers(0, 10**6))
def test_no_branching_rule_can_lose_a_solution(seed):
    problem, rng = Knapsack(seed), np.random.default_rng(seed)
    tree = problem.tree(rule=lambda *_: Split(int(rng.integers(-2, ITEMS + 2)), rng.normal(0, 3)))
    list(tree.search())
    assert problem.incumbent.objective == problem.optimum


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_a_saved_tree_goes_on(seed, nodes):
    problem = Knapsack(seed)
    first, second = problem.tree(), problem.tree()
    list(itertools.islice(first.search(), nodes))
    restore(second, tree_state(first))
    assert second.bound == pytest.approx(first.bound)
    list(second.search())
    assert problem.incumbent.objective == problem.optimum
