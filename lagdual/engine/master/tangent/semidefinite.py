"""The tangent program of a largest eigenvalue: a small semidefinite program, for Clarabel."""

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.engine.master.tangent.program import Region
from lagdual.engine.master.tangent.quadratic import Curvature
from lagdual.model.matrix_function import packing
from lagdual.solvers.conic import solve_conic


def solve_eigenvalue(
    matrix: Floats, slopes: Floats, region: Region, radius: float, curvature: Curvature | None
) -> tuple[Floats, Floats, Floats] | None:
    """Minimize λmax(matrix + Σ dᵢ slopesᵢ) + dᵀQd / 2.

    Returns d, the weights V ⪰ 0 of trace 1, and the multipliers of the feasibility cuts.
    """
    count, order = len(slopes), len(matrix)
    rows, columns, factors = packing(order)
    unit = radius * float(np.abs(slopes).max()) or 1.0  # of the values; the step's is the radius
    lowered = matrix - np.linalg.eigvalsh(matrix)[-1] * np.eye(order)
    # A congruence keeps the cone, and brings the eigenvalues far below the top to size.
    values, basis = np.linalg.eigh(lowered)
    basis = basis / np.sqrt(unit - values)
    cone = np.concatenate([radius * slopes, -unit * np.eye(order)[None], -lowered[None]])
    cone = (basis.T @ cone @ basis)[:, rows, columns] * factors
    sizes = radius * np.sqrt(region.feasibility_cuts.power(2).sum(axis=1)) + 1e-300
    box, (lower, upper) = sp.eye_array(count, count + 1), region.box(radius)
    feasibility_cuts = sp.hstack(
        [sp.diags_array(radius / sizes) @ region.feasibility_cuts, np.zeros((len(sizes), 1))]
    )
    limits = np.r_[np.minimum(-region.level / sizes, 2 * count), upper / radius, -lower / radius]
    square = np.zeros((count + 1, count + 1))
    if curvature is not None:
        square[:-1, :-1] = curvature.matrix(count) * radius**2 / unit
    solution = solve_conic(
        np.triu(square),
        np.eye(count + 1)[-1],
        sp.vstack([feasibility_cuts, box, -box, cone[:-1].T]),
        np.r_[limits, cone[-1]],
        order=order,
    )
    prices, weights = np.array(solution.z), np.zeros((order, order))
    if not (np.isfinite(prices).all() and np.isfinite(solution.x).all()):
        return None
    weights[rows, columns] = prices[len(limits) :] / factors
    values, vectors = np.linalg.eigh(weights)
    factor = basis @ (vectors * np.sqrt(np.maximum(values, 0.0)))
    if not (trace := float(np.square(factor).sum())) > 0:
        return None
    step = np.clip(radius * np.array(solution.x[:-1]), lower, upper)
    return step, factor @ factor.T / trace, np.maximum(prices[: len(sizes)], 0.0) / sizes / trace
