"""MIP solvers on a whole model, on one thread. Each has its own process, since OR-Tools and highspy
bring their own copies of HiGHS."""

import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple


class Answer(NamedTuple):
    """For a model that is minimized. The seconds leave out reading it."""

    bound: float
    objective: float
    seconds: float

    @property
    def gap(self):
        """Relative to the solution, and at most 100%."""
        if not abs(self.objective) < 1e19:
            return math.inf
        return min(max(self.objective - self.bound, 0.0) / max(abs(self.objective), 1e-9), 1.0)

    def __str__(self):
        if self.gap <= 1.001e-6:
            return f"{self.seconds:.1f} s"
        return "no solution" if self.gap == math.inf else f"gap {self.gap:.2%}"


def solved_by(solver, model, limit):
    """`model` is a Pyomo model, or the path of a file."""
    with tempfile.TemporaryDirectory() as folder:
        path = model if isinstance(model, str) else model.write(str(Path(folder) / "model.mps"))[0]
        printed = subprocess.check_output([sys.executable, __file__, solver, path, str(limit)])
    return Answer(*json.loads(printed.splitlines()[-1]))


def highs(path, limit, **options):
    import highspy

    solver = highspy.Highs()
    options |= {"output_flag": False, "mip_rel_gap": 1e-6, "time_limit": limit, "threads": 1}
    for name, value in options.items():
        solver.setOptionValue(name, value)
    solver.readModel(path)
    began = time.perf_counter()
    solver.run()
    info = solver.getInfo()
    return info.mip_dual_bound, info.objective_function_value, time.perf_counter() - began


def hipo(path, limit):
    """HiGHS's new interior-point method, for an LP. It needs the package highspy-extras."""
    _, objective, seconds = highs(path, limit, solver="hipo", run_crossover="off")
    return objective, objective if seconds < limit else math.inf, seconds


def scip(path, limit):
    import pyscipopt

    solver = pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(path)
    solver.setParams({"limits/time": limit, "limits/gap": 1e-6})
    began = time.perf_counter()
    solver.optimize()
    return solver.getDualbound(), solver.getPrimalbound(), time.perf_counter() - began


def cp_sat(path, limit):
    from ortools.linear_solver.python import model_builder

    model, solver = model_builder.Model(), model_builder.Solver("sat")
    assert model.import_from_mps_file(path)
    solver.set_solver_specific_parameters(f"num_workers: 1 max_time_in_seconds: {limit}")
    began = time.perf_counter()
    is_found = solver.solve(model).name in ("OPTIMAL", "FEASIBLE")
    values = (solver.best_objective_bound, solver.objective_value) if is_found else (0, math.inf)
    return *map(float, values), time.perf_counter() - began


if __name__ == "__main__":
    chosen = {"HiGHS": highs, "HiPO": hipo, "SCIP": scip, "CP-SAT": cp_sat}[sys.argv[1]]
    print(json.dumps(chosen(sys.argv[2], float(sys.argv[3]))))
