"""The master QP, against its optimality conditions and against a general solver."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.domain import Domain
from lagdual.engine.master import active_set
from lagdual.engine.master.general import solve_with_clarabel
from lagdual.engine.master.proximal import ProximalMaster

KINDS = ["plain", "binary", "low rank", "nearly parallel", "badly scaled", "one vertex"]


def random_slopes(rng, kind, count, dimension):
    slopes = rng.normal(size=(count, dimension))
    if kind in ("binary", "one vertex"):
        return (slopes > 0.3).astype(float)
    if kind == "low rank":
        return slopes[:, :2] @ np.cos(np.arange(dimension) * np.arange(1, 3)[:dimension, None])
    if kind == "nearly parallel":
        return 1 + slopes * 10.0 ** rng.uniform(-9, -3)
    if kind == "badly scaled":
        return (
            slopes * 10.0 ** rng.uniform(-4, 4, (count, 1)) * 10.0 ** np.linspace(-2, 2, dimension)
        )
    return slopes


def random_cuts(rng, kind, terms, centre, feasibility):
    dimension = len(centre)
    term = np.concatenate([np.arange(terms), rng.integers(terms, size=rng.integers(8))])
    term = np.append(term, np.full(feasibility, FEASIBILITY))
    slopes = random_slopes(rng, kind, len(term), dimension)
    offset = np.zeros(len(term)) if kind == "one vertex" else -rng.integers(4, size=len(term)) / 3
    return Cuts.from_rows(term, offset - slopes @ centre, slopes)  # The centre stays feasible.


def random_domain(rng, dimension, boxed):
    lower = rng.choice([-np.inf, 0.0, -0.1] if boxed else [-np.inf], dimension)
    upper = rng.choice([np.inf, np.inf, 0.0, 0.2] if boxed else [np.inf], dimension)
    return Domain(lower, upper)


def dense(master):
    cuts = master.bundle.cuts
    slopes = np.zeros((len(cuts), master.bundle.dimension))
    slopes[np.repeat(np.arange(len(cuts)), np.diff(cuts.start)), cuts.index] = cuts.slope
    return cuts.term, cuts.offset, slopes


def objective(master, centre, t, step):
    term, offset, slopes = dense(master)
    values = offset + slopes @ (centre + step)
    model = sum(values[term == k].max() for k in range(master.bundle.terms))
    return master.linear @ (centre + step) + model + step @ step / (2 * t)


def dual_value(master, centre, t):
    """The lower bound that the weights prove, by weak duality."""
    term, offset, slopes = dense(master)
    weights = master.bundle.weight[: len(term)]
    assert (weights >= 0).all()
    assert np.bincount(term[term >= 0], weights[term >= 0]) == pytest.approx(1, abs=1e-12)
    slope = master.linear + weights @ slopes
    step = master.domain.clip(centre - t * slope) - centre
    return weights @ offset + slope @ (centre + step) + step @ step / (2 * t)


def assert_optimal(master, centre, t, trial):
    term, offset, slopes = dense(master)
    norms = np.linalg.norm(slopes, axis=1)
    weights = master.bundle.weight[: len(term)]
    reach = np.linalg.norm(trial.step) + np.linalg.norm(centre)
    noise = 1e-13 * t * (weights @ norms + np.linalg.norm(master.linear))
    excess = (offset + slopes @ (centre + trial.step))[term == FEASIBILITY]
    assert (excess <= 1e-12 + norms[term == FEASIBILITY] * (1e-9 * reach + noise)).all()
    ours = objective(master, centre, t, trial.step)
    slack = 1e-7 * (abs(ours) + trial.step @ trial.step / t) + norms.max() * (1e-11 * reach + noise)
    assert ours - dual_value(master, centre, t) <= slack + 1e-12
    general = solve_with_clarabel(master.problem_at(centre, t))
    if general is None:  # Clarabel gives up on a few of the worst-scaled bundles.
        return
    general = master.domain.clip(centre + general[0]) - centre
    if (offset + slopes @ (centre + general))[term == FEASIBILITY].max(initial=0) <= 0:
        assert ours <= objective(master, centre, t, general) + slack + 1e-12


def run_sequence(seed, kind, boxed, constrained, max_cuts=None):
    """Solve as a bundle method would: add cuts, move the centre, change t. Returns the master."""
    rng = np.random.default_rng(seed)
    dimension, terms = rng.integers(2, 14), rng.integers(1, 5)
    linear = -terms * random_slopes(rng, kind, 4, dimension).mean(axis=0)
    master = ProximalMaster(random_domain(rng, dimension, boxed), terms, linear)
    centre = np.zeros(dimension)
    for _ in range(8):
        master.add(random_cuts(rng, kind, terms, centre, int(constrained)), max_cuts)
        t = 10.0 ** rng.uniform(-3, 3)
        trial = master.solve(centre, t)
        assert_optimal(master, centre, t, trial)
        if rng.random() < 0.4:
            centre = master.domain.clip(centre + trial.step)
    return master


@pytest.mark.parametrize("kind", KINDS)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from([None, 2, 5]))
def test_warm_sequences_are_solved(kind, seed, boxed, constrained, max_cuts):
    master = run_sequence(seed, kind, boxed, constrained, max_cuts)
    if kind in ("plain", "binary", "one vertex") or (kind == "low rank" and not constrained):
        assert master.fallbacks == 0


@pytest.mark.parametrize("seed", range(5))
def test_the_fallback_takes_over_when_the_fast_path_fails(seed, monkeypatch):
    monkeypatch.setattr(active_set, "solve", lambda *_: np.inf)
    rng = np.random.default_rng(seed)
    master = ProximalMaster(random_domain(rng, 6, True), 2, rng.normal(size=6))
    master.add(random_cuts(rng, "plain", 2, np.zeros(6), 2))
    centre = np.zeros(6)
    trial = master.solve(centre, 1.0)
    assert master.fallbacks == 1
    assert objective(master, centre, 1.0, trial.step) == pytest.approx(
        dual_value(master, centre, 1.0), abs=1e-7
    )
    monkeypatch.undo()
    assert_optimal(master, centre, 2.0, master.solve(centre, 2.0))


def test_many_bounds_and_few_cuts():
    rng = np.random.default_rng(0)
    dimension = 3000
    master = ProximalMaster(random_domain(rng, dimension, True), 1, np.zeros(dimension))
    centre = np.zeros(dimension)
    for t in (0.1, 1.0, 0.01):
        master.add(random_cuts(rng, "plain", 1, centre, 0))
        assert_optimal(master, centre, t, master.solve(centre, t))
    assert master.fallbacks == 0


def test_an_empty_domain_is_reported():
    domain = Domain(np.zeros(2), np.full(2, np.inf))
    master = ProximalMaster(domain, 0, np.zeros(2))
    master.add(Cuts.from_rows([FEASIBILITY], [1.0], np.ones((1, 2))))
    assert master.solve(np.zeros(2), 1.0, inside=False) is None


def test_a_repeated_cut_is_stored_once():
    master = ProximalMaster(random_domain(np.random.default_rng(0), 2, False), 2, np.zeros(2))
    cuts = Cuts.from_rows([0, 0, 1], [1.0, 1.0, 1.0], np.ones((3, 2)))
    assert [master.add(cuts), master.add(cuts)] == [2, 0]
