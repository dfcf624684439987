"""One run of the trust-region method. The numbers are those of Noll's Algorithm 1."""

import math
from collections import deque
from typing import Any

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, length
from lagdual.core.checks import call_user, checked_vector
from lagdual.core.cuts import FEASIBILITY
from lagdual.core.errors import ContradictionError
from lagdual.core.inspection import Kind
from lagdual.core.oracle import Evaluation
from lagdual.core.primal import combine
from lagdual.core.status import Termination
from lagdual.core.stopping import Aggregate, ConvergenceCheck
from lagdual.engine.master.tangent.linear import LinearMaster
from lagdual.engine.master.tangent.planes import Planes
from lagdual.engine.master.tangent.program import Program, Region, Solution
from lagdual.engine.master.tangent.quadratic import Curvature, solve_quadratic
from lagdual.engine.methods.downshift import downshifted
from lagdual.engine.methods.quasi_newton import QuasiNewton, Secant
from lagdual.engine.methods.tangent_state import DUAL, IDLE_LIFE, TangentState
from lagdual.engine.methods.trust_region.curvature import given_curvature
from lagdual.engine.methods.trust_region.model import LocalModel, Support
from lagdual.engine.protocol import Query, Start

# θ and Θ of (4.2).
_LEAST_GAIN, _MOST_STRETCH = 0.01, 2.0
# Planes are anticipated until their error at the step is this fraction of the predicted descent.
_MODEL_ERROR = 0.01
# The number of recent steps whose models are kept for the quasi-Newton update.
_RECENT = 5


class TrustRegionState(TangentState):
    """One run. The planes come from the function's `model`, or else are its downshifted tangents.

    `trust` is R, and `predicted` f(x) − Φₖ(z). Step 2, the stopping test, is the driver's.
    """

    def __init__(self, settings: Any, oracle: Any, start: Start) -> None:
        super().__init__(settings, oracle, start)
        self.master = LinearMaster()
        alone = oracle.functions[0] if len(oracle.functions) == 1 and oracle.sign > 0 else None
        self.model_at = getattr(alone, "model_at", lambda *_: None)
        self.fixed_shift: float | None = getattr(alone, "downshift", None)
        self.planes = Planes(len(self.point), 1, is_local=True)
        self.model: LocalModel | None = None
        self.newton: QuasiNewton | None = None
        self.curvature: Curvature | None = None
        self.is_learning = isinstance(settings.curvature, str)
        if not (self.is_learning or callable(settings.curvature)):
            self.curvature = given_curvature(settings.curvature, self.point)
        self.step = self.slope = np.zeros(len(self.point))  # z − x, and f's subgradient at x
        self.dual: Any = None  # the aggregate plane's dual
        self.linear_gain = self.shift = 0.0  # f(x) − φₖ(z), and c
        self.steepness = 0.0  # |g| at the start
        self.recent: deque[tuple[Floats, LocalModel, LocalModel]] = deque(maxlen=_RECENT)
        self.uses_full_model = False  # whether the working model is the model itself

    def _begin(self, evaluation: Evaluation) -> None:
        """Step 1: choose the first radius, Q and downshift, from a guess at the distance."""
        assert evaluation.slope is not None
        self.origin, self.value = self.point, evaluation.value
        distance = self._distance(evaluation.slope)
        bend = (length(evaluation.slope) or 1.0) / distance
        self.shift, self.steepness, self.trust = 0.01 * bend, bend * distance, distance
        self._add_cuts(self.projector.snapshot().cuts, self.point)
        self._move(evaluation, self.model_at(self.point.copy(), *self.oracle.args))
        self.trust = self.settings.length or distance / (1 if self.model else 2)
        if self.is_learning:
            is_dense = self.model is None or not self.model.wants_scalar
            self.newton = QuasiNewton(len(self.point), bend * (0.1 if self.model else 1), is_dense)

    def _move(self, evaluation: Evaluation, model: LocalModel | None) -> None:
        """Step 3, with the end of step 8: a new centre, its Q and its first working model."""
        assert evaluation.slope is not None
        # To start afresh after each tiny step would never show that the centre is stationary.
        is_in_place = self.value - evaluation.value < self.tolerance
        self._move_centre(self.point, evaluation)
        self.region, self.slope = Region(self.domain, self.point), evaluation.slope
        self.model = model
        if callable(self.settings.curvature):
            self.curvature = given_curvature(self.settings.curvature, self.point)
        if length(self.step) > 1e-100:
            bend = 0.1 * self.linear_gain / length(self.step) ** 2
            least = 1e-8 * self.steepness / self.radius
            self.shift = max(min(bend, 10 * self.shift), self.shift / 10, least)
        self._recycle(self.settings.recycle or is_in_place)
        self.pinned = self._add_planes(evaluation, 0 * self.step)

    def aggregate(self, deadline: float) -> Aggregate | Termination | None:
        """Step 4: the tangent program (4.1)."""
        if self.centre is None:
            return None
        solution = self._solve_full_model() or self._solve(deadline)
        if solution is None:
            return self._stuck()
        self.t, self.point = self.trust, self.domain.clip(self.centre + self.step)
        return self._aggregate(self._certificate(solution, self.value))

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        """The rest of step 4: the trial step z."""
        if self._is_stuck:
            return self._stuck()
        if self.centre is None or check is None:
            return self._seek_domain()
        self.tolerance = check.tolerance
        if check.converged_if_proven and self.bound - self.value > check.tolerance / 2:
            return self._inexact()
        self._count_step(self.predicted <= max(1e-2 * check.tolerance, self.rounding))
        if self.negligible_steps > 1:
            self.trust = min(4 * self.trust, max(self.trust, self.radius))
            if self.newton is not None and self.model is None:
                self.newton.scale(0.1)
        if self.settings.trial_step is not None:
            self._try_own_step(self.centre)
        return Query(self.point, 0.0, math.inf)

    def tell(self, evaluation: Evaluation) -> Kind:
        """Steps 5 to 8: accept the trial step or add its planes, and update the radius."""
        if self.centre is None:
            (self._begin if evaluation.value < math.inf else self._miss_domain)(evaluation)
            return "outside" if self.centre is None else "start"
        settings, size = self.settings, float(np.abs(self.step).max())
        self._make_room()
        if evaluation.value == math.inf:
            self._add_cuts(evaluation.cuts, self.point)
            return "outside"
        actual = self.value - evaluation.value
        ratio = (actual + self.rounding) / (self.predicted + self.rounding or 1.0)  # ρ of (4.3)
        following = self.model_at(self.point.copy(), *self.oracle.args)
        if self.newton and self.model and following and size > 1e-100:
            self._learn_from_models(self.newton, self.model, following, evaluation.value)
        elif self.newton:
            self.newton.learn(self._secant(evaluation), ratio >= settings.descent)
        if ratio >= settings.descent:  # Step 5.
            if ratio >= settings.doubling:  # Step 8.
                self.trust = max(self.trust, 2 * size)
            self._move(evaluation, following)
            return "serious"
        self._add_planes(evaluation, self.step)  # Step 6.
        # Step 7: the test (4.4), which always holds if the working model is the model itself.
        remaining = self.value - self._program().model(self.step)
        if self.uses_full_model or remaining >= settings.halving * self.predicted:
            self.trust = size / 2 or self.trust
        return "null"

    def _secant(self, evaluation: Evaluation) -> Secant:
        assert evaluation.slope is not None
        increase, gain = evaluation.value - self.value, self.linear_gain
        rise = increase - float(self.slope @ self.step)
        change = evaluation.slope - self.slope
        return Secant(self.step, change, rise, increase + gain, gain, self._centre_weight())

    def _learn_from_models(
        self, newton: QuasiNewton, earlier: LocalModel, later: LocalModel, value: float
    ) -> None:
        """Update Q from the recent steps, each with the latest dual, which is the most accurate."""
        self.recent.append((self.step, earlier, later))
        if self.dual is not None and later.gradient_change(earlier, self.dual) is not None:
            secants = [(step, b.gradient_change(a, self.dual)) for step, a, b in self.recent]
            newton.update_all([(step, change) for step, change in secants if change is not None])
            return
        # All that is known is how far f rose above the model.
        top = earlier.supports(self.step)[0]
        excess = value - top.level - float(top.slope @ self.step)
        newton.update(self.step, 2 * excess / length(self.step) * (self.step / length(self.step)))

    def _recycle(self, wanted: bool) -> None:
        """§4.5: carry planes to the new centre. Tangents stay, and a model's planes are remade."""
        planes, model = self.planes, self.model
        is_feasibility = planes.owner == FEASIBILITY
        duals = [each.get(DUAL) for each in planes.primal]
        recycles = wanted and model is None
        planes.keep(is_feasibility | (recycles & ~np.isnan(planes.origin[:, 0])))
        if model is not None and wanted:
            supports = (model.recycled(dual) for dual in duals if dual is not None)
            self._add_supports([each for each in supports if each is not None])

    def _add_planes(self, evaluation: Evaluation, step: Floats) -> np.ndarray:
        if self.model is None:
            return self._add_cuts(evaluation.cuts, self.point)
        return self._add_supports(self.model.supports(step))

    def _add_supports(self, supports: list[Support]) -> np.ndarray:
        assert self.centre is not None
        slopes = np.array([each.slope for each in supports]).reshape(-1, len(self.centre))
        levels = np.array([each.level for each in supports])
        size = abs(self.value) + np.abs(slopes) @ (np.abs(self.centre) + self.trust)
        if (levels > self.value + 1e-7 * size).any():
            raise ContradictionError(
                f"a plane of the model passes f at the centre by {levels.max() - self.value:.3g}. "
                "A model must be convex, and equal f there"
            )
        offsets = np.minimum(levels, self.value) - slopes @ self.centre
        primals = [{DUAL: each.dual} for each in supports]
        return self.planes.add(
            np.zeros(len(slopes), np.int64), offsets, slopes, self.centre, primals
        )

    def _make_room(self) -> None:
        """Step 6: drop or aggregate planes. With Q = 0 this centre's must stay (Example 5.10)."""
        planes, most = self.planes, self.settings.max_cuts or self._most_planes()
        feasibility_cuts = planes.key[planes.owner == FEASIBILITY]
        kept = np.r_[self.pinned, feasibility_cuts]
        if self._curvature is None:
            kept = np.r_[kept, planes.key[planes.key > self.pinned[0]][-self._most_planes() :]]
        elif (active := (planes.weight > 0) & ~np.isin(planes.key, kept)).sum() > most - 2:
            planes.merge(active, self._levels() - planes.slope @ self.region.centre)
        life = IDLE_LIFE if self.model is None else 10 * IDLE_LIFE
        planes.drop_idle(most - 1 + len(feasibility_cuts), life, kept)

    @property
    def _curvature(self) -> Curvature | None:
        return self.newton.curvature if self.newton else self.curvature

    def _levels(self) -> Floats:
        """The downshifted planes' values at the centre."""
        shift = self.shift if self.fixed_shift is None else self.fixed_shift
        values, factors = np.array([self.value]), np.array([shift])
        return downshifted(self.planes, self.region.centre, values, factors)

    def _program(self) -> Program:
        planes, levels = self.planes, self._levels()
        levels = np.where(planes.owner == FEASIBILITY, np.minimum(levels, 0.0), levels)
        return Program(planes.owner, levels, planes.slope, planes.key, self.region, self.trust)

    def _solve_full_model(self) -> Solution | None:
        """§6.1, the oracle of all tangents: let the model solve the program, if it can."""
        minimum = self.model and self.model.minimum(self.region, self.trust, self._curvature)
        self.uses_full_model = minimum is not None
        if not minimum:
            return None
        level, slope, self.dual = minimum.support
        self._set_step(minimum.step, minimum.value, minimum.curvature)
        return Solution(minimum.step, np.zeros(len(self.planes)), level, slope)

    def _solve(self, deadline: float) -> Solution | None:
        """Solve the tangent program on the planes, adding anticipated ones until it is accurate."""
        model = self.model if self.settings.anticipate else None
        solution, planes = self._solve_once(deadline), self.planes
        for _ in range(20 * len(self.point) + 50):
            if not (solution and model and self._anticipate(model)):
                break
            solution = self._solve_once(deadline)
        active = np.flatnonzero((planes.weight > 0) & (planes.owner != FEASIBILITY))
        duals = [planes.primal[plane].get(DUAL) for plane in active]
        self.dual = combine(planes.weight[active].tolist(), duals)
        return solution

    def _solve_once(self, deadline: float) -> Solution | None:
        program, curvature = self._program(), self._curvature
        solution = curvature and solve_quadratic(program, curvature, deadline)
        if (solution := solution or self.master.solve(program, deadline)) is not None:
            self.planes.weigh(solution.weights)
            self._set_step(solution.step, program.model(solution.step), curvature)
        return solution

    def _anticipate(self, model: LocalModel) -> bool:
        """Remark 4.3: add the model's planes at the step, unless they would change little."""
        supports = model.supports(self.step)
        top = supports[0]
        error = top.level + float(top.slope @ self.step) - self.value + self.linear_gain
        if error <= max(_MODEL_ERROR * self.predicted, self.rounding, 1e-4 * self.tolerance):
            return False
        self._make_room()
        self._add_supports(supports)
        return True

    def _set_step(self, step: Floats, model_value: float, curvature: Curvature | None) -> None:
        self.step, self.linear_gain = step, self.value - model_value
        bend = curvature.half_square(step) if curvature else 0.0
        self.predicted = max(self.linear_gain - bend, 0.0)

    def _try_own_step(self, centre: Floats) -> None:
        """Replace the trial point by the user's, if that is feasible and passes (4.2)."""
        points = centre.copy(), self.point.copy()
        answer = call_user("the trial step", self.settings.trial_step, *points)
        point = self.domain.clip(checked_vector("the trial step", answer, len(centre)))
        step, program, region = point - centre, self._program(), self.region
        value = program.model(step)
        if self.uses_full_model and self.model is not None:
            top = self.model.supports(step)[0]
            value = top.level + float(top.slope @ step)
        feasibility_cuts = np.r_[
            region.level + region.feasibility_cuts @ step,
            (program.level + program.slope @ step)[program.term < 0],
        ]
        noise = 1e3 * EPSILON * length(point) * abs(region.feasibility_cuts).sum()
        near = np.abs(step).max() <= _MOST_STRETCH * np.abs(self.step).max()
        gain = self.value - value - (self._curvature.half_square(step) if self._curvature else 0.0)
        if near and gain >= _LEAST_GAIN * self.predicted and (feasibility_cuts <= noise).all():
            self.point = point
            self._set_step(step, value, self._curvature)
