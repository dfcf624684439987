"""Running a Python file that defines a Pyomo model."""

import io
import sys
import tokenize
import traceback
import types
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pyomo.core import Model
from pyomo.core.base.block import BlockData

from lagdual.core.checks import signature_of
from lagdual.core.errors import InputError
from lagdual.files.kinds import PYTHON
from lagdual.files.text import Text, decoded
from lagdual.files.unpacking import read_unpacked
from lagdual.frontends.pyomo.data_file import plain_copy


def load_model(path: Path, arguments: Sequence[str], also: tuple[type, ...] = ()) -> Any:
    """The file's `build(*arguments)`, or its `model`, with a `.dat` file if that is abstract.

    It may `also` be of these types.
    """
    names = run_file(path)
    model, build = names.get("model"), names.get("build")
    others = {id(each): each for each in names.values() if isinstance(each, Model)}
    if model is None and not callable(build) and len(others) == 1:
        (model,) = others.values()
    if callable(build) and (arguments or not isinstance(model, (BlockData, *also))):
        try:
            signature_of(build).bind(*arguments)
        except TypeError as error:
            raise InputError(f"{path}: build{signature_of(build)}: {error}") from error
        with blamed_on(path):
            model = build(*arguments)
        if not isinstance(model, (BlockData, *also)):
            raise InputError(f"{path}: build returned {type(model).__name__}, not a Pyomo model")
        return model
    if not isinstance(model, (BlockData, *also)):
        hint = ". For its scenarios, use `lagdual stochastic`" * ("scenario_creator" in names)
        raise InputError(f"{path} defines neither a Pyomo `model` nor a function `build`{hint}")
    if not isinstance(model, BlockData) or model.is_constructed():
        if arguments:
            raise InputError(f"{path} defines a concrete model, which takes no arguments")
        return model
    if len(arguments) > 1:
        raise InputError(f"{path} defines an abstract model, which takes one .dat file")
    if not arguments:
        with blamed_on(path, " with no .dat file (which goes before the flags)"):
            return model.create_instance()
    if not Path(arguments[0]).exists():
        raise InputError(f"{arguments[0]}: no such file")
    with plain_copy(Path(arguments[0])) as data, blamed_on(path, f" with {arguments[0]}"):
        return model.create_instance(data)


def run_file(path: Path) -> dict[str, Any]:
    """Execute a Python file, and return its global names."""
    code = _compiled(path)
    # Not "__main__", so that the file's own solve does not run; registered, as dataclasses need.
    module = sys.modules["lagdual_model"] = types.ModuleType("lagdual_model")
    module.__file__ = str(path.resolve())
    sys.path.insert(0, str(path.resolve().parent))
    command_line, sys.argv = sys.argv, [str(path)]
    try:
        with blamed_on(path):
            exec(code, vars(module))
    finally:
        sys.argv = command_line
    return vars(module)


def _compiled(path: Path) -> types.CodeType:
    data = read_unpacked(path)
    Text(path, data).refuse_other_kinds("a Pyomo model", PYTHON)
    if path.suffix.lower() != ".py":
        raise InputError(f"{path}: expected an .mps or .lp file, or a Pyomo model in a .py file")
    source = decoded(path, data)
    with suppress(SyntaxError, UnicodeError):  # An encoding that the file declares comes first.
        declared = tokenize.detect_encoding(io.BytesIO(data).readline)[0]
        source = source if declared.startswith("utf-8") else data.decode(declared)
    with blamed_on(path):
        return compile(source.rstrip("\x1a"), path, "exec")


@contextmanager
def blamed_on(path: Path, context: str = "") -> Iterator[None]:
    """Turn an error in the user's code into one message with its file and line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        # A fault in a string that the file evaluates is blamed on the line that evaluates it.
        if isinstance(error, SyntaxError) and Path(error.filename or "").is_file():
            line = f", line {error.lineno}" if error.lineno else ""
            raise InputError(f"{error.filename}{line}: {error.msg}") from error
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        line = f", line {lines[-1]}" if lines else ""
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        if isinstance(error, SystemExit):
            cause = f"the file ends the program, by exit({error.code!r})"
        raise InputError(f"{path}{line}{context}: {cause}") from error
