"""Writing a model in the free MPS format, in a form that solvers agree on."""

import gzip
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Objects, objects, segment_of
from lagdual.core.errors import InputError
from lagdual.files.saved_result import replacing
from lagdual.model.linear import LinearModel, open_limits

_LINES_AT_ONCE, _LONGEST_NAME = 1 << 16, 240
# Some readers take these for a section, a marker or a set wherever they begin a line.
_RESERVED = {
    *("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "MAX", "MIN", "ROWS", "COLUMNS", "RHS", "RANGES"),
    *("BOUNDS", "ENDATA", "MARKER", "'MARKER'", "RNG", "BND", "SOS", "SETS", "QUADOBJ", "QMATRIX"),
    *("QCMATRIX", "QSECTION", "CSECTION", "DELAYEDROWS", "MODELCUTS", "USERCUTS", "LAZYCONS"),
    *("INDICATORS", "GENCONS", "PWLOBJ", "PWLNAM", "PWLCON"),
}


def write_mps(path: Path, model: LinearModel) -> None:
    """Write the model, gzipped if the name ends in .gz. A failure leaves any old file intact."""
    model.check_numbers("the objective")
    try:
        with replacing(path) as draft:
            _write(draft, path.name, model)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _write(path: Path, name: str, model: LinearModel) -> None:
    packed = name.lower().endswith(".gz")
    with (
        open(path, "wb") as plain,
        gzip.GzipFile(name, "wb", 1, plain, mtime=0) if packed else plain as file,
    ):
        for piece in _pieces(name.partition(".")[0], _without_crossed_rows(model)):
            file.write(piece.encode())


def _without_crossed_rows(model: LinearModel) -> LinearModel:
    """Split each row whose lower limit exceeds its upper one in two, as no range can say that."""
    count, crossed = len(model.row_lower), np.flatnonzero(model.row_lower > model.row_upper)
    if not len(crossed):
        return model
    longer = model.part(np.append(np.arange(count), crossed))
    lower, upper = longer.row_lower.copy(), longer.row_upper.copy()
    lower[count:], upper[crossed] = -np.inf, np.inf
    return replace(longer, row_lower=lower, row_upper=upper)


def _pieces(title: str, model: LinearModel) -> Iterator[str]:
    height, width = model.matrix.shape
    rows = _legal([*map(model.row_name, range(height)), "objective"])
    columns = _legal(map(model.column_name, range(width)))
    kinds, rhs, span = _row_terms(*open_limits(model.row_lower, model.row_upper))
    yield f"NAME {_legal_name(title)}\n" + "OBJSENSE\n    MAX\n" * (model.sign < 0)
    yield f"ROWS\n N {rows[-1]}\n"
    yield "".join(map(" {} {}\n".format, kinds, rows))
    yield "COLUMNS\n"
    yield from _columns(model, rows, columns)
    yield "RHS\n" + _vector("RHS", rows, np.append(rhs, -model.sign * model.constant))
    if span.any():
        yield "RANGES\n" + _vector("RNG", rows, span)
    if bounds := "".join(_bounds(model, columns)):
        yield "BOUNDS\n" + bounds
    yield "ENDATA\n"


def _legal_name(name: str) -> str:
    name = name[:_LONGEST_NAME].replace(" ", "_").replace("−", "-")
    if not name.isprintable():
        name = "".join(letter if letter.isprintable() else "_" for letter in name)
    # A star or a dollar would begin a comment.
    return f"_{name}" if name[:1] in "*$" or name.upper() in _RESERVED else name


def _legal(names: Iterable[str]) -> Objects:
    """Unique names that MPS allows. In a clash, the name that was already legal is kept."""
    given = list(names)
    legal = list(map(_legal_name, given))
    taken = set(legal)
    if len(taken) < len(legal):
        repeats: dict[str, int] = {}
        for place in sorted(range(len(legal)), key=lambda place: legal[place] != given[place]):
            name = legal[place]
            repeats[name] = repeats.get(name, 0) + 1
            if repeats[name] > 1:
                while f"{name}~{repeats[name]}" in taken:
                    repeats[name] += 1
                legal[place] = f"{name}~{repeats[name]}"
    return objects(legal)


def _row_terms(lower: Floats, upper: Floats) -> tuple[list[str], Floats, Floats]:
    """Each row's type, right-hand side and range."""
    above, below = np.isfinite(lower), np.isfinite(upper)
    span = np.where(above & below, upper - lower, 0.0)
    # From the limit that is nearer to zero, the range gives the other with the least rounding.
    from_upper = below & (np.abs(upper) < np.abs(lower))
    kinds = np.select([lower == upper, from_upper, above], ["E", "L", "G"], "N")
    return kinds.tolist(), np.select([from_upper, above], [upper, lower], 0.0), span


def _columns(model: LinearModel, rows: Objects, columns: Objects) -> Iterator[str]:
    matrix, cost = model.matrix, model.sign * model.cost + 0.0
    # A column is declared by its entries, so an empty one needs its cost of zero.
    in_objective = np.flatnonzero(
        (cost != 0) | (np.bincount(matrix.indices, minlength=len(cost)) == 0)
    )
    arrays = (
        np.append(matrix.data, cost[in_objective]),
        np.append(matrix.indices, in_objective),
        np.append(matrix.indptr, matrix.nnz + len(in_objective)),
    )
    by_column = sp.csr_array(arrays, shape=(len(rows), len(cost))).tocsc()
    by_column.sum_duplicates()
    column, heads, middles = segment_of(by_column.indptr), "    " + columns, " " + rows
    changes = np.flatnonzero(np.diff(model.integer, prepend=False, append=False))
    for run, (start, end) in enumerate(pairwise([0, *by_column.indptr[changes], by_column.nnz])):
        if run:
            yield f"    MARKER 'MARKER' '{'INTORG' if run % 2 else 'INTEND'}'\n"
        for first in range(start, end, _LINES_AT_ONCE):
            part = slice(first, min(first + _LINES_AT_ONCE, end))
            fields = (
                heads[column[part]],
                middles[by_column.indices[part]],
                _numbers(by_column.data[part]),
            )
            yield "".join(np.column_stack(fields).ravel().tolist())


def _numbers(values: Floats) -> Objects:
    """The values as text that ends a line. Formatting is slow, so equal values are done once."""
    distinct, inverse = np.unique(values, return_inverse=True)
    return objects([f" {value!r}\n" for value in distinct.tolist()])[inverse]


def _vector(name: str, rows: Objects, values: Floats) -> str:
    given = np.flatnonzero(values)
    return "".join(f"    {name} " + rows[given] + _numbers(values[given]))


def _bounds(model: LinearModel, columns: Objects) -> Iterator[str]:
    """The BOUNDS lines, explicit where readers' defaults differ: integers, negative bounds."""
    lower, upper = open_limits(model.lower, model.upper)
    chosen = (lower != 0) | (upper < np.inf) | model.integer
    fields = (vector[chosen].tolist() for vector in (columns, lower, upper, model.integer))
    for name, low, high, integer in zip(*fields, strict=True):
        if low == high:
            yield f" FX BND {name} {low!r}\n"
        elif low == -math.inf and high == math.inf:
            yield f" FR BND {name}\n"
        else:
            if low == -math.inf:
                yield f" MI BND {name}\n"
            if high < math.inf:
                yield f" UP BND {name} {high!r}\n"
            elif integer:
                yield f" PL BND {name}\n"
            if low > -math.inf and (low != 0 or integer or high < 0):
                yield f" LO BND {name} {low!r}\n"
