"""Default runs on the larger public instances, from the built model to the method's own stop."""

import lagdual as ld
from tests.benchmarks.common import header, row
from tests.public_data import build, references

CHOSEN = {
    ("gap", "lagrangian_bound"): ["d10200", "e20400", "e801600"],
    ("scp", "lp_bound"): ["scpnrg1", "rail507"],
    ("cflp", "lp_bound_strong"): ["cap124", "capa@8000", "capa@10000"],
}


def main():
    ld.relax(*build("gap", "gap1#1")).solve()  # Loads the kernels.
    header("instance", "bound", "error", "calls", "seconds", "calls, no LP", "seconds, no LP")
    for (family, quantity), names in CHOSEN.items():
        for name in names:
            relaxation, reference = (
                ld.relax(*build(family, name)),
                references(family, quantity)[name],
            )
            runs = [
                relaxation.solve(lp_start=lp_start, heuristics=False) for lp_start in (True, False)
            ]
            assert all(run.status in ("converged", "optimal") for run in runs)
            error = max(abs(run.bound / reference - 1) for run in runs)
            work = [figure for run in runs for figure in (run.oracle_calls, run.seconds.total)]
            row(name, f"{runs[0].bound:.9g}", f"{error:.0e}", *work)
