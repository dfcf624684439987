"""Checks the `tour` and `warm_start` arguments, and translates their cities into nodes."""

import math
import numbers
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.core.arrays import Ints
from lagdual.core.checks import checked_vector
from lagdual.core.errors import InputError
from lagdual.files.saved_result import as_json, saved_content
from lagdual.files.text import Text
from lagdual.files.tsplib import read_tour
from lagdual.tsp.cities import Cities
from lagdual.tsp.dual import Tour
from lagdual.tsp.one_tree.candidates import Restrictions, are_among, ends_of, keys_of, keys_of_ends
from lagdual.tsp.result import HeldKarpResult
from lagdual.tsp.task import WarmStart


def given_tour(source: Any, cities: Cities) -> Tour | None:
    """The `Tour` for a length, a TSPLIB tour file, or the cities in order."""
    if source is None or isinstance(source, Tour):
        return source
    if isinstance(source, numbers.Real):
        if not math.isfinite(source):
            raise InputError(f"a tour's length must be finite, not {source}")
        return Tour(float(source), None)
    if isinstance(source, str | os.PathLike):
        text = Text(Path(source))
        labels: list[Any] = read_tour(text)
        if not all(map(cities.has, labels)) and all(1 <= k <= len(cities.labels) for k in labels):
            labels = [cities.labels[number - 1] for number in labels]
        try:
            return _tour_through(labels, cities)
        except InputError as error:
            raise text.error(str(error)) from None
    if not isinstance(source, Iterable):
        raise InputError(
            f"tour must be a length, a file or the cities in order, not {source!r:.60}"
        )
    return _tour_through(list(source), cities)


def under(restrictions: Restrictions, tour: Tour | None, nodes: int) -> Tour | None:
    """The tour if it obeys the restrictions. Otherwise it is infeasible: keep only its length."""
    if tour is None or tour.ends is None:
        return tour
    keys = np.sort(keys_of_ends(tour.ends, nodes))
    obeys = are_among(restrictions.forced, keys).all()
    obeys &= not are_among(restrictions.forbidden, keys).any()
    return tour if obeys else Tour(tour.length, None)


def warm_start_from(source: Any, cities: Cities) -> WarmStart | None:
    """The `WarmStart` for a result, the path of a saved one, or multipliers by city."""
    if source is None:
        return None
    special = None
    if isinstance(source, HeldKarpResult):
        warm, labels = source._outcome.warm_start(), source._task.cities.node_labels
        if warm is None or labels == cities.node_labels:
            return warm
        source, special = dict(zip(labels, warm.penalties, strict=True)), labels[warm.special or 0]
    elif saved := saved_content(source, "multipliers"):
        source, special = saved["multipliers"], saved.get("special")
        special = tuple(special) if isinstance(special, list) else special
    if not isinstance(source, Mapping):
        raise InputError(
            f"warm_start must be a result, its file or multipliers, not {source!r:.60}"
        )
    by_name = {str(label): value for label, value in source.items()}
    names = [str(label) for label in cities.node_labels]
    if by_name.keys().isdisjoint(names):
        raise InputError(f"the warm start has no multiplier for any city, such as {names[0]}")
    values = [by_name.get(name, 0.0) for name in names]
    penalties = checked_vector("the warm start's multipliers", values, len(names), InputError)
    known = special is not None and str(special) in names
    return WarmStart(penalties, names.index(str(special)) if known else None)


def earlier_tour(source: Any, cities: Cities) -> Tour | None:
    """The tour of a warm start, if it has one that suits these cities."""
    if isinstance(source, HeldKarpResult):
        labels = source.tour
    else:
        labels = (saved_content(source, "multipliers") or {}).get("tour")
        by_name = {str(as_json(label)): label for label in cities.labels} if labels else {}
        labels = [by_name.get(str(each)) for each in labels] if isinstance(labels, list) else None
    try:
        return _tour_through(labels, cities) if labels else None
    except InputError:
        return None


def _tour_through(labels: list[Any], cities: Cities) -> Tour:
    positions = _each_once(cities.positions(labels, "the tour"), cities)
    nodes = cities.graph.cities
    if cities.is_open:
        positions = np.append(_from_start_to_end(positions, cities), len(cities.labels))
    keys = cities.keys_between(positions, np.roll(positions, -1))
    cost = cities.graph.cost(*np.divmod(keys, nodes))
    for edge in cities.edges_of(keys[cost == np.inf][:1]):
        raise InputError(f"the tour uses {edge!r}, which is not an edge of the graph")
    if cities.directed:
        keys = np.concatenate([keys, keys_of(cities.entering, cities.leaving, nodes)])
    return Tour(math.fsum(cost), ends_of(keys, nodes))


def _from_start_to_end(positions: Ints, cities: Cities) -> Ints:
    for way in (positions, positions[::-1])[: 2 - cities.directed]:
        first, last = cities.labels[way[0]], cities.labels[way[-1]]
        if cities.start in (None, first) and cities.end in (None, last):
            return way
    first, last = cities.labels[positions[0]], cities.labels[positions[-1]]
    raise InputError(f"the tour runs from {first!r} to {last!r}, against the given start or end")


def _each_once(positions: Ints, cities: Cities) -> Ints:
    if len(positions) > 1 and positions[0] == positions[-1]:
        positions = positions[:-1]
    visits = np.bincount(positions, minlength=len(cities.labels))
    if visits.max() > 1:
        label = cities.labels[int(visits.argmax())]
        raise InputError(f"the tour visits city {label!r} more than once")
    if visits.min() < 1:
        raise InputError(f"the tour misses city {cities.labels[int(visits.argmin())]!r}")
    return positions
