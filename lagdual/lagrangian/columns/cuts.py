"""The cuts of the tree. Each holds for the whole model, so any node may use it."""

from collections.abc import Callable, Iterator

import numpy as np

from lagdual.blocks.resource_paths import MOST_SUBSETS
from lagdual.core.arrays import Floats, Ints, group_by, sums_by
from lagdual.core.budget import charge
from lagdual.frontends.source import Rows
from lagdual.lagrangian.columns.generation import ColumnGeneration, MasterNode
from lagdual.lagrangian.columns.restriction import Kind, MasterRow, rows_between
from lagdual.model.linear import FEASIBILITY_TOL
from lagdual.model.rounding_cuts import RoundingCuts

# A round adds so many subset rows at most, and so many of them on any one item.
_SUBSETS_PER_ROUND, _SUBSETS_PER_ITEM, _LEAST_VIOLATION = 30, 2, 0.1
_MOST_ITEMS = 400


class Cuts:
    def __init__(
        self, generation: ColumnGeneration, separate: Callable[[Floats], Rows] | None
    ) -> None:
        self.generation, self.groups, self.separate = generation, generation.groups, separate
        self.counts = dict.fromkeys(["of your own", "rounding", "subset-row"], 0)
        groups = self.groups
        self._given: dict[MasterRow, None] = {}
        self._rounding = RoundingCuts(groups.model, groups.block_rows())
        self._item = self._items()

    def given(self, x: Floats) -> list[MasterRow]:
        """The user's constraints that x violates. The function is asked if no earlier one is."""
        if self.separate is None:
            return []
        if not (violated := [*_violated(self._given, x)]):
            matrix, lower, upper, _ = self.separate(x)
            for k in range(len(lower)):
                own = slice(*matrix.indptr[k : k + 2])
                entries = matrix.indices[own].astype(np.int64), matrix.data[own]
                self._given |= dict.fromkeys(
                    rows_between(Kind.LINEAR, *entries, lower[k], upper[k])
                )
            self.counts["of your own"] = len(self._given)
            violated = [*_violated(self._given, x)]
        return violated

    def built_in(self, node: MasterNode, x: Floats) -> list[MasterRow]:
        rows = [
            MasterRow(Kind.LINEAR, *cut[:2], -1.0, -cut[2]) for cut in self._rounding.violated_by(x)
        ]
        subsets = self._subset_rows(node)
        self.counts["rounding"] += len(rows)
        self.counts["subset-row"] += len(subsets)
        return rows + subsets

    def _items(self) -> Ints:
        """By arc: a linking row that lets at most one of its arcs be used, or -1."""
        groups, model = self.groups, self.groups.model
        is_arc = np.isin(groups.of_variable, [*self.generation.pricing.paths])
        is_single = groups.is_packing & (model.row_upper == 1)
        is_entry = is_single[model.entry_row] & (model.matrix.data == 1)
        is_entry &= is_arc[model.matrix.indices]
        item = np.full(len(is_arc), -1)
        item[model.matrix.indices[is_entry]] = model.entry_row[is_entry]
        return item

    def _subset_rows(self, node: MasterNode) -> list[MasterRow]:
        """Of any three items, at most one path has two."""
        assert node.mix is not None
        present = sum(row.kind is Kind.SUBSET for row in node.restriction.cuts)
        is_dear = any(pricer.is_dear for pricer in self.generation.pricing.paths.values())
        paths = {c: w for c, w in node.mix.weights.items() if w < 0.999}
        if is_dear or self._item.max(initial=-1) < 0 or not paths:
            return []
        weight, rows = np.fromiter(paths.values(), float), len(self.groups.covers)
        has = np.array(
            [sums_by(self._item[c.variables] + 1, c.values, rows + 1)[1:] for c in paths]
        )
        items = np.argsort(-(has > 0).sum(axis=0), kind="stable")[:_MOST_ITEMS]
        items = items[has[:, items].any(axis=0)]
        has = has[:, items].clip(max=1.0)
        pairs, found = has.T @ (has * weight[:, None]), []
        for k in range(len(items) - 2):
            later = has[has[:, k] > 0, k + 1 :]
            triples = later.T @ (later * weight[has[:, k] > 0, None])
            load = (
                pairs[k, k + 1 :, None] + pairs[k, k + 1 :] + pairs[k + 1 :, k + 1 :] - 2 * triples
            )
            for a, b in np.argwhere(np.triu(load, 1) > 1 + _LEAST_VIOLATION).tolist():
                found.append((-load[a, b].round(9), k, k + 1 + a, k + 1 + b))
        charge(1e-4 * len(items) + 3e-9 * len(items) ** 3 + 2e-6 * len(found))
        order, start = group_by(self._item + 1, rows + 1)
        uses, cuts = np.zeros(len(items)), list[MasterRow]()
        for _, *triple in sorted(found):
            if len(cuts) >= min(_SUBSETS_PER_ROUND, MOST_SUBSETS - present):
                break
            if uses[triple].max() < _SUBSETS_PER_ITEM:
                uses[triple] += 1
                arcs = np.sort(
                    np.concatenate([order[start[r + 1] : start[r + 2]] for r in items[triple]])
                )
                cuts.append(MasterRow(Kind.SUBSET, arcs, np.ones(len(arcs)), -1.0, -1.0))
        return cuts


def _violated(rows: dict[MasterRow, None], x: Floats) -> Iterator[MasterRow]:
    for row in rows:
        terms = row.values * x[row.variables]
        if row.limit - row.sign * terms.sum() > 100 * FEASIBILITY_TOL * (np.abs(terms).sum() + 1):
            yield row
