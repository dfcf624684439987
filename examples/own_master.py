"""A master problem of one's own: the bundle method's QP, solved by Clarabel."""

import clarabel
import numpy as np
import scipy.sparse as sp

import lagdual as ld


def interior_point_master(problem: ld.MasterProblem):
    """Minimize linear @ d + sum(r) + |d|² / 2t over (d, r), and return the cuts' multipliers."""
    (cuts, size), terms = problem.slopes.shape, problem.term.max() + 1
    # A cut reads slopes @ d - r[term] <= -value. A feasibility cut has no r.
    owner = sp.csr_array(problem.term[:, None] == np.arange(terms)).astype(float)
    steps = sp.eye_array(size, size + terms, format="csr")
    rows = sp.vstack([sp.hstack([problem.slopes, -owner]), steps, -steps], format="csr")
    limits = np.r_[-problem.values, problem.upper, -problem.lower]
    finite = np.isfinite(limits)

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    solver = clarabel.DefaultSolver(
        sp.csc_matrix(steps.T @ steps / problem.t),
        np.r_[problem.linear, np.ones(terms)],
        sp.csc_matrix(rows[finite]),
        limits[finite],
        [clarabel.NonnegativeConeT(finite.sum())],
        settings,
    )
    return solver.solve().z[:cuts]


mine = ld.ProximalBundle(master=interior_point_master)

if __name__ == "__main__":
    print(ld.compare({"active set": "proximal", "interior point": mine}, ["CB2", "Maxquad"]))
    cities = np.random.default_rng(0).random((30, 2))
    print(ld.tsp.held_karp(cities, distance="euclidean", method=mine))
