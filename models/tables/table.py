"""A table of text cells, whose columns are read as names, numbers or dates with exact errors."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lattice.arrays import Floats
from lattice.errors import InputError, suggest
from models.tables import dates, numbers
from models.tables.text import SEPARATORS, WORKBOOK, Row, Source

HEADER_ROWS = 200  # how far down a header is looked for


def key(name: str) -> str:
    """Headers match whatever their case, and whether words are joined by spaces or underscores."""
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    header: Row
    rows: list[Row]
    preamble: list[Row] = field(default_factory=list)  # the rows above the header
    measured: bool = False

    def __post_init__(self) -> None:
        keys = [key(name) for name in self.header.cells]
        for index, name in enumerate(keys):
            if name and keys.index(name) < index:
                raise InputError(
                    f"{self.path}, line {self.header.line}: two columns are named {name!r}."
                )

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return key(column) in self._positions

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {key(name): index for index, name in enumerate(self.header.cells)}

    def others(self, *known: str) -> list[str]:
        """The named columns other than `known`."""
        return [name for name in self.header.cells if name and key(name) not in map(key, known)]

    def take(self, rows: Iterable[int]) -> "Table":
        """Some rows, in a table that still reads numbers as the whole file does."""
        part = replace(self, rows=[self.rows[row] for row in rows])
        part.__dict__["_file_mark"] = self._file_mark
        return part

    def error(self, row: int, column: str, expected: str) -> InputError:
        return InputError(
            f"{self.path}, line {self.rows[row].line}, column {column or 1}: "
            f"found {self.cells(column)[row][:80]!r}, expected {expected}"
        )

    def reject(self, faulty: np.ndarray, column: str, expected: str, limit: Any = None) -> None:
        """Raise for the first `faulty` row. `{}` in `expected` is that row's `limit`."""
        if faulty.any():
            row = int(np.argmax(faulty))
            value = "" if limit is None else f"{np.broadcast_to(limit, len(self))[row]:g}"
            raise self.error(row, column, expected.format(value))

    def check_widths(self) -> None:
        """A row that runs past the header has probably split a number or a name in two."""
        for line, cells in self.rows:
            if len(cells) > len(self.header.cells):
                raise InputError(
                    f"{self.path}, line {line}, column {len(cells)}: found {cells[-1][:80]!r}, "
                    f"expected only the {len(self.header.cells)} columns of line "
                    f"{self.header.line}."
                )

    def cells(self, column: str) -> list[str]:
        if column not in self:
            raise InputError(
                f"{self.path}, line {self.header.line}: there is no column {column!r}. "
                + suggest(column, self.others())
            )
        index = self._positions[key(column)]
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def names(
        self, column: str, known: Iterable[str] | None = None, kind: str = "name"
    ) -> list[str]:
        """If they must be among `known`, they come back spelt as they are there."""
        cells = self.cells(column)
        spelling = {name.casefold(): name for name in (cells if known is None else known) if name}
        for row, cell in enumerate(cells):
            if cell.casefold() not in spelling:
                hint = "" if known is None else " " + suggest(cell, spelling.values())
                raise self.error(row, column, f"a {'' if known is None else 'known '}{kind}.{hint}")
        return [spelling[cell.casefold()] for cell in cells]

    def numbers(
        self,
        column: str,
        least: float = -math.inf,
        most: float | Floats = math.inf,
        missing: float | None = None,
        words: Mapping[str, float] | None = None,
    ) -> Floats:
        """`missing` stands in for blank and NA cells, and for a column that is not there."""
        if missing is not None and column not in self:
            return np.full(len(self), missing)
        cells = self.cells(column)
        special = dict.fromkeys(numbers.MISSING, missing) if missing is not None else {}
        special |= words or {}
        mark = numbers.decimal_mark(cells) or self._file_mark
        values, doubtful = np.empty(len(cells)), self._doubtful(cells)
        for row, cell in enumerate(cells):
            if cell.casefold() in special:
                values[row] = special[cell.casefold()]
                continue
            found = numbers.readings(cell)
            if mark is None and len(set(found.values())) > 1 and ("," in cell or doubtful):
                either = " or ".join(f"{value:g}" for value in sorted(found.values()))
                raise self.error(row, column, f"a number with one meaning; it could be {either}.")
            if (mark or ".") not in found:
                like = f" with a decimal {mark!r} like the others" if found else ""
                raise self.error(row, column, f"a number{like}.")
            values[row] = found[mark or "."]
        self.reject(values < least, column, "a number of at least {}.", least)
        self.reject(values > most, column, "a number of at most {}.", most)
        return values

    def integers(self, column: str, least: int = 0, most: int = 9999) -> list[int]:
        values = self.numbers(column, least, most)
        self.reject(values % 1 != 0, column, "a whole number.")
        return values.astype(int).tolist()

    def dates(self, *columns: str) -> list[pd.DatetimeIndex]:
        """Several columns at once, since one may settle the order of another's days and months."""
        found = {column: list(map(dates.readings, self.cells(column))) for column in columns}
        votes = dict.fromkeys(dates.ORDERS, 0)
        for readings in itertools.chain(*found.values()):
            if len(readings) == 1:
                votes[next(iter(readings))] += 1
        order = max(votes, key=votes.__getitem__)
        for column, cells in found.items():
            for row, readings in enumerate(cells):
                if order not in readings:
                    like = f"written {order} like the others" if readings else "such as 2013-05-13"
                    raise self.error(row, column, f"a date {like}.")
                if not votes[order] and len(set(readings.values())) > 1:
                    raise self.error(
                        row, column, "a date that cannot be both day first and month first. "
                        "Write the dates as 2013-05-13.",
                    )  # fmt: skip
        return [pd.DatetimeIndex([readings[order] for readings in found[name]]) for name in columns]

    def check_unique(self, column: str, identities: Iterable[object]) -> None:
        seen: dict[object, int] = {}
        for row, identity in enumerate(identities):
            first = seen.setdefault(identity, row)
            if first != row:
                raise self.error(row, column, f"no repeat of line {self.rows[first].line}.")

    @cached_property
    def _file_mark(self) -> str | None:
        return numbers.decimal_mark(cell for _, cells in self.rows for cell in cells)

    def _doubtful(self, cells: list[str]) -> bool:
        """Whether a lone `1.234` might be thousands, as it is where commas are decimal."""
        # A record of measurements may well have three decimals throughout.
        suspect = self.separator == ";" and not self.measured
        return suspect or (self.separator != "," and any(map(str.isdigit, cells)))


def read_table(
    path: Path,
    columns: Sequence[str],
    comment: str | None = None,
    aliases: Mapping[str, str] | None = None,
    ragged: bool = False,
) -> Table:
    """The table under the first row that names all of `columns`, in any order.

    A `ragged` table may have rows that are longer than its header.
    """
    source, wanted = Source(path, comment), {key(column) for column in columns}
    renamed = {key(old): new for old, new in (aliases or {}).items()}
    nearest, lacking = Row(1, []), wanted
    for separator in source.separators:
        top = list(itertools.islice(source.rows(separator), HEADER_ROWS))
        for index, (line, cells) in enumerate(top):
            header = Row(line, [renamed.get(key(cell), cell) for cell in cells])
            absent = wanted - set(map(key, header.cells))
            if not absent:
                body = list(itertools.islice(source.rows(separator), index + 1, None))
                table = Table(path, separator, header, body, top[:index])
                if not ragged:
                    table.check_widths()
                return table
            if len(absent) < len(lacking):
                nearest, lacking = header, absent
    names = [column for column in columns if key(column) in lacking]
    raise InputError(f"{path}, line {nearest.line}: expected a header with the columns {names}.")


def read_rows(path: Path, comment: str | None = None) -> tuple[str, list[Row]]:
    """With no header to go by, the separator is the one that yields most numbers and dates."""
    source = Source(path, comment)

    def score(separator: str) -> int:
        stronger = () if separator == WORKBOOK else SEPARATORS[: SEPARATORS.index(separator)]
        total = 0
        for _, cells in itertools.islice(source.rows(separator), HEADER_ROWS):
            for cell in cells:
                if dates.readings(cell):
                    total += 10 * (len(cells) > 1)  # more than its pieces would count for
                elif numbers.readings(cell):
                    total += len(cells) > 1
                else:
                    total -= any(other in cell for other in stronger)
        return total

    separator = max(source.separators, key=score)
    return separator, list(source.rows(separator))
