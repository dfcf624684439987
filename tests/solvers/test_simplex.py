"""The compiled simplex method and its search, against SciPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from lagdual.solvers.simplex import SOLVED, Simplex
from tests.stochastic_truth import check, from_arrays, optimum, random_tree


def random_program(seed, size, has_integers):
    rng = np.random.default_rng(seed)
    height, width = rng.integers(1, size, 2)
    matrix = rng.integers(-4, 5, (height, width)) * (rng.random((height, width)) < 0.5) * 1.0
    matrix *= 10.0 ** rng.integers(-2, 3, (height, 1))
    x = rng.integers(-2, 3, width)
    middle = np.r_[x, matrix @ x + (seed % 5 == 0) * rng.normal(size=height)]
    lower, upper = middle + [[-1], [1]] * rng.choice([0, 2, 3, np.inf], (2, width + height))
    integer = has_integers & (rng.random(width) < 0.6) & np.isfinite(upper - lower)[:width]
    return matrix, rng.integers(-5, 6, width) * 1.0, lower, upper, integer


def truth(matrix, cost, lower, upper, integer):
    width = len(cost)
    rows, bounds = (
        LinearConstraint(matrix, lower[width:], upper[width:]),
        Bounds(lower[:width], upper[:width]),
    )
    options = {"mip_rel_gap": 0, "presolve": False}
    found = milp(cost, constraints=rows, bounds=bounds, integrality=integer, options=options)
    return {0: found.fun, 2: np.inf}.get(found.status, -np.inf)


@given(st.integers(0, 10**6), st.sampled_from([6, 25]), st.sampled_from([0, 3, 10**5]))
@settings(max_examples=150)
def test_the_bound_holds_and_a_solved_program_meets_it(seed, size, nodes):
    matrix, cost, lower, upper, integer = program = random_program(seed, size, nodes > 0)
    simplex, best = Simplex(sp.csr_array(matrix), integer), truth(*program)
    answer = simplex.solve(cost[None], lower[None], upper[None], [None], nodes=nodes)
    assert answer.bound[0] <= best + 1e-5
    if np.isfinite(best) and nodes != 3:
        assert answer.status[0] == SOLVED
        assert (answer.bound[0], answer.value[0]) == pytest.approx((best, best), abs=1e-5)
        z = np.r_[answer.x[0], matrix @ answer.x[0]]
        assert (lower - 1e-6 <= z).all() and (z <= upper + 1e-6).all()


def test_long_searches_keep_their_solutions_feasible():
    """Pricing weights that overflow would hide a violated limit."""
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 1000, (4, 30)) * 1.0
    lower, upper = np.zeros(34), np.r_[np.ones(30), weights.sum(axis=1) // 2]
    costs = -(weights.mean(axis=0) + rng.integers(0, 300, (20, 30))).round()
    limits = np.tile(lower, (20, 1)), np.tile(upper, (20, 1))
    simplex = Simplex(sp.csr_array(weights), np.ones(30, bool))
    answers = simplex.solve(costs, *limits, [None] * 20, nodes=10**6)
    assert (answers.status == SOLVED).all()
    assert (answers.x @ weights.T <= upper[30:] + 1e-6).all()
    assert answers.value[-1] == pytest.approx(truth(weights, costs[-1], lower, upper, np.ones(30)))


@pytest.mark.parametrize("limit", ["MOST_ROWS", "MOST_ENTRIES"])
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_large_subproblems_go_to_highs(limit, seed, complete, binary):
    tree = random_tree(seed, 2, complete, (0, 1) * binary, binary, bounded=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(f"lagdual.solvers.simplex.{limit}", -1)
        patch.setattr(Simplex, "solve", lambda *_, **__: pytest.fail("The compiled method ran."))
        check(from_arrays(tree).solve(), optimum(tree), tree.sign)
