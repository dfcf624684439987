"""Capacity expansion of a power system: what to build, and how to run it hour by hour.

    lagdual benders models/energy_system.py [BUSES] [HOURS] [CAP] [SEED] --tol 1e-3

The buses lie in a ring of lines. Each may build wind, solar, gas and batteries, and no load may be
shed. The hours stand for a whole year. CAP limits its emissions, in tonnes for each bus. Power is
in MW, and costs are by the year. The batteries tie all hours into one subproblem, which lagdual
splits by time.
"""

import math
import random

import pyomo.environ as pyo

BUILDING_COST = {"wind": 115e3, "solar": 45e3, "gas": 55e3, "battery": 60e3, "line": 15e3}  # by MW
RUNNING_COST = {"wind": 0.02, "solar": 0.01, "gas": 95.0}  # by MWh
GAS_EMISSIONS = 0.44  # tonnes by MWh
BATTERY_HOURS, EFFICIENCY = 4, 0.95


def build(
    buses: int | str = 4, hours: int | str = 336, cap: float | str = math.inf, seed: int | str = 1
) -> pyo.ConcreteModel:
    buses, hours, cap, rng = int(buses), int(hours), float(cap), random.Random(int(seed))
    load = {b: hourly_load(1000 + 300 * b, hours, rng) for b in range(buses)}
    available = {b: availability(hours, rng) for b in range(buses)}
    weight = 8760 / hours

    model = pyo.ConcreteModel("energy system")
    model.buses, model.hours = pyo.RangeSet(0, buses - 1), pyo.RangeSet(0, hours - 1)
    model.plants = pyo.Set(initialize=list(RUNNING_COST))
    model.capacity = pyo.Var(model.buses, list(BUILDING_COST), domain=pyo.NonNegativeReals)
    model.output = pyo.Var(model.buses, model.plants, model.hours, domain=pyo.NonNegativeReals)
    for name in "charge", "discharge", "level":
        model.add_component(name, pyo.Var(model.buses, model.hours, domain=pyo.NonNegativeReals))
    model.flow = pyo.Var(model.buses, model.hours)  # to the next bus
    model.cost = pyo.Objective(
        expr=sum(BUILDING_COST[kind] * size for (_, kind), size in model.capacity.items())
        + sum(weight * RUNNING_COST[kind] * made for (_, kind, _), made in model.output.items())
    )

    @model.Constraint(model.buses, model.hours)
    def balance(m: pyo.ConcreteModel, b: int, t: int) -> object:
        supply = sum(m.output[b, kind, t] for kind in m.plants) + m.discharge[b, t] - m.charge[b, t]
        return supply + m.flow[(b - 1) % buses, t] - m.flow[b, t] == load[b][t]

    @model.Constraint(model.buses, model.plants, model.hours)
    def weather(m: pyo.ConcreteModel, b: int, kind: str, t: int) -> object:
        return m.output[b, kind, t] <= available[b][kind][t] * m.capacity[b, kind]

    @model.Constraint(model.buses, model.hours)
    def storage(m: pyo.ConcreteModel, b: int, t: int) -> object:
        gain = EFFICIENCY * m.charge[b, t] - m.discharge[b, t] / EFFICIENCY
        return m.level[b, t] == m.level[b, (t - 1) % hours] + gain

    @model.Constraint(model.buses, ["charge", "discharge", "level"], model.hours)
    def battery(m: pyo.ConcreteModel, b: int, name: str, t: int) -> object:
        size = BATTERY_HOURS if name == "level" else 1
        return m.component(name)[b, t] <= size * m.capacity[b, "battery"]

    @model.Constraint(model.buses, [-1, 1], model.hours)
    def line(m: pyo.ConcreteModel, b: int, direction: int, t: int) -> object:
        return direction * m.flow[b, t] <= m.capacity[b, "line"]

    @model.Constraint(model.hours)
    def kirchhoff(m: pyo.ConcreteModel, t: int) -> object:
        return sum(m.flow[b, t] for b in m.buses) == 0

    if cap < math.inf:
        burnt = sum(model.output[b, "gas", t] for b in model.buses for t in model.hours)
        model.emissions = pyo.Constraint(expr=weight * GAS_EMISSIONS * burnt <= cap * buses)
    return model


def hourly_load(mean: float, hours: int, rng: random.Random) -> list[float]:
    daily = (1 + 0.25 * math.sin(2 * math.pi * (t - 9) / 24) for t in range(hours))
    return [round(mean * (shape + rng.gauss(0, 0.04)), 1) for shape in daily]


def availability(hours: int, rng: random.Random) -> dict[str, list[float]]:
    """The fraction of its capacity that each plant can give. Winds last, and clouds are daily."""
    wind, solar, breeze, clearness = [], [], 0.0, 0.0
    for t in range(hours):
        breeze = 0.95 * breeze + rng.gauss(0, 0.3)
        clearness = clearness if t % 24 else rng.uniform(0.3, 0.9)
        wind.append(round(1 / (1 + math.exp(0.8 - 1.5 * breeze)), 4))
        solar.append(round(clearness * max(math.sin(2 * math.pi * (t - 6) / 24), 0), 4))
    return {"wind": wind, "solar": solar, "gas": [1.0] * hours}
