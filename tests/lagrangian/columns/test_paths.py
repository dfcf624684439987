"""Paths with resources, against a list of all the paths."""

import itertools
import json

import networkx as nx
import numpy as np
import pytest
import vehicle_routing
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp
from typer.testing import CliRunner

import lagdual as ld
from lagdual.cli.main import app
from tests.public_data import DATA, MISSING, references

LIMITS = {"time": (0, 30), "load": (0, 12)}


def random_graph(seed, is_depot):
    """Some nodes may be visited again, and some edges empty the load."""
    rng, graph = np.random.default_rng(seed), nx.DiGraph()
    for node in range(8):
        ready = int(rng.integers(0, 15))
        graph.add_node(node, **({"time": (ready, ready + 14)} if 0 < node < 7 and seed % 2 else {}))
    for i, j in itertools.permutations(graph, 2):
        if rng.random() < (0.9 if {i, j} & {0, 7} else 0.5):
            load = -np.inf if seed % 3 == 0 and rng.random() < 0.1 else int(rng.integers(1, 6))
            graph.add_edge(
                i, j, time=int(rng.integers(5, 11)), load=load, cost=rng.integers(-2, 20)
            )
    return graph, 0 if is_depot else 7, [1, 2, 3, 4, 5] + [6] * (seed % 5 > 1)


def all_paths(graph, sink, once):
    waiting = [([0], 0, 0)]
    while waiting:
        path, time, load = waiting.pop()
        for node, edge in graph[path[-1]].items():
            ready, due = graph.nodes[node].get("time", LIMITS["time"])
            state = max(time + edge["time"], ready), max(load + edge["load"], 0)
            if state[0] <= due and state[1] <= 12 and not (node in once and node in path):
                if node == sink:
                    yield [*path, node]
                elif node != 0:
                    waiting.append(([*path, node], *state))


@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.integers(1, 4))
def test_random_graphs(seed, is_depot, heuristics, copies):
    graph, sink, once = random_graph(seed, is_depot)
    paths, most = [*all_paths(graph, sink, once)], 1 if seed % 4 else 2
    costs = [nx.path_weight(graph, path, "cost") for path in paths]
    visits = [[node in path for path in paths] for node in once[:5]] + [[1] * len(paths)]
    whole = LinearConstraint(np.array(visits, float), [1] * 5 + [0], [most] * 5 + [copies])
    expected = milp(costs, constraints=whole, integrality=1).fun if paths else None

    arrivals = [[head == node for _, head in graph.edges] for node in once[:5]]
    block = ld.Paths(slice(None), graph, 0, sink, resources=LIMITS, once=once, copies=copies)
    cost = [cost for *_, cost in graph.edges(data="cost")]
    problem = ld.Problem(cost, LinearConstraint(np.array(arrivals, float), 1, most), [block])
    result = problem.solve(branch=True, heuristics=heuristics)
    if expected is None:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal" and result.objective == pytest.approx(expected)
    [used] = result.block_solutions
    assert all(path in paths for path in used) and len(used) <= copies
    assert sum(nx.path_weight(graph, path, "cost") for path in used) == result.objective
    relaxed = milp(costs, constraints=whole).fun
    assert problem.solve(heuristics=False).bound == pytest.approx(relaxed, 1e-5, 1e-4)


@pytest.mark.skipif(DATA is None, reason=MISSING)
@pytest.mark.parametrize("name", ["R102@25", "C108@25", "RC101@25", "R105@50", "RC105@25"])
def test_solomons_optima(name):
    stem, customers = name.split("@")
    result = vehicle_routing.build(DATA / "vrptw" / f"{stem}.txt", customers).solve(branch=True)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(references("vrptw", "optimum")[name])


def test_the_command_shows_the_paths_and_resumes(tmp_path):
    saved, state = tmp_path / "result.json", tmp_path / "state.npz"
    command = ["relax", vehicle_routing.__file__, "12", "--branch", "--checkpoint", str(state)]
    for _ in range(2):
        run = CliRunner().invoke(app, [*command, "--quiet", "--output", str(saved)])
        assert run.exit_code == 0 and "Paths          0 → " in run.output
        stops = [stop for path in json.loads(saved.read_text())["paths"] for stop in path[1:-1]]
        assert sorted(map(int, stops)) == [*range(1, 13)]


@pytest.mark.parametrize(
    ("graph", "options", "cause"),
    [
        (nx.path_graph(3), {}, "directed"),
        (nx.DiGraph([(0, 1)]), {}, "2 is not a node"),
        (nx.DiGraph([(0, 1), (1, 3), (3, 1), (1, 2)]), {}, r"cycle through \(1, 3\)"),
        (nx.DiGraph([(0, 2, {"time": "5"})]), {"resources": LIMITS}, "must use a number of 'time'"),
        (nx.DiGraph([(0, 2)]), {"resources": {"load": 5}}, "window of 'load' at the node 0"),
    ],
)
def test_mistakes_are_named(graph, options, cause):
    with pytest.raises(ld.InputError, match=cause):
        ld.Paths(slice(None), graph, 0, 2, **options)


def test_a_given_solution_must_consist_of_feasible_paths():
    roads = nx.complete_graph(4, nx.DiGraph)
    nx.set_edge_attributes(roads, {edge: 4 * (edge[1] > 0) for edge in roads.edges}, "load")
    vans = ld.Paths(slice(None), roads, 0, 0, resources={"load": (0, 10)}, once=[1, 2, 3], copies=3)
    arrivals = [[float(head == node) for _, head in roads.edges] for node in (1, 2, 3)]
    problem = ld.Problem(np.ones(12), LinearConstraint(arrivals, 1, 1), [vans])

    def edges_of(*stops):
        return [float(edge in itertools.pairwise(stops)) for edge in roads.edges]

    overloaded = edges_of(0, 1, 2, 3, 0)
    for given_as in {"solution": overloaded}, {"repair": lambda _: overloaded}:
        result = problem.solve(**given_as)
        assert result.objective == 5 and "limits on the paths of block 0" in " ".join(result.notes)
    result = problem.solve(solution=edges_of(0, 2, 1, 0, 3, 0), heuristics=False)
    assert sorted(result.block_solutions[0]) == [[0, 2, 1, 0], [0, 3, 0]]


def test_a_model_file_may_give_a_relaxation(tmp_path):
    source = "import assignment, lagdual\nmodel = lagdual.relax(assignment.build('3x9'), 'assign')"
    (path := tmp_path / "relaxed.py").write_text(source)
    run = CliRunner().invoke(app, ["relax", str(path), "--quiet"])
    assert run.exit_code == 0 and "Relaxed        9 constraints" in run.output
    run = CliRunner().invoke(app, ["relax", str(path), "--constraints", "assign"])
    assert run.exit_code == 2 and "has chosen what to relax" in run.stderr
