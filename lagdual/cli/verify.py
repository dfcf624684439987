"""What `verify` does: read a saved result's input again, and check the result against it."""

import contextlib
from pathlib import Path
from typing import Any

from lagdual.cli.relax import ModelInput
from lagdual.cli.stochastic import ProgramInput
from lagdual.cli.tsp import CityInput
from lagdual.core.errors import InputError
from lagdual.files.saved_result import file_digest, read_result
from lagdual.verify.findings import Findings

_NONLINEAR = "The model is not linear, so its bound and solution rest on its solvers."


def verify_file(path: Path, moved: Path | None) -> Findings:
    """Check a saved result against its input. `moved` is the input's new path, if it has one."""
    saved = read_result(path, "seconds")
    if not isinstance(source := saved.get("input"), dict):
        raise InputError(f"{path} does not name its input: save it with a command's --output")
    findings = Findings(saved)
    try:
        file = moved.resolve() if moved else Path(source["file"])
        folder = source["folder"] if Path(source["folder"]).is_dir() else "."
        with contextlib.chdir(folder):
            _compare_files(findings, source, file, moved is not None)
            if not findings.failures:  # A model file is code, so only the one that was saved runs.
                _CHECKS[source["command"]](findings, file, **source["options"])
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        if isinstance(error, InputError):
            raise
        findings.failures.append(f"The result does not fit its input: {error!r}.")
    if saved.get("bound") is None and not findings.failures:
        status = saved.get("status")
        findings.uncovered.append(f"There is no bound to check: the run ended {status}.")
    return findings


def _compare_files(findings: Findings, source: dict[str, Any], file: Path, is_moved: bool) -> None:
    was = Path(source["file"])
    for name, digest in source["sha256"].items():
        now = Path(name)
        if is_moved and now.is_relative_to(was):
            now = file / now.relative_to(was)
        elif is_moved and (file.parent / now.name).is_file():
            now = file.parent / now.name
        if not now.is_file():
            raise InputError(f"{now}: no such file. If the input has moved, give it as --input")
        if file_digest(now) != digest:
            findings.failures.append(f"{now} has changed since the run.")


def _linear_model(findings: Findings, given: Any, sense: str | None) -> Any:
    """Read the model, and check the saved sense and solution. None if the model is nonlinear."""
    from lagdual.files.model_file import read_model_file

    if isinstance(given, Path):
        model = read_model_file(given, sense).model
    else:
        from lagdual.frontends.pyomo.reading import read_model

        if (arrays := read_model(given)).terms:
            findings.uncovered.append(_NONLINEAR)
            return None
        model = arrays.model
    findings.check_sense(model.sign)
    findings.check_rounding(model.has_integral_objective)
    if findings.saved["objective"] is not None:
        from lagdual.verify.lagrangian import check_values

        check_values(findings, model, findings.saved["solution"])
    return model


def _model_input(file: Path, dec: str | None, **options: Any) -> ModelInput:
    return ModelInput(file, dec=Path(dec) if dec else None, **options)


def _relax(findings: Findings, file: Path, **options: Any) -> None:
    from lagdual.files.decomposition import find_beside, read_blocks
    from lagdual.lagrangian.structure.copies import decomposed
    from lagdual.verify.lagrangian import check_relaxation

    given = _model_input(file, **options)
    if hasattr(source := given.model(may_be_relaxed=True), "solve"):
        findings.uncovered.append("a model file that gives a Problem or a Relaxation")
        return
    model = _linear_model(findings, source, given.sense)
    if model is None or findings.saved["bound"] is None:
        return
    looks_beside = isinstance(source, Path) and not (given.names or given.ignores_dec)
    if (dec := given.dec or (find_beside(file) if looks_beside else None)) is not None:
        model = decomposed(model, read_blocks(dec, model)).model
    check_relaxation(findings, model)


def _benders(
    findings: Findings, file: Path, time: Any = None, period: Any = None, **options: Any
) -> None:
    from lagdual.benders.api import decompose
    from lagdual.verify.two_stage import check_benders

    given = _model_input(file, **options)
    source = given.model()
    model = _linear_model(findings, source, given.sense)
    if model is not None and findings.saved["bound"] is not None:
        dec = given.dec or not given.ignores_dec
        split = decompose(
            source, given.names or None, dec=dec, sense=given.sense, time=time, period=period
        )
        layout = findings.saved.get("layout", 1)
        check_benders(findings, split._source.read(layout).decomposition.problem)


def _stochastic(findings: Findings, file: Path, **options: Any) -> None:
    from lagdual.verify.two_stage import check_program

    instance = ProgramInput(file, **options).program()._instance
    findings.check_sense(instance.sign)
    if instance.is_linear:
        check_program(findings, instance)
    else:
        findings.uncovered.append(_NONLINEAR)


def _tsp(findings: Findings, file: Path, **options: Any) -> None:
    from lagdual.verify.graphs import check_tour_bound

    findings.check_sense(1.0)
    check_tour_bound(findings, CityInput(file, **options).cities())


def _spectral(findings: Findings, file: Path, function: str, **options: Any) -> None:
    from lagdual.spectral.graphs import load_graph
    from lagdual.spectral.subjects import MaxCut, general_of, theta_of
    from lagdual.verify.graphs import check_semidefinite

    subjects: dict[str, Any] = {
        "lovasz_theta": lambda complement, node_weights: theta_of(file, complement, node_weights),
        "maxcut": lambda weight: MaxCut(load_graph(file, weight), None),
        "sdp": lambda trace_bound, sense="max": general_of(file, None, sense, trace_bound),
    }
    check_semidefinite(findings, subjects[function](**options))


_CHECKS: dict[str, Any] = {
    "relax": _relax,
    "benders": _benders,
    "stochastic": _stochastic,
    "tsp": _tsp,
    "spectral": _spectral,
}
