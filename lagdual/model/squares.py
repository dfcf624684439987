"""Separable convex quadratic costs, as linear ones on variables that lie above tangents.

Where a binary y switches x off, the tangents are those of the perspective x²/y: A. Frangioni and
C. Gentile, "Perspective cuts for a class of convex 0-1 mixed integer programs".
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.errors import InputError
from lagdual.model.linear import LinearModel
from lagdual.model.propagation import tighten
from lagdual.model.switches import switch_rows


@dataclass(frozen=True)
class Squares:
    """The model's last columns stand for `x[columns] ** 2 / unit`, which no row of it says."""

    columns: Ints
    unit: Floats
    lower: Floats
    upper: Floats
    """The bounds of `x[columns]`, which are finite."""

    def lifted(self, x: Floats) -> Floats:
        """The point x with the true values in the last columns."""
        return np.r_[x[: -len(self.columns)], x[self.columns] ** 2 / self.unit]

    def with_tangents(
        self, model: LinearModel, kept: Flags, square: Ints, points: Floats
    ) -> LinearModel:
        """The model with a row for the tangent of each `square` at its point.

        Only the `kept` rows count as switches, so that no tangent joins two blocks.
        """
        width, count = len(model.cost), len(points)
        rows, switch = model.part(np.flatnonzero(kept)), np.full(width, -1)
        switches, entry = switch_rows(rows)
        switch[rows.matrix.indices[entry > 0]] = switches[rows.entry_row[entry > 0]]
        column, slope = self.columns[square], points / self.unit[square]
        is_switched, offset = switch[column] >= 0, points * slope
        entries = np.r_[np.ones(count), -2 * slope, offset * is_switched]
        columns = np.r_[width - len(self.columns) + square, column, switch[column].clip(0)]
        tangents = sp.csr_array((entries, (np.tile(np.arange(count), 3), columns)), (count, width))
        tangents.eliminate_zeros()
        lower, upper = -offset * ~is_switched, np.full(count, np.inf)
        return model.with_rows(tangents, lower, upper, "a quadratic cost")


def with_squares(model: LinearModel, weights: Floats) -> tuple[LinearModel, Squares]:
    """The model with a column for each term of the further cost `weights @ x**2`."""
    columns, (height, width) = np.flatnonzero(weights), model.matrix.shape
    lower, upper = (side[columns] for side in tighten(model, model.lower, model.upper)[:2])
    for column in columns[np.isinf(upper - lower)][:1].tolist():
        raise InputError(
            f"{model.column_name(column)} has a quadratic cost and no bounds: give it some, or "
            "name the constraints to relax and a Pyomo solver, such as solver='scip_direct'"
        )
    reach = np.maximum(np.abs(lower), np.abs(upper))
    reach[reach == 0] = 1.0
    unit, wide = np.minimum(reach, reach**2), model.padded(height, width + len(columns))
    longer = replace(
        wide,
        cost=np.r_[model.cost, weights[columns] * unit],
        upper=np.r_[model.upper, 2 * reach**2 / unit],
    )
    return longer, Squares(columns, unit, lower, upper)
