"""Vehicle routing with time windows, as paths with resources.

    lagdual relax models/vehicle_routing.py R101.txt 50 --branch    # Solomon's format
    lagdual relax models/vehicle_routing.py 20 --branch             # 20 generated customers

The objective is the distance driven. As in the literature, each distance is cut off after one
decimal. Stop 0 is the depot.
"""

from pathlib import Path

import networkx as nx
import numpy as np
from scipy.optimize import LinearConstraint

import lagdual as ld


def build(source="20", customers=None, seed=1):
    is_size = str(source).isdigit()
    fleet, capacity, stops = generated(int(source), seed) if is_size else read_solomon(source)
    if customers is not None:
        if not (str(customers).isdigit() and 0 < int(customers) < len(stops)):
            raise ValueError(
                f"there are {len(stops) - 1} customers, so {customers} cannot be taken"
            )
        stops = stops[: int(customers) + 1]
    x, y, demand, ready, due, service = stops.T
    distance = np.floor(10 * np.hypot(x - x[:, None], y - y[:, None]) + 1e-9) / 10

    roads = nx.DiGraph()
    roads.add_nodes_from((i, {"time": (ready[i], due[i])}) for i in range(len(stops)))
    for i, j in np.argwhere((ready + service)[:, None] + distance <= due + 1e-9).tolist():
        if i != j:
            roads.add_edge(i, j, time=service[i] + distance[i, j], load=demand[j])

    served = range(1, len(stops))
    arrivals = nx.incidence_matrix(roads, oriented=True).maximum(0).tocsr()[1:]
    limits = {"time": (0, due[0]), "load": (0, capacity)}
    routes = ld.Paths(slice(None), roads, 0, 0, resources=limits, once=served, copies=fleet)
    cost = [distance[edge] for edge in roads.edges]
    return ld.Problem(cost, LinearConstraint(arrivals, 1, 1), [routes])


def read_solomon(path):
    """The fleet, the capacity, and by stop: x, y, demand, ready time, due date and service time."""
    rows = []
    for number, line in enumerate(Path(path).read_text("utf-8-sig").splitlines(), 1):
        words = line.split()
        if len(words) > 1 and words[0].isdigit():
            if len(words) != (wanted := 7 if rows else 2):
                raise ValueError(f"{path}, line {number}: expected {wanted} numbers")
            rows.append([float(word) for word in words])
    if len(rows) < 3:
        raise ValueError(f"{path} is not in Solomon's format: it lists no customers")
    return int(rows[0][0]), rows[0][1], np.array(rows[1:])[:, 1:]


def generated(customers, seed):
    rng = np.random.default_rng(seed)
    x, y, demand = rng.integers([0, 0, 5], [70, 70, 30], (customers, 3)).T
    ready = rng.integers(30, 140, customers)
    stops = np.c_[x, y, demand, ready, ready + 30, np.full(customers, 10)]
    return customers, 100, np.vstack([[35, 35, 0, 0, 230, 0], stops]).astype(float)
