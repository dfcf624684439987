"""Linear subproblems that differ only in their numbers, with one solver and one store of duals."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lagdual.benders.recourse.bases import Bases
from lagdual.benders.recourse.careful import SHALLOW, least_violation, solve_carefully
from lagdual.benders.recourse.duals import Duals
from lagdual.benders.recourse.forms import Forms
from lagdual.benders.recourse.integer import Solution, by_highs
from lagdual.benders.recourse.protocol import FeasibilityCut, Slopes, UnboundedRecourse
from lagdual.core.arrays import EPSILON, Floats, Ints
from lagdual.core.errors import OracleError
from lagdual.core.oracle import Request
from lagdual.core.status import OUT_OF_TIME, Terminated
from lagdual.model.family import Family
from lagdual.model.linear import FEASIBILITY_TOL, SOLUTION_SIZE, LinearModel
from lagdual.solvers.failure import solver_failure
from lagdual.solvers.family_solver import FamilySolver
from lagdual.solvers.simplex import INFEASIBLE, SOLVED, UNSOLVED

# A solve stops at this many, since the point is infeasible whatever the other members say.
_MOST_FEASIBILITY_CUTS = 8


class LinearRecourse:
    """A `Recourse` of LPs. The family's first `linked` columns are x, and more must follow."""

    def __init__(self, family: Family, linked: int, name: Callable[[int], str]) -> None:
        self.name, self.forms = name, Forms(family, linked)
        self.duals, self.bases = Duals(self.forms), Bases(self.forms)
        self.is_integer = bool(self.forms.own.integer.any())
        self.value, self.bound = np.full((2, len(family)), -np.inf)
        self.x = np.zeros(linked)
        self.is_cheap = False
        self.solver = FamilySolver(self.forms.own)
        self.latest_duals = self.latest_ray = np.zeros(len(family.core.row_lower))
        """The rows' prices behind the last optimality cut, and the last feasibility cut."""
        self._crossed = self.forms.crossed()
        self._asked = self._solved = 0

    def move(self, x: Floats, interior: Floats | None = None) -> None:
        self.x = x
        self.bases.dual = self.duals.forget(self.bases.dual)
        if self._asked:
            self.is_cheap = 20 * self._solved < self._asked
        self._asked = self._solved = 0

    def estimate(self) -> None:
        self.duals.evaluate(np.arange(len(self.value)), self.x, self.value)
        self.duals.improve(range(len(self.value)), self.x, self.value)

    def cuts(self, weight: Floats, starts: Ints) -> tuple[Floats, Slopes]:
        offsets, slopes = self.duals.cuts(weight, starts)
        return offsets, Slopes.of(slopes)

    def solve(self, members: range, request: Request) -> list[FeasibilityCut]:
        if len(self._crossed):
            return [FeasibilityCut(int(self._crossed[0]), 1.0, np.zeros(len(self.x)))]
        deadline, duals, bases = time.perf_counter() + request.time_left, self.duals, self.bases
        asked = np.arange(members.start, members.stop)
        self.bound[asked], self._asked = -np.inf, self._asked + len(asked)
        pending = bases.sift(asked.copy(), self.x, duals.held)
        cuts: list[FeasibilityCut] = []
        while len(pending) and len(cuts) < _MOST_FEASIBILITY_CUTS:
            known, bunches = len(bases.dual), bases.pays_for(pending[0])
            batch = pending[: 1 if bunches else self.solver.batch_size]
            done, ray = self._solve_batch(batch, bunches, deadline)
            pending = bases.sift(pending[done:], self.x, duals.held, known)
            if ray is not None:
                pending = self._add_feasibility_cut(int(batch[done]), ray, pending, cuts)
        if not cuts:
            duals.evaluate(asked, self.x, self.value)
            self.bound[asked] = np.maximum(self.bound[asked], self.value[asked])
        return cuts

    def solution(self, member: int, x: Floats) -> tuple[float, Floats | None]:
        _, value, y = next(self.solutions(np.array([member]), x, Request()))
        return value, y

    def solutions(self, members: Ints, x: Floats, request: Request) -> Iterator[Solution]:
        """The members' solutions, with integrality enforced. They are solved as they are needed."""
        forms, deadline = self.forms, time.perf_counter() + request.time_left
        base, slopes = forms.at(forms.cost, x)
        while len(members):
            batch = members[: self.solver.searches]
            starts = [self.duals.start_of(member) for member in batch.tolist()]
            found = self.solver.search(batch, *forms.limits_at(batch, x), starts, request.accuracy)
            paid = (base + forms.numbers[batch] @ slopes).tolist()
            for k, (bound, value, y, is_final) in enumerate(found):
                solution = Solution(bound + paid[k], value + paid[k], y)
                if not self.is_integer and y is None:
                    solution = self._continuous_solution(int(batch[k]), x)
                elif not is_final:
                    each = Request(request.accuracy, time_left=deadline - time.perf_counter())
                    solution = by_highs(self.model_at(int(batch[k]), x, True), solution, each)
                if time.perf_counter() > deadline:
                    raise Terminated(*OUT_OF_TIME)
                yield solution
            members = members[len(found) :]

    def model_at(self, member: int, x: Floats, is_integer: bool = False) -> LinearModel:
        """A member's model at x, over its own variables. Its rows are widened by T x's rounding.

        Rows of integers are held exactly, so they are also widened by the tolerance on x's
        fractional values.
        """
        forms = self.forms
        model, shift = forms.own.member(member), forms.shifts(np.array([member]), x)[0]
        offset, slope = forms.cut(forms.cost, member)
        sizes = forms.family.member(member).absolute_matrix[:, : len(x)]
        room = 4 * EPSILON * (sizes @ np.abs(x))
        room *= room > 0.1 * FEASIBILITY_TOL * model.coefficient_range[0]
        if is_integer:
            error = FEASIBILITY_TOL * np.abs(x).clip(1.0, SOLUTION_SIZE) * (x != x.round())
            room += (sizes @ error) * (model.absolute_matrix @ ~model.integer == 0)
        return replace(
            model,
            row_lower=model.row_lower - shift - room,
            row_upper=model.row_upper - shift + room,
            constant=offset + float(slope @ x),
        )

    def _continuous_solution(self, member: int, x: Floats) -> Solution:
        """Solve one LP, with the same feasibility tolerance as `solve`."""
        model = self.model_at(member, x)
        try:
            program = solve_carefully(model, self.name(member))
        except UnboundedRecourse:
            return Solution(-math.inf, -math.inf, None)
        if program is None:
            return Solution(math.inf, math.inf, None)
        y = program.solution()
        return Solution(model.constant + program.bound, model.constant + float(model.cost @ y), y)

    def _solve_batch(
        self, batch: Ints, bunches: bool, deadline: float
    ) -> tuple[int, Floats | None]:
        """Returns how many members were solved, and a Farkas ray if the next is infeasible."""
        forms, duals = self.forms, self.duals
        if time.perf_counter() > deadline:
            raise Terminated(*OUT_OF_TIME)
        if len(self.value) > len(batch) and (duals.held[batch] < 0).all():  # For a nearer start.
            duals.improve(range(batch[0], batch[-1] + 1), self.x, self.value)
        starts = [duals.start_of(member) for member in batch.tolist()]
        answers = self.solver.solve(batch, *forms.limits_at(batch, self.x), starts, deadline)
        status, values, prices = answers.status, answers.value, answers.duals
        last = int(batch[len(status) - 1])
        if status[-1] == UNSOLVED or (
            status[-1] == INFEASIBLE and not self._depth(last, prices[-1]) > 2 * SHALLOW
        ):
            answers.has_moved[-1], answers.bases[-1], found = True, None, self._afresh(last)
            status[-1], bunches = INFEASIBLE if found is None else SOLVED, False
            values[-1], prices[-1] = found or (0.0, 0.0)
        done = len(status) - int(status[-1] == INFEASIBLE)
        base, slopes = forms.at(forms.cost, self.x)
        self.bound[batch[:done]] = values[:done] + base + forms.numbers[batch[:done]] @ slopes
        self._solved += done
        if len(new := np.flatnonzero(answers.has_moved[:done] | bunches)):
            self._store(batch[new], prices[new], [answers.bases[k] for k in new.tolist()], bunches)
        return done, prices[-1] if done < len(status) else None

    def _store(self, members: Ints, duals: Floats, starts: list[Any], bunches: bool) -> None:
        """Store these members' duals. With `bunches`, store the first member's basis too."""
        forms = self.forms
        table, prices = forms.of_duals(members, duals)
        for k in np.flatnonzero(np.isnan(table[:, 0])).tolist():
            if (found := self._afresh(int(members[k]))) is not None:
                table[k], prices[k] = forms.of_duals(members[k : k + 1], found[1][None])
                bunches, starts[k] = False, None
            if np.isnan(table[k, 0]):
                raise self._failure("gives no usable duals for", int(members[k]))
        self.duals.add(members, table, starts)
        self.latest_duals = prices[-1, forms.columns :]
        if bunches and isinstance(starts[0], np.ndarray):
            self.bases.add(int(members[0]), self.duals.count - 1, starts[0], prices[0])

    def _afresh(self, member: int) -> tuple[float, Floats] | None:
        """Solve a member from scratch. Returns its cost and duals, or None if it is infeasible."""
        model = self.model_at(member, self.x)
        if (program := solve_carefully(model, self.name(member))) is None:
            return None
        duals = program.row_duals()
        value = float(model.cost @ program.solution())
        return value, np.zeros(len(model.row_lower)) if duals is None else duals

    def _failure(self, what: str, member: int) -> OracleError:
        return solver_failure(f"HiGHS {what} {self.name(member)}", self.model_at(member, self.x))

    def _depth(self, member: int, ray: Floats | None) -> float:
        """By how much x violates the feasibility cut that a ray gives. NaN if it gives none."""
        if ray is None:
            return math.nan
        form = self.forms.of_duals(np.array([member]), ray[None], priced=False)[0][0]
        offset, slope = self.forms.cut(form, member)
        return float(offset + slope @ self.x) / float(np.abs(slope).max(initial=0.0) or 1e-100)

    def _add_feasibility_cut(
        self, member: int, ray: Any, pending: Ints, cuts: list[FeasibilityCut]
    ) -> Ints:
        """Add the ray's cut for the member that violates it most. Returns those not cut off."""
        forms = self.forms
        if not self._depth(member, ray) > 0:
            ray = least_violation(self.model_at(member, self.x))[1]
        if not self._depth(member, ray) > 0:
            raise self._failure("cannot show the infeasibility of", member)
        (form,), (prices,) = forms.of_duals(np.array([member]), ray[None], priced=False)
        self.latest_ray = prices[forms.columns :]
        base, slopes = forms.at(form, self.x)
        excess = np.where(forms.sort == forms.sort[member], base + forms.numbers @ slopes, -np.inf)
        worst = int(excess.argmax())
        offset, slope = forms.cut(form, worst)
        # A slope that is only rounding would let a huge x satisfy the cut.
        slope[np.abs(slope) <= 1e-12 * forms.steepness(ray, worst)] = 0.0
        cuts.append(FeasibilityCut(worst, offset, slope))
        return pending[(excess[pending] <= 0) & (pending != member)]
