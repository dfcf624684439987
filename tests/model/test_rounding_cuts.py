"""No cover, flow cover or rounding cut removes a solution."""

import numpy as np
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from lagdual.model.linear import LinearModel
from lagdual.model.rounding_cuts import RoundingCuts


def fixed_charges(seed):
    """Five flows with their switches, a general integer, and two linking rows."""
    rng = np.random.default_rng(seed)
    most = rng.integers(5, 30, 5)
    own = np.c_[np.eye(5), -np.diag(most), np.zeros(5)]
    demand = np.r_[np.ones(5), np.zeros(6)]
    budget = rng.integers(-2, 9, 11) * np.r_[np.full(5, seed % 2), np.ones(6)]
    lower = np.r_[0.55 * most.sum(), np.full(6, -np.inf)]
    upper = np.r_[np.inf, 0.8 * budget @ np.r_[most, np.ones(6)], np.zeros(5)]
    cost, matrix = np.r_[rng.random(5), rng.uniform(5, 20, 5), -3], np.vstack([demand, budget, own])
    bounds = np.r_[np.zeros(10), -2.5], np.r_[np.full(5, np.inf), np.ones(5), 4.5]
    return LinearModel(cost, sp.csr_array(matrix), lower, upper, *bounds, np.arange(11) >= 5)


def solved(model, cost, is_integer):
    rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    lower, upper = np.trunc(model.lower), np.trunc(model.upper)
    bounds, integrality = Bounds(lower, upper), model.integer & is_integer
    return milp(
        cost, constraints=rows, bounds=bounds, integrality=integrality, options={"mip_rel_gap": 0}
    )


def cuts_of(model):
    x = solved(model, model.cost, False).x
    cuts = RoundingCuts(model.part(np.arange(2)), model.part(np.arange(2, 7)))
    return x, [] if x is None else cuts.violated_by(x)


@given(st.integers(0, 10**6))
def test_each_cut_is_valid_and_violated(seed):
    x, cuts = cuts_of(model := fixed_charges(seed))
    for variables, values, limit in cuts:
        cut = np.bincount(variables, values, 11)
        most = solved(model, -cut, True).fun
        assert cut @ x > limit and (most is None or -most <= limit + 1e-5)


def test_most_fractional_points_get_a_cut():
    assert sum(bool(cuts_of(fixed_charges(seed))[1]) for seed in range(20)) >= 15
