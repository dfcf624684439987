"""lagdual's methods behind `scipy.optimize.minimize`."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, minimize

import lagdual as ld
from tests.convex_functions import BUNDLE_METHODS, Polyhedral, maxquad


@pytest.mark.parametrize("method", BUNDLE_METHODS)
def test_bounds_constraints_and_args(method):
    f, calls = Polyhedral(0), []
    result = minimize(
        lambda x, shift: calls.append(x) or (f(x)[0] + shift, f(x)[1]),
        f.start,
        args=(7,),
        jac=True,
        bounds=Bounds(-0.1, 0.2),
        constraints=LinearConstraint(np.ones(4), ub=-0.3),
        method=ld.scipy_method(method),
    )
    assert isinstance(result, OptimizeResult) and result.success and result.status == 0
    assert result.fun == pytest.approx(7 + f.minimum((-0.1, 0.2), np.ones((1, 4)), [-0.3]))
    assert result.nfev == len(calls) and result.lagdual.bound <= result.fun


def test_a_separate_jac_and_scipys_options():
    def run(**options):
        functions = lambda x: maxquad(x)[0], lambda x: maxquad(x)[1]
        return minimize(
            functions[0], np.ones(10), jac=functions[1], method=ld.scipy_method(), **options
        )

    assert run(tol=1e-2).nfev == ld.minimize(maxquad, np.ones(10), tol=1e-2).nfev < run().nfev
    limited = run(options={"maxiter": 9, "maxfev": 7})
    assert (limited.status, limited.success, limited.nfev) == (1, False, 7)
    with pytest.raises(ld.InputError, match="no option 'gtol'"):
        run(options={"gtol": 1})


def test_both_forms_of_callback():
    points, values = [], []

    def stop(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 5:
            raise StopIteration

    options = {"jac": True, "method": ld.scipy_method("bt")}
    minimize(maxquad, np.ones(10), callback=lambda x: points.append(x), **options)
    assert minimize(maxquad, np.ones(10), callback=stop, **options).status == 99
    assert values == [maxquad(x)[0] for x in points[:5]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "jac=True"),
        ({"jac": "2-point"}, "jac=True"),
        ({"jac": np.sign, "constraints": {"type": "ineq", "fun": sum}}, "`jac`"),
    ],
)
def test_what_cannot_be_used_is_refused(options, cause):
    with pytest.raises(ld.InputError, match=cause):
        minimize(lambda x: abs(x[0]), [1.0], method=ld.scipy_method(), **options)
