"""Reading one Pyomo model for each scenario, with its nodes, into arrays."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints, starts_from_counts
from lagdual.core.errors import InputError
from lagdual.core.imports import collector_paused
from lagdual.frontends.pyomo.named_solver import PyomoSolver
from lagdual.frontends.pyomo.names import as_selection, select_variables
from lagdual.frontends.pyomo.reading import PyomoArrays, read_model
from lagdual.model.family import stacked
from lagdual.model.linear import LinearModel
from lagdual.model.scenarios import Scenarios, normalized

Path = list[tuple[str, list[Any]]]
"""A scenario's nodes from the root on, each with its variables."""


class ScenarioModel(NamedTuple):
    """One scenario's model as it was read, and how its columns map to the program's."""

    arrays: PyomoArrays
    order: Ints
    """For each column of the program, that of this model, or -1."""


class _Node(NamedTuple):
    number: int
    parent: str | None
    names: dict[str, int]
    """The position of each of the node's variables, by name."""
    scenario: str
    """The first scenario that passes through the node."""


class PyomoScenarios:
    """The scenarios' models, on common columns. A node's variables are matched by name."""

    def __init__(
        self,
        creator: Callable[..., Any],
        names: list[Any],
        path_of: Callable[[Any, Any], Path],
        probabilities: Any,
        solver: Any,
        convex: bool,
    ) -> None:
        self.solver, self.convex = None if solver is None else PyomoSolver(solver), bool(convex)
        self.nonlinear: str | None = None
        """The name of some nonlinear component."""
        self._nodes: dict[str, _Node] = {}
        labels = _labels(names)
        created, read = [], []
        with collector_paused():
            for name, label in zip(names, labels, strict=True):
                created.append(model := creator(name))
                try:
                    arrays, path = read_model(model), path_of(name, model)
                    read.append((arrays, self._columns(arrays, path, label), path))
                except InputError as error:
                    raise InputError(f"scenario {label}: {error}") from error
                if arrays.model.sign != read[0][0].model.sign:
                    raise InputError(f"scenarios {labels[0]} and {label} have opposite senses")
                for row in arrays.terms:
                    self.nonlinear = self.nonlinear or arrays.owner(row).name
            stage, orders = _layout([columns for _, columns, _ in read])
            self.by_name = {
                label: ScenarioModel(each[0], order)
                for label, each, order in zip(labels, read, orders, strict=True)
            }
            height = max(len(arrays.constraints) for arrays, *_ in read)
            models = [_reordered(a.model, order, height) for a, order in self.by_name.values()]
        models[0].matrix.sort_indices()
        probability, notes = normalized(_probabilities(probabilities, names, created))
        node, node_names = self._tree([path for *_, path in read], labels)
        naming = labels.__getitem__, node_names.__getitem__
        self.scenarios = Scenarios(stacked(models), probability, stage, node, *naming, notes)

    def column_names(self, scenario: str) -> list[str | None]:
        arrays, order = self.by_name[scenario]
        return [None if j < 0 else arrays.variables[j].name for j in order.tolist()]

    def _columns(self, arrays: PyomoArrays, path: Path, label: str) -> list[list[int]]:
        """The model's columns at each node of its path, and lastly those of the final stage."""
        left, stages, parent = dict.fromkeys(range(len(arrays.variables))), [], None
        for name, variables in path:
            own = {variable.name: arrays.column_of.get(id(variable), -1) for variable in variables}
            places = {each: place for place, each in enumerate(own)}
            node = self._nodes.setdefault(name, _Node(len(self._nodes), parent, places, label))
            if node.parent != parent or (parent is None and node.number):
                root = next(iter(self._nodes.values()))
                other = (node if node.parent != parent else root).scenario
                raise InputError(f"node {name} does not have the same place in scenario {other}")
            where = f"at node {name}" if parent else "in the first stage"
            for missing in sorted(node.names.keys() - own.keys()):
                raise InputError(f"it lacks {missing}, which scenario {node.scenario} has {where}")
            for extra in sorted(own.keys() - node.names.keys()):
                raise InputError(f"it has {extra} {where}, which scenario {node.scenario} lacks")
            for variable, column in own.items():
                if left.pop(column, False) is False:
                    raise InputError(f"{variable} belongs to two nodes, or to another model")
            stages.append([own[each] for each in node.names])
            parent = name
        if not (stages and stages[0]):
            raise InputError("its first stage has no variables")
        return [*stages, list(left)]

    def _tree(self, paths: list[Path], labels: list[str]) -> tuple[Ints, list[str]]:
        """Each scenario's nodes, and their names. A short path is padded with empty nodes."""
        names, depth, rows = list(self._nodes), max(map(len, paths)), []
        for path, label in zip(paths, labels, strict=True):
            extra = range(len(names), len(names) + depth - len(path))
            rows.append([*(self._nodes[name].number for name, _ in path), *extra])
            names += [label] * len(extra)
        return np.array(rows), names


def path_reader(first_stage: Any, nodes: Any) -> Callable[[Any, Any], Path]:
    """A function for a scenario's nodes: from the user's arguments, or mpi-sppy's attribute."""
    if first_stage is not None and nodes is not None:
        raise InputError("give either first_stage or nodes, not both")
    if not (nodes is None or callable(nodes)):
        raise InputError(f"nodes must be a function of a scenario's name, not {nodes!r:.60}")
    root = None if first_stage is None else {"ROOT": _names(first_stage)}

    def path_of(name: Any, model: Any) -> Path:
        given = root if nodes is None else nodes(name)
        if given is None:
            if not hasattr(model, "_mpisppy_node_list"):
                raise InputError("name its first-stage variables (first_stage, or --first-stage)")
            return [(node.name, _nonanticipative(node)) for node in model._mpisppy_node_list]
        if not isinstance(given, Mapping):
            raise InputError(f"nodes must return a dict from node to variables, not {given!r:.60}")
        return [(str(node), select_variables(model, _names(own))) for node, own in given.items()]

    return path_of


def _nonanticipative(node: Any) -> list[Any]:
    return [*node.nonant_vardata_list, *getattr(node, "nonant_ef_suppl_vardata_list", ())]


def _names(selection: Any) -> list[Any]:
    """Replace components by their names, which can be looked up in every scenario's model."""
    return [
        getattr(item, "name", item) if hasattr(type(item), "ctype") else item
        for item in as_selection(selection)
    ]


def _labels(names: list[Any]) -> list[str]:
    labels, seen = list(map(str, names)), set()
    for label in labels:
        if label in seen:
            raise InputError(f"two scenarios are named {label}")
        seen.add(label)
    if not labels:
        raise InputError("there are no scenarios")
    return labels


def _probabilities(given: Any, names: list[Any], models: list[Any]) -> Floats:
    if given is None:
        given = [getattr(model, "_mpisppy_probability", "uniform") for model in models]
        given = [1 / len(names) if each in ("uniform", None) else each for each in given]
    elif isinstance(given, Mapping):
        given = [given.get(name) for name in names]
    elif callable(given):
        given = list(map(given, names))
    if not isinstance(given, Iterable) or len(given := list(given)) != len(names):
        raise InputError(f"there must be one probability for each of the {len(names):,} scenarios")
    for name, each in zip(names, given, strict=True):
        if not isinstance(each, numbers.Real):
            message = f"the probability of scenario {name} must be a number, not {each!r:.40}"
            raise InputError(message)
    return np.array(given, np.float64)


def _layout(columns: list[list[list[int]]]) -> tuple[Ints, Ints]:
    """Each column's stage, and each scenario's `order`. A stage is as wide as its widest node."""
    depth = max(map(len, columns))
    columns = [[*own[:-1], *[[]] * (depth - len(own)), own[-1]] for own in columns]
    widths = np.array([list(map(len, own)) for own in columns], np.int64).max(axis=0)
    orders, starts = np.full((len(columns), widths.sum()), -1), starts_from_counts(widths).tolist()
    for order, own in zip(orders, columns, strict=True):
        for start, chosen in zip(starts, own, strict=False):
            order[start : start + len(chosen)] = chosen
    return np.repeat(np.arange(depth), widths), orders


def _reordered(model: LinearModel, order: Ints, height: int) -> LinearModel:
    """The model with its columns in `order` and `height` rows. -1 gives a column fixed at 0."""
    matrix, place = model.matrix, np.empty(len(model.cost) + 1, np.int32)
    place[order] = np.arange(len(order))
    vectors: dict[str, Any] = {
        name: np.append(vector, vector.dtype.type(0))[order]
        for name in ("cost", "lower", "upper", "integer")
        for vector in [getattr(model, name)]
    }
    entries = matrix.data.copy(), place[matrix.indices], matrix.indptr
    rows = len(model.row_lower)
    return replace(
        model,
        matrix=sp.csr_array(entries, (rows, len(order))),
        column_name=lambda j: model.column_name(int(order[j])) if order[j] >= 0 else f"column {j}",
        **vectors,
    ).padded(height, len(order))
