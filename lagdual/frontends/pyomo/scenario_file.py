"""Running a Python file that builds Pyomo scenarios, in our convention or in mpi-sppy's."""

import ast
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from lagdual.core.checks import signature_of
from lagdual.core.errors import InputError
from lagdual.frontends.pyomo.model_file import blamed_on, run_file


def load_scenarios(path: Path, arguments: Sequence[str]) -> dict[str, Any]:
    """The arguments of `from_pyomo`, given a count of scenarios and options as `name=value`."""
    names = run_file(path)
    for needed in ("scenario_creator", "scenario_names_creator"):
        if not callable(names.get(needed)):
            hint = ". For a single model, use `lagdual benders`" * ("scenario_creator" not in names)
            raise InputError(f"{path} defines no function `{needed}`{hint}")
    count, options = _parsed(arguments)
    creator, namer = names["scenario_creator"], names["scenario_names_creator"]
    if callable(names.get("inparser_adder")) and callable(names.get("kw_creator")):
        with blamed_on(path):
            count, options = _configured(names, count, options)
    elif count is not None and "num_scens" in signature_of(creator).parameters:
        options.setdefault("num_scens", count)
    _check_call(path, creator, "", **options)
    counted = () if count is None else (count,)
    _check_call(path, namer, *counted, hint=". Give the number of scenarios after the file's name")
    with blamed_on(path):
        scenarios = list(namer(*counted))
    return {
        "scenario_creator": _blaming(path, creator, **options),
        "names": scenarios,
        "first_stage": names.get("first_stage"),
        **{key: _blaming(path, names.get(key)) for key in ("probabilities", "nodes")},
    }


def _parsed(arguments: Sequence[str]) -> tuple[int | None, dict[str, Any]]:
    count, options = None, {}
    for argument in arguments:
        name, equals, text = argument.partition("=")
        if equals:
            try:
                value = ast.literal_eval(text)
            except ValueError, SyntaxError:
                value = text
            options[name.replace("-", "_")] = list(value) if isinstance(value, tuple) else value
        elif argument.isdecimal() and count is None:
            count = int(argument)
        else:
            raise InputError(f"expected one number of scenarios, or name=value, not {argument!r}")
    return count, options


def _configured(
    names: dict[str, Any], count: int | None, options: dict[str, Any]
) -> tuple[int | None, dict[str, Any]]:
    """The count and the creator's keywords, by mpi-sppy's `inparser_adder` and `kw_creator`."""
    from mpisppy.utils.config import Config

    config = Config()
    names["inparser_adder"](config)
    for name in [name for name in options if name in config]:
        config[name] = options.pop(name)
    if count is None and config.get("branching_factors"):
        count = math.prod(config["branching_factors"])
    if (count := count or config.get("num_scens")) is None:
        return None, options
    if "num_scens" not in config:
        config.num_scens_required()
    config["num_scens"] = count
    return count, names["kw_creator"](config) | options


def _check_call(path: Path, function: Any, /, *args: Any, hint: str = "", **keywords: Any) -> None:
    signature = signature_of(function)
    try:
        signature.bind(*args, **keywords)
    except TypeError as error:
        takes = ", ".join(signature.parameters)
        name = getattr(function, "__name__", "function")  # A partial has none.
        raise InputError(f"{path}: {name}({takes}): {error}{hint}") from error


def _blaming(path: Path, function: Any, /, **keywords: Any) -> Callable[[Any], Any] | Any:
    if not callable(function):
        return function

    def call(name: Any) -> Any:
        with blamed_on(path, f", for scenario {name}"):
            return function(name, **keywords)

    return call
