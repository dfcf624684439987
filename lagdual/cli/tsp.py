"""The `tsp` command: from its flags to the arguments of `held_karp`."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lagdual.core.errors import InputError

if TYPE_CHECKING:
    from lagdual.tsp.cities import Cities
    from lagdual.tsp.result import HeldKarpResult


class CityInput(NamedTuple):
    """A file, and the flags that say how it is read."""

    path: Path
    distance: str | None
    directed: bool
    weight: str | None = None
    start: str | None = None
    end: str | None = None

    def cities(self, coordinates: Path | None = None) -> Cities:
        from lagdual.tsp.cities import Cities
        from lagdual.tsp.sources import named_in_errors, read_cities, with_places

        data = read_cities(self.path, self.weight, self.distance, self.directed)
        data = with_places(data, coordinates)
        labels: dict[Any, Hashable] = {str(label): label for label in data.labels}
        with named_in_errors(self.path):
            return Cities(data, *(labels.get(word, word) for word in (self.start, self.end)))


def solve_cities(
    cities: Cities, tour: str | None, force: list[str], forbid: list[str], options: dict[str, Any]
) -> HeldKarpResult:
    from lagdual.files.text import as_number
    from lagdual.tsp.api import held_karp

    labels = {str(label): label for label in cities.labels}
    length = None if tour is None or os.path.isfile(tour) else as_number(tour)
    return held_karp(
        cities,
        force=[_edge("--force", word, labels) for word in force],
        forbid=[_edge("--forbid", word, labels) for word in forbid],
        tour=tour if length is None else length,
        **options,
    )


def _edge(flag: str, word: str, labels: dict[str, Hashable]) -> tuple[Hashable, Hashable]:
    """Parse "A,B". A name may hold a comma too, so split at the one that leaves two cities."""
    for comma in (index for index, letter in enumerate(word) if letter == ","):
        first, second = word[:comma].strip(), word[comma + 1 :].strip()
        if first in labels and second in labels:
            return labels[first], labels[second]
    example = ",".join(list(labels)[:2])
    raise InputError(f"{flag} needs two of the file's cities, as in {example}, not {word!r}")
