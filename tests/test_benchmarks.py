"""The benchmarks' helpers that reach into the package, on small generated problems."""

from concurrent.futures import ThreadPoolExecutor

import assignment
import unit_commitment

import lagdual as ld
from tests.benchmarks.peers import box_step
from tests.benchmarks.replay import replay
from tests.benchmarks.workers import traffic


def test_box_step_reaches_the_dual_optimum():
    model = assignment.build("3x12")
    bound = ld.relax(model, model.assign).solve(heuristics=False).bound
    assert box_step(model, bound * (1 - 1e-5), width=0.01) < 60  # It gives up after so long.


def test_a_run_is_replayed():
    model = assignment.build("4x30")
    _, posed = replay(model, model.assign)
    assert len(posed) > 3 and all(len(step) == 30 for _, step in posed)


def test_the_traffic_to_workers_is_counted():
    relaxation = ld.relax(unit_commitment.build("4x8"), ["demand", "reserve"])
    with ThreadPoolExecutor(2) as executor:
        assert min(traffic(relaxation.solve, executor)) > 0
