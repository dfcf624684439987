"""LKH, OR-Tools routing and CP-SAT on a matrix of integers, each on one thread in its own process.

LAGDUAL_PEER_PYTHON may name another interpreter for them: `elkai` has no build for the latest.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np


def run_peer(name, costs, limit):
    """The tour's length or None, whether it is proven, and the seconds without building a model."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "costs.npy", costs)
        python = os.environ.get("LAGDUAL_PEER_PYTHON", sys.executable)
        printed = subprocess.check_output([python, "-P", __file__, name, path, str(limit)])
    return json.loads(printed.splitlines()[-1])


def length(costs, tour):
    return int(sum(costs[edge] for edge in pairwise([*tour, tour[0]])))


def lkh(costs, limit):
    """Its limit leaves out its preparation, and it always finishes a first trial."""
    from elkai import _elkai

    kind = "TSP" if (costs == costs.T).all() else "ATSP"
    problem = (
        f"TYPE : {kind}\nDIMENSION : {len(costs)}\nEDGE_WEIGHT_TYPE : EXPLICIT\n"
        "EDGE_WEIGHT_FORMAT : FULL_MATRIX\nEDGE_WEIGHT_SECTION\n"
    ) + "".join(" ".join(map(str, row)) + "\n" for row in costs.tolist())
    precision = min(100, 10**9 // int(costs.max()) // 10 or 1)
    settings = (
        f"RUNS = 1\nMAX_TRIALS = 1000000\nTIME_LIMIT = {limit}\nPRECISION = {precision}\n"
        f"INITIAL_PERIOD = {min(len(costs) // 2, 100)}\nPROBLEM_FILE = :stdin:\n"
    )
    began = time.perf_counter()
    tour = [city - 1 for city in _elkai.solve_problem(settings, problem)]
    return length(costs, tour), False, time.perf_counter() - began


def routing(costs, limit):
    """Guided local search from the cheapest arcs, as its manual advises."""
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    manager = pywrapcp.RoutingIndexManager(len(costs), 1, 0)
    model = pywrapcp.RoutingModel(manager)
    model.SetArcCostEvaluatorOfAllVehicles(model.RegisterTransitMatrix(costs.tolist()))
    settings = pywrapcp.DefaultRoutingSearchParameters()
    settings.first_solution_strategy = routing_enums_pb2.FirstSolutionStrategy.PATH_CHEAPEST_ARC
    guided = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    settings.local_search_metaheuristic = guided
    settings.time_limit.FromMilliseconds(int(1000 * limit))
    began = time.perf_counter()
    solution = model.SolveWithParameters(settings)
    return solution and solution.ObjectiveValue(), False, time.perf_counter() - began


def circuit(costs, limit):
    """CP-SAT's circuit constraint. One worker needs the second level to cut off subtours."""
    from ortools.sat.python import cp_model

    model, cities = cp_model.CpModel(), range(len(costs))
    arcs = [(i, j, model.new_bool_var("")) for i in cities for j in cities if i != j]
    model.add_circuit(arcs)
    model.minimize(sum(int(costs[i, j]) * used for i, j, used in arcs))
    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_time_in_seconds = 1, limit
    solver.parameters.linearization_level = 2
    status = solver.solve(model)
    found = solver.objective_value if status in (cp_model.OPTIMAL, cp_model.FEASIBLE) else None
    return found, status == cp_model.OPTIMAL, solver.wall_time


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](np.load(sys.argv[2]), float(sys.argv[3]))))
