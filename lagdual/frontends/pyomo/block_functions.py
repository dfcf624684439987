"""Choosing the oracle of each block of a Pyomo model that is nonlinear or has a user's oracle."""

from dataclasses import replace
from typing import Any

import numpy as np

from lagdual.blocks.user import UNPROVEN, BlockAnswer, UserFunction
from lagdual.core.arrays import Floats
from lagdual.core.checks import checked_vector
from lagdual.core.errors import InputError, OracleError
from lagdual.core.oracle import Request
from lagdual.frontends.pyomo.lifted_block import LiftedBlock
from lagdual.frontends.pyomo.lifting import Lifting
from lagdual.frontends.pyomo.named_solver import PyomoSolver
from lagdual.frontends.pyomo.quadratic_block import NoConvexQp, QuadraticBlock
from lagdual.frontends.pyomo.reading import PyomoArrays
from lagdual.frontends.pyomo.solver_block import SolverBlock


def block_functions(
    arrays: PyomoArrays,
    lifting: Lifting,
    chosen: dict[int, UserFunction | PyomoSolver],
    solver: PyomoSolver | None,
) -> list[UserFunction]:
    """Each such block's oracle: the user's choice, else our convex QP solver, else `solver`."""
    functions = []
    for number in dict.fromkeys([*chosen, *lifting.nonlinear]):
        block, choice = lifting.block(number), chosen.get(number)
        if isinstance(choice, UserFunction):
            functions.append(_with_pieces(choice, block) if block.pieces else choice)
        elif choice is not None:
            functions.append(_by_solver(arrays, block, choice))
        else:
            functions.append(_by_default(arrays, block, solver))
    return functions


def _by_default(
    arrays: PyomoArrays, block: LiftedBlock, solver: PyomoSolver | None
) -> UserFunction:
    try:
        return UserFunction(block.name, block.columns, QuadraticBlock(block), True, "QP")
    except NoConvexQp as obstacle:
        if solver is None:
            raise InputError(
                f"{obstacle}. HiGHS solves only continuous blocks with linear constraints and a "
                "convex quadratic cost: name a Pyomo solver, such as solver='scip_direct'"
            ) from None
    return _by_solver(arrays, block, solver)


def _by_solver(arrays: PyomoArrays, block: LiftedBlock, solver: PyomoSolver) -> UserFunction:
    start = [arrays.variables[column].value for column in block.columns[: block.width]]
    solve = SolverBlock(block, solver, start)
    kind = solver.name if solver.proves_bounds(not block.pieces) else solver.name + UNPROVEN
    return UserFunction(block.name, block.columns, solve, solver.takes_gap, kind)


def _with_pieces(function: UserFunction, block: LiftedBlock) -> UserFunction:
    """Wrap a user's oracle to append the pieces' values, so that nonlinear rows can be checked."""
    for piece, sign in zip(block.pieces, block.signs, strict=True):
        if sign != 0:
            raise InputError(
                f"the oracle for {function.name} gets only linear costs, but {piece.name} is not "
                "linear in its variables: name a Pyomo solver for it instead"
            )

    def lifted(x: Any) -> Floats:
        point = block.lift(checked_vector("its solution", x, block.width))
        if point is None:
            raise OracleError("a nonlinear constraint is not defined at its solution")
        return point

    def solve(cost: Floats, request: Request) -> Any:
        answer = function.solve(cost[: block.width], request)
        if not isinstance(answer, BlockAnswer):
            return lifted(answer)
        return replace(
            answer,
            solution=None if answer.solution is None else lifted(answer.solution),
            ray=None if answer.ray is None else np.append(answer.ray, 0 * block.signs),
            others=[lifted(other) for other in answer.others],
        )

    return function._replace(columns=block.columns, solve=solve)
