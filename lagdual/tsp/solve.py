"""One run: choose candidate edges, maximize the dual, search for tours, and perhaps branch."""

import math
import time
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.domain import Domain
from lagdual.core.run import Run
from lagdual.core.status import INTERRUPTED, Status, Terminated, Termination, termination_by
from lagdual.engine.driver import Driver
from lagdual.engine.dual_stopping import MATCHED
from lagdual.engine.methods.proximal import ProximalBundle
from lagdual.engine.protocol import Method, Query, Start
from lagdual.engine.step_rules import SteadyControl
from lagdual.tsp import obstacles
from lagdual.tsp.branch_and_cut.search import BranchAndCut
from lagdual.tsp.branch_and_cut.subtour_lp import solve_subtour_lp
from lagdual.tsp.dilation import DilatedMetric
from lagdual.tsp.dual import OneTreeDual
from lagdual.tsp.metric import DendrogramMetric
from lagdual.tsp.one_tree.candidates import keys_of_ends
from lagdual.tsp.one_tree.pricing import PricedEdges, Pricer
from lagdual.tsp.one_tree.trees import NoOneTree, OneTrees, choose_special, first_candidates
from lagdual.tsp.scales import scales_of
from lagdual.tsp.stopping import TOUR_IS_OPTIMAL, SubtourSolution, TourStopping
from lagdual.tsp.task import Outcome, Task, WarmStart, warm_start_at
from lagdual.tsp.tours.search import TourSearch

# The first step moves each penalty by about this fraction of its typical size.
_FIRST_STEP_COLD, _FIRST_STEP_WARM = 0.03, 0.001
# The ascent pauses after so many calls, or at this fraction of the work in the time limit.
_PAUSE_CALLS, _PAUSE_FRACTION = 400, 0.25
_SEARCH_FRACTION = 0.5  # The search then gets at most this fraction.
_SMALL_ASCENT, _BRIEF_FRACTION = 1.0, 0.2
_LP_NODES = 5000  # From so many nodes on, an LP may end the ascent at that pause.
_MAY_BRANCH = Status.OPTIMAL, Status.CONVERGED, Status.STALLED, Status.INEXACT


def solve_tour(task: Task, method: Method, run: Run, warm: WarmStart | None) -> Outcome:
    """If the user's oracle fails, the outcome has the error and the best bound."""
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
    stopping = TourStopping(dual, run, shows_tour=bool(task.effort))
    search = TourSearch(task, stopping, typical)
    driver = _driver(task, method, stopping, typical, warm, outcome.penalties)
    # A study of another method or oracle is left to see that converge by itself.
    may_use_lp = nodes >= _LP_NODES and method == ProximalBundle() and own_tree is None
    outcome.termination, outcome.error = _maximize(driver, search, may_use_lp), driver.error
    ended = outcome.termination
    _collect(outcome, stopping, run)
    if task.is_beyond_bound and ended.status is Status.INTERRUPTED:
        outcome.termination = ended  # The bound may have converged, but more was to come.
    if outcome.termination.status in (Status.INFEASIBLE, Status.FAILED):
        return outcome
    _find_tours(outcome, search)
    if task.node_limit is not None and outcome.termination.status in _MAY_BRANCH:
        BranchAndCut(task, outcome, search).solve()
    if task.is_beyond_bound:  # A tour that has been found is of more use than a mere length.
        dual.tour = dual.tour_with_edges or dual.tour
    dual.forget_beaten_tour(outcome.bound)
    return outcome


def _driver(
    task: Task,
    method: Method,
    stopping: TourStopping,
    typical: float,
    warm: WarmStart | None,
    penalties: Floats,
) -> Driver:
    dual, run, nodes = stopping.dual, stopping.run, len(penalties)
    resumed = warm is not None and _resume(dual, warm)
    free = np.full(nodes, np.inf)
    first_step = _FIRST_STEP_COLD if warm is None else _FIRST_STEP_WARM
    if run.checkpoint is not None:
        run.checkpoint.keep("tour", lambda: _checkpoint_state(dual, stopping.centre))
    start = Start(
        penalties,
        Domain(-free, free),
        DilatedMetric(DendrogramMetric(stopping, typical, resumed)),
        distance=first_step * typical * math.sqrt(nodes),
        accuracy=1e-3 * typical * nodes,
        step_rule=SteadyControl(),
    )
    return Driver(method.start(dual, start), dual, stopping, run, task.cities.by_node)


def _checkpoint_state(dual: OneTreeDual, centre: Floats | None) -> dict[str, Any] | None:
    return None if centre is None else warm_start_at(dual, centre)._asdict()


def _maximize(driver: Driver, search: TourSearch, may_use_lp: bool) -> Termination:
    """Maximize w(π). A long ascent pauses for the search, since its last calls add little."""
    run, stopping, query = driver.run, search.stopping, driver.begin()
    limit = math.inf if run.limits.time_limit is None else run.limits.time_limit
    lp_call = _PAUSE_CALLS if may_use_lp else math.inf
    while isinstance(query, Query):
        query = driver.turn(query, driver.oracle.evaluate)
        if run.calls >= lp_call and isinstance(query, Query):
            query, lp_call = _end_by_lp(stopping, search.typical) or query, 2 * lp_call
        is_long = run.calls >= _PAUSE_CALLS or run.budget.spent > _PAUSE_FRACTION * limit
        if is_long and search.local is None and search.is_due and isinstance(query, Query):
            # A small problem gets a part of its search, in case the bound comes to meet that tour.
            is_small = run.calls >= _PAUSE_CALLS and run.budget.spent < _SMALL_ASCENT
            work = _BRIEF_FRACTION * search.usual_work if is_small else _SEARCH_FRACTION * limit
            query = search.run_from(stopping.centre, work) or query
            search.is_due = is_small
    return query


def _end_by_lp(stopping: TourStopping, typical: float) -> Termination | None:
    dual, run, centre = stopping.dual, stopping.run, stopping.centre
    assert centre is not None and stopping.primal_estimate is not None
    try:
        _prove_at(centre, dual, run, 0.0)
        enough = stopping.bound + stopping.tolerance(stopping.bound)
        aggregate = stopping.recover(stopping.primal_estimate).x
        if (x := solve_subtour_lp(dual, aggregate, centre, typical, enough, run)) is None:
            return None
        stopping.lp_solution = stopping.measured(x)
    except BaseException as error:
        return None if (end := termination_by(error)).status is Status.STALLED else end
    return MATCHED


def _prove_at(centre: Floats, dual: OneTreeDual, run: Run, accuracy: float) -> None:
    began, centre = time.perf_counter(), dual.duplicates.averaged(centre)
    bound = dual.trees.prove(dual.trees.least(centre), centre, accuracy).bound
    run.oracle_seconds += time.perf_counter() - began
    run.prove(-bound, centre)


def _find_tours(outcome: Outcome, search: TourSearch) -> None:
    """Search if that is still due, and briefly even if the run has been stopped."""
    status, dual = outcome.termination.status, search.dual
    if search.is_due and status is not Status.OPTIMAL and math.isfinite(outcome.bound):
        work = 0.0 if status in (Status.TIME_LIMIT, Status.INTERRUPTED) else math.inf
        outcome.termination = search.run_from(outcome.penalties, work) or outcome.termination
    if search.is_cut_short and outcome.termination is MATCHED and search.task.node_limit is None:
        outcome.notes += ("The time limit has shortened the search for tours.",)
    if outcome.termination is MATCHED and search.task.effort and dual.tour is dual.tour_with_edges:
        outcome.termination = TOUR_IS_OPTIMAL if dual.closes_gap(outcome.bound) else MATCHED


def _prepare(task: Task, warm: WarmStart | None, penalties: Floats) -> tuple[OneTrees, PricedEdges]:
    """The first candidate edges, and each city's nearest. Raises `Terminated` if infeasible."""
    cities, restrictions = task.cities, task.restrictions
    obstacles.check_restrictions(cities, restrictions)
    pricer = Pricer(cities.graph, restrictions)
    nearest, keys = first_candidates(pricer)
    obstacles.check_degrees(cities, nearest)
    special = warm.special if warm is not None and cities.special is None else cities.special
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
        _prove_at(centre, dual, run, math.inf)
    if run.best_point is not None:
        outcome.penalties, outcome.bound = dual.duplicates.averaged(run.best_point), stopping.bound
    if outcome.termination.status is Status.INFEASIBLE:
        outcome.bound = math.inf
        return
    dual.forget_beaten_tour(outcome.bound)
    if stopping.primal_estimate is not None:
        outcome.estimate = max(stopping.estimate, outcome.bound)
        outcome.subtours = stopping.lp_solution or stopping.recover(stopping.primal_estimate)
    tour = dual.tour
    if outcome.termination is TOUR_IS_OPTIMAL and tour is not None and tour.ends is not None:
        solved = outcome.subtours is not None and stopping.converged_at is not None
        if not solved or tour.length - outcome.bound <= stopping.tolerance(outcome.bound):
            outcome.subtours = _tour_as_solution(tour.length, tour.ends, dual.trees)


def _tour_as_solution(length: float, ends: Ints, trees: OneTrees) -> SubtourSolution:
    trees.edges.add(keys := keys_of_ends(ends, trees.cities))
    x = np.zeros(len(trees.edges))
    x[trees.edges.numbers(keys)] = 1.0
    return SubtourSolution(x, length, 0.0)
