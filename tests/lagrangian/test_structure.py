"""Choosing a relaxation, and following a decomposition."""

import itertools
import json
from dataclasses import replace

import assignment
import facility_location
import numpy as np
import pyomo.environ as pyo
import pytest
import set_covering
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.core.run import Limits, Run
from lagdual.files.model_file import read_model_file
from lagdual.lagrangian.solve import solve_relaxation
from lagdual.lagrangian.structure.choice import choose
from lagdual.lagrangian.task import RelaxedModel
from tests.public_data import model_file, references
from tests.truth import bin_packing, random_instance, to_pyomo, whole_optimum

DW_BOUNDS = references("dec", "dw_bound")
SLOW = "noswot", "ssr1", "exp-1-500-5-5"  # Their blocks are hard MIPs; the benchmarks have them.
QUICK = [name for name in DW_BOUNDS if name not in SLOW]


def as_file(model, path):
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    return path


@pytest.mark.parametrize("name", QUICK)
def test_public_decompositions(name):
    result = ld.relax(model_file(name)).solve(heuristics=False)
    assert result.bound == pytest.approx(DW_BOUNDS[name], rel=1e-6)
    assert "The blocks are those of" in result.notes[0]


@pytest.mark.parametrize("name", QUICK)
def test_the_choice_needs_neither_names_nor_order(name):
    model = read_model_file(model_file(name)).model
    order = np.random.default_rng(0).permutation(len(model.row_lower))
    model, run = replace(model.part(order), row_name="R{}".format), Run(Limits())
    problem = RelaxedModel(model, choose(model, run).relaxed)
    bound = solve_relaxation(problem, ld.ProximalBundle(), run).bound
    assert bound >= model.sign * DW_BOUNDS[name] - 1e-6 * abs(bound)


@pytest.mark.parametrize(
    ("model", "family"),
    [
        (assignment.build("4x30"), "assign"),
        (facility_location.build("8x20"), "demand"),
        (bin_packing(0), "place"),
    ],
)
def test_the_classic_relaxation_is_chosen_and_explained(model, family):
    result = ld.relax(model).solve(heuristics=False)
    assert result.bound == pytest.approx(ld.relax(model, family).solve(heuristics=False).bound)
    assert result.notes[0].startswith(f"Relaxed {family}[*]: ")


def test_a_family_that_is_found_by_its_type_keeps_its_name():
    model = assignment.build("3x12")
    for letters in itertools.product("abcdef", repeat=3):  # Too many names to try.
        model.add_component("".join(letters), pyo.Constraint(expr=model.x[1, 1] <= 1))
    assert ld.relax(model).solve(heuristics=False).notes[0].startswith("Relaxed assign[*]: ")


def test_a_model_with_no_structure_is_told_so():
    result = ld.relax(set_covering.build("100x1000")).solve(heuristics=False)
    assert "no useful structure" in result.notes[0]
    assert result.bound == pytest.approx(result.lp_bound, rel=1e-6)


def test_the_graph_shows_blocks_that_names_and_types_hide():
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(60), domain=pyo.Binary), pyo.ConstraintList()
    model.cost = pyo.Objective(expr=sum(-int(rng.integers(5, 20)) * x for x in model.x.values()))
    groups = [10 * block + rng.choice(10, 4, replace=False) for block in [*range(6)] * 12]
    groups += [10 * rng.choice(6, 4, replace=False) + rng.integers(10) for _ in range(4)]
    for group in rng.permutation(groups):
        model.rows.add(sum((5 + k) * model.x[j] for k, j in enumerate(group)) <= 17)
    chosen = ld.relax(model).inspect().candidates[0]
    assert "parts of the graph" in chosen.name and len(chosen.constraints) <= 4


def test_inspection_warns_draws_and_writes(tmp_path):
    model = assignment.build("3x12")
    inspection = ld.relax(model).inspect()
    first, second = inspection.candidates[:2]
    assert first.constraints == [row.name for row in model.assign.values()]
    assert first.can_beat_lp and first.bound > inspection.lp_bound + 1
    assert not second.can_beat_lp and "cannot beat the LP bound" in str(inspection)
    assert json.loads(json.dumps(inspection.to_dict()))["candidates"][0]["name"] == "assign[*]"
    figure = inspection.plot(tmp_path / "blocks.png")
    assert sum(len(line.get_xdata()) for line in figure.axes[0].lines) == 72
    inspection.write_dec(tmp_path / "blocks.dec")
    again = ld.relax(model, dec=tmp_path / "blocks.dec").solve(heuristics=False)
    assert again.bound == pytest.approx(first.bound) and again.relaxed_rows == 12


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_file_is_solved_in_its_own_names(suffix, tmp_path):
    model = assignment.build("3x12", "max")
    path, truth = as_file(model, tmp_path / f"m{suffix}"), ld.relax(model).solve(branch=True)
    result = ld.relax(path, "assign").solve(branch=True)
    assert (result.status, result.objective) == ("optimal", truth.objective)
    assert sum(v for name, v in result.solution.items() if name.startswith("x(")) == 12
    assert "c_e_assign(3)_" in result.multipliers
    ld.relax(path).inspect().write_dec(tmp_path / "m.dec", candidate=2)
    assert ld.relax(path).solve(heuristics=False).relaxed_rows == 3
    assert ld.relax(path, dec=False).solve(heuristics=False).relaxed_rows == 12
    with pytest.raises(ld.InputError, match="no constraint named 'asign'"):
        ld.relax(path, "asign")


@given(st.integers(0, 10**6), st.sampled_from([1, -1]))
def test_any_partition_of_the_rows_gives_a_true_result(tmp_path_factory, seed, sign):
    """Variables end up in several blocks, and some rows in none."""
    instance, rng = random_instance(seed), np.random.default_rng(seed)
    (model, variables), optimum = to_pyomo(instance, sign), whole_optimum(instance)
    names = np.array([row.name for row in model.component_data_objects(pyo.Constraint)])
    block, path = rng.integers(4, size=len(names)), tmp_path_factory.mktemp("dec") / "random.dec"
    block[0] = 1
    parts = [f"BLOCK {k}\n" + "\n".join(names[block == k]) for k in (1, 2, 3)]
    path.write_text("\n".join(["NBLOCKS\n3", *parts, ""]))
    relaxation = ld.relax(model, dec=path)
    root = relaxation.solve(heuristics=False)
    assert sign * root.bound <= optimum + 1e-5 and len(root.primal) == len(variables)
    assert relaxation.solve(heuristics=False, warm_start=root, max_calls=1).bound == pytest.approx(
        root.bound, rel=1e-3, abs=1e-3
    )
    assert all(len(each.variables) == each.solutions.shape[1] for each in root.blocks)
    result = relaxation.solve(branch=True)
    assert sign * result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-4)


def test_conflicting_arguments_are_refused():
    model = assignment.build("2x4")
    with pytest.raises(ld.InputError, match="not both"):
        ld.relax(model, "assign", dec="a.dec")
    with pytest.raises(ld.InputError, match="name the constraints"):
        ld.relax(model, oracles={model.capacity: print})
