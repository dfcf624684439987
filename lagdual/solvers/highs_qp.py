"""HiGHS's solver for convex quadratic programs."""

import highspy
import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.model.linear import LinearModel
from lagdual.solvers.highs import append_rows
from lagdual.solvers.highs_run import allow_time, new_highs, run

_ERROR = highspy.HighsStatus.kError


def solve_qp(
    model: LinearModel, hessian: sp.csr_array, cost: Floats, time_left: float
) -> tuple[Floats, Floats] | None:
    """HiGHS's point and row duals, unchecked. The caller scales the problem.

    The status is ignored: this solver has called bounded problems unbounded and unbounded ones
    solved, and it may cycle at the optimum until the limit on iterations stops it.
    """
    matrix, width, height = model.matrix, len(cost), len(model.row_lower)
    highs = new_highs(qp_iteration_limit=100 + 10 * (width + height))
    allow_time(highs, time_left)
    highs.addVars(width, model.lower, model.upper)
    highs.changeColsCost(width, np.arange(width, dtype=np.int32), cost)
    append_rows(highs, matrix, model.row_lower, model.row_upper, matrix.data)
    # The upper triangle by rows is the lower one by columns, which HiGHS wants.
    upper = sp.triu(hessian, format="csr")
    if upper.nnz:
        places = upper.indptr.astype(np.int32), upper.indices.astype(np.int32)
        form = int(highspy.HessianFormat.kTriangular)
        if highs.passHessian(width, upper.nnz, form, *places, upper.data) == _ERROR:
            return None
    run(highs, interruptible=False, retried=())
    solution = highs.getSolution()
    x, duals = np.array(solution.col_value), np.array(solution.row_dual)
    return (x, duals) if solution.value_valid and (len(x), len(duals)) == (width, height) else None
