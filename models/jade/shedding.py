"""Lost load and demand response of a folder."""

import math
from collections import defaultdict

import numpy as np

from models.components import Component, Shedding, SheddingBudget
from models.jade.horizon import Horizon, Schedule, by_week
from models.jade.selectors import selected, time_masks

RESPONSE_COLUMNS = (
    "SECTOR", "TRANCHE", "NODE", "YEAR", "WEEK", "LOADBLOCK", "MODE", "TYPE", "BOUND", "PRICE",
)  # fmt: skip


def shedding(horizon: Horizon) -> list[Component]:
    if "demand_response" in horizon.folder:
        return _Response(horizon).components()
    table = horizon.folder.table(
        "lost_load", "NODE", "SECTOR", "SEGMENT", "PROPORTION", "BOUND", "COST"
    )
    buses = table.names("NODE", horizon.demand, "bus")
    names = list(
        map(" ".join, zip(buses, table.names("SECTOR"), table.names("SEGMENT"), strict=True))
    )
    table.check_unique("SEGMENT", names)
    share = table.numbers("PROPORTION", 0, 1) * table.numbers("BOUND", 0, 1)
    cost = table.numbers("COST", least=0)
    return [
        Shedding(name, cost[row], share=share[row], bus=buses[row])
        for row, name in enumerate(names)
    ]


class _Response:
    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        self.table = table = horizon.folder.table("demand_response", *RESPONSE_COLUMNS)
        self.bound, self.price = table.numbers("BOUND", least=0), table.numbers("PRICE", least=0)
        self.proportional = (
            np.array(table.names("TYPE", ["absolute", "proportional"], "type")) != "absolute"
        )
        self.power, self.energy = (Schedule(table, horizon.hours.shape) for _ in range(2))
        masks = time_masks(table, horizon.weeks, horizon.blocks)
        modes, nodes = (
            table.names("MODE", ["power", "energy"], "mode"),
            selected(table, "NODE", horizon.buses),
        )
        for row, names in enumerate(
            zip(table.names("SECTOR"), table.names("TRANCHE"), strict=True)
        ):
            blocks = tuple(masks[row].any(axis=0).tolist())
            for bus in (bus for bus in horizon.buses if bus in nodes[row] and any(blocks)):
                if modes[row] == "power":
                    self.power.assign((bus, *names), row, masks[row], "TRANCHE")
                else:
                    self.energy.assign((bus, *names, blocks), row, masks[row], "TRANCHE")

    def components(self) -> list[Component]:
        return [*map(self._tranche, self.power.rows), *self._budgets()]

    def _demand(self, bus: str) -> np.ndarray:
        return self.horizon.demand.get(bus, 0 * self.horizon.hours).clip(0)

    def _tranche(self, owner: tuple[str, str, str]) -> Shedding:
        horizon, demand = self.horizon, self._demand(owner[0])
        share = self.power.values(owner, self.bound * self.proportional)
        power = self.power.values(owner, self.bound * ~self.proportional) + share * demand
        cost = horizon.by_block(self.power.values(owner, self.price))
        return Shedding(
            " ".join(owner),
            cost,
            share=None,
            max_power=horizon.by_block(power),
            bus=owner[0],
        )

    def _budgets(self) -> list[SheddingBudget]:
        """One for each bus, sector and set of blocks. In a week that no row names, it is free."""
        horizon, groups = self.horizon, defaultdict(list)
        for owner in self.energy.rows:
            groups[owner[0], owner[1], owner[3]].append(owner)
        budgets = []
        for (bus, sector, blocks), owners in groups.items():
            demand = (self._demand(bus) * horizon.hours) @ blocks
            tranches, limited = [], np.zeros(len(horizon.weeks), dtype=bool)
            for owner in owners:
                row = self.energy.rows[owner].max(axis=1)
                amount = (
                    self.bound[row] * np.where(self.proportional[row], demand, 1e3) * (row >= 0)
                )
                tranches.append((by_week(amount), by_week(self.price[row] * (row >= 0))))
                limited |= row >= 0
            tranches.append((by_week(np.where(limited, 0.0, math.inf)), 0.0))
            members = [" ".join(owner) for owner in self.power.rows if owner[:2] == (bus, sector)]
            if not members:
                row = self.energy.rows[owners[0]].max()
                raise self.table.error(
                    row, "SECTOR", f"a sector that has a power tranche at {bus}."
                )
            chosen = [block for block, counts in zip(horizon.blocks, blocks, strict=True) if counts]
            name = f"{bus} {sector} energy in {', '.join(chosen)}"
            budgets.append(SheddingBudget(name, members, tranches, blocks=chosen))
        return budgets
