"""The `stochastic` command: reading its program, solving it, and listing the scenarios."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lagdual.core.errors import InputError
from lagdual.core.status import Status, is_interrupt
from lagdual.files.saved_result import check_writable
from lagdual.frontends.pyomo.loading import prepare_pyomo

if TYPE_CHECKING:
    from lagdual.stochastic.program import StochasticProgram
    from lagdual.stochastic.result import StochasticResult

_MOST_LISTED = 1000  # scenarios in the text summary


class ProgramInput(NamedTuple):
    """The arguments that say how to read a program. A saved result keeps them for `verify`."""

    path: Path
    arguments: list[str]
    first_stage: list[str] | None
    solver: str | None
    convex: bool
    sense: Any
    sample: int | None
    seed: int
    cvar_weight: float
    cvar_level: float
    omitted: Any = "parent"

    @property
    def is_pyomo(self) -> bool:
        return self.path.suffix.lower() == ".py"

    @property
    def files(self) -> list[Path]:
        if self.is_pyomo:
            return [self.path]
        from lagdual.files.smps import smps_files

        try:
            return smps_files(self.path, *map(Path, self.arguments))
        except InputError:  # Reading the program will report it.
            return [self.path]

    def program(self) -> StochasticProgram:
        if self.is_pyomo:
            prepare_pyomo()
        from lagdual.stochastic.sources import from_pyomo, read_smps

        if not self.is_pyomo:
            words = [word for word in self.arguments if word.isdecimal() or "=" in word]
            for given in (*words, *(self.first_stage or ()), self.solver):
                if given is not None:
                    raise InputError(f"SMPS files take no arguments or solver, such as {given}")
            program = read_smps(self.path, *self.arguments, sense=self.sense, omitted=self.omitted)
        elif self.sense or self.omitted != "parent":
            raise InputError("--sense and --omitted are for SMPS files, not for a Pyomo model")
        else:
            from lagdual.frontends.pyomo.scenario_file import load_scenarios

            found = load_scenarios(self.path, self.arguments)
            if self.first_stage:
                found |= {"first_stage": self.first_stage, "nodes": None}
            program = from_pyomo(**found, solver=self.solver, convex=self.convex)
        program = program.with_cvar(self.cvar_weight, self.cvar_level)
        return program if self.sample is None else program.sample(self.sample, self.seed)


class WithScenarios:
    """Wraps a result so that each scenario's outcome is printed and saved too (`--outcomes`)."""

    def __init__(self, result: StochasticResult) -> None:
        self.result = result

    def __getattr__(self, name: str) -> Any:
        return getattr(self.result, name)

    def to_dict(self) -> dict[str, Any]:
        return self.result.to_dict(outcomes=True)

    def save(self, path: Path) -> None:
        self.result.save(path, outcomes=True)

    def __str__(self) -> str:
        from lagdual.report.summary import number

        result = self.result
        lines = [str(result), "", f"{'Scenario':<24}{'Probability':<14}Objective"]
        for each in map(result.scenario, range(min(result.scenarios, _MOST_LISTED))):
            lines.append(f"{each.name + ' ':<24}{each.probability:<14.6g}{number(each.cost)}")
        if result.scenarios > _MOST_LISTED:
            lines.append(f"and {result.scenarios - _MOST_LISTED:,} more, which --json lists")
        return "\n".join(lines)


def solve_stochastic(
    given: ProgramInput, mps: Path | None, measures: bool, outcomes: bool, options: dict[str, Any]
) -> StochasticResult | WithScenarios:
    if mps is not None:
        check_writable(mps, given.files)
    program = given.program()
    if mps is not None:
        program.write_mps(mps)
    result = program.solve(**options)
    if result.objective is None or result.status is Status.INTERRUPTED:
        return result
    try:
        for name in ("vss", "evpi") if measures else ():
            getattr(result, name)  # A measure is computed on first use, and reported after that.
    except BaseException as error:
        if not is_interrupt(error):
            raise
    return WithScenarios(result) if outcomes else result
