"""`lovasz_theta`, `maxcut` and `sdp`: the entry points."""

import math
import numbers
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, Literal

from lagdual.core.arrays import finite_or_none
from lagdual.core.errors import InputError
from lagdual.core.options import entry_point
from lagdual.core.result import ResultBase
from lagdual.core.run import Limits, Observer, Run
from lagdual.core.status import Status
from lagdual.engine.methods.choice import choose_method
from lagdual.engine.protocol import AnyMethod
from lagdual.solving import finished, solving
from lagdual.spectral.graphs import load_graph
from lagdual.spectral.result import SpectralResult, warm_start_from
from lagdual.spectral.solve import Outcome, solve_program
from lagdual.spectral.subjects import MaxCut, Subject, general_of, theta_of


@entry_point(lambda: _solve)
def lovasz_theta(
    graph: Any, *, complement: bool = False, node_weights: Any = None, **options: Any
) -> SpectralResult:
    """A proven upper bound on Lovász's theta, and so on the weight of any stable set.

    Args:
        graph: A networkx graph, an adjacency matrix, a list of edges, or the path of a DIMACS
            file, a Gset file or an edge list.
        complement: Whether to take the complement, whose theta bounds the largest clique.
        node_weights: An attribute's name, a mapping, a sequence, or True for the graph's own.
            By default each is 1.
        **options: As for `maxcut`: `method`, `tol`, `atol`, `time_limit`, `max_calls`,
            `warm_start`, `checkpoint`, `callback` and `progress`.

    Raises:
        InputError: The graph or an option cannot be used.
    """
    return _solve(theta_of(graph, complement, node_weights), **options)


@entry_point(lambda: _solve)
def maxcut(
    graph: Any,
    *,
    weight: Hashable = "weight",
    heuristics: bool = True,
    seed: int = 0,
    **options: Any,
) -> SpectralResult:
    """Goemans and Williamson's upper bound on the weight of any cut, proven, and a good cut.

    Args:
        graph: As for `lovasz_theta`.
        weight: The edge attribute or the column that holds the weights. With None, each is 1.
        heuristics: Whether to look for a cut.
        seed: The seed of the random hyperplanes that round the solution to a cut.
        **options: `method`, a name or a configured one, by default "spectral"; `tol`, by default
            1e-4; `primal_start`, which if False leaves all the work to the method; `warm_start`, an
            earlier result, the path of a saved one, or multipliers; and `atol`, `time_limit`,
            `max_calls`, `checkpoint`, `callback` and `progress`, as for `Relaxation.solve`.

    Raises:
        InputError: The graph or an option cannot be used.
    """
    if not (isinstance(seed, numbers.Integral) and seed >= 0):
        raise InputError(f"seed must be an integer that is not negative, not {seed!r}")
    return _solve(MaxCut(load_graph(graph, weight), seed if heuristics else None), **options)


@entry_point(lambda: _solve)
def sdp(
    problem: Any,
    constraints: Iterable[tuple[Any, str, float]] | None = None,
    *,
    sense: Literal["min", "max"] = "max",
    trace_bound: float | None = None,
    **options: Any,
) -> SpectralResult:
    """A proven bound on ⟨C, X⟩ over the X ⪰ 0 that satisfy linear constraints.

    Args:
        problem: The path of a sparse SDPA file, or the symmetric matrix C.
        constraints: With a matrix, triples such as `(A, "<=", b)`, for ⟨A, X⟩ ≤ b. The other
            relations are "==" and ">=".
        sense: Whether to maximize or to minimize.
        trace_bound: A limit on the trace of X, needed unless the equations fix it. The bound holds
            if some solution keeps to it.
        **options: As for `maxcut`.

    Raises:
        InputError: The problem or an option cannot be used.
    """
    return _solve(general_of(problem, constraints, sense, trace_bound), **options)


def _solve(
    subject: Subject,
    /,
    *,
    method: AnyMethod = "spectral",
    tol: float = 1e-4,
    atol: float | None = None,
    time_limit: float | None = None,
    max_calls: int | None = None,
    primal_start: bool = True,
    warm_start: Any = None,
    checkpoint: Any = None,
    callback: Observer | None = None,
    progress: bool = False,
) -> SpectralResult:
    run, chosen = Run(Limits(tol, atol, time_limit, max_calls)), choose_method(method)
    warm, sign = warm_start_from(warm_start, subject), subject.sign
    sense = "max" if sign > 0 else "min"
    with solving(run, sense, callback, progress, checkpoint, lambda: subject.identity):
        outcome = solve_program(subject, chosen, run, warm, primal_start)
    base, cut = _result_base(subject, outcome, run), None
    if isinstance(subject, MaxCut) and subject.seed is not None and outcome.factor is not None:
        cut = subject.best_cut(outcome.factor, subject.seed)
        base = _with_cut(base, cut.weight, run, subject.program.floor)
    result = SpectralResult(**vars(base), _subject=subject, _outcome=outcome, _cut=cut)
    return finished(result, outcome.error)


def _result_base(subject: Subject, outcome: Outcome, run: Run) -> ResultBase:
    sign, bound, primal = subject.sign, outcome.bound, outcome.primal_estimate
    integral = subject.is_integral and math.isfinite(bound)
    return ResultBase(
        sense="max" if sign > 0 else "min",
        bound=float(sign * bound),
        integer_bound=math.floor(bound) if integral else None,
        estimate=None if outcome.estimate is None else float(sign * outcome.estimate),
        objective=None,
        gap=None,
        primal_objective=None if primal is None else float(-sign * primal.objective),
        violation=None if primal is None else primal.violation,
        notes=subject.notes(outcome.factor) + outcome.notes,
        **run.result_fields(outcome.termination, sign),
    )


def _with_cut(base: ResultBase, weight: float, run: Run, floor: float) -> ResultBase:
    """The result with a cut's weight as its objective. It is optimal if that meets the bound."""
    bound = base.bound if base.integer_bound is None else base.integer_bound
    gap = run.limits.relative(max(bound - weight, 0.0), weight, floor)
    if base.status is Status.CONVERGED and weight >= bound:
        message = "A cut meets the bound, so none is heavier."
        base = replace(base, status=Status.OPTIMAL, message=message)
    return replace(base, objective=weight, gap=finite_or_none(gap), seconds=run.seconds)
