"""A continuous block with linear rows, whose cost is a convex quadratic at all multipliers."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from lagdual.blocks.user import BlockAnswer
from lagdual.core.arrays import Floats
from lagdual.core.errors import OracleError
from lagdual.core.oracle import Request
from lagdual.frontends.pyomo.lifted_block import Box, LiftedBlock
from lagdual.model.linear import ROUNDING, with_unit_rows
from lagdual.model.quadratic import least_curvature
from lagdual.solvers.convex_qp import ConvexQp
from lagdual.solvers.highs import LinearProgram
from lagdual.solvers.highs_run import SolverStatus


class NoConvexQp(Exception):
    """The block is not a convex QP. The message names the component at fault."""


class QuadraticBlock:
    """The block's oracle. If the QP proves no bound, it returns a point within a `Box`."""

    def __init__(self, block: LiftedBlock) -> None:
        self.block = block
        self.curvatures = np.array([_curvature(block, each) for each in range(len(block.pieces))])
        self.forms = [piece.quadratic for piece in block.pieces if piece.quadratic]
        self.slopes = np.array([form.linear for form in self.forms])
        model = block.model.part(np.arange(len(block.model.row_lower)), np.arange(block.width))
        if model.integer.any():
            raise NoConvexQp(
                f"{block.pieces[0].name} is not linear, and its block has the integer variable "
                f"{model.column_name(int(model.integer.argmax()))}"
            )
        self.model = with_unit_rows(model)

    def __call__(self, cost: Floats, request: Request, noise: Floats) -> BlockAnswer:
        block = self.block
        if self._any_solution is None:
            return BlockAnswer(bound=math.inf)
        if (ray := block.ray(cost, noise)) is not None:
            return BlockAnswer(ray=ray)
        program = self._program(cost, noise)
        found = program.solve(request.accuracy, request.time_left)
        # A weight of the wrong sign would make the cost concave.
        convex = (cost[block.width :] * block.signs >= 0).all()
        if found is not None and found.gap < math.inf and convex:
            point = block.lift(found.x)
            assert point is not None
            rounding = 100 * ROUNDING * abs(cost) @ abs(point)
            return BlockAnswer(point, bound=float(cost @ point - found.gap - rounding))
        lower, upper = self._box.bounds
        boxed = replace(program, model=replace(self.model, lower=lower, upper=upper))
        found = boxed.solve(request.accuracy, request.time_left)
        x = self._any_solution if found is None else found.x
        self._box.is_binding(x)
        return BlockAnswer(block.lift(x))

    @cached_property
    def _box(self) -> Box:
        return Box(self.block)

    def _program(self, cost: Floats, noise: Floats) -> ConvexQp:
        width, signs = self.block.width, self.block.signs
        weights = signs * np.maximum(signs * cost[width:], 0.0)
        parts = [w * form.hessian for w, form in zip(weights.tolist(), self.forms, strict=True)]
        return ConvexQp(
            self.model,
            sum(parts[1:], parts[0]),
            abs(weights) @ self.curvatures,
            cost[:width] + weights @ self.slopes,
            noise[:width] + noise[width:] @ abs(self.slopes),
        )

    @cached_property
    def _any_solution(self) -> Floats | None:
        """A feasible point or None, by the simplex method, which detects infeasibility reliably."""
        if not len(self.model.row_lower):
            return np.clip(0.0, self.model.lower, self.model.upper)
        program = LinearProgram(self.model)
        outcome = program.solve()
        if outcome not in (SolverStatus.OPTIMAL, SolverStatus.INFEASIBLE):
            raise OracleError(f"HiGHS could not solve the block of {self.block.name}")
        return program.solution() if outcome is SolverStatus.OPTIMAL else None


def _curvature(block: LiftedBlock, number: int) -> Floats:
    piece, sign = block.pieces[number], block.signs[number]
    if sign == 0:
        raise NoConvexQp(f"{piece.name} is not linear, and is not relaxed")
    if piece.quadratic is None:
        raise NoConvexQp(f"{piece.name} is not linear or quadratic")
    if math.isnan(sign):
        raise NoConvexQp(f"{piece.name} is not linear and has two sides, so it is not convex")
    curvature = least_curvature(sign * piece.quadratic.hessian)
    if curvature is None:
        shape = "convex" if sign > 0 else "concave"
        raise NoConvexQp(f"{piece.name} is quadratic, but not {shape}")
    return curvature
