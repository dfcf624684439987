"""Column generation as the tree's node solver, which makes the search a branch-cut-and-price.

The blocks stay those of the root, so identical ones are solved once in every node, and so are the
user's functions called in every node.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lagdual.blocks.restricted import Decisions, Question
from lagdual.blocks.user import USER
from lagdual.core.arrays import Floats
from lagdual.core.budget import Budget
from lagdual.frontends.source import Rows
from lagdual.lagrangian.columns.branching import Branching
from lagdual.lagrangian.columns.cuts import Cuts
from lagdual.lagrangian.columns.dive import MasterDive
from lagdual.lagrangian.columns.generation import Goal, MasterNode
from lagdual.lagrangian.columns.pricing import Effort
from lagdual.lagrangian.columns.restriction import Restriction
from lagdual.tree.node import Bounds, Choice, FractionalPoint, Node
from lagdual.tree.pseudocosts import PseudoCosts
from lagdual.tree.search import Tree

# A node that will be split needs its bound only to this fraction of the distance to the cutoff.
_ROUGH_FRACTION = 0.02
# Rounds of cuts end once so many have each closed less than this fraction of the gap.
_WEAK_ROUNDS_AT_ROOT, _WEAK_ROUNDS, _WEAK_FRACTION = 3, 1, 0.03
# Dives get this fraction of the tree's work. Arcs are removed whenever the gap has shrunk so much.
_DIVE_FRACTION, _SHRINKAGE = 0.25, 0.7
# The memory for the warm starts of the open nodes.
_START_BYTES = 300_000_000


class Solved(NamedTuple):
    node: MasterNode
    x: Floats
    candidates: list[Choice]
    fixings: Bounds | None


class MasterNodeSolver:
    """A `NodeSolver`, whose `choose` is its `BranchingRule`."""

    def __init__(
        self, dive: MasterDive, separate: Callable[[Floats], Rows] | None, dives: bool
    ) -> None:
        self.dive, self.generation, self.incumbent = dive, dive.generation, dive.incumbent
        self.branching, self.cuts = Branching(self.generation), Cuts(self.generation, separate)
        self.on_root_bound: Callable[[float], None] = lambda bound: None
        self.since_start, self.dive_work = Budget(), 0.0 if dives else math.inf
        self.dive_fraction, self.cuts_pay = _DIVE_FRACTION, True

    def tree(self, bound: float) -> Tree[Solved]:
        """The search from a root with this bound."""
        width = len(self.generation.groups.variables)
        options = False, _START_BYTES // (20 * width + 20_000) + 2, self.choose
        return Tree(self, None, bound, self.incumbent, PseudoCosts(width), *options)

    def notes(self) -> list[str]:
        notes, blocks = [], self.generation.groups.blocks
        if cuts := [f"{count:,} {kind}" for kind, count in self.cuts.counts.items() if count]:
            notes.append(f"The tree added cuts: {', '.join(cuts)}.")
        if any(function.kind == USER for function in blocks.functions.values()):
            notes.append(f"Your block functions ran {blocks.function_calls:,} times, in all nodes.")
        return notes

    def solve(self, node: Node, cutoff: float) -> tuple[float, Solved | None]:
        generation, is_root = self.generation, not node.decisions
        own: MasterNode = node.start or generation.root._replace(bound=node.bound)
        start = own.restriction.after(node.decisions[node.inherited :])
        restriction = start._replace(cuts=tuple(row for row in start.cuts if row in own.prices))
        if (restriction.lower > restriction.upper).any():
            return math.inf, None
        weak_rounds, last, fixed_gap = (
            _WEAK_ROUNDS_AT_ROOT if is_root else _WEAK_ROUNDS,
            None,
            math.inf,
        )
        # What reduced costs have removed is only known to reach the cutoff of that time.
        most = math.inf
        while True:
            own, x = self._bounded(own, restriction, cutoff)
            if is_root:
                self.on_root_bound(min(own.bound, most))
            if x is None or own.mix is None:
                return min(own.bound, most), None
            value = own.mix.value
            cuts, candidates = self.cuts.given(x), self.branching.candidates(own, x)
            if candidates and not cuts:
                self._dive_if_due(own)
                cutoff = min(cutoff, self.incumbent.cutoff)
                gap = min(cutoff - own.bound, generation.scale)
                if generation.pricing.paths and 0 < cutoff - own.bound < _SHRINKAGE * fixed_gap:
                    own = own._replace(restriction=self._without_useless_arcs(own, cutoff))
                    fixed_gap, most = gap, min(most, cutoff)
                weak_rounds -= last is not None and value - last < _WEAK_FRACTION * gap
                if weak_rounds > 0 and self.cuts_pay and gap > 0:
                    cuts = self.cuts.built_in(own, x)
                if is_root and not cuts:
                    self.cuts_pay = own.bound - generation.root.bound > _WEAK_FRACTION * gap
            present = own.restriction.cuts
            if not (cuts := [row for row in cuts if row not in present]):
                break
            # Slack cuts go, but not the user's, which could come back for ever.
            kept = present if self.cuts.separate else [row for row in present if row in own.prices]
            restriction, last = own.restriction._replace(cuts=(*kept, *cuts)), value
        bound = min(own.bound, most)
        if not candidates:
            return bound, None
        fixed = np.flatnonzero(own.restriction.upper != start.upper)
        fixings = Bounds(fixed, start.lower[fixed], own.restriction.upper[fixed])
        # Equal bounds keep the search depth first.
        rounded = self.incumbent.integer_bound(bound)
        solved = Solved(own, x, candidates, fixings if len(fixed) else None)
        return bound if rounded is None else float(rounded), solved

    def fractional_point(self, solved: Solved, cutoff: float) -> FractionalPoint:
        own, integer = solved.node.restriction, self.generation.groups.model.integer
        bounds = solved.x, own.lower, own.upper
        return FractionalPoint(
            np.arange(len(integer)), *bounds, integer, solved.fixings, solved.node
        )

    def choose(self, solved: Solved, point: FractionalPoint) -> Choice:
        return self.branching.choose(solved.node, solved.candidates, point, self.incumbent.cutoff)

    def _bounded(
        self, parent: MasterNode, restriction: Restriction, cutoff: float
    ) -> tuple[MasterNode, Floats | None]:
        """The node and its totals, or None for them if it is settled. A solution is offered."""
        generation, incumbent, limits = self.generation, self.incumbent, self.incumbent.limits
        exact = 0.1 * limits.tol * limits.scale(parent.bound, incumbent.floor)
        rough = min(_ROUGH_FRACTION * (cutoff - parent.bound), 1e-4 * generation.scale)
        error, node = max(rough, exact), parent
        while True:
            node = generation.solve(node, restriction, Goal(min(cutoff, incumbent.cutoff), error))
            if (mix := node.mix) is None or node.bound >= min(cutoff, incumbent.cutoff):
                return node, None
            x, is_settled = None, not mix.is_feasible
            if mix.is_feasible:
                x = generation.master.totals(mix)
                if (solution := generation.groups.solution(mix.weights, x)) is not None:
                    self.dive.offer(solution)
                is_settled = mix.value >= min(cutoff, incumbent.cutoff)
            if node.bound >= incumbent.cutoff:
                return node, None
            if not is_settled or error == exact:
                return node, x
            error = exact

    def _dive_if_due(self, node: MasterNode) -> None:
        spent, before = self.since_start.spent, self.incumbent.objective
        if self.dive_work <= self.dive_fraction * spent:
            work = max(self.dive_fraction * spent, 0.3)
            with Budget(work) as budget:
                self.dive.by_columns = self.dive.has_integer_blocks
                self.dive.search(node.restriction, 3, node, is_limited=True)
            self.dive_work += budget.spent
            self.dive_fraction *= 0.9 if self.incumbent.objective == before < math.inf else 1.0

    def _without_useless_arcs(self, node: MasterNode, cutoff: float) -> Restriction:
        """Reduced-cost fixing: a path with too high a reduced cost is in no better solution."""
        generation, pricing, run = self.generation, self.generation.pricing, self.generation.run
        pricing.restrict(node.restriction, [])
        model, upper = generation.groups.model, node.restriction.upper.copy()
        duals = generation.master.clipped(generation.duals_of(node))
        if pricing.has_counts:
            return node.restriction
        found = pricing.price(model.cost, duals, Effort(0.0, run.deadline, generation.scale))
        room = cutoff - found.bound - model.constant
        asked = Question(generation.master.priced(model.cost, duals), Decisions(upper, upper))
        for group, pricer in pricing.paths.items() if math.isfinite(room) else ():
            question = pricing.question(asked._replace(deadline=run.deadline), group, duals)
            is_useless = pricer.useless_arcs(
                question, found.least[group] + room + 1e-9 * abs(cutoff)
            )
            upper[generation.groups.members(group)[is_useless]] = 0.0
        return node.restriction._replace(upper=np.maximum(upper, node.restriction.lower))
