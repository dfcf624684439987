"""Some of the public instances against their reference values. The benchmarks run them all."""

import pytest

from lagdual.spectral import lovasz_theta, maxcut, sdp
from tests.public_data import DATA, MISSING, instance_path, references
from tests.spectral_truth import assert_solved

pytestmark = pytest.mark.skipif(DATA is None, reason=MISSING)


@pytest.mark.parametrize("name", ["G1", "G11", "G14", "G27", "G32", "G48", "G55", "G70"])
def test_gset(name):
    assert_solved(maxcut(instance_path("gset", name)), references("gset", "maxcut_sdp")[name])


def test_gset_by_the_method_alone():
    result = maxcut(instance_path("gset", "G1"), primal_start=False)
    assert_solved(result, references("gset", "maxcut_sdp")["G1"])


@pytest.mark.parametrize(
    "file", ["C125.9.clq", "MANN_a9.clq.b", "brock200_1.clq", "keller4.clq.b", "queen5_5.col"]
)
def test_dimacs(file):
    value = references("dimacs", "theta_of_complement")[file.removesuffix(".b")[:-4]]
    assert_solved(lovasz_theta(DATA / "dimacs" / file, complement=True), value)


@pytest.mark.parametrize("name", ["gpp100", "maxG11", "mcp124-1", "theta1", "theta2", "thetaG11"])
def test_sdplib(name):
    value = references("sdplib", "optimal_value")[name]
    assert_solved(sdp(instance_path("sdplib", name)), value, precision=2e-6)


@pytest.mark.parametrize("limit", [19.5, 50, 1000])
@pytest.mark.parametrize("name", ["control1", "truss1"])
def test_sdplib_with_a_trace_bound(name, limit):
    result = sdp(instance_path("sdplib", name), trace_bound=limit)
    assert_solved(result, references("sdplib", "optimal_value")[name], precision=1e-6)
