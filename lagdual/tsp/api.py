"""`held_karp`: the entry point."""

import math
import numbers
import os
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np

from lagdual.core.arrays import finite_or_none
from lagdual.core.checks import checked_node_limit
from lagdual.core.errors import InputError
from lagdual.core.options import entry_point
from lagdual.core.result import ResultBase
from lagdual.core.run import Limits, Observer, Run
from lagdual.core.status import Status
from lagdual.engine.methods.choice import choose_method
from lagdual.engine.protocol import AnyMethod
from lagdual.solving import finished, solving
from lagdual.tsp.arguments import earlier_tour, given_tour, under, warm_start_from
from lagdual.tsp.cities import Cities, Edge
from lagdual.tsp.one_tree.candidates import Restrictions
from lagdual.tsp.own_oracle import OwnOracle
from lagdual.tsp.result import HeldKarpResult
from lagdual.tsp.solve import solve_tour
from lagdual.tsp.sources import load_cities
from lagdual.tsp.task import Outcome, Task


@entry_point()
def held_karp(
    cities: Any,
    *,
    weight: Hashable = "weight",
    distance: str | None = None,
    directed: bool = False,
    coordinates: Any = None,
    start: Hashable = None,
    end: Hashable = None,
    force: Iterable[Edge] = (),
    forbid: Iterable[Edge] = (),
    tour: Any = None,
    heuristics: bool | None = None,
    effort: float | None = None,
    branch: bool = False,
    node_limit: int | None = None,
    oracle: Callable[..., Any] | None = None,
    method: AnyMethod = "proximal",
    tol: float = 1e-4,
    atol: float | None = None,
    time_limit: float | None = None,
    max_calls: int | None = None,
    warm_start: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Observer | None = None,
    progress: bool = False,
) -> HeldKarpResult:
    """A short tour, and the Held–Karp lower bound on any tour, proven over the full graph.

    Args:
        cities: A networkx graph; points, as an n × d array or a dict; an n × n matrix; or the path
            of a TSPLIB file, or of a table of coordinates or costs.
        weight: The edge attribute or the column that holds the costs. With None, each edge of a
            graph costs 1.
        distance: How far apart points are: "euclidean", "manhattan", "maximum", "haversine", or a
            TSPLIB function such as "EUC_2D". It replaces a file's, and marks an array as points.
        directed: Whether a matrix holds the costs of arcs, from its rows to its columns.
        coordinates: Where to draw the cities: points, or the path of a table. They set no cost.
        start: The first city of an open route, which does not return.
        end: Its last city. If it is the same as `start`, the tour is closed and begins there.
        force: Edges that every tour must use, as pairs of cities.
        forbid: Edges that none may use.
        tour: A tour's cities in order, a TSPLIB tour file, or a length. It gives the gap.
        heuristics: Whether to search for tours. By default it does, unless you give a `tour` and
            neither `effort` nor `branch`.
        effort: How long to search, as a multiple of the default.
        branch: Whether to prove the shortest tour by branch-and-cut.
        node_limit: The most nodes of its tree.
        oracle: A function like `networkx_one_tree`, to find the 1-trees in place of ours.
        method: A method's name, or a configured one.
        tol: The relative error allowed in the bound, and the error allowed in each city's degree.
            Above its default, it is also a gap at which branching stops.
        atol: An absolute error in the bound that is good enough, for values near zero.
        time_limit: Seconds, from when the input is read. The result holds the best bound so far.
        max_calls: The most 1-trees and LPs to solve.
        warm_start: An earlier result, the path of a saved one, or multipliers by city.
        checkpoint: A file that the run saves its state to, and resumes from.
        callback: Called with a `Progress` after each oracle call. Returning True stops the run.
        progress: Whether to show progress on standard error.

    Raises:
        InputError: The cities or an option cannot be used.
        OracleError: Your oracle failed. Its `result` is the best result so far.
    """
    checked = load_cities(cities, weight, distance, directed, coordinates, start, end)
    return _solve(
        checked,
        Restrictions(checked.fixed, np.zeros(0, np.int64)),
        force=force,
        forbid=forbid,
        tour=tour,
        heuristics=heuristics,
        effort=effort,
        branch=branch,
        node_limit=node_limit,
        oracle=oracle,
        method=method,
        tol=tol,
        atol=atol,
        time_limit=time_limit,
        max_calls=max_calls,
        warm_start=warm_start,
        checkpoint=checkpoint,
        callback=callback,
        progress=progress,
    )


@entry_point(lambda: Limits)
def _solve(
    cities: Cities,
    inherited: Restrictions,
    *,
    force: Iterable[Edge],
    forbid: Iterable[Edge],
    tour: Any,
    heuristics: bool | None,
    effort: float | None,
    branch: bool,
    node_limit: int | None,
    oracle: Callable[..., Any] | None,
    method: AnyMethod,
    warm_start: Any,
    callback: Observer | None,
    progress: bool,
    checkpoint: Any = None,
    **limits: Any,
) -> HeldKarpResult:
    """Solve with more edges forced or forbidden than `inherited`. `resolve` calls it too."""
    run = Run(Limits(**limits))
    if not (oracle is None or callable(oracle)):
        raise InputError(f"oracle must be a function, not {oracle!r:.60}")
    restrictions = Restrictions(
        np.union1d(inherited.forced, cities.keys(force, "force")),
        np.union1d(inherited.forbidden, cities.keys(forbid, "forbid")),
    )
    tour = given_tour(tour, cities)
    own = None if oracle is None else partial(OwnOracle, oracle, cities)
    nodes, chosen_effort = cities.graph.cities, _effort(heuristics, effort, branch or tour is None)
    earlier = (
        under(restrictions, earlier_tour(warm_start, cities), nodes) if chosen_effort else None
    )
    most_nodes = checked_node_limit(node_limit, bool(branch))
    beyond_bound = chosen_effort, earlier, most_nodes if branch else None
    task = Task(cities, restrictions, under(restrictions, tour, nodes), own, *beyond_bound)
    chosen, warm = choose_method(method), warm_start_from(warm_start, cities)
    identity = cities.data, restrictions, *[(cities.start, cities.end)] * cities.is_open
    with solving(run, "min", callback, progress, checkpoint, lambda: identity):
        outcome = solve_tour(task, chosen, run, warm)
    settings: dict[str, Any] = {
        "oracle": oracle,
        "method": method,
        "callback": callback,
        "progress": progress,
    }
    settings |= {"heuristics": heuristics, "effort": effort, "branch": branch}
    settings |= {"node_limit": node_limit}
    options: dict[str, Any] = limits | settings
    again = partial(_solve, cities, restrictions, tour=tour, **options)
    fields = vars(_result_base(task, outcome, run))
    result = HeldKarpResult(**fields, _task=task, _outcome=outcome, _solve_again=again)
    return finished(result, outcome.error)


def _effort(heuristics: bool | None, effort: float | None, by_default: bool) -> float:
    """The effort of the search for tours, which is zero for none."""
    if effort is None:
        return float(by_default if heuristics is None else bool(heuristics))
    if not (isinstance(effort, numbers.Real) and 0 < effort < math.inf):
        raise InputError(f"effort must be a positive number, not {effort!r:.60}")
    if heuristics is not None and not heuristics:
        raise InputError("effort is for the search for tours, which has been switched off")
    return float(effort)


def _result_base(task: Task, outcome: Outcome, run: Run) -> ResultBase:
    bound, subtours, tour, dual = outcome.bound, outcome.subtours, outcome.tour, outcome.dual
    rounded = None if dual is None else dual.integer_bound(bound)
    notes, gap = task.cities.notes + outcome.notes, None
    if dual is not None and tour is not None:
        distance = max(tour.length - (bound if rounded is None else rounded), 0.0)
        gap = finite_or_none(run.limits.relative(distance, tour.length, dual.floor))
        if tour.ends is None and not distance:
            notes += (f"No tour here is shorter than the given {tour.length:.12g}.",)
    given = task.tour
    if given is not None and np.isfinite(bound) and (tour is None or tour.length > given.length):
        if given.length < (rounded or bound) - 1e-9 * abs(bound) or tour is None:
            notes += (f"No tour here is as short as the given {given.length:.12g}.",)
    elif tour is None and task.effort and outcome.termination.status is Status.CONVERGED:
        notes += ("The search has found no tour. Branching decides whether there is one.",)
    return ResultBase(
        sense="min",
        bound=bound + 0.0,
        integer_bound=rounded,
        estimate=outcome.estimate,
        objective=None if tour is None else tour.length,
        gap=gap,
        primal_objective=None if subtours is None else subtours.objective,
        violation=None if subtours is None else subtours.violation,
        notes=notes,
        **run.result_fields(outcome.termination, -1.0),
    )
