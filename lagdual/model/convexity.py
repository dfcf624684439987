"""Building expressions, and proving their curvature by the rules of composition.

A claim holds where the expression is defined within the columns' bounds, which is then a convex
set. Whatever no rule covers is neither convex nor concave.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lagdual.core.arrays import EPSILON, Floats
from lagdual.model.expression import FUNCTIONS, Node, quadratic_form
from lagdual.model.quadratic import least_curvature

Summands = list[tuple[float, Node]]


def number(value: float) -> Node:
    return total([], value)


def column(index: int, low: float, high: float) -> Node:
    return number(low) if low == high else Node("column", (), (index,), low, high, True, True, 1)


def total(summands: Iterable[tuple[float, Node]], constant: float = 0.0) -> Node:
    """The sum `constant + Σ weight * node`, with like terms merged."""
    merged: dict[Node, float] = {}
    for weight, node in summands:
        constant += weight * node.constant
        for inner, part in node.summands:
            merged[part] = merged.get(part, 0.0) + weight * inner
    parts = [(weight, part) for part, weight in merged.items() if weight]
    numbers = *(weight for weight, _ in parts), constant + 0.0
    if not all(map(math.isfinite, numbers)):
        raise ValueError("it has a number that is not finite")
    if numbers == (1.0, 0.0):
        return parts[0][1]
    low = sum((w * (part.low if w > 0 else part.high) for w, part in parts), constant)
    high = sum((w * (part.high if w > 0 else part.low) for w, part in parts), constant)
    convex, concave = _is_convex(parts), _is_convex([(-w, part) for w, part in parts])
    degree = max((part.degree for _, part in parts), default=0)
    return Node("sum", tuple(p for _, p in parts), numbers, low, high, convex, concave, degree)


def curves_up(weight: float, node: Node) -> bool:
    """Whether `weight * node` is known to be convex."""
    return node.convex if weight > 0 else node.concave


def product(left: Node, right: Node) -> Node:
    if not left.degree or not right.degree:
        return total([(right.constant, left) if left.degree else (left.constant, right)])
    (v, a), (w, b) = _factored(left), _factored(right)
    if a == b:
        return total([(v * w, power(a, 2.0))])
    known = _rewritten(a, b) or _rewritten(b, a)
    if known is None:
        ends = [s * t if s and t else 0.0 for s in (a.low, a.high) for t in (b.low, b.high)]
        degree = min(a.degree + b.degree, 3)
        known = _as_monomial(Node("product", (a, b), (), min(ends), max(ends), degree=degree))
        if _is_relative_entropy(a, b) or _is_relative_entropy(b, a):
            known = replace(known, convex=True)
    return total([(v * w, known)])


def power(u: Node, p: float) -> Node:
    if not u.degree or p == 0:
        return number(math.pow(u.constant, p))
    if p == 1:
        return u
    if u.op == "exp":
        return function("exp", total([(p, u.args[0])]))
    if p % 1 == 0 and u.low < 0 and u.high <= 0:
        return total([((-1.0) ** p, power(total([(-1.0, u)]), p))])
    if p % 1 == 0 and u.low < 0 and (p < 0 or p % 2):
        return Node("power", (u,), (p,))
    low, high = sorted((_raised(max(u.low, 0.0), p), _raised(max(u.high, 0.0), p)))
    if p % 2 == 0:
        high = max(high, _raised(abs(u.low), p))
    if 0 < p < 1 and (inside := _as_norm(u, p)) is not None:
        return Node("norm", (inside,), (p,), low, high, convex=True)
    convex = u.concave if p < 0 else p > 1 and _keeps_convex(u)
    degree = 2 if p == 2 and u.degree == 1 else 3
    return _as_monomial(
        Node("power", (u,), (p,), low, high, convex, 0 < p < 1 and u.concave, degree)
    )


def function(name: str, u: Node) -> Node:
    if not u.degree:
        return number(FUNCTIONS[name][0](u.constant))
    if name == "exp":
        high = math.exp(u.high) if u.high < 700 else math.inf
        return Node(name, (u,), (), math.exp(min(u.low, 700)), high, u.convex)
    if name == "log":
        low = math.log(u.low) if u.low > 0 else -math.inf
        high = math.log(u.high) if u.high > 0 else math.inf
        of_exponentials = all(w > 0 and e.op == "exp" and e.convex for w, e in u.summands)
        return Node(name, (u,), (), low, high, of_exponentials and u.constant >= 0, u.concave)
    if name == "abs" and (u.low >= 0 or u.high <= 0):
        return total([(1.0 if u.low >= 0 else -1.0, u)])
    if name in ("abs", "cosh"):
        return Node(name, (u,), (), float(name == "cosh"), convex=_keeps_convex(u))
    return Node(name, (u,), (), convex=name == "entropy" and u.degree == 1)


def squares(form: Floats, factors: list[Node]) -> Summands:
    """Squares that sum to `factors @ form @ factors / 2` but for rounding, if that is convex."""
    size = np.sqrt(np.where(form.diagonal() > 0, form.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(form / np.outer(size, size))
    real = values > 16 * EPSILON * values[-1]
    return [
        (value / 2, power(total(zip((size * vector).tolist(), factors, strict=True)), 2.0))
        for value, vector in zip(values[real].tolist(), vectors.T[real], strict=True)
    ]


def leaves(node: Node) -> list[Node]:
    """The column nodes of an expression, in order of index."""
    found = {each for each in node.walk() if each.op == "column"}
    return sorted(found, key=lambda each: each.numbers)


def _is_convex(parts: Summands) -> bool:
    """Whether a sum is convex: term by term, or by the Hessian of its quadratic terms."""
    unproven = [part for weight, part in parts if not curves_up(weight, part)]
    if not unproven or any(part.degree > 2 for part in unproven):
        return not unproven
    quadratic = [(weight, part) for weight, part in parts if part.degree == 2]
    if not any(part.op == "product" or weight > 0 for weight, part in quadratic):
        return False
    columns = sorted({each for _, part in quadratic for each in part.columns()})
    return least_curvature(quadratic_form(quadratic, columns)[:-1, :-1]) is not None


def _keeps_convex(u: Node) -> bool:
    """Whether a convex function of u that is least at zero is convex."""
    return u.degree == 1 or (u.convex and u.low >= 0) or (u.concave and u.high <= 0)


def _raised(base: float, p: float) -> float:
    try:
        return math.pow(base, p)
    except ValueError, OverflowError:
        return math.inf


def _factored(node: Node) -> tuple[float, Node]:
    return node.summands[0] if len(node.summands) == 1 and not node.constant else (1.0, node)


def _rewritten(a: Node, b: Node) -> Node | None:
    """The product in a form that shows its curvature, if it has a familiar one."""
    if b.op == "log":
        weight, inner = _factored(b.args[0])
        if inner == a and weight > 0:
            return total([(1.0, function("entropy", a)), (math.log(weight), a)])
    if b.op != "power" or b.numbers[0] > 0:
        return None
    if a.op == "sum" and a.degree > 1:
        return total([(a.constant, b), *((w, product(part, b)) for w, part in a.summands)])
    below = b.args[0]
    if b.numbers[0] == -1 and a.degree == below.degree == len(a.summands) == len(below.summands):
        (v, top), (w, bottom) = a.summands[0], below.summands[0]
        if a.degree == 1 and top == bottom:  # A queue's delay, x / (c - x).
            return total([(a.constant - v / w * below.constant, b)], v / w)
    return None


def _is_relative_entropy(a: Node, b: Node) -> bool:
    """Whether a * b is x * log(x / y)."""
    if b.op != "log":
        return False
    weight, ratio = _factored(b.args[0])
    powers = _powers(ratio) or []
    signed = any(base.low < 0 for base, _ in powers)
    return weight > 0 and not signed and [p for _, p in powers] == [1, -1] and powers[0][0] == a


def _powers(node: Node) -> list[tuple[Node, float]] | None:
    """The node as a product of powers of the absolute values of affine expressions."""
    if node.degree == 1:
        return [(node, 1.0)] if node.low >= 0 else None
    if node.op == "product":
        left, right = map(_powers, node.args)
        return left + right if left and right else None
    if node.op != "power":
        return None
    u, p = node.args[0], node.numbers[0]
    if u.degree == 1 and p % 2 == 0:
        return [(u, p)]
    weight, u = _factored(u) if u.degree > 1 else (1.0, u)
    inner = _powers(u) if weight > 0 else None
    return [(base, p * q) for base, q in inner] if inner else None


def _as_monomial(node: Node) -> Node:
    """The node with the curvature that its exponents prove, as for y²/x, 1/(x y) or sqrt(x y)."""
    powers = _powers(node)
    if powers is None or len(powers) < 2 or any(base.low < 0 and p < 0 for base, p in powers):
        return node
    rising, degree = sum(p > 0 for _, p in powers), math.fsum(p for _, p in powers)
    concave = rising == len(powers) and degree <= 1 and all(base.low >= 0 for base, _ in powers)
    convex = rising == 0 or (rising == 1 and degree >= 1)
    return replace(node, convex=node.convex or convex, concave=node.concave or concave)


def _as_norm(u: Node, p: float) -> Node | None:
    """Write u as a sum of powers for which u^p is convex, as in a norm. None if it is not one."""
    exponents = {part.numbers[0] if part.op == "power" else 0.0 for _, part in u.summands}
    if len(exponents) == 1 and exponents.pop() * p >= 1 and u.constant >= 0:
        powers = [(w, part, part.args[0]) for w, part in u.summands]
        if all(w > 0 and e.convex and (b.low >= 0 or e.numbers[0] % 2 == 0) for w, e, b in powers):
            return u if all(_keeps_convex(base) for *_, base in powers) else None
    if u.degree != 2 or p < 0.5:
        return None
    form = quadratic_form([*u.summands, (u.constant, number(1.0))], u.columns())
    if least_curvature(form) is None:
        return None
    # Multiplied out, it would cancel to noise near zero, and the root's gradient with it.
    return total(squares(form.toarray(), [*leaves(u), number(1.0)]))
