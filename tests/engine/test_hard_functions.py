"""Poor starts and rounding, which must earn no false status, bound or accusation."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import Bounds, linprog, rosen, rosen_der

import lagdual as ld
from tests.convex_functions import BUNDLE_METHODS, Polyhedral

seeds, bundle_methods = st.integers(0, 10**6), st.sampled_from(BUNDLE_METHODS)


def cosh(x):
    return np.cosh(x).sum(), np.sinh(x)


def pseudo_huber(x):
    return (np.sqrt(1 + x * x) - 1).sum(), x / np.sqrt(1 + x * x)


@pytest.mark.parametrize("method", BUNDLE_METHODS)
def test_a_huge_first_value_does_not_widen_the_tolerance(method):
    result = ld.minimize(cosh, [30, 1], method=method)
    assert result.success and result.fun == pytest.approx(2, rel=1e-5)


@given(seeds, bundle_methods)
def test_an_exact_penalty_from_far_outside(seed, method):
    rng = np.random.default_rng(seed)
    rows, limits, cost = rng.random((8, 5)), 1 + rng.random(8), -rng.random(5)

    def penalized(x):
        excess = np.maximum(rows @ x - limits, 0)
        return cost @ x + 1e6 * excess.sum(), cost + 1e6 * (excess > 0) @ rows

    result = ld.minimize(penalized, np.full(5, 50.0), bounds=Bounds(0, 100), method=method)
    least = linprog(cost, rows, limits).fun
    assert result.bound <= least + 1e-9 and result.fun == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("method", BUNDLE_METHODS)
def test_a_start_on_a_steep_kink(method):
    def valley(x):
        return 1e6 * abs(x[0]) + abs(x[1] - 1), [np.copysign(1e6, x[0]), np.sign(x[1] - 1)]

    result = ld.minimize(valley, [0, 0], method=method)
    assert result.success and result.fun <= 1e-5


@pytest.mark.parametrize("method", BUNDLE_METHODS)
@pytest.mark.parametrize("power", [1, 2])
def test_a_minimum_of_zero_converges_at_any_scale(method, power):
    centre = np.array([0.3, -1.7, 2.9])

    def run(scale):
        def fun(x):
            away = np.abs(x - centre)
            slope = power * away ** (power - 1) * np.sign(x - centre)
            return scale * (away**power).sum(), scale * slope

        return ld.minimize(fun, np.zeros(3), method=method)

    plain = run(1)
    for result in map(run, [1e-12, 1e6, 1e15]):
        assert result.success and result.x == pytest.approx(centre, abs=1e-4)
        assert result.nfev <= 2 * plain.nfev + 30


@example(26, "level", 1e12)  # Here the aggregate's slope vanishes during the search for t.
@given(seeds, bundle_methods, st.sampled_from([1e3, 1e9, 1e12]))
def test_the_bound_allows_for_rounding(seed, method, size):
    rng = np.random.default_rng(seed)
    centre, weight = rng.normal(size=3), 0.5 + rng.random(3)
    result = ld.minimize(
        lambda x: (1 + weight @ np.abs(x - centre), weight * np.sign(x - centre)),
        rng.uniform(-size, size, 3),
        bounds=Bounds(-size, size),
        method=method,
        max_calls=200,
    )
    assert -np.inf < result.bound <= 1


@given(seeds, bundle_methods)
def test_a_value_that_is_tiny_by_cancellation_is_no_fault(seed, method):
    start = 1e-3 * np.random.default_rng(seed).normal(size=4)
    assert ld.minimize(pseudo_huber, start, method=method, max_calls=300).fun <= 1e-12


def test_nor_does_the_check_call_it_one():
    rng = np.random.default_rng(0)
    rows, centre = rng.normal(size=(20, 4)), rng.normal(size=4)
    q = rows.T @ rows

    def expanded(x):
        return x @ q @ x - 2 * centre @ q @ x + centre @ q @ centre, 2 * q @ (x - centre)

    assert ld.check_oracle(expanded, centre + 1e-4)


def test_a_subgradient_whose_square_overflows():
    options = {"bounds": Bounds(-600, 600), "method": "subgradient", "max_calls": 100}
    assert 2 <= ld.minimize(cosh, [10, 1], **options).fun < cosh([10, 1])[0]


@pytest.mark.parametrize("start", [[1e-9, 1e-9], [100, 100], [1000, 3]])
def test_a_nonconvex_run_outgrows_its_first_step(start):
    result = ld.minimize(lambda x: (rosen(x), rosen_der(x)), start, convex=False, max_calls=1000)
    assert result.success and result.fun <= 1e-5


@pytest.mark.parametrize("heeds", [True, False])
def test_a_nonconvex_run_with_an_inexact_oracle(heeds):
    f = Polyhedral(0)

    def oracle(x, request):
        value, slope = f(x)
        error = min(request.accuracy, 1) if heeds else 0.01
        return ld.Answer(value - error * f.rng.random(), slope, bound=value)

    result = ld.minimize(oracle, f.start, convex=False, max_calls=300)
    assert result.status == ("converged" if heeds else "inexact")
    assert result.fun <= f.minimum() + (1e-5 if heeds else 0.05)


def test_the_history_shows_every_move_of_the_centre():
    case = ld.problems.get("LQ")
    result = ld.minimize(case.fun, case.x0, method="bt")
    for before, call in zip(result.history, result.history[1:], strict=False):
        assert (call.kind == "serious") == (call.centre_value < before.centre_value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ld.minimize(cosh, [[1], [1, 2]]), "x0 must be a flat array"),
        (lambda: ld.minimize(cosh, [1], bundle=3), "bundle must be a list"),
        (lambda: ld.Stepper([1], args=(2,)), "no option 'args'"),
        (lambda: ld.scipy_method(cosh, [1], jac=True), "needs calling"),
    ],
)
def test_slips_are_named(call, message):
    with pytest.raises(ld.InputError, match=message):
        call()
