"""The value of a component's number in a given stage and period."""

import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lattice import Lattice
from lattice.arrays import Floats
from lattice.calendar import DAY, MISSING, daily
from lattice.errors import InputError, suggest
from models.components.periods import Periods
from models.components.power import QUARTERS
from models.components.values import (
    Availability,
    Number,
    Profile,
    Scaled,
    Seasonal,
    Spliced,
    Sum,
    is_dated,
)

HOLE = 2.5  # a step this many times those beside it is no change of resolution, nor of the clock
FLOOD = 1e12  # m³/s


class Timeline:
    """Gives numbers their values on one calendar and lattice."""

    def __init__(self, periods: Periods, lattice: Lattice) -> None:
        self.periods, self.calendar, self.lattice = periods, periods.calendar, lattice
        self.blocks = [block.name for block in periods.blocks]
        memory = lattice.memory  # by name with lags, whether it is never negative:
        self.lagged = dict(zip(memory.sites, memory.scaled, strict=True)) if memory else {}
        self._kept: dict[tuple[Any, ...], tuple[Number, Any]] = {}

    def ordered(self, stage: int) -> bool:
        return self.periods.ordered(stage)

    def outcomes(
        self, number: Number, what: str, stage: int, block: str | None, at_end: bool = False
    ) -> Floats:
        """The number in each outcome of a stage, or its one value if it is not random."""
        drawn = partial(self._drawn, stage)
        return np.asarray(self.value(number, what, stage, block, drawn, at_end))

    def lowest(self, number: Number, what: str, stage: int, block: str | None) -> float | None:
        """The least that it can be after any past, or None if it rests on no inflow with lags."""
        used: set[str] = set()

        def at(high: str | None) -> float:
            def drawn(name: str) -> Any:
                if name not in self.lagged:
                    return self._drawn(stage, name)
                used.add(name)
                return FLOOD * (name == high)

            return float(np.min(self.value(number, what, stage, block, drawn)))

        least = at(None) if self.lagged else 0.0
        rises = all(self.lagged[name] and at(name) >= least for name in list(used))
        return (least if rises else -np.inf) if used else None

    def _drawn(self, stage: int, name: str) -> Floats:
        layer = self.lattice.layers[stage]
        points = self._once(layer, "outcomes", lambda: layer.outcomes)
        return np.asarray(points.values[:, points.names.index(name)])

    def value(
        self,
        number: Number,
        what: str,
        stage: int,
        block: str | None,
        random: Callable[[str], Any],
        at_end: bool = False,
        after: int = 0,
    ) -> Any:
        """Dated values are averaged over the period or, `at_end`, taken on the stage's last day.

        Quarter hours before `after` do not count.
        """
        if isinstance(number, float | int | numbers.Real):
            return float(number)
        if isinstance(number, str):
            names = self.lattice.layers[stage].names
            if number not in names:
                raise InputError(
                    f"{what} is the random value {number!r}, which the lattice does not have in "
                    f"stage {stage}. {suggest(number, names)}"
                )
            return random(number)
        where = (what, stage, block, random, at_end)
        if isinstance(number, Scaled):
            factor = self.value(number.factor, *where, after)
            return factor * self.value(number.value, *where, after)
        if isinstance(number, Sum):
            return sum((self.value(term, *where, after) for term in number.terms), 0.0)
        if isinstance(number, Mapping):
            shares = self._block_shares(number, what, stage, block)
            return _mix(
                [(share, self.value(number[name], *where, after)) for name, share in shares]
            )
        if isinstance(number, Spliced):
            share, end = self._known_share(number.known, what, stage, block, at_end, after)
            known = (
                self._mean(number.known, what, stage, block, at_end, after, end) if share else 0.0
            )
            later = self.value(number.later, *where, max(after, end)) if share < 1 else 0.0
            return _mix([(share, known), (1 - share, later)])
        by_clock = block is not None and (self.ordered(stage) or self.periods.by_clock)
        dated = isinstance(number, Seasonal) or is_dated(number)
        if isinstance(number, Profile | Availability) or (dated and (by_clock or after)):
            return self._mean(number, what, stage, block, at_end, after)
        if not dated and self._is_by_period(number):
            return self._mean(number, what, stage, block, at_end, after)
        return self._once(number, at_end, lambda: self._by_stage(number, what, at_end).tolist())[
            stage
        ]

    def _once(self, number: Number, purpose: Any, make: Callable[[], Any]) -> Any:
        """It keeps the number too, so that no other takes its id."""
        if (id(number), purpose) not in self._kept:
            self._kept[id(number), purpose] = number, make()
        return self._kept[id(number), purpose][1]

    def _block_shares(
        self, number: Mapping[str, Number], what: str, stage: int, block: str | None
    ) -> list[tuple[str, float]]:
        """The load blocks that a period lies in."""
        for name in number.keys() - set(self.blocks):
            raise InputError(
                f"{what} names the load block {name!r}, which the system lacks. "
                f"{suggest(name, self.blocks)} For values by date, use Seasonal or a pd.Series."
            )
        if block is None:
            raise InputError(f"{what} holds for a whole stage, so it cannot differ by load block.")
        shares = self.blocks_of(stage, block, what)
        for name, _ in shares:
            if name not in number:
                raise InputError(f"{what} has no value for the load block {name!r}.")
        return shares

    def blocks_of(self, stage: int, period: str, what: str) -> list[tuple[str, float]]:
        """The load blocks that a period lies in, with the share in each."""
        if not self.ordered(stage):
            return [(period, 1.0)]
        if not self.periods.by_clock and len(self.blocks) > 1:
            raise InputError(
                f"{what} differs by load block, but with Hours the first stages have none, and "
                "nothing says when each block is. Give the Blocks days and clock, or give those "
                "stages their own values with Spliced."
            )
        cell = self.periods.cell(stage, period)
        found = ((name, float(share[cell])) for name, share in self.periods.block_shares.items())
        return [(name, share) for name, share in found if share]

    def _is_by_period(self, number: Number) -> bool:
        """A list may have one value a period, where all stages are in order."""
        periods, stages = self.periods, len(self.calendar)
        if periods.ordered_stages < stages or len(number) == stages:
            return False
        return len(number) == periods.cell(0, None)

    def _on_grid(self, number: Number, what: str) -> Floats:
        """One value a quarter hour. NaN where a series has none."""

        def lay() -> Floats:
            periods = self.periods
            if isinstance(number, Seasonal | Profile | Availability):
                return number.on(periods.times)
            if is_dated(number):
                return _by_quarter(number, what, periods.times)
            return np.repeat(
                np.asarray(number, dtype=float), periods.quarters[: len(number)].astype(int)
            )

        return np.asarray(self._once(number, "grid", lay))

    def _last_quarter(self, stage: int) -> int:
        return int(QUARTERS * self.periods.lengths[: stage + 1].sum()) - 1

    def _known_share(
        self, known: pd.Series, what: str, stage: int, block: str | None, at_end: bool, after: int
    ) -> tuple[float, int]:
        """How much of a period lies before the series ends, and the quarter at which it does."""

        def find() -> tuple[Floats, int]:
            end = 1 + int(np.flatnonzero(~np.isnan(self._on_grid(known, what))).max(initial=-1))
            place = np.arange(len(self.periods.times))
            counted = self.periods.sums(place >= after)
            return self.periods.sums((place >= after) & (place < end)) / np.maximum(counted, 1), end

        shares, end = self._once(known, ("share", after), find)
        if at_end:
            return float(self._last_quarter(stage) < end), end
        return float(shares[self.periods.cell(stage, block)]), end

    def _mean(
        self,
        number: Number,
        what: str,
        stage: int,
        block: str | None,
        at_end: bool,
        after: int,
        before: int | None = None,
    ) -> float:
        periods = self.periods

        def average() -> tuple[np.ndarray, Floats, list[float]]:
            values, counted = self._on_grid(number, what), np.zeros(len(periods.times), dtype=bool)
            counted[after:before] = True
            sums = periods.sums(np.where(counted, values, 0.0))
            return counted, values, (sums / np.maximum(periods.sums(counted), 1)).tolist()

        counted, values, means = self._once(number, ("means", after, before), average)
        cell = periods.cell(stage, block)
        mean = float(values[self._last_quarter(stage)] if at_end else means[cell])
        if np.isnan(mean):
            lacking = periods.times[np.isnan(values) & counted & periods.quarters_in(cell)][0]
            first, last = periods.times[counted][[0, -1]]
            raise InputError(
                f"{what} has no value for {lacking:%Y-%m-%d %H:%M}. It must cover "
                f"{first:%Y-%m-%d} to {last:%Y-%m-%d}, or be Spliced to a number for the rest."
            )
        return mean

    def _by_stage(self, number: Number, what: str, at_end: bool) -> Floats:
        calendar, days = self.calendar, self.calendar.every_day
        if isinstance(number, Seasonal):
            values = number.on(days)
        elif is_dated(number):
            values = _by_day(number, what).reindex(days).to_numpy()
            if np.isnan(values).any():
                raise InputError(
                    f"{what} has no value for {days[np.isnan(values)][0]:%Y-%m-%d}. It must cover "
                    f"{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}."
                )
        else:
            values = np.asarray(number, dtype=float)
            if values.shape != (len(calendar),):
                hint = " Index hourly values by their times." if self.periods.length else ""
                raise InputError(
                    f"{what} has {values.size} values, for {len(calendar)} stages.{hint}"
                )
            return values
        ends = calendar.days.cumsum().astype(int)
        return (
            values[ends - 1]
            if at_end
            else np.add.reduceat(values, np.r_[0, ends[:-1]]) / calendar.days
        )


def _mix(parts: list[tuple[float, Any]]) -> Any:
    used = [value if share == 1 else share * value for share, value in parts if share]
    return sum(used[1:], used[0])


def _one_autumn_hour(series: pd.Series) -> pd.Series:
    """The night hour that a local clock shows twice becomes the mean of the two."""
    times = series.index
    if not isinstance(times, pd.DatetimeIndex) or not times.has_duplicates:
        return series
    twice = times[times.duplicated()]
    nightly = twice.hour.isin([23, 0, 1, 2, 3]).all() and (times != times.normalize()).any()
    yearly = not twice.has_duplicates and not twice.floor("h").unique().year.has_duplicates
    return series.groupby(level=0).mean() if nightly and yearly else series


def _by_day(series: pd.Series, what: str) -> pd.Series:
    if pd.api.types.is_numeric_dtype(series.index):
        raise InputError(
            f"{what} is a series labelled {series.index[:3].tolist()}, which are not dates. "
            "Index it by date, or give `series.tolist()` for one value a stage."
        )
    try:
        return daily(_one_autumn_hour(series), bridge=True).iloc[:, 0]
    except InputError as error:
        raise InputError(f"{what} is a series that cannot be read by date. {error}") from None


def _by_quarter(series: pd.Series, what: str, times: pd.DatetimeIndex) -> Floats:
    """Each value holds until the next, but not across a hole among hourly values."""
    by_day = _by_day(series, what)
    index = (
        series.index.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series.index
    )
    if not isinstance(index, pd.DatetimeIndex):
        index = pd.DatetimeIndex([pd.Timestamp(label).tz_localize(None) for label in index])
    index = index.tz_localize(None)
    if not index.normalize().has_duplicates:
        return np.asarray(by_day.reindex(times.normalize()))
    values = series.astype(float).replace(MISSING, np.nan)
    values = values.groupby(index.floor(times.freq)).mean()
    starts, ours = (np.asarray((part - times[0]) / DAY) for part in (values.index, times))
    steps = np.diff(starts) if len(starts) > 1 else np.array([1 / 24 / QUARTERS])
    beside = (
        np.maximum(np.r_[steps[1:2], steps[:-1]], np.r_[steps[1:], steps[-2:-1]])
        if len(steps) > 1
        else steps
    )
    # The hour that a spring night lacks is no hole either, however short the steps around it.
    holes = (steps > HOLE * beside) & (beside < 1) & (steps > beside + 1.001 / 24)
    lasts = np.where(holes, beside, steps)
    lasts = np.append(lasts, lasts[-1])
    row = np.searchsorted(starts, ours + 1e-9) - 1
    held = (row >= 0) & (ours + 1e-9 < starts[row] + lasts[row])
    return np.where(held, values.to_numpy()[row], np.nan)
