"""Nonlinear blocks, against closed forms and whole problems solved by Clarabel."""

import io
import json
import math
import shutil

import clarabel
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.model.linear import LinearModel
from lagdual.model.quadratic import least_curvature
from lagdual.solvers import convex_qp
from lagdual.solvers.highs_qp import solve_qp

SCIP = "scip_direct"
SOLVED = "converged", "optimal"


def model_of(count, bounds, cost, sense=pyo.minimize, domain=pyo.Reals, **rows):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), bounds=bounds, domain=domain)
    m.cost = pyo.Objective(expr=cost(*m.x.values()), sense=sense)
    for name, row in rows.items():
        m.add_component(name, pyo.Constraint(expr=row(*m.x.values())))
    return m


def dispatch(sign=1):
    """The optimum is 66 + 5, at (6, 3, 2), and demand's price is 12."""
    return model_of(
        3,
        (0, 8),
        lambda x, y, z: sign * (x**2 + 2 * y**2 + 3 * z**2 + 5),
        pyo.minimize if sign > 0 else pyo.maximize,
        link=lambda x, y, z: x + y + z + 1 >= 12,
    )


def disks():
    """The optimum is -2.4, by the triangle 1.8, 2.4, 3."""
    return model_of(
        4,
        (-3, 3),
        lambda a, b, c, d: b + d,
        small=lambda a, b, c, d: a**2 + b**2 <= 1,
        large=lambda a, b, c, d: c**2 + d**2 <= 4,
        link=lambda a, b, c, d: a + c >= 1.8,
    )


def assert_solves(result, optimum, tol=1e-5):
    sign, scale = 1 if result.sense == "min" else -1, 1 + abs(optimum)
    assert result.status in SOLVED
    assert -1e-9 * scale <= sign * (optimum - result.bound) <= tol * scale


def assert_solution_is_true(m, result):
    result.load()
    assert pyo.value(m.cost) == pytest.approx(result.objective, rel=1e-9, abs=1e-9)
    for row in m.component_data_objects(pyo.Constraint, active=True):
        assert row.slack() >= -1e-5


@pytest.mark.parametrize("sign", [1, -1])
def test_min_and_max_mirror_each_other_and_constants_count_once(sign):
    m = dispatch(sign)
    result = ld.relax(m, m.link).solve()
    assert_solves(result, sign * 71)
    assert result.multipliers[m.link] == pytest.approx(sign * 12, rel=1e-2)
    assert [use.blocks for use in result.oracles] == [3]
    assert_solution_is_true(m, result)


def test_the_extra_columns_do_not_show(tmp_path):
    m = dispatch()
    result = ld.relax(m, m.link).solve()
    assert len(result.primal) == len(result.solution) == 3
    assert [len(block.variables) for block in result.blocks] == [1, 1, 1]
    assert all(block.solutions.shape[1] == len(block.ray) == 1 for block in result.blocks)
    result.save(tmp_path / "result.json")
    text = (tmp_path / "result.json").read_text()
    assert set(json.loads(text)["aggregate"]) == {"x[0]", "x[1]", "x[2]"}
    assert "nonlinear part" not in text


def test_factors_parameters_fixed_variables_and_named_expressions_are_read():
    m = model_of(3, (-9, 9), lambda x, y, z: 0, link=lambda x, y, z: x + y == 5)
    m.p = pyo.Param(initialize=3, mutable=True)
    x, y, z = m.x.values()
    z.fix(2)
    m.inner = pyo.Expression(expr=(x - 1) ** 2 + y * y * z / 2 + 7)
    m.cost.expr = -(m.inner * m.p) / -z + pyo.exp(z) + z * z + ((m.p - 3) * x) ** 2
    result = ld.relax(m, m.link).solve()
    assert_solves(result, 1.5 * (8 + 7) + math.exp(2) + 4)
    assert len(result.blocks) == 3


def test_a_distant_centre_costs_no_digits():
    m = model_of(
        2,
        (0, 2e6),
        lambda x, y: (x - 1e6) ** 2 + (y - 1e6) ** 2,
        link=lambda x, y: x - y >= 0.3,
    )
    result = ld.relax(m, m.link).solve(tol=1e-4)
    assert_solves(result, 0.045, 1e-3)


@pytest.mark.parametrize("calls", [2, 10, 25, 35, 45, None])
def test_a_dual_with_no_maximum_tends_to_zero_from_below(calls):
    m = model_of(1, (-1, 1), lambda z: -z, link=lambda z: z**2 <= 0)
    result = ld.relax(m, m.link).solve(max_calls=calls)
    assert -3 / (calls or 1e5) <= result.bound < 0


@pytest.mark.parametrize("oracles", [{}, {"x": SCIP}])
def test_a_block_that_is_unbounded_along_no_ray(oracles):
    m = model_of(1, None, lambda z: -z, link=lambda z: -(z**2) >= -4)
    assert_solves(ld.relax(m, m.link, oracles=oracles).solve(tol=1e-5), -2)


def test_rays_restrict_the_multipliers_or_prove_unboundedness():
    rows = {"own": lambda x, y: y >= x, "link": lambda x, y: y <= 1}
    m = model_of(2, None, lambda x, y: (x - 3) ** 2 - y, **rows)
    assert_solves(ld.relax(m, m.link).solve(), 3)
    m.link.set_value(m.x[0] <= 1)
    assert ld.relax(m, m.link).solve().status == "unbounded"


def test_infeasibility_is_proven():
    m = dispatch()
    m.far = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 1)
    assert ld.relax(m, [m.link, m.far]).solve().status == "infeasible"
    m.far.set_value(m.x[0] + m.x[1] >= 17)
    assert "block of far" in ld.relax(m, m.link).solve().message
    m.far.set_value(m.x[0] * m.x[1] >= 65)
    assert ld.relax(m, m.link, solver=SCIP).solve().status == "infeasible"


def test_a_tiny_qp_with_an_empty_row_ends():
    rows = {"empty": lambda x, y: 0 * x + 0 * y <= 1, "link": lambda x, y: x + y <= 30}
    m = model_of(2, (-10, 10), lambda x, y: x**2 / 2 + x, **rows)
    assert_solves(ld.relax(m, m.link).solve(), -0.5)
    limits = np.array([-np.inf]), np.ones(1), np.full(2, -10.0), np.full(2, 10.0)
    bare = LinearModel(np.array([1.0, 0]), sp.csr_array((1, 2)), *limits, np.zeros(2, bool))
    solve_qp(bare, sp.csr_array(np.diag([1.0, 0])), bare.cost, math.inf)


@pytest.mark.parametrize("answer", [None, (np.array([1.0, 2.0]), np.array([7.0]))])
def test_the_bound_does_not_rest_on_highs(monkeypatch, answer):
    monkeypatch.setattr(convex_qp, "solve_qp", lambda *_: answer)
    rows = {"own": lambda x, y: x + y >= 2, "link": lambda x, y: x - y >= 1}
    m = model_of(2, (0, 9), lambda x, y: x**2 + y**2, **rows)
    assert_solves(ld.relax(m, m.link).solve(), 2.5)


@pytest.mark.parametrize(
    ("hessian", "convex"),
    [
        ([[1, 1], [1, 1]], True),
        ([[1e12, 0], [0, 0]], True),
        ([[1e12, 0], [0, -1e-12]], False),
        ([[1e12, 1], [1, 0]], False),
        ([[1, 1], [1, 1 - 1e-11]], False),
    ],
)
def test_convexity_is_judged_up_to_rounding_only(hessian, convex):
    assert (least_curvature(sp.csr_array(np.array(hessian, float))) is not None) == convex


@given(st.integers(0, 10**6), st.sampled_from([1, 3, None]))
def test_weak_duality_on_random_qps(seed, calls):
    rng = np.random.default_rng(seed)
    blocks, size = rng.integers(1, 4, 2)
    width = blocks * size

    def by_block():
        return scipy.linalg.block_diag(*rng.integers(-3, 4, (blocks, 2, size)))

    factors, cost, inside = by_block(), rng.integers(-9, 10, width), rng.integers(-2, 3, width)
    matrix = np.vstack([rng.integers(-3, 4, (2, width)), by_block()])
    limit = matrix @ inside + rng.integers(0, 4, len(matrix))
    radius = math.sqrt(inside @ inside + 1)

    def dot(weights, x):
        return sum((int(w) * v for w, v in zip(weights, x, strict=True) if w), 0 * x[0])

    m = model_of(
        width,
        (-4, None),
        lambda *x: sum(dot(row, x) ** 2 for row in factors if row.any()) / 2 + dot(cost, x),
        ball=lambda *x: sum(v**2 for v in x) <= radius**2,
    )
    x = list(m.x.values())
    m.rows = pyo.Constraint(range(len(limit)), rule=lambda m, i: dot(matrix[i], x) <= limit[i])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    truth = clarabel.DefaultSolver(
        sp.csc_matrix(np.triu(factors.T @ factors), dtype=float),
        cost.astype(float),
        sp.csc_matrix(np.vstack([matrix, -np.eye(width), np.zeros(width), np.eye(width)])),
        np.r_[limit, np.full(width, 4), radius, np.zeros(width)],
        [clarabel.NonnegativeConeT(len(limit) + width), clarabel.SecondOrderConeT(width + 1)],
        settings,
    ).solve()
    result = ld.relax(m, [m.ball, m.rows[0], m.rows[1]]).solve(max_calls=calls)
    scale = 1 + abs(truth.obj_val)
    assert result.bound <= truth.obj_val + 1e-7 * scale
    if calls is None:
        assert result.status in SOLVED
        assert result.bound >= truth.obj_val - 1e-4 * scale
    if result.solution is not None:
        assert_solution_is_true(m, result)


def with_integer_in_product(m, x, y):
    y.domain = pyo.Integers
    m.cost.set_value((x + y) ** 2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m, x, y: m.cost.set_value(x * y), "cost is quadratic, but not convex"),
        (lambda m, x, y: m.cost.set_sense(pyo.maximize), "cost is quadratic, but not concave"),
        (lambda m, x, y: m.cost.set_value(pyo.exp(x)), "cost is not linear or quadratic"),
        (lambda m, x, y: m.link.set_value(x**2 >= 1), "link is quadratic, but not concave"),
        (lambda m, x, y: m.link.set_value(x**2 == 1), "link is not linear and has two sides"),
        (with_integer_in_product, r"the integer variable x\[1\]"),
        (lambda m, x, y: setattr(m, "own", pyo.Constraint(expr=x**2 <= y)), "own is not linear"),
    ],
)
def test_what_highs_cannot_solve_is_named_with_the_remedy(change, cause):
    m = dispatch()
    change(m, m.x[0], m.x[1])
    with pytest.raises(ld.InputError, match=f"{cause}.*solver='scip_direct'"):
        ld.relax(m, m.link).solve()


def test_other_mistakes_are_named():
    m = dispatch()
    with pytest.raises(ld.InputError, match=r"cost is not linear.*name the constraints"):
        ld.relax(model_of(2, (0, 1), lambda x, y: (x + y) ** 2)).solve()
    with pytest.raises(ld.InputError, match="no solver 'nonesuch'"):
        ld.relax(m, m.link, solver="nonesuch")
    with pytest.raises(ld.InputError, match="expected a Pyomo solver"):
        ld.relax(m, m.link, solver=3)
    with pytest.raises(ld.InputError, match="gets only linear costs, but cost"):
        ld.relax(m, m.link, oracles={"x": lambda key, costs: [0, 0, 0]}).solve()
    m.cost.expr = math.nan * m.x[0] ** 2
    with pytest.raises(ld.InputError, match="cost"):
        ld.relax(m, m.link).solve()
    m = disks()
    with pytest.raises(ld.OracleError, match="highs, on small"):
        ld.relax(m, m.link, solver="highs").solve()


def test_scip_solves_nonlinear_rows_and_leaves_the_model_and_the_solver_alone():
    m, solver = disks(), pyo.SolverFactory(SCIP)
    m.x[0].value = 0.25

    def state():
        m.pprint(text := io.StringIO())
        # Any solve makes Pyomo call the variables of all models stale.
        settings = [solver.config[key] for key in ("time_limit", "abs_gap", "load_solutions")]
        return text.getvalue().replace(" True", "False"), settings, dict(solver.options)

    before = state()
    result = ld.relax(m, m.link, solver=solver).solve(tol=1e-5, time_limit=60)
    assert state() == before
    assert_solves(result, -2.4)
    assert_solution_is_true(m, result)


def test_a_nonconvex_qp_gets_the_bound_of_its_convex_hull():
    """The chords of the costs give -3, and the optimum is -2.5."""
    m = model_of(2, (0, 1), lambda x, y: -2 * x**2 - 2 * y**2, link=lambda x, y: x + y <= 1.5)
    result = ld.relax(m, m.link, solver=SCIP).solve()
    assert_solves(result, -3)
    assert result.objective >= -2.5 - 1e-6
    assert_solution_is_true(m, result)


def test_an_integer_qp_goes_to_the_solver():
    rows = {"link": lambda x, y: x + y >= 3}
    m = model_of(2, (0, 5), lambda x, y: x**2 + y**2, domain=pyo.Integers, **rows)
    assert_solves(ld.relax(m, m.link, solver=SCIP).solve(), 5)


def test_a_relaxed_logarithm_at_a_multiplier_of_zero():
    rows = {"link": lambda x, y: pyo.log(x) + pyo.log(y) >= 0}
    m = model_of(2, (0, 10), lambda x, y: x + 4 * y, **rows)
    assert_solves(ld.relax(m, m.link, solver=SCIP).solve(tol=1e-5), 4)


def test_scip_is_not_believed_that_a_logarithm_is_bounded():
    m = model_of(1, (1, None), lambda x: -pyo.log(x), link=lambda x: -x <= 0)
    assert ld.relax(m, m.link, solver=SCIP).solve(max_calls=1).bound == -math.inf


class Boasting:
    """A local solver whose interface gives its value as the bound."""

    name = "boasting"

    def solve(self, model, **options):
        results = pyo.SolverFactory(SCIP).solve(model, **options)
        results.problem.lower_bound = results.problem.upper_bound
        return results


class ScipyBoasting(Boasting):
    """Its name begins as SCIP's does."""


class ScipDirect(Boasting):
    """It has the name of Pyomo's own class."""


NO_IPOPT = pytest.mark.skipif(not shutil.which("ipopt"), reason="Ipopt is not installed")


@pytest.mark.parametrize(
    "solver", [Boasting(), ScipyBoasting(), ScipDirect(), pytest.param("ipopt", marks=NO_IPOPT)]
)
def test_a_local_solver_gives_an_estimate_and_proves_nothing(solver):
    m = disks()
    result = ld.relax(m, m.link, solver=solver).solve(tol=1e-4)
    assert result.bound == -math.inf and result.status == "inexact"
    assert result.estimate == pytest.approx(-2.4, rel=1e-3)
    m.small.set_value(m.x[0] ** 2 + m.x[1] ** 2 <= -1)
    with pytest.raises(ld.OracleError, match=r"ended 'infeasible'.* small"):
        ld.relax(m, m.link, solver=solver).solve()


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", SCIP])
def test_a_linear_block_goes_to_the_solver_chosen_for_it(solver):
    rows = {"own": lambda x, y, z: 2 * x + 2 * y <= 3, "link": lambda x, y, z: x + z <= 1}
    m = model_of(3, (0, 1), lambda x, y, z: -3 * x - 2 * y - z / 2, domain=pyo.Binary, **rows)
    assert_solves(ld.relax(m, m.link, oracles={m.own: solver}).solve(), -3)


def test_a_users_function_is_checked_against_nonlinear_rows():
    def on_circle(row, costs, stretch=1):
        cost = np.array(list(costs.values()))
        return -stretch * math.sqrt(row.ub) * cost / np.linalg.norm(cost)

    m = disks()
    result = ld.relax(m, m.link, oracles={m.small: on_circle, m.large: on_circle}).solve()
    assert_solves(result, -2.4)
    oracles = {m.small: on_circle, m.large: lambda row, costs: on_circle(row, costs, 1.1)}
    with pytest.raises(ld.OracleError, match="violates large"):
        ld.relax(m, m.link, oracles=oracles).solve()


def test_a_warm_start_does_not_keep_the_values_of_changed_terms():
    m = dispatch()
    m.p = pyo.Param(initialize=0, mutable=True)
    m.cost.expr += (m.x[0] + m.p) ** 2 - m.x[0] ** 2
    relaxation = ld.relax(m, m.link)
    first = relaxation.solve()
    assert_solves(relaxation.solve(warm_start=first, keep_bundle=True), 71)
    m.p = 5.5
    with pytest.raises(ld.InputError, match="keep_bundle"):
        relaxation.solve(warm_start=first, keep_bundle=True)
    assert_solves(relaxation.solve(warm_start=first), 5 + 16.5**2 * 6 / 11)
