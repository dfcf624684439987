"""Making a stochastic program: from Pyomo, from arrays, or from SMPS files."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lagdual.core.checks import sign_of
from lagdual.core.errors import InputError
from lagdual.core.options import entry_point
from lagdual.files import smps
from lagdual.stochastic.array_scenarios import array_scenarios
from lagdual.stochastic.program import StochasticProgram


@entry_point()
def from_pyomo(
    scenario_creator: Callable[..., Any],
    names: Iterable[Any],
    first_stage: Any = None,
    probabilities: Any = None,
    *,
    nodes: Callable[[Any], Mapping[Any, Any]] | None = None,
    keywords: Mapping[str, Any] | None = None,
    solver: Any = None,
    convex: bool = False,
) -> StochasticProgram:
    """Build each scenario's Pyomo model, and read it. Models written for mpi-sppy need no more.

    Args:
        scenario_creator: Returns one scenario's concrete model, given its name and the `keywords`.
        names: Those of the scenarios.
        first_stage: The names of the first-stage variables, in which * and ? are wildcards.
        probabilities: A list, a dict by name, or a function of the name. By default they are equal.
        nodes: For more than two stages, in place of `first_stage`. Given a scenario's name, it
            returns a dict from each of its nodes but the last to the variables decided there.
        keywords: Further arguments of `scenario_creator`.
        solver: A Pyomo solver, or its name, for the nonlinear scenarios that HiGHS cannot solve.
        convex: Whether to take your word that the models are convex, where that cannot be proven.
    """
    from lagdual.frontends.pyomo.scenarios import PyomoScenarios, path_reader

    if not callable(scenario_creator):
        raise InputError(f"scenario_creator must be a function, not {scenario_creator!r:.60}")
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"names must be a list of the scenarios' names, not {names!r:.60}")
    source = PyomoScenarios(
        lambda name: scenario_creator(name, **(keywords or {})),
        list(names),
        path_reader(first_stage, nodes),
        probabilities,
        solver,
        convex,
    )
    return StochasticProgram(source.scenarios, _pyomo=source)


@entry_point()
def from_arrays(
    cost: ArrayLike,
    recourse_cost: ArrayLike,
    technology: Any,
    recourse: Any,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    *,
    probabilities: ArrayLike | None = None,
    constraints: Any = (),
    bounds: Any = (0, np.inf),
    recourse_bounds: Any = (0, np.inf),
    integrality: ArrayLike = 0,
    recourse_integrality: ArrayLike = 0,
    sense: Literal["min", "max"] = "min",
) -> StochasticProgram:
    """Optimize `cost @ x` plus the mean of `recourse_cost @ y`.

    In each scenario, `lower <= technology @ x + recourse @ y <= upper`.
    What is random has a first axis with one entry for each scenario. That may be `recourse_cost`,
    `lower`, `upper`, either side of `recourse_bounds`, and both matrices, which may also be lists
    of sparse ones.

    Args:
        probabilities: By default they are equal.
        constraints: One `LinearConstraint` on x, or several.
        bounds, recourse_bounds: On x and on y: a `Bounds`, or a tuple (lower, upper).
        integrality, recourse_integrality: 1 for each integer variable.
    """
    return StochasticProgram(array_scenarios(locals(), sign_of(sense)), _gives_arrays=True)


@entry_point()
def read_smps(
    path: str | os.PathLike[str],
    *others: str | os.PathLike[str],
    sense: Literal["min", "max"] | None = None,
    omitted: Literal["parent", "core"] = "parent",
) -> StochasticProgram:
    """Read the core, time and stoch files of an SMPS program.

    Args:
        path: Any of the files, their folder, or an `.smps` file that lists them.
        others: The other files, where their names do not tell which they are.
        sense: "min" or "max", in place of the core's.
        omitted: Whose value a scenario has where it gives none. The standard says its parent's,
            but the files of COIN-OR Smi mean the core's.
    """
    if omitted not in ("parent", "core"):
        raise InputError(f"omitted must be 'parent' or 'core', not {omitted!r}")
    sign, files = None if sense is None else sign_of(sense), map(Path, (path, *others))
    return StochasticProgram(smps.read_smps(*files, sign=sign, from_core=omitted == "core"))
