"""The real dates of stages, and the averaging of dated values over them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lattice import limits
from lattice.arrays import Floats
from lattice.errors import InputError, check_count

SEASONS = {"day": 365, "week": 52, "month": 12}  # stages in a year
DAY = pd.Timedelta(days=1)
MISSING = -9999.0  # as hydrological records write it
COVERAGE = 0.8  # the share of a stage's days that a record must have


@dataclass(frozen=True)
class Calendar:
    """Stage `t` runs from `edges[t]` up to `edges[t + 1]`."""

    edges: tuple[pd.Timestamp, ...]
    step: str

    @classmethod
    def regular(cls, start: Any, stages: int, step: str = "week") -> "Calendar":
        """`stages` stages of a "day", "week" or "month" each."""
        check_step(step)
        limits.STAGES.check(check_count("stages", stages), "Use longer stages or fewer.")
        first = as_date(start, "start")
        return cls(tuple(first + pd.DateOffset(**{f"{step}s": t}) for t in range(stages + 1)), step)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __repr__(self) -> str:
        return f"Calendar({len(self)} {self.step}s from {self.edges[0]:%Y-%m-%d})"

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The first day of each stage."""
        return pd.DatetimeIndex(self.edges[:-1], name="date")

    @property
    def days(self) -> Floats:
        return np.asarray(np.diff(pd.DatetimeIndex(self.edges)) / DAY, dtype=float)

    @property
    def every_day(self) -> pd.DatetimeIndex:
        return pd.date_range(self.edges[0], self.edges[-1], inclusive="left")

    @property
    def seasons(self) -> np.ndarray:
        """Each stage's place in the year, from its middle day."""
        return season_of(self.dates + pd.to_timedelta(self.days // 2, "D"), self.step)

    def shifted(self, years: int) -> "Calendar":
        return Calendar(tuple(pd.DatetimeIndex(self.edges) + pd.DateOffset(years=years)), self.step)

    @property
    def years(self) -> int:
        """Its length, if that is within a few days of whole years; otherwise 0."""
        days = (self.edges[-1] - self.edges[0]).days
        return round(days / 365.25) * (abs(days - 365.25 * round(days / 365.25)) < 8)

    def since(self, stage: int) -> "Calendar":
        return Calendar(self.edges[stage:], self.step)

    def repeated(self, stages: int, cycle_from: int = 0) -> pd.DatetimeIndex:
        """The first days of `stages` stages of a cycle. One of whole years keeps to its dates."""
        if cycle_from:
            laps_dates = self.since(cycle_from).repeated(max(stages - cycle_from, 1))
            return self.dates[:cycle_from].append(laps_dates)[:stages]
        length, years = self.edges[-1] - self.edges[0], self.years
        laps = range(-(-stages // len(self)))
        shifts = [pd.DateOffset(years=years * lap) if years else length * lap for lap in laps]
        return self.dates[:0].append([self.dates + shift for shift in shifts])[:stages]

    def means(self, days: pd.DataFrame, coverage: float = COVERAGE) -> pd.DataFrame:
        """The mean of daily values over each stage; NaN where too many days are missing."""
        # A shifted leap day is a stage of no length, which takes the day that it fell on.
        lengths = np.maximum(self.days, 1).astype(int)
        stage = np.repeat(np.arange(len(self)), lengths)
        offset = np.arange(len(stage)) - (lengths.cumsum() - lengths)[stage]
        grouped = days.reindex(self.dates[stage] + pd.to_timedelta(offset, "D")).groupby(stage)
        complete = grouped.count().to_numpy() >= coverage * lengths[:, None]
        return grouped.mean().where(complete).set_axis(self.dates)


def check_step(step: str) -> None:
    if step not in SEASONS:
        raise InputError(f"step must be one of {list(SEASONS)}; got {step!r}.")


def as_date(value: Any, name: str) -> pd.Timestamp:
    return _moment(value, name).normalize()


def _moment(value: Any, name: str) -> pd.Timestamp:
    """Text must be year first, since "05/06/2013" could be either of two days."""
    try:
        if isinstance(value, str) and not re.match(r"\s*(1[6-9]|2[0-2])\d\d", value):
            raise ValueError
        date = pd.NaT if isinstance(value, int | float) else pd.Timestamp(value)
    except (TypeError, ValueError):
        date = pd.NaT
    if pd.isna(date):
        raise InputError(f"{name} must be a date such as '2013-05-13'; got {value!r}.")
    return date.tz_localize(None)


def season_of(dates: pd.DatetimeIndex, step: str) -> np.ndarray:
    """The last week of a year takes its extra days, and the last day takes a leap year's."""
    if step == "month":
        return np.asarray(dates.month) - 1
    day = np.asarray(dates.day_of_year) - 1
    return np.minimum(day // (7 if step == "week" else 1), SEASONS[step] - 1)


def daily(record: pd.DataFrame | pd.Series, bridge: bool = False) -> pd.DataFrame:
    """One row a day. A value lasts for the record's usual interval, from its date.

    With `bridge` it lasts until the next, and the last one for as long as the one before it.
    """
    frame = dated_numbers(record)
    frame = frame.groupby(frame.index.normalize()).mean()
    starts = _first_days(frame.index, bridge)
    gaps = np.asarray(np.diff(starts) / DAY)
    ends = starts + DAY
    if len(gaps):
        usual = len(gaps) - 1 if bridge else np.argsort(gaps)[(len(gaps) - 1) // 2]
        ends = starts + _interval(starts[usual], starts[usual + 1])
    lasts = np.array((ends - starts) / DAY)
    if isinstance(record.index, pd.PeriodIndex):
        lasts[-1] = (record.index.max().end_time - starts[-1]).days + 1
    # A year's last week may run for nine days.
    lasts[:-1] = np.where(bridge | (gaps <= 1.3 * lasts[:-1]), gaps, lasts[:-1])
    days = pd.date_range(starts[0], periods=int(gaps.sum() + lasts[-1]))
    row = starts.searchsorted(days, side="right") - 1
    held = np.asarray((days - starts[row]) / DAY) < lasts[row]
    values = np.where(held[:, None], frame.to_numpy()[row], np.nan)
    return pd.DataFrame(values, index=days, columns=frame.columns)


def _first_days(dates: pd.DatetimeIndex, bridge: bool) -> pd.DatetimeIndex:
    """`resample` dates months, quarters and years by their ends, and gauges by a month's middle."""
    apart = np.sort(np.diff(12 * dates.year + dates.month))
    months = int(apart[(len(apart) - 1) // 2]) if len(apart) and apart.all() else 0
    last_days = dates.is_month_end | (dates == dates + pd.offsets.BMonthEnd(0))
    ending = months in (1, 3, 12) and last_days.all() and not (apart % months).any()
    centred = months == 1 and not bridge and dates.day.isin([14, 15, 16]).all()
    return (dates.to_period("M") - (months - 1)).to_timestamp() if ending or centred else dates


def _interval(first: pd.Timestamp, second: pd.Timestamp) -> pd.DateOffset | pd.Timedelta:
    months = 12 * (second.year - first.year) + second.month - first.month
    return pd.DateOffset(months=months) if first.day == second.day else second - first


def dated_numbers(record: pd.DataFrame | pd.Series) -> pd.DataFrame:
    if not isinstance(record, pd.DataFrame | pd.Series):
        raise InputError(f"A record must be a pandas table or series; got {type(record).__name__}.")
    frame = record.to_frame(record.name or "value") if isinstance(record, pd.Series) else record
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    elif frame.index.inferred_type in ("string", "date", "datetime", "categorical"):
        frame = frame.set_axis(
            pd.DatetimeIndex([_moment(x, "Each index label") for x in frame.index])
        )
    if not isinstance(frame.index, pd.DatetimeIndex) or frame.empty or frame.index.hasnans:
        raise InputError(
            "A record needs rows, indexed by date. Read it with `read_record`, or with "
            "`pd.read_csv(path, index_col=0, parse_dates=True)`."
        )
    if frame.index.has_duplicates:
        raise InputError(f"The record repeats {frame.index[frame.index.duplicated()][0]}.")
    try:
        numbers = frame.astype(float).rename(columns=str).tz_localize(None).sort_index()
    except (TypeError, ValueError) as error:
        raise InputError(f"Every column of a record must hold numbers: {error}") from None
    numbers = numbers.mask(numbers == MISSING)
    if np.isinf(numbers.to_numpy()).any():
        raise InputError("A record must not hold infinite values.")
    return numbers
