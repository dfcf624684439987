"""Matrices of costs and lists of roads, in the forms that people and their tools save them."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.tsp.sources import read_cities

NAMES = ["Oslo", "New York", "Köln", "São Paulo", "X", "Y", "Nan Tong"]
FOUR = np.array([[0, 10, 15, 20], [10, 0, 35, 25], [15, 35, 0, 30], [20, 25, 30, 0]], float)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("costs") / "costs.csv"

    def read(text, weight="weight", directed=False):
        path.write_text(text, encoding="utf-8")
        return read_cities(path, weight, None, directed)

    return read


def matrix_of(data):
    if data.edges is None:
        return data.matrix
    matrix = np.full((len(data.labels),) * 2, np.inf)
    matrix[data.edges.first, data.edges.second] = data.edges.cost
    matrix = matrix if data.directed else np.minimum(matrix, matrix.T)
    np.fill_diagonal(matrix, 0)
    return matrix


@given(
    st.integers(0, 10**6),
    st.integers(3, 7),
    st.sampled_from([",", ";", "\t", "|", " "]),
    st.sampled_from([None, NAMES, [101, 57, 900, 33, 12, 75, 8]]),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["whole", "directed", "lower", "upper"]),
)
def test_what_pandas_writes(read, seed, count, separator, labels, header, index, form):
    rng = np.random.default_rng(seed)
    costs = rng.integers(1, 4000, (count, count)) / 4
    costs = costs if form == "directed" else np.triu(costs) + np.triu(costs).T
    np.fill_diagonal(costs, 0)
    frame = pd.DataFrame(costs, *[labels and labels[:count]] * 2)
    if form in ("lower", "upper"):
        frame = frame.where(
            np.tri(count, dtype=bool)[
                :: 1 if form == "lower" else -1, :: 1 if form == "lower" else -1
            ]
        )
    decimal = "," if separator != "," and seed % 2 else "."
    options = {"decimal": decimal, "header": header, "index": index}
    data = read(frame.to_csv(sep=separator, na_rep="-" * (separator == " "), **options))
    assert np.array_equal(matrix_of(data), costs) and data.directed == (form == "directed")
    assert list(data.labels) == list(frame.index if header or index else range(1, count + 1))


@pytest.mark.parametrize(
    "text, labels",
    [
        ("0,10,15,20\n10,0,35,25\n15,35,0,30\n20,25,30,0", "1234"),
        ("0, 10, 15, 20,\n10, 0, 35, 25,\n15, 35, 0, 30,\n20, 25, 30, 0,\n", "1234"),
        (",10,15,20\n10,,35,25\n15,35,,30\n20,25,30,\n", "1234"),
        ("4\n 0 10 15 20\n10  0 35 25\n15 35  0 30\n20 25 30  0\n", "1234"),
        ("9999 10 15 20\n10 9999 35 25\n15 35 9999 30\n20 25 30 9999\n", "1234"),
        ("0,10,15,20\n0,0,35,25\n0,0,0,30\n0,0,0,0\n", "1234"),
        ("0\n10 0\n15 35 0\n20 25 30 0\n", "1234"),
        ("10\n15 35\n20 25 30\n", "1234"),
        ("10,,\n15,35,\n20,25,30\n", "1234"),
        ("0 10 15 20\n0 35 25\n0 30\n0\n", "1234"),
        ("10 15 20\n35 25\n30\n", "1234"),
        ("4\nA\nB 10\nC 15 35\nD 20 25 30\n", "ABCD"),
        ("A,0\nB,10,0\nC,15,35,0\nD,20,25,30,0\n", "ABCD"),
        ("   A  B  C\nB 10\nC 15 35\nD 20 25 30\n", "ABCD"),
        (",B,C,D\nA,10,15,20\nB,,35,25\nC,,,30\n", "ABCD"),
        (",A,B,C,D\nA,,10,15,20\nB,,,35,25\nC,,,,30\nD,,,,\n", "ABCD"),
        ('"A" "B" "C" "D"\n"A" 0 10 15 20\n"B" 10 0 35 25\n"C" 15 35 0 30\n"D" 20 25 30 0', "ABCD"),
        ("km,D,C,B,A\nA,20,15,10,-\nB,25,35,-,10\nC,30,-,35,15\nD,-,30,25,20\n", "ABCD"),
        ("from/to;a;b;c;d\nA;x;10;15;20\nB;10;x;35;25\nC;15;35;x;30\nD;20;25;30;x\n", "ABCD"),
        (",1,2,3,4\n1,,10,15,20\n2,10,,35,25\n3,15,35,,30\n4,20,25,30,\n", "1234"),
        ("0,1,2,3,4\n1,0,10,15,20\n2,10,0,35,25\n3,15,35,0,30\n4,20,25,30,0\n", "1234"),
        (
            "sep=;\nRoad times;;;;;\n;;;;;\n;;A;B;C;D\n;A;0;10;15;20\n;B;10;0;35;25\n"
            ";C;15;35;0;30\n;D;20;25;30;0\n;;;;;\n",
            "ABCD",
        ),
        (",A,B,C,D,hint\nA,0,10,15,20,\nB,10,0,35,25,toll\nC,15,35,0,30,\nD,20,25,30,0,", "ABCD"),
        ("# km\nA,B,10\nA,C,15\nA,D,20\nB,C,35\nB,D,25\nC,D,30\n", "ABCD"),
        ("1 2 10\n1 3 15\n1 4 20\n2 3 35\n2 4 25\n3 4 30\n", "1234"),
        ("von;nach;km\nA;B;10,0\nA;C;15\nA;D;20\nB;C;35\nB;D;25\nC;D;30\n", "ABCD"),
        (
            ",Minutes,InputID,TargetID\n0,10,A,B\n1,15,A,C\n2,20,A,D\n3,35,B,C\n4,25,B,D\n5,30,C,D",
            "ABCD",
        ),
    ],
)
def test_four_cities(read, text, labels):
    data = read(text)
    assert np.array_equal(matrix_of(data), FOUR) and not data.directed
    assert "".join(map(str, data.labels)) == labels


def test_what_numpy_and_a_terminal_print(read):
    np.savetxt(text := io.StringIO(), FOUR, header="costs")
    assert np.array_equal(read(text.getvalue()).matrix, FOUR)
    data = read(pd.DataFrame(FOUR, NAMES[:4], NAMES[:4]).to_string())
    assert np.array_equal(data.matrix, FOUR) and data.labels == NAMES[:4]


def test_costs_along_one_road_are_not_taken_for_names(read):
    costs = np.abs(np.arange(6)[:, None] - np.arange(6))
    assert np.array_equal(read("\n".join(",".join(map(str, r)) for r in costs)).matrix, costs)


def test_an_empty_cell_is_no_road_and_may_make_it_one_way(read):
    data = read(",A,B,C\nA,0,1,\nB,1,0,2\nC,3,2,0\n")
    assert data.matrix[0, 2] == np.inf and data.directed and "directed" in data.notes[0]


def test_roads_in_both_directions(read):
    pairs = list(itertools.product(range(4), repeat=2))
    text = "".join(f"{i},{j},{FOUR[i, j]},{FOUR[i, j] + (i > j)}\n" for i, j in pairs)
    text = "origin_id,destination_id,distance,duration\n" + text
    by_default, timed = read(text), read(text, "Duration")
    assert not by_default.directed and "'distance'" in by_default.notes[0]
    assert timed.directed and np.array_equal(matrix_of(timed), FOUR + np.tri(4, k=-1))
    with pytest.raises(ld.InputError, match="line 1: there is no column 'km'"):
        read(text, "km")


def test_roads_listed_once_are_one_way_if_asked(read):
    assert matrix_of(read("from,to,km\nA,B,1\nB,C,2\nC,A,3", directed=True))[1, 0] == np.inf


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2.5,3.5\n4.5,5.5,6.5\n7.5,8.5,9.5\n",
        "1,0,0\n2,3,1\n3,1,2\n",
        "name,x,y\nA,0,1\nB,1,0\nC,2,2\n",
        "A,0,1\nB,1,0\nC,2,2\n",
        "x,y,z\n0,1,2\n1,0,3\n2,3,0\n",
        "id,lat,lon,start,end\n1,50,8,0,9\n2,51,9,0,9\n3,52,7,0,9\n",
    ],
)
def test_few_coordinates_are_no_matrix(read, text):
    assert len(read(text).points) == 3


@pytest.mark.parametrize(
    "text, message",
    [
        (",A,B,C\nA,0,1,2\nB,1,0,far\nC,2,3,0\n", "line 3: expected a cost in column 4, not 'far'"),
        (",A,B,C\nA,0,1,2\nB,1,0\nC,2,3,0\n", "line 3: there are 2 costs, not 3"),
        (",A,B,C,D,E\nA,0,1,2,3,4\nB,1,0,2,3,4\nC,2,3,0,1,1\n", "3 rows, but 5 columns"),
        (",A,C,D\nA,0,1,2\nB,1,0,3\nC,2,3,0\n", "line 3: the rows and columns name different"),
        (",A,B,C\nA,0,1:30,2\nB,1,0,3\nC,2,3,0\n", "minutes or seconds"),
        ('0,"1,250",2\n"1,250",0,3\n2,3,0\n', "line 1: the comma in '1,250' may mark"),
        ("from,to,km\nA,B,1\nB,,2\n", "line 3: this road lacks"),
        ("from,to,km\nA,B,1\nB,C,2,3\n", "line 3: there are 4 columns, not 3"),
        ("from,to,km\nA,B,1\nB,C,two\n", "line 3: expected a cost in column 3"),
        ("from,to\nA,B\nB,C\n", "line 1: there is no column of costs"),
        ("from,to,km\n", "no roads"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ld.InputError, match=message):
        read(text)


def test_a_name_spelt_in_two_ways_gets_a_note(read):
    notes = read("from,to,km\nOslo,Molde,1\nMolde,OSLO,1").notes
    assert notes == ("'Oslo' and 'OSLO' are read as two cities.",)
