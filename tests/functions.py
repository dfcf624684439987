"""Convex functions whose minima are known."""

import numpy as np
from scipy.optimize import linprog

MAXQUAD_MINIMUM = -0.8414083346


def maxquad(x):
    i, pieces = np.arange(1.0, 11.0), []
    for k in range(1, 6):
        upper = np.triu(np.exp(i[:, None] / i) * np.cos(i[:, None] * i) * np.sin(k), 1)
        a = upper + upper.T
        a += np.diag(i / 10 * abs(np.sin(k)) + np.abs(a).sum(axis=1))
        b = np.exp(i / k) * np.sin(i * k)
        pieces.append((x @ a @ x - b @ x, 2 * a @ x - b))
    return max(pieces, key=lambda piece: piece[0])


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
