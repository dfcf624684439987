"""A Held–Karp bound by Prim's algorithm over every edge, and an eigenvalue bound by LAPACK."""

import math
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.errors import InputError
from lagdual.core.oracle import Request
from lagdual.spectral.conditioning import equilibrated
from lagdual.spectral.program import Program
from lagdual.spectral.result import warm_start_from
from lagdual.spectral.solve import oracle_of
from lagdual.spectral.subjects import MaxCut, Subject
from lagdual.tsp.arguments import given_tour, under
from lagdual.tsp.cities import Cities
from lagdual.tsp.one_tree.candidates import Restrictions
from lagdual.verify.findings import Findings, cancellation, numbers

_MOST_DENSE = 6000  # the largest order that LAPACK gets: such a matrix takes 288 MB


def check_tour_bound(findings: Findings, cities: Cities) -> None:
    """Check the tour, and the bound w(π) = (least 1-tree under cᵢⱼ + πᵢ + πⱼ) − 2 Σ πᵢ."""
    saved, labels = findings.saved, list(map(str, cities.node_labels))
    forced, forbidden = _edge_keys(saved, "forced", cities), _edge_keys(saved, "forbidden", cities)
    if len(forbidden) or len(np.setdiff1d(forced, cities.fixed)):
        findings.confirmed.append("All this is for the saved forced and forbidden edges.")
    restrictions = Restrictions(np.union1d(forced, cities.fixed), np.unique(forbidden))
    findings.check_rounding(cities.graph.integral)
    if saved["bound"] is not None:
        of_depot = cities.position_of == len(cities.labels)  # Its multipliers change nothing.
        by_name = saved["multipliers"] | {labels[node]: 0.0 for node in np.flatnonzero(of_depot)}
        penalties = numbers([by_name[label] for label in labels])
        special = labels.index(str(_label(saved["special"])))
        weight = _one_tree(cities, penalties, special, *restrictions)
        roundoff = cancellation(float(np.abs(penalties).sum()))
        proven = weight - 2 * math.fsum(penalties) - roundoff
        rests_on = None if saved.get("branch_nodes") is None else "branch-and-cut"
        findings.check_bound(proven, 0.0, rests_on, is_strict=rests_on is None)
    if saved["tour"] is not None:
        try:
            tour = given_tour(list(saved["tour"]), cities)
            tour = under(restrictions, tour, cities.graph.cities)
            assert tour is not None
            edges = "a forced or forbidden edge" if tour.ends is None else None
            findings.check_solution(tour.length, edges, 0.0)
        except InputError as fault:
            findings.check_solution(math.nan, f"the problem: {fault}", 0.0)
    elif saved["objective"] is not None:
        findings.uncovered.append("The tour was given by its length alone.")


def _label(saved: Any) -> Any:
    return tuple(saved) if isinstance(saved, list) else saved


def _edge_keys(saved: dict[str, Any], name: str, cities: Cities) -> Ints:
    return cities.keys([tuple(edge) for edge in saved[name] if edge[0] != edge[1]], name)


def _one_tree(
    cities: Cities, penalties: Floats, special: int, forced: Ints, forbidden: Ints
) -> float:
    count = len(penalties)
    ends = [np.array(np.divmod(keys, count)) for keys in (forced, forbidden)]

    def edges_from(node: int, others: Ints) -> tuple[Floats, Floats]:
        """The edges' weights, and sort keys that put forced edges first and forbidden last."""
        weights = cities.graph.cost(np.full(len(others), node), others)
        weights = weights + penalties[node] + penalties[others]
        ranks = weights.copy()
        for pairs, rank in zip(ends, (-np.inf, np.inf), strict=True):
            if len(partners := pairs[::-1][pairs == node]):
                ranks[np.isin(others, partners)] = rank
        return np.where(ranks == np.inf, np.inf, weights), ranks

    outside = np.delete(np.arange(count), special)
    weights, ranks = edges_from(special, outside)
    chosen = list(weights[np.argsort(ranks)[:2]])
    node, outside = int(outside[-1]), outside[:-1]
    weights, ranks = np.full((2, len(outside)), np.inf)
    while len(outside):
        new_weights, new_ranks = edges_from(node, outside)
        weights = np.where(new_ranks < ranks, new_weights, weights)
        ranks = np.minimum(ranks, new_ranks)
        nearest = int(ranks.argmin())
        node = int(outside[nearest])
        chosen.append(weights[nearest])
        for values in (outside, weights, ranks):
            values[nearest] = values[-1]
        outside, weights, ranks = outside[:-1], weights[:-1], ranks[:-1]
    return math.fsum(chosen)


def check_semidefinite(findings: Findings, subject: Subject) -> None:
    saved, given = findings.saved, subject.program
    findings.check_sense(-subject.sign)
    findings.check_rounding(subject.is_integral)
    if saved["bound"] is not None:
        point = warm_start_from(saved["multipliers"], subject)
        assert point is not None
        point = point.clip(given.lower, given.upper)
        # The run may have scaled the matrix, which changes the bound but not its truth.
        programs = {id(each): each for each in (equilibrated(given), given)}.values()
        proven = -min(_eigenvalue_bound(each, point) for each in programs)
        findings.check_bound(proven, given.floor, is_strict=True)
    if isinstance(subject, MaxCut) and saved["cut"] is not None:
        graph, side = subject.graph, set(map(str, saved["cut"][0]))
        inside = np.array([str(label) in side for label in graph.labels])
        weight = float(graph.weight[inside[graph.first] != inside[graph.second]].sum())
        findings.check_solution(-weight, None, given.floor)
    elif saved["objective"] is not None:
        findings.failures.append("There is an objective, but no solution.")


def _eigenvalue_bound(program: Program, point: Floats) -> float:
    """constant + bᵀy + trace · λmax at y. A large matrix needs the run's own sparse proof."""
    matrix = program.matrix
    if matrix.order > _MOST_DENSE:
        return oracle_of(program, 1).evaluate(point, Request()).bound
    dense = matrix.at(point).body
    dense = dense.toarray() if hasattr(dense, "toarray") else dense
    if matrix.outer is not None:
        dense = dense + np.outer(matrix.outer, matrix.outer)
    largest = float(np.linalg.eigvalsh(dense)[-1]) if matrix.order else 0.0
    size = float(np.abs(program.rhs) @ np.abs(point)) + program.trace * abs(largest)
    value = program.constant + float(program.rhs @ point) + program.trace * largest
    return value + cancellation(size)
