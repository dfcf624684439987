"""Kills a run at random moments and resumes it, printing each resumed result as JSON.

It is a process of its own, so that it can fork with its kernels loaded.
"""

import json
import os
import random
import signal
import sys
import time
from pathlib import Path

import assignment
import capacity_expansion

import lagdual as ld
from lagdual.files import checkpoint


def main(folder):
    checkpoint.INTERVAL, checkpoint._PATIENCE = 0.0, 1
    relaxation = ld.relax(assignment.build("4x30"), "assign")
    names = capacity_expansion.scenario_names_creator(60)
    creator = capacity_expansion.scenario_creator
    program = ld.stochastic.from_pyomo(creator, names, "capacity", keywords={"unserved": 0})
    solves = {
        "tree": lambda path: relaxation.solve(branch=True, heuristics=False, checkpoint=path),
        "benders": lambda path: program.solve(workers=1, checkpoint=path),
    }
    rng = random.Random(0)
    for name, solve in solves.items():
        solve(None)
        whole = solve(folder / f"{name}.whole")
        for turn in range(10):
            path = folder / f"{name}.{turn}"
            if not (child := os.fork()):
                solve(path)
                os._exit(0)
            time.sleep(rng.uniform(0.1, 1) * whole.seconds.total)
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
            found = path.exists()
            print(json.dumps([found, whole.to_dict(), solve(path).to_dict()]), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
