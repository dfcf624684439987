"""Writing a tour: in TSPLIB's format, or as GeoJSON (RFC 7946) for a map."""

import json
import numbers
from pathlib import Path
from typing import Any

from lagdual.core.arrays import Ints
from lagdual.core.errors import InputError
from lagdual.files.city_data import CityData, Places
from lagdual.files.saved_result import as_json, write_atomically


def places_for(path: Path, data: CityData) -> Places | None:
    """The places that a file of this name needs: None unless it is GeoJSON."""
    if path.suffix.lower() not in (".geojson", ".json"):
        return None
    if (places := data.drawn_at) is None:
        raise InputError(f"cannot write {path}: GeoJSON needs `coordinates` (--coordinates)")
    return places


def write_tour(
    path: Path, data: CityData, walk: Ints, is_open: bool, facts: dict[str, Any]
) -> None:
    """`walk` has the cities' positions in order, and `facts` the tour's length and its bound."""
    if (places := places_for(path, data)) is None:
        text = _as_tsplib(path, data, walk, is_open, facts["length"])
    else:
        text = json.dumps(_as_geojson(data, places, walk, is_open, facts), ensure_ascii=False)
    write_atomically(path, (text + "\n").encode(errors="replace"))


def _as_tsplib(path: Path, data: CityData, walk: Ints, is_open: bool, length: float) -> str:
    """The format has only positive numbers, so other labels are numbered, in comments."""
    labels, comments = data.labels, [f"Length = {length:.15g}" + ", an open route" * is_open]
    if not all(isinstance(label, numbers.Integral) and int(label) > 0 for label in labels):
        comments += [f"{k} is {' '.join(str(label).split())}" for k, label in enumerate(labels, 1)]
        labels = range(1, len(labels) + 1)
    head = [f"NAME : {path.name}", *(f"COMMENT : {each}" for each in comments), "TYPE : TOUR"]
    cities = (str(labels[position]) for position in walk.tolist())
    return "\n".join([*head, f"DIMENSION : {len(walk)}", "TOUR_SECTION", *cities, "-1", "EOF"])


def _as_geojson(
    data: CityData, places: Places, walk: Ints, is_open: bool, facts: dict[str, Any]
) -> dict[str, Any]:
    """The line first, and then a point for each city. GeoJSON has the longitude first."""
    points = places.points[walk]
    line = (points[:, ::-1] if places.are_degrees else points[:, :2]).tolist()
    line = [point + [0.0] * (2 - len(point)) for point in line]
    features = [_feature("LineString", line if is_open else [*line, line[0]], facts)]
    for order, (position, point) in enumerate(zip(walk.tolist(), line, strict=True), 1):
        name = as_json(data.labels[position])
        features.append(_feature("Point", point, {"name": name, "order": order}))
    return {"type": "FeatureCollection", "features": features}


def _feature(kind: str, coordinates: list[Any], properties: dict[str, Any]) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}
