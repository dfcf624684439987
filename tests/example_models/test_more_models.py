"""Unit commitment, network design and lot sizing, against each model solved whole."""

import gzip
import json
import runpy
from pathlib import Path

import lot_sizing
import machine_scheduling
import network_design
import numpy as np
import pyomo.environ as pyo
import pytest
import rostering
import unit_commitment
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from scipy.optimize import LinearConstraint, milp

import lagdual as ld
from tests import public_data

seeds = st.integers(0, 10**6)
fewer = settings(max_examples=max(settings().max_examples // 10, 1))
ENDED = "converged", "optimal"


def whole(model, integer=True, gap=0.0):
    """The optimum of the MIP or its LP, or None, by a route that uses nothing of lagdual."""
    form = LinearStandardFormCompiler().write(model)
    lower, upper = np.array([variable.bounds for variable in form.columns], float).T
    return milp(
        form.c.toarray()[0],
        constraints=LinearConstraint(form.A, ub=form.rhs),
        bounds=(np.nan_to_num(lower, nan=-np.inf), np.nan_to_num(upper, nan=np.inf)),
        integrality=[integer and variable.is_integer() for variable in form.columns],
        options={"mip_rel_gap": gap},
    ).fun


def kinds(result):
    return {use.oracle for use in result.oracles} - {"lone variable"}


@pytest.mark.parametrize("module", [unit_commitment, network_design, lot_sizing])
@settings(max_examples=max(settings().max_examples // 3, 1))
@given(first=st.integers(2, 4), second=st.integers(1, 14), seed=seeds)
def test_generated_instances_are_feasible_and_repeatable(module, first, second, seed):
    assert module.generate(first, second, seed) == module.generate(first, second, seed)
    assert whole(module.build(f"{first}x{second}", str(seed)), gap=1.0) is not None


@pytest.mark.parametrize(
    ("module", "size", "relaxed"),
    [(unit_commitment, "3x8", ["demand", "reserve"]), (lot_sizing, "3x5", "capacity")],
)
@fewer
@given(seed=seeds)
def test_the_bound_lies_between_the_lp_and_the_optimum(module, size, relaxed, seed):
    model = module.build(size, seed)
    result = ld.relax(model, relaxed).solve()
    assert result.status in ENDED
    assert whole(model, False) * (1 - 2e-6) <= result.bound <= whole(model) * (1 + 1e-7)


# Unit commitment


def small_case(demand=(30, 60, 10, 10, 60), **changes):
    """A unit that costs 100 an hour and 1 a MW above 20 MW, and one that costs 10 a MW."""
    ramps = {f"ramp_{way}_limit": 100 for way in ("up", "down", "startup", "shutdown")}
    times = {"time_up_minimum": 1, "time_down_minimum": 1, "time_up_t0": 0, "time_down_t0": 9}
    off = ramps | times | {"must_run": 0, "unit_on_t0": 0, "power_output_t0": 0}

    def unit(least, idle, price, starts):
        curve = [{"mw": mw, "cost": idle + price * (mw - least)} for mw in (least, 100)]
        limits = {"power_output_minimum": least, "power_output_maximum": 100}
        startup = [{"lag": lag, "cost": cost} for lag, cost in starts]
        return off | limits | {"piecewise_production": curve, "startup": startup}

    thermal = {"cheap": unit(20, 100, 1, [(1, 5), (3, 50)]), "dear": unit(0, 0, 10, [(1, 0)])}
    thermal["cheap"] |= changes
    return {
        "time_periods": len(demand),
        "demand": demand,
        "reserves": [0] * len(demand),
        "thermal_generators": thermal,
        "renewable_generators": {},
    }


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({}, 50 + 110 + 140 + 200 + 5 + 140),
        ({"time_down_t0": 2}, 5 + 110 + 140 + 200 + 5 + 140),
        ({"demand": (30, 10, 10, 10, 60)}, 50 + 110 + 300 + 50 + 140),
        ({"time_down_minimum": 3}, 50 + 110 + 140 + 200 + 600),
        ({"time_up_minimum": 3}, 300 + 600 + 200 + 50 + 140),
        ({"ramp_startup_limit": 30}, 50 + 110 + 140 + 200 + 5 + 110 + 300),
        ({"ramp_shutdown_limit": 30}, 50 + 110 + 110 + 300 + 200 + 5 + 140),
        ({"ramp_down_limit": 30}, 50 + 110 + 130 + 100 + 200 + 5 + 140),
        ({"must_run": 1}, None),
    ],
)
def test_a_small_commitment_costs_what_its_rules_imply(saved, changes, cost):
    model = unit_commitment.build(saved(json.dumps(small_case(**changes))))
    assert whole(model) == pytest.approx(cost)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode("utf-8-sig")),
    ],
)
def test_a_case_is_read_however_it_was_saved(saved, encode):
    text = json.dumps(small_case())
    assert unit_commitment.read(saved(text, encode)) == unit_commitment.read(saved(text))


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ([], "expected an object"),
        ({}, "'time_periods' is missing"),
        (small_case() | {"reserves": [0]}, "'reserves' must be a list of 5 numbers"),
        (small_case() | {"thermal_generators": {}}, "at least one generator"),
        (small_case() | {"renewable_generators": {"w": {}}}, "w: .*'power_output_minimum' is miss"),
        (small_case(ramp_up_limit="9"), "cheap: 'ramp_up_limit' must be a number"),
        (small_case(ramp_up_limit=np.nan), "must be a number, not NaN"),
        (small_case(time_up_minimum=1.5), "'time_up_minimum' must be a whole number"),
        (small_case(must_run=2), "'must_run' must be 0 or 1"),
        (small_case(startup=[{"lag": 1}]), r"startup\[0\]: the field 'cost' is missing"),
        (small_case(startup=[{"lag": 1, "cost": 0}] * 2), "rising lag"),
        (small_case(power_output_maximum=90), "a curve from 20 to 90 MW"),
    ],
)
def test_a_wrong_field_is_named(saved, case, cause):
    with pytest.raises(ValueError, match=cause):
        unit_commitment.read(saved(json.dumps(case)))


@pytest.mark.parametrize("encode", [str.encode, lambda text: gzip.compress(text.encode())[:-9]])
def test_a_cut_off_case_is_refused(saved, encode):
    with pytest.raises(ValueError, match=r"line 1: not valid JSON|ended before"):
        unit_commitment.read(saved(json.dumps(small_case())[:-1], encode))


@pytest.mark.skipif(public_data.DATA is None, reason=public_data.MISSING)
def test_the_lp_bound_of_a_public_case():
    name = "rts_gmlc_2020-07-06"
    model = unit_commitment.build(public_data.instance_path("uc", name))
    expected = public_data.references("uc", "lp_bound")[name]
    assert whole(model, integer=False) == pytest.approx(expected, rel=1e-8)


# Network design

ARCS = ["1 3 1 4 10", "1 2 2 9 5", "2 3 2 9 5"]
DOW = (
    " MULTIGEN.DAT:\n3 3 1\n" + "".join(f"{arc} 1 {a}\n" for a, arc in enumerate(ARCS)) + "1 3 6\n"
)


@pytest.mark.parametrize("relaxed", [["flow"], ["capacity", "only_if_open"]])
@fewer
@given(seed=seeds)
def test_both_relaxations_of_a_network_reach_the_lp_bound(relaxed, seed):
    model = network_design.build("6x3", seed)
    result = ld.relax(model, relaxed).solve(lp_start=False)
    assert result.status in ENDED
    assert whole(model, False) * (1 - 2e-6) <= result.bound <= whole(model) * (1 + 1e-7)
    if result.status == "converged":
        assert result.bound == pytest.approx(whole(model, False), rel=2e-6)


@pytest.mark.parametrize(
    ("relaxed", "kind"),
    [(["flow"], "switched continuous knapsack"), (["capacity", "only_if_open"], "shortest path")],
)
def test_the_blocks_of_a_network(relaxed, kind):
    relaxation = ld.relax(network_design.build("8x20"), relaxed)
    assert kinds(relaxation.solve(lp_start=False, callback=lambda progress: True)) == {kind}


@pytest.mark.parametrize("text", [DOW, "\n".join(["3 3 1", *ARCS, "1 3 6"])])
def test_a_network_is_read(saved, text):
    arcs = [(1, 3, 1, 4, 10), (1, 2, 2, 9, 5), (2, 3, 2, 9, 5)]
    assert network_design.read(saved(text)) == (arcs, [(1, 3, 6)])
    assert whole(network_design.build(saved(text))) == pytest.approx(10 + 4 + 10 + 2 * 4)


def test_a_commodity_with_no_route_is_infeasible(saved):
    model = network_design.build(saved(DOW.replace("1 3 6", "3 1 6")))
    assert ld.relax(model, ["capacity", "only_if_open"]).solve().status == "infeasible"


# Lot sizing


def trigeiro_file(instance, width):
    items, periods = instance.items, range(len(instance.items[0].demand))
    lines = [(len(items), len(periods)), [1], [instance.capacity]]
    lines += [[f"{number}." for number in item[:4]] for item in items]
    for first in range(0, len(items), width):
        lines += [[item.demand[t] for item in items[first : first + width]] for t in periods]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


@pytest.mark.parametrize(("items", "width"), [(6, 15), (15, 15), (24, 15), (30, 15), (24, 24)])
@pytest.mark.parametrize("legend", ["", "  Bi   hi   su   su\n           time cost\n"])
def test_lots_are_read(saved, items, width, legend):
    instance = lot_sizing.generate(items, 4)
    assert lot_sizing.read(saved(trigeiro_file(instance, width) + legend)) == instance


LOTS = "1 2\n1\n50\n1 2 10 200\n30\n20\n"


@pytest.mark.parametrize(
    ("module", "text", "cause"),
    [
        (network_design, DOW.replace("2 3 2", "2 4 2"), "line 5: an end of arc 3 .* 1 to 3, not 4"),
        (network_design, DOW[:-3], "the file ends before the demand of commodity 1"),
        (network_design, DOW.replace(" 4 ", " -4 "), "line 3: the capacity of arc 1 is negative"),
        (network_design, DOW.replace("3 3 1", "4 3 1").replace("3 6", "4 6"), "has no arcs"),
        (lot_sizing, LOTS[:-3], "the file ends before the demands of period 2"),
        (lot_sizing, LOTS + "5\n", "line 7: there are more numbers"),
        (lot_sizing, LOTS.replace("30", "-30"), "line 5: .* must not be negative"),
    ],
)
def test_errors_name_the_line(saved, module, text, cause):
    with pytest.raises(ValueError, match=cause):
        module.read(saved(text))


@pytest.fixture(scope="module")
def wagner_whitin():
    script = Path(__file__).parents[2] / "examples" / "lot_sizing_oracle.py"
    return runpy.run_path(str(script))["wagner_whitin"]


@given(demand=st.lists(st.sampled_from([0, 0, 1, 4, 9]), min_size=1, max_size=7), seed=seeds)
def test_the_dynamic_program_is_exact_for_costs_of_any_sign(wagner_whitin, demand, seed):
    model = lot_sizing.formulate(lot_sizing.Instance(1e3, [lot_sizing.Item(1, 1, 1, 1, demand)]))
    block, rng = model.item[1], np.random.default_rng(seed)
    costs = pyo.ComponentMap(
        (variable, rng.normal(1, 2) * (8 if variable.is_binary() else 1))
        for variable in block.component_data_objects(pyo.Var)
    )
    model.cost.set_value(sum(cost * variable for variable, cost in costs.items()))
    least, plan = whole(model), wagner_whitin(block, costs)
    for variable in costs:
        variable.value = plan.get(variable, 0)
    assert pyo.value(model.cost) == pytest.approx(least, abs=1e-4)
    assert all(row.slack() >= 0 for row in block.component_data_objects(pyo.Constraint))


@fewer
@given(seed=seeds)
def test_the_dynamic_program_gives_the_bound_of_the_built_in_one(wagner_whitin, seed):
    model = lot_sizing.build("4x6", seed)
    own = ld.relax(model, "capacity", oracles={model.item: wagner_whitin}).solve()
    built_in = ld.relax(model, "capacity").solve()
    assert (kinds(own), kinds(built_in)) == ({"user function"}, {"lot sizing"})
    assert own.status in ENDED and built_in.status in ENDED
    assert own.bound <= whole(model) * (1 + 1e-7)
    if own.status == built_in.status:
        assert own.bound == pytest.approx(built_in.bound, rel=2e-6)


@pytest.mark.parametrize(("module", "size"), [(rostering, "5x10"), (machine_scheduling, "2x7")])
def test_rosters_and_schedules_are_compiled_and_solved(module, size):
    model = module.build(size)
    result = ld.relax(model).solve(branch=True)
    truth = pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 0})
    assert "decision diagram" in [use.oracle for use in result.oracles]
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(truth.problem.upper_bound),
    )
