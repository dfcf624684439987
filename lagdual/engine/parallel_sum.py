"""Evaluates the functions of a sum on a pool of workers."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.oracle import Answer, Evaluation, Request
from lagdual.parallel.group import Member
from lagdual.parallel.workers import WorkerPool

Caller = Callable[[Floats, Request], Any]


class _Batch:
    """The functions that one worker evaluates."""

    def __init__(self, callers: Sequence[Caller], copies_answers: bool) -> None:
        self.callers, self.copies_answers = callers, copies_answers

    def answers(self, point: Floats, request: Request) -> tuple[Floats, list[Any]]:
        answers = [caller(point, request) for caller in self.callers]
        # An answer that is kept needs a copy, since the function may reuse its arrays.
        return point, copy.deepcopy(answers) if self.copies_answers else answers


class ParallelSum:
    """A sum whose functions are divided among the workers.

    In an asynchronous run, a function that has not answered yet counts with its last cut. If the
    sum then exceeds the target, the step is a null step, and the run goes on without waiting.
    """

    def __init__(self, callers: Sequence[Caller], worker_pool: WorkerPool) -> None:
        def members(count: int) -> list[Member]:
            return [
                Member(
                    partial(_Batch, callers[first::count], worker_pool.asynchronous),
                    partial(_names, range(first, len(callers), count)),
                )
                for first in range(count)
            ]

        self.count = len(callers)
        self.worker_group = worker_pool.worker_group(self.count, None, members)
        self._latest: dict[int, tuple[Floats, Any]] = {}

    def evaluate(
        self, point: Floats, each: Request, target: float, read: Callable[[list[Any]], Evaluation]
    ) -> Evaluation:
        assert self.worker_group is not None
        arguments = dict.fromkeys(range(len(self.worker_group)), (point, each))
        answers: dict[int, Any] = {}
        for reply in self.worker_group.ask("answers", arguments, each.time_left):
            if reply is not None:
                at, own = reply.answer
                terms = range(reply.member, self.count, len(self.worker_group))
                self._latest |= {k: (at, answer) for k, answer in zip(terms, own, strict=True)}
                answers |= dict(zip(terms, own, strict=True)) if reply.is_current else {}
                continue
            known = {k: _cut_at(*latest, point) for k, latest in self._latest.items()} | answers
            if len(known) == self.count and all(answer is not None for answer in known.values()):
                evaluation = read([known[k] for k in range(self.count)])
                if evaluation.value > target:
                    return evaluation
        return read([answers[k] for k in range(self.count)])


def _cut_at(at: Floats, answer: Any, point: Floats) -> Answer | None:
    """An earlier answer's cut, as an inexact answer here. None if it has none."""
    try:
        if isinstance(answer, Answer):
            answer = answer.value, answer.subgradient, answer.primal
        value, slope, primal = (*answer, None)[:3]
        return Answer(value + np.asarray(slope) @ (point - at), slope, primal=primal)
    except TypeError, ValueError:
        return None


def _names(terms: range) -> str:
    return f"function {terms[0]}" + f" and {len(terms) - 1:,} more" * (len(terms) > 1)
