"""What a system is made of.

Volumes are in million m³, flows in m³/s, power in MW and energy in MWh. Prices are per MWh or
per m³, and `energy` is in kWh/m³. A `Number` may vary in time, by load block or at random. A limit
is hard unless it has a penalty. A `target` of None is the sea.
"""

import math
import numbers
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from itertools import pairwise
from typing import Any, ClassVar, get_args

import numpy as np

from lattice.errors import InputError
from models import values
from models.values import Number

Pairs = Sequence[tuple[Number, Number]]
MW_PER_FLOW = 3.6  # MW from 1 m³/s at 1 kWh/m³
# Beyond these, the unit is probably mistaken.
PLAUSIBLE = {
    "energy": (10.0, "in kWh/m³, where 1 takes 400 m of head"),
    "gain": (10.0, "a factor, not a percentage"),
    "share": (1.0, "a share of 1, not a percentage"),
}


@dataclass(frozen=True, eq=False)
class Component:
    signed: ClassVar[tuple[str, ...]] = ()  # the numbers that may be negative
    constants: ClassVar[tuple[str, ...]] = ()  # the numbers that may not vary

    def __post_init__(self) -> None:
        name = getattr(self, "name", "")
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"A {type(self).__name__}'s name must be text; got {name!r}.")
        for field, number in self.numbers():
            what = self.what(field)
            if field in self.constants and not isinstance(number, numbers.Real):
                raise InputError(f"{what} must be one constant; got {number!r:.80}.")
            limit = field.startswith("max_") or field in ("capacity", "tranches", "losses")
            values.check(number, what, field in self.signed, limit)
            most, unit = PLAUSIBLE.get(field, (math.inf, ""))
            if isinstance(number, numbers.Real) and float(number) > most:
                warnings.warn(f"{what} is {number:g}. It is {unit}.", stacklevel=3)
        self._check()

    def __str__(self) -> str:
        return f"{type(self).__name__} {getattr(self, 'name', '')!r}"

    def what(self, field: str) -> str:
        return f"The {field} of {self}"

    def numbers(self) -> Iterator[tuple[str, Number]]:
        for field in fields(self):
            given = getattr(self, field.name)
            if given is None and type(None) in get_args(field.type):
                continue
            if field.type in (Pairs, Pairs | None):
                yield from (
                    (field.name, number) for pair in self._pairs(field.name) for number in pair
                )
            elif field.type in (Number, Number | None, float, float | None):
                yield field.name, given

    def _pairs(self, field: str) -> Any:
        pairs = getattr(self, field)
        sized = isinstance(pairs, Sequence | np.ndarray) and all(
            hasattr(p, "__len__") for p in pairs
        )
        if not sized or isinstance(pairs, str) or any(len(pair) != 2 for pair in pairs):
            raise InputError(f"{self.what(field)} must be a list of pairs; got {pairs!r:.80}.")
        return pairs

    def _require(self, holds: Any, problem: str) -> None:
        if not holds:
            raise InputError(f"{self}: {problem}.")

    def _check(self) -> None:
        """What only this kind of component needs."""


def _rising(sequence: Sequence[Any], strictly: bool = False) -> bool:
    return all(b > a if strictly else b >= a - 1e-12 * abs(a) for a, b in pairwise(sequence))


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
            _rising(rates[::-1]),
            "the curve must be concave, so that each m³/s adds no more than the one before, but "
            f"its slopes are {np.round(rates, 4).tolist()}. Leave out the points below its hull",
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
class Bus(Component):
    """Where supply meets demand. A system with no Bus has one, which everything is on."""

    name: str
    _: KW_ONLY
    surplus: bool = False  # whether supply may exceed demand


@dataclass(frozen=True, eq=False)
class Line(Component):
    """Half of the loss is charged at each end."""

    name: str
    source: str
    target: str
    capacity: Number
    _: KW_ONLY
    losses: Pairs = ()  # (up to this many MW, the marginal share lost); the last share runs on
    cost: Number = 0.0  # per MWh
    one_way: bool = False

    constants = ("losses",)

    def _check(self) -> None:
        tops, shares = [top for top, _ in self.losses], [share for _, share in self.losses]
        self._require(
            _rising(tops) and _rising([*shares, 1.0]),
            "in losses, neither the MW nor the shares may fall, and a share is at most 1",
        )


@dataclass(frozen=True, eq=False)
class Block(Component):
    """A load block, with a `share` of each stage or a number of `hours` in it."""

    name: str
    _: KW_ONLY
    share: Number | None = None
    hours: Number | None = None

    def _check(self) -> None:
        self._require((self.share is None) != (self.hours is None), "give either share or hours")
        random = [n for _, n in self.numbers() for n in values.leaves(n) if isinstance(n, str)]
        self._require(not random, "its length cannot be random")


@dataclass(frozen=True, eq=False)
class Demand(Component):
    """Load that must be met, or shed."""

    power: Number
    _: KW_ONLY
    bus: str | None = None
    name: str = "demand"

    signed = ("power",)


@dataclass(frozen=True, eq=False)
class Market(Component):
    """Buys and sells any amount at `price`, within its limits."""

    price: Number
    _: KW_ONLY
    max_sale: Number = math.inf
    max_purchase: Number = math.inf
    bus: str | None = None
    name: str = "market"

    signed = ("price",)


@dataclass(frozen=True, eq=False)
class Thermal(Component):
    name: str
    capacity: Number
    cost: Number  # per MWh
    _: KW_ONLY
    min_power: Number = 0.0
    bus: str | None = None

    signed = ("cost",)


@dataclass(frozen=True, eq=False)
class Renewable(Component):
    """Wind, solar or other free supply. What is not needed is curtailed."""

    name: str
    power: Number
    _: KW_ONLY
    bus: str | None = None


@dataclass(frozen=True, eq=False)
class Shedding(Component):
    """A tranche of load that can go unserved: a `share` of its bus's demand, up to `max_power`."""

    name: str
    cost: Number  # per MWh
    _: KW_ONLY
    share: Number | None = 1.0  # None to be limited by `max_power` alone
    max_power: Number = math.inf
    bus: str | None = None


@dataclass(frozen=True, eq=False)
class SheddingBudget(Component):
    """Limits the energy shed by some tranches, in each stage, to priced amounts."""

    name: str
    sheddings: Sequence[str]
    tranches: Pairs  # (MWh, a further price per MWh)
    _: KW_ONLY
    blocks: Sequence[str] | None = None  # the load blocks that count, by default all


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
            tops and _rising([0, *tops], strictly=True) and _rising(prices[::-1]),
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
