"""Hydro-thermal planning: in each stage, release water or burn fuel, not knowing the rain to come.

    lagdual stochastic models/hydro_planning.py [STAGES] [reservoirs=2] [commitment=1] [seed=1]

A scenario's name is its path of inflows from the second stage on, such as `dry-wet-normal`, so
four stages have 27 scenarios. The reservoirs form a cascade, and water is measured by the energy
that it gives at one dam. `commitment=1` gives the thermal unit an on/off decision, with a least
output and a cost of starting.
"""

import itertools
import math
import random

import pyomo.environ as pyo

CHANCE = {"dry": 0.3, "normal": 0.5, "wet": 0.2}
INFLOW = {"dry": 0.3, "normal": 1.0, "wet": 2.0}  # as a multiple of the usual
DEMAND, STORAGE, TURBINE, USUAL_INFLOW = 150, 60, 70, 40
LEAST_THERMAL, MOST_THERMAL = 40, 80
FUEL_COST, START_COST, SHORTAGE_COST = 20, 300, 150
WATER_VALUE = 15  # of what is left at the end, for each dam that it has yet to pass


def scenario_names_creator(count: int = 4) -> list[str]:
    """`count` is the number of stages."""
    if count < 2:
        raise ValueError(f"the plan needs two stages or more, not {count}")
    return ["-".join(path) for path in itertools.product(CHANCE, repeat=count - 1)]


def probabilities(name: str) -> float:
    return math.prod(CHANCE[weather] for weather in name.split("-"))


def nodes(name: str) -> dict[str, list[str]]:
    """The decisions at each node but the leaf. A node is named by the weather so far."""
    path = name.split("-")
    return {
        "-".join(path[: t - 1]) or "ROOT": [
            *(f"{variable}[{t},*]" for variable in ("release", "spill", "stored")),
            *(f"{variable}[{t}]" for variable in ("thermal", "shortage", "on", "start")),
        ]
        for t in range(1, len(path) + 1)
    }


def scenario_creator(
    name: str, reservoirs: int = 2, commitment: int = 0, seed: int = 1
) -> pyo.ConcreteModel:
    weather = dict(enumerate(["normal", *name.split("-")], 1))
    model = pyo.ConcreteModel(name)
    model.stages = pyo.RangeSet(len(weather))
    model.reservoirs = pyo.RangeSet(reservoirs)

    rng = random.Random(seed)  # Not of the name: scenarios must agree until their paths part.
    usual = {r: round(USUAL_INFLOW * rng.uniform(0.8, 1.2) / r**2, 1) for r in model.reservoirs}
    load = {t: round(DEMAND * rng.uniform(0.8, 1.2), 1) for t in model.stages}

    model.release = pyo.Var(model.stages, model.reservoirs, bounds=(0, TURBINE))
    model.spill = pyo.Var(model.stages, model.reservoirs, domain=pyo.NonNegativeReals)
    model.stored = pyo.Var(model.stages, model.reservoirs, bounds=(0, STORAGE))
    model.thermal = pyo.Var(model.stages, domain=pyo.NonNegativeReals)
    model.shortage = pyo.Var(model.stages, domain=pyo.NonNegativeReals)
    # Without commitment, the unit may be partly on and starts for nothing, so any output will do.
    model.on = pyo.Var(model.stages, domain=pyo.Binary if commitment else pyo.UnitInterval)
    model.start = pyo.Var(model.stages, bounds=(0, 1))
    left = sum((reservoirs + 1 - r) * model.stored[len(weather), r] for r in model.reservoirs)
    model.cost = pyo.Objective(
        expr=FUEL_COST * sum(model.thermal.values())
        + SHORTAGE_COST * sum(model.shortage.values())
        + (START_COST if commitment else 0) * sum(model.start.values())
        - WATER_VALUE * left
    )

    @model.Constraint(model.stages, model.reservoirs)
    def water(model: pyo.ConcreteModel, t: int, r: int) -> object:
        before = model.stored[t - 1, r] if t > 1 else STORAGE / 2
        from_above = model.release[t, r - 1] + model.spill[t, r - 1] if r > 1 else 0
        gained = INFLOW[weather[t]] * usual[r] + from_above
        return model.stored[t, r] == before + gained - model.release[t, r] - model.spill[t, r]

    @model.Constraint(model.stages)
    def demand(model: pyo.ConcreteModel, t: int) -> object:
        hydro = sum(model.release[t, r] for r in model.reservoirs)
        return hydro + model.thermal[t] + model.shortage[t] == load[t]

    @model.Constraint(model.stages)
    def least_output(model: pyo.ConcreteModel, t: int) -> object:
        return model.thermal[t] >= LEAST_THERMAL * model.on[t]

    @model.Constraint(model.stages)
    def most_output(model: pyo.ConcreteModel, t: int) -> object:
        return model.thermal[t] <= MOST_THERMAL * model.on[t]

    @model.Constraint(model.stages)
    def starting(model: pyo.ConcreteModel, t: int) -> object:
        return model.start[t] >= model.on[t] - (model.on[t - 1] if t > 1 else 0)

    return model
