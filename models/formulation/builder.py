"""The build function that the engine calls for each stage of a system."""

import itertools
from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

import sddp
from lattice import Calendar, Lattice
from lattice.cautions import listening, warn
from lattice.errors import InputError
from models.components import (
    Channel,
    Component,
    EndValue,
    Line,
    Market,
    Reservoir,
    Shedding,
    Station,
    Thermal,
)
from models.components.network import Network
from models.components.values import Number, Timeline, is_unlimited, is_zero
from models.formulation.context import Context, StageView
from models.formulation.ending import add_end_values
from models.formulation.power import add_power
from models.formulation.water import add_water

Hook = Callable[[pyo.ConcreteModel, StageView], object]


class Builder:
    """With `released`, it builds the stages of the first release, for that one's policies."""

    def __init__(
        self,
        network: Network,
        hook: Hook | None,
        lattice: Lattice,
        calendar: Calendar,
        decide_first: bool,
        released: bool = False,
    ) -> None:
        self.network, self.hook, self.lattice, self.decide_first = (
            network,
            hook,
            lattice,
            decide_first,
        )
        self.timeline = Timeline(calendar, lattice, [block.name for block in network.blocks])
        self.released = released
        self.records: dict[tuple[str, str, str | None], None] = {}
        with listening() as heard:
            self.hours = self._hours()
            self._missing_water_price = self._water_ceiling()
            self._warn_of_waste()
            self._warn_of_end_units()
        self.warnings = (*network.warnings, *heard)  # its plan adds its own

    def __call__(self, model: pyo.ConcreteModel, stage: sddp.Stage) -> None:
        hours = dict(zip(self.timeline.blocks, self.hours[stage.index].tolist(), strict=True))
        context = Context(model, stage, self.network, self.timeline, hours)
        add_water(context, self._missing_water_price)
        add_power(context, self.decide_first)
        if stage.index == len(self.lattice) - 1:
            add_end_values(context)
        if self.hook is not None and self.hook(model, StageView(context)) is not None:
            raise InputError(
                "The hook returned something, which has no effect. Add constraints to the model, "
                "as in `model.cap = pyo.Constraint(expr=...)`."
            )
        context.record_results()
        self.records |= dict.fromkeys(context.records)
        cost = pyo.quicksum(context.costs)
        model.system_objective = (
            pyo.Objective(expr=-cost, sense=pyo.maximize)
            if self.network.maximises
            else pyo.Objective(expr=cost)
        )

    def level_range(self, lake: Reservoir, stage: int) -> tuple[float, float]:
        """The lowest and highest level that a reservoir can have at the end of a stage."""

        def limit(number: Number) -> np.ndarray:
            return self.timeline.outcomes(number, lake.what("limits"), stage, None, at_end=True)

        depth = np.max(sum(limit(volume) for volume, _ in lake.contingent))
        least = limit(lake.min_level).min() if lake.shortfall_penalty is None else 0.0
        return float(least or -depth) + 0.0, float(limit(lake.capacity).max())

    def _warn_of_waste(self) -> None:
        """An LP takes the worst part of a curve first once wasting power pays."""
        wasteful: list[Component] = [
            line for line in self.network.all(Line) if any(loss for _, loss in line.losses)
        ]
        for station in self.network.all(Station):
            spills_freely = is_unlimited(station.max_spill) and is_zero(station.spill_cost)
            if len(station.segments) > 1 and not spills_freely:
                wasteful.append(station)
        if wasteful and any(self._values(m, "price").min() < 0 for m in self.network.all(Market)):
            warn(
                f"Prices can be negative, and {wasteful[0]} will then waste more power than it "
                "really could. Results in those stages are too good."
            )

    def _warn_of_end_units(self) -> None:
        """A price per MWh that is given per m³ is about a thousand times too high."""
        network = self.network
        for value in (value for value in network.all(EndValue) if value.per == "m3"):
            prices = [self._largest(market, "price") for market in network.all(Market)]
            prices += [self._largest(plant, "cost") for plant in network.all(Thermal)]
            earned = max(prices, default=0.0) * max(network.energy.values()) / 1e3
            if 0 < 100 * earned < value.steps[0][1]:
                warn(
                    f"{value} is {value.steps[0][1]:g} per m³, and a m³ earns about {earned:.2g} "
                    'at most. For a price per MWh, leave out `per="m3"`.'
                )

    def _water_ceiling(self) -> float:
        """Per m³, twice the most that water can be worth."""
        per_mwh, per_m3 = [0.0], 0.0
        for part in self.network.components:
            if isinstance(part, EndValue):
                per_mwh.append(part.steps[0][1] * (part.per == "MWh"))
                per_m3 += part.steps[0][1] * (part.per == "m3")
            elif isinstance(part, Market | Thermal | Shedding):
                per_mwh.append(self._largest(part, "price" if isinstance(part, Market) else "cost"))
            elif isinstance(part, Channel):
                per_m3 += self._largest(part, "shortfall_penalty") + self._largest(part, "cost")
            elif isinstance(part, Reservoir):  # its penalty is charged again in every stage
                per_m3 += self._largest(part, "shortfall_penalty") * len(self.lattice)
        return 2 * (max(per_mwh) * max(self.network.energy.values()) / 1e3 + per_m3) or 1.0

    def _largest(self, part: Component, field: str) -> float:
        return float(np.abs(self._values(part, field)).max())

    def _values(self, part: Component, field: str) -> np.ndarray:
        """In every stage, block and outcome."""
        number = getattr(part, field)
        if number is None or isinstance(number, float):
            return np.array([number or 0.0])
        places = itertools.product(range(len(self.lattice)), self.timeline.blocks)
        return np.hstack(
            [self.timeline.outcomes(number, part.what(field), *place) for place in places]
        )

    def _hours(self) -> np.ndarray:
        """Shaped (stages, blocks)."""
        calendar, blocks = self.timeline.calendar, self.network.blocks
        field = "hours" if blocks[0].share is None else "share"
        given = np.array(
            [
                [
                    self.timeline.outcomes(getattr(b, field), b.what(field), stage, None)
                    for b in blocks
                ]
                for stage in range(len(calendar))
            ]
        )
        total, length = given.sum(axis=1), 24 * calendar.days
        if field == "share":
            for stage in np.flatnonzero(np.abs(total - 1) > 1e-6):
                raise InputError(
                    f"The blocks' shares sum to {total[stage]:g} in stage {stage}, not to 1."
                )
            return given / total[:, None] * length[:, None]
        for stage in np.flatnonzero(total == 0):
            raise InputError(f"The load blocks have no hours in stage {stage}.")
        for stage in np.flatnonzero(np.abs(total / length - 1) > 0.35)[:1]:
            warn(
                f"The load blocks have {total[stage]:g} hours in stage {stage}, which is "
                f"{length[stage]:g} hours long. The blocks' hours are used."
            )
        return given
