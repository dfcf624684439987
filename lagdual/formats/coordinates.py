"""Cities from a table: which columns are their coordinates, and which their labels."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from lagdual.formats.city_data import CityData
from lagdual.formats.table import Table
from lagdual.formats.text import Text

_AXES = {
    "x": "x|easting",
    "y": "y|northing",
    "z": "z",
    "lat": "lat|latitude",
    "lon": "lon|lng|long|longitude",
}
_LABEL = re.compile(r"|id|no|nr|number|index|name|label|city|node|point|\w+[ _](id|name|no)")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.I)


def read_coordinates(text: Text) -> CityData:
    table = Table(text)
    names = [name.lower().strip(".") for name in table.header or ()]
    axes = {axis: column_named(names, axis) for axis in _AXES}
    distance = "euclidean"
    if axes["x"] is not None and axes["y"] is not None:
        columns = [column for axis in "xyz" if (column := axes[axis]) is not None]
    elif axes["lat"] is not None and axes["lon"] is not None:
        columns, distance = [axes["lat"], axes["lon"]], "haversine"
    else:
        columns = _unnamed_coordinates(table, names)
    points = table.numbers(columns)
    is_sum = np.allclose(points[-1], points[:-1].sum(axis=0), rtol=1e-3)
    if is_sum and any(_TOTAL.fullmatch(cell) for cell in table.rows[-1]):
        raise text.error("this row holds totals, not a city. Remove it", table.lines[-1])
    labels, notes = _labels(table, names, columns)
    return CityData(labels, points, distance, notes=notes)


def column_named(names: Sequence[str], axis: str) -> int | None:
    """The column that is named for an axis, as in `x`, `X (km)`, `pos_x` or `xcoord`."""
    spellings = _AXES[axis]
    for pattern in (spellings, rf"(.*[\W_])?({spellings})(coord\w*|[\W_].*)?"):
        for column, name in enumerate(names):
            if re.fullmatch(pattern, name):
                return column
    return None


def _unnamed_coordinates(table: Table, names: list[str]) -> list[int]:
    columns = [column for column in range(table.width) if table.is_numeric(column)]
    clear = len(columns) == 2
    if len(columns) in (3, 4):
        first = table.numbers(columns[:1])[:, 0]
        rises = np.diff(first)
        counts = first[0] in (0, 1) and (rises == 1).all()
        if _LABEL.fullmatch(names[columns[0]]) if names else counts:
            columns = columns[1:]
            clear = len(columns) == 2 or not names
        else:
            may_be_labels = not (first % 1).any() and (rises > 0).all()
            clear = len(columns) == 3 and not names and not may_be_labels
    if not clear:
        raise table.text.error(
            f"cannot tell which of the {len(columns)} columns of numbers are coordinates. Head "
            "them x and y (and z), or lat and lon",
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
