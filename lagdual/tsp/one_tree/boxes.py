"""Building the k-d tree."""

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.jit import kernel, subroutine
from lagdual.tsp.one_tree.search import Boxes

_LEAF_SIZE = 10
_DEEPEST = 64


@subroutine
def _select(key: Floats, order: Ints, low: int, high: int, middle: int) -> None:
    """Hoare's selection: reorder `low` to `high` so that the least keys come before `middle`."""
    while low < high:
        # A pseudo-random pivot, since files often list their cities in a regular pattern.
        pivot = key[low + (low * 7919 + high * 104729) % (high - low + 1)]
        left, right = low, high
        while left <= right:
            while key[left] < pivot:
                left += 1
            while key[right] > pivot:
                right -= 1
            if left <= right:
                key[left], key[right] = key[right], key[left]
                order[left], order[right] = order[right], order[left]
                left, right = left + 1, right - 1
        if right < middle:
            low = left
        if middle < left:
            high = right


@kernel
def _split(
    position: Floats, low: Floats, high: Floats, start: Ints, order: Ints, key: Floats
) -> None:
    """Split each box at the median of its widest axis, level by level, and record its corners."""
    leaves = width = len(start) - 1
    while width > 0:
        for leaf in range(0, leaves, width):
            box, begin, end = (leaves + leaf) // width, start[leaf], start[leaf + width]
            widest = 0
            for axis in range(3):
                least, most = np.inf, -np.inf
                for k in range(np.uint64(begin), np.uint64(end)):
                    value = position[order[k], axis]
                    least, most = min(least, value), max(most, value)
                low[box, axis], high[box, axis] = least, most
                if most - least > high[box, widest] - low[box, widest]:
                    widest = axis
            if width > 1:
                for k in range(np.uint64(begin), np.uint64(end)):
                    key[k] = position[order[k], widest]
                _select(key, order, begin, end - 1, start[leaf + width // 2])
        width //= 2


def build_boxes(position: Floats) -> tuple[Boxes, Ints]:
    """The k-d tree, and the cities in the order of its leaves."""
    cities = len(position)
    leaves = 1 << ((cities - 1) // _LEAF_SIZE).bit_length()
    start = np.arange(leaves + 1) * cities // leaves
    low, high = np.zeros((2, 2 * leaves, 3))
    order = np.arange(cities, dtype=np.uint32)
    _split(position, low, high, start, order, np.empty(cities))
    first_place, last_place = np.zeros((2, 2 * leaves), np.int64)
    stack = np.zeros((_DEEPEST, 2), np.uint64)
    return Boxes(low, high, start, np.zeros(2 * leaves), first_place, last_place, stack), order
