"""Semidefinite programs solved whole by Clarabel, and graphs whose theta is known."""

import itertools
import math
from typing import NamedTuple

import clarabel
import networkx as nx
import numpy as np
import scipy.sparse as sp

import lagdual as ld


class Published(NamedTuple):
    """A graph of Schramm and Zowe's §4.3, with BTC's calls and final value."""

    name: str
    graph: nx.Graph
    theta: float
    calls: int
    final: float
    calls_with_all_cuts: int | None = None


def _cycle(n, calls, final, with_all):
    cosine = math.cos(math.pi / n)
    return Published(f"C{n}", nx.cycle_graph(n), n * cosine / (1 + cosine), calls, final, with_all)


def _kneser(n, r, calls, final):
    graph = nx.Graph()
    subsets = list(itertools.combinations(range(n), r))
    graph.add_edges_from(p for p in itertools.combinations(subsets, 2) if not {*p[0]} & {*p[1]})
    return Published(f"K({n},{r})", graph, math.comb(n - 1, r - 1), calls, final)


SCHRAMM_ZOWE = [
    _cycle(17, 23, 8.42705, 6),
    _cycle(23, 30, 11.44619, 3),
    _cycle(39, 44, 19.46833, 3),
    _cycle(55, 49, 27.47756, 3),
    _cycle(111, 50, 55.48889, 7),
    _kneser(5, 2, 28, 4.000003),
    _kneser(6, 2, 33, 5.000013),
    _kneser(10, 2, 63, 9.000008),
    _kneser(9, 3, 65, 28.000095),
    _kneser(10, 4, 128, 84.000409),
]


METHODS = ["spectral", ld.SpectralBundle(cone="whole"), "proximal", "bt", "level", "subgradient"]


def assert_solved(result, value, tol=1e-4, floor=0.0, precision=1e-7):
    """The bound is on the right side of a value that is known to that precision, and near it."""
    scale = max(abs(value), floor)
    assert result.status in ("converged", "optimal")
    assert -precision * scale <= result.bound - value <= (1.001 * tol + precision) * scale


def pair(n, i, j, value=1.0):
    """The symmetric matrix with one pair of entries, or one on the diagonal."""
    rows = [i] if i == j else [i, j]
    return sp.coo_array(([value] * len(rows), (rows, rows[::-1])), (n, n))


def theta_function(graph, **options):
    """λmax(J + A(x)), and Schramm and Zowe's start."""
    n = len(graph)
    edges = nx.convert_node_labels_to_integers(graph).edges
    function = ld.spectral.MaxEigenvalue(np.ones((n, n)), [pair(n, *e) for e in edges], **options)
    return function, -np.ones(len(edges))


def random_symmetric(rng, n, density=1.0):
    upper = np.triu(rng.standard_normal((n, n)) * (rng.random((n, n)) < density))
    return upper + np.triu(upper, 1).T


def solve_whole(cost, constraints):
    """The maximum of ⟨C, X⟩ over X ⪰ 0. It is -inf if the constraints cannot be met."""
    n = cost.shape[0]
    rows, columns = np.tril_indices(n)
    scale = np.where(rows == columns, 1.0, math.sqrt(2))

    def packed(matrix):
        return sp.coo_array(matrix).toarray()[rows, columns] * scale

    ordered = sorted(constraints, key=lambda row: row[1] != "==")
    signs = np.array([-1.0 if relation == ">=" else 1.0 for _, relation, _ in ordered])
    lines = np.array([packed(matrix) for matrix, *_ in ordered]) * signs[:, None]
    matrix = sp.csc_matrix(np.vstack([lines, -np.eye(len(rows))]))
    rhs = np.r_[signs * [b for *_, b in ordered], np.zeros(len(rows))]
    equations = sum(relation == "==" for _, relation, _ in ordered)
    cones = [
        clarabel.ZeroConeT(equations),
        clarabel.NonnegativeConeT(len(ordered) - equations),
        clarabel.PSDTriangleConeT(n),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    square = sp.csc_matrix((len(rows), len(rows)))
    solution = clarabel.DefaultSolver(square, -packed(cost), matrix, rhs, cones, settings).solve()
    if "PrimalInfeasible" in str(solution.status):
        return -math.inf
    assert "Solved" in str(solution.status), solution.status
    return -solution.obj_val


def theta_whole(graph, weights=None):
    n = len(graph)
    roots = np.sqrt(np.ones(n) if weights is None else weights)
    edges = [(pair(n, *edge), "==", 0) for edge in graph.edges]
    return solve_whole(np.outer(roots, roots), [(np.eye(n), "==", 1), *edges])


def unit_diagonal(n):
    return [(pair(n, i, i), "==", 1) for i in range(n)]


def quarter_laplacian(graph):
    return nx.laplacian_matrix(graph).toarray() / 4


def heaviest_cut(graph):
    sides = np.array(list(itertools.product([-1, 1], repeat=len(graph))))
    return ((sides @ quarter_laplacian(graph)) * sides).sum(axis=1).max()


def random_program(rng, n, rows, fix_trace=True):
    """Equations and inequalities that a definite matrix satisfies, and that matrix."""
    factor = rng.standard_normal((n, n + 2))
    inside, constraints = factor @ factor.T / n, []
    for relation in rng.choice(["==", "<=", ">="], rows):
        matrix = random_symmetric(rng, n, rng.choice([0.2, 1.0]))
        room = {"==": 0, "<=": 1, ">=": -1}[relation] * rng.random()
        constraints.append((matrix, str(relation), float((matrix * inside).sum() + room)))
    if fix_trace:
        part = random_symmetric(rng, n)
        for matrix in part, 3 * np.eye(n) - part:
            constraints.append((matrix, "==", float((matrix * inside).sum())))
    return random_symmetric(rng, n), constraints, inside
