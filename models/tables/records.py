"""Dated records, such as flows and prices, and tables of futures quotes."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from lattice.calendar import MISSING
from lattice.cautions import warn
from lattice.errors import InputError, check_count
from models.tables import dates, numbers
from models.tables.table import Table, read_rows, read_table
from models.tables.text import CLOCK, Row

FAR = 5  # times the size that 99.5% of a record stays under


def read_record(path: str | os.PathLike[str], longest_gap: int = 3) -> pd.DataFrame:
    """A file with one column of dates and any number of values, as a table indexed by date.

    Gaps of up to `longest_gap` rows are filled by straight lines, with a warning. Longer ones stay
    NaN. Without a header the columns are named "value", "value 2" and so on.
    """
    check_count("longest_gap", longest_gap, least=0)
    table, date_column = _dated_table(Path(path))
    (index,) = table.dates(date_column)
    table.check_unique(date_column, index)
    columns = {}
    for name in table.others(date_column):
        cells = table.cells(name)
        if len(set(cells)) == 1 and cells[0] and not _is_value(cells[0]) and len(cells) > 2:
            continue  # a label on every row, such as the station or the unit
        values = table.numbers(name, missing=np.nan)
        values[values == MISSING] = np.nan
        _warn_of_outliers(table, name, values)
        columns[name] = values
    record = (
        pd.DataFrame(columns, index=index.rename("date")).sort_index().dropna(axis=1, how="all")
    )
    if record.empty:
        raise InputError(f"{path} has dates, but no values beside them.")
    record = record.loc[record.first_valid_index() : record.last_valid_index()]
    return _fill_gaps(_with_absent_rows(record), longest_gap, table.path)


def read_quotes(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Futures quotes: the trading `date`, the `start` and last day (`end`) of delivery, `price`."""
    table = read_table(Path(path), ["date", "start", "end", "price"])
    if len(table) == 0:
        raise InputError(f"{path} has no quotes.")
    traded, start, end = (days.normalize() for days in table.dates("date", "start", "end"))
    table.reject(end < start, "end", "a date no earlier than the start.")
    table.check_unique("start", zip(traded.asi8, start.asi8, end.asi8, strict=True))
    price = table.numbers("price")
    _warn_of_outliers(table, "price", price)
    return pd.DataFrame({"date": traded, "start": start, "end": end, "price": price})


def _is_value(cell: str) -> bool:
    return bool(numbers.readings(cell)) or cell.casefold() in numbers.MISSING


def _date_position(cells: list[str]) -> int | None:
    return next((index for index, cell in enumerate(cells) if dates.readings(cell)), None)


def _dated_table(path: Path) -> tuple[Table, str]:
    """The data begins at the first row with a date and a value, and a header may stand above it."""
    separator, rows = read_rows(path)
    for first, (line, cells) in enumerate(rows):  # noqa: B007
        position = _date_position(cells)
        if position is not None and any(map(_is_value, cells[:position] + cells[position + 1 :])):
            break
    else:
        found = f"line {rows[-1].line} has {rows[-1].cells[:4]}" if rows else "it is empty"
        raise InputError(
            f"{path}: expected rows with a date such as 2013-05-13 and a value; {found}."
        )
    width = len(cells)

    def is_data(cells: list[str]) -> bool:
        """Rows with a fault or no value count too, so that none is passed over as a title."""
        dated = position < len(cells) and bool(dates.readings(cells[position]))
        valued = len(cells) == width and all(
            numbers.readings(cell) for index, cell in enumerate(cells) if index != position
        )
        starts_like_date = position < len(cells) and cells[position][:1].isdigit()
        return (dated and position == 0) or (valued and starts_like_date)

    while first > 0 and is_data(rows[first - 1].cells):
        first -= 1
    above = [row for row in rows[:first] if len(row.cells) >= width]
    # A row of units may stand between the names and the data.
    named = [row for row in above[-2:] if not any(c[:1] in ("[", "(", "-") for c in row.cells)]
    if named and _is_header(named[-1].cells, separator, width):
        names = named[-1].cells
    else:
        names = [f"value {index + 1}".removesuffix(" 1") for index in range(width - 1)]
        names.insert(position, "date")
        if first and separator != " " and 1 < len(rows[first - 1].cells) == width - 1:
            warn(
                f"{path}, line {rows[first - 1].line} has {width - 1} cells for {width} columns, "
                f"so it is taken as a title, and the columns are named {names}."
            )
    names = [name or f"number {index + 1}" for index, name in enumerate(names)]
    body = rows[first:]
    if position + 1 < len(cells) and CLOCK.fullmatch(cells[position + 1]):
        del names[position + 1]
        body = [
            Row(
                line,
                [
                    *cells[:position],
                    " ".join(cells[position : position + 2]),
                    *cells[position + 2 :],
                ],
            )
            for line, cells in body
        ]
    table = Table(
        path, separator, Row(named[-1].line if named else line, names), body, measured=True
    )
    table.check_widths()
    return table, names[position]


def _is_header(cells: list[str], separator: str, width: int) -> bool:
    """Split at its spaces, any title looks like a row of names, but seldom of the right length."""
    return separator != " " or len(cells) == width


def _warn_of_outliers(table: Table, column: str, values: np.ndarray) -> None:
    known = values[~np.isnan(values)]
    if len(known) < 10:
        return
    usual = np.quantile(known, 0.995, method="lower")
    far = np.flatnonzero(((values > FAR * usual) | (values < -usual)) & (usual > 0))
    if len(far):
        more = f", like {len(far) - 1} more" if len(far) > 1 else ""
        warn(
            f"{table.path}, line {table.rows[far[0]].line}, column {column}: {values[far[0]]:g} is "
            f"far out of range{more}; 99.5% of the values are at most {usual:g}. "
            "It is used as it is."
        )


def _with_absent_rows(record: pd.DataFrame) -> pd.DataFrame:
    """In an evenly spaced record, a date that is left out is a gap like any other."""
    intervals = np.diff(record.index)
    if len(intervals) == 0 or (intervals % intervals.min()).any():
        return record
    usual = intervals.min()
    if usual != np.median(intervals) or intervals.sum() / usual > 20 * len(record):
        return record
    even = pd.date_range(record.index[0], record.index[-1], freq=pd.Timedelta(usual), name="date")
    return record.reindex(even)


def _fill_gaps(record: pd.DataFrame, longest: int, path: Path) -> pd.DataFrame:
    for name, values in record.items():
        gap = values.isna() & values.ffill().notna() & values.bfill().notna()
        short = gap & (gap.groupby((~gap).cumsum()).transform("sum") <= longest)
        record[name] = values.mask(short, values.interpolate("time"))
        if gap.any():
            warn(
                f"{path}, column {name}: {short.sum()} missing values in gaps of up to {longest} "
                f"rows were filled, and {(gap & ~short).sum()} in longer gaps were left out. The "
                f"first is on {gap.idxmax():%Y-%m-%d}."
            )
    return record
