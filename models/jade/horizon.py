"""The weeks, blocks and buses of a run, and its outages: what the other readers share."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError, suggest
from models.jade.folder import Folder, Week, in_weeks
from models.jade.selectors import time_masks
from models.tables.table import Table


@dataclass(frozen=True, eq=False)
class Horizon:
    """Its arrays are shaped (weeks, blocks)."""

    folder: Folder
    weeks: list[Week]
    blocks: list[str]
    hours: Floats
    demand: dict[str, Floats]  # by bus
    buses: list[str]

    @classmethod
    def read(cls, folder: Folder, weeks: list[Week]) -> "Horizon":
        table = in_weeks(folder.table("hours_per_block", "YEAR", "WEEK"), weeks)
        blocks = table.others("YEAR", "WEEK")
        if not blocks:
            raise InputError(
                f"{table.path}, line {table.header.line}: expected a column a load block."
            )
        hours = np.column_stack([table.numbers(block, least=0) for block in blocks])
        table = folder.table("demand", "NODE", "YEAR", "WEEK", *blocks)
        nodes, demand = np.array(table.names("NODE", kind="bus")), {}
        for bus in dict.fromkeys(nodes.tolist()):
            rows = in_weeks(table.take(np.flatnonzero(nodes == bus)), weeks, f" for {bus}")
            demand[bus] = np.column_stack([rows.numbers(block) for block in blocks])
        return cls(folder, weeks, blocks, hours, demand, list(demand))

    def by_block(self, values: Floats) -> Any:
        """As a component's number, in the plainest form that says it all."""
        values = np.broadcast_to(values, self.hours.shape)
        if (values == values[:, :1]).all():
            return by_week(values[:, 0])
        return {block: by_week(column) for block, column in zip(self.blocks, values.T, strict=True)}


def by_week(values: Floats) -> Any:
    return float(values[0]) if (values == values[0]).all() else values


class Schedule:
    """Values by owner, week and block from selector rows, no two of which may overlap."""

    def __init__(self, table: Table, shape: tuple[int, ...]) -> None:
        self.table, self.shape = table, shape
        self.rows: dict[Any, np.ndarray] = {}  # by owner, the row that speaks; -1 for none

    def assign(self, owner: Hashable, row: int, mask: np.ndarray, column: str) -> None:
        rows = self.rows.setdefault(owner, np.full(self.shape, -1))
        if (rows[mask] >= 0).any():
            line = self.table.rows[rows[mask].max()].line
            raise self.table.error(
                row, column, f"no repeat of the weeks and blocks of line {line}."
            )
        rows[mask] = row

    def values(self, owner: Hashable, by_row: Floats) -> Floats:
        """0 where no row speaks."""
        return np.append(by_row, 0.0)[self.rows.get(owner, np.full(self.shape, -1))]


class Outages:
    """MW lost, from the long table if there is one, and otherwise from the wide one."""

    def __init__(self, horizon: Horizon, wide: str, long: str, name: str, amount: str) -> None:
        self._horizon, self._asked = horizon, dict[str, str]()
        self._long: Schedule | None = None
        self._name, self._amount = name, amount
        if long in horizon.folder:
            self._table = horizon.folder.table(long, "YEAR", "WEEK", "LOADBLOCK", name, amount)
            self._long = Schedule(self._table, horizon.hours.shape)
            masks = time_masks(self._table, horizon.weeks, horizon.blocks)
            self._owners: Sequence[str] = self._table.names(name)
            for row, owner in enumerate(self._owners):
                self._long.assign(owner.casefold(), row, masks[row], name)
        else:
            self._table = in_weeks(horizon.folder.table(wide, "YEAR", "WEEK"), horizon.weeks)
            self._owners = self._table.others("YEAR", "WEEK")

    def __contains__(self, name: str) -> bool:
        return name.casefold() in map(str.casefold, self._owners)

    def available(self, name: str, capacity: float | Floats, running: Any = True) -> Floats:
        """What is left of `capacity`. Outages count only in the weeks when it is `running`."""
        self._asked[name.casefold()] = name
        shape, table = self._horizon.hours.shape, self._table
        if name not in self:
            lost, rows, column = np.zeros(shape), np.zeros(shape, int), ""
        elif self._long is None:
            lost, column = np.broadcast_to(table.numbers(name, least=0)[:, None], shape), name
            rows = np.indices(shape)[0]
        else:
            lost = self._long.values(name.casefold(), table.numbers(self._amount, least=0))
            rows, column = self._long.rows[name.casefold()], self._amount
        capacity = np.broadcast_to(capacity, shape)
        # Fixed generation differs by block, and a week's outage may be more than its weakest one.
        capacity_of_week = np.broadcast_to(capacity.max(axis=1, keepdims=True), shape)
        excess = (lost > capacity_of_week * (1 + 1e-6) + 1e-9) & running
        if excess.any():
            top = capacity_of_week[excess][0]
            raise table.error(
                rows[excess][0], column, f"an outage within the {top:g} MW of {name}."
            )
        return (capacity - lost).clip(0) * running

    def check_all_known(self) -> None:
        for row, owner in enumerate(self._owners):
            if owner.casefold() not in self._asked:
                expected = f"a known name. {suggest(owner, self._asked.values())}"
                if self._long is not None:
                    raise self._table.error(row, self._name, expected)
                where = f"{self._table.path}, line {self._table.header.line}, column {owner}"
                raise InputError(f"{where}: found {owner!r}, expected {expected}")
