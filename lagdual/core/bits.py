"""Sets of small integers as arrays of 64-bit words, for kernels."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from lagdual.core.arrays import Flags, Ints

ONE: Any = np.uint64(1)


@intrinsic
def _trailing_zeros(_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.uint64), generate


lowest_bit: Any = _trailing_zeros
"""In a kernel: the place of a word's lowest bit that is set."""


def packed(flags: Flags) -> Ints:
    """Each row of a table as a set of bits, with at least one word."""
    padded = np.zeros((len(flags), 64 * (flags.shape[1] // 64 + 1)), bool)
    padded[:, : flags.shape[1]] = flags
    return np.packbits(padded, axis=1, bitorder="little").view(np.uint64)
