"""The CPLEX LP format, in the dialects that solvers and modelling languages write."""

import difflib
import math
import re

from lagdual.core.errors import InputError
from lagdual.files.kinds import LP
from lagdual.files.lp_exponents import with_plain_exponents
from lagdual.files.mps import MpsData
from lagdual.files.named_model import ModelBuilder, NamedModel, can_be_met, listed, unsupported
from lagdual.files.text import Text
from lagdual.model.linear import INFINITE

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_VALUE = rf"([-+]?)\s*+((?>{_NUMBER})|(?i:infinity|inf)(?![^\s<>=]))"
_SENSE = r"(<=?|>=?|=[<>=]?)"
_NAME_START = r"[^-+*^<>=:\s0-9.,\[\]]"
# Within brackets, as in x[-1], signs belong to the name.
_NAME = _NAME_START + r"(?:[^-+*^<>=:\s\[(]++|\[[^\s\[\]]*+\]|\([^\s()]*+\)|[\[(])*+"
# Gurobi puts blanks around every operator, and in return allows them in names.
_GUROBI_NAME = _NAME_START + r"\S*+"
_GUROBI_MARK = "\\ LP format - for model browsing"

_COMMENT = re.compile(r"\\.*")
_GLPK_CONSTANT = re.compile(rf"^\\\* constant term = ([-+]?{_NUMBER}) \*\\", re.MULTILINE)
# A label may hold colons, as a time of day does, if they are within brackets or a blank follows it.
_BRACKETED = r"\[[^\s\[\]]*+\]|\([^\s()]*+\)"
_LABEL_NAME = rf"[^\s:]\S*(?=:\s)(?<!:)|(?:{_BRACKETED}|[^\s:])++"
_LABEL = re.compile(rf"\s*+({_LABEL_NAME})[ \t]*:")
_LEFT_LIMIT = re.compile(rf"\s*+{_VALUE}\s*+{_SENSE}")
_RIGHT_LIMIT = re.compile(rf"\s*+{_SENSE}\s*+{_VALUE}")
_ANY_SENSE = re.compile(rf"\s*+{_SENSE}")
_FREE = re.compile(r"[ \t]+free(?!\S)", re.IGNORECASE)
_ROW_END = re.compile(rf"[ \t]*+(?:\n|\Z)|[ \t]++(?:{_LABEL_NAME})[ \t]*:")
_WORD = re.compile(r"\S+")
_OPENING = re.compile(
    r"(?:\s*problem\b.*\n)?\s*?([ \t]*)(min|max)(?:imi[sz]e|imum)?(?![^\s:]):?", re.IGNORECASE
)

_SECTIONS = {
    "rows": r"(?:subject +to|such +that)(?: *:)?|s\.t\.?|st\.?|lazy +constraints|user +cuts",
    "genconstrs": r"general +constraints?|gencons",
    "bounds": r"bounds?",
    "integers": r"generals?|gen|integers?|int",
    "binaries": r"binary|binaries|bin",
    "semis": r"semi-continuous|semi-integers?|semis?",
    "sos": r"sos[12]?",
    "pwlobj": r"pwlobj",
    "objective": r"m(?:in|ax)imi[sz]e",
    "end": r"end",
}
_KEYWORDS = "|".join(f"(?P<{section}>{words})" for section, words in _SECTIONS.items())
_HEADER = re.compile(
    r"\n[ \t]*+(?:" + _KEYWORDS.replace(" ", r"[ \t]") + r")(?!\S)(?![ \t]*(?:[:<>=]|free\s))",
    re.IGNORECASE,
)
_LISTS = ("binary", "binaries", "generals", "integers", "semicontinuous")
_UNSUPPORTED = {
    "genconstrs": "general constraints",
    "semis": "semicontinuous variables",
    "sos": "special ordered sets (SOS)",
    "pwlobj": "piecewise-linear objectives",
    "objective": "multiple objectives",
}
_SYMPTOMS = {
    re.compile(r"[-+\s]*(\[|\^|\*\s*[^\s0-9.])"): "quadratic terms",
    re.compile(r".*(->|<-(?![\s0-9.]))"): "indicator constraints",
    re.compile(r".*::"): "special ordered sets (SOS)",
}

_RENAME = "Rename it, or save the model as MPS"


def read_lp(text: Text) -> NamedModel:
    return read_lp_core(text).named


def read_lp_core(text: Text) -> MpsData:
    """Read a model, with the row types, right-hand sides and ranges that a stoch file refers to."""
    text.refuse_other_kinds("an LP file", LP)
    reader = _Reader(text)
    named, objective = reader.read(), reader.objective_name
    model, kinds, ranges = named.model, {objective: "N"}, {}
    rhs = {objective: -model.sign * model.constant}
    limits = zip(named.rows, model.row_lower.tolist(), model.row_upper.tolist(), strict=True)
    for name, lower, upper in limits:
        kinds[name] = "E" if lower == upper else "L" if lower == -math.inf else "G"
        rhs[name] = upper if kinds[name] == "L" else lower
        if kinds[name] == "G" and upper < math.inf:
            ranges[name] = upper - lower
    return MpsData(named, objective, kinds, rhs, ranges, {})


def _digit_fault(name: str, aside: str = "") -> str:
    return f"the name {name!r:.60} begins with a digit{aside}, so it reads as a number. {_RENAME}"


def _limits(sense: str, sign: str, number: str, on_left: bool = False) -> dict[str, float]:
    value = float(sign + number)
    if "<" not in sense and ">" not in sense:
        return {"lower": value, "upper": value}
    return {"upper" if ("<" in sense) != on_left else "lower": value}


def _distinct(labels: list[str | None]) -> list[str]:
    """Unique row names. An unnamed third row is c3, and a name's second use gets the suffix #2."""
    taken = set(labels)
    uses: dict[str, int] = {}
    names: dict[str, None] = {}
    for position, label in enumerate(labels, 1):
        name = stem = label or f"c{position}"
        if label is None or label in names:
            while name in taken:
                uses[stem] = uses.get(stem, 1) + 1
                name = f"{stem}#{uses[stem]}"
        taken.add(name)
        names[name] = None
    return list(names)


class _Reader:
    """Parses one section at a time, which is `content[position:end]`."""

    def __init__(self, text: Text) -> None:
        self.text, self.content = text, _COMMENT.sub("", text.content)
        self.is_by_gurobi = is_by_gurobi = _GUROBI_MARK in text.content
        self.objective_name = "obj"
        if not is_by_gurobi:
            self.content = with_plain_exponents(text, self.content)
        self.position, self.end = 0, len(self.content)
        self.builder = ModelBuilder()
        self.labels: list[str | None] = []
        self.limits: list[tuple[float, float]] = []
        self.binary: set[int] = set()
        self.is_listing = False
        self.kept_upper: list[str] = []
        name = _GUROBI_NAME if is_by_gurobi else _NAME
        self.name = re.compile(rf"\s*+({name})")
        self.term = re.compile(rf"\s*+([-+][-+\s]*+)?({_NUMBER})?(?:\s*+(?:\*\s*+)?({name}))?")

    def error(self, message: str) -> InputError:
        """An error at the line of the next word, or of the last word if the section has ended."""
        word = _WORD.search(self.content, self.position, self.end)
        place = word.start() if word else len(self.content[: self.end].rstrip())
        return self.text.error(message, self.content.count("\n", 0, place) + 1)

    def expected(self, what: str) -> InputError:
        rest = self.content[self.position : self.end].lstrip().partition("\n")[0].rstrip()
        for symptom, feature in _SYMPTOMS.items():
            if symptom.match(rest):
                return self.error(unsupported(feature))
        found = f", not {rest!r:.40}" if rest else ""
        fault = self.faulty_name(rest)
        return self.error(f"expected {what}{found}" + (f": {fault}" if fault else ""))

    def faulty_name(self, rest: str) -> str | None:
        """What is wrong, if reading has stopped at a name that this format cannot hold."""
        before = self.content[max(self.position - 200, 0) : self.position]
        is_within = not self.content[self.position : self.position + 1].isspace()
        begun = re.split(r"[\s+<>=]", before)[-1] if is_within else ""
        words = (begun + rest).split() or [""]
        for word in words[:3]:
            if re.search(r"[^\s:]:[^\s:]", word):
                return f"the name in {word!r:.60} has a colon, which ends a row's name. {_RENAME}"
        is_number = re.fullmatch(rf"[-+]?{_NUMBER}", words[0])
        if re.match(r"\.?[0-9]", words[0]) and (self.is_listing or not is_number):
            comma = " (or a number has a decimal comma)" * bool(re.fullmatch(r"\d+,\d+", words[0]))
            return _digit_fault(words[0], comma)
        return None

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        match = pattern.match(self.content, self.position, self.end)
        if match:
            self.position = match.end()
        return match

    def has_more(self) -> bool:
        return _WORD.search(self.content, self.position, self.end) is not None

    def read(self) -> NamedModel:
        opening = self.read_opening()
        section = "costs"
        for header in _HEADER.finditer(self.content, self.position):
            if not self.is_name(header, opening):
                self.end = header.start()
                self.read_section(section)
                section, self.position = str(header.lastgroup), header.end()
        self.end = len(self.content)
        self.read_section(section)
        return self.finish()

    def read_opening(self) -> re.Match[str]:
        ends = any(header.lastgroup == "end" for header in _HEADER.finditer(self.content))
        if not ends and self.content.rstrip().endswith(";") and "to\n" not in self.content.lower():
            raise self.error("this looks like lp_solve's LP format, not CPLEX's: save it as MPS")
        opening = self.take(_OPENING)
        if opening is None:
            found = self.content.lstrip().partition("\n")[0]
            raise self.error(
                f"expected Minimize or Maximize, with which an LP file starts, not {found!r:.40}"
            )
        if not ends:
            self.position = self.end
            raise self.error("the file ends without End, so it may be cut short")
        if self.take(re.compile(r"(?=[ \t]+multi-objectives)", re.IGNORECASE)):
            raise self.error(unsupported("multiple objectives"))
        self.builder.sign = 1.0 if opening[2].lower() == "min" else -1.0
        return opening

    def is_name(self, header: re.Match[str], opening: re.Match[str]) -> bool:
        """Whether an apparent section header is really a variable, such as `bin` or `gen`."""
        word = header[0].strip()
        indented = len(header[0]) - len(word) - 1 > len(opening[1])
        if header.lastgroup == "end" and not _WORD.search(self.content, header.end()):
            return False
        if word in self.builder.columns:  # Keywords share the first one's case and indentation.
            return indented or word.islower() != opening[2].islower()
        # Otherwise it can only be a term on a continued line.
        before = self.content[max(0, header.start() - 200) : header.start()].rstrip()
        after = self.content[header.end() : header.end() + 200].lstrip(" \t")
        is_term = header.lastgroup not in ("rows", "bounds") and after.startswith(("+", "-"))
        return is_term or before.endswith((" +", " -"))

    def read_section(self, section: str) -> None:
        self.is_listing = section in ("integers", "binaries")
        if section == "costs":
            self.read_objective()
        while self.has_more():
            if section in _UNSUPPORTED:
                raise self.error(unsupported(_UNSUPPORTED[section]))
            if section == "rows":
                self.read_row()
            elif section == "bounds":
                self.read_bound()
            elif section in ("integers", "binaries"):
                self.read_listed(self.binary if section == "binaries" else self.builder.integer)
            else:
                raise self.expected("nothing after End")

    def read_objective(self) -> None:
        if label := self.take(_LABEL):
            self.objective_name = label[1]
        self.builder.constant = self.read_terms(0)
        if self.has_more():
            raise self.expected("+, - or Subject To")
        # GLPK writes the objective's constant only as a comment.
        if remark := _GLPK_CONSTANT.search(self.text.content):
            self.builder.constant += float(remark[1])

    def read_terms(self, row: int) -> float:
        """Store a sum's coefficients and return its constant."""
        builder, start, constant = self.builder, self.position, 0.0
        columns, values = builder.entry_column, builder.entry_value
        for term in self.term.finditer(self.content, start, self.end):
            signs, number, name = term.groups()
            if not (number or name) or not (signs or self.position == start):
                if signs:
                    raise self.expected("a number or a variable after the sign")
                break
            # Gurobi sets each coefficient apart from its variable, and has no constants in rows.
            is_name = self.is_by_gurobi and (term.end(2) == term.start(3) or (row and not name))
            if number and is_name:
                self.position = term.start(2)
                if name or float(number):
                    raise self.error(_digit_fault(number + (name or "")))
            value = float(number) if number else 1.0
            if value == math.inf:
                raise self.expected("a finite number")
            if signs and signs.count("-") % 2:
                value = -value
            if name:
                columns.append(builder.columns[name])
                values.append(value)
            else:
                constant += value
            self.position = term.end()
        builder.entry_row += [row] * (len(values) - len(builder.entry_row))
        return constant

    def read_row(self) -> None:
        label, left = self.take(_LABEL), self.take(_LEFT_LIMIT)
        constant = self.read_terms(len(self.labels) + 1)
        limits = self.read_limits(left, "+, -, <=, >= or =")
        if not _ROW_END.match(self.content, self.position, self.end):
            raise self.expected("the end of the line after the right-hand side, a single number")
        self.labels.append(label[1] if label else None)
        lower, upper = limits.get("lower", -math.inf), limits.get("upper", math.inf)
        self.limits.append((lower - constant, upper - constant))

    def read_bound(self) -> None:
        start, left = self.position, self.take(_LEFT_LIMIT)
        column = self.read_variable()
        if not left and self.take(_FREE):
            # CBC writes a variable with no lower bound as its upper bound, and then as free.
            limits = {"lower": -math.inf}
            if self.builder.upper.get(column, math.inf) < INFINITE:
                self.kept_upper.append(self.content[start : self.position].split()[0])
        else:
            limits = self.read_limits(left, "<=, >=, = or free")
        for side, bounds in (("lower", self.builder.lower), ("upper", self.builder.upper)):
            if side in limits:
                bounds[column] = limits[side]

    def read_limits(self, left: re.Match[str] | None, expected: str) -> dict[str, float]:
        """The limits on both sides of what has just been read."""
        limits = _limits(left[3], left[1], left[2], on_left=True) if left else {}
        start, right = self.position, self.take(_RIGHT_LIMIT)
        if right is None and self.take(_ANY_SENSE):
            raise self.expected("a number on the right-hand side")
        if not (left or right):
            raise self.expected(expected)
        more = _limits(right[1], right[2], right[3]) if right else {}
        if limits.keys() & more.keys():
            self.position = start
            raise self.error("the two comparisons of a range must both be <= or both be >=")
        if not can_be_met(**limits, **more):
            self.position = left.start() if left else start
            raise self.error("this is an infinite limit that nothing can meet")
        return limits | more

    def read_listed(self, columns: set[int]) -> None:
        """Add a listed variable to `columns`. A new name that resembles a keyword is refused."""
        start, known = self.position, len(self.builder.columns)
        column = self.read_variable()
        if column == known:
            word = self.content[start : self.position].strip()
            if word.isalpha() and difflib.get_close_matches(word.lower(), _LISTS, cutoff=0.8):
                self.position = start
                raise self.expected("a variable or a keyword such as Binaries")
        columns.add(column)

    def read_variable(self) -> int:
        name = self.take(self.name)
        if name is None:
            raise self.expected("the name of a variable")
        return self.builder.columns[name[1]]

    def finish(self) -> NamedModel:
        builder = self.builder
        builder.integer |= self.binary
        if self.kept_upper:
            builder.notes.append(
                f"{listed(self.kept_upper)} is declared free after its upper bound. As in CBC's "
                "files, that bound is kept. HiGHS would drop it."
            )
        for column in self.binary:
            builder.lower[column] = max(builder.lower.get(column, 0.0), 0.0)
            builder.upper[column] = min(builder.upper.get(column, 1.0), 1.0)
        for row, name in enumerate(_distinct(self.labels)):
            builder.constrain(row + 1, name, *self.limits[row])
        return builder.build(len(self.labels) + 1, objective=0)
