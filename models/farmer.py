"""Birge and Louveaux's farmer: plant before the yields are known, then buy and sell crops.

    lagdual stochastic models/farmer.py [COUNT] [land=500] [seed=1]

The first three scenarios are the textbook's, with an expected profit of 108,390. Further ones draw
each crop's yield from the same range.
"""

import random

import pyomo.environ as pyo

first_stage = ["acres"]

PLANTING_COST = {"wheat": 150, "corn": 230, "beets": 260}  # by acre
MEAN_YIELD = {"wheat": 2.5, "corn": 3.0, "beets": 20.0}  # tons by acre
SELLING_PRICE = {"wheat": 170, "corn": 150, "beets": 36}  # by ton
BUYING_PRICE = {"wheat": 238, "corn": 210}
FEED = {"wheat": 200, "corn": 240}  # tons that the cattle need
BEET_QUOTA, PRICE_ABOVE_QUOTA = 6000, 10
HARVESTS = {"good": 1.2, "average": 1.0, "bad": 0.8}


def scenario_names_creator(count: int = 3) -> list[str]:
    return [*HARVESTS, *(f"year{number}" for number in range(4, count + 1))][:count]


def scenario_creator(name: str, land: float = 500, seed: int = 1) -> pyo.ConcreteModel:
    rng = random.Random(f"{seed} {name}")
    factor = {crop: HARVESTS.get(name) or rng.uniform(0.8, 1.2) for crop in MEAN_YIELD}
    model = pyo.ConcreteModel(name)
    model.crops = pyo.Set(initialize=list(MEAN_YIELD))
    model.acres = pyo.Var(model.crops, bounds=(0, land))
    model.sold = pyo.Var(model.crops, domain=pyo.NonNegativeReals)
    model.bought = pyo.Var(list(FEED), domain=pyo.NonNegativeReals)
    model.above_quota = pyo.Var(domain=pyo.NonNegativeReals)
    model.sold["beets"].setub(BEET_QUOTA)
    model.profit = pyo.Objective(
        expr=sum(SELLING_PRICE[crop] * model.sold[crop] for crop in model.crops)
        + PRICE_ABOVE_QUOTA * model.above_quota
        - sum(BUYING_PRICE[crop] * model.bought[crop] for crop in FEED)
        - sum(PLANTING_COST[crop] * model.acres[crop] for crop in model.crops),
        sense=pyo.maximize,
    )
    model.land = pyo.Constraint(expr=sum(model.acres.values()) <= land)

    @model.Constraint(model.crops)
    def balance(model: pyo.ConcreteModel, crop: str) -> object:
        harvest = factor[crop] * MEAN_YIELD[crop] * model.acres[crop]
        if crop in FEED:
            return harvest + model.bought[crop] - model.sold[crop] >= FEED[crop]
        return harvest - model.sold[crop] - model.above_quota >= 0

    return model
