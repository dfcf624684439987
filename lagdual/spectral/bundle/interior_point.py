"""The master problem of the spectral bundle method, by an interior-point method.

It minimizes λmax(C + Σ dᵢ Gᵢ) + b @ d + |d|² / 2t over a box, for small matrices. The multiplier
V ⪰ 0, of trace 1, weighs the cuts. The steps are Mehrotra's, in Nesterov and Todd's scaling.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lagdual.core.arrays import Floats, Ints, sums_by

_MOST_STEPS = 60


class Packing(NamedTuple):
    """The svec map, which packs a block-diagonal matrix's lower triangle into a vector."""

    order: int
    rows: Ints
    columns: Ints
    scale: Floats

    def pack(self, matrix: Floats) -> Floats:
        return matrix[..., self.rows, self.columns] * self.scale

    def unpack(self, packed: Floats) -> Floats:
        matrix = np.zeros((*packed.shape[:-1], self.order, self.order))
        values = packed / self.scale
        matrix[..., self.rows, self.columns] = matrix[..., self.columns, self.rows] = values
        return matrix

    def congruence(self, matrix: Floats) -> Floats:
        """The map from X to `matrix @ X @ matrix`, on packed vectors."""
        by_row, by_column = matrix[:, self.rows] * self.scale, matrix[:, self.columns]
        product = by_row[self.rows] * by_column[self.columns]
        product += by_row[self.columns] * by_column[self.rows]
        product *= self.scale[:, None] / 2
        return product


class Problem(NamedTuple):
    packing: Packing
    constant: Floats
    """C, packed. It is shifted so that the model is at most 0 at d = 0."""
    images: Floats
    """Row i is Gᵢ, packed."""
    linear: Floats
    lower: Floats
    upper: Floats
    t: float


class Accuracy(NamedTuple):
    """The duality gap allowed: the larger of `relative` · predicted descent and `absolute`."""

    relative: float
    absolute: float
    deadline: float


def solve_semidefinite(problem: Problem, accuracy: Accuracy) -> tuple[Floats, Floats]:
    """Solve the master problem, and return the weights V and the step d."""
    lower, upper, images = problem.lower, problem.upper, problem.images
    free = np.isinf(lower) & np.isinf(upper)
    bounded, width = np.flatnonzero(~free & (lower < upper)), images.shape[1]
    all_free = free.all()
    rows, linear = (images, problem.linear) if all_free else (images[free], problem.linear[free])
    condensed = len(rows) > width + 1
    if condensed:
        rows, linear = _condensed(rows, linear)
    infinite = np.full(len(rows), np.inf)
    method = _InteriorPoint(
        problem._replace(
            images=np.vstack([rows, images[bounded]]),
            linear=np.concatenate([linear, problem.linear[bounded]]),
            lower=np.concatenate([-infinite, lower[bounded]]),
            upper=np.concatenate([infinite, upper[bounded]]),
        ),
        len(rows),
    )
    weights, moves = method.solve(accuracy)
    step = np.zeros(len(free))
    step[bounded] = moves[len(rows) :]
    if condensed:
        step[free] = -problem.t * (problem.linear + images @ problem.packing.pack(weights))[free]
    else:
        step[free] = moves[: len(rows)]
    return weights, step


def _condensed(images: Floats, linear: Floats) -> tuple[Floats, Floats]:
    """Fewer rows with the same |linear + images @ v| for every v, by pivoted Cholesky.

    The dual of the master problem depends on the free variables only through that norm.
    """
    gram = np.empty((images.shape[1] + 1,) * 2)
    gram[:-1, :-1], gram[-1, -1] = images.T @ images, linear @ linear
    gram[-1, :-1] = gram[:-1, -1] = linear @ images
    factor, pivots, rank, _ = lapack.dpstrf(gram)
    rows = np.triu(factor[:rank])[:, np.argsort(pivots)]
    return rows[:, :-1], rows[:, -1]


class _Point(NamedTuple):
    """An iterate or a direction: d, the level, V, and the multipliers of the finite bounds."""

    step: Floats
    level: float
    weights: Floats
    prices: Floats

    def moved(self, direction: _Point, step_length: float) -> _Point:
        return _Point(
            self.step + step_length * direction.step,
            self.level + step_length * direction.level,
            self.weights + step_length * direction.weights,
            self.prices + step_length * direction.prices,
        )


# Solves Newton's equations. It maps the residuals of complementarity, of stationarity in d and of
# tr V = 1 to the changes in d, the level and V.
_Newton = Callable[[Floats, Floats, float], tuple[Floats, float, Floats]]


class _InteriorPoint:
    """The slack Z = level · I − C − Σ dᵢ Gᵢ stays definite. The first `free` rows are unbounded."""

    def __init__(self, problem: Problem, free: int) -> None:
        self.problem, self.free = problem, free
        below, above = (np.flatnonzero(np.isfinite(each)) for each in problem[4:6])
        self.owner = np.concatenate([below, above])
        self.side = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.limit = np.concatenate([problem.lower[below], problem.upper[above]])
        self.identity = np.eye(problem.packing.order)
        rows, width = problem.images.shape
        # Newton's equations can be solved for the step or for the weights.
        self.by_step = rows * (4 * problem.packing.order**3 + rows * width) < width**3 / 2
        if not self.by_step:
            self.curvature = problem.t * (problem.images[:free].T @ problem.images[:free])

    def solve(self, accuracy: Accuracy) -> tuple[Floats, Floats]:
        point = best = self._first_point()
        least = np.inf
        for _ in range(_MOST_STEPS):
            slack = self._slack(point.step, point.level)
            predicted, gap = self._progress(point, slack)
            if gap < least:
                best, least = point, gap
            if gap <= max(accuracy.relative * predicted, accuracy.absolute):
                break
            try:
                point = self._next(point, slack)
            except np.linalg.LinAlgError:  # Rounding has caught up with the iterates.
                break
            if time.perf_counter() > accuracy.deadline:
                best = point
                break
        return best.weights / best.weights.trace(), best.step

    def _first_point(self) -> _Point:
        packing, _, images, linear, lower, upper, t = self.problem
        weights = self.identity / packing.order
        step = -t * (linear + images @ packing.pack(weights))
        typical = float(np.sqrt(step @ step / max(len(step), 1))) or t
        room = np.minimum(typical, (upper - lower) / 4)
        step = np.clip(step, lower + room, upper - room)
        values = np.linalg.eigvalsh(-self._slack(step, 0.0))
        spread = max(values[-1] - values[0], step @ step / t, 1e-9 * abs(values[0]), 1e-150)
        prices = spread / packing.order / self._room(step)
        return _Point(step, values[-1] + spread, weights, prices)

    def _slack(self, step: Floats, level: float) -> Floats:
        packing, constant, images = self.problem[:3]
        return level * self.identity - packing.unpack(constant + step @ images)

    def _room(self, step: Floats) -> Floats:
        return self.side * (step[self.owner] - self.limit)

    def _progress(self, point: _Point, slack: Floats) -> tuple[float, float]:
        """The predicted descent, and the duality gap between the step and the weights."""
        packing, constant, images, linear, lower, upper, t = self.problem
        model = point.level - np.linalg.eigvalsh(slack)[0] + linear @ point.step
        weights = packing.pack(point.weights)
        slope = linear + images @ weights
        best_step = np.clip(-t * slope, lower, upper)
        dual_value = constant @ weights + slope @ best_step + best_step @ best_step / (2 * t)
        return -model, model + point.step @ point.step / (2 * t) - dual_value

    def _next(self, point: _Point, slack: Floats) -> _Point:
        """One predictor–corrector step."""
        packing, _, images, linear, _, _, t = self.problem
        # With R = `root`, both R⁻¹ V R⁻ᵀ and Rᵀ Z R are diag(`middle`).
        left, right = np.linalg.cholesky(point.weights), np.linalg.cholesky(slack)
        first, middle, second = np.linalg.svd(right.T @ left)
        root, inverse = left @ second.T / np.sqrt(middle), (right @ first / np.sqrt(middle)).T
        room, prices, count = self._room(point.step), point.prices, len(point.step)
        diagonal = 1 / t + sums_by(self.owner, prices / room, count)
        if self.by_step:
            newton = self._by_step(root, diagonal)
        else:
            newton = self._by_weights(inverse, diagonal)
        gradient = linear + images @ packing.pack(point.weights) + point.step / t
        inverse_scale = 1 / np.sqrt(np.multiply.outer(middle, middle))

        def direction(goal: Floats, aims: Floats) -> tuple[_Point, Floats, Floats, Floats, float]:
            """The Newton direction for scaled dV + dZ = goal, and prices · room = aims."""
            pull = sums_by(self.owner, self.side * aims / room, count) - gradient
            step, level, weights = newton(goal, pull, 1 - point.weights.trace())
            widening = self.side * step[self.owner]
            change = (aims - prices * widening) / room - prices
            of_weights = inverse @ weights @ inverse.T
            of_slack = root.T @ (level * self.identity - packing.unpack(step @ images)) @ root
            shrinking = np.linalg.eigvalsh(np.stack([of_weights, of_slack]) * inverse_scale)[:, 0]
            fastest = -np.concatenate([shrinking, widening / room, change / prices]).min()
            move = _Point(step, level, weights, change)
            return move, of_weights, of_slack, widening, 1 / max(fastest, 1e-3)

        move, of_weights, of_slack, widening, longest = direction(-np.diag(middle), 0 * room)
        mean = (middle @ middle + prices @ room) / (len(middle) + len(room))
        aim = mean * max((1 - min(longest, 1.0)) ** 2, 1e-3)
        cross = of_weights @ of_slack
        goal = np.diag(aim / middle - middle) - (cross + cross.T) / np.add.outer(middle, middle)
        move, *_, longest = direction(goal, aim - move.prices * widening)
        step_length = min(0.95 * longest, 1.0)
        if not step_length > 1e-8:
            raise np.linalg.LinAlgError
        return point.moved(move, step_length)

    def _by_weights(self, inverse: Floats, diagonal: Floats) -> _Newton:
        """Newton's equations with d eliminated: a system in the packed V."""
        packing, images = self.problem.packing, self.problem.images
        system = packing.congruence(inverse.T @ inverse)
        system += self.curvature
        if self.free < len(images):
            scaled = images[self.free :] / np.sqrt(diagonal[self.free :, None])
            system += scaled.T @ scaled
        solve, trace = _factored(system), packing.pack(self.identity)
        along = solve(trace)

        def newton(goal: Floats, pull: Floats, missing: float) -> tuple[Floats, float, Floats]:
            weights = solve(packing.pack(inverse.T @ goal @ inverse) + (pull / diagonal) @ images)
            level = float((trace @ weights - missing) / (trace @ along))
            weights -= level * along
            return (pull - images @ weights) / diagonal, level, packing.unpack(weights)

        return newton

    def _by_step(self, root: Floats, diagonal: Floats) -> _Newton:
        """Newton's equations with V eliminated: the Schur complement in d and the level."""
        packing = self.problem.packing
        full = np.concatenate([packing.unpack(self.problem.images), -self.identity[None]])
        # The scaling mixes the blocks, so the products are not packed.
        scaled = (root.T @ full @ root).reshape(len(full), -1)
        solve = _factored(scaled @ scaled.T + np.diag(np.append(diagonal, 0.0)))

        def newton(goal: Floats, pull: Floats, missing: float) -> tuple[Floats, float, Floats]:
            moves = solve(np.append(pull, -missing) - scaled @ goal.ravel())
            weights = root @ (goal + (moves @ scaled).reshape(goal.shape)) @ root.T
            return moves[:-1], moves[-1], (weights + weights.T) / 2

        return newton


def _factored(system: Floats) -> Callable[[Floats], Floats]:
    system.flat[:: len(system) + 1] *= 1 + 1e-14
    factor, failed = lapack.dpotrf(system.T, lower=True, clean=False, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError
    return lambda right: lapack.dpotrs(factor, right, lower=True)[0]
