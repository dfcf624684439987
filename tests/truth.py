"""Random structured models, and their true bounds by enumeration and by an LP solved whole."""

import itertools
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.linalg
from scipy.optimize import Bounds, LinearConstraint, milp


class Part(NamedTuple):
    """A block: `low <= rows @ x <= high`, and bounds."""

    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray


class Instance(NamedTuple):
    """Minimize `cost @ x` over the parts, with `low <= coupling @ x <= high`."""

    parts: list
    cost: np.ndarray
    coupling: np.ndarray
    low: np.ndarray
    high: np.ndarray


def make_part(rows, low, high, lower, upper, integer):
    rows = np.array(rows, float, ndmin=2)
    height, width = rows.shape
    limits = (np.broadcast_to(np.array(side, float), height) for side in (low, high))
    bounds = (np.broadcast_to(np.array(side, float), width) for side in (lower, upper))
    return Part(rows, *limits, *bounds, np.broadcast_to(np.array(integer, bool), width))


def limits_around(rng, activity, step=1.0):
    """Limits of every sense that `activity` satisfies."""
    sense = rng.integers(4, size=len(activity))
    below, above = step * rng.integers(3, size=(2, len(activity)))
    low = np.choose(sense, [-np.inf, activity - below, activity, activity - below])
    return low, np.choose(sense, [activity + above, np.inf, activity, activity + above])


def random_part(rng, shape):
    """A feasible block of a shape, and a point in it."""
    n = int(rng.integers(2, 5))
    weights = rng.integers(1, 9, n) * rng.choice([1, 1, -1], n)
    if shape == "lone":
        integer = rng.random() < 0.5
        lower, upper = rng.choice([-1.5, 0, 0]), rng.choice([1, 2.5])
        return make_part(np.zeros((0, 1)), 0, 0, lower, upper, integer), np.zeros(1)
    if shape in ("knapsack", "real knapsack", "integer knapsack"):
        lower, upper = (-1, rng.integers(1, 4, n)) if shape == "integer knapsack" else (0, 1)
        weights = weights * rng.uniform(0.1, 1, n) if shape == "real knapsack" else weights
        x = rng.integers(2, size=n)
        sides = (-np.inf, weights @ x + 0.5) if rng.random() < 0.5 else (weights @ x, np.inf)
        return make_part(weights, *sides, lower, upper, True), x
    if shape == "continuous knapsack":
        x = rng.integers(3, size=n) / 2
        return make_part(weights, *limits_around(rng, np.array([weights @ x])), -1, 2, False), x
    if shape == "choice":
        low, high = limits_around(rng, np.ones(1))
        return make_part(np.ones(n), low, high, 0, 1, True), np.eye(n)[0]
    if shape == "switched":
        rows = [np.append(np.abs(weights), -np.abs(weights).sum() // 2 - 1)]
        if rng.random() < 0.5:
            rows += list(np.hstack([np.eye(n), -np.ones((n, 1))]))
        integer = np.append(np.full(n, rng.random() < 0.5), True)
        return make_part(rows, -np.inf, 0, 0, 1, integer), np.eye(n + 1)[n]
    rows = rng.integers(-4, 6, (int(rng.integers(1, 4)), n))
    x = rng.integers(3, size=n)
    integer = {"integer": True, "mixed": np.arange(n) % 2 == 0}.get(shape, False)
    lower, upper = 0, 2
    if shape == "unbounded":
        lower, upper = rng.choice([0, -np.inf], n), rng.choice([2, np.inf], n)
        rows = rows[: rng.integers(3)]
    return make_part(rows, *limits_around(rng, rows @ x), lower, upper, integer), x


BOUNDED_SHAPES = [
    "lone",
    "knapsack",
    "real knapsack",
    "integer knapsack",
    "continuous knapsack",
    "choice",
    "switched",
    "integer",
    "mixed",
    "continuous",
]


def random_instance(seed, shapes=BOUNDED_SHAPES, feasible=True):
    rng = np.random.default_rng(seed)
    chosen = rng.choice(shapes, rng.integers(1, 6))
    parts, points = zip(*(random_part(rng, shape) for shape in chosen), strict=True)
    x = np.concatenate(points)
    coupling = rng.integers(-3, 6, (rng.integers(1, 5), len(x)))
    coupling = coupling * (rng.random(coupling.shape) < 0.6)
    activity = coupling @ x + (0 if feasible else rng.integers(-12, 12, len(coupling)))
    cost = rng.integers(-9, 10, len(x)) * rng.choice([1.0, 0.37])
    return Instance(list(parts), cost, coupling.astype(float), *limits_around(rng, activity))


def with_copies(instance, copies):
    """Each part so many times. Rows with room get a little less, so that the copies must differ."""
    parts, cost, coupling, low, high = instance
    low, high = copies * low, copies * high
    high = np.where(high - low >= 1, high - (copies > 1), high)
    return Instance(parts * copies, np.tile(cost, copies), np.tile(coupling, copies), low, high)


def to_pyomo(instance, sign=1, constant=0.0):
    """With `sign` -1, the same problem as a maximization."""
    model = pyo.ConcreteModel()
    model.part = pyo.Block(range(len(instance.parts)))
    variables = []

    def add_rows(rows, matrix, low, high, x):
        for row, least, most in zip(matrix, low.tolist(), high.tolist(), strict=True):
            rows.add((least, sum(float(a) * each for a, each in zip(row, x, strict=True)), most))

    for block, part in zip(model.part.values(), instance.parts, strict=True):
        block.x = pyo.Var(range(len(part.lower)))
        for j, x in block.x.items():
            x.domain = pyo.Integers if part.integer[j] else pyo.Reals
            x.bounds = float(part.lower[j]), float(part.upper[j])
        block.rows = pyo.ConstraintList()
        add_rows(block.rows, part.rows, part.low, part.high, list(block.x.values()))
        variables += block.x.values()
    model.link = pyo.ConstraintList()
    add_rows(model.link, instance.coupling, instance.low, instance.high, variables)
    total = sum(float(c) * x for c, x in zip(instance.cost, variables, strict=True)) + constant
    model.cost = pyo.Objective(expr=sign * total, sense=pyo.minimize if sign > 0 else pyo.maximize)
    return model, variables


def _solve(cost, constraints, lower, upper, integer=None):
    """The minimum: +inf if infeasible, and -inf if unbounded."""
    options = {"presolve": False, "mip_rel_gap": 0}
    if integer is not None:  # Older versions of HiGHS mishandle fractional bounds on integers.
        lower, upper = np.where(integer, [np.ceil(lower), np.floor(upper)], [lower, upper])
    bounds = Bounds(lower, upper)
    arguments = {"constraints": constraints, "bounds": bounds, "integrality": integer}
    result = milp(cost, **arguments, options=options)
    if result.status == 0:
        return result.fun
    return -np.inf if milp(0 * cost, **arguments, options=options).status == 0 else np.inf


def whole_optimum(instance, integral=True):
    parts = instance.parts
    rows = np.vstack([scipy.linalg.block_diag(*(part.rows for part in parts)), instance.coupling])
    low, high, lower, upper, integer = (
        np.concatenate([part[field] for part in parts]) for field in range(1, 6)
    )
    limits = np.append(low, instance.low), np.append(high, instance.high)
    return _solve(instance.cost, LinearConstraint(rows, *limits), lower, upper, integer & integral)


def lagrangian_bound(instance):
    """The LP over the blocks' convex hulls.

    Each assignment of a block's integers gets a weight and its own scaled copy of the block. For a
    pure integer block, that is the LP over its enumerated points.
    """
    hulls, spreads, weights = [], [], []
    for number, part in enumerate(instance.parts):
        n, whole = len(part.lower), np.flatnonzero(part.integer)
        ranges = [
            range(int(np.ceil(part.lower[j])), int(np.floor(part.upper[j])) + 1) for j in whole
        ]
        for values in itertools.product(*ranges):
            lower, upper = part.lower.copy(), part.upper.copy()
            lower[whole] = upper[whole] = values
            rows = np.vstack([part.rows, np.eye(n)])
            low, high = np.append(part.low, lower), np.append(part.high, upper)
            sides = np.vstack([np.c_[-rows, low], np.c_[rows, -high]])
            hulls.append(sides[np.isfinite(sides[:, -1])])
            start = sum(len(earlier.lower) for earlier in instance.parts[:number])
            spreads.append(np.c_[np.eye(len(instance.cost), n, -start), 0 * instance.cost])
            weights.append(np.outer(np.eye(len(instance.parts))[number], np.eye(n + 1)[n]))
    spread, weight = np.hstack(spreads), np.hstack(weights)
    constraints = [
        LinearConstraint(scipy.linalg.block_diag(*hulls), -np.inf, 0),
        LinearConstraint(weight, 1, 1),
        LinearConstraint(instance.coupling @ spread, instance.low, instance.high),
    ]
    return _solve(
        instance.cost @ spread, constraints, np.where(weight.any(axis=0), 0, -np.inf), np.inf
    )


def dual_value(instance, multipliers):
    """The Lagrangian dual at some multipliers, by one MIP over all blocks."""
    limit = np.where(multipliers > 0, instance.low, np.where(multipliers < 0, instance.high, 0.0))
    cost = instance.cost - multipliers @ instance.coupling
    cost[np.abs(cost) < 1e-9] = 0.0
    free = instance._replace(cost=cost, low=instance.low - np.inf, high=instance.high + np.inf)
    return whole_optimum(free) + multipliers @ limit


def bin_packing(seed, items=9):
    """As many identical bins as items."""
    size, every = np.random.default_rng(seed).integers(20, 70, items).tolist(), range(items)
    model = pyo.ConcreteModel()
    model.room = pyo.Param(every, initialize=100, mutable=True)
    model.x, model.used = (
        pyo.Var(every, every, domain=pyo.Binary),
        pyo.Var(every, domain=pyo.Binary),
    )
    model.cost = pyo.Objective(expr=sum(model.used.values()))
    model.place = pyo.Constraint(every, rule=lambda m, j: sum(m.x[:, j]) == 1)
    model.fit = pyo.Constraint(
        every, rule=lambda m, i: sum(size[j] * m.x[i, j] for j in every) <= m.room[i] * m.used[i]
    )
    return model
