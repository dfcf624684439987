"""The Lagrangian dual function L(y) as an oracle. The engine minimizes f = -L."""

import math
import time
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.blocks.pricing_round import PricingRound
from lagdual.blocks.user import USER
from lagdual.core.arrays import (
    EPSILON,
    Flags,
    Floats,
    Ints,
    group_by,
    objects,
    starts_from_counts,
    sums_by,
)
from lagdual.core.budget import Budget, charge, work_left
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.jit import kernel
from lagdual.core.oracle import Evaluation, Request
from lagdual.core.run import Limits
from lagdual.lagrangian import solutions
from lagdual.lagrangian.blocks import LONE, Blocks
from lagdual.lagrangian.coupling import Coupling
from lagdual.model.linear import FEASIBILITY_TOL, ROUNDING, SOLUTION_SIZE, SOLVER_TOL, LinearModel
from lagdual.tree.incumbent import Incumbent

# The counted work of a call beside the blocks' own, and of each variable and linking coefficient.
_ROUND_WORK, _ENTRY_WORK = 1e-4, 5e-9
# The work of proofs that nobody has asked for, as a fraction of that of the short searches.
_PROOF_SHARE = 1.0


class _Claims(NamedTuple):
    """HiGHS's bounds on the MIP blocks, at the call that gave the best bound so far."""

    bound: float
    cost: Floats
    least: Floats
    """Each block's lower bound at these costs, or -inf if it is not a MIP."""


@kernel
def _cut_terms(
    x: Floats,
    cost: Floats,
    by_term: tuple[Ints, Ints],
    by_column: tuple[Ints, Ints, Floats],
    terms: Ints,
    offset: Floats,
    slopes: tuple[Ints, Ints, Floats],
    nonzeros: tuple[Ints, Ints, Floats],
    sums: Floats,
    touched: Ints,
) -> None:
    """For each of `terms`: -cost @ x, matrix @ x and the nonzeros of x, over the term's columns."""
    order, first = by_term
    column_start, row_of, coefficient = by_column
    slope_start, slope_index, slope = slopes
    x_start, x_column, x_value = nonzeros
    entries = stored = 0
    for cut in range(len(terms)):
        value, begin = 0.0, entries
        for position in range(first[terms[cut]], first[terms[cut] + 1]):
            column = order[position]
            if x[column] == 0.0:
                continue
            value -= cost[column] * x[column]
            x_column[stored], x_value[stored] = column, x[column]
            stored += 1
            for entry in range(column_start[column], column_start[column + 1]):
                row = row_of[entry]
                if not touched[row]:
                    touched[row], slope_index[entries] = 1, row
                    entries += 1
                sums[row] += coefficient[entry] * x[column]
        for entry in range(begin, entries):
            row = slope_index[entry]
            slope[entry], sums[row], touched[row] = sums[row], 0.0, 0
        offset[cut], slope_start[cut + 1], x_start[cut + 1] = value, entries, stored


class DualFunction:
    """f(y) = -constant - limit @ y + Σ over the terms of max (matrixᵀy - cost) @ x."""

    latest: PricingRound

    def __init__(
        self, model: LinearModel, coupling: Coupling, blocks: Blocks, limits: Limits
    ) -> None:
        self.model, self.coupling, self.blocks = model, coupling, blocks
        self.terms = blocks.terms
        self.linear = -coupling.limit
        self.constant = -model.constant
        self.controllable = blocks.controllable
        self.incumbent = Incumbent(limits, model.cost_floor, model.has_integral_objective)
        self.incumbent_shortfall = np.zeros(len(self.linear))
        """By how much the incumbent misses each relaxed row, within the tolerance."""
        self.accepts: Callable[[Floats], bool] = lambda x: True
        """A further test of a solution, for constraints that the model does not hold."""

        self.term_of_column = blocks.term_of_block[blocks.partition.of_column]
        self._by_term = group_by(self.term_of_column, self.terms)
        self._transposed = transposed = sp.csr_array(coupling.model.matrix.T)
        starts, indices = transposed.indptr.astype(np.int64), transposed.indices.astype(np.uint32)
        self._by_column = starts, indices, transposed.data
        width, rows = transposed.shape
        self._slopes = np.empty(transposed.nnz, np.uint32), np.empty(transposed.nnz)
        self._nonzeros = np.empty(width, np.uint32), np.empty(width)
        self._scratch = np.zeros(rows), np.zeros(rows, np.uint8)
        self._near_enough = SOLVER_TOL * coupling.largest
        self._all_terms = np.arange(self.terms)
        self._x = np.zeros(width)
        self._solved = np.zeros(blocks.partition.count, bool)
        self._unbounded = bool(np.isinf(blocks.lower).any() or np.isinf(blocks.upper).any())
        self._inexact_blocks = max(int((blocks.kind != LONE).sum()), 1)
        self._user_terms = np.unique(blocks.term_of_block[blocks.is_user])
        self._is_mip = blocks.may_need_mip_solver
        self._best_claims: _Claims | None = None
        self._rounds, self._round_work, self._proof_work, self._proven = 0, 0.0, 0.0, -math.inf
        self.starts_roughly = False
        """Whether the first call needs no proof, so that a bound and a solution come early."""
        self.is_refuted = False
        """Whether a solution has beaten a block's bound, which voids the best bound on the dual."""

    def evaluate(self, point: Floats, request: Request) -> Evaluation:
        """Solve the blocks at these multipliers. Solutions give cuts, and rays feasibility cuts."""
        self.latest = pricing = self.price(self.model.cost, point, request)
        complete = bool(pricing.solved.all())
        cuts = self.cuts_at(pricing.x, self._all_terms if complete else self._complete_terms())
        excess = self.linear + np.bincount(cuts.index, cuts.slope, len(point))
        value = self.constant + float(cuts.offset.sum() + excess @ point)
        if complete:
            self._consider(pricing.x, excess)
        else:
            value = self.constant + float(self.linear @ point - pricing.cost @ pricing.x)
        if pricing.extras or pricing.rays:
            cuts = Cuts.join([cuts, *self._extra_cuts(pricing), *self._ray_cuts(pricing)])
        if pricing.rays:
            return Evaluation(math.inf, math.inf, cuts)
        bound = value + float(pricing.loss.sum()) + self._rounding(point, excess)
        self._check_claims(pricing.x, pricing.solved)
        self._note_claims(bound, pricing)
        self._proven = max(self._proven, -bound)
        value = value if complete else -math.inf
        return Evaluation(value, bound, cuts, excess, self._claims(pricing))

    def proves_infeasible(self, direction: Floats, time_left: float) -> bool:
        """The Farkas test: whether all block solutions violate the rows weighted by `direction`."""
        pricing = self.price(np.zeros_like(self._x), direction, Request(time_left=time_left))
        if pricing.rays:
            return False
        rows, limit = self.coupling.model, self.coupling.limit
        least = float(limit @ direction + pricing.cost @ pricing.x - pricing.loss.sum())
        error = 10 * ROUNDING * (rows.absolute_matrix @ np.abs(pricing.x))
        error += 100 * FEASIBILITY_TOL * (np.abs(limit) + rows.coefficient_range[0])
        return least > float(np.abs(direction) @ error)

    def combine(self, weights: Sequence[float], primals: Sequence[Any]) -> solutions.Combination:
        """The primal solution of an aggregate cut."""
        return solutions.thin(solutions.flatten(weights, primals), self._effects)

    def cuts_at(self, x: Floats, terms: Ints) -> Cuts:
        """The cuts that a solution gives these terms."""
        offset = np.empty(len(terms))
        slope_start, x_start = np.zeros((2, len(terms) + 1), np.int64)
        slopes, nonzeros = (slope_start, *self._slopes), (x_start, *self._nonzeros)
        cost = self.model.cost
        _cut_terms(
            x, cost, self._by_term, self._by_column, terms, offset, slopes, nonzeros, *self._scratch
        )
        index, slope = (part[: slope_start[-1]].copy() for part in self._slopes)
        return Cuts(terms, offset, slope_start, index, slope, objects(solutions.pack(*nonzeros)))

    def rebuilt(self, cuts: Cuts) -> Cuts:
        """The cuts of the same solutions for this dual, whose relaxed rows may differ."""
        if not len(cuts):
            return cuts
        primals = cuts.primal.tolist()
        return self._cuts_of_rows(cuts.term, solutions.totals(primals, len(self._x)), primals)

    def offer(self, x: Floats) -> None:
        """Make x the incumbent, if it is better and satisfies the full model."""
        model, coupling = self.model, self.coupling
        if not float(model.cost @ x) + model.constant < self.incumbent.objective:
            return
        solution = self.blocks.model.as_solution(x, SOLVER_TOL)
        if solution is None or coupling.model.broken_rows(solution, largest=SOLUTION_SIZE).any():
            return
        if self.accepts(solution):
            self._check_claims(solution, self._is_mip)
            self.incumbent.objective = float(model.cost @ solution) + model.constant
            self.incumbent.x = solution
            self.incumbent_shortfall = coupling.shortfall(coupling.excess(solution))

    def forget_claims(self) -> None:
        self._best_claims, self.is_refuted, self._proven = None, False, -math.inf

    def _note_claims(self, bound: float, pricing: PricingRound) -> None:
        best = self._best_claims
        if self._is_mip.any() and bound < (math.inf if best is None else best.bound):
            block = self.blocks.partition.of_column
            paid = sums_by(block, pricing.cost * pricing.x, len(pricing.loss))
            least = np.where(self._is_mip, paid - pricing.loss, -np.inf)
            self._best_claims = _Claims(bound, pricing.cost.copy(), least)

    def _check_claims(self, x: Floats, solved: Flags) -> None:
        """Check a solution against HiGHS's bounds on the MIP blocks, which can be wrong."""
        if (claims := self._best_claims) is not None:
            block, count = self.blocks.partition.of_column, len(solved)
            error = SOLVER_TOL * np.abs(claims.cost) * np.abs(x).clip(min=1e-3)
            paid = sums_by(block, claims.cost * x + error, count)
            self.is_refuted |= bool((solved & (paid < claims.least)).any())

    def _consider(self, x: Floats, excess: Floats) -> None:
        if (self.coupling.shortfall(excess) <= self._near_enough).all():
            self.offer(x)
            self.blocks.remember_equal_copies(x)

    def priced(self, point: Floats) -> Floats:
        """The variables' costs at these multipliers."""
        return self.model.cost - self._transposed @ point

    def price(self, cost: Floats, point: Floats, request: Request) -> PricingRound:
        """One pricing round: minimize (cost - matrixᵀ point) @ x over each block."""
        noise = None
        if self._unbounded:
            # The master places a multiplier no more exactly than the largest one allows.
            unit = self.coupling.unit
            error = 1e-12 * np.abs(point) + 1e-14 * np.abs(point / unit).max(initial=0.0) * unit
            noise = 1e-12 * np.abs(cost) + self._absolute @ error
        pricing = PricingRound(
            cost - self._transposed @ point,
            noise,
            request.accuracy / self._inexact_blocks,
            time.perf_counter() + request.time_left,
            self._x,
            self._solved,
            np.zeros(len(self._solved)),
            unfinished=[],
        )
        work = Budget()
        self.blocks.function_calls += sum(f.kind == USER for f in self.blocks.functions.values())
        pricing.solve(self.blocks.oracles)
        charge(_ROUND_WORK + _ENTRY_WORK * (len(cost) + self._transposed.nnz))
        self._rounds, self._round_work = self._rounds + 1, self._round_work + work.spent
        if pricing.unfinished and self._deserves_proof(pricing, point, request):
            work = Budget()
            self._finish(pricing, point, request)
            self._proof_work += work.spent
        pricing.unfinished = None
        return pricing

    @property
    def work_per_round(self) -> float:
        return (self._round_work + self._proof_work) / max(self._rounds, 1)

    def _deserves_proof(self, pricing: PricingRound, point: Floats, request: Request) -> bool:
        """Whether to pay the MIP solver for the blocks that a short search has left open.

        Kiwiel's method can take its steps on good solutions alone. It asks with no target when it
        needs the exact value. Otherwise a proof is made if it may raise the bound by much of what
        is left, and if the proofs have not had more than their share of the work.
        """
        if not (pricing.solved.all() and math.isfinite(pricing.loss.sum())):
            return True
        if request.target == math.inf:
            return self._rounds > 1 or not self.starts_roughly
        estimate = float(pricing.cost @ pricing.x - self.linear @ point) - self.constant
        is_promising = estimate > self._proven + request.accuracy
        return is_promising and self._proof_work <= _PROOF_SHARE * self._round_work

    def _finish(self, pricing: PricingRound, point: Floats, request: Request) -> None:
        # Earlier solutions and a short search often show a null step, which needs no proof.
        enough = self.constant + float(self.linear @ point) - request.target
        for finish in pricing.unfinished or ():
            if min(pricing.time_left, work_left()) <= 0 or (
                pricing.solved.all() and pricing.cost @ pricing.x < enough
            ):
                break
            finish(pricing)
            self.blocks.identical.solve(pricing)

    def _rounding(self, point: Floats, excess: Floats) -> float:
        """What cancellation among large multipliers may have added to the dual's value."""
        return 8 * EPSILON * float(np.abs(point) @ (np.abs(excess) + np.abs(self.linear)))

    def _claims(self, pricing: PricingRound) -> Floats | None:
        """The upper bounds that the user's functions claim for their terms, and inf for others."""
        if not len(self._user_terms):
            return None
        values = -sums_by(self.term_of_column, pricing.cost * pricing.x, self.terms)
        values += sums_by(self.blocks.term_of_block, pricing.loss, self.terms)
        claims = np.full(self.terms, np.inf)
        claims[self._user_terms] = values[self._user_terms]
        return claims

    def _complete_terms(self) -> Ints:
        return np.setdiff1d(self._all_terms, self.blocks.term_of_block[~self._solved])

    def _extra_cuts(self, pricing: PricingRound) -> list[Cuts]:
        """The cuts of the further solutions that the blocks' solvers have met."""
        cuts = []
        for block, solution in pricing.extras if pricing.solved.all() else []:
            columns = self.blocks.partition.columns(block)
            best = pricing.x[columns]
            pricing.x[columns] = solution
            cuts.append(self.cuts_at(pricing.x, self.blocks.term_of_block[block : block + 1]))
            pricing.x[columns] = best
        return cuts

    def _ray_cuts(self, pricing: PricingRound) -> list[Cuts]:
        """Along a ray, the reduced cost must not fall: (matrixᵀy - cost) @ ray <= 0."""
        if not pricing.rays:
            return []
        start = starts_from_counts(np.array([len(columns) for columns, _ in pricing.rays]))
        columns, values = map(np.concatenate, zip(*pricing.rays, strict=True))
        rays = sp.csr_array((values, columns, start), shape=(len(pricing.rays), len(self._x)))
        terms = np.full(len(pricing.rays), FEASIBILITY)
        return [self._cuts_of_rows(terms, rays, solutions.pack(start, columns, values))]

    def _cuts_of_rows(self, terms: Ints, points: sp.csr_array, primals: list[Any]) -> Cuts:
        slopes = points @ self._transposed
        # An entry that cancelled to rounding would let a huge multiplier satisfy a ray's cut.
        rays = sp.diags_array((terms == FEASIBILITY).astype(float)) @ abs(points)
        slopes = slopes.multiply(abs(slopes) > 1e-11 * (rays @ self._absolute))
        return Cuts.from_rows(terms, -(points @ self.model.cost), slopes, primals)

    @cached_property
    def _absolute(self) -> sp.csr_array:
        return abs(self._transposed)

    @cached_property
    def _effects(self) -> sp.csr_array:
        """The matrix that maps a solution to its cost and its activity in the relaxed rows."""
        return sp.csr_array(sp.vstack([sp.csr_array(self.model.cost[None]), self._transposed.T]))
