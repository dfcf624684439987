"""Problems and tours in the format of G. Reinelt, "TSPLIB 95"."""

import re
from collections import Counter
from contextlib import suppress

import numpy as np

from lagdual.core.arrays import Floats, Ints, locate
from lagdual.core.errors import InputError
from lagdual.files.city_data import CityData, EdgeList, Places
from lagdual.files.kinds import TSPLIB
from lagdual.files.text import Text

_TELLTALE = re.compile(
    r'^[ \t"]*(DIMENSION[ \t]*:|EDGE_WEIGHT_TYPE|(NODE|EDGE|TOUR)\w*_SECTION)', re.I | re.M
)
_KEYWORD = re.compile(r"^[ \t]*([A-Za-z]\w*|#)[ \t]*(:?)(.*)", re.M)
_SECTIONS = "NODE_COORD", "EDGE_WEIGHT", "EDGE_DATA", "FIXED_EDGES", "DISPLAY_DATA", "TOUR"
_KEYS = "NAME", "TYPE", "COMMENT", "DIMENSION", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT"
_COORDINATES = {
    **dict.fromkeys(("EUC_2D", "MAN_2D", "MAX_2D", "CEIL_2D", "ATT", "GEO"), 2),
    **dict.fromkeys(("EUC_3D", "MAN_3D", "MAX_3D", "XRAY1", "XRAY2"), 3),
}
# Each form's triangle when it is read by rows, and the triangle's offset from the diagonal.
_TRIANGLES = {
    **dict.fromkeys(("UPPER_ROW", "LOWER_COL"), ("upper", 1)),
    **dict.fromkeys(("LOWER_ROW", "UPPER_COL"), ("lower", 1)),
    **dict.fromkeys(("UPPER_DIAG_ROW", "LOWER_DIAG_COL"), ("upper", 0)),
    **dict.fromkeys(("LOWER_DIAG_ROW", "UPPER_DIAG_COL"), ("lower", 0)),
}


def is_tsplib(text: Text) -> bool:
    return _TELLTALE.search(text.content) is not None


def read_problem(text: Text) -> CityData:
    return _File(text).problem()


def read_tour(text: Text) -> list[int]:
    """The cities of a tour file's first tour, or of a bare list of numbers."""
    text.refuse_other_kinds("a tour", TSPLIB)
    file = _File(text) if is_tsplib(text) else None
    span = file.section("TOUR") if file else slice(0, None)
    cities = _integers(text, span, text.numbers(span)).tolist()
    if file and not file.has_end and -1 not in cities and len(cities) != file.dimension():
        raise text.cut_short("without -1 after the tour")
    return cities[: cities.index(-1)] if -1 in cities else cities


def _integers(text: Text, span: slice, values: Floats, stride: int = 1) -> Ints:
    wrong = np.flatnonzero((values % 1 != 0) | (np.abs(values) > 2**53))
    if len(wrong):
        line = text.line_of_word(span, stride * wrong[0])
        raise text.error(f"expected a city's number, not {values[wrong[0]]:g}", line)
    return values.astype(np.int64)


class _File:
    """A file, split at the lines that start with a letter."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.values: dict[str, re.Match[str]] = {}
        self.sections: dict[str, slice] = {}
        self.foreign: re.Match[str] | None = None
        self.has_end = False
        matches = list(_KEYWORD.finditer(text.content))
        ends = [match.start() for match in matches[1:]] + [len(text.content)]
        for match, end in zip(matches, ends, strict=False):
            key = match[1].upper()
            if key == "EOF":
                self.has_end = True
                break
            if key.removesuffix("_SECTION") in _SECTIONS:
                if key.removesuffix("_SECTION") in self.sections:
                    raise self._error_at(match, f"there is a second {key}")
                self.sections[key.removesuffix("_SECTION")] = slice(match.start(3), end)
            elif key.endswith("_SECTION"):
                self.foreign = match
            elif self.sections and (text.content[match.end() : end].strip() or not match[2]):
                raise self._error_at(match, f"expected a number, not {match[1]!r:.40}")
            elif match[2] or key in _KEYS:
                self.values[key] = match

    def value(self, key: str) -> str | None:
        """The first word of a key's value."""
        words = self.values[key][3].upper().split() if key in self.values else []
        return words[0] if words else None

    def section(self, name: str) -> slice:
        if name not in self.sections:
            raise self._missing(f"{name}_SECTION")
        return self.sections[name]

    def _missing(self, what: str) -> InputError:
        if self.has_end or self.sections:
            return self.text.error(f"there is no {what}")
        return self.text.cut_short(f"with no {what}")

    def problem(self) -> CityData:
        kind = self.value("TYPE") or "TSP"
        if kind not in ("TSP", "ATSP"):
            hint = ". A tour is given beside its problem" if kind == "TOUR" else ""
            raise self._error_at(self.values["TYPE"], f"the TYPE is {kind}, not TSP or ATSP{hint}")
        if self.foreign is not None:
            raise self._error_at(self.foreign, f"a TSP has no {self.foreign[1]}")
        distance = self.value("EDGE_WEIGHT_TYPE")
        points = matrix = None
        if distance == "EXPLICIT" or (distance is None and "EDGE_WEIGHT" in self.sections):
            matrix = self._matrix()
            numbers: Ints = np.arange(1, len(matrix) + 1)
        elif distance in _COORDINATES:
            numbers, points = self._points(_COORDINATES[distance])
        elif distance is None:
            raise self._missing("EDGE_WEIGHT_TYPE, such as EUC_2D")
        else:
            raise self._error_at(
                self.values["EDGE_WEIGHT_TYPE"],
                f"the distance {distance} is not one of EXPLICIT, {', '.join(_COORDINATES)}",
            )
        if "EDGE_DATA_FORMAT" in self.values and not (self.has_end or "EDGE_DATA" in self.sections):
            raise self.text.cut_short("with no EDGE_DATA_SECTION")
        edges, fixed = self._edges("EDGE_DATA", numbers), self._edges("FIXED_EDGES", numbers)
        costs, places = (points, distance or "", matrix, edges), self._places(numbers)
        return CityData(numbers.tolist(), *costs, kind == "ATSP", fixed, places=places)

    def _places(self, numbers: Ints) -> Places | None:
        """The display data. They set no cost, so faulty ones are only left out."""
        with suppress(InputError, ValueError):
            table = self.text.numbers(self.section("DISPLAY_DATA")).reshape(-1, 3)
            if np.array_equal(table[:, 0], numbers):
                return Places(table[:, 1:], False)
        return None

    def dimension(self) -> int | None:
        word = self.value("DIMENSION")
        if word is not None and not (re.fullmatch("[0-9]{1,15}", word) and int(word) > 0):
            message = f"the DIMENSION must be a positive whole number, not {word!r:.40}"
            raise self._error_at(self.values["DIMENSION"], message)
        return None if word is None else int(word)

    def _points(self, width: int) -> tuple[Ints, Floats]:
        text, span = self.text, self.section("NODE_COORD")
        values = text.numbers(span)
        cities = self.dimension() or max(len(values) // (width + 1), 1)
        for number, line in enumerate(text.content[span].split("\n"), text.line_at(span.start)):
            if len(line.split()) % (width + 1):
                raise text.error(f"expected a city's number and {width} coordinates", number)
        if len(values) != cities * (width + 1):
            found = len(values) // (width + 1)
            message = f"there are {found} cities, but the DIMENSION is {cities}"
            raise text.error(message, text.line_of_word(span, cities * (width + 1)))
        table = values.reshape(cities, width + 1)
        numbers = _integers(text, span, table[:, 0], width + 1)
        if not np.diff(np.sort(numbers)).all():
            twice = Counter(numbers.tolist()).most_common(1)[0][0]
            second = int(np.flatnonzero(numbers == twice)[1])
            line_number = text.line_of_word(span, second * (width + 1))
            raise text.error(f"city {twice} is listed twice", line_number)
        return numbers, table[:, 1:]

    def _matrix(self) -> Floats:
        text, span, cities = self.text, self.section("EDGE_WEIGHT"), self.dimension()
        form = self.value("EDGE_WEIGHT_FORMAT") or "FULL_MATRIX"
        if cities is None:
            raise text.error("there is no DIMENSION")
        if form != "FULL_MATRIX" and form not in _TRIANGLES:
            raise self._error_at(
                self.values["EDGE_WEIGHT_FORMAT"],
                f"the format {form} is not one of FULL_MATRIX, {', '.join(_TRIANGLES)}",
            )
        side, offset = _TRIANGLES.get(form, (None, 0))
        needed = cities**2 if side is None else cities * (cities + 1 - 2 * offset) // 2
        values = text.numbers(span)
        if len(values) != needed:
            raise text.error(
                f"there are {len(values):,} weights, but a {form} of {cities} has {needed:,}",
                text.line_of_word(span, needed),
            )
        if side is None:
            return values.reshape(cities, cities)
        lower = np.tri(cities, k=-offset, dtype=bool)
        given, matrix = lower if side == "lower" else lower.T, np.zeros((cities, cities))
        matrix[given] = matrix.T[given] = values
        return matrix

    def _edges(self, name: str, numbers: Ints) -> EdgeList | None:
        if name not in self.sections:
            return None
        text, span = self.text, self.sections[name]
        words = _integers(text, span, text.numbers(span))
        by_city = name == "EDGE_DATA" and self.value("EDGE_DATA_FORMAT") == "ADJ_LIST"
        closing = [-1] * (1 + by_city)
        if span.stop == len(text.content) and words[-len(closing) :].tolist() != closing:
            raise text.cut_short(f"without the -1 that closes {name}_SECTION")
        order = np.argsort(numbers)
        place, known = locate(words, numbers[order])
        is_end = words == -1
        if not (known | is_end).all():
            word = int(np.argmin(known | is_end))
            raise text.error(f"there is no city {words[word]}", text.line_of_word(span, word))
        cities = order[place]
        if by_city:
            is_head = np.concatenate([[True], is_end[:-1]])
            head = np.maximum.accumulate(np.where(is_head, np.arange(len(words)), 0))
            listed = ~is_head & ~is_end
            return EdgeList(cities[head[listed]], cities[listed])
        cities = cities[~is_end]
        if len(cities) % 2:
            raise text.error("an edge lacks its second city", text.line_of_word(span, len(words)))
        return EdgeList(cities[0::2], cities[1::2])

    def _error_at(self, match: re.Match[str], message: str) -> InputError:
        return self.text.error(message, self.text.line_at(match.start(1)))
