"""Searching a tree on several workers, in rounds that keep a run repeatable.

In a round, each worker gets some of the open nodes and a budget of counted work. It searches below
them as the tree would, and returns what is still open. The replies are merged in the workers'
order. Until then the tree keeps its nodes, so a lost worker or an interrupt loses none.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.budget import Budget
from lagdual.core.run import Limits, Run
from lagdual.core.status import Terminated, Termination
from lagdual.parallel.group import Member, WorkerGroup
from lagdual.tree.incumbent import ModelIncumbent
from lagdual.tree.node import Node
from lagdual.tree.search import Tree

# Starting the workers takes seconds, so a tree first does this much work alone.
_WORK_ALONE = 2.0
# A round's work for each worker: long beside the messages, and short beside the search.
_ROUND_WORK = 0.5
_MOST_NODES = 32  # for each worker


class _Question(NamedTuple):
    nodes: list[Node]
    proven: float
    target: float
    is_depth_first: bool
    objective: float
    objective_limit: float
    pseudocosts: Floats
    limits: Limits


class _Answer(NamedTuple):
    nodes: list[Node]
    solved: int
    least_pruned: float
    solution: Floats | None
    pseudocosts: Floats
    """What the round has added."""
    run: Run
    termination: Termination | None


class _Searcher:
    """On a worker. `new_tree(run)` gives a tree with no root, and an empty incumbent."""

    def __init__(self, new_tree: Callable[[Run], Tree[Any]]) -> None:
        self.new_tree = new_tree

    def search(self, question: _Question) -> _Answer:
        tree = self.new_tree(run := Run(question.limits))
        tree.open_nodes, tree.proven, tree.target = (
            list(question.nodes),
            question.proven,
            question.target,
        )
        tree.is_depth_first, tree.least_pruned = question.is_depth_first, math.inf
        tree.pseudocosts.table[:] = question.pseudocosts
        incumbent, termination = tree.incumbent, None
        incumbent.objective_limit = question.objective_limit
        if question.objective < math.inf:  # Only its value is needed here.
            incumbent.update(question.objective, np.zeros(0))
        try:
            for _ in tree.finish_pass():
                if run.budget.spent >= _ROUND_WORK:
                    break
        except Terminated as end:
            termination = end.termination
        solution = incumbent.x if incumbent.objective < question.objective else None
        learnt = tree.pseudocosts.table - question.pseudocosts
        left = tree.open_nodes, tree.nodes - 1, tree.least_pruned
        return _Answer(*left, solution, learnt, run, termination)


class Subtrees:
    """Takes a tree's turns. The nodes' warm starts must be fit to be pickled."""

    def __init__(self, new_tree: Callable[[Run], Tree[Any]], run: Run) -> None:
        self.run, self._alone = run, Budget(_WORK_ALONE)
        self._member = Member(partial(_Searcher, new_tree), lambda: "the tree")
        self._workers: WorkerGroup | None = None
        self._is_refused = False

    def __call__(self, tree: Tree[Any]) -> bool:
        """Search for one round, if that is worth while. Returns whether it has."""
        if self._alone.left > 0 or self._is_refused or self._shares(tree) < 2:
            return False
        if self._workers is None:
            pool = self.run.worker_pool
            workers = pool.worker_group(math.inf, None, lambda count: [self._member] * count)
            # A node is mostly Python, which threads cannot share.
            if workers is None or workers.pool.shares_memory or workers.asynchronous:
                self._is_refused = True
                return False
            self._workers = workers
        self._round(tree, self._workers)
        return True

    def _shares(self, tree: Tree[Any]) -> int:
        """How many workers could each get a node and a call."""
        return int(min(len(tree.open_nodes), self.run.calls_left))

    def _round(self, tree: Tree[Any], workers: WorkerGroup) -> None:
        run, incumbent, count = self.run, tree.incumbent, min(len(workers), self._shares(tree))
        assert isinstance(incumbent, ModelIncumbent)
        if not tree.is_depth_first and incumbent.x is not None:
            tree.open_nodes.sort(key=attrgetter("bound"), reverse=True)
        kept, given = (
            tree.open_nodes[: -count * _MOST_NODES],
            tree.open_nodes[-count * _MOST_NODES :],
        )
        time_left = max(run.deadline - time.perf_counter(), 0.0)
        calls = None if run.limits.max_calls is None else int(run.calls_left) // count
        limits = replace(run.limits, time_limit=time_left, max_calls=calls)
        state = tree.proven, tree.target, tree.is_depth_first
        known = incumbent.objective, incumbent.objective_limit
        question = _Question([], *state, *known, tree.pseudocosts.table, limits)
        questions = {k: (question._replace(nodes=given[k::count]),) for k in range(count)}
        answers: list[_Answer] = list(workers.gather("search", questions, time_left).values())
        # The deepest come last, as on one stack. A node's place in the picture was the worker's.
        left = sorted((n for each in answers for n in each.nodes), key=lambda n: len(n.decisions))
        tree.least_pruned = min(tree.least_pruned, *(each.least_pruned for each in answers))
        tree.open_nodes = kept + [node._replace(parent=-1) for node in left]
        for each in answers:
            tree.nodes += each.solved
            tree.pseudocosts.table += each.pseudocosts
            run.absorb(each.run)
            if each.solution is not None:
                incumbent.offer(each.solution)
        if run.time_left <= 0 or run.calls_left <= 0:
            for termination in filter(None, (each.termination for each in answers)):
                raise Terminated(*termination)
