"""The strongest column: the shape that maximizes a clamped column's buckling load, at fixed mass.

The load is the least eigenvalue of a stiffness matrix, in which each segment enters with the fourth
power of its radius. At the best design two buckling modes coincide, so the load has a kink there.
"""

import numpy as np
from scipy.linalg import eigvalsh, inv, sqrtm
from scipy.optimize import LinearConstraint

import lagdual as ld

SEGMENTS = 21

# Finite differences of the deflection, which is zero with zero slope at both ends.
padded = np.eye(SEGMENTS + 2)[:, 2:-2]
slopes, bends = np.diff(padded, 1, axis=0), np.diff(padded, 2, axis=0)
modes = bends @ inv(sqrtm(slopes.T @ slopes))
parts = np.einsum("si,sj->sij", modes, modes)
parts /= eigvalsh(parts.sum(axis=0))[0]  # The uniform column carries a load of 1.


def negated_stiffness(areas):
    """A round section's stiffness goes with the square of its area."""
    return -np.tensordot(areas**2, parts, 1), -2 * areas[:, None, None] * parts


result = ld.minimize(
    ld.planes.Eigenvalue(negated_stiffness),
    np.ones(SEGMENTS),
    bounds=[(0.1, 3)] * SEGMENTS,
    constraints=LinearConstraint(np.ones(SEGMENTS), SEGMENTS, SEGMENTS),
)

loads = eigvalsh(-negated_stiffness(result.x)[0])
print(f"Status {result.status} after {result.nfev} calls. {result.message}")
print(f"It carries {-result.fun:.3f} times the load of a uniform column.")
print(f"Its first three modes buckle at {loads[0]:.4f}, {loads[1]:.4f} and {loads[2]:.4f}.\n")
for area in result.x:
    print(f"{'#' * 2 * round(10 * area**0.5):^32}".rstrip())
