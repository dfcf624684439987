"""A relaxation's Lagrangian dual as a plain function, for a method that is not ours."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lagdual.core.arrays import Floats
from lagdual.core.checks import checked_vector
from lagdual.core.errors import InputError, LagdualError
from lagdual.core.oracle import Answer, Cut, Request
from lagdual.core.run import Limits
from lagdual.core.status import Terminated
from lagdual.lagrangian.blocks import Blocks
from lagdual.lagrangian.coupling import Coupling
from lagdual.lagrangian.dual import DualFunction
from lagdual.lagrangian.task import RelaxedModel
from lagdual.problems.case import Case

_EXACT = Request()


class DualAnswer(Answer):
    """An `Answer` that also unpacks to `value, subgradient`, where the value is the proven one."""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.bound, self.subgradient))

    def __getitem__(self, place: int) -> Any:
        return (self.bound, self.subgradient)[place]


class Dual:
    """L(y) = min over the blocks of `cost @ x + y @ (rhs − matrix @ x)`, or max if the model is.

    `value, subgradient = dual(y)` gives a proven bound on the model at any y within `bounds`. The
    multipliers have the order and the signs of `result.multipliers`.

    Attributes:
        sense: "max" if the model is minimized, and otherwise "min".
        x0: Zero multipliers, to start from.
        bounds: The multipliers' signs, as a SciPy `Bounds`.
        names: Those of the relaxed constraints.
    """

    def __init__(self, _problem: RelaxedModel) -> None:
        from scipy.optimize import Bounds

        self._model = model = _problem.model
        self._rows = rows = model.part(np.flatnonzero(_problem.relaxed))
        try:
            blocks = Blocks(model, _problem.relaxed, _problem.functions)
        except Terminated as end:
            raise InputError(f"the model is infeasible, so it has no dual. {end}") from None
        self._function = DualFunction(model, Coupling(model, _problem.relaxed), blocks, Limits())
        self.sense = "max" if model.sign > 0 else "min"
        self.x0 = np.zeros(len(rows.row_lower))
        self.names = list(map(rows.row_name, range(len(self.x0))))
        signs = np.where(np.isfinite([rows.row_upper, rows.row_lower]), [[-np.inf], [np.inf]], 0.0)
        self.bounds = Bounds(*np.sort(model.sign * signs + 0.0, axis=0))

    def __call__(self, y: ArrayLike, request: Request = _EXACT) -> DualAnswer:
        """L(y). Where a block is unbounded, it is infinite and `cuts` has feasibility cuts."""
        return self._answer(y, request, self._model.sign)

    def _answer(self, y: ArrayLike, request: Request, factor: float) -> DualAnswer:
        """The minimized model's dual, times `factor`."""
        y = checked_vector("y", y, len(self.x0), InputError)
        rows, sign = self._rows, self._model.sign
        if (outside := (y < self.bounds.lb) | (y > self.bounds.ub)).any():
            name = self.names[outside.argmax()]
            raise InputError(f"the multiplier of {name} has the wrong sign: keep to `bounds`")
        point, function = sign * y, self._function
        request = request._replace(target=math.inf)
        try:
            found = function.evaluate(function.coupling.by_side(point), request)
        except Terminated as end:
            raise LagdualError(str(end)) from None
        x, cuts = function.latest.x, [self._ray_cut(y, *ray) for ray in function.latest.rays]
        activity = rows.matrix @ x
        # At a multiplier of zero, either limit of a range gives a subgradient. So does any between.
        rhs = np.select([point > 0, point < 0], [rows.row_lower, rows.row_upper], activity)
        slope = sign * factor * (rhs.clip(rows.row_lower, rows.row_upper) - activity)
        if not math.isfinite(found.value):
            return DualAnswer(None, np.full(len(y), np.nan), bound=-factor * math.inf, cuts=cuts)
        value, bound = -factor * found.value, -factor * found.bound
        return DualAnswer(value, slope, bound=bound, primal=x.copy())

    def _ray_cut(self, y: Floats, columns: Any, ray: Floats) -> Cut:
        """The feasibility cut of a block's ray: the reduced cost must not fall along it."""
        slope = self._model.sign * (self._rows.matrix[:, columns] @ ray)
        return Cut(float(slope @ y - self._model.cost[columns] @ ray), slope, feasibility=True)

    def _as_case(self, name: str) -> Case:
        """The negated dual as a test problem for `compare`, which minimizes."""

        def negated(y: Floats, request: Request = _EXACT) -> Any:
            return self._answer(y, request, -1.0)

        return Case(name, negated, self.x0, bounds=self.bounds, floor=self._model.cost_floor)
