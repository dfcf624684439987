"""Records what a release offers and saves, for later releases to be tested against.

With the release installed: python -m tests.released.record FOLDER. Only public names are used.
"""

import dataclasses
import inspect
import json
import os
import shutil
import sys
from contextlib import chdir
from enum import Enum
from pathlib import Path

import numpy as np
import typer
from typer.testing import CliRunner

import lagdual as ld
from lagdual.cli.main import app, spread_names

INPUTS, MODELS = Path(__file__).with_name("inputs"), Path(__file__).parents[2] / "models"
MODULES = ld, ld.benders, ld.planes, ld.problems, ld.spectral, ld.stochastic, ld.tsp
COMMANDS = {
    "relax": "relax plants.lp --constraints serve",
    "automatic": "relax plants.lp",
    "other-split": "relax plants.lp --constraints room",
    "tree": "relax assignment.py 5x40 --constraints assign --branch --no-heuristics",
    "benders": "benders plants.lp",
    "scenarios": "stochastic capacity_expansion.py 9 unserved=0",
    "cvar": "stochastic farmer.py --cvar-weight 0.5",
    "dual": "stochastic hydro_planning.py 3 commitment=1 --branch --no-heuristics",
    "tsp": "tsp towns.tsp --force 1,2 --forbid 3,4",
    "maxcut": "maxcut graph.txt --no-primal-start",
    "theta": "theta graph.txt --complement",
    "sdp": "sdp program.dat-s --no-primal-start",
}
CENTRES = np.arange(12.0)


def distances(x):
    return np.abs(x - CENTRES).sum(), np.sign(x - CENTRES)


def copy_inputs(folder):
    for path in *INPUTS.iterdir(), *MODELS.glob("*.py"):
        shutil.copy(path, folder)


def run(command, *flags):
    done = CliRunner().invoke(app, spread_names([*command.split(), *map(str, flags), "--json"]))
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def parameters(function):
    """Each as its name, its kind and its default. A class that lagdual makes has none to call."""
    listed = inspect.signature(function).parameters.values()
    if any(each.name.startswith("_") and each.default is each.empty for each in listed):
        return []
    return [[each.name, each.kind.name, _plain(each.default)] for each in listed]


def _plain(default):
    if default is inspect.Parameter.empty:
        return "required"
    return repr(default) if isinstance(default, str | int | float | None) else "some"


def interface():
    """The parameters of every public name, the fields of named tuples, and the flags."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            item, name = getattr(module, name), f"{module.__name__}.{name}"
            is_plain = inspect.isclass(item) and issubclass(item, Exception | Enum)
            found[name] = parameters(item) if callable(item) and not is_plain else []
            if inspect.isclass(item):
                found |= _members(name, item)
    for name, command in typer.main.get_command(app).commands.items():
        for flag in command.params:
            for word in *flag.opts, *flag.secondary_opts:
                if word.startswith("-"):
                    found[f"lagdual {name} {word}"] = [["", "FLAG", _plain(flag.default)]]
    return found


def _members(name, kind):
    own = [each for each in kind.__mro__ if each.__module__.startswith("lagdual")]
    members = {member for each in own for member in vars(each)}
    members |= set(getattr(kind, "__members__", ()))
    if dataclasses.is_dataclass(kind):
        members |= {field.name for field in dataclasses.fields(kind)}
    found = {}
    # `start` and `of` are how lagdual's own parts call each other.
    for member in sorted(each for each in members - {"start", "of"} if each[0] != "_"):
        item = getattr(kind, member, None)
        is_method = inspect.isfunction(item) or inspect.ismethod(item)
        found[f"{name}.{member}"] = parameters(item) if is_method else []
    if hasattr(kind, "_fields"):
        found[f"{name} unpacks to {', '.join(kind._fields)}"] = []
    return found


def record(folder):
    entries = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in interface().items())
    (folder / "interface.json").write_text("{\n" + ",\n".join(entries) + "\n}\n")
    os.mkdir(work := folder / "work")
    copy_inputs(work)
    with chdir(work):
        for name, command in COMMANDS.items():
            calls = run(command, "--output", f"../{name}.json")["oracle_calls"]
            saved = folder / f"{name}.json"
            saved.write_text(saved.read_text().replace(str(work), "FOLDER"))
            saving = "--checkpoint", f"../{name}.checkpoint"
            run(command, "--max-calls", max(2 * calls // 3, 1), *saving)
    shutil.rmtree(work)
    ld.minimize(distances, 0 * CENTRES, max_calls=9, checkpoint=folder / "function.checkpoint")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
