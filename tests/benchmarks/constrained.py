"""The filter methods beside Table 4 of Karas et al., and the trust region's calls."""

from scipy.stats import gmean

import lagdual as ld
from tests.benchmarks.common import header, row
from tests.constrained_truth import DIGITS_PER_CALL, as_maximum, digits_per_call
from tests.convex_functions import NATURAL_MODELS, TABLES


def filters():
    cases = [case for case in ld.problems.constrained(TABLES) if "Hilbert" not in case.name]
    columns = {"CPBFM": DIGITS_PER_CALL}
    for name, method in ("filter", None), ("LP steps", ld.BundleFilter(curvature=0)):
        columns[name] = digits_per_call(cases, method)
    columns["proximal-filter"] = digits_per_call(cases, "proximal-filter")
    for name in "filter", "proximal-filter":
        columns[f"{name}, one maximum"] = digits_per_call(cases, name, as_maximum)
    header("problem", *columns)
    for name in DIGITS_PER_CALL:
        row(name, *(f"{column[name]:.2f}" for column in columns.values()))
    means = [gmean(list(column.values())) for column in columns.values()]
    row("over CPBFM, geometric mean", "", *(f"{mean / means[0]:.1f}" for mean in means[1:]))


def trust_region():
    header("problem", "downshifted tangents", "natural model")
    for case in [*ld.problems.nonconvex(), ld.problems.beam(20)]:
        domain = {"bounds": case.bounds, "constraints": case.constraints}
        funs = case.fun, NATURAL_MODELS.get(case.name)
        runs = (f and ld.minimize(f, case.x0, method="trust-region", **domain).nfev for f in funs)
        row(case.name, *(calls or "" for calls in runs))


def main():
    filters()
    print()
    trust_region()
