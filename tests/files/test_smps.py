"""SMPS files, against cores with the numbers typed in and against published optima."""

import gzip
import math
import re

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import milp

import lagdual as ld
from lagdual.files.mps import read_mps
from lagdual.files.smps import read_smps, smps_files
from lagdual.files.text import Text
from lagdual.model.distribution import Distribution
from lagdual.model.extensive import extensive_form
from tests import public_data

CORE = """NAME toy
OBJSENSE
    {sense}
ROWS
 N gain
 L budget
 G need
 N idle
 E band
 L room
COLUMNS
    x gain 1 budget 1
    x need {entry} band {absent}
    y gain {cost} need 1
    y band 1
    z gain 4 room 1
RHS
    B gain {constant} budget 9
    B need {need} band {band}
    B room {room}
RANGES
    R band {span} room {width}
BOUNDS
 LO BND y {lower}
 UP BND y {upper}
ENDATA
"""
NUMBERS = {"sense": "MIN", "entry": 2, "absent": 0, "cost": 3, "constant": 5, "need": 6, "band": 7}
NUMBERS |= {"room": 8, "span": 2, "width": 3, "lower": 1, "upper": 20}
TWO = "TIME toy\nPERIODS\n x gain T1\n y need T2\nENDATA\n"
THREE = TWO.replace("ENDATA", " z room T3\nENDATA")
EXPLICIT = """TIME toy
PERIODS EXPLICIT
 T1
 T2
ROWS
 budget T1
 need T2
 band T2
 room T2
COLUMNS
 y T1
 z T2
 x T2
ENDATA
"""
COIN = "INDEP DISCRETE\n B need 1 0.5\n B need 2 0.5"


def core_text(**changes):
    return CORE.format(**NUMBERS | changes)


@pytest.fixture
def read(tmp_path):
    def read(stoch, time=TWO, core=None, **changes):
        (tmp_path / "toy.cor").write_text(core or core_text(**changes))
        (tmp_path / "toy.tim").write_text(time)
        (tmp_path / "toy.sto").write_text(f"STOCH toy\n{stoch}\nENDATA\n")
        return read_smps(tmp_path)

    return read


def listed(program):
    return program.listed() if isinstance(program, Distribution) else program


def numbers_of(model):
    vectors = model.cost, model.row_lower, model.row_upper, model.lower, model.upper
    return np.hstack([*vectors, model.matrix.toarray().ravel(), model.constant]).tolist()


def assert_scenarios(program, *changes):
    """Each is what the MPS reader makes of the core with these numbers in it."""
    family = listed(program).family
    truth = [read_mps(Text("core", core_text(**each).encode())).named.model for each in changes]
    assert [numbers_of(family.member(s)) for s in range(len(family))] == [*map(numbers_of, truth)]


@pytest.mark.parametrize("sense", ["MIN", "MAX"])
@pytest.mark.parametrize("mode", ["", "REPLACE", "ADD", "MULTIPLY"])
@pytest.mark.parametrize(
    ("start", "names"),
    [
        *[("x need", "entry"), ("x band", "absent"), ("y gain", "cost"), ("B gain", "constant")],
        *[("B need", "need"), ("rhs band", "band"), ("RIGHT room", "room"), ("x idle", "")],
        *[("R band", "span"), ("R room", "width"), ("LO BND y", "lower"), ("UP y", "upper")],
        ("FX BND y", "lower upper"),
    ],
)
def test_any_number_may_be_random_in_any_section(read, sense, mode, start, names):
    def changed(value):
        change = {"ADD": lambda old: old + value, "MULTIPLY": lambda old: old * value}
        return {name: change.get(mode, lambda _: value)(NUMBERS[name]) for name in names.split()}

    for stoch in (
        f"INDEP DISCRETE {mode}\n {start} 4 T2 .25\n {start} -.5 T2 .75",
        f"BLOCKS DISCRETE {mode}\n BL b T2 .25\n {start} 4\n BL b T2 .75\n {start} -.5",
        f"SCENARIOS {mode}\n SC a ROOT .25 T1\n {start} 4\n SC b a .75 T2\n {start} -.5",
    ):
        scenarios = listed(read(stoch, sense=sense))
        outcomes = [{"sense": sense, **changed(value)} for value in (4, -0.5)]
        if outcomes[0] == outcomes[1] and not stoch.startswith("SCENARIOS"):
            assert_scenarios(scenarios, outcomes[0])
        else:
            assert_scenarios(scenarios, *outcomes)
            assert scenarios.probability.tolist() == [0.25, 0.75]


def test_sections_are_independent_even_within_the_limits_of_one_row(read):
    program = read(
        "INDEP DISCRETE\n R band -1 .5\n R band 4 .5\n"
        "SCENARIOS\n SC a ROOT .1 T2\n B band 1\n SC b ROOT .9 T2\n B band 2\n UP BND y 1e30\n"
        "BLOCKS DISCRETE\n BL sure T2 1\n y gain 11"
    )
    second = {"band": 2, "upper": 1e30}
    changes = [{"span": s, "cost": 11} | rest for s in (-1, 4) for rest in ({"band": 1}, second)]
    assert_scenarios(program, *changes)
    assert program.listed().probability.tolist() == [0.05, 0.45] * 2
    assert len(program.places.kind) == 3 and program.core.cost[1] == 11


def test_a_block_takes_what_it_omits_from_its_first_outcome(read):
    program = read(
        "BLOCKS DISCRETE\n BL b T2 .5\n B need 1 band 2\n"
        " BL b T2 .25\n B need 3\n y gain 9\n BL b T2 .25\n B band 4"
    )
    later = {"need": 3, "band": 2, "cost": 9}, {"need": 1, "band": 4}
    assert_scenarios(program, {"need": 1, "band": 2}, *later)


def test_a_scenario_follows_its_parent_until_it_branches(read):
    tree = read(
        "SCENARIOS DISCRETE\n SC a 'ROOT' .2 T2 -10\n B need 1 room 2\n SC b a .2 T3\n B room 3\n"
        " SC c b .2 T2\n B need 4\n SC d ROOT .2 T3\n SC e ROOT .2 T3\n B room 5",
        THREE,
    )
    first = [{"need": need, "room": room} for need, room in ((1, 2), (1, 3), (4, 3))]
    assert_scenarios(tree, *first, {}, {"room": 5})
    assert "".join(map(tree.name, range(5))) == "abcde" and not tree.node[:, 0].any()
    assert " ".join(map(tree.node_name, tree.node[:, 1])) == "a:T2 a:T2 c:T2 ROOT:T2 ROOT:T2"


@pytest.mark.parametrize(("period", "nodes"), [("", 1), ("T3", 1), ("T2", 2), ("stage_2", 2)])
def test_an_entry_is_revealed_in_its_own_period_unless_the_line_says(read, period, nodes):
    program = read(f"INDEP DISCRETE\n B room 1 {period} .5\n B room 2 {period} .5", THREE)
    assert len(set(program.listed().node[:, 1])) == nodes
    assert len(program.notes) == (period == "stage_2")


def test_explicit_periods_need_no_order(read):
    assert read(COIN, EXPLICIT).stage.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("header", "law"),
    [
        ("UNIFORM", stats.uniform(2, 7)),
        ("NORMAL", stats.norm(2, 3)),
        ("NORMAL ADD", stats.norm(8, 3)),
        ("UNIFORM MULTIPLY", stats.uniform(12, 42)),
        ("LOGNORM", stats.lognorm(3, scale=math.exp(2))),
        ("GAMMA", stats.gamma(9, scale=2)),
        ("BETA", stats.beta(2, 9)),
    ],
)
def test_continuous_laws(read, header, law):
    program = read(f"INDEP {header}\n B need 2 T2 9")
    values = program.sample(50, np.random.default_rng(0)).family.values[:, 0]
    assert program.count == math.inf
    assert sorted((50 * law.cdf(values)).astype(int)) == list(range(50))


def test_rounded_probabilities_are_rescaled_with_one_note(read):
    lines = (f" B {row} {value} .333" for row in ("need", "band", "room") for value in range(3))
    program = read("INDEP DISCRETE\n" + "\n".join(lines))
    assert program.listed().probability == pytest.approx([1 / 27] * 27)
    assert len(program.notes) == 1 and "0.999" in program.notes[0]


@pytest.mark.parametrize("name", ["SC", "UP", "NAME", "ENDATA", "SIMPLE", "*y", "y 1"])
def test_a_column_may_have_any_name(read, name):
    entries = [("x", "gain"), (name, "need")]
    columns = "".join(f"    {column:10}{row:10}1\n" for column, row in entries)
    program = read(
        f"SCENARIOS\n SC a ROOT .5 T2\n {name} need 2\n SC b ROOT .5 T2",
        TWO.replace(" y ", f" {name} "),
        f"NAME\nROWS\n N  gain\n G  need\nCOLUMNS\n{columns}ENDATA\n",
    )
    assert program.family.values.tolist() == [[2], [1]]


@pytest.mark.parametrize(
    ("stoch", "line", "message"),
    [
        *[(word, 2, f"({word}) are not") for word in ("CHANCE", "ICC", "SIMPLE", "ROBUST")],
        *[(f"{COIN}\n{word}", 5, f"({word}) are not") for word in ("NODES", "DISTRIB")],
        ("BLOCKS LINTR", 2, "(LINTR) are not"),
        ("INDEP SUB", 2, "(SUB) are not"),
        ("INDEP CAUCHY", 2, "CAUCHY is not supported"),
        ("", 3, "no random data"),
        ("INDEP DISCRETE\n B needs 1 1", 3, "no row named 'needs'"),
        ("INDEP DISCRETE\n w need 1 1", 3, "no column named 'w'"),
        ("INDEP DISCRETE\n UP BND w 1 1", 3, "no column named 'w'"),
        ("INDEP DISCRETE\n B need 1 T4 1", 3, "no period 'T4'"),
        ("INDEP DISCRETE\n B need 1", 3, "a probability"),
        ("INDEP DISCRETE\n B need 1,5 1", 3, "not '1,5'"),
        ("INDEP DISCRETE\n B need 1e30 1", 3, "cannot be 1e+30"),
        ("INDEP DISCRETE\n R need 1 1", 3, "give 'need' a range"),
        ("INDEP DISCRETE\n B need 1 -.5", 3, "from 0 to 1"),
        ("INDEP DISCRETE\n B need 1 .5\n B need 2 .4", 3, "sum to 0.9,"),
        ("INDEP DISCRETE\n B need 1 T2 .5\n B need 2 T3 .5", 4, "another period"),
        ("INDEP DISCRETE ADD\n UP BND x 1 1", 3, "infinite in the core"),
        ("INDEP NORMAL\n B need 1 -1", 3, "a variance"),
        (f"{COIN}\nBLOCKS\n BL b T2 1\n B need 3", 7, "already has a distribution, from line 3"),
        (f"{COIN}\nENDATA\n B need 3 0", 6, "nothing after ENDATA"),
        (f"{COIN}\nSCENARIOS\n SC a ROOT .5 T2\n SC b a .5 T3", 6, "cannot be mixed"),
        ("BLOCKS DISCRETE\n B need 1", 3, "type BL"),
        ("SCENARIOS\n SC a b 1 T2", 3, "parent 'b'"),
        ("SCENARIOS\n SC a ROOT .5 T2\n SC a ROOT .5 T2", 4, "already a scenario"),
        ("SCENARIOS\n SC a ROOT 1 T2\n B need 1\n B need 2", 5, "another value"),
    ],
)
def test_a_faulty_stoch_file_is_refused_by_line(read, stoch, line, message):
    with pytest.raises(ld.InputError, match=rf"toy\.sto, line {line}: .*{re.escape(message)}"):
        read(stoch, THREE)


@pytest.mark.parametrize(
    ("time", "line", "message"),
    [
        (TWO.replace("need", "needs"), 4, "no row named"),
        (TWO.replace(" y ", " w "), 4, "no column named"),
        (TWO.replace("T2", "T1"), 4, "already a period"),
        (TWO.replace(" y need T2\n", ""), 4, "two periods or more"),
        (THREE.replace("z room", "x room"), 5, "'x' comes before"),
        (THREE.replace("z room", "z budget"), 5, "'budget' comes before"),
        (EXPLICIT.replace("z T2", "z T3"), 12, "no period named 'T3'"),
        (EXPLICIT.replace(" z T2\n", ""), 13, "'z' has no period"),
    ],
)
def test_a_faulty_time_file_is_refused_by_line(read, time, line, message):
    with pytest.raises(ld.InputError, match=rf"toy\.tim, line {line}: .*{message}"):
        read(COIN, time)


@pytest.mark.parametrize("name", ["toy.tim", "toy.sto"])
def test_a_file_cut_anywhere_is_refused(read, tmp_path, name):
    read(COIN)
    whole = (tmp_path / name).read_text().rstrip()
    for end in range(1, len(whole)):
        (tmp_path / name).write_text(whole[:end])
        if name == "toy.sto" and whole[:end].rstrip() == whole.removesuffix("\nENDATA"):
            assert "no ENDATA" in read_smps(tmp_path).notes[0]
            continue
        with pytest.raises(ld.InputError, match=rf"{name}, line \d+: .*cut short"):
            read_smps(tmp_path)


@pytest.mark.parametrize(
    ("present", "named", "found"),
    [
        ("a.cor a.tim a.sto b.cor b.tim b.sto", "b", "b.cor b.tim b.sto"),
        ("a.cor a.tim a.sto b.cor b.tim b.sto", "a.tim", "a.cor a.tim a.sto"),
        ("a.cor a.tim a.sto a-9.sto", "a-9.sto", "a.cor a.tim a-9.sto"),
        ("a.cor a.tim a.sto a.st3", "a.st3", "a.cor a.tim a.st3"),
        ("a.cor a.tim b.sto b.mps", "", "a.cor a.tim b.sto"),
        ("a.cor a.tim a.sto a.sto.gz", "", "a.cor a.tim a.sto"),
        ("A.CORE.gz a.Time v1.2.stoch.xz", "v1.2", "A.CORE.gz a.Time v1.2.stoch.xz"),
        ("a.mps a.tim a.sto.gz", "A.sto", "a.mps a.tim a.sto.gz"),
    ],
)
def test_the_three_files_are_found(tmp_path, present, named, found):
    for name in present.split():
        (tmp_path / name).touch()
    assert [file.name for file in smps_files(tmp_path / named)] == found.split()


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ("", "any of b.sto, c.sto"),
        ("a.cor", "any of b.sto, c.sto"),
        ("b.sto", "no time file"),
        ("d.sto", "no such file"),
        ("notes.txt", "must end in"),
    ],
)
def test_files_are_not_guessed(tmp_path, named, message):
    for name in ("a.cor", "b.sto", "c.sto", "notes.txt"):
        (tmp_path / name).touch()
    with pytest.raises(ld.InputError, match=message):
        smps_files(tmp_path / named)


def test_a_list_names_the_files(read, tmp_path):
    read(COIN)
    (tmp_path / "my.sto.gz").write_bytes(gzip.compress((tmp_path / "toy.sto").read_bytes()))
    (tmp_path / "toy.sto").write_text("another")
    (path := tmp_path / "all.smps").write_text("* mine\r\nmy.sto\r\nTOY.COR\r\n\r\ntoy.tim")
    assert read_smps(path).count == 2 and smps_files(tmp_path / "all")[3] == path
    path.write_text("toy.cor\ntoy.tin\ntoy.sto")
    with pytest.raises(ld.InputError, match=r"all\.smps, line 2: .*toy\.tin"):
        read_smps(path)


OPTIMA, LP_BOUNDS = (public_data.references("smps", each) for each in ("optimum", "lp_bound"))
SLOW = {"gbd", "lands_1e6", "stormg2_125", "sslp_10_50_50", "sslp_10_50_100"}


@pytest.mark.skipif(not OPTIMA, reason=public_data.MISSING)
@pytest.mark.parametrize("name", sorted({*OPTIMA, *LP_BOUNDS} - SLOW))
def test_public_instances(name):
    model = extensive_form(listed(read_smps(public_data.DATA / "smps" / name))).model
    quick = name not in LP_BOUNDS or name in ("farmer", "app0110", "sslp_5_25_5")
    result = milp(
        model.cost,
        integrality=model.integer & quick,
        bounds=(model.lower, model.upper),
        constraints=(model.matrix, model.row_lower, model.row_upper),
        options={"mip_rel_gap": 0},
    )
    truth = (OPTIMA if quick else LP_BOUNDS)[name]
    assert model.sign * (result.fun + model.constant) == pytest.approx(truth, rel=1e-7)


@pytest.mark.skipif(not OPTIMA, reason=public_data.MISSING)
@pytest.mark.parametrize(
    ("name", "count"), [("gbd", 646425), ("20term", 2**40), ("storm", 5**117), ("lands_1e6", 10**6)]
)
def test_public_counts(name, count):
    assert read_smps(public_data.DATA / "smps" / name).count == count


TREE = "SCENARIOS DISCRETE\n SC A ROOT 0.5 T2\n B need 1\n B room 9\n SC C A 0.5 T2\n B need 5"


@pytest.mark.parametrize(
    ("end", "is_whole"),
    [
        ("\n B room 17\n", True),
        ("\n B room 1", False),
        ("\n", False),
        ("\n B room 7\nINDEP\n", False),
    ],
)
def test_scenarios_without_endata_are_read_only_if_the_last_is_whole(read, tmp_path, end, is_whole):
    read(TREE)
    (tmp_path / "toy.sto").write_text(f"STOCH toy\n{TREE}{end}")
    if is_whole:
        assert_scenarios(read_smps(tmp_path), {"need": 1, "room": 9}, {"need": 5, "room": 17})
    else:
        with pytest.raises(ld.InputError, match="cut short"):
            read_smps(tmp_path)


def test_an_omitted_value_is_the_parents_unless_it_is_said_to_be_the_cores(read, tmp_path):
    standard = read(TREE)
    assert_scenarios(standard, {"need": 1, "room": 9}, {"need": 5, "room": 9})
    assert "--omitted core" in standard.notes[0]
    smi = read_smps(tmp_path, from_core=True)
    assert_scenarios(smi, {"need": 1, "room": 9}, {"need": 5})
    assert not smi.notes and not read(TREE.replace("need 5", "need 6")).notes


def test_a_scenario_keeps_its_parents_past_in_smis_reading(read, tmp_path):
    read(TREE.replace("A 0.5 T2\n B need 5", "A 0.5 T3"), THREE)
    assert_scenarios(read_smps(tmp_path, from_core=True), {"need": 1, "room": 9}, {"need": 1})


@pytest.mark.parametrize("name", ["a.cor", "a.lp"])
def test_a_core_in_lp_format(tmp_path, name):
    """The objective leaves out w, which the time file cannot place by its position."""
    rows = "r1: x - w = 0\nr2: w + y >= 1\n"
    (tmp_path / name).write_text(f"min\no: x + 3 y + 1\ns.t.\n{rows}end\n")
    (tmp_path / "a.tim").write_text("TIME a\nPERIODS\n x r1 T1\n y r2 T2\nENDATA\n")
    (tmp_path / "a.sto").write_text("STOCH a\nINDEP DISCRETE\n RHS r2 2 .5\n RHS r2 6 .5\nENDATA\n")
    result = ld.stochastic.read_smps(tmp_path).solve()
    assert result.objective == pytest.approx(7) and list(result.first_stage) == ["x", "w"]


def test_files_that_several_programs_share(tmp_path):
    names = "plan.cor plan-2.tim plan-21.tim plan-3.tim plan-2-6.sto plan-21-4.sto other.sto x y z"
    for name in names.split():
        (tmp_path / name).write_text("")

    def found(*given):
        return [file.name for file in smps_files(*(tmp_path / name for name in given))]

    assert found("plan-2-6.sto") == ["plan.cor", "plan-2.tim", "plan-2-6.sto"]
    assert found("plan-21-4.sto") == ["plan.cor", "plan-21.tim", "plan-21-4.sto"]
    assert found("other.sto", "plan-3.tim") == ["plan.cor", "plan-3.tim", "other.sto"]
    assert found("other.sto", "plan.cor", "plan-2.tim") == ["plan.cor", "plan-2.tim", "other.sto"]
    assert found("x", "y", "z") == ["x", "y", "z"]
    with pytest.raises(ld.InputError, match="name all three files"):
        found("other.sto")
    with pytest.raises(ld.InputError, match="a core, a time and a stoch file"):
        found("plan.cor", "other.sto", "plan-2-6.sto")
