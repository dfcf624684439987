"""A user's function, or a sum of them, as an oracle."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats, length, objects
from lagdual.core.checks import call_user, checked_number, checked_vector
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.errors import ContradictionError, OracleError
from lagdual.core.oracle import Answer, Cut, Evaluation, Request, takes_request
from lagdual.core.primal import combine
from lagdual.engine.constraints import Constraints
from lagdual.engine.parallel_sum import ParallelSum
from lagdual.parallel.workers import WorkerPool

# From this dimension on, a subgradient's zeros are worth leaving out.
_SPARSE_FROM = 64


def _call(
    name: str,
    function: Callable[..., Any],
    args: Any,
    wants: bool,
    point: Floats,
    request: Request,
) -> Any:
    keywords = {"request": request} if wants else {}
    return call_user(name, function, point.copy(), *args, **keywords)


class FunctionOracle:
    """Checks the functions' answers, and negates them (`sign` -1) if they are maximized.

    Each function is a term. If they are not convex, their sum is one term, and is not audited.
    """

    constant = 0.0
    combine = staticmethod(combine)

    def __init__(
        self,
        functions: Sequence[Callable[..., Any]],
        dimension: int,
        sign: float,
        args: tuple[Any, ...] = (),
        convex: bool = True,
        constraints: Constraints | None = None,
    ) -> None:
        self.constraints = constraints
        self.functions, self.sign, self.args, self.convex = functions, sign, args, convex
        self.terms = len(functions) if convex else 1
        self.linear = np.zeros(dimension)
        wants, several = list(map(takes_request, functions)), len(functions) > 1
        self.controllable = any(wants)
        self._callers = [
            partial(_call, f"function {k}" if several else "the function", function, args, wants[k])
            for k, function in enumerate(functions)
        ]
        self._parallel: ParallelSum | None = None
        self._dense_row = np.array([0, dimension]), np.arange(dimension, dtype=np.uint32)
        self._terms, self._no_primal = np.arange(len(functions)), objects([None])
        alone = len(functions) == 1 and sign > 0
        self.behind: Any = getattr(functions[0], "_eigen_oracle", None) if alone else None
        """The oracle inside a `MaxEigenvalue`, if that is all there is to minimize."""
        self.steepest = self.largest = 0.0
        """Bounds on the cuts' slopes and on the numbers in their values, for rounding errors."""

    def evaluate(self, point: Floats, request: Request) -> Evaluation:
        each = self.request_of_each(request)
        if self._parallel is not None:
            target = request.target if self.convex else math.inf
            return self._parallel.evaluate(point, each, target, partial(self.read, point))
        return self.read(point, [caller(point, each) for caller in self._callers])

    def use_workers(self, worker_pool: WorkerPool) -> None:
        parallel = ParallelSum(self._callers, worker_pool)
        self._parallel = None if parallel.worker_group is None else parallel

    def request_of_each(self, request: Request) -> Request:
        """The request to each function, in the user's sense. A sum's terms get no target."""
        count = len(self.functions)
        target = request.target if count == 1 else math.inf
        return Request(request.accuracy / count, self.sign * target, request.time_left)

    def read(self, point: Floats, answers: Sequence[Any]) -> Evaluation:
        """Check the functions' answers at a point, and combine them into one evaluation."""
        if len(answers) == 1:
            total = self._read_one(point, answers[0], 0)
        else:
            total = self._read_several(point, answers)
        if self.constraints is not None:
            total.constraints = self.constraints.evaluate(point)
        if not self.convex:
            total.claims = None
        elif cuts := total.cuts:
            steepness = math.sqrt(len(cuts)) * length(cuts.slope)
            size = math.sqrt(len(cuts)) * length(cuts.offset) + steepness * length(point)
            self.steepest = max(self.steepest, steepness)
            self.largest = max(self.largest, size)
        return total

    def _read_several(self, point: Floats, answers: Sequence[Any]) -> Evaluation:
        parts = []
        for term, answer in enumerate(answers):
            try:
                parts.append(self._read_one(point, answer, term))
            except OracleError as error:
                raise type(error)(f"function {term}: {error}") from None
        cuts, value = Cuts.join([part.cuts for part in parts]), sum(part.value for part in parts)
        feasibility_cuts = cuts.take(np.flatnonzero(cuts.term == FEASIBILITY))
        if value == math.inf:
            return Evaluation(value, value, cuts if self.convex else feasibility_cuts)
        slope = np.sum([part.slope for part in parts], axis=0)
        if not self.convex:
            primal = {term: part.cuts.primal[0] for term, part in enumerate(parts)}
            summed = Cuts.from_rows([0], [value - slope @ point], slope[None], [primal])
            cuts = Cuts.join([summed, feasibility_cuts])
        bounds = np.array([part.bound for part in parts])
        return Evaluation(value, float(bounds.sum()), cuts, slope, bounds)

    def _read_one(self, point: Floats, answer: Any, term: int) -> Evaluation:
        if isinstance(answer, Answer):
            return self._read_answer(point, answer, term)
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise OracleError(
                f"the function must return (value, subgradient) or an Answer, not {answer!r:.60}"
            )
        value = self.sign * checked_number("the value", answer[0])
        slope = checked_vector("the subgradient", answer[1], len(point))
        if self.sign < 0:
            np.negative(slope, out=slope)
        (start, index), entries = self._dense_row, slope
        if len(point) >= _SPARSE_FROM and not slope.all():
            index = np.flatnonzero(slope).astype(np.uint32)
            start, entries = np.array([0, len(index)]), slope[index]
        offset = np.array([value - slope @ point])
        cut = Cuts(self._terms[term : term + 1], offset, start, index, entries, self._no_primal)
        return Evaluation(value, value, cut, slope, np.array([value]))

    def _read_answer(self, point: Floats, answer: Answer, term: int) -> Evaluation:
        sign, cuts = self.sign, list(answer.cuts)
        if not all(isinstance(cut, Cut) for cut in cuts):
            raise OracleError(f"an answer's cuts must each be a Cut, not {answer.cuts!r:.60}")
        if answer.value is not None:
            cuts.insert(0, Cut(answer.value, answer.subgradient, primal=answer.primal))  # type: ignore[arg-type]
        elif not any(cut.feasibility for cut in cuts):
            raise OracleError("the answer has neither a value nor a feasibility cut")

        signs = np.array([1.0 if cut.feasibility else sign for cut in cuts])
        values = signs * [checked_number("the value", cut.value) for cut in cuts]
        slopes = [checked_vector("the subgradient", cut.subgradient, len(point)) for cut in cuts]
        rows = signs[:, None] * slopes
        terms = [FEASIBILITY if cut.feasibility else term for cut in cuts]
        primals = [copy.deepcopy(cut.primal) for cut in cuts]
        if len(self.functions) > 1 and self.convex:  # A feasibility cut has no term.
            primals = [
                {term: primal} if cut.feasibility and primal is not None else primal
                for cut, primal in zip(cuts, primals, strict=True)
            ]
        batch = Cuts.from_rows(terms, values - rows @ point, rows, primals)
        if answer.value is None:
            return Evaluation(math.inf, math.inf, batch)
        value = float(values[0])
        if answer.bound is None or sign * answer.bound == math.inf:
            return Evaluation(value, math.inf, batch, rows[0])
        bound = sign * checked_number("the bound", answer.bound)
        if bound < value - 1e-9 * abs(value):
            raise ContradictionError(
                f"the bound {answer.bound:g} is on the wrong side of the value {answer.value:g}"
            )
        return Evaluation(value, bound, batch, rows[0], np.array([bound]))
