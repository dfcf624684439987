"""Clarabel, for quadratic programs with linear and semidefinite constraints."""

from typing import Any

import scipy.sparse as sp

from lagdual.core.arrays import Floats


def solve_conic(
    hessian: Any,
    cost: Floats,
    rows: Any,
    limit: Floats,
    *,
    equations: int = 0,
    order: int = 0,
    tol: float = 1e-11,
    **options: float,
) -> Any:
    """Minimize `x @ hessian @ x / 2 + cost @ x`, given the Hessian's upper triangle.

    Of `limit - rows @ x`, the first `equations` are zero, the last pack a semidefinite matrix of
    this `order`, and the others are not negative. The caller judges Clarabel's solution.
    """
    import clarabel  # Most runs never need it.

    inequalities = len(limit) - equations - order * (order + 1) // 2
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(inequalities)]
    if order:
        cones.append(clarabel.PSDTriangleConeT(order))
    settings = clarabel.DefaultSettings()
    options |= {"verbose": False, "tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol}
    for name, value in options.items():
        setattr(settings, name, value)
    program = sp.csc_matrix(hessian), cost, sp.csc_matrix(rows), limit
    return clarabel.DefaultSolver(*program, cones, settings).solve()
