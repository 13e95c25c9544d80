"""The plans of a backtest: the user's own carried on, also on means, and with foresight."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lattice import Calendar, Lattice
from lattice.calendar import dated_numbers
from models.components import Component, EndValue, Hours, Market, Reservoir
from models.components.values import Number, is_dated, rewritten
from models.results.solution import Solution

Outlook = Callable[[pd.Timestamp, pd.DataFrame], Lattice]
# Cuts that are exact at every level are the same as solving the rest again in each stage.
MEAN_ITERATIONS, MEAN_EXPLORE = 600, 0.9


class Planner:
    """Each plan is acted on for `every` stages, of `stages` in all.

    All that are acted on have the same `Hours`, or foresight would be of another river.
    """

    def __init__(
        self, plan: Any, study: Solution, every: int, stages: int, options: dict[str, Any]
    ) -> None:
        self.first, self.study, self.every = plan, study, every
        self.options = {"risk": study.policy.risk, "solver": study.policy.method} | options
        self.machine = {
            key: self.options[key] for key in self.options.keys() & {"solver", "workers"}
        }
        network, states, self.rolls = plan.system.network, study.builder.form.states, every < stages
        own = self.hours = self.all_hours = network.hours
        if own is not None and own.stages and (self.rolls or stages > len(plan.calendar)):
            self.hours, self.all_hours = (
                replace(own, stages=max(own.stages, every)),
                Hours(own.length),
            )
        ties_stages = own and any(
            arc.ramp is not None or any(arc.delays) for arc in network.downhill
        )
        handing = study.policy.lattice.stage_at(every - 1) if self.rolls else 0
        # Whether the study itself can be the first plan
        self.fits = (
            not own
            or own.stages is None
            or min(self.hours.stages, len(plan.calendar)) <= own.stages
        )
        self.fits &= not (
            ties_stages and (self.rolls or states.hands_on[0])
        ) or states.ends_by_hour(handing)

    def from_history(self, first: int) -> Outlook:
        plan, start = self.first, self.study.policy.lattice.cycle_from
        lead = max(start - first, 0)
        stages = len(plan.calendar) + (lead - start if plan.cyclic else -first)

        def outlook(date: pd.Timestamp, known: pd.DataFrame) -> Lattice:
            known, step = (
                known[list(plan.lattice.names)] if known.ndim > 1 else known,
                plan.calendar.step,
            )
            found = Lattice.from_history(
                known, date, stages, step, cyclic=plan.cyclic, cycle_from=lead
            )
            return replace(found, calendar=None)  # or a cycle would have to be whole years

        return outlook

    def policy(self, lattice: Lattice, first: int, state: Mapping[str, float]) -> Solution:
        if not first and self.fits:
            return self.study
        risk = self.options["risk"]
        if isinstance(risk, Sequence):  # by stage; past the horizon, the last holds
            stages = [self.first.stage_at(first + stage) for stage in range(len(lattice))]
            risk = [risk[-1 if stage is None else stage] for stage in stages]
        return self._plan(lattice, first, state).train(**self.options | {"risk": risk})  # type: ignore[no-any-return]

    def on_means(self, lattice: Lattice, first: int, state: Mapping[str, float]) -> Solution:
        means = certain(lattice.mean(), self.first.cyclic)
        cycle_from = lattice.cycle_from or self.first.cycle_from_in(lattice) or 0
        plan = self._plan(replace(means, cycle_from=cycle_from), first, state)
        explore = MEAN_EXPLORE if plan.usual_explore else 0.0
        return plan.train(MEAN_ITERATIONS, explore=explore, **self.machine)  # type: ignore[no-any-return]

    def with_foresight(
        self, realised: pd.DataFrame, prices: Mapping[str, Number], last: Solution, acted: int
    ) -> Solution:
        """It ends on the cuts of the `last` policy, unless that one ends there too.

        `prices` are the real ones, by market.
        """
        parts, ending = self._parts(self.all_hours), {}
        parts = [
            replace(p, price=prices.get(p.name, p.price)) if isinstance(p, Market) else p
            for p in parts
        ]
        if self.first.cyclic or acted < len(last.calendar):
            ending = {
                "end": last,
                "end_stage": last.policy.lattice.stage_at(acted - 1),
                "cyclic": False,
            }
            parts = [
                replace(part, final=None) if isinstance(part, Reservoir) else part
                for part in parts
                if not isinstance(part, EndValue)
            ]
        joined = len(realised) if self.rolls and self.hours else None
        plan = self.first.carried_on(0, {}, certain(realised), parts, joined, **ending)
        return plan.train(explore=0.0, **self.machine)  # type: ignore[no-any-return]

    def _plan(self, lattice: Lattice, first: int, state: Mapping[str, float]) -> Any:
        joined = min(self.every, len(lattice)) if self.rolls and self.hours else None
        return self.first.carried_on(first, state, lattice, self._parts(self.hours), joined)

    def _parts(self, hours: Hours | None) -> list[Component]:
        return [
            hours if hours and isinstance(part, Hours) else part
            for part in self.first.system.components
        ]


def certain(values: pd.DataFrame, cyclic: bool = False) -> Lattice:
    """A chain, so that its last node can be matched with those of the policy that it ends on."""
    stages = [values.iloc[[stage]].dropna(axis=1) for stage in range(len(values))]
    return Lattice.markov(stages, [[[1.0]]] * (len(stages) - 1 + cyclic))


def dated(number: Number, plan: Any, until: pd.Timestamp) -> Number:
    """With its lists, which have a value for each of the plan's stages or periods, as series.

    In a cycle, series that end before `until` go on as in the first lap.
    """
    calendar, hours = plan.calendar, plan.system.network.hours

    def one(leaf: Number) -> Number:
        if np.ndim(leaf) == 1 and not is_dated(leaf):
            if len(leaf) == len(calendar) or hours is None:
                leaf = pd.Series(np.repeat(leaf, calendar.days.astype(int)), calendar.every_day)
            else:
                days = zip(calendar.dates, calendar.days, strict=True)
                times = [
                    day + pd.to_timedelta(np.arange(0, 24 * n, hours.length), "h")
                    for day, n in days
                ]
                leaf = pd.Series(list(leaf), times[0].append(times[1:]))
        if not (plan.cyclic and is_dated(leaf)):
            return leaf
        return _repeated(leaf, calendar.since(plan.problem.lattice.cycle_from), until)

    return rewritten(number, one)


def by_date(part: Component, plan: Any, until: pd.Timestamp) -> Component:
    """With numbers that suit any start."""
    changes: dict[str, Any] = {}
    for name in dict(part.numbers()).keys() - set(part.constants):
        given = getattr(part, name)
        if np.ndim(np.array(given, dtype=object)) and name in ("contingent", "tranches"):
            changes[name] = [tuple(dated(number, plan, until) for number in pair) for pair in given]
        elif not isinstance(given, numbers.Real):
            changes[name] = dated(given, plan, until)
    return replace(part, **changes) if changes else part


def _repeated(series: pd.Series, cycle: Calendar, until: pd.Timestamp) -> pd.Series:
    frame = dated_numbers(series[~series.index.duplicated()]).iloc[:, 0]
    start, end = cycle.edges[0], cycle.edges[-1]
    lap = frame[max(start, frame.index[0]) : end - pd.Timedelta(1)]
    if frame.index[-1] >= until or not len(lap):
        return series
    lap = pd.concat([pd.Series([frame.asof(start)], [start]), lap])
    length = pd.DateOffset(months=len(cycle)) if cycle.step == "month" else end - start
    laps = [
        lap.set_axis(lap.index + length * n) for n in range(1, 2 + (until - start) // (end - start))
    ]
    later = pd.concat(laps).groupby(level=0).last()
    return pd.concat([frame, later[later.index > frame.index[-1]]])
