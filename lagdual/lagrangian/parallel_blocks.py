"""Parallel pricing: the blocks that HiGHS or the user's code solves are divided among workers."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lagdual.blocks.general import GeneralBlock
from lagdual.blocks.pricing_round import BlockSolver, PricingRound
from lagdual.blocks.small_programs import SmallPrograms
from lagdual.blocks.user import UserBlock
from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.parallel.group import Member, Reply, WorkerGroup
from lagdual.parallel.workers import WorkerPool

Costly = GeneralBlock | UserBlock
# A block with integers takes about as long as an LP of this many times its size.
_SEARCH_FACTOR = 10
_numbers = itertools.count()


class _Question(NamedTuple):
    """A pricing round, as it is sent to a worker."""

    number: int
    changed: Ints
    """The columns whose cost is not the model's own."""
    cost: Floats
    noise: Floats | None
    accuracy: float
    time_left: float


class _Answer(NamedTuple):
    """A worker's result of a pricing round. The solution is given by its nonzeros."""

    used: Ints
    values: Floats
    solved: Flags
    loss: Floats
    rays: list[tuple[Ints, Floats]]
    extras: list[tuple[int, Floats]]
    is_final: bool


class _WorkerBlocks:
    """Some blocks on a worker. They and their columns are numbered from 0."""

    def __init__(self, oracles: list[Costly], cost: Floats) -> None:
        self.oracles, self.cost, self.number = oracles, cost, -1
        self.x, self.solved = np.zeros(len(cost)), np.zeros(len(oracles), bool)

    def solve(self, question: _Question, finishes: bool) -> _Answer:
        """Price the blocks. If the question is the last one again, continue that round."""
        deadline = time.perf_counter() + question.time_left
        if question.number != self.number:
            cost, loss = self.cost.copy(), np.zeros(len(self.oracles))
            cost[question.changed], noise = question.cost, None
            if question.noise is not None:
                noise = 1e-12 * np.abs(cost)
                noise[question.changed] = question.noise
            state = self.x, self.solved, loss
            self.pricing = PricingRound(
                cost, noise, question.accuracy, deadline, *state, unfinished=[]
            )
            self.pricing.solve(self.oracles)
        pricing, self.number = self.pricing, question.number
        while finishes and pricing.unfinished:
            pricing.unfinished.pop(0)(pricing)
        used, found = np.flatnonzero(pricing.x).astype(np.int32), (pricing.rays, pricing.extras)
        pricing.rays, pricing.extras = [], []
        state = pricing.x[used], pricing.solved.copy(), pricing.loss.copy()
        return _Answer(used, *state, *found, not pricing.unfinished)


class ParallelBlocks:
    """A `BlockSolver` for all the workers' blocks. One that is late keeps its last solution."""

    def __init__(
        self, worker_group: WorkerGroup, batches: list[list[Costly]], cost: Floats
    ) -> None:
        self.worker_group, self.cost = worker_group, cost
        self.blocks = [np.array([each.block for each in batch]) for batch in batches]
        self.columns = [np.concatenate([each.columns for each in batch]) for batch in batches]

    def solve(self, pricing: PricingRound) -> None:
        questions = {k: self._question(k, pricing) for k in range(len(self.worker_group))}
        for blocks in self.blocks:
            pricing.loss[blocks] = np.inf
        finishes = pricing.unfinished is None or self.worker_group.asynchronous
        self._ask(questions, finishes, pricing)

    def _ask(self, questions: dict[int, _Question], finishes: bool, pricing: PricingRound) -> None:
        left = pricing.time_left
        arguments = {k: (each._replace(time_left=left), finishes) for k, each in questions.items()}
        self._listen(self.worker_group.ask("solve", arguments, left), questions, pricing)

    def _listen(
        self,
        replies: Iterator[Reply | None],
        questions: dict[int, _Question],
        pricing: PricingRound,
    ) -> None:
        """Take in the replies that have come, and leave the rest to `pricing.unfinished`."""
        rough: dict[int, _Question] = {}
        for reply in replies:
            if reply is not None:
                self._take(reply, pricing)
                rough |= {} if reply.answer.is_final else {reply.member: questions[reply.member]}
            elif pricing.unfinished is not None:
                pricing.unfinished.append(partial(self._listen, replies, questions))
                return
        if rough and pricing.unfinished is not None:
            pricing.unfinished.append(partial(self._ask, rough, True))

    def _question(self, member: int, pricing: PricingRound) -> _Question:
        columns = self.columns[member]
        changed = np.flatnonzero(pricing.cost[columns] != self.cost[columns]).astype(np.int32)
        noise = None if pricing.noise is None else pricing.noise[columns[changed]]
        cost = pricing.cost[columns[changed]]
        return _Question(next(_numbers), changed, cost, noise, pricing.accuracy, 0.0)

    def _take(self, reply: Reply, pricing: PricingRound) -> None:
        """Take in a reply. One to an earlier question gives solutions, but no bound."""
        answer = reply.answer
        blocks, columns = self.blocks[reply.member], self.columns[reply.member]
        pricing.x[columns] = 0.0
        pricing.x[columns[answer.used]], pricing.solved[blocks] = answer.values, answer.solved
        pricing.extras += [(int(blocks[block]), x) for block, x in answer.extras]
        if reply.is_current:
            pricing.loss[blocks] = answer.loss
            pricing.rays += [(columns[own], ray) for own, ray in answer.rays]


def parallelized(
    oracles: list[BlockSolver], cost: Floats, worker_pool: WorkerPool
) -> list[BlockSolver]:
    """The oracles, with the costly ones moved to workers if that pays."""
    oracles = _batches_on_threads(oracles, worker_pool)
    costly = [each for each in oracles if isinstance(each, GeneralBlock | UserBlock)]
    work: float | None = None
    if not any(isinstance(each, UserBlock) for each in costly):
        models = (each.model for each in costly)
        sizes = (m.matrix.nnz * (_SEARCH_FACTOR if m.integer.any() else 1) for m in models)
        # Tiny blocks spend their time in Python, which threads cannot share.
        work = sum(size for size in sizes if size >= 500)
    batches: list[list[Costly]] = []

    def deal(count: int) -> list[Member]:
        batches[:] = [costly[first::count] for first in range(count)]
        return [Member(_builder(batch, cost), partial(_names, batch)) for batch in batches]

    if (worker_group := worker_pool.worker_group(len(costly), work, deal, is_fine=True)) is None:
        return oracles
    others = [each for each in oracles if not isinstance(each, GeneralBlock | UserBlock)]
    return [ParallelBlocks(worker_group, batches, cost), *others]


class ThreadedBatches:
    """A `BlockSolver` whose members write their own blocks' answers into the same arrays."""

    def __init__(self, worker_group: WorkerGroup) -> None:
        self.worker_group = worker_group

    def solve(self, pricing: PricingRound) -> None:
        # Each gets its own lists, which are joined in a fixed order, so that a run repeats.
        deferred = pricing.unfinished is not None
        parts = {
            member: (replace(pricing, rays=[], extras=[], unfinished=[] if deferred else None),)
            for member in range(len(self.worker_group))
        }
        self.worker_group.gather("solve", parts, pricing.time_left)
        for (part,) in parts.values():
            pricing.rays += part.rays
            pricing.extras += part.extras
            if pricing.unfinished is not None:
                pricing.unfinished += part.unfinished or []


def _batches_on_threads(oracles: list[BlockSolver], worker_pool: WorkerPool) -> list[BlockSolver]:
    """A batch of small blocks is too quick to send to another process."""
    batches = [each for each in oracles if isinstance(each, SmallPrograms)]
    if worker_pool.executor is not None or worker_pool.asynchronous:
        return oracles
    members = [Member(partial(lambda own: own, each), lambda: "small blocks") for each in batches]
    work = sum(each.entries.size for each in batches)
    if (group := worker_pool.worker_group(len(batches), work, lambda _: members)) is None:
        return oracles
    return [ThreadedBatches(group), *(o for o in oracles if not isinstance(o, SmallPrograms))]


def _builder(batch: list[Costly], cost: Floats) -> partial[_WorkerBlocks]:
    oracles, first = [], 0
    for number, oracle in enumerate(batch):
        oracles.append(oracle.renumbered(number, first + np.arange(len(oracle.columns))))
        first += len(oracle.columns)
    return partial(_WorkerBlocks, oracles, np.concatenate([cost[each.columns] for each in batch]))


def _names(batch: list[Costly]) -> str:
    more = f" and {len(batch) - 3:,} more" * (len(batch) > 3)
    return "; ".join(each.name for each in batch[:3]) + more
