"""The price at which each station should run and each pump should stop, in the first stage.

A m³ through a station gives up its worth above, gains its worth below, and earns the price on the
station's own energy. A reservoir's worth is its water value. A junction stores nothing, so its
worth is that of its best way out, which rises with the price itself: stations in a row between two
lakes start together.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lattice.arrays import Floats
from models.components import MW_PER_FLOW, Channel, Junction, Pump, Station
from models.formulation.builder import Builder
from models.results.simulated import TRACE, WHOLE_STAGE

COLUMNS = ["component", "kind", "segment", "price", "energy", "max_flow", "max_power"]
MWH_PER_M3 = 1e-3 / MW_PER_FLOW  # at 1 MW for each m³/s
HIGHEST = 1e12  # of prices that are tried
HALVINGS = 56


def whole_stage(decision: pd.DataFrame, quantity: str) -> pd.Series:
    """One quantity of a decision, by component."""
    rows = decision[(decision["quantity"] == quantity) & (decision["block"] == WHOLE_STAGE)]
    return rows.set_index("component")["value"]


def first_hours(builder: Builder) -> dict[str, float]:
    """The length of each of the first stage's load blocks or periods."""
    periods = zip(builder.periods.names(0), builder.hours[0].tolist(), strict=True)
    return {name: hours for name, hours in periods if hours > 0}


def first_values(builder: Builder, part: Any, field: str) -> Floats:
    """A component's number in each outcome of the first stage, as a mean over its hours."""
    number, hours = getattr(part, field), first_hours(builder)
    total = np.zeros(len(builder.lattice.layers[0].outcomes))
    if isinstance(number, float | int):
        return total + number
    for block, length in hours.items():
        total += length * builder.timeline.outcomes(number, part.what(field), 0, block)
    return total / sum(hours.values())


def _mean_water_values(builder: Builder, decision: pd.DataFrame) -> dict[Any, float]:
    """Over the periods of a stage in order, where head and limits make them drift."""
    rows = decision[decision["quantity"] == "water value"]
    hours = rows["block"].map(first_hours(builder) if builder.timeline.ordered(0) else {})
    weights = hours.dropna() / hours.groupby(rows["component"]).transform("sum").dropna()
    means = (weights * rows["value"]).dropna().groupby(rows["component"]).sum()
    return dict(whole_stage(decision, "water value").to_dict() | means.to_dict())


class Worths:
    """What a m³ is worth anywhere in the river, given a decision that began at `levels`."""

    def __init__(
        self, builder: Builder, decision: pd.DataFrame, levels: Mapping[str, float] | None = None
    ) -> None:
        self.builder, self.network = builder, builder.network
        self._chances = builder.lattice.layers[0].outcomes.probability
        self._usual: dict[tuple[str, str], float] = {}
        self.stored = _mean_water_values(builder, decision)
        start = self.network.initial | dict({} if levels is None else levels)
        ends = whole_stage(decision, "storage")
        middle = {name: (start[name] + end) / 2 for name, end in ends.items()}
        self.segments = {s.name: self._within_limits(s, middle) for s in self.network.all(Station)}
        self._carried = whole_stage(decision, "flow").to_dict()
        release, spill = whole_stage(decision, "release"), whole_stage(decision, "spill")
        self._swamped = {
            name: spill[name] > TRACE and release[name] > 0.999 * sum(flow for flow, _ in segments)
            for name, segments in self.segments.items()
        }

    def usual(self, part: Any, field: str) -> float:
        if (part.name, field) not in self._usual:
            values = first_values(self.builder, part, field)
            possible = self._chances > 0
            self._usual[part.name, field] = float(self._chances[possible] @ values[possible])
        return self._usual[part.name, field]

    def at(self, price: Floats) -> dict[str | None, Floats]:
        """By point, for each price."""
        worth: dict[str | None, Floats] = {None: 0 * price}
        worth |= {name: value + 0 * price for name, value in self.stored.items()}
        for name in reversed(self.network.upstream_first):
            if name not in worth:
                worth[name] = self.best_way(name, worth, price)
        return worth

    def best_way(
        self,
        point: str,
        worth: Mapping[str | None, Floats],
        price: Floats,
        but: Station | None = None,
    ) -> Floats:
        """Out of a junction. A way that the decision fills takes more only if there is no other."""
        open_ways: list[Floats] = []
        full_ways: list[Floats] = []
        for arc in self.network.leaving[point]:
            if isinstance(arc, Channel):
                full = self._carried.get(arc.name, 0.0) > self.usual(arc, "max_flow") - TRACE
                way = arc.gain * worth[arc.target] - self.usual(arc, "cost")
                (full_ways if full else open_ways).append(way)
                continue
            if self.usual(arc, "max_spill") > 0:
                open_ways.append(worth[arc.target] - self.usual(arc, "spill_cost"))
            if arc is not but and self.segments[arc.name]:
                earned = (
                    MWH_PER_M3 * self.segments[arc.name][0][1] * (price - self.usual(arc, "cost"))
                )
                full = self._swamped[arc.name]
                (full_ways if full else open_ways).append(worth[arc.target] + earned)
        return np.asarray(np.max(open_ways or full_ways or [-math.inf + price], axis=0))

    def _within_limits(
        self, station: Station, levels: Mapping[str, float]
    ) -> list[tuple[float, float]]:
        flow, power = self.usual(station, "max_flow"), self.usual(station, "capacity")
        segments = []
        for width, rate in self.network.segments(station, levels):
            width = min(width, flow, power / rate if rate > 0 else math.inf)
            if width > TRACE and rate > 0:
                segments.append((width, rate))
                flow, power = flow - width, power - rate * width
        return segments


def break_even_table(worths: Worths) -> pd.DataFrame:
    """One row a station's segment or a pump. See `Study.break_even`."""
    network, rows = worths.network, []
    machines: list[tuple[Station | Pump, float]] = []
    for station in network.all(Station):
        flow = power = 0.0
        for number, (width, rate) in enumerate(worths.segments[station.name], start=1):
            flow, power = flow + width, power + rate * width
            rows.append((station.name, "station", number, 0.0, rate / MW_PER_FLOW, flow, power))
            machines.append((station, rate))
    for pump in network.all(Pump):
        flow, rate = worths.usual(pump, "max_flow"), MW_PER_FLOW * pump.energy
        rows.append((pump.name, "pump", 1, 0.0, pump.energy, flow, rate * flow))
        machines.append((pump, rate))
    return pd.DataFrame(rows, columns=COLUMNS).assign(price=_turning_prices(worths, machines))


def _turning_prices(worths: Worths, machines: list[tuple[Station | Pump, float]]) -> Floats:
    """By halving, for all at once. A machine whose best action never changes gets NaN."""
    junctions = {junction.name for junction in worths.network.all(Junction)}

    def above(price: Floats) -> np.ndarray:
        """Whether each station should run at its price, or each pump should stop."""
        worth, gains = worths.at(price), np.empty(len(price))
        for row, (part, rate) in enumerate(machines):
            source, target = worth[part.source][row], worth[part.target][row]
            if isinstance(part, Pump):
                gains[row] = source - target + MWH_PER_M3 * rate * price[row]
                continue
            if part.source in junctions:
                source = worths.best_way(part.source, worth, price, but=part)[row]
            earned = MWH_PER_M3 * rate * (price[row] - worths.usual(part, "cost"))
            gains[row] = earned + target - source
        return gains > 0

    low, high = np.full((2, len(machines)), math.asinh(HIGHEST)) * [[-1], [1]]
    turns = ~above(np.sinh(low)) & above(np.sinh(high))
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        past = above(np.sinh(middle))
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return np.where(turns, np.sinh(high).round(10) + 0.0, np.nan)
