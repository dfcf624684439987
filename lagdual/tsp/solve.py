"""One Held–Karp run: choose candidate edges, maximize the dual, and recover the solution."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.domain import Domain
from lagdual.core.errors import OracleError
from lagdual.core.run import Run
from lagdual.core.status import INTERRUPTED, Status, Terminated, Termination
from lagdual.engine.driver import Driver
from lagdual.engine.protocol import Method, Start
from lagdual.engine.step_rules import SteadyControl
from lagdual.tsp import obstacles
from lagdual.tsp.cities import Cities
from lagdual.tsp.dilation import DilatedMetric
from lagdual.tsp.dual import OneTreeDual, Tour
from lagdual.tsp.metric import DendrogramMetric
from lagdual.tsp.one_tree.candidates import Restrictions, keys_of_ends
from lagdual.tsp.one_tree.pricing import PricedEdges, Pricer
from lagdual.tsp.one_tree.trees import NoOneTree, OneTrees, choose_special, first_candidates
from lagdual.tsp.scales import scales_of
from lagdual.tsp.stopping import TOUR_IS_OPTIMAL, SubtourSolution, TourStopping

# The first step moves each penalty by about this fraction of its typical size.
_FIRST_STEP_COLD, _FIRST_STEP_WARM = 0.03, 0.001


class WarmStart(NamedTuple):
    """Penalties by node, and an earlier run's special node, candidate edges and their usage.

    The names of the fields are keys in checkpoints.
    """

    penalties: Floats
    special: int | None = None
    keys: Ints | None = None
    usage: Floats | None = None


class Task(NamedTuple):
    """An instance, with the user's restrictions, tour and oracle."""

    cities: Cities
    restrictions: Restrictions
    tour: Tour | None
    own_oracle: Callable[[OneTrees], Callable[[Floats], Ints]] | None = None


@dataclass
class Outcome:
    """What a run found, in terms of nodes and edge numbers."""

    termination: Termination
    penalties: Floats
    bound: float = -math.inf
    estimate: float | None = None
    dual: OneTreeDual | None = None
    subtours: SubtourSolution | None = None
    error: OracleError | None = None

    @property
    def tour(self) -> Tour | None:
        return None if self.dual is None or self.bound == math.inf else self.dual.tour

    def warm_start(self) -> WarmStart | None:
        if self.dual is None or not math.isfinite(self.bound):
            return None
        return _warm_start_at(self.dual, self.penalties)


def _warm_start_at(dual: OneTreeDual, penalties: Floats) -> WarmStart:
    trees, usage = dual.trees, dual.usage
    keys = keys_of_ends(trees.edges.ends[: len(usage)], trees.cities)
    return WarmStart(penalties, trees.special, keys, usage)


def _checkpoint_state(dual: OneTreeDual, centre: Floats | None) -> dict[str, Any] | None:
    return None if centre is None else _warm_start_at(dual, centre)._asdict()


def solve_tour_dual(task: Task, method: Method, run: Run, warm: WarmStart | None) -> Outcome:
    """Maximize w(π). If the user's oracle fails, the outcome has the error and the best bound."""
    nodes = task.cities.graph.cities
    if run.checkpoint is not None and (saved := run.checkpoint.saved("tour")) is not None:
        warm = WarmStart(saved["penalties"], int(saved["special"]), saved["keys"], saved["usage"])
    outcome = Outcome(INTERRUPTED, np.zeros(nodes) if warm is None else warm.penalties)
    try:
        trees, nearest = _prepare(task, warm, outcome.penalties)
    except Terminated as conclusion:
        outcome.termination, outcome.bound = conclusion.termination, math.inf
        return outcome
    typical, floor = scales_of(nearest, trees, task.cities.directed)
    own_tree = None if task.own_oracle is None else task.own_oracle(trees)
    outcome.dual = dual = OneTreeDual(trees, floor, task.tour, own_tree)
    resumed = warm is not None and _resume(dual, warm)
    free = np.full(nodes, np.inf)
    first_step = _FIRST_STEP_COLD if warm is None else _FIRST_STEP_WARM
    stopping = TourStopping(dual, run)
    if run.checkpoint is not None:
        run.checkpoint.keep("tour", lambda: _checkpoint_state(dual, stopping.centre))
    start = Start(
        outcome.penalties,
        Domain(-free, free),
        DilatedMetric(DendrogramMetric(stopping, typical, resumed)),
        distance=first_step * typical * math.sqrt(nodes),
        accuracy=1e-3 * typical * nodes,
        step_rule=SteadyControl(),
    )
    driver = Driver(method.start(dual, start), dual, stopping, run, task.cities.by_node)
    outcome.termination, outcome.error = driver.solve(), driver.error
    _collect(outcome, stopping, run)
    return outcome


def _prepare(task: Task, warm: WarmStart | None, penalties: Floats) -> tuple[OneTrees, PricedEdges]:
    """The first candidate edges, and each city's nearest. Raises `Terminated` if infeasible."""
    cities, restrictions = task.cities, task.restrictions
    obstacles.check_restrictions(cities, restrictions)
    pricer = Pricer(cities.graph, restrictions)
    nearest, keys = first_candidates(pricer)
    obstacles.check_degrees(cities, nearest)
    special = None if warm is None else warm.special
    if special is None:
        special = choose_special(cities.graph, restrictions, keys)
    if warm is not None and warm.keys is not None:
        keys = np.concatenate([keys, warm.keys])
    if task.tour is not None and task.tour.ends is not None:
        keys = np.concatenate([keys, keys_of_ends(task.tour.ends, cities.graph.cities)])
    try:
        trees = OneTrees(pricer, restrictions, keys, special, penalties)
    except NoOneTree as failure:
        raise obstacles.disconnection(cities, failure) from None
    return trees, nearest


def _resume(dual: OneTreeDual, warm: WarmStart) -> bool:
    """Restore the edges' usage from a warm start, and return whether it had one."""
    if warm.keys is None or warm.usage is None:
        return False
    edges = dual.trees.edges
    allowed = edges.cost_of(warm.keys) < np.inf
    usage = np.zeros(len(edges))
    usage[edges.numbers(warm.keys[allowed])] = warm.usage[allowed]
    dual.resume(usage)
    return True


def _collect(outcome: Outcome, stopping: TourStopping, run: Run) -> None:
    """Fill in the outcome's bound, penalties and solution of the subtour LP after the run."""
    dual, centre = stopping.dual, stopping.centre
    if stopping.converged_at is not None and outcome.termination.status is not Status.OPTIMAL:
        outcome.termination = stopping.termination_after_convergence(outcome.termination)
    unproven = stopping.estimate - stopping.bound
    if centre is not None and unproven > stopping.tolerance(stopping.estimate):
        # The run was cut short before the value at its centre was proven.
        began, centre = time.perf_counter(), dual.duplicates.averaged(centre)
        bound = dual.trees.prove(dual.trees.least(centre), centre, math.inf).bound
        run.oracle_seconds += time.perf_counter() - began
        run.prove(-bound, centre)
    if run.best_point is not None:
        outcome.penalties, outcome.bound = dual.duplicates.averaged(run.best_point), stopping.bound
    if outcome.termination.status is Status.INFEASIBLE:
        outcome.bound = math.inf
        return
    dual.forget_beaten_tour(outcome.bound)
    if stopping.primal_estimate is not None:
        outcome.estimate = max(stopping.estimate, outcome.bound)
        outcome.subtours = stopping.recover(stopping.primal_estimate)
    tour = dual.tour
    if outcome.termination is TOUR_IS_OPTIMAL and tour is not None and tour.ends is not None:
        solved = outcome.subtours is not None and stopping.converged_at is not None
        if not solved or tour.length - outcome.bound <= stopping.tolerance(outcome.bound):
            outcome.subtours = _tour_as_solution(tour.length, tour.ends, dual.trees)


def _tour_as_solution(length: float, ends: Ints, trees: OneTrees) -> SubtourSolution:
    x = np.zeros(len(trees.edges))
    x[trees.edges.numbers(keys_of_ends(ends, trees.cities))] = 1.0
    return SubtourSolution(x, length, 0.0)
