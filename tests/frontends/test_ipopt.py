"""Ipopt as the solver of blocks and subproblems, against closed forms."""

import math
import shutil

import pyomo.environ as pyo
import pytest

import lagdual as ld

pytestmark = pytest.mark.skipif(not shutil.which("ipopt"), reason="Ipopt is not installed")
both_interfaces = pytest.mark.parametrize("solver", ["ipopt", "ipopt_v2"])


@pytest.mark.parametrize(
    ("solver", "utility", "optimum"),
    [("ipopt", pyo.log, 3 - 3 * math.log(3)), ("ipopt_v2", pyo.sqrt, -2.25)],
)
def test_subproblems_at_the_edge_of_their_domain(
    solver, utility, optimum, capfd, tmp_path, monkeypatch
):
    # Ipopt cannot converge at the edge, and would spend 3,000 iterations on each try.
    (tmp_path / "ipopt.opt").write_text("max_iter 100\n")
    monkeypatch.chdir(tmp_path)
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(range(2), bounds=(0, None))
    m.limit = pyo.Constraint(range(2), rule=lambda m, i: m.y[i] <= m.x)
    m.cost = pyo.Objective(expr=m.x - utility(m.y[0]) - 2 * utility(m.y[1]))
    result = ld.benders.decompose(m, [m.x], solver=solver).solve()
    result.load()
    assert (result.status, result.bound) == ("optimal", pytest.approx(optimum, abs=1e-5))
    assert pyo.value(m.cost) == pytest.approx(optimum, abs=1e-5)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("utility", "optimum"), [(pyo.log, -2 * math.log(2)), (pyo.sqrt, -(15**0.5))]
)
@both_interfaces
def test_blocks_that_start_where_there_is_no_derivative(solver, utility, optimum):
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(2), bounds=(0, 10))
    m.cost = pyo.Objective(expr=-utility(m.y[0]) - 2 * utility(m.y[1]))
    m.budget = pyo.Constraint(expr=m.y[0] + m.y[1] <= 3)
    result = ld.relax(m, m.budget, solver=solver).solve(tol=1e-3)
    assert result.estimate == pytest.approx(optimum, rel=3e-3)


@both_interfaces
def test_a_block_that_costs_nothing_at_first(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 100))
    m.cost = pyo.Objective(expr=-m.y)
    m.link = pyo.Constraint(expr=m.y + pyo.exp(m.x) - 2 * m.x <= 10)
    result = ld.relax(m, m.link, solver=solver).solve(tol=1e-4)
    assert result.estimate == pytest.approx(-8 - 2 * math.log(2), rel=1e-3)
    assert result.status == "inexact" and f"{solver} does not prove" in result.message


@both_interfaces
def test_the_time_limit(solver):
    """A chained Rosenbrock function takes Ipopt thousands of iterations."""
    m, count = pyo.ConcreteModel(), 3000
    m.x = x = pyo.Var(range(count), bounds=(-5, 5), initialize=-1.2)
    m.y = pyo.Var(bounds=(0, 1))
    valley = (100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(count - 1))
    m.cost = pyo.Objective(expr=m.y + sum(valley))
    m.link = pyo.Constraint(expr=x[0] + m.y >= 1.5)
    assert ld.relax(m, m.link, solver=solver).solve(time_limit=2).status == "time_limit"
