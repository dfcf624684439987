"""Where to branch on the master's solution, with no decision that names one of identical blocks.

Totals come first, and switches before what they switch. Then pairs of items follow: D. M. Ryan and
B. A. Foster, "An integer programming approach to scheduling". What is left has a fractional number
of blocks above some lower bounds: F. Vanderbeck and L. A. Wolsey, "An exact algorithm for IP column
generation". Strong branching on the stored columns chooses among the candidates.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats
from lagdual.core.budget import Budget
from lagdual.lagrangian.columns.generation import ColumnGeneration, MasterNode
from lagdual.lagrangian.columns.groups import Column
from lagdual.model.linear import SOLVER_TOL
from lagdual.model.sums import sum_rows
from lagdual.model.switches import switch_rows
from lagdual.tree.node import Choice, CountSplit, FractionalPoint, PairSplit, Split, TotalSplit

_MOST_CANDIDATES = 12
# Strong branching may have this fraction of the tree's work.
_STRONG_FRACTION = 0.4


class Branching:
    def __init__(self, generation: ColumnGeneration) -> None:
        self.generation, self.groups = generation, (groups := generation.groups)
        switches = switch_rows(groups.blocks.reduced).switch
        self.is_switch = np.isin(groups.variables, switches)
        rows = [sum_rows(groups.model, groups.model.integer)]
        if np.count_nonzero(self.is_switch & (groups.size_of_variable == 1)) > 2:
            rows.append(sp.csr_array(1.0 * self.is_switch[None]))
        for group, pricer in generation.pricing.paths.items():
            starts = np.zeros((1, len(self.is_switch)))
            starts[0, groups.members(group)] = pricer.network.tail == pricer.network.source
            rows.append(sp.csr_array(starts))
        self.sums = sp.csr_array(sp.vstack(rows))
        self.since_start, self.work = Budget(), 0.0
        self._scores: dict[int, float] = {}  # by variable: its last score

    def candidates(self, node: MasterNode, x: Floats) -> list[Choice]:
        """The likeliest first. There is none if the solution has no fraction."""
        assert node.mix is not None
        groups, sums, own = self.groups, self.sums, node.restriction
        found: list[Choice] = []
        for row in np.flatnonzero(_distance(values := sums @ x) > 1e-3).tolist():
            entries = slice(*sums.indptr[row : row + 2])
            found.append(TotalSplit(sums.indices[entries], sums.data[entries], values[row]))
        # A total that covers an item too often may as well count as covering it once.
        distance = _distance(np.minimum(x, groups.most)) * groups.model.integer
        if (distance * self.is_switch).max(initial=0.0) > 1e-3:
            distance *= self.is_switch
        if found or distance.max(initial=0.0) > 1e-3:
            return found + self._splits(x, distance, 1e-3)
        return (
            self._pairs(node.mix.weights, own.upper)
            or [*self._counts(node.mix.weights)]
            or self._splits(x, _distance(x) * groups.model.integer, SOLVER_TOL)
        )

    def choose(
        self, node: MasterNode, candidates: list[Choice], point: FractionalPoint, cutoff: float
    ) -> Choice:
        """The candidate with the largest product of the two rises of the LP, with no pricing."""
        assert node.mix is not None
        generation, best, chosen = self.generation, 0.0, candidates[0]
        room = min(cutoff - node.mix.value, generation.scale)
        work, allowed = Budget(), _STRONG_FRACTION * self.since_start.spent - self.work
        for tried, candidate in enumerate(candidates if allowed > 0 and candidates[1:] else ()):
            if generation.run.time_left <= 0 or (tried > 2 and work.spent > allowed):
                break
            score = 1.0
            for decision, _ in candidate.children(point):
                side = node.restriction.after([decision])
                generation.master.restrict(side, generation.pricing.divided(side), node.mix.weights)
                mix = generation.solve_lp()
                rise = math.inf if mix is None else mix.value - node.mix.value
                score *= max(min(rise / max(room, 1e-300), 2.0), 1e-4)
            if isinstance(candidate, Split):
                self._scores[candidate.variable] = score
            if score > best:
                best, chosen = score, candidate
        self.work += work.spent
        return chosen

    def _splits(self, x: Floats, distance: Floats, least: float) -> list[Choice]:
        """By turns: the best of those that have been tried, and the most fractional."""
        variables = np.flatnonzero(distance > least)
        ranked = variables[np.argsort(-distance[variables], kind="stable")].tolist()
        tried = sorted(
            filter(self._scores.get, ranked), key=lambda j: -self._scores[j] * distance[j]
        )
        mixed = [j for pair in zip(tried, ranked, strict=False) for j in pair] + ranked
        return [Split(j, float(x[j])) for j in [*dict.fromkeys(mixed)][:_MOST_CANDIDATES]]

    def is_item(self, upper: Floats) -> Flags:
        """The binaries of identical blocks that at most one of those blocks has."""
        groups = self.groups
        is_single = (np.minimum(groups.most, upper) <= 1) & (groups.lower == 0)
        return is_single & groups.model.integer & (groups.size_of_variable > 1)

    def _pairs(self, weights: dict[Column, float], upper: Floats) -> list[Choice]:
        table = self.groups.table(weights)
        table.data = 1.0 * self.is_item(upper)[table.indices]
        shared = sp.coo_array(table.T @ (table * np.fromiter(weights.values(), float)[:, None]))
        (first, second), both, single = shared.coords, shared.data, shared.diagonal()
        alone = single[first] + single[second] - 2 * both
        score = np.minimum(both, alone / 2) * (first < second)
        # Items that are dear are hard to place, so that a decision on them decides most.
        cost = self.groups.model.matrix.T @ np.abs(self.generation.root.multipliers)
        order = np.argsort(-score * (cost[first] + cost[second] + 1e-300), kind="stable")
        order = order[score[order] > 1e-4][:_MOST_CANDIDATES]
        return [PairSplit(int(first[k]), int(second[k])) for k in order]

    def _counts(self, weights: dict[Column, float]) -> Iterator[Choice]:
        """For each fractional solution: a few of its values, which a fractional number reach."""
        groups, found = self.groups, list[tuple[float, int, Choice]]()
        for own in groups.patterns(weights).values():
            column = next(iter(own))
            if _distance(np.array(sum(own.values()))) <= SOLVER_TOL:
                continue
            peers = {each: weight for each, weight in weights.items() if each.group == column.group}
            members = groups.members(column.group)
            members = members[groups.model.integer[members]]
            table = groups.table([column, *peers])[:, members].toarray()
            reaches, amounts = table[1:] >= table[0], np.fromiter(peers.values(), float)
            chosen: list[int] = []
            while (useful := (amounts @ ~reaches) > 0).any():
                counts = amounts @ reaches
                chosen.append(
                    int(np.where(useful, _distance(counts) - 1e-7 * counts, -1e9).argmax())
                )
                amounts = amounts * reaches[:, chosen[-1]]
                if (distance := float(_distance(amounts.sum()))) > SOLVER_TOL:
                    chosen.sort()
                    split = CountSplit(members[chosen], table[0, chosen], float(amounts.sum()))
                    found.append((len(chosen) - 2 * distance, len(found), split))
                    break
        return (split for *_, split in sorted(found)[:_MOST_CANDIDATES])


def _distance(values: Floats) -> Floats:
    return np.abs(values - np.round(values))
