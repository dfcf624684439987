"""The master problems that a real run poses, solved again to optimality."""

import copy
import time
from unittest import mock

import lagdual as ld
from lagdual.engine.master import active_set
from lagdual.engine.master.general import formulate
from lagdual.engine.master.proximal import ProximalMaster
from lagdual.engine.methods import proximal_state


def replay(model, constraints):
    """Our time for the whole sequence, and each problem with our solution of it."""
    created, steps = [], []

    class Recording(ProximalMaster):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            created.append(arguments)

        def add(self, cuts, *rest):
            steps.append(cuts)
            return super().add(cuts, *rest)

        def solve(self, centre, t, *rest):
            steps.append((centre, t))
            return super().solve(centre, t, *rest)

    with mock.patch.object(proximal_state, "ProximalMaster", Recording):
        ld.relax(model, constraints).solve(heuristics=False)
    master, seconds, posed = ProximalMaster(*created[0]), [], []

    def timed(*arguments, solve=active_set.solve):
        began = time.perf_counter()
        gap = solve(*arguments)
        seconds.append(time.perf_counter() - began)
        return gap

    with mock.patch.object(active_set, "solve", timed):
        for step in steps:
            if isinstance(step, tuple):
                trial = master.solve(*step)
                posed.append((copy.deepcopy(master.problem_at(*step)), trial.step))
            else:
                master.add(step)
    assert master.fallbacks == 0
    programs = [(formulate(problem), step) for problem, step in posed]
    return sum(seconds), [(program, step / program.step_unit) for program, step in programs]
