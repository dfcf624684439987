"""Our master QP beside general solvers, on the sequence of problems that a real run poses.

The run is replayed with each problem solved to optimality, which a real run does not ask for. Each
clock covers the solver alone: not the upkeep of the bundle, nor the building of matrices from it.
"""

import time
from statistics import geometric_mean

import clarabel
import daqp
import highspy
import numpy as np
import piqp
import scipy.sparse as sp

from tests.benchmarks.common import assignment_instances, header, row
from tests.benchmarks.replay import replay
from tests.public_data import build

# A solver is given up on once it has taken this many times as long as the best so far.
GIVE_UP = 2.0


def with_piqp(program):
    hessian, rows = sp.csc_matrix(sp.diags_array(program.curvature)), sp.csc_matrix(program.rows)

    def solve():
        solver = piqp.SparseSolver()
        solver.setup(hessian, program.cost, G=rows, h_u=program.limit)
        solver.solve()
        return solver.result.x

    return solve


def with_clarabel(program):
    hessian, rows = sp.csc_matrix(sp.diags_array(program.curvature)), sp.csc_matrix(program.rows)
    settings, cones = clarabel.DefaultSettings(), [clarabel.NonnegativeConeT(len(program.limit))]
    settings.verbose = False
    data = hessian, program.cost, rows, program.limit, cones, settings
    return lambda: clarabel.DefaultSolver(*data).solve().x


def with_daqp(program):
    data = np.diag(program.curvature), program.cost, program.rows.toarray(order="C"), program.limit
    return lambda: daqp.solve(*data, eps_prox=1e-4)[0]


def with_highs(program):
    rows, size = program.rows, len(program.cost)
    hessian, free = (
        sp.csc_array(sp.diags_array(program.curvature)),
        np.full(len(program.limit), -np.inf),
    )

    def solve():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("time_limit", 2.0)
        highs.addRows(len(free), free, program.limit, 0, [], [], [])
        columns = rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        highs.addCols(size, program.cost, program.lower, program.upper, *columns)
        highs.passHessian(size, hessian.nnz, 1, hessian.indptr, hessian.indices, hessian.data)
        highs.run()
        return highs.getSolution().col_value

    return solve


SOLVERS = {"PIQP": with_piqp, "Clarabel": with_clarabel, "DAQP": with_daqp, "HiGHS": with_highs}


def objective(program, step):
    """The master's objective at a step, with each term's variable as low as its cuts allow."""
    rows, n = program.rows.tocsr(), len(step)
    epigraph = rows[:, n:].tocoo()
    needed = (rows[:, :n] @ step - program.limit)[epigraph.row] / -epigraph.data
    lowest = np.full(epigraph.shape[1], -np.inf)
    np.maximum.at(lowest, epigraph.col, needed)
    return step @ step / 2 + program.cost[:n] @ step + lowest.sum()


def main():
    replay(*build("gap", "gap1#1"))  # Loads the kernels.
    header("instance", "problems", "lagdual", *SOLVERS, "best / lagdual")
    ratios = []
    for name in assignment_instances():
        ours, solved = replay(*build("gap", name))
        best, cells = np.inf, []
        for prepare in SOLVERS.values():
            seconds = 0.0
            for program, step in solved:
                solve, began = prepare(program), time.perf_counter()
                theirs = np.array(solve())[: len(step)]
                seconds += time.perf_counter() - began
                assert not objective(program, theirs) < objective(program, step) - 1e-9
                if seconds > GIVE_UP * best:
                    break
            cells.append(f"> {seconds:.3g}" if seconds > GIVE_UP * best else seconds)
            best = min(best, seconds)
        ratios.append(best / ours)
        row(name, len(solved), ours, *cells, ratios[-1])
    print(f"\nGeometric mean of the speed-up: {geometric_mean(ratios):.1f}")
