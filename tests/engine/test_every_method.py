"""Each method, with its defaults, on each kind of function that it claims to handle."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, linprog

import lagdual as ld
from tests.convex_functions import (
    BUNDLE_METHODS,
    CONVEX,
    MAXQUAD_MINIMUM,
    METHODS,
    TABLES,
    Polyhedral,
    by_name,
    error_of,
    maxquad,
)
from tests.public_data import MISSING

seeds = st.integers(0, 10**6)
methods, bundle_methods = st.sampled_from(METHODS), st.sampled_from(BUNDLE_METHODS)


def accuracy_of(method):
    return 1e-2 if method == "subgradient" else 1e-5


@pytest.mark.parametrize("method", BUNDLE_METHODS)
@pytest.mark.parametrize("case", CONVEX, ids=by_name)
def test_the_convex_problems(case, method):
    result = ld.minimize(case.fun, case.x0, method=method)
    assert result.success and -1e-9 <= error_of(result.fun, case) <= 1e-5


@pytest.mark.parametrize("case", CONVEX, ids=by_name)
def test_the_subgradient_method_gains_two_digits(case):
    result = ld.minimize(case.fun, case.x0, method="subgradient", max_calls=2000)
    assert -1e-9 <= result.fun - case.minimum <= 1e-2 * (case.fun(case.x0)[0] - case.minimum)


@pytest.mark.skipif(TABLES is None, reason=MISSING)
def test_no_more_calls_than_schramm_and_zowe():
    comparison = ld.compare(["bt", "proximal"], CONVEX)
    assert comparison.total("bt") <= 727 and comparison.total("proximal") <= 550


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CONVEX, ids=by_name)
def test_converged_is_true_at_any_scale_and_from_any_start(case, method):
    rng, bundled = np.random.default_rng(0), method in BUNDLE_METHODS
    for f_scale, x_scale in (1e4, 1), (1e-4, 1), (1, 1e4), (1, 1e-4):
        start = case.x0 + 3 * rng.normal(size=len(case.x0))

        def scaled(y, f_scale=f_scale, x_scale=x_scale):
            value, slope = case.fun(y / x_scale)
            return f_scale * value, f_scale / x_scale * slope

        tol, limit = (1e-6, None) if bundled else (1e-2, 200)
        result = ld.minimize(scaled, x_scale * start, method=method, tol=tol, max_calls=limit)
        scale = max(abs(case.minimum), 1e-3 * (case.fun(start)[0] - case.minimum))
        assert result.success or not bundled
        assert not result.success or result.fun / f_scale - case.minimum <= 10 * tol * scale


@pytest.mark.parametrize("method", ["proximal", "bt"])
@pytest.mark.parametrize(
    "case", [case for case in CONVEX if case.name in ("Goffin", "Maxl", "TR48")], ids=by_name
)
def test_polyhedral_functions_end_exactly(case, method):
    result = ld.minimize(case.fun, case.x0, method=method)
    assert result.fun - case.minimum <= 1e-12 * abs(case.fun(case.x0)[0])


@given(seeds, methods, st.sampled_from([(None, None), (0, None), (-0.1, 0.2)]), st.booleans())
def test_bounds_and_constraints_hold_at_every_call(seed, method, bounds, constrained):
    f = Polyhedral(seed)
    rows = f.rng.normal(size=(2, 4))[: 2 * constrained]
    limits, asked = rows @ np.full(4, 0.1), []
    result = ld.minimize(
        lambda x: asked.append(x) or f(x),
        f.start,
        method=method,
        bounds=[bounds] * 4,
        constraints=[LinearConstraint(rows, ub=limits)] * constrained,
        max_calls=600,
    )
    least = f.minimum(bounds, rows, limits)
    assert result.bound - 1e-9 <= least <= result.fun + 1e-9
    assert result.fun <= least + 10 * accuracy_of(method) * max(abs(least), 1)
    assert (np.array(asked) @ rows.T <= limits + 1e-8).all()
    # The aggregate is a cut: it holds at every feasible point.
    for z in asked:
        assert f(z)[0] >= result.fun - result.error + result.subgradient @ (z - result.x) - 1e-8


@given(seeds, bundle_methods, st.sampled_from([1e-3, 0.1, 1.0]))
def test_an_unknown_error_leaves_a_point_within_that_error(seed, method, error):
    f = Polyhedral(seed)
    result = ld.minimize(lambda x: ld.Answer(*f(x, error)), f.start, method=method)
    assert result.status == "inexact" and f(result.x)[0] <= f.minimum() + error + 1e-5


@given(seeds, bundle_methods)
def test_accuracy_on_demand(seed, method):
    f = Polyhedral(seed)

    def oracle(x, request):
        value, slope = f(x, request.accuracy)
        return ld.Answer(value, slope, bound=value + request.accuracy)

    result = ld.minimize(oracle, f.start, method=method)
    assert result.success and result.fun == pytest.approx(f.minimum(), rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
@given(seeds)
def test_feasibility_cuts(method, seed):
    f = Polyhedral(seed)
    rows = f.rng.normal(size=(6, 4))

    def oracle(x):
        excess = rows @ x - 0.05
        if excess.max() <= 1e-10:
            return f(x)
        return ld.Answer(cuts=[ld.Cut(excess.max(), rows[excess.argmax()], feasibility=True)])

    result = ld.minimize(oracle, f.start, method=method, max_calls=600)
    least = f.minimum(rows=rows, limits=np.full(6, 0.05))
    assert -1e-8 <= result.fun - least <= 10 * accuracy_of(method) * max(abs(least), 1)
    if method in BUNDLE_METHODS:
        assert result.success and result.fun == pytest.approx(least, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_the_primal_solution_of_an_lp_is_recovered(method):
    rng = np.random.default_rng(3)
    rows, cost = rng.random((3, 8)), rng.random(8)
    need = rows.sum(axis=1) / 2

    def dual(y):
        x = (cost < y @ rows).astype(float)
        value = cost @ x + y @ (need - rows @ x)
        return ld.Answer(value, need - rows @ x, bound=value, primal=x)

    result = ld.maximize(dual, np.zeros(3), bounds=Bounds(0), method=method)
    whole = linprog(cost, -rows, -need, bounds=(0, 1))
    assert result.primal == pytest.approx(whole.x, abs=3 * accuracy_of(method))


@given(seeds, methods)
def test_a_sum_with_arguments(seed, method):
    points = np.random.default_rng(seed).normal(size=(5, 3))

    def distance_to(k):
        return lambda x, points: (np.abs(x - points[k]).sum(), np.sign(x - points[k]))

    terms = [distance_to(k) for k in range(5)]
    result = ld.minimize(terms, np.zeros(3), (points,), method=method, max_calls=600)
    least = np.abs(points - np.median(points, axis=0)).sum()
    assert result.fun == pytest.approx(least, rel=accuracy_of(method))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bounds", [None, Bounds(-1, 1)])
def test_maximize_mirrors_minimize(method, bounds):
    options = {"method": method, "bounds": bounds, "max_calls": 150}
    low = ld.minimize(maxquad, np.ones(10), **options)
    high = ld.maximize(lambda x: [-part for part in maxquad(x)], np.ones(10), **options)
    assert [-call.value for call in high.history] == [call.value for call in low.history]
    assert (high.fun, high.bound, high.nfev) == (-low.fun, -low.bound, low.nfev)
    assert (high.x == low.x).all() and (high.subgradient == -low.subgradient).all()
    assert low.bound <= MAXQUAD_MINIMUM
    if bounds and method == "proximal":
        assert low.bound >= low.fun - 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_a_wrong_sign_is_caught(method):
    with pytest.raises(ld.OracleError, match="contradicts itself"):
        ld.minimize(lambda x: (np.abs(x).sum(), -np.sign(x)), [3.0, 4.0], method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [[], [0.0], [0.0, 0.0]])
def test_a_zero_subgradient_ends_the_run_at_once(start, method):
    result = ld.minimize(lambda x: (3 + x @ x, 2 * x), start, method=method)
    assert (result.status, result.fun, result.nfev) == ("converged", 3, 1)


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_domain_and_no_minimum(method):
    options = {"bounds": Bounds(0), "constraints": LinearConstraint([[1, 1]], ub=-1)}
    result = ld.minimize(lambda x: (0, 0 * x), [1, 1], method=method, **options)
    assert (result.status, result.nfev) == ("infeasible", 0)
    assert ld.minimize(lambda x: (x[0], [1.0]), [0.0], method=method).status == "unbounded"


@pytest.mark.parametrize(
    "settings",
    [
        {"step_rule": "polyak", "target": -44},
        {"step_rule": "held-karp", "target": -50},
        {"step_rule": "sqrt", "length": 0.3},
        {"step_rule": "harmonic", "length": 1},
        {"step_rule": "constant", "length": 0.02},
        {"step_rule": lambda k, value, best, norm: 1 / k / norm},
    ],
)
def test_the_usual_subgradient_steps(settings):
    case = ld.problems.get("Rosen-Suzuki")
    result = ld.minimize(case.fun, case.x0, method=ld.Subgradient(**settings), max_calls=1000)
    assert 0 <= error_of(result.fun, case) <= 1e-2


def test_a_subgradient_step_is_the_textbooks():
    method, asked = ld.Subgradient(step_rule="harmonic", length=2), []
    ld.minimize(
        lambda x: asked.append(x[0]) or (3 * abs(x[0]), 3 * np.sign(x)),
        [9.0],
        method=method,
        max_calls=4,
    )
    assert asked == pytest.approx([9, 7, 6, 6 - 2 / 3])


@pytest.mark.parametrize(
    ("kind", "setting"),
    [
        (ld.BundleTrust, {"max_cuts": 2}),
        (ld.BundleTrust, {"flattening": 0.05}),
        (ld.BundleTrust, {"downshift": -1}),
        (ld.LevelBundle, {"shrink": 1}),
        (ld.LevelBundle, {"stopping": 3}),
        (ld.Subgradient, {"step_rule": "fast"}),
        (ld.Subgradient, {"step_rule": "polyak", "target": None}),
        (ld.Subgradient, {"target": 3}),
    ],
)
def test_a_bad_setting_is_named(kind, setting):
    with pytest.raises(ld.InputError, match=list(setting)[-1]):
        kind(**setting)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        (ld.BundleTrust, {"downshift": 1.0}),
        (ld.Subgradient, {"length": 1, "step_rule": lambda k, value, best, norm: 1 / k}),
        (ld.Subgradient, {"length": 1, "step_rule": "polyak", "target": 0}),
        (ld.SpectralBundle, {"columns": 10, "cone": "whole"}),
        (ld.BundleFilter, {"curvature": np.eye(10)}),
        (ld.BundleFilter, {"curvature": lambda x: np.eye(10)}),
        (ld.ProximalFilter, {"bundle_each": 5}),
        (ld.TrustRegion, {"recycle": "no"}),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(method, settings):
    with pytest.raises(ld.InputError, match=next(iter(settings))):
        ld.minimize(maxquad, np.ones(10), method=method(**settings))
