"""f(y) = trace · λmax(M(y)) + linear @ y + constant, as an oracle for every method."""

import math
import time
from typing import Literal

import numpy as np

from lagdual.core.arrays import EPSILON, Floats
from lagdual.core.cuts import Cuts
from lagdual.core.oracle import Evaluation, Request
from lagdual.engine.methods.spectral import SpectralBundle
from lagdual.engine.protocol import Start
from lagdual.model.factored import Factored
from lagdual.model.matrix_function import MatrixFunction, Symmetric
from lagdual.spectral.bundle.state import SpectralState
from lagdual.spectral.eigen.operators import written_out
from lagdual.spectral.eigen.proof import OutOfReach, Prover, disc_bound
from lagdual.spectral.eigen.ritz import Ritz, TopEigenvectors

# Proofs that nobody asked for may take this fraction of the eigensolver's work.
_PROOF_SHARE = 0.2
# Eigenvalues count as equal within these fractions of the norm: the first when each gives a cut,
# and the second when their cuts are averaged.
_EQUAL, _SAME = 1e-9, 1e-12
# The most cuts from one eigenspace, and how many more vectors than `wanted` are handed on.
_MOST_EQUAL, _SPARE = 256, 8
# A proof may end this many seconds late. The eigensolver leaves it this fraction of the time.
_GRACE, _FOR_PROOF = 0.6, 0.3


class EigenOracle:
    """Each unit vector v gives the cut trace · vᵀM(y)v, whose primal solution is trace · v vᵀ.

    A value is proven when the method sets no target, and after a descent if that costs little.
    """

    terms = 1
    controllable = True
    combine = staticmethod(Factored.combine)

    def __init__(
        self,
        matrix: MatrixFunction,
        linear: Floats,
        trace: float = 1.0,
        constant: float = 0.0,
        *,
        cuts: int | Literal["top"] = 1,
        trace_error: float = 0.0,
    ) -> None:
        self.matrix, self.linear, self.trace, self.constant = matrix, linear, trace, constant
        self.cuts, self.trace_error = cuts, trace_error
        self.wanted = 1
        """The fewest eigenvectors to find."""
        self.vectors = np.zeros((matrix.order, 0))
        """The eigenvectors of the latest call, by falling eigenvalue."""
        self.solver, self.prover = TopEigenvectors(), Prover()

    @property
    def can_prove(self) -> bool:
        return not self.prover.too_large

    def start_spectral_method(self, settings: SpectralBundle, start: Start) -> SpectralState:
        return SpectralState(self, start, settings)

    def suggest(self, vectors: Floats) -> None:
        self.solver.suggest(vectors)

    def evaluate(self, point: Floats, request: Request) -> Evaluation:
        matrix, deadline = self.matrix.at(point), time.perf_counter() + request.time_left
        rest, trace = self.constant + float(self.linear @ point), self.trace
        accuracy, target = request.accuracy / trace, (request.target - rest) / trace
        reserved = _FOR_PROOF * request.time_left if target == math.inf > deadline else 0.0
        ritz, ceiling = self._find(matrix, accuracy / 2, target, deadline - reserved), math.inf
        if target == math.inf or (ritz.values[0] <= target and self._proof_is_cheap(ritz)):
            ritz, ceiling = self._proven(matrix, ritz, accuracy, deadline)
        self.vectors = ritz.vectors[:, : self.wanted + _SPARE]

        groups = self._groups(ritz)
        factors = [ritz.vectors[:, group] * math.sqrt(trace / len(group)) for group in groups]
        tops = trace * np.array([ritz.values[group].mean() for group in groups])
        slopes = np.array([self.matrix.forms(factor) for factor in factors])
        primals = [Factored.of(factor) for factor in factors]
        cuts = Cuts.from_rows([0] * len(groups), tops - slopes @ point, slopes, primals)
        bound = self._bound(point, ceiling)
        return Evaluation(float(tops[0]) + rest, bound, cuts, slopes[0] + self.linear)

    def weak_bound(self, point: Floats) -> float:
        """An upper bound on f from Gershgorin's discs, without eigensolver or factorization."""
        return self._bound(point, disc_bound(self.matrix.at(point)))

    def _find(self, matrix: Symmetric, accuracy: float, target: float, deadline: float) -> Ritz:
        """The top eigenpairs. While all that were found are equal, more may be asked for."""
        count = max(self.wanted, 4 if self.cuts == "top" else self.cuts + 1)
        ritz = self.solver.find(matrix, count, accuracy, target, deadline)
        while _multiplicity(ritz, _EQUAL) == len(ritz.values) < matrix.order:
            if not ritz.exact and (self.cuts != "top" or len(ritz.values) >= _MOST_EQUAL):
                break
            count = matrix.order if ritz.exact else 2 * len(ritz.values)
            ritz = self.solver.find(matrix, count, accuracy, target, deadline)
        return ritz

    def _groups(self, ritz: Ritz) -> list[list[int]]:
        """The vectors behind each cut.

        A lone cut is the mean over the top eigenspace. Unlike one vector's, it does not depend on
        the basis, so the steps keep whatever symmetry the problem has.
        """
        if self.cuts == 1:
            return [list(range(_multiplicity(ritz, _SAME)))]
        count = min(_multiplicity(ritz, _EQUAL), _MOST_EQUAL) if self.cuts == "top" else self.cuts
        return [[k] for k in range(min(count, len(ritz.values)))]

    def _proof_is_cheap(self, ritz: Ritz) -> bool:
        prover = self.prover
        return ritz.exact or prover.work + prover.last_work <= _PROOF_SHARE * self.solver.work

    def _proven(
        self, matrix: Symmetric, ritz: Ritz, accuracy: float, deadline: float
    ) -> tuple[Ritz, float]:
        """The eigenpairs, and a proven upper bound on λmax.

        It factors level · I − M, for a level just above the top Ritz value. A failure shows that
        there is a higher eigenvalue, so the eigensolver goes on or the margin grows.
        """
        latest = max(deadline, time.perf_counter()) + _GRACE
        written = written_out(matrix, latest)
        if written is None:
            self.prover.obstacle = "needs the operator's entries, which are too many"
            return ritz, math.inf
        weak = math.inf
        margin = max(0.0 if ritz.exact else accuracy, 8 * EPSILON * ritz.size, 1e-150)
        for attempt in range(1, 200):
            level = float(ritz.values[0]) + margin
            try:
                if (ceiling := self.prover.bound_near(written, level, latest)) is not None:
                    return ritz, min(ceiling, weak)
            except OutOfReach:
                break
            weak = disc_bound(written) if attempt == 1 else weak
            if level >= weak or time.perf_counter() > latest:
                break
            if not ritz.exact:
                ritz = self._find(matrix, margin / 10 ** min(attempt + 1, 4), math.inf, deadline)
            if ritz.exact or (attempt > 2 and ritz.values[0] < level - margin / 2):
                margin *= 4
        return ritz, min(weak, disc_bound(written))

    def _bound(self, point: Floats, ceiling: float) -> float:
        """An upper bound on f, given one on λmax, with an allowance for rounding."""
        if ceiling == math.inf:
            return ceiling
        top, products = self.trace * ceiling, self.linear * point
        size = abs(top) + abs(self.constant) + float(np.abs(products).sum())
        total = math.fsum([top, self.constant, *products[products != 0].tolist()])
        return total + 4 * EPSILON * size + self.trace_error * abs(top)


def _multiplicity(ritz: Ritz, tolerance: float) -> int:
    return int(np.count_nonzero(ritz.values >= ritz.values[0] - tolerance * ritz.size))
