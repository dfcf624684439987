"""Subproblems and their first stage as one linear model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from lagdual.benders.problem import Subproblems
from lagdual.model.linear import LinearModel


def with_first_stage(first: LinearModel, parts: Sequence[Subproblems]) -> LinearModel:
    """The extensive form of a first stage and linear subproblems, whose costs are weighted."""
    full = first
    for part in parts:
        linked, width, model = len(part.linked), len(full.cost), part.joined()
        own, rows = len(model.cost) - linked, model.matrix
        column = np.r_[part.linked, width : width + own]
        top = full.padded(len(full.row_lower), width + own)
        shape = rows.shape[0], width + own
        moved = sp.csr_array((rows.data, column[rows.indices], rows.indptr), shape)
        full = replace(
            top,
            cost=top.cost + np.bincount(column, model.cost, width + own),
            constant=top.constant + model.constant,
            matrix=sp.csr_array(sp.vstack([top.matrix, moved])),
            row_lower=np.r_[full.row_lower, model.row_lower],
            row_upper=np.r_[full.row_upper, model.row_upper],
            lower=np.r_[full.lower, model.lower[linked:]],
            upper=np.r_[full.upper, model.upper[linked:]],
            integer=np.r_[full.integer, model.integer[linked:]],
            row_name=partial(_row_name, first),
        )
    return full


def _row_name(first: LinearModel, row: int) -> str:
    return first.row_name(row) if row < len(first.row_lower) else f"row {row}"
