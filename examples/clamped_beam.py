"""The clamped beam of Schramm and Zowe, §4.4: a nonconvex problem whose values are near 1e-7."""

import lagdual as ld

beam = ld.problems.beam(elements=20)
result = ld.minimize(
    beam.fun, beam.x0, bounds=beam.bounds, constraints=beam.constraints, convex=False
)

print(f"Status {result.status} after {result.nfev} calls. {result.message}")
print(f"The squared distance from the obstacle falls from {beam.fun(beam.x0)[0]:.7e}")
print(f"to {result.fun:.7e} under these loads; the best known is {beam.minimum:.7e}.\n")
for element, load in enumerate(result.x, 1):
    print(f"{element:3} {load:6.3f} {'#' * round(4 * load)}")
