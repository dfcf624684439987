"""Packing, colouring, location, routing and lot sizing, beside HiGHS, SCIP and CP-SAT."""

import resource
from unittest.mock import patch

import pytest
import vehicle_routing

import lagdual as ld
from lagdual.lagrangian.search.whole_model import WholeModelSearch
from tests.benchmarks.common import answer_of, header, row, share_of_highs, user_model
from tests.benchmarks.mip_peers import solved_by
from tests.public_data import DATA, references

LIMIT, GAP_LIMIT, ROUTING_LIMIT = 30, 60, 120
PEERS = "HiGHS", "SCIP", "CP-SAT"
FAMILIES = {
    "binpacking": "packing",
    "colouring": "colouring",
    "sscflp": "single_source",
    "pmedcap": "capacitated_median",
    "lotsizing": "lot_sizing",
}
OPEN_ENDED = "yang", "X1"
TOO_LARGE = "u1000_00", "t501_00"
ROUTED_AT_100 = "C101", "C102", "C105", "R101", "R102", "R105", "RC101"


def instances(are_open_ended):
    textbook = user_model("textbook")
    for family, kind in FAMILIES.items():
        for path in sorted((DATA / family).iterdir()):
            if path.stem.startswith(OPEN_ENDED) == are_open_ended and path.stem not in TOO_LARGE:
                yield family, path.stem, getattr(textbook, kind)(path)


def alone(problem, limit, optimum):
    """With no help from HiGHS on the whole model."""
    with patch.object(WholeModelSearch, "take_turn_if_due"):
        result = problem.solve(branch=True, time_limit=limit)
    assert result.bound <= optimum + 1e-6 * optimum
    assert result.status != "optimal" or result.objective == pytest.approx(optimum)
    return answer_of(result)


def proofs():
    header("instance", "lagdual", *PEERS)
    for family, name, model in instances(are_open_ended=False):
        ours = alone(ld.relax(model), LIMIT, references(family, "optimum")[name])
        row(name, ours, *(solved_by(peer, model, LIMIT) for peer in PEERS))


def routing():
    header("instance", "100 customers", "50", "25", *(f"{peer}, 25" for peer in PEERS))
    for path in sorted((DATA / "vrptw").iterdir()):
        sizes = 100 * (path.stem in ROUTED_AT_100), 50 * (path.stem != "R104"), 25
        optima, model = references("vrptw", "optimum"), user_model("textbook").routing(path, 25)
        ours = (
            alone(vehicle_routing.build(path, n), ROUTING_LIMIT, optima[f"{path.stem}@{n}"])
            if n
            else ""
            for n in sizes
        )
        row(path.stem, *ours, *(solved_by(peer, model, LIMIT) for peer in PEERS))


def gaps():
    header("instance", "lagdual", *PEERS[:2], "our work in HiGHS")
    for _, name, model in instances(are_open_ended=True):
        result = ld.relax(model).solve(branch=True, time_limit=GAP_LIMIT)
        peers = (solved_by(peer, model, GAP_LIMIT) for peer in PEERS[:2])
        row(name, answer_of(result), *peers, share_of_highs(result))


def main():
    # These load the kernels.
    vehicle_routing.build("12").solve(branch=True)
    ld.relax(user_model("textbook").colouring(DATA / "colouring" / "queen6_6.col")).solve(
        branch=True
    )
    for part in proofs, routing, gaps:
        part()
        print()
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")
