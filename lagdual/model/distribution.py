"""A stochastic program with independent random factors, and listing or sampling its scenarios."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, Ints
from lagdual.core.errors import InputError, TooLargeError
from lagdual.core.memory import available_memory, require_memory
from lagdual.model.family import Family, Places
from lagdual.model.linear import LinearModel
from lagdual.model.scenarios import Scenarios

# Limits on the table of scenario data, which keep it to about half a gigabyte.
_MOST_SCENARIOS, _MOST_NUMBERS = 5_000_000, 60_000_000


class Discrete(NamedTuple):
    """A random vector with finitely many outcomes."""

    stage: int
    """The stage in which it becomes known: 1 or later."""
    where: Ints
    """Indices into the distribution's `places`: the coefficients that it adds to."""
    values: Floats
    """By outcome and place."""
    probability: Floats

    def quantile(self, levels: Floats) -> Floats:
        return self.values[_outcomes(self.probability, levels)]


class Continuous(NamedTuple):
    """A random variable with a continuous distribution, which adds to some coefficients."""

    stage: int
    where: Ints
    quantile: Callable[[Floats], Floats]
    """The inverse distribution function. It gives a row of values for each level in (0, 1)."""


@dataclass(frozen=True)
class Distribution:
    """A scenario is `core` with, at the `places`, `base` plus one outcome of each factor."""

    core: LinearModel
    places: Places
    base: Floats
    factors: Sequence[Discrete | Continuous]
    stage: Ints
    """Each column's stage, counted from 0."""
    stages: int
    notes: tuple[str, ...] = ()

    @property
    def count(self) -> int | float:
        """The number of scenarios: exact, however large, or infinite."""
        sizes = [len(f.probability) for f in self.factors if isinstance(f, Discrete)]
        return math.prod(sizes) if len(sizes) == len(self.factors) else math.inf

    def listed(self) -> Scenarios:
        """Every combination of the factors' outcomes."""
        if not self._fits(self.count):
            raise TooLargeError(
                f"there are {_in_words(self.count)} scenarios, too many to list: "
                f"draw some with --sample N, or .sample(N){self._sample_advice()}"
            )
        return self._combined([factor for factor in self.factors if isinstance(factor, Discrete)])

    def sample(self, size: int, rng: np.random.Generator) -> Scenarios:
        """A Latin hypercube of `size` outcomes for each random stage, in all combinations."""
        _check_size(size)
        stages = self._random_stages
        if not self._fits(count := int(size) ** len(stages)):
            each = f" in each of {len(stages)} stages" * (len(stages) > 1)
            raise TooLargeError(
                f"a sample of {size:,}{each} has {_in_words(count)} scenarios of "
                f"{len(self.base):,} random numbers, too many to hold: draw fewer"
                + self._sample_advice()
            )
        if self.stages > 2 and (needed := self._tree_bytes(size)) > available_memory():
            what = f"a sample of {size:,} in each stage, with {count:,} scenarios,"
            require_memory(needed, what, "draw fewer" + self._sample_advice())
        tables = {stage: np.zeros((size, len(self.base))) for stage in stages}
        for factor in self.factors:
            levels = rng.permutation(_stratified(size, rng))
            tables[factor.stage][:, factor.where] += factor.quantile(levels)
        everywhere, equal = np.arange(len(self.base)), np.full(size, 1 / size)
        return self._combined([Discrete(s, everywhere, tables[s], equal) for s in stages])

    @property
    def _random_stages(self) -> list[int]:
        return sorted({factor.stage for factor in self.factors}) or [1]

    def _tree_bytes(self, size: int) -> float:
        """The memory for the extensive form of a multistage sample, `size` outcomes a stage."""
        branches = np.where(np.isin(np.arange(self.stages), self._random_stages), float(size), 1.0)
        family = Family(self.core, self.places, self.base[None])
        one = Scenarios(family, np.ones(1), self.stage, np.zeros((1, self.stages - 1), np.int64))
        return one.extensive_bytes(np.cumprod(branches, dtype=np.float64))

    def _sample_advice(self) -> str:
        if (stages := len(self._random_stages)) < 2:
            return ""
        memory = available_memory()

        def is_too_large(size: int) -> bool:
            return not self._fits(size**stages) or self._tree_bytes(size) > memory

        most = bisect_left(range(2, math.isqrt(_MOST_SCENARIOS) + 1), True, key=is_too_large) + 1
        return (
            f". N outcomes in each of {stages} stages make N^{stages} scenarios, "
            f"so N may be at most {most:,}"
        )

    def _fits(self, count: int | float) -> bool:
        return count <= _MOST_SCENARIOS and count * len(self.base) <= _MOST_NUMBERS

    def _combined(self, factors: list[Discrete]) -> Scenarios:
        """All combinations. Later stages vary faster, so a node's scenarios are consecutive."""
        width = len(self.base)
        values, probability = np.array([self.base]), np.ones(1)
        branches = np.ones(self.stages, np.int64)
        for factor in sorted(factors, key=lambda factor: factor.stage):
            spread = np.zeros((len(factor.values), width))
            spread[:, factor.where] = factor.values
            probability = np.outer(probability, factor.probability).ravel()
            values = (values[:, None] + spread).reshape(len(probability), width)
            branches[factor.stage] *= len(spread)
        nodes = np.cumprod(branches)[:-1]
        node = np.arange(len(values))[:, None] // (len(values) // nodes)
        node += np.cumsum(nodes) - nodes
        family = Family(self.core, self.places, values)
        return Scenarios(family, probability, self.stage, node, notes=self.notes)


def sample_of(scenarios: Scenarios, size: int, rng: np.random.Generator) -> Scenarios:
    """A stratified sample. A scenario drawn several times appears once, with more weight."""
    _check_size(size)
    if scenarios.stages > 2:
        raise InputError(
            f"listed scenarios can be sampled only with two stages, and these have "
            f"{scenarios.stages}: a sample would let decisions foresee the future"
        )
    if size > _MOST_NUMBERS:
        raise InputError(f"a sample of {size:,} is too large to hold: draw fewer")
    drawn = _outcomes(scenarios.probability, _stratified(size, rng))
    chosen, repeats = np.unique(drawn, return_counts=True)
    return scenarios.take(chosen, repeats / size)


def _check_size(size: int) -> None:
    if not isinstance(size, int | np.integer) or size < 1:
        raise InputError(f"the size of a sample must be a whole number from 1, not {size!r}")


def _stratified(size: int, rng: np.random.Generator) -> Floats:
    """A level in each of `size` equal intervals. Never 0 or 1, where quantiles may be infinite."""
    return ((np.arange(size) + rng.random(size)) / size).clip(EPSILON, 1 - EPSILON)


def _outcomes(probability: Floats, levels: Floats) -> Ints:
    ends = np.cumsum(probability)
    return np.searchsorted(ends / ends[-1], levels, side="right")


def _in_words(count: int | float) -> str:
    if count == math.inf:
        return "infinitely many"
    return f"{count:,}" if count < 10**12 else f"{Decimal(count):.2e}"  # It may not fit a float.
