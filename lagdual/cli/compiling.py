"""`lagdual compile`: solve a small problem of every kind, so that each kernel is in the cache."""

import itertools
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import lagdual as ld
from lagdual.frontends.pyomo.samples import BLOCK_MODELS, facility_location


class Compiled(NamedTuple):
    kinds: list[str]
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()

    def __str__(self) -> str:
        return f"The kernels are compiled and cached. That took {self.seconds:.0f} s."


def compile_kernels() -> Compiled:
    began = time.perf_counter()
    for name, solve in _KINDS.items():
        print(f"lagdual: {name}", file=sys.stderr, flush=True)
        solve()
    return Compiled(list(_KINDS), time.perf_counter() - began)


def _functions() -> None:
    for size in 20, 2000:
        rows = sp.random_array((3 * size, size), density=5 / size, rng=0, format="csr")

        def misfit(x: Any, rows: Any = rows) -> tuple[float, Any]:
            error = rows @ x - np.cos(np.arange(rows.shape[0]))
            return np.abs(error).sum(), np.sign(error) @ rows

        ld.minimize(misfit, np.zeros(size), max_calls=80)
    ld.minimize(ld.problems.get("Maxquad").fun, np.ones(10), method=ld.ProximalBundle(max_cuts=4))


def _relaxations() -> None:
    for build in BLOCK_MODELS:
        for heuristics in False, True:
            solve = ld.relax(build(), "link").solve
            solve(heuristics=heuristics, lp_start=heuristics, branch=True, max_calls=100)


def _routes() -> None:
    roads = nx.complete_graph(6, nx.DiGraph)
    nx.set_edge_attributes(roads, 1, "load")
    vans = ld.Paths(
        slice(None), roads, 0, 0, resources={"load": (0, 4)}, once=range(1, 6), copies=3
    )
    arrivals = [[float(head == k) for _, head in roads.edges] for k in range(1, 6)]
    cost = [1 + abs(tail - head) for tail, head in roads.edges]
    ld.Problem(cost, LinearConstraint(arrivals, 1, 1), [vans]).solve(branch=True)


def _two_stages() -> None:
    ld.benders.decompose(facility_location(), ["open"]).solve()
    random = np.random.default_rng(0)
    for count in 3000, 50:
        demand = random.gamma(4, 20, (count, 2))
        ld.stochastic.from_arrays(
            cost=[-2, -3],
            recourse_cost=[5, 6],
            technology=np.vstack([-np.eye(2), np.zeros((2, 2))]),
            recourse=np.vstack([np.eye(2), np.eye(2)]),
            upper=np.c_[0 * demand, demand],
            sense="max",
        ).solve(by="dual" if count == 50 else "benders", max_calls=30)


def _tours() -> None:
    points = np.random.default_rng(3).random((90, 2))
    ld.tsp.held_karp(points, branch=True, node_limit=3)
    costs = np.abs(points[:30, None] - points[:30]).sum(axis=2)
    for directed, start in itertools.product((False, True), (None, 0)):
        ld.tsp.held_karp(costs, directed=directed, start=start, branch=True, node_limit=3)


def _semidefinite() -> None:
    for nodes in 20, 400:
        graph = nx.gnm_random_graph(nodes, 3 * nodes, seed=0)
        ld.spectral.maxcut(graph, max_calls=10)
        ld.spectral.lovasz_theta(graph, max_calls=10)


_KINDS: dict[str, Callable[[], None]] = {
    "functions": _functions,
    "relaxations": _relaxations,
    "paths with resources": _routes,
    "Benders decomposition and stochastic programs": _two_stages,
    "tours": _tours,
    "semidefinite bounds": _semidefinite,
}
