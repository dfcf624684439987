"""A stochastic program, and what can be done with it."""

import numbers
import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from lagdual.benders.options import first_stage_values, groups_for
from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.core.options import entry_point
from lagdual.core.run import Limits, Observer, Run
from lagdual.engine.methods.choice import choose_method
from lagdual.engine.protocol import AnyMethod
from lagdual.files.mps_writer import write_mps
from lagdual.model.distribution import Distribution, sample_of
from lagdual.model.extensive import extensive_form
from lagdual.model.noise import nearest_integer
from lagdual.model.scenarios import Scenarios
from lagdual.solving import finished, solving
from lagdual.stochastic.instance import Instance
from lagdual.stochastic.intervals import replicate
from lagdual.stochastic.result import StochasticResult
from lagdual.stochastic.risk import Risk
from lagdual.stochastic.task import Task


@dataclass(frozen=True, eq=False, repr=False)
class StochasticProgram:
    """`from_pyomo`, `from_arrays` and `read_smps` make one. Its methods never change it."""

    _population: Scenarios | Distribution
    _pyomo: Any = None
    _gives_arrays: bool = False
    _risk: Risk = field(default_factory=Risk)
    _sample: tuple[int, int] | None = None
    """The sample's size and seed, if the program is sampled."""

    @property
    def stages(self) -> int:
        return self._population.stages

    @property
    def scenarios(self) -> int | float:
        """How many there are; infinitely many if some distribution is continuous."""
        if self._sample is None and isinstance(self._population, Distribution):
            return self._population.count
        return len(self._instance.scenarios)

    @entry_point()
    def sample(self, size: int, seed: int = 0) -> StochasticProgram:
        """The program over a Latin hypercube sample. With more stages, `size` is each stage's."""
        _check_count("the size of a sample", size, 1)
        _check_count("the seed", seed, 0)
        return replace(self, _sample=(int(size), int(seed)))

    @entry_point()
    def with_cvar(self, weight: float, level: float = 0.95) -> StochasticProgram:
        """Give this weight, from 0 to 1, to the mean of the worst `1 - level` of the outcomes."""
        return replace(self, _risk=Risk(weight, level))

    @entry_point()
    def solve(
        self,
        method: AnyMethod | None = None,
        *,
        by: Literal["benders", "dual"] | None = None,
        cuts: str | int = "grouped",
        group_size: int = 1,
        heuristics: bool = True,
        branch: bool = False,
        replications: int = 0,
        tol: float = 1e-6,
        atol: float | None = None,
        time_limit: float | None = None,
        max_calls: int | None = None,
        warm_start: Any = None,
        workers: int | None = None,
        executor: Any = None,
        asynchronous: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
        callback: Observer | None = None,
        progress: bool = False,
    ) -> StochasticResult:
        """Find the first-stage decisions, and prove a bound.

        Args:
            method: "proximal", "bt", "level", for Benders also "filter", or a configured method.
            by: The decomposition. By default "benders", unless that cannot close the gap.
            cuts: For Benders, how many each call gives: "single", "each" for one a scenario, a
                number of groups, or "grouped" for a number that suits the problem.
            group_size: For the dual, how many scenarios each block has. More give a better bound.
            heuristics: For the dual, whether to look for feasible solutions.
            branch: For the dual, whether to go on by branch-and-bound until the gap is closed.
            replications: For a sample, how many more to solve, for confidence intervals.
            tol: The relative gap at which a solution is optimal.
            atol: An absolute gap that is good enough, for values near zero.
            time_limit: Seconds, for all replications together.
            max_calls: The most oracle calls, for each replication.
            warm_start: An earlier result, the path of a saved one, or first-stage values.
            workers, executor, asynchronous, checkpoint: For long runs; see docs/long-runs.md.
            callback: Called with a `Progress` after each oracle call. Returning True stops the run.
            progress: Whether to show progress on standard error.

        Raises:
            InputError: The program or an option cannot be used.
            OracleError: A scenario's solver failed. Its `result` is the best result so far.
        """
        run = Run(Limits(tol, atol, time_limit, max_calls))
        self._check(by, group_size, replications)
        groups_for(cuts, 1)
        chosen, instance = None if method is None else choose_method(method), self._instance
        start = None
        if warm_start is not None:
            start = instance.with_threshold(self._read(warm_start, "the warm start", 0.0))
        intervals = None
        pool, identity = (workers, executor, asynchronous), lambda: (instance.identity, group_size)
        with solving(run, instance.sense, callback, progress, checkpoint, identity, pool):
            task = Task(chosen, cuts, int(group_size), bool(heuristics), bool(branch), start)
            found = instance.solve(by, run, task)
            if replications:
                found, intervals = replicate(found, self._drawn, replications, run, task)
        is_dual = found.by == "dual"
        unused = {"cuts": cuts != "grouped"} if is_dual else {"group_size": group_size != 1}
        unused["warm_start"] = is_dual and not heuristics and warm_start is not None
        notes = [
            f"{name} has no effect with by={found.by!r} here." for name in unused if unused[name]
        ]
        found = found._replace(result=replace(found.result, notes=(*found.result.notes, *notes)))
        result = StochasticResult.of(found, instance, self._sample, intervals, self._gives_arrays)
        return finished(result, found.error)

    @entry_point()
    def evaluate(self, first_stage: Any) -> float:
        """The objective with these first-stage decisions; infinite if they are infeasible."""
        instance = self._instance
        return instance.sign * instance.value_at(self._read(first_stage, "the first stage")) + 0.0

    @entry_point()
    def write_mps(self, path: str | os.PathLike[str]) -> None:
        """Write the extensive form, in which `name@scenario` is a scenario's own."""
        if self._pyomo is not None and self._pyomo.nonlinear:
            raise InputError(f"{self._pyomo.nonlinear} is not linear, so it has no MPS form")
        scenarios = self._instance.stages.original
        scenarios.require_extensive_memory()
        write_mps(Path(path), extensive_form(scenarios).model)

    def __repr__(self) -> str:
        return f"StochasticProgram(stages={self.stages}, scenarios={self.scenarios})"

    @cached_property
    def _instance(self) -> Instance:
        return self._drawn(0)

    def _drawn(self, replication: int) -> Instance:
        population = self._population
        if self._sample is None:
            scenarios = population.listed() if isinstance(population, Distribution) else population
        else:
            size, rng = self._sample[0], np.random.default_rng([self._sample[1], replication])
            if isinstance(population, Distribution):
                scenarios = population.sample(size, rng)
            else:
                scenarios = sample_of(population, size, rng)
        return Instance(scenarios, self._risk, self._pyomo)

    def _read(self, given: Any, what: str, default: float | None = None) -> Floats:
        scenarios = self._instance.scenarios
        x = first_stage_values(given, self._instance.first_names, what, default)
        return np.where(scenarios.family.integer[scenarios.stage == 0], nearest_integer(x), x)

    def _check(self, by: Any, group_size: Any, replications: Any) -> None:
        if by not in (None, "benders", "dual"):
            raise InputError(f"by must be 'benders' or 'dual', not {by!r}")
        _check_count("group_size", group_size, 1)
        if replications:
            _check_count("replications", replications, 2)
            if self._sample is None:
                raise InputError("replications need a sample: use --sample N, or .sample(N)")
            if self.stages > 2:
                raise InputError(f"replications need two stages, and there are {self.stages}")


def _check_count(name: str, value: Any, fewest: int) -> None:
    if not (isinstance(value, numbers.Integral) and int(value) >= fewest):
        raise InputError(f"{name} must be a whole number from {fewest}, not {value!r}")
