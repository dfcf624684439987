"""HiGHS fixes its number of threads at a thread's first run. That choice stays the user's."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import pyomo.environ as pyo
import pytest

import lagdual as ld


def knapsack_with_link():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=-5 * m.x[0] - 4 * m.x[1] - 3 * m.x[2] - m.y)
    m.room = pyo.Constraint(expr=4 * m.x[0] + 3 * m.x[1] + 2 * m.x[2] <= 6)
    m.link = pyo.Constraint(expr=m.x[0] + m.y <= 1)
    return m


def runs_with(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    return highs.run() == highspy.HighsStatus.kOk


def on_a_new_thread(function):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(function).result()


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("oracle", [None, "highs"])
def test_the_user_may_choose_any_number_afterwards(threads, oracle):
    def use():
        m = knapsack_with_link()
        assert ld.relax(m, m.link, oracles=oracle and {m.room: oracle}).solve().objective == -8
        assert runs_with(threads)

    on_a_new_thread(use)


def test_an_earlier_choice_is_kept():
    def use():
        assert runs_with(3)
        m = knapsack_with_link()
        assert ld.relax(m, m.link).solve().lp_bound == pytest.approx(-9)
        assert not runs_with(2) and runs_with(3)

    on_a_new_thread(use)


def test_a_blocks_solver_may_have_its_own_number():
    def use():
        m, solver = knapsack_with_link(), pyo.SolverFactory("highs")
        solver.options["threads"] = 3
        assert ld.relax(m, m.link, oracles={m.room: solver}).solve().bound == pytest.approx(-8)

    on_a_new_thread(use)
