"""The proximal bundle method on bare functions: the paper's statements, and bad oracles."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint

import lagdual as ld
from lagdual.engine.master.proximal import ProximalMaster
from lagdual.engine.methods import proximal_state
from tests.convex_functions import MAXQUAD_MINIMUM, Polyhedral, maxquad

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize(
    "settings",
    [{}, {"max_cuts": 6}, {"noise": 1 / 3}, {"measure": "max"}, {"measure": "signed", "radius": 5}],
)
def test_maxquad(settings):
    result = ld.minimize(maxquad, np.ones(10), method=ld.ProximalBundle(**settings))
    assert result.success and result.fun == maxquad(result.x)[0]
    assert result.fun == pytest.approx(MAXQUAD_MINIMUM, abs=1e-5)
    assert result.nfev <= (1000 if "max_cuts" in settings else 100)


@given(seeds, st.sampled_from([(None, None), (0, None), (-0.1, 0.2)]), st.booleans())
def test_signs_boxes_and_linear_constraints(seed, bounds, constrained):
    f = Polyhedral(seed)
    rows = f.rng.normal(size=(3, 4))[: 3 * constrained]
    limits, asked = rows @ np.full(4, 0.1), []
    equal = np.arange(len(rows)) == 0
    constraints = [LinearConstraint(rows, np.where(equal, limits, -np.inf), limits)] * constrained
    result = ld.minimize(
        lambda x: asked.append(x) or f(x), f.start, bounds=[bounds] * 4, constraints=constraints
    )
    expected = f.minimum(bounds, np.vstack([rows, -rows[:1]]), np.append(limits, -limits[:1]))
    assert result.success and result.fun == pytest.approx(expected, rel=1e-5, abs=1e-7)
    assert result.bound <= expected + 1e-9
    assert (np.array(asked) @ rows.T <= limits + 1e-9).all()


@pytest.mark.parametrize("seed", range(4))
def test_aggregation_down_to_two_cuts(seed, monkeypatch):
    sizes, solve = [], ProximalMaster.solve
    monkeypatch.setattr(
        ProximalMaster, "solve", lambda self, *a: sizes.append(self.bundle.count) or solve(self, *a)
    )
    f = Polyhedral(seed, dimension=3)
    result = ld.minimize(f, f.start, method=ld.ProximalBundle(max_cuts=2), tol=1e-2)
    assert max(sizes) == 2
    assert result.success and result.fun == pytest.approx(f.minimum(), rel=2e-2)


@given(seeds, st.sampled_from([1e-3, 0.1, 1.0]), st.sampled_from([1.0, 1 / 3]))
def test_an_unknown_error_in_the_values(seed, error, noise):
    """Theorem 3.9 with ε_g = 0: f_x falls to f* or below, and the centre is ε-optimal."""
    f = Polyhedral(seed)
    result = ld.minimize(
        lambda x: ld.Answer(*f(x, error)), f.start, method=ld.ProximalBundle(noise=noise)
    )
    assert result.status == "inexact"
    assert f.minimum() - error - 1e-9 <= result.fun <= f.minimum() + 1e-5
    assert f(result.x)[0] <= f.minimum() + error + 1e-5


@given(seeds, st.sampled_from([1e-3, 0.3]))
def test_unknown_errors_in_values_and_cuts(seed, error):
    """Theorem 3.9 in full, where a cut may also pass f by ε_g."""
    f = Polyhedral(seed)

    def oracle(x):
        value, slope = f(x, error)
        return ld.Answer(value + error * f.rng.random(), slope)

    result = ld.minimize(oracle, f.start)
    assert result.fun <= f.minimum() + error + 1e-5
    assert f(result.x)[0] <= f.minimum() + 2 * error + 1e-5


def jamming_oracle(asked):
    """Remark 2.2(iv): max(-x, x - 2), with an error of 1 at the start."""

    def oracle(x):
        asked.append(x[0])
        if x[0] == 0:
            return ld.Answer(-1.0, [-1.0])
        return ld.Answer(max(-x[0], x[0] - 2), [-1.0 if x[0] <= 1 else 1.0])

    return oracle


def test_the_papers_example_does_not_jam():
    asked = []
    result = ld.minimize(jamming_oracle(asked), [0.0], method=ld.ProximalBundle(step=1))
    assert asked == [0, 1, 10]
    assert (result.status, result.fun) == ("inexact", -1)


def test_without_step_3_it_would(monkeypatch):
    monkeypatch.setattr(proximal_state, "_MOST_CORRECTIONS", 0)
    asked = []
    ld.minimize(jamming_oracle(asked), [0.0], method=ld.ProximalBundle(step=1))
    assert asked == [0, 1]


@given(seeds)
def test_the_step_size_keeps_to_its_safeguards(seed):
    f, states, trace = Polyhedral(seed), [], []

    class Watched(proximal_state.ProximalState):
        def tell(self, evaluation):
            centre, t, noisy = self.centre, self.t, self.noisy
            kind = super().tell(evaluation)
            if centre is not None and self.idle_calls <= 1:
                trace.append((self.centre is not centre, noisy, self.t / t))
            return kind

    class Method:
        def start(self, oracle, start):
            states.append(Watched(ld.ProximalBundle(step=100), oracle, start))
            return states[0]

    ld.minimize(lambda x: ld.Answer(*f(x, 0.3)), f.start, method=Method())
    assert trace
    for descent, noisy, change in trace:
        assert change >= 1 if descent else change == 1 if noisy else 0.0999 <= change <= 1


@given(seeds)
def test_accuracy_on_demand_and_an_early_stop_at_the_target(seed):
    f = Polyhedral(seed)

    def oracle(x, request):
        value, slope = f(x, request.accuracy)
        return ld.Answer(
            value, slope, bound=None if value > request.target else value + request.accuracy
        )

    result = ld.minimize(oracle, f.start)
    assert result.success and f.minimum() - 1e-9 <= result.fun
    assert result.fun == pytest.approx(f.minimum(), rel=1e-5, abs=1e-7)


def test_a_metric_undoes_bad_scaling():
    unit = 10.0 ** np.linspace(-4, 4, 10)

    def stretched(y):
        value, slope = maxquad(y / unit)
        return value, slope / unit

    result = ld.minimize(stretched, unit, method=ld.ProximalBundle(metric=unit))
    assert result.success and result.nfev <= 100
    assert result.fun == pytest.approx(MAXQUAD_MINIMUM, abs=1e-5)


@pytest.mark.parametrize("wrap", [lambda z: z, lambda z: {"z": z}, sp.csr_array])
def test_primal_recovery_where_no_multiplier_exists(wrap):
    """The dual of minimizing -z over |z| <= 1 with z² <= 0."""

    def dual(y):
        z = min(1.0, 0.5 / y[0]) if y[0] else 1.0
        value = -z + y[0] * z * z
        return ld.Answer(value, [z * z], bound=value, primal=wrap(np.array([[z]])))

    result = ld.maximize(dual, [0.0], bounds=Bounds(0), atol=1e-6)
    primal = result.primal["z"] if isinstance(result.primal, dict) else result.primal
    assert result.success and -1e-5 <= result.fun < 0 and 0 < primal.sum() <= 1e-4


def test_a_user_type_of_primal_is_combined_by_its_own_method():
    class Share:
        def __init__(self, value):
            self.value = value

        @staticmethod
        def combine(weights, primals):
            return Share(sum(w * each.value for w, each in zip(weights, primals, strict=True)))

    def dual(y):  # of minimizing a binary x with 4x = 1
        x = float(1 - 4 * y[0] < 0)
        value = x + y[0] * (1 - 4 * x)
        return ld.Answer(value, [1 - 4 * x], bound=value, primal=Share(x))

    assert ld.maximize(dual, [0.0]).primal.value == pytest.approx(0.25)


@pytest.mark.parametrize("best", [2.0, 1e7])
@pytest.mark.parametrize("start", [-7.0, 0.0, 1e-16, 1e-6, 2.0, 1e6])
def test_one_variable_from_a_start_of_any_size(start, best):
    result = ld.minimize(lambda x: (abs(x[0] - best), 1 if x[0] >= best else -1), start)
    assert result.success and result.x == pytest.approx([best], rel=1e-6)


def test_a_warm_start_continues_a_run():
    first = ld.minimize(maxquad, np.ones(10), max_calls=20)
    assert ld.minimize(maxquad, np.ones(10), warm_start=first, max_calls=1).fun == first.fun


@pytest.mark.parametrize(
    "answer",
    [
        None,
        1.0,
        (math.nan, np.ones(10)),
        (math.inf, np.ones(10)),
        (None, np.ones(10)),
        (1.0, None),
        (1.0, np.ones(9)),
        (1.0, np.full(10, math.inf)),
        ld.Answer(),
    ],
)
def test_a_bad_answer_names_the_call_and_keeps_the_best_result(answer):
    turns = itertools.count(1)
    with pytest.raises(ld.OracleError, match="oracle call 6") as caught:
        ld.minimize(lambda x: answer if next(turns) == 6 else maxquad(x), np.ones(10))
    assert caught.value.result.status == "failed"
    assert caught.value.result.fun == ld.minimize(maxquad, np.ones(10), max_calls=5).fun


@pytest.mark.parametrize(
    ("function", "calls"),
    [
        (lambda x: (np.abs(x).sum(), -np.sign(x)), 2),
        (lambda x: (np.sqrt(np.abs(x)).sum(), np.sign(x) / (2 * np.sqrt(np.abs(x)))), 2),
        (lambda x: (np.cos(3 * x).sum() + x @ x / 50, x / 25 - 3 * np.sin(3 * x)), 10),
    ],
)
def test_contradictions_are_reported_as_soon_as_seen(function, calls):
    with pytest.raises(ld.OracleError, match="contradicts itself") as caught:
        ld.minimize(function, [3.0, 4.0])
    assert caught.value.result.nfev <= calls and caught.value.result.bound == -math.inf


def test_rounding_near_a_zero_of_f_is_no_contradiction():
    def goffin(x):
        return 50 * x.max() - x.sum(), 50 * np.eye(50)[x.argmax()] - 1

    for step in (None, 0.01, 1, 100):
        result = ld.minimize(goffin, np.arange(50) - 24.5, method=ld.ProximalBundle(step=step))
        assert result.success and result.fun <= 1e-5


def test_an_oracle_may_spoil_its_argument_and_reuse_its_array():
    buffer = np.zeros(10)

    def careless(x):
        value, buffer[:] = maxquad(x)
        x[:] = math.nan
        return ld.Answer(value, buffer, bound=value, primal=buffer)

    tidy, messy = (ld.minimize(function, np.ones(10)) for function in (maxquad, careless))
    assert (messy.x == tidy.x).all() and messy.primal == pytest.approx(messy.subgradient, abs=1e-12)


@pytest.mark.parametrize(
    "setting", [{"max_cuts": 1}, {"step": 0}, {"descent": 1}, {"noise": 0}, {"measure": "v"}]
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ld.InputError, match=next(iter(setting))):
        ld.ProximalBundle(**setting)
