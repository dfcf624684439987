"""R. Fletcher and S. Leyffer, "A bundle filter method for nonsmooth nonlinear optimization"."""

import numpy as np

from lagdual.core.cuts import FEASIBILITY
from lagdual.core.inspection import Kind
from lagdual.engine.master.tangent.linear import LinearMaster
from lagdual.engine.master.tangent.program import Program, Solution
from lagdual.engine.master.tangent.quadratic import solve_quadratic
from lagdual.engine.methods.filters.state import FilterState
from lagdual.engine.methods.filters.visit import Visit
from lagdual.engine.methods.quasi_newton import QuasiNewton, Secant

# The paper's σ₂ and δ.
_NULL_STEP_RATIO, _SWITCH = 0.5, 1e-3
# The paper's ρ⁰, as a fraction of the first radius.
_LEAST_TRUST = 1e-9


class BundleFilterState(FilterState):
    """One run of the paper's Figure 3. `trust` is ρ, `predicted` is Δl, and `violation` is h."""

    tilted = True
    newton: QuasiNewton | None = None

    def _prepare(self, distance: float) -> None:
        self.master = LinearMaster()
        self.t = self.trust = self.settings.length or distance
        self.least_trust = _LEAST_TRUST * self.trust
        self.step, self.linear_gain, self.centre_weight = np.zeros(0), 0.0, 1.0
        self.prices = np.zeros(0)  # the multipliers that go with the step
        if self.settings.curvature:
            self.newton = QuasiNewton(len(self.point), 0.3 * self.steepness / distance)
            self.trust *= 1 if self.settings.length else 10

    def _propose(self, deadline: float) -> list[Solution] | None:
        """Solve the LP for the step d. If it is inconsistent, restore."""
        program = self._program()
        solutions = [self.master.solve(program, deadline)]
        if self.newton is not None and (solutions[0] or self._is_feasible(self.here)):
            solutions.append(solve_quadratic(program, self.newton.curvature, deadline))
        found = [solution for solution in solutions if solution is not None]
        if not found:
            return None
        self.step, weights = found[-1][:2]
        self.planes.weigh(weights)
        self.planes.idle[found[0].weights > 0] = 0
        self.prices = self.planes.by_function(weights)[self.terms :]
        units = self.planes.of_owners(np.r_[np.ones(self.terms), 1 / self.scales])
        self.centre_weight = self._centre_weight(units)
        self.predicted = self.linear_gain = self.value - program.model(self.step)
        if self.newton is not None and solutions[-1] is not None:
            self.predicted -= self.newton.curvature.half_square(self.step)
        self.t, self.point = self.trust, self.domain.clip(self.here.point + self.step)
        return found

    def _judge(self, trial: Visit) -> Kind:
        """The tests of Figure 3: a serious step, a smaller box, or a null step."""
        here, pair, size = self.pair(self.here), self.pair(trial), float(np.abs(self.step).max())
        actual = here.objective - pair.objective + self.rounding  # Δf
        seeks_descent = self.predicted >= _SWITCH * here.violation  # or else it is an h-type step
        enough = actual >= self.settings.descent * self.predicted or not seeks_descent  # (3.6)
        within_rounding = pair._replace(objective=pair.objective - self.rounding)
        accepted = enough and self.filter.accepts(within_rounding, here)  # (3.3)
        if self.newton is not None:
            self.newton.learn(self._secant(trial), accepted)
        if accepted:
            if not seeks_descent:
                self.filter.add(here)
            if actual >= self.predicted / 2 or not seeks_descent:
                self.trust = max(self.trust, 2 * size)
            self._accept(trial)
            return "serious"
        if not self._cuts_off_step(self.filter.safe_violation(here)):  # βτ
            self.trust = size / 2 or self.trust
            return "trial"
        # The paper allows any radius from ρ⁰ up. A step that went far wrong was too long.
        loss = float(self.prices @ np.maximum(trial.rows, 0.0)) - actual
        if loss > 3 * abs(self.predicted) or not self.filter.accepts(pair):
            kept = min(self.trust, size) if self.newton else 0.0
            self.trust = max(kept, self.trust / 2, self.least_trust)
        return "null"

    def _secant(self, trial: Visit) -> Secant:
        """The Lagrangian's secant. The model of a row with a multiplier is 0 at the step."""
        here, prices = self.here, self.prices
        before, after = (each.value + float(prices @ each.rows) for each in (here, trial))
        gradient, gain = here.gradient(1, prices), before - here.value + self.linear_gain
        rise = after - before - float(gradient @ self.step)
        change, error = trial.gradient(1, prices) - gradient, after - before + gain
        return Secant(self.step, change, rise, error, gain, self.centre_weight)

    def _cuts_off_step(self, violation: float) -> bool:
        """Whether the new planes, after any downshift, cut off the step: (3.7) or (3.8)."""
        program, planes = self._program(), self.planes
        remaining = self.value - program.model(self.step)
        if self.linear_gain > 0 and remaining <= _NULL_STEP_RATIO * self.linear_gain:
            return True
        scales = planes.of_owners(np.r_[np.zeros(self.terms), self.scales])
        return bool((scales * (program.level + program.slope @ self.step)).max() >= violation)

    def _lengthen(self) -> None:
        self.trust = min(4 * self.trust, max(self.trust, self.radius))
        if self.newton is not None:
            self.newton.scale(0.1)

    def _is_restored(self, deadline: float) -> bool:
        passes = self.filter.accepts(self.pair(self.here))
        return passes and self.master.solve(self._program(), deadline) is not None

    def _program(self) -> Program:
        """The LP of §3.1, whose levels are the shifted values (3.1) and (3.2)."""
        planes, levels = self.planes, self.levels()
        term = np.where(planes.owner < self.terms, planes.owner, FEASIBILITY)
        if not self.here.violation(self.scales):  # Then only rounding can exclude the centre.
            levels = np.where(term == FEASIBILITY, np.minimum(levels, 0.0), levels)
        return Program(term, levels, planes.slope, planes.key, self.region, self.trust)
