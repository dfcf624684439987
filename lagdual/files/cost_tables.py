"""Cities from a table of costs: a matrix, or rows of origin, destination and cost."""

import re
import unicodedata
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from lagdual.files.city_data import CityData, EdgeList
from lagdual.files.coordinates import named_coordinates
from lagdual.files.cost_cells import Cells, Row, as_labels, is_cost, is_number
from lagdual.files.cost_matrix import read_matrix
from lagdual.files.graph_data import END_COLUMNS
from lagdual.files.text import Text

_ENDS = *END_COLUMNS, ("origin", "dest"), ("source", "destination"), ("input", "target")
_COST = re.compile(r"weight|cost|dist|time|dur|length|min|sec|hour|km|mile|met(er|re)|value")
_TITLE_ROWS = 6
# So many rows show whether a table with no header lists roads.
_SAMPLE = 2000
_DIRECTED = "The costs differ by direction, so the tour is directed."


def read_costs(text: Text, weight: Hashable, directed: bool) -> CityData | None:
    """None if the table is neither, and so may hold coordinates."""
    cells = Cells(text)
    top = cells.rows(slice(_TITLE_ROWS))
    for place, row in enumerate(top):
        if (ends := _end_columns(row)) is not None:
            return _roads(cells, cells.rows(slice(place + 1, None)), row, ends, weight, directed)
    # A matrix has about as many columns as rows, and a long table need not be split to see that.
    widest = max((len(row.cells) for row in top + cells.rows(slice(-2, None))), default=0)
    data = None
    if len(cells.lines) <= 2 * widest + _TITLE_ROWS and not _heads_coordinates(top):
        data = read_matrix(cells)
    if data is not None and data.matrix is not None:
        is_symmetric = np.isclose(data.matrix, data.matrix.T, rtol=1e-9, atol=0).all()
        notes = data.notes + (() if is_symmetric or directed else (_DIRECTED,))
        return replace(data, directed=directed or not is_symmetric, notes=notes)
    if widest != 3 or _heads_coordinates(top):
        return None
    has_header = not is_cost(top[0].cells[-1])
    if not _look_like_roads(cells.rows(slice(has_header, _SAMPLE))):
        return None
    header = top[0] if has_header else None
    return _roads(cells, cells.rows(slice(has_header, None)), header, [0, 1], weight, directed)


def _end_columns(row: Row) -> list[int] | None:
    """The columns headed like `from` and `to`, or `origin_id` and `DestinationID`."""
    if any(map(is_number, row.cells)):
        return None
    names = [cell.lower() for cell in row.cells]
    for suffix in ("", r"[\W_]?(id|name|city|node|index|stop|location)"):
        for pair in _ENDS:
            found = [
                [k for k, n in enumerate(names) if re.fullmatch(end + suffix, n)] for end in pair
            ]
            if all(found) and not named_coordinates(
                [n for n in names if not n.startswith(pair)], None
            ):
                return [found[0][0], found[1][0]]
    return None


def _heads_coordinates(top: list[Row]) -> bool:
    """Whether a header names coordinates, and not cities that happen to be called X and Y."""
    side = {cells[0].lower() for _, cells in top}
    for _, cells in top:
        names = [cell.lower() for cell in cells]
        if len(side & set(names[1:])) < 2 and named_coordinates(names, None):
            return True
    return False


def _look_like_roads(rows: list[Row]) -> bool:
    """Two columns of names that overlap, and a cost. With numbers for names, some must repeat."""
    rows = [row for row in rows if any(row.cells)]
    if len(rows) < 2 or any(len(cells) < 2 or not is_cost(cells[-1]) for _, cells in rows[:1]):
        return False
    first, second = ([cells[k] for _, cells in rows if len(cells) > 1] for k in (0, 1))
    if not any(map(is_number, second)):
        return not set(first).isdisjoint(second)
    are_ids = all(cell.isdecimal() for cell in first + second)
    return (
        are_ids
        and len(set(first)) < len(first)
        and 2 * len(set(first) - set(second)) <= len(set(first))
    )


def _roads(
    cells: Cells,
    rows: list[Row],
    header: Row | None,
    ends: list[int],
    weight: Hashable,
    directed: bool,
) -> CityData:
    rows, width = (
        [row for row in rows if any(row.cells)],
        3 if header is None else len(header.cells),
    )
    if not rows:
        raise cells.text.error("there are no roads under the header")
    for line, own in rows:
        if any(own[width:]) or len(own) < width - (cells.separator == "\t"):
            raise cells.text.error(f"there are {len(own)} columns, not {width}", line)
        own.extend([""] * (width - len(own)))
        if not (own[ends[0]] and own[ends[1]]):
            raise cells.text.error("this road lacks its origin or its destination", line)
    column, notes = (2, ()) if header is None else _cost_column(cells, header, rows, ends, weight)
    cost = cells.column_costs(rows, column)
    position: dict[str, int] = {}
    pairs = [position.setdefault(own[end], len(position)) for _, own in rows for end in ends]
    first, second = np.array(pairs).reshape(-1, 2).T
    edges = EdgeList(first, second, np.where(np.isnan(cost), np.inf, cost))
    notes += _lookalikes(list(position))
    if not directed and _differs_by_direction(edges, len(position)):
        directed, notes = True, (*notes, _DIRECTED)
    return CityData(as_labels(list(position)), edges=edges, directed=directed, notes=notes)


def _cost_column(
    cells: Cells, header: Row, rows: list[Row], ends: list[int], weight: Hashable
) -> tuple[int, tuple[str, ...]]:
    """The one named `weight`, or else the first of numbers. A name like a cost's goes first."""
    names = [cell.lower() for cell in header.cells]
    others = [k for k, name in enumerate(names) if name and k not in ends]
    if weight is not None and str(weight).lower() in names:
        return names.index(str(weight).lower()), ()
    if weight not in (None, "weight") or not others:
        wanted = f"{weight!r}" if others else "of costs"
        message = f"there is no column {wanted}, only {', '.join(header.cells):.200}"
        raise cells.text.error(message, header.line)
    numeric = [k for k in others if any(is_number(own[k]) for _, own in rows[:_SAMPLE])] or others
    likely = [k for k in numeric if _COST.search(names[k])] or numeric
    chosen = (
        f"The costs are the column {header.cells[likely[0]]!r}. `weight` (--weight) names another."
    )
    return likely[0], (chosen,) * (len(numeric) > 1)


def _lookalikes(names: list[str]) -> tuple[str, ...]:
    """A note on two names that may be one city's, spelt in two ways."""
    first: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().strip(".")
        if (other := first.setdefault(plain, name)) != name:
            return (f"{other!r} and {name!r} are read as two cities.",)
    return ()


def _differs_by_direction(edges: EdgeList, count: int) -> bool:
    """If no pair is listed both ways, each row is a road in both directions."""
    first, second, cost = edges
    assert cost is not None
    order = np.flatnonzero(first != second)
    order = order[np.argsort(cost[order], kind="stable")]
    keys, cheapest = np.unique((first * count + second)[order], return_index=True)
    least, back = cost[order][cheapest], keys % count * count + keys // count
    has_back = np.isin(back, keys)
    there = np.where(has_back, least[np.searchsorted(keys, back).clip(max=len(keys) - 1)], np.inf)
    return bool(has_back.any() and not np.isclose(least, there, rtol=1e-9, atol=0).all())
