"""The tangent program with no second-order term: an LP that stays warm."""

import time

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.engine.master.tangent.program import Program, Solution
from lagdual.solvers.highs import ChangingProgram

# The LP is built anew when the slopes have changed by more than this factor.
_DRIFT = 1e3


class LinearMaster:
    """Solves successive programs as one LP. Its step is scaled by the radius, for accuracy."""

    def __init__(self) -> None:
        self.program: ChangingProgram | None = None
        self._keys, self._sizes = np.zeros(0, np.int64), np.zeros(0)  # the LP's planes and scales
        self._feasibility_sizes, self._unit = np.zeros(0), 1.0

    def solve(self, program: Program, deadline: float) -> Solution | None:
        """Solve the program. None if no step satisfies the rows."""
        region, radius = program.region, program.radius
        sizes, levels = np.abs(program.slope).max(axis=1), program.lowered()
        # The slopes that count are those of the rows that are highest at the centre.
        unit = float(sizes[(program.term >= 0) & (levels == 0)].max()) or self._unit
        if self.program is None or not 1 / _DRIFT < unit / self._unit < _DRIFT:
            self._restart(program, unit)
        assert self.program is not None
        rows = self._follow(program, sizes)
        limits = np.r_[region.level / self._feasibility_sizes, levels[rows] / self._sizes]
        free = np.full(program.terms, np.inf)
        lower, upper = region.box(radius)
        bounds = np.r_[lower / radius, -free], np.r_[upper / radius, free]
        found = self.program.solve(-limits / radius, *bounds, deadline - time.perf_counter())
        if found is None:
            return None
        (x, prices), feasibility_cuts = found, len(region.level)
        weights = np.zeros(len(prices))
        weights[:feasibility_cuts] = prices[:feasibility_cuts] / self._feasibility_sizes
        weights[feasibility_cuts + rows] = prices[feasibility_cuts:] / self._sizes
        return program.solution(radius * x[: len(lower)], self._unit * weights)

    def _restart(self, program: Program, unit: float) -> None:
        feasibility_cuts, terms = program.region.feasibility_cuts, program.terms
        self.program = ChangingProgram(np.r_[np.zeros(feasibility_cuts.shape[1]), np.ones(terms)])
        self._keys, self._sizes, self._unit = self._keys[:0], self._sizes[:0], unit
        if feasibility_cuts.shape[0]:
            sizes = abs(feasibility_cuts).max(axis=1).toarray().ravel()
            self._feasibility_sizes = np.where(sizes > 0, sizes, 1.0)
            scaled = sp.diags_array(1 / self._feasibility_sizes) @ feasibility_cuts
            self.program.add_rows(sp.csr_array(scaled))

    def _follow(self, program: Program, sizes: Floats) -> np.ndarray:
        """Make the LP's rows those of the program. Returns where each is in the program."""
        assert self.program is not None
        kept = np.isin(self._keys, program.key)
        self.program.delete_rows(len(self._feasibility_sizes) + np.flatnonzero(~kept))
        new = np.flatnonzero(~np.isin(program.key, self._keys))
        term, sizes = program.term[new], sizes[new]
        sizes = np.where(term >= 0, np.maximum(sizes, 1e-3 * self._unit), sizes + (sizes == 0))
        if len(new):
            epigraph = -self._unit * (term[:, None] == np.arange(program.terms))
            scaled = np.c_[program.slope[new], epigraph] / sizes[:, None]
            self.program.add_rows(sp.csr_array(scaled))
        self._keys = np.r_[self._keys[kept], program.key[new]]
        self._sizes = np.r_[self._sizes[kept], sizes]
        order = np.argsort(program.key)
        return order[np.searchsorted(program.key, self._keys, sorter=order)]
