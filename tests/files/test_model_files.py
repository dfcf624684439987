"""MPS, LP and decomposition files, against HiGHS, Pyomo and published bounds."""

import bz2
import gzip
import lzma
import re
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import milp

from lagdual import InputError
from lagdual.files.decomposition import find_beside, read_decomposition, write_dec
from lagdual.files.model_file import read_model_file
from lagdual.files.named_model import ModelBuilder
from lagdual.files.suffixes import is_model_file
from lagdual.model.linear import LinearModel
from tests import public_data

INF = np.inf
SEEDS = st.integers(0, 2**32)
LP_BOUNDS = public_data.references("dec", "lp_bound")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.fixture(scope="module")
def save(folder):
    def save(name, content):
        (folder / name).write_text(content, encoding="utf-8")
        return folder / name

    return save


def random_model(seed):
    """With every kind of limit and bound, and no empty row or column."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 7), rng.integers(1, 15)

    def numbers(*shape):
        return rng.choice([1, -1, 2, -7, 0.125, -2.5e-5, 3e7], shape)

    def limits(count, free):
        lower = rng.integers(-3, 3, count).astype(float)
        upper, kind = lower + rng.integers(0, 4, count), rng.integers(0, 4 + free, count)
        return np.where(kind % 4 == 0, -INF, lower), np.where(kind >= 3, INF, upper)

    kept = rng.random((rows, columns)) < 0.4
    kept[0], kept[:, 0] = True, True
    return LinearModel(
        numbers(columns) * rng.integers(0, 2, columns),
        sp.csr_array(numbers(rows, columns) * kept),
        *limits(rows, free=0),
        *limits(columns, free=1),
        rng.random(columns) < 0.5,
        constant=rng.choice([0, 4.5, -2]),
        sign=rng.choice([1.0, -1.0]),
    )


def quiet_highs():
    highs = highspy.Highs()
    highs.silent()
    return highs


def write_with_highs(model, path):
    highs, columns = quiet_highs(), np.arange(len(model.cost))
    highs.addVars(len(columns), model.lower, model.upper)
    highs.changeColsCost(len(columns), columns, model.sign * model.cost)
    highs.changeColsIntegrality(len(columns), columns, model.integer.astype(np.uint8))
    matrix = model.matrix
    entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    highs.addRows(matrix.shape[0], model.row_lower, model.row_upper, *entries)
    highs.changeObjectiveOffset(model.sign * model.constant)
    if model.sense == "max":
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    for column in columns:
        highs.passColName(column, f"x({column})")
    for row in range(matrix.shape[0]):
        highs.passRowName(row, f"r#{row}")
    highs.writeModel(str(path))


def write_with_pyomo(model, path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(len(model.cost)),
        bounds=lambda _, j: (model.lower[j], model.upper[j]),
        domain=lambda _, j: pyo.Integers if model.integer[j] else pyo.Reals,
    )

    def total(values):
        return sum(float(value) * m.x[j] for j, value in enumerate(values) if value)

    m.r = pyo.ConstraintList()
    for row in zip(model.row_lower, model.matrix.toarray(), model.row_upper, strict=True):
        m.r.add((row[0], total(row[1]), row[2]))
    objective = float(model.sign) * (total(model.cost) + float(model.constant))
    m.cost = pyo.Objective(expr=objective, sense=int(model.sign))
    m.write(str(path), io_options={"symbolic_solver_labels": True})


def inequalities(matrix, lower, upper):
    """Writers split ranged rows in two."""
    sides = np.vstack([np.column_stack([matrix, upper]), -np.column_stack([matrix, lower])])
    return sorted(side for side in sides.tolist() if side[-1] < INF)


def assert_means(named, model):
    read = named.model
    order = [named.columns.index(f"x({j})") for j in range(len(model.cost))]
    for field in ("cost", "lower", "upper", "integer"):
        assert getattr(read, field)[order].tolist() == getattr(model, field).tolist(), field
    # Pyomo's constant is the cost of a variable that is fixed to 1.
    assert read.constant + np.delete(read.cost, order).sum() == model.constant
    assert read.sign == model.sign
    found = inequalities(read.matrix.toarray()[:, order], read.row_lower, read.row_upper)
    found = [side for side in found if any(side[:-1])]
    assert found == inequalities(model.matrix.toarray(), model.row_lower, model.row_upper)


def assert_read_as_by_highs(path):
    named, highs = read_model_file(path), quiet_highs()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    model, lp = named.model, highs.getLp()
    assert (named.rows, named.columns) == (lp.row_names_, lp.col_names_)
    assert (model.sense == "max") == (lp.sense_ == highspy.ObjSense.kMaximize)
    assert model.sign * model.constant == lp.offset_
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    assert (model.matrix != sp.csc_array(entries, shape=model.matrix.shape)).nnz == 0
    assert model.matrix.has_canonical_format and model.matrix.data.all()
    integer = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_]
    for ours, theirs in (
        (model.sign * model.cost, lp.col_cost_),
        (model.lower, lp.col_lower_),
        (model.upper, lp.col_upper_),
        (model.row_lower, lp.row_lower_),
        (model.row_upper, lp.row_upper_),
        (model.integer, integer or [False] * lp.num_col_),
    ):
        assert ours.tolist() == list(theirs)


@pytest.mark.parametrize("write", [write_with_highs, write_with_pyomo])
@pytest.mark.parametrize("name", ["random.mps", "random.lp"])
@given(seed=SEEDS)
def test_written_models_come_back(folder, write, name, seed):
    model = random_model(seed)
    write(model, folder / name)
    assert_means(read_model_file(folder / name), model)
    assert_read_as_by_highs(folder / name)


@pytest.mark.skipif(not LP_BOUNDS, reason=public_data.MISSING)
@pytest.mark.parametrize("instance", LP_BOUNDS or [None])
def test_public_instances(instance):
    path = next(filter(is_model_file, (public_data.DATA / "dec").glob(f"{instance}.*")))
    assert_read_as_by_highs(path)
    named = read_model_file(path)
    model = named.model
    rows = model.matrix, model.row_lower, model.row_upper
    value = milp(model.cost, bounds=(model.lower, model.upper), constraints=rows).fun
    assert model.sign * (value + model.constant) == pytest.approx(LP_BOUNDS[instance], abs=1e-4)
    blocks = read_decomposition(find_beside(path), named)
    size = f"; {blocks.max() + 1} blocks; {np.sum(blocks < 0)} master rows;"
    table = (public_data.DATA / "reference.csv").read_text(encoding="utf-8")
    assert size in re.search(rf"dec,{re.escape(instance)},.*", table)[0]


MPS = """\
NAME          small
ROWS
 N  cost
 L  cap
 N  spare
 G  need
COLUMNS
    M1        'MARKER'                 'INTORG'
    x         cost               1.0   cap                2.0
    M2        'MARKER'                 'INTEND'
    y         cost              -3.0   cap                1.0
    y         need               4.0   spare              9.0
RHS
    RHS       cap                8.0   need               1.0
    RHS       cost              -5.0
BOUNDS
 UP BND       x                  6.0
ENDATA
"""
LP = """\
Minimize
 cost: x - 3 y + 5
Subject To
 cap: 2 x + y <= 8
 need: 4 y >= 1
Bounds
 x <= 6
Generals
 x
End
"""
SMALL = [[1, -3], [[2, 1], [0, 4]], [-INF, 1], [8, INF], [0, 0], [6, INF], [True, False], 5, 1]


def numbers_in(path):
    m = read_model_file(path).model
    arrays = m.cost, m.matrix.toarray(), m.row_lower, m.row_upper, m.lower, m.upper, m.integer
    return [*(array.tolist() for array in arrays), m.constant, m.sign]


def edited(content, old, new):
    assert old in content
    return content.replace(old, new)


@pytest.mark.parametrize(
    "content",
    [
        MPS,
        MPS.lower(),
        re.sub(" +", "\t", MPS),
        re.sub("(?m)^ +", "", MPS),
        re.sub("(?m)^", "  ", MPS),
        re.sub("(?m)^ +y", "RHS", MPS),
        re.sub("(?m)^ +y", " *y", MPS),
        edited(MPS, "need", "a  b").replace("y  ", "y 1").replace("RHS  ", "RHS 1"),
        edited(MPS, " RHS", "    ").replace("BND", "   "),
        edited(MPS, "NAME          small\n", "* A remark\n\n"),
        edited(MPS, "'", "").replace("RHS\n", "RHS RIGHT\n"),
        edited(MPS, "8.0", ".8D1").replace("-5.0", "-5 $ a remark").replace("9.0", "9 $ too"),
        edited(MPS, " G  need", "LAZYCONS\n G  need"),
        edited(MPS, "ROWS\n N  cost", "OBJNAME cost\nROWS\n N first\n N  cost"),
        edited(MPS, "ROWS\n N  cost", "OBJNAME\n cost\nROWS\n N first\n N  cost"),
        edited(MPS, "RHS\n", "    x need 0\nRHS\n"),
        edited(MPS, "ENDATA", " UP BND y 1e20\nQUADOBJ\nENDATA"),
        edited(MPS, "BOUNDS", "RANGES\n R cap 1e30 spare 1\nBOUNDS"),
    ],
    ids=range(18),
)
def test_spellings_of_mps(save, content):
    assert numbers_in(save("a.mps", content)) == SMALL


def test_names_with_blanks(save):
    named = read_model_file(save("a.mps", MPS.replace("need", "a  b").replace("y  ", "y 1")))
    assert (named.rows, named.columns) == (["cap", "a  b"], ["x", "y 1"])
    assert (named.model.row_name(1), named.model.column_name(1)) == ("a  b", "y 1")


@pytest.mark.parametrize(
    "head", ["OBJSENSE MAX", "OBJSENSE\n    MAXIMIZE", "OBJSENSE\nmax", "*SENSE:Maximize"]
)
def test_maximized_mps_is_negated(save, head):
    assert numbers_in(save("a.mps", f"{head}\n{MPS}")) == [[-1, 3], *SMALL[1:7], -5, -1]


@pytest.mark.parametrize("kind", "LGE")
@pytest.mark.parametrize("span", [3, -3, 0])
def test_ranges(save, kind, span):
    content = edited(MPS, "L  cap", f"{kind}  cap")
    content = edited(content, "BOUNDS", f"RANGES\n R cap {span}\nBOUNDS")
    assert_read_as_by_highs(save("a.mps", content))


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("", (0, 1, True)),
        ("LO B x 2", (2, INF, True)),
        ("PL B x", (0, INF, True)),
        ("UP B y -2", (-INF, -2, False)),
        ("UP B y -2\n LO B y 0", (0, -2, False)),
        ("UP B y 0", (0, 0, False)),
        ("FX y 3", (3, 3, False)),
        ("FR y", (-INF, INF, False)),
        ("MI B y", (-INF, INF, False)),
        ("UP B y 4\n MI B y 0", (-INF, 4, False)),
        ("LO B y -1e30\n UP B y Infinity", (-INF, INF, False)),
        ("BV B y 7", (0, 1, True)),
        ("BV y 1", (0, 1, True)),
        ("LI B y -4", (-4, INF, True)),
        ("UI B y 4", (0, 4, True)),
    ],
)
def test_bound_types(save, bounds, expected):
    model = read_model_file(save("a.mps", re.sub("UP BND.*", bounds, MPS))).model
    column = int("y" in bounds)
    assert (model.lower[column], model.upper[column], model.integer[column]) == expected


@pytest.mark.parametrize(
    "content",
    [
        LP,
        LP.upper(),
        re.sub("(?m)^ +", "", LP),
        re.sub("(?m)^", "  ", LP),
        "min x-3y+5\nst 2x+y<8\n4y=>1\nbound 6>=x\ngen x\nend",
        "MINIMISE\nx + 2 - 3 * y - -3\ns.t.\n2 x + y + 1 =< 9 need : 1 <= 4 y\n"
        + LP[LP.index("Bounds") :],
        edited(LP, "2 x + y <= 8", "\n+1 x\n+1\ny\n+ x \\ again\n<=\n+ .8e+1\n"),
        edited(LP, "2 x + y", "-inf <= 2 x + y").replace("4 y", "1e30 >= 0 x + 4 y"),
        edited(LP, "x <= 6", "x free\n 0 <= x <= 6\n y <= +Infinity"),
        edited(LP, " need", "Lazy Constraints\n need"),
        edited(LP, "End", "bin\nsemi\nsos\nend"),
        edited(LP, " + 5", "\n\\* constant term = 5 *\\"),
        edited(LP, "Subject To", "Subject To:").replace("cap:", "bounds:").replace("need", "end "),
    ],
    ids=range(13),
)
def test_spellings_of_lp(save, content):
    assert numbers_in(save("a.lp", content)) == SMALL


@pytest.mark.parametrize(
    "name",
    ["x#1;2;", "x(1,-2)", "x[a-b,2]", "~r_1", "e1", "inflow", "bin", "end", "st", "é", "a/b.c'"],
)
def test_names_in_lp(save, name):
    path = save("a.lp", LP.replace(" x", f" {name}").replace("cap", name))
    named = read_model_file(path)
    assert (named.rows, named.columns, numbers_in(path)) == ([name, "need"], [name, "y"], SMALL)


def test_gurobi_names_may_have_signs(save):
    mark = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
    assert read_model_file(save("a.lp", mark + LP.replace(" x", " a-b"))).columns == ["a-b", "y"]


def test_ranged_unnamed_and_empty_rows(save):
    rows = "-1 <= x + 1 <= 3\n c1: 5 >= x >= 2\n r: >= -4\n r: x == 2\n x - x <= 1"
    named = read_model_file(save("a.lp", f"Maximize\n obj:\nSubject To\n{rows}\nEnd"))
    assert named.rows == ["c1#2", "c1", "r", "r#2", "c5"]
    assert named.model.row_lower.tolist() == [-2, 2, -4, 2, -INF]
    assert named.model.row_upper.tolist() == [2, 5, INF, 2, 1]
    assert np.diff(named.model.matrix.indptr).tolist() == [1, 1, 0, 1, 0]


def test_binaries_keep_tighter_bounds(save):
    content = "min\n a + b\nst\nbounds\n a = 1\n b free\n d <= -1\nbinary\n a b c\nend"
    assert numbers_in(save("a.lp", content))[4:6] == [[1, 0, 0, 0], [1, 1, -1, 1]]


@pytest.mark.parametrize(("suffix", "packer"), [("gz", gzip), ("BZ2", bz2), ("xz", lzma)])
def test_compressed(folder, suffix, packer):
    for name, content in (("a.MPS", MPS), ("a.Lp", LP)):
        path = folder / f"{name}.{suffix}"
        path.write_bytes(packer.compress(content.replace("\n", "\r\n").encode("utf-16")))
        assert is_model_file(path) and numbers_in(path) == SMALL


def test_other_files(save):
    assert not any(is_model_file(Path(name)) for name in ("a.py", "a.gz", "a.lp.dec", "mps", ""))
    for path, cause in (
        (save("a.txt", LP), "must end in .mps or .lp"),
        (save("a.lp", MPS), "line 3: this looks like an MPS file"),
        (save("a.mps", LP), "line 3: this looks like an LP file"),
        (save("b.lp", "max: 3x + 2y;\nc1: x + y <= 4;\n"), "lp_solve"),
        (save("c.lp", "min\nst\nend"), "no variables"),
        (save("b.mps", "ROWS\n N cost\nENDATA"), "no COLUMNS section"),
    ):
        with pytest.raises(InputError, match=cause):
            read_model_file(path)


@pytest.mark.parametrize(("name", "content"), [("a.mps", MPS), ("a.lp", LP)], ids=["mps", "lp"])
def test_truncated_files_are_refused(save, name, content):
    for size in range(len(content) - 2, 0, -1 - len(content) // 150):
        with pytest.raises(InputError, match="cut short" if size > 20 else name):
            read_model_file(save(name, content[:size]))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("ENDATA", "QUADOBJ\n x x 1\nENDATA", 19, "quadratic"),
        ("ENDATA", "QCMATRIX cap\n x x 1\nENDATA", 18, "quadratic"),
        ("ENDATA", "ENDATA\nNAME small\nQMATRIX\n x x 1\nENDATA", 21, "quadratic"),
        ("ENDATA", "ENDATA\nRANGES\n R cap 1", 19, "after ENDATA"),
        ("ENDATA", "ENDATA\n UP BND y 1", 19, "after ENDATA"),
        ("ENDATA", "SOS\n S1 SOS s 1\nENDATA", 19, "SOS"),
        ("ENDATA", "INDICATORS\n IF cap x 1\nENDATA", 19, "indicator"),
        ("ENDATA", "EXTRAS\nENDATA", 18, "EXTRAS"),
        ("'INTORG'", "'SOSORG'", 8, "SOS"),
        ("'INTORG'", "'INT'", 8, "INTORG"),
        (" UP", " SC", 17, "semicontinuous"),
        (" UP", " XX", 17, "type of bound"),
        ("N  cost", "N  cost 2 1 0 0", 3, "multiple objectives"),
        ("ROWS", "OBJSENSE UP\nROWS", 2, "MIN or MAX"),
        ("ROWS", "OBJNAME cap\nROWS", 2, "not a row of type N"),
        ("G  need", "X  need", 6, "N, L, G or E"),
        ("G  need", "G  cap", 6, "already a row"),
        ("spare              9.0", "other 9", 12, "no row named 'other'"),
        ("spare              9.0", "cap 9", 12, "'y' already has a coefficient in 'cap'"),
        ("9.0", "", 12, "pairs of a row and a value"),
        ("4.0", "4,0", 12, "number, not '4,0'"),
        ("4.0", "nan", 12, "finite number"),
        ("4.0", "4_0", 12, "finite number"),
        ("8.0", "-1e30", 14, "nothing can meet"),
        ("RHS       cost", "RHS2      cap ", 15, "two sets for 'cap'"),
        ("ENDATA", " UP OTHER x 7\nENDATA", 18, "two sets for 'x'"),
        ("RHS       cost", "RHS       cap", 15, "another value"),
        ("BND       x", "BND       X", 17, "no column named 'X'"),
        ("6.0", "", 17, "no value"),
        ("6.0", "-inf", 17, "nothing can meet"),
    ],
)
def test_mps_errors(save, old, new, line, cause):
    with pytest.raises(InputError, match=rf"a\.mps, line {line}: .*{cause}"):
        read_model_file(save("a.mps", edited(MPS, old, new)))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("+ 5", "+ [ x ^ 2 ] / 2", 2, "quadratic"),
        ("+ y", "+ x * y", 4, "quadratic"),
        ("+ y", "+ y^2", 4, "quadratic"),
        ("2 x +", "\n[\n x * y ] +", 5, "quadratic"),
        ("cap:", "cap: x = 1 ->", 4, "indicator"),
        ("cap:", "cap: x = 1 <->", 4, "indicator"),
        ("End", "SOS\n s1: S1:: x:1 y:2\nEnd", 11, "SOS"),
        ("4 y >= 1", "S1:: x:1 y:2", 5, "SOS"),
        ("End", "Semi-Continuous\n y\nEnd", 11, "semicontinuous"),
        ("End", "General Constraints\n g: y = ABS ( x )\nEnd", 11, "general constraints"),
        ("End", "PWLObj\n y: (0, 0) (1, 1)\nEnd", 11, "piecewise"),
        ("Minimize", "Minimize multi-objectives", 1, "multiple objectives"),
        ("End", "End\n y <= 1", 11, "nothing after End"),
        ("Subject To\n", "", 3, "Subject To"),
        ("2 x + y", "2 x y", 4, "expected \\+, -"),
        ("2 x + y", "2 x +", 4, "after the sign"),
        ("2 x", "2,5 x", 4, "',5 x"),
        ("2 x", "2e999 x", 4, "finite"),
        ("<= 8", "<= x", 4, "a number on the right"),
        ("<= 8", "<= 8 + x", 4, "single number"),
        ("<= 8", "<= -inf", 4, "nothing can meet"),
        (" >= 1", "", 5, "expected \\+, -"),
        ("x <= 6", "1 <= x >= 6", 7, "two comparisons"),
        ("x <= 6", "2 x <= 6", 7, "name of a variable"),
        ("x <= 6", "x", 7, "or free"),
        ("x <= 6", "x <= 6,5", 7, "',5'"),
        ("End", "Binarys\n y\nEnd", 10, "'Binarys'"),
    ],
)
def test_lp_errors(save, old, new, line, cause):
    with pytest.raises(InputError, match=rf"a\.lp, line {line}: .*{cause}"):
        read_model_file(save("a.lp", edited(LP, old, new)))


@pytest.fixture(scope="module")
def blocked(save):
    rows = "a: x + s <= 1\n b: x >= 0\n c: y + s <= 1\n d: y >= 0\n e: x + y = 1\n f: s <= 1"
    return read_model_file(save("blocked.lp", f"min\n x\nst\n {rows}\n g: x + z <= 1\nend"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.dec", "\\\\ c\nPRESOLVED\n1\nNBLOCKS\n2\nBLOCK 1\na\nb\nBLOCK 2\nc\nd\nMASTERCONSS\ne"),
        ("a.DEC", "nblocks 2\nblock 1\n c d \\ e\nblock 0\n a b\nlinkingvars\ns"),
        ("a.dec", "BLOCK 1\na\nb\nBLOCK 2\nBLOCK 7\nc\nd"),
        ("a.blk", "NBlocks\n2\nBlock 1\n x\n s\nBlock 2\n y\n s\nEnd"),
        ("a.blk", "Block 1\n x s z\nBlock 2\n y s\nMasterconss\n g"),
        ("a.block", "0 0\n0 1\n1 2\n1 3\n"),
        ("a.block", "1 2\n1 3\n0 0\n0 1\n"),
        ("a.block", "0 2\n0 1\n1 2\n2 3\n"),
        ("a.block", "0 2 0 1\n1 2 2 3\n"),
        ("a.blk", "0 2\n0\n1\n1 2\n2\n3\n"),
        ("a.block", "0 a\n0 b\n1 c\n1 d\n"),
        ("a.block", "0 2\na\nb\n1 2\nc\nd\n"),
    ],
)
def test_decompositions(save, blocked, name, content):
    assert read_decomposition(save(name, content), blocked).tolist() == [0, 0, 1, 1, -1, -1, -1]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.dec", "BLOCK 1\naa", "line 2: the model has no constraint named 'aa'. Did you mean"),
        ("a.dec", "PRESOLVED\n1\nBLOCK 1\nt_a", "line 4: .*original model"),
        ("a.dec", "BLOCK 1\nx", "line 2: .*variables in a .blk"),
        ("a.dec", "BLOCK 1\na\nBLOCK 2\na", "line 4: 'a' is already in block 1, by line 2"),
        ("a.dec", "MASTERCONSS\na\nBLOCK 2\na", "line 4: 'a' is already in the master"),
        ("a.dec", "NBLOCKS\n2\nBLOCK 1\na", "line 1: NBLOCKS is 2"),
        ("a.dec", "BLOCK\na", "line 2: expected a whole number"),
        ("a.dec", "a\nBLOCK 1\nb", "line 1: expected BLOCK"),
        ("a.dec", "MASTERCONSS\na", "no constraint is in a block"),
        ("a.blk", "BLOCK 1\nw", "line 2: the model has no variable named 'w'"),
        ("a.block", "0 0\n0 7", "line 2: there is no row 7"),
        ("a.block", "0 0\n1 0", "line 2: 'a' is already in block 0"),
        ("a.block", "0 4\n0 1 2", "line 1: the file ends within the rows"),
        ("a.block", "0 0\n0 1\n1 2\n1\n1 3", "line 4: expected a block and a row"),
        ("a.block", "BLOCK 1\na", "line 1: expected the number of a block"),
        ("a.txt", "BLOCK 1\na", "must end in .dec"),
    ],
)
def test_decomposition_errors(save, blocked, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_decomposition(save(name, content), blocked)


AWKWARD = ["flow[1,'a b']", "assign[3]", "b[1].c['x] y']", "block", "Block 2", "\\a", '"a"', " a"]


@given(st.dictionaries(st.sampled_from(AWKWARD) | st.text(), st.integers(-1, 3)))
def test_written_decompositions_come_back(folder, blocks):
    blocks |= {f"row[{block}]": block for block in range(4)}
    builder = ModelBuilder()
    for row, name in enumerate(blocks):
        builder.constrain(row, name, 0, 1)
    named = builder.build(len(blocks), None)
    write_dec(folder / "out.dec", named.rows, np.array(list(blocks.values())))
    assert read_decomposition(folder / "out.dec", named).tolist() == list(blocks.values())


def test_find_beside(tmp_path):
    model = tmp_path / "x.1.lp.gz"
    (tmp_path / "x.dec").touch()
    assert find_beside(model) is None
    assert find_beside(tmp_path / "missing" / "x.lp") is None
    for name in ("x.1.block", "x.1.BLK", "x.1.dec.gz", "x.1.dec", "x.1.lp.dec"):
        (tmp_path / name).touch()
        assert find_beside(model) == tmp_path / name
