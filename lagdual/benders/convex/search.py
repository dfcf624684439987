"""Kelley's cutting-plane method on one convex subproblem, at a fixed first stage x."""

import math
import time
from collections.abc import Callable

import numpy as np

from lagdual.benders.convex.outer import Minorant, OuterModel, OuterProgram, Vertex
from lagdual.core.arrays import Flags, Floats
from lagdual.core.errors import OracleError
from lagdual.core.oracle import Answer, Cut, Request
from lagdual.core.status import Status, Terminated

# The relative gap at which a subproblem is solved.
GAP = 1e-8
# Relative violations: above the first, x is infeasible; below the second, a point is feasible.
_INFEASIBLE, _FEASIBLE = 1e-7, 5e-9
# The most rounds of tangents for an optimality cut, and for deepening a feasibility cut.
_MOST_ROUNDS = 400
_DEEPENINGS = 8
# A slope of this many typical costs comes from the edge of a function's domain.
_STEEP = 1e8
# Radii of the box: where a ray is looked for, where a falling curve counts too, and the largest.
_FAR, _VERY_FAR, _FARTHEST = 1e7, 1e12, 1e15

Proposer = Callable[["Search"], Floats | None]


class Search:
    """Adds tangents until the LP's bound meets the cost of a feasible point.

    A proposed point is checked and used for tangents, so a wrong one cannot make a cut false.
    """

    def __init__(self, outer: OuterModel, x: Floats, start: Floats, request: Request) -> None:
        self.outer, self.x, self.accuracy = outer, x, request.accuracy
        self.program = OuterProgram(outer, x, time.perf_counter() + request.time_left)
        self.latest = self._centre = np.append(x, start)
        self._reach = 10 * max(1.0, abs(self._centre).max(initial=0.0))
        self.slack = 0.0
        """How much the rows are loosened, for an x that is only just infeasible."""
        self.minorant = self._less_steep = Minorant(-math.inf, 0 * x)
        self.cost, self._best, self._size = math.inf, self._centre, 0.0
        self._loose: tuple[float, Floats] | None = None
        self._margin, self._undefined, self._moved = 1e-2, False, False
        self._lifted = self.latest
        self._falling: list[float] = []

    def run(self, propose: Proposer | None, patience: int) -> Answer:
        """The subproblem's answer. After `patience` rounds, `propose` is asked for a good point."""
        self._add_tangents(self.latest)
        stalls, before = 0, None
        for count in range(_MOST_ROUNDS):
            vertex = self.program.solve(*self._box(), self.slack)
            if vertex is None:
                if (cut := self._feasibility_cut()) is not None:
                    self.program.keep_tangents()
                    return Answer(cuts=[cut])
                stalls += not self._moved
            else:
                self._visit(vertex)
                repeated = before is not None and np.array_equal(before, vertex.point)
                stalls, before = stalls + 1 if repeated else 0, vertex.point
                if self.cost - self._lower_bound <= self.tolerance < math.inf:
                    break
                self._refine(vertex)
            # At a domain's edge the same vertex may return until the margin is small enough.
            stalled = stalls > 2 and (self._margin < 1e-15 or vertex is None)
            if propose is not None and (count >= patience or stalled):
                point, propose, stalls = propose(self), None, 0
                if point is not None:
                    self.surround(point)
            elif stalled:
                break
        self.program.keep_tangents()
        return self._answer()

    @property
    def tolerance(self) -> float:
        return max(self.accuracy, GAP * self._size)

    def surround(self, z: Floats) -> None:
        """Add tangents around a nearly optimal point, so that the LP can prove it optimal."""
        self._consider(z)
        self._centre, self._margin = z, min(self._margin, 1e-10)
        tangents = []
        for number, function in enumerate(self.outer.functions):
            own = z[function.columns]
            steps = np.diag(np.maximum(abs(own), 1e-2))[function.columns >= self.outer.linked]
            offsets = [size * step for size in (1e-3, -1e-3, 2e-5, -2e-5) for step in steps]
            tangents += [(number, function.inside(own + d, self._margin)) for d in (*offsets, 0.0)]
        self.program.add(tangents)

    @property
    def _lower_bound(self) -> float:
        return self.minorant.value + self.outer.model.constant

    def _box(self) -> tuple[Floats, Floats]:
        """The LP's bounds: x is fixed, and a box around the centre keeps the rest finite."""
        outer = self.outer
        lower, upper, width = outer.lower.copy(), outer.upper.copy(), outer.width
        lower[:width] = np.maximum(lower[:width], self._centre - self._reach)
        upper[:width] = np.minimum(upper[:width], self._centre + self._reach)
        lower[: outer.linked] = upper[: outer.linked] = self.x
        return lower, upper

    def _violation(self, point: Floats, rounding: float = 1e-14) -> float:
        outer = self.outer
        if not np.isfinite(point).all():
            return math.inf
        excess = outer.rows @ point - outer.limits - rounding * (outer.sizes @ abs(point))
        return float((excess / self.program.scales).max(initial=0.0))

    def _consider(self, z: Floats) -> Floats:
        """Keep z if it is the best feasible point so far. Returns z with the functions' values."""
        outer, point = self.outer, self.outer.lift(z)
        self._undefined = not np.isfinite(point).all()
        violation = self._violation(point)
        if violation <= 2 * _INFEASIBLE:
            cost = float(outer.cost @ point + outer.model.constant)
            if violation > self.slack + _FEASIBLE:
                self._loose = cost, z
            elif cost < self.cost:
                summed = float(abs(outer.cost) @ abs(point))
                self.cost, self._best = cost, z
                self._size = max(abs(cost), 1e-2 * summed, 1e-2 * self.program.typical_cost)
        return point

    def _visit(self, vertex: Vertex) -> None:
        self.latest = vertex.point[: self.outer.width]
        self._lifted = self._consider(self.latest)
        if vertex.minorant.value > self.minorant.value:
            self.minorant = vertex.minorant
            if abs(self.minorant.slope).max(initial=0.0) <= _STEEP * self.program.typical_cost:
                self._less_steep = self.minorant

    def _refine(self, vertex: Vertex) -> None:
        self._add_tangents(self.latest, self._lifted > vertex.point)
        if self.cost < math.inf and self._best is not self.latest:
            # Tangents near the best point damp the swings of the LP's solutions.
            between = self._best + 0.3 * (self.latest - self._best)
            self._consider(between)
            self._add_tangents(between, self._lifted > vertex.point)
        self._margin = max(self._margin / 10, 1e-16)
        if vertex.is_boxed_in and self._needs_wider_box(vertex):
            self._falling.append(float(self.outer.cost @ self._lifted))
            if self._reach >= _FAR and self.minorant.value == -math.inf:
                self._check_unbounded()
            self._reach = min(10 * self._reach, _FARTHEST)

    def _needs_wider_box(self, vertex: Vertex) -> bool:
        """Whether the solution is at the box because the true cost falls, not for lack of cuts."""
        cost = self.outer.cost
        if self._violation(self._lifted, 1e-3) > 1e-3:
            return False
        error = cost @ self._lifted - vertex.value
        return bool(error <= self.tolerance + 0.1 * abs(cost) @ abs(vertex.point))

    def _check_unbounded(self) -> None:
        """Call it unbounded, without proof, if the cost falls far along a line or ever faster."""
        outer, step = self.outer, self.latest - self._centre
        length, typical = abs(step).max(), self.program.typical_cost
        if self.cost == math.inf or length < self._reach / 2:
            return
        step = np.where(abs(step) > 1e-3 * length, step / length, 0.0)
        far = [self.latest + size * step for size in (_FARTHEST / 10, _FARTHEST)]
        points = [outer.lift(z.clip(outer.model.lower, outer.model.upper)) for z in far]
        feasible = max(self._violation(each, 1e-5) for each in points) <= 2 * _INFEASIBLE
        on_line = feasible and outer.cost @ (points[0] - points[1]) > 1e-6 * typical
        falls = -np.diff(self._falling[-4:])
        accelerates = len(falls) == 3 and 0 < falls[0] < falls[1] < falls[2]
        if on_line or (self._reach >= _VERY_FAR and accelerates):
            name = outer.model.column_name(int(abs(step).argmax()))
            raise Terminated(Status.UNBOUNDED, f"The objective improves without end along {name}.")

    def _add_tangents(self, z: Floats, wanted: Flags | None = None) -> None:
        self.program.add(
            [
                (number, function.moderate(z[function.columns], self._margin))
                for number, function in enumerate(self.outer.functions)
                if wanted is None or wanted[self.outer.width + number]
            ]
        )

    def _feasibility_cut(self) -> Cut | None:
        """A feasibility cut that excludes x. If there is none, widen the box or loosen the rows."""
        best, self._moved = None, False
        for _ in range(_DEEPENINGS):
            vertex = self.program.solve(*self._box(), None)
            if vertex is None:
                break
            if vertex.minorant.value > (_INFEASIBLE if best is None else best.value):
                best = vertex.minorant
            if vertex.is_boxed_in and vertex.value > self.slack and self._reach < _FARTHEST:
                self._reach, self._moved = 10 * self._reach, True
            elif best is None:
                slack = min(1.1 * vertex.value + 1e-9, 1.5 * _INFEASIBLE)
                self.slack, self._moved = max(self.slack, slack), slack > self.slack
                break
            z = vertex.point[: self.outer.width]
            point = self.outer.lift(z)
            if best is not None and self._violation(point) <= 1.01 * best.value:
                break
            self._add_tangents(z, point > vertex.point)
            self._margin = max(self._margin / 10, 1e-16)
        if best is None:
            return None
        outer, slope = self.outer, best.slope
        ends = np.where(slope > 0, outer.lower[: outer.linked], outer.upper[: outer.linked])
        least = best.value + slope[slope != 0] @ (ends - self.x)[slope != 0]
        if least > _INFEASIBLE:  # No x is feasible.
            return Cut(float(least), 0 * slope, feasibility=True)
        return Cut(best.value, slope, feasibility=True)

    def _answer(self) -> Answer:
        cost, z = self.cost, self._best
        if self._loose is not None and not cost - self._lower_bound <= self.tolerance:
            cost, z = min((cost, z), self._loose, key=lambda each: each[0])
        if self.minorant.value > -math.inf and cost < math.inf:
            value = min(self._lower_bound, cost)
            return Answer(value, self.minorant.slope, bound=cost, primal=z[self.outer.linked :])
        if self.minorant.value > -math.inf and self._undefined:
            # As for -log(y) with y <= x = 0: the cost is infinite, yet no cut can exclude x alone.
            value, slope = self._less_steep if self._less_steep.value > -math.inf else self.minorant
            return Answer(value + self.outer.model.constant, slope)
        missing = "bound" if cost < math.inf else "feasible point"
        names = ", ".join(list(dict.fromkeys(each.name for each in self.outer.functions))[:4])
        raise OracleError(f"found no {missing} for the subproblem with {names or 'linear rows'}")
