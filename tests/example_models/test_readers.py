"""The models' readers, on files as people save them."""

import gzip

import assignment
import facility_location
import pytest
import set_covering

GAP = "2 3\n1 2 3\n4 5 6\n7 8 9\n1 1 2\n10 3\n"
GAP_READ = ([[1, 2, 3], [4, 5, 6]], [[7, 8, 9], [1, 1, 2]], [10, 3])
CFLP = "2 1\n 50 7500.\n 60 0.\n 14\n 6739.7 1.5e3\n"
COVER_READ = ([5, 7, 9], [[1, 3], [2, 3]])
SAVED_AS = [
    str.encode,
    lambda text: text.encode("utf-8-sig"),
    lambda text: text.encode("utf-16"),
    lambda text: gzip.compress(text.encode()),
    lambda text: (text.replace("\n", "\r\n\r\n") + "\x1a").encode(),
    lambda text: "\t".join(text.split()).encode(),
    lambda text: "\n".join(text.split()).encode(),
]


@pytest.mark.parametrize("encode", SAVED_AS)
@pytest.mark.parametrize(
    ("read", "text", "expected"),
    [
        (assignment.read, GAP, GAP_READ),
        (lambda path: assignment.read(path, 2), "2\n1 1\n1\n1\n1\n" + GAP, GAP_READ),
        (facility_location.read, CFLP, ([50, 60], [7500, 0], [14], [[6739.7, 1500]])),
        (set_covering.read, "2 3\n5 7 9\n2 1 3\n2 2 3\n", COVER_READ),
        (set_covering.read, "2 3\n5 1 1\n7 1 2\n9 2 1 2\n", COVER_READ),
    ],
)
def test_files_are_read(saved, encode, read, text, expected):
    assert read(saved(text, encode)) == expected


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (assignment.read, "", "line 1: the file ends"),
        (assignment.read, GAP[:-3], "line 6: the file ends before the capacities"),
        (assignment.read, GAP + "1\n", "line 7: there are more numbers"),
        (assignment.read, GAP.replace("5", "5,5"), "line 3: expected a number .* '5,5'"),
        (assignment.read, "999999999 999999999\n1", "the file ends"),
        (lambda path: assignment.read(path, 2), GAP, "no problem 2"),
        (facility_location.read, CFLP.replace("50 ", "capacity "), "line 2: .* capacity open"),
        (set_covering.read, "2 3\n5 7 9\n2 1 3\n2 2 4\n", "line 4: .* from 1 to 3, not 4"),
    ],
)
def test_errors_name_the_line(saved, read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(saved(text))


def test_an_open_capacity_is_given(saved):
    path = saved(CFLP.replace(" 50 ", "capacity ").replace("60", "capacity"))
    assert facility_location.read(path, 80).capacity == [80, 80]
