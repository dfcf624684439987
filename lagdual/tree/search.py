"""Branch-and-bound on a problem that is minimized.

The loop is the textbook one. Take an open node, and have the node solver bound it. Prune it if the
bound reaches the cutoff, and otherwise split it in two. The tree's bound is the least of those of
the open and the pruned nodes, so it is true whenever the search is stopped.

Reduced-cost fixing removes most variables if the cutoff is near the bound. So the search may run in
passes, as iterative deepening does. Each pass starts from the root, and looks only for a solution
below a target. If it finds none, the target has become a proven bound. The last pass has no target.
See M. Posta, J. A. Ferland and P. Michelon, "An exact method with variable fixing for solving the
generalized assignment problem".
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter

from lagdual.tree.incumbent import Incumbent
from lagdual.tree.node import FractionalPoint, Node
from lagdual.tree.protocol import BranchingRule, NodeHeuristic, NodeSolver
from lagdual.tree.pseudocosts import PseudoCosts

# While no solution is known, only so many passes have a target. Their first step is shorter.
_PASSES_WITHOUT_SOLUTION, _UNKNOWN_GAP_DIVISOR = 12, 20
# Strong branching tries so many variables in a node. It solves at most so many nodes, and then this
# fraction of the tree's.
_STRONG_CANDIDATES, _FIRST_STRONG_NODES, _STRONG_FRACTION = 4, 8, 0.5
_MOST_HISTORY = 2000


@dataclass
class Tree[Solved]:
    """One search, from its root."""

    solver: NodeSolver[Solved]
    root: Solved | None
    """None leaves it to the node solver, like any other node."""
    proven: float
    """The bound of the root, and then of the passes that have ended. A caller who proves a better
    one by other means may raise it between nodes."""
    incumbent: Incumbent
    pseudocosts: PseudoCosts
    is_depth_first: bool = True
    """If so, it runs in passes. Otherwise it is one pass, which takes the least bound first once
    there is a solution."""
    most_starts: int = 1000
    """So many open nodes keep their warm start, which takes memory."""
    rule: BranchingRule[Solved] | None = None
    heuristic: NodeHeuristic[Solved] | None = None
    plunge: float = 0.0
    """Taking the least bound first, it stays with a node's child while that is within this
    fraction of the gap. An LP then needs fewer pivots, and solutions come sooner."""

    subtrees: Callable[[Tree[Solved]], bool] | None = None
    """May have workers search below the open nodes for a while, and says whether they have."""

    nodes: int = 1
    """How many have been solved, apart from those that were plainly infeasible."""
    strong_nodes: int = 0
    """How many more strong branching has solved."""
    open_nodes: list[Node] = field(default_factory=list)
    """The last is solved next."""
    history: list[tuple[int, float]] = field(default_factory=list)
    """For a picture of the last pass: each node's parent and bound, in the order of solving."""
    least_pruned: float = -math.inf
    """The least bound of what this pass has pruned or fixed away."""
    target: float = math.inf
    step: float = 0.0
    """From the proven bound to the next pass's target."""

    @property
    def bound(self) -> float:
        """A proven lower bound on the optimum."""
        least_open = min((node.bound for node in self.open_nodes), default=math.inf)
        return min(max(self.proven, min(least_open, self.least_pruned)), self.incumbent.objective)

    @property
    def cutoff(self) -> float:
        """A node whose bound is this high is pruned in this pass."""
        return min(self.incumbent.cutoff_for(self.target), self.incumbent.cutoff)

    def search(self) -> Iterator[None]:
        """Run passes until the gap is closed. It yields after each node, so the caller can stop."""
        self.step = self.step or self._first_step()
        passes = earlier_nodes = 0
        while self.proven < self.incumbent.cutoff:
            passes, before = passes + 1, self.nodes
            is_resumed = bool(self.open_nodes)  # A checkpoint has left this pass unfinished.
            yield from self.finish_pass() if is_resumed else self.one_pass(self._target(passes))
            self.proven = self.bound
            is_last = self.incumbent.cutoff_for(self.target) >= self.incumbent.cutoff
            if is_last and not is_resumed:  # A resumed one may have had a looser tolerance.
                return
            # The passes must grow fast enough for the last to outweigh all the others.
            self.step *= 2 if self.nodes - before <= 2 * earlier_nodes + 2 else 1
            earlier_nodes = self.nodes - before

    def one_pass(self, target: float = math.inf) -> Iterator[None]:
        """Search from the root for a solution below the target. It yields after each node."""
        self.open_nodes = [root := Node(self.proven)]  # Its bound counts until it has children.
        self.target, self.least_pruned, self.history = target, math.inf, []
        if self.root is not None:
            self.history.append((-1, self.proven))
            self.open_nodes = self._branch(root, self.root, self.proven)
        yield from self.finish_pass()

    def finish_pass(self) -> Iterator[None]:
        """Between the workers' rounds it solves a node itself, so that the heuristic has a turn."""
        children, least = list[Node](), -math.inf
        while self.open_nodes:
            if self.subtrees is not None and self.subtrees(self):
                children = []
                yield
                if not self.open_nodes:
                    break
            depth = self.plunge and self.plunge * (self.cutoff - least)
            is_plunging = children and children[-1].bound - least < depth
            if not (self.is_depth_first or is_plunging) and self.incumbent.x is not None:
                self.open_nodes.sort(key=attrgetter("bound"), reverse=True)
                least = self.open_nodes[-1].bound
                for place, node in enumerate(self.open_nodes[: -self.most_starts]):
                    if node.start is not None:
                        self.open_nodes[place] = node._replace(start=None, inherited=0)
            # A node stays open until it has its children, so its bound counts if the run ends now.
            self.open_nodes[-1:] = children = self._process(self.open_nodes[-1])
            yield

    def _process(self, node: Node) -> list[Node]:
        """Solve a node, and return its children."""
        if (known := max(node.bound, self.proven)) >= self.cutoff:
            return self._prune(known)
        bound, solved = self.solver.solve(node, self.cutoff)
        bound = max(bound, node.bound)
        if solved is not None or bound < math.inf:
            self.nodes += bool(node.decisions)
        if len(self.history) < _MOST_HISTORY:
            self.history.append((node.parent, bound))
        if solved is None:
            return self._prune(bound)
        if node.branch is not None and math.isfinite(rise := min(bound, self.cutoff) - node.bound):
            self.pseudocosts.update(node.branch, rise)
        if bound < self.cutoff and self.heuristic is not None:
            self.heuristic(solved, self.target < math.inf)
        return self._branch(node, solved, bound)

    def _branch(self, node: Node, solved: Solved, bound: float) -> list[Node]:
        """The children of a solved node, the more promising last."""
        if bound >= (cutoff := self.cutoff):
            return self._prune(bound)
        point, decisions = self.solver.fractional_point(solved, cutoff), node.decisions
        if point.fixings is not None:
            decisions += (point.fixings,)
            self._prune(cutoff)  # What the fixings exclude is only known to reach the cutoff.
        child = Node(
            bound, decisions, None, point.start, len(node.decisions), len(self.history) - 1
        )
        is_empty = (point.lower > point.upper).any()
        split = None if is_empty or self.rule is None else self.rule(solved, point)
        if not (sides := split and split.children(point)):
            if is_empty or not point.unfixed_integers.any():
                return [child]  # The fixings have decided it, which its own solve will show.
            self._try_branches(child, point)
            sides = self.pseudocosts.choose(point).children(point)
        return [child._replace(decisions=(*decisions, own), branch=how) for own, how in sides]

    def _try_branches(self, child: Node, point: FractionalPoint) -> None:
        """Strong branching, which gives variables their first pseudo-costs.

        The first branchings decide how soon the least bound rises. Passes do without it.
        """
        if self.is_depth_first or not math.isfinite(self.cutoff - child.bound):
            return
        for split in self.pseudocosts.untried(point)[:_STRONG_CANDIDATES]:
            if self.strong_nodes > _FIRST_STRONG_NODES + _STRONG_FRACTION * self.nodes:
                return
            for own, how in split.children(point):
                side = child._replace(decisions=(*child.decisions, own), branch=how)
                bound = self.solver.solve(side, self.cutoff)[0]
                self.strong_nodes += 1
                assert how is not None
                self.pseudocosts.update(how, min(bound, self.cutoff) - child.bound)

    def _prune(self, bound: float) -> list[Node]:
        self.least_pruned = min(self.least_pruned, bound)
        return []

    def _first_step(self) -> float:
        """An eighth of the gap, but at most 0.1% of the bound.

        A step that is too long costs far more than an extra pass does. With an integral objective
        a single unit can multiply the nodes, so the step is halved.
        """
        incumbent = self.incumbent
        if not (self.is_depth_first and math.isfinite(self.proven)):
            return math.inf
        scale = incumbent.limits.scale(self.proven, incumbent.floor)
        step = min((incumbent.objective - self.proven) / 8, 1e-3 * scale)
        step /= _UNKNOWN_GAP_DIVISOR if incumbent.x is None else 1
        return max(step // 2, 1.0) if incumbent.is_integral else step

    def _target(self, passes: int) -> float:
        """One step above the proven bound; or none, if that would be near the incumbent."""
        incumbent, least = self.incumbent, self.proven
        if incumbent.is_integral and math.isfinite(least):
            least = math.ceil(least - 1e-6)
        if incumbent.x is None and passes > _PASSES_WITHOUT_SOLUTION:
            return math.inf
        return least + self.step if least + 1.5 * self.step < incumbent.objective else math.inf
