"""The forms that a component's number may take, and their value in a given stage and block."""

import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lattice import Calendar, Lattice
from lattice.arrays import Floats
from lattice.calendar import daily
from lattice.errors import InputError, suggest

# A constant, the name of a random value, a dated pd.Series, a list with one value a stage,
# a Seasonal, a Scaled, a Sum, or a dict of any of these by load block.
Number = Any


@dataclass(frozen=True, eq=False)
class Seasonal:
    """The same every year. Each value holds from its "MM-DD" until the next."""

    values: Mapping[str, float]

    def __post_init__(self) -> None:
        if not isinstance(self.values, Mapping) or not self.values:
            raise InputError(f'Seasonal needs a dict such as {{"05-25": 15}}; got {self.values!r}.')
        self._changes()

    def on(self, days: pd.DatetimeIndex) -> Floats:
        starts, values = np.array(sorted(self._changes())).T
        return values[np.searchsorted(starts, 100 * days.month + days.day, side="right") - 1]

    def _changes(self) -> list[tuple[int, float]]:
        changes = []
        for day, value in self.values.items():
            try:
                date = pd.to_datetime(f"2000-{day}", format="%Y-%m-%d")
                changes.append((100 * date.month + date.day, float(value)))
            except (TypeError, ValueError):
                raise InputError(
                    f'Seasonal takes "MM-DD" and a number; got {day!r} and {value!r}.'
                ) from None
        return changes


@dataclass(frozen=True, eq=False)
class Scaled:
    """`factor * value`, such as one lake's share of a random inflow."""

    value: Number
    factor: Number


@dataclass(frozen=True, eq=False, init=False)
class Sum:
    """The sum of several numbers."""

    terms: tuple[Number, ...]

    def __init__(self, *terms: Number) -> None:
        object.__setattr__(self, "terms", terms)


def leaves(number: Number) -> Iterator[Number]:
    """The constants, names and series that a number is made of."""
    if isinstance(number, Scaled | Sum | Mapping):
        parts = (
            number.terms
            if isinstance(number, Sum)
            else (number.value, number.factor)
            if isinstance(number, Scaled)
            else number.values()
        )
        for part in parts:
            yield from leaves(part)
    else:
        yield number


def check(number: Number, what: str, signed: bool, limit: bool) -> None:
    """Only a `signed` number may be negative, and only a `limit` infinite."""
    for leaf in leaves(number):
        if isinstance(leaf, str):
            continue
        given = list(leaf.values.values()) if isinstance(leaf, Seasonal) else leaf
        try:
            values = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            values = np.empty((0, 0))
        if leaf is None or isinstance(leaf, bool) or values.ndim > 1:
            raise InputError(f"{what} must be a number, a name or a series; got {leaf!r:.80}.")
        if _is_dated(leaf):
            values = values[~np.isnan(values)]  # gaps matter only inside the horizon
        if np.isnan(values).any() or (np.isinf(values).any() and not limit):
            found = "NaN" if np.isnan(values).any() else "an infinite value"
            raise InputError(f"{what} holds {found}; expected a number.")
        if not signed and (values < 0).any() and not isinstance(number, Sum):
            raise InputError(f"{what} must not be negative; got {values.min():g}.")


def _is_dated(number: Number) -> bool:
    """A series is read by position only where its labels are the positions."""
    return isinstance(number, pd.Series) and not number.index.equals(pd.RangeIndex(len(number)))


def _by_day(series: pd.Series, what: str) -> pd.Series:
    if pd.api.types.is_numeric_dtype(series.index):
        raise InputError(
            f"{what} is a series labelled {series.index[:3].tolist()}, which are not dates. "
            "Index it by date, or give `series.tolist()` for one value a stage."
        )
    try:
        return daily(series, bridge=True).iloc[:, 0]
    except InputError as error:
        raise InputError(f"{what} is a series that cannot be read by date. {error}") from None


class Timeline:
    """Gives numbers their values on one calendar and lattice."""

    def __init__(self, calendar: Calendar, lattice: Lattice, blocks: Sequence[str]) -> None:
        self.calendar, self.lattice, self.blocks = calendar, lattice, blocks
        self._series: dict[tuple[int, bool], tuple[Number, list[float]]] = {}

    def outcomes(
        self, number: Number, what: str, stage: int, block: str | None, at_end: bool = False
    ) -> Floats:
        """The number in each outcome of a stage, or its one value if it is not random."""

        def drawn(name: str) -> Floats:
            points = self.lattice.layers[stage].outcomes
            return points.values[:, points.names.index(name)]

        return np.asarray(self.value(number, what, stage, block, drawn, at_end))

    def value(
        self,
        number: Number,
        what: str,
        stage: int,
        block: str | None,
        random: Callable[[str], Any],
        at_end: bool = False,
    ) -> Any:
        """Dated values are averaged over the stage or, `at_end`, taken on its last day."""
        if isinstance(number, numbers.Real):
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
            return self.value(number.factor, *where) * self.value(number.value, *where)
        if isinstance(number, Sum):
            return sum((self.value(term, *where) for term in number.terms), 0.0)
        if isinstance(number, Mapping):
            return self.value(number[self._key(number, what, block)], *where)
        if (id(number), at_end) not in self._series:
            self._series[id(number), at_end] = number, self._by_stage(number, what, at_end).tolist()
        return self._series[id(number), at_end][1][stage]

    def _key(self, number: Mapping[str, Number], what: str, block: str | None) -> str:
        for name in number.keys() - set(self.blocks):
            raise InputError(
                f"{what} names the load block {name!r}, which the system lacks. "
                f"{suggest(name, self.blocks)} For values by date, use Seasonal or a pd.Series."
            )
        if block is None:
            raise InputError(f"{what} holds for a whole stage, so it cannot differ by load block.")
        if block not in number:
            raise InputError(f"{what} has no value for the load block {block!r}.")
        return block

    def _by_stage(self, number: Number, what: str, at_end: bool) -> Floats:
        calendar, days = self.calendar, self.calendar.every_day
        if isinstance(number, Seasonal):
            values = number.on(days)
        elif _is_dated(number):
            values = _by_day(number, what).reindex(days).to_numpy()
            if np.isnan(values).any():
                raise InputError(
                    f"{what} has no value for {days[np.isnan(values)][0]:%Y-%m-%d}. It must cover "
                    f"{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}."
                )
        else:
            values = np.asarray(number, dtype=float)
            if values.shape != (len(calendar),):
                raise InputError(f"{what} has {values.size} values, for {len(calendar)} stages.")
            return values
        ends = calendar.days.cumsum().astype(int)
        return (
            values[ends - 1]
            if at_end
            else np.add.reduceat(values, np.r_[0, ends[:-1]]) / calendar.days
        )


def is_zero(value: Any) -> bool:
    return isinstance(value, numbers.Real) and value == 0


def is_unlimited(value: Any) -> bool:
    return isinstance(value, float) and value == math.inf
