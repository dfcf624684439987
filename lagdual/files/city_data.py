"""Cities as plain data, whichever file or object they came from."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints


class EdgeList(NamedTuple):
    """Edges by the indices of their two cities. Without `cost`, an edge costs its distance."""

    first: Ints
    second: Ints
    cost: Floats | None = None


class Places(NamedTuple):
    """Points in a plane, or else each city's latitude and longitude."""

    points: Floats
    are_degrees: bool


@dataclass(frozen=True)
class CityData:
    """A TSP. Costs come from `points`, `matrix` or `edges`. Without `edges` it is complete."""

    labels: Sequence[Hashable]
    points: Floats | None = None
    distance: str = "euclidean"
    matrix: Floats | None = None
    edges: EdgeList | None = None
    directed: bool = False
    fixed: EdgeList | None = None
    notes: tuple[str, ...] = ()
    places: Places | None = field(default=None, metadata={"drawn": True})
    """Where to draw the cities, if not at `points`."""

    @property
    def drawn_at(self) -> Places | None:
        if self.places is not None or self.points is None:
            return self.places
        if self.distance == "GEO":  # Its fractions are minutes.
            degrees = np.trunc(self.points)
            return Places(degrees + (self.points - degrees) * 5 / 3, True)
        return Places(self.points, self.distance == "haversine")
