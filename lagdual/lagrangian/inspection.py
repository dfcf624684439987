"""The candidate relaxations of a model, as `Relaxation.inspect` returns them."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lagdual.core.errors import InputError
from lagdual.files.decomposition import write_dec
from lagdual.lagrangian.base_result import OracleUse, describe_uses, in_users_sense, oracle_uses
from lagdual.lagrangian.structure.choice import Choice
from lagdual.model.linear import LinearModel
from lagdual.model.partition import Partition, connect
from lagdual.report.canvas import save_figure
from lagdual.report.matrix import draw_relaxed
from lagdual.report.summary import bound_text


class CandidateResult(NamedTuple):
    """One way to relax the model."""

    name: str
    constraints: list[str]
    """The names of the rows to relax."""
    oracles: tuple[OracleUse, ...]
    can_beat_lp: bool
    bound: float | None
    """The Lagrangian bound after a short trial, if it had one."""
    seconds: float | None


@dataclass(frozen=True, repr=False)
class Inspection:
    """The candidates, with the one that `solve` would take first. It prints as a list."""

    candidates: tuple[CandidateResult, ...]
    reason: str
    lp_bound: float | None
    _model: LinearModel = field(compare=False)
    _choice: Choice = field(compare=False)

    @classmethod
    def of(cls, model: LinearModel, choice: Choice) -> Inspection:
        candidates = tuple(
            CandidateResult(
                each.proposal.name,
                list(map(model.row_name, np.flatnonzero(each.proposal.relaxed).tolist())),
                oracle_uses(each.blocks),
                not each.blocks.all_integral,
                in_users_sense(model, each.bound),
                each.seconds,
            )
            for each in choice.candidates
        )
        lp_bound = in_users_sense(model, choice.lp and choice.lp.bound)
        return cls(candidates, choice.reason, lp_bound, model, choice)

    def to_dict(self) -> dict[str, Any]:
        candidates = [
            each._asdict() | {"oracles": [use._asdict() for use in each.oracles]}
            for each in self.candidates
        ]
        return {"reason": self.reason, "lp_bound": self.lp_bound, "candidates": candidates}

    def plot(self, path: str | os.PathLike[str] | None = None, candidate: int = 1) -> Any:
        """The matrix in the order of a candidate's blocks, as a Matplotlib figure."""
        partition, chosen = self._partition(candidate), self._choice.candidates[candidate - 1]
        figure = draw_relaxed(self._model, chosen.proposal.relaxed, partition)
        figure.axes[0].set_title(f"Relaxing {chosen.proposal.name}", wrap=True, parse_math=False)
        return save_figure(figure, path)

    def write_dec(self, path: str | os.PathLike[str], candidate: int = 1) -> None:
        """Save a candidate in GCG's format, which `dec=` reads."""
        model, choice = self._model, self._choice
        blocks = self._partition(candidate).of_row if choice.given is None else choice.given
        rows = len(blocks)
        numbers = np.unique(np.append(blocks, -1), return_inverse=True)[1][:rows] - 1
        write_dec(Path(path), list(map(model.row_name, range(rows))), numbers)

    def _partition(self, candidate: int) -> Partition:
        """Candidates count from 1, as they are listed."""
        if candidate not in range(1, (count := len(self.candidates)) + 1):
            raise InputError(f"there is no candidate {candidate!r}, of {count}. {self.reason}")
        relaxed, model = self._choice.candidates[candidate - 1].proposal.relaxed, self._model
        return connect(model, ~relaxed, model.lower < model.upper)

    def __repr__(self) -> str:
        model, sense = self._model, self._model.sense
        (rows, columns), integers = model.matrix.shape, int(model.integer.sum())
        lines = [f"{rows:,} constraints and {columns:,} variables, {integers:,} of them integer."]
        if self.lp_bound is not None:
            lines.append(f"The LP bound is {bound_text(self.lp_bound, sense)}.")
        for number, each in enumerate(self.candidates, 1):
            lines += ["", f"{number}. {each.name}", f"   Relaxed  {len(each.constraints):,}"]
            uses = describe_uses(each.oracles)
            lines += [f"   {'' if k else 'Blocks':9}{text}" for k, text in enumerate(uses)]
            if each.seconds is not None:
                bound = bound_text(math.inf if each.bound is None else each.bound, sense)
                lines.append(f"   Trial    bound {bound} after {each.seconds:.2f} s")
            if not each.can_beat_lp:
                lines.append(
                    "   Warning  every block's LP is integral, so it cannot beat the LP bound"
                )
        return "\n".join([*lines, "", self.reason])
