"""Two-stage scenarios from arrays, each shared or with one entry for each scenario."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.core.checks import checked_vector
from lagdual.core.errors import InputError
from lagdual.frontends.scipy_input import read_limits, read_linear_constraints
from lagdual.model.family import Family, Kind, Places
from lagdual.model.linear import LinearModel, open_limits
from lagdual.model.noise import without_solver_noise
from lagdual.model.scenarios import Scenarios, normalized


class ArrayReader:
    """Reads arguments. It returns the first scenario's numbers, and gathers those that vary."""

    def __init__(self) -> None:
        self.count: tuple[str, int] | None = None
        """The first argument that has shown the number of scenarios, and that number."""
        self._parts: list[tuple[Any, ...]] = [(*np.zeros((3, 0), np.int64), None)]

    def vector(self, name: str, given: Any, size: int, kind: Kind, first: int) -> Floats:
        """Read a vector whose entries belong to the rows or columns from `first` on."""
        table = _numbers(name, given)
        if table.ndim > 2 or table.shape[-1:] not in ((), (1,), (size,)):
            raise InputError(
                f"{name} must have shape ({size},), or (scenarios, {size}), not {table.shape}"
            )
        if kind is not Kind.COST:
            table = open_limits(table, table)[kind in (Kind.UPPER, Kind.ROW_UPPER)]
        wrong_way = {Kind.LOWER: np.inf, Kind.ROW_LOWER: np.inf}.get(kind, -np.inf)
        if (np.isinf(table) if kind is Kind.COST else table == wrong_way).any():
            raise InputError(f"{name} has an infinite entry that makes no sense there")
        if table.ndim < 2:
            return np.broadcast_to(table, size).copy()
        table, index = np.broadcast_to(table, (len(table), size)), first + np.arange(size)
        by_row = kind in (Kind.ROW_LOWER, Kind.ROW_UPPER)
        row, column = (index, 0 * index - 1) if by_row else (0 * index - 1, index)
        self._add(name, kind, table, row, column)
        return table[0].copy()

    def matrix(self, name: str, given: Any, first_row: int, first_column: int) -> sp.csr_array:
        is_list = isinstance(given, list | tuple) and len(given) and sp.issparse(given[0])
        if sp.issparse(given):
            return _finite(name, sp.csr_array(given, dtype=np.float64, copy=True))
        if is_list:
            if len(shapes := {np.shape(each) for each in given}) > 1:
                raise InputError(f"the matrices of {name} differ in shape: {sorted(shapes)}")
            shape = given[0].shape
            table = sp.csr_array(sp.vstack([sp.coo_array(each).reshape(1, -1) for each in given]))
            used = np.unique(table.indices)
            table = table[:, used].toarray().astype(np.float64)
        else:
            table = _numbers(name, given)
            if table.ndim not in (2, 3):
                raise InputError(
                    f"{name} must be a matrix, or one for each scenario, not of shape {table.shape}"
                )
            if table.ndim == 2:
                return _finite(name, sp.csr_array(table))
            shape, table = table.shape[1:], table.reshape(len(table), table[:1].size)
            used = np.arange(table.shape[1])
        if not np.isfinite(table).all():
            raise InputError(f"{name} has a coefficient that is not finite")
        row, column = np.divmod(used, shape[1])
        self._add(name, Kind.ENTRY, table, first_row + row, first_column + column)
        return _finite(name, sp.csr_array((table[0], (row, column)), shape))

    def family(self, core: LinearModel) -> Family:
        *places, tables = zip(*self._parts, strict=True)
        values = np.hstack([np.zeros((self.count[1] if self.count else 1, 0)), *tables[1:]])
        return Family(core, Places(*map(np.concatenate, places)), np.ascontiguousarray(values))

    def note_count(self, name: str, count: int) -> None:
        self.count = self.count or (name, count)
        if not count or count != self.count[1]:
            other = f", but {self.count[0]} has {self.count[1]:,}" * bool(count)
            raise InputError(f"{name} has {count:,} scenarios{other}")

    def _add(self, name: str, kind: Kind, table: Floats, row: Any, column: Any) -> None:
        self.note_count(name, len(table))
        differs = (table != table[0]).any(axis=0)
        self._parts.append(
            (np.full(differs.sum(), kind), row[differs], column[differs], table[:, differs])
        )


def array_scenarios(given: dict[str, Any], sign: float) -> Scenarios:
    """The scenarios that the arguments of `from_arrays` describe. They are given by name."""
    reader = ArrayReader()
    cost = checked_vector("cost", given["cost"], _numbers("cost", given["cost"]).size, InputError)
    width = len(cost)
    matrix, row_lower, row_upper = read_linear_constraints(given["constraints"], width)
    height = len(row_lower)
    technology = reader.matrix("technology", given["technology"], height, 0)
    recourse = reader.matrix("recourse", given["recourse"], height, width)
    rows, columns = recourse.shape
    if technology.shape != (rows, width) or not width:
        raise InputError(f"technology must have shape {(rows, width)}, not {technology.shape}")
    paid = sign * _numbers("recourse_cost", given["recourse_cost"])
    bounds = read_limits("bounds", *_pair("bounds", given["bounds"]), width)
    lower, upper = _pair("recourse_bounds", given["recourse_bounds"])
    sizes = {"integrality": width, "recourse_integrality": columns}
    core = LinearModel(
        np.r_[sign * cost, reader.vector("recourse_cost", paid, columns, Kind.COST, width)] + 0.0,
        sp.csr_array(
            sp.block_array([[matrix, sp.csr_array((height, columns))], [technology, recourse]])
        ),
        np.r_[row_lower, reader.vector("lower", given["lower"], rows, Kind.ROW_LOWER, height)],
        np.r_[row_upper, reader.vector("upper", given["upper"], rows, Kind.ROW_UPPER, height)],
        np.r_[bounds[0], reader.vector("recourse_bounds", lower, columns, Kind.LOWER, width)],
        np.r_[bounds[1], reader.vector("recourse_bounds", upper, columns, Kind.UPPER, width)],
        np.concatenate([_flags(name, given[name], size) for name, size in sizes.items()]),
        sign=sign,
        column_name=lambda j: f"x[{j}]" if j < width else f"y[{j - width}]",
    )
    count = reader.count[1] if reader.count else 1
    probability = np.full(count, 1 / count)
    if given["probabilities"] is not None:
        probability = _numbers("probabilities", given["probabilities"]).ravel()
        reader.note_count("probabilities", len(probability))
    probability, notes = normalized(probability)
    stage, root = np.repeat([0, 1], [width, columns]), np.zeros((len(probability), 1), np.int64)
    family = reader.family(without_solver_noise(core, stated=False))
    return Scenarios(family, probability, stage, root, notes=notes)


def _numbers(name: str, given: Any) -> Floats:
    try:
        table = np.asarray(given, np.float64)
    except TypeError, ValueError:
        raise InputError(f"{name} must be an array of numbers, not {given!r:.60}") from None
    if np.isnan(table).any():
        raise InputError(f"{name} has an entry that is not a number")
    return table


def _finite(name: str, matrix: sp.csr_array) -> sp.csr_array:
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} has a coefficient that is not finite")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _pair(name: str, bounds: Any) -> tuple[Any, Any]:
    if hasattr(bounds, "lb"):
        return bounds.lb, bounds.ub
    if not (isinstance(bounds, tuple) and len(bounds) == 2):
        raise InputError(f"{name} must be a Bounds, or a tuple (lower, upper)")
    return -np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1]


def _flags(name: str, given: Any, size: int) -> Any:
    flags = _numbers(name, given)
    if flags.shape not in ((), (size,)) or not np.isin(flags, (0, 1)).all():
        raise InputError(f"{name} must be 0 or 1, once or for each of the {size} variables")
    return np.broadcast_to(flags > 0, size)
