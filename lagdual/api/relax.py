"""`relax`: the Lagrangian relaxation of a Pyomo model."""

from collections.abc import Callable, Mapping
from typing import Any

from lagdual.api.pyomo_source import PyomoSource
from lagdual.api.result import Vocabulary
from lagdual.api.solvable import Solvable
from lagdual.formats.pyomo_names import as_selection
from lagdual.relaxation.task import RelaxedModel


def relax(
    model: Any,
    constraints: Any,
    *,
    oracles: Mapping[Any, Callable[..., Any]] | None = None,
    solver: Any = None,
) -> "Relaxation":
    """Relax some constraints of a linear Pyomo model.

    Args:
        model: A concrete model. It is read anew by each `solve`, and is never changed.
        constraints: The constraints to relax: components, single members, slices, whole Pyomo
            blocks, or names, in which * and ? are wildcards.
        oracles: Your own solvers, by the Pyomo block, constraint or variable whose part of the
            model each solves. One is called as `oracle(component, costs)`, where `costs` maps that
            part's variables to their costs, and returns the values that minimize the total cost.
    """
    return Relaxation(model, constraints, oracles or {}, solver)


class Relaxation(Solvable):
    """A Pyomo model with some constraints relaxed. `relax` makes one."""

    def __init__(
        self, model: Any, constraints: Any, oracles: Mapping[Any, Any], solver: Any
    ) -> None:
        self._source, self._selection = (
            PyomoSource(model, oracles, solver),
            as_selection(constraints),
        )
        self._source.check(self._selection)

    def _read(self) -> tuple[RelaxedModel, Vocabulary]:
        return self._source.relaxed(self._selection)
