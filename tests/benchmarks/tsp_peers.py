"""Two other ways to a Held–Karp bound. Each stops once it has proven `target`, and says so."""

import heapq
import math

import highspy
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lagdual.core.oracle import Request
from lagdual.tsp.cities import Cities
from lagdual.tsp.dual import OneTreeDual
from lagdual.tsp.one_tree.candidates import Restrictions
from lagdual.tsp.one_tree.pricing import Pricer
from lagdual.tsp.one_tree.trees import OneTrees, choose_special, first_candidates

VIOLATED = 2 - 1e-6


def one_trees(data):
    """lagdual's own oracle, with the same first candidates."""
    graph, free = Cities(data).graph, Restrictions(*np.zeros((2, 0), np.int64))
    pricer = Pricer(graph, free)
    keys = first_candidates(pricer)[1]
    return OneTrees(pricer, free, keys, choose_special(graph, free, keys), np.zeros(graph.cities))


def subgradient_ascent(data, target):
    """The schedule of K. Helsgaun, "An effective implementation of the Lin-Kernighan traveling
    salesman heuristic", on the oracle that lagdual uses, with its searches of the whole graph."""
    trees = one_trees(data)
    dual, cities = OneTreeDual(trees, 1.0), trees.cities
    penalties, best, accuracy = np.zeros(cities), -math.inf, 1e-5 * target
    answer = dual.evaluate(penalties, Request(accuracy))
    first_period = max(cities // 2, 100)
    # His steps are whole hundredths of a unit of distance.
    period, step, initial, before = first_period, 0.01, True, answer.slope
    while period > 0 and step >= 0.01 / 2**10:
        call = 0
        while call < period:
            call += 1
            penalties = penalties - step * (0.7 * answer.slope + 0.3 * before)
            before, answer = answer.slope, dual.evaluate(penalties, Request(accuracy, -best))
            if -answer.value >= target and answer.bound == math.inf:
                answer = dual.evaluate(penalties, Request(accuracy))
            if -answer.bound >= target:
                return True, dual.calls
            if -answer.value > best:
                best = -answer.value
                step *= 2 if initial else 1
                period = min(2 * period, first_period) if call == period else period
            elif initial and call > period / 2:
                initial, call, step = False, 0, 0.75 * step
        period, step = period // 2, step / 2
    return False, dual.calls


def cutting_planes(data, target):
    """The subtour LP on a sparse set of edges, warm-started in HiGHS from round to round."""
    trees = one_trees(data)
    lp, random = SubtourLp(trees), np.random.default_rng(0)
    for rounds in range(1, 1000):
        value, x = lp.solve()
        sets = [] if value >= target else violated_sets(lp.ends, x, trees.cities, random)
        if not sets or rounds % 5 == 0:
            # The duals give penalties, so lagdual's search of the whole graph does the pricing.
            penalties = lp.penalties()
            bound = trees.prove(trees.least(penalties), penalties, 1e-5 * target).bound
            if min(bound, value) >= target:
                return True, rounds
            if not lp.add_new_edges() and not sets:
                sets = violated_sets(lp.ends, x, trees.cities, random)
                if not sets:
                    break
        lp.add_cuts(sets)
    return False, rounds


class SubtourLp:
    def __init__(self, trees):
        self.trees, cities = trees, trees.cities
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("threads", 1)
        self.highs.setOptionValue("presolve", "off")
        # Devex pricing, whose weights cost nothing to set up after each round.
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self.highs.addRows(cities, np.full(cities, 2.0), np.full(cities, 2.0), 0, [], [], [])
        self.sets = sp.csc_array((0, cities), dtype=np.int8)
        self.ends, self.seen = np.zeros((0, 2), np.int64), cities
        self.hub_edges = set()
        self.add_new_edges(np.zeros(cities))

    def solve(self):
        self.highs.run()
        solution = self.highs.getSolution()
        self.duals = np.array(solution.row_dual)
        return self.highs.getObjectiveValue(), np.array(solution.col_value)

    def penalties(self):
        cities = self.trees.cities
        return -self.duals[:cities] - self.duals[cities:] @ self.sets

    def add_new_edges(self, penalties=None):
        edges, cities, special = self.trees.edges, self.trees.cities, self.trees.special
        penalties = self.penalties() if penalties is None else penalties
        near = np.argpartition(edges.cost[:cities] + penalties, 6)[:6].tolist()
        hub = {*near, (special - 1) % cities, (special + 1) % cities} - self.hub_edges
        new = np.array([*hub, *range(self.seen, len(edges))], np.int64)
        self.hub_edges, self.seen = self.hub_edges | hub, len(edges)
        ends, count = edges.ends[new].astype(np.int64), len(new)
        degrees = sp.csc_array(
            (np.ones(2 * count), (ends.ravel(), np.arange(count).repeat(2))), (cities, count)
        )
        columns = sp.vstack([degrees, crossing(self.sets, ends)]).tocsc()
        matrix = columns.nnz, columns.indptr[:-1], columns.indices, columns.data
        self.highs.addCols(count, edges.cost[new], np.zeros(count), np.ones(count), *matrix)
        self.ends = np.concatenate([self.ends, ends])
        return count

    def add_cuts(self, sets):
        """Each set is taken on the side without the special city, as the penalties need."""
        if not sets:
            return
        everyone, special = np.arange(self.trees.cities), self.trees.special
        sets = [np.delete(everyone, each) if special in each else each for each in sets]
        start, count = np.cumsum([0, *map(len, sets)]), len(sets)
        entries = np.ones(start[-1], np.int8), np.concatenate(sets), start
        members = sp.csr_array(entries, (count, len(everyone))).tocsc()
        rows = crossing(members, self.ends).tocsr()
        matrix = rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        self.highs.addRows(count, np.full(count, 2.0), np.full(count, np.inf), *matrix)
        self.sets = sp.vstack([self.sets, members], format="csc")


def crossing(sets, ends):
    return abs(sets[:, ends[:, 0]] - sets[:, ends[:, 1]]).astype(float)


def components(ends, cities):
    links = sp.coo_array((np.ones(len(ends)), ends.T), (cities, cities))
    count, label = connected_components(links, directed=False)
    order = np.argsort(label, kind="stable")
    return label, np.split(order, np.cumsum(np.bincount(label, minlength=count))[:-1])


def violated_sets(ends, x, cities, random):
    """Shrink the paths of ones, then merge the most strongly joined parts, noting small cuts."""
    ends, x = ends[x > 1e-9], x[x > 1e-9]
    label, paths = components(ends[x > 1 - 1e-9], cities)
    between = label[ends]
    apart = between[:, 0] != between[:, 1]
    links = list(zip(*between[apart].T.tolist(), x[apart].tolist(), strict=True))
    for attempt in range(30):
        found = merge_greedily(links, len(paths), random.random(2 * len(paths)) * min(attempt, 1))
        if found:
            return [np.concatenate([paths[part] for part in parts]) for parts in found]
    return []


def merge_greedily(links, count, noise):
    joined, members = [{} for _ in range(count)], [[part] for part in range(count)]
    for u, v, x in links:
        joined[u][v] = joined[v][u] = joined[u].get(v, 0.0) + x
    cut = [sum(neighbours.values()) for neighbours in joined]
    found = [members[u][:] for u in range(count) if cut[u] < VIOLATED and count > 1]
    noise = noise.tolist()
    heap = [(-joined[u][v] - 0.5 * noise[u + v], u, v) for u, v, _ in links]
    heapq.heapify(heap)
    while heap:
        _, u, v = heapq.heappop(heap)
        if v not in joined[u]:
            continue
        u, v = (u, v) if len(joined[u]) >= len(joined[v]) else (v, u)
        least = min(cut[u], cut[v], VIOLATED)
        cut[u] += cut[v] - 2 * joined[u].pop(v)
        members[u] += members[v]
        for other, x in joined[v].items():
            if other != u:
                del joined[other][v]
                joined[u][other] = joined[other][u] = total = joined[u].get(other, 0.0) + x
                heapq.heappush(heap, (-total - 0.5 * noise[u + other], u, other))
        joined[v] = {}
        # A set that is no more violated than one of its parts would only swell the LP.
        if cut[u] < least - 1e-6 and len(members[u]) < count:
            found.append(members[u][:])
    return found
