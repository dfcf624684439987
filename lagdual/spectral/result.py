"""The result of `lovasz_theta`, `maxcut` and `sdp`, in the user's own labels."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.checks import checked_vector
from lagdual.core.errors import InputError
from lagdual.core.result import ResultBase
from lagdual.files.saved_result import as_json, saved_content, write_result
from lagdual.files.value_table import Values
from lagdual.report.page import Section, picture, ranking
from lagdual.report.pictures import draw_spectrum, draw_vectors
from lagdual.report.presentable import Presentable
from lagdual.report.summary import Summary
from lagdual.spectral.rounding import Cut
from lagdual.spectral.solve import Outcome
from lagdual.spectral.subjects import MaxCut, Subject, named_multipliers


@dataclass(frozen=True, repr=False, eq=False)
class SpectralResult(ResultBase, Presentable):
    """A proven semidefinite bound, and what comes with it. docs/spectral.md defines each field."""

    _subject: Subject = field(compare=False)
    _outcome: Outcome = field(compare=False)
    _cut: Cut | None = field(compare=False)

    @cached_property
    def multipliers(self) -> dict[Hashable, float]:
        """The y that prove the bound: by edge for theta, by node for max-cut, or by constraint."""
        return named_multipliers(self._subject, self._outcome.multipliers)

    @cached_property
    def primal(self) -> Floats | list[Floats] | None:
        """F, with X = F @ F.T. For an SDPA file of several blocks, a list."""
        factor = self._outcome.factor
        return None if factor is None else self._subject.primal(factor)

    @cached_property
    def labels(self) -> list[Hashable] | None:
        """A graph's nodes, in the order of the rows of `primal`."""
        return None if self._subject.nodes is None else list(self._subject.nodes)

    @cached_property
    def cut(self) -> tuple[set[Hashable], set[Hashable]] | None:
        """The two sides of the best cut found, whose weight is `objective`."""
        sides = self._sides()
        return None if sides is None else (set(sides[0]), set(sides[1]))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | self._subject.facts()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as JSON. `warm_start` accepts the file."""
        primal = self.primal
        blocks = primal if isinstance(primal, list) else [primal]
        content = {
            "multipliers": {str(row): value for row, value in self.multipliers.items()},
            "labels": as_json(self.labels),
            "factors": None if primal is None else [np.asarray(each).tolist() for each in blocks],
            "cut": as_json(self._sides()),
        }
        write_result(Path(path), self.to_dict() | content)

    def _summary(self) -> Summary:
        subject = self._subject
        solution = "cut" if isinstance(subject, MaxCut) and subject.seed is not None else None
        caveat = "That holds only if some optimal solution keeps to the trace bound."
        caveat *= subject.program.trace_is_assumed
        return Summary(self, subject.details(), solution=solution, caveat=caveat)

    def _sections(self) -> list[Section]:
        title, primal = "The most expensive relaxed constraints", self.primal
        caption = "Their multipliers prove the bound."
        heads = self._subject.row_noun, "multiplier"
        sections = [ranking(title, caption, heads, self.multipliers.items())]
        if isinstance(primal, np.ndarray) and self._cut is not None:
            caption = "The relaxation gives each node a unit vector."
            caption += " The colours are the cut's sides."
            sections.append(picture("The cut", caption, draw_vectors(primal, self._cut.side)))
        elif primal is not None:
            blocks = primal if isinstance(primal, list) else [primal]
            spectra = [
                b if b.ndim == 1 else np.linalg.svd(b, compute_uv=False) ** 2 for b in blocks
            ]
            caption = "The eigenvalues of the recovered matrix, from the largest down."
            figure = draw_spectrum(np.concatenate(spectra))
            sections.append(picture("The solution", caption, figure))
        return sections

    def _values_by_field(self) -> dict[str, Values]:
        sides = [(node, side) for side, nodes in enumerate(self._sides() or ()) for node in nodes]
        return {"multipliers": self.multipliers.items(), "cut": sides}

    def _sides(self) -> list[list[Hashable]] | None:
        if self._cut is None or self.labels is None:
            return None
        sides = self._cut.side, ~self._cut.side
        return [[self.labels[node] for node in np.flatnonzero(side)] for side in sides]


def warm_start_from(source: Any, subject: Subject) -> Floats | None:
    """The program's multipliers, from a result, a saved one, a mapping or a vector."""
    if source is None:
        return None
    program, rows = subject.program, subject.rows()
    if isinstance(source, SpectralResult):
        source = source.multipliers
    elif saved := saved_content(source, "multipliers"):
        source = saved["multipliers"]
    elif isinstance(source, Mapping) and isinstance(source.get("multipliers"), Mapping):
        source = source["multipliers"]
    if isinstance(source, Mapping):
        by_name = {str(row): value for row, value in source.items()}
        names = zip(map(str, rows), map(str, subject.aliases()), strict=True)
        found = [by_name.get(name, by_name.get(alias)) for name, alias in names]
        if found and all(value is None for value in found):
            raise InputError(
                f"the warm start has no multiplier for any row, such as {rows[0]}. Is it from "
                "another problem, or from the complement?"
            )
        defaults = subject.sign * (subject.from_program(program.start) + subject.offset)
        source = [defaults[k] if value is None else value for k, value in enumerate(found)]
    values = checked_vector("the warm start's multipliers", source, len(rows), InputError)
    return subject.to_program(subject.sign * values - subject.offset)
