"""Rows with one variable, which some modelling libraries write in place of bounds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.model.linear import LinearModel


class Singletons(NamedTuple):
    """The rows that only bound a continuous variable, where those bounds do not cross."""

    rows: Ints
    columns: Ints
    entries: Floats
    limits: Floats
    """By side and row: the bound that it gives."""
    bounds: Floats
    """By side and column: the tightest bound."""

    @classmethod
    def of(cls, model: LinearModel) -> Singletons:
        matrix, bounds = model.matrix, np.array([model.lower, model.upper])
        rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
        columns, entries = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
        limits = np.array([model.row_lower[rows], model.row_upper[rows]]) / entries
        limits = np.where(entries > 0, limits, limits[::-1])
        np.maximum.at(bounds[0], columns, limits[0])
        np.minimum.at(bounds[1], columns, limits[1])
        stays = model.integer | (bounds[0] > bounds[1])
        bounds, goes = np.where(stays, [model.lower, model.upper], bounds), ~stays[columns]
        return cls(rows[goes], columns[goes], entries[goes], limits[:, goes], bounds)

    def other_rows(self, model: LinearModel) -> Ints:
        return np.delete(np.arange(len(model.row_lower)), self.rows)

    def as_bounds(self, model: LinearModel) -> LinearModel:
        if not len(self.rows):
            return model
        return replace(
            model.part(self.other_rows(model)), lower=self.bounds[0], upper=self.bounds[1]
        )

    def all_duals(self, model: LinearModel, of_others: Floats) -> Floats:
        """The duals of all rows. Each of these takes the reduced cost of a bound that it gives."""
        duals = np.zeros(len(model.row_lower))
        duals[self.other_rows(model)] = of_others
        reduced = (model.cost - model.matrix.T @ duals)[self.columns]
        side, every = 1 * (reduced < 0), np.arange(len(self.rows))
        limit = self.limits[side, every]
        binding = every[(limit == self.bounds[side, self.columns]) & np.isfinite(limit)]
        binding = binding[np.unique(self.columns[binding], return_index=True)[1]]
        duals[self.rows[binding]] = reduced[binding] / self.entries[binding]
        return duals
