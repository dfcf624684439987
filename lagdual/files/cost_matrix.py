"""A matrix of costs as people save it: bare or labelled, whole or a triangle."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.memory import require_memory
from lagdual.files.city_data import CityData
from lagdual.files.cost_cells import Cells, Row, as_labels, is_cost, is_no_road, is_number

# A table with more columns of numbers than this cannot be one of unnamed coordinates.
_MOST_COORDINATES = 4


class _Layout(NamedTuple):
    """The rows of costs, with the names above them and beside them."""

    header: Row | None
    names: list[str] | None
    rows: list[Row]
    notes: tuple[str, ...] = ()


def read_matrix(cells: Cells) -> CityData | None:
    """None if the table is no matrix. An empty cell is no road, and the diagonal is ignored."""
    rows = _without_margins(cells.rows())
    if not rows:
        return None
    header, names, body, notes = layout = _layout(rows, cells.separator)
    widest = max((len(row.cells) for row in body), default=0)
    if not body or (widest <= _MOST_COORDINATES and not _is_small_matrix(layout)):
        return None
    if _shape(body) is None:
        is_named = header and names and 2 * len({*header.cells} & {*names}) >= len(names)
        usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        if not is_named and abs(usual - len(body)) > (header is None):
            return None
        for line, own in body:
            if len(own) != usual:
                raise cells.text.error(f"there are {len(own)} costs, not {usual}", line)
        message = f"the matrix has {len(body)} rows, but {usual} columns"
        raise cells.text.error(message, body[-1].line)
    require_memory(24.0 * (len(body) + 1) ** 2, f"{cells.text.path}", "give coordinates instead")
    matrix = _square(cells.row_costs(body, 1 + (names is not None)), layout)
    labels, order, more = _labels(cells, layout, len(matrix))
    matrix = matrix[:, order]
    is_lower = np.tri(len(matrix), k=-1, dtype=bool)
    for blank in (is_lower.T, is_lower):
        is_empty = np.isnan(matrix[blank]).all()
        if is_empty or (not matrix[blank].any() and matrix[blank.T].any()):
            matrix[blank] = matrix.T[blank]
            more += () if is_empty else ("A triangle of zeros is read as the other one, mirrored.",)
            break
    np.fill_diagonal(matrix, 0.0)
    matrix[np.isnan(matrix)] = np.inf
    return CityData(labels, matrix=matrix, notes=notes + more)


def _without_margins(rows: list[Row]) -> list[Row]:
    """Without a title or a count above, and without a spreadsheet's empty rows and columns."""
    while rows and not any(rows[0].cells):
        rows = rows[1:]
    while len(rows) > 1 and not any(rows[-1].cells) and len(rows) > len(rows[0].cells):
        rows = rows[:-1]
    while len(rows) > 2 and rows[0].cells[0] and not any(rows[0].cells[1:]):
        first, count = rows[0].cells[0], len(rows) - 1
        is_full = sum(map(bool, rows[1].cells)) >= count or not is_cost(rows[1].cells[0])
        is_count = first == str(count) and is_full
        is_title = not is_cost(first) and sum(not is_cost(cell) for cell in rows[1].cells) != 1
        if not (is_count or is_title):
            break
        rows = rows[1:]
        while len(rows) > 1 and not any(rows[0].cells):
            rows = rows[1:]
    for end in (0, -1):
        while rows and all(len(cells) > len(rows) and not cells[end] for _, cells in rows):
            rows = [Row(line, cells[1:] if end == 0 else cells[:-1]) for line, cells in rows]
    return rows


def _layout(rows: list[Row], separator: str) -> _Layout:
    top, notes = rows[0].cells, tuple[str, ...]()
    if separator == " ":
        rows = [rows[0], *map(_with_one_name, rows[1:])]
        rows[0] = _with_one_name(rows[0]) if any(map(is_number, top)) else rows[0]
        top = rows[0].cells
    side = [cells[0] for _, cells in rows[1:]]
    has_names = 2 * sum(not is_cost(cell) for cell in side) > len(side)
    has_header = any(not is_cost(cell) for cell in top[1:])
    if not has_header and _are_ids(ids := top[len(top) - len(side) :]) and len(side) > 1:
        is_repeated = len(top) - len(side) in (0, 1) and sorted(ids) == sorted(side)
        if is_repeated and all(len(cells) == len(side) + 1 for _, cells in rows[1:]):
            has_names = has_header = _are_names(rows)
            if (
                len(top) > len(side)
                and is_cost(top[0])
                and (top[0] or is_no_road(rows[1].cells[1]))
            ):
                notes = (f"Line {rows[0].line} is read as {'names' if has_names else 'costs'}.",)
        else:
            has_header = not has_names and all(len(cells) == len(side) for _, cells in rows)
    top_row = rows[0]
    header, rows = (top_row, rows[1:]) if has_header else (None, rows)
    if not has_names and _are_ids([cells[0] for _, cells in rows]):
        has_names = all(len(cells) == len(rows) + 1 for _, cells in rows)
    if not has_names:
        return _Layout(header, None, rows, notes)
    names = [cells[0] for _, cells in rows]
    known = set(names)
    kept = [k for k, head in enumerate(top) if k and head in known] if has_header else []
    has_more = len(kept) == len(names) < len(top) - 1 and {len(r.cells) for r in rows} == {len(top)}
    # Further columns of numbers would mean that rows are missing.
    if has_more and not any(map(is_number, np.delete(rows[0].cells, [0, *kept]).tolist())):
        others = ", ".join(head for head in top[1:] if head not in known)
        notes += (f"These columns name no row, and are ignored: {others:.100}.",) * bool(others)
        header, *rows = (Row(line, [own[k] for k in (0, *kept)]) for line, own in (top_row, *rows))
    return _Layout(header, names, [Row(line, cells[1:]) for line, cells in rows], notes)


def _with_one_name(row: Row) -> Row:
    """Between blanks, a name may be several words."""
    words = next((k for k, cell in enumerate(row.cells) if k and is_cost(cell)), len(row.cells))
    return Row(row.line, [" ".join(row.cells[:words]), *row.cells[words:]])


def _are_ids(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and all(cell.isdecimal() for cell in cells)


def _are_names(rows: list[Row]) -> bool:
    """Whether integers that head both the rows and the columns are names, and not a city's costs.

    If the corner looks like the diagonal, they are costs unless they count up from 0 or 1, or
    break the triangle inequality.
    """
    top, diagonal = rows[0].cells, [row.cells[k] for k, row in enumerate(rows[1:], 1)]
    if len(top) < len(rows) or top[1:] != [row.cells[0] for row in rows[1:]]:
        return True
    if top[0] != diagonal[0] and not (is_number(top[0]) and is_number(diagonal[0])):
        return True
    ids = np.array(top[1:], np.float64)
    counts_up = ids[0] in (0, 1) and (np.diff(ids) == 1).all()
    if counts_up != bool(top[0]):
        return bool(counts_up)
    if not counts_up:
        return False
    following = [row.cells[k + 1].replace(",", ".") for k, row in enumerate(rows[1:-1], 1)]
    costs = np.array([cell if is_number(cell) else "nan" for cell in following], np.float64)
    is_broken = (costs > 1.5 * (ids[1:] + ids[:-1])) | (costs < np.abs(np.diff(ids)) / 1.5)
    return bool(2 * is_broken.sum() > len(costs))


def _shape(rows: list[Row]) -> str | None:
    lengths, count = [len(row.cells) for row in rows], len(rows)
    if lengths == [count] * count:
        return "square"
    for least in (0, 1):
        if lengths == list(range(least, count + least)):
            return "lower"
        if lengths[::-1] == list(range(least, count + least)):
            return "upper"
    return None


def _is_small_matrix(layout: _Layout) -> bool:
    """A few columns may be coordinates, unless the names or the diagonal show a matrix."""
    header, names, rows, _ = layout
    if not any(is_number(cell) for row in rows for cell in row.cells):
        return False
    if header and names and len({*header.cells} & {*names}) >= max(len(names) - 1, 1):
        return True
    if (shape := _shape(rows)) != "square":
        return shape is not None and len(rows) > 1
    diagonal = [row.cells[k] for k, row in enumerate(rows)]
    is_blank = all(is_no_road(cell) or not cell.strip("0.,eE+-") for cell in diagonal)
    below = [cell for k, row in enumerate(rows) for cell in row.cells[:k]]
    above = [cell for k, row in enumerate(rows, 1) for cell in row.cells[k:]]
    is_triangle = all(map(is_no_road, below)) or all(map(is_no_road, above))
    is_marked = len(set(diagonal)) == 1 and diagonal[0].startswith("99") and len(rows) > 2
    return len(rows) > 1 and (is_blank or is_marked or is_triangle)


def _square(values: list[Floats], layout: _Layout) -> Floats:
    """The rows as a square, with NaN where a triangle has nothing."""
    shape, count = _shape(layout.rows), len(values)
    matrix = np.full((count, count), np.nan)
    for k, own in enumerate(values):
        matrix[k, slice(count - len(own), None) if shape == "upper" else slice(len(own))] = own
    # A triangle with costs on its diagonal lacks the row of one city, and the column of another.
    header, names, above = layout.header, layout.names, np.triu_indices(count, 1)
    diagonal = np.nan_to_num(matrix.diagonal())
    is_shifted = np.ptp(diagonal) > 0 or (shape != "square" and diagonal.any())
    if header is not None and names is not None:
        heads = header.cells[-count:]
        is_shifted = count > 1 and (heads[1:] == names[:-1] or heads[:-1] == names[1:])
    for side, padding in (matrix, ((1, 0), (0, 1))), (matrix.T, ((0, 1), (1, 0))):
        if is_shifted and np.isnan(side[above]).all():
            return np.pad(matrix, padding, constant_values=np.nan)
    return matrix


def _labels(
    cells: Cells, layout: _Layout, count: int
) -> tuple[Sequence, list[int], tuple[str, ...]]:
    """The cities' labels, the column of each, and notes."""
    header, names, rows, _ = layout
    in_order, heads = list(range(count)), None if header is None else header.cells
    if heads is not None and names is not None and len(names) < count:
        heads = heads[-len(names) :]
        names = [heads[0], *names] if heads[1:] == names[:-1] else [*names, heads[-1]]
    elif heads is not None and names is not None and not " ".join(heads).endswith(" ".join(names)):
        heads = heads[-count:]
        if sorted(heads) == sorted(names) and len(set(names)) == count:
            column = {name: k for k, name in enumerate(heads)}
            return as_labels(names), [column[name] for name in names], ()
        for row, name, head in zip(rows, names, heads, strict=False):
            if name != head and (name in heads or head in names):
                message = (
                    f"the rows and columns name different cities, such as {name!r} and {head!r}"
                )
                raise cells.text.error(message, row.line)
    names = names or (heads and heads[-count:])
    if not names or len(names) != count:
        return range(1, count + 1), in_order, ()
    if Counter(names).most_common(1)[0][1] > 1 or not all(names):
        return range(1, count + 1), in_order, ("The cities' names repeat, so they are numbered.",)
    return as_labels(names), in_order, ()
