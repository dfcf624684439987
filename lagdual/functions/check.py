"""`check_oracle`: a search for two points at which an oracle contradicts itself."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lagdual.core.arrays import Floats
from lagdual.core.checks import sign_of
from lagdual.core.cuts import FEASIBILITY
from lagdual.core.errors import ContradictionError, InputError
from lagdual.core.options import entry_point
from lagdual.engine.protocol import Query
from lagdual.functions.run import FunctionRun, listed_functions
from lagdual.functions.samples import Conflict, Samples

Fault = Literal["wrong sign", "wrong subgradient", "wrong cut", "not convex"]

_FEWEST_CALLS = 10  # Fewer points would show almost nothing.
# Up to this dimension, a wrong subgradient is searched for its wrong entry.
_MOST_ENTRIES_TRIED = 100


@dataclass(frozen=True, eq=False, repr=False)
class OracleReport:
    """What `check_oracle` found. It is true if the oracle passed."""

    message: str
    fault: Fault | None = None
    x: Floats | None = None
    """The point whose cut is wrong."""
    y: Floats | None = None
    """The point at which that cut exceeds the oracle's value."""
    excess: float = 0.0
    """By how much it does."""
    term: int | None = None
    """Which function of a sum is at fault."""

    @property
    def ok(self) -> bool:
        return self.fault is None

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self.message


@entry_point()
def check_oracle(
    fun: Callable[..., Any] | Sequence[Callable[..., Any]],
    x0: ArrayLike,
    args: Any = (),
    *,
    sense: Literal["min", "max"] = "min",
    bounds: Any = None,
    constraints: Any = (),
    samples: int = 200,
    tol: float = 1e-7,
    seed: int = 0,
) -> OracleReport:
    """Look for a wrong sign, a wrong subgradient, or a function that is not convex.

    Each cut is compared with each value, at the points of a short run and at random points around
    them. A fault that is found is proven. Finding none proves nothing.

    Args:
        fun, x0, args, bounds, constraints: As for `minimize`, but linear. Only feasible points
            are asked for.
        sense: "max" for a concave function.
        samples: The calls to spend on each function. Explaining a fault takes some more.
        tol: The fraction of a value that may be rounding.
        seed: The seed of the random points.

    Raises:
        OracleError: `fun` failed, or gave an answer that cannot be read.
    """
    if not (isinstance(samples, numbers.Integral) and samples >= _FEWEST_CALLS):
        raise InputError(f"samples must be an integer, at least {_FEWEST_CALLS}, not {samples!r}")
    functions, sign = listed_functions(fun), sign_of(sense)
    options = {"args": args, "bounds": bounds, "constraints": constraints, "tol": tol}
    run = FunctionRun(functions, False, x0, sign, max_calls=samples // 2, convex=True, **options)
    if run.constraints.nonlinear is not None:
        raise InputError("constraints must be linear here: check any other as a function itself")
    sampled = Samples(run.oracle, run.start.domain, tol)
    query = run.driver.begin()
    while isinstance(query, Query):
        query = run.driver.turn(query, sampled.ask)
    failure = run.driver.error
    if failure is not None and not (isinstance(failure, ContradictionError) and sampled.points):
        raise failure
    if not sampled.points:
        raise InputError("no point satisfies the bounds and constraints")
    sampled.scatter(samples, np.random.default_rng(seed))
    for term in [*range(len(functions)), FEASIBILITY]:
        if (conflict := sampled.worst_conflict(term)) is not None:
            return _report(sampled, conflict, sign, several=len(functions) > 1)
    return OracleReport(f"No fault was found at {len(sampled.points)} points.")


def _diagnose(sampled: Samples, conflict: Conflict, sign: float) -> tuple[Fault, str, Conflict]:
    """The likely cause of a conflict, advice on it, and the conflict that shows it best."""
    shape, other = ("convex", "concave") if sign > 0 else ("concave", "convex")
    if not conflict.is_main:
        return "wrong cut", "One of the answer's further cuts does not hold.", conflict
    if sampled.fits(conflict.term, 1, -1):
        return "wrong sign", "The subgradient has the wrong sign: negate it.", conflict
    if sampled.fits(conflict.term, -1, -1):
        advice = f"{'maximize' if sign > 0 else 'minimize'} it, or negate value and subgradient"
        return "wrong sign", f"The function is {other}: {advice}.", conflict
    if sampled.fits(conflict.term, -1, 1):
        return "wrong sign", "The value has the wrong sign: negate it.", conflict
    if sampled.exceeds_chord(conflict):
        return "not convex", f"The function is not {shape}: its values alone show it.", conflict
    found = sampled.along_one_axis(conflict) if len(conflict.x) <= _MOST_ENTRIES_TRIED else None
    if found is None:
        return "wrong subgradient", "The subgradient is wrong.", conflict
    entry, conflict = found
    rate = (conflict.value - conflict.at_x) / (conflict.y - conflict.x)[entry]
    rates = f"{sign * conflict.slope[entry]:.6g}, but the values change at {sign * rate:.6g}"
    return "wrong subgradient", f"The subgradient is wrong: entry {entry} is {rates}.", conflict


def _report(sampled: Samples, conflict: Conflict, sign: float, several: bool) -> OracleReport:
    fault, cause, conflict = _diagnose(sampled, conflict, sign)
    term = conflict.term if several and conflict.term != FEASIBILITY else None
    x, y = (np.array2string(point, precision=9, threshold=12) for point in (conflict.x, conflict.y))
    if conflict.term == FEASIBILITY:
        proof = "The feasibility cut from x excludes y, but the function has a value there."
    else:
        limit = f"{'at least' if sign > 0 else 'at most'} {sign * conflict.promised:.10g}"
        proof = f"The cut from x says that f(y) is {limit}, but it is {sign * conflict.value:.10g}."
    lines = [cause if term is None else f"Function {term}: {cause}", proof, f"x = {x}", f"y = {y}"]
    if not sampled.proven:
        lines.append("Answers without a `bound` were taken as exact.")
    excess = float(conflict.promised - conflict.value)
    if excess < 1e-6 * abs(conflict.value):
        lines.append("If your values are rounded that much, as in single precision, raise `tol`.")
    return OracleReport("\n".join(lines), fault, conflict.x.copy(), conflict.y.copy(), excess, term)
