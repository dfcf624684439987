"""Reads the cities from a file, a networkx graph, a data frame, points or a matrix."""

import os
import sys
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.files import tsplib
from lagdual.files.city_data import CityData, EdgeList
from lagdual.files.coordinates import (
    named_coordinates,
    plane_notes,
    read_coordinates,
    translated_coordinates,
)
from lagdual.files.cost_tables import read_costs
from lagdual.files.kinds import TSPLIB
from lagdual.files.text import Text
from lagdual.tsp.cities import Cities
from lagdual.tsp.one_tree.distances import distance_named

_KINDS = "a file, a networkx graph, points (n × d) or a distance matrix (n × n)"


def load_cities(
    source: Any,
    weight: Hashable,
    distance: str | None,
    directed: bool,
    coordinates: Any = None,
    start: Hashable = None,
    end: Hashable = None,
) -> Cities:
    if isinstance(source, Cities):
        return source
    data = with_places(read_cities(source, weight, distance, directed), coordinates)
    with named_in_errors(source):
        return Cities(data, start, end)


@contextmanager
def named_in_errors(source: Any) -> Iterator[None]:
    """Put the path of a file before the errors about its cities."""
    try:
        yield
    except InputError as error:
        if isinstance(source, str | os.PathLike):
            raise InputError(f"{source}: {error}") from None
        raise


def read_cities(source: Any, weight: Hashable, distance: str | None, directed: bool) -> CityData:
    networkx = sys.modules.get("networkx")
    distance = None if distance is None else distance_named(distance)
    if isinstance(source, str | os.PathLike):
        data = _from_file(Text(Path(source)), weight, distance, directed)
    elif networkx is not None and isinstance(source, networkx.Graph):
        data = _from_graph(source, weight)
    elif sp.issparse(source):
        data = _from_sparse(source, directed)
    elif hasattr(source, "columns") and hasattr(source, "index"):
        data = _from_data_frame(source, distance)
    elif isinstance(source, Mapping):
        data = CityData(list(source), _as_array(list(source.values())), "euclidean")
    else:
        data = _from_array(source, are_points=distance is not None)
    if distance is not None:
        if data.points is None:
            raise InputError(f"the distance {distance!r} needs coordinates, but these are costs")
        data = replace(data, distance=distance)
    if directed and not data.directed:
        if data.matrix is None:
            hint = "For a graph, use a DiGraph" if data.points is None else "These are coordinates"
            raise InputError(f"directed is for matrices. {hint}")
        data = replace(data, directed=True)
    return data


def with_places(data: CityData, source: Any) -> CityData:
    """Give the cities points: by name, or in order if either side has only numbered them."""
    if source is None:
        return data
    is_array = isinstance(source, list | tuple | np.ndarray)
    given = read_cities(source, None, "euclidean" if is_array else None, False)
    with named_in_errors(source):
        if (places := given.drawn_at) is None:
            raise InputError("the coordinates must be points, but these are costs")
        row_of = {str(label): row for row, label in enumerate(given.labels)}
        rows = [row_of.get(str(label), -1) for label in data.labels]
        is_numbered = isinstance(given.labels, range) or isinstance(data.labels, range)
        if -1 in rows and not (is_numbered and len(row_of) == len(rows)):
            raise InputError(f"there are no coordinates for city {data.labels[rows.index(-1)]!r}")
        if not np.isfinite(points := places.points if -1 in rows else places.points[rows]).all():
            raise InputError("the coordinates must be finite")
    return replace(data, places=places._replace(points=points))


def _from_file(text: Text, weight: Hashable, distance: str | None, directed: bool) -> CityData:
    text.refuse_other_kinds("a TSPLIB file, or a table of coordinates or costs", TSPLIB)
    if tsplib.is_tsplib(text):
        return tsplib.read_problem(text)
    costs = None if distance is not None else read_costs(text, weight, directed)
    return costs or read_coordinates(text, distance)


def _from_graph(graph: Any, weight: Hashable) -> CityData:
    labels = list(graph)
    position = {label: index for index, label in enumerate(labels)}
    edges = [edge for edge in graph.edges(data=weight or False) if edge[0] != edge[1]]
    costs = [1.0 if weight is None else edge[2] for edge in edges]
    notes: tuple[str, ...] = ()
    if weight == "weight" and not any(data for *_, data in graph.edges(data=True)):
        costs, notes = [1.0] * len(edges), ("The graph has no weights, so each edge costs 1.",)
    for (u, v, *_), cost in zip(edges, costs, strict=True):
        if cost is None:
            known = ", ".join(map(repr, next(d for *e, d in graph.edges(data=True) if e == [u, v])))
            hint = f", only {known}. Give the name as `weight`" if known else ""
            raise InputError(f"the edge {(u, v)!r} has no {weight!r}{hint}")
        if not hasattr(cost, "__float__"):
            raise InputError(f"the {weight!r} of the edge {(u, v)!r} is {cost!r:.40}, not a number")
    first, second = (np.array([position[edge[end]] for edge in edges], np.int64) for end in (0, 1))
    listed = EdgeList(first, second, np.array(costs, np.float64))
    return CityData(labels, edges=listed, directed=graph.is_directed(), notes=notes)


def _from_sparse(matrix: Any, directed: bool) -> CityData:
    """The stored entries are the edges, zeros included. One triangle is enough."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"a sparse matrix of costs must be square, not of shape {matrix.shape}")
    entries = sp.coo_array(matrix, dtype=np.float64, copy=True)
    entries.sum_duplicates()
    edges = EdgeList(entries.row, entries.col, entries.data)
    if not directed and len(entries.data):
        mirrored = entries.tocsr()[entries.col, entries.row]
        both_ways = (entries.row < entries.col).any() and (entries.row > entries.col).any()
        differs = ~np.isclose(mirrored, entries.data, rtol=1e-9, atol=0, equal_nan=True)
        if both_ways and differs.any():
            i, j = entries.row[differs][0], entries.col[differs][0]
            raise InputError(
                f"the matrix is not symmetric at ({i}, {j}). If that is meant, pass directed=True"
            )
    return CityData(range(matrix.shape[0]), edges=edges, directed=directed)


def _from_data_frame(frame: Any, distance: str | None) -> CityData:
    labels, names = list(frame.index), [str(name) for name in frame.columns]
    if len(set(labels)) < len(labels):
        raise InputError("the index names the cities, so it must not repeat")
    if distance is None and sorted(names) == sorted(map(str, labels)):
        column = {name: number for number, name in enumerate(names)}
        in_order = frame.iloc[:, [column[str(label)] for label in labels]]
        return CityData(labels, matrix=_as_array(in_order))
    lowered = [name.lower() for name in names]
    named = named_coordinates(lowered, distance)
    if named := named or translated_coordinates(lowered, lambda k: _as_array(frame.iloc[:, k])):
        return CityData(labels, _as_array(frame.iloc[:, named[0]]), named[1])
    data = _from_array(frame, are_points=distance is not None)
    if data.points is not None and len(names) > 2 and not all(map(str.isdigit, names)):
        raise InputError(
            f"cannot tell which of {', '.join(names):.80} are coordinates. Name them x and y "
            "(and z), or lat and lon; or pass an array"
        )
    notes = plane_notes(data.points) if data.points is not None and distance is None else ()
    return replace(data, labels=labels, notes=notes)


def _from_array(source: Any, are_points: bool) -> CityData:
    array = _as_array(source)
    if are_points or array.shape[0] != array.shape[1]:
        return CityData(range(len(array)), array, "euclidean")
    return CityData(range(len(array)), matrix=array)


def _as_array(source: Any) -> Floats:
    try:
        if np.iscomplexobj(source):
            raise TypeError("they are complex")
        array = np.array(source, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"the cities must be {_KINDS}: {error}") from None
    if array.ndim != 2 or not array.size:
        raise InputError(f"the cities must be {_KINDS}, not an array of shape {array.shape}")
    if np.ma.isMaskedArray(source):
        array[np.ma.getmaskarray(source)] = np.inf
    return array
