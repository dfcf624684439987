"""The functions of a sum, dealt out to workers."""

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


class _Share:
    def __init__(self, callers: Sequence[Caller], are_kept: bool) -> None:
        self.callers, self.are_kept = callers, are_kept

    def answers(self, point: Floats, request: Request) -> tuple[Floats, list[Any]]:
        answers = [caller(point, request) for caller in self.callers]
        # A function may write its next answer to the same arrays, while this one stands in for it.
        return point, copy.deepcopy(answers) if self.are_kept else answers


class SharedSum:
    """A function that has not answered counts with its last cut, if that shows a null step."""

    def __init__(self, callers: Sequence[Caller], worker_pool: WorkerPool) -> None:
        def deal(count: int) -> list[Member]:
            return [
                Member(
                    partial(_Share, callers[first::count], worker_pool.asynchronous),
                    partial(_names, range(first, len(callers), count)),
                )
                for first in range(count)
            ]

        self.worker_group, self.count = (
            worker_pool.worker_group(len(callers), None, deal),
            len(callers),
        )
        self._latest: dict[int, tuple[Floats, Any]] = {}

    def evaluate(
        self, point: Floats, each: Request, target: float, read: Callable[[list[Any]], Evaluation]
    ) -> Evaluation:
        assert self.worker_group is not None
        arguments, answers = (
            dict.fromkeys(range(len(self.worker_group)), (point, each)),
            dict[int, Any](),
        )
        for reply in self.worker_group.ask("answers", arguments, each.time_left):
            if reply is not None:
                at, own = reply.answer
                terms = range(reply.member, self.count, len(self.worker_group))
                self._latest |= {k: (at, answer) for k, answer in zip(terms, own, strict=True)}
                answers |= dict(zip(terms, own, strict=True)) if reply.is_current else {}
                continue
            known = {k: _moved(*latest, point) for k, latest in self._latest.items()} | answers
            if len(known) == self.count and all(answer is not None for answer in known.values()):
                evaluation = read([known[k] for k in range(self.count)])
                if evaluation.value > target:
                    return evaluation
        return read([answers[k] for k in range(self.count)])


def _moved(at: Floats, answer: Any, point: Floats) -> Answer | None:
    """An earlier answer's cut, as an inexact answer here. None if it has none."""
    try:
        if isinstance(answer, Answer):
            answer = answer.value, answer.subgradient, answer.primal
        value, slope, primal = (*answer, None)[:3]
        return Answer(value + np.asarray(slope) @ (point - at), slope, primal=primal)
    except (TypeError, ValueError):
        return None


def _names(share: range) -> str:
    return f"function {share[0]}" + f" and {len(share) - 1:,} more" * (len(share) > 1)
