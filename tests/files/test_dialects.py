"""Model files as particular programs write them, and what is said of each guess."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import lagdual as ld
from lagdual.cli.main import app
from lagdual.files.model_file import read_model_file

INF = np.inf
GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
MPS = """NAME m
ROWS
 N cost
 L cap
 G need
COLUMNS
 a cost 2 cap 1
 b cost 3 cap 1
 b need 1
RHS
 rhs cap 50
{rhs}BOUNDS
{bounds}ENDATA
"""


@pytest.fixture
def save(tmp_path):
    def save(name, content):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return save


def lp(rows, bounds="", objective="obj: x"):
    return f"Minimize\n {objective}\nSubject To\n {rows}\nBounds\n{bounds}\nEnd\n"


@pytest.mark.parametrize(
    ("bounds", "limits", "notes"),
    [
        ("x <= 4\n x Free", [-INF, 4], 1),
        ("x <= -4\n x free", [-INF, -4], 1),
        (" x free\n x <= 4", [-INF, 4], 0),
        (" 0 <= x <= +inf\n x free", [-INF, INF], 0),
    ],
)
def test_free_keeps_an_upper_bound_as_in_cbcs_files(save, bounds, limits, notes):
    named = read_model_file(save("a.lp", lp("c: x + y >= 1", bounds)))
    assert [named.model.lower[0], named.model.upper[0]] == limits and len(named.notes) == notes


def test_a_files_notes_reach_the_result(save):
    path = save("a.lp", lp("c: x + y >= 1", "x <= 4\n x Free", "obj: - x"))
    for result in ld.relax(path).solve(), ld.benders.decompose(path, "x").solve():
        assert result.objective == -4 and "CBC" in result.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        lp("need: 0,1 + 1,0 >= 1", objective="3 0,1 + 2 1,0"),
        lp("need: 2 3a + y >= 1"),
        lp("need: x >= 1", "Binaries\n 7"),
        GUROBI + lp("need: x + 2024_y >= 1"),
        GUROBI + lp("need: x + 12 >= 1"),
    ],
)
def test_a_name_that_begins_with_a_digit_is_named(save, content):
    with pytest.raises(ld.InputError, match=r"line \d+: .*begins with a digit.*as MPS"):
        read_model_file(save("a.lp", content))


@pytest.mark.parametrize(
    "rows",
    [
        "c: x + p_10:30 >= 1",
        "c: x + p(2024-01-01 10:30:00) >= 1",
        "balance(2024-01-01 10:30:00): x >= 1",
    ],
)
def test_a_name_with_a_colon_is_named(save, rows):
    with pytest.raises(ld.InputError, match=r"line 4: .*has a colon.*as MPS"):
        read_model_file(save("a.lp", lp(rows)))


def test_colons_are_read_where_they_cannot_end_a_rows_name(save):
    rows = "at_10:30: p[10:30] >= 1\n p[11:30] + x <= 2\n tight:x[9:00] = 3"
    named = read_model_file(save("a.lp", lp(rows, objective="p[10:30] + x")))
    assert named.rows == ["at_10:30", "c2", "tight"]
    assert named.columns == ["p[10:30]", "x", "p[11:30]", "x[9:00]"]
    assert named.model.row_lower.tolist() == [1, -INF, 3]


def test_sets_that_do_not_overlap_are_all_applied(save):
    bounds = " LO AMIN a 4\n LO BMIN b 7\n UP AMAX a 9\n"
    result = ld.relax(save("a.mps", MPS.format(rhs=" other need 8\n", bounds=bounds))).solve()
    assert result.objective == 2 * 4 + 3 * 8
    assert sum("several sets" in note for note in result.notes) == 2


@pytest.mark.parametrize(
    ("line", "limits"),
    [
        ("UP B spare 1", [0, 1]),
        ("FX spare 2", [2, 2]),
        ("BV B spare", [0, 1]),
        ("FR spare", [-INF, INF]),
    ],
)
def test_a_column_that_only_bounds_mention(save, line, limits):
    named = read_model_file(save("a.mps", MPS.format(rhs="", bounds=f" {line}\n")))
    assert named.columns == ["a", "b", "spare"] and named.notes[0].startswith("spare has a bound")
    assert [named.model.lower[2], named.model.upper[2]] == limits


@pytest.mark.parametrize("words", [["relax"], ["benders", "--first-stage", "a"]])
def test_the_sense_can_be_given_and_is_verified(save, tmp_path, words):
    path, saved = str(save("a.mps", MPS.format(rhs="", bounds=""))), str(tmp_path / "r.json")
    run = CliRunner().invoke
    done = run(app, [words[0], path, *words[1:], "--sense", "max", "--json", "--output", saved])
    assert json.loads(done.stdout)["objective"] == pytest.approx(150)
    assert "verified" in run(app, ["verify", saved]).stdout
    assert "150" in run(app, ["inspect", path, "--sense", "max"]).stdout
    assert "'min' or 'max'" in run(app, ["relax", path, "--sense", "most"]).stderr


def test_an_sdpa_file_can_be_minimized(save):
    path = save("a.dat-s", "1\n1\n2\n1\n0 1 1 1 2\n0 1 2 2 5\n1 1 1 1 1\n1 1 2 2 1\n")
    bounds = [ld.spectral.sdp(path, sense=sense).bound for sense in ("min", "max")]
    assert bounds == pytest.approx([2, 5], rel=1e-3)


def test_an_integer_fixed_near_a_whole_value(save):
    bounds = " FX B a 2.99999999\n UI B b 9\n"
    content = MPS.format(rhs=" rhs need 1.00000001\n", bounds=" LI B a 0\n" + bounds)
    assert ld.relax(save("a.mps", content)).solve(branch=True).solution == {"a": 3, "b": 1}
