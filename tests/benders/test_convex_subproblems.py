"""Convex subproblems against closed forms and Clarabel."""

import math
from dataclasses import replace

import clarabel
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from pyomo.environ import exp, log, sqrt

from lagdual import InputError, OracleError, Request, Status
from lagdual.benders.convex import ConvexModel, FirstStageFunctions, convex_subproblem
from lagdual.core.errors import ContradictionError
from lagdual.core.status import Terminated
from lagdual.frontends.pyomo.named_solver import PyomoSolver, Report
from lagdual.frontends.pyomo.reading import read_model

FREE, POSITIVE = (None, None), (0, None)
INF = math.inf


class Stub:
    """A solver that moves every variable to one value, and calls that optimal."""

    name, calls = "stub", 0

    def proves_bounds(self, linear):
        return False

    def solve(self, model, linear, gap, time_left):
        self.calls += 1
        for variable in model.x.values():
            variable.set_value(0.7, skip_validation=True)
        return Report("optimal", True, 1e9, False)


def built(bounds, statement, sense=pyo.minimize):
    """`statement` gives the objective and then the rows."""
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(len(bounds)), bounds=lambda _, j: bounds[j])
    cost, *rows = statement(*m.v.values())
    m.cost, m.rows = pyo.Objective(expr=cost, sense=sense), pyo.ConstraintList()
    for row in rows:
        m.rows.add(row)
    return m


def problem_of(m):
    arrays = read_model(m)
    return ConvexModel(arrays.model, arrays.terms, arrays.variables, arrays.objective.name)


def oracle(bounds, statement, linked=1, trusted=False):
    return convex_subproblem(problem_of(built(bounds, statement)), linked, Stub(), trusted)


def ask(subproblem, *x):
    return subproblem(np.array(x, float), Request())


def check(answer, x, truths, slack=1e-11, gap=1e-7):
    """`truths` has the true value at x, and at other points."""
    truth = next(value for z, value in truths if np.array_equal(z, x))
    feasible = [(np.atleast_1d(np.subtract(z, x)), value) for z, value in truths if value < INF]
    if truth == INF:
        (cut,) = answer.cuts
        assert answer.value is None and cut.feasibility and cut.value > 0
        assert all(cut.value + cut.subgradient @ step <= slack for step, _ in feasible)
        return
    assert 0 <= answer.bound - answer.value <= gap * (1 + abs(truth))
    assert answer.bound == pytest.approx(truth, rel=1e-6, abs=1e-6)
    for step, value in feasible:
        assert answer.value + answer.subgradient @ step <= value + slack * (1 + abs(value))


CASES = {
    "singular": (
        [(-3, 3), FREE, FREE],
        lambda x, y, w: [(x - y - w) ** 2 + y + w + 5],
        lambda x: x + 4.75,
    ),
    "cross terms": (
        [(-3, 3), FREE],
        lambda x, y: [x * x + x * y + y**2, y >= x, y <= 2],
        lambda x: INF if x > 2 else 3 * x * x if x > 0 else 0.75 * x * x,
    ),
    "disc": (
        [(-2, 2), FREE],
        lambda x, y: [y, x**2 + y**2 <= 1.1],
        lambda x: -math.sqrt(1.1 - x * x) if x * x <= 1.1 else INF,
    ),
    "ellipse": (
        [(-2, 2), FREE],
        lambda x, y: [y, x**2 + x * y + y**2 <= 1],
        lambda x: -x / 2 - math.sqrt(1 - 0.75 * x * x) if x * x <= 4 / 3 else INF,
    ),
    "exp": ([(-5, 12), FREE], lambda x, y: [exp(y + x) - 2 * y], lambda x: 2 - math.log(4) + 2 * x),
    "steep": ([(0, 20), FREE], lambda x, y: [exp(y), y >= x], math.exp),
    "log": (
        [(0.01, 9), FREE, FREE],
        lambda x, y, w: [-log(y) - log(w), y + w <= x],
        lambda x: -2 * math.log(x / 2),
    ),
    "root": ([(0, 4), POSITIVE], lambda x, y: [-sqrt(y), y <= x], lambda x: -math.sqrt(x)),
    "domain": (
        [(-2, 3), (0, 1)],
        lambda x, y: [-sqrt(x - y - 0.1)],
        lambda x: -math.sqrt(x - 0.1) if x >= 0.1 else INF,
    ),
    "entropy": (
        [(0, 3), POSITIVE, POSITIVE],
        lambda x, y, w: [y * log(y) + w * log(w), y + w == x],
        lambda x: x * math.log(x / 2) if x else 0.0,
    ),
    "norm": (
        [(-2, 2), FREE, FREE],
        lambda x, y, w: [sqrt(y**2 + w**2), y + w == x],
        lambda x: abs(x) / math.sqrt(2),
    ),
    "log-sum-exp": (
        [(-9, 9), FREE],
        lambda x, y: [log(exp(y) + exp(x - y))],
        lambda x: x / 2 + math.log(2),
    ),
    "perspective": ([(0, 2), FREE], lambda x, y: [y**2 / x - 2 * y], lambda x: -x),
    "geometric mean": (
        [(0, 4), POSITIVE, POSITIVE],
        lambda x, y, w: [y + w, sqrt(y * w) >= x],
        lambda x: 2 * x,
    ),
    "queue": ([(0, 4), (0, 5)], lambda x, y: [y / (5 - y), y >= x], lambda x: x / (5 - x)),
    "not attained": ([(0, 1), POSITIVE], lambda x, y: [x + exp(-y)], lambda x: x),
    "distant": ([(1, 3), POSITIVE], lambda x, y: [1e-5 * y + 1e5 / y + x], lambda x: 2 + x),
    "large": (
        [(1e3, 5e3), FREE, FREE],
        lambda x, y, w: [1e3 * w, (y - 2 * x) ** 2 + y**2 <= w],
        lambda x: 2e3 * x * x,
    ),
    "no recourse": ([(-2, 2)], lambda x: [abs(x) + exp(x)], lambda x: abs(x) + math.exp(x)),
}


@pytest.mark.parametrize("name", CASES)
def test_closed_forms(name):
    bounds, statement, truth = CASES[name]
    subproblem, grid = oracle(bounds, statement), np.linspace(*bounds[0], 41)
    gap = 1e-6 if name == "root" else 1e-7  # Its slope at zero is infinite.
    for x in grid[[25, 0, 40, 20, 7, 26]]:
        check(ask(subproblem, x), x, [(z, truth(z)) for z in grid], gap=gap)


def conic_minimum(hessian, cost, rows, limits, cones):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    arrays = sp.csc_matrix(np.triu(hessian)), cost, sp.csc_matrix(rows), limits
    found = clarabel.DefaultSolver(*arrays, cones, settings).solve()
    return INF if "PrimalInfeasible" in str(found.status) else found.obj_val


@given(seed=st.integers(0, 10**6), curved=st.booleans(), expanded=st.booleans())
def test_no_cut_is_above_the_value_function(seed, curved, expanded):
    random, n = np.random.default_rng(seed), 5
    factor, rows, ball = (random.normal(size=(k, n)).round(1) for k in (2, 3, 4))
    factor[:, 0] += 0.05
    cost, limits, hessian = random.normal(size=n), random.uniform(0, 2, 3), 2 * factor.T @ factor
    linear = np.vstack([rows, np.eye(n)[2:], -np.eye(n)[2:]])
    limits = np.append(limits, np.full(6, 3.0))

    def statement(*v):
        v = np.array(v, object)
        squares = v @ hessian @ v / 2 if expanded else sum(each**2 for each in factor @ v)
        yield squares + cost @ v
        yield from (body <= limit for body, limit in zip(linear @ v, limits, strict=True))
        if curved:
            yield sqrt(sum(each**2 for each in ball @ v)) <= 2

    def truth(x):
        matrix, right = np.vstack([np.eye(n)[:2], linear]), np.append(x, limits)
        cones = [clarabel.ZeroConeT(2), clarabel.NonnegativeConeT(9)]
        if curved:
            matrix, right = np.vstack([matrix, np.zeros(n), ball]), np.r_[right, 2, np.zeros(4)]
            cones.append(clarabel.SecondOrderConeT(5))
        return conic_minimum(hessian, cost, matrix, right, cones)

    subproblem = oracle([(-3, 3)] * 2 + [FREE] * 3, statement, linked=2)
    assert subproblem.kind == ("stub" if curved else "QP")
    points = random.uniform(-2, 2, (3, 2))
    truths = [(z, truth(z)) for z in (*points, *(points + 0.01), *(points / 2))]
    for x in points:
        check(ask(subproblem, *x), x, truths, slack=1e-8)


def test_a_solver_supplies_the_point_of_a_large_cone():
    weights = np.linspace(1, 2, 15)
    m = built(
        [(1, 3)] + [FREE] * 15,
        lambda x, *y: [weights @ np.array(y, object), sqrt(sum(each**2 for each in y)) <= x],
    )
    subproblem = convex_subproblem(problem_of(m), 1, PyomoSolver("scip_direct"), False)
    assert subproblem.kind == "scip_direct"
    for x in (2.0, 1.0):
        check(ask(subproblem, x), x, [(z, -z * np.linalg.norm(weights)) for z in (1.0, 2.0, 3.0)])
    assert all(variable.value is None for variable in m.v.values())


def test_a_solvers_failure_is_an_oracle_error():
    class Broken(Stub):
        def solve(self, *_):
            raise RuntimeError("no licence")

    m = built([FREE] * 15, lambda *y: [sum(y), sqrt(sum(each**2 for each in y)) <= 1])
    with pytest.raises(OracleError, match="no licence"):
        ask(convex_subproblem(problem_of(m), 0, Broken(), False))


@pytest.mark.parametrize(
    "statement", [lambda x, y: [x + y**2, x**2 + y**2 <= 1], lambda x, y: [x + y**2, x + y <= 1]]
)
def test_a_point_just_outside_counts_as_feasible(statement):
    subproblem = oracle([(0, 2), POSITIVE], statement)
    answer = ask(subproblem, 1 + 3e-8)
    assert answer.value <= answer.bound == pytest.approx(1, abs=1e-6)
    assert answer.value - answer.subgradient[0] * 0.5 <= 0.5 + 1e-7
    assert ask(subproblem, 1 + 1e-5).cuts


def test_infeasible_for_every_x():
    (cut,) = ask(oracle([(0, 1), FREE], lambda x, y: [y, y**2 + x <= -1]), 0.5).cuts
    assert cut.value > 0 and not cut.subgradient.any()


def test_an_infinite_cost_at_the_edge_has_a_cut_and_no_bound():
    answer = ask(oracle([(0, 1), POSITIVE], lambda x, y: [-log(y), y <= x]), 0)
    assert answer.bound is None and answer.value > 10
    assert all(answer.value + answer.subgradient[0] * z <= -math.log(z) for z in (1e-9, 1e-3, 1))


@pytest.mark.parametrize(
    "statement",
    [
        lambda x, y, w: [(y - w) ** 2 - y + x],
        lambda x, y, w: [(y - x) ** 2 - w],
        lambda x, y, w: [-log(y) + w**2],
        lambda x, y, w: [-w, exp(-y) + x <= 3],
        lambda x, y, w: [-w, w**2 <= y],
    ],
)
def test_unbounded(statement):
    with pytest.raises(Terminated) as caught:
        ask(oracle([(0, 1), POSITIVE, FREE], statement), 0.5)
    assert caught.value.termination.status is Status.UNBOUNDED


def test_a_slight_curvature_is_not_unbounded():
    answer = ask(oracle([POSITIVE], lambda y: [1e-9 * y**2 - y + exp(-y)], linked=0))
    assert answer.value <= -2.5e8 <= answer.bound + 1e-6 <= answer.value + 10


def test_out_of_time():
    with pytest.raises(Terminated) as caught:
        oracle(*CASES["exp"][:2])(np.zeros(1), Request(time_left=1e-9))
    assert caught.value.termination.status is Status.TIME_LIMIT


def test_maximizing_with_parameters_taken_at_construction():
    m = built([(1, 4), POSITIVE], lambda x, y: [0, y <= x], pyo.maximize)
    m.p = pyo.Param(initialize=2.0, mutable=True)
    m.cost.expr = log(m.p * m.v[1]) + 3
    subproblem = convex_subproblem(problem_of(m), 1, Stub(), False)
    m.p = 50.0
    check(ask(subproblem, 2), 2, [(z, -math.log(2 * z) - 3) for z in (1, 2, 4)])


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (lambda x, y: [x * y + y**2], "cost is not convex: its quadratic part"),
        (lambda x, y: [y, y**2 >= x], r"rows\[1\] is not convex"),
        (lambda x, y: [y, exp(y) == x], r"rows\[1\] is nonlinear and an equation"),
        (lambda x, y: [log(y)], "cost is not convex"),
        (lambda x, y: [pyo.floor(y)], "cannot read cost: floor"),
        (lambda x, y: [y**3], r"cost .* convex=True \(--convex\)"),
        (lambda x, y: [1 / y], "cannot prove"),
        (lambda x, y: [x * exp(y)], "cannot prove"),
        (lambda x, y: [sqrt(y**2 - 1)], "cannot prove"),
        (lambda x, y: [(y**2 - 1) ** 2], "cannot prove"),
    ],
)
def test_refusals(statement, message):
    with pytest.raises(InputError, match=message):
        oracle([(0, 1), FREE], statement)


def test_integers_and_a_missing_solver_are_named():
    problem = problem_of(built([(0, 1), FREE], lambda x, y: [exp(y) + x]))
    with pytest.raises(InputError, match=r"cost .* solver='scip_direct'"):
        convex_subproblem(problem, 1, None, False)
    whole = replace(problem, model=replace(problem.model, integer=np.ones(2, bool)))
    with pytest.raises(InputError, match=r"v\[1\] is an integer"):
        convex_subproblem(whole, 1, Stub(), False)


def test_trust_is_used_and_checked():
    subproblem = oracle([(0, 2), POSITIVE], lambda x, y: [y * exp(y), y >= x], trusted=True)
    check(ask(subproblem, 1), 1, [(z, z * math.exp(z)) for z in (0, 1, 2)])
    with pytest.raises(ContradictionError, match="cost was said to be convex"):
        ask(oracle([(0, 2), (0, 6)], lambda x, y: [pyo.sin(y), y >= x], trusted=True), 1)


UNARY = [exp, log, sqrt, abs, lambda u: -u, lambda u: 1 - u, lambda u: u + 1, lambda u: u * log(u)]
UNARY += [lambda u, p=p: u**p for p in (2, 3, 1.5, 0.3, -1, -2, -0.5)]
BINARY = [lambda a, b: a + b, lambda a, b: a - 2 * b, lambda a, b: a * b, lambda a, b: a / b]
BINARY += [lambda a, b: sqrt(a**2 + b**2), lambda a, b: a**2 / b, lambda a, b: a * log(a / b)]


@given(st.integers(0, 10**6))
def test_whatever_the_rules_accept_is_above_its_tangents(seed):
    random = np.random.default_rng(seed)
    bounds, inner = [(0, 3), (-2, 2), (-3, 0), (0.5, 2)], []

    def grown(v, depth):
        if depth == 0 or random.random() < 0.15:
            return v[random.integers(4)]
        if random.random() < 0.6:
            inner.append(grown(v, depth - 1))
            return random.choice(UNARY)(inner[-1])
        inner.extend([grown(v, depth - 1), grown(v, depth - 1)])
        return random.choice(BINARY)(*inner[-2:])

    for _ in range(15):
        inner.clear()
        m = built(bounds, lambda *v: [random.choice([-1, 1]) * grown(v, random.integers(1, 4))])
        try:
            problem = problem_of(m)
            functions = FirstStageFunctions(problem, False)
        except InputError:
            continue
        known = []
        for z in random.uniform(*np.transpose(bounds), (8, 4)):
            m.v.set_values(dict(enumerate(z.tolist())))
            try:
                for each in inner:  # Outside the domain, Python goes on with complex numbers.
                    float(pyo.value(each, exception=False))
                value = float(sum(t.weight * t.expression() for t in problem.terms.get(-1, [])))
            except ValueError, TypeError, ArithmeticError:
                continue
            known += [(z, value)] if abs(value) < 1e9 else []
        for x, own in known:
            value, slope = functions.cost(x)
            assert value == pytest.approx(own, rel=1e-9, abs=1e-5), str(m.cost.expr)
            for z, other in known:
                assert value + slope @ (z - x) <= other + 1e-9 * (1 + abs(other)), str(m.cost.expr)


def first_stage(limit=4, weight=1):
    def statement(a, b):
        return [a - weight * sqrt(a) + b**2, a**2 + b <= limit, log(a + 1) >= b]

    return FirstStageFunctions(problem_of(built([(0, 5), FREE], statement)), False)


def test_first_stage_functions():
    functions, x = first_stage(), np.array([4.0, 3.0])
    value, slope = functions.cost(x)
    assert [value, *slope] == pytest.approx([7, -0.25, 6])
    values, slopes = functions.constraints.evaluate(x)
    assert values == pytest.approx([15, 3 - math.log(5)])
    assert slopes == pytest.approx(np.array([[8, 1], [-0.2, 1]]))
    assert functions.constraints.name_of(1) == "rows[2]"
    assert functions.signature == first_stage(weight=2).signature != first_stage(limit=5).signature
    value, slope = functions.cost(np.zeros(2))
    assert -1e-6 < value <= functions.true_cost(np.zeros(2)) == 0
    assert all(value + slope[0] * a <= -math.sqrt(a) for a in (1e-14, 1e-6, 5))


def test_a_linear_first_stage_has_nothing():
    functions = FirstStageFunctions(problem_of(built([FREE], lambda a: [a])), False)
    value, slope = functions.cost(np.ones(1))
    assert functions.constraints is None and value == 0 and not slope.any()
