"""What docs/input.md promises of all readers."""

import bz2
import gzip
import io
import lzma
import re
import tracemalloc
import zipfile

import numpy as np
import orlib
import pytest

from lagdual import InputError
from lagdual.files import unpacking
from lagdual.files.checkpoint import Checkpoint
from tests.files.every_reader import ABSTRACT, DAT, LP, SAMPLES, graph, read_as

SAVINGS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "dos": lambda text: (text.replace("\n", "\r\n") + "\x1a").encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub('(?<!"lagdual) +', "\t", text).encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no last break": lambda text: text.rstrip().encode(),
    "fortran": lambda text: text.replace("12.5", "1.25D+01").encode(),
    "short fortran": lambda text: text.replace("12.5", "1.25d1").encode(),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
    "lower case": lambda text: re.sub(r"\b[A-Z_2]{2,}\b", lambda m: m[0].lower(), text).encode(),
}
# A cut is noticed anywhere in the first kind, and between two lines in the second.
CLOSED = "m.mps", "m.lp", "s.cor", "s.tim", "s.sto", "l.smps", "result.json", "units.json"
COUNTED = "points.tsp", "best.tour", "g.mtx", "p.dat-s", "gap.txt", "cap.txt", "scp.txt", "net.dow"
FOREIGN = {
    b"PK\x03\x04\x14\0": "zip archive",
    b"%PDF-1.4\n1 0 obj\n2 0 obj\n3 0 obj\n": "PDF",
    b'<!DOCTYPE html>\n<html lang="en">\n': "web page",
    b"version https://git-lfs.github.com/spec/v1\nsize 12\n": "Git LFS",
}
KINDS = {
    "m.mps": "an MPS file",
    "m.lp": "an LP file",
    "p.dec": "a decomposition",
    "s.sto": "a time or stoch file",
    "points.tsp": "a TSPLIB file",
    "g.clq": "a graph",
    "result.json": "a saved result",
    "model.py": "a Python file",
}
GSET, MARKET = "gset.txt", "%%MatrixMarket matrix coordinate real "
EDGES_TSP = SAMPLES["edges.tsp"].text
HUGE = 10**12


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("readers")

    def read(name, content=None):
        content = SAMPLES[name].text if content is None else content
        return read_as(name, content.encode() if isinstance(content, str) else content, folder)

    return read


def peak_of_refusal(action, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", SAMPLES)
def test_files_as_people_save_them(read, name):
    clean = read(name)
    for saving, save in SAVINGS.items():
        assert read(name, save(SAMPLES[name].text)) == clean, saving


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("towns.csv", "Towns\n\nNAME;X;Y\ncafé;0,5;0\nbar;12,5;0\npub;3;40\ninn;7;8"),
        ("edges.csv", "Roads\nFROM;TO;Weight\ncafé;bar;12,500\nbar;pub;1\npub;inn;40"),
        ("g.edges", "Our roads\n\na,b,length\n1,2,12.5\n2,3,1\n3,4,1\n1,4,40"),
        ("g.edges", "1 2 12,5\n2 3 1,0\n3 4 1,0\n1 4 40,0"),
        ("g.edges", "1\t2 1.25D1\n2\t3 1\n3\t4 1\n1\t4 40"),
        ("m.lp", LP.replace("x <= 40", "4D1 >= x")),
        ("model.py", b"# coding: cp850\n" + SAMPLES["model.py"].text.encode("cp850")),
    ],
)
def test_other_spellings(read, name, content):
    assert read(name, content) == read(name)


def test_variables_that_look_like_exponents(read):
    compact = "min\n 2d+3 x + 4d1\nst\n d + 3d1 >= 1\nend"
    assert read("m.lp", compact) == read("m.lp", re.sub(r"(\d)d", r"\1 d", compact))


def test_names_in_another_code_page_stay_apart(read):
    assert len(read("m.lp", "min\n xü + xì\nst\n xü >= 1\nend".encode("cp850"))[-1]) == 2


@pytest.mark.parametrize("name", CLOSED + COUNTED)
def test_a_cut_file_is_refused_or_complete(read, name):
    clean, content = read(name), SAMPLES[name].text.encode()
    breaks = [size for size, byte in enumerate(content) if byte == ord("\n")]
    for size in range(1, len(content), 3) if name in CLOSED else breaks:
        try:
            assert read(name, content[:size]) == clean, size
        except ValueError as error:
            assert name in str(error)


@pytest.mark.parametrize("name", [*KINDS, "best.tour", "p.dat-s", "data.dat"])
def test_the_wrong_kind_of_file_is_named(read, name):
    for content, kind in FOREIGN.items():
        with pytest.raises(InputError, match=f"{name}: this is an? {kind}"):
            read(name, content)
    for other in KINDS.keys() - {name, name == "best.tour" and "points.tsp"}:
        with pytest.raises(InputError, match=rf"{name}, line \d+: this looks like {KINDS[other]}"):
            read(name, SAMPLES[other].text)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.lp", LP.replace("12.5 x", "1.25D+1 x"), "line 3: .* one number or two terms"),
        ("edges.tsp", EDGES_TSP.partition("1 3\n")[0], "line 9: .* without the -1"),
        ("towns.csv", "source,target\n1,2\n2,3\n3,1", "line 1: there is no column of costs"),
        (GSET, SAMPLES["towns.csv"].text, "line 1: this looks like a table of coordinates"),
        (GSET, "0.5 1.5\n2.5 3\n4.25 7", "line 1: this looks like a table of coordinates"),
        (GSET, "5 9\n1 2\n2 3\n", "line 1: if this line counts .* cut short"),
        (GSET, "# Nodes: 4 Edges: 5\n1 2\n2 3\n", "line 3: .* 2 of its 5 edges"),
        (GSET, "a;b;1.250\nb;c;2,5", "line 2: the comma in '2,5' may mark"),
        (GSET, MARKET + "skew-symmetric\n2 2 1\n2 1 3", "line 1: a skew-symmetric"),
        ("data.dat", DAT[:-4], "line 5: .* cut short"),
        ("data.dat", DAT.replace("param", "\n\nparm"), "line 5: Pyomo cannot read 'parm'"),
        ("data.dat", DAT.replace("Bern 40", "Bern ?"), "line 5: Pyomo cannot read '\\?;'"),
        ("model.py", ABSTRACT + "def f(:", "line 6: invalid syntax"),
        ("model.py", ABSTRACT + "eval('1 +')", "line 6: SyntaxError"),
        ("scenarios.py", "import sys\nsys.exit(0)", r"line 2: .* by exit\(0\)"),
        ("scenarios.py", "def f():\n    1 / 0\nf()", "line 2: ZeroDivisionError"),
        ("result.json", SAMPLES["result.json"].text[:-9], "line 5: .* cut short"),
        ("result.json", "[" * 100_000, "not a result"),
        ("result.json", "9" * 5000, "not a result"),
        ("units.json", "[" * 100_000, "nested too deeply"),
        ("gap.txt", "2\n1 1\n5\n6\n7\n1 1", "line 6: the file ends"),
    ],
    ids=lambda value: "",
)
def test_the_message_names_the_cause(read, name, content, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read(name, content)


def test_half_of_a_dimacs_file_is_pointed_out(tmp_path):
    (tmp_path / "g").write_text("p edge 4 4\ne 1 2\ne 2 3\n")
    assert "twice as many" in graph(tmp_path / "g").notes[0]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("points.tsp", SAMPLES["points.tsp"].text.replace(": 3", f": {HUGE}")),
        ("edges.tsp", EDGES_TSP.replace(": 3", f": {HUGE}")),
        ("g.clq", f"p edge {HUGE} 1\ne 1 2"),
        ("g.clq", f"p edge 1000000 {HUGE}\nn 1 2\ne 1 2"),
        ("g.clq", b"17\np edge 1000000 1\n\x80"),
        (GSET, "20000000 1\n1 2 1"),
        (GSET, f"{HUGE} 1\n1 2 1"),
        (GSET, f"2 {HUGE}\n1 2 1"),
        (GSET, f"{MARKET}general\n{HUGE} {HUGE} 1\n1 2 1"),
        ("p.dat-s", f"{HUGE}\n1\n2\n1\n1 1 1 1 1"),
        ("p.dat-s", f"1\n{HUGE}\n2\n1\n1 1 1 1 1"),
        ("p.dat-s", f"1\n1\n{HUGE}\n1\n1 1 1 1 1"),
        ("p.dat-s", "1\n2\n15000000 15000000\n1\n1 1 1 1 1"),
        ("p.dec", "NBLOCKS 999999999\nBLOCK 999999999\none"),
        ("p.block", "999999999 999999999\n0"),
        *((name, f"{HUGE} {HUGE}\n1 1 1") for name in ("gap.txt", "cap.txt", "scp.txt")),
        *((name, f"{HUGE} {HUGE}\n1 1 1") for name in ("lots.txt", "net.dow")),
    ],
    ids=lambda value: "",
)
def test_a_header_that_claims_too_much_allocates_nothing(read, name, content):
    assert peak_of_refusal(lambda: read(name, content), rf"{name}, line \d") < 2**21


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_a_file_that_expands_too_far_is_never_held(tmp_path, monkeypatch, packer):
    for name, value in ("SMALL_BYTES", 2**18), ("_CHUNK_BYTES", 2**16):
        monkeypatch.setattr(unpacking, name, value)
    path, level = tmp_path / "packed", {"preset": 0} if packer is lzma else {"compresslevel": 9}
    content = np.random.default_rng(0).bytes(4000) + b"0" * 2**19
    path.write_bytes(packer.compress(content, **level) * 16)
    assert unpacking.read_unpacked(path) == content * 16
    monkeypatch.setattr(unpacking, "MOST_BYTES", 2**23)
    monkeypatch.setattr(orlib, "MOST_BYTES", 2**23)
    assert peak_of_refusal(lambda: unpacking.read_unpacked(path), "longer than the limit") < 2**23
    assert peak_of_refusal(lambda: orlib.read_text(str(path)), "longer than the limit") < 2**23
    path.write_bytes(packer.compress(b"0" * 2**21, **level))
    assert peak_of_refusal(lambda: unpacking.read_unpacked(path), "more than 500 times") < 2**23


@pytest.mark.parametrize(
    ("shape", "padding", "message"), [((HUGE,), 0, "claims more"), ((1,), 2**25, "expands")]
)
def test_a_checkpoint_that_claims_too_much(tmp_path, shape, padding, message):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    with zipfile.ZipFile(tmp_path / "saved", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("run.x.npy", header.getvalue() + bytes(padding))
    assert peak_of_refusal(lambda: Checkpoint(tmp_path / "saved", ""), message) < 2**21
