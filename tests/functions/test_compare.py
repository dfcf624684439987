"""`compare` counts what it says it counts."""

import math

import numpy as np
import pytest

import lagdual as ld


def absolute(x):
    return abs(x[0]), np.sign(x)


def walking(*points):
    def solve(case):
        for point in points:
            case.fun(np.array([point]))

    return solve


CASES = [ld.problems.Case("a", absolute, [8.0], 0), ld.problems.Case("b", absolute, [8.0], -1)]


def test_calls_profile_and_table_of_known_runs():
    methods = {"quick": walking(8, 0, 5), "slow": walking(8, 4, 2, 1e-4, 1e-6, 0)}
    comparison = ld.compare(methods, CASES)
    counts = [(trial.calls, trial.all_calls) for trial in comparison.trials]
    assert counts == [(2, 3), (5, 6), (None, 3), (None, 6)]
    profile = {label: list(ratios) for label, ratios in comparison.profile().items()}
    assert profile == {"quick": [1, math.inf], "slow": [2.5, math.inf]}
    assert comparison.total("slow") == math.inf
    assert all(text in str(comparison) for text in ("5 (6)", "off by 1e+00", "1 of 2 solved"))


def test_the_picture_draws_the_profile(tmp_path):
    methods = {"quick": walking(8, 0), "slow": walking(8, 4, 2, 0)}
    figure = ld.compare(methods, CASES).plot(tmp_path / "profile.png")
    slow = figure.axes[0].lines[1]
    assert list(slow.get_xdata()[:2]) == [1, 2] and list(slow.get_ydata()) == [0, 0.5, 0.5]
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")


def test_counts_agree_with_a_runs_history():
    case = ld.problems.get("CB2")
    (trial,) = ld.compare(ld.BundleTrust(), "cb2").trials
    history = ld.minimize(case.fun, case.x0, method="bt").history
    first = next(call.number for call in history if call.value <= case.minimum * (1 + 1e-5))
    assert (trial.method, trial.calls, trial.all_calls) == ("BundleTrust", first, len(history))


def test_an_unknown_minimum_is_the_best_value_found():
    unknown = ld.problems.Case("c", absolute, [8.0])
    trials = ld.compare({"far": walking(8, 5), "near": walking(8, 7, 3)}, unknown).trials
    assert [trial.calls for trial in trials] == [None, 3]


def test_one_bad_run_does_not_end_the_comparison():
    broken = ld.problems.Case("broken", lambda x: None, [1.0], 0)
    comparison = ld.compare(["proximal", "bt"], [broken, "Crescent"])
    statuses = [trial.status for trial in comparison.trials]
    assert statuses == ["failed", "failed", "unsupported", "converged"]
    (endless,) = ld.compare(walking(*[1] * 100), CASES[0], max_calls=20).trials
    assert (endless.status, endless.all_calls) == ("call_limit", 20)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["newton"], "newton"),
        ([[]], "no methods"),
        (["bt", [3]], "Case"),
        (["bt", CASES * 2], "two"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ld.InputError, match=cause):
        ld.compare(*arguments)


def test_a_point_outside_the_domain_does_not_score():
    case = ld.problems.Case("edge", lambda x: (abs(x[0]), np.sign(x)), [2.0], bounds=[(1, 3)])
    ours, theirs = ld.compare(["proximal", lambda case: case.fun(np.zeros(1))], case).trials
    assert ours.error == 0 and theirs.calls is None


def test_a_request_is_passed_on_and_a_failure_is_explained():
    def failing(x, request):
        raise ValueError(f"asked for {request.accuracy}")

    comparison = ld.compare("bt", ld.problems.Case("broken", failing, [1.0]))
    assert "ValueError: asked for 0.0" in str(comparison)
