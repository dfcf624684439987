"""The split that a checkpoint was made with."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.blocks.resource_paths import ResourcePaths
from lagdual.core.arrays import Flags
from lagdual.files.checkpoint import fingerprint, read_checkpoint
from lagdual.lagrangian.structure.proposals import propose
from lagdual.lagrangian.task import RelaxedModel
from lagdual.model.linear import LinearModel


def identity_of(problem: RelaxedModel) -> Any:
    """What a checkpoint must have been made with."""
    columns = [function.columns for function in problem.functions]
    paths = [
        each.pricer.network for each in problem.functions if isinstance(each.pricer, ResourcePaths)
    ]
    copies = [each.copies for each in problem.functions if each.copies > 1]
    return problem.model, problem.relaxed, columns + paths + copies


def is_of(path: Any, problem: RelaxedModel) -> bool:
    """Whether there is a checkpoint that was made with this problem."""
    return _exists(path) and read_checkpoint(Path(path))[0] == fingerprint(identity_of(problem))


def _exists(path: Any) -> bool:
    return isinstance(path, str | os.PathLike) and os.path.isfile(path)


def resumed_split(path: Any, model: LinearModel) -> Flags | None:
    """The rows that a checkpoint of this model has relaxed. A new choice might differ."""
    if not _exists(path):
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
