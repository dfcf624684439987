"""Many multipliers beside a hand-written volume algorithm, and many blocks."""

import math
import resource
import time
from statistics import geometric_mean

import assignment
import numpy as np
import pyomo.environ as pyo
import unit_commitment
from scipy.optimize import Bounds, LinearConstraint

import lagdual as ld
from tests.benchmarks.common import header, row, user_model
from tests.public_data import DATA

LIMIT = 60


class Watched:
    """An oracle that notes when its value first reaches a goal."""

    def __init__(self, oracle, goal):
        self.oracle, self.goal, self.calls, self.inside = oracle, goal, 0, 0.0
        self.is_reached, self.began = False, time.perf_counter()

    def __call__(self, y):
        began = time.perf_counter()
        value, slope = self.oracle(y)
        self.calls, self.inside = self.calls + 1, self.inside + time.perf_counter() - began
        self.is_reached |= bool(value >= self.goal)
        return value, slope

    def is_done(self, *_):
        self.seconds = time.perf_counter() - self.began
        return self.is_reached or self.seconds > LIMIT

    def __str__(self):
        return f"{'' if self.is_reached else '> '}{self.seconds:.3g} ({self.calls:,})"


def nine_duals():
    models, ratios = user_model("large_duals"), []
    header("dual", "lagdual", "outside the oracle", "volume algorithm")
    for name in ["scp2k", *models.BEST]:  # The first run loads the kernels.
        oracle, start, is_signed, _ = models.make(name)
        ours = Watched(oracle, models.BEST[name] * (1 - 1e-4))
        bounds = Bounds(0, np.inf) if is_signed else None
        ld.maximize(ours, start, bounds=bounds, callback=ours.is_done)
        theirs = Watched(oracle, ours.goal)
        models.volume(theirs, start, is_signed, theirs.is_done)
        ratios.append(theirs.seconds / ours.seconds)
        if len(ratios) > 1:
            row(name, ours, f"{1 - ours.inside / ours.seconds:.0%}", theirs)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"\nIt takes {geometric_mean(ratios[1:]):.1f} times as long. Peak: {peak:.0f} MB.")


def small_blocks(count, domain):
    """Each has four variables and two rows."""
    rng, m, blocks, four = np.random.default_rng(0), pyo.ConcreteModel(), range(count), range(4)
    size, gain = rng.integers(1, 10, (count, 2, 4)).tolist(), rng.integers(5, 30, (count, 4))
    m.x = pyo.Var(blocks, four, bounds=(0, 3), domain=domain)
    m.gain = pyo.Objective(expr=sum(int(gain[k]) * m.x[k] for k in m.x), sense=pyo.maximize)
    m.own = pyo.Constraint(
        blocks, range(2), rule=lambda m, b, i: sum(size[b][i][j] * m.x[b, j] for j in four) <= 20
    )
    m.link = pyo.Constraint(four, rule=lambda m, j: sum(m.x[b, j] for b in blocks) <= count // 2)
    return ld.relax(m, [m.link])


def relaxations():
    models = user_model("large_duals")
    oracle, goal = models.make("scp20k")[0], models.BEST["scp20k"] * (1 - 1e-3)
    covering = ld.Problem(oracle.c, LinearConstraint(oracle.A, lb=1), [], bounds=Bounds(0, 1))
    once, case = {"lp_start": False, "max_calls": 1}, DATA / "uc" / "ca_2014-09-01_reserves_3.json"
    cases = {
        "covering, 20,000 rows, to 1e-3": (
            lambda: covering,
            {"callback": lambda p: p.bound > goal},
        ),
        "assignment, 5 × 6,000, tol=1e-5": (
            lambda: ld.relax(assignment.build("5x6000"), ["assign"]),
            {"tol": 1e-5},
        ),
        "10,000 integer blocks, one call": (lambda: small_blocks(10_000, pyo.Integers), once),
        "100,000 of them": (lambda: small_blocks(100_000, pyo.Integers), once),
        "10,000 LP blocks, one call": (lambda: small_blocks(10_000, pyo.Reals), once),
        "610 power plants, 20 calls": (
            lambda: ld.relax(unit_commitment.build(str(case)), ["demand", "reserve"]),
            {"lp_start": False, "max_calls": 20},
        ),
    }
    for domain in pyo.Integers, pyo.Reals:
        small_blocks(300, domain).solve(heuristics=False, **once)
    header("relaxation", "status", "calls", "seconds")
    for name, (make, options) in cases.items():
        result = make().solve(heuristics=False, workers=1, time_limit=LIMIT, **options)
        assert math.isfinite(result.bound)
        row(name, result.status, result.oracle_calls, result.seconds.total)


def main():
    nine_duals()
    print()
    relaxations()
