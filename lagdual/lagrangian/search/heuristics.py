"""Primal heuristics, which turn the aggregate solution x̄ into feasible solutions.

Each fixes most integers and solves the small model that remains: by a dive, by a short
branch-and-price, or by the MIP solver. They divide a budget of counted work among them.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from lagdual.blocks.shapes import KNAPSACK, SHAPE_NAMES
from lagdual.core.arrays import Flags, Floats
from lagdual.core.budget import Budget
from lagdual.core.run import Run
from lagdual.core.status import Status, Terminated
from lagdual.engine.protocol import Method
from lagdual.lagrangian.blocks import LONE
from lagdual.lagrangian.columns.dive import MasterDive
from lagdual.lagrangian.columns.generation import ColumnGeneration
from lagdual.lagrangian.columns.groups import Groups
from lagdual.lagrangian.columns.integer_master import solve_integer_master
from lagdual.lagrangian.search import neighbourhoods
from lagdual.lagrangian.search.dual_dive import DualDive
from lagdual.lagrangian.search.improvement import Move, improve
from lagdual.lagrangian.search.lp_dive import dive_on_lp
from lagdual.lagrangian.search.node_solver import DualNodeSolver
from lagdual.lagrangian.search.solved_node import NEARLY_INTEGER, SolvedNode
from lagdual.tree.incumbent import ModelIncumbent

# The heuristics stop at the first relative gap. Below the second, their budget shrinks with it.
_GOOD_GAP, _POOR_GAP, _LEAST_FRACTION = 1e-4, 6e-3, 0.08
_HIGHS_NODES = 300
_KNAPSACKS = SHAPE_NAMES[KNAPSACK], f"switched {SHAPE_NAMES[KNAPSACK]}"
# The work of an oracle call that is too slow for dives.
_SLOW_CALL = 0.015
# The restricted master is used if it has at most this many rows.
_MOST_MASTER_ROWS = 700
# The work of a turn in a neighbourhood, by HiGHS and by the master, and of the integer master's.
_HIGHS_TURN, _MASTER_TURN, _POOL_TURN = 0.6, 0.3, 1.0
# Identical blocks and those of the user get so many dives with limited discrepancy.
_DISCREPANT_DIVES = 10
# HiGHS first gets this many integers, and the master this fraction of them.
_FIRST_FREED, _FIRST_FRACTION = 50, 0.15

Draw = Callable[[Floats, float], Flags]
"""Given the incumbent and a size: the variables to free."""


class Heuristics:
    """The heuristics below a solved node. Their oracle calls are not counted."""

    def __init__(
        self,
        root: SolvedNode,
        method: Method,
        run: Run,
        incumbent: ModelIncumbent,
        is_explicit: bool = True,
        is_final: bool = True,
    ) -> None:
        """The flags say that the model's rows describe its blocks, and that none will be added."""
        self.is_explicit, self.is_final = is_explicit, is_final
        self.root, self.incumbent, self.run = root, incumbent, run.child(max_calls=None)
        self.budget, self.rng = Budget(), np.random.default_rng(0)
        self.scale = run.limits.scale(root.outcome.bound, incumbent.floor)
        solver = DualNodeSolver(root.problem, method, self.run, incumbent)
        self.dual_dive = DualDive(root, solver, lambda: self.work_left, 4 * _POOR_GAP * self.scale)
        self.master_dive: MasterDive | None = None
        self._good_gap = _GOOD_GAP
        dual = root.outcome.dual
        self._has_slow_calls = dual is None or dual.work_per_round > _SLOW_CALL

    def spend(self, work: float, heuristic: Callable[[], None], gap: float = 0.0) -> None:
        """Run one of the heuristics below, within this work. It also ends at this relative gap."""
        self._good_gap = max(gap, _GOOD_GAP)
        try:
            with Budget(work) as self.budget:
                heuristic()
        except Terminated as end:
            if end.termination.status is not Status.TIME_LIMIT:
                raise

    @property
    def _is_slow(self) -> bool:
        """Whether the dual is too dear to solve again and again."""
        root = self.root
        is_mixed = not root.problem.model.integer.all()
        return root.blocks.costly or (is_mixed and self._has_slow_calls)

    @property
    def work_left(self) -> float:
        """None is left once the solution is good enough, or the time is up."""
        bound, incumbent = self.root.outcome.bound, self.incumbent
        gap = incumbent.objective - bound
        if (
            gap <= self._good_gap * self.scale
            or bound >= incumbent.cutoff
            or self.run.time_left <= 0
        ):
            return 0.0
        if self._is_slow:
            return self.budget.left
        fraction = float(np.clip(gap / (_POOR_GAP * self.scale), _LEAST_FRACTION, 1))
        return fraction * self.budget.work - self.budget.spent

    @property
    def is_one_unit_off(self) -> bool:
        """Then only a solution that meets the bound is better. Small changes seldom find one."""
        return self.incumbent.is_integral and self.incumbent.cutoff - self.root.outcome.bound <= 1

    def search(self) -> None:
        """All the heuristics, the most promising first."""
        root, incumbent = self.root, self.incumbent
        has_integers = root.problem.model.integer.any()
        if not self.is_explicit:
            if has_integers and root.x is not None:
                self._dive_on_master()
            self.integer_master()
            return
        if root.x is not None and not has_integers:
            self.rens()
        elif root.x is not None:
            self._dive_on_master()
            if (
                self.root.blocks.is_symmetric
                and self.master_dive is not None
                and incumbent.x is not None
            ):
                if not self.is_one_unit_off:
                    self.improve()
            elif self._is_slow:
                self._search_without_dual(root.x)
                self.improve()
            elif not self._search_with_dual():
                self.improve()
        self.any_solution()

    def any_solution(self) -> None:
        """The last resort: a few nodes of the MIP solver, with nothing fixed."""
        root = self.root
        if self.incumbent.x is None and self.is_explicit:
            self._by_highs(np.zeros(len(root.problem.columns), bool), root.problem.model.lower, 1.0)

    def rens(self, fraction: float = 1.0) -> None:
        """Fix what x̄ has integer, and solve the rest: T. Berthold, "RENS: the optimal rounding"."""
        if self.root.x is not None:
            self._by_highs(~neighbourhoods.unsettled(self.root), self.root.x, fraction)

    def integer_master(self, fraction: float = 1.0) -> None:
        """Give each block one of the solutions that the dual has met."""
        if (work := fraction * self.work_left) > 0 and self.root.outcome.dual is not None:
            with Budget(work):
                limits = self.run.time_left, _HIGHS_NODES, _GOOD_GAP * self.scale
                pool = self.master_dive.generation.master.pool if self.master_dive else {}
                solve_integer_master(self.root.outcome, self._groups, pool, self.incumbent, *limits)

    def improve(self) -> None:
        """Search the incumbent's neighbourhoods, and dive again at random, while that gains."""
        if not self.is_explicit:
            self.integer_master()
        elif self.root.x is not None and self.work_left > 0:
            if self.incumbent.x is None and not self._is_slow:
                self._dive_until_feasible()
            if self.incumbent.x is not None:
                improve(self._moves, self.incumbent, lambda: self.work_left, 1e-6 * self.scale)

    @cached_property
    def _groups(self) -> Groups:
        assert self.root.outcome.dual is not None
        return Groups(self.root.outcome.dual, self.is_final)

    def with_master(self) -> MasterDive:
        """The dive by column generation, which is set up when it is first needed."""
        if self.master_dive is None:
            outcome, groups = self.root.outcome, self._groups
            start = (
                outcome.bound,
                groups.dual.coupling.by_side(outcome.multipliers),
                outcome.bundle(),
            )
            generation = ColumnGeneration(groups, self.run, *start)
            self.master_dive = MasterDive(generation, self.incumbent, self._offer)
        return self.master_dive

    def _offer(self, x: Floats) -> None:
        self.incumbent.offer(x)
        if self.is_explicit and not self.root.problem.model.integer.all():
            self.root.problem.complete(x, self.incumbent, self.run.time_left)

    def _dive_on_master(self) -> None:
        root, blocks = self.root, self.root.blocks
        groups = len(np.unique(blocks.identical.original[blocks.kind != LONE]))
        rows = np.count_nonzero(root.problem.relaxed) + groups
        is_needed = (blocks.is_symmetric and not self._has_slow_calls) or not self.is_explicit
        is_cheap = rows <= _MOST_MASTER_ROWS and not (self._has_slow_calls or blocks.is_user.any())
        # Knapsacks are so cheap that the LP would take most of the time.
        is_cheap &= not all(kind == LONE or kind in _KNAPSACKS for kind in blocks.kind.tolist())
        if not (groups and (is_cheap or is_needed) and math.isfinite(root.outcome.bound)):
            return
        if self.work_left > 0:
            dive = self.with_master()
            with Budget(math.inf if is_needed and self.incumbent.x is None else self.work_left / 2):
                dive.search(dive.generation.root.restriction, 1)
            if is_needed and self.work_left > 0:
                with Budget(self.work_left / 2):
                    dive.search(
                        dive.generation.root.restriction, _DISCREPANT_DIVES, is_limited=True
                    )
            dive.rng = self.rng

    def _search_with_dual(self) -> bool:
        """For cheap blocks. Returns whether the model has been solved."""
        root, incumbent, dive = self.root, self.incumbent, self.dual_dive
        if incumbent.x is None or not self._suits_master:
            dive.on_blocks(None)
        if incumbent.x is None:
            dive.on_variables(root, None)
        self.rens(0.07)
        if incumbent.x is None or root.blocks.is_symmetric:
            self.integer_master(0.2)
        return dive.search_root()

    @property
    def _suits_master(self) -> bool:
        """Whether the dual's dives do badly: they fix whole blocks, and part identical ones."""
        dive = self.master_dive
        return dive is not None and (self.root.blocks.is_symmetric or not dive.has_integer_blocks)

    def _dive_until_feasible(self) -> None:
        half = self.budget.left / 2
        for _ in range(6):
            if self.incumbent.x is None and self.budget.left > half and self.work_left > 0:
                self.dual_dive.on_blocks(self.rng)

    def _search_without_dual(self, aggregate: Floats) -> None:
        """For costly blocks. Each fractional one takes its likeliest solution, and the LP dives."""
        root, incumbent, model = self.root, self.incumbent, self.root.problem.model
        free = neighbourhoods.unsettled(root)
        if free.any() and self.work_left > 0:
            fixed, x = neighbourhoods.heaviest_solutions(root, 1.0, None)
            root.problem.complete(x, incumbent, self.run.time_left)
            # The other blocks keep what they have, and may add to it.
            lower = np.where(model.integer & (fixed | ~free), x.round(), model.lower)
            upper = np.where(model.integer & fixed, lower, model.upper)
            is_poor = incumbent.objective - root.outcome.bound > _POOR_GAP * self.scale
            if is_poor and (problem := root.problem.restricted(lower, upper, incumbent)):
                free |= dive_on_lp(problem, incumbent, Budget(0.5 * self.work_left), self.run)
        self._by_highs(~(free | self._differing), aggregate, 0.5)
        if incumbent.x is None or model.integer.all():
            self.integer_master(0.3)
        if self.work_left > 0:
            self._by_highs(~(free | self._differing | neighbourhoods.varying(root)), aggregate, 0.6)

    @cached_property
    def _moves(self) -> list[Move]:
        """Each solver with each kind of neighbourhood. They keep their sizes from turn to turn."""
        root, moves = self.root, []
        related = neighbourhoods.RelatedBlocks(root, self.rng)
        windows = neighbourhoods.Windows(root.problem, self.rng)
        draws: list[Draw] = [
            lambda x, count: neighbourhoods.differing(x, root, count, self.rng),
            related.draw_integers,
            lambda x, count: windows.draw(count),
        ]
        integers = float(root.problem.model.integer.sum())
        if not self._is_slow:
            weight = 4.0 if root.problem.model.integer.all() and not self._suits_master else 1.0
            by_tree = partial(self._tree_turn, related.draw)
            moves.append(Move(by_tree, math.inf, 4.0, root.blocks.partition.count, weight))
            if not self._suits_master:
                moves.append(Move(self._dive_turn, math.inf, weight=weight))
        if (dive := self.master_dive) is not None and not root.blocks.is_user.any():
            for draw in draws[1:2] if self.root.blocks.is_symmetric else draws:
                search = partial(self._master_turn, dive, draw, draw is draws[1])
                moves.append(Move(search, _MASTER_TURN, _FIRST_FRACTION * integers, integers))
            if self.root.blocks.is_symmetric:
                moves.append(Move(self._pool_turn, _POOL_TURN, debt=_MASTER_TURN))
        first = min(_FIRST_FREED, integers / 4)
        moves += [
            Move(partial(self._highs_turn, each), _HIGHS_TURN, first, integers) for each in draws
        ]
        return moves

    @property
    def _best(self) -> Floats:
        assert self.incumbent.x is not None
        return self.incumbent.x

    def _dive_turn(self, _: float) -> bool:
        self.dual_dive.on_blocks(self.rng)
        return True

    def _pool_turn(self, _: float) -> bool:
        self.integer_master()
        return True

    def _tree_turn(self, draw: Draw, size: float) -> bool:
        x = self._best
        problem = self.root.problem.with_fixed(~draw(x, max(size, 2)), x, self.incumbent)
        return self.dual_dive.by_tree(problem)

    def _master_turn(self, dive: MasterDive, draw: Draw, by_blocks: bool, size: float) -> bool:
        x = self._best
        dive.by_columns = by_blocks and dive.has_integer_blocks
        return dive.search(dive.around(x, draw(x, size)))

    def _highs_turn(self, draw: Draw, size: float) -> bool:
        x = self._best
        turn = Budget(_HIGHS_TURN / 2)
        self._by_highs(~draw(x, size), x, 1.0, is_plain=True)
        return turn.left > 0

    @property
    def _differing(self) -> Flags:
        """The columns on which the incumbent and x̄ disagree, which RINS leaves free."""
        if self.incumbent.x is None or self.root.x is None:
            return np.zeros(len(self.root.problem.columns), bool)
        return np.abs(self.incumbent.x - self.root.x) > NEARLY_INTEGER

    def _by_highs(self, fixed: Flags, x: Floats, fraction: float, is_plain: bool = False) -> None:
        """Fix some integers at x, and give the rest to the MIP solver."""
        if (work := fraction * self.work_left) <= 0:
            return
        if (problem := self.root.problem.with_fixed(fixed, x, self.incumbent)) is not None:
            with Budget(work):
                limits = self.run.time_left, _HIGHS_NODES, _GOOD_GAP * self.scale
                problem.search_by_highs(self.incumbent, *limits, is_plain)
