"""Variables that are in no block's rows, all solved at once."""

import numpy as np

from lagdual.blocks.pricing_round import PricingRound
from lagdual.core.arrays import Floats, Ints


class LoneVariables:
    """Each variable goes to the bound that its cost favours. If that is infinite, it is a ray."""

    def __init__(self, columns: Ints, blocks: Ints, lower: Floats, upper: Floats, most_rays: int):
        self.columns, self.blocks, self.most_rays = columns, blocks, most_rays
        self.lower, self.upper = lower[columns], upper[columns]
        self.unbounded = bool(np.isinf(self.lower).any() or np.isinf(self.upper).any())
        nearest_zero = np.clip(0.0, self.lower, self.upper)
        self.low = np.where(np.isinf(self.lower), nearest_zero, self.lower)
        self.high = np.where(np.isinf(self.upper), nearest_zero, self.upper)

    def solve(self, pricing: PricingRound) -> None:
        cost = pricing.cost[self.columns]
        pricing.x[self.columns] = np.where(cost < 0, self.high, self.low)
        pricing.solved[self.blocks] = True
        if not self.unbounded:
            return
        assert pricing.noise is not None
        noise = pricing.noise[self.columns]
        is_ray = np.isinf(np.where(cost < 0, self.upper, self.lower)) & (np.abs(cost) > noise)
        rays = is_ray.nonzero()[0]
        steepest = np.argsort(noise[rays] / np.abs(cost[rays]))[: self.most_rays]
        for i in rays[steepest]:
            pricing.rays.append((self.columns[i : i + 1], -np.sign(cost[i : i + 1])))
