"""Branch-and-Benders-cut on design models with no complete recourse, against HiGHS."""

import itertools
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lagdual as ld
from lagdual.benders import decompose
from lagdual.benders.enumeration import Enumeration
from lagdual.benders.strengthening import strengthened
from lagdual.frontends.pyomo.reading import read_model
from lagdual.solvers.highs import LinearProgram
from lagdual.solvers.highs_run import SolverStatus
from tests.benchmarks import commitments
from tests.benders.whole import check_optimal, check_solution, optimum
from tests.stochastic_truth import check, from_arrays, random_tree
from tests.stochastic_truth import optimum as tree_optimum

seeds = st.integers(0, 10**6)


def location(seed, sites=5, towns=6):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.open, m.rows = pyo.Var(range(sites), domain=pyo.Binary), pyo.ConstraintList()
    m.ship = pyo.Var(range(sites), range(towns), bounds=(0, None))
    for j in range(towns):
        m.rows.add(sum(m.ship[:, j]) >= rng.integers(5, 30))
    for i in range(sites):
        m.rows.add(sum(m.ship[i, :]) <= rng.integers(10, 3 * 20 * towns // sites))
        m.rows.add(1e4 * m.open[i] >= sum(m.ship[i, :]))
    # A negative cost makes it pay to ship more than is wanted.
    shipping = sum(rng.integers(-1, 9) * each for each in m.ship.values())
    m.cost = pyo.Objective(expr=sum(rng.integers(50, 150) * y for y in m.open.values()) + shipping)
    return m


def network(seed, nodes=4, goods=3):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    pairs = itertools.permutations(range(nodes), 2)
    arcs = [(i, j) for i, j in pairs if j == (i + 1) % nodes or rng.random() < 0.4]
    m.open, m.flow = pyo.Var(arcs, domain=pyo.Binary), pyo.Var(arcs, range(goods), bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for k in range(goods):
        (origin, end), amount = rng.choice(nodes, 2, replace=False), int(rng.integers(3, 12))
        for n in range(nodes):
            net = sum(m.flow[n, :, k]) - sum(m.flow[:, n, k])
            m.rows.add(net == amount * (int(n == origin) - int(n == end)))
    for i, j in arcs:
        m.rows.add(sum(m.flow[i, j, :]) <= rng.integers(3 * goods, 12 * goods) * m.open[i, j])
    routing = sum(rng.integers(-(seed % 2), 6) * each for each in m.flow.values())
    m.cost = pyo.Objective(expr=sum(rng.integers(20, 60) * y for y in m.open.values()) + routing)
    return m


def grid(seed, buses=4):
    """A line that is built must obey Kirchhoff's law, so building more can be infeasible."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    lines = list(itertools.combinations(range(buses), 2))
    m.open, m.flow, m.rows = pyo.Var(lines, domain=pyo.Binary), pyo.Var(lines), pyo.ConstraintList()
    m.angle, m.power = pyo.Var(range(buses), bounds=(-1, 1)), pyo.Var([0, 1], bounds=(0, 100))
    m.angle[0].fix(0)
    for i, j in lines:
        excess, limit = m.flow[i, j] - rng.integers(40, 90) * (m.angle[i] - m.angle[j]), 35
        for sign in -1, 1:
            m.rows.add(sign * excess <= 2000 * (1 - m.open[i, j]))
            m.rows.add(sign * m.flow[i, j] <= limit * m.open[i, j])
    for n in range(buses):
        net = sum(m.flow[i, j] * ((j == n) - (i == n)) for i, j in lines)
        m.rows.add(net + (m.power[n] if n < 2 else 0) == rng.integers(10, 45))
    building = sum(rng.integers(50, 150) * y for y in m.open.values())
    m.cost = pyo.Objective(expr=-building - m.power[0] - 6 * m.power[1], sense=pyo.maximize)
    return m


builders = pytest.mark.parametrize("build", [location, network, grid])


@builders
@given(seeds, st.booleans())
@settings(max_examples=25)
def test_the_tree_proves_the_optimum(build, seed, by_highs):
    model = build(seed)
    with patch("lagdual.solvers.simplex.MOST_ROWS", -1 if by_highs else 5000):
        check_optimal(model, decompose(model).solve())


@builders
@given(seeds, st.integers(1, 30))
@settings(max_examples=20)
def test_the_bound_holds_whenever_the_tree_stops(build, seed, calls):
    model = build(seed)
    result, truth = decompose(model).solve(max_calls=calls), optimum(model)
    assert result.oracle_calls <= calls
    if truth is not None:
        assert int(model.cost.sense) * (result.bound - truth) <= 1e-6
    if result.objective is not None:
        check_solution(model, result)


@builders
@given(seeds)
@settings(max_examples=15)
def test_strengthening_changes_no_first_stages_cost(build, seed):
    model, rng = read_model(build(seed)).model, np.random.default_rng(seed)
    stronger = strengthened(model, model.integer)

    def cost(model, x):
        lower, upper = np.where(model.integer, x, [model.lower, model.upper])
        (program := LinearProgram(replace(model, lower=lower, upper=upper))).set_cost(model.cost)
        return program.bound if program.solve() is SolverStatus.OPTIMAL else np.inf

    for x in 1.0 * (rng.random((6, len(model.cost))) < 0.8):
        assert cost(stronger, x) == pytest.approx(cost(model, x), 1e-7, 1e-6)


def test_a_big_m_and_a_weak_form_cost_few_nodes():
    for model in location(2, 12, 25), network(2, 7, 6):
        result = decompose(model).solve()
        check_optimal(model, result)
        assert result.oracle_calls < 400


def test_opening_everything_gives_a_solution_and_a_bound_at_once():
    result = decompose(network(2, 7, 6)).solve(max_calls=2)
    assert 0 <= result.bound < result.objective


@given(seeds, st.booleans())
@settings(max_examples=30)
def test_integer_recourse_in_the_tree(seed, complete):
    tree = random_tree(seed, complete=complete, integers=(0, 1), binary=True)
    with patch.object(Enumeration, "suits", lambda *_: False):
        check(from_arrays(tree).solve(), tree_optimum(tree), tree.sign)


def test_the_tree_resumes_from_a_checkpoint(tmp_path):
    model, path, seen = grid(1, 6), tmp_path / "run.npz", []
    stopped = decompose(model).solve(checkpoint=path, callback=lambda now: (now.nodes or 0) >= 3)
    assert stopped.status == "interrupted"
    result = decompose(model).solve(checkpoint=path, callback=seen.append)
    check_optimal(model, result)
    assert next(now for now in seen if now.nodes).nodes >= 3


@pytest.mark.parametrize("is_relaxed", [False, True])
def test_a_first_stage_too_large_for_the_bundle_method(is_relaxed):
    model = commitments.build(5, 6, 2)
    for variables in (model.on, model.start, model.stop) * is_relaxed:
        variables.domain = pyo.UnitInterval
    with patch("lagdual.benders.solve._MOST_BINDING", 10):
        result = decompose(model, ["on", "start", "stop"]).solve()
    check_optimal(model, result)
    assert "too large" in result.notes[0]


def test_an_empty_box_around_the_start_is_no_proof_of_infeasibility():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var([0, 1], bounds=(None, 0))
    m.rows = pyo.ConstraintList(rule=[m.x + m.y[0] >= 500, m.x + m.y[1] <= 900, m.y[1] >= m.y[0]])
    m.cost = pyo.Objective(expr=-m.x - 3 * m.y[1])
    with patch("lagdual.benders.solve._MOST_BINDING", -1):
        check_optimal(m, decompose(m, "x").solve())


def test_a_scenario_is_solved_in_its_parts():
    demand = np.random.default_rng(0).integers(1, 20, (9, 4))
    technology, recourse = np.r_[-np.eye(4), np.zeros((4, 4))], np.r_[np.eye(4), np.eye(4)]
    upper = np.c_[0 * demand, demand]
    result = ld.stochastic.from_arrays([1] * 4, [-2] * 4, technology, recourse, upper=upper).solve()
    assert result.first_stage == pytest.approx(np.median(demand, axis=0))
    assert "36 × LP" in str(result)


def test_unbounded_integers_with_no_solution_end_the_tree():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1], domain=pyo.NonNegativeIntegers), pyo.Var(bounds=(0, None))
    m.rows = pyo.ConstraintList(rule=[2 * m.x[0] == 2 * m.x[1] + 1, m.y >= m.x[0]])
    m.cost = pyo.Objective(expr=m.y)
    result = decompose(m).solve(max_calls=1000)
    assert result.status == "infeasible" and "first stage's own" in result.message


def test_a_checkpoint_resumes_with_other_groups(tmp_path):
    tree, path = random_tree(5, integers=(0, 1), binary=True, most=30), tmp_path / "run.npz"
    from_arrays(tree).solve(checkpoint=path, cuts="each")
    check(from_arrays(tree).solve(checkpoint=path, cuts="single"), tree_optimum(tree), tree.sign)
