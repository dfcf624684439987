"""A small clean file for each reader, and how to read it into something that can be compared."""

import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import assignment
import facility_location
import lot_sizing
import network_design
import numpy as np
import scipy.sparse as sp
import set_covering
import unit_commitment

from lagdual.files.decomposition import read_decomposition
from lagdual.files.model_file import read_model_file
from lagdual.files.saved_result import read_result
from lagdual.files.sdpa import read_sdpa
from lagdual.files.smps.program import read_smps
from lagdual.files.text import Text
from lagdual.files.tsplib import read_tour
from lagdual.frontends.pyomo.model_file import load_model
from lagdual.frontends.pyomo.scenario_file import load_scenarios
from lagdual.spectral.graphs import load_graph
from lagdual.tsp.sources import read_cities

MPS = """* café
NAME small
ROWS
 N cost
 G one
 L two
 G three
COLUMNS
 x cost 12.5 one 1
 x two -1
 y cost 2 two 1
 y three 1
RHS
 rhs one 1 three 2
BOUNDS
 UP bnd x 40
ENDATA
"""
LP = """\\ café
Minimize
 cost: 12.5 x + 2 y
Subject To
 one: x >= 1
 two: - x + y <= 12.5
Bounds
 x <= 40
End
"""
TIME = "* café\nTIME small\nPERIODS\n x one first\n y two second\nENDATA\n"
STOCH = """* café
STOCH small
INDEP DISCRETE
 rhs three 12.5 0.25
 rhs three 3 0.75
ENDATA
"""
ABSTRACT = """# café
import pyomo.environ as pyo
model = pyo.AbstractModel()
model.towns = pyo.Set()
model.need = pyo.Param(model.towns, default=0)
"""
DAT = "# café\nset towns := 'Zürich' Bern;\nparam need :=\n 'Zürich' 12.5\n Bern 40;\n"
CONCRETE = """import pyomo.environ as pyo
model = pyo.ConcreteModel()
model.need = pyo.Param(["café"], initialize=1.25e1)
"""
SCENARIOS = """def scenario_creator(name):
    return name
def scenario_names_creator():
    return ["café", "bar"]
"""
UNIT = dict.fromkeys(unit_commitment.Unit._fields, 1) | {
    "startup": [{"lag": 1, "cost": 5}],
    "piecewise_production": [{"mw": 1, "cost": 7}],
}
UNITS = {"time_periods": 1, "demand": [1], "reserves": [0], "renewable_generators": {}}
RESULT = {"format": "lagdual result", "version": 1, "multipliers": {"café": 1.25}}
COMPANIONS = {"p.mps": MPS, "s.cor": MPS, "s.tim": TIME, "s.sto": STOCH, "abstract.py": ABSTRACT}


class Sample(NamedTuple):
    """`read` needs the `COMPANIONS` in the file's folder."""

    text: str
    read: Callable[[Path], Any]


def plain(thing):
    """The numbers and names, without the notes."""
    if sp.issparse(thing):
        return thing.toarray().tolist()
    if isinstance(thing, np.ndarray):
        return thing.tolist()
    if dataclasses.is_dataclass(thing):
        return [plain(value) for name, value in vars(thing).items() if name != "notes"]
    if isinstance(thing, list | tuple | range):
        return [plain(each) for each in thing]
    return None if callable(thing) else thing


def blocks(path):
    return read_decomposition(path, read_model_file(path.with_name("p.mps")))


def cities(path):
    return read_cities(path, "weight", None, False)


def graph(path):
    return load_graph(path, "weight")


def needs(path, *arguments):
    return dict(load_model(path, arguments).need.items())


def example(module):
    return lambda path: module.read(str(path))


def as_json(content):
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


SAMPLES = {
    "m.mps": Sample(MPS, read_model_file),
    "m.lp": Sample(LP, read_model_file),
    "p.dec": Sample(
        "\\\\ café\nNBLOCKS\n2\nBLOCK 1\none\nBLOCK 2\nthree\nMASTERCONSS\ntwo\n", blocks
    ),
    "p.blk": Sample("NBLOCKS\n2\nBLOCK 1\nx\nBLOCK 2\ny\nEND\n", blocks),
    "p.block": Sample("0 1\n0\n1 1\n2\n", blocks),
    "s.cor": Sample(MPS, read_smps),
    "s.tim": Sample(TIME, read_smps),
    "s.sto": Sample(STOCH, read_smps),
    "l.smps": Sample("s.cor\ns.tim\ns.sto\n", read_smps),
    "points.tsp": Sample(
        "COMMENT: café\nTYPE: TSP\nDIMENSION: 3\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n"
        "1 0 0\n2 12.5 0\n3 3 40\nEOF\n",
        cities,
    ),
    "edges.tsp": Sample(
        "DIMENSION: 3\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: UPPER_ROW\n"
        "EDGE_WEIGHT_SECTION\n12.5 3\n40\nEDGE_DATA_SECTION\n1 2\n2 3\n1 3\n-1\nEOF\n",
        cities,
    ),
    "best.tour": Sample(
        "COMMENT: café\nTYPE: TOUR\nDIMENSION: 3\nTOUR_SECTION\n1\n3\n2\n-1\nEOF\n",
        lambda path: read_tour(Text(path)),
    ),
    "towns.csv": Sample("name,x,y\ncafé,0.5,0\nbar,12.5,0\npub,3,40\ninn,7,8\n", cities),
    "g.clq": Sample("c café\np edge 4 4\ne 1 2 12.5\ne 2 3 1\ne 3 4 1\ne 1 4 40\n", graph),
    "gset.txt": Sample("4 4\n1 2 12.5\n2 3 1\n3 4 -1\n1 4 40\n", graph),
    "g.mtx": Sample(
        "%%MatrixMarket matrix coordinate real symmetric\n% café\n3 3 2\n2 1 12.5\n3 2 40\n", graph
    ),
    "edges.csv": Sample("source,target,weight\ncafé,bar,12.5\nbar,pub,1\npub,inn,40\n", graph),
    "g.edges": Sample("1 2 12.5\n2 3 1\n3 4 1\n1 4 40\n", graph),
    "p.dat-s": Sample(
        '" café\n2\n1\n2\n1 12.5\n0 1 1 2 3\n1 1 1 1 1\n2 1 2 2 40\n',
        lambda path: read_sdpa(Text(path)),
    ),
    "model.py": Sample(CONCRETE, needs),
    "data.dat": Sample(DAT, lambda path: needs(path.with_name("abstract.py"), str(path))),
    "scenarios.py": Sample(SCENARIOS, lambda path: load_scenarios(path, [])["names"]),
    "result.json": Sample(as_json(RESULT), lambda path: read_result(path, "multipliers")),
    "gap.txt": Sample("2 2\n12.5 2\n4 5\n7 8\n1 1\n10 40\n", example(assignment)),
    "cap.txt": Sample("2 1\n50 75\n60 0\n14\n12.5 40\n", example(facility_location)),
    "scp.txt": Sample("2 3\n12.5 7 9\n2 1 3\n2 2 3\n", example(set_covering)),
    "lots.txt": Sample("1 2\n1\n90\n1 12.5 3 4\n10\n40\nLégende\n", example(lot_sizing)),
    "net.dow": Sample(
        "MULTIGEN.DAT:\n3 2 1\n1 2 12.5 9 5 1 1\n2 3 1 9 5 1 2\n1 3 2\n", example(network_design)
    ),
    "units.json": Sample(
        as_json(UNITS | {"thermal_generators": {"café": UNIT}}), example(unit_commitment)
    ),
}


def read_as(name: str, content: bytes, folder: Path) -> Any:
    """What the reader of this sample makes of other content."""
    for companion, text in COMPANIONS.items():
        if not (folder / companion).exists():
            (folder / companion).write_text(text, encoding="utf-8")
    (folder / name).write_bytes(content)
    try:
        return plain(SAMPLES[name].read(folder / name))
    finally:
        if name in COMPANIONS:
            (folder / name).write_text(COMPANIONS[name], encoding="utf-8")
