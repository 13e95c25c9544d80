"""Thermal plants, fixed generation and transmission of a folder."""

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError
from models.components import Line, Renewable, Thermal
from models.jade.folder import in_weeks, limit, optional
from models.jade.horizon import Horizon, Outages, Schedule, by_week
from models.jade.selectors import selected, time_masks, week_masks
from models.tables.table import Table, key
from models.tables.text import Row

LOSS_PIECES = 6
THERMAL_COLUMNS = (
    "GENERATOR", "NODE", "FUEL", "HEAT_RATE", "CAPACITY",
    "START_YEAR", "START_WEEK", "END_YEAR", "END_WEEK",
)  # fmt: skip


def thermal_plants(horizon: Horizon, outages: Outages) -> list[Thermal]:
    table = horizon.folder.table("thermal_stations", *THERMAL_COLUMNS)
    names, buses = table.names("GENERATOR"), table.names("NODE", horizon.buses, "bus")
    table.check_unique("GENERATOR", names)
    fuel_costs = _fuel_costs(horizon, table)
    heat_rate, capacity = (table.numbers(column, least=0) for column in ("HEAT_RATE", "CAPACITY"))
    running_cost = optional(table, "OMCOST", 0.0, least=-np.inf)
    first, last = (
        list(zip(table.integers(f"{end}_YEAR"), table.integers(f"{end}_WEEK", 0, 53), strict=True))
        for end in ("START", "END")
    )
    plants = []
    for row, name in enumerate(names):
        running = [
            first[row] <= week and (last[row][0] == 0 or week <= last[row])
            for week in horizon.weeks
        ]
        available = outages.available(name, capacity[row], np.array(running)[:, None])
        cost = running_cost[row] + heat_rate[row] * fuel_costs[row]
        plants.append(Thermal(name, horizon.by_block(available), by_week(cost), bus=buses[row]))
    return plants


def _fuel_costs(horizon: Horizon, plants: Table) -> list[Floats]:
    """By plant and week, per GJ with its carbon. Fuels are named in the row that ends with CO2."""
    table = horizon.folder.table("thermal_fuel_costs", "YEAR", "WEEK", ragged=True)
    content = [row for row in table.preamble if "co2_content" in map(key, row.cells)]
    prices = in_weeks(named_from_above(table, "CO2"), horizon.weeks)
    if not content:
        raise InputError(
            f"{table.path}: expected a CO2_CONTENT row above line {table.header.line}."
        )
    carbon = Table(table.path, table.separator, prices.header, content)
    return [
        prices.numbers(fuel, least=0) + carbon.numbers(fuel, least=0) * prices.numbers("CO2")
        for fuel in plants.names("FUEL", prices.others("YEAR", "WEEK", "CO2"), "fuel")
    ]


def named_from_above(table: Table, marker: str) -> Table:
    """The table with its other columns named by the row above the header that holds `marker`."""
    above = [row for row in table.preamble if key(marker) in map(key, row.cells)]
    if not above:
        raise InputError(f"{table.path}: expected a {marker} row above line {table.header.line}.")
    names = above[-1].cells + [""] * len(table.header.cells)
    for index, name in enumerate(table.header.cells):
        names[index] = name if key(name) in ("year", "week") else names[index]
    while not names[-1]:
        names.pop()
    named = Table(table.path, table.separator, Row(above[-1].line, names), table.rows)
    named.check_widths()
    return named


def fixed_generation(horizon: Horizon, outages: Outages) -> list[Renewable]:
    """Supply may exceed demand, so free supply is the same as a reduction of demand."""
    folder, weeks, blocks = horizon.folder, horizon.weeks, horizon.blocks
    if "fixed_generation" in folder:
        table = folder.table(
            "fixed_generation", "STATION", "NODE", "YEAR", "WEEK", "LOADBLOCK", "GENERATION"
        )
        masks, columns = time_masks(table, weeks, blocks), ["GENERATION"] * len(blocks)
    else:
        table = folder.table("fixed_stations", "STATION", "NODE", "YEAR", "WEEK", *blocks)
        masks, columns = np.repeat(week_masks(table, weeks)[:, :, None], len(blocks), 2), blocks
    schedule = Schedule(table, horizon.hours.shape)
    places = zip(table.names("STATION"), selected(table, "NODE", horizon.buses), strict=True)
    for row, (name, buses) in enumerate(places):
        for bus in sorted(buses):
            schedule.assign((name, bus), row, masks[row], "STATION")
    amounts = [table.numbers(column, least=0) for column in columns]
    names, plants = [name for name, _ in schedule.rows], []
    for name, bus in schedule.rows:
        power = np.column_stack(
            [schedule.values((name, bus), a)[:, b] for b, a in enumerate(amounts)]
        )
        label = name if names.count(name) == 1 else f"{name} at {bus}"
        plants.append(Renewable(label, horizon.by_block(outages.available(name, power)), bus=bus))
    return plants


def lines(horizon: Horizon, table: Table, loss_model: str) -> list[Line]:
    outages = Outages(horizon, "transmission_outages", "line_outages", "LINE", "REDUCTION")
    ends = list(
        zip(
            *(table.names(end, horizon.buses, "bus") for end in ("FROM_NODE", "TO_NODE")),
            strict=True,
        )
    )
    table.check_unique("TO_NODE", ends)
    capacity = limit(table, "CAPACITY")
    losses = [[] for _ in ends] if loss_model == "none" else _losses(table, capacity, loss_model)
    found = []
    for row, pair in enumerate(ends):
        for source, target in [pair] if pair[::-1] in ends else [pair, pair[::-1]]:
            name, reverse = f"{source}_to_{target}", f"{target}_to_{source}"
            shared = pair[::-1] not in ends and name not in outages
            available = outages.available(reverse if shared else name, capacity[row])
            found.append(
                Line(
                    name,
                    source,
                    target,
                    horizon.by_block(available),
                    losses=losses[row],
                    one_way=True,
                )
            )
    outages.check_all_known()
    return found


def _losses(table: Table, capacity: Floats, model: str) -> list[list[tuple[float, float]]]:
    count = sum(key(column).startswith("loss_tranche") for column in table.others())
    if "RESISTANCE" in table and (model == "quadratic" or not count):
        table.reject(np.isinf(capacity), "CAPACITY", "a number, to divide the losses into pieces.")
        # The chords of 0.01 R flow², over equal pieces of the capacity.
        edges = np.outer(capacity, np.linspace(0, 1, LOSS_PIECES + 1))
        tops = edges[:, 1:]
        shares = 0.01 * table.numbers("RESISTANCE", least=0)[:, None] * (edges[:, :-1] + tops)
    else:
        if count and model == "quadratic":
            raise InputError(f"{table.path}: the quadratic loss model needs a RESISTANCE column.")
        tops, shares = np.empty((2, len(table), count))
        for k in range(count):
            tops[:, k] = table.numbers(f"LOSS_TRANCHE_{k + 1}", least=0, missing=np.nan)
            shares[:, k] = table.numbers(column := f"LOSS_FRACTION_{k + 1}", 0, 1, missing=np.nan)
            unpaired = np.isnan(tops[:, k]) != np.isnan(shares[:, k])
            table.reject(unpaired, column, f"a number exactly where LOSS_TRANCHE_{k + 1} has one.")
    return [
        [(top, share) for top, share in zip(*row, strict=True) if not np.isnan(top)]
        for row in zip(tops, shares, strict=True)
    ]
