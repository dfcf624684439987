"""`relax`: naming constraints, refusing models, warm starts, limits and results."""

import json
import math
import subprocess
import sys

import assignment
import facility_location
import numpy as np
import pyomo.environ as pyo
import pytest
import set_covering
from pyomo.gdp import Disjunction

import lagdual as ld
from tests import truth


@pytest.fixture
def model():
    return assignment.build("4x30")


def relaxed_names(model, selection):
    return [row.name for row in ld.relax(model, selection).solve(max_calls=1).multipliers]


def test_every_way_of_naming_constraints():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], ["a", "b"], bounds=(0, 1))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    m.c = pyo.Constraint([1, 2], ["a", "b"], rule=lambda m, i, j: m.x[i, j] >= 0.5)
    m.site = pyo.Block([1, 2])
    for i in (1, 2):
        m.site[i].cap = pyo.Constraint(expr=m.x[i, "a"] + m.x[i, "b"] <= 2)
    for selection in (m.c[1, :], [m.c[1, "a"], m.c[1, "b"]], "c[1,*]", (m.c[1, j] for j in "ab")):
        assert relaxed_names(m, selection) == ["c[1,a]", "c[1,b]"]
    for selection in (
        m.site,
        m.site[:].cap,
        "site[*].cap",
        "*.cap",
        "site",
        [m.site[1], "site[2]"],
    ):
        assert relaxed_names(m, selection) == ["site[1].cap", "site[2].cap"]
    assert len(relaxed_names(m, [m.c, "c[2,b]"])) == 4
    assert relaxed_names(m, "c[1,a], site[2].cap") == ["c[1,a]", "site[2].cap"]


def test_a_slice_serves_every_solve(model):
    relaxation = ld.relax(model, model.assign[:])
    assert [relaxation.solve(max_calls=1).relaxed_rows for _ in range(2)] == [30, 30]


@pytest.mark.parametrize(
    ("selection", "cause"),
    [
        (lambda m: "asign", "Did you mean 'assign'"),
        (lambda m: "assign[99]", "no constraint named"),
        (lambda m: "assign[1", "no constraint named"),
        (lambda m: "assign,nope", "no constraint named 'nope'"),
        (lambda m: "", "no constraint named"),
        (lambda m: m.x, "x is a Var"),
        (lambda m: 3, "expected a Pyomo component"),
        (lambda m: m.clone().assign, "another model"),
    ],
)
def test_a_wrong_selection_is_refused(model, selection, cause):
    with pytest.raises(ld.InputError, match=cause):
        ld.relax(model, selection(model))


@pytest.mark.parametrize(
    ("component", "cause"),
    [
        (lambda m: pyo.Objective(expr=m.x[1, 1]), r"several active objectives \(cost, odd\)"),
        (lambda m: pyo.Constraint(expr=m.x[1, 1] * m.x[1, 2] <= 1), "odd is not linear"),
        (lambda m: pyo.Constraint(expr=pyo.exp(m.x[1, 1]) <= 2), "odd is not linear"),
        (lambda m: pyo.SOSConstraint(var=m.x, sos=1), "odd is a SOSConstraint"),
        (lambda m: Disjunction(expr=[[m.x[1, 1] == 0], [m.x[1, 2] == 0]]), "odd.* is a Disjunct"),
        (lambda m: pyo.Constraint(expr=math.nan * m.x[1, 1] + m.x[1, 2] <= 1), "odd has a co"),
        (lambda m: pyo.Var(domain=pyo.RangeSet(0, 10, 2)), "the domain of odd"),
    ],
)
def test_what_cannot_be_read_is_named(model, component, cause):
    model.odd = component(model)
    with pytest.raises(ld.InputError, match=cause):
        ld.relax(model, model.assign).solve()


def test_a_missing_objective_or_value_is_named(model):
    model.p = pyo.Param(mutable=True)
    model.odd = pyo.Constraint(expr=model.p * model.x[1, 1] <= 1)
    with pytest.raises(ld.InputError, match="cannot read odd"):
        ld.relax(model, model.assign).solve()
    model.cost.deactivate()
    with pytest.raises(ld.InputError, match="no active objective"):
        ld.relax(model, model.assign)
    with pytest.raises(ld.InputError, match="abstract"):
        ld.relax(pyo.AbstractModel(), [])


@pytest.mark.parametrize(
    "option",
    [{"tol": 0}, {"tol": math.nan}, {"time_limit": -1}, {"max_calls": 0}, {"method": "newton"}],
)
def test_a_bad_option_is_named(model, option):
    with pytest.raises(ld.InputError, match=next(iter(option))):
        ld.relax(model, model.assign).solve(**option)


def test_a_warm_start_from_a_result_ends_at_once(model, tmp_path):
    first = ld.relax(model, model.assign).solve()
    twin = model.clone()
    again = ld.relax(twin, twin.assign).solve(warm_start=first)
    assert again.oracle_calls == 1 and again.bound == pytest.approx(first.bound, rel=1e-12)
    first.save(tmp_path / "result.json")
    for source in (tmp_path / "result.json", first.multipliers, list(first.multipliers.values())):
        resumed = ld.relax(twin, twin.assign).solve(warm_start=source, max_calls=1)
        assert resumed.bound == pytest.approx(first.bound, rel=1e-12)


def test_a_bad_warm_start_is_projected_or_refused():
    model = set_covering.build("10x100")
    relaxation = ld.relax(model, model.cover)
    result = relaxation.solve(warm_start=-np.ones(10), max_calls=1)
    assert result.bound == 0 and not any(result.multipliers.values())
    for start, cause in [
        (np.ones(9), r"shape \(10,\)"),
        ([math.nan] * 10, "finite"),
        ({"a": 1}, "none"),
    ]:
        with pytest.raises(ld.InputError, match=cause):
            relaxation.solve(warm_start=start)


def test_each_limit_leaves_a_true_bound(model):
    relaxation = ld.relax(model, model.assign)
    best, seen = relaxation.solve().bound, []
    for status, calls, options in [
        ("call_limit", 3, {"max_calls": 3}),
        ("time_limit", 1, {"time_limit": 0}),
        ("interrupted", 4, {"callback": lambda p: seen.append(p) or np.equal(p.oracle_calls, 4)}),
    ]:
        result = relaxation.solve(**options)
        assert (result.status, result.oracle_calls) == (status, calls)
        assert -math.inf < result.bound < best and result.violation > 0
    assert [p.bound for p in seen] == sorted(p.bound for p in seen) and seen[
        -1
    ].bound == result.bound


def test_the_lp_bound_stands_until_a_call_passes_it(model):
    def press(row, costs):
        raise KeyboardInterrupt

    result = ld.relax(model, model.assign, oracles={model.capacity: press}).solve()
    assert (result.status, result.bound) == ("interrupted", result.lp_bound)
    assert result.oracles[0][:2] == ("user function", 4)


def test_values_by_component_slice_or_name(model):
    relaxation = ld.relax(model, model.assign)
    result = relaxation.solve()
    by_job = result.multipliers[model.assign]
    assert by_job == result.multipliers["assign"] == result.multipliers[model.assign[:]]
    resumed = relaxation.solve(warm_start={model.assign: by_job}, max_calls=1)
    assert resumed.bound == pytest.approx(result.bound, rel=1e-12)


def test_ctrl_c_keeps_the_best_result(model):
    def press(progress):
        if progress.oracle_calls == 5:
            raise KeyboardInterrupt

    result = ld.relax(model, model.assign).solve(callback=press)
    assert result.status == "interrupted" and result.bound >= result.lp_bound


def test_the_solutions_behind_the_aggregate_are_feasible(model):
    result = ld.relax(model, model.assign).solve()
    assert [block.oracle for block in result.blocks] == ["knapsack"] * 4
    for agent, block in enumerate(result.blocks, 1):
        for solution in block.solutions:
            for variable, value in zip(block.variables, solution, strict=True):
                assert value in (0, 1)
                variable.set_value(round(value))
            assert model.capacity[agent].slack() >= 0
    result.load(aggregate=True)
    assert pyo.value(model.cost) == pytest.approx(result.bound, rel=1e-6)
    assert result.primal[model.x][1, 2] == result.primal["x[1,2]"] == model.x[1, 2].value


def test_an_optimal_solution_is_loaded():
    model = facility_location.build("3x6")
    result = ld.relax(model, []).solve()
    result.load()
    assert result.status == "optimal" and result.gap <= 1e-6
    assert pyo.value(model.cost) == pytest.approx(result.objective)
    assert all(row.slack() > -1e-8 for row in model.component_data_objects(pyo.Constraint))


@pytest.mark.parametrize("seed", range(6))
def test_two_cuts_suffice(seed):
    instance = truth.random_instance(seed, ["knapsack", "integer knapsack", "choice"])
    model, _ = truth.to_pyomo(instance)
    method = ld.ProximalBundle(max_cuts=2)
    result = ld.relax(model, model.link).solve(method, tol=1e-3, lp_start=False)
    assert result.status in ("converged", "optimal")
    assert result.bound == pytest.approx(truth.lagrangian_bound(instance), rel=2e-3, abs=2e-2)


def test_a_long_aggregated_run_keeps_few_solutions():
    """Over 70 solutions of each block enter the aggregate, and Carathéodory's theorem needs 22."""
    model = assignment.build("2x20")
    result = ld.relax(model, model.assign).solve(
        ld.ProximalBundle(max_cuts=2), tol=1e-12, max_calls=600, lp_start=False
    )
    assert result.oracle_calls == 600
    assert max(len(block.weights) for block in result.blocks) <= 2 * 22 + 1
    assert result.violation < 0.05
    assert result.bound == pytest.approx(ld.relax(model, model.assign).solve().bound, rel=1e-2)


def test_the_summary_names_oracles_and_warns_of_a_weak_relaxation(model):
    strong, weak = (str(ld.relax(model, name).solve()) for name in ("assign", "capacity"))
    assert "4 × knapsack" in strong and "LP bound" in strong and "cannot beat" not in strong
    assert "30 × choice row" in weak and "cannot beat the LP bound" in weak


def test_the_saved_result_is_whole(model, tmp_path):
    result = ld.relax(model, model.assign).solve()
    result.save(tmp_path / "result.json")
    saved = json.loads((tmp_path / "result.json").read_text())
    assert saved.items() >= result.to_dict().items() and saved["version"] == 1
    assert saved["multipliers"]["assign[3]"] == result.multipliers[model.assign[3]]
    rebuilt = dict.fromkeys(saved["aggregate"], 0.0)
    for block in saved["blocks"]:
        for weight, solution in zip(block["weights"], block["solutions"], strict=True):
            for name, value in solution.items():
                rebuilt[name] += weight * value
    assert rebuilt == pytest.approx(saved["aggregate"])


def test_importing_loads_no_heavy_library():
    code = "import sys, lagdual; print({'numba', 'pyomo', 'scipy'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert all(getattr(ld, name) for name in ld.__all__)


def test_pyomo_still_finds_scipy_after_we_load_it():
    code = (
        "import pyomo.environ, lagdual; lagdual.relax\n"
        "from pyomo.common.dependencies import scipy; print(scipy.stats.norm.cdf(0))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "0.5"


def test_a_file_of_another_kind_or_version_is_refused(model, tmp_path):
    path = tmp_path / "result.json"
    for content, cause in [
        ([], "not a result"),
        ({"format": "lagdual result", "version": 2}, "upgrade"),
    ]:
        path.write_text(json.dumps(content))
        with pytest.raises(ld.InputError, match=cause):
            ld.relax(model, model.assign).solve(warm_start=path)
