"""Stepping a method by hand, reading its state, and replacing its parts."""

from dataclasses import replace

import numpy as np
import pytest

import lagdual as ld
from tests.convex_functions import BUNDLE_METHODS, MAXQUAD_MINIMUM, METHODS, Polyhedral, maxquad

START = np.ones(10)
BUNDLE_KINDS = [ld.ProximalBundle, ld.BundleTrust, ld.LevelBundle]


def is_solved(result):
    return result.success and result.fun == pytest.approx(MAXQUAD_MINIMUM, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_stepping_by_hand_repeats_the_run(method):
    stepper = ld.Stepper(START, method=method, max_calls=100)
    while not stepper.done:
        asked = stepper.ask().copy()
        assert (stepper.ask() == asked).all()
        stepper.tell(*maxquad(stepper.ask()))
    whole, by_hand = ld.minimize(maxquad, START, method=method, max_calls=100), stepper.result()
    assert (by_hand.status, by_hand.fun, by_hand.nfev) == (whole.status, whole.fun, whole.nfev)
    assert [call.value for call in stepper.history] == [call.value for call in whole.history]
    with pytest.raises(ld.LagdualError, match="has ended"):
        stepper.ask()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_weights_give_the_aggregate(method, sign):
    stepper = ld.Stepper(START, sense="min" if sign > 0 else "max", method=method)
    assert stepper.iterate is None and stepper.bundle == []
    for _ in range(20):
        stepper.tell([sign * part for part in maxquad(stepper.ask())])
        bundle, iterate = stepper.bundle, stepper.iterate
        assert sum(cut.weight for cut in bundle) == pytest.approx(1)
        assert sum(cut.weight * cut.slope for cut in bundle) == pytest.approx(iterate.slope)
        assert iterate.value == sign * maxquad(iterate.centre)[0]
        assert all(sign * (cut.offset + cut.slope @ START) <= 5337.0665 for cut in bundle)
    assert stepper.result().status == "interrupted" and not stepper.done


def test_an_unreadable_answer_may_be_given_again():
    stepper = ld.Stepper([3.0], terms=2)
    with pytest.raises(ld.InputError, match="2 answers"):
        stepper.tell([(1, [1])])
    with pytest.raises(ld.OracleError, match="function 1: the subgradient"):
        stepper.tell([(1, [1]), (1, [1, 2])])
    while not stepper.done:
        x = stepper.ask()
        stepper.tell([(abs(x[0]), np.sign(x)), ((x[0] - 2) ** 2, 2 * (x - 2))])
    assert stepper.result().fun == pytest.approx(1.75)


def test_the_history_tells_each_call():
    values = []
    result = ld.minimize(lambda x: values.append(maxquad(x)[0]) or maxquad(x), START)
    assert [call.value for call in result.history] == values
    for before, call in zip(result.history, result.history[1:], strict=False):
        descent = before.centre_value - call.value >= 0.1 * call.predicted
        assert call.kind == ("serious" if descent else "null")
        assert call.centre_value == (call.value if descent else before.centre_value)


@pytest.mark.parametrize("kind", [ld.ProximalBundle, ld.BundleTrust])
def test_a_step_rule_class_is_made_anew_for_each_run(kind):
    made = []

    class Doubling:
        def __init__(self):
            made.append(self)

        def __call__(self, outcome):
            return outcome.t * (2 if outcome.actual > 0.5 * outcome.predicted else 0.5)

    method = kind(step_rule=Doubling)
    assert all(is_solved(ld.minimize(maxquad, START, method=method)) for _ in range(2))
    assert len(made) == 2


@pytest.mark.parametrize("kind", BUNDLE_KINDS)
@pytest.mark.parametrize("metric", [None, np.full(10, 2.0), np.tri(10), lambda centre, v: None])
def test_a_bundle_policy(kind, metric):
    sizes = []

    def recent(cuts):
        sizes.append(len(cuts))
        assert all(cut.offset + cut.slope @ START <= 5337.0665 for cut in cuts)
        return sorted(cuts, key=lambda cut: (cut.idle, -cut.weight))[:8]

    method = kind(bundle_policy=recent, metric=metric)
    assert is_solved(ld.minimize(maxquad, START, method=method)) and max(sizes) <= 11


def test_a_policy_that_drops_everything_leaves_the_aggregate():
    f = Polyhedral(1, dimension=3)
    result = ld.minimize(f, f.start, method=ld.ProximalBundle(bundle_policy=lambda _: []), tol=1e-2)
    assert len(result.bundle) <= 2 and result.fun == pytest.approx(f.minimum(), rel=2e-2)


@pytest.mark.parametrize("kind", [*BUNDLE_KINDS, ld.Subgradient])
def test_a_stopping_rule_ends_the_run_but_cannot_claim_convergence(kind):
    result = ld.minimize(maxquad, START, method=kind(stopping=lambda at: at.value < 100))
    assert result.status == "interrupted" and result.history[-2].centre_value >= 100 > result.fun


def test_a_stopping_rule_may_go_on_past_convergence():
    usual = ld.minimize(maxquad, START, tol=1e-2)
    method = ld.ProximalBundle(stopping=lambda at: at.calls >= usual.nfev + 10)
    longer = ld.minimize(maxquad, START, tol=1e-2, method=method)
    assert longer.success and longer.nfev == usual.nfev + 10 and longer.fun < usual.fun


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        ({"step_rule": lambda outcome: -1}, "step rule's answer must be positive"),
        ({"step_rule": lambda outcome: 1 / 0}, "step rule raised ZeroDivisionError"),
        ({"bundle_policy": lambda cuts: [0]}, "some of the cuts that it was given"),
        ({"bundle_policy": lambda cuts: None}, "bundle policy raised TypeError"),
        ({"stopping": lambda: True}, "stopping rule raised TypeError"),
    ],
)
def test_a_faulty_part_is_named_and_the_result_kept(part, cause):
    with pytest.raises(ld.OracleError, match=cause) as caught:
        ld.minimize(maxquad, START, method=ld.ProximalBundle(**part))
    assert caught.value.result.fun <= maxquad(START)[0]


@pytest.mark.parametrize("method", BUNDLE_METHODS)
def test_several_cuts_from_one_call_save_calls(method):
    f = Polyhedral(0, dimension=12)

    def generous(x):
        values = f.slopes @ x + f.offsets
        best, *others = np.argsort(-values)[:10]
        cuts = [ld.Cut(values[k], f.slopes[k]) for k in others]
        return ld.Answer(values[best], f.slopes[best], bound=values[best], cuts=cuts)

    one, many = (ld.minimize(each, f.start, method=method) for each in (f, generous))
    assert many.fun == pytest.approx(f.minimum()) and many.nfev < 0.7 * one.nfev


@pytest.mark.parametrize("method", BUNDLE_METHODS)
def test_a_bundle_is_kept_when_a_linear_term_changes(method):
    f, tilt = Polyhedral(2, dimension=12), np.full(12, 0.01)
    first = ld.minimize(f, f.start, method=method)
    f.slopes = f.slopes + tilt
    bundle = [replace(cut, slope=cut.slope + tilt) for cut in first.bundle]
    cold, kept = (ld.minimize(f, first.x, method=method, bundle=cuts) for cuts in ([], bundle))
    assert kept.fun == pytest.approx(f.minimum()) and kept.nfev < cold.nfev / 2


def test_a_bundle_that_no_longer_holds_is_caught():
    first = ld.minimize(maxquad, START)
    with pytest.raises(ld.OracleError, match="contradicts"):
        ld.minimize(lambda x: (maxquad(x)[0] - 1, maxquad(x)[1]), first.x, bundle=first.bundle)
