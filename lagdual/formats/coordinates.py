"""Cities from a table: which columns are their coordinates, and which their labels."""

import re
from collections.abc import Hashable, Sequence
from itertools import pairwise

import numpy as np

from lagdual.core.errors import InputError
from lagdual.formats.city_data import CityData
from lagdual.formats.graph_data import END_COLUMNS
from lagdual.formats.kinds import GRAPH
from lagdual.formats.table import Table
from lagdual.formats.text import Text

_AXES = {
    "x": "x|east|easting",
    "y": "y|north|northing",
    "lat": "lat|latitude",
    "lon": "lon|lng|long|longitude",
}
_LABEL = re.compile(r"|id|no|nr|number|index|name|label|city|node|point|\w+[ _](id|name|no)")
_Z = re.compile(r"z\s*([(\[].*)?")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.I)


def read_coordinates(text: Text, wanted: str | None = None) -> CityData:
    """`wanted` is the distance that the user has asked for, if any."""
    table = Table(text)
    names = [name.lower().strip(".") for name in table.header or ()]
    if any(set(pair) <= set(names) for pair in END_COLUMNS) and not named_coordinates(names, None):
        message = f"this looks like a list of edges, not a table of coordinates. {GRAPH.advice}"
        raise text.error(message, table.lines[0])
    try:
        named = named_coordinates(names, wanted)
    except InputError as error:
        raise text.error(str(error)) from None
    columns, distance = named or (_unnamed_coordinates(table, names), "euclidean")
    points = table.numbers(columns)
    is_sum = np.allclose(points[-1], points[:-1].sum(axis=0), rtol=1e-3)
    if is_sum and any(_TOTAL.fullmatch(cell) for cell in table.rows[-1]):
        raise text.error("this row holds totals, not a city. Remove it", table.lines[-1])
    labels, notes = _labels(table, names, columns)
    if named is None and len(columns) == 3:
        notes += ("The three columns of numbers are read as x, y and z.",)
    return CityData(labels, points, distance, notes=table.notes + notes)


def named_coordinates(names: Sequence[str], wanted: str | None) -> tuple[list[int], str] | None:
    """The columns that these lower-case names make coordinates, and their natural distance."""
    x, y, lat, lon = (_column_named(names, axis) for axis in _AXES)
    if lat is not None and lon is not None and (wanted in ("haversine", "GEO") or None in (x, y)):
        return [lat, lon], "haversine"
    if x is None or y is None:
        return None
    if wanted == "haversine":
        raise InputError("for haversine distances, head the coordinates lat and lon")
    # The third axis is spelt as the first is, which a `z_score` beside `x` is not.
    like_x = re.sub(r"(?<![a-z])x", "z", names[x])
    z = [k for k, name in enumerate(names) if k != x and (name == like_x or _Z.fullmatch(name))]
    return [x, y, *z[:1]], "euclidean"


def _column_named(names: Sequence[str], axis: str) -> int | None:
    """The column that is named for an axis, as in `x`, `X (km)`, `pos_x` or `xcoord`."""
    spellings = _AXES[axis]
    for pattern in (spellings, rf"(.*[\W_])?({spellings})(coord\w*|[\W_].*)?"):
        for column, name in enumerate(names):
            if re.fullmatch(pattern, name):
                return column
    return None


def _unnamed_coordinates(table: Table, names: list[str]) -> list[int]:
    for (_, above), (line, _) in pairwise(table.preamble):
        if len(above) == table.width and named_coordinates([n.lower() for n in above], None):
            raise table.text.error("this row under the header has no coordinates", line)
    columns = [column for column in range(table.width) if table.is_numeric(column)]
    found = len(columns)
    if found in (3, 4):
        first = table.numbers(columns[:1])[:, 0]
        counts = first[0] in (0, 1) and (np.diff(first) == 1).all()
        if _LABEL.fullmatch(names[columns[0]]) if names else counts:
            columns = columns[1:]
    # Beside two coordinates, a column of whole numbers may well hold labels or demands.
    in_space = len(columns) == 3 and not names and (table.numbers(columns) % 1).any(axis=0).all()
    if not (len(columns) == 2 or in_space):
        matrix = ". A matrix of distances must be a TSPLIB file" * (found == len(table.rows))
        raise table.text.error(
            f"cannot tell which of the {found} columns of numbers are coordinates. Head them x "
            f"and y (and z), or lat and lon{matrix}",
            table.lines[0],
        )
    return columns


def _labels(
    table: Table, names: list[str], coordinates: list[int]
) -> tuple[Sequence[Hashable], tuple[str, ...]]:
    """The first column that names each city differently, or else the rows' numbers."""
    others = [column for column in range(table.width) if column not in coordinates]
    naming = [
        column
        for column in others
        if any(table.column(column))
        and (not names or not table.is_numeric(column) or _LABEL.fullmatch(names[column]))
    ]
    for column in naming:
        cells = table.column(column)
        whole = all(re.fullmatch("-?[0-9]{1,18}", cell) for cell in cells)
        labels: Sequence[Hashable] = [int(cell) for cell in cells] if whole else cells
        if len(set(labels)) == len(labels):
            return labels, ()
    notes = ("The cities' names repeat, so they are numbered by row instead.",) if naming else ()
    return range(1, len(table.rows) + 1), notes
