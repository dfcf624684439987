"""The proximal master problem over a bundle, kept warm from one iteration to the next."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from lagdual.core import primal
from lagdual.core.arrays import Flags, Floats, Ints, grown, length
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.domain import Domain
from lagdual.core.inspection import Snapshot
from lagdual.core.memory import require_memory
from lagdual.core.primal import Combiner
from lagdual.core.stopping import ActiveCuts
from lagdual.engine.master import active_set
from lagdual.engine.master.active_set import Effort
from lagdual.engine.master.bundle import Bundle
from lagdual.engine.master.own import MasterProblem, weights_from
from lagdual.engine.master.selection import make_room

# A solution is accepted if its duality gap is at most this fraction of |d|² / t.
_RELATIVE_GAP = 1e-3
# With this many bounded coordinates per cut, some rounds of guessing the active bounds come first.
_BULK_RATIO, _BULK_ROUNDS = 10, 25
# With fewer terms, the active-set method is cheap enough not to try block descent.
_FEWEST_TERMS_FOR_DESCENT = 40
# Up to this order, the factor is allocated in full at once.
_SMALL_FACTOR = 2000
EXACT = Effort()


class Trial(NamedTuple):
    """A solution of the master problem."""

    step: Floats
    active: Ints
    """The cuts that have weight."""
    slope: Floats
    """The linear term plus the weighted slopes of the cuts."""
    offset: float
    """The weighted offsets of the cuts."""
    at_centre: float
    """The aggregate linearization at the centre, including the multipliers of the bounds."""
    p_norm: float
    """The length of that linearization's slope."""
    quadratic: float
    """t|p|², in the metric."""


class ProximalMaster:
    """Minimizes `linear @ y + model(y) + |y - centre|² / 2t` over the domain."""

    def __init__(
        self, domain: Domain, terms: int, linear: Floats, combine: Combiner = primal.combine
    ) -> None:
        dimension = len(linear)
        self.bundle = Bundle(dimension, terms, domain.constraints, combine)
        self.domain = domain
        self.linear = linear
        self.fallbacks = 0
        self.nearly_separable = False
        """Whether the terms have few variables in common, so that block descent is tried first."""
        self.own_solver: Callable[[MasterProblem], Any] | None = None
        """The user's solver, which replaces ours."""
        self._bounded = int(np.count_nonzero(np.isfinite(domain.lower) | np.isfinite(domain.upper)))
        self._level = np.zeros(0)
        self._stale = False  # whether the working set must be rebuilt from the weights
        self._state = active_set.WorkingSet(
            size=np.zeros(1, np.int64),
            member=np.zeros(0, np.int64),
            reference=np.full(terms, -1, np.int64),
            factor=np.zeros((0, 0)),
            weight=self.bundle.weight,
            working=np.zeros(0, bool),
            side=np.zeros(dimension),
            total=np.zeros(dimension),
            step=np.zeros(dimension),
            change=np.zeros(dimension),
            probe=np.zeros(dimension),
            direction=np.zeros(0),
            scratch=np.zeros(0),
            by_term=np.zeros(terms + 1),
            candidate=np.zeros(terms, np.int64),
            progress=np.zeros(4),
        )
        self._follow_bundle()

    @property
    def cuts(self) -> Cuts:
        return self.bundle.cuts

    def compare(self, point: Floats, claims: Floats) -> tuple[bool, float]:
        return self.bundle.compare(point, claims)

    def length(self, slope: Floats) -> float:
        return float(np.linalg.norm(slope))

    def active_cuts(self, active: Ints) -> ActiveCuts:
        return self.bundle.active_cuts(active)

    def snapshot(self) -> Snapshot:
        bundle = self.bundle
        own = np.arange(bundle.permanent, bundle.count)
        idle = bundle.clock - bundle.last_used[own]
        return Snapshot(bundle.cuts.take(own), bundle.weight[own], idle)

    def add(self, cuts: Cuts, max_cuts: int | None = None, pinned: Cuts | None = None) -> int:
        """Make room for the cuts and store them. Returns how many were new.

        The `pinned` cuts were stored before, and stay whatever goes.
        """
        arriving = cuts.term if pinned is None else np.concatenate([cuts.term, pinned.term])
        keep, merged = make_room(self.bundle, arriving, max_cuts)
        if keep is not None:
            self._pack(keep, merged)
            if pinned is not None:
                self._store(pinned)
        new = self._store(cuts)
        self._follow_bundle()
        return new

    def load(self, cuts: Cuts) -> Ints:
        """Store all the cuts, and return the slot of each. Equal cuts get the same slot."""
        slots = self.bundle.add(cuts)
        self._follow_bundle()
        return slots

    def retain(self, kept: Flags) -> None:
        """Keep the flagged cuts of the snapshot. Dropped cuts with weight are aggregated."""
        bundle = self.bundle
        dropped = np.flatnonzero(~kept) + bundle.permanent
        active = dropped[(bundle.weight[dropped] > 0) & (bundle.term[dropped] != FEASIBILITY)]
        for term in np.unique(bundle.term[active]):
            bundle.merge(active[bundle.term[active] == term])
        keep = np.ones(bundle.count, bool)
        keep[dropped] = bundle.weight[dropped] > 0
        self._pack(keep, merged=len(active) > 0)

    def keep_newest(self, count: int) -> None:
        """Drop the older cuts, without an aggregate. The next solve starts cold."""
        self._start_cold()
        self._stale, own = True, self.bundle.count - self.bundle.permanent
        self.retain(np.arange(own) >= own - count)

    def problem_at(self, centre: Floats, t: float) -> active_set.Problem:
        """The master problem in terms of the step from a centre."""
        problem = self._problem(self.domain.lower - centre, self.domain.upper - centre, t)
        active_set.measure_cuts(problem, self.bundle.offset, centre)
        return problem

    def solve(
        self, centre: Floats, t: float, effort: Effort = EXACT, inside: bool = True
    ) -> Trial | None:
        """Solve for a centre and a step size. None if no step satisfies the feasibility cuts.

        `inside` says that the centre is in the domain, so that only rounding can put it outside.
        """
        problem = self.problem_at(centre, t)
        if self.own_solver is not None:
            if not self._solve_by_user(self.own_solver, problem, centre):
                return None
        elif not self._solve_warm(problem, effort):
            # Rounding may have built up in the factor, or the start may be too ill-conditioned.
            self._start_cold()
            if inside:  # Where the domain is thin, rounding can make it look empty.
                feasibility_cuts = problem.term == FEASIBILITY
                np.minimum(problem.level, 0.0, out=problem.level, where=feasibility_cuts)
            if not self._solve_fast(problem, effort) and not self._solve_general(problem):
                return None
        bundle, state = self.bundle, self._state
        active = bundle.note_weights()
        weights = bundle.weight[active]
        slope = state.total.copy()
        # The aggregate is taken from the weights alone, so that it holds however well they solve.
        at_centre = float(self.linear @ centre + weights @ problem.level[active])
        step, implied = state.step.copy(), -t * slope
        if self._bounded:
            step, implied = (each.clip(problem.lower, problem.upper) for each in (step, implied))
            at_centre += float((slope + implied / t) @ implied)
        offset = float(weights @ bundle.offset[active])
        p_norm = length(implied) / t
        return Trial(step, active, slope, offset, at_centre, p_norm, t * p_norm**2)

    def _store(self, cuts: Cuts) -> int:
        before = self.bundle.count
        self.bundle.add(cuts)
        return self.bundle.count - before

    def _pack(self, keep: Flags, merged: bool) -> None:
        """Drop the cuts that are not in `keep`, and renumber the working set."""
        self._follow_bundle()
        state = self._state
        working = state.working[: len(keep)]
        self._stale |= merged or bool((working & ~keep).any())
        slot = np.append(np.cumsum(keep) - 1, -1)
        if not self._stale:
            members = state.member[: state.size[0]]
            members[:] = slot[members]
            state.reference[:] = slot[state.reference]
            working[:] = grown(working[keep], len(keep))
        self.bundle.keep(keep)

    def _solve_warm(self, problem: active_set.Problem, effort: Effort) -> bool:
        if self._bounded > _BULK_RATIO * (self.bundle.count + 5):
            self._fix_bounds_in_bulk(problem, effort)
        return self._descend(problem, effort) or self._solve_fast(problem, effort)

    def _solve_by_user(
        self, solver: Callable[[MasterProblem], Any], problem: active_set.Problem, centre: Floats
    ) -> bool:
        """Take the weights from the user's solver, and derive the step from them."""
        bundle, state, cuts = self.bundle, self._state, self.bundle.cuts
        slopes, level = cuts.matrix(len(centre)), problem.level[: len(cuts)]
        given = slopes, level, cuts.term, self.linear, problem.lower, problem.upper
        earlier = bundle.weight[: len(cuts)].copy()
        copies: tuple[Any, Any, Any, Any, Any, Any] = deepcopy(given)  # It may change them.
        weights = weights_from(solver, MasterProblem(*copies, t=problem.t, weights=earlier))
        bundle.weight[: len(cuts)], self._stale = weights, True
        state.total[:] = self.linear + cuts.combined_slope(weights, len(centre))
        state.step[:] = np.clip(-problem.t * state.total, problem.lower, problem.upper)
        # Inexact weights may lead out of the domain, where a value would prove nothing.
        if (inside := self.projected(centre + state.step)) is not None:
            state.step[:] = inside - centre
        return inside is not None

    def projected(self, point: Floats) -> Floats | None:
        """The nearest point that satisfies the bounds and all feasibility cuts, if one is found."""
        cuts, domain = self.bundle.cuts, self.domain
        own = cuts.take(np.flatnonzero(cuts.term == FEASIBILITY))
        clipped = domain.clip(point)
        if not (own.offset + own.matrix(len(point)) @ clipped > 0).any():
            return clipped
        projector = ProximalMaster(Domain(domain.lower, domain.upper, own), 0, 0 * point)
        trial = projector.solve(point, 1.0, inside=False)
        return None if trial is None else domain.clip(point + trial.step)

    def _descend(self, problem: active_set.Problem, effort: Effort) -> bool:
        """Try block descent, if it suits the problem. After one failure it is not tried again."""
        bundle, state = self.bundle, self._state
        suits = self.nearly_separable and bundle.terms >= _FEWEST_TERMS_FOR_DESCENT
        if not (suits and effort.relative_error) or self._bounded:
            return False
        from lagdual.engine.master.block_descent import descend

        self._stale = True
        self.nearly_separable = descend(problem, bundle.terms, bundle.weight, state.total, effort)
        state.step[:] = -problem.t * state.total
        return self.nearly_separable

    def _solve_fast(self, problem: active_set.Problem, effort: Effort) -> bool:
        """Run the active-set method, and return whether its duality gap is small enough."""
        state = self._state
        rebuild, self._stale = self._stale, True
        gap = active_set.solve(problem, self._with_room, rebuild, self._bounded > 0, effort)
        solved = gap == 0.0 or bool(gap <= _RELATIVE_GAP * (state.step @ state.step) / problem.t)
        self._stale = not solved
        return solved

    def _start_cold(self) -> None:
        self.bundle.weight[:] = 0.0
        self._state.side[:] = 0.0

    def _solve_general(self, problem: active_set.Problem) -> bool:
        """Solve with Clarabel, as a last resort."""
        from lagdual.engine.master.general import solve_with_clarabel

        self.fallbacks += 1
        self._start_cold()
        solution = solve_with_clarabel(problem)
        if solution is None:
            return False
        step, weights = solution
        cuts = self.bundle.cuts
        modelling = cuts.term >= 0
        # An interior-point method leaves a trace of weight on every cut.
        weights[modelling] += np.finfo(float).tiny
        for floor in (0.0, 1e-13):
            weights[modelling & (weights < floor)] = 0.0
            sums = np.bincount(cuts.term[modelling], weights[modelling])
            weights[modelling] /= sums[cuts.term[modelling]]
        self.bundle.weight[: len(weights)] = weights
        self._state.total[:] = self.linear + cuts.combined_slope(weights, len(step))
        self._state.step[:] = step
        return True

    def _fix_bounds_in_bulk(self, problem: active_set.Problem, effort: Effort) -> None:
        """Guess the active bounds by semismooth Newton steps, each a solve without bounds."""
        state = self._state
        for _ in range(_BULK_ROUNDS):
            gap = active_set.solve(problem, self._with_room, self._stale, False, effort)
            self._stale = not gap < np.inf
            if self._stale:
                self._start_cold()
                return
            free_step = -problem.t * state.total
            side = (free_step > problem.upper).astype(float) - (free_step < problem.lower)
            if np.count_nonzero(side != state.side) <= state.size[0]:
                return
            state.side[:] = side
            self._stale = True

    def _problem(self, lower: Floats, upper: Floats, t: float) -> active_set.Problem:
        bundle = self.bundle
        cuts = bundle.count, bundle.term, bundle.start, bundle.index, bundle.slope, bundle.norm
        return active_set.Problem(*cuts, self._level, self.linear, lower, upper, float(t))

    def _follow_bundle(self) -> None:
        """Grow the working set's arrays with the bundle's."""
        state, capacity = self._state, len(self.bundle.term)
        if len(self._level) == capacity:
            return
        self._level = np.zeros(capacity)
        working = grown(state.working, capacity)
        self._state = state._replace(weight=self.bundle.weight, working=working)

    def _with_room(self) -> active_set.WorkingSet:
        """The working set, with room in its factor. A large factor grows only as it is needed."""
        state, bundle = self._state, self.bundle
        order, size = min(len(bundle.term), bundle.dimension) + 2, state.size[0]
        if order > _SMALL_FACTOR and order > len(state.factor):
            needed = max(size, np.count_nonzero(bundle.weight)) + 2
            if needed <= len(state.factor):
                return state
            order = min(order, max(_SMALL_FACTOR, 3 * int(needed) // 2))
        if order > len(state.factor):
            order |= 1  # An odd order keeps the factor's rows in different cache sets.
            what = f"a master problem with {order:,} active cuts and constraints"
            require_memory(8.0 * order**2, what, "relax fewer rows, or use fewer constraints")
            factor = np.empty((order, order))
            factor[:size, :size] = state.factor[:size, :size]
            self._state = state._replace(
                member=grown(state.member, order),
                factor=factor,
                direction=np.zeros(order),
                scratch=np.zeros(order),
            )
        return self._state
