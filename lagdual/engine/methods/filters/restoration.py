"""The restoration phase: a trust-region method on the violation alone."""

from collections.abc import Callable

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, length
from lagdual.engine.master.tangent.linear import LinearMaster
from lagdual.engine.master.tangent.program import Program, Solution
from lagdual.engine.master.tangent.quadratic import solve_quadratic
from lagdual.engine.methods.filters.visit import Visit
from lagdual.engine.methods.quasi_newton import QuasiNewton
from lagdual.engine.methods.tangent_state import Certificate
from lagdual.engine.protocol import Start

# Given the rows' scales and a radius, returns the program and each plane's factor in it.
Builder = Callable[[Floats, float], tuple[Program, Floats]]

_DESCENT = 0.1  # the fraction of the predicted decrease that makes a step acceptable
# The slope that may remain at a point of least violation, whatever the tolerance.
_FLAT = 1e-7
_MOST_IDLE = 30  # steps in a row without progress
# Before it gives up, the method tries steps of up to these multiples of the usual length.
_FAR, _MOST_FAR_STEPS = (1e3, 1e6, 1e9, 1e12), 100


class Restoration:
    """Minimizes the largest scaled row. If that stays positive, it minimizes the unscaled one."""

    _newton: QuasiNewton
    _least: float
    """The lowest optimality measure so far. `_idle` counts the steps since it was reached."""

    def __init__(self, scales: Floats, here: Visit, trust: float, start: Start) -> None:
        self.tol, self.trust = start.tol, trust
        self._far_steps = _MOST_FAR_STEPS * start.convex
        self.has_moved = False
        self.seems_infeasible = False
        """Whether the planes show that the violation cannot vanish."""
        self.solution: Solution | None = None
        """The solution of the latest program, with a weight for each plane."""
        self._step, self._predicted = np.zeros(0), 0.0
        self._begin(scales, here)

    def propose(
        self,
        here: Visit,
        build: Builder,
        certify: Callable[[Solution, float], Certificate],
        deadline: float,
    ) -> Floats | None:
        """The next step, or None if the violation cannot be lowered."""
        program, factors = build(self.scales, self.trust)
        program, value = _with_floor(program), self._worst(here)
        linear = self._linear.solve(program, deadline)
        solution = solve_quadratic(program, self._newton.curvature, deadline) or linear
        if solution is None:
            return None
        measure, steepness = min(certify(each, value)[:2] for each in (solution, linear) if each)
        self.solution = solution._replace(weights=factors.copy())
        self.solution.weights[factors > 0] *= solution.weights[:-1]
        self._step, self._predicted = solution.step, value - program.model(solution.step)
        if measure < 0.7 * self._least or self._predicted > self.tol * value:
            self._least, self._idle = measure, 0
        self._idle += 1
        if self._idle % 3 == 0:
            self._newton.scale(0.1)
        reach = max(length(here.point), self.trust)
        self.seems_infeasible |= measure <= value / 2 and reach * steepness <= _FLAT * value
        is_minimal = self.seems_infeasible and measure <= self.tol * value
        if not is_minimal and self._idle <= _MOST_IDLE:
            return solution.step
        if self._finds_far_step(program, value, reach, deadline):
            return self._step
        if self.seems_infeasible and np.ptp(self.scales) > 0:
            self._begin(np.ones(len(self.scales)), here)
            return self.propose(here, build, certify, deadline)
        return None

    def accepts(self, here: Visit, trial: Visit, build: Builder) -> bool:
        """Whether the trial point lowers the violation enough. It also updates the radius and Q."""
        value, size = self._worst(here), float(np.abs(self._step).max())
        worst = np.argmax(self.scales * here.rows), np.argmax(self.scales * trial.rows)
        weights = np.bincount(worst, minlength=len(self.scales)) * self.scales / 2
        self._newton.update(self._step, trial.gradient(0, weights) - here.gradient(0, weights))
        rounding = 8 * EPSILON * value
        ratio = (value - self._worst(trial) + rounding) / (max(self._predicted, 0) + rounding)
        if ratio >= _DESCENT:
            if ratio > 0.9:  # The planes were right, so curvature has only held the step back.
                self._newton.scale(0.25)
            self.has_moved = not self.seems_infeasible
            self.trust = max(self.trust, (4 if ratio > 0.5 else 1) * size)
            return True
        # Planes that were lowered, or are lost in rounding, do not cut the trial point off.
        cuts_off = build(self.scales, self.trust)[0].model(self._step) > value - self._predicted / 2
        if size > 0 and (ratio < -3 or not cuts_off):
            self.trust = size / 2
        return False

    def _finds_far_step(
        self, program: Program, value: float, reach: float, deadline: float
    ) -> bool:
        """Look far beyond the trust region for a step that halves the model's violation."""
        for multiple in _FAR if self._far_steps else ():
            found = LinearMaster().solve(program._replace(radius=multiple * reach), deadline)
            # The LP's tolerance grows with its radius, so its step may leave the domain.
            if found is None or not program.region.contains(found.step):
                continue
            if program.model(found.step) <= value / 2:
                self._step, self._predicted = found.step, value - program.model(found.step)
                self._far_steps, self.seems_infeasible, self._idle = self._far_steps - 1, False, 0
                return True
        return False

    def _begin(self, scales: Floats, here: Visit) -> None:
        self.scales, self._linear, self._least, self._idle = scales, LinearMaster(), np.inf, 0
        worst = int(np.argmax(scales * here.rows))
        steepness = scales[worst] * length(here.slopes[worst]) or self._worst(here) / self.trust
        self._newton = QuasiNewton(len(here.point), 0.1 * steepness / self.trust)

    def _worst(self, visit: Visit) -> float:
        return max(float((self.scales * visit.rows).max()), 0.0)


def _with_floor(program: Program) -> Program:
    """Add the plane 0 to the model, so that a step stops once it is feasible."""
    return program._replace(
        term=np.append(program.term, 0),
        level=np.append(program.level, 0.0),
        slope=np.vstack([program.slope, 0 * program.region.centre]),
        key=np.append(program.key, -1),
    )
