"""A good start: the LP relaxation's duals, and cuts from solutions that are already known."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints, group_by
from lagdual.core.budget import Budget
from lagdual.core.cuts import Cuts
from lagdual.core.run import Run
from lagdual.lagrangian.blocks import Blocks
from lagdual.lagrangian.dual import DualFunction
from lagdual.model.linear import FEASIBILITY_TOL, LinearModel
from lagdual.solvers.highs import LinearProgram, pivot_work
from lagdual.solvers.highs_run import SolverStatus

# The LP's budget of work. It is larger if the blocks are costly, since the LP then saves more.
_LP_WORK, _LP_WORK_COSTLY = 10.0, 200.0
# It gets at most this fraction of the work that fits in a time limit, or this with many rows.
_LP_FRACTION, _LARGE_LP_FRACTION, _MANY_ROWS = 0.3, 0.05, 20_000
# The clock stops it at this fraction of the time left, since the first bound is still to come.
_LP_LAST_MOMENT = 0.7
# A large dual with cheap blocks gets near its optimum in so many calls, of this work for a nonzero.
_CALLS_WITHOUT_LP, _CALL_WORK = 300, 5e-9
_MOST_ROUNDINGS = 64


class LpStart(NamedTuple):
    """What the LP relaxation gave. It may have been stopped, or have no optimum."""

    bound: float | None = None
    duals: Floats | None = None
    x: Floats | None = None
    ray: Floats | None = None
    stopped: bool = False
    work: float = 0.0
    """What it took; or the least that it would take, if it was stopped."""


def solve_lp(
    model: LinearModel, costly_blocks: bool, run: Run, has_cheap_dual: bool = False
) -> LpStart:
    """Solve the LP relaxation, unless that would take more than its budget of work."""
    if not len(model.cost):
        return LpStart()
    rows, columns = model.matrix.shape
    work = min(_LP_WORK_COSTLY if costly_blocks else _LP_WORK, _LP_FRACTION * run.work_left)
    least_work = rows / 2 * pivot_work(model)  # The simplex method seldom needs fewer pivots.
    if rows > _MANY_ROWS:  # If it needs more, its basis fills in and the pivots grow far dearer.
        work = min(work, least_work, _LARGE_LP_FRACTION * run.work_left)
    if has_cheap_dual:
        work = min(work, _CALLS_WITHOUT_LP * _CALL_WORK * model.matrix.nnz)
    if work < least_work:
        return LpStart(stopped=True, work=least_work)
    # Interior-point methods do well on large LPs with few rows.
    wide = model.matrix.nnz > 100_000 and columns > 20 * rows
    program = LinearProgram(model, presolve=rows > 2000, interior=wide)
    program.set_cost(model.cost)
    budget = Budget()
    outcome = program.solve(_LP_LAST_MOMENT * run.time_left, work)
    if outcome is SolverStatus.OPTIMAL:
        bound = None if program.may_be_unbounded else program.bound + model.constant
        return LpStart(bound, program.row_duals(), program.solution(), work=budget.spent)
    if outcome is SolverStatus.INFEASIBLE:
        return LpStart(ray=program.infeasibility_ray())
    return LpStart(stopped=outcome is SolverStatus.STOPPED, work=budget.spent)


def cuts_from(dual: DualFunction, points: Iterable[Floats], trusted: bool = False) -> Cuts:
    """The cuts of each point, for those terms whose blocks it satisfies."""
    blocks, cuts = dual.blocks, []
    for x in points:
        valid = np.ones(dual.terms, bool)
        valid[blocks.term_of_block[~blocks.feasible(x, trusted)]] = False
        cuts.append(dual.cuts_at(x, np.flatnonzero(valid)))
        if valid.all():
            dual.offer(x)
    return Cuts.join(cuts)


def roundings(blocks: Blocks, x: Floats) -> Iterator[Floats]:
    """Integer points of which a fractional point is, term by term, a convex combination.

    This is systematic sampling: a block's fractional parts lie end to end, and those that cover
    a threshold (plus any integer) round up. Where the points are feasible, as they are for
    blocks with an integral LP, the master can rebuild x from them and the run ends at once.
    """
    model, of_column = blocks.model, blocks.partition.of_column
    near = np.abs(x - x.round()) <= FEASIBILITY_TOL
    x = np.where(model.integer & near, x.round(), x)
    order = blocks.partition.column_groups[0]
    columns = order[(model.integer & ~near)[order]]
    block = of_column[columns]
    part = x[columns] % 1
    end = np.cumsum(part)
    end -= (end - part)[np.searchsorted(block, block)]
    term = blocks.term_of_block[block]
    # A block with one fractional variable may be switched by it: the others then scale with it.
    alone = (np.bincount(block, minlength=blocks.partition.count) == 1)[block] & (x[columns] < 1)
    alone &= x[columns] > 0
    for threshold in _thresholds(term, end % 1, blocks.terms):
        up = np.ceil(end - threshold[term]) - np.ceil(end - part - threshold[term])
        stretch = np.ones(blocks.partition.count)
        stretch[block[alone]] = up[alone] / part[alone]
        point = np.where(model.integer, x, x * stretch[of_column])
        point[columns] = np.floor(x[columns]) + up
        yield point


def _thresholds(term: Ints, breaks: Floats, terms: int) -> Iterator[Floats]:
    """One threshold for each term in each round, until each gap between its breaks has had one."""
    ranked = np.argsort(breaks)
    order, start = group_by(term[ranked], terms)
    breaks = np.append(breaks[ranked][order], 1.0)
    counts = np.diff(start)
    below = np.zeros(terms)
    for round_ in range(min(int(counts.max(initial=0)) + 1, _MOST_ROUNDINGS)):
        above = breaks[np.where(round_ < counts, start[:-1] + round_, -1)]
        yield np.where(above - below > 1e-12, (below + above) / 2, 0.5)
        below = above
