"""The metric of the proximal term, fixed or changing."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lagdual as ld
from lagdual.engine.master.simplex_qp import minimize_on_simplex
from tests.convex_functions import Polyhedral

seeds = st.integers(0, 10**6)


def solve(function, start, metric, max_cuts=None, **options):
    method = ld.ProximalBundle(metric=metric, max_cuts=max_cuts)
    return ld.minimize(function, start, method=method, **options)


@given(seeds, st.sampled_from([np.asarray, sp.csr_array, aslinearoperator]), st.integers(4, 7))
def test_a_fixed_operator_changes_no_minimum(seed, kind, columns):
    f = Polyhedral(seed)
    metric, rows = kind(f.rng.normal(size=(4, columns))), f.rng.normal(size=(2, 4))
    assert solve(f, f.start, metric).fun == pytest.approx(f.minimum(), abs=1e-5)
    limits = {"bounds": Bounds(0.1, 2), "constraints": LinearConstraint(rows, ub=rows.sum(axis=1))}
    result = solve(f, f.start, metric, **limits)
    assert result.success and (result.x >= 0.1).all()
    assert result.fun == pytest.approx(f.minimum((0.1, 2), rows, rows.sum(axis=1)), abs=1e-5)


@given(seeds, st.sampled_from([None, 8]))
def test_a_metric_may_change_for_a_while(seed, max_cuts):
    f, centres = Polyhedral(seed), []

    def metric(centre, predicted):
        centres.append(centre)
        return np.eye(4) + 0.2 * f.rng.normal(size=(4, 4)) if len(centres) % 20 == 2 else None

    result = solve(f, f.start, metric, max_cuts)
    assert result.success and result.fun == pytest.approx(f.minimum(), abs=1e-5)
    assert (centres[0] == f.start).all()


@pytest.mark.parametrize("changing", [False, True])
def test_the_right_metric_undoes_bad_conditioning(changing):
    differences = np.eye(60) - np.eye(60, k=-1)

    def roughness(x):
        jumps = differences @ x - 1
        return 1 + np.linalg.norm(jumps), differences.T @ jumps / (np.linalg.norm(jumps) or 1)

    sums = LinearOperator((60, 60), np.cumsum, lambda y: np.cumsum(y[::-1])[::-1], dtype=float)
    result = solve(roughness, np.zeros(60), (lambda *_: sums) if changing else sums)
    assert result.success and result.fun == pytest.approx(1, abs=1e-5)
    assert result.nfev < 0.5 * solve(roughness, np.zeros(60), None).nfev


def test_an_operator_in_a_relaxation_keeps_the_bound_and_the_primal():
    rng = np.random.default_rng(0)
    rows, costs = rng.uniform(0, 1, (3, 12)), rng.uniform(1, 5, 12)
    blocks = [ld.Block(range(k, k + 4), lambda c: 1.0 * (c < 0)) for k in (0, 4, 8)]
    problem = ld.Problem(costs, LinearConstraint(rows, lb=3), blocks=blocks)
    result = problem.solve(ld.ProximalBundle(metric=rng.normal(size=(3, 5))))
    assert result.status == "converged" and (rows @ result.primal >= 3 - 1e-6).all()
    assert result.bound == pytest.approx(problem.solve().bound, rel=1e-6)


@pytest.mark.parametrize(
    ("metric", "options", "cause"),
    [
        (np.ones((3, 3)), {}, "must have 4 rows"),
        (np.ones((4, 3)), {}, "at least as many columns"),
        (np.ones((4, 4)), {}, "independent rows"),
        (sp.diags_array([1.0, 1, 0, 1]), {}, "independent rows"),
        (np.full((4, 4), np.nan), {}, "finite"),
        (LinearOperator((4, 4), lambda z: z), {}, "both matvec and rmatvec"),
        ("large", {}, "must be sizes, a matrix"),
        (lambda *_: None, {"bounds": Bounds(0, 1)}, "no bounds or constraints"),
    ],
)
def test_errors(metric, options, cause):
    with pytest.raises(ld.InputError, match=cause):
        solve(Polyhedral(0), np.ones(4), metric, **options)


@given(seeds, st.integers(1, 25), st.integers(1, 30))
def test_the_simplex_qp_meets_its_optimality_conditions(seed, cuts, dimension):
    rng = np.random.default_rng(seed)
    slopes = rng.integers(-1, 2, (cuts, dimension)) * 10.0 ** rng.integers(-3, 4)
    gram, weight = slopes @ slopes.T, np.eye(cuts)[0]
    for scale in (1.0, 0.0, 0.01):  # The later solves are warm.
        cost = scale * gram.max() * rng.random(cuts)
        space = np.zeros((cuts, cuts)), np.zeros(cuts, np.int64), np.zeros((3, cuts))
        minimize_on_simplex(gram, cost, weight, *space)
        gradient = gram @ weight + cost
        assert weight.min() >= 0 and weight.sum() == pytest.approx(1)
        assert weight @ gradient - gradient.min() <= 1e-8 * gram.max()
