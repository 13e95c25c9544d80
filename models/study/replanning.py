"""Make a user's plan again: from another date and other levels, on means, or with foresight."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lattice import Calendar, Lattice
from models.components import Channel, Component, EndValue, Hours, Reservoir, Station
from models.components.values import Number, Scaled, Spliced, Sum, is_dated
from models.results.solution import Solution

Outlook = Callable[[pd.Timestamp, pd.DataFrame], Lattice]
# Cuts that are exact at every level are the same as solving the rest again in each stage.
MEAN_ITERATIONS, MEAN_EXPLORE = 600, 0.9


class Planner:
    def __init__(self, plan: Any, study: Solution, options: dict[str, Any]) -> None:
        self.first, self.discounts = plan, study.policy.problem.discounts
        self.stage_at = study.policy.lattice.stage_at
        self.machine = {key: options[key] for key in ("solver", "workers") if key in options}
        hours = plan.system.network.hours
        # Hours that only the stages just after a plan had would be no match for foresight's.
        self.simplified = hours is not None and (hours.stages or np.inf) < len(plan.calendar)
        self.components = [
            _by_date(part, plan.calendar, hours, self.simplified)
            for part in plan.system.components
            if not (self.simplified and isinstance(part, Hours))
        ]

    def weight(self, stage: int) -> float:
        return float(np.prod(self._discounts(0, stage)))

    def _discounts(self, first: int, count: int) -> list[float]:
        """Past the horizon the first plan's factors repeat."""
        places = range(first, first + count)
        return [float(self.discounts[self.stage_at(place)]) for place in places]

    def from_history(self, first: int) -> Outlook:
        plan = self.first
        stages, step = len(plan.calendar) - first * (not plan.cyclic), plan.calendar.step
        return lambda date, known: Lattice.from_history(
            known[list(plan.lattice.names)] if known.ndim > 1 else known,
            date,
            stages,
            step,
            cyclic=plan.cyclic,
        )

    def plan(
        self,
        lattice: Lattice,
        first: int,
        date: pd.Timestamp,
        state: Mapping[str, float],
        components: list[Component] | None = None,
        **changes: Any,
    ) -> Any:
        parts = [
            replace(part, initial=_within(part, state[part.name]))
            if isinstance(part, Reservoir) and not part.pond
            else part
            for part in components or self.components
        ]
        old = self.first
        settings = {"cyclic": old.cyclic, "decide_first": old.decide_first, "end": old.end}
        settings["cycle_from"] = old.cycle_from
        discount = self._discounts(first, len(lattice))
        return old.system.with_components(parts).plan(
            lattice, date, old.calendar.step, discount=discount, **settings | changes
        )

    def on_means(
        self, lattice: Lattice, first: int, date: pd.Timestamp, state: Mapping[str, float]
    ) -> Solution:
        means = replace(_certain(lattice.mean(), self.first.cyclic), cycle_from=lattice.cycle_from)
        plan = self.plan(means, first, date, state)
        explore = MEAN_EXPLORE if plan.usual_explore else 0.0
        return plan.train(MEAN_ITERATIONS, explore=explore, **self.machine)  # type: ignore[no-any-return]

    def with_foresight(self, realised: pd.DataFrame, last: Solution, acted: int) -> Solution:
        """It ends on the cuts of the last policy, unless that one ends there too."""
        components, ending = self.components, {}
        if self.first.cyclic or acted < len(last.calendar):
            ending = {"end": last, "cyclic": False, "cycle_from": None}
            components = [
                replace(part, final=None) if isinstance(part, Reservoir) else part
                for part in components
                if not isinstance(part, EndValue)
            ]
        start, levels = realised.index[0], self.first.system.network.initial
        plan = self.plan(_certain(realised), 0, start, levels, components, **ending)
        return plan.train(explore=0.0, **self.machine)  # type: ignore[no-any-return]


def _certain(values: pd.DataFrame, cyclic: bool = False) -> Lattice:
    """A chain, so that its last node can be matched with those of the policy that it ends on."""
    stages = [values.iloc[[stage]].dropna(axis=1) for stage in range(len(values))]
    return Lattice.markov(stages, [[[1.0]]] * (len(stages) - 1 + cyclic))


def _within(lake: Reservoir, level: float) -> float:
    """A simulated level may be outside its limits by a rounding."""
    most = float(lake.capacity) if isinstance(lake.capacity, numbers.Real) else np.inf
    return float(np.clip(level, -np.inf if lake.contingent else 0.0, most))


def _by_date(
    part: Component, calendar: Calendar, hours: Hours | None, simplified: bool
) -> Component:
    """Lists with a value for each stage, or each period, become series, which suit any start."""

    def dated(number: Number) -> Number:
        if isinstance(number, Scaled):
            return Scaled(dated(number.value), dated(number.factor))
        if isinstance(number, Sum):
            return Sum(*map(dated, number.terms))
        if isinstance(number, Spliced):
            return Spliced(number.known, dated(number.later))
        if isinstance(number, Mapping):
            return {block: dated(value) for block, value in number.items()}
        if np.ndim(number) != 1 or is_dated(number):
            return number
        if len(number) == len(calendar) or hours is None:
            return pd.Series(
                np.repeat(number, calendar.days.astype(int)).tolist(), calendar.every_day
            )
        times = [
            start + pd.Timedelta(hours=hour)
            for start, days in zip(calendar.dates, calendar.days, strict=True)
            for hour in np.arange(0, 24 * days, hours.length)
        ]
        return pd.Series(list(number), pd.DatetimeIndex(times))

    changes: dict[str, Any] = {}
    for name in dict(part.numbers()).keys() - set(part.constants):
        given = getattr(part, name)
        if np.ndim(np.array(given, dtype=object)) and name in ("contingent", "tranches"):
            changes[name] = [tuple(map(dated, pair)) for pair in given]
        elif not isinstance(given, numbers.Real):
            changes[name] = dated(given)
    if simplified and isinstance(part, Channel | Station) and part.ramp is not None:
        changes |= {"ramp": None, "ramp_penalty": None}
    return replace(part, **changes) if changes else part
