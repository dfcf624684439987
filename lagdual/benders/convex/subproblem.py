"""The value function of a convex model in its first columns, as an oracle."""

import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from lagdual.benders.convex.outer import OuterModel
from lagdual.benders.convex.parts import ConvexModel, Part, convex_parts
from lagdual.benders.convex.search import GAP, Search
from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.core.oracle import Answer, Cut, Request
from lagdual.core.status import OUT_OF_TIME, Terminated
from lagdual.frontends.pyomo.named_solver import PyomoSolver
from lagdual.frontends.pyomo.reading import OBJECTIVE
from lagdual.frontends.pyomo.solver_copy import SolverCopy
from lagdual.model.expression import quadratic_form, value_of
from lagdual.model.linear import ROUNDING, LinearModel, with_unit_rows
from lagdual.model.quadratic import least_curvature
from lagdual.solvers.convex_qp import ConvexQp

# Rounds of tangents that take about as long as a call of a solver through Pyomo.
_PATIENCE = 40


def convex_subproblem(
    problem: ConvexModel, linked: int, solver: PyomoSolver | None, trusted: bool
) -> ConvexSubproblem:
    """The least cost as a function of the first `linked` columns."""
    if (integer := problem.model.integer[linked:]).any():
        name = problem.model.column_name(linked + int(integer.argmax()))
        raise InputError(f"{name} is an integer variable, so its subproblem is not convex")
    model, parts = convex_parts(problem, trusted)
    beyond = [part for part in parts if part.row != OBJECTIVE or part.node.degree > 2]
    if beyond and solver is None:
        what = "linear or quadratic" if beyond[0].row == OBJECTIVE else "linear"
        raise InputError(
            f"{beyond[0].name} is not {what}, so its subproblem needs a nonlinear solver: "
            "name one, such as solver='scip_direct'"
        )
    return ConvexSubproblem(model, parts, linked, solver if beyond else None)


class ConvexSubproblem:
    """The value function. Without a solver it is a QP, whose duals usually prove the cut."""

    def __init__(
        self, model: LinearModel, parts: list[Part], linked: int, solver: PyomoSolver | None
    ) -> None:
        self.kind: str = "QP" if solver is None else solver.name
        self._model, self._parts, self._linked, self._solver = model, parts, linked, solver
        self._start = np.clip(0.0, model.lower, model.upper)[linked:]
        self._patience = _PATIENCE

    def __call__(self, x: Floats, request: Request) -> Answer:
        model, x, began = self._model, np.asarray(x, float), time.perf_counter()
        if request.time_left <= 0:
            raise Terminated(*OUT_OF_TIME)
        if (model.lower > model.upper).any():
            return Answer(cuts=[Cut(1.0, 0 * x, feasibility=True)])
        near = None
        if self._solver is None and self._parts and len(self._start):
            answer, near = self._solve_qp(x, request)
            if answer is not None:
                return answer
        request = request._replace(time_left=request.time_left - time.perf_counter() + began)
        search = Search(self._outer, x, self._start, request)
        if near is not None:
            search.surround(near)
        asks = self._solver is not None and len(self._start)
        answer = search.run(self._propose if asks else None, self._patience)
        if answer.primal is not None:
            self._start = answer.primal.copy()
        return answer

    def _propose(self, search: Search) -> Floats | None:
        time_left = search.program.deadline - time.perf_counter()
        point = self._copy.propose(search.x, search.latest, search.tolerance, time_left)
        if self._copy.timed_out:
            self._patience = 5 * _PATIENCE
        elif point is not None:  # Where tangents alone were too slow once, they will be again.
            self._patience = 5
        return point

    def _solve_qp(self, x: Floats, request: Request) -> tuple[Answer | None, Floats | None]:
        """The answer, if the QP's duals prove it accurately enough; and any feasible point."""
        model, program, linked = self._model, self._qp, self._linked
        lower, upper = np.append(x, model.lower[linked:]), np.append(x, model.upper[linked:])
        fixed = replace(program, model=replace(program.model, lower=lower, upper=upper))
        found = fixed.solve(request.accuracy, request.time_left)
        if found is None:
            return None, None
        values = found.x.tolist()
        curved = [part.weight * value_of(part.node, values) for part in self._parts]
        cost = float(model.cost @ found.x + sum(curved) + model.constant)
        summed = float(abs(model.cost) @ abs(found.x) + sum(map(abs, curved)))
        tolerance = GAP * max(abs(cost), 1e-2 * summed, 1e-4)
        # Far along a ray, the slope that makes the QP unbounded looks like rounding.
        room = np.where(found.slope > 0, found.x - lower, upper - found.x)
        flat = (room > 1e6) & (program.curvature == 0)
        ignored = abs(found.slope[flat]) @ (1 + abs(found.x[flat]))
        if found.gap > max(request.accuracy, tolerance) or ignored > tolerance:
            return None, found.x if abs(found.x).max() < 1e6 else None
        # The curvature is that of x and y together, so the gap holds at every other x too.
        value = cost - found.gap - ROUNDING * summed
        return Answer(value, found.slope[:linked], bound=cost, primal=found.x[linked:]), found.x

    @cached_property
    def _qp(self) -> ConvexQp:
        model, width = self._model, len(self._model.cost)
        summands = [(p.weight * w, each) for p in self._parts for w, each in p.node.summands]
        form = quadratic_form(summands, range(width))
        hessian, linear = form[:-1, :-1], form[[width]].toarray()[0, :-1]
        curvature = least_curvature(hessian)
        scaled = replace(with_unit_rows(model), integer=np.zeros(width, bool))
        zeros = np.zeros(width)
        curvature = zeros if curvature is None else curvature
        return ConvexQp(scaled, hessian, curvature, model.cost + linear, zeros)

    @cached_property
    def _outer(self) -> OuterModel:
        return OuterModel(self._model, self._parts, self._linked)

    @cached_property
    def _copy(self) -> SolverCopy:
        assert self._solver is not None
        terms = [(part.row, part.weight, part.node) for part in self._parts]
        return SolverCopy(self._model, terms, self._solver, self._parts[0].name)
