"""`check_oracle` passes what is right, and proves what it says is wrong."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint

import lagdual as ld
from tests.convex_functions import CONVEX, Polyhedral, by_name, maxquad


def assert_proven(report, fault, fun, sign=1):
    assert not report and report.fault == fault
    value, slope = fun(report.x)
    excess = sign * (value + slope @ (report.y - report.x) - fun(report.y)[0])
    assert excess > 0 and excess == pytest.approx(report.excess, rel=1e-3)


@pytest.mark.parametrize("case", CONVEX, ids=by_name)
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (1e6, 1e12)])
def test_a_convex_function_passes(case, scale, shift):
    def fun(x):
        value, slope = case.fun(x)
        return scale * value + shift, scale * slope

    assert ld.check_oracle(fun, case.x0).ok


@pytest.mark.parametrize("case", CONVEX, ids=by_name)
@pytest.mark.parametrize("sign", [1, -1])
def test_each_kind_of_wrong_sign(case, sign):
    sense = "min" if sign > 0 else "max"
    for of_value, of_slope, advice in (1, -1, "subgradient"), (-1, 1, "value"), (-1, -1, "imize"):

        def fun(x, of_value=of_value, of_slope=of_slope):
            value, slope = case.fun(x)
            return sign * of_value * value, sign * of_slope * slope

        report = ld.check_oracle(fun, case.x0, sense=sense, samples=60)
        assert_proven(report, "wrong sign", fun, sign)
        assert advice in report.message.splitlines()[0]


@given(st.integers(0, 9), st.sampled_from([-1, 0, 0.5, 1.02, 2]))
def test_a_wrong_entry_is_named(entry, factor):
    def fun(x):
        value, slope = maxquad(x)
        return value, np.where(np.arange(10) == entry, factor * slope, slope)

    report = ld.check_oracle(fun, np.ones(10))
    assert_proven(report, "wrong subgradient", fun)
    assert f"entry {entry} " in report.message


def test_a_slope_that_is_wrong_on_one_piece_only():
    f = Polyhedral(5)
    piece = (f.slopes @ ld.minimize(f, f.start).x + f.offsets).argmax()

    def fun(x):
        value, slope = f(x)
        return value, 1.5 * slope if (slope == f.slopes[piece]).all() else slope

    assert_proven(ld.check_oracle(fun, f.start), "wrong subgradient", fun)


@pytest.mark.parametrize("case", [*ld.problems.nonconvex(), ld.problems.beam(10)], ids=by_name)
def test_nonconvexity(case):
    report = ld.check_oracle(case.fun, case.x0, bounds=case.bounds, constraints=case.constraints)
    assert_proven(report, "not convex", case.fun)


def test_the_faulty_term_of_a_sum_is_named():
    terms = [lambda x, a: (a * x @ x, 2 * a * x), lambda x, a: (a * x @ x, a * x)]
    report = ld.check_oracle(terms, [1.0, 2.0], args=(3,))
    assert (report.fault, report.term) == ("wrong subgradient", 1)


@pytest.mark.parametrize("feasibility", [False, True])
def test_a_further_cut_that_does_not_hold(feasibility):
    def fun(x):
        cut = ld.Cut(x[0] + 0.1, [1.0], feasibility=feasibility)
        return ld.Answer(abs(x[0]), np.sign(x), bound=abs(x[0]), cuts=[cut])

    assert ld.check_oracle(fun, [1.0]).fault == "wrong cut"


def test_an_inexact_oracle_that_says_so_passes():
    f = Polyhedral(0)
    assert ld.check_oracle(lambda x: ld.Answer(*f(x, 0.5), bound=f(x)[0]), f.start).ok


def test_only_feasible_points_are_asked_for():
    def entropy(x):
        if x.min() < 1e-9 or abs(x.sum() - 1) > 1e-9:
            raise ValueError("outside the simplex")
        return x @ np.log(x), np.log(x) + 1

    domain = {"bounds": Bounds(1e-9), "constraints": LinearConstraint([1, 1, 1], 1, 1)}
    assert ld.check_oracle(entropy, [0.2, 0.3, 0.5], **domain).ok
    with pytest.raises(ld.OracleError, match="outside the simplex"):
        ld.check_oracle(entropy, [0.2, 0.3, 0.5])
