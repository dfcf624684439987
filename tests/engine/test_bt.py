"""What is particular to BT: its inner iteration, its reset strategy and its nonconvex form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

import lagdual as ld
from lagdual.engine.methods.bt_nonconvex import NonconvexTrustState
from tests.convex_functions import MAXQUAD_MINIMUM, by_name, error_of, maxquad

NONCONVEX = ld.problems.nonconvex()


def square(x):
    return float(x @ x), 2 * x


def test_a_short_step_is_lengthened_before_the_centre_moves():
    history = ld.minimize(square, [1.0], method=ld.BundleTrust(step=1e-4)).history
    assert [call.kind for call in history[:4]] == ["start", "trial", "trial", "trial"]
    assert history[1].t < history[2].t < history[3].t and history[3].centre_value == 1


def test_a_long_step_is_shortened_before_a_null_step_is_made():
    history = ld.minimize(square, [1.0], method=ld.BundleTrust(step=1e4)).history
    assert history[1].kind == "trial" and history[2].t < history[1].t


def test_a_longer_step_that_fails_falls_back_on_the_last_good_one():
    def valley(x):
        return max((-x[0], [-1.0]), (100 * (x[0] - 1) - 1, [100.0]))

    _, good, failed, *_ = ld.minimize(valley, [0.0], method=ld.BundleTrust(step=0.5)).history
    assert (good.kind, failed.kind) == ("trial", "serious")
    assert failed.value > 0 and failed.centre_value == good.value == -0.5


@pytest.mark.parametrize("most", [3, 6])
def test_the_reset_keeps_the_centres_cut(most):
    stepper = ld.Stepper(np.ones(10), method=ld.BundleTrust(max_cuts=most), max_calls=1000)
    while not stepper.done:
        stepper.tell(maxquad(stepper.ask()))
        iterate, bundle = stepper.iterate, stepper.bundle
        model = max(cut.offset + cut.slope @ iterate.centre for cut in bundle)
        assert len(bundle) <= most and model == pytest.approx(iterate.value, abs=1e-9)
    assert stepper.result().fun == pytest.approx(MAXQUAD_MINIMUM, abs=0.05 if most == 3 else 1e-4)


@pytest.mark.parametrize("case", NONCONVEX, ids=by_name)
@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_the_nonconvex_problems(case, scale):
    result = ld.minimize(lambda x: [scale * part for part in case.fun(x)], case.x0, convex=False)
    assert result.success and abs(error_of(result.fun / scale, case)) <= 1e-5
    assert result.bound == -np.inf and result.error is None


def test_no_more_calls_on_them_than_schramm_and_zowe():
    assert ld.compare("bt", NONCONVEX).total("bt") <= 238


@pytest.mark.parametrize("elements", [10, 20, 40, 80, 160])
def test_the_beam_needs_no_scaling(elements):
    case = ld.problems.beam(elements)
    result = ld.minimize(
        case.fun, case.x0, bounds=case.bounds, constraints=case.constraints, convex=False
    )
    assert result.success and error_of(result.fun, case) <= 1e-6
    assert result.x.mean() == pytest.approx(5) and 0 <= result.x.min() <= result.x.max() <= 10


@given(st.integers(0, 10**6), st.sampled_from([None, 4]))
def test_a_smooth_function_ends_where_its_gradient_vanishes(seed, max_cuts):
    def waves(x):
        return np.cos(3 * x).sum() + x @ x / 10, x / 5 - 3 * np.sin(3 * x)

    start = np.random.default_rng(seed).uniform(-4, 4, 2)
    result = ld.minimize(waves, start, convex=False, method=ld.BundleTrust(max_cuts=max_cuts))
    assert result.success and result.fun <= waves(start)[0]
    assert np.abs(waves(result.x)[1]).max() <= 1e-2


def test_a_concave_function_ends_in_a_corner():
    terms = [lambda x, k=k: (-(x[k] ** 2), -2 * x * (np.arange(2) == k)) for k in range(2)]
    result = ld.minimize(terms, [0.3, -0.1], bounds=Bounds(-1, 2), convex=False)
    assert result.success and result.x == pytest.approx([2, -1])


def test_the_line_search_gets_past_a_bump(monkeypatch):
    """The first step lands beyond the bump, level with the start, where f falls as it did there."""
    turns, search_on = [], NonconvexTrustState._search_on
    monkeypatch.setattr(
        NonconvexTrustState, "_search_on", lambda *args: turns.append(1) or search_on(*args)
    )
    method = ld.BundleTrust(step=2 * np.pi)
    result = ld.minimize(lambda x: (-np.sin(x[0]), -np.cos(x)), [0.0], method=method, convex=False)
    assert turns and result.success and result.fun == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize("method", ["proximal", "level", "subgradient"])
def test_the_other_methods_refuse_a_nonconvex_function(method):
    with pytest.raises(ld.InputError, match="use method='bt'"):
        ld.minimize(square, [1.0], method=method, convex=False)
