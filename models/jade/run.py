"""A folder and a run file, read into a system and all that is needed to solve it."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import sddp
from lattice import limits
from lattice.arrays import Floats
from lattice.errors import InputError
from models.components import Block, Bus, Component, Demand
from models.jade import river, supply
from models.jade.folder import WEEKS, Folder, Week, weeks_from
from models.jade.horizon import Horizon, Outages, by_week
from models.jade.inflows import WeeklyInflows
from models.jade.options import Options
from models.jade.shedding import shedding
from models.study.system import Plan, System
from models.tables.table import Table

LOSS_MODELS = {
    "piecewise": "piecewise",
    "piecewise linear": "piecewise",
    "quadratic": "quadratic",
    "resistive": "quadratic",
    "none": "none",
}


@dataclass(frozen=True, eq=False)
class JadeRun:
    """Made by `read_jade`. Use `dataclasses.replace` to try other settings."""

    system: System
    inflows: WeeklyInflows
    weeks: list[Week]
    sample_years: range
    spreading: int = 0
    first_week_known: bool = False
    steady_state: float = 0.0  # a year's discount factor, or 0 for a finite horizon
    yearly_discount: bool = False
    risk: sddp.MeanCVaR | None = None
    iterations: int | None = None
    seed: int = 0
    simulations: int = 0
    historical_years: range | None = None  # simulate these, not sampled paths
    ignored_options: tuple[str, ...] = ()
    unread_files: tuple[str, ...] = ()

    def plan(self, **options: Any) -> Plan:
        """Takes `decide_first` and `end`, as `System.plan` does."""
        cyclic = self.steady_state > 0
        if self.yearly_discount and not cyclic:
            raise InputError("A yearly discount needs a run whose `Steady state` is above 0.")
        lattice = self.inflows.lattice(
            self.weeks, self.sample_years, self.spreading, self.first_week_known, cyclic
        )
        discount = np.full(len(self.weeks), self.steady_state ** (1 / WEEKS) if cyclic else 1.0)
        if self.yearly_discount:
            discount = np.append(np.ones(WEEKS - 1), self.steady_state)
        return self.system.plan(lattice, discount=discount.tolist(), cyclic=cyclic, **options)

    def history(self, years: range | list[int]) -> dict[str, Floats]:
        """Paths for `Study.simulate`: the recorded inflows from the start week of each year."""
        return self.inflows.history(self.weeks, years, self.first_week_known)


def read_jade(
    folder: str | os.PathLike[str],
    run: str = "run",
    *,
    terminal_values: bool = False,
    first_week_known: bool = False,
    yearly_discount: bool = False,
) -> JadeRun:
    """Read the run file named `run` in a JADE or DOASA folder, and the tables that it needs."""
    options = Options(Folder(Path(folder)).file(run.removesuffix(".csv")))
    start = (
        options.integer("Problem start year", 1700, 2200),
        options.integer("Problem start week", 1, WEEKS),
    )
    weeks = weeks_from(*start, options.integer("Number of weeks", 1, limits.STAGES.most))
    steady_state = options.number("Steady state", 0.0, most=1 - 1e-9)
    if steady_state and len(weeks) != WEEKS:
        raise InputError(f"{options.path}: a steady state needs 52 weeks; got {len(weeks)}.")
    if steady_state and terminal_values:
        raise InputError(f"{options.path} asks for a steady state, which has no terminal values.")
    found = read_system(
        Folder(Path(folder), options.text("Scenario")),
        weeks,
        _years(options, "Sample", None),
        options.number("LB flow penalty", None),
        options.number("UB flow penalty", None),
        options.choice("Loss model", LOSS_MODELS),
        terminal_values,
    )
    weight, tail = (
        options.number("Risk lambda", 1.0, most=1),
        options.number("Risk beta", 1.0, most=1),
    )
    simulations = options.optional_integer("Simulation sample size", 0, limits.PATHS.most)
    historical = options.choice(
        "Simulation type", {"Monte Carlo": "", "historical": "yes", "none": "no"}
    )
    years = None
    if historical == "yes" and simulations != 0:
        years = _years(options, "Simulation", found.sample_years[-(simulations or 0) :])
    return replace(
        found,
        spreading=options.optional_integer("Inflow correlation length", 0, WEEKS) or 0,
        first_week_known=first_week_known,
        steady_state=steady_state,
        yearly_discount=yearly_discount,
        risk=None if 1 in (weight, tail) else sddp.MeanCVaR(weight, tail),
        iterations=options.optional_integer("Maximum iterations", 1, 10**9),
        seed=options.optional_integer("Random seed", 0, 2**53) or 0,
        simulations=len(years) if years else (simulations or 0) * (historical != "no"),
        historical_years=years,
        ignored_options=tuple(options.ignored()),
    )


def read_system(
    folder: Folder,
    weeks: list[Week],
    sample_years: range,
    shortfall_penalty: float,
    excess_penalty: float,
    loss_model: str,
    terminal_values: bool,
) -> JadeRun:
    """The tables alone, over any weeks. The flow penalties are per MWh."""
    horizon = Horizon.read(folder, weeks)
    grid = folder.table("transmission", "FROM_NODE", "TO_NODE", "CAPACITY")
    horizon = replace(horizon, buses=_buses(horizon, grid))
    outages = Outages(horizon, "station_outages", "generator_outages", "STATION", "OUTAGE")
    water = river.River(horizon)
    inflows = WeeklyInflows.read(folder, water.points)
    components: list[Component] = [
        *(
            Block(name, hours=by_week(hours))
            for name, hours in zip(horizon.blocks, horizon.hours.T, strict=True)
        ),
        *(Bus(name, surplus=True) for name in horizon.buses),
        *(Demand(horizon.by_block(power), bus=bus) for bus, power in horizon.demand.items()),
        *water.components(outages, inflows.catchments, shortfall_penalty, excess_penalty),
        *supply.thermal_plants(horizon, outages),
        *supply.fixed_generation(horizon, outages),
        *supply.lines(horizon, grid, loss_model),
        *shedding(horizon),
        *([river.terminal_value(folder)] if terminal_values else []),
    ]
    outages.check_all_known()
    try:
        system = System(
            components, name=f"JADE folder {folder.path.resolve().name}", currency="NZD"
        )
    except InputError as error:
        raise InputError(f"In the folder {folder.path}: {error}") from None
    return JadeRun(system, inflows, weeks, sample_years, unread_files=tuple(folder.unread()))


def _buses(horizon: Horizon, grid: Table) -> list[str]:
    """Those with demand, and those without that lines join to two others or that have a plant."""
    ends = list(zip(grid.names("FROM_NODE"), grid.names("TO_NODE"), strict=True))
    loaded = {bus.casefold() for bus in horizon.buses}
    plants = (("hydro_stations", "POWER_SYSTEM_NODE"), ("thermal_stations", "NODE"))
    fed = {
        bus.casefold()
        for name, column in plants
        for bus in horizon.folder.table(name, column).cells(column)
    }
    extra = {bus.casefold(): bus for pair in ends for bus in pair if bus.casefold() not in loaded}
    pairs = {frozenset(map(str.casefold, pair)) for pair in ends}
    hubs = [
        bus for name, bus in extra.items() if name in fed or sum(name in pair for pair in pairs) > 1
    ]
    return [*horizon.buses, *hubs]


def _years(options: Options, prefix: str, default: range | None) -> range:
    first = options.optional_integer(f"{prefix} start year", 1, 9999, required=default is None)
    last = options.optional_integer(
        f"{prefix} end year", first or 1, 9999, required=default is None
    )
    if default is not None and first is None and last is None:
        return default
    return range(first or last or 0, (last or first or 0) + 1)
