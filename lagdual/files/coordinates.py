"""Cities from a table: which columns are their coordinates, and which their labels."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.files.city_data import CityData
from lagdual.files.table import Table
from lagdual.files.text import Text

_AXES = {
    "x": "x|east|easting",
    "y": "y|north|northing",
    "lat": "(dec|decimal|geo|gps)?lat(dd|deg)?|latitude",
    "lon": "(dec|decimal|geo|gps)?(lon|lng|long)(dd|deg)?|longitude",
}
# Foreign stems of "latitude" and "longitude", without accents. Some also mean width or length.
_TRANSLATED = {
    "lat": "latitud|breite|breedte|bredd|leveys|szerokosc|sirka|szelesseg|enlem|lintang|vi do"
    "|широт|πλατος|纬度|緯度|위도|عرض",
    "lon": "longitud|lae?nge|lengte|l[eaæ]ngd|pituus|długosc|dlugosc|delka|hosszusag|boylam|bujur"
    "|kinh do|долгот|довгот|μηκος|经度|經度|経度|경도|طول",
}
_LABEL = re.compile(r"|id|no|nr|number|index|name|label|city|node|point|\w+[ _](id|name|no)")
_Z = re.compile(r"z\s*([(\[].*)?")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.I)


def read_coordinates(text: Text, wanted: str | None = None) -> CityData:
    """Read a table of cities. `wanted` is the distance that the user has asked for, if any."""
    table = Table(text)
    names = [name.lower().strip(".") for name in table.header or ()]
    assumed = _name_pair(table, names) if table.pair else ()
    try:
        named = named_coordinates(names, wanted)
    except InputError as error:
        raise text.error(str(error)) from None
    named = named or translated_coordinates(names, table.numbers)
    columns, distance = named or (_unnamed_coordinates(table, names), "euclidean")
    points = table.numbers(columns)
    is_sum = np.allclose(points[-1], points[:-1].sum(axis=0), rtol=1e-3)
    if is_sum and any(_TOTAL.fullmatch(cell) for cell in table.rows[-1]):
        raise text.error("this row holds totals, not a city. Remove it", table.lines[-1])
    labels, notes = _labels(table, names, columns)
    if named is None and len(columns) == 3:
        notes += ("The three columns of numbers are read as x, y and z.",)
    if wanted is None:
        notes += assumed if distance == "haversine" else () if named else plane_notes(points)
    return CityData(labels, points, distance, notes=table.notes + notes)


def plane_notes(points: Floats) -> tuple[str, ...]:
    """A note that unnamed coordinates are read as planar, if they could also be degrees."""
    is_plain = not (points % 1).any() or np.abs(points).max() <= 1  # a grid, or the unit square
    if is_plain or not (_are_degrees(points) or _are_degrees(points[:, ::-1])):
        return ()
    return (
        "The numbers are read as points in a plane. If they are degrees, head them lat and lon.",
    )


def translated_coordinates(
    names: Sequence[str], numbers: Callable[[list[int]], Floats]
) -> tuple[list[int], str] | None:
    """The columns headed latitude and longitude in another language, if they hold degrees."""
    plain = [_without_accents(name) for name in names]
    columns = [
        next((k for k, name in enumerate(plain) if re.search(words, name)), -1)
        for words in _TRANSLATED.values()
    ]
    is_found = min(columns) >= 0 and columns[0] != columns[1]
    return (columns, "haversine") if is_found and _are_degrees(numbers(columns)) else None


def _without_accents(name: str) -> str:
    letters = (c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    return unicodedata.normalize("NFC", "".join(letters)).replace("đ", "d")


def _are_degrees(points: Floats) -> bool:
    return points.shape[1] == 2 and bool((np.abs(points) <= [90, 180]).all())


def _name_pair(table: Table, names: list[str]) -> tuple[str, ...]:
    """Name the two halves of a split column in `names`. Returns a note if the order is guessed."""
    assert table.pair is not None
    column, is_point = table.pair
    names += [""] * (table.width - len(names))
    given = re.sub(r"(lat|lo?ng?)(?=lat|lo?n)|(x)(?=y)", r"\1\2 ", names[column])
    words, points = re.findall(r"[^\W_]+", given), table.numbers([column, column + 1])
    named = named_coordinates(words, None) or translated_coordinates(words, lambda _: 0 * points)
    axes, notes = ["x", "y"], tuple[str, ...]()
    if named is not None:
        axes = ["lat", "lon"] if named[1] == "haversine" else axes
        axes = axes if named[0][0] < named[0][1] else axes[::-1]
    elif not is_point and _are_degrees(points):
        axes, notes = ["lat", "lon"], ("Each pair of numbers is read as latitude and longitude.",)
    elif _are_degrees(points[:, ::-1]):
        axes, notes = ["lon", "lat"], ("Each pair of numbers is read as longitude and latitude.",)
    if named_coordinates([*names[:column], *names[column + 2 :]], None):
        axes, notes = ["", ""], ()
    names[column : column + 2] = axes
    return notes


def named_coordinates(names: Sequence[str], wanted: str | None) -> tuple[list[int], str] | None:
    """The coordinate columns among these lower-case headers, and the distance that they imply."""
    x, y, lat, lon = (_column_named(names, axis) for axis in _AXES)
    if lat is not None and lon is not None and (wanted in ("haversine", "GEO") or None in (x, y)):
        return [lat, lon], "haversine"
    if x is None or y is None:
        return None
    if wanted == "haversine":
        raise InputError("for haversine distances, head the coordinates lat and lon")
    # The z column must be spelt like the x column, so that `z_score` beside `x` is not taken.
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
    # Beside two coordinates, a column of integers may well hold labels or demands.
    in_space = len(columns) == 3 and not names and (table.numbers(columns) % 1).any(axis=0).all()
    if not (len(columns) == 2 or in_space):
        raise table.text.error(
            f"cannot tell which of the {found} columns of numbers are coordinates. Head them x "
            "and y (and z), or lat and lon. A matrix of costs must be square, and a list of roads "
            "be headed origin and destination",
            table.lines[0],
        )
    return columns


def _labels(
    table: Table, names: list[str], coordinates: list[int]
) -> tuple[Sequence[Hashable], tuple[str, ...]]:
    """The cities' labels, and notes: the first column without repeats, or else the row numbers."""
    others = [column for column in range(table.width) if column not in coordinates]
    naming = [
        column
        for column in others
        if any(table.column(column))
        and (not names or not table.is_numeric(column) or _LABEL.fullmatch(names[column]))
    ]
    for column in naming:
        cells = table.column(column)
        are_integers = all(re.fullmatch("-?[0-9]{1,18}", cell) for cell in cells)
        labels: Sequence[Hashable] = [int(cell) for cell in cells] if are_integers else cells
        if len(set(labels)) == len(labels):
            return labels, ()
    notes = ("The cities' names repeat, so they are numbered by row instead.",) if naming else ()
    return range(1, len(table.rows) + 1), notes
