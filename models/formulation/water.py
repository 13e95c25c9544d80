"""Flows for each load block, and the balances of junctions and reservoirs.

A soft limit costs no row: a flow is its minimum, plus a part within the limits, less a shortfall,
plus an excess.
"""

import math
from typing import Any

from models.components import MW_PER_FLOW, Channel, Junction, Pump, Reservoir, Station
from models.components.values import is_unlimited, is_zero
from models.formulation.context import MILLION, SECONDS_PER_HOUR, Context, positive_part, smaller


def add_water(context: Context, missing_water_price: float) -> None:
    network = context.network
    for block in context.hours:
        for channel in network.all(Channel):
            _channel(context, channel, block)
        for station in network.all(Station):
            _station(context, station, block)
        for pump in network.all(Pump):
            _pump(context, pump, block)
        for point in network.points:
            _natural_flow(context, point, block, missing_water_price)
        for junction in network.all(Junction):
            balance = sum(context.water[junction.name, block])
            context.constrain("water_balance", (junction.name, block), 0.0, balance, 0.0)
    for reservoir in network.all(Reservoir):
        _reservoir(context, reservoir)


def _seconds(context: Context, block: str) -> float:
    return SECONDS_PER_HOUR * context.hours[block]


def _carry(context: Context, arc: Any, block: str, flow: Any, gain: float = 1.0) -> None:
    context.water[arc.source, block].append(-flow)
    context.water[arc.target, block].append(gain * flow)


def _excess(context: Context, arc: Channel | Station, block: str, limit: Any) -> Any:
    if arc.excess_penalty is None or is_unlimited(limit):
        return 0.0
    price = context.get(arc, "excess_penalty", block) * _seconds(context, block)
    excess = context.variable("flow_excess", (arc.name, block), 0.0, math.inf, price)
    context.report("flow excess", arc.name, block, excess)
    return excess


def _charge(context: Context, price: Any, amount: Any) -> None:
    if not is_zero(price):
        context.costs.append(price * amount)


def _channel(context: Context, channel: Channel, block: str) -> None:
    index = (channel.name, block)
    least, most = (context.get(channel, field, block) for field in ("min_flow", "max_flow"))
    flow = context.variable("flow", index, least, most) + _excess(context, channel, block, most)
    if channel.shortfall_penalty is not None and not is_zero(least):
        price = context.get(channel, "shortfall_penalty", block) * _seconds(context, block)
        shortfall = context.variable("flow_shortfall", index, 0.0, least, price)
        context.report("flow shortfall", *index, shortfall)
        flow = flow - shortfall
    _charge(context, context.get(channel, "cost", block) * _seconds(context, block), flow)
    _carry(context, channel, block, flow, channel.gain)
    context.report("flow", *index, flow)


def _station(context: Context, station: Station, block: str) -> None:
    index = (station.name, block)
    flow_left, power_left = (context.get(station, f, block) for f in ("max_flow", "capacity"))
    release, power = 0.0, 0.0
    # The curve is concave, so both limits can be met by cutting its segments short.
    for number, (width, rate) in enumerate(station.segments):
        most = smaller(width, positive_part(flow_left))
        if rate > 0:
            most = smaller(most, positive_part(power_left) / rate)
        part = context.variable("release", (*index, number), 0.0, most)
        release, power = release + part, power + rate * part
        if width < math.inf:
            flow_left, power_left = flow_left - width, power_left - rate * width
    limit = context.get(station, "max_spill", block)
    spill = context.variable("spill", index, 0.0, limit) + _excess(context, station, block, limit)
    _charge(context, context.get(station, "cost", block) * context.hours[block], power)
    _charge(context, context.get(station, "spill_cost", block) * _seconds(context, block), spill)
    _carry(context, station, block, release + spill)
    context.power[context.network.bus_of(station), block].append(power)
    for quantity, amount in (("release", release), ("spill", spill), ("generation", power)):
        context.report(quantity, *index, amount)


def _pump(context: Context, pump: Pump, block: str) -> None:
    index = (pump.name, block)
    flow = context.variable("flow", index, 0.0, context.get(pump, "max_flow", block))
    _carry(context, pump, block, flow)
    context.power[context.network.bus_of(pump), block].append(-MW_PER_FLOW * pump.energy * flow)
    context.report("flow", *index, flow)
    context.report("pumping", *index, MW_PER_FLOW * pump.energy * flow)


def _natural_flow(context: Context, point: Reservoir | Junction, block: str, price: float) -> None:
    """Where nature takes more than it gives, an empty lake must be let off the difference."""
    index, evaporation = (point.name, block), getattr(point, "evaporation", 0.0)
    net = inflow = context.get(point, "inflow", block)
    if not is_zero(point.inflow):
        context.report("inflow", *index, inflow)
    if not is_zero(evaporation):
        lost = context.get(point, "evaporation", block)
        context.report("evaporation", *index, lost)
        net = inflow - lost
    context.water[index].append(net)
    if not is_zero(evaporation) or context.outcomes(point, "inflow", block).min() < 0:
        cost = price * _seconds(context, block)
        missing = context.variable("missing_water", index, 0.0, positive_part(-net), cost)
        context.water[index].append(missing)
        context.report("missing water", *index, missing)


def _reservoir(context: Context, lake: Reservoir) -> None:
    name = lake.name
    least, most = (context.get(lake, f, at_end=True) for f in ("min_level", "capacity"))
    tranches = [
        [context.value(number, lake.what("contingent"), None, at_end=True) for number in tranche]
        for tranche in lake.contingent
    ]
    bottom = -sum((volume for volume, _ in tranches), 0.0)
    soft = lake.shortfall_penalty is not None
    level = context.stage.state(
        name, lake.initial, (bottom if soft or is_zero(least) else least, most)
    )
    context.states[name] = level
    context.report("storage", name, None, level.end)

    gained = sum(
        _seconds(context, block) / MILLION * sum(context.water[name, block])
        for block in context.hours
    )
    row = context.constrain("water_balance", name, 0.0, level.end - level.start - gained, 0.0)
    context.report_dual("water value", name, None, row, -1 / MILLION)

    if tranches:
        used = sum(
            context.variable("contingent_storage", (name, number), 0.0, volume, price * MILLION)
            for number, (volume, price) in enumerate(tranches)
        )
        context.constrain("above_zero", name, 0.0, level.end + used, None)
        context.report("contingent storage", name, None, used)
    if soft and not is_zero(least):
        price = context.get(lake, "shortfall_penalty") * MILLION
        shortfall = context.variable("level_shortfall", name, 0.0, least - bottom, price)
        context.constrain("min_level", name, least, level.end + shortfall, None)
        context.report("level shortfall", name, None, shortfall)
