"""Dated records, such as flows and prices, in whatever layout they were exported."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from lattice import limits
from lattice.arrays import Floats
from lattice.errors import InputError, check_count, suggest
from models.tables import dates, gaps, words
from models.tables.column import Column, common_mark
from models.tables.contracts import delivery
from models.tables.layout import across, blocks, clocks, joining, series, times, units
from models.tables.layout.account import Account
from models.tables.layout.loading import File
from models.tables.layout.markers import Markers, Missing, warn_of_outliers
from models.tables.table import key


@dataclass(frozen=True)
class _Series:
    name: str
    column: Column  # the file's whole column
    rows: np.ndarray  # and the rows of it that are this series'
    label: str = ""  # of those rows


def read_record(
    path: str | os.PathLike[str],
    longest_gap: int = 3,
    *,
    columns: str | Iterable[str] | None = None,
    missing: Missing = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """The series in a file, as a table indexed by date.

    Gaps of up to `longest_gap` rows are filled by straight lines, with a warning. Longer ones stay
    NaN. Without a header the columns are named "value", "value 2" and so on.

    `columns` names the series to read, `missing` gives further numbers or words that mark a gap,
    and `sheet` picks one of a workbook's. The table's `attrs` hold the `units` that the file
    states, the columns `left_out`, the markers taken as `missing`, and `notes` on the rest.
    """
    check_count("longest_gap", longest_gap, least=0)
    wanted, account = series.wanted_names(columns), Account(Path(path))
    block = joining.choose(blocks.find(File(Path(path), sheet), account), wanted, account)
    markers = Markers.of(missing, [*block.text, *block.aside])
    stated = {
        block.columns[at]: unit for at, unit in block.units.items() if at < len(block.columns)
    }
    family = across.find(block)
    timed = times.find(block, wanted, family.columns if family else [], account)
    if family:
        timed = across.unfold(timed, family, wanted, account)
    measured, split = series.sort_out(timed, markers, wanted, account)
    if split and all(not name.isdigit() and delivery(name, 2000) for name in split.names):
        raise InputError(f"{path} holds quotes of contracts, and not a record. Use read_quotes.")
    chosen = _chosen(_series(measured, split, block, wanted), wanted, block, account)
    mark, found = common_mark(timed.columns), {}
    for each in chosen:
        unit = (
            stated.get(each.column)
            or units.in_name(each.column.name)
            or units.in_name(each.label)
            or series.stated_unit(timed.columns, each.rows)
            or _unit_of_table(block, measured, each.column)
        )
        price = words.PRICE.within(f"{each.name} {each.column.name}") or units.is_money(unit or "")
        column = each.column.take(each.rows) if split else each.column
        column = column if column.name else replace(column, name=each.name)
        values = markers.read(column, mark, price, account)
        warn_of_outliers(column, values, price)
        if not np.isnan(values).all():
            found[each.name] = values, each.rows
            account.units |= {each.name: unit} if unit else {}
        elif wanted:
            raise InputError(f"{path} has no values for {each.name!r}.")
        else:
            account.left_out[each.name] = "empty"
    if not found:
        raise InputError(f"{path} has dates, but no values beside them.")
    record = _by_time(found, timed, account)
    record = record.loc[record.first_valid_index() : record.last_valid_index()]
    record = gaps.fill(gaps.with_absent_rows(record), longest_gap, account)
    record.attrs = account.attrs()
    return record


def _series(
    measured: list[Column], split: series.Split | None, block: blocks.Block, wanted: list[str]
) -> list[_Series]:
    names = [
        column.name
        or (
            f"number {block.columns.index(column) + 1}"
            if block.named
            else f"value {index + 1}".removesuffix(" 1")
        )
        for index, column in enumerate(measured)
    ]
    pairs = list(zip(names, measured, strict=True))
    if split is None:
        return [_Series(name, column, np.arange(len(column))) for name, column in pairs]
    pairs = [pair for pair in pairs if key(pair[0]) in map(key, wanted)] or pairs
    order = np.argsort(split.codes, kind="stable")
    parts = np.split(order, np.cumsum(np.bincount(split.codes))[:-1])
    return [
        _Series(label if len(pairs) == 1 else f"{label} {name}", column, rows, label)
        for label, rows in zip(split.names, parts, strict=True)
        for name, column in pairs
    ]


def _chosen(
    found: list[_Series], wanted: list[str], block: blocks.Block, account: Account
) -> list[_Series]:
    """Those asked for, in that order: by their name, with or without its unit, or their label."""
    chosen: dict[int, _Series] = {}
    labelled = any(key(each.label) in map(key, wanted) for each in found if each.label)
    for name in wanted:
        matches = [each for each in found if key(name) in (key(each.name), key(each.label))]
        matches = matches or [
            each for each in found if key(name) == key(re.sub(r"[(\[].*", "", each.name))
        ]
        whole = [each for each in found if key(name) == key(each.column.name)]
        dated = any(key(name) == key(each.name) and each.dated.any() for each in block.columns)
        if not matches and not whole and not dated:
            known = [each.name for each in found]
            raise InputError(f"{account.path} has no series {name!r}. {suggest(name, known)}")
        chosen |= {id(each): each for each in matches or ([] if labelled else whole)}
    kept = list(chosen.values()) or found
    account.left_out |= {e.name: "not asked for" for e in found if chosen and id(e) not in chosen}
    names = [key(each.name) for each in kept]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{account.path}: two columns are named {twice!r}.")
    return kept


def _unit_of_table(block: blocks.Block, measured: list[Column], column: Column) -> str | None:
    """A unit in the title is not that of a level or a rainfall that stands beside the flow."""
    kinds = {words.split(each.name)[:1] for each in measured if words.QUANTITY.within(each.name)}
    alone = len(kinds) <= 1 and (not kinds or words.QUANTITY.within(column.name))
    return units.in_text(block.text) or units.in_text(block.aside) if alone else None


def _by_time(
    found: dict[str, tuple[Floats, np.ndarray]], timed: times.Timed, account: Account
) -> pd.DataFrame:
    """One row a time. The hour that comes twice in autumn gets the mean of its two values."""
    index, places = np.unique(timed.times, return_inverse=True)
    limits.RECORDED.check(
        len(index) * len(found), f"Read fewer series of {account.path}: columns=."
    )
    table, checked = {}, set()
    for name, (values, rows) in found.items():
        own, known = places[rows], ~np.isnan(values)
        if len(index) < len(places) and (rows[0], len(rows)) not in checked:
            checked.add((rows[0], len(rows)))
            _check_repeats(timed.times[rows], timed.source.take(rows), account)
        counts = np.bincount(own[known], minlength=len(index)).astype(float)
        counts[counts == 0] = np.nan
        table[name] = np.bincount(own[known], values[known], len(index)) / counts
    return pd.DataFrame(table, index=pd.DatetimeIndex(index.astype("M8[us]"), name="date"))


def _check_repeats(moments: np.ndarray, source: Column, account: Account) -> None:
    again = np.flatnonzero(pd.Index(moments).duplicated())
    if not len(again):
        return
    steps = dates.steps(moments)
    local = len(steps) and np.median(steps) <= 3600
    local = local and not re.search(r"\b(utc|gmt)\b(?![-+])", source.name.lower())
    seen: dict[np.datetime64, list[np.datetime64]] = {}
    for row in again.tolist():
        time = moments[row]
        night = seen.setdefault((time + 2 * dates.HOUR).astype("M8[D]"), [])
        universal = re.search(r"\d ?(z|utc)$", source.cells[row].lower())
        once = time not in night and all(abs(time - other) < dates.HOUR for other in night)
        if universal or not (local and once and clocks.comes_twice(time)):
            first = source.rows[np.argmax(moments == time)]
            raise source.error(row, f"no repeat of {source.grid.line(first)}.")
        night.append(time)
    said = "The hour that comes twice when clocks go back has the mean of its two values."
    account.notes += [said] * (said not in account.notes)
