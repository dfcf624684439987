"""The `constraints` of `minimize`: linear ones for the master, and others for the oracle."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.cuts import Cuts
from lagdual.core.errors import InputError
from lagdual.engine.constraints import Constraint, Constraints, Sides
from lagdual.frontends.scipy_input import read_limits, read_linear_constraint


class GivenConstraints:
    """The user's constraints, sorted into linear and nonlinear ones."""

    def __init__(self, given: Any, width: int) -> None:
        several = isinstance(given, list | tuple)
        self.linear: dict[int, tuple[Any, Sides]] = {}
        self._feasibility_cuts: list[Cuts] = []
        nonlinear: dict[int, Constraint] = {}
        for number, each in enumerate(given if several else [] if given is None else [given]):
            name = f"constraint {number}" if several else "the constraint"
            if hasattr(each, "A"):
                matrix, *limits = read_linear_constraint(name, each, width)
                self.linear[number] = matrix, Sides.of(*limits)
                self._feasibility_cuts.append(Cuts.of_limits(matrix, *limits))
            else:
                nonlinear[number] = _nonlinear(name, each)
        self._nonlinear_numbers = list(nonlinear)
        self.nonlinear = Constraints(list(nonlinear.values())) if nonlinear else None

    def feasibility_cuts(self) -> Cuts:
        """The linear ones, as feasibility cuts."""
        return Cuts.join(self._feasibility_cuts)

    def multipliers(self, linear_multipliers: Floats, of_rows: Floats) -> list[Floats]:
        """An array of multipliers for each constraint, in the order given."""
        linear = Sides.split([sides for _, sides in self.linear.values()], linear_multipliers)
        found = dict(zip(self.linear, linear, strict=True))
        if self.nonlinear is not None:
            others = Sides.split(self.nonlinear.sides, of_rows)
            found |= zip(self._nonlinear_numbers, others, strict=True)
        return [found[number] for number in sorted(found)]


def _nonlinear(name: str, given: Any) -> Constraint:
    """Read a `NonlinearConstraint`, SciPy's dict, or an oracle for c(x) <= 0."""
    if callable(given):
        return Constraint(name, given, np.array([-np.inf]), np.zeros(1))
    if isinstance(given, Mapping) and given.get("type") in ("eq", "ineq"):
        fun, jac, args = given.get("fun"), given.get("jac"), given.get("args", ())
        args = tuple(args) if isinstance(args, tuple | list) else (args,)
        lower, upper = 0.0, 0.0 if given["type"] == "eq" else np.inf
    elif hasattr(given, "jac"):
        fun, jac, args, lower, upper = given.fun, given.jac, (), given.lb, given.ub
    else:
        kinds = "a LinearConstraint, a NonlinearConstraint or a function"
        raise InputError(f"{name} must be {kinds}, not {type(given).__name__}")
    if np.any(getattr(given, "keep_feasible", False)):
        raise InputError(f"{name} cannot be kept feasible: only bounds and linear constraints are")
    if not (callable(fun) and callable(jac)):
        raise InputError(
            f"{name} needs functions as `fun` and `jac`: differences give no subgradient at a kink"
        )
    limits = read_limits(f"the limits of {name}", lower, upper, max(np.size(lower), np.size(upper)))
    return Constraint(name, lambda x: (fun(x.copy(), *args), jac(x, *args)), *limits)
