"""No argument is silently ignored or misread, at any entry point."""

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

import lagdual as ld
from tests import truth


def absolute(x):
    return abs(x).sum(), np.sign(x)


def scenarios():
    return ld.stochastic.from_arrays([1], [3], [[1]], [[1]], [[2], [6]])


SQUARE = [[0, 0], [0, 1], [1, 1], [1, 0]]
SOLVES = {
    "relax": lambda **o: ld.relax(truth.bin_packing(0, 3)).solve(**o),
    "benders": lambda **o: ld.benders.decompose(truth.bin_packing(0, 3), "used").solve(**o),
    "stochastic": lambda **o: scenarios().solve(**o),
    "tsp": lambda **o: ld.tsp.held_karp(SQUARE, **o),
    "tsp again": lambda **o: ld.tsp.held_karp(SQUARE).resolve(**o),
    "maxcut": lambda **o: ld.spectral.maxcut(nx.cycle_graph(5), **o),
    "minimize": lambda **o: ld.minimize(absolute, [1.0], **o),
    "pyomo": lambda **o: pyo.SolverFactory("lagdual").solve(truth.bin_packing(0, 3), options=o),
}


@pytest.mark.parametrize("how", SOLVES)
@pytest.mark.parametrize(
    ("given", "meant"), [("time_limt", "time_limit"), ("maxiter", "max_calls")]
)
def test_a_misspelt_option_suggests_the_right_one(how, given, meant):
    with pytest.raises(
        ld.InputError, match=f"no option '{given}'. Did you mean '{meant}'"
    ) as error:
        SOLVES[how](**{given: 5})
    assert isinstance(error.value, TypeError)


def test_other_arguments_are_suggested_too():
    for call, meant in (
        (lambda: ld.relax(truth.bin_packing(0, 3), constraint="fit"), "constraints"),
        (lambda: ld.spectral.lovasz_theta(nx.cycle_graph(5), complment=True), "complement"),
        (lambda: ld.ProximalBundle(max_cut=5), "max_cuts"),
        (lambda: ld.Stepper([1.0], bound=[(0, 1)]), "bounds"),
    ):
        with pytest.raises(ld.InputError, match=f"Did you mean '{meant}'"):
            call()


@pytest.mark.parametrize("how", SOLVES)
def test_a_string_is_no_switch_and_a_switch_no_callback(how):
    with pytest.raises(ld.InputError, match="progress must be True or False, not 'no'"):
        SOLVES[how](progress="no")
    with pytest.raises(ld.InputError, match="callback must be a function"):
        SOLVES[how](callback=True)


@pytest.mark.parametrize("how", ["relax", "stochastic", "pyomo"])
@pytest.mark.parametrize("value", [max, "strong"])
def test_branch_takes_no_rule(how, value):
    with pytest.raises(ld.InputError, match="branch must be True or False"):
        SOLVES[how](branch=value)


@pytest.mark.parametrize("value", [1, np.True_])
def test_numbers_still_switch(value):
    assert SOLVES["relax"](branch=value).status == "optimal"


def test_what_has_no_effect_gets_a_note():
    solver = pyo.SolverFactory("lagdual")
    solver.solve(truth.bin_packing(0, 3), logfile="run.log")
    assert "logfile" in solver.result.notes[-1]
    assert "group_size has no effect" in scenarios().solve(group_size=2).notes[-1]
    assert "cuts has no effect" in scenarios().solve(by="dual", cuts="each").notes[-1]


def test_a_function_may_have_annotations_for_type_checkers_only():
    def square(x: Undefined, request: Undefined):  # noqa: F821
        return float(x @ x), 2 * x

    assert ld.minimize(square, [1.0]).fun == pytest.approx(0, abs=1e-6)
