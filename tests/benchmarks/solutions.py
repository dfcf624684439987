"""What a run with no options finds, and the bounds from published decompositions."""

import lagdual as ld
from tests.benchmarks.common import header, row
from tests.public_data import build, model_file, references


def heuristics():
    header("instance", "above the best known", "proven gap", "seconds")
    for family in "gap", "cflp":
        for name, best in (
            references(family, "optimum") | references(family, "upper_bound")
        ).items():
            result = ld.relax(build(family, name)[0]).solve()
            excess = max(result.objective / best - 1, 0)
            row(name, f"{excess:.2%}", f"{result.gap:.2%}", result.seconds.total)


def decompositions():
    header("model", "bound", "error", "calls", "seconds")
    for name, reference in references("dec", "dw_bound").items():
        result = ld.relax(model_file(name)).solve(heuristics=False)
        error = f"{abs(result.bound / reference - 1):.0e}"
        row(name, f"{result.bound:.9g}", error, result.oracle_calls, result.seconds.total)


def main():
    ld.relax(build("gap", "c05100")[0]).solve()  # Loads the kernels.
    heuristics()
    print()
    decompositions()
