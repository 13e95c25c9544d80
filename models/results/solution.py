"""The numbers that a planner asks of a trained system: decisions, water values, simulations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import sddp
from lattice import Calendar
from lattice.cautions import listening
from lattice.errors import InputError, suggest
from lattice.history import historical_paths
from models.formulation.builder import Builder
from models.formulation.context import SLACKS, record_name
from models.results.simulated import Results, check_quantities
from models.results.water_values import checked_levels, water_value_table, water_values_at

PATHS = 500


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A policy, with the formulation that gives its states and records their meaning."""

    builder: Builder
    policy: sddp.Policy

    @property
    def calendar(self) -> Calendar:
        return self.builder.timeline.calendar

    @property
    def currency(self) -> str:
        return str(self.policy.metadata["currency"])

    @property
    def bound(self) -> float:
        """The expected discounted cost, or revenue, that the cuts promise."""
        return self.policy.bound

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that the lattice, the system, its plan, training and the first decision warned of."""
        lattice = getattr(self.builder.lattice, "warnings", ())
        said = (*lattice, *self.builder.warnings, *self.policy.warnings, *self._usual_decision[1])
        return tuple(dict.fromkeys(said))

    def decision(
        self, observed: Mapping[str, float] | None = None, levels: Mapping[str, float] | None = None
    ) -> pd.DataFrame:
        """The first stage's releases, prices and water values, from `levels` or the initial ones.

        `observed` gives random values that are known by now. Over the others, `value` is the
        mean, and `low` and `high` are the extremes.
        """
        outcomes = self.builder.lattice.table(0)
        probability = outcomes.pop("probability").to_numpy()
        for name in set(observed or ()) - set(outcomes):
            raise InputError(f"There is no random value {name!r}. {suggest(name, outcomes)}")
        paths = {
            name: column.to_numpy()[:, None]
            for name, column in outcomes.assign(**observed or {}).items()
        }
        options: dict[str, Any] = {"paths": paths} if paths else {"paths": 1, "stages": 1}
        table = self.simulate(**options, by_block=True, levels=levels, workers=1).table()
        probability = probability if paths else np.ones(1)
        values = table["value"].to_numpy().reshape(-1, len(probability))
        table = table[table["path"] == 0].drop(columns="path").reset_index(drop=True)
        table = table.astype(dict.fromkeys(["quantity", "component", "block", "unit"], str))
        possible = values[:, probability > 0]
        table = table.assign(
            value=values @ probability, low=possible.min(axis=1), high=possible.max(axis=1)
        )
        return table.dropna(subset="value").reset_index(drop=True)

    def water_values(
        self,
        levels: int = 21,
        dates: Iterable[Any] | None = None,
        *,
        by_node: bool = True,
        others: Mapping[str, float] | None = None,
    ) -> pd.DataFrame:
        """By date, reservoir, level and node, `per_m3` and `per_mwh`, from the cuts alone.

        While one reservoir's level varies, the rest are held at `others`, or else at their median
        in training. `visited` is False where training never came near. Without `by_node`, values
        are averaged over the nodes.
        """
        return water_value_table(self.policy, levels, dates, by_node, others)

    def water_values_at(
        self, levels: Mapping[str, float] | None = None, date: Any = None, *, by_node: bool = True
    ) -> pd.DataFrame:
        """The same at one set of levels: by default the initial ones, on the first date."""
        return water_values_at(self.policy, levels, date, by_node)

    @property
    def usual_decision(self) -> pd.DataFrame:
        """Worked out once for the console, the tables and the report."""
        return self._usual_decision[0]

    @cached_property
    def _usual_decision(self) -> tuple[pd.DataFrame, list[str]]:
        with listening() as heard:
            return self.decision(), heard

    @cached_property
    def usual_water_values(self) -> pd.DataFrame:
        return self.water_values(by_node=False)

    def simulate(
        self,
        paths: int | pd.DataFrame | Mapping[str, Any] = PATHS,
        seed: int = 0,
        *,
        quantities: Sequence[str] | None = None,
        by_block: bool = False,
        levels: Mapping[str, float] | None = None,
        labels: Sequence[Any] | None = None,
        **options: Any,
    ) -> Results:
        """Follow the policy on sampled paths, on each year of a dated record, or on given arrays.

        `quantities` limits what is kept. Prices are always by load block, and the rest `by_block`.
        `levels` starts reservoirs elsewhere, and `labels` names the paths. Other options go to
        `sddp.Policy.simulate`.
        """
        calendar = self.calendar
        if isinstance(paths, pd.DataFrame | pd.Series):
            frame = paths.to_frame() if isinstance(paths, pd.Series) else paths
            used = [name for name in frame if name in self.builder.lattice.names] or list(frame)
            years, paths = historical_paths(frame[used], calendar)
            labels = years if labels is None else labels
        check_quantities(quantities or ())
        keys = tuple(
            key
            for key in self.builder.records
            if (quantities is None or key[0] in quantities)
            and (by_block or key[2] is None or key[0] == "price")
        )
        initial = dict(zip(self.policy.states, self.policy.problem.initial, strict=True))
        if levels is not None:
            initial |= checked_levels(self.policy.metadata["reservoirs"], levels, slice(None))
        names = [record_name(*key) for key in keys]
        with listening() as heard:
            simulation = self.policy.simulate(paths, seed, record=names, initial=initial, **options)
        for key, name in zip(keys, names, strict=True):
            if key[0] in SLACKS:  # a limit that is not in force is not broken
                np.nan_to_num(simulation.columns[name], copy=False)
        stages = simulation.stages
        dates = calendar.repeated(stages + 1)
        end = calendar.edges[stages] if stages <= len(calendar) else dates[-1]
        index = pd.Index(range(len(simulation.totals)) if labels is None else labels, name="path")
        if len(index) != len(simulation.totals):
            raise InputError(f"There are {len(index)} labels for {len(simulation.totals)} paths.")
        return Results(
            simulation, dates[:-1], index, self.currency, keys, initial, end, tuple(heard)
        )
