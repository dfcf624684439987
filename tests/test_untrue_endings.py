"""Models on which a status, a solution or a message is easily wrong, in every application."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from pyomo.core.base import constraint, objective
from scipy.optimize import LinearConstraint, milp

import lagdual as ld
from lagdual.benders.recourse.diagonal import DiagonalRecourse
from lagdual.solvers.simplex import Simplex


def plants():
    m, each = pyo.ConcreteModel(), range(4)
    m.on, m.make = pyo.Var(each, domain=pyo.Binary), pyo.Var(each, bounds=(0, 50))
    m.if_on = pyo.Constraint(each, rule=lambda m, i: m.make[i] <= 50 * m.on[i])
    m.either = pyo.Constraint(expr=m.on[0] + m.on[1] == 1)
    m.demand = pyo.Constraint(expr=sum(m.make.values()) >= 70)
    m.cost = pyo.Objective(expr=sum((10 + i) * m.on[i] + m.make[i] for i in each))
    return m


SOLVES = {
    "relax": lambda m: ld.relax(m, m.demand).solve(branch=True),
    "benders": lambda m: ld.benders.decompose(m, [m.on]).solve(),
    "scenarios": lambda m: ld.stochastic.from_pyomo(lambda _: m.clone(), ["a", "b"], "on").solve(),
}


def fix(variable, value):
    variable.fix(value, skip_validation=True)


NOISE = {
    "a zero below 0": lambda m: fix(m.on[3], -1e-9),
    "a one below 1": lambda m: (fix(m.on[0], 1 - 1e-8), fix(m.on[1], 0)),
    "a coarse solver": lambda m: (fix(m.on[0], 1), fix(m.on[1], 3e-6)),
    "equal bounds": lambda m: setattr(m.on[0], "bounds", (1 - 1e-6, 1 - 1e-6)),
    "a lower bound": lambda m: m.on[3].setlb(1e-9),
    "an equation": lambda m: m.add_component("same", pyo.Constraint(expr=m.on[0] == 1 - 1e-8)),
    "past its bound": lambda m: fix(m.make[0], 50 + 1e-8),
    "a trace of output": lambda m: (fix(m.on[3], 0), fix(m.make[3], 1e-8)),
    "a trace that would open": lambda m: fix(m.make[3], 1e-8),
}


@pytest.mark.parametrize("how", SOLVES)
@pytest.mark.parametrize("noise", NOISE)
def test_values_fixed_at_a_solvers_result(how, noise):
    m = plants()
    NOISE[noise](m)
    before = [variable.value for variable in m.on.values()]
    result = SOLVES[how](m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(92))
    assert [variable.value for variable in m.on.values()] == before


def test_what_is_no_noise_is_kept():
    m = plants()
    m.on[2].setub(1 - 1e-6)
    assert SOLVES["relax"](m).objective == pytest.approx(93)
    fix(m.on[0], 0.5)
    assert SOLVES["relax"](m).status == "infeasible"


def test_a_first_stage_from_a_solver_is_evaluated():
    program = ld.stochastic.from_pyomo(lambda _: plants(), ["a"], "on")
    assert program.evaluate([1 - 1e-8, 2e-6, 1 + 1e-7, -1e-9]) == pytest.approx(92)


@pytest.mark.parametrize("how", [*SOLVES, "without branching"])
@pytest.mark.parametrize(("total", "status"), [(1, "infeasible"), (2, "unbounded")])
def test_a_model_is_unbounded_only_if_it_has_a_solution(how, total, status):
    m = pyo.ConcreteModel()
    m.on, m.y = pyo.Var(), pyo.Var(range(2), domain=pyo.Binary)
    m.cost = pyo.Objective(expr=m.on + m.y[0])
    m.demand = pyo.Constraint(expr=2 * m.y[0] + 2 * m.y[1] == total)
    m.tie = pyo.Constraint(expr=m.on <= m.y[1])
    result = SOLVES.get(how, lambda m: ld.relax(m, m.demand).solve())(m)
    assert result.status == status and "if it has" not in result.message


def test_a_direction_that_only_a_tolerance_allows_is_no_ray():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=lambda _, j: ([0, None, 1.5, 1.5][j], None))
    m.cost = pyo.Objective(expr=-2 * x[0] + 8e6 * x[1] - 9 * x[2] - x[3])
    m.a = pyo.Constraint(expr=5e6 * x[1] + 9 * x[3] <= 10000763.5)
    m.b = pyo.Constraint(expr=-0.001 * x[0] - 0.006 * x[2] + 6 * x[3] == 8.488)
    m.c = pyo.Constraint(expr=x[1] - 1e5 * x[2] >= -150000.5)
    result = ld.benders.decompose(m, [x[0], x[1]]).solve()
    assert result.status != "unbounded" and result.bound <= -16673056659


def test_a_master_with_a_very_steep_cut():
    """The optimum is from a simplex method in rational numbers."""
    m = pyo.ConcreteModel()
    bounds = (1.5, 1e9), (0, None), (None, None), (1.5, 4), (1.5, None)
    m.x = x = pyo.Var(range(5), bounds=lambda _, j: bounds[j])
    m.cost = pyo.Objective(expr=-8 * x[0] + 7 * x[1] - 2 * x[2] - 4 * x[3])
    m.a = pyo.Constraint(expr=5 * x[0] - 4e6 * x[1] - 0.004 * x[4] <= -11999993.006)
    m.b = pyo.Constraint(expr=-3 * x[3] + 7 * x[4] <= 4)
    m.c = pyo.Constraint(
        expr=-4 * x[0] - 1e6 * x[1] + 5 * x[2] + 6e6 * x[3] + 4e6 * x[4] == 5011999994
    )
    m.d = pyo.Constraint(expr=-9 * x[0] + 6 * x[2] + 5e6 * x[4] <= 6007499986)
    assert ld.benders.decompose(m, [x[0], x[1]]).solve().bound == pytest.approx(-12999975455)


def far_away():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1.5, None)), pyo.Var(bounds=(1.5, None))
    m.z, m.s = pyo.Var(), pyo.Var(bounds=(0, None))
    m.cost = pyo.Objective(expr=6 * m.x - 9 * m.y + 1e6 * m.s)
    m.a = pyo.Constraint(expr=9 * m.x - 9 * m.y + m.z - m.s >= 32.25)
    m.b = pyo.Constraint(expr=0.064 * m.y - 150000 * m.z >= -1998799991.356)
    m.c = pyo.Constraint(expr=8 * m.y <= 9000000040.5)
    return m


def test_benders_loads_a_solution_that_lies_far_away():
    m = far_away()
    result = ld.benders.decompose(m, [m.x]).solve()
    result.load()
    assert result.status == "optimal" and pyo.value(m.cost) == pytest.approx(result.objective)


def test_benders_reports_no_solution_that_it_cannot_complete(monkeypatch):
    monkeypatch.setattr(DiagonalRecourse, "primals", [None])
    m = plants()
    result = SOLVES["benders"](m)
    assert (result.status, result.objective, result.first_stage) == ("stalled", None, None)
    assert result.bound == pytest.approx(92)


def test_benders_loads_the_integer_recourse_that_it_has_counted():
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    weight = rng.integers(100, 999, 30).tolist()
    m.open, m.y = pyo.Var(domain=pyo.Binary), pyo.Var(range(30), domain=pyo.Binary)
    load = sum(w * y for w, y in zip(weight, m.y.values(), strict=True))
    m.cost = pyo.Objective(expr=m.open - load)
    m.room = pyo.Constraint(expr=load <= 5003 * m.open)
    result = ld.benders.decompose(m, [m.open]).solve(tol=0.3)
    result.load()
    assert pyo.value(m.cost) == pytest.approx(result.objective) and len(result.solution) == 31


@given(st.integers(0, 10**6), st.booleans())
def test_scenarios_whose_rows_differ_in_scale(seed, by_highs):
    """Scaling a scenario's row changes nothing, and a coefficient of cos(π/2) is as good as 0."""
    rng = np.random.default_rng(seed)
    count, capacity = 4, rng.uniform(1e4, 5e4, 4)
    rows = np.tile([[0.0, 1, 0], [1, 1, 1]], (count, 1, 1))
    rows[rng.integers(count), 0, 1] = 0
    low, high = np.tile([-np.inf, 9e4], (count, 1)), np.c_[capacity, np.full(count, np.inf)]
    whole = sp.hstack([np.vstack(rows[:, :, :1]), sp.block_diag(list(rows[:, :, 1:]))])
    expected = milp(
        [3, *[0.25, 1.25] * count], constraints=LinearConstraint(whole, low.ravel(), high.ravel())
    )
    scale = rng.choice([1, 1, 1e-12, 1e-6, 1e6, 1e10], (count, 2))
    rows[:, 0, 1] += math.cos(math.pi / 2)
    rows *= scale[:, :, None]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Simplex, "suits", lambda *_: not by_highs)
        result = ld.stochastic.from_arrays(
            [3], [1, 5], rows[:, :, :1], rows[:, :, 1:], low * scale, high * scale
        ).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected.fun, rel=1e-5))


@pytest.mark.parametrize("named", [False, True])
def test_a_row_with_no_variable_is_named(named):
    m = plants()
    m.on[3].fix(0)
    m.senior = pyo.Constraint(expr=m.on[3] >= 1)
    result = ld.relax(m, m.demand if named else None).solve()
    assert result.status == "infeasible" and "senior" in result.message
    assert "senior" in ld.benders.decompose(m).solve().message


def test_relaxed_rows_that_contradict_each_other_are_named():
    m = plants()
    m.little = pyo.Constraint(expr=sum(m.make.values()) <= 60)
    message = ld.relax(m, [m.demand, m.little, m.either]).solve().message
    assert "demand" in message and "little" in message and "either" not in message


@pytest.mark.parametrize("how", ["relax", "benders"])
def test_an_open_gap_is_said_to_be_within_the_tolerance(how):
    m = plants()
    problem = ld.relax(m, m.demand) if how == "relax" else ld.benders.decompose(m, [m.make[0]])
    result = problem.solve(tol=0.3)
    assert result.status == "optimal" and result.gap > 0.01
    assert result.message == f"The gap of {result.gap:.2%} is within the tolerance."


def test_templatized_constraints_and_objectives(monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True)
    m = pyo.ConcreteModel()
    m.each = pyo.RangeSet(0, 1)
    m.x = pyo.Var(m.each, bounds=(0, 4))
    m.cost = pyo.Objective(rule=lambda m: sum((1 + i) * m.x[i] for i in m.each))
    m.link = pyo.Constraint(expr=m.x[0] + m.x[1] >= 5)
    m.rest = pyo.Constraint(m.each, rule=lambda m, i: m.x[i] <= sum(m.x[j] for j in m.each) - 2)
    assert ld.relax(m, m.link).solve().bound == pytest.approx(7)
