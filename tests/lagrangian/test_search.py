"""Heuristics and branching against the model solved whole."""

import math

import assignment
import facility_location
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.lagrangian.search.heuristics import Heuristics
from lagdual.lagrangian.search.reduced_costs import reduced_costs_of
from tests.public_data import build, references
from tests.truth import BOUNDED_SHAPES, bin_packing, random_instance, to_pyomo, whole_optimum

seeds = st.integers(0, 10**6)


def by_highs(model):
    solver = pyo.SolverFactory("highs")
    return solver.solve(model.clone(), options={"mip_rel_gap": 0}).problem


def check_solution(model, result):
    result.load()
    for row in model.component_data_objects(pyo.Constraint, active=True):
        assert row.slack() >= -1e-6
    for x in model.component_data_objects(pyo.Var):
        assert x.value == round(x.value) or not x.is_integer()
    (objective,) = model.component_data_objects(pyo.Objective)
    assert objective() == pytest.approx(result.objective, abs=1e-9)


@given(seeds, st.sampled_from([1, -1]), st.booleans(), st.booleans(), st.booleans())
def test_branching_agrees_with_highs(seed, sign, feasible, heuristics, chooses):
    instance = random_instance(seed, feasible=feasible)
    model, optimum = to_pyomo(instance, sign, 1000)[0], whole_optimum(instance) + 1000
    relaxation = ld.relax(model, None if chooses else model.link)
    result = relaxation.solve(branch=True, heuristics=heuristics, tol=1e-8)
    if optimum == math.inf:
        assert result.status == "infeasible" and result.solution is None
        return
    assert result.status == "optimal" and sign * result.bound <= optimum + 1e-5
    assert sign * result.objective == pytest.approx(optimum, abs=3e-5)
    check_solution(model, result)


@given(seeds, st.integers(1, 40))
def test_any_limit_leaves_a_true_bound_and_a_true_solution(seed, max_calls):
    instance = random_instance(seed, [*BOUNDED_SHAPES, "unbounded"])
    model, optimum = to_pyomo(instance)[0], whole_optimum(instance)
    result = ld.relax(model, model.link).solve(branch=seed % 2, max_calls=max_calls)
    assert result.bound <= optimum + 1e-5 and result.oracle_calls <= max_calls
    if result.solution is not None:
        check_solution(model, result)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", ["assignment", "fractional costs", "maximum", "facilities"])
def test_trees_of_some_size(family, seed):
    if family == "facilities":
        model = facility_location.build("8x15", str(seed))
    else:
        cost, *rest = assignment.generate(4, 18, seed)
        noise = np.random.default_rng(seed).random((4, 18)) * (family == "fractional costs")
        sense = pyo.maximize if family == "maximum" else pyo.minimize
        model = assignment.formulate(assignment.Instance((cost + noise).tolist(), *rest), sense)
    truth, bounds = by_highs(model), []
    result = ld.relax(model).solve(
        branch=True, heuristics=False, callback=lambda progress: bounds.append(progress.bound)
    )
    assert result.status == "optimal" and result.objective == pytest.approx(truth.upper_bound)
    sign = -1 if family == "maximum" else 1
    assert max(sign * np.array(bounds)) <= sign * result.objective + 1e-6
    check_solution(model, result)


def test_only_branching_shows_that_parity_is_infeasible():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), domain=pyo.Binary)
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    model.cycle = pyo.Constraint(range(5), rule=lambda m, i: m.x[i] + m.x[(i + 1) % 5] == 1)
    relaxation = ld.relax(model, model.cycle)
    assert relaxation.solve().status == "converged"
    result = relaxation.solve(branch=True)
    assert result.status == "infeasible" and result.bound == math.inf


def test_the_heuristics_return_while_passes_find_nothing(monkeypatch):
    model, turns, search = assignment.build("4x20"), [], Heuristics.search

    def late(heuristics):
        turns.append(heuristics)
        return search(heuristics) if len(turns) > 1 else None

    monkeypatch.setattr(Heuristics, "search", late)
    monkeypatch.setattr("lagdual.lagrangian.search.node_heuristic._FIRST_RETURN", 0.0)
    monkeypatch.setattr("lagdual.lagrangian.search.node_heuristic._GROWTH", 1.0)
    result = ld.relax(model, model.assign).solve(branch=True)
    assert len(turns) > 1 and result.objective == pytest.approx(by_highs(model).upper_bound)


def test_a_callback_stops_the_tree():
    relaxation = ld.relax(assignment.build("5x60"))
    root = relaxation.solve(heuristics=False)
    result = relaxation.solve(
        branch=True, callback=lambda p: p.oracle_calls > root.oracle_calls + 30
    )
    assert result.status == "interrupted" and result.branch_nodes > 1
    assert root.bound <= result.bound <= (result.objective or math.inf)


@pytest.mark.parametrize("seed", range(3))
def test_reduced_costs_are_true(seed):
    model = assignment.build("3x7", str(seed))
    outcome = ld.relax(model, model.assign).solve(heuristics=False)._outcome
    flips = reduced_costs_of(outcome.dual, outcome.multipliers, 60.0, math.inf)
    cost, weight, capacity = map(np.array, assignment.generate(3, 7, seed))
    points = np.eye(3)[np.indices([3] * 7).reshape(7, -1).T].swapaxes(1, 2)
    points = points[((points * weight).sum(axis=2) <= capacity).all(axis=1)].reshape(-1, 21)
    promised = flips.bound + np.where(points == 1, flips.up, flips.down).max(axis=1)
    assert (promised <= points @ cost.ravel() + 1e-9).all() and flips.up.max() > 0


@pytest.mark.parametrize("seed", range(3))
def test_identical_blocks_are_solved_once_and_still_get_their_own_solutions(seed):
    model = bin_packing(seed)
    result, truth = ld.relax(model, model.place).solve(), by_highs(model)
    assert result.objective == pytest.approx(truth.upper_bound) and result.bound <= result.objective
    assert "are solved once" in " ".join(result.notes) and result._outcome.blocks.terms == 1
    check_solution(model, result)


def test_blocks_that_only_look_alike_are_not_shared():
    model = bin_packing(0)
    model.room[1] = model.room[1].value + 1e-7
    blocks = ld.relax(model, model.place).solve(heuristics=False)._outcome.blocks
    assert blocks.terms == 2


def test_heuristics_can_be_switched_off():
    relaxation = ld.relax(assignment.build("4x24"), "assign")
    plain, searched = relaxation.solve(heuristics=False), relaxation.solve()
    assert plain.solution is None and searched.gap < 0.02
    assert (plain.bound, plain.oracle_calls) == (searched.bound, searched.oracle_calls)


def test_a_repair_function_is_checked():
    model = facility_location.build("4x8")
    relaxation = ld.relax(model, model.demand)
    capacity = np.array(facility_location.generate(4, 8).capacity)

    def open_all(aggregate):
        assert len(aggregate[model.open]) == 4
        shares = {x.name: capacity[i - 1] / capacity.sum() for (i, _), x in model.share.items()}
        return shares | {x.name: 1 for x in model.open.values()}

    result = relaxation.solve(heuristics=False, repair=open_all, max_calls=1, lp_start=False)
    check_solution(model, result)
    result = relaxation.solve(heuristics=False, repair=lambda x: {}, max_calls=1, lp_start=False)
    assert result.solution is None and "violates demand[1]" in result.notes[-1]
    for wrong, cause in (
        (lambda x: {"y": 1}, "y, which is no variable"),
        (lambda x: 1 / 0, "repair"),
    ):
        with pytest.raises(ld.OracleError, match=cause) as caught:
            relaxation.solve(repair=wrong, max_calls=1, lp_start=False)
        assert math.isfinite(caught.value.result.bound)


def test_blocks_that_only_a_function_knows_take_its_own_solutions():
    from scipy.optimize import LinearConstraint

    def choose_one(costs):
        return np.eye(len(costs))[costs.argmin()]

    blocks = [ld.Block([0, 1, 2], choose_one), ld.Block([3, 4], choose_one)]
    problem = ld.Problem([1, 2, 6, 1, 5], LinearConstraint([[5, 3, 1, 4, 1]], ub=6), blocks)
    result = problem.solve()
    assert result.solution[:3].max() == result.solution[3:].max() == 1
    assert result.solution @ [5, 3, 1, 4, 1] <= 6 and result.objective <= 7
    with pytest.raises(ld.InputError, match="branching needs"):
        problem.solve(branch=True)


@pytest.mark.parametrize(("name", "optimum"), [*references("gap", "optimum").items()][-10:])
def test_published_optima(name, optimum):
    model, _ = build("gap", name)
    assert ld.relax(model).solve(branch=True).objective == optimum


def solve_lp_text(folder, text, constraints=None, **options):
    (folder / "model.lp").write_text(text + "\nEnd\n")
    return ld.relax(folder / "model.lp", constraints).solve(**options)


@pytest.mark.parametrize("relaxed", [None, "link*", "own"])
@pytest.mark.parametrize("forced", ["", "on: d >= 1\n some: a + b >= 1"])
def test_a_limit_that_a_big_m_has_rounded_loses_no_solution(tmp_path, relaxed, forced):
    text = f"""Min
     -11 a - 2 b + 4 c + d
    st
     link1: .6 a + .6 b + 1e8 c <= 1e8
     link2: .7 a + .1 b + 1e8 d <= 100000000.1
     own: c + d >= 1
     {forced}
    Binary
     a b c d"""
    result = solve_lp_text(tmp_path, text, relaxed, branch=True, heuristics=False)
    assert (result.status, result.objective) == ("optimal", -1)


def test_huge_values_excuse_no_violation(tmp_path):
    text = """Min
     x + 2 y + 3 z
    st
     a: x + y + 5 z >= 16
     b: y + 7 z >= 21
    Bounds
     -1e9 <= x <= 1e9
     -1e9 <= y <= 1e9
     z <= 1e9
    General
     z"""
    found = solve_lp_text(tmp_path, text).solution
    assert found["x"] + found["y"] + 5 * found["z"] >= 16 - 1e-2


def test_parity_over_unbounded_integers_ends(tmp_path):
    text = "Min\n b\nst\n odd: 2 x - 2 y + b = 1\nGeneral\n x y\nBinary\n b"
    result = solve_lp_text(tmp_path, text, branch=True, max_calls=3000)
    assert (result.status, result.objective) == ("optimal", 1)


@pytest.mark.parametrize("seed", range(3))
def test_a_solution_does_not_lie_on_a_loosened_bound(seed):
    rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
    sites, demand = range(5), rng.integers(3, 20, 8).tolist()
    model.open = pyo.Var(sites, domain=pyo.Binary)
    model.ship = ship = pyo.Var(sites, range(8), domain=pyo.NonNegativeReals)
    sales = sum(int(rng.integers(5, 15)) * each for each in ship.values())
    rents = sum(int(rng.integers(40, 120)) * each for each in model.open.values())
    model.profit = pyo.Objective(expr=sales - rents, sense=pyo.maximize)
    model.demand = pyo.Constraint(range(8), rule=lambda _, j: sum(ship[:, j]) == demand[j])
    model.room = pyo.Constraint(sites, rule=lambda m, i: sum(ship[i, :]) <= 45 * m.open[i])
    result = ld.relax(model, model.demand).solve(branch=True)
    assert result.objective == pytest.approx(round(by_highs(model).lower_bound), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_cuts_raise_the_roots_bound_on_single_source_location(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    sites, customers, demand = range(6), range(14), rng.integers(5, 20, 14).tolist()
    room = (rng.uniform(0.37, 0.47, 6) * sum(demand)).astype(int).tolist()
    m.open, m.x = pyo.Var(sites, domain=pyo.Binary), pyo.Var(sites, customers, domain=pyo.Binary)
    m.serve = pyo.Constraint(customers, rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.room = pyo.Constraint(
        sites,
        rule=lambda m, i: sum(demand[j] * m.x[i, j] for j in customers) <= room[i] * m.open[i],
    )
    rent = sum(int(rng.integers(400, 500)) * each for each in m.open.values())
    m.cost = pyo.Objective(expr=rent + sum(int(rng.integers(1, 20)) * x for x in m.x.values()))
    relaxation, optimum = ld.relax(m, m.serve), by_highs(m).upper_bound
    plain = relaxation.solve(heuristics=False).bound
    cut = relaxation.solve(branch=True, heuristics=False, node_limit=1).bound
    assert plain + 0.5 * (optimum - plain) < cut <= optimum + 1e-6
