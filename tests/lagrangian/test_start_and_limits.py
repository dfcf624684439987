"""A starting solution, a cutoff, a node limit and a callback for solutions, against brute force."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lagdual as ld

AGENTS, JOBS = range(3), range(8)


def assignment(seed, sign=1, unit=1):
    """The model, and its feasible choices of agents with their costs, the best first."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    size = rng.integers(5, 25, (3, 8))
    cost, room = unit * (40 - size + rng.integers(0, 9, (3, 8))), size.sum(axis=1) // 3 + 3
    m.x = pyo.Var(AGENTS, JOBS, domain=pyo.Binary)
    m.unused = pyo.Var(initialize=3)
    m.assign = pyo.Constraint(JOBS, rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.room = pyo.Constraint(
        AGENTS, rule=lambda m, i: sum(int(size[i, j]) * m.x[i, j] for j in JOBS) <= int(room[i])
    )
    paid = sum(float(sign * cost[key]) * x for key, x in m.x.items())
    m.cost = pyo.Objective(expr=paid, sense=pyo.minimize if sign > 0 else pyo.maximize)
    choices = np.array([*itertools.product(AGENTS, repeat=8)])
    x = choices[:, None] == np.arange(3)[:, None]
    fits = ((x * size).sum(axis=2) <= room).all(axis=1)
    costs = (x * cost).sum(axis=(1, 2))[fits]
    return m, choices[fits][np.argsort(costs)], sign * np.sort(costs)


def by_name(agents):
    return {f"x[{i},{j}]": int(agents[j] == i) for i in AGENTS for j in JOBS}


def only_the_start(model, solution):
    return ld.relax(model, model.room).solve(solution=solution, heuristics=False, max_calls=1)


@settings(deadline=None)
@given(
    st.integers(0, 999),
    st.sampled_from([1, -1]),
    st.sampled_from([1, 0.37]),
    st.sampled_from([-30, -1, -0.2, 0.2, 1, 30]),
    st.booleans(),
    st.sampled_from(["assign", "room"]),
)
def test_a_cutoff_hides_no_better_solution(seed, sign, unit, margin, heuristics, relaxed):
    model, _, values = assignment(seed, sign, unit)
    result = ld.relax(model, getattr(model, relaxed)).solve(
        branch=True, heuristics=heuristics, cutoff=values[0] + sign * margin
    )
    assert sign * result.bound <= sign * values[0] + 1e-7
    if margin > 0:
        assert (result.status, result.objective) == ("optimal", pytest.approx(values[0]))
    else:
        assert (result.status, result.solution, result.gap) == ("cutoff", None, None)
        assert all(each.objective is None for each in result.timeline)
        assert sign * result.bound >= sign * values[0] + margin - 1e-3


def test_the_optimum_itself_is_cut_off_and_the_result_is_saved(tmp_path):
    model, _, values = assignment(1)
    ld.relax(model).solve(branch=True, cutoff=values[0]).save(tmp_path / "r.json")
    assert ld.load_result(tmp_path / "r.json").status == "cutoff"


def test_the_dual_stops_at_the_cutoff():
    model, _, values = assignment(1)
    result = ld.relax(model, model.assign).solve(cutoff=values[0] / 2, lp_start=False)
    assert result.status == "cutoff" and values[0] / 2 - 1 < result.bound <= values[0]


@pytest.mark.parametrize("limit", [0, 1, 3])
def test_a_node_limit_leaves_a_true_bound(limit):
    model, _, values = assignment(2, unit=0.37)
    result = ld.relax(model, model.room).solve(branch=True, heuristics=False, node_limit=limit)
    assert (result.status, result.branch_nodes) == ("node_limit", max(limit, 1))
    assert result.bound < values[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_each_better_solution_is_announced(sign):
    model, choices, values = assignment(3, sign)
    seen = []

    def note(solution, objective):
        seen.append(objective)
        for variable, value in solution.items():
            variable.value = value
        assert pyo.value(model.cost) == objective

    ld.relax(model, model.room).solve(branch=True, solution=by_name(choices[-1]), on_solution=note)
    assert (seen[0], seen[-1]) == (values[-1], values[0])
    assert (sign * np.diff(seen) < 0).all()


def test_the_callback_may_stop_the_run_or_fail():
    model, choices, values = assignment(3)
    relaxation, start = ld.relax(model, model.room), by_name(choices[-1])
    result = relaxation.solve(branch=True, solution=start, on_solution=lambda *_: True)
    assert result.status == "interrupted" and result.objective in values
    with pytest.raises(ld.OracleError, match="on_solution") as caught:
        relaxation.solve(branch=True, on_solution=lambda *_: 1 / 0)
    assert caught.value.result.objective in values


def test_every_form_of_a_whole_solution(tmp_path):
    model, choices, values = assignment(4)
    named = by_name(choices[3])
    result = only_the_start(model, named)
    result.save(saved := tmp_path / "result")
    result.write_csv(table := tmp_path / "result.csv")
    forms = result, result.solution, saved, str(table), ld.load_result(saved), [*named.values(), 0]
    assert [only_the_start(model, form).objective for form in forms] == [values[3]] * 6


@pytest.mark.parametrize(
    ("first", "line", "encoding"),
    [
        ("# Objective value = 1\n", "{} {}\n", "ascii"),
        ("=obj= 1\n", "  {}    {}.0  \n", "ascii"),
        ("name,value\r\n", '"{}",{}\r\n', "utf-8-sig"),
        ("", "{}, {}\n\n", "ascii"),
        ("Größe;Wert\n", "{};{},0\n", "cp1252"),
        ("", "{}\t{}\n", "utf-16"),
        ("", "{} = {}\n", "ascii"),
    ],
)
def test_files_of_names_and_values(tmp_path, first, line, encoding):
    model, choices, values = assignment(4)
    ones = [line.format(*pair) for pair in by_name(choices[3]).items() if pair[1]]
    (path := tmp_path / "start.txt").write_bytes("".join([first, *ones]).encode(encoding))
    assert only_the_start(model, path).objective == values[3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x[0,0] 1\ny 1", "line 2: the model has no variable y"),
        ("x[0,0] yes", "line 1: the value of .* must be a number"),
        ("x[0,0] 1\nx[0,0] 0", "line 2: .* two different values"),
        ("name,value\nx[0,0],", "no variable has a value"),
    ],
)
def test_faults_in_a_file_are_named(tmp_path, content, message):
    (path := tmp_path / "start.txt").write_text(content)
    with pytest.raises(ld.InputError, match=message):
        only_the_start(assignment(4)[0], path)


def test_a_partial_solution_is_completed_as_well_as_it_can_be():
    model, choices, values = assignment(5)
    start = pyo.ComponentMap((model.x[int(choices[-1, j]), j], 1) for j in range(4))
    agreeing = (choices[:, :4] == choices[-1, :4]).all(axis=1)
    assert only_the_start(model, start).objective == values[agreeing][0] > values[0]


def test_an_infeasible_start_gets_a_note_and_does_no_harm():
    model, _, values = assignment(5)
    result = ld.relax(model).solve(branch=True, solution=by_name([0] * 8))
    assert result.objective == values[0]
    assert "The starting solution is not used, since it violates room[0]." in result.notes


def test_pyomo_starts_from_the_values_of_the_variables():
    model, choices, values = assignment(5)
    for (i, j), x in model.x.items():
        x.value = int(choices[-1, j] == i)
    seen, solver = [], pyo.SolverFactory("lagdual")
    solver.solve(model, warmstart=True, on_solution=lambda _, value: seen.append(value))
    assert solver.warm_start_capable() and pyo.value(model.cost) == values[0]
    assert seen[0] == values[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solution": {"z": 1}}, "z, which is no single variable"),
        ({"solution": {"x[0,0]": "yes"}}, "must give numbers"),
        ({"solution": [1, 0]}, "25 numbers"),
        ({"cutoff": "low"}, "cutoff must be"),
        ({"node_limit": 5}, "needs branching"),
        ({"node_limit": -1, "branch": True}, "node_limit must be"),
        ({"on_solution": 3}, "must be a function"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ld.InputError, match=message):
        ld.relax(assignment(0)[0]).solve(**options)
