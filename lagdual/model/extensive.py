"""The extensive form (deterministic equivalent): all scenarios in one linear model."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints, group_by, segment_of, segment_positions
from lagdual.model.family import Family, Kind
from lagdual.model.linear import LinearModel
from lagdual.model.scenarios import Scenarios


class Extensive(NamedTuple):
    model: LinearModel
    column: Ints
    """By scenario and column of the core: the column of `model`."""


class _Nodes(NamedTuple):
    """The scenario tree's nodes in one stage. In the last stage, each scenario has its own."""

    first: Ints
    """A scenario of each node."""
    of: Ints
    """Each scenario's node, counted from 0."""


class _Copies(NamedTuple):
    """Rows or columns of the extensive form. Each copies the core's row or column `origin`."""

    origin: Ints
    scenario: Ints
    """One of the scenarios that have this copy in common."""
    stage: Ints
    """The stage of the node that the copy is named after."""

    def names(self, scenarios: Scenarios, name: Callable[[int], str]) -> Callable[[int], str]:
        @cache
        def suffix(scenario: int, stage: int) -> str:
            if stage == scenarios.stages - 1:
                return f"@{scenarios.name(scenario)}"
            return f"@{scenarios.node_name(scenarios.node.item(scenario, stage))}" if stage else ""

        origin, scenario, stage = (field.item for field in self)
        return lambda copy: name(origin(copy)) + suffix(scenario(copy), stage(copy))


def extensive_form(scenarios: Scenarios) -> Extensive:
    """Build the model in which the scenarios of a node use one copy of that stage's columns.

    Probabilities are used as they are, whatever their sum, and a scenario with probability zero
    still imposes its constraints. Scenarios with different roots share nothing.
    """
    family, core, probability = scenarios.family, scenarios.family.core, scenarios.probability
    everyone = np.arange(len(scenarios))
    nodes = [_Nodes(*np.unique(node, True, True)[1:]) for node in scenarios.node.T]
    nodes.append(_Nodes(everyone, everyone))
    columns, column = _columns(scenarios.stage, nodes)
    rows = _rows(scenarios, nodes)
    row_lower, row_upper = (_limits(family, rows, k) for k in (Kind.ROW_LOWER, Kind.ROW_UPPER))
    binding = (row_lower > -np.inf) | (row_upper < np.inf)
    rows = _Copies(*(field[binding] for field in rows))

    def merged(kind: Kind, merge: np.ufunc, neutral: float) -> Floats:
        vector = getattr(core, kind.name.lower())[columns.origin].astype(np.float64)
        chosen = family.places.of(kind)
        copies = column[:, family.places.column[chosen]]
        vector[copies] = neutral
        merge.at(vector, copies.ravel(), family.values[:, chosen].ravel())
        return vector

    constants = family.values[:, family.places.of(Kind.CONSTANT)]
    model = LinearModel(
        _cost(scenarios, column, len(columns.origin)),
        _matrix(family, rows, column, len(columns.origin)),
        row_lower[binding],
        row_upper[binding],
        merged(Kind.LOWER, np.maximum, -np.inf),
        merged(Kind.UPPER, np.minimum, np.inf),
        merged(Kind.INTEGER, np.maximum, 0.0) > 0,
        constant=float(np.sum(probability * (constants.T if constants.size else core.constant))),
        sign=core.sign,
        row_name=rows.names(scenarios, core.row_name),
        column_name=columns.names(scenarios, core.column_name),
    )
    return Extensive(model, column)


def _for_each(scenarios: Ints, origins: Ints, stage: int) -> _Copies:
    scenario = np.repeat(scenarios, len(origins))
    return _Copies(np.tile(origins, len(scenarios)), scenario, np.full(len(scenario), stage))


def _joined(parts: list[_Copies]) -> _Copies:
    return _Copies(*map(np.concatenate, zip(*parts, strict=True)))


def _columns(column_stage: Ints, nodes: list[_Nodes]) -> tuple[_Copies, Ints]:
    """The columns, ordered by stage and then by node, and each scenario's map into them."""
    column = np.empty((len(nodes[0].of), len(column_stage)), np.int64)
    parts, start = [], 0
    for stage, (first, of) in enumerate(nodes):
        own = np.flatnonzero(column_stage == stage)
        column[:, own] = start + len(own) * of[:, None] + np.arange(len(own))
        parts.append(_for_each(first, own, stage))
        start += len(own) * len(first)
    return _joined(parts), column


def _rows(scenarios: Scenarios, nodes: list[_Nodes]) -> _Copies:
    """One copy of a row for each node, or for each version if it varies within a node."""
    family, parts, last = scenarios.family, [], len(nodes) - 1
    for stage, (first, of) in enumerate(nodes):
        own = scenarios.row_stage == stage
        split = _varying_within(family, own, first[of]) if stage < last else []
        own[split] = False
        parts.append(_for_each(first, np.flatnonzero(own), stage))
        for row in split:
            keys = np.column_stack([of, family.values[:, family.places.row == row]])
            distinct = np.sort(np.unique(keys, axis=0, return_index=True)[1])
            parts.append(_for_each(distinct, np.array([row]), last))
    return _joined(parts)


def _varying_within(family: Family, rows: Flags, leader: Ints) -> list[int]:
    """Those of the rows in which some scenario differs from the first of its node."""
    chosen = np.isin(family.places.row, np.flatnonzero(rows))
    values = family.values[:, chosen]
    return np.unique(family.places.row[chosen][(values != values[leader]).any(axis=0)]).tolist()


def _limits(family: Family, rows: _Copies, kind: Kind) -> Floats:
    limits = getattr(family.core, kind.name.lower())[rows.origin]
    copy, place = _places_in(family, rows, kind)
    limits[copy] = family.values[rows.scenario[copy], place]
    return limits


def _places_in(family: Family, rows: _Copies, kind: Kind) -> tuple[Ints, Ints]:
    """Each pair of a copy and a place of this kind in its row."""
    labels = np.where(family.places.of(kind), family.places.row, -1)
    order, starts = group_by(labels, len(family.core.row_lower))
    positions, packed = segment_positions(starts, rows.origin)
    return segment_of(packed), order[positions]


def _cost(scenarios: Scenarios, column: Ints, width: int) -> Floats:
    family = scenarios.family
    chosen = family.places.of(Kind.COST)
    table = np.tile(family.core.cost, (len(scenarios), 1))
    table[:, family.places.column[chosen]] = family.values[:, chosen]
    cost = np.bincount(column.ravel(), (table * scenarios.probability[:, None]).ravel(), width)
    # A sum over many scenarios would blur a first-stage cost, which may well be an integer.
    certain = (scenarios.stage == 0) & (table == table[0]).all(axis=0)
    certain &= not np.ptp(scenarios.node[:, 0])
    cost[column[0, certain]] = table[0, certain] * _total(scenarios.probability)
    return cost.astype(np.float64, copy=False)


def _total(probability: Floats) -> float:
    total = float(probability.sum())
    return 1.0 if abs(total - 1) < 1e-14 else total


def _matrix(family: Family, rows: _Copies, column: Ints, width: int) -> sp.csr_array:
    fixed = family.fixed_matrix
    positions, packed = segment_positions(fixed.indptr, rows.origin)
    copy, place = _places_in(family, rows, Kind.ENTRY)
    data = np.append(fixed.data[positions], family.values[rows.scenario[copy], place])
    origin = np.append(fixed.indices[positions], family.places.column[place])
    row = np.append(segment_of(packed), copy)
    where = row.astype(np.int32), column[rows.scenario[row], origin].astype(np.int32)
    matrix = sp.csr_array((data, where), shape=(len(rows.origin), width))
    matrix.eliminate_zeros()
    return matrix
