"""Relax-and-cut, a bundle kept from one solve to the next, and several cuts from a block."""

import gc
import itertools
import json

import assignment
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, linprog

import lagdual as ld
from tests import truth
from tests.convex_functions import BUNDLE_METHODS, METHODS

seeds = st.integers(0, 10**6)


def separator_of(model):
    """Takes the linking rows out of the model, and hands back the most violated one."""
    model.link.deactivate()

    def separate(x):
        def violation(row):
            body = pyo.value(pyo.expr.replace_expressions(row.body, {id(v): x[v] for v in x}))
            return max(
                (row.lb or 0) - body if row.has_lb() else 0, body - row.ub if row.has_ub() else 0
            )

        worst = max(model.link.values(), key=violation)
        return [worst] if violation(worst) > 1e-7 else []

    return separate


@given(seeds, st.sampled_from(BUNDLE_METHODS), st.sampled_from([1, -1]), st.booleans())
def test_separated_rows_give_the_bound_of_the_whole_model(seed, method, sign, feasible):
    instance = truth.random_instance(seed, feasible=feasible)
    model, variables = truth.to_pyomo(instance, sign)
    result = ld.relax(model, []).solve(method, separate=separator_of(model))
    bound = truth.lagrangian_bound(instance)
    if bound == np.inf:
        assert result.status == "infeasible"
        return
    assert result.status in ("converged", "optimal")
    assert bound - 1e-5 * max(abs(bound), 10) <= sign * result.bound <= bound + 1e-7
    assert len(result.multipliers) == len(result.added) <= len(instance.low)
    for point in filter(None, [result.primal, result.solution]):
        activity = instance.coupling @ [point[variable] for variable in variables]
        assert (instance.low - 1e-4 <= activity).all() and (activity <= instance.high + 1e-4).all()


@given(seeds, st.sampled_from(METHODS), st.integers(1, 25))
def test_the_bound_is_true_wherever_the_run_stops(seed, method, calls):
    instance = truth.random_instance(seed)
    model, _ = truth.to_pyomo(instance)
    options = {"separate": separator_of(model), "max_calls": calls, "lp_start": False}
    result = ld.relax(model, []).solve(method, **options)
    assert result.oracle_calls <= calls and result.bound <= truth.lagrangian_bound(instance) + 1e-7
    assert result.objective is None or result.objective >= truth.whole_optimum(instance) - 1e-6


def triangles(nodes=9):
    """Max-cut's LP over the triangle inequalities, which start outside the model."""
    edges = list(itertools.combinations(range(nodes), 2))
    rows, limits = [], []
    for triple in itertools.combinations(range(nodes), 3):
        sides = [edges.index(edge) for edge in itertools.combinations(triple, 2)]
        for signs in (1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1):
            rows.append(np.bincount(sides, signs, len(edges)))
            limits.append(2 * (min(signs) > 0))
    weights = np.random.default_rng(0).normal(1, 1, len(edges))
    rows, limits = np.array(rows), np.array(limits)
    block = ld.Block(range(len(edges)), lambda costs: (costs < 0).astype(float))
    value = -linprog(-weights, rows, limits, bounds=(0, 1)).fun
    return ld.Problem(weights, [], [block], sense="max"), weights, rows, limits, value


@pytest.mark.parametrize("method", [*METHODS, ld.ProximalBundle(max_cuts=12)])
def test_arrays_with_a_separator(method, tmp_path):
    problem, weights, rows, limits, value = triangles()

    def separate(x):
        worst = np.argsort(limits - rows @ x)[:5]
        return LinearConstraint(rows[worst], ub=limits[worst])

    result = problem.solve(method, separate=separate, tol=1e-4, max_calls=1500)
    assert value - 1e-9 <= result.bound <= value * (1.01 if method == "subgradient" else 1.0002)
    added, y = result.added, result.multipliers
    assert added.A.shape[0] == len(y) < len(rows) / 2
    # The multipliers alone prove the bound.
    assert np.maximum(weights - y @ added.A, 0).sum() + y @ added.ub == pytest.approx(result.bound)
    result.save(tmp_path / "result.json")
    assert len(json.loads((tmp_path / "result.json").read_text())["multipliers"]) == len(y)
    assert problem.solve(warm_start=result).relaxed_rows == 0


def test_a_separator_may_give_every_row_once():
    problem, _, rows, limits, value = triangles()
    once = iter([LinearConstraint(rows, ub=limits)])
    result = problem.solve(separate=lambda x: next(once, None))
    assert result.bound == pytest.approx(value, rel=2e-6)


def test_cuts_from_rays_are_extended_too():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, None))
    m.cost = pyo.Objective(expr=-2 * m.x[0] - m.x[1])
    m.total = pyo.Constraint(expr=m.x[0] + m.x[1] <= 4)
    result = ld.relax(m, m.total).solve(separate=lambda x: m.x[0] <= 1, lp_start=False)
    assert result.bound == pytest.approx(-5) and result.multipliers["added[1]"] == pytest.approx(-1)
    assert [row.name for row in m.component_data_objects(pyo.Constraint)] == ["total"]


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (lambda m: 1 / 0, "separate raised ZeroDivisionError"),
        (lambda m: [m.x[1, 1]], "a constraint such as"),
        (lambda m: [m.x[1, 1] * m.x[1, 2] <= 0], "not linear"),
        (lambda m: [np.nan * m.x[1, 1] <= 0], "finite|nan"),
        (lambda m: [m.clone().x[1, 1] <= 0], "another model"),
    ],
)
def test_a_faulty_separator_is_named_and_the_bound_kept(returned, cause):
    model = assignment.build("3x12")
    with pytest.raises(ld.OracleError, match=cause) as caught:
        ld.relax(model, "assign").solve(separate=lambda x: returned(model))
    kept = caught.value.result
    assert kept.lp_bound - 1e-9 <= kept.bound <= ld.relax(model, "assign").solve().bound + 1e-6


def choices(cost, budget, extra=0):
    rng = np.random.default_rng(1)
    use = rng.random((8, 120))

    def choose(costs):
        best, *others = np.eye(6)[np.argsort(costs)[: 1 + extra]]
        return ld.BlockAnswer(best, bound=costs @ best, others=others)

    blocks = [ld.Block(np.arange(k, k + 6)[::-1], choose) for k in range(0, 120, 6)]
    one_each = np.kron(np.eye(20), np.ones(6))
    value = linprog(cost, use, np.full(8, budget), one_each, np.ones(20)).fun
    return ld.Problem(cost, LinearConstraint(use, ub=budget), blocks, bounds=Bounds(0, 1)), value


COSTS = np.random.default_rng(0).random(120)


@pytest.mark.parametrize("method", BUNDLE_METHODS)
@pytest.mark.parametrize(("cost", "budget"), [(COSTS + 0.02 * COSTS[::-1], 8.5), (COSTS, 8.6)])
def test_the_bundle_is_kept_when_costs_or_limits_change(method, cost, budget):
    first = choices(COSTS, 8.5)[0].solve(method)
    changed, value = choices(cost, budget)
    plain, kept = (changed.solve(method, warm_start=first, keep_bundle=keep) for keep in (0, 1))
    assert kept.bound == pytest.approx(value, rel=2e-6) and kept.oracle_calls < plain.oracle_calls


@given(seeds)
def test_a_kept_solution_that_no_longer_fits_its_block_is_dropped(seed):
    instance = truth.random_instance(seed)
    first = ld.relax(truth.to_pyomo(instance)[0], "link").solve(lp_start=False)
    parts = [part._replace(upper=np.minimum(part.upper, 1)) for part in instance.parts]
    changed = instance._replace(parts=parts, cost=instance.cost[::-1])
    model = truth.to_pyomo(changed)[0]
    result = ld.relax(model, "link").solve(warm_start=first, keep_bundle=True)
    assert result.bound == pytest.approx(truth.lagrangian_bound(changed), rel=1e-5, abs=1e-4)


def test_a_result_outlives_the_users_reference_to_its_model():
    result = ld.relax(assignment.build("3x12"), "assign").solve()
    gc.collect()
    assert next(iter(result.multipliers)).name == "assign[1]"


def test_keep_bundle_needs_a_result_of_the_same_blocks():
    problem = choices(COSTS, 8.5)[0]
    whole = ld.Problem(COSTS, LinearConstraint(np.ones((8, 120)), ub=1), [], bounds=Bounds(0, 1))
    for start, cause in (None, "earlier result"), (whole.solve(), "same blocks"):
        with pytest.raises(ld.InputError, match=cause):
            problem.solve(warm_start=start, keep_bundle=True)


def test_further_solutions_of_a_block_save_calls():
    (one, value), (three, _) = choices(COSTS, 8.5), choices(COSTS, 8.5, extra=2)
    result = three.solve()
    assert result.bound == pytest.approx(value, rel=2e-6)
    assert result.oracle_calls < one.solve().oracle_calls


def test_an_inspection_outlives_the_users_reference_to_its_model(tmp_path):
    inspection = ld.relax(assignment.build("3x12")).inspect()
    gc.collect()
    inspection.write_dec(tmp_path / "model.dec")
    assert "assign[1]" in (tmp_path / "model.dec").read_text()
