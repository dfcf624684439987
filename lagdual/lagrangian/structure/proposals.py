"""Sets of rows whose relaxation splits a model, sifted by their shape alone."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, sums_by
from lagdual.lagrangian.structure import graph, indices
from lagdual.model import row_families as families
from lagdual.model.linear import LinearModel
from lagdual.model.partition import connect

# Sets of families are tried, the smallest first, until this many nonzeros have been looked at.
_WORK, _SETS = 10_000_000, (30, 600)
_MOST_FAMILIES = 40
_MOST_LISTED = 4
# A split is of no use if one block keeps more than this fraction of the variables.
_LARGEST_FRACTION = 0.7
# Nor if it relaxes more than this fraction of the nonzeros. A split of the graph must relax fewer.
_MOST_BORDER, _MOST_GRAPH_BORDER = 0.9, 0.5
_GOOD_MERIT = 0.4
_JOINING = ", where they join blocks"


class Proposal(NamedTuple):
    """A set of rows to relax, with the shape of the bordered block structure that it gives."""

    name: str
    relaxed: Flags
    border: float
    """The fraction of the nonzeros that is relaxed."""
    largest: float
    """The fraction of the variables that is in the largest block."""
    is_authors: bool = False
    """Whether its blocks are the model's own."""

    @property
    def merit(self) -> float:
        return (1 - self.border) * (1 - self.largest)


def propose(model: LinearModel, seeks_all: bool = False) -> list[Proposal]:
    """Sets of rows whose relaxation splits the model, the most promising first.

    If the model's own `Block`s split it well, they come first, and others only if `seeks_all`.
    """
    columns, own = list(map(model.column_name, range(len(model.cost)))), []
    for each in _splitting(model, [("", indices.rows_between_blocks(model, columns))]):
        if each.merit >= _GOOD_MERIT:
            relaxed = families.by_name(model.part(np.flatnonzero(each.relaxed)))
            own = [each._replace(name=_listed(relaxed, range(len(relaxed.names))), is_authors=True)]
    if own and not seeks_all:
        return own
    named = families.by_name(model)
    sets = itertools.chain(
        _unions(model, named, "{}"),
        indices.rows_between_indices(model, columns),
        _unions(model, families.by_type(model), "the rows of type {}"),
        graph.longest_rows(model),
    )
    found = [e for e in _splitting(model, sets) if not own or (e.relaxed != own[0].relaxed).any()]
    if max((each.merit for each in own + found), default=0.0) < _GOOD_MERIT:
        known = {each.relaxed.tobytes() for each in found}
        for each in _splitting(model, graph.community_borders(model)):
            if each.border <= _MOST_GRAPH_BORDER and each.relaxed.tobytes() not in known:
                found.append(each)
    return own + sorted((_renamed(each, named) for each in found), key=lambda each: -each.merit)


def measured(model: LinearModel, name: str, relaxed: Flags) -> Proposal:
    is_free = model.lower < model.upper
    partition = connect(model, ~relaxed, is_free)
    border = np.count_nonzero(relaxed[model.entry_row]) / max(model.matrix.nnz, 1)
    largest = int(partition.sizes.max(initial=0)) / max(int(is_free.sum()), 1)
    return Proposal(name, relaxed, border, largest)


def _unions(model: LinearModel, of: families.Families, form: str) -> Iterator[tuple[str, Flags]]:
    """Unions of constraint families to relax: a few families, or all but one."""
    weights = sums_by(of.of_row, np.diff(model.matrix.indptr), len(of.names))
    if len(weights) > 5 * _MOST_FAMILIES:  # The names say nothing.
        return
    # Coupling rows are long, so the families of long rows come first.
    numbers = np.argsort(-weights / np.bincount(of.of_row), kind="stable")[:_MOST_FAMILIES].tolist()
    every, most = set(range(len(weights))), int(np.clip(_WORK / (model.matrix.nnz + 1), *_SETS))
    chosen = itertools.chain(
        (set(numbers[:count]) for count in range(1, len(numbers))),
        (every - {number} for number in numbers),
        (set(c) for size in range(1, 5) for c in itertools.combinations(numbers, size)),
    )
    for each in itertools.islice(chosen, most):
        yield form.format(_listed(of, each)), np.isin(of.of_row, list(each))


def _listed(of: families.Families, numbers: Iterable[int]) -> str:
    names = [of.names[number] for number in sorted(numbers)]
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


def _renamed(proposal: Proposal, named: families.Families) -> Proposal:
    """Name a proposal by the user's constraint families, if it consists of a few entire ones."""
    numbers = np.unique(named.of_row[proposal.relaxed])
    are_entire = np.array_equal(np.isin(named.of_row, numbers), proposal.relaxed)
    if len(numbers) > _MOST_LISTED or not are_entire:
        return proposal
    return proposal._replace(name=_listed(named, numbers.tolist()))


def _splitting(model: LinearModel, sets: Iterable[tuple[str, Flags]]) -> list[Proposal]:
    seen: set[bytes] = set()
    found: dict[bytes, Proposal] = {}
    for name, relaxed in sets:
        if (key := np.packbits(relaxed).tobytes()) in seen or not relaxed.any():
            continue
        seen.add(key)
        proposal = measured(model, name, relaxed)
        if proposal.largest <= _LARGEST_FRACTION:
            proposal = _without_inner_rows(model, proposal)
            key = np.packbits(proposal.relaxed).tobytes()
            if key not in found or found[key].name.endswith(_JOINING):
                found[key] = proposal
    return [each for each in found.values() if each.border <= _MOST_BORDER]


def _without_inner_rows(model: LinearModel, proposal: Proposal) -> Proposal:
    """Stop relaxing the rows that lie within one block, which only weaken the bound."""
    is_free = model.lower < model.upper
    block = connect(model, ~proposal.relaxed, is_free).of_column
    relaxed = proposal.relaxed & graph.spanning(model, block, is_free)
    if np.array_equal(relaxed, proposal.relaxed):
        return proposal
    return measured(model, proposal.name + _JOINING, relaxed)
