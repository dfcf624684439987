"""One run on a semidefinite program: start, minimize the eigenvalue bound, and prove it."""

import math
import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.cuts import Cuts
from lagdual.core.domain import Domain
from lagdual.core.errors import OracleError
from lagdual.core.oracle import Request
from lagdual.core.run import Run
from lagdual.core.status import Status, Termination, is_interrupt
from lagdual.engine.driver import Driver
from lagdual.engine.dual_stopping import PrimalEstimate
from lagdual.engine.methods.spectral import SpectralBundle
from lagdual.engine.protocol import Method, Start
from lagdual.model.factored import Factored, principal_columns
from lagdual.spectral.conditioning import equilibrated, null_rows
from lagdual.spectral.eigen.oracle import EigenOracle
from lagdual.spectral.low_rank import LowRank
from lagdual.spectral.program import Program
from lagdual.spectral.stopping import SemidefiniteStopping
from lagdual.spectral.subjects import Subject, named_multipliers

# Methods with a polyhedral model get a cut from each of this many eigenvectors.
_CUTS_A_CALL = 8
# The first step, as a fraction of the norm of the costs.
_FIRST_STEP_COLD, _FIRST_STEP_WARM = 0.1, 0.001
# The last proof may lengthen a run by this fraction.
_LAST_PROOF = 0.03
# It is skipped if the time limit passed more than this many seconds ago.
_LATEST_START = 0.3


@dataclass
class Outcome:
    """What a run found, in terms of the program, which is always maximized."""

    termination: Termination
    bound: float
    multipliers: Floats
    error: OracleError | None = None
    estimate: float | None = None
    primal_estimate: PrimalEstimate | None = None
    factor: Floats | None = None
    notes: tuple[str, ...] = ()


def solve_program(
    subject: Subject, method: Method, run: Run, warm: Floats | None, primal_start: bool
) -> Outcome:
    """Minimize the eigenvalue bound f(y), and recover a factor of the primal solution X."""
    given, program, sign = subject.program, equilibrated(subject.program), subject.sign
    oracle = oracle_of(program, 1 if isinstance(method, SpectralBundle) else _CUTS_A_CALL)
    nulls, point = null_rows(program, run.limits.tol), program.start.copy()
    for row, _, multiplier in nulls:
        point[row] = multiplier
    stopping = SemidefiniteStopping(program, run, -sign, LowRank.of(program, nulls))
    if run.checkpoint is not None:
        if (saved := run.checkpoint.saved("spectral")) is not None:
            warm = subject.to_program(saved["multipliers"])
        run.checkpoint.keep("spectral", partial(_checkpoint_state, subject, stopping))
    start = _start(oracle, stopping, point, warm, primal_start)
    named = partial(named_multipliers, subject)
    driver = Driver(method.start(oracle, start), oracle, stopping, run, named)
    termination = driver.solve()
    if termination.status is Status.INFEASIBLE and run.best_point is not None:
        certificate = _dual_solution(program, run.best_point, run.best_bound)
        return Outcome(termination, -math.inf, certificate)
    _prove_centre(oracle, stopping, run)
    if warm is not None and len(start.cuts):  # The primal start replaced the warm start.
        warm = start.domain.clip(warm)
        _prove(oracle, warm, _close_accuracy(stopping, warm), run)
    if termination.status is not Status.CONVERGED:
        plain = _dominant_point(given)
        run.prove(oracle_of(given, 1).weak_bound(plain), plain)
    best = start.point if run.best_point is None else run.best_point
    multipliers = _dual_solution(program, best, run.best_bound)
    outcome = Outcome(termination, run.best_bound, multipliers, driver.error)
    outcome.factor, outcome.primal_estimate = stopping.recover(), stopping.primal_estimate
    if outcome.factor is not None and program.stretch is not None:
        outcome.factor = principal_columns(outcome.factor / program.stretch[:, None])
    if math.isfinite(stopping.estimate):
        outcome.estimate = min(-stopping.estimate, outcome.bound)
    if oracle.prover.obstacle and termination.status is not Status.CONVERGED:
        note = f"The proof by factorization {oracle.prover.obstacle}, so the bound is a weaker one."
        outcome.notes = (note,)
    return outcome


def oracle_of(program: Program, cuts: int) -> EigenOracle:
    parts = program.matrix, program.rhs, program.trace, program.constant
    return EigenOracle(*parts, cuts=cuts, trace_error=program.trace_error)


def _checkpoint_state(subject: Subject, stopping: SemidefiniteStopping) -> dict[str, Floats] | None:
    centre = stopping.centre
    return None if centre is None else {"multipliers": subject.from_program(centre)}


def _start(
    oracle: EigenOracle,
    stopping: SemidefiniteStopping,
    point: Floats,
    warm: Floats | None,
    primal_start: bool,
) -> Start:
    """The method's start: from the low-rank solution, else from `warm`, else from `point`."""
    program, run, known = stopping.program, stopping.run, Cuts.none()
    matrix, size = program.matrix, program.matrix.constant_norm or 1.0
    accuracy = 1e-3 * program.trace * size / math.sqrt(matrix.order)
    if stopping.low_rank is not None and primal_start:
        began = time.perf_counter()
        factor, point = stopping.low_rank.solve(run)
        run.oracle_seconds += time.perf_counter() - began
        stopping.offer(factor)
        oracle.suggest(factor)
        value, slope = matrix.constant_form(factor), matrix.forms(factor)
        known = Cuts.from_rows([0], [value], slope[None], [Factored.of(factor)])
        accuracy = 0.2 * stopping.tolerance(program.constant + value)
    elif warm is not None:
        point, accuracy = warm, _close_accuracy(stopping, warm)
    first_step = _FIRST_STEP_WARM if warm is not None or len(known) else _FIRST_STEP_COLD
    metric = 1 / np.where(matrix.norms > 0, matrix.norms, 1.0)
    domain = Domain(program.lower, program.upper)
    return Start(
        domain.clip(point), domain, metric, first_step * size, known, accuracy, sign=-stopping.sign
    )


def _prove_centre(oracle: EigenOracle, stopping: SemidefiniteStopping, run: Run) -> None:
    """Prove the value at the centre, if the run was cut short before it did so."""
    tolerance, centre = stopping.tolerance(stopping.estimate), stopping.centre
    if centre is None or stopping.estimate - stopping.bound <= tolerance or not oracle.can_prove:
        return
    accuracy = 1e-3 * stopping.scale(stopping.estimate) * min(stopping.residual, 1)
    _prove(oracle, centre, max(tolerance, accuracy), run)


def _close_accuracy(stopping: SemidefiniteStopping, point: Floats) -> float:
    """The oracle's accuracy at multipliers that may be optimal already."""
    program = stopping.program
    return 0.2 * stopping.tolerance(program.constant + float(program.rhs @ point))


def _prove(oracle: EigenOracle, point: Floats, accuracy: float, run: Run) -> None:
    if run.time_left < -_LATEST_START:
        return
    began, seconds = time.perf_counter(), max(run.time_left + _LAST_PROOF * run.elapsed, 0.0)
    try:
        run.prove(oracle.evaluate(point, Request(accuracy, math.inf, seconds)).bound, point)
    except BaseException as error:
        if not is_interrupt(error):
            raise
    run.oracle_seconds += time.perf_counter() - began


def _dominant_point(program: Program) -> Floats:
    """Multipliers for Gershgorin's bound, which for max-cut is the sum of the positive weights."""
    matrix, point = program.matrix, np.clip(0.0, program.lower, program.upper)
    if (rows := program.diagonal_rows) is not None:
        body = matrix.at(point).body
        sums = abs(body).sum(axis=1) - np.abs(body.diagonal()) + body.diagonal()
        point[rows] = -sums / matrix.coefficients.data[matrix.coefficients.indptr[rows]]
    return point


def _dual_solution(program: Program, point: Floats, bound: float) -> Floats:
    """The dual solution y + λη, with Σ yᵢ Aᵢ − C ⪰ 0, if there is an η with Σ ηᵢ Aᵢ = I."""
    if program.identity is None or not math.isfinite(bound):
        return point
    level = (bound - program.constant - float(program.rhs @ point)) / program.trace
    return point + level * program.identity
