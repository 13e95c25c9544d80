"""The components that make, carry, trade and use power."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from models.components import values
from models.components.base import Component, Pairs, rising
from models.components.values import Number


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
            rising(tops) and rising([*shares, 1.0]),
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

    signed = ("cost",)


@dataclass(frozen=True, eq=False)
class SheddingBudget(Component):
    """Limits the energy shed by some tranches, in each stage, to priced amounts."""

    name: str
    sheddings: Sequence[str]
    tranches: Pairs  # (MWh, a further price per MWh)
    _: KW_ONLY
    blocks: Sequence[str] | None = None  # the load blocks that count, by default all

    signed = ("tranches",)

    def _check(self) -> None:
        for energy, _ in self.tranches:
            values.check(energy, self.what("tranches"), signed=False, limit=True)
