"""Peak memory, growth with size, and start-up, each in a fresh process."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from tests.benchmarks.common import header, row
from tests.public_data import DATA

MODELS = Path(__file__).parents[2] / "models"
SET_UP = """
import json, sys, tracemalloc, assignment, lagdual as ld
ld.relax(assignment.build("3x10"), "assign").solve()
relaxation = ld.relax(assignment.build(sys.argv[1]), "assign")
options = {"max_calls": 1, "lp_start": False, "heuristics": False}
seconds = min(relaxation.solve(**options).seconds.total for _ in range(3))
tracemalloc.start()
relaxation.solve(**options)
print(json.dumps([seconds, tracemalloc.get_traced_memory()[1]]))
"""


def measure(*words, **environment):
    """Wall-clock seconds and peak megabytes of one Python process."""
    began = time.perf_counter()
    command = [sys.executable, *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def relax(model, source, name, **environment):
    words = (
        "-m",
        "lagdual",
        "relax",
        MODELS / model,
        source,
        "--constraints",
        name,
        "--quiet",
        "--no-heuristics",
    )
    return measure(*words, **environment)


def main():
    relax("assignment.py", "3x10", "assign")
    pairs = [
        (measure("-c", "import pyomo.environ")[0], relax("assignment.py", "3x10", "assign")[0])
        for _ in range(9)
    ]
    with tempfile.TemporaryDirectory() as cache:
        cold = relax("assignment.py", "3x10", "assign", NUMBA_CACHE_DIR=cache)[0]
    header("process", "seconds")
    row('python -c "import pyomo.environ"', median(pyomo for pyomo, _ in pairs))
    row("lagdual relax, 3 agents and 10 jobs", median(ours for _, ours in pairs))
    row("the same on the first run, which compiles", cold)

    print()
    header("whole command", "seconds", "peak MB")
    for model, path, name in [
        ("assignment.py", DATA / "gap" / "e801600", "assign"),
        ("set_covering.py", DATA / "scp" / "rail507", "cover"),
    ]:
        row(path.name, *relax(model, path, name))

    print()
    header("jobs, 80 agents", "nonzeros", "set-up seconds", "set-up MB")
    for jobs in (160, 400, 800, 1600):
        output = subprocess.check_output([sys.executable, "-c", SET_UP, f"80x{jobs}"], cwd=MODELS)
        seconds, peak = json.loads(output)
        row(jobs, 160 * jobs, seconds, peak / 2**20)
