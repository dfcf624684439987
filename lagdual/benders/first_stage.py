"""Choosing the first stage, if the user has named none."""

from pathlib import Path

import numpy as np

from lagdual.benders.periods import find_periods
from lagdual.core.arrays import Flags
from lagdual.core.errors import InputError
from lagdual.files.decomposition import read_blocks
from lagdual.model.linear import LinearModel
from lagdual.model.partition import connect

# A variable stands out if it is in this many times as many rows as the median one.
_DENSE = 10
# The most that may be taken for the first stage, and for one subproblem, of all variables.
_MOST_LINKING, _LARGEST_BLOCK = 0.25, 0.5
_LINKING = "The first stage has the variables that are in the most rows."


def usual_first_stage(model: LinearModel, dec: Path | None, has_time: bool) -> tuple[Flags, str]:
    """The default first stage, and a note that says how it was chosen."""
    if dec is not None:
        block = read_blocks(dec, model)[model.entry_row]
        column, inside = model.matrix.indices, block >= 0
        pairs = np.unique([column[inside], block[inside]], axis=1)
        is_first = np.bincount(pairs[0], minlength=len(model.cost)) > 1
        if is_first.any():
            is_first[column[~inside]] = True
            return is_first, f"The first stage has the variables that link the blocks of {dec}."
    if model.integer.any() and not model.integer[model.lower < model.upper].all():
        return model.integer, "The first stage has the integer variables."
    if not model.integer.any() and (found := _linking(model, has_time)) is not None:
        return found, _LINKING if found.any() else "The first stage only ties the periods."
    cause = "every variable is an integer"
    if not model.integer.any():
        cause = "no variable is an integer, and no few variables link the others"
    raise InputError(
        f"{cause}, so name those of the first stage (first_stage=[...], or --first-stage NAME)"
    )


def _linking(model: LinearModel, has_time: bool) -> Flags | None:
    """The variables that stand out by their rows; or else a few whose removal splits the model."""
    is_free, is_tying = model.lower < model.upper, np.diff(model.matrix.indptr) > 1
    rows = np.bincount(model.matrix.indices, is_tying[model.entry_row], len(is_free)) * is_free
    if not rows.any():
        return None
    is_dense = rows > _DENSE * np.median(rows[rows > 0])
    if has_time or is_dense.any() or len(find_periods(model, is_dense).label):
        return is_dense
    least = rows.max()
    while np.count_nonzero(is_first := rows >= least) <= _MOST_LINKING * len(rows):
        blocks = connect(model, is_tying, is_free & ~is_first)
        if blocks.sizes.max() <= _LARGEST_BLOCK * np.count_nonzero(rows):
            return is_first
        least = min(rows[rows < least].max(initial=0.0), np.ceil(0.8 * least))
    return None
