"""`load_result`: a saved result of any application, read back."""

import math
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.core.errors import InputError
from lagdual.core.inspection import BundleCut
from lagdual.core.named_values import NamedValues
from lagdual.core.result import ResultBase
from lagdual.core.run import Seconds
from lagdual.core.status import Status
from lagdual.files.saved_result import read_result
from lagdual.report.summary import Summary


class _Nonzeros(NamedValues):
    """A saved solution lists only the variables that are not zero."""

    def __contains__(self, name: object) -> bool:
        return True

    def __missing__(self, name: str) -> float:
        return 0.0


class SavedResult:
    """What `save` or `--output` has written. Each key of the file is an attribute.

    As in the result that was saved, `status` is a `Status`, a missing `bound` is infinite, and
    `primal` is the aggregate solution. Values are by name, and a Pyomo component finds its own.
    """

    def __init__(self, _content: dict[str, Any]) -> None:
        self._saved_content = content = _content
        own: dict[str, Any] = dict(content)
        own["status"], own["notes"] = Status(content["status"]), tuple(content["notes"])
        own["seconds"], own["primal"] = Seconds(**content["seconds"]), content.get("aggregate")
        own["primal_objective"] = content["primal"]["objective"]
        own.setdefault("violation", content["primal"]["violation"])
        if content["bound"] is None:
            is_above = (content["sense"] == "min") == (own["status"] is Status.INFEASIBLE)
            own["bound"] = math.inf if is_above else -math.inf
        for key in "multipliers", "first_stage", "solution", "primal":
            if isinstance(own.get(key), dict):
                own[key] = (_Nonzeros if key in ("solution", "primal") else NamedValues)(own[key])
        if "bundle" in content:
            own["x"], own["bundle"] = np.array(content["x"]), list(map(_cut, content["bundle"]))
        vars(self).update(own)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the saved result has no {name!r}")

    def to_dict(self) -> dict[str, Any]:
        """The file's content."""
        return dict(self._saved_content)

    def __str__(self) -> str:
        base: dict[str, Any] = {each.name: vars(self).get(each.name) for each in fields(ResultBase)}
        solution = None if self.objective is None else "solution"
        return str(Summary(ResultBase(**base), solution=solution))

    def __repr__(self) -> str:
        shown = f"status={self.status!r}, bound={self.bound!r}, objective={self.objective!r}"
        return f"SavedResult({shown})"


def load_result(path: str | os.PathLike[str]) -> SavedResult:
    """Read a saved result of any application. `warm_start` accepts what this returns."""
    content = read_result(Path(path), None)
    try:
        return SavedResult(content)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error!r:.80}") from error


def _cut(saved: dict[str, Any]) -> BundleCut:
    primal = saved["primal"]
    arrays: dict[str, Any] = {
        "slope": np.array(saved["slope"]),
        "primal": None if primal is None else np.array(primal),
    }
    return BundleCut(**saved | arrays)
