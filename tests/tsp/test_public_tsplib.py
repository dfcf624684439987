"""TSPLIB, against bounds from another code and from the literature."""

import re

import pytest

import lagdual as ld
from tests.public_data import DATA, MISSING, references, tsplib_path

pytestmark = pytest.mark.skipif(DATA is None, reason=MISSING)
BOUNDS = references("tsplib", "held_karp")


def up_to(cities):
    return [name for name in BOUNDS if int(re.search(r"\d+", name)[0]) <= cities]


def check(instance, value, tol, method="proximal"):
    result = ld.tsp.held_karp(tsplib_path(instance), tol=tol, method=method, heuristics=False)
    assert result.status in ("converged", "optimal")
    assert value * (1 - tol) <= result.bound <= value * (1 + 1e-9)
    assert max(abs(degree - 2) for _, degree in result.primal.degree(weight="weight")) <= 2 * tol
    cost = sum(edge["weight"] * edge["cost"] for *_, edge in result.primal.edges(data=True))
    assert cost == pytest.approx(result.bound, rel=tol)


@pytest.mark.parametrize("instance", up_to(15_000))
def test_defaults(instance):
    check(instance, BOUNDS[instance], 1e-4)


@pytest.mark.parametrize("instance", up_to(2500))
def test_six_digits(instance):
    check(instance, BOUNDS[instance], 1e-6)


@pytest.mark.parametrize("instance", up_to(1200))
def test_bt(instance):
    check(instance, BOUNDS[instance], 1e-4, "bt")


@pytest.mark.parametrize("instance", up_to(150))
def test_level(instance):
    check(instance, BOUNDS[instance], 1e-4, "level")


def test_a_fixed_edge():
    check("linhp318", references("tsplib", "held_karp_path")["linhp318"] + 3869, 1e-4)


def test_fewer_calls_than_schramm_and_zowe():
    """Their bounds and 624 calls are in "A version of the bundle idea for minimizing a nonsmooth
    function", which does not round the distances."""
    bounds = 20937.9262, 21832.6112, 20473.0543, 21142.0093, 21799.0814
    paths = (tsplib_path(f"kro{letter}100") for letter in "ABCDE")
    results = [
        ld.tsp.held_karp(path, distance="euclidean", tol=1e-6, heuristics=False) for path in paths
    ]
    assert [result.bound for result in results] == pytest.approx(bounds, rel=1e-6)
    assert sum(result.oracle_calls for result in results) < 624


@pytest.mark.parametrize("instance", ["rbg323", "fl417", "d493"])
def test_a_tour_is_within_a_percent_and_leaves_the_bound_as_it_was(instance):
    result = ld.tsp.held_karp(tsplib_path(instance))
    assert result.objective <= 1.01 * references("tsplib", "optimal_tour")[instance]
    assert result.bound == pytest.approx(BOUNDS[instance], rel=1e-4)


@pytest.mark.parametrize("instance", [*up_to(75), "kroE100", "kro124p", "pr136", "brg180"])
def test_the_published_optimum_is_proven(instance):
    result = ld.tsp.held_karp(tsplib_path(instance), branch=True)
    assert result.bound == result.objective == references("tsplib", "optimal_tour")[instance]
