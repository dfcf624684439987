"""A model with separable convex quadratic costs, solved as a sequence of linear ones.

Tangents never overestimate a square, so each round's bound is true. A solution is priced at its
true cost, and the next round has more tangents where the last one's solutions lay too low.
"""

import bisect
import math
from dataclasses import replace

import numpy as np

from lagdual.blocks.compiler import Compiler
from lagdual.core.arrays import Floats, finite_or_none
from lagdual.core.run import Progress, Run
from lagdual.core.status import GAP_CLOSED, INTERRUPTED, Status, Termination
from lagdual.engine.driver import limit_reached
from lagdual.engine.dual_stopping import MATCHED
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search.options import Search
from lagdual.lagrangian.search.stages import settle_cutoff, solve_model
from lagdual.lagrangian.task import Outcome, RelaxedModel, WarmStart
from lagdual.tree.incumbent import Incumbent, ModelIncumbent

_FIRST_TANGENTS, _MOST_ROUNDS = 7, 40
_UNREFINED = Termination(Status.STALLED, "The quadratic costs cannot be approximated any closer.")


class OuterApproximation:
    """The rounds first refine the dual, and then the tree if there is to be one."""

    def __init__(self, problem: RelaxedModel, method: Method, run: Run, search: Search) -> None:
        assert problem.squares is not None
        self.problem, self.method, self.run, self.search = problem, method, run, search
        self.squares = squares = problem.squares
        grid = np.linspace(squares.lower, squares.upper, _FIRST_TANGENTS).T
        self.points: list[list[float]] = [sorted(set(own)) for own in grid.tolist()]
        self.incumbent = ModelIncumbent(problem.model, run.limits)
        self._announced: list[tuple[float, float]] = []  # the seconds and the objective

    def solve(self, warm: WarmStart | None, lp_start: bool) -> Outcome:
        run, incumbent = self.run, self.incumbent
        limits, observer = run.limits, run.observer
        run.observer = observer and (lambda progress: observer(self._truthful(progress)))
        run.limits = replace(limits, tol=limits.tol / 2, atol=limits.atol and limits.atol / 2)
        search = self.search._replace(branch=False, on_solution=self._offer)
        bound, remarks = -math.inf, list[str]()
        for _ in range(_MOST_ROUNDS):
            outcome = solve_model(self._linear(), self.method, run, search, warm, lp_start)
            bound, remarks = max(bound, outcome.bound), remarks + outcome.remarks
            # A solution that is no better on the tangents may still be better at its true cost.
            if outcome.incumbent.x is not None and self._offer(outcome.incumbent.x, 0.0):
                outcome.termination = INTERRUPTED
            if outcome.termination.status not in (Status.CONVERGED, Status.OPTIMAL):
                break
            if incumbent.x is not None and incumbent.is_optimal(bound):
                break
            if not self._refine(outcome):
                if search.branch or not self.search.branch:
                    outcome.termination = _UNREFINED if search.branch else MATCHED
                    break
                search = self.search._replace(on_solution=self._offer)
            if (limit := limit_reached(run)) is not None:
                outcome.termination = limit
                break
            keeps_searching = search.branch or incumbent.x is None
            search = search._replace(
                start=incumbent.x, heuristics=search.heuristics and keeps_searching
            )
            warm = self._warm_start(outcome)
        else:
            outcome.termination = _UNREFINED
        run.limits, run.observer = limits, observer
        run.timeline[:] = map(self._truthful, run.timeline)
        outcome.remarks = [*dict.fromkeys(remarks)]
        return self._finished(outcome, bound)

    def _linear(self) -> RelaxedModel:
        problem, counts = self.problem, list(map(len, self.points))
        square, points = np.repeat(np.arange(len(counts)), counts), np.concatenate(self.points)
        model = self.squares.with_tangents(problem.model, ~problem.relaxed, square, points)
        relaxed = np.r_[problem.relaxed, np.zeros(len(points), bool)]
        # Each round would have to compile its blocks anew.
        return RelaxedModel(model, relaxed, named=problem.named, compiler=Compiler(programs=None))

    def _offer(self, x: Floats, _: float) -> bool:
        """Keep a solution at its true cost, and tell the user. Returns whether they said stop."""
        incumbent, before = self.incumbent, self.incumbent.objective
        incumbent.offer(self.squares.lifted(x))
        if not incumbent.objective < min(before, self.search.cutoff) or incumbent.x is None:
            return False
        self._announced.append((self.run.elapsed, incumbent.objective))
        tell = self.search.on_solution
        return tell is not None and tell(incumbent.x, incumbent.objective)

    def _refine(self, outcome: Outcome) -> bool:
        """Add tangents at and around each point whose error matters. False if there is none."""
        model, columns, has_added = self.problem.model, self.squares.columns, False
        limits = self.run.limits
        allowed = limits.tol * limits.scale(outcome.bound, model.cost_floor) / len(columns)
        solutions = [] if outcome.recovery is None else [*outcome.recovery.layers()]
        for x in solutions + ([] if outcome.incumbent.x is None else [outcome.incumbent.x]):
            errors = (model.cost * (self.squares.lifted(x) - x))[-len(columns) :]
            for square in np.flatnonzero(errors > allowed).tolist():
                own, value = self.points[square], float(x[columns[square]])
                place = min(max(bisect.bisect(own, value), 1), len(own) - 1)
                below, above = own[place - 1], own[place]
                if min(value - below, above - value) > 1e-9 * (own[-1] - own[0]):
                    own[place:place] = (below + value) / 2, value, (value + above) / 2
                    has_added = True
        return has_added

    def _warm_start(self, outcome: Outcome) -> WarmStart:
        points = [self.squares.lifted(x) for x in outcome.bundle()]
        return WarmStart(self.problem.model.sign * outcome.multipliers, lambda: points)

    def _truthful(self, progress: Progress) -> Progress:
        """The progress with the true cost of the best solution at that time."""
        known = (value for seconds, value in self._announced if seconds <= progress.seconds)
        sign = self.problem.model.sign
        truthful = progress._replace(objective=finite_or_none(sign * min(known, default=math.inf)))
        vars(truthful).update(vars(progress))
        return truthful

    def _finished(self, outcome: Outcome, bound: float) -> Outcome:
        own, status = self.incumbent, outcome.termination.status
        outcome.bound, outcome.lp_bound = min(bound, own.objective), None
        outcome.incumbent = Incumbent(own.limits, own.floor, False)
        if own.x is not None:
            outcome.incumbent.update(own.objective, own.x)
            if own.is_optimal(bound) and status is not Status.FAILED:
                outcome.termination = GAP_CLOSED
        if self.search.cutoff < math.inf and own.objective >= self.search.cutoff:
            settle_cutoff(outcome, self.search.cutoff)
        return outcome
