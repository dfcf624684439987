"""Values by name, which a modelling library's own variables can look up too."""

from collections.abc import Iterable
from typing import Any

from lagdual.core.arrays import Floats


class NamedValues(dict[str, float]):
    """Numbers by name. A Pyomo variable is a key too, and an indexed one gives a dict."""

    @classmethod
    def of(cls, names: Iterable[str], values: Floats) -> NamedValues:
        return cls(zip(names, (values + 0.0).tolist(), strict=True))

    def __getitem__(self, key: Any) -> Any:
        if hasattr(key, "wildcard_keys"):  # A slice, which has every attribute of its members.
            return {each.index(): self[each] for each in key}
        if hasattr(key, "is_indexed") and key.is_indexed():
            return {index: self[each] for index, each in key.items() if each.name in self}
        return super().__getitem__(getattr(key, "name", key))
