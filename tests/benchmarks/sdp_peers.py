"""SDPA and SCS on max ⟨C, X⟩ subject to A(X) = b and X ⪰ 0. Only their own time counts."""

import math
import multiprocessing
import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.spectral.graphs import load_graph
from tests.spectral_truth import assert_solved

TOL = 1e-4
# SDPA keeps a dense matrix of this order.
_MOST_SDPA_ROWS = 15_000


class Program(NamedTuple):
    """Matrices are flattened in full. The value wanted is `offset + sign * optimum`."""

    order: int
    cost: sp.csr_array
    rows: sp.csr_array
    rhs: np.ndarray
    sign: float = 1.0
    offset: float = 0.0


class Timing(NamedTuple):
    seconds: float
    value: float
    """NaN if the solver was stopped at its limit."""

    def shown(self, truth):
        """A star marks an answer that misses the accuracy asked for."""
        if math.isnan(self.value):
            return f"> {self.seconds:.3g}"
        return f"{self.seconds:.3g}" + "*" * (abs(self.value - truth) > 1.01 * TOL * abs(truth))


def adjacency_in(path):
    graph = load_graph(path, "weight")
    upper = sp.csr_array((graph.weight, (graph.first, graph.second)), (len(graph.labels),) * 2)
    return upper + upper.T


def ours(solve, graph, truth, **options):
    """The whole call, with its set-up and its proof."""
    began = time.perf_counter()
    result = solve(graph, **options)
    seconds = time.perf_counter() - began
    assert_solved(result, truth, TOL)
    return Timing(seconds, result.bound)


def maxcut_program(adjacency):
    n = adjacency.shape[0]
    laplacian = sp.diags_array(adjacency.sum(axis=1)) - adjacency
    rows = sp.csr_array((np.ones(n), (np.arange(n), np.arange(n) * (n + 1))), (n, n * n))
    return Program(n, sp.csr_array((laplacian / 4).reshape(1, -1)), rows, np.ones(n))


def theta_programs(joined):
    """One with a row for each edge, and one with a row for each pair that is no edge."""
    n = len(joined)
    eye = sp.csr_array(np.eye(n).reshape(1, -1))
    edges, others = _pairs(np.triu(joined, 1)), _pairs(np.triu(~joined, 1))
    rhs = np.r_[1.0, np.zeros(edges.shape[0])]
    by_edges = Program(n, sp.csr_array(np.ones((1, n * n))), sp.vstack([eye, edges], "csr"), rhs)
    # θI − J, with any values on the edges, is positive semidefinite.
    corner = sp.csr_array(([1.0], ([0], [0])), (1, n * n))
    later = np.arange(1, n)
    equal = sp.csr_array((np.ones(n - 1), (later - 1, later * (n + 1))), (n - 1, n * n))
    equal -= sp.csr_array(np.ones((n - 1, 1))) @ corner
    rhs = np.r_[np.zeros(n - 1), np.full(others.shape[0], -2.0)]
    return by_edges, Program(n, -corner, sp.vstack([equal, others], "csr"), rhs, -1.0, 1.0)


def _pairs(chosen):
    (i, j), n = chosen.nonzero(), len(chosen)
    places = np.tile(np.arange(len(i)), 2), np.r_[i * n + j, j * n + i]
    return sp.csr_array((np.ones(2 * len(i)), places), (len(i), n * n))


def sdpa(program, limit):
    """In a process of its own, since it has no time limit."""
    if len(program.rhs) > _MOST_SDPA_ROWS:
        return Timing(limit, math.nan)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(_run_sdpa, (program,)).get(limit + 2)
        except multiprocessing.TimeoutError:
            return Timing(limit, math.nan)


def _run_sdpa(program):
    import sdpap

    options = {"epsilonStar": TOL, "epsilonDash": TOL, "numThreads": 1, "print": "no"}
    cones = sdpap.SymCone(s=(program.order,)), sdpap.SymCone(f=len(program.rhs))
    data = sp.csc_matrix(program.rows), program.rhs, sp.csc_matrix(-program.cost)
    *_, seconds, info = sdpap.solve(*data, *cones, options)
    return Timing(seconds["sdpa"], program.offset - program.sign * info["dualObj"])


def scs(program, limit):
    import scs

    n = program.order
    column, row = np.triu_indices(n)
    scale = np.where(row == column, 1.0, math.sqrt(2))
    packing = sp.csr_array((scale, (row * n + column, np.arange(len(row)))), (n * n, len(row)))
    data = {
        "A": sp.csc_matrix(-(program.rows @ packing).T),
        "b": -(program.cost @ packing).toarray().ravel(),
        "c": program.rhs,
    }
    options = {"eps_abs": TOL, "eps_rel": TOL, "time_limit_secs": limit, "verbose": False}
    began = time.perf_counter()
    info = scs.SCS(data, {"s": [n]}, **options).solve()["info"]
    seconds = time.perf_counter() - began
    if info["status"] != "solved":
        return Timing(min(seconds, limit), math.nan)
    return Timing(seconds, program.offset + program.sign * info["pobj"])
