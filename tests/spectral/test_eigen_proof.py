"""No eigenvalue lies above a proven bound, whatever the eigen solver believes."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.model.matrix_function import Symmetric
from lagdual.spectral.eigen.proof import Prover, disc_bound
from lagdual.spectral.eigen.ritz import TopEigenvectors
from tests.spectral_truth import random_symmetric


def is_above_every_eigenvalue(level, matrix):
    """By elimination in exact arithmetic."""
    rows = [
        [Fraction(level) * (i == j) - Fraction(x) for j, x in enumerate(row)]
        for i, row in enumerate(matrix)
    ]
    for k, pivot in enumerate(rows):
        if pivot[k] <= 0:
            return False
        for row in rows[k + 1 :]:
            row[:] = [x - row[k] / pivot[k] * y for x, y in zip(row, pivot, strict=True)]
    return True


@given(st.integers(0, 10**6), st.integers(1, 7), st.sampled_from([np.array, sp.csr_array]))
def test_levels_within_rounding_of_the_eigenvalue(seed, n, form):
    rng = np.random.default_rng(seed)
    matrix = random_symmetric(rng, n) * 10.0 ** rng.integers(-9, 9)
    top, unit = np.linalg.eigvalsh(matrix)[-1], np.spacing(np.abs(matrix).max())
    levels = [top + k * unit for k in (-4, -2, -1, 0, 1, 2, 4, 200)]
    bounds = [Prover().bound_near(Symmetric(form(matrix)), level, math.inf) for level in levels]
    assert bounds[-1] is not None
    for bound in *filter(None, bounds), disc_bound(Symmetric(form(matrix))):
        assert is_above_every_eigenvalue(bound, matrix)


@pytest.mark.parametrize("bordered", [False, True])
def test_sparse_elimination_tells_the_sides_of_the_eigenvalue_apart(bordered):
    rng = np.random.default_rng(1)
    body = random_symmetric(rng, 900, 0.002)
    matrix = Symmetric(sp.csr_array(body), rng.random(900) / 5 if bordered else None)
    top, prover = np.linalg.eigvalsh(matrix.toarray())[-1], Prover()
    assert prover.bound_near(matrix, top - 1e-9, math.inf) is None
    assert top < prover.bound_near(matrix, top + 1e-9, math.inf) < top + 1e-7
    assert prover.last_work < 900**3 / 6 and top <= disc_bound(matrix)


def test_an_eigen_solver_that_misses_the_top(monkeypatch):
    matrix, find = random_symmetric(np.random.default_rng(2), 300, 0.01), TopEigenvectors.find

    def blind(*arguments):
        ritz = find(*arguments)
        return ritz._replace(values=ritz.values[1:], vectors=ritz.vectors[:, 1:])

    monkeypatch.setattr(TopEigenvectors, "find", blind)
    answer = ld.spectral.MaxEigenvalue(matrix, [np.eye(300)])([0], ld.Request(1e-3))
    assert answer.value + 1e-2 < np.linalg.eigvalsh(matrix)[-1] <= answer.bound < math.inf
