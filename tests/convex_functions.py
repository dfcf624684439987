"""Convex functions whose minima are known."""

import numpy as np
from scipy.optimize import linprog

import lagdual as ld
from lagdual.problems import academic
from tests.public_data import DATA

MAXQUAD_MINIMUM = -0.8414083346
maxquad = ld.problems.get("Maxquad").fun
TABLES = None if DATA is None else DATA / "nonsmooth"
CONVEX = ld.problems.convex(TABLES)
BUNDLE_METHODS = ["proximal", "bt", "level"]
METHODS = [*BUNDLE_METHODS, "subgradient"]


def norm_1(u):
    return np.abs(u).sum(), np.sign(u)


def norm_max(u):
    return np.abs(u).max(), np.sign(u) * (np.arange(len(u)) == np.abs(u).argmax())


NATURAL_MODELS = {
    "Mad": ld.planes.Composite(norm_max, academic.madsen_residuals),
    "l1": ld.planes.Composite(norm_1, academic.el_attar_residuals),
    "l1a": ld.planes.Composite(norm_1, academic.el_attar_fit_residuals),
}


def by_name(case):
    return case.name


def error_of(value, case):
    return (value - case.minimum) / max(abs(case.minimum), case.floor)


class Polyhedral:
    """A random maximum of affine functions that is bounded below."""

    def __init__(self, seed, dimension=4):
        self.rng = rng = np.random.default_rng(seed)
        self.slopes = np.vstack(
            [rng.normal(size=(25, dimension)), np.eye(dimension), -np.eye(dimension)]
        )
        self.offsets = rng.normal(size=len(self.slopes))
        self.start = 3 * rng.normal(size=dimension)

    def __call__(self, x, error=0.0):
        """The worst piece within the error."""
        values = self.slopes @ x + self.offsets
        piece = np.argmin(np.where(values >= values.max() - error, values, np.inf))
        return values[piece], self.slopes[piece]

    def minimum(self, bounds=(None, None), rows=None, limits=()):
        n = len(self.start)
        epigraph = np.c_[self.slopes, -np.ones(len(self.slopes))]
        if rows is not None:
            epigraph = np.vstack([epigraph, np.c_[rows, np.zeros(len(rows))]])
        box = [bounds] * n + [(None, None)]
        return linprog(np.eye(n + 1)[n], epigraph, np.append(-self.offsets, limits), bounds=box).fun
