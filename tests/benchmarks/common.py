"""What the benchmarks share."""

import math
import re
import runpy
from types import SimpleNamespace

from tests.benchmarks.mip_peers import Answer
from tests.public_data import DATA, references


def assignment_instances():
    """Types C, D and E up to 400 jobs, with their Lagrangian bounds."""
    bounds = references("gap", "lagrangian_bound")
    wanted = re.compile(r"[cde]\d\d[1-4]00")
    return {name: bound for name, bound in bounds.items() if wanted.fullmatch(name)}


def header(*titles):
    row(*titles)
    print("|" + "---|" * len(titles))


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def user_model(name):
    """A file of the folder `user-models`, which lies beside the public instances."""
    return SimpleNamespace(**runpy.run_path(str(DATA.parent / "user-models" / f"{name}.py")))


def answer_of(result):
    objective = math.inf if result.objective is None else result.objective
    return Answer(result.bound, objective, result.seconds.total)


def share_of_highs(result):
    """What the result's note says of HiGHS on the whole model."""
    for note in result.notes:
        if found := re.match(r"HiGHS (.*) on the whole model, with (\d+%)", note):
            return f"{found[2]}, and it {found[1]}" if found[1] != "was tried" else found[2]
    return "0"
