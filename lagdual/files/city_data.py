"""Cities as plain data, whichever file or object they came from."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lagdual.core.arrays import Floats, Ints


class EdgeList(NamedTuple):
    """Edges by the positions of their ends. With no costs, those are the distances."""

    first: Ints
    second: Ints
    cost: Floats | None = None


@dataclass(frozen=True)
class CityData:
    """The costs come from `points`, `matrix` or `edges`. With no `edges`, every pair is one."""

    labels: Sequence[Hashable]
    points: Floats | None = None
    distance: str = "euclidean"
    matrix: Floats | None = None
    edges: EdgeList | None = None
    directed: bool = False
    fixed: EdgeList | None = None
    notes: tuple[str, ...] = ()
