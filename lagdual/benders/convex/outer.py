"""A convex model's outer approximation by tangents, and the cuts that its duals prove."""

import math
import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lagdual.benders.convex.parts import Part
from lagdual.benders.convex.tangents import Function, Tangent
from lagdual.core.arrays import EPSILON, Floats
from lagdual.core.status import OUT_OF_TIME, Terminated
from lagdual.frontends.pyomo.reading import OBJECTIVE
from lagdual.model import convexity as rules
from lagdual.model.expression import quadratic_form
from lagdual.model.linear import LinearModel
from lagdual.solvers.highs import ChangingProgram

# A tangent is dropped once its dual has been zero at this many first-stage points.
_IDLE = 4
# Writing a quadratic as a sum of squares takes a dense matrix, which limits its variables.
_MOST_SQUARES = 200


class Minorant(NamedTuple):
    """An affine function below the subproblem's value: its value at x, and its slope."""

    value: float
    slope: Floats


class Vertex(NamedTuple):
    """A solution of the LP within a box."""

    point: Floats
    value: float
    minorant: Minorant
    """The cut that the LP's duals prove, without the box. Its value may be -inf."""
    is_boxed_in: bool
    """Whether the box holds the solution back."""


class OuterModel:
    """The epigraph form `rows @ v <= limits`. v has the columns, then the functions' values."""

    def __init__(self, model: LinearModel, parts: list[Part], linked: int) -> None:
        parts = _rescaled([each for part in parts for each in _separated(part)], model)
        self.model, self.linked, self.width = model, linked, len(model.cost)
        self.functions = [Function(part, model) for part in parts]
        owners, weights = np.array([part[1:3] for part in parts]).reshape(-1, 2).T
        paid, shape = owners == OBJECTIVE, (len(model.row_lower), len(parts))
        places = owners[~paid].astype(np.int64), np.flatnonzero(~paid)
        curved = sp.csr_array((weights[~paid], places), shape=shape)
        lifted = sp.hstack([model.matrix, curved], format="csr")
        limits = np.append(model.row_upper, -model.row_lower)
        limited = np.flatnonzero(np.isfinite(limits))
        self.rows = sp.csr_array(sp.vstack([lifted, -lifted], format="csr")[limited])
        self.sizes, self.limits = abs(self.rows), limits[limited]
        self.cost = np.append(model.cost, weights * paid)
        least = np.array([part.node.low for part in parts])
        least = np.where(abs(least) < 1e6, least - 1e-14 * abs(least), -np.inf)
        self.lower = np.append(model.lower, least)
        self.upper = np.append(model.upper, np.full(len(parts), np.inf))
        self.units = np.ones(len(limited))
        if len(filled := np.flatnonzero(np.diff(self.rows.indptr))):
            self.units[filled] = np.minimum.reduceat(abs(self.rows.data), self.rows.indptr[filled])
        self.kept: list[tuple[int, Tangent, int]] = []
        """Tangents from earlier points, each with its function's number and its idle count."""

    def lift(self, z: Floats) -> Floats:
        """The point z, followed by each function's value there."""
        return np.append(z, [each.value(z[each.columns]) for each in self.functions])

    def row_scales(self, x: Floats) -> Floats:
        """The size that each row's violation is measured against. A big-M does not enlarge it."""
        integral, rest = np.zeros((2, len(self.cost)))
        integral[: self.linked] = x * (self.model.integer[: self.linked] & (x == x.round()))
        rest[: self.linked] = abs(x - integral[: self.linked])
        return self.units + np.maximum(abs(self.limits - self.rows @ integral), self.sizes @ rest)


class OuterProgram:
    """The outer approximation's LP at one x. Its last column is an elastic slack on every row."""

    def __init__(self, outer: OuterModel, x: Floats, deadline: float) -> None:
        self.outer, self.x, self.deadline = outer, x, deadline
        self.scales = outer.row_scales(x)
        rows, self._limits = outer.rows, outer.limits
        ends = rows.indptr[1:]
        self._data = np.insert(rows.data, ends, -self.scales)
        self._indices = np.insert(rows.indices, ends, len(outer.cost))
        self._starts = rows.indptr + np.arange(len(rows.indptr))
        self._row_scale = 1 / np.sqrt(outer.units * self.scales)
        self._programs: dict[bool, tuple[ChangingProgram, int]] = {}
        paying = abs(outer.cost[outer.linked :])
        paying = paying[paying > 0] if paying.any() else np.ones(1)
        self.typical_cost = float(np.median(paying))
        self._cost_scale = 1 / max(self.typical_cost / 16, 1e-4 * paying.max())
        self._tangents: list[tuple[int, Tangent]] = []
        self._idle = [idle + 1 for *_, idle in outer.kept]
        self._prices = np.zeros(0)
        self.add([each[:2] for each in outer.kept])

    def add(self, tangents: list[tuple[int, Tangent]]) -> None:
        if not tangents:
            return
        outer = self.outer
        self._tangents += tangents
        data: list[ArrayLike] = [self._data]
        indices: list[ArrayLike] = [self._indices]
        scale = []
        for number, tangent in tangents:
            data += [tangent.slope, [-1.0]]
            indices += [outer.functions[number].columns, [outer.width + number]]
            # Between the slope and the value's 1, so that neither is lost to HiGHS's tolerances.
            scale.append(max(1.0, abs(tangent.slope).max()) ** -0.5)
        self._data, self._indices = np.concatenate(data), np.concatenate(indices)
        lengths = np.cumsum([len(tangent.slope) + 1 for _, tangent in tangents])
        self._starts = np.append(self._starts, self._starts[-1] + lengths)
        self._limits = np.append(self._limits, [-each.intercept() for _, each in tangents])
        self._row_scale = np.append(self._row_scale, scale)

    def solve(self, lower: Floats, upper: Floats, slack: float | None) -> Vertex | None:
        """Minimize the cost with the rows loosened by `slack`. For None, minimize the slack."""
        outer, elastic = self.outer, slack is None
        cost = np.append(0 * outer.cost, 1.0) if elastic else np.append(outer.cost, 0.0)
        scale = 1.0 if elastic else self._cost_scale
        least, most = (0.0, math.inf) if slack is None else (slack, slack)
        lower, upper = np.append(lower, least), np.append(upper, most)
        found = None
        for fresh in (elastic not in self._programs, True):
            if (time_left := self.deadline - time.perf_counter()) <= 0:
                raise Terminated(*OUT_OF_TIME)
            program = self._program(elastic, scale * cost, fresh)
            found = program.solve(self._limits * self._row_scale, lower, upper, time_left)
            if found is not None or fresh:
                break
        if found is None:
            return None
        point = found[0].clip(lower, upper)
        self._prices = prices = np.maximum(found[1], 0.0) * self._row_scale / scale
        minorant, reduced = self._minorant(cost[:-1], prices, point[:-1])
        pushed = np.where(reduced > 0, lower[:-1], upper[:-1])
        boxed = (reduced != 0) & (pushed != np.where(reduced > 0, outer.lower, outer.upper))
        is_boxed_in = (boxed & (pushed == point[:-1]))[outer.linked :].any()
        return Vertex(point[:-1], float(cost @ point), minorant, bool(is_boxed_in))

    def keep_tangents(self) -> None:
        """Keep the tangents that were recently active, for the next x."""
        priced = np.flatnonzero(self._prices[len(self.scales) :])
        idle = dict(enumerate(self._idle)) | dict.fromkeys(priced.tolist(), 0)
        self.outer.kept = [(*self._tangents[k], age) for k, age in idle.items() if age <= _IDLE]

    def _program(self, elastic: bool, cost: Floats, fresh: bool) -> ChangingProgram:
        if fresh:
            cost[: self.outer.linked] = 0.0
            self._programs[elastic] = ChangingProgram(cost), 0
        program, loaded = self._programs[elastic]
        if count := len(self._limits) - loaded:
            starts, first = self._starts[loaded:], self._starts[loaded]
            data = self._data[first:] * np.repeat(self._row_scale[loaded:], np.diff(starts))
            entries = data, self._indices[first:], starts - first
            program.add_rows(sp.csr_array(entries, shape=(count, len(cost))))
        self._programs[elastic] = program, len(self._limits)
        return program

    def _minorant(self, cost: Floats, prices: Floats, point: Floats) -> tuple[Minorant, Floats]:
        """The cut that these duals give by weak duality, and the reduced costs beyond rounding."""
        outer, linked = self.outer, self.outer.linked
        charged = self._data * np.repeat(prices, np.diff(self._starts))
        reduced = cost + np.bincount(self._indices, charged, len(cost) + 1)[:-1]
        summed = abs(cost) + np.bincount(self._indices, abs(charged), len(cost) + 1)[:-1]
        real = abs(reduced) > 1e-12 * summed
        best = np.where(reduced > 0, outer.lower, outer.upper)
        # As in a linear block, a slope that is only rounding is no reason to go far.
        level = (reduced == 0) | (~real & (abs(best) > 1e6 * (1 + abs(point))))
        best = np.append(self.x, np.where(level, point, best)[linked:])
        # But far out, steep tangents that cancel could pass a true slope off as rounding.
        ignored = (level * abs(reduced) * (1 + abs(point)))[linked:].sum()
        paid = abs(cost) @ abs(point) + self.typical_cost if cost.any() else 1e2
        value = -math.inf
        if np.isfinite(best).all() and ignored <= 1e-9 * paid:
            size = summed @ abs(point) + abs(reduced) @ abs(best) + prices @ abs(self._limits)
            value = float(reduced @ best - prices @ self._limits - 4 * EPSILON * size - ignored)
        return Minorant(value, reduced[:linked]), reduced * real


def _rescaled(parts: list[Part], model: LinearModel) -> list[Part]:
    """Move large weights into the functions, where they do not multiply the LP's tolerance."""
    weights = np.array([abs(part.weight) for part in parts if part.row == OBJECTIVE])
    costs = np.append(abs(model.cost[model.cost != 0]), weights)
    typical = float(np.exp(np.log(costs).mean())) if len(costs) else 1.0
    found = []
    for part in parts:
        unit = typical if part.row == OBJECTIVE else float(model.coefficient_range[0][part.row])
        if (size := abs(part.weight) / unit) > 10:
            part = part._replace(weight=part.weight / size, node=rules.total([(size, part.node)]))
        found.append(part)
    return found


def _separated(part: Part) -> list[Part]:
    """Write a quadratic with cross terms as a sum of squares, which need fewer tangents."""
    node = part.node
    if node.degree != 2 or node.op != "sum" or len(node.columns()) > _MOST_SQUARES:
        return [part]
    leaves, form = rules.leaves(node), quadratic_form(node.summands, node.columns()).toarray()
    found = rules.squares(form[:-1, :-1], leaves)
    rest = rules.total(zip(form[-1, :-1].tolist(), leaves, strict=True), float(form[-1, -1]) / 2)
    if rest.degree:
        found.append((1.0, rest))
    elif rest.constant:
        return [part]
    return [part._replace(weight=part.weight * weight, node=each) for weight, each in found]
