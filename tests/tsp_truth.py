"""Truths for the TSP that share no code with lagdual. Each takes a matrix; no edge is infinite."""

import itertools
import math

import networkx as nx
import numpy as np
from scipy.optimize import LinearConstraint, linprog, milp
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

SHAPES = "uniform", "clusters", "grid", "line", "twins"


def random_points(rng, count, shape):
    points = rng.uniform(0, 100, (count, 2))
    if shape == "clusters":
        return points + 10.0 ** rng.integers(3, 7) * rng.integers(0, 2, (count, 2))
    if shape == "grid":
        return np.round(points / 20)
    if shape == "line":
        return np.outer(points[:, 0], [3.0, 4.0])
    return points[rng.integers(0, count // 2 + 1, count)] if shape == "twins" else points


def euclidean(points):
    return cdist(points, points)


def random_costs(rng, count, directed=False):
    """Whole or not, of either sign, often tied, and with some edges missing."""
    low, high = ((0, 4), (-20, 20), (1, 1000), (-9, -1))[rng.integers(4)]
    costs = rng.uniform(low, high, (count, count))
    costs = np.round(costs) if rng.random() < 0.6 else costs
    costs[rng.random(costs.shape) < rng.choice([0, 0.2, 0.45])] = np.inf
    return costs if directed else np.triu(costs, 1) + np.triu(costs, 1).T


def subtour_bound(costs, directed=False, force=(), forbid=()):
    """The subtour LP's value, with cuts from networkx's minimum cut. Infinite if it is empty."""
    count = len(costs)
    pairs = (itertools.permutations if directed else itertools.combinations)(range(count), 2)
    same = tuple if directed else lambda edge: tuple(sorted(edge))
    force, forbid = set(map(same, force)), set(map(same, forbid))
    edges = [edge for edge in pairs if costs[edge] < np.inf and edge not in forbid]
    if not edges or not force <= set(edges):
        return math.inf
    tail, head = np.array(edges).T
    leaves, enters = (np.arange(count)[:, None] == end for end in (tail, head))
    degrees = np.vstack([leaves, enters]) if directed else (leaves | enters) / 2
    bounds, cuts = [(edge in force, 1) for edge in edges], [-np.ones(len(edges))]
    while True:
        limits = np.full(len(cuts), -2.0)
        lp = linprog(costs[tail, head], cuts, limits, degrees, np.ones(len(degrees)), bounds)
        if lp.status == 2:
            return math.inf
        value, side = minimum_cut(range(count), zip(tail, head, lp.x, strict=True))
        if value > 2 - 1e-8:
            return lp.fun
        cuts.append(-1.0 * (np.isin(tail, side) != np.isin(head, side)))


def minimum_cut(nodes, weighted_edges):
    """Its weight, counting both directions, and one side."""
    support = nx.empty_graph(nodes)
    for u, v, x in weighted_edges:
        if x > 1e-12:
            support.add_edge(u, v, weight=x + support.get_edge_data(u, v, {"weight": 0})["weight"])
    if not nx.is_connected(support):
        return 0.0, list(next(nx.connected_components(support)))
    value, (side, _) = nx.stoer_wagner(support)
    return value, side


def edges_of(tour):
    return list(itertools.pairwise([*tour, tour[0]]))


def tours(costs):
    """Every tour, in both directions, after its length: the shortest first."""
    orders = ([0, *rest] for rest in itertools.permutations(range(1, len(costs))))
    measured = ((math.fsum(costs[edge] for edge in edges_of(order)), order) for order in orders)
    return sorted(tour for tour in measured if tour[0] < math.inf)


def one_tree_value(costs, penalties, special, holding=None):
    """The least 1-tree's penalized cost less twice the penalties, by Prim's algorithm."""
    lengths = costs + penalties[:, None] + penalties
    np.fill_diagonal(lengths, np.inf)
    priority = lengths.copy()
    if holding is not None:
        priority[holding] = priority[holding[::-1]] = -np.inf
    total = lengths[special, np.argsort(priority[special])[:2]].sum()
    inside = [city for city in range(len(costs)) if city != special][:1]
    outside = [city for city in range(len(costs)) if city not in (special, *inside)]
    while outside:
        crossing = priority[np.ix_(inside, outside)]
        i, j = np.unravel_index(crossing.argmin(), crossing.shape)
        total += lengths[inside[i], outside[j]]
        inside.append(outside.pop(j))
    return total - 2 * penalties.sum()


def tsplib_distance(name, a, b):
    """The formulas of G. Reinelt, "TSPLIB 95", for one pair."""
    apart = [abs(p - q) for p, q in zip(a, b, strict=True)]
    straight = math.sqrt(sum(d * d for d in apart))
    if name == "CEIL_2D":
        return math.ceil(straight)
    if name == "ATT":
        pseudo = math.sqrt(sum(d * d for d in apart) / 10)
        return int(pseudo + 0.5) + (int(pseudo + 0.5) < pseudo)
    if name == "GEO":
        (lat, lon), (lat2, lon2) = (
            [3.141592 * (int(x) + 5 * (x - int(x)) / 3) / 180 for x in point] for point in (a, b)
        )
        q1, q2, q3 = math.cos(lon - lon2), math.cos(lat - lat2), math.cos(lat + lat2)
        return int(6378.388 * math.acos(min(0.5 * ((1 + q1) * q2 - (1 - q1) * q3), 1)) + 1)
    if name.startswith("XRAY"):
        apart[0] = min(apart[0], abs(apart[0] - 360))
        speeds = (1.25, 1.5, 1.15) if name == "XRAY2" else (1, 1, 1)
        return int(100 * max(d / speed for d, speed in zip(apart, speeds, strict=True)) + 0.5)
    return int({"EUC": straight, "MAN": sum(apart), "MAX": max(apart)}[name[:3]] + 0.5)


def shortest_route(costs, directed=False, start=None, end=None, force=(), forbid=(), **_):
    """By dynamic programming over the visited sets. Infinite if there is none."""
    count, same = len(costs), tuple if directed else frozenset
    force, forbid = set(map(same, force)), set(map(same, forbid))

    def step(value, edge):
        """A value is the number of forced edges that are still missing, and the length."""
        if same(edge) in forbid or costs[edge] == np.inf:
            return math.inf, math.inf
        return value[0] - (same(edge) in force), value[1] + costs[edge]

    firsts = [start or 0] if start == end or start is not None else range(count)
    best = {(1 << city, city): (len(force), 0.0) for city in firsts}
    for _ in range(count - 1):
        best, before = {}, best
        for ((seen, last), value), city in itertools.product(before.items(), range(count)):
            if not seen >> city & 1:
                key = seen | 1 << city, city
                best[key] = min(best.get(key, (math.inf,) * 2), step(value, (last, city)))
    if start == end:
        values = [step(value, (last, firsts[0])) for (_, last), value in best.items()]
    else:
        values = [value for (_, last), value in best.items() if end in (None, last)]
    return min((length for missing, length in values if not missing), default=math.inf)


def optimum_by_mip(costs):
    """An assignment problem, solved again with each subtour that it gives forbidden."""
    count = len(costs)
    tail, head = np.nonzero(np.isfinite(costs) & ~np.eye(count, dtype=bool))
    rows = [LinearConstraint(np.arange(count)[:, None] == end, 1, 1) for end in (tail, head)]
    pairs = np.unique(np.minimum(tail, head) * count + np.maximum(tail, head), return_inverse=True)
    rows.append(LinearConstraint(csr_array((tail * 0 + 1, (pairs[1], range(len(tail))))), 0, 1))
    while True:
        options = {"integrality": 1, "bounds": (0, 1), "options": {"mip_rel_gap": 0}}
        used = milp(costs[tail, head], constraints=rows, **options).x > 0.5
        cycles = list(nx.connected_components(nx.Graph(zip(tail[used], head[used], strict=True))))
        if len(cycles) == 1:
            return costs[tail[used], head[used]].sum()
        for cycle in map(list, cycles):
            rows.append(LinearConstraint(np.isin(tail, cycle) & ~np.isin(head, cycle), 1))
