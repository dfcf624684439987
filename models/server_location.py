"""Ntaimo and Sen's server location: place servers, then assign the clients that turn up.

    lagdual stochastic models/server_location.py [COUNT] [servers=5] [clients=25] [seed=1]

Both stages are binary, but for a server's overflow, which is penalized. The objective is the
servers' cost less the revenue. The data are random, and are not those of SIPLIB's files.
"""

import random

import pyomo.environ as pyo

first_stage = ["open"]

OVERFLOW_COST = 1000
PRESENCE = 0.5  # the chance that a client turns up


def scenario_names_creator(count: int = 10) -> list[str]:
    return [f"day{number}" for number in range(1, count + 1)]


def scenario_creator(
    name: str, servers: int = 5, clients: int = 25, seed: int = 1
) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name)
    model.servers = pyo.RangeSet(servers)
    model.clients = pyo.RangeSet(clients)

    common, own = random.Random(seed), random.Random(f"{seed} {name}")
    fixed_cost = {j: common.randint(40, 80) for j in model.servers}
    # A client pays one for each unit of a server that it uses.
    demand = {(i, j): common.randint(1, 25) for i in model.clients for j in model.servers}
    capacity = round(3 * sum(demand.values()) / servers**2)
    present = {i: int(own.random() < PRESENCE) for i in model.clients}

    model.open = pyo.Var(model.servers, domain=pyo.Binary)
    model.serve = pyo.Var(model.clients, model.servers, domain=pyo.Binary)
    model.overflow = pyo.Var(model.servers, domain=pyo.NonNegativeReals)
    model.cost = pyo.Objective(
        expr=sum(fixed_cost[j] * model.open[j] for j in model.servers)
        - sum(demand[pair] * serve for pair, serve in model.serve.items())
        + OVERFLOW_COST * sum(model.overflow.values())
    )

    @model.Constraint(model.servers)
    def workload(model: pyo.ConcreteModel, j: int) -> object:
        used = sum(demand[i, j] * model.serve[i, j] for i in model.clients)
        return used <= capacity * model.open[j] + model.overflow[j]

    @model.Constraint(model.clients)
    def assign(model: pyo.ConcreteModel, i: int) -> object:
        return sum(model.serve[i, j] for j in model.servers) == present[i]

    return model
