"""Nonlinear expressions of a model's columns, as picklable trees, with values and gradients."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

Point = Sequence[float] | dict[int, float]
# A root's argument is kept from going negative by a row, which has a tolerance.
_OUTSIDE = 2e-7
FUNCTIONS: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "exp": (math.exp, math.exp),
    "log": (math.log, lambda u: 1 / u),
    "entropy": (lambda u: u * math.log(u) if u else 0.0, lambda u: 1 + math.log(u)),
    "abs": (abs, lambda u: (u > 0) - (u < 0)),
    "sin": (math.sin, math.cos),
    "cos": (math.cos, lambda u: -math.sin(u)),
    "tan": (math.tan, lambda u: math.cos(u) ** -2),
    "atan": (math.atan, lambda u: 1 / (1 + u * u)),
    "sinh": (math.sinh, math.cosh),
    "cosh": (math.cosh, math.sinh),
    "tanh": (math.tanh, lambda u: 1 - math.tanh(u) ** 2),
}
"""Each function of one variable, and its derivative."""


@dataclass(frozen=True, slots=True)
class Node:
    """A "column", "sum", "product", "power", "norm" or one of FUNCTIONS, and what is known of it.

    `numbers` holds a column's index, an exponent, or a sum's weights and then its constant.
    A "norm" is a power whose argument vanishes only where the power is least.
    """

    op: str
    args: tuple[Node, ...]
    numbers: tuple[float, ...]
    low: float = field(default=-math.inf, compare=False, repr=False)
    high: float = field(default=math.inf, compare=False, repr=False)
    convex: bool = field(default=False, compare=False, repr=False)
    concave: bool = field(default=False, compare=False, repr=False)
    degree: int = field(default=3, compare=False, repr=False)
    """The polynomial degree, or 3 for anything beyond quadratic."""

    @property
    def summands(self) -> list[tuple[float, Node]]:
        if self.op != "sum":
            return [(1.0, self)]
        return list(zip(self.numbers, self.args, strict=False))

    @property
    def constant(self) -> float:
        return self.numbers[-1] if self.op == "sum" else 0.0

    def walk(self) -> Iterator[Node]:
        """All subexpressions in post-order: each comes after its arguments."""
        for arg in self.args:
            yield from arg.walk()
        yield self

    def columns(self) -> list[int]:
        return sorted({int(each.numbers[0]) for each in self.walk() if each.op == "column"})

    def guards(self) -> list[Node]:
        """The arguments of roots, logarithms and the like that the bounds do not keep positive."""
        found = (each.args[0] for each in self.walk() if each._is_guarded())
        return list(dict.fromkeys(arg for arg in found if arg.low <= 0))

    def _is_guarded(self) -> bool:
        if self.op == "power":
            return self.numbers[0] % 1 != 0 or self.numbers[0] < 0 <= self.args[0].low
        return self.op == "entropy" or (self.op == "log" and not self.convex)


def value_of(node: Node, z: Point) -> float:
    """The expression's value at z. It is infinite or NaN outside the domain."""
    op = node.op
    if op == "column":
        return z[int(node.numbers[0])]
    values = [value_of(arg, z) for arg in node.args]
    if op == "sum":
        return sum([w * u for w, u in zip(node.numbers, values, strict=False)], node.numbers[-1])
    u = values[0]
    if op == "product":  # As its limit, y²/x is zero at the origin.
        return 0.0 if 0 in values and (node.convex or node.concave) else u * values[1]
    if -_OUTSIDE < u < 0 and node._is_guarded():
        u = 0.0
    try:
        return FUNCTIONS[op][0](u) if op in FUNCTIONS else math.pow(u, node.numbers[0])
    except ValueError, ArithmeticError:
        return math.nan


def differentiate(node: Node, z: Point) -> tuple[float, dict[int, float]]:
    """The value and the gradient by column. Raises ValueError or ArithmeticError if undefined."""
    op = node.op
    if op == "column":
        column = int(node.numbers[0])
        return z[column], {column: 1.0}
    inner = [differentiate(arg, z) for arg in node.args]
    rates: Sequence[float]
    if op == "sum":
        rates = node.numbers
        value = sum([w * u for w, (u, _) in zip(rates, inner, strict=False)], rates[-1])
    elif op == "product":
        value, rates = inner[0][0] * inner[1][0], (inner[1][0], inner[0][0])
    elif op in FUNCTIONS:
        value, rates = FUNCTIONS[op][0](inner[0][0]), (FUNCTIONS[op][1](inner[0][0]),)
    elif op == "norm" and inner[0][0] < 1e-290:
        return 0.0, {}
    else:
        u, p = inner[0][0], node.numbers[0]
        value, rates = math.pow(u, p), (p * math.pow(u, p - 1),)
    gradient: dict[int, float] = {}
    for rate, (_, slopes) in zip(rates, inner, strict=False):
        for column, slope in slopes.items():
            gradient[column] = gradient.get(column, 0.0) + rate * slope
    return value, gradient


def quadratic_form(summands: list[tuple[float, Node]], columns: Sequence[int]) -> sp.csr_array:
    """The symmetric M for which these sum to `v @ M @ v / 2`, where v is the columns and then 1."""
    place, last = {column: k for k, column in enumerate(columns)}, len(columns)

    def entries(affine: Node) -> list[tuple[int, float]]:
        found = [(place[int(each.numbers[0])], w) for w, each in affine.summands]
        return [*found, (last, affine.constant)]

    factors: tuple[list[tuple[int, int, float]], ...] = [], []
    for row, (weight, node) in enumerate(summands):
        left = entries(node.args[0]) if node.degree == 2 else [(last, 1.0)]
        factors[0].extend((row, k, weight * w) for k, w in left)
        right = entries(node.args[-1] if node.degree == 2 else node)
        factors[1].extend((row, k, w) for k, w in right)
    first, second = (
        sp.csr_array((table[2], table[:2].astype(np.int64)), shape=(len(summands), last + 1))
        for table in (np.array(each).T for each in factors)
    )
    half = first.T @ second
    return sp.csr_array(half + half.T)
