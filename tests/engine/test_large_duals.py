"""Momentum and the volume algorithm, against LPs that are solved whole."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, linprog

import lagdual as ld
from lagdual.engine.methods.momentum import Momentum
from tests.truth import lagrangian_bound, random_instance, to_pyomo


@pytest.fixture(scope="module", autouse=True)
def small_counts_as_large():
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_MANY_VARIABLES", "_MANY_FOR_A_SUM"):
            patch.setattr(f"lagdual.engine.methods.proximal.{name}", 50)
        yield


@pytest.fixture
def steps(monkeypatch):
    """A list that grows with each step of momentum."""
    taken, step = [], Momentum.step
    monkeypatch.setattr(Momentum, "step", lambda *given: taken.append(step(*given)))
    return taken


def covering(seed, rows=150):
    """The matrix, the costs and the LP's value."""
    rng = np.random.default_rng(seed)
    matrix = sp.random_array((rows, 4 * rows), density=5 / rows, rng=rng) + sp.eye_array(
        rows, 4 * rows
    )
    matrix, cost = sp.csr_array((matrix > 0) * 1.0), rng.uniform(1, 100, 4 * rows)
    return matrix, cost, linprog(cost, -matrix, -np.ones(rows), bounds=(0, 1)).fun


def dual_of(matrix, cost):
    def dual(y):
        x = (cost - y @ matrix < 0) * 1.0
        value, slope = y.sum() + (cost - y @ matrix) @ x, 1 - matrix @ x
        return ld.Answer(value, slope, bound=value, primal=x)

    return dual


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_momentum_reaches_the_lp_with_its_solution(steps, scale):
    matrix, cost, truth = covering(0)
    result = ld.maximize(dual_of(matrix, scale * cost), np.zeros(150), bounds=Bounds(0, np.inf))
    assert steps and result.status == "converged"
    assert truth * (1 - 2e-6) <= result.fun / scale <= truth * (1 + 1e-12)
    assert cost @ result.primal == pytest.approx(truth, rel=1e-4)
    assert (matrix @ result.primal).min() > 1 - 1e-3
    assert "for a Lagrangian dual, your bound" in str(result)


def test_the_summary_says_which_bound_is_missing():
    matrix, cost, _ = covering(0)
    result = ld.maximize(dual_of(matrix, cost), np.zeros(150), max_calls=5)
    assert "Upper bound    none proven on the maximum" in str(result)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 300), st.sampled_from(["proximal", "volume"]))
def test_weak_duality_whenever_it_stops(seed, calls, method):
    matrix, cost, truth = covering(seed, 60)
    problem = ld.Problem(cost, LinearConstraint(matrix, lb=1), [], bounds=Bounds(0, 1))
    result = problem.solve(method, heuristics=False, lp_start=False, max_calls=calls)
    assert result.bound <= truth * (1 + 1e-12)
    assert result.primal_objective == pytest.approx(cost @ result.primal)


@pytest.mark.parametrize("is_moderate", [True, False])
def test_a_relaxation_converges_after_momentum(steps, monkeypatch, is_moderate):
    monkeypatch.setattr("lagdual.engine.methods.large_scale._MODERATE", 1000 * is_moderate)
    matrix, cost, truth = covering(1)
    problem = ld.Problem(cost, LinearConstraint(matrix, lb=1), [], bounds=Bounds(0, 1))
    result = problem.solve(heuristics=False, lp_start=False, tol=1e-3)
    assert steps and result.status == "converged"
    assert truth * (1 - 1e-3) <= result.bound <= truth * (1 + 1e-12)
    assert (matrix @ result.primal).min() >= 1 - 1e-3


@pytest.mark.parametrize("seed", [49, 376, 5144, *range(5)])
@pytest.mark.parametrize("terms", [1, 128])
def test_the_bundle_finishes_what_momentum_began(monkeypatch, seed, terms):
    for name in ("proximal._MANY_VARIABLES", "proximal._MANY_FOR_A_SUM", "large_scale._MANY_CUTS"):
        monkeypatch.setattr(f"lagdual.engine.methods.{name}", 3)
    monkeypatch.setattr("lagdual.lagrangian.blocks._CHEAP_TERMS", terms)
    instance = random_instance(seed)
    result = ld.relax(to_pyomo(instance)[0], "link").solve(lp_start=False, heuristics=False)
    assert result.status in ("converged", "optimal")
    assert result.bound == pytest.approx(lagrangian_bound(instance), rel=1e-5, abs=1e-5)


def test_a_maximum_of_few_pieces_at_a_time_keeps_the_bundle(steps):
    rng = np.random.default_rng(0)
    rows, limit = rng.normal(size=(200, 60)), rng.normal(size=200)

    def worst(x):
        error = rows @ x - limit
        return np.abs(error).max(), np.sign(error[k := np.abs(error).argmax()]) * rows[k]

    assert ld.minimize(worst, np.zeros(60)).status == "converged" and not steps


def test_any_setting_keeps_the_plain_method(steps):
    matrix, cost, _ = covering(0)
    method = ld.ProximalBundle(max_cuts=100)
    ld.maximize(dual_of(matrix, cost), np.zeros(150), method=method, max_calls=60)
    assert not steps


def test_a_feasibility_cut_ends_momentum(steps):
    matrix, cost, truth = covering(0)
    dual = dual_of(matrix, cost)

    def capped(y):
        if len(steps) == 20 and not cuts:
            cuts.append(ld.Cut(y.sum() - 1e4, np.ones(150), feasibility=True))
            return ld.Answer(cuts=cuts[-1:])
        return dual(y)

    cuts = []
    result = ld.maximize(capped, np.zeros(150), bounds=Bounds(0, np.inf), tol=1e-4)
    assert len(steps) == 20 and result.fun == pytest.approx(truth, rel=1e-4)


def test_the_volume_algorithm_estimates_a_primal_solution():
    matrix, cost, truth = covering(3)
    options = {"bounds": Bounds(0, np.inf), "method": ld.Volume(), "max_calls": 3000}
    result = ld.maximize(dual_of(matrix, cost), np.zeros(150), **options)
    assert truth * (1 - 1e-3) <= result.fun <= truth * (1 + 1e-12)
    assert cost @ result.primal == pytest.approx(truth, rel=0.02)
    assert (matrix @ result.primal).min() > 0.9
