"""Quick infeasibility checks, which say in the user's labels why there is no tour."""

import numpy as np

from lagdual.core.status import Status, Terminated
from lagdual.tsp.cities import DEPOT, Cities
from lagdual.tsp.one_tree.candidates import Restrictions, are_among, ends_of, minimum_forest
from lagdual.tsp.one_tree.pricing import PricedEdges
from lagdual.tsp.one_tree.trees import NoOneTree


def no_tour(reason: str) -> Terminated:
    return Terminated(Status.INFEASIBLE, f"There is no tour: {reason}.")


def check_restrictions(cities: Cities, restrictions: Restrictions) -> None:
    forced, nodes = restrictions.forced, cities.graph.cities
    if not len(forced):
        return
    ends = ends_of(forced, nodes)
    for edge in cities.edges_of(forced[are_among(forced, restrictions.forbidden)]):
        raise no_tour(f"the edge {edge!r} is both forced and forbidden")
    for edge in cities.edges_of(forced[cities.graph.cost(*ends.T) == np.inf]):
        raise no_tour(f"the forced edge {edge!r} is not in the graph")
    degree = np.bincount(ends.ravel())
    if degree.max() > 2:
        raise no_tour(f"too many forced edges meet at city {cities.city(int(degree.argmax()))!r}")
    forest = minimum_forest(ends, np.zeros(len(ends)), np.zeros(nodes))
    if len(forest) < min(len(ends), nodes - 1):
        closing = np.delete(ends, forest, axis=0)[0, 0]
        raise no_tour(f"the forced edges close a short cycle through city {cities.city(closing)!r}")


def check_degrees(cities: Cities, nearest: PricedEdges) -> None:
    lacking = np.flatnonzero(nearest.alpha[:, 1] == np.inf)
    if cities.is_open and not cities.directed:  # The nearest edges leave out the depot's.
        depot = len(cities.labels)
        may_be_end = cities.graph.cost(lacking, np.full(len(lacking), depot)) == 0
        lacking = lacking[~(may_be_end & (nearest.alpha[lacking, 0] < np.inf)) & (lacking < depot)]
    for node in lacking[:1].tolist():
        lack = ("no way in", "no way out")[node % 2] if cities.directed else "fewer than two edges"
        raise no_tour(f"city {cities.city(node)!r} has {lack}")


def disconnection(cities: Cities, failure: NoOneTree) -> Terminated:
    u, v, special = (cities.city(node) for node in (*failure.apart, failure.special))
    if cities.is_open:
        return no_tour(
            "no route joins " + ("all cities" if DEPOT in (u, v) else f"{u!r} and {v!r}")
        )
    if cities.directed:
        return no_tour(f"there are no two separate paths between cities {u!r} and {v!r}")
    return no_tour(f"no path from city {u!r} to {v!r} avoids {special!r}")
