"""Large problems are solved within the memory, or refused at once with a way out."""

import math
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import lagdual as ld
from lagdual.benders import solve as benders_solve
from lagdual.core import memory
from lagdual.engine.master import proximal
from lagdual.model import distribution


@pytest.fixture
def allow(monkeypatch):
    def allow(size):
        monkeypatch.setattr(memory, "_SMALL", 0)
        for module in memory, distribution:
            monkeypatch.setattr(module, "available_memory", lambda: size)

    return allow


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_limit_on_the_address_space_is_seen():
    code = (
        "import resource; from lagdual.core.memory import available_memory as left;"
        "resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)); print(left())"
    )
    assert 0 < float(subprocess.check_output([sys.executable, "-c", code])) < 1e9


def chain(width, lower):
    """Each pair of neighbours sums to between `lower` and 12, and all must cover 3 a column."""
    pairs = sp.eye_array(width - 1, width) + sp.eye_array(width - 1, width, k=1)
    rows = LinearConstraint(pairs, lower, 12)
    return ld.stochastic.from_arrays(
        np.ones(width), [5], np.ones((1, width)), [[1]], [[3 * width]], constraints=rows
    )


@pytest.mark.parametrize(("lower", "mean"), [(-np.inf, 3), (12, 6)])
def test_a_wide_first_stage_needs_no_dense_square(allow, lower, mean):
    allow(1e8)
    result = chain(8000, lower).solve()
    assert result.status == "optimal" and "too large for a bundle method" in result.notes[0]
    assert result.objective == pytest.approx(8000 * mean)


def many_binding():
    return ld.minimize(
        lambda x: (x.sum(), np.ones(300)),
        np.full(300, 5.0),
        constraints=LinearConstraint(sp.eye_array(300), np.arange(300) / 300),
    )


def test_the_masters_factor_grows_with_the_active_constraints(monkeypatch):
    monkeypatch.setattr(proximal, "_SMALL_FACTOR", 8)
    result = many_binding()
    assert result.success and result.fun == pytest.approx(149.5)


def test_a_run_that_outgrows_the_memory_keeps_what_it_has(allow, monkeypatch):
    monkeypatch.setattr(proximal, "_SMALL_FACTOR", 8)
    allow(1e5)
    result = many_binding()
    assert result.status == "stalled" and math.isfinite(result.fun)
    assert "GB of memory" in result.message and "fewer" in result.message


def test_any_other_lack_of_memory_is_explained(monkeypatch):
    monkeypatch.setattr(benders_solve, "Cost", lambda *_: np.empty((10**7, 10**7)))
    with pytest.raises(ld.InputError, match=r"memory ran out \(Unable to allocate .* TiB"):
        chain(3, 0).solve()


def test_a_sample_of_a_long_tree(allow, tmp_path):
    stages = range(12)
    rows = "".join(f" G r{t}\n" for t in stages)
    columns = "".join(f" x{t} cost 1 r{t} 1\n" for t in stages)
    periods = "".join(f" x{t} r{t} T{t}\n" for t in stages)
    outcomes = "".join(f" RHS r{t} {k} T{t} 0.1\n" for t in stages[1:] for k in range(10))
    (tmp_path / "a.cor").write_text(f"NAME a\nROWS\n N cost\n{rows}COLUMNS\n{columns}ENDATA\n")
    (tmp_path / "a.tim").write_text(f"TIME a\nPERIODS\n{periods}ENDATA\n")
    (tmp_path / "a.sto").write_text(f"STOCH a\nINDEP DISCRETE\n{outcomes}ENDATA\n")
    program = ld.stochastic.read_smps(tmp_path)
    allow(1e8)
    with pytest.raises(ld.InputError, match=r"--sample N.*N may be at most 2$"):
        program.solve()
    with pytest.raises(
        ld.InputError, match=r"177,147 .* 0.3 GB .* 0.1 GB is available.* at most 2$"
    ):
        program.sample(3).solve()
    assert program.sample(2).solve().status == "optimal"


def test_rows_that_an_sdpa_file_only_declares(tmp_path):
    (path := tmp_path / "a.dat-s").write_text("1\n1\n19000000\n1\n0 1 1 1 1\n1 1 1 1 1\n")
    with pytest.raises(ld.InputError, match=r"line 3: .*19,000,000 rows.* only 1,"):
        ld.spectral.sdp(path, trace_bound=1)


def test_a_million_isolated_nodes(tmp_path):
    edges = "".join(f"e {k + 1} {(k + 1) % 5 + 1}\n" for k in range(5))
    (path := tmp_path / "a.col").write_text(f"p edge 1000000 5\n{edges}")
    assert ld.spectral.lovasz_theta(path).bound == pytest.approx(999_995 + 5**0.5, rel=1e-4)
    result = ld.spectral.maxcut(path)
    assert (result.objective, result.bound) == (4, pytest.approx(4.5225, rel=1e-3))
    with pytest.raises(ld.InputError, match="limit"):
        ld.spectral.lovasz_theta(path, complement=True)


def test_isolated_nodes_keep_their_place_in_the_result():
    graph = nx.Graph()
    graph.add_nodes_from("ab")
    nx.add_cycle(graph, range(5))
    graph.add_nodes_from("cd")
    weights = [1, 2, 1, 1, 1, 1, 1, 0, 4]
    theta = ld.spectral.lovasz_theta(graph, node_weights=weights, tol=1e-6)
    assert theta.bound == pytest.approx(7 + 5**0.5, rel=1e-5)
    assert np.square(theta.primal).sum() == pytest.approx(1)
    assert np.square(np.sqrt(weights) @ theta.primal).sum() == pytest.approx(theta.bound, rel=1e-4)
    cut = ld.spectral.maxcut(graph)
    assert np.square(cut.primal).sum(axis=1) == pytest.approx(np.ones(9))
    assert sum(cut.multipliers.values()) == pytest.approx(cut.bound)
    assert nx.cut_size(graph, *cut.cut) == 4 and cut.cut[0] | cut.cut[1] == set(graph)
    assert ld.spectral.maxcut(graph, warm_start=cut).bound == pytest.approx(cut.bound, rel=1e-4)
