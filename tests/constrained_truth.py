"""Random conic programs with their optima from Clarabel, and the figures of Karas et al."""

import math
from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.stats import gmean

import lagdual as ld

DIGITS_PER_CALL = {
    "HS10": 0.30,
    "HS11": 0.54,
    "HS12": 0.33,
    "HS22": 0.26,
    "HS100": 0.06,
    "HS113": 0.08,
    "HS227": 0.38,
    "HS228": 1.88,
    "HS264": 0.14,
    "HS284": 0.22,
    "HS285": 0.15,
    "Boxed Maxquad": 0.15,
    "Rosen": 0.12,
}
"""Of CPBFM, in their Table 4."""


class Conic(NamedTuple):
    """Minimize cost @ x with A x <= b, each |Q x - q| <= r, and each |x_i| <= 10."""

    cost: np.ndarray
    A: np.ndarray
    b: np.ndarray
    balls: list

    def fun(self, x):
        return self.cost @ x, self.cost

    def ball_rows(self, x):
        images = [Q @ x - q for Q, q, _ in self.balls]
        norms = [np.linalg.norm(image) for image in images]
        pairs = zip(self.balls, images, norms, strict=True)
        rows = [(norm - r, image @ Q / (norm or 1)) for (Q, _, r), image, norm in pairs]
        return np.array([row[0] for row in rows]), np.reshape(
            [row[1] for row in rows], (-1, len(x))
        )

    def rows(self, x):
        """All the constraints, as an oracle."""
        values, slopes = self.ball_rows(x)
        eye = np.eye(len(x))
        return np.r_[self.A @ x - self.b, values, x - 10, -x - 10], np.r_[self.A, slopes, eye, -eye]

    def solve_whole(self):
        """The minimum, which is infinite if there is no point."""
        n, eye = len(self.cost), np.eye(len(self.cost))
        rows, limits = [self.A, eye, -eye], [self.b, np.full(2 * n, 10.0)]
        cones = [clarabel.NonnegativeConeT(len(self.b) + 2 * n)]
        for Q, q, r in self.balls:
            rows.append(np.vstack([np.zeros(n), Q]))
            limits.append(np.r_[r, q])
            cones.append(clarabel.SecondOrderConeT(1 + len(q)))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        data = sp.csc_matrix((n, n)), self.cost, sp.csc_matrix(np.vstack(rows))
        solution = clarabel.DefaultSolver(*data, np.concatenate(limits), cones, settings).solve()
        if "PrimalInfeasible" in str(solution.status):
            return math.inf
        assert "Solved" in str(solution.status)
        return solution.obj_val


def random_conic(seed, n, linear, balls, depth=2, shrink=1.0):
    """As the paper's LIN and RND. With `shrink` below 1, it may have no solution."""
    rng = np.random.default_rng(seed)
    inside, A = rng.uniform(-5, 5, n), rng.standard_normal((linear, n))
    shapes = [
        (rng.standard_normal((depth, n)), 3 * rng.standard_normal(depth)) for _ in range(balls)
    ]
    sized = [(Q, q, shrink * (np.linalg.norm(Q @ inside - q) + rng.random())) for Q, q in shapes]
    return Conic(100 * rng.standard_normal(n), A, A @ inside + 5 * rng.random(linear), sized)


def as_maximum(rows):
    """Several constraints as one nonsmooth one."""

    def worst(x):
        values, slopes = rows(x)
        return values.max(), slopes[values.argmax()]

    return worst


def digits_per_call(cases, method=None, form=None, tol=1e-4):
    """By problem, the mean over its starts. At most 8 digits count, and none if not feasible."""
    found = {}
    for case in cases:
        rows = form(case.constraints) if form else case.constraints
        result = ld.minimize(case.fun, case.x0, constraints=rows, method=method, tol=tol)
        error = abs(result.fun - case.minimum) / (abs(case.minimum) or 1.0)
        is_feasible = np.max(case.constraints(result.x)[0]) <= tol
        digits = is_feasible * -math.log10(max(error, 1e-8))
        found.setdefault(case.name.removesuffix(" b"), []).append(digits / result.nfev)
    return {name: np.mean(found[name]) for name in DIGITS_PER_CALL if name in found}


def lead_over_the_paper(cases, **options):
    ours = digits_per_call([case for case in cases if "Hilbert" not in case.name], **options)
    return gmean([digits / DIGITS_PER_CALL[name] for name, digits in ours.items()])
