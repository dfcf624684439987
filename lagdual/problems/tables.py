"""Shor's problem, TR48, HS284 and HS285, whose published tables the user supplies."""

import re
from pathlib import Path

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.files.text import Text
from lagdual.problems.case import Case
from lagdual.problems.constrained_cases import split_case


def shor(path: Path) -> Case:
    table = _read_table(path, 10, 6)[:10]
    centres, weights = table[:, :5], table[:, 5]

    def fun(x: Floats) -> tuple[float, Floats]:
        values = weights * ((x - centres) ** 2).sum(axis=1)
        top = values.argmax()
        return float(values[top]), 2 * weights[top] * (x - centres[top])

    return Case("Shor", fun, np.eye(5)[4], 22.600162096)


def tr48(path: Path) -> Case:
    table = _read_table(path, 50, 48)
    costs, demand, supply = table[:48], table[48], table[49]

    def fun(x: Floats) -> tuple[float, Floats]:
        margins = x[:, None] - costs
        served = np.bincount(margins.argmax(axis=0), demand, 48)
        return float(demand @ margins.max(axis=0) - supply @ x), served - supply

    return Case("TR48", fun, np.zeros(48), -638565.0)


def schittkowski(number: int, path: Path) -> Case:
    """Problem 284 or 285 of Schittkowski's collection."""
    table = _read_table(path, 12, 16)
    squares, limits, profit = table[:10, :15], table[:10, 15], table[number - 274, :15]

    def parts(x: Floats) -> tuple[Floats, Floats]:
        return np.r_[-profit @ x, squares @ x**2 - limits], np.vstack([-profit, 2 * squares * x])

    return split_case(f"HS{number}", parts, [0] * 15, -profit.sum())


def _read_table(path: Path, rows: int, columns: int) -> Floats:
    """Read a table of numbers, however its rows are wrapped. A # starts a comment."""
    text = Text(path)
    text.content = re.sub(r"#.*|[,;]", " ", text.content)
    numbers = text.numbers(slice(0, None))
    if len(numbers) % columns or len(numbers) // columns not in (rows, rows + 1):
        raise text.error(f"expected {rows} rows of {columns} numbers, not {len(numbers)} numbers")
    return numbers.reshape(-1, columns)
