"""Noll's method with each of its oracles."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import lagdual as ld
from lagdual.planes import Composite, Downshifted, Eigenvalue, Model, Splitting, Standard
from tests.convex_functions import NATURAL_MODELS, Polyhedral, by_name, error_of, norm_1

FORMS = {
    "default": ld.TrustRegion(),
    "no curvature": ld.TrustRegion(curvature=0),
    "no recycling": ld.TrustRegion(recycle=False),
    "no curvature, few planes": ld.TrustRegion(curvature=0, max_cuts=3),
}
every_form = pytest.mark.parametrize("method", FORMS.values(), ids=FORMS)
ROSENBROCK = ld.problems.get("Rosenbrock")


def solved(case, fun=None, method="trust-region"):
    domain = {"bounds": case.bounds, "constraints": case.constraints}
    result = ld.minimize(fun or case.fun, case.x0, method=method, **domain)
    assert result.success and "stationary" in result.message and result.bound == -math.inf
    assert error_of(result.fun, case) <= 1e-5
    return result


def shrink(v, t):
    return np.sign(v) * np.maximum(np.abs(v) - t, 0)


@every_form
@pytest.mark.parametrize("case", ld.problems.nonconvex(), ids=by_name)
def test_downshifted_tangents(case, method):
    solved(case, method=method)


@pytest.mark.parametrize("elements", [10, 20])
def test_the_beam(elements):
    solved(ld.problems.beam(elements))


@pytest.mark.parametrize("name", NATURAL_MODELS)
def test_the_natural_model_halves_the_calls(name):
    case, model = ld.problems.get(name), NATURAL_MODELS[name]
    for x in np.random.default_rng(0).normal(size=(5, len(case.x0))):
        assert model(x)[0] == pytest.approx(case.fun(x)[0])
    assert solved(case, model, None).nfev <= solved(case).nfev / 2
    assert solved(case, model, ld.TrustRegion(anticipate=False)).nfev >= solved(case, model).nfev


@given(st.integers(0, 10**6), st.sampled_from(list(FORMS.values())))
def test_a_polyhedral_function_over_a_polyhedron(seed, method):
    fun, asked = Polyhedral(seed), []
    rows = fun.rng.normal(size=(3, 4))
    domain = {"bounds": [(-1, 2)] * 4, "constraints": LinearConstraint(rows, ub=0.1)}
    model = Composite(fun, lambda x: asked.append(x) or (x, np.eye(4)))
    result = ld.minimize(model, fun.start, method=method, **domain)
    assert result.fun == pytest.approx(fun.minimum((-1, 2), rows, [0.1] * 3), rel=1e-5, abs=1e-6)
    assert result.success and result.bound == -math.inf and len(asked) == result.nfev
    assert all((rows @ x <= 0.1 + 1e-9).all() for x in asked)


def test_the_secondary_test_decides_whether_the_radius_halves():
    method = ld.TrustRegion(curvature=0, length=8)

    def second_radius(fun):
        _, null, following = ld.minimize(fun, [1.0], method=method, max_calls=3).history
        assert null.kind == "null"
        return following.t

    # The new plane of |x| explains the failure. That of a linear model explains nothing.
    assert second_radius(Downshifted(norm_1, 1e-6)) == 8
    assert second_radius(Standard(lambda x: (x @ x, 2 * x))) == 4


def test_a_good_step_doubles_the_radius():
    calls = ld.minimize(norm_1, [100.0], method=ld.TrustRegion(curvature=0, length=1)).history
    assert [call.t for call in calls[1:5]] == [1, 2, 4, 8]


@pytest.mark.parametrize("max_cuts", [3, None])
def test_example_5_10_does_not_oscillate(max_cuts):
    asked = []

    def fun(x):
        asked.append(x)
        return x[0] ** 2 / 2 - x[0] + x[1] ** 2 / 4, np.array([x[0] - 1, x[1] / 2])

    settings = {"descent": 0.5, "halving": 0.99, "max_cuts": max_cuts}
    method = ld.TrustRegion(curvature=0, length=1, **settings)
    result = ld.minimize(Model(fun, lambda y, _: fun(y)), [0, 0], method=method)
    assert result.fun == pytest.approx(-0.5, abs=1e-6)

    asked.clear()
    result = ld.minimize(Downshifted(fun, 1e-12), [0, 0], method=method)
    first, second, third = asked[1:4]
    assert abs(first) == pytest.approx([1, 1]) and result.history[1].kind == "null"
    assert not np.allclose(second, first) and not np.allclose(third, first)
    assert result.success and result.fun == pytest.approx(-0.5, abs=1e-6)


def test_without_curvature_the_planes_of_the_centre_stay():
    method = ld.TrustRegion(curvature=0, max_cuts=3)
    result = ld.minimize(Splitting(None, norm_1), [3, -7, 100], method=method)
    assert result.success and result.fun <= 1e-6 and result.nfev < 10


def test_an_aggregate_stands_for_many_planes():
    result = solved(ld.problems.get("l1"), method=ld.TrustRegion(max_cuts=3))
    assert len(result.bundle) <= 3


def test_a_given_hessian_makes_newton_steps():
    def hessian(x):
        return [[1200 * x[0] ** 2 - 400 * x[1] + 2, -400 * x[0]], [-400 * x[0], 200]]

    assert solved(ROSENBROCK, Standard(ROSENBROCK.fun), ld.TrustRegion(curvature=hessian)).nfev < 40
    matrix = np.array([[4.0, 1], [1, 3]])
    method = ld.TrustRegion(curvature=matrix, length=10)
    result = ld.minimize(lambda x: (x @ matrix @ x / 2 + 1, matrix @ x), [3, -4], method=method)
    assert result.history[1].value == pytest.approx(1)


def test_the_standard_model_leaves_a_concave_kink():
    def ridge(x):
        return (abs(x[0]) - 1) ** 2, 2 * (abs(x[0]) - 1) * (np.sign(x) + (x == 0))

    def steepest(x, d):
        return ridge(x)[1] if x[0] else 2 * np.sign(d)

    assert ld.minimize(Standard(ridge), [0.0]).fun == pytest.approx(0, abs=1e-8)
    # In Clarke's sense, the kink is stationary.
    assert ld.minimize(Standard(ridge, steepest), [0.0]).x == [0]


def test_a_model_of_ones_own():
    def fun(x):
        return abs(x[0] ** 2 - 2), 2 * x * np.sign(x[0] ** 2 - 2)

    def model(y, x):
        inside = x[0] ** 2 - 2 + 2 * x[0] * (y[0] - x[0])
        return abs(inside), 2 * x * np.sign(inside)

    result = ld.minimize(Model(fun, model), [5.0])
    assert result.x == pytest.approx([math.sqrt(2)]) and result.nfev < 12
    with pytest.raises(ld.OracleError, match="model must be convex, and equal f"):
        ld.minimize(Model(fun, lambda y, x: (model(y, x)[0] + 1, model(y, x)[1])), [5.0])


@pytest.mark.parametrize(("share", "is_taken"), [(0.5, True), (1e-4, False), (-1, False)])
def test_a_trial_step_must_pass_4_2(share, is_taken):
    method = ld.TrustRegion(curvature=0, length=1, trial_step=lambda x, y: x + share * (y - x))
    result = ld.minimize(norm_1, [10.0], method=method)
    assert result.history[1].value == pytest.approx(10 - share if is_taken else 9)
    assert result.success and result.fun < 1e-5


@pytest.mark.parametrize("prox", [shrink, None])
def test_the_lasso_with_an_orthogonal_design(prox):
    rng = np.random.default_rng(0)
    sizes, b = rng.uniform(1, 4, 8), 2 * rng.normal(size=20)
    design = np.linalg.qr(rng.normal(size=(20, 8)))[0] * sizes

    def squares(x):
        return np.sum((design @ x - b) ** 2) / 2, (design @ x - b) @ design

    truth = shrink(b @ design, 1) / sizes**2
    result = ld.minimize(Splitting(squares, norm_1, prox), np.zeros(8), tol=1e-10)
    assert 0 < np.count_nonzero(truth) < 8 and result.x == pytest.approx(truth, abs=1e-5)

    if prox:  # A fixed Q gives forward-backward steps, with exact zeros.
        assert ((result.x == 0) == (truth == 0)).all()
        method = ld.TrustRegion(curvature=16, length=100)
        first = ld.minimize(Splitting(squares, norm_1, prox), 0 * truth, method=method, max_calls=2)
        assert first.x == pytest.approx(shrink(b @ design / 16, 1 / 16))


def test_splitting_keeps_to_a_bound():
    fun = Splitting(lambda x: ((x - 5) @ (x - 5) / 2, x - 5), norm_1, shrink)
    assert ld.minimize(fun, [0, 0], bounds=[(0, 9), (0, 3)]).x == pytest.approx([4, 3], abs=1e-3)


@pytest.mark.parametrize("curvature", ["quasi-newton", 0])
@pytest.mark.parametrize("order", [5, 20])
def test_the_largest_eigenvalue_of_a_nonlinear_matrix(order, curvature):
    """An invertible change of variables keeps the minimum of the affine problem."""
    parts = np.random.default_rng(order).normal(size=(5, order, order))
    parts += parts.swapaxes(1, 2)
    parts[1:] -= np.trace(parts[1:], axis1=1, axis2=2)[:, None, None] * np.eye(order) / order
    truth = ld.minimize(ld.spectral.MaxEigenvalue(parts[0], list(parts[1:])), np.zeros(4)).fun

    def matrix(x):
        return parts[0] + np.tensordot(x + x**3, parts[1:], 1), parts[1:] * (1 + 3 * x**2)[
            :, None, None
        ]

    result = ld.minimize(Eigenvalue(matrix), np.ones(4), method=ld.TrustRegion(curvature=curvature))
    assert result.success and result.fun == pytest.approx(truth, rel=1e-5) and result.nfev < 20


def test_a_hermitian_matrix_over_a_polyhedron():
    def matrix(x):
        turn = np.array([[0, 1j], [-1j, 0]])
        return np.diag([x[0], -x[0]]) + x[1] ** 2 * turn, [np.diag([1, -1]), 2 * x[1] * turn]

    domain = {"constraints": LinearConstraint([1, 0], lb=3), "bounds": [(-9, 9), (2, 9)]}
    assert ld.minimize(Eigenvalue(matrix), [7, 7], **domain).fun == pytest.approx(5)


@every_form
def test_a_start_at_the_minimum_and_no_minimum(method):
    at_rest = ld.minimize(Composite(norm_1, lambda x: (x, np.eye(2))), [0, 0], method=method)
    assert at_rest.success and at_rest.nfev == 1
    falling = ld.minimize(lambda x: (x[0], [1, 0]), [1, 1], method=method)
    assert falling.status == "unbounded"


def test_the_centre_never_rises():
    calls = solved(ld.problems.get("l1a")).history
    assert all(b.centre_value <= a.centre_value + 1e-15 for a, b in pairwise(calls))


def test_a_model_is_a_plain_function_elsewhere():
    fun = Composite(norm_1, lambda x: (x - 1, np.eye(2)))
    assert ld.check_oracle(fun, [3, 4])
    assert ld.minimize(fun, [3, 4], convex=True, bounds=[(2, 5)] * 2).bound == pytest.approx(2)
    summed = ld.minimize([NATURAL_MODELS["Mad"], norm_1], [3, 1])
    assert summed.success and summed.bound == -math.inf


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        (lambda: ld.TrustRegion(curvature="bfgs"), "curvature must be"),
        (lambda: ld.TrustRegion(descent=0.7), "below both"),
        (lambda: ld.minimize(norm_1, [1, 2], method=ld.TrustRegion(curvature=[1])), "order 2"),
        (lambda: Composite(norm_1, 3), "inner must be a function"),
        (
            lambda: ld.minimize(Splitting(ROSENBROCK.fun, norm_1, lambda v, t: 0 * v), [0, 0]),
            "prox",
        ),
        (lambda: Downshifted(norm_1, -1), "positive"),
        (lambda: ld.minimize(Composite(norm_1, lambda x: x), [1, 2]), "inner must return"),
        (lambda: ld.minimize(Composite(norm_1, lambda x: (x, x)), [1, 2]), "Jacobian of inner"),
        (lambda: ld.minimize(Eigenvalue(lambda x: (np.tri(2), [np.eye(2)])), [1]), "not symmetric"),
        (lambda: ld.minimize(Eigenvalue(lambda x: (np.eye(2), [])), [1]), "1 such derivatives"),
    ],
)
def test_bad_input_is_named(run, cause):
    with pytest.raises(ld.LagdualError, match=cause):
        run()
