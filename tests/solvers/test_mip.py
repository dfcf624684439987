"""HiGHS's claims on a MIP, against solutions that are known."""

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.blocks import general
from lagdual.model.linear import LinearModel
from lagdual.solvers import mip
from lagdual.solvers.highs import MipResult, row_scales
from lagdual.solvers.highs_run import SolverStatus
from lagdual.solvers.simplex import Simplex
from tests.blocks.mixed_blocks import leave_uncompiled

INF = np.inf


def cancelling(seed):
    """Two large integers whose difference counts, and a solution. HiGHS alone often loses it."""
    rng = np.random.default_rng(seed)
    rows = np.array(
        [
            [448.78, 0, -142.52, 291.19, 7.9, 305.07],
            [-197.11, 0, 469.78, -0.62, 8.2, 0],
            [0, 901.75, 7385.81, 0, -5.58, 0],
            [16.34, 0, 0, 0, -37.81, 3.68],
            [400.91, 0, 4.69, 3769.95, -4.49, 8259.08],
            [0, 0, 0, 0, 1, 0],
        ]
    )
    low = np.array([-INF, -INF, 6164016.68, -37219.15, -INF, 0])
    high = np.array([-108959.74, 399979.43, INF, -37219.15, 16403.19, 1000])
    scale, far = np.r_[rng.choice([1, 2, 3, 7, 0.1, 0.3], 5), 1], rng.choice([1e4, 1e5, 1e6])
    model = LinearModel(
        np.array([-7.0, 71, -54, -147, -69, 13, 69]),
        sp.csr_array(scale[:, None] * np.c_[rows, -rows[:, 4]]),
        scale * low,
        scale * high,
        np.zeros(7),
        np.array([1, 20, 1000, 1, far + 1000, 5, far]),
        np.array([1, 1, 0, 1, 1, 0, 1], bool),
    )
    return model, np.array([1.0, 19, 833, 0, 985, 2, 0])


@given(st.integers(0, 10**6))
def test_large_integers_that_cancel(seed):
    model, known = cancelling(seed)
    assert not model.broken_rows(known).any()
    assert mip.solve_mip(model, model.cost).bound == pytest.approx(model.cost @ known, abs=1e-2)


def test_rows_are_scaled_by_powers_of_two_and_keep_finite_limits():
    rows = sp.csr_array([[3e-7, 1e-7], [3e7, 5e9], [6e-17, 0]])
    limits = np.array([1, 1, 2e4])
    model = LinearModel(np.ones(2), rows, -limits, limits, *np.zeros((2, 2)), np.ones(2, bool))
    scale = row_scales(model)
    assert (np.log2(scale) % 1 == 0).all() and (scale * limits < 1e20).all()
    assert 0.5 < scale[0] * 3e-7 < 2 and 0.5 < scale[1] * 3e7 < 2


@pytest.mark.parametrize("tiny", [1e-10, 1e-13])
def test_a_coefficient_below_highs_epsilon_still_counts(tiny):
    """x may be 1 only with the help of y."""
    rows, upper = sp.csr_array([[1, -tiny]]), np.array([1, 0.6 / tiny])
    limits = np.array([-INF]), np.array([0.5])
    model = LinearModel(np.array([-1.0, 0]), rows, *limits, 0 * upper, upper, np.array([1, 0]) > 0)
    assert mip.solve_mip(model, model.cost).bound <= -1


def test_a_claim_that_the_start_beats_is_void(monkeypatch):
    model, known = cancelling(0)
    monkeypatch.setattr(mip, "run_mip", lambda *_, **__: MipResult(SolverStatus.OPTIMAL, 0.0, []))
    result = mip.solve_mip(model, model.cost, start=known)
    assert result.bound == -INF and result.solutions[-1] is known


def losing_the_optimum(calls):
    """HiGHS, as if rounding had left only the point of all ones in its first few calls."""
    made = []

    def solve(model, cost, **options):
        made.append(None)
        if len(made) > calls:
            return mip.solve_mip(model, cost, **options)
        x = np.array([1.0, 1, 1])
        return MipResult(SolverStatus.OPTIMAL, float(cost @ x), [x])

    return solve


def triangle(calls, monkeypatch):
    """Its optimum is 7, and HiGHS claims 12 for its block."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=3 * m.x[0] + 4 * m.x[1] + 5 * m.x[2] + m.y)
    m.pairs = pyo.Constraint(range(3), rule=lambda m, k: m.x[k] + m.x[(k + 1) % 3] >= 1)
    m.link = pyo.Constraint(expr=m.x[2] + m.y <= 0.5)
    leave_uncompiled(monkeypatch)
    monkeypatch.setattr(Simplex, "suits", lambda *_: False)
    monkeypatch.setattr(general, "solve_mip", losing_the_optimum(calls))
    return ld.relax(m, m.link)


def test_a_blocks_later_solution_voids_its_claim(monkeypatch):
    assert triangle(1, monkeypatch).solve(heuristics=False).bound == pytest.approx(7)


@pytest.mark.parametrize("branch", [False, True])
def test_a_heuristics_solution_voids_a_blocks_claim(branch, monkeypatch):
    relaxation = triangle(99, monkeypatch)
    limit = None if branch else 5
    result = relaxation.solve(branch=branch, max_calls=limit, repair=lambda _: [1, 1, 0, 0])
    assert result.objective == 7 and result.bound <= 7
    assert result.status == "optimal" or not branch
    assert all(moment.bound <= 7 + 1e-6 for moment in result.timeline)
