"""A good point of a convex subproblem, from a Pyomo solver on a model of its own."""

import time
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Objective, Var

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user
from lagdual.formats.pyomo_model import OBJECTIVE
from lagdual.formats.pyomo_solver import PyomoSolver
from lagdual.linear.model import LinearModel
from lagdual.oracles.convex.parts import Part
from lagdual.oracles.convex.search import Search
from lagdual.oracles.convex.translation import to_pyomo
from lagdual.oracles.named_solver import add_row, set_variables

# A global solver that misses the convexity branches on and on, for a proof that we do not need.
_GLOBAL_SECONDS = 5.0


class SolverCopy:
    def __init__(self, model: LinearModel, parts: list[Part], solver: PyomoSolver) -> None:
        self.model, self.solver, self.name = model, solver, parts[0].name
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
        for part in parts:
            bodies[part.row] = bodies[part.row] + part.weight * to_pyomo(part.node, x)
        copy.cost, copy.rows = Objective(expr=bodies.pop(OBJECTIVE)), ConstraintList()
        for row, body in bodies.items():
            if not isinstance(body, int | float):
                add_row(copy.rows, body, float(model.row_lower[row]), float(model.row_upper[row]))

    def propose(self, search: Search) -> Floats | None:
        """Whatever the solver claims is ignored."""
        lower, upper, linked = self.model.lower.copy(), self.model.upper.copy(), len(search.x)
        lower[:linked] = upper[:linked] = search.x
        set_variables(self.variables, lower, upper, search.latest)
        time_left = search.program.deadline - time.perf_counter()
        if self.solver.proves_bounds(linear=False):
            time_left = min(time_left, _GLOBAL_SECONDS)
        arguments = self.copy, False, max(search.tolerance, 1e-7), time_left
        report = call_user(f"{self.solver.name}, on {self.name},", self.solver.solve, *arguments)
        self.timed_out = report.out_of_time
        z = np.array([variable.value for variable in self.variables], float)
        z = np.where(np.isnan(z), search.latest, z).clip(lower, upper)
        return z if report.loaded and abs(z).max() < 1e15 else None
