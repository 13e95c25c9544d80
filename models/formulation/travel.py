"""What ties one period to the next along an arc: the water's time of travel, and ramping.

A period's flow is even, and arrives just as evenly, `delay` hours later. What arrives after the
stage's end is a state: one for each later stage that it can reach.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from lattice.arrays import Floats
from models.components import Channel, Station
from models.components.network import Network
from models.components.periods import Periods
from models.components.values import extremes, is_unlimited
from models.formulation.context import MILLION, SECONDS_PER_HOUR, Context

Arc = Channel | Station
NEGLIGIBLE = 0.1  # of a stage without Hours: a shorter delay is ignored
VOLUME_PER_HOUR = SECONDS_PER_HOUR / MILLION  # at 1 m³/s


def transit_states(network: Network, periods: Periods) -> dict[str, str]:
    """Each state of water on its way, and the point that it is going to."""
    return {
        name: arc.target for arc in network.downhill if arc.target for name in _names(arc, periods)
    }


def ramp_states(network: Network, periods: Periods, following: list[int | None]) -> list[str]:
    """A ramp needs the last flow as a state only if some stage in order follows another stage."""
    if not any(stage is not None and periods.ordered(stage) for stage in following):
        return []
    return [_last_flow(arc) for arc in network.downhill if arc.ramp is not None]


def add_arrivals(context: Context, arc: Arc) -> None:
    """What was on its way arrives evenly, over as long as it takes to travel."""
    periods, stage = context.timeline.periods, context.stage.index
    if not (names := _names(arc, periods)):
        return
    edges = _stage_edges(periods, 0, len(names))
    before = (arc.flow_before or 0.0) * getattr(arc, "gain", 1.0) * VOLUME_PER_HOUR
    initial = before * np.diff(edges.clip(0, arc.delays[0]))
    carries = _counts(max(arc.delays), periods, stage)
    usual = _usual_flow(context, arc) * VOLUME_PER_HOUR * min(max(arc.delays), edges[1])
    most = max(context.form.most_water, usual) * carries
    for name, volume in zip(names, initial.tolist(), strict=True):
        context.states[name] = context.stage.state(
            name, volume, (0.0, most), usual=(0.0, usual * carries)
        )
    hours = np.array(list(context.hours.values()))
    arriving = hours
    if context.ordered:
        arriving = np.diff(periods.edges(stage).clip(0, arc.delays[0] or max(arc.delays)))
    rates = arriving / arriving.sum() / (VOLUME_PER_HOUR * hours)
    for block, rate in zip(context.hours, rates.tolist(), strict=True):
        if rate:
            context.water[arc.target, block].append(rate * context.states[names[0]].start)


def send(context: Context, arc: Arc, block: str, flow: Any, delay: float) -> None:
    """Deliver one period's flow to the arc's target, in this stage and in later ones."""
    periods, stage = context.timeline.periods, context.stage.index
    if arc.target is None or not _counts(delay, periods, stage):
        context.water[arc.target, block].append(flow)
        return
    if delay not in context.shares:
        context.shares[delay] = _shares(context, delay)
    for later, share in context.shares[delay][block]:
        if isinstance(later, str):
            weight = share * context.hours[block] / context.hours[later]
            context.water[arc.target, later].append(weight * flow)
        else:
            volume = share * context.hours[block] * VOLUME_PER_HOUR * flow
            context.under_way[arc.name, later].append(volume)


def add_departures(context: Context, arc: Arc) -> None:
    states = [context.states[name] for name in _names(arc, context.timeline.periods)]
    for ahead, state in enumerate(states):
        carried = states[ahead + 1].start if ahead + 1 < len(states) else 0.0
        sent = pyo.quicksum(context.under_way[arc.name, ahead])
        context.constrain("in_transit", (arc.name, ahead), 0.0, state.end - carried - sent, 0.0)
        context.report("in transit", arc.name, None, state.end)


def add_ramp(context: Context, arc: Arc) -> None:
    if arc.ramp is None:
        return
    periods, stage, form = context.timeline.periods, context.stage.index, context.form
    quantity = "release" if isinstance(arc, Station) else "flow"
    before = arc.flow_before
    if _last_flow(arc) in ramp_states(context.network, periods, form.following):
        state = _carry_flow(context, arc, quantity)
        before = None if stage == 0 and arc.flow_before is None else state.start
    for period in context.hours if context.ordered else ():
        flow, most = context.result(quantity, arc.name, period), context.get(arc, "ramp", period)
        if before is not None and not is_unlimited(most):
            change, most = flow - before + _ramp_excess(context, arc, period), most * periods.length
            context.constrain("ramp", (arc.name, period), -most, change, most)
        before = flow


def _ramp_excess(context: Context, arc: Arc, period: str) -> Any:
    """A stage may inherit a flow that its water cannot keep up, so a hard ramp must then yield."""
    if arc.ramp_penalty is not None:
        price = context.get(arc, "ramp_penalty", period)
    elif context.stage.index in context.form.following:
        price = context.form.steep * SECONDS_PER_HOUR * sum(context.hours.values())
    else:
        return 0.0
    up, down = (
        context.variable("ramp_excess", (arc.name, period, way), 0.0, math.inf, price)
        for way in ("up", "down")
    )
    context.report("ramp excess", arc.name, period, up + down)
    return down - up


def _carry_flow(context: Context, arc: Arc, quantity: str) -> Any:
    """The last period's flow or, after load blocks, their mean."""
    periods, following = context.timeline.periods, context.form.following[context.stage.index]
    needed = following is not None and periods.ordered(following)
    usual = _usual_flow(context, arc) * needed
    most = max(usual, context.form.most_water / VOLUME_PER_HOUR / periods.length) * needed
    name = _last_flow(arc)
    state = context.stage.state(name, arc.flow_before or 0.0, (0.0, most), usual=(0.0, usual))
    last = list(context.hours)[-1] if context.ordered else None
    flow = context.result(quantity, arc.name, last) if needed else 0.0
    context.constrain("last_flow", arc.name, 0.0, state.end - flow, 0.0)
    return state


def _last_flow(arc: Arc) -> str:
    return f"{arc.name} last flow"


def _counts(delay: float, periods: Periods, stage: int) -> bool:
    return delay > 0 and (periods.ordered(stage) or delay >= NEGLIGIBLE * periods.lengths[stage])


def _names(arc: Arc, periods: Periods) -> list[str]:
    """The arc's states, by the number of stages until their water arrives."""
    delay = max(arc.delays)
    if arc.target is None or not delay:
        return []
    shortest = int(np.argmin(periods.lengths))
    if not (_counts(delay, periods, 0) or _counts(delay, periods, shortest)):
        return []
    ahead = range(1, math.ceil(delay / periods.lengths[shortest]) + 1)
    return [f"{arc.name} in transit{f' {count}' * (count > 1)}" for count in ahead]


def _stage_edges(periods: Periods, first: int, count: int) -> Floats:
    """Of `count` stages, in hours from the first's start. Past the horizon, the last repeats."""
    stages = np.arange(first, first + count).clip(max=len(periods.lengths) - 1)
    return np.append(0.0, periods.lengths[stages].cumsum())


def _shares(context: Context, delay: float) -> dict[str, list[tuple[str | int, float]]]:
    """For each period, where its water arrives: in a period, or that many stages after the next."""
    periods, stage, names = context.timeline.periods, context.stage.index, list(context.hours)
    ahead = math.ceil(delay / periods.lengths.min())
    own = periods.edges(stage) if context.ordered else np.array([0.0, periods.lengths[stage]])
    edges = np.append(own, own[-1] + _stage_edges(periods, stage + 1, ahead)[1:])
    found = {}
    for place, name in enumerate(names):
        start, end = (own[place : place + 2] if context.ordered else own) + delay
        shares = np.diff(edges.clip(start, end)) / (end - start)
        places: list[str | int] = [*(names if context.ordered else [name]), *range(ahead)]
        found[name] = [(places[at], float(shares[at])) for at in np.flatnonzero(shares > 1e-12)]
    return found


def _usual_flow(context: Context, arc: Arc) -> float:
    most = extremes(arc.max_flow)[1]
    if isinstance(arc, Station):
        most = min(most, sum(width for width, _ in context.network.segments(arc)))
    return most if math.isfinite(most) else context.form.usual_flow
