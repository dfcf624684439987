"""Cutting a model into its blocks in one pass, since SciPy's indexing is slow for each alone."""

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints, segment_of, segment_positions, starts_from_counts
from lagdual.core.budget import charge
from lagdual.model.linear import LinearModel
from lagdual.model.partition import Partition

_ENTRY_WORK, _MODEL_WORK, _KEY_WORK = 1e-7, 6e-5, 1.5e-5


class BlockModels:
    """Each block as a model of its own. A column of another block in its rows must be fixed."""

    def __init__(
        self, model: LinearModel, partition: Partition, ranks: tuple[Floats, Floats] | None = None
    ) -> None:
        """`ranks` order the columns and the rows within each block, in place of their numbers."""
        self._model = model
        self._columns, self._first_column = partition.column_groups
        self._rows, self._first_row = partition.row_groups
        if ranks is not None:
            self._columns = np.lexsort((ranks[0], partition.of_column))
            self._rows = self._rows[
                np.lexsort((ranks[1][self._rows], partition.of_row[self._rows]))
            ]
        row, column = model.entry_row, model.matrix.indices
        of_row = partition.of_row[row]
        inside = partition.of_column[column] == of_row
        self._limits = np.array(model.limits_without(~inside & (of_row >= 0)))[:, self._rows]
        self._bounds = np.array([model.lower, model.upper, model.integer])[:, self._columns]

        row_place, column_place = np.zeros_like(partition.of_row), np.zeros_like(self._columns)
        row_place[self._rows] = np.arange(len(self._rows))
        column_place[self._columns] = np.arange(len(self._columns))
        column_place -= self._first_column[partition.of_column]
        row, column = row_place[row[inside]], column_place[column[inside]]
        order = np.argsort(row.astype(np.int64) * len(self._columns) + column, kind="stable")
        self._index, self._entry = column[order].astype(np.int32), model.matrix.data[inside][order]
        self._first_entry = starts_from_counts(np.bincount(row, minlength=len(self._rows)))
        charge(_ENTRY_WORK * model.matrix.nnz)

    def columns(self, block: int) -> Ints:
        return self._columns[self._first_column[block] : self._first_column[block + 1]]

    def shape(self, block: int) -> tuple[int, int]:
        return int(self._first_row[block + 1] - self._first_row[block]), len(self.columns(block))

    def __getitem__(self, block: int) -> LinearModel:
        whole, columns = self._model, self.columns(block)
        rows = self._rows[self._first_row[block] : self._first_row[block + 1]]
        entry, index, start, limits, (lower, upper, integer) = self._arrays(block)
        charge(_MODEL_WORK)
        return LinearModel(
            whole.cost[columns],
            sp.csr_array((entry, index, start.astype(np.int32)), (len(rows), len(columns))),
            limits[0],
            limits[1],
            lower,
            upper,
            integer != 0,
            sign=whole.sign,
            row_name=lambda row: whole.row_name(int(rows[row])),
            column_name=lambda column: whole.column_name(int(columns[column])),
        )

    def joined(self, blocks: Ints) -> tuple[LinearModel, Ints]:
        """These blocks side by side as one model, and the columns of that in the whole."""
        columns, first_column = segment_positions(self._first_column, blocks)
        rows, first_row = segment_positions(self._first_row, blocks)
        entries, start = segment_positions(self._first_entry, rows)
        index = self._index[entries] + first_column[segment_of(start[first_row])]
        matrix = sp.csr_array((self._entry[entries], index, start), (len(rows), len(columns)))
        (lower, upper, integer), whole = self._bounds[:, columns], self._columns[columns]
        row_lower, row_upper = self._limits[:, rows]
        charge(_MODEL_WORK + _ENTRY_WORK * len(entries))
        cost = self._model.cost[whole]
        return LinearModel(cost, matrix, row_lower, row_upper, lower, upper, integer != 0), whole

    def key(self, block: int) -> bytes:
        """Equal for two blocks only if they have the same feasible set. Costs play no part."""
        entry, index, start, limits, bounds = self._arrays(block)
        charge(_KEY_WORK)
        shape = len(start), bounds.shape[1]
        return (np.concatenate((shape, start, index, entry, *limits, *bounds)) + 0.0).tobytes()

    def _arrays(self, block: int) -> tuple[Floats, Ints, Ints, Floats, Floats]:
        first, last = self._first_row[block : block + 2]
        start = self._first_entry[first : last + 1]
        entries, columns = slice(start[0], start[-1]), slice(*self._first_column[block : block + 2])
        by_entry = self._entry[entries], self._index[entries]
        return *by_entry, start - start[0], self._limits[:, first:last], self._bounds[:, columns]
