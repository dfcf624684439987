"""Reading in bulk the constraints whose two sides are plain sums, which is nearly all of them.

Their terms go into one list, so that the work on each is done by comprehensions and by NumPy.
"""

from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from lagdual.core.arrays import Flags, Floats, segment_of, sums_by
from lagdual.model.linear import ROUNDING

NUMBERS = {int, float, np.int64, np.float64}


class PlainRows(NamedTuple):
    """A row that is not plain is empty here, and has no limits."""

    is_plain: Flags
    matrix: sp.coo_array
    lower: Floats
    upper: Floats


def read_plain(constraints: list[Any], column_of: dict[int, int], is_fixed: Flags) -> PlainRows:
    """Each row has the sign that Pyomo gives it. One with a fixed variable is not plain."""
    terms, ends, kinds = _flattened(constraints)
    pairs = [term.args if type(term) is MonomialTermExpression else (1, term) for term in terms]
    factors, parts = list(map(itemgetter(0), pairs)), list(map(itemgetter(1), pairs))
    if not set(map(type, factors)) <= NUMBERS:
        factors = [each if type(each) in NUMBERS else _value(each) for each in factors]
    factor = np.array(factors, np.float64)
    column = np.fromiter(map(column_of.get, map(id, parts), repeat(-1)), np.int64, len(parts))
    others = np.flatnonzero(column < 0)
    factor[others] *= [_value(parts[k]) for k in others.tolist()]

    side, count = segment_of(np.array(ends)), len(constraints)
    row, is_variable = side >> 1, column >= 0
    is_faulty = ~np.isfinite(factor) | np.append(is_fixed, False)[column]
    variables = sums_by(side, is_variable, 2 * count).reshape(-1, 2)
    is_lone = np.diff(ends).reshape(-1, 2) == 1
    is_plain = (sums_by(row, is_faulty, count) == 0) & variables.any(axis=1)
    is_plain &= ((variables > 0) | is_lone).all(axis=1)
    # The body is the left side less the right, unless only the right has variables.
    is_turned = variables[:, 0] == 0
    factor = np.where(is_plain[row], factor, 0.0) * np.where(side & 1 == is_turned[row], 1, -1)
    is_limit = (variables.ravel() == 0)[side]
    shift = sums_by(row, factor * (~is_variable & ~is_limit), count)
    limit = -sums_by(row, factor * is_limit, count) - shift + 0.0
    limit[np.abs(limit) < ROUNDING * np.abs(shift)] = 0.0
    is_equality = np.array(kinds, bool)
    lower = np.where(is_plain & (is_equality | is_turned), limit, -np.inf)
    upper = np.where(is_plain & (is_equality | ~is_turned), limit, np.inf)
    kept = is_variable & is_plain[row]
    matrix = sp.coo_array((factor[kept], (row[kept], column[kept])), (count, len(is_fixed)))
    return PlainRows(is_plain, matrix, lower, upper)


def _flattened(constraints: list[Any]) -> tuple[list[Any], list[int], list[bool]]:
    """The terms, where each side's end, and which constraints are equalities."""
    terms: list[Any] = []
    ends, kinds = [0], []
    for constraint in constraints:
        relation = constraint.expr
        kind = type(relation)
        kinds.append(kind is EqualityExpression)
        is_known = kind is EqualityExpression or kind is InequalityExpression
        sides: Any = relation.args if is_known else (None, None)
        for side in sides:
            if type(side) is LinearExpression:
                terms += side.args
            else:
                terms.append(side)
            ends.append(len(terms))
    return terms, ends, kinds


def _value(part: Any) -> float:
    """A constant's value, or NaN for anything else. The general reader names what is wrong."""
    if type(part) in NUMBERS:
        return part
    try:
        return np.nan if part.is_potentially_variable() else float(part())
    except ValueError, TypeError, ArithmeticError, AttributeError:
        return np.nan
