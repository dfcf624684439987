"""Fixed-charge network design: open arcs, and route each commodity within their capacities.

    lagdual relax models/network_design.py FILE --constraints flow
    lagdual relax models/network_design.py 20x40 [SEED] --constraints capacity only_if_open

FILE is in the `.dow` format of the Canad instances, and a size counts nodes and commodities.
Relaxing `flow` leaves, for each arc, a continuous knapsack that `open` switches. Relaxing
`capacity` and `only_if_open` leaves a shortest path for each commodity. Both give the LP bound.
"""

import math
import random
from collections import Counter
from typing import NamedTuple

import pyomo.environ as pyo
from orlib import Numbers, size_of


class Arc(NamedTuple):
    tail: int
    head: int
    unit_cost: float
    capacity: float
    fixed_cost: float


class Commodity(NamedTuple):
    origin: int
    destination: int
    demand: float


class Instance(NamedTuple):
    arcs: list[Arc]
    commodities: list[Commodity]


def build(source: str = "20x40", seed: str | None = None) -> pyo.ConcreteModel:
    size = size_of(str(source))
    if size:
        return formulate(generate(*size, seed=int(1 if seed is None else seed)))
    if seed is not None:
        raise ValueError(f"a seed goes with a size such as 20x40, not with the file {source}")
    return formulate(read(str(source)))


def formulate(instance: Instance) -> pyo.ConcreteModel:
    arcs, commodities = dict(enumerate(instance.arcs, 1)), dict(enumerate(instance.commodities, 1))
    ends = _ends_by_node(arcs)
    model = pyo.ConcreteModel("multicommodity capacitated network design")
    model.nodes = pyo.Set(initialize=sorted(ends))
    model.arcs = pyo.RangeSet(len(arcs))
    model.commodities = pyo.RangeSet(len(commodities))
    model.open = pyo.Var(model.arcs, domain=pyo.Binary)
    # A bound below the demand would make a commodity's block more than one path.
    model.x = pyo.Var(
        model.arcs, model.commodities, bounds=lambda _, a, k: (0, commodities[k].demand)
    )
    model.cost = pyo.Objective(
        expr=sum(arc.fixed_cost * model.open[a] for a, arc in arcs.items())
        + sum(arcs[a].unit_cost * x for (a, _), x in model.x.items())
    )

    @model.Constraint(model.nodes, model.commodities)
    def flow(model: pyo.ConcreteModel, i: int, k: int) -> object:
        origin, destination, demand = commodities[k]
        supply = demand * ((i == origin) - (i == destination))
        return sum(sign * model.x[a, k] for a, sign in ends[i]) == supply

    @model.Constraint(model.arcs)
    def capacity(model: pyo.ConcreteModel, a: int) -> object:
        return sum(model.x[a, k] for k in commodities) <= arcs[a].capacity * model.open[a]

    @model.Constraint(model.arcs, model.commodities)
    def only_if_open(model: pyo.ConcreteModel, a: int, k: int) -> object:
        return model.x[a, k] <= min(commodities[k].demand, arcs[a].capacity) * model.open[a]

    return model


def _ends_by_node(arcs: dict[int, Arc]) -> dict[int, list[tuple[int, int]]]:
    """Each node's arcs, with 1 for those that leave it and -1 for those that enter."""
    ends: dict[int, list[tuple[int, int]]] = {}
    for a, arc in arcs.items():
        ends.setdefault(arc.tail, []).append((a, 1))
        ends.setdefault(arc.head, []).append((a, -1))
    return ends


def generate(nodes: int, commodities: int, seed: int = 1) -> Instance:
    """A ring and random arcs, five from each node, with room for the routes of fewest arcs."""
    if nodes < 2:
        raise ValueError("a network needs at least two nodes")
    rng = random.Random(seed)
    site = {i: (rng.random(), rng.random()) for i in range(1, nodes + 1)}
    heads = {}
    for i in site:
        steps = [1, *rng.sample(range(2, nodes), min(4, nodes - 2))]
        heads[i] = sorted((i - 1 + step) % nodes + 1 for step in steps)
    pairs = [rng.sample(list(site), 2) for _ in range(commodities)]
    wanted = [Commodity(origin, destination, rng.randint(5, 25)) for origin, destination in pairs]
    load: Counter[tuple[int, int]] = Counter()
    for origin, destination, demand in wanted:
        load.update(dict.fromkeys(_route(heads, origin, destination), int(demand)))
    usual = 25 + 2 * load.total() / sum(map(len, heads.values()))
    arcs = []
    for i in site:
        for j in heads[i]:
            length = 1 + round(20 * math.dist(site[i], site[j]))
            capacity = max(load[i, j], round(usual * rng.uniform(0.5, 1.5)))
            arcs.append(Arc(i, j, length, capacity, round(usual * length * rng.uniform(1, 2))))
    return Instance(arcs, wanted)


def _route(heads: dict[int, list[int]], origin: int, destination: int) -> list[tuple[int, int]]:
    routes: dict[int, list[tuple[int, int]]] = {origin: []}
    queue = [origin]
    for i in queue:
        for j in heads[i]:
            if j not in routes:
                routes[j] = [*routes[i], (i, j)]
                queue.append(j)
    return routes[destination]


def read(path: str) -> Instance:
    """A title, the three sizes, a line for each arc, then a line for each commodity."""
    numbers = Numbers(path)
    numbers.skip("multigen.dat:")
    nodes = numbers.whole("the number of nodes")
    arcs, commodities = (numbers.whole(f"the number of {what}") for what in ("arcs", "commodities"))
    # The Mulgen generator ends an arc's line with two numbers of its own, which some copies drop.
    is_short = numbers.left == 5 * arcs + 3 * commodities and numbers.words_on_line() != 7
    unused = 0 if is_short else 2
    instance = Instance([], [])
    for a in range(1, arcs + 1):
        tail, head = (numbers.whole(f"an end of arc {a}", most=nodes) for _ in range(2))
        data = numbers.take(3 + unused, f"the costs and capacity of arc {a}")
        instance.arcs.append(Arc(tail, head, *data[:3]))
        if instance.arcs[-1].capacity < 0:
            raise numbers.error(f"the capacity of arc {a} is negative")
    linked = {node for arc in instance.arcs for node in (arc.tail, arc.head)}
    for k in range(1, commodities + 1):
        origin, destination = (
            numbers.whole(f"an end of commodity {k}", 1, nodes) for _ in range(2)
        )
        (demand,) = numbers.take(1, f"the demand of commodity {k}")
        if demand < 0:
            raise numbers.error(f"the demand of commodity {k} is negative")
        if not {origin, destination} <= linked:
            raise numbers.error(f"commodity {k} starts or ends at a node that has no arcs")
        instance.commodities.append(Commodity(origin, destination, demand))
    numbers.finish()
    return instance
