"""A folder's files, and its tables by year and week."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from lattice import Calendar
from lattice.arrays import Floats
from lattice.errors import InputError, suggest
from models.tables.table import Table, read_table

WEEKS = 52
COMMENT = "%"
SUFFIXES = (".csv", ".xlsx")
Week = tuple[int, int]  # year, and week from 1


def weeks_from(year: int, week: int, count: int) -> list[Week]:
    return [(year + (week - 1 + t) // WEEKS, (week - 1 + t) % WEEKS + 1) for t in range(count)]


def calendar_of(first: Week, count: int) -> Calendar:
    """Weeks count from 1 January, and the last of a year takes the days that are left."""
    edges = [
        pd.Timestamp(y, 1, 1) + pd.Timedelta(weeks=w - 1) for y, w in weeks_from(*first, count + 1)
    ]
    return Calendar(tuple(edges), "week")


class Folder:
    """A file is looked for in the scenario's folder, then in `data_files/`, then at the top."""

    def __init__(self, path: Path, scenario: str = "") -> None:
        if not path.is_dir():
            raise InputError(f"The folder {path} is missing.")
        self.path, self._used = path, set[Path]()
        places = [
            path,
            *(place for place in path.iterdir() if place.name.casefold() == "data_files"),
        ]
        if scenario:
            known = {
                place.name.casefold(): place for place in places[-1].iterdir() if place.is_dir()
            }
            if scenario.casefold() not in known:
                hint = suggest(scenario, (place.name for place in known.values()))
                raise InputError(
                    f"The scenario folder {scenario!r} is missing from {places[-1]}. {hint}"
                )
            places.append(known[scenario.casefold()])
        self._files = {
            file.stem.casefold(): file
            for place in places
            for suffix in reversed(SUFFIXES)
            for file in sorted(place.iterdir())
            if file.suffix.casefold() == suffix
        }

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self._files

    def file(self, name: str) -> Path:
        if name not in self:
            raise InputError(f"The file {name}.csv is missing from {self.path}.")
        self._used.add(self._files[name.casefold()])
        return self._files[name.casefold()]

    def table(self, name: str, *columns: str, ragged: bool = False) -> Table:
        aliases = {"LOCKBLOCK": "LOADBLOCK"}  # as some published files spell it
        return read_table(self.file(name), columns, COMMENT, aliases, ragged)

    def unread(self) -> list[str]:
        files = set(self._files.values()) - self._used
        return sorted(file.name for file in files if not file.name.casefold().startswith("run"))


def optional(table: Table, column: str, default: float, least: float = 0.0) -> Floats:
    """The column may be left out, and a cell may say `na` or `default`."""
    if column not in table:
        return np.full(len(table), default)
    values = table.numbers(column, least, words=dict.fromkeys(("", "na", "default"), np.nan))
    return np.where(np.isnan(values), default, values)


def limit(table: Table, column: str) -> Floats:
    """A cell may say `na` or `default` for no limit, but a blank one is a fault."""
    return table.numbers(column, least=0, words={"na": np.inf, "default": np.inf})


def week_column(table: Table) -> list[Week]:
    return list(zip(table.integers("YEAR", 1), table.integers("WEEK", 1, WEEKS), strict=True))


def in_weeks(table: Table, weeks: Sequence[Week], whose: str = "") -> Table:
    """The table's row for each of `weeks`, in their order."""
    found = week_column(table)
    table.check_unique("WEEK", found)
    row = {week: index for index, week in enumerate(found)}
    for year, week in weeks:
        if (year, week) not in row:
            span = "It has no rows"
            if found:
                (first_year, first), (last_year, last) = min(found), max(found)
                span = f"It runs from week {first} of {first_year} to week {last} of {last_year}"
            raise InputError(f"{table.path}: week {week} of {year} is missing{whose}. {span}.")
    return table.take(row[week] for week in weeks)
