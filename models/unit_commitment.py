"""Unit commitment: switch and dispatch generators to meet each hour's demand and reserve.

    lagdual relax models/unit_commitment.py FILE --constraints demand reserve
    lagdual relax models/unit_commitment.py 10x24 [SEED] --constraints demand reserve

FILE is in PGLib-UC's JSON format, and a size counts units and hours. The formulation is that of
PGLib-UC (Knueven, Ostrowski and Watson). Relaxing `demand` and `reserve` leaves a small MIP for
each thermal unit.
"""

import json
import math
import random
from itertools import pairwise
from typing import Any, NamedTuple

import pyomo.environ as pyo
from orlib import read_text, size_of
from pyomo.common.gc_manager import PauseGC


class Unit(NamedTuple):
    """A thermal generator. The fields have the names that they have in the files."""

    power_output_minimum: float
    power_output_maximum: float
    power_output_t0: float
    ramp_up_limit: float
    ramp_down_limit: float
    ramp_startup_limit: float
    ramp_shutdown_limit: float
    time_up_minimum: int
    time_down_minimum: int
    time_up_t0: int
    time_down_t0: int
    unit_on_t0: int
    must_run: int
    startup: list[tuple[int, float]]  # hours offline and cost, from the hottest start
    piecewise_production: list[tuple[float, float]]  # output and cost, from the least output


class Instance(NamedTuple):
    demand: list[float]
    reserves: list[float]
    thermal: dict[str, Unit]
    renewable: dict[str, list[tuple[float, float]]]  # the least and most output, by hour


def build(source: str = "10x24", seed: str | None = None) -> pyo.ConcreteModel:
    size = size_of(str(source))
    if size:
        return formulate(generate(*size, seed=int(1 if seed is None else seed)))
    if seed is not None:
        raise ValueError(f"a seed goes with a size such as 10x24, not with the file {source}")
    return formulate(read(str(source)))


def formulate(instance: Instance) -> pyo.ConcreteModel:
    load, reserves, thermal, renewable = instance
    model = pyo.ConcreteModel("unit commitment")
    model.hours = pyo.RangeSet(len(load))
    model.unit = pyo.Block(list(thermal))
    with PauseGC():  # Collections would rescan the growing model again and again.
        costs = [_add_unit(model.unit[name], unit, model.hours) for name, unit in thermal.items()]
    model.renewable = pyo.Var(
        list(renewable), model.hours, bounds=lambda _, name, t: renewable[name][t - 1]
    )
    model.cost = pyo.Objective(expr=sum(term for terms in costs for term in terms))
    units = [(model.unit[name], unit.power_output_minimum) for name, unit in thermal.items()]

    @model.Constraint(model.hours)
    def demand(model: pyo.ConcreteModel, t: int) -> object:
        output = sum(block.above[t] + least * block.on[t] for block, least in units)
        return output + sum(model.renewable[name, t] for name in renewable) == load[t - 1]

    @model.Constraint(model.hours)
    def reserve(model: pyo.ConcreteModel, t: int) -> object:
        return sum(block.spare[t] for block, _ in units) >= reserves[t - 1]

    return model


def _add_unit(block: pyo.Block, unit: Unit, hours: pyo.RangeSet) -> list[Any]:
    """Fill in one unit's block, and return the terms of its cost."""
    block.on = pyo.Var(hours, domain=pyo.Binary)
    block.start = pyo.Var(hours, domain=pyo.Binary)
    block.stop = pyo.Var(hours, domain=pyo.Binary)
    block.above = pyo.Var(hours, domain=pyo.NonNegativeReals)  # the output above the minimum
    block.spare = pyo.Var(hours, domain=pyo.NonNegativeReals)
    _add_switching(block, unit, hours)
    _add_output_limits(block, unit, hours)
    return _add_start_costs(block, unit, hours) + _add_running_costs(block, unit, hours)


def _add_switching(block: pyo.Block, unit: Unit, hours: pyo.RangeSet) -> None:
    on, start, stop, last = block.on, block.start, block.stop, len(hours)
    up, down = (min(max(time, 1), last) for time in (unit.time_up_minimum, unit.time_down_minimum))
    for t in hours:
        if unit.must_run or (unit.unit_on_t0 and t <= unit.time_up_minimum - unit.time_up_t0):
            on[t].setlb(1)
        if not unit.unit_on_t0 and t <= unit.time_down_minimum - unit.time_down_t0:
            on[t].setub(0)

    @block.Constraint(hours)
    def switch(_: pyo.Block, t: int) -> object:
        return on[t] - (on[t - 1] if t > 1 else unit.unit_on_t0) - start[t] + stop[t] == 0

    @block.Constraint(range(up, last + 1))
    def stay_on(_: pyo.Block, t: int) -> object:
        return sum(start[t - i] for i in range(up)) <= on[t]

    @block.Constraint(range(down, last + 1))
    def stay_off(_: pyo.Block, t: int) -> object:
        return sum(stop[t - i] for i in range(down)) + on[t] <= 1


def _add_output_limits(block: pyo.Block, unit: Unit, hours: pyo.RangeSet) -> None:
    on, above, spare = block.on, block.above, block.spare
    span = unit.power_output_maximum - unit.power_output_minimum
    before = unit.unit_on_t0 * (unit.power_output_t0 - unit.power_output_minimum)
    lost_starting = max(unit.power_output_maximum - unit.ramp_startup_limit, 0)
    lost_stopping = max(unit.power_output_maximum - unit.ramp_shutdown_limit, 0)

    @block.Constraint(hours)
    def after_start(_: pyo.Block, t: int) -> object:
        return above[t] + spare[t] + lost_starting * block.start[t] <= span * on[t]

    @block.Constraint(hours)
    def before_stop(_: pyo.Block, t: int) -> object:
        if t == 1:
            return lost_stopping * block.stop[t] <= span * unit.unit_on_t0 - before
        return above[t - 1] + spare[t - 1] + lost_stopping * block.stop[t] <= span * on[t - 1]

    @block.Constraint(hours)
    def ramp_up(_: pyo.Block, t: int) -> object:
        return above[t] + spare[t] - (above[t - 1] if t > 1 else before) <= unit.ramp_up_limit

    @block.Constraint(hours)
    def ramp_down(_: pyo.Block, t: int) -> object:
        return (above[t - 1] if t > 1 else before) - above[t] <= unit.ramp_down_limit


def _add_start_costs(block: pyo.Block, unit: Unit, hours: pyo.RangeSet) -> list[Any]:
    """Each start is of one kind. All but the coldest kind need a recent enough stop."""
    lags, last = [lag for lag, _ in unit.startup], len(hours)
    kinds = range(len(lags))
    block.start_as = start_as = pyo.Var(kinds, hours, domain=pyo.Binary)
    for kind, colder in enumerate(lags[1:]):
        for t in range(max(1, colder - unit.time_down_t0 + 1), min(colder, last + 1)):
            start_as[kind, t].setub(0)

    @block.Constraint(hours)
    def one_kind(_: pyo.Block, t: int) -> object:
        return sum(start_as[kind, t] for kind in kinds) == block.start[t]

    @block.Constraint([(k, t) for k in kinds[:-1] for t in range(lags[k + 1], last + 1)])
    def still_warm(_: pyo.Block, k: int, t: int) -> object:
        return start_as[k, t] <= sum(block.stop[t - i] for i in range(lags[k], lags[k + 1]))

    return [unit.startup[kind][1] * variable for (kind, _), variable in start_as.items()]


def _add_running_costs(block: pyo.Block, unit: Unit, hours: pyo.RangeSet) -> list[Any]:
    """The output and its cost are a mix of the cost curve's points."""
    output, cost = zip(*unit.piecewise_production, strict=True)
    points = range(len(output))
    block.mix = mix = pyo.Var(points, hours, bounds=(0, 1))

    @block.Constraint(hours)
    def mix_if_on(_: pyo.Block, t: int) -> object:
        return sum(mix[k, t] for k in points) == block.on[t]

    @block.Constraint(hours)
    def mixed_output(_: pyo.Block, t: int) -> object:
        return sum((output[k] - output[0]) * mix[k, t] for k in points[1:]) == block.above[t]

    idling = [cost[0] * on for on in block.on.values()]
    return idling + [(cost[k] - cost[0]) * mix[k, t] for k in points[1:] for t in hours]


def generate(units: int, hours: int, seed: int = 1) -> Instance:
    """A daily wave of demand, gentle enough for all units to follow it together from hour 1."""
    rng = random.Random(seed)
    thermal = {f"g{number}": _generate_unit(rng) for number in range(1, units + 1)}
    least = sum(unit.power_output_minimum for unit in thermal.values())
    span = sum(unit.power_output_maximum for unit in thermal.values()) - least
    wave = [0.4 - 0.35 * math.cos(math.pi * t / 12) for t in range(hours)]
    demand = [round(least + span * (share + rng.uniform(-0.03, 0.03)), 1) for share in wave]
    wind = [(0.0, round(rng.uniform(0, 0.05 * span), 1)) for _ in range(hours)]
    return Instance(demand, [round(0.08 * span, 1)] * hours, thermal, {"wind": wind})


def _generate_unit(rng: random.Random) -> Unit:
    """Large units are cheap to run and slow to switch."""
    size = rng.random()
    most = round(50 + 400 * size)
    least = round(most * rng.uniform(0.2, 0.4))
    ramp = math.ceil((most - least) * rng.uniform(0.35, 0.8))
    up, down = (1 + round(6 * size * rng.uniform(0.5, 1)) for _ in range(2))
    on = int(size > 0.5)
    price, idle = (32 - 16 * size) * rng.uniform(0.9, 1.1), most * rng.uniform(2, 5)
    outputs = [least, (least + most) / 2, most]
    hot = round(most * rng.uniform(3, 8))
    return Unit(
        power_output_minimum=least,
        power_output_maximum=most,
        power_output_t0=on * least,
        ramp_up_limit=ramp,
        ramp_down_limit=ramp,
        ramp_startup_limit=least + ramp,
        ramp_shutdown_limit=least + ramp,
        time_up_minimum=up,
        time_down_minimum=down,
        time_up_t0=on * rng.randint(1, 8),
        time_down_t0=(1 - on) * (down + rng.randint(0, 4)),
        unit_on_t0=on,
        must_run=0,
        startup=[(down, hot), (down + 3, 2 * hot)],
        piecewise_production=[
            (mw, round(idle + price * mw * (1 + 0.1 * mw / most), 2)) for mw in outputs
        ],
    )


class _Record:
    """A JSON object whose errors say where it is."""

    def __init__(self, fields: Any, where: str) -> None:
        if not isinstance(fields, dict):
            raise ValueError(f"{where}: expected an object, not {json.dumps(fields)[:40]}")
        self.fields, self.where = fields, where

    def get(self, name: str) -> Any:
        if name not in self.fields:
            raise ValueError(f"{self.where}: the field {name!r} is missing")
        return self.fields[name]

    def wrong(self, name: str, wanted: str) -> ValueError:
        found = json.dumps(self.get(name))
        found = found if len(found) <= 60 else found[:60] + "..."
        return ValueError(f"{self.where}: {name!r} must be {wanted}, not {found}")

    def number(self, name: str, least: float = -math.inf) -> float:
        value = self.get(name)
        if not (_is_number(value) and value >= least):
            raise self.wrong(name, f"at least {least}" if _is_number(value) else "a number")
        return value

    def whole(self, name: str, least: int = 0) -> int:
        value = self.number(name, least)
        if value != int(value):
            raise self.wrong(name, "a whole number")
        return int(value)

    def flag(self, name: str) -> int:
        if self.get(name) not in (0, 1):
            raise self.wrong(name, "0 or 1")
        return int(self.get(name))

    def series(self, name: str, hours: int) -> list[float]:
        values = self.get(name)
        if not (isinstance(values, list) and len(values) == hours and all(map(_is_number, values))):
            raise self.wrong(name, f"a list of {hours} numbers")
        return values

    def listed(self, name: str) -> list[_Record]:
        items = self.get(name)
        if not (isinstance(items, list) and items):
            raise self.wrong(name, "a list that is not empty")
        return [_Record(item, f"{self.where}, {name}[{i}]") for i, item in enumerate(items)]

    def named(self, name: str) -> dict[str, _Record]:
        items = _Record(self.get(name), f"{self.where}, {name}").fields
        return {key: _Record(item, f"{self.where}, generator {key}") for key, item in items.items()}


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def read(path: str) -> Instance:
    try:
        case = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError(f"{path}: the JSON is nested too deeply") from None
    record = _Record(case, path)
    hours = record.whole("time_periods", 1)
    thermal = {name: _read_unit(unit) for name, unit in record.named("thermal_generators").items()}
    if not thermal:
        raise record.wrong("thermal_generators", "an object with at least one generator")
    sources = record.named("renewable_generators")
    renewable = {name: _read_renewable(source, hours) for name, source in sources.items()}
    demand, reserves = record.series("demand", hours), record.series("reserves", hours)
    return Instance(demand, reserves, thermal, renewable)


def _read_unit(record: _Record) -> Unit:
    fields: dict[str, Any] = {}
    for name in Unit._fields:
        if name.startswith(("power_", "ramp_")):
            fields[name] = record.number(name, 0)
        elif name.startswith("time_"):
            fields[name] = record.whole(name)
    least, most = fields["power_output_minimum"], fields["power_output_maximum"]
    if most < least:
        raise record.wrong("power_output_maximum", f"at least the minimum, {least}")
    return Unit(
        unit_on_t0=record.flag("unit_on_t0"),
        must_run=record.flag("must_run"),
        startup=_read_starts(record),
        piecewise_production=_read_curve(record, least, most),
        **fields,
    )


def _read_starts(record: _Record) -> list[tuple[int, float]]:
    starts = [(kind.whole("lag"), kind.number("cost")) for kind in record.listed("startup")]
    if any(hotter[0] >= colder[0] for hotter, colder in pairwise(starts)):
        raise record.wrong("startup", "in order of rising lag")
    return starts


def _read_curve(record: _Record, least: float, most: float) -> list[tuple[float, float]]:
    points = record.listed("piecewise_production")
    curve = [(point.number("mw"), point.number("cost")) for point in points]
    if max(abs(curve[0][0] - least), abs(curve[-1][0] - most)) > 1e-6 * max(most, 1):
        raise record.wrong("piecewise_production", f"a curve from {least} to {most} MW")
    return curve


def _read_renewable(record: _Record, hours: int) -> list[tuple[float, float]]:
    least = record.series("power_output_minimum", hours)
    limits = list(zip(least, record.series("power_output_maximum", hours), strict=True))
    if any(low > high for low, high in limits):
        raise record.wrong("power_output_maximum", "at least the minimum in every hour")
    return limits
