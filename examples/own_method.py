"""A method of one's own: Shor's r-algorithm, which stretches space along subgradient differences.

N. Z. Shor, "Minimization methods for non-differentiable functions", chapter 3.
"""

import numpy as np

import lagdual as ld


def r_algorithm(start: ld.MethodStart):
    """Each `yield` calls the oracle, and gives back the point, its value and a subgradient."""
    x, subgradient, step = start.x, start.subgradient, start.distance
    basis = np.eye(len(x))
    while (scaled := basis.T @ subgradient).any():
        direction = basis @ scaled / np.linalg.norm(scaled)
        for tries in range(1, 50):  # Go on in that direction until the function rises.
            x = x - step * direction
            inside, _, latest = yield x
            # lagdual has projected x onto the domain. An exact penalty leads back there.
            if outside := np.linalg.norm(x - inside):
                normal = (x - inside) / outside
                latest = latest * (x == inside) + np.linalg.norm(start.subgradient) * normal
            if latest @ direction <= 0:
                break
            step *= 1.2 if tries >= 3 else 1.0
        step *= 0.95 if tries == 1 else 1.0
        change, subgradient = basis.T @ (latest - subgradient), latest
        if change.any():
            basis -= 0.6 * np.outer(basis @ change, change) / (change @ change)


if __name__ == "__main__":
    print(ld.compare({"proximal": "proximal", "r-algorithm": r_algorithm}, ["CB2", "Maxquad"]))
    cities = np.random.default_rng(0).random((30, 2))
    print(ld.tsp.held_karp(cities, distance="euclidean", method=r_algorithm))
