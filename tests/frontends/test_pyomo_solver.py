"""`SolverFactory("lagdual")`."""

import subprocess
import sys

import assignment
import pyomo.environ as pyo
import pytest

import lagdual as ld


@pytest.mark.parametrize("imports", ["lagdual, pyomo.environ", "pyomo.environ, lagdual"])
def test_importing_registers_it(imports):
    code = f"import {imports}; print(type(pyomo.environ.SolverFactory('lagdual')).__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "PyomoSolver"


@pytest.mark.parametrize("sense", ["min", "max"])
def test_it_agrees_with_highs(sense, capsys):
    model, other = (assignment.build("3x14", sense) for _ in range(2))
    pyo.SolverFactory("highs").solve(other)
    results = pyo.SolverFactory("lagdual").solve(model, tee=True)
    pyo.assert_optimal_termination(results)
    assert model.cost() == pytest.approx(other.cost())
    assert results.problem.lower_bound == results.problem.upper_bound == model.cost()
    assert "Status" in capsys.readouterr().out and "optimal" in str(results)


def test_the_solution_can_be_loaded_later():
    model = assignment.build("3x14")
    with pyo.SolverFactory("lagdual") as solver:
        results = solver.solve(model, load_solutions=False, constraints=model.assign)
    assert model.x[1, 1].value is None
    model.solutions.load_from(results)
    assert model.cost() == results.problem.upper_bound == solver.result.objective


def test_limits_and_failures_have_their_conditions():
    model, solver = assignment.build("10x100"), pyo.SolverFactory("lagdual")
    results = solver.solve(model, timelimit=0.2)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert results.problem.lower_bound < results.problem.upper_bound
    model = assignment.build("4x24")
    solver.options["branch"] = False
    assert solver.solve(model).solver.termination_condition == pyo.TerminationCondition.feasible
    model.too_few = pyo.Constraint(expr=sum(model.x.values()) <= 3)
    assert solver.solve(model).solver.termination_condition == pyo.TerminationCondition.infeasible
    with pytest.raises(ld.InputError, match="no option 'threads'"):
        solver.solve(model, options={"threads": 2})
