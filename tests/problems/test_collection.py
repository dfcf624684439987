"""The test problems, against their published values and against differences."""

import numpy as np
import pytest

import lagdual as ld
from tests.convex_functions import CONVEX, by_name

AT_THE_START = {
    "CB2": 5.41,
    "CB3": 20,
    "DEM": 6,
    "QL": 56,
    "LQ": 1,
    "Mifflin1": -0.8,
    "Mifflin2": 4.75,
    "Rosen-Suzuki": 0,
    "Shor": 80,
    "Maxquad": 5337.06643,
    "Maxq": 400,
    "Maxl": 20,
    "Goffin": 1225,
    "TR48": -464816,
    "Crescent": 4.25,
    "Mad": 13,
    "l1": 75,
    "l1a": 24.254416,
    "Rosenbrock": 24.2,
    "Beam10": 1.9865060e-7,
    "Beam40": 1.9779785e-7,
}
CASES = [*CONVEX, *ld.problems.nonconvex(), ld.problems.beam(10), ld.problems.beam(40)]


@pytest.mark.parametrize("case", CASES, ids=by_name)
def test_the_value_at_the_start(case):
    assert case.fun(case.x0)[0] == pytest.approx(AT_THE_START[case.name], rel=1e-7, abs=0)


@pytest.mark.parametrize("case", CASES, ids=by_name)
def test_subgradients_match_differences(case):
    rng = np.random.default_rng(1)
    for _ in range(10):
        x, direction = case.x0 + rng.normal(size=len(case.x0)), rng.normal(size=len(case.x0))
        rate = (case.fun(x + 1e-6 * direction)[0] - case.fun(x - 1e-6 * direction)[0]) / 2e-6
        slope = case.fun(x)[1]
        assert slope @ direction == pytest.approx(rate, abs=1e-4 * np.linalg.norm(slope))


def test_the_beam_under_the_papers_load():
    loads = np.array([5, 10, 10, 0, 0, 0, 0, 10, 10, 5.0])
    assert ld.problems.beam(10).fun(loads)[0] == pytest.approx(1.7107857e-7, rel=1e-7, abs=0)


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_a_table_from_a_file_or_its_folder(tmp_path, separator):
    rows = [separator.join([str(k)] * 5 + ["2"]) for k in range(10)]
    (tmp_path / "shor.txt").write_text("\ufeff# centres, weight\r\n" + "\r\n".join(rows), "utf-8")
    for path in tmp_path, tmp_path / "shor.txt":
        assert ld.problems.get("shor", path).fun(np.zeros(5))[0] == 2 * 5 * 81


def test_what_is_missing_is_named(tmp_path):
    (tmp_path / "shor.txt").write_text("1 2 3\n4 five 6\n")
    for name, tables, cause in [
        ("Shor", tmp_path, r"shor\.txt, line 2"),
        ("TR48", tmp_path, r"tr48\.txt"),
        ("TR48", None, "needs `tables`"),
        ("Maxquod", None, "Maxquad"),
    ]:
        with pytest.raises(ld.InputError, match=cause):
            ld.problems.get(name, tables)
