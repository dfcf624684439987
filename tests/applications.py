"""One small solve of each application, for the tests of what they all must do."""

import assignment
import facility_location
import networkx as nx
import numpy as np
import server_location

import lagdual as ld

POINTS = np.random.default_rng(0).random((60, 2))
CENTRES = np.arange(12.0)


def distances(x):
    return np.abs(x - CENTRES).sum(), np.sign(x - CENTRES)


def servers():
    names = server_location.scenario_names_creator(6)
    return ld.stochastic.from_pyomo(server_location.scenario_creator, names, "open")


SOLVES = {
    "relax": lambda **o: ld.relax(assignment.build("4x30"), "assign").solve(heuristics=False, **o),
    "tree": lambda **o: ld.relax(assignment.build("4x30"), "assign").solve(
        branch=True, heuristics=False, **o
    ),
    "benders": lambda **o: ld.benders.decompose(facility_location.build("8x20")).solve(**o),
    "scenarios": lambda **o: servers().solve(by="benders", **o),
    "dual": lambda **o: servers().solve(by="dual", branch=True, **o),
    "tsp": lambda **o: ld.tsp.held_karp(POINTS, distance="euclidean", **{"tol": 1e-6} | o),
    "theta": lambda **o: ld.spectral.lovasz_theta(
        nx.gnp_random_graph(20, 0.3, 1), **{"tol": 1e-6} | o
    ),
}
WITH_FUNCTION = SOLVES | {
    "function": lambda **o: ld.minimize(distances, 0 * CENTRES, bounds=[(-1, 9)] * 12, **o)
}
