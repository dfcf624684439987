"""A near-optimal point of a convex Benders subproblem, from a Pyomo solver on a copy of it."""

from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Objective, Var

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user
from lagdual.frontends.pyomo.named_solver import PyomoSolver
from lagdual.frontends.pyomo.reading import OBJECTIVE
from lagdual.frontends.pyomo.solver_block import add_row, set_variables
from lagdual.frontends.pyomo.translation import to_pyomo
from lagdual.model.expression import Node
from lagdual.model.linear import LinearModel

# A global solver that misses the convexity would keep branching for a proof that we do not need.
_GLOBAL_SECONDS = 5.0


class SolverCopy:
    def __init__(
        self,
        model: LinearModel,
        terms: list[tuple[int, float, Node]],
        solver: PyomoSolver,
        name: str,
    ) -> None:
        """`terms` has the row, the weight and the expression of each nonlinear term."""
        self.model, self.solver, self.name = model, solver, name
        self.timed_out = False
        self.copy = copy = ConcreteModel()
        copy.x = Var(range(len(model.cost)))
        self.variables = x = list(copy.x.values())
        indices, data = model.matrix.indices.tolist(), model.matrix.data.tolist()
        bodies: dict[int, Any] = {
            row: sum(data[k] * x[indices[k]] for k in range(begin, end))
            for row, (begin, end) in enumerate(pairwise(model.matrix.indptr.tolist()))
        }
        bodies[OBJECTIVE] = sum(w * each for w, each in zip(model.cost.tolist(), x, strict=True))
        for row, weight, node in terms:
            bodies[row] = bodies[row] + weight * to_pyomo(node, x)
        copy.cost, copy.rows = Objective(expr=bodies.pop(OBJECTIVE)), ConstraintList()
        for row, body in bodies.items():
            if not isinstance(body, int | float):
                add_row(copy.rows, body, float(model.row_lower[row]), float(model.row_upper[row]))

    def propose(self, x: Floats, start: Floats, gap: float, time_left: float) -> Floats | None:
        """Solve with the first columns fixed at x. Only the point is used, not the status."""
        lower, upper = self.model.lower.copy(), self.model.upper.copy()
        lower[: len(x)] = upper[: len(x)] = x
        set_variables(self.variables, lower, upper, start)
        if self.solver.proves_bounds(linear=False):
            time_left = min(time_left, _GLOBAL_SECONDS)
        arguments = self.copy, False, max(gap, 1e-7), time_left
        report = call_user(f"{self.solver.name}, on {self.name},", self.solver.solve, *arguments)
        self.timed_out = report.out_of_time
        z = np.array([variable.value for variable in self.variables], float)
        z = np.where(np.isnan(z), start, z).clip(lower, upper)
        return z if report.loaded and abs(z).max() < 1e15 else None
