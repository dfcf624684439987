"""However a linear expression is nested, its coefficients are those that Pyomo evaluates."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lagdual.frontends.pyomo.reading import read_model


def nested(m, rng, depth):
    factor = [2, -1.5, m.rate, 3 * m.rate, m.held][rng.integers(5)]
    if not depth:
        return m.x[rng.integers(3)] * factor + [0, 4, m.rate, m.held][rng.integers(4)]
    first, second = nested(m, rng, depth - 1), nested(m, rng, depth - 1)
    m.add_component(f"named{len(list(m.component_objects()))}", named := pyo.Expression(expr=first))
    return [first + second, first - second, factor * first, -first / 4, named][rng.integers(5)]


@given(st.integers(0, 10**6))
def test_nested_sums(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.held = pyo.Var(range(3)), pyo.Var()
    m.rate = pyo.Param(initialize=0.7, mutable=True)
    m.held.fix(5)
    m.cost = pyo.Objective(expr=nested(m, rng, 3))
    m.row = pyo.Constraint(expr=nested(m, rng, 3) <= 1)
    model, x = read_model(m).model, np.append(rng.normal(size=3), 5)
    m.x.set_values(dict(enumerate(x[:3])))
    assert model.cost @ x + model.constant == pytest.approx(m.cost())
    assert model.matrix @ x - model.row_upper == pytest.approx([m.row() - 1])
