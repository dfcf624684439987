"""The metric of the proximal term: a matrix B, such that a step of B z has the length |z|.

A fixed B is a change of coordinates, and the method works in z. One that changes is left to the
master.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lagdual.core.arrays import Floats
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.domain import Domain
from lagdual.core.errors import InputError
from lagdual.engine.master.gram import Operator

Metric = ArrayLike | Operator | Callable[[Floats, float], Any]

# The scale of `Mapped`'s extra coordinates: a power of two, so exact, and too small to matter.
_WEIGHTLESS = 2.0**-200
_MOST_RANKED = 10**6  # the most entries of a B whose rank is computed


class Coordinates:
    """Maps the oracle's y *in* to the method's z, and back *out*. This base class is y = z."""

    def start_in(self, point: Floats) -> Floats:
        return point

    def point_out(self, point: Floats) -> Floats:
        return point

    def slope_in(self, slope: Floats) -> Floats:
        return slope

    def at_origin(self, slope: Floats) -> float:
        """The value of a linear function where z is zero."""
        return 0.0

    def aggregate_out(self, offset: float, slope: Floats) -> tuple[float, Floats]:
        return offset, slope

    def cuts_in(self, cuts: Cuts) -> Cuts:
        return cuts

    def cuts_out(self, cuts: Cuts) -> Cuts:
        return cuts

    def domain_in(self, domain: Domain) -> Domain:
        return domain


class Scaled(Coordinates):
    """y = unit * z. So `unit` is each variable's natural size."""

    def __init__(self, unit: Floats, dimension: int) -> None:
        self.unit = unit
        if unit.shape != (dimension,) or not ((unit > 0) & (unit < np.inf)).all():
            raise InputError(f"the metric must be {dimension} positive numbers, one per variable")

    def start_in(self, point: Floats) -> Floats:
        return point / self.unit

    def point_out(self, point: Floats) -> Floats:
        return point * self.unit

    def slope_in(self, slope: Floats) -> Floats:
        return slope * self.unit

    def aggregate_out(self, offset: float, slope: Floats) -> tuple[float, Floats]:
        return offset, slope / self.unit

    def cuts_in(self, cuts: Cuts) -> Cuts:
        slope = cuts.slope * self.unit.take(cuts.index)
        return Cuts(cuts.term, cuts.offset, cuts.start, cuts.index, slope, cuts.primal)

    def cuts_out(self, cuts: Cuts) -> Cuts:
        return replace(cuts, slope=cuts.slope / self.unit.take(cuts.index))

    def domain_in(self, domain: Domain) -> Domain:
        lower, upper = domain.lower / self.unit, domain.upper / self.unit
        return Domain(lower, upper, self.cuts_in(domain.constraints))


class Mapped(Coordinates):
    """y = origin + B z, with the bounds on y as general constraints.

    The aggregate is needed in y, and B has no inverse to get it from. So each cut carries its own
    slope and offset along, in further coordinates that are too small to move the step.
    """

    def __init__(self, operator: Operator, origin: Floats) -> None:
        self.operator, self.origin = operator, origin
        self.width = len(operator.rmatvec(origin))

    def start_in(self, point: Floats) -> Floats:
        return np.zeros(self.width + len(point) + 1)

    def point_out(self, point: Floats) -> Floats:
        return self.origin + self.operator.matvec(point[: self.width])

    def slope_in(self, slope: Floats) -> Floats:
        return np.concatenate([self.operator.rmatvec(slope), _WEIGHTLESS * slope, [0.0]])

    def at_origin(self, slope: Floats) -> float:
        return float(slope @ self.origin)

    def aggregate_out(self, offset: float, slope: Floats) -> tuple[float, Floats]:
        return float(slope[-1] / _WEIGHTLESS), slope[self.width : -1] / _WEIGHTLESS

    def cuts_in(self, cuts: Cuts, carried: float = _WEIGHTLESS) -> Cuts:
        if not len(cuts):
            return cuts
        rows = cuts.matrix(len(self.origin)).toarray()
        images = self.operator.rmatmat(rows.T).T
        slopes = np.hstack([images, carried * rows, carried * cuts.offset[:, None]])
        offsets = cuts.offset + rows @ self.origin
        return Cuts.from_rows(cuts.term, offsets, slopes, cuts.primal.tolist())

    def cuts_out(self, cuts: Cuts) -> Cuts:
        carried = cuts.matrix(self.width + len(self.origin) + 1)[:, self.width :]
        rows = carried.toarray() / _WEIGHTLESS
        return Cuts.from_rows(cuts.term, rows[:, -1], rows[:, :-1], cuts.primal.tolist())

    def domain_in(self, domain: Domain) -> Domain:
        limit = np.concatenate([-domain.lower, domain.upper])
        finite = np.flatnonzero(np.isfinite(limit))
        identity = sp.eye_array(len(self.origin))
        rows = sp.vstack([-identity, identity]).tocsr()[finite]
        bounds = Cuts.from_rows(np.full(len(finite), FEASIBILITY), -limit[finite], rows)
        # The aggregate leaves out the bounds, so their cuts carry nothing.
        cuts = Cuts.join([self.cuts_in(domain.constraints), self.cuts_in(bounds, carried=0.0)])
        free = np.full(len(self.start_in(self.origin)), np.inf)
        return Domain(-free, free, cuts)


def is_changing(metric: Metric | None) -> bool:
    """Whether the metric is a function that gives a new B as the run goes on."""
    return callable(metric) and not hasattr(metric, "rmatvec")


def coordinates_for(metric: Metric | None, origin: Floats) -> Coordinates:
    if metric is None or is_changing(metric):
        return Coordinates()
    if hasattr(metric, "rmatvec") or sp.issparse(metric) or _numbers(metric).ndim == 2:
        operator = as_operator(metric, len(origin))
        if not _has_full_row_rank(operator):
            raise InputError("the metric must have independent rows, or some steps are impossible")
        return Mapped(operator, origin)
    return Scaled(_numbers(metric), len(origin))


def as_operator(metric: Any, dimension: int) -> Operator:
    """Check the user's B, and return it as an operator."""
    if not hasattr(metric, "rmatmat"):
        from scipy.sparse.linalg import aslinearoperator

        if not (sp.issparse(metric) or hasattr(metric, "rmatvec")):
            metric = _numbers(metric)
            metric = sp.diags_array(metric) if metric.ndim == 1 else metric
            if metric.ndim != 2:
                raise InputError(f"the metric must be a matrix, not of shape {metric.shape}")
        metric = aslinearoperator(metric)
    rows, columns = metric.shape
    if rows != dimension or columns < rows:
        raise InputError(
            f"the metric must have {dimension} rows, one per variable, and at least as many "
            f"columns, not the shape {metric.shape}"
        )
    try:
        reach = metric.matvec(metric.rmatvec(np.ones(dimension)))
    except NotImplementedError:
        raise InputError("the metric needs both matvec and rmatvec") from None
    if not np.isfinite(reach).all():
        raise InputError("the metric must be finite")
    return metric


def _has_full_row_rank(operator: Operator) -> bool:
    """Whether B has full row rank. For a large B, only whether no row is zero."""
    rows, columns = operator.shape
    if rows * columns > _MOST_RANKED:
        return bool(operator.matvec(np.random.default_rng(0).random(columns)).all())
    transposed = operator.rmatmat(np.eye(rows))
    sizes = np.abs(transposed).max(axis=0)
    return bool(sizes.all() and np.linalg.matrix_rank(transposed / sizes) == rows)


def _numbers(metric: Any) -> Floats:
    try:
        return np.asarray(metric, np.float64)
    except TypeError, ValueError:
        raise InputError(
            f"the metric must be sizes, a matrix, an operator or a function, not {metric!r:.60}"
        ) from None
