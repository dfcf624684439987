"""TSPLIB problems and tours, and tables of coordinates."""

import bz2
import gzip
import lzma
import re

import numpy as np
import pandas as pd
import pytest

import lagdual as ld
from lagdual.tsp.sources import read_cities

POINTS = [[0.0, 0.0], [30.5, 0.0], [30.5, 40.0], [0.0, 40.0]]
BOX = """NAME : box
COMMENT : Größe: 4
TYPE : TSP
DIMENSION : 4
EDGE_WEIGHT_TYPE : EUC_2D
NODE_COORD_SECTION
1 0 0
2 30.5 0
3 30.5 40
4 0 40
EOF
"""
EXPLICIT = "TYPE: {}\nDIMENSION: 4\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {}\n"
MATRIX = [[0, 12, 13, 14], [12, 0, 23, 24], [13, 23, 0, 34], [14, 24, 34, 0]]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="cities"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def read(path):
    return read_cities(path, None, None, False)


@pytest.mark.parametrize(
    "content",
    [
        BOX,
        BOX.replace(" : ", ":").replace("EOF\n", ""),
        BOX.lower().replace(" ", "\t"),
        BOX.replace("\n", " \r\n\r\n"),
        BOX.replace("30.5", "3.05e+01"),
        BOX.replace("EOF", "DISPLAY_DATA_SECTION\n1 5 5\nEOF\nanything"),
        *(BOX.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(module.compress(BOX.encode()) for module in (gzip, lzma)),
        bz2.compress(BOX.encode(), 1),
    ],
    ids=lambda content: "",
)
def test_tsplib_as_people_save_it(saved, content):
    data = read(saved(content))
    assert (data.labels, data.points.tolist(), data.distance) == ([1, 2, 3, 4], POINTS, "EUC_2D")


@pytest.mark.parametrize(
    ("form", "weights"),
    [
        ("FULL_MATRIX", "0 12 13 14 12 0\n23 24 13 23 0 34 14 24 34 0"),
        ("UPPER_ROW", "12 13 14 23 24 34"),
        ("LOWER_ROW", "12 13 23 14 24 34"),
        ("UPPER_DIAG_ROW", "0 12 13 14 0 23 24 0 34 0"),
        ("LOWER_DIAG_ROW", "0 12 0 13 23 0 14 24 34 0"),
        ("UPPER_COL", "12 13 23 14 24 34"),
        ("LOWER_COL", "12 13 14 23 24 34"),
        ("UPPER_DIAG_COL", "0 12 0 13 23 0 14 24 34 0"),
        ("LOWER_DIAG_COL", "0 12 13 14 0 23 24 0 34 0"),
    ],
)
def test_explicit_forms(saved, form, weights):
    path = saved(f"{EXPLICIT.format('TSP', form)}EDGE_WEIGHT_SECTION\n{weights}\n")
    assert read(path).matrix.tolist() == MATRIX


def test_atsp(saved):
    weights = "EDGE_WEIGHT_SECTION\n99 9 9 1\n1 99 9 9\n9 1 99 9\n9 9 1 99\n"
    result = ld.tsp.held_karp(saved(EXPLICIT.format("ATSP", "FULL_MATRIX") + weights))
    assert (result.objective, result.tour) == (4, [1, 4, 3, 2])
    with pytest.raises(ld.InputError, match="cities: the matrix is not symmetric: from 1 to 2"):
        ld.tsp.held_karp(saved(EXPLICIT.format("TSP", "FULL_MATRIX") + weights))


@pytest.mark.parametrize(
    ("section", "length"),
    [
        ("", 142),
        ("FIXED_EDGES_SECTION\n1 3\n-1\n", 162),
        ("EDGE_DATA_SECTION\n1 3\n3 2\n2 4\n4 1\n1 2\n-1\n", 180),
        ("EDGE_DATA_FORMAT: ADJ_LIST\nEDGE_DATA_SECTION\n1 2 3 4 -1\n2 3 4 -1\n-1\n", 180),
    ],
)
def test_fixed_and_listed_edges(saved, section, length):
    assert ld.tsp.held_karp(saved(BOX.replace("EOF", section))).objective == length


@pytest.mark.parametrize(
    "content", ["TYPE: TOUR\nDIMENSION: 4\nTOUR_SECTION\n1\n3 2\n4\n-1\nEOF\n", "1 3 2 4 1"]
)
def test_tour_files(saved, content):
    result = ld.tsp.held_karp(saved(BOX), tour=saved(content, "tour"), force=[(1, 3), (2, 3)])
    assert (result.status, result.objective) == ("optimal", 180)
    with pytest.raises(ld.InputError, match="tour: the tour names 7"):
        ld.tsp.held_karp(saved(BOX), tour=saved(content.replace("3", "7"), "tour"))


@pytest.mark.parametrize(
    ("head", "row", "labels"),
    [
        ("", "{x},{y}", [1, 2, 3, 4]),
        ("", "{k}  {x}\t{y}", [0, 1, 2, 3]),
        ("# made today\n\nx,y\n", "{x}, {y}", [1, 2, 3, 4]),
        ("Y (km),X (km),City,demand\n", '{y},{x},"{name}, UK",7', [f"{c}, UK" for c in "abcd"]),
        ("Stops;;\nid;x;y\n", "{k};{comma};{y:g}", [0, 1, 2, 3]),
        ("road_section,x,y,z_score\n", "{name},{x},{y},{k}", list("abcd")),
        ("city,x,y\n", '"{name}\nUK",{x},{y}', [f"{c} UK" for c in "abcd"]),
        (",0,1\n", "{k},{x},{y}", [0, 1, 2, 3]),
        ("0,1\n", "{x:g},{y:g}", None),
    ],
)
def test_tables(saved, head, row, labels):
    rows = (
        row.format(k=k, name="abcd"[k], x=x, y=y, comma=str(x).replace(".", ","))
        for k, (x, y) in enumerate(POINTS)
    )
    data = read(saved(head + "\n".join(rows)))
    if labels is None:  # Two numbers are a city, even if they might be a header.
        assert data.points.tolist() == [[0, 1], *POINTS]
    else:
        assert (list(data.labels), data.points.tolist()) == (labels, POINTS)


@pytest.mark.parametrize(("head", "width"), [("5 2\n", 2), ("0 1\n", 2), ("", 3)])
def test_what_is_guessed_is_noted(saved, head, width):
    points = np.random.default_rng(0).random((5, width))
    data = read(saved(head + "\n".join(" ".join(map(str, point)) for point in points)))
    assert data.points.tolist() == points.tolist() and len(data.notes) == 1


def test_haversine_takes_only_latitude_and_longitude(saved):
    both = saved("x,y,lon,lat\n0,0,0,90\n0,1,0,0\n1,0,90,0\n")
    length = ld.tsp.held_karp(both, distance="haversine").objective
    assert length == pytest.approx(1.5 * np.pi * 6371.0088)
    with pytest.raises(ld.InputError, match="cities: for haversine distances, head"):
        ld.tsp.held_karp(saved("x,y\n0,0\n0,1\n1,0\n"), distance="haversine")


def test_latitude_and_longitude_are_on_the_earth(saved):
    result = ld.tsp.held_karp(saved("name,lon,lat\npole,0,90\na,0,0\nb,90,0\n"))
    assert result.objective == pytest.approx(1.5 * np.pi * 6371.0088)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ": the file is empty"),
        (bytes(range(256)), ": this is not a text file"),
        (gzip.compress(BOX.encode())[:-20], ": the compressed file is damaged"),
        ("Dear sir,\nhello", ": this is neither a TSPLIB file nor a table"),
        (BOX.replace("3 30.5 40", "3 30.5 4O"), ", line 9: expected a number, not '4O'"),
        (BOX.replace("3 30.5 40", "3 nan 40"), ", line 9: expected a number, not 'nan'"),
        (BOX.replace("3 30.5 40", "3 30.5"), ", line 9: expected a city's number and 2"),
        (BOX.replace("0\n3 30.5 40", "0 7\n3 30.5"), ", line 8: expected a city's number and 2"),
        (BOX.replace("3 30.5", "2 30.5"), ", line 9: city 2 is listed twice"),
        (BOX.replace("4 0 40\nEOF\n", ""), ", line 9: there are 3 cities, but the DIMENSION is 4"),
        (BOX.replace("EUC_2D", "SPECIAL"), ", line 5: the distance SPECIAL is not one of"),
        (BOX.replace(": TSP", ": CVRP"), ", line 3: the TYPE is CVRP"),
        (BOX.replace("EOF", "FIXED_EDGES_SECTION\n1 9\n-1"), ", line 12: there is no city 9"),
        (EXPLICIT.format("TSP", "UPPER_ROW") + "EDGE_WEIGHT_SECTION\n1 2", ", line 6: there are 2"),
        ("x,y\n1,2\n3,\n5,6\n", ", line 3: expected a number in column 2, not an empty cell"),
        ("x,y\n1,2\n3,4,5\n5,6\n", ", line 3: there are 3 columns, not 2"),
        ('x,y\n"1,200",2\n3,4\n5,6\n', ", line 2: the comma in '1,200' may mark"),
        ("x;y\n1.200,5;2\n3;4\n5;6\n", ", line 2: the comma in '1.200,5' may mark"),
        ("x,y\nN/A,2\n3,4\n5,6\n", ", line 2: 'N/A, 2' is neither a header nor"),
        ("id,x,y\na,1,2\nb,3,4\nc,5,7\nTotal,9,13\n", ", line 5: this row holds totals"),
        ('id,x,y\n"a\nb",1,2\nc,3,4\nd,5,?\n', ", line 5: expected a number in column 3"),
        ("0.5 2 30\n1.5 3 10\n7.5 1 20\n", ", line 1: cannot tell which of the 3"),
        ("id,lat,lon\na,,\nb,1,2\nc,3,4\nd,5,7\n", ", line 2: this row under the header"),
        ("a,b,c\n1,2,3\n4,5,6\n9,8,7\n", ", line 2: cannot tell which"),
    ],
    ids=lambda value: "",
)
def test_errors_name_the_file_and_the_line(saved, content, message):
    with pytest.raises(ld.InputError, match=re.escape(f"cities{message}")):
        ld.tsp.held_karp(saved(content))


TOWNS = {"Oslo": (59.91, 10.75), "Bergen": (60.39, 5.32), "Bodø": (67.28, 14.4), "Å": (67.9, 13.0)}


def towns(header, row):
    return "".join([header, *(f"\n{row.format(n, *at)}" for n, at in TOWNS.items())]).strip()


@pytest.mark.parametrize(
    ("header", "row", "notes"),
    [
        ("name,decimalLatitude,decimalLongitude", "{},{},{}", 0),
        ("nombre,longitud,latitud", "{0},{2},{1}", 0),
        ("Ort;Längengrad;Breitengrad", "{0};{2};{1}", 0),
        ("miasto,Szerokość geograficzna,Długość geograficzna", "{},{},{}", 0),
        ("город,Широта,Долгота", "{},{},{}", 0),
        ("名称,经度,纬度", "{0},{2},{1}", 0),
        ("site,LatDD,LonDD", "{},{},{}", 0),
        ('name,"lat, lon"', '{},"{}, {}"', 0),
        ("name;lonlat;visits", "{0};{2},{1};3", 0),
        ("name\tcoordinates", "{}\t({}, {})", 1),
        ("name,WKT", "{0},POINT ({2} {1})", 1),
        ("name,id,location,demand", '{},7,"{},{}",30', 1),
        ("", '{},"{}, {}"', 1),
    ],
)
def test_degrees_are_recognized(saved, header, row, notes):
    data = read(saved(towns(header, row)))
    assert (data.distance, list(data.labels), len(data.notes)) == ("haversine", [*TOWNS], notes)
    assert data.points.tolist() == [list(at) for at in TOWNS.values()]


def test_a_single_column_of_pairs(saved):
    data = read(saved(towns('"lon, lat"', '"{2}, {1}"')))
    assert data.distance == "haversine" and data.points[0].tolist() == [59.91, 10.75]


@pytest.mark.parametrize("header", ["name,first,second", ""])
def test_what_could_be_degrees_is_said_to_be_read_as_a_plane(saved, header):
    path = saved(towns(header, "{},{},{}"))
    assert read(path).distance == "euclidean" and "in a plane" in read(path).notes[0]
    assert not read_cities(path, None, "euclidean", False).notes


@pytest.mark.parametrize(
    ("header", "row"), [("name,Breite,Länge", "{},10{},{}"), ("name,place", '{},"10{}, {}"')]
)
def test_numbers_that_cannot_be_degrees_are_a_plane(saved, header, row):
    data = read(saved(towns(header, row)))
    assert (data.distance, data.notes, data.points[0, 0]) == ("euclidean", (), 1059.91)


def test_a_data_frame_with_degrees():
    def frame(*columns):
        return pd.DataFrame(list(TOWNS.values()), list(TOWNS), columns)

    assert read(frame("Breitengrad", "Längengrad")).distance == "haversine"
    assert "in a plane" in read(frame("a", "b")).notes[0]
