"""The result of `held_karp`, in the user's own labels."""

import math
import numbers
import os
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lagdual.core.arrays import Floats, Ints, finite_or_none
from lagdual.core.errors import InputError, LagdualError
from lagdual.core.result import ResultBase
from lagdual.files.saved_result import as_json, write_result
from lagdual.files.tour_files import write_tour
from lagdual.files.value_table import Values, name_of
from lagdual.report.canvas import beside
from lagdual.report.page import Section, picture, ranking
from lagdual.report.pictures import draw_route, draw_tour
from lagdual.report.presentable import Presentable
from lagdual.report.summary import Summary, counted
from lagdual.report.tree import draw_tree
from lagdual.tsp.cities import Edge
from lagdual.tsp.layout import places_of
from lagdual.tsp.sensitivity import ExcludedEdges, Sensitivity
from lagdual.tsp.task import Outcome, Task

if TYPE_CHECKING:
    import networkx as nx

# Counting the excluded edges looks at every pair, so summaries do it only for this many cities.
_MOST_COUNTED = 5000
_MOST_SAVED_EDGES = 1_000_000
_SAVED_CANDIDATES = 5
# The most cities of a tour that the summary lists, and the report.
_MOST_LISTED, _MOST_REPORTED = 250, 5000
_LEAST_DRAWN = 0.01  # Edges with a smaller value are left out of the picture.


@dataclass(frozen=True, repr=False, eq=False)
class HeldKarpResult(ResultBase, Presentable):
    """A proven bound on every tour, and what comes with it. docs/tsp.md defines each field."""

    _task: Task = field(compare=False)
    _outcome: Outcome = field(compare=False)
    _solve_again: Callable[..., HeldKarpResult] = field(compare=False)

    @cached_property
    def multipliers(self) -> dict[Hashable, float]:
        """The π that prove the bound. A directed problem has `(city, "in")` and `(city, "out")`."""
        return self._task.cities.by_node(self._outcome.penalties)

    @cached_property
    def one_tree(self) -> nx.Graph | None:
        """The minimum 1-tree at `multipliers`. An edge's `weight` is its cost."""
        if self._sensitivity is None:
            return None
        trees, tree = self._sensitivity.trees, self._sensitivity.tree
        graph = self._as_graph(tree, weight=trees.edges.cost[tree])
        graph.graph["special"] = self._task.cities.city(trees.special)
        return graph

    @cached_property
    def primal(self) -> nx.Graph | None:
        """The solution of the subtour LP. An edge has its value as `weight`, and its `cost`."""
        dual, subtours = self._outcome.dual, self._outcome.subtours
        if dual is None or subtours is None:
            return None
        used = np.flatnonzero(subtours.x)
        values = np.minimum(subtours.x[used], 1.0)
        return self._as_graph(used, weight=values, cost=dual.trees.edges.cost[used])

    @cached_property
    def tour(self) -> list[Hashable] | None:
        """The cities of the shortest tour given or found, whose length is `objective`."""
        labels = self._task.cities.labels
        return None if self._walk is None else [labels[place] for place in self._walk.tolist()]

    @cached_property
    def excluded_edges(self) -> ExcludedEdges:
        """The set of edges that no tour shorter than the given or known one can use."""
        lengths = [tour.length for tour in (self._task.tour, self._outcome.tour) if tour]
        if not lengths:
            raise LagdualError("excluding edges needs a tour, or its length: pass `tour`")
        return ExcludedEdges(self._needed_sensitivity(), min(lengths))

    def candidates(self, count: int = 5) -> dict[Hashable, list[tuple[Hashable, float]]]:
        """Each city's best edges by α-nearness, as `(neighbour, α)`, the best first."""
        if not (isinstance(count, numbers.Integral) and count >= 1):
            raise InputError(f"count must be an integer, at least 1, not {count!r}")
        return self._needed_sensitivity().nearest(int(count))

    def resolve(
        self, *, force: Iterable[Edge] = (), forbid: Iterable[Edge] = (), **options: Any
    ) -> HeldKarpResult:
        """Solve again from this result, with more edges forced or forbidden.

        The `options` are those of `held_karp` from `tour` on. They default to this run's.
        """
        for switch, own in ("branch", "node_limit"), ("heuristics", "effort"):
            options = options if options.get(switch, True) else {own: None} | options
        return self._solve_again(force=force, forbid=forbid, **({"warm_start": self} | options))

    def to_dict(self) -> dict[str, Any]:
        cities = self._task.cities
        return super().to_dict() | {
            "cities": len(cities.labels),
            "directed": cities.directed,
            "distance": cities.distance,
            "excluded_edges": None if self._counts is None else self._counts[0],
            "start": as_json(cities.start),
            "end": as_json(cities.end),
            "branch_nodes": self._outcome.nodes,
            "tour": as_json(self.tour),
        }

    def write_tour(self, path: str | os.PathLike[str]) -> None:
        """Write the tour: as GeoJSON if the name ends in .geojson or .json, and else as TSPLIB."""
        if self._walk is None:
            raise LagdualError(f"cannot write {path}: the run has no tour")
        facts = {"length": self.objective, "bound": finite_or_none(self.bound), "gap": self.gap}
        cities = self._task.cities
        write_tour(Path(path), cities.data, self._walk, cities.is_open, facts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as JSON. `warm_start` accepts the file."""
        write_result(Path(path), self.to_dict() | as_json(self._content()))

    def _summary(self) -> Summary:
        cities, restrictions = self._task.cities, self._task.restrictions
        kind = f"{cities.distance} distances" if cities.distance else "given costs"
        rows = [("Cities", f"{len(cities.labels):,}  ({'directed, ' * cities.directed}{kind})")]
        word = "route" if cities.is_open else "tour"
        if self.tour is not None:
            rows.insert(0, (word.title(), _in_brief(self.tour, cities.is_open, _MOST_LISTED)))
        if self._outcome.nodes:
            rows.append(("Branching", counted(self._outcome.nodes, "node")))
        forced = len(cities.edges_of(restrictions.forced))
        if forced or len(restrictions.forbidden):
            rows.append(("Edges", f"{forced:,} forced, {len(restrictions.forbidden):,} forbidden"))
        if self._counts is not None:
            excluded = f"{self._counts[0]:,} of {sum(self._counts):,}"
            rows.append(("Excluded", f"{excluded} edges are in no shorter tour"))
        return Summary(self, rows, solution=word)

    def _figure(self, measure: str) -> Any:
        figure = super()._figure(measure)
        if self._walk is not None:
            cities, walk = self._task.cities, self._walk
            pairs = np.column_stack([walk[:-1], walk[1:]])
            points = places_of(cities.data, pairs, np.ones(len(pairs)))
            names = [name_of(city) for city in self.tour or ()]
            draw_route(beside(figure), points[walk], names, cities.is_open, cities.directed)
        return figure

    def _sections(self) -> list[Section]:
        caption = "A city's multiplier is added to the cost of its edges, to give it two of them."
        caption += " Only their differences matter, so the median is taken off."
        median = float(np.median(self._outcome.penalties))
        prices = [(city, value - median) for city, value in self.multipliers.items()]
        title, heads = "The most expensive degree constraints", ("city", "multiplier")
        sections = [ranking(title, caption, heads, prices)]
        cities, dual, subtours = self._task.cities, self._outcome.dual, self._outcome.subtours
        if self.tour is not None and len(self.tour) > _MOST_LISTED:
            order = _in_brief(self.tour, cities.is_open, _MOST_REPORTED)
            sections.append(Section("The cities in order", order, ""))
        if (nodes := self._outcome.tree) is not None and len(nodes) > 1:
            caption = f"The first {len(nodes):,} nodes, each at the height of its bound."
            sections.append(picture("The tree", caption, draw_tree(nodes, 1.0, self.objective)))
        if dual is not None and subtours is not None:
            used = np.flatnonzero(subtours.x > _LEAST_DRAWN)
            pairs, kept = cities.arcs(dual.trees.edges.ends[used])
            x = subtours.x[used][kept]
            caption = "The solution of the subtour LP, which may use a part of an edge."
            if cities.data.drawn_at is None:
                caption += " The cities have no coordinates, so they are placed along its edges."
            figure = draw_tour(places_of(cities.data, pairs, x), pairs, x)
            sections.append(picture("The fractional tour", caption, figure))
        return sections

    def _values_by_field(self) -> dict[str, Values]:
        return {
            "multipliers": self.multipliers.items(),
            "tour": [(city, place) for place, city in enumerate(self.tour or (), 1)],
            "primal": [((u, v), x) for u, v, x in self._aggregate() or ()],
        }

    def _aggregate(self) -> list[tuple[Any, ...]] | None:
        if (subtours := self._outcome.subtours) is None:
            return None
        used = np.flatnonzero(subtours.x)
        return self._listed(used, subtours.x[used])

    @cached_property
    def _walk(self) -> Ints | None:
        tour = self._outcome.tour
        return None if tour is None or tour.ends is None else self._task.cities.walk(tour.ends)

    @cached_property
    def _sensitivity(self) -> Sensitivity | None:
        dual = self._outcome.dual
        if dual is None or not math.isfinite(self.bound):
            return None
        return Sensitivity(self._task.cities, dual.trees, self._outcome.penalties)

    def _needed_sensitivity(self) -> Sensitivity:
        if self._sensitivity is None:
            raise LagdualError(f"the run ended {self.status}, with no 1-tree to compare edges with")
        return self._sensitivity

    @property
    def _counts(self) -> tuple[int, int] | None:
        """The numbers of excluded and remaining edges, or None if they are not to be counted."""
        few = len(self._task.cities.labels) <= _MOST_COUNTED
        wanted = few and self._task.tour is not None and self._sensitivity is not None
        return self.excluded_edges._counts if wanted else None

    def _listed(self, edges: Ints, *values: Floats) -> list[tuple[Any, ...]]:
        """Edges by their cities, in the order of the input, each followed by its values."""
        cities, dual = self._task.cities, self._outcome.dual
        assert dual is not None
        pairs, kept = cities.arcs(dual.trees.edges.ends[edges])
        order = np.lexsort(pairs.T[::-1])
        columns = (column[kept][order].tolist() for column in values)
        rows = zip(cities.named(pairs[order]), *columns, strict=True)
        return [(*edge, *rest) for edge, *rest in rows]

    def _as_graph(self, edges: Ints, **attributes: Floats) -> nx.Graph:
        import networkx as nx

        graph = nx.DiGraph() if self._task.cities.directed else nx.Graph()
        graph.add_nodes_from(self._task.cities.labels)
        for u, v, *values in self._listed(edges, *attributes.values()):
            graph.add_edge(u, v, **dict(zip(attributes, values, strict=True)))
        return graph

    def _content(self) -> dict[str, Any]:
        cities, sensitivity = self._task.cities, self._sensitivity
        names = ("special", "one_tree", "candidates", "remaining_edges")
        content: dict[str, Any] = dict.fromkeys(names)
        content["multipliers"] = {str(node): value for node, value in self.multipliers.items()}
        for name, keys in self._task.restrictions._asdict().items():
            content[name] = cities.edges_of(keys)
        if sensitivity is not None:
            content["special"] = cities.node_labels[sensitivity.trees.special]
            content["one_tree"] = self._listed(sensitivity.tree)
            content["candidates"] = list(self.candidates(_SAVED_CANDIDATES).items())
        content["aggregate"] = self._aggregate()
        if self._counts is not None and self._counts[1] <= _MOST_SAVED_EDGES:
            content["remaining_edges"] = list(self.excluded_edges.remaining())
        return content


def _in_brief(tour: list[Hashable], is_open: bool, most: int) -> str:
    """The cities in order. Of a long tour, only both ends."""
    names = [name_of(city) for city in (tour if is_open else tour + tour[:1])]
    if len(tour) > most:
        names[10:-3] = [f"({len(names) - 13:,} more)"]
    return " > ".join(names)
