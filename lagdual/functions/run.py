"""A run on a user's function, from its arguments to its result."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lagdual.core.arrays import objects
from lagdual.core.checks import checked_vector
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.domain import Domain
from lagdual.core.errors import ContradictionError, InputError, UnsupportedError
from lagdual.core.inspection import BundleCut, signed_calls
from lagdual.core.options import entry_point
from lagdual.core.primal import combine
from lagdual.core.run import Checkpointer, Limits, Run
from lagdual.core.status import Status, Termination
from lagdual.core.stopping import ActiveCuts
from lagdual.engine.driver import Driver
from lagdual.engine.function_oracle import FunctionOracle
from lagdual.engine.methods.choice import choose_method
from lagdual.engine.methods.filters.settings import FilterSettings
from lagdual.engine.methods.trust_region.settings import TrustRegion
from lagdual.engine.protocol import AnyMethod, Method, Start
from lagdual.frontends.scipy_input import read_bounds
from lagdual.functions.given_constraints import GivenConstraints
from lagdual.functions.result import FunctionResult
from lagdual.functions.stopping import FunctionStopping
from lagdual.report.saved import load_result
from lagdual.solving import finished

_CUT_ARRAYS = "term", "offset", "start", "index", "slope"


class FunctionRun:
    """The oracle, method and driver of a run. If `is_sum`, its primal is a list by function."""

    @entry_point()
    def __init__(
        self,
        functions: Sequence[Callable[..., Any]],
        is_sum: bool,
        x0: ArrayLike,
        sign: float,
        /,
        *,
        args: Any = (),
        method: AnyMethod | None = None,
        bounds: Any = None,
        constraints: Any = (),
        convex: bool | None = None,
        tol: float = 1e-6,
        atol: float | None = None,
        time_limit: float | None = None,
        max_calls: int | None = None,
        warm_start: Any = None,
        bundle: Iterable[BundleCut] | None = None,
        keep_bundle: bool = False,
    ) -> None:
        self.run = run = Run(Limits(tol, atol, time_limit, max_calls))
        self.sense = "min" if sign > 0 else "max"
        point = checked_vector("x0", x0, _size(x0), InputError)
        if isinstance(warm_start, str | os.PathLike):
            warm_start = load_result(warm_start)
        self.keeps_bundle = bool(keep_bundle)
        if keep_bundle and warm_start is not None:
            if bundle is not None or not hasattr(warm_start, "bundle"):
                raise InputError(
                    "keep_bundle needs a function's result as warm_start, and no bundle"
                )
            bundle = warm_start.bundle
        if warm_start is not None:
            earlier = getattr(warm_start, "x", warm_start)
            point = checked_vector("the warm start", earlier, len(point), InputError)
        width, args = len(point), args if isinstance(args, tuple) else (args,)
        self.constraints = GivenConstraints(constraints, width)
        rows = self.constraints.nonlinear
        chosen, convex = _method_for(method, convex, functions, rows is not None)
        domain = Domain(*read_bounds(bounds, width), self.constraints.feasibility_cuts())
        self.oracle = oracle = FunctionOracle(functions, width, sign, args, convex, rows)
        self.stopping = FunctionStopping(run, domain, oracle)
        cuts = _known_cuts(bundle, oracle)
        # The scale of an eigenvalue's variables is set by its matrices, whatever x0 is.
        sized = oracle.behind is None
        self.start = Start(
            point, domain, cuts=cuts, sign=sign, convex=convex, shows_scale=sized, tol=tol
        )
        is_plain = len(functions) == 1 and sized and not oracle.controllable
        self.start = replace(self.start, has_cheap_oracle=is_plain)
        self.has_filter = isinstance(chosen, FilterSettings)
        self.method, self.is_sum = chosen, is_sum
        self.driver = Driver(chosen.start(oracle, self.start), oracle, self.stopping, run, np.copy)

    def resume(self, checkpoint: Checkpointer) -> None:
        """Start from a checkpoint, if it has been saved before, and keep it up to date.

        Nothing shows whether the function has changed since, so its cuts need `keep_bundle`.
        """
        if (saved := checkpoint.saved("function")) is not None:
            self.start = replace(self.start, point=saved["point"])
            if self.keeps_bundle and self.start.convex and saved.get("terms") == self.oracle.terms:
                primals = objects(list(saved.get("primal", [None] * len(saved["term"]))))
                cuts = Cuts(**{name: saved[name] for name in _CUT_ARRAYS}, primal=primals)
                self.start = replace(self.start, cuts=cuts)
            self.driver.method = self.method.start(self.oracle, self.start)
        checkpoint.keep("function", self._state)

    def _state(self) -> dict[str, Any] | None:
        """What a checkpoint saves: the centre, and the cuts if they hold everywhere."""
        if (latest := self.stopping.latest) is None:
            return None
        state: dict[str, Any] = {"point": latest.centre}
        if self.start.convex and not self.has_filter:
            cuts = self.driver.method.snapshot().cuts
            state |= {name: getattr(cuts, name) for name in _CUT_ARRAYS} | {
                "terms": self.oracle.terms
            }
            shapes = {each.shape if type(each) is np.ndarray else None for each in cuts.primal}
            if len(shapes) == 1 and None not in shapes:
                state["primal"] = np.array(cuts.primal.tolist(), float)
        return state

    def result(self, termination: Termination) -> FunctionResult:
        """The result, or else the error that ended the run, with the result attached."""
        assert termination.status is not None
        run, start, failure = self.run, self.start, self.driver.error
        x, value, sign = start.domain.clip(start.point), math.nan, start.sign
        subgradient = error = primal = None
        aggregate = self.stopping.latest
        if aggregate is not None:
            x, value = aggregate.centre, aggregate.value
        violation, multipliers, least = 0.0, None, run.best_bound
        # Without convexity, only the centre is known to be stationary.
        stationary = not start.convex and termination.status is Status.CONVERGED
        if self.has_filter:
            state: Any = self.driver.method
            violation, least = math.nan, math.inf  # The least value met may not be feasible.
            if (visit := state.reported(termination.status)) is not None:
                x, value, violation = visit.point, visit.proven, float(visit.rows.max(initial=0.0))
                by_row = state.linear_multipliers, state.multipliers
                multipliers = self.constraints.multipliers(*by_row)
        elif run.best_point is not None and math.isfinite(run.best_bound) and not stationary:
            x, value = run.best_point, run.best_bound
        trusted = not isinstance(failure, ContradictionError)
        if aggregate is not None and trusted:
            subgradient, primal = sign * aggregate.slope, self._primal(aggregate.active_cuts)
            if start.convex:
                error = value - aggregate.offset - float(aggregate.slope @ x)
        bound = sign * (min(self.stopping.lower_bound, least) if trusted else -math.inf)
        result = FunctionResult(
            x.copy(),
            float(sign * value),
            termination.status,
            termination.message,
            run.iterations,
            run.calls,
            bound,
            subgradient,
            error,
            primal,
            violation,
            multipliers,
            run.seconds,
            signed_calls(run.history, sign),
            tuple(run.timeline),
            self.driver.method.snapshot(),
            sign,
            trusted and start.convex and not self.has_filter and value == run.best_bound < math.inf,
        )
        return finished(result, failure)

    def _primal(self, active: ActiveCuts) -> Any:
        """The weighted sum of the active cuts' primal solutions and rays."""
        count = len(self.oracle.functions)
        by_function: list[tuple[list[float], list[Any]]] = [([], []) for _ in range(count)]
        for term, weight, primal in zip(*active, strict=True):
            if term == FEASIBILITY and primal is None:
                continue
            keyed = count > 1 and (term == FEASIBILITY or not self.start.convex)
            for owner, part in primal.items() if keyed else [(max(term, 0), primal)]:
                by_function[owner][0].append(float(weight))
                by_function[owner][1].append(part)
        primals = [combine(*pair) for pair in by_function]
        return primals if self.is_sum else primals[0]


def listed_functions(fun: Any) -> list[Callable[..., Any]]:
    functions = list(fun) if isinstance(fun, Sequence) else [fun]
    if not (functions and all(map(callable, functions))):
        raise InputError(f"fun must be a function, or a list of them, not {fun!r:.60}")
    return functions


def _method_for(
    method: AnyMethod | None, convex: bool | None, functions: Sequence[Any], constrained: bool
) -> tuple[Method, bool]:
    """The method, and whether the run may rely on convexity."""
    has_model = any(hasattr(function, "model_at") for function in functions)
    if method is None:
        plain = "bt" if convex is not None and not convex else "proximal"
        plain = "trust-region" if has_model and not convex else plain
        method = "filter" if constrained else plain
    chosen = choose_method(method)
    if constrained and not isinstance(chosen, FilterSettings):
        name = type(chosen).__name__
        raise UnsupportedError(f"{name} takes no nonlinear constraints: use method='filter'")
    convex = not has_model if convex is None else bool(convex)
    return chosen, convex and not isinstance(chosen, TrustRegion)


def _size(x0: Any) -> int:
    try:
        return int(np.size(x0))
    except ValueError:
        raise InputError(f"x0 must be a flat array of numbers, not {x0!r:.60}") from None


def _known_cuts(given: Any, oracle: FunctionOracle) -> Cuts:
    """Check the user's `bundle`, and convert it to cuts of the minimized function."""
    if not (given is None or isinstance(given, Iterable)):
        raise InputError(f"bundle must be a list of cuts, as `result.bundle` is, not {given!r:.60}")
    bundle = [] if given is None else list(given)
    if bundle and not oracle.convex:
        raise InputError("a bundle can be kept only for a convex function")
    parts = []
    for number, cut in enumerate(bundle):
        if not (isinstance(cut, BundleCut) and cut.term in range(oracle.terms)):
            raise InputError(f"cut {number} must be a BundleCut of one of the terms, not {cut!r}")
        factor, what = 1.0 if cut.feasibility else oracle.sign, f"of the bundle's cut {number}"
        offset = checked_vector(f"the offset {what}", cut.offset, 1, InputError)
        slope = checked_vector(f"the slope {what}", cut.slope, len(oracle.linear), InputError)
        term = FEASIBILITY if cut.feasibility else cut.term
        parts.append(Cuts.from_rows([term], factor * offset, factor * slope[None], [cut.primal]))
    return Cuts.join(parts)
