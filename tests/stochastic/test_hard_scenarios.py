"""Small programs on which decomposition codes go wrong."""

import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import lagdual as ld
from lagdual.engine.master import block_descent
from lagdual.stochastic import from_arrays, from_pyomo

BY = pytest.mark.parametrize("by", ["benders", "dual"])


def newsvendor(demand, **options):
    """Buy x at 1, and sell y <= min(x, demand) at 3."""
    upper = np.c_[np.zeros(len(demand)), demand]
    return from_arrays([1], [-3], [[-1], [0]], [[1], [1]], upper=upper, **options)


@BY
def test_the_lp_value_of_integer_recourse_is_never_optimal(by):
    result = from_arrays([0], [1], [[0]], [[2]], lower=1, recourse_integrality=1).solve(by=by)
    assert (result.status, result.objective) == ("optimal", 1)
    assert result.bound == pytest.approx(1)


@BY
def test_integer_recourse_cuts_a_point_off(by):
    options = {"bounds": (0, 1), "integrality": 1, "recourse_integrality": 1}
    result = from_arrays([-1], [0], [[-1]], [[2]], 0, 0, **options).solve(by=by)
    assert (result.status, result.objective, result.first_stage[0]) == ("optimal", 0, 0)


def test_benders_says_when_it_cannot_close_the_gap():
    # y is x rounded up, and costs more than the half unit of x is worth.
    program = from_arrays([-3], [2], [[-1]], [[1]], 0, bounds=(0, 0.5), recourse_integrality=1)
    result = program.solve(by="benders")
    assert (result.status, result.bound) == ("inexact", pytest.approx(-0.5))
    assert "x[0]" in result.message
    assert (program.solve().status, program.solve().objective) == ("optimal", 0)


def test_recourse_has_no_assumed_lower_bound():
    rows = {"lower": [[-5], [-9]], "upper": [[-5], [-9]]}
    bounds = {"bounds": (0, 2), "recourse_bounds": ([-np.inf, -3], [np.inf, -1])}
    result = from_arrays([0.5], [1, -4], [[1]], [[1, 1]], **rows, **bounds).solve()
    # y₀ = h - x - y₁, so the cost is h - x / 2 - 5 y₁.
    assert (result.objective, result.bound) == pytest.approx((-7 - 1 + 5,) * 2)


@pytest.mark.parametrize("copies", [1, 50])
def test_duals_are_not_shared_across_costs(copies):
    result = from_arrays([0], [[1], [3]] * copies, [[0]], [[1]], lower=1).solve()
    assert (result.bound, result.objective) == (pytest.approx(2), pytest.approx(2))


def test_duals_are_not_shared_across_missing_limits():
    upper = np.tile([[1.0], [np.inf]], (20, 1))
    result = from_arrays([0], [-1], [[0]], [[1]], upper=upper, recourse_bounds=(0, 5)).solve()
    assert (result.bound, result.objective) == (pytest.approx(-3), pytest.approx(-3))


def test_feasibility_cuts_serve_the_worst_scenario():
    demand = np.random.default_rng(0).uniform(1, 9, (5000, 1))
    result = from_arrays(
        [1], [1], [[-1], [0]], [[1], [1]], np.c_[-np.inf + 0 * demand, demand], [0, np.inf]
    ).solve()
    assert result.objective == pytest.approx(demand.max() + demand.mean())
    assert result.oracle_calls <= 5


def capacity(name, need=(1, 2, 30)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(need[name], None))
    m.cost = pyo.Objective(expr=m.x + m.y)
    m.limit = pyo.Constraint(expr=m.y <= m.x)
    return m


@BY
def test_a_scenario_that_is_never_feasible_is_named(by):
    result = from_pyomo(capacity, range(3), "x").solve(by=by)
    assert (result.status, result.bound, result.first_stage) == ("infeasible", math.inf, None)
    assert "scenario 2 feasible" in result.message
    with pytest.raises(ld.LagdualError, match="no solution"):
        result.scenario(0)


def test_scenarios_that_conflict_are_named():
    result = from_arrays([1], [0], [[1]], [[0]], [[0], [3]], [[1], [4]]).solve()
    assert result.status == "infeasible"
    assert "scenario 0" in result.message and "scenario 1" in result.message


@BY
def test_a_scenario_with_no_probability_still_constrains(by):
    options = {"need": (1, 2, 8)}
    result = from_pyomo(capacity, range(3), "x", [0.7, 0.3, 0], keywords=options).solve(by=by)
    assert result.objective == pytest.approx(8 + 0.7 + 0.6)


def test_a_scenario_with_no_probability_may_be_unbounded():
    result = from_arrays([1], [[1], [-1]], [[0]], [[1]], lower=2, probabilities=[1, 0]).solve()
    assert (result.status, result.objective) == ("optimal", 2)


def test_probabilities_near_one_are_rescaled_and_others_refused():
    result = newsvendor([1, 2, 3], probabilities=[0.333] * 3).solve()
    assert result.objective == pytest.approx(newsvendor([1, 2, 3]).solve().objective)
    assert "sum to 0.999, and were rescaled" in str(result)
    with pytest.raises(ld.InputError, match=r"sum to 0\.9,"):
        newsvendor([1, 2, 3], probabilities=[0.3] * 3)


def two_products(name, order=("a", "b"), constant=0, sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(order if name else ("a", "b"), bounds=(0, 9))
    m.short = pyo.Var(range(1 + name), domain=pyo.NonNegativeReals)  # Its size differs too.
    cost = m.x["a"] + 5 * sum(m.x.values()) - 5 * m.x["a"] + 4 * m.short[name] + constant
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    m.need = pyo.Constraint(expr=m.x["a"] + m.short[name] >= 2 + name)
    return m


def test_first_stage_variables_are_matched_by_name():
    result = from_pyomo(two_products, range(2), "x", keywords={"order": ("b", "a")}).solve()
    assert result.first_stage == {"x[a]": pytest.approx(3), "x[b]": 0}
    assert set(result.scenario(0).solution) == {"x[a]", "x[b]", "short[0]"}
    with pytest.raises(ld.InputError, match=r"scenario 1: it lacks x\[b\]"):
        from_pyomo(two_products, range(2), "x", keywords={"order": ("a",)})


@BY
def test_a_constant_counts_once_and_the_senses_mirror(by):
    options = {"constant": 1000, "sense": pyo.maximize}
    result = from_pyomo(two_products, range(2), "x", keywords=options).solve(by=by)
    assert (result.sense, result.bound) == ("max", pytest.approx(-1003))
    assert result.scenario_costs == pytest.approx([-1003, -1003])


def test_many_scenarios_match_the_newsvendor_quantile():
    demand = np.random.default_rng(1).uniform(0, 100, 50_001)
    best = np.sort(demand)[2 * len(demand) // 3 - 1]
    result = newsvendor(demand).solve(tol=1e-9)
    assert result.objective == pytest.approx(best - 3 * np.minimum(best, demand).mean(), 1e-9)
    x = result.first_stage[0]
    assert result.scenario_costs == pytest.approx(x - 3 * np.minimum(x, demand))


def test_intervals_cover_the_optimum_and_mirror(tmp_path):
    demand = np.random.default_rng(2).gamma(2, 20, 3000)
    truth, sample = newsvendor(demand).solve().objective, newsvendor(demand).sample(40, seed=3)
    result = sample.solve(replications=8)
    lower, upper, gap, count = result.intervals
    assert lower.low < truth < upper.high and count == 8
    assert newsvendor(demand).evaluate(result) - truth < gap.high + upper.high - upper.mean
    assert result.sampled and "the sample's minimum" in str(result)
    limits = np.c_[0 * demand, demand]
    profit = from_arrays([-1], [3], [[-1], [0]], [[1], [1]], upper=limits, sense="max")
    mirrored = profit.sample(40, seed=3).solve(replications=8).intervals
    assert mirrored.upper.high == pytest.approx(-lower.low)
    assert mirrored.gap == pytest.approx(gap)
    result.save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text())["intervals"]["replications"] == 8
    assert sample.solve(warm_start=tmp_path / "result.json").objective == pytest.approx(
        result.objective
    )


def test_sparse_matrices_for_each_scenario_and_first_stage_rows():
    yields = [sp.csr_array([[-a, -1.0]]) for a in (1.0, 3.0)]
    budget = LinearConstraint([[1, 1]], ub=2)
    result = from_arrays([0, 0], [-1], yields, [[1]], upper=0, constraints=budget).solve()
    assert (result.objective, *result.first_stage) == pytest.approx((-4, 2, 0))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: from_arrays([1], [1, 2], [[1]], [[1]]), r"recourse_cost must have shape \(1,\)"),
        (lambda: from_arrays([1], [[1], [2]], [[1]], [[1]], [[1]] * 3), "lower has 3 scenarios"),
        (lambda: from_arrays([1], [np.nan], [[1]], [[1]]), "recourse_cost has an entry"),
        (lambda: from_arrays([1], [1], [[1, 2]], [[1]]), "technology must have shape"),
        (lambda: from_pyomo(capacity, range(2)), "name its first-stage variables"),
        (lambda: from_pyomo(capacity, range(2), "z"), "no variable named 'z'"),
        (lambda: from_pyomo(capacity, [0, 0], "x"), "two scenarios are named 0"),
        (lambda: from_pyomo(capacity, range(2), "x", [1]), "one probability for each"),
        (lambda: newsvendor([1]).solve(by="magic"), "by must be"),
        (lambda: newsvendor([1]).solve(cuts=0), "cuts must be"),
        (lambda: newsvendor([1]).solve(replications=5), "replications need a sample"),
        (lambda: newsvendor([1]).solve("spectral"), "spectral|Spectral"),
        (lambda: newsvendor([1]).with_cvar(2), "weight of CVaR"),
        (lambda: newsvendor([1]).sample(0), "size of a sample"),
        (lambda: newsvendor([1]).evaluate({"z": 1}), r"no value for x\[0\]"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ld.InputError, match=cause):
        make()


def test_the_master_descends_one_scenario_at_a_time_if_there_are_many(monkeypatch):
    solved, descend = [], block_descent.descend
    monkeypatch.setattr(
        block_descent, "descend", lambda *args: solved.append(descend(*args)) or solved[-1]
    )
    demand = np.random.default_rng(0).integers(1, 20, (60, 1))
    limits = {"upper": np.c_[0 * demand, demand], "recourse_integrality": 1, "bounds": (0, 30)}
    program = from_arrays([1], [-3], [[-1], [0]], [[1], [1]], **limits)
    best = min(x - 3 * np.minimum(x, demand).mean() for x in range(20))
    result = program.solve(by="dual", heuristics=False)
    assert any(solved) and result.status in ("converged", "optimal")
    assert result.bound == pytest.approx(best, 2e-6) and result.bound <= best


def test_a_continuous_branch_restricts_every_scenarios_copy():
    """Each scenario pays 1 unless the capacity covers its own demand."""
    demand = np.linspace(0.1, 0.9, 40)
    program = from_arrays(
        [0.8], [1], [[1]], [[1]], lower=demand[:, None], bounds=(0, 1), recourse_integrality=1
    )
    truth = min(0.8 * x + np.mean(demand > x) for x in [0, *demand])
    result = program.solve(by="dual", branch=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth))
    assert result._found.proof()["branch_nodes"] < 30
