"""A record cut into stages like a calendar's, each with its place in the year.

Seasons count from the calendar's start, so that its first stage is season 0.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lattice.arrays import Floats, Integers
from lattice.calendar import DAY, SEASONS, Calendar, daily, dated_numbers

YEAR = 365.2425
LENGTH = {"day": 1.0, "week": 7.0, "month": YEAR / 12}  # in days


@dataclass(frozen=True, eq=False)
class Staged:
    names: tuple[str, ...]
    values: Floats  # (consecutive stages, names), with NaN in the gaps
    years: Floats  # from the calendar's start to each stage's
    period: int

    @classmethod
    def of(cls, record: pd.DataFrame | pd.Series, calendar: Calendar) -> "Staged":
        """Rows that are a stage long stay whole, since means of two would be smoother."""
        rows, step, start = dated_numbers(record), calendar.step, calendar.edges[0]
        gaps = np.diff(rows.index) / DAY / LENGTH[step]
        whole = len(gaps) > 0 and abs(np.median(gaps) - 1) < 0.1 and gaps.min() > 0.5
        if whole and step == "week":
            place = np.append(0, np.round(gaps).cumsum()).astype(int)
            values = np.full((place[-1] + 1, rows.shape[1]), np.nan)
            values[place] = rows
            offsets = np.interp(np.arange(len(values)), place, (rows.index - start) / DAY)
        else:
            days = daily(rows)
            anchor = days.index[0] if whole and step == "month" else start
            first, last = ((day - anchor) / DAY / LENGTH[step] for day in days.index[[0, -1]])
            grid = stages_from(anchor, int(np.floor(first)), int(np.floor(last)) + 1, step)
            values, offsets = grid.means(days).to_numpy(), np.asarray((grid.dates - start) / DAY)
        return cls(tuple(rows.columns), values, offsets / YEAR, SEASONS[step])

    @property
    def seasons(self) -> Integers:
        return _season(self.years, self.period)

    @property
    def positions(self) -> Integers:
        """Stages from the start, counted back from the last row."""
        return np.arange(1 - len(self.years), 1) + round(self.years[-1] * self.period)

    @property
    def lengths(self) -> Floats:
        """By name, how many years are recorded."""
        return np.count_nonzero(~np.isnan(self.values), axis=0) / self.period

    def paths(self, stages: int) -> Floats:
        """(years, stages, names): the stages from each anniversary of the start, NaN if absent."""
        reach = -(-stages // self.period)
        years = np.arange(np.floor(self.years[0]) - reach, np.ceil(self.years[-1]) + 1)
        rows = np.arange(len(self.years), dtype=float)
        outside = years - years.clip(self.years[0], self.years[-1])
        firsts = np.round(np.interp(years, self.years, rows) + outside * self.period).astype(int)
        wanted = firsts[:, None] + np.arange(stages)
        inside = (wanted >= 0) & (wanted < len(rows))
        return np.where(inside[..., None], self.values[wanted * inside], np.nan)


def stages_from(anchor: pd.Timestamp, first: int, last: int, step: str) -> Calendar:
    """The stages from `first` up to `last`, where stage 0 starts on `anchor`."""
    if step == "month":
        edges = [anchor + pd.DateOffset(months=stage) for stage in range(first, last + 1)]
    else:
        edges = list(anchor + pd.to_timedelta(np.arange(first, last + 1) * LENGTH[step], "D"))
    return Calendar(tuple(edges), step)


def seasons_of(calendar: Calendar) -> Integers:
    years = np.asarray((calendar.dates - calendar.edges[0]) / DAY) / YEAR
    return _season(years, SEASONS[calendar.step])


def _season(years: Floats, period: int) -> Integers:
    return np.floor(years * period + 0.5).astype(int) % period


def by_season(values: Floats, seasons: Integers, period: int, reach: float = 0) -> Floats:
    """Sums that skip NaN. Seasons up to `reach` apart count too, the less the further they are."""
    sums = np.zeros((period, *values.shape[1:]))
    np.add.at(sums, seasons, np.nan_to_num(values))
    apart = np.abs(np.arange(period)[:, None] - np.arange(period))
    share = (1 - np.minimum(apart, period - apart) / (reach + 1)).clip(0)
    return np.tensordot(share, sums, 1)


def seasonal_mean(values: Floats, seasons: Integers, period: int, reach: float = 0) -> Floats:
    counts = by_season(1.0 * ~np.isnan(values), seasons, period, reach)
    return by_season(values, seasons, period, reach) / np.maximum(counts, 1e-9)
