"""Unit commitment in two stages, as a model with a large first stage."""

import numpy as np
import pyomo.environ as pyo


def build(units=140, hours=48, scenarios=3, seed=0):
    """The commitments come first. Each scenario of demand then dispatches them, within ramps."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    most, rest = rng.uniform(50, 400, units), rng.integers(1, 9, units)
    least, ramp = most * rng.uniform(0.2, 0.5, units), most * rng.uniform(0.5, 0.8, units)
    price, idle, starting = (rng.uniform(*span, units) for span in [(15, 60), (2, 6), (5, 30)])
    shape = 0.55 + 0.2 * np.sin(2 * np.pi * (np.arange(hours) - 9) / 24)
    demand = most.sum() * shape * rng.uniform(0.92, 1.08, (scenarios, hours))
    G, T, S = range(units), range(hours), range(scenarios)
    m.on, m.start, m.stop = (pyo.Var(G, T, domain=pyo.Binary) for _ in range(3))
    m.power, m.shed = pyo.Var(S, G, T, bounds=(0, None)), pyo.Var(S, T, bounds=(0, None))
    m.cost = pyo.Objective(
        expr=sum(most[g] * (idle[g] * m.on[g, t] + starting[g] * m.start[g, t]) for g, t in m.on)
        + sum(price[g] / scenarios * m.power[s, g, t] for s, g, t in m.power)
        + 1000 / scenarios * sum(m.shed.values())
    )
    m.rows = pyo.ConstraintList()
    for g, t in m.on:
        recent = range(max(t - rest[g] + 1, 0), t + 1)
        m.rows.add(m.on[g, t] - (m.on[g, t - 1] if t else 0) == m.start[g, t] - m.stop[g, t])
        m.rows.add(sum(m.start[g, k] for k in recent) <= m.on[g, t])
        m.rows.add(sum(m.stop[g, k] for k in recent) <= 1 - m.on[g, t])
    for s, g, t in m.power:
        m.rows.add(m.power[s, g, t] <= most[g] * m.on[g, t])
        m.rows.add(m.power[s, g, t] >= least[g] * m.on[g, t])
        if t:
            m.rows.add((-ramp[g], m.power[s, g, t] - m.power[s, g, t - 1], ramp[g]))
    for s, t in m.shed:
        m.rows.add(sum(m.power[s, :, t]) + m.shed[s, t] == demand[s, t])
    return m
