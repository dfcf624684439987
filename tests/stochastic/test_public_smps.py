"""Public stochastic programs against their reference values."""

import pytest

import lagdual as ld
from tests.public_data import DATA, MISSING, references

pytestmark = pytest.mark.skipif(DATA is None, reason=MISSING)
OPTIMA = references("smps", "optimum")
# The benchmarks solve these.
SLOW = "dcap", "sizes", "sslp_10", "sslp_15_45_15"


def read(name, **options):
    return ld.stochastic.read_smps(DATA / "smps" / name, **options)


@pytest.mark.parametrize("name", [name for name in OPTIMA if not name.startswith(SLOW)])
def test_optimum(name):
    result, truth = read(name).solve(), OPTIMA[name]
    assert result.status == "optimal"
    assert result.bound - 3e-8 * abs(truth) <= truth <= result.objective + 3e-8 * abs(truth)
    assert (result.bound, result.objective) == pytest.approx((truth, truth), 1e-6)


def test_a_gap_by_dual_decomposition():
    result = read("dcap233_200").solve(tol=2e-3)
    assert (result.status, result.by) == ("optimal", "dual")
    assert result.bound <= OPTIMA["dcap233_200"] <= result.objective + 1e-5


def test_a_sense_that_the_file_omits():
    assert read("dakota", sense="max").solve().objective == pytest.approx(1730)


def test_a_vast_distribution_asks_for_a_sample():
    with pytest.raises(ld.InputError, match="--sample"):
        read("storm").solve()
    result = read("storm").sample(30, seed=1).solve(replications=3)
    published = references("smps", "saa_upper_estimate")["storm"]
    assert result.intervals.lower.low < published < result.intervals.upper.high
