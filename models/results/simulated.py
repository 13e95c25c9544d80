"""A simulation of a system, as tidy tables with dates and units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

import sddp
from lattice import limits
from lattice.arrays import Floats
from lattice.errors import InputError, suggest
from models.formulation.context import SLACKS, UNITS, record_name

Key = tuple[str, str, str | None]  # quantity, component, block
WHOLE_STAGE = "all"
PERCENTILES = (5, 25, 50, 75, 95)
TRACE = 1e-7  # less of a slack than this is rounding


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """Made by `Study.simulate`. A stage is dated by its first day, and storage is at its end."""

    simulation: sddp.Simulation
    dates: pd.DatetimeIndex
    paths: pd.Index  # numbers, or the starting years of historical paths
    currency: str
    _keys: tuple[Key, ...]
    opening: Mapping[str, float | Floats]  # each state and pond at the start: one, or one a path
    _end: pd.Timestamp  # of the last stage
    warnings: tuple[str, ...] = ()  # what simulating warned of

    def __repr__(self) -> str:
        return f"Results({len(self.paths)} paths, mean {self.mean:,.0f} ± {self.halfwidth:,.0f})"

    @property
    def mean(self) -> float:
        """Of the discounted cost, or revenue."""
        return self.simulation.mean

    @property
    def halfwidth(self) -> float:
        return self.simulation.halfwidth

    @property
    def totals(self) -> pd.Series:
        return pd.Series(self.simulation.totals, index=self.paths, name="total")

    @property
    def storage(self) -> pd.DataFrame:
        return self.table("storage")

    @property
    def release(self) -> pd.DataFrame:
        return self.table("release")

    @property
    def spill(self) -> pd.DataFrame:
        return self.table("spill")

    @property
    def generation(self) -> pd.DataFrame:
        return self.table("generation")

    @property
    def prices(self) -> pd.DataFrame:
        return self.table("price")

    @property
    def shedding(self) -> pd.DataFrame:
        return self.table("shedding")

    @property
    def slacks(self) -> pd.DataFrame:
        """Every use of a penalised slack. It is empty if all soft limits were kept."""
        table = self.table(*SLACKS)
        return table[table["value"] > TRACE].reset_index(drop=True)

    def table(self, *quantities: str) -> pd.DataFrame:
        """One row a path, date, quantity, component and block. With no quantity, all of them."""
        keys = self.recorded(quantities)
        cells = len(self.paths) * len(self.dates)
        limits.RECORDED.check(3 * cells * len(keys), "Ask for fewer quantities, or use `summary`.")
        values = np.array([self._array(key) for key in keys]).ravel()
        labels = self._labels(keys, cells)
        return pd.DataFrame(
            {
                "path": np.tile(np.repeat(self.paths, len(self.dates)), len(keys)),
                "date": np.tile(self.dates, len(self.paths) * len(keys)),
                **labels,
                "value": values,
            }
        )[["path", "date", "quantity", "component", "block", "value", "unit"]]

    def summary(self, *quantities: str) -> pd.DataFrame:
        """The mean and percentiles over paths, by date, quantity, component and block."""
        keys = self.recorded(quantities)
        figures = np.empty((1 + len(PERCENTILES), len(keys), len(self.dates)))
        for index, key in enumerate(keys):
            values = self._array(key)
            figures[0, index] = values.mean(axis=0)
            figures[1:, index] = np.percentile(values.T, PERCENTILES, axis=1)
        names = ["mean", *(f"p{percentile}" for percentile in PERCENTILES)]
        columns = dict(zip(names, figures.reshape(len(names), -1), strict=True))
        dates = np.tile(self.dates, len(keys))
        return pd.DataFrame({"date": dates, **self._labels(keys, len(self.dates)), **columns})

    def paths_of(self, quantity: str, component: str, block: str | None = None) -> pd.DataFrame:
        """One row a date and one column a path."""
        key = (quantity, component, None if block == WHOLE_STAGE else block)
        if key not in self.recorded([quantity]):
            there = [
                k[1] if k[2] is None else f"{k[1]}, block {k[2]}" for k in self.recorded([quantity])
            ]
            raise InputError(
                f"No {quantity} of {component!r} was recorded. {suggest(component, there)}"
            )
        return pd.DataFrame(self._array(key).T, index=self.dates, columns=self.paths, copy=False)

    def level_paths(self, reservoir: str) -> pd.DataFrame:
        """For plots: the initial storage, and each later one on the day that it is reached."""
        ends = self.paths_of("storage", reservoir).to_numpy()
        levels = np.insert(ends, 0, self.opening[reservoir], axis=0)
        return pd.DataFrame(levels, self.dates.insert(len(ends), self._end), self.paths, copy=False)

    def recorded(self, quantities: Sequence[str]) -> list[Key]:
        check_quantities(quantities)
        return [key for key in self._keys if not quantities or key[0] in quantities]

    def _array(self, key: Key) -> Floats:
        return self.simulation.columns[record_name(*key)]

    def _labels(self, keys: list[Key], repeats: int) -> dict[str, pd.Categorical]:
        labels = {
            "quantity": [quantity for quantity, _, _ in keys],
            "component": [component for _, component, _ in keys],
            "block": [block or WHOLE_STAGE for _, _, block in keys],
            "unit": [
                UNITS[quantity].replace("per ", f"{self.currency}/") for quantity, _, _ in keys
            ],
        }
        return {name: pd.Categorical(values).repeat(repeats) for name, values in labels.items()}


def check_quantities(quantities: Sequence[str]) -> None:
    for quantity in quantities:
        if quantity not in UNITS:
            raise InputError(f"There is no quantity {quantity!r}. {suggest(quantity, UNITS)}")
