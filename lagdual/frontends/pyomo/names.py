"""Finding the constraints and variables that a user's components, slices and names stand for."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import Block, Constraint, Var
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from lagdual.core.errors import InputError
from lagdual.files.names import unknown_name

_NOUNS = {Var: "variable", Constraint: "constraint"}


def as_selection(selection: Any) -> list[Any]:
    """A list that can be read again at each solve, from one item or any iterable of them."""
    single = isinstance(selection, str | ComponentBase | IndexedComponent_slice)
    if single or not isinstance(selection, Iterable):
        return [selection]
    return [item for part in selection for item in as_selection(part)]


def select_constraints(model: Any, selection: list[Any]) -> list[Any]:
    """The single constraints selected, active or not."""
    return _select(model, selection, Constraint)


def select_variables(model: Any, selection: list[Any]) -> list[Any]:
    """The single variables selected, each once."""
    return list({id(variable): variable for variable in _select(model, selection, Var)}.values())


def _select(model: Any, selection: list[Any], kind: Any) -> list[Any]:
    chosen = []
    for item in _members(model, selection, kind):
        if item.ctype is Block:
            chosen += item.component_data_objects(kind)
        elif item.ctype is kind:
            chosen.append(item)
        else:
            name, found = item.parent_component().name, item.ctype.__name__
            raise InputError(f"{name} is a {found}, not a {_NOUNS[kind]} or a block")
    return chosen


def oracle_keys(model: Any, key: Any) -> list[Any]:
    """One key for each member of an indexed block or constraint, a slice or a glob."""
    if isinstance(key, str):
        return [member for found in _named(model, key) for member in oracle_keys(model, found)]
    members = list(_members(model, [key]))
    for member in members:
        if member.ctype not in (Block, Constraint, Var):
            raise InputError(f"an oracle cannot solve {member.name}, a {member.ctype.__name__}")
    return [key] if isinstance(key, ComponentBase) and key.ctype is Var else members


def variables_and_constraints(key: Any) -> tuple[list[Any], list[Any]]:
    """The variables and the constraints of one block, one constraint, or a variable."""
    if key.ctype is Block:
        constraints = key.component_data_objects(Constraint, active=True)
        return list(key.component_data_objects(Var)), list(constraints)
    if key.ctype is Constraint:
        return [], [key]
    return list(key.values()) if key.is_indexed() else [key], []


def _component_names(model: Any, kind: Any) -> list[str]:
    """The names to suggest in an error. The members of an indexed block appear once, as a glob."""
    names = (each.name for each in model.component_objects(kind, active=True))
    return list(dict.fromkeys(re.sub(r"\[[^]]*\]", "[*]", name) for name in names))


def _members(model: Any, selection: Iterable[Any], kind: Any = Constraint) -> Iterator[Any]:
    for item in selection:
        if isinstance(item, str):
            yield from _members(model, _named(model, item, kind))
        elif isinstance(item, IndexedComponent_slice):
            yield from _members(model, item)
        elif not isinstance(item, ComponentBase):
            raise InputError(f"expected a Pyomo component or its name, not {item!r:.60}")
        elif item.model() is not model.model():
            raise InputError(f"{item.name} belongs to another model")
        else:
            yield from item.values() if item.is_indexed() else [item]


def _named(model: Any, name: str, kind: Any = Constraint) -> list[Any]:
    """The component of this name, or those of a kind that it matches as a glob."""
    if "*" not in name and "?" not in name:
        try:
            found = model.find_component(name)
        except Exception:  # Pyomo's parser meets a malformed name with errors of any kind.
            found = None
        if found is not None:
            return [found]
    # Brackets belong to Pyomo's names, so only * and ? are special.
    pattern = re.compile(re.escape(name).replace(r"\*", ".*").replace(r"\?", "."))
    matches = []
    for component in model.component_objects((kind, Block)):
        if pattern.fullmatch(component.name):
            matches.append(component)
        elif component.is_indexed():
            matches += [each for each in component.values() if pattern.fullmatch(each.name)]
    if matches:
        return matches
    listed = re.split(r",(?![^[]*\])", name)
    if len(listed) > 1:
        parts = [part.strip() for part in listed if part.strip()]
        return [found for part in parts for found in _named(model, part, kind)]
    raise unknown_name(_NOUNS[kind], name, _component_names(model, kind))
