"""Identical blocks, pairs, cuts and the user's parts in the tree, against HiGHS."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.repn import generate_standard_repn
from scipy.optimize import Bounds, LinearConstraint, milp

import lagdual as ld
from lagdual.frontends.pyomo.reading import read_model
from lagdual.lagrangian.search.whole_model import WholeModelSearch
from tests.truth import BOUNDED_SHAPES, random_instance, to_pyomo, whole_optimum, with_copies

seeds, flags = st.integers(0, 10**6), st.booleans()
fewer = settings(max_examples=max(settings().max_examples // 4, 5))
KINDS = ["packing", "covering", "conflicts", "colouring", "demands", "mixed", "signed", "single"]


@pytest.fixture(autouse=True, scope="module")
def no_help_from_highs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(WholeModelSearch, "take_turn_if_due", lambda _: None)
        yield


def random_model(seed, kind, ordered=False):
    """Bins of two types that share out items. Some of these models are infeasible."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    items, bins = range(int(rng.integers(5, 9))), range(int(rng.integers(4, 7)))
    most = 3 if kind in ("demands", "signed") else 1
    size, demand = rng.integers(3, 12, len(items)), rng.integers(1, most + 1, len(items))
    type_of = [k if kind == "single" else int(k >= rng.integers(3, 7)) for k in bins]
    type_of = sorted(type_of)
    room, price = rng.integers(14, 24, (2, 7)).tolist()
    fee = rng.integers(-2 * (kind == "signed"), 3, (7, len(items))) * (seed % 2 or kind == "single")
    m.used = pyo.Var(bins, domain=pyo.Binary)
    m.x = pyo.Var(bins, items, domain=pyo.Integers, bounds=(-(kind == "signed"), most))
    m.over = pyo.Var(bins, bounds=(0, 4.5 * (kind == "mixed")))
    m.own, sign = pyo.ConstraintList(), 1 if seed % 3 else -1
    edges = [e for e in itertools.combinations(items, 2) if rng.random() < 0.45]
    for k in bins:
        load = sum(int(size[i]) * m.x[k, i] for i in items)
        if kind != "colouring":
            m.own.add(load <= room[type_of[k]] * m.used[k] + m.over[k])
        for a, b in edges if kind in ("conflicts", "colouring") else ():
            m.own.add(m.x[k, a] + m.x[k, b] <= m.used[k])
    m.link = pyo.Constraint(
        items,
        rule=lambda m, i: (
            int(demand[i]),
            sum(m.x[:, i]),
            None if kind == "covering" else int(demand[i]),
        ),
    )
    if ordered:
        neighbours = [k for k in bins[1:] if type_of[k] == type_of[k - 1]]
        m.order = pyo.Constraint(neighbours, rule=lambda m, k: m.used[k - 1] >= m.used[k])
    fees = sum(int(fee[type_of[k], i]) * m.x[k, i] for k, i in m.x)
    total = sum(price[type_of[k]] * m.used[k] + 1.7 * m.over[k] for k in bins) + fees
    m.cost = pyo.Objective(expr=sign * total, sense=pyo.minimize if sign > 0 else pyo.maximize)
    return m


def optimum(model):
    solver = pyo.SolverFactory("appsi_highs")
    problem = solver.solve(model, load_solutions=False, options={"mip_rel_gap": 0}).problem
    value = problem.upper_bound if model.cost.is_minimizing() else problem.lower_bound
    return value if value is not None and np.isfinite(value) else None


def check(result, model, expected):
    if expected is None:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal" and result.objective == pytest.approx(expected, 2e-6, 1e-5)
    sign = 1 if result.sense == "min" else -1
    assert all(sign * each.bound <= sign * expected + 1e-5 for each in result.timeline)
    result.load()
    assert model.cost() == pytest.approx(result.objective)
    assert all(
        min(row.lslack(), row.uslack()) > -1e-6
        for row in model.component_data_objects(pyo.Constraint)
    )


@pytest.mark.parametrize("kind", KINDS)
@fewer
@given(seed=seeds, heuristics=flags)
def test_random_models(kind, seed, heuristics):
    model = random_model(seed, kind)
    rule = (lambda node: None) if kind == "single" else None
    result = ld.relax(model, model.link).solve(
        branch=True, heuristics=heuristics, branching_rule=rule
    )
    check(result, model, optimum(model))


@given(seeds, flags, flags, st.integers(1, 3))
def test_blocks_of_every_shape(seed, is_feasible, heuristics, copies):
    instance = random_instance(seed, [*BOUNDED_SHAPES, "unbounded"], is_feasible)
    instance = with_copies(instance, copies)
    model, expected = to_pyomo(instance)[0], whole_optimum(instance)
    options = {"heuristics": heuristics, "branching_rule": lambda node: None}
    result = ld.relax(model, model.link).solve(branch=True, **options)
    if np.isfinite(expected):
        assert result.status == "optimal" and result.bound <= expected + 1e-5
        assert result.objective == pytest.approx(expected, 2e-6, 3e-5)
    else:
        assert result.status == ("infeasible" if expected > 0 else "unbounded")


@fewer
@given(seeds, flags)
def test_rows_that_only_order_the_blocks_do_no_harm(seed, is_named):
    model = random_model(seed, "packing", ordered=True)
    result = ld.relax(model, model.link if is_named else None).solve(branch=True)
    check(result, model, optimum(model))
    assert not is_named or any("only order identical blocks" in note for note in result.notes)


def test_rows_that_order_unlike_sums_are_kept():
    model = random_model(4, "packing")
    model.order = pyo.ConstraintList()
    model.order.add(model.x[0, 0] >= model.x[1, 0])
    model.order.add(model.x[1, 1] >= model.x[2, 1])
    result = ld.relax(model, model.link).solve(branch=True)
    check(result, model, optimum(model))
    assert not any("only order" in note for note in result.notes)


@pytest.mark.parametrize("kind", ["packing", "conflicts", "demands", "single"])
@fewer
@given(seed=seeds)
def test_no_rule_of_the_user_can_lose_a_solution(kind, seed):
    model, rng = random_model(seed, kind), np.random.default_rng(seed)
    variables = [*model.x.values()]

    def rule(node):
        mixed = sum(weight * values[model.x[0, 0]] for weight, values in node.columns)
        assert mixed == pytest.approx(node.x[model.x[0, 0]], abs=1e-6)
        a, b = (variables[k] for k in rng.integers(len(variables), size=2))
        pair = None if kind == "single" else (model.x[0, a.index()[1]], model.x[0, b.index()[1]])
        return [a, a.name, pyo.ComponentMap([(a, 1), (b, -2)]), pair][rng.integers(4)]

    result = ld.relax(model, model.link).solve(branch=True, heuristics=False, branching_rule=rule)
    check(result, model, optimum(model))


@fewer
@given(seeds, flags)
def test_the_users_constraints_hold_in_every_node(seed, heuristics):
    model, rng = random_model(seed, "single"), np.random.default_rng(seed)
    variables = [*model.x.values()]
    hidden = [[variables[k] for k in rng.choice(len(variables), 5, False)] for _ in range(12)]

    def separate(x):
        return [sum(own) <= 1 for own in hidden if sum(x[each] for each in own) > 1 + 1e-7][:2]

    result = ld.relax(model, model.link).solve(
        branch=True, separate=separate, heuristics=heuristics
    )
    model.hidden = pyo.Constraint(range(12), rule=lambda m, k: sum(hidden[k]) <= 1)
    check(result, model, optimum(model))


@given(seeds, flags)
def test_the_users_function_runs_in_every_node(seed, takes_decisions):
    model, calls = random_model(seed, "single"), []

    def cheapest(row, costs, decisions=None):
        calls.append(row)
        points = np.array([*itertools.product((0, 1), repeat=len(costs))])
        linear = pyo.ComponentMap(zip(*terms_of(row), strict=True))
        fits = points @ [linear.get(each, 0) for each in costs] <= 0
        if decisions is not None:
            lower, upper = (
                [own[each] for each in costs] for own in (decisions.lower, decisions.upper)
            )
            fits &= ((points >= lower) & (points <= upper)).all(axis=1)
        if not fits.any():
            return ld.BlockAnswer(bound=np.inf)
        return points[fits][(points[fits] @ [*costs.values()]).argmin()]

    model.over.fix(0)
    function = cheapest if takes_decisions else lambda row, costs: cheapest(row, costs)
    relaxation = ld.relax(model, model.link, oracles={model.own: function})
    result = relaxation.solve(branch=True, heuristics=False)
    check(result, model, optimum(model))
    assert result.function_calls == len(calls)


def terms_of(row):

    form = generate_standard_repn(row.body)
    return form.linear_vars, form.linear_coefs


def cutting_stock(seed, most, takes_decisions):
    """A `Problem` whose block has copies, its patterns, and its optimum."""
    rng = np.random.default_rng(seed)
    size, demand, copies = rng.integers(3, 12, 5), rng.integers(1, 2 * most + 1, 5), 7
    patterns = np.array([*itertools.product(range(most + 1), repeat=5)])
    patterns = patterns[patterns @ size <= 20]
    patterns = np.c_[patterns, patterns.any(axis=1)][:, ::-1]
    cost = np.r_[10, rng.integers(0, 3, 5) * (seed % 2)]

    def cheapest(costs, decisions=None):
        own = patterns
        if decisions is not None:
            own = own[((own >= decisions.lower) & (own <= decisions.upper)).all(axis=1)]
        return own[(own @ costs).argmin()] if len(own) else ld.BlockAnswer(bound=np.inf)

    block = ld.Block(
        range(6), cheapest if takes_decisions else lambda c: cheapest(c), copies=copies
    )
    rows = LinearConstraint(np.eye(6)[1:], demand, demand)
    problem = ld.Problem(cost, rows, [block], bounds=Bounds(0, [1] + [most] * 5), integrality=1)
    whole = LinearConstraint(
        np.c_[patterns[:, 1:], 1 + 0 * patterns[:, 0]].T, *[[*demand, copies]] * 2
    )
    return problem, patterns, milp(patterns @ cost, constraints=whole, integrality=1).fun


@given(seeds, st.sampled_from([(1, False), (1, True), (3, True)]), flags)
def test_a_problem_with_copies(seed, form, heuristics):
    problem, patterns, expected = cutting_stock(seed, *form)
    result = problem.solve(branch=True, heuristics=heuristics)
    if expected is None:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal" and result.objective == pytest.approx(expected)
    [used] = pickle.loads(pickle.dumps(result)).block_solutions
    assert np.sum(used, axis=0).tolist() == result.solution.tolist() and len(used) <= 7
    assert all(each.tolist() in patterns.tolist() for each in used)


@given(seeds)
def test_a_function_that_cannot_follow_the_decisions_leaves_a_true_bound(seed):
    problem, _, expected = cutting_stock(seed, 3, False)
    result = problem.solve(branch=True, heuristics=False)
    assert result.bound <= (np.inf if expected is None else expected + 1e-6)
    assert result.status in ("optimal", "infeasible") or "`decisions`" in result.message


@pytest.mark.parametrize("kind", ["conflicts", "demands"])
def test_a_checkpoint_resumes_the_tree(kind, tmp_path):
    resumed = 0
    for seed in range(12):
        model, options = random_model(seed, kind), {"branch": True, "heuristics": False}
        options["checkpoint"] = tmp_path / f"{seed}.npz"
        for limit in itertools.count(2):
            result = ld.relax(model, model.link).solve(node_limit=limit, **options)
            if result.status != "node_limit":
                break
            resumed += 1
        check(result, model, optimum(model))
    assert resumed > 2


def test_progress_and_the_report_show_the_tree(tmp_path, capsys):
    seen, models = [], (random_model(seed, "demands") for seed in itertools.count())
    options = {"branch": True, "heuristics": False, "progress": True, "callback": seen.append}
    results = (ld.relax(model, model.link).solve(**options) for model in models)
    result = next(each for each in results if each.branch_nodes > 3)
    assert seen[-1].nodes == result.branch_nodes and seen[-1].open_nodes == 0
    assert f"node {result.branch_nodes} " in capsys.readouterr().err
    result.write_report(tmp_path / "page.html")
    assert "The tree" in (tmp_path / "page.html").read_text()


def test_mistakes_are_named():
    problem = cutting_stock(1, 3, True)[0]
    with pytest.raises(ld.InputError, match="needs branch=True"):
        problem.solve(branching_rule=print)
    with pytest.raises(ld.InputError, match="integrality must be 0 or 1"):
        ld.Problem([1], [], [], bounds=Bounds(0, 1), integrality=2)
    with pytest.raises(ld.InputError, match="whole number of copies"):
        ld.Problem([1], [], [ld.Block([0], print, copies=0)])
    with pytest.raises(ld.OracleError, match="chose nonsense, which is no integer variable"):
        for seed in range(50):
            problem = cutting_stock(seed, 3, True)[0]
            problem.solve(branch=True, heuristics=False, branching_rule=lambda node: "nonsense")


@pytest.mark.parametrize("kind", ["packing", "colouring", "conflicts", "demands"])
def test_identical_blocks_are_found_without_names_or_order(kind):
    for seed in range(0, 8, 2):
        model, rng = random_model(seed, kind, ordered=True), np.random.default_rng(seed)
        own, plain = read_model(model).model, pyo.ConcreteModel()
        columns, rows = rng.permutation(len(own.cost)), rng.permutation(len(own.row_lower))
        plain.x, plain.rows = pyo.VarList(), pyo.ConstraintList()
        x = {j: plain.x.add() for j in columns}
        for j, each in x.items():
            each.domain = pyo.Integers if own.integer[j] else pyo.Reals
            each.bounds = own.lower[j], own.upper[j]
        for i, row in zip(rows, own.matrix[rows].toarray().tolist(), strict=True):
            body = sum(row[j] * each for j, each in x.items() if row[j])
            plain.rows.add((own.row_lower[i], body, own.row_upper[i]))
        plain.cost = pyo.Objective(expr=sum(own.cost[j] * each for j, each in x.items()))
        is_link = [own.row_name(i).startswith("link") for i in rows]
        result = ld.relax(plain, [*itertools.compress(plain.rows.values(), is_link)]).solve(
            branch=True
        )
        check(result, plain, optimum(plain))
        assert any("Identical blocks" in note for note in result.notes)
