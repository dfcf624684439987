"""Both filter methods against published optima, a conic solver and closed forms."""

import math
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import lagdual as ld
from lagdual.engine.methods.filters.filter import Filter, Pair
from tests.constrained_truth import as_maximum, lead_over_the_paper, random_conic
from tests.convex_functions import TABLES, Polyhedral, by_name, error_of

CASES = ld.problems.constrained(TABLES)
BOTH = ["filter", "proximal-filter"]
FORMS = {
    "filter": "filter",
    "LP steps": ld.BundleFilter(curvature=0),
    "filter, maximum": ld.BundleFilter(bundle_each=False),
    "proximal-filter": "proximal-filter",
    "reversal": ld.ProximalFilter(step_rule="reversal"),
    "proximal, maximum": ld.ProximalFilter(bundle_each=False),
}
both = pytest.mark.parametrize("method", BOTH)
every_form = pytest.mark.parametrize("method", FORMS.values(), ids=FORMS)


def total(x):
    return x.sum(), np.ones(len(x))


def ball(centre=0.0, radius=1.0):
    return lambda x: ((x - centre) @ (x - centre) - radius**2, 2 * (x - centre))


def kinds(result):
    return {call.kind for call in result.history}


@every_form
@pytest.mark.parametrize("case", CASES, ids=by_name)
def test_the_catalogue(case, method):
    result = ld.minimize(case.fun, case.x0, constraints=case.constraints, method=method)
    assert result.success and abs(error_of(result.fun, case)) <= 1e-5
    assert result.violation == max(case.constraints(result.x)[0].max(), 0) <= 1e-5
    assert result.fun == case.fun(result.x)[0]


@pytest.mark.parametrize(("form", "lead"), [(None, 2.5), (as_maximum, 1.5)])
def test_digits_per_call_beside_the_paper(form, lead):
    assert lead_over_the_paper(CASES, form=form) >= lead


@every_form
@pytest.mark.parametrize("size", [(20, 40, 0), (50, 100, 0), (10, 10, 10), (30, 20, 20)], ids=str)
def test_random_conic_programs(size, method):
    program = random_conic(2, *size)
    result = ld.minimize(program.fun, np.zeros(size[0]), constraints=program.rows, method=method)
    assert result.success and result.violation <= 1e-5
    assert result.fun == pytest.approx(program.solve_whole(), rel=1e-5)


@given(
    st.integers(0, 10**6),
    st.sampled_from(list(FORMS.values())),
    st.sampled_from([1, 0.6]),
    st.sampled_from([3, 10, None]),
)
def test_the_bound_and_the_status_are_true(seed, method, shrink, max_calls):
    program = random_conic(seed, 4, 3, 4, shrink=shrink)
    minimum, linear = program.solve_whole(), LinearConstraint(program.A, ub=program.b)
    asked = []
    result = ld.minimize(
        lambda x: asked.append(x) or program.fun(x),
        np.full(4, 10.0),
        bounds=[(-10, 10)] * 4,
        constraints=[linear, program.ball_rows],
        method=method,
        max_calls=max_calls,
    )
    assert result.bound <= minimum + 1e-7 * abs(minimum)
    assert all((program.A @ x <= program.b + 1e-8).all() and abs(x).max() <= 10 for x in asked)
    if result.status != "call_limit":
        assert result.status == ("infeasible" if minimum == math.inf else "converged")
    if result.success:
        assert result.fun == pytest.approx(minimum, rel=1e-5)
        assert result.bound == pytest.approx(minimum, rel=1e-4)


@every_form
def test_multipliers_are_those_of_the_closed_form(method):
    case = ld.problems.get("Rosen")
    result = ld.minimize(case.fun, case.x0, constraints=case.constraints, method=method, tol=1e-8)
    assert result.multipliers[0] == pytest.approx([1, 0, 2], abs=2e-3)


@both
@pytest.mark.parametrize("sign", [1, -1])
def test_multipliers_follow_the_constraints_and_their_sides(method, sign):
    constraints = [
        LinearConstraint([[0, 1, 0], [1, 1, 1]], [2, -50], [9, 50]),
        NonlinearConstraint(lambda x: -(x[0] ** 2), -4, np.inf, jac=lambda x: [-2 * x[0], 0, 0]),
        LinearConstraint([0, 0, 1], ub=3),
    ]
    cost, solve = sign * np.array([1.0, 5, -7]), ld.minimize if sign > 0 else ld.maximize
    result = solve(lambda x: (cost @ x, cost), [0, 0, 0], constraints=constraints, method=method)
    assert result.x == pytest.approx([-2, 2, 3], abs=1e-4)
    assert np.concatenate(result.multipliers) == pytest.approx([-5, 0, -0.25, 7], abs=1e-3)


@every_form
def test_an_infeasible_problem_ends_at_its_least_violation(method):
    apart = [ball(np.array([2.0, 0])), ball(np.array([-2.0, 0]))]
    result = ld.minimize(total, [5, 7], constraints=apart, method=method)
    assert result.status == "infeasible" and "restore" in kinds(result)
    assert result.x == pytest.approx([0, 0], abs=1e-2)
    assert result.violation == pytest.approx(3, rel=1e-5)
    assert np.concatenate(result.multipliers) == pytest.approx([0.5, 0.5], abs=1e-2)


@both
@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({"constraints": ball(), "bounds": [(2, 9)] * 2}, 7),
        ({"constraints": [ball(), LinearConstraint([1, 1], lb=3)]}, 3.5),
        ({"constraints": lambda x: (1, 0 * x)}, 1),
        ({"constraints": [ball(np.array([c, 0])) for c in (1.001, -1.001)]}, 0.002001),
    ],
)
def test_other_ways_to_be_infeasible(method, options, least):
    result = ld.minimize(total, [5, 7], method=method, **options)
    assert result.status == "infeasible" and result.violation == pytest.approx(least, rel=1e-4)


def test_the_rows_are_compared_as_the_master_weighs_them():
    program = random_conic(7, 5, 5, 8, shrink=0.5)
    method = FORMS["proximal, maximum"]
    result = ld.minimize(program.fun, np.zeros(5), constraints=program.rows, method=method)
    assert program.solve_whole() == math.inf and result.status == "infeasible"


def test_the_filter_method_restores_an_inconsistent_lp():
    result = ld.minimize(total, [50, 70], constraints=ball(), method=ld.BundleFilter(length=0.1))
    assert result.history[1].kind == "restore"
    assert result.success and result.fun == pytest.approx(-math.sqrt(2), rel=1e-5)


def test_the_proximal_filter_restores_when_the_filter_blocks_a_descent():
    case, method = ld.problems.get("Rosen b"), FORMS["proximal, maximum"]
    result = ld.minimize(case.fun, case.x0, constraints=case.constraints, method=method)
    assert ("trial", "restore") in pairwise(call.kind for call in result.history)
    assert result.success and result.fun == pytest.approx(-44, rel=1e-5)


@every_form
def test_a_serious_step_may_raise_the_objective(method):
    result = ld.minimize(total, [-5, -7], constraints=ball(), method=method)
    steps = pairwise(result.history)
    assert any(b.kind == "serious" and b.centre_value > a.centre_value for a, b in steps)
    assert result.fun == pytest.approx(-math.sqrt(2), rel=1e-5)


def test_the_radius_halves_unless_the_new_cut_explains_the_failure():
    def second_step(fun, convex):
        method = ld.BundleFilter(curvature=0, length=8)
        calls = ld.minimize(fun, [5.0], method=method, convex=convex, max_calls=3).history
        return calls[1].kind, calls[2].t

    def steep_behind(x):
        return max(x[0], -2 * x[0]), [1 if x[0] > 0 else -2]

    def ridge(x):  # Behind it, the slope is that of the start.
        return (x[0], [1]) if x[0] > 0 else (-9 * x[0], [-9]) if x[0] > -1 else (x[0] + 10, [1])

    assert second_step(steep_behind, True) == ("null", 8)
    assert second_step(ridge, False) == ("trial", 4)


@pytest.mark.parametrize("tilted", [True, False])
def test_the_filter_keeps_an_envelope(tilted):
    pairs = Filter(10, tilted)
    for pair in Pair(2, 1), Pair(1, 3), Pair(1, 2), Pair(0, -9):
        pairs.add(pair)
    assert pairs.pairs[1:] == [(2, 1), (1, 2)]
    assert pairs.accepts(Pair(1.5, 1.5)) and pairs.accepts(Pair(0.9, 99))
    assert not any(map(pairs.accepts, [Pair(1 - 1e-9, 2), Pair(2, 1 - 1e-9), Pair(11, -99)]))


@pytest.mark.parametrize("name", ["HS11", "HS12", "HS227"])
def test_two_cuts_suffice(name):
    case, method = ld.problems.get(name), ld.ProximalFilter(max_cuts=2, bundle_each=False)
    result = ld.minimize(case.fun, case.x0, constraints=case.constraints, method=method, tol=1e-4)
    assert result.success and abs(error_of(result.fun, case)) <= 2e-4
    assert len(result.bundle) <= 2


@both
@pytest.mark.parametrize("units", [(1e8, 1, 1), (1e-8, 1, 1), (1, 1e8, 1), (1, 1e-8, 1e6)], ids=str)
def test_units_do_not_matter(method, units):
    case, (of_f, of_c, of_x) = ld.problems.get("HS113"), units

    def scaled(function, unit):
        return lambda x: (unit * function(x / of_x)[0], unit / of_x * function(x / of_x)[1])

    rows = scaled(case.constraints, of_c)
    result = ld.minimize(scaled(case.fun, of_f), of_x * case.x0, constraints=rows, method=method)
    assert result.success and result.fun / of_f == pytest.approx(case.minimum, rel=1e-5)


def test_an_unbounded_problem_ends():
    def strip(x):
        return abs(x[0] - x[1]) - 1, np.sign(x[0] - x[1]) * np.array([1, -1])

    assert ld.minimize(total, [5, 7], constraints=strip).status == "unbounded"
    result = ld.minimize(total, [5, 7], constraints=strip, method="proximal-filter")
    assert result.status == "stalled" and result.fun < -1e9


def test_an_equality_needs_the_filter_method():
    line = NonlinearConstraint(sum, 1, 1, jac=np.ones_like)
    assert ld.minimize(ball(), [5, 7], constraints=line).x == pytest.approx([0.5, 0.5], abs=1e-3)
    with pytest.raises(ld.InputError, match="needs an interior"):
        ld.minimize(ball(), [5, 7], constraints=line, method="proximal-filter")
    sides = [NonlinearConstraint(sum, *each, jac=np.ones_like) for each in ((1, 9), (-9, 1))]
    result = ld.minimize(ball(), [5, 7], constraints=sides, method="proximal-filter")
    assert result.status == "stalled" and "no interior" in result.message and result.nfev < 100


@both
def test_a_nonconvex_problem_has_no_bound(method):
    def outside(x):
        return 1 - x @ x, -2 * x

    options = {"constraints": outside, "bounds": [(-2, 2)] * 2, "method": method}
    result = ld.minimize(ball(np.array([0.5, 0]), 0), [0.1, 0.2], convex=False, **options)
    assert result.fun == pytest.approx(0.25, rel=1e-5) and "stationary" in result.message
    assert result.bound == -math.inf
    with pytest.raises(ld.OracleError, match="the constraint contradicts") as caught:
        ld.minimize(ball(np.array([0.5, 0]), 0), [0.1, 0.2], **options)
    assert caught.value.result.bound == -math.inf


@both
def test_a_sum_gives_true_cuts_and_a_primal_for_each_term(method):
    terms = [Polyhedral(1), Polyhedral(2)]

    def with_primal(term):
        return lambda x: ld.Answer(*term(x), bound=term(x)[0], primal=term(x)[1])

    result = ld.minimize([*map(with_primal, terms)], np.ones(4), constraints=ball(1), method=method)
    # The recovered slopes balance the constraint's.
    pull = result.multipliers[0] * 2 * (result.x - 1)
    assert result.success and sum(result.primal) == pytest.approx(-pull, abs=2e-2)
    for x in np.random.default_rng(0).normal(size=(20, 4)):
        assert all(c.offset + c.slope @ x <= terms[c.term](x)[0] + 1e-9 for c in result.bundle)


@both
def test_feasibility_cuts_and_unproven_answers(method):
    def logarithms(x):
        if x.min() < 1e-3:
            feasibility_cut = ld.Cut(2e-3 - x.min(), -np.eye(2)[x.argmin()], feasibility=True)
            return ld.Answer(cuts=[feasibility_cut])
        return -np.log(x).sum(), -1 / x

    options = {"constraints": ball(), "method": method}
    assert ld.minimize(logarithms, [5, -7], **options).fun == pytest.approx(math.log(2), rel=1e-5)
    assert ld.minimize(lambda x: ld.Answer(*total(x)), [5, -7], **options).status == "inexact"


@both
def test_a_limit_returns_the_best_feasible_point(method):
    case = ld.problems.get("HS113")
    result = ld.minimize(
        case.fun, case.x0, constraints=case.constraints, method=method, max_calls=5
    )
    assert result.status == "call_limit" and result.violation <= 1e-6
    assert case.minimum <= result.fun <= case.fun(case.x0)[0]


def test_scipy_passes_its_constraints_on():
    inside = {
        "type": "ineq",
        "fun": lambda x, r: r - x @ x,
        "jac": lambda x, r: -2 * x,
        "args": [2],
    }
    found = optimize.minimize(total, [3, 4], jac=True, constraints=inside, method=ld.scipy_method())
    assert found.success and found.fun == pytest.approx(-2, rel=1e-5) and found.maxcv <= 1e-5


def test_linear_constraints_hold_at_every_point():
    """Their columns come unsorted here, and SciPy sorts a matrix in place."""
    rows = sp.csr_array(([1.0, 3, 2], [2, 0, 1], [0, 3]), (1, 3))
    asked, constraints = [], [LinearConstraint(rows, lb=-1), ball(0, 9)]
    ld.minimize(lambda x: asked.append(x) or total(x), [0, 0, 0], constraints=constraints)
    assert len(asked) > 3 and min(x @ [3, 2, 1] for x in asked) >= -1 - 1e-9


def test_linear_constraints_hold_where_the_others_cannot():
    program, asked = random_conic(195, 4, 3, 4, shrink=0.6), []
    ld.minimize(
        lambda x: asked.append(x) or program.fun(x),
        np.full(4, 10.0),
        bounds=[(-10, 10)] * 4,
        constraints=[LinearConstraint(program.A, ub=program.b), program.ball_rows],
        method=ld.BundleFilter(curvature="quasi-newton"),
    )
    assert (np.array(asked) @ program.A.T <= program.b + 1e-8).all()


def test_a_comparison_counts_only_feasible_points():
    case = ld.problems.Case("disc", total, np.full(2, -9.0), -math.sqrt(2), constraints=ball())
    *trials, unable = ld.compare([*BOTH, "proximal"], case).trials
    assert all(trial.calls > 3 for trial in trials) and unable.status == "unsupported"


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"constraints": ball(), "method": "bt"}, ld.LagdualError, "method='filter'"),
        ({"constraints": [ball(), 3]}, ld.InputError, "constraint 1 must be"),
        ({"constraints": NonlinearConstraint(sum, 0, 1)}, ld.InputError, "`jac`"),
        (
            {"constraints": NonlinearConstraint(sum, 0, 1, np.sign, keep_feasible=True)},
            ld.InputError,
            "kept",
        ),
        ({"constraints": lambda x: 1.0}, ld.OracleError, "value, subgradient"),
        ({"constraints": lambda x: (np.nan, x)}, ld.OracleError, "value of the constraint"),
        ({"constraints": lambda x: ([1, 2, 3], np.eye(2))}, ld.OracleError, r"shape \(3, 2\)"),
        ({"constraints": lambda x: (x @ x - 1, -2 * x)}, ld.OracleError, "wrong sign"),
        ({"constraints": [ball(), lambda x: 1 // 0]}, ld.OracleError, "constraint 1"),
    ],
)
def test_bad_constraints_are_named(options, error, cause):
    with pytest.raises(error, match=cause):
        ld.minimize(total, [5, 7], **options)


def test_the_checker_takes_no_nonlinear_constraint():
    with pytest.raises(ld.InputError, match="as a function itself"):
        ld.check_oracle(total, [1, 1], constraints=ball())


@pytest.mark.parametrize("seed", range(6))
def test_multipliers_that_cancel_prove_nothing(seed):
    cost, row = np.random.default_rng(seed).normal(size=(2, 3))
    plane = [lambda x: (row @ x - 1, row), lambda x: (1 - row @ x, -row)]
    options = {"bounds": [(-5, 5)] * 3, "constraints": plane, "method": "proximal-filter"}
    result = ld.minimize(lambda x: (cost @ x, cost), [1, 2, 3], **options)
    truth = optimize.linprog(cost, A_eq=[row], b_eq=[1], bounds=(-5, 5)).fun
    assert result.bound <= truth + 1e-9
    assert not result.success or result.fun == pytest.approx(truth, rel=1e-5)


@both
def test_a_distant_feasible_set_is_found(method):
    def big_m(x):
        return 1e8 - x[0] + 1e8 * x[1], [-1, 1e8]

    options = {"bounds": [(0, 1e9), (0, 1)], "constraints": big_m, "method": method}
    result = ld.minimize(lambda x: (x[0], [1, 0]), [0, 0], max_calls=200, **options)
    assert result.status != "infeasible" and result.fun >= 1e8 * (1 - 1e-5)


@both
@pytest.mark.parametrize(
    ("rows", "x0", "minimum"),
    [
        (lambda x: (np.exp(-x).sum() - 2, -np.exp(-x)), [-30, -30], 0),
        (lambda x: ((x**4).sum() - 2, 4 * x**3), [1000, 1000], -2),
    ],
)
def test_a_constraint_that_flattens_on_the_way(method, rows, x0, minimum):
    result = ld.minimize(total, x0, constraints=rows, method=method, max_calls=400)
    assert result.success and result.fun == pytest.approx(minimum, abs=1e-4)
