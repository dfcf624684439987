"""Random mixed blocks as users write them, with their rows scaled and everything shuffled."""

import numpy as np
import scipy.sparse as sp

from lagdual.blocks.diagram import DiagramCompiler
from lagdual.blocks.programs import ProgramCompiler
from lagdual.model.linear import LinearModel

INF = np.inf


class Writer:
    def __init__(self, rng):
        self.rng, self.columns, self.rows = rng, [], []

    def variable(self, cost=0.0, lower=0.0, upper=INF, integer=False):
        self.columns.append((cost, lower, upper, integer))
        return len(self.columns) - 1

    def binary(self, cost=0.0):
        return self.variable(cost, 0, 1, True)

    def row(self, terms, lower=-INF, upper=INF):
        self.rows.append((terms, lower, upper))

    def model(self):
        rng, matrix = self.rng, np.zeros((len(self.rows), len(self.columns)))
        for row, (terms, *_) in enumerate(self.rows):
            for coefficient, column in terms:
                matrix[row, column] += coefficient
        scale = rng.choice([1, 1, -1, 0.25, -8, 3], len(matrix))
        limits = np.sort(np.array([row[1:] for row in self.rows]) * scale[:, None])
        rows, columns = rng.permutation(len(matrix)), rng.permutation(len(self.columns))
        cost, lower, upper, integer = np.array(self.columns, float)[columns].T.copy()
        matrix = sp.csr_array((matrix * scale[:, None])[rows][:, columns])
        return LinearModel(cost, matrix, *limits[rows].T.copy(), lower, upper, integer != 0)


LOT_SIZING = [
    "plain",
    "cumulative",
    "backlog",
    "lost_sales",
    "sales",
    "opening",
    "safety",
    "decay",
    "plants",
    "whole",
]
NEARLY_LOT_SIZING = [
    "capacity",
    "least_batch",
    "few_setups",
    "warehouse",
    "gains",
    "opening_and_backlog",
]


def lot_sizing(rng, form):
    block, periods = Writer(rng), range(rng.integers(3, 9))
    demand = rng.integers(10, 60, len(periods)) * np.r_[rng.random(len(periods) - 1) < 0.8, 1]
    most, shipped, setups = 70.0 if form == "capacity" else 2.0 * demand.sum(), [], []
    for _ in range(3 if form == "plants" else 1):
        made, before = [], []
        for t in periods:
            make = block.variable(rng.uniform(1, 3), integer=form == "whole")
            setups.append(block.binary(rng.uniform(20, 200)))
            block.row([(1, make), (-most, setups[-1])], upper=0)
            if form == "least_batch":
                block.row([(1, make), (-45, setups[-1])], lower=0)
            made.append((1, make))
            if form == "cumulative":
                block.row(made[:], lower=demand[: t + 1].sum())
                continue
            room = 40 if form == "warehouse" else INF
            stock = block.variable(rng.uniform(0.3, 1), 5.0 * (form == "safety"), room)
            terms, need = [(1, make), (-1, stock), *before], demand[t]
            before = [({"decay": 0.9, "gains": 1.1}.get(form, 1), stock)]
            if form in ("backlog", "gains", "opening_and_backlog") and t < periods[-1]:
                late = block.variable(rng.uniform(0.5, 3))
                terms, before = [*terms, (1, late)], [*before, (-1, late)]
            if form == "lost_sales":
                terms.append((1, block.variable(6.0)))
            if form in ("sales", "plants"):
                sold = block.variable(-6.0, 0, need) if form == "sales" else block.variable(1.0)
                terms, need = [*terms, (-1, sold)], 0
                shipped.append((1, sold))
            need -= 0.45 * demand.sum() * (form.startswith("opening") and t == 0)
            block.row(terms, need, need)
    for t in periods if form == "plants" else ():
        block.row(shipped[t :: len(periods)], lower=demand[t])
    if form == "few_setups":
        block.row([(1, setup) for setup in setups], upper=2)
    return block.model()


INTERVALS = [
    "plain",
    "energy",
    "shortage",
    "sessions",
    "linear_starts",
    "reserve",
    "segments",
    "levels",
]
NEARLY_INTERVALS = ["ramps", "two_sums"]


def intervals(rng, form):
    block, hours, up = Writer(rng), range(rng.integers(5, 12)), rng.integers(1, 4)
    on, power = [block.binary(rng.uniform(0, 3)) for _ in hours], []
    starts = [
        block.variable(2.0) if form == "linear_starts" else block.binary(rng.uniform(0, 4))
        for _ in hours
    ]
    for t in hours:
        power.append(block.variable(rng.uniform(-2, 1)))
        spare = [(1, block.variable(-rng.random()))] if form == "reserve" else []
        block.row([(1, power[t]), (-11, on[t]), *spare], upper=0)
        block.row([(1, power[t]), (-4.1, on[t])], lower=0)
        block.row([(1, starts[t]), (-1, on[t])] + [(1, on[t - 1])] * (t > 0), lower=0)
        if form != "linear_starts":
            block.row([(1, s) for s in starts[max(t - up + 1, 0) : t + 1]] + [(-1, on[t])], upper=0)
        if form == "segments":
            parts = [(-1, block.variable(0.3 * k, 0, 4)) for k in range(3)]
            block.row([(1, power[t]), *parts], 0, 0)
        if form == "levels":
            block.row([(1, power[t]), (-3, block.variable(0.5, 1, 4, True))], upper=0)
        if form == "ramps" and t:
            block.row([(1, power[t]), (-1, power[t - 1])], -5, 5)
    total, need = [(0.46, each) for each in power], rng.uniform(2, 3) * len(hours)
    if form in ("energy", "sessions", "two_sums", "segments"):
        block.row([*total, (1, block.variable(3.0, 0, need))], need, need)
    if form == "shortage":
        block.row([*total, (1, block.variable(3.0)), (-1, block.variable(1.0))], need, need + 1)
    if form == "sessions":
        block.row([(1, start) for start in starts], upper=2)
    if form == "two_sums":
        block.row([(rng.uniform(1, 2), each) for each in power], upper=4 * len(hours))
    return block.model()


PIECES = ["incremental", "convex_combination", "multiple_choice", "big_m"]


def pieces(rng, form):
    """Purchases whose total is paid for by a concave piecewise-linear function."""
    block, count = Writer(rng), rng.integers(2, 6)
    prices, tops = rng.uniform(5, 50, 40), rng.integers(10, 90, 40)
    most = prices @ tops
    bought = [
        (p, block.variable(-p * rng.uniform(0.7, 1.2), 0, t))
        for p, t in zip(prices, tops, strict=True)
    ]
    spend, pay, used = block.variable(0, 0, most), block.variable(1, 0, most), block.binary(900)
    block.row([*bought, (-1, spend)], 0, 0)
    block.row([(1, spend), (-most, used)], upper=0)
    lengths = most * rng.dirichlet(np.full(count, 5))
    rates = np.sort(rng.uniform(0.6, 1, count))[::-1]
    ends, values = np.r_[0, np.cumsum(lengths)], np.r_[0, np.cumsum(rates * lengths)]
    chosen = [block.binary() for _ in range(count - (form == "incremental"))]
    if form != "incremental":
        block.row([(1, each) for each in chosen], 1, 1)
    if form == "incremental":
        filled = [block.variable(0, 0, 1) for _ in lengths]
        spent, paid = zip(lengths, filled, strict=True), zip(rates * lengths, filled, strict=True)
        for k, each in enumerate(chosen):
            block.row([(1, filled[k + 1]), (-1, each)], upper=0)
            block.row([(1, each), (-1, filled[k])], upper=0)
    elif form == "convex_combination":
        weights = [block.variable() for _ in ends]
        spent, paid = zip(ends, weights, strict=True), zip(values, weights, strict=True)
        block.row([(1, each) for each in weights], 1, 1)
        for k, each in enumerate(weights):
            block.row([(1, each)] + [(-1, y) for y in chosen[max(k - 1, 0) : k + 1]], upper=0)
    elif form == "multiple_choice":
        parts = [block.variable() for _ in lengths]
        spent = [(1, part) for part in parts]
        paid = [*zip(rates, parts, strict=True)]
        paid += zip(values[:-1] - rates * ends[:-1], chosen, strict=True)
        for k, (part, each) in enumerate(zip(parts, chosen, strict=True)):
            block.row([(1, part), (-ends[k], each)], lower=0)
            block.row([(1, part), (-ends[k + 1], each)], upper=0)
    else:
        big = 2 * most
        for k, each in enumerate(chosen):
            line, offset = [(1, pay), (-rates[k], spend)], values[k] - rates[k] * ends[k]
            block.row([(1, spend), (-big, each)], lower=ends[k] - big)
            block.row([(1, spend), (big, each)], upper=ends[k + 1] + big)
            block.row([*line, (-big, each)], lower=offset - big)
        return block.model()
    block.row([*spent, (-1, spend)], 0, 0)
    block.row([*paid, (-1, pay)], 0, 0)
    return block.model()


def leave_uncompiled(patch):
    """Make the blocks that would get a diagram or a dynamic program go to the general solver."""
    for compiler in DiagramCompiler, ProgramCompiler:
        patch.setattr(compiler, "of_block", lambda *_: None)
