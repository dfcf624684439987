"""Small models of the kinds that break decomposition codes."""

import math

import assignment
import numpy as np
import pyomo.environ as pyo
import pytest

import lagdual as ld
from tests import truth

SOLVED = ("converged", "optimal")
with_and_without_lp = pytest.mark.parametrize("lp_start", [True, False])


def small_assignment(sense=pyo.minimize):
    return assignment.formulate(assignment.generate(4, 24, seed=3), sense)


@with_and_without_lp
def test_maximizing_the_negative_mirrors_everything(lp_start):
    low, high = small_assignment(), small_assignment(pyo.maximize)
    high.cost.expr = -high.cost.expr
    lower, upper = (ld.relax(m, m.assign).solve(lp_start=lp_start) for m in (low, high))
    assert (lower.sense, upper.sense) == ("min", "max")
    for field in ("bound", "integer_bound", "estimate", "primal_objective"):
        assert getattr(upper, field) == -getattr(lower, field)
    assert (upper.gap, upper.violation) == (lower.gap, lower.violation)
    assert list(upper.multipliers.values()) == [-y for y in lower.multipliers.values()]


def test_a_constant_in_the_objective_moves_every_figure_once():
    model = small_assignment()
    before = ld.relax(model, model.assign).solve(tol=1e-9)
    model.cost.expr += 1000
    after = ld.relax(model, model.assign).solve(tol=1e-9)
    for field in ("bound", "integer_bound", "lp_bound", "estimate", "primal_objective"):
        assert getattr(after, field) == pytest.approx(getattr(before, field) + 1000, rel=1e-8)


def test_a_constant_in_a_body_goes_to_the_right_hand_side():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 10))
    model.cost = pyo.Objective(expr=model.x)
    model.need = pyo.Constraint(expr=(5, 2 * model.x + 1, None))
    result = ld.relax(model, model.need).solve()
    assert (result.bound, result.multipliers[model.need]) == pytest.approx((2, 0.5))


@with_and_without_lp
def test_a_block_that_is_unbounded_at_first(lp_start):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.NonNegativeReals)
    model.cost = pyo.Objective(expr=-model.x)
    model.cap = pyo.Constraint(expr=model.x <= 1)
    result = ld.relax(model, model.cap).solve(lp_start=lp_start)
    assert result.status in SOLVED
    assert (result.bound, result.primal[model.x]) == pytest.approx((-1, 1))
    assert result.multipliers[model.cap] == pytest.approx(-1)


@with_and_without_lp
def test_infeasibility_comes_with_its_proof(lp_start):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], domain=pyo.Binary)
    model.cost = pyo.Objective(expr=model.x[0])
    model.need = pyo.Constraint(expr=model.x[0] + model.x[1] >= 3)
    result = ld.relax(model, model.need).solve(lp_start=lp_start)
    assert (result.status, result.bound) == ("infeasible", math.inf)
    assert result.multipliers[model.need] > 0


def test_infeasibility_that_the_lp_does_not_see():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), domain=pyo.Binary)
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    model.fits = pyo.Constraint(expr=5 * model.x[0] + 6 * model.x[1] + 7 * model.x[2] <= 10)
    model.need = pyo.Constraint(expr=sum(model.x.values()) >= 1.001)
    result = ld.relax(model, model.need).solve()
    assert result.status == "infeasible" and result.lp_bound == pytest.approx(1.001)


@with_and_without_lp
def test_a_fractional_aggregate_is_never_optimal(lp_start):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.Binary)
    model.cost = pyo.Objective(expr=model.x)
    model.half = pyo.Constraint(expr=2 * model.x == 1)
    result = ld.relax(model, model.half).solve(lp_start=lp_start)
    assert (result.status, result.objective, result.gap) == ("converged", None, None)
    assert (result.bound, result.primal[model.x]) == pytest.approx((0.5, 0.5))
    with pytest.raises(ld.LagdualError, match="aggregate=True"):
        result.load()


@pytest.mark.parametrize(
    ("domain", "upper", "total"),
    [(pyo.Binary, 1, 9), (pyo.Integers, 3, 3), (pyo.Integers, 300, 3), (pyo.Reals, None, -1)],
)
def test_a_block_that_is_infeasible_alone_is_named(domain, upper, total):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), domain=domain, bounds=(0, upper))
    model.y = pyo.Var(bounds=(0, 1))
    model.cost = pyo.Objective(expr=model.x[0] + model.y)
    model.even = pyo.Constraint(expr=2 * sum(model.x.values()) == total)
    model.order = pyo.Constraint(expr=model.x[0] <= model.x[1] + model.x[2])
    model.link = pyo.Constraint(expr=model.x[0] + model.y >= 1)
    result = ld.relax(model, model.link).solve()
    assert result.status == "infeasible"
    assert "even" in result.message and "link" not in result.message


@with_and_without_lp
@pytest.mark.parametrize(("limit", "status"), [(0.5, "unbounded"), (-0.5, "infeasible")])
def test_no_multipliers_bound_the_blocks(lp_start, limit, status):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.NonNegativeReals)
    model.y = pyo.Var(bounds=(0, 1))
    model.cost = pyo.Objective(expr=-model.x)
    model.cap = pyo.Constraint(expr=model.y <= limit)
    result = ld.relax(model, model.cap).solve(lp_start=lp_start)
    assert result.status == status and result.to_dict()["bound"] is None


@with_and_without_lp
def test_a_ranged_row_with_a_mutable_parameter(lp_start):
    model = pyo.ConcreteModel()
    model.p = pyo.Param(initialize=2.0, mutable=True)
    model.x, model.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    model.cost = pyo.Objective(expr=3 * model.x + 2 * model.y)
    model.band = pyo.Constraint(expr=(1, model.p * model.x + model.y, 4))
    relaxation = ld.relax(model, model.band)
    for p, sense, limit, dual in [
        (2, pyo.minimize, 1, 1.5),
        (2, pyo.maximize, 4, 2),
        (0.5, pyo.maximize, 4, 6),
        (0.5, pyo.minimize, 1, 2),
    ]:
        model.p, model.cost.sense = p, sense
        result = relaxation.solve(lp_start=lp_start)
        assert (result.bound, result.multipliers[model.band]) == pytest.approx((limit * dual, dual))


def test_multipliers_have_the_signs_of_pyomos_duals():
    instance = truth.random_instance(5, ["continuous"])
    for sign in (1, -1):
        model, _ = truth.to_pyomo(instance, sign)
        result = ld.relax(model, model.link).solve(lp_start=False)
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        pyo.SolverFactory("appsi_highs").solve(model)
        duals = [model.dual[row] for row in model.link.values()]
        assert np.any(duals) and list(result.multipliers.values()) == pytest.approx(duals, abs=1e-6)


@with_and_without_lp
def test_stray_variables_and_rows(lp_start):
    model = pyo.ConcreteModel()
    model.unused = pyo.Var(bounds=(2, None))
    model.free = pyo.Var()
    model.priced = pyo.Var(domain=pyo.Integers, bounds=(-3.5, 7))
    model.linked = pyo.Var()
    model.pinned = pyo.Var(initialize=1)
    model.pinned.fix()
    model.cost = pyo.Objective(expr=model.priced)
    model.link = pyo.Constraint(expr=model.linked == 5)
    model.settled = pyo.Constraint(expr=model.pinned <= 2)
    result = ld.relax(model, [model.link, model.settled]).solve(lp_start=lp_start)
    assert (result.status, result.bound) == ("optimal", -3)
    assert list(result.primal.values()) == pytest.approx([2, 0, -3, 5, 1])
    model.pinned.fix(3)
    assert (
        ld.relax(model, [model.link, model.settled]).solve(lp_start=lp_start).status == "infeasible"
    )
    assert "settled" in ld.relax(model, model.link).solve(lp_start=lp_start).message


def test_a_changed_model_is_solved_as_a_fresh_one():
    changes = [
        lambda m: m.x[1, 1].fix(1),
        lambda m: (m.x[1, 1].unfix(), m.x[2, 5].fix(1)),
        lambda m: m.assign[3].deactivate(),
        lambda m: m.capacity[2].deactivate(),
    ]
    model, bounds, result = small_assignment(), [], None
    relaxation = ld.relax(model, model.assign)
    for done, change in enumerate(changes, 1):
        change(model)
        fresh = small_assignment()
        for each in changes[:done]:
            each(fresh)
        expected = ld.relax(fresh, fresh.assign).solve().bound
        assert relaxation.solve().bound == expected
        result = relaxation.solve(warm_start=result)
        assert result.bound == pytest.approx(expected, rel=2e-6)
        bounds.append(expected)
    assert len(set(bounds)) == len(changes)


def test_the_model_is_left_as_it_was(capsys):
    model = small_assignment()
    model.extra = pyo.Block()
    model.extra.impossible = pyo.Constraint(expr=model.x[1, 1] >= 2)
    model.extra.deactivate()
    model.pprint()
    before = capsys.readouterr()
    assert ld.relax(model, model.assign).solve().status in SOLVED
    model.pprint()
    assert capsys.readouterr() == before


def test_with_nothing_relaxed_the_run_ends_at_once():
    instance = truth.random_instance(7)
    model, _ = truth.to_pyomo(instance)
    result = ld.relax(model, []).solve(lp_start=False)
    assert (result.status, result.oracle_calls) == ("optimal", 1)
    assert result.bound == pytest.approx(truth.whole_optimum(instance))


def test_a_model_with_no_variables():
    model = pyo.ConcreteModel()
    model.cost = pyo.Objective(expr=7)
    result = ld.relax(model, []).solve()
    assert (result.status, result.bound, result.objective) == ("optimal", 7, 7)


@with_and_without_lp
@pytest.mark.parametrize("factor", [1e6, 1e-6])
@pytest.mark.parametrize("scaled", ["cost", "assign", "capacity"])
def test_scaling_changes_neither_the_answer_nor_the_work(scaled, factor, lp_start):
    model = assignment.build("5x50")
    plain = ld.relax(model, model.assign).solve(lp_start=lp_start, heuristics=False)
    if scaled == "cost":
        model.cost.expr = factor * model.cost.expr
    else:
        row = model.component(scaled)[2]
        row.set_value((row.lb and factor * row.lb, factor * row.body, factor * row.ub))
    result = ld.relax(model, model.assign).solve(lp_start=lp_start, heuristics=False)
    assert result.status in SOLVED and result.oracle_calls <= 2 * plain.oracle_calls
    assert result.bound / (factor if scaled == "cost" else 1) == pytest.approx(plain.bound, 2e-6)


@pytest.mark.parametrize("relaxed", ["need", "switch"])
def test_a_big_m_does_not_make_a_false_solution(relaxed):
    model = pyo.ConcreteModel()
    model.x, model.on = pyo.Var(bounds=(0, 5)), pyo.Var(domain=pyo.Binary)
    model.cost = pyo.Objective(expr=model.x + 10 * model.on)
    model.switch = pyo.Constraint(expr=model.x <= 1e10 * model.on)
    model.need = pyo.Constraint(expr=model.x >= 1)
    result = ld.relax(model, relaxed).solve()
    assert result.bound <= 11 and (result.objective is None or result.objective >= 11)
