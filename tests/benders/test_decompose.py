"""Benders decomposition of one model, against the model solved whole."""

import gc
import json

import facility_location
import lot_sizing
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.common.collections import ComponentMap

import lagdual as ld
from lagdual.benders import decompose
from tests.public_data import DATA, MISSING, build, model_file, references
from tests.stochastic_truth import check, optimum, random_tree, scenario_model


def as_one_model(tree):
    """The scenarios as Pyomo blocks, tied to one first stage by equalities."""
    model, first = pyo.ConcreteModel(), np.flatnonzero(tree.stage == 0).tolist()
    model.first, model.ties, total = pyo.Var(first), pyo.ConstraintList(), 7.0 * tree.sign
    for k, share in enumerate(tree.probability):
        model.add_component(f"part{k}", part := scenario_model(tree, k))
        part.cost.deactivate()
        total += share * part.cost.expr
        for j in first:
            model.first[j].domain, model.first[j].bounds = part.x[j].domain, part.x[j].bounds
            part.x[j].domain = pyo.Reals
            model.ties.add(part.x[j] == model.first[j])
    model.total = pyo.Objective(expr=total, sense=pyo.minimize if tree.sign > 0 else pyo.maximize)
    return model


def whole(model):
    pyo.SolverFactory("appsi_highs").solve(copy := model.clone(), options={"mip_rel_gap": 0})
    return pyo.value(copy.cost)


@pytest.mark.parametrize("method", ["proximal", "bt", "level", "filter"])
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([(), (0,), (0, 1)]))
@settings(max_examples=15)
def test_random_models(method, seed, complete, integers):
    tree = random_tree(seed, 2, complete, integers, len(integers) > 1, most=5, bounded=False)
    model = as_one_model(tree)
    result = decompose(model, model.first).solve(method)
    check(result, optimum(tree) + 7, tree.sign)
    if result.objective is not None:
        result.load()
        assert pyo.value(model.total) == pytest.approx(result.objective, abs=1e-6)
        assert min(row.slack() for row in model.component_data_objects(pyo.Constraint)) > -1e-6


@pytest.mark.parametrize("is_weak", [False, True])
def test_more_binaries_than_can_be_listed(is_weak):
    model = facility_location.build("20x25")
    if is_weak:
        model.only_if_open.deactivate()
    result = decompose(model).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(whole(model)))
    assert set(result.first_stage[model.open].values()) == {0, 1}
    assert result.oracle_calls < 100
    assert all(variable.value is None for variable in model.open.values())


@pytest.mark.parametrize("cuts", ["single", "each", 4])
def test_subproblems_are_found_and_split(cuts):
    model = facility_location.build("6x15")
    model.capacity.deactivate()
    result = decompose(model, "open").solve(cuts=cuts)
    assert (result.subproblems, result.objective) == (15, pytest.approx(whole(model)))


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_files_and_saved_results(suffix, tmp_path):
    model, path = facility_location.build("5x10"), tmp_path / f"model.{suffix}"
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    result = decompose(path, "open").solve()
    assert result.objective == pytest.approx(whole(model))
    result.save(saved := tmp_path / "result.json")
    assert json.loads(saved.read_text())["first_stage"] == result.first_stage
    again = decompose(path).solve(warm_start=saved, max_calls=1)
    assert again.objective == pytest.approx(result.objective)


def with_unknown_part(sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.x, model.later = pyo.Var([0, 1], bounds=(-5, 5)), pyo.Var()
    model.cost = pyo.Objective(expr=int(sense) * model.x[0] + model.later, sense=sense)
    return model


@pytest.mark.parametrize("sign", [1, -1])
def test_your_own_function(sign):
    model = with_unknown_part(pyo.minimize if sign > 0 else pyo.maximize)

    def later(_, x):
        a, b = x[model.x[0]], x[model.x[1]]
        if a + b < 1 - 1e-9:
            return ld.Answer(cuts=[ld.Cut(1 - a - b, [-1, -1], feasibility=True)])
        return sign * (a * a + b * b), ComponentMap(
            [(model.x[0], sign * 2 * a), (model.x[1], sign * 2 * b)]
        )

    result = decompose(model, model.x, oracles={"later": later}).solve()
    assert result.status == "optimal"
    assert sign * result.bound <= 0.875 + 1e-9 == pytest.approx(sign * result.objective, abs=2e-6)
    assert "later" not in result.solution


def test_a_function_that_fails_or_is_not_convex():
    model = with_unknown_part()

    def failing(_, x):
        return 1 / (x[model.x[0]] == 0), [0, 0]

    with pytest.raises(ld.OracleError, match=r"the oracle for later.*ZeroDivision") as caught:
        decompose(model, "x", oracles={"later": failing}).solve()
    assert (caught.value.result.objective, caught.value.result.bound) == (1, pytest.approx(-4))

    def concave(_, x):
        return -(x[model.x[0]] ** 2), {"x[0]": -2 * x[model.x[0]]}

    with pytest.raises(ld.OracleError, match="contradicts itself") as caught:
        decompose(model, "x", oracles={"later": concave}).solve()
    assert caught.value.result.bound == -np.inf


def quadratic(cost):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(domain=pyo.Integers, bounds=(-9, 9)), pyo.Var(bounds=(2.4, None))
    model.cost = pyo.Objective(expr=cost(model.x, model.y))
    return model


@pytest.mark.parametrize(
    "cost", [lambda x, y: (x - y) ** 2 + y, lambda x, y: x * x - 2 * x * y + y * y + y]
)
def test_a_quadratic_subproblem(cost):
    result = decompose(quadratic(cost)).solve()
    assert (result.first_stage["x"], result.objective) == (2, pytest.approx(2.56))


def test_a_stopped_run_keeps_its_bound():
    model = facility_location.build("8x20")
    truth, seen = whole(model), []
    result = decompose(model).solve(callback=lambda step: seen.append(step) or len(seen) == 3)
    assert (result.status, result.oracle_calls) == ("interrupted", 3)
    assert -np.inf < result.bound <= truth
    assert decompose(model).solve(time_limit=0).bound <= truth


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: decompose(with_unknown_part()).solve(), "no variable is an integer"),
        (lambda: decompose(with_unknown_part(), "latter"), "Did you mean 'later'"),
        (lambda: decompose(with_unknown_part(), "cost"), "cost is a Objective"),
        (
            lambda: decompose(with_unknown_part(), "x", oracles={"x": abs}).solve(),
            "only first-stage",
        ),
        (lambda: decompose(quadratic(lambda x, y: x * y)).solve(), "cost.*not convex"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ld.InputError, match=cause):
        make()


@pytest.mark.skipif(DATA is None, reason=MISSING)
@pytest.mark.parametrize("name", ["benders_cap41", "cap41", "cap61", "cap71", "cap101", "cap124"])
def test_public_instances(name):
    family = "dec" if name.startswith("benders") else "cflp"
    result = decompose(model_file(name) if family == "dec" else build(family, name)[0]).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(references(family, "optimum")[name], 1e-6)


def test_a_wide_gap_at_a_limit_gets_advice():
    stopped = decompose(lot_sizing.build("3x6")).solve(max_calls=20)
    assert stopped.status == "call_limit" and "big-M" in stopped.notes[0]
    solved = decompose(facility_location.build("5x10")).solve()
    assert not any("big-M" in note for note in solved.notes)


def test_a_result_outlives_the_users_reference_to_its_model():
    result = decompose(facility_location.build("3x5")).solve()
    gc.collect()
    assert "open[1]" in result.first_stage and "share[1,1]" in result.solution
