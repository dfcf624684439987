"""Primal recovery: weighted sums of the primal solutions that generated the cuts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

Combiner = Callable[[Sequence[float], Sequence[Any]], Any]


def combine(weights: Sequence[float], primals: Sequence[Any]) -> Any:
    """The weighted sum of numbers, dense or sparse arrays, dicts of them, or user types.

    A user type has a static or class method `combine(weights, primals)`. A key that a dict lacks
    counts as zero. If any primal is None, so is the sum.
    """
    if not len(primals) or any(primal is None for primal in primals):
        return None
    first = primals[0]
    if hasattr(first, "combine"):
        return type(first).combine(weights, primals)
    if isinstance(first, Mapping):
        by_key: dict[Any, tuple[list[float], list[Any]]] = {}
        for weight, primal in zip(weights, primals, strict=True):
            for key, value in primal.items():
                key_weights, values = by_key.setdefault(key, ([], []))
                key_weights.append(weight)
                values.append(value)
        return {key: combine(*pair) for key, pair in by_key.items()}
    if isinstance(first, list | tuple):
        primals = [np.asarray(primal, np.float64) for primal in primals]
    total = float(weights[0]) * primals[0]
    for weight, primal in zip(weights[1:], primals[1:], strict=True):
        total = total + float(weight) * primal
    return total
