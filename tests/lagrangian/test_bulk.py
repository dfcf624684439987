"""Many small blocks and many plain rows in bulk, which must give the same answers as one by one."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lagdual as ld
from lagdual.blocks.small_programs import SmallPrograms
from lagdual.frontends.pyomo import reading
from tests import truth


def in_bulk(patch):
    patch.setattr("lagdual.lagrangian.blocks._FEWEST_IN_BULK", 1)
    patch.setattr("lagdual.blocks.diagram._BULK", 2)
    for name in ("_FEWEST_LPS", "_FEWEST_MIPS"):
        patch.setattr(f"lagdual.blocks.small_programs.{name}", 1)


@given(st.integers(0, 10**9))
def test_random_blocks_give_the_lagrangian_bound(seed):
    instance = truth.random_instance(seed)
    expected = truth.lagrangian_bound(instance)
    with pytest.MonkeyPatch.context() as patch:
        in_bulk(patch)
        result = ld.relax(truth.to_pyomo(instance)[0], "link").solve(
            heuristics=False, lp_start=False
        )
    assert result.bound == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert result.bound <= expected + 1e-7 * (1 + abs(expected))


def many_lps(count):
    """Blocks of two rows in very different units. Some have a ray."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x, m.own = pyo.Var(range(count), range(3), bounds=(0, None)), pyo.ConstraintList()
    for block in range(count):
        for unit in 10.0 ** rng.integers(-4, 5, 2):
            row = unit * rng.uniform(1, 9, 3) * [1, 1, -1 if block % 50 == 0 else 1]
            m.own.add(sum(a * m.x[block, j] for j, a in enumerate(row)) <= 10 * unit)
    m.gain = pyo.Objective(expr=sum(rng.uniform(1, 9) * x for x in m.x.values()), sense="maximize")
    m.link = pyo.Constraint(range(3), rule=lambda m, j: sum(m.x[:, j]) <= count / 3)
    return m


def test_many_lps_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr("lagdual.blocks.small_programs._BATCH", 40)
    model, calls, solve = many_lps(120), [], SmallPrograms.solve
    monkeypatch.setattr(SmallPrograms, "solve", lambda *given: calls.append(solve(*given)))
    one, two = (ld.relax(model, "link").solve(lp_start=False, workers=n) for n in (1, 2))
    pyo.SolverFactory("highs").solve(model)
    assert calls and one.bound == pytest.approx(pyo.value(model.gain), rel=2e-6)
    assert (one.bound, one.oracle_calls) == (two.bound, two.oracle_calls)


def test_an_infeasible_block_among_many_is_named():
    model = many_lps(60)
    model.broken = pyo.Constraint(expr=model.x[7, 0] + model.x[7, 1] >= 99)
    result = ld.relax(model, "link").solve(lp_start=False)
    assert result.status == "infeasible" and "broken" in result.message


@settings(max_examples=10)
@given(st.integers(0, 10**9))
def test_rows_read_in_bulk_are_the_same(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(6), bounds=(0, 9)), pyo.Param(initialize=2.5, mutable=True)
    m.x[5].fix(3)
    m.named, m.cost = pyo.Expression(expr=m.x[0] + 1), pyo.Objective(expr=m.x[0])

    def side():
        a, b = (m.x[j] for j in rng.integers(0, 6, 2).tolist())
        sides = [a, 2 * a, a - b, m.p * a + b + 4, a + m.p, 3 * (a + b), m.named, a - a, 0.1 + a]
        return sides[rng.integers(len(sides))]

    m.rows = pyo.ConstraintList()
    for _ in range(150):
        sides = [side(), [side(), side(), 7, 0.1, 2 * m.p, np.float64(1)][rng.integers(6)]]
        left, right = sides[:: rng.choice([1, -1])]
        m.rows.add([left <= right, left >= right, left == right, (0, sides[0], 5)][rng.integers(4)])
    reader = reading._Reader(m)
    bulk, single = reader.rows(reader.constraints), reader._rows_one_by_one(reader.constraints)
    assert np.array_equal(bulk[0].toarray(), single[0].toarray())
    assert np.array_equal(bulk[1:], single[1:])
