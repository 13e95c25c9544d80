"""How a system's components join up, checked when the system is defined."""

import graphlib
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import TypeVar

from lattice.cautions import listening
from lattice.errors import InputError, suggest
from models.components import (
    MW_PER_FLOW,
    Block,
    Bus,
    Channel,
    Component,
    Demand,
    EndValue,
    Junction,
    Line,
    Market,
    Pump,
    Renewable,
    Reservoir,
    Shedding,
    SheddingBudget,
    Station,
    Thermal,
)

Kind = TypeVar("Kind")
ONE_BUS, ONE_BLOCK = "grid", "all"
ON_A_BUS = (Station, Pump, Demand, Market, Thermal, Renewable, Shedding)
# Names must differ within each of these groups. A station may share its lake's name.
NAME_GROUPS = (
    (Reservoir, Junction),
    (Channel, Station, Pump, Thermal, Renewable, Shedding, SheddingBudget, Line, Market),
    (Bus,),
    (Block,),
)


class Network:
    def __init__(self, components: tuple[Component, ...]) -> None:
        self.components = components
        self.buses = self.all(Bus) or [Bus(ONE_BUS)]
        self.blocks = self.all(Block) or [Block(ONE_BLOCK, share=1.0)]
        self.points: list[Reservoir | Junction] = [*self.all(Reservoir), *self.all(Junction)]
        self.downhill: list[Channel | Station] = [*self.all(Channel), *self.all(Station)]
        with listening() as heard:
            self._check_names()
            self._check_references()
            self._check_water()
            self._check_power()
        said = [message for component in components for message in component.warnings]
        self.warnings = tuple(dict.fromkeys([*said, *heard]))

    def all(self, kind: type[Kind]) -> list[Kind]:
        return [component for component in self.components if isinstance(component, kind)]

    def bus_of(self, component: Component) -> str:
        return getattr(component, "bus", None) or self.buses[0].name

    @property
    def maximises(self) -> bool:
        """A producer with a market and no load to serve earns revenue; all others have costs."""
        return bool(self.all(Market)) and not self.all(Demand)

    @cached_property
    def upstream_first(self) -> list[str]:
        above: dict[str, list[str]] = {point.name: [] for point in self.points}
        for arc in self.downhill:
            if arc.target is not None:
                above[arc.target].append(arc.source)
        try:
            return list(graphlib.TopologicalSorter(above).static_order())
        except graphlib.CycleError as error:
            loop = " -> ".join(error.args[1])
            raise InputError(f"The river runs in a loop without a pump: {loop}.") from None

    @cached_property
    def energy(self) -> dict[str, float]:
        """kWh/m³ of the water at each point."""
        best = self._best_yield(None)
        stated = {lake.name: lake.energy for lake in self.all(Reservoir) if lake.energy is not None}
        return {point.name: best.get(point.name, 0.0) for point in self.points} | stated

    def _best_yield(self, end: str | None) -> dict[str | None, float]:
        """The most kWh/m³ on any way down to `end`, from each point that has one."""
        best: dict[str | None, float] = {end: 0.0}
        for point in reversed(self.upstream_first):
            ways = [
                arc.gain * best[arc.target]
                if isinstance(arc, Channel)
                else arc.segments[0][1] / MW_PER_FLOW + best[arc.target]
                for arc in self.downhill
                if arc.source == point and arc.target in best
            ]
            if ways and point != end:
                best[point] = max(ways)
        return best

    def _check_names(self) -> None:
        if not self.all(Reservoir):
            raise InputError("A system needs at least one Reservoir.")
        for kinds in NAME_GROUPS:
            names = Counter(c.name for c in self.components if isinstance(c, kinds))
            for name in (name for name, count in names.items() if count > 1):
                raise InputError(f"Two components are named {name!r}; give each its own name.")

    def _check_references(self) -> None:
        points, buses = _names(self.points), _names(self.buses)
        for part in self.components:
            if isinstance(part, Channel | Station | Pump | Line):
                known, kind = (
                    (buses, "bus") if isinstance(part, Line) else (points, "reservoir or junction")
                )
                to_sea = part.target is None and isinstance(part, Channel | Station)
                if str(part.target).lower() == "sea" and part.target not in known:
                    raise InputError(f"{part} names {part.target!r}. For the sea, give no target.")
                _refer(part, [part.source] if to_sea else [part.source, part.target], known, kind)
                if part.source == part.target:
                    raise InputError(f"{part} starts and ends at {part.source!r}.")
            if isinstance(part, ON_A_BUS) and (part.bus is not None or len(buses) > 1):
                if part.bus is None:
                    raise InputError(f"{part} needs a bus, as the system has several: {buses}.")
                _refer(part, [part.bus], buses, "bus")
            if isinstance(part, EndValue) and part.reservoir is not None:
                _refer(part, [part.reservoir], _names(self.all(Reservoir)), "reservoir")
            if isinstance(part, SheddingBudget):
                _refer(part, part.sheddings, _names(self.all(Shedding)), "shedding tranche")
                _refer(part, part.blocks or (), _names(self.blocks), "load block")

    def _check_water(self) -> None:
        drains: set[str | None] = set(self._best_yield(None))
        for _ in self.all(Pump):
            for pump in self.all(Pump):
                if pump.target in drains:
                    drains |= set(self._best_yield(pump.source))
        for point in reversed(self.upstream_first):
            if point not in drains:
                raise InputError(
                    f"Water at {point!r} has no way out. Add a Channel or Station from it; one "
                    "with no target leads to the sea."
                )
        for pump in self.all(Pump):
            returned = self._best_yield(pump.source).get(pump.target, 0.0)
            if returned > pump.energy * (1 + 1e-9):
                raise InputError(
                    f"{pump} uses {pump.energy:g} kWh/m³, but its water yields {returned:g} on the "
                    "way back down, which would make energy from nothing."
                )

    def _check_power(self) -> None:
        loaded = {self.bus_of(demand) for demand in self.all(Demand)}
        if not loaded and not self.all(Market):
            raise InputError("A system needs a Market to sell to, or a Demand to meet.")
        for tranche in self.all(Shedding):
            if tranche.share is not None and self.bus_of(tranche) not in loaded:
                raise InputError(f"{tranche} is on a bus that has no Demand.")
        if len({block.share is None for block in self.blocks}) > 1:
            raise InputError("Give every Block a share, or every Block its hours.")


def _names(components: Iterable[Component]) -> list[str]:
    return [component.name for component in components]  # type: ignore[attr-defined]


def _refer(part: Component, names: Iterable[str | None], known: list[str], kind: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(
                f"{part} names {name!r}, which is no {kind}. {suggest(str(name), known)}"
            )
