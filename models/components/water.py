"""The components that hold, carry and value water."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise

import numpy as np

from lattice.cautions import warn
from models.components import values
from models.components.base import MW_PER_FLOW, PLAUSIBLE, Component, Pairs, rising
from models.components.values import Number


@dataclass(frozen=True, eq=False)
class Reservoir(Component):
    """A lake. Its limits hold at each stage's end."""

    name: str
    capacity: Number
    initial: float
    inflow: Number = 0.0
    _: KW_ONLY
    min_level: Number = 0.0
    shortfall_penalty: Number | None = None  # per m³ below `min_level`, each stage
    evaporation: Number = 0.0  # m³/s
    contingent: Pairs = ()  # storage below zero: (volume, penalty per m³ in use, each stage)
    energy: float | None = None  # kWh/m³ of its water; by default, along the best way to the sea

    signed = ("initial", "inflow", "evaporation")
    constants = ("initial", "energy")

    def _check(self) -> None:
        self._require(self.initial >= 0 or self.contingent, f"initial is {self.initial}, below 0")
        most, unit = PLAUSIBLE["initial"]
        if isinstance(self.capacity, numbers.Real) and most < float(self.capacity) < 1e20:
            warn(f"{self.what('capacity')} is {self.capacity:g}. It is {unit}.")
        for field in ("initial", "min_level"):
            level = getattr(self, field)
            if isinstance(self.capacity, numbers.Real) and isinstance(level, numbers.Real):
                self._require(
                    level <= self.capacity,
                    f"{field} is {level}, above the capacity {self.capacity}",
                )


@dataclass(frozen=True, eq=False)
class Junction(Component):
    """A point that stores nothing, so it balances in every load block."""

    name: str
    inflow: Number = 0.0

    signed = ("inflow",)


@dataclass(frozen=True, eq=False)
class Channel(Component):
    """A river reach, canal, tunnel or spillway."""

    name: str
    source: str
    target: str | None = None
    _: KW_ONLY
    min_flow: Number = 0.0
    max_flow: Number = math.inf
    shortfall_penalty: Number | None = None  # per m³ under `min_flow`
    excess_penalty: Number | None = None  # per m³ over `max_flow`
    cost: Number = 0.0  # per m³
    gain: float = 1.0  # the water that arrives, for each unit that leaves

    signed = ("cost",)
    constants = ("gain",)

    def _check(self) -> None:
        if isinstance(self.min_flow, numbers.Real) and isinstance(self.max_flow, numbers.Real):
            self._require(
                self.min_flow <= self.max_flow,
                f"min_flow {self.min_flow} is above max_flow {self.max_flow}",
            )


@dataclass(frozen=True, eq=False)
class Station(Component):
    """A turbine, with a spillway beside it. Give `energy` or a concave `curve`."""

    name: str
    source: str
    target: str | None = None
    _: KW_ONLY
    max_flow: Number = math.inf
    energy: float | None = None
    curve: Pairs | None = None  # points (m³/s, MW)
    capacity: Number = math.inf  # MW
    bus: str | None = None
    cost: Number = 0.0  # per MWh
    max_spill: Number = math.inf
    excess_penalty: Number | None = None  # per m³ over `max_spill`
    spill_cost: Number = 0.0  # per m³

    signed = ("cost",)
    constants = ("energy", "curve")

    @property
    def segments(self) -> list[tuple[float, float]]:
        """(m³/s, MW per m³/s), the best first."""
        if self.curve is None:
            return [(math.inf, MW_PER_FLOW * (self.energy or 0.0))]
        points = [(0.0, 0.0), *(point for point in self.curve if tuple(point) != (0, 0))]
        return [
            (float(flow - low), (power - base) / (flow - low) if flow > low else math.nan)
            for (low, base), (flow, power) in pairwise(points)
        ]

    def _check(self) -> None:
        self._require((self.energy is None) != (self.curve is None), "give either energy or curve")
        rates = [rate for _, rate in self.segments]
        self._require(rates and not np.isnan(rates).any(), "the curve's flows must rise from 0")
        self._require(
            rising(rates[::-1]),
            "the curve must be concave, so that each m³/s adds no more than the one before, but "
            f"its slopes are {np.round(rates, 4).tolist()}. Leave out the points below its hull",
        )
        if self.curve is not None and rates[0] / MW_PER_FLOW > PLAUSIBLE["energy"][0]:
            warn(
                f"{self.what('curve')} gives {rates[0]:g} MW for each m³/s, where 3.6 takes 400 m "
                "of head. Its points are (m³/s, MW)."
            )
        unlimited = values.is_unlimited(self.max_flow) and values.is_unlimited(self.capacity)
        self._require(self.curve is not None or not unlimited, "give max_flow or capacity")


@dataclass(frozen=True, eq=False)
class Pump(Component):
    """Lifts water, using `energy` kWh for each m³."""

    name: str
    source: str
    target: str
    _: KW_ONLY
    max_flow: Number
    energy: float
    bus: str | None = None

    constants = ("energy",)


@dataclass(frozen=True, eq=False)
class EndValue(Component):
    """The worth of water left at the end: one `price`, or a `curve` of falling ones.

    `per` "MWh" values stored energy, of one reservoir or of all together, with the curve's levels
    in MWh. `per` "m3" values volume, with levels in million m³. Beyond its end a curve gives 0.
    """

    price: float | None = None
    _: KW_ONLY
    curve: Pairs | None = None  # (up to this level, the price)
    reservoir: str | None = None
    per: str = "MWh"
    as_shortfall: bool = (
        False  # charge for what is missing from the curve, not credit what is there
    )
    name: str = "end value"

    constants = ("price", "curve")

    @property
    def steps(self) -> list[tuple[float, float]]:
        return [(math.inf, self.price or 0.0)] if self.curve is None else list(self.curve)

    def _check(self) -> None:
        self._require((self.price is None) != (self.curve is None), "give either price or curve")
        self._require(self.per in ("MWh", "m3"), f'per must be "MWh" or "m3"; got {self.per!r}')
        self._require(self.curve is not None or not self.as_shortfall, "as_shortfall needs a curve")
        tops, prices = [top for top, _ in self.steps], [price for _, price in self.steps]
        self._require(
            tops and rising([0, *tops], strictly=True) and rising(prices[::-1]),
            "along the curve the levels must rise, and the prices must not",
        )


def energy_reservoir(
    name: str,
    capacity: Number,
    initial: float,
    inflow: Number,
    max_power: Number,
    *,
    bus: str | None = None,
    spill_cost: Number = 0.0,
) -> tuple[Reservoir, Station]:
    """A reservoir and its station, given in MWh, MW and per MWh.

    Its water holds 1 kWh/m³, so a volume in its results, in million m³, is also in GWh.
    """
    flow = values.Scaled(inflow, 1 / MW_PER_FLOW)
    station = Station(
        f"{name} hydro",
        name,
        energy=1.0,
        capacity=max_power,
        bus=bus,
        spill_cost=values.Scaled(spill_cost, 1e-3),
    )
    return Reservoir(name, values.Scaled(capacity, 1e-3), initial / 1e3, flow), station
