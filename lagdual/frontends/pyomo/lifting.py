"""Lifting a nonlinear model to a linear one, with a column tₖ for each nonlinear piece fₖ(x)."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints, group_by
from lagdual.frontends.pyomo.lifted_block import LiftedBlock
from lagdual.frontends.pyomo.piece import Piece
from lagdual.frontends.pyomo.reading import OBJECTIVE, PyomoArrays
from lagdual.frontends.pyomo.terms import Term
from lagdual.model.linear import ROUNDING, LinearModel
from lagdual.model.partition import Partition


class Lifting:
    """The lifted model. It omits the equations tₖ = fₖ(x), which the blocks' oracles enforce."""

    def __init__(self, arrays: PyomoArrays, relaxed: Flags, partition: Partition) -> None:
        self._arrays, self._relaxed, self._partition = arrays, relaxed, partition
        self.width = len(arrays.variables)
        terms: dict[tuple[int, int], list[Term]] = defaultdict(list)
        for row, own in arrays.terms.items():
            for term in own:
                column = arrays.column_of[id(term.variables[0])]
                terms[int(partition.of_column[column]), row].append(term)
        places = np.array(list(terms), np.int64).reshape(-1, 2)
        self._rows, self._by_block = places[:, 1], group_by(places[:, 0], partition.count)
        self.nonlinear: list[int] = np.unique(places[:, 0]).tolist()
        """The blocks that have pieces."""
        self._pieces = [self._piece(*place, own) for place, own in terms.items()]
        self.model = self._lifted_model()
        self._radius = _radius(self.model, list(arrays.terms.keys() - {OBJECTIVE}))
        self._blocks = {block: self._lifted_block(block) for block in self.nonlinear}

    @property
    def signature(self) -> list[str]:
        """Equal for two liftings whose new columns mean the same."""
        return [piece.signature for piece in self._pieces]

    def block(self, block: int) -> LiftedBlock:
        return self._blocks.get(block) or self._lifted_block(block)

    def completed(self, aggregate: Floats) -> Floats | None:
        """The aggregate x̄ with tₖ = fₖ(x̄), or None if that violates a block or a nonlinear row."""
        model = self.model
        near = model.integer & (abs(aggregate - aggregate.round()) <= 1e-6)
        x = np.where(near, aggregate.round(), aggregate)
        for block in self._blocks.values():
            point = block.lift(x[block.columns[: block.width]])
            if point is None:
                return None
            x[block.columns] = point
        broken = model.broken_columns(x).any() or model.broken_rows(x, 1e-7)[~self._relaxed].any()
        return None if broken or self._breaks_relaxed_pieces(x) else x

    def _breaks_relaxed_pieces(self, x: Floats) -> bool:
        """Whether x violates a relaxed nonlinear row by more than rounding.

        With a tolerance, z² <= 1e-8 would let z be 1e-4, and the point could beat a valid bound.
        """
        model, rows = self.model, self._rows[self._rows != OBJECTIVE]
        activity, rounding = model.matrix @ x, 10 * ROUNDING * (model.absolute_matrix @ abs(x))
        excess = np.maximum(model.row_lower - activity, activity - model.row_upper)
        return bool(((excess > rounding) & self._relaxed)[rows].any())

    def _piece(self, block: int, row: int, terms: list[Term]) -> Piece:
        arrays = self._arrays
        variables = [arrays.variables[column] for column in self._partition.columns(block)]
        return Piece(arrays.owner(row).name, terms, variables)

    def _lifted_model(self) -> LinearModel:
        model, pieces, width = self._arrays.model, self._pieces, self.width
        scales, in_objective = np.array([piece.scale for piece in pieces]), self._rows == OBJECTIVE
        entries = scales[~in_objective], (self._rows[~in_objective], np.flatnonzero(~in_objective))
        added = sp.csr_array(entries, shape=(len(model.row_lower), len(pieces)))

        def name(column: int) -> str:
            if column < width:
                return model.column_name(column)
            return f"a nonlinear part of {pieces[column - width].name}"

        return replace(
            model,
            cost=np.append(model.cost, np.where(in_objective, model.sign * scales, 0.0)),
            matrix=sp.csr_array(sp.hstack([model.matrix, added], format="csr")),
            lower=np.append(model.lower, np.full(len(pieces), -np.inf)),
            upper=np.append(model.upper, np.full(len(pieces), np.inf)),
            integer=np.append(model.integer, np.zeros(len(pieces), bool)),
            column_name=name,
        )

    def _lifted_block(self, block: int) -> LiftedBlock:
        order, start = self._by_block
        own: Ints = np.sort(order[start[block] : start[block + 1]])
        columns = np.append(self._partition.columns(block), self.width + own)
        model = self.model.part(self._partition.rows(block), columns)
        name = model.row_name(0) if len(model.row_lower) else model.column_name(0)
        signs = np.array([self._sign(row) for row in self._rows[own].tolist()])
        return LiftedBlock(
            name, columns, model, [self._pieces[k] for k in own], signs, self._radius
        )

    def _sign(self, row: int) -> float:
        """The sign of the Lagrangian cost of a piece in this row, as in `LiftedBlock.signs`."""
        model = self.model
        if row == OBJECTIVE:
            return model.sign
        if not self._relaxed[row]:
            return 0.0
        if model.row_lower[row] == -math.inf:
            return 1.0
        return -1.0 if model.row_upper[row] == math.inf else math.nan


def _radius(model: LinearModel, nonlinear: list[int]) -> float:
    """The first radius of a `Box`: 100 times the largest value that limits and bounds suggest."""
    limits = np.array([model.row_lower, model.row_upper]) / model.coefficient_range[0]
    limits[:, nonlinear] = np.abs(limits[:, nonlinear]) ** 0.5
    sizes = np.abs(np.concatenate([limits.ravel(), model.lower, model.upper]))
    return 100 * float(sizes[sizes < 1e8].max(initial=1.0))
