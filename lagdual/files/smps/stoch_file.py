"""The stoch file: independent entries, blocks and scenarios, still in the file's own terms."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lagdual.core.errors import InputError
from lagdual.files.mps import MpsData
from lagdual.files.smps.entries import Entries, Entry, Field
from lagdual.files.smps.laws import LAWS, Law
from lagdual.files.smps.lines import Lines
from lagdual.files.smps.time_file import Periods
from lagdual.files.text import Text, as_number
from lagdual.model.linear import INFINITE

_UNSUPPORTED = {
    "CHANCE": "chance constraints",
    "ICC": "integrated chance constraints",
    "SIMPLE": "penalties of simple recourse",
    "ROBUST": "quadratic penalties",
    "PLINQUAD": "piecewise linear-quadratic penalties",
    "NODES": "trees given node by node",
    "DISTRIB": "auxiliary random variables",
    **dict.fromkeys(("LINTR", "LINTRAN"), "linear transformations of random variables"),
    **dict.fromkeys(("SUB", "SUBROUTINE"), "distributions computed by a subroutine"),
    **dict.fromkeys(("MVNORMAL", "MVNORM"), "multivariate normal distributions"),
}
_SECTIONS = ("INDEP", "BLOCKS", "SCENARIOS")
_MODES: dict[str, Callable[[Any, Any], Any]] = {
    "REPLACE": lambda _, value: value,
    "ADD": operator.add,
    "MULTIPLY": operator.mul,
}
_LOWER, _UPPER = Field.LOWER, Field.UPPER
# None stands for the value on the line.
_BOUNDS: dict[str, dict[Field, float | None]] = {
    **{kind: {_LOWER: None} for kind in ("LO", "LI")},
    **{kind: {_UPPER: None} for kind in ("UP", "UI")},
    "FX": {_LOWER: None, _UPPER: None},
    "FR": {_LOWER: -math.inf, _UPPER: math.inf},
    "MI": {_LOWER: -math.inf},
    "PL": {_UPPER: math.inf},
    "BV": {_LOWER: 0.0, _UPPER: 1.0},
}


class Outcome(NamedTuple):
    """One realization of a `Source`."""

    probability: float
    values: dict[int, float]
    """By the number of the entry."""
    parent: int | None
    """The earlier outcome that supplies the values not listed. None stands for the core."""
    stage: int | None
    """When it becomes known, if the file says."""


@dataclass(eq=False)
class Source:
    """An independent random element: an INDEP entry, a block, or all the scenarios together."""

    name: str
    line: int
    entries: list[int] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    law: Law | None = None
    """Set if the distribution is continuous. A single outcome then holds the stage."""


class Stoch(NamedTuple):
    entries: Entries
    sources: list[Source]
    tree: Source | None
    """The source that holds the SCENARIOS section, if there is one."""
    scenarios: list[str]
    notes: list[str]


def read_stoch(text: Text, core: MpsData, periods: Periods) -> Stoch:
    return _Reader(text, core, periods).stoch()


class _Reader(Lines):
    def __init__(self, text: Text, core: MpsData, periods: Periods) -> None:
        super().__init__(text, core)
        self.periods, self.entries = periods, Entries(self, periods)
        self.stages = {name: stage for stage, name in enumerate(periods.names)}
        self.section, self.law, self.mode = "", "DISCRETE", "REPLACE"
        self.sources: dict[object, Source] = {}
        self.owners: dict[int, Source] = {}
        self.current: Source | None = None
        self.scenarios: dict[str, int] = {}
        self.notes: list[str] = []
        self.is_section_empty = True

    def stoch(self) -> Stoch:
        try:
            self.read_sections()
        except InputError:
            is_last = self.line == self.text.line_at(len(self.text.content.rstrip()))
            if is_last and not self.has_ended:
                raise self.unended() from None
            raise
        if not self.has_ended:
            if not self.seems_complete():
                raise self.unended()
            self.notes.append(
                f"{self.text.path.name} has no ENDATA. Its last distribution is complete, but any "
                "that were cut off after it would go unnoticed."
            )
        if not self.sources:
            raise self.error("the file has no random data: expected INDEP, BLOCKS or SCENARIOS")
        sources, tree = list(self.sources.values()), self.sources.get("SCENARIOS")
        return Stoch(self.entries, sources, tree, list(self.scenarios), self.notes)

    def seems_complete(self) -> bool:
        """Whether the last distribution seems to lack no outcome, no value and no final digit."""
        if not self.sources or self.is_section_empty:
            return False
        *earlier, last = outcomes = (self.current or list(self.sources.values())[-1]).outcomes
        chances = [outcome.probability for outcome in outcomes]
        missing = abs(1 - math.fsum(chances))
        fewest = min((len(outcome.values) for outcome in earlier), default=1)
        ends_with_probability = self.section == "INDEP" and self.law == "DISCRETE"
        is_ended = self.text.content.rstrip(" \t").endswith("\n")
        # Probabilities written with two digits, such as 3 × 0.33, may miss 1 by 0.01.
        return (
            missing <= min(0.011, min(filter(None, chances), default=0.0) / 2)
            and len(last.values) >= fewest
            and (is_ended or (ends_with_probability and missing <= 1e-9))
        )

    def read_sections(self) -> None:
        for keyword, words in self.read({"STOCH", "NAME", *_SECTIONS, *_UNSUPPORTED}, False):
            self.is_section_empty = bool(keyword)
            if keyword:
                self.open_section(keyword, [word.upper() for word in words])
            elif self.section == "INDEP":
                self.read_independent(words)
            elif self.section == "BLOCKS" and self.opens("BL", words):
                self.read_block(words)
            elif self.section == "SCENARIOS" and self.opens("SC", words):
                self.read_scenario(words)
            elif self.current is not None:
                self.read_values(self.current, words)
            else:
                first = {"BLOCKS": "a line of type BL", "SCENARIOS": "a line of type SC"}
                raise self.expected(first.get(self.section, "INDEP, BLOCKS or SCENARIOS"), words)

    def open_section(self, section: str, arguments: list[str]) -> None:
        self.section, self.law, self.mode, self.current = section, "DISCRETE", "REPLACE", None
        for word in (section, *arguments * (section in _SECTIONS)):
            if word in _UNSUPPORTED:
                raise self.error(f"{_UNSUPPORTED[word]} ({word}) are not supported")
            if word in _MODES:
                self.mode = word
            elif word == "DISCRETE" or (word in LAWS and section == "INDEP"):
                self.law = word
            elif word != section:
                laws = ", ".join(["DISCRETE", *(LAWS if section == "INDEP" else ())])
                raise self.error(f"{section} {word:.40} is not supported, only {laws}")

    def opens(self, code: str, words: list[str]) -> bool:
        """Whether the line opens a block or a scenario. A column may be called BL or SC too."""
        if words[0].upper() != code:
            return False
        return not (self.is_entry(words) and len(words) % 2 and as_number(words[-1]) is not None)

    def is_entry(self, words: list[str]) -> bool:
        return words[0] in self.columns and len(words) > 1 and words[1] in self.core.kinds

    def read_independent(self, words: list[str]) -> None:
        if (bound := self.bound(words)) is not None:
            targets, rest = bound
        elif len(words) > 1:
            targets, rest = {self.entries.in_row(*words[:2]): None}, words[2:]
        if len(words) < 2 or len(rest) not in (2, 3) or None not in targets.values():
            last = "a probability" if self.law == "DISCRETE" else "a second parameter"
            raise self.expected(f"a column, a row, a value, perhaps a period, and {last}", words)
        stage = self.stage(rest[1]) if len(rest) == 3 else None
        name = self.entries.describe(next(iter(targets)))
        if self.law == "DISCRETE":
            source = self.source(tuple(targets), name)
            self.add_outcome(source, Outcome(self.probability(rest[-1]), {}, None, stage))
            for number in targets:
                self.assign(source, number, self.changed(number, rest[0]))
            return
        source = self.source(self.line, name)
        source.outcomes.append(Outcome(1.0, {}, None, stage))
        for number in targets:
            self.assign(source, number, 0.0)
        source.law = self.continuous(source, self.number(rest[0]), self.number(rest[-1]))

    def continuous(self, source: Source, first: float, second: float) -> Law:
        requirement, is_met, quantile = LAWS[self.law]
        if not is_met(first, second):
            raise self.error(f"{self.law} needs {requirement}, not {first:g} and {second:g}")
        change, originals = _MODES[self.mode], [self.original(n) for n in source.entries]
        return lambda levels: [change(each, quantile(first, second, levels)) for each in originals]

    def read_block(self, words: list[str]) -> None:
        if len(words) not in (3, 4):
            raise self.expected("BL, a block, its period and a probability", words)
        self.current = source = self.source(("BLOCKS", words[1]), f"block {words[1]!r}")
        stage = self.stage(words[2]) if len(words) == 4 else None
        parent = 0 if source.outcomes else None
        self.add_outcome(source, Outcome(self.probability(words[-1]), {}, parent, stage))

    def read_scenario(self, words: list[str]) -> None:
        # Some solvers take a bound on the scenario's cost from a sixth field.
        if len(words) not in (5, 6) and (len(words) != 4 or len(self.periods.names) > 2):
            raise self.expected("SC, a scenario, its parent, a probability and a period", words)
        name, parent = words[1], self.scenarios.get(words[2])
        if parent is None and words[2].strip("'\"").upper() != "ROOT":
            raise self.error(f"the parent {words[2]!r:.60} is neither ROOT nor an earlier scenario")
        if name in self.scenarios:
            raise self.error(f"there is already a scenario named {name!r}")
        self.scenarios[name] = len(self.scenarios)
        self.current = self.source("SCENARIOS", "the scenarios")
        stage = self.stage(words[4]) if len(words) > 4 else 1
        self.current.outcomes.append(Outcome(self.probability(words[3]), {}, parent, stage))

    def read_values(self, source: Source, words: list[str]) -> None:
        if (bound := self.bound(words)) is not None:
            targets, rest = bound
            if len(rest) > 1 or (not rest and None in targets.values()):
                raise self.expected("a type of bound such as UP, a column and a value", words)
            for number, value in targets.items():
                source.outcomes[-1].values.pop(number, None)  # The later bound holds, as in MPS.
                self.assign(source, number, self.changed(number, *rest) if value is None else value)
            return
        if len(words) not in (3, 5):
            raise self.expected("a column, then one or two pairs of a row and a value", words)
        for place in range(1, len(words), 2):
            number = self.entries.in_row(words[0], words[place])
            self.assign(source, number, self.changed(number, words[place + 1]))

    def bound(self, words: list[str]) -> tuple[dict[int, float | None], list[str]] | None:
        """If the line is a bound: its entries with any implied values, and the remaining words."""
        kind = words[0].upper()
        if kind not in _BOUNDS or len(words) < 2 or self.is_entry(words):
            return None
        has_set = len(words) > 2 and (words[2] in self.columns or words[1] not in self.columns)
        column = self.column(words[1 + has_set])
        if kind in ("LI", "UI", "BV") and not self.core.named.model.integer[column]:
            raise self.error(f"a bound of type {kind} needs a column that is integer in the core")
        sides = _BOUNDS[kind].items()
        targets = {self.entries.number(Entry(side, None, column)): value for side, value in sides}
        return targets, words[2 + has_set :]

    def source(self, key: object, name: str) -> Source:
        if key not in self.sources:
            self.sources[key] = Source(name, self.line)
        return self.sources[key]

    def add_outcome(self, source: Source, outcome: Outcome) -> None:
        if source.outcomes and outcome.stage != source.outcomes[0].stage:
            raise self.error(f"line {source.line} gives {source.name} another period")
        source.outcomes.append(outcome)

    def assign(self, source: Source, number: int, value: float) -> None:
        if number not in self.owners:
            self.owners[number] = source
            source.entries.append(number)
        if (owner := self.owners[number]) is not source:
            name = self.entries.describe(number)
            raise self.error(f"{name} already has a distribution, from line {owner.line}")
        if source.outcomes[-1].values.setdefault(number, value) != value:
            name = self.entries.describe(number)
            raise self.error(f"an earlier line of this outcome gives {name} another value")

    def changed(self, number: int, word: str) -> float:
        """The entry's new value. ADD and MULTIPLY apply to the core's value, not a parent's."""
        value = self.number(word, finite=self.mode != "REPLACE")
        if self.mode != "REPLACE":
            value = _MODES[self.mode](self.original(number), value)
        if abs(value) >= INFINITE:
            self.entries.check_huge(number, value)
        return value

    def original(self, number: int) -> float:
        value = self.entries.original[number]
        if self.mode != "REPLACE" and abs(value) >= INFINITE:
            name = self.entries.describe(number)
            raise self.error(f"{self.mode} cannot change {name}, which is infinite in the core")
        return value

    def probability(self, word: str) -> float:
        if not 0 <= (value := self.number(word)) <= 1:
            raise self.expected("a probability from 0 to 1", [word])
        return value

    def stage(self, period: str) -> int:
        if period not in self.stages:
            if (stage := self.periods.resembling(period)) is None:
                known = ", ".join(self.periods.names)
                raise self.error(f"the time file has no period {period!r:.60}, only {known}")
            self.stages[period] = stage
            self.notes.append(f"The period {period} was taken to be {self.periods.names[stage]}.")
        return self.stages[period]
