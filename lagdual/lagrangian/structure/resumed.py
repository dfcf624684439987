"""The split that a checkpoint was made with."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.core.arrays import Flags
from lagdual.files.checkpoint import fingerprint, read_checkpoint
from lagdual.lagrangian.structure.proposals import propose
from lagdual.lagrangian.task import RelaxedModel
from lagdual.model.linear import LinearModel


def identity_of(problem: RelaxedModel) -> Any:
    """What a checkpoint must have been made with."""
    return problem.model, problem.relaxed, [function.columns for function in problem.functions]


def resumed_split(path: Any, model: LinearModel) -> Flags | None:
    """The rows that a checkpoint of this model has relaxed. A new choice might differ."""
    if not (isinstance(path, str | os.PathLike) and os.path.isfile(path)):
        return None
    digest, parts = read_checkpoint(Path(path))
    if "split" in parts:
        splits = [parts["split"]["relaxed"]]
    else:  # Release 0.1.0 saved only the fingerprint, and chose among these.
        splits = [each.relaxed for each in propose(model, seeks_all=True)]
        splits.append(np.ones(model.matrix.shape[0], bool))
    for relaxed in splits:
        if fingerprint(identity_of(RelaxedModel(model, relaxed))) == digest:
            return relaxed
    return None
