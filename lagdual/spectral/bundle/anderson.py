"""Anderson's acceleration of a fixed-point iteration."""

import numpy as np
from scipy.linalg.lapack import dposv

from lagdual.core.arrays import Floats, length

# How many past steps are kept. For long vectors it is fewer, to limit the entries stored.
_DEPTH = 10
_MOST_ENTRIES = 50_000_000


class Anderson:
    """Extrapolates from the latest steps. If the residual more than doubles, that is undone."""

    def __init__(self, size: int) -> None:
        depth = int(np.clip(_MOST_ENTRIES // size, 2, _DEPTH))
        # Single precision halves the memory traffic. The iteration itself stays in double.
        self._moves, self._images = np.empty((2, depth, size), np.float32)
        self._gram = np.zeros((depth, depth))
        self.forget()

    def forget(self) -> None:
        self._count = 0
        self._last: tuple[Floats, Floats, float] | None = None

    def next_point(self, point: Floats, image: Floats) -> Floats:
        move, last = image - point, self._last
        size = length(move)
        if last is not None and self._count and not size <= 2 * last[2]:
            self.forget()
            return last[1]
        self._last = move, image, size
        if last is None or not size:
            return image
        change = move - last[0]
        unit = max(length(change), 1e-6 * size)
        slot, used = self._count % len(self._gram), min(self._count + 1, len(self._gram))
        self._count += 1
        self._moves[slot], self._images[slot] = change / unit, (image - last[1]) / unit
        moves = self._moves[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = moves @ moves[slot]
        system = self._gram[:used, :used] + 1e-6 * np.eye(used)
        _, weights, failed = dposv(system, moves @ (move / size).astype(np.float32))
        if failed:
            self.forget()
            return image
        return image - size * (weights.astype(np.float32) @ self._images[:used]).astype(np.float64)
