"""Rows that hold a model together, found from its pattern of nonzeros alone."""

from collections.abc import Iterator

import numpy as np

from lagdual.core.arrays import Flags, Ints
from lagdual.core.budget import charge
from lagdual.model.linear import LinearModel

_MOST_LENGTHS = 6
# The search for communities runs in Python, so a larger model would wait too long for it.
_MOST_ENTRIES = 30_000
_LOUVAIN_WORK = 2e-5


def longest_rows(model: LinearModel) -> Iterator[tuple[str, Flags]]:
    """Coupling rows are often the long ones. Each jump in the rows' lengths suggests a limit."""
    size = np.diff(model.matrix.indptr)
    lengths = np.unique(size[size > 1])
    for jump in np.argsort(lengths[:-1] / lengths[1:], kind="stable")[:_MOST_LENGTHS]:
        yield f"the rows of {lengths[jump + 1]} variables or more", size > lengths[jump]


def community_borders(model: LinearModel) -> Iterator[tuple[str, Flags]]:
    """The rows between Louvain's communities, in the graph that joins rows to their columns."""
    if not 0 < model.matrix.nnz <= _MOST_ENTRIES:
        return
    import networkx as nx

    width, row, column = len(model.cost), model.entry_row, model.matrix.indices
    weights = 1 / np.sqrt(np.diff(model.matrix.indptr)[row])
    graph = nx.Graph()
    edges = zip(column.tolist(), (width + row).tolist(), weights.tolist(), strict=True)
    graph.add_weighted_edges_from(edges)
    for resolution in 1.0, 0.3:
        communities = nx.community.louvain_communities(graph, resolution=resolution, seed=0)
        charge(_LOUVAIN_WORK * len(row))
        label = np.zeros(width + len(model.row_lower), np.int64)
        for number, members in enumerate(communities):
            label[list(members)] = number
        name = f"the rows between {len(communities)} parts of the graph"
        yield name, spanning(model, label, model.lower < model.upper)


def spanning(model: LinearModel, label: Ints, columns: Flags) -> Flags:
    """For each row, whether its entries in the given `columns` have more than one label."""
    counted = columns[model.matrix.indices]
    row, own = model.entry_row[counted], label[model.matrix.indices[counted]]
    spans = np.zeros(len(model.row_lower), bool)
    spans[row[1:][(own[1:] != own[:-1]) & (row[1:] == row[:-1])]] = True
    return spans
