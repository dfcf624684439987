"""An oracle's answers at many points, and tests of the subgradient inequality. f is minimized."""

import math
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.cuts import FEASIBILITY
from lagdual.core.domain import Domain
from lagdual.core.errors import OracleError
from lagdual.core.inspection import Snapshot
from lagdual.core.oracle import Evaluation, Oracle, Request
from lagdual.engine.audit import UNSEEN_ROUNDING
from lagdual.engine.master.proximal import ProximalMaster

# Short steps show a slope that is slightly wrong, and long ones a function that is not convex.
_STEP_POWERS = -4.0, 0.5
_ALONG_SEGMENT = [-0.1, -1e-3, 0.0, 1e-3, 1e-2, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.99, 1.0]


class _Plane(NamedTuple):
    term: int
    sample: int
    is_main: bool
    """Whether it is the answer's own value and subgradient."""
    value: float
    slope: Floats


class Conflict(NamedTuple):
    """A cut from x that lies above the value at y."""

    term: int
    is_main: bool
    x: Floats
    y: Floats
    at_x: float
    slope: Floats
    promised: float
    value: float


class Samples:
    """The answers so far. `tol` is the relative error that a comparison puts down to rounding."""

    def __init__(self, oracle: Oracle, domain: Domain, tol: float) -> None:
        self.oracle, self.domain, self.tol = oracle, domain, tol
        self.points: list[Floats] = []
        self.values: list[Floats] = []
        self.planes: list[_Plane] = []
        self.proven = True
        """Whether every value came with a bound. Where none did, it is taken as exact."""
        self._projector = ProximalMaster(domain, 0, oracle.linear)

    def ask(self, point: Floats, *_: Request) -> Evaluation:
        evaluation = self.oracle.evaluate(point, Request())
        cuts, values = evaluation.cuts, np.full(self.oracle.terms, math.inf)
        for cut in Snapshot.unweighted(cuts).listed(len(point)):
            term = FEASIBILITY if cut.feasibility else cut.term
            value = cut.offset + float(cut.slope @ point)
            main = not cut.feasibility and evaluation.value < values[term] == math.inf
            self.planes.append(_Plane(term, len(self.points), main, value, cut.slope))
            if main:
                claim = math.inf if evaluation.claims is None else evaluation.claims[term]
                values[term] = claim if claim < math.inf else value
                self.proven &= claim < math.inf
        self.points.append(point)
        self.values.append(values)
        return evaluation

    def scatter(self, total: int, rng: np.random.Generator) -> None:
        """Add pairs of points on opposite sides of known ones, at distances of many sizes."""
        anchors = np.array(self.points)
        spread = float(np.abs(anchors[:10] - anchors[0]).max(initial=0.0))
        while len(self.points) + 2 <= total:
            anchor = anchors[rng.integers(len(anchors)) * (rng.random() > 0.2)]
            size = np.maximum(np.abs(anchor), spread or 1.0)
            step = 10 ** rng.uniform(*_STEP_POWERS) * size * rng.normal(size=len(anchor))
            for point in anchor + step, anchor - step:
                self._ask_near(self._projected(point, anchor))

    def worst_conflict(self, term: int) -> Conflict | None:
        """The term's worst conflict, if any. The answers' main cuts are searched first."""
        for main in True, False:
            planes = [each for each in self.planes if (each.term, each.is_main) == (term, main)]
            promised, values, rounding = self._compare(planes, term)
            excess = promised - values
            ratio = np.where(excess > rounding, excess / (rounding + 1e-300), 0)
            if ratio.any():
                cut, sample = np.unravel_index(ratio.argmax(), ratio.shape)
                plane, numbers = planes[cut], (float(promised[cut, sample]), float(values[sample]))
                ends = self.points[plane.sample], self.points[sample]
                return Conflict(term, main, *ends, plane.value, plane.slope, *numbers)
        return None

    def fits(self, term: int, value_sign: float, slope_sign: float) -> bool:
        """Whether the main cuts would all hold, with these signs on their values and slopes."""
        planes = [
            each._replace(value=value_sign * each.value, slope=slope_sign * each.slope)
            for each in self.planes
            if each.term == term and each.is_main
        ]
        promised, values, rounding = self._compare(planes, term)
        return bool(((promised - value_sign * values <= rounding) | np.isinf(values)).all())

    def exceeds_chord(self, conflict: Conflict) -> bool:
        """Whether, on the line through the two points, some value is above a chord."""
        x, step = conflict.x, conflict.y - conflict.x
        along = np.array([s for s in _ALONG_SEGMENT if s >= 0 or self._is_feasible(x + s * step)])
        values = np.array([self._ask_near(x + s * step)[conflict.term] for s in along])
        along, values = along[values < math.inf], values[values < math.inf]
        size = np.abs(values) + np.abs(conflict.slope) @ (np.abs(x) + np.abs(step))
        for i in range(len(along)):
            for k in range(i + 2, len(along)):
                chord = np.interp(along[i:k], along[[i, k]], values[[i, k]])
                if (values[i:k] - chord > self.tol * size[i : k + 1].max()).any():
                    return True
        return False

    def along_one_axis(self, conflict: Conflict) -> tuple[int, Conflict] | None:
        """An entry of the slope that is wrong by itself, and the conflict that shows it."""
        x, slope, lengths = conflict.x, conflict.slope, np.abs(conflict.y - conflict.x)
        largest, found = 1.0, None
        for entry, direction in np.ndindex(len(x), 2):
            y = x.copy()
            y[entry] += (1 - 2 * direction) * min(lengths.max(), 1e-3 * (abs(x[entry]) or 1.0))
            if self._is_feasible(y):
                value = float(self._ask_near(y)[conflict.term])
                rise = float(slope[entry] * (y - x)[entry])
                rounding = self.tol * abs(conflict.at_x) + 1e-13 * float(abs(slope) @ abs(x))
                rounding += 1e-300
                if (ratio := (conflict.at_x + rise - value) / rounding) > largest:
                    shown = conflict._replace(y=y, promised=conflict.at_x + rise, value=value)
                    largest, found = ratio, (entry, shown)
        return found

    def _compare(self, planes: list[_Plane], term: int) -> tuple[Floats, Floats, Floats]:
        """Each plane's value at each point, the upper limit there, and the rounding allowed."""
        points, values = np.array(self.points), np.array(self.values)
        inside = (values < math.inf).all(axis=1)
        limit = np.where(inside, 0.0, math.inf) if term == FEASIBILITY else values[:, term]
        promised, rounding = np.zeros((2, len(planes), len(points)))
        for row, plane in enumerate(planes):
            own, sizes = points[plane.sample], np.abs(plane.slope)
            promised[row] = plane.value + (points - own) @ plane.slope
            summed = abs(plane.value) + np.abs(points - own) @ sizes
            # A value near zero may be the difference of large terms, whose rounding it keeps.
            rounding[row] = self.tol * summed + 1e-5 * self.tol * (sizes @ np.abs(own))
        typical = np.quantile(np.abs(limit[inside]), 0.9) if inside.any() else 0.0
        rounding += 1e-5 * self.tol * max(typical, self._first_size(term)) + UNSEEN_ROUNDING
        return promised, limit, rounding

    def _first_size(self, term: int) -> float:
        first = abs(float(self.values[0][max(term, 0)]))
        return first if first < math.inf else 0.0

    def _ask_near(self, point: Floats) -> Floats:
        try:
            self.ask(point)
        except OracleError as error:
            where = np.array2string(point, precision=6, threshold=10)
            hint = "If that point is outside its domain, give `bounds` or `constraints`"
            raise OracleError(f"at {where}: {error}. {hint}") from error
        return self.values[-1]

    def _projected(self, point: Floats, fallback: Floats) -> Floats:
        if not len(self.domain.constraints):
            return self.domain.clip(point)
        trial = self._projector.solve(point, 1.0, inside=False)
        return fallback if trial is None else self.domain.clip(point + trial.step)

    def _is_feasible(self, point: Floats) -> bool:
        moved = np.abs(self._projected(point, point + math.inf) - point).max(initial=0.0)
        return bool(moved <= 1e-12 * np.abs(point).max(initial=0.0) * len(self.domain.constraints))
