"""The input of `relax`, `inspect` and `benders`: a model, and perhaps how to decompose it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lagdual.core.errors import InputError
from lagdual.files.saved_result import check_writable
from lagdual.files.suffixes import is_model_file
from lagdual.frontends.pyomo.loading import prepare_pyomo

if TYPE_CHECKING:
    from lagdual.benders.api import Benders
    from lagdual.lagrangian.inspection import Inspection


class ModelInput(NamedTuple):
    """The arguments that say how to read a model. A saved result keeps them for `verify`."""

    path: Path
    arguments: list[str]
    names: list[str] | None
    """The constraints to relax, or for `benders` the first-stage variables."""
    dec: Path | None
    ignores_dec: bool
    solver: str | None
    sense: Any = None

    @property
    def files(self) -> list[Path]:
        return [self.path, *map(Path, self.arguments), self.dec or self.path]

    def model(self, may_be_relaxed: bool = False) -> Any:
        """An MPS or LP file's path, a Pyomo model, or perhaps a `Problem` or `Relaxation`."""
        if self.dec and self.ignores_dec:
            raise InputError("--dec and --no-dec exclude each other")
        if is_model_file(self.path):
            if self.arguments:
                raise InputError(f"{self.path} takes no arguments, such as {self.arguments[0]}")
            return self.path
        prepare_pyomo()
        from lagdual.frontends.pyomo.model_file import load_model

        if not may_be_relaxed:
            return load_model(self.path, self.arguments, ())
        from lagdual.lagrangian.solvable import Solvable

        return load_model(self.path, self.arguments, (Solvable,))

    def relaxation(self) -> Any:
        model, dec = self.model(may_be_relaxed=True), self.dec or not self.ignores_dec
        from lagdual.lagrangian.relax import relax
        from lagdual.lagrangian.solvable import Solvable

        if isinstance(model, Solvable):
            if self.names or self.dec or self.solver or self.sense:
                raise InputError(
                    f"{self.path} gives a {type(model).__name__}, which has chosen what to relax "
                    "and how: leave out --constraints, --dec, --solver and --sense"
                )
            return model
        return relax(model, self.names or None, dec=dec, solver=self.solver, sense=self.sense)

    def benders(self, convex: bool, time: str | None, period: int | None) -> Benders:
        model, dec = self.model(), self.dec or not self.ignores_dec
        from lagdual.benders.api import decompose

        return decompose(
            model,
            self.names or None,
            dec=dec,
            solver=self.solver,
            convex=convex,
            sense=self.sense,
            time=time,
            period=period,
        )


def inspect_benders(
    given: ModelInput, time: str | None, period: int | None, plot: Path | None
) -> Any:
    if plot:
        check_writable(plot, given.files)
    inspection = given.benders(False, time, period).inspect()
    if plot:
        inspection.plot(plot)
    return inspection


def inspect_model(
    given: ModelInput, candidate: int, plot: Path | None, dec: Path | None
) -> Inspection:
    for path in filter(None, (plot, dec)):
        check_writable(path, given.files)
    if not hasattr(relaxation := given.relaxation(), "inspect"):
        raise InputError(
            f"{given.path} gives a Problem, which has no rows in its blocks to inspect"
        )
    inspection = relaxation.inspect()
    if plot:
        inspection.plot(plot, candidate)
    if dec:
        inspection.write_dec(dec, candidate)
    return inspection
