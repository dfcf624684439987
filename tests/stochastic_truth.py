"""Random stochastic programs, and their extensive forms solved whole by SciPy."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp

import lagdual as ld


@dataclass
class Tree:
    """Each scenario's dense model over the same columns. The first axis is the scenario."""

    cost: np.ndarray
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    stage: np.ndarray
    paths: list
    probability: np.ndarray
    sign: float = 1.0

    def owner(self, scenario, column):
        return self.paths[scenario][: self.stage[column]], column


def random_tree(seed, stages=2, complete=True, integers=(), binary=False, most=12, bounded=True):
    """`integers` lists the stages that have some. Without `complete`, recourse may fail."""
    rng = np.random.default_rng(seed)
    paths = [()]
    for _ in range(stages - 1):
        widest = most if stages == 2 else 3
        paths = [(*path, k) for path in paths for k in range(rng.integers(1, widest + 1))]
    widths, heights = rng.integers(1, 5, stages), rng.integers(1, 4, stages)
    heights[0] -= 1
    stage, row_stage = np.repeat(range(stages), widths), np.repeat(range(stages), heights)
    width, height = len(stage), len(row_stage)
    integer = np.isin(stage, integers) & (rng.random(width) < 0.7)
    point = rng.integers(-1, 3, width).astype(float)
    below, above = rng.choice([0, 1, 3], (2, width), p=[0.2, 0.4, 0.4]).astype(float)
    if binary:
        first = stage == 0
        integer[first], point[first] = True, rng.integers(0, 2, widths[0])
        below[first], above[first] = point[first], 1 - point[first]
    if not bounded:
        for side in (below, above):
            side[(rng.random(width) < 0.4) & ~integer] = np.inf
    matrix = rng.integers(-3, 4, (height, width)) * (stage <= row_stage[:, None]) * 1.0
    room = rng.choice([0, 1.5, 4, np.inf], (2, height), p=[0.15, 0.25, 0.25, 0.35])
    cost, varies = rng.integers(-5, 6, width) * 1.0, rng.random(5) < [0.9, 0.3, 0.4, 0.2, 0.3]

    def noise(shape, stages_of, path, which):
        """The same for all scenarios that have not yet parted."""
        drawn = np.zeros(shape)
        for t in range(1, stages if varies[which] else 0):
            own = np.random.default_rng([seed, which, t, *path[:t]])
            drawn[stages_of == t] = own.integers(-1, 2, shape)[stages_of == t]
        return drawn

    members = []
    for path in paths:
        is_earlier = stage < row_stage[:, None]
        changed = sum(
            noise(matrix.shape, row_stage, path, which) * where * (matrix != 0)
            for which, where in ((2, is_earlier), (3, ~is_earlier))
        )
        middle = (matrix + changed) @ point + 0.7 * noise(height, row_stage, path, 0)
        wider = abs(noise(width, stage, path, 4))
        members.append(
            (
                cost + 2 * noise(width, stage, path, 1),
                matrix + changed,
                middle - room[0],
                middle + room[1],
                point - below - wider,
                point + above + wider,
            )
        )
    probability = rng.dirichlet(np.full(len(paths), 2.0))
    tree = Tree(*map(np.array, zip(*members, strict=True)), integer, stage, paths, probability)
    tree.sign = rng.choice([1.0, -1.0])
    return with_slacks(tree, row_stage) if complete else tree


def with_slacks(tree, row_stage):
    later, count = np.flatnonzero(row_stage > 0), len(tree.paths)
    slack = np.tile(np.eye(len(row_stage))[:, later], 2) * np.repeat([1, -1], len(later))
    ones = np.ones((count, slack.shape[1]))
    return replace(
        tree,
        cost=np.c_[tree.cost, 20 * ones],
        matrix=np.concatenate([tree.matrix, np.tile(slack, (count, 1, 1))], axis=2),
        lower=np.c_[tree.lower, 0 * ones],
        upper=np.c_[tree.upper, np.inf * ones],
        integer=np.r_[tree.integer, ones[0] < 0],
        stage=np.r_[tree.stage, np.tile(row_stage[later], 2)],
    )


def extensive(tree, cvar=(0.0, 0.5)):
    """The arguments of `milp`, with the columns of CVaR last."""
    count, (height, width) = len(tree.paths), tree.matrix.shape[1:]
    owners = {}
    column = [
        [owners.setdefault(tree.owner(s, j), len(owners)) for j in range(width)]
        for s in range(count)
    ]
    size, (weight, level) = len(owners) + 1 + count, cvar
    cost, matrix = np.zeros(size), np.zeros((count, height + 1, size))
    lower, upper, integer = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size)
    for s, own in enumerate(column):
        cost[own] += (1 - weight) * tree.probability[s] * tree.cost[s]
        matrix[s][:, own] = np.vstack([tree.matrix[s], tree.cost[s]])
        matrix[s, -1, [len(owners), len(owners) + 1 + s]] = -1
        lower[own], upper[own] = (
            np.maximum(lower[own], tree.lower[s]),
            np.minimum(upper[own], tree.upper[s]),
        )
        integer[own] = tree.integer
    cost[len(owners) :], lower[-count:] = weight * np.r_[1, tree.probability / (1 - level)], 0
    limits = np.c_[tree.row_lower, np.full(count, -np.inf)], np.c_[tree.row_upper, np.zeros(count)]
    rows = LinearConstraint(matrix.reshape(-1, size), *(each.ravel() for each in limits))
    return {"c": cost, "constraints": rows, "bounds": Bounds(lower, upper), "integrality": integer}


def optimum(tree, cvar=(0.0, 0.5)):
    """Of the minimized program: inf if it is infeasible, and -inf if it is unbounded."""
    form, options = extensive(tree, cvar), {"mip_rel_gap": 0, "presolve": False}
    if (found := milp(**form, options=options)).status == 0:
        return found.fun
    return -np.inf if milp(**form | {"c": 0 * form["c"]}, options=options).status == 0 else np.inf


def scenario_model(tree, scenario):
    model, width = pyo.ConcreteModel(), len(tree.stage)

    def finite(value):
        return float(value) if np.isfinite(value) else None

    model.x = pyo.Var(
        range(width),
        bounds=lambda _, j: (finite(tree.lower[scenario, j]), finite(tree.upper[scenario, j])),
        domain=lambda _, j: pyo.Integers if tree.integer[j] else pyo.Reals,
    )

    def total(coefficients):
        return sum(float(a) * model.x[j] for j, a in enumerate(coefficients))

    sense = pyo.minimize if tree.sign > 0 else pyo.maximize
    model.cost = pyo.Objective(expr=total(tree.sign * tree.cost[scenario]), sense=sense)
    model.rows = pyo.ConstraintList()
    sides = tree.row_lower[scenario], tree.matrix[scenario], tree.row_upper[scenario]
    for lower, row, upper in zip(*sides, strict=True):
        if np.isfinite([lower, upper]).any():
            model.rows.add((finite(lower), total(row) + 0 * model.x[0], finite(upper)))
    return model


def from_pyomo(tree):
    def nodes(scenario):
        return {
            str(tree.paths[scenario][:t]): [f"x[{j}]" for j in np.flatnonzero(tree.stage == t)]
            for t in range(tree.stage.max())
        }

    names = range(len(tree.paths))
    return ld.stochastic.from_pyomo(
        lambda s: scenario_model(tree, s), names, probabilities=tree.probability, nodes=nodes
    )


def from_arrays(tree):
    first = tree.stage == 0
    return ld.stochastic.from_arrays(
        tree.sign * tree.cost[0, first],
        tree.sign * tree.cost[:, ~first],
        tree.matrix[:, :, first],
        tree.matrix[:, :, ~first],
        tree.row_lower,
        tree.row_upper,
        probabilities=tree.probability,
        bounds=(tree.lower[0, first], tree.upper[0, first]),
        recourse_bounds=(tree.lower[:, ~first], tree.upper[:, ~first]),
        integrality=tree.integer[first],
        recourse_integrality=tree.integer[~first],
        sense="min" if tree.sign > 0 else "max",
    )


def check(result, truth, sign, closes=True, tol=2e-6):
    """The bound and the objective are on their sides of the minimized `truth`."""
    if not np.isfinite(truth):
        assert result.status == ("infeasible" if truth > 0 else "unbounded"), result
        return
    scale = max(abs(truth), 10)
    assert sign * result.bound <= truth + 3e-7 * scale
    assert result.objective is None or sign * result.objective >= truth - 3e-7 * scale
    if closes or result.status == "optimal":
        assert result.status == "optimal", result
        assert abs(sign * result.objective - truth) <= tol * scale
