"""Cities as plain data, whichever file or object they came from."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lagdual.core.arrays import Floats, Ints


class EdgeList(NamedTuple):
    """Edges by the indices of their two cities. Without `cost`, an edge costs its distance."""

    first: Ints
    second: Ints
    cost: Floats | None = None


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
