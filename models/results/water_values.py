"""Water values from a policy's cuts, with no solver.

The value for a date is that of water kept at the end of the stage that begins then, in that date's
money: the figure to set against that stage's price. Useful water has a positive value.
"""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import sddp
from lattice import Calendar, limits
from lattice.arrays import Floats
from lattice.calendar import as_date
from lattice.errors import InputError, check_count, suggest
from models.components.levels import continued
from models.formulation.context import MILLION

NEAR_OWN = 0.05  # of a reservoir's range: how close training must have come to a level
NEAR_OTHERS = 0.2  # and, of their joint range, to the other reservoirs' levels
INSIDE = 1e-7  # at a limit the cuts' slope is one-sided, so it is read just inside


def water_value_table(
    policy: sddp.Policy,
    levels: int = 21,
    dates: Iterable[Any] | None = None,
    by_node: bool = True,
    others: Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """By date, reservoir, level and node. See `Study.water_values`."""
    values = _Values(policy)
    check_count("levels", levels, least=2)
    stages = range(len(policy.lattice)) if dates is None else [stage_on(policy, d) for d in dates]
    nodes = sum(len(policy.lattice.layers[stage].nodes) if by_node else 1 for stage in stages)
    limits.GRID.check(10 * levels * nodes * len(values.lakes), "Ask for fewer levels or dates.")
    tables = []
    for stage in stages:
        visited = policy.visited(stage)
        usual = visited.median().to_dict() | values.checked({} if others is None else others, stage)
        points = pd.DataFrame(usual, index=range(levels * len(values.lakes)))
        names = np.repeat(list(values.lakes), levels)
        for name in values.lakes:
            lowest, highest = values.range(name, stage)
            points.loc[names == name, name] = np.linspace(lowest, highest, levels)
        tables.append(values.at(stage, points, names, by_node))
    if not tables:
        raise InputError("dates is empty; give at least one, or None for all.")
    return pd.concat(tables, ignore_index=True)


def water_values_at(
    policy: sddp.Policy,
    levels: Mapping[str, float] | None = None,
    date: Any = None,
    by_node: bool = True,
) -> pd.DataFrame:
    """One row a reservoir and node, at the given levels or else the initial ones."""
    values = _Values(policy)
    stage = 0 if date is None else stage_on(policy, date)
    initial = {
        name: np.clip(lake["initial"], *values.range(name, stage))
        for name, lake in values.lakes.items()
    }
    state = (
        policy.visited(stage).median().to_dict()
        | initial
        | values.checked({} if levels is None else levels, stage)
    )
    points = pd.DataFrame(state, index=range(len(values.lakes)))
    return values.at(stage, points, np.array(list(values.lakes)), by_node)


def stage_on(policy: sddp.Policy, date: Any) -> int:
    """The stage that a date lies in, in any lap of a cycle."""
    edges, day = pd.DatetimeIndex(policy.metadata["dates"]), as_date(date, "date")
    if policy.problem.cyclic and day >= edges[-1]:
        lead = policy.lattice.cycle_from
        laps = 2 + (day - edges[lead]) // (edges[-1] - edges[lead])
        starts = Calendar(tuple(edges), "day").repeated(laps * len(edges), lead)
        return policy.lattice.stage_at(int(starts.searchsorted(day, side="right")) - 1)
    stage = int(edges.searchsorted(day, side="right")) - 1
    if not 0 <= stage < len(edges) - 1:
        raise InputError(
            f"The policy runs from {edges[0]:%Y-%m-%d} up to {edges[-1]:%Y-%m-%d}; got {date}."
        )
    return stage


def checked_levels(
    lakes: Mapping[str, Any], levels: Mapping[str, float], stages: slice
) -> dict[str, float]:
    """Each level must be one that its reservoir can have in some of the `stages`."""
    if not isinstance(levels, Mapping | pd.Series):
        raise InputError(
            f"Give levels by reservoir, as a dict of {list(lakes)}; got {levels!r:.80}."
        )
    for name, level in levels.items():
        if name not in lakes:
            raise InputError(f"There is no reservoir {name!r}. {suggest(name, lakes)}")
        ranges = [*np.ravel(lakes[name]["range"][stages]), lakes[name]["initial"]]
        lowest, highest = min(0, *ranges), max(ranges)
        if not (isinstance(level, numbers.Real) and lowest <= float(level) <= highest):
            raise InputError(f"{name!r} holds {lowest:g} to {highest:g} million m³; got {level!r}.")
    return {name: float(level) for name, level in levels.items()}


class _Values:
    def __init__(self, policy: sddp.Policy) -> None:
        if "reservoirs" not in policy.metadata:
            raise InputError("This policy is not of a System. Use its `marginal_values` in Python.")
        self.policy, self.lakes = policy, policy.metadata["reservoirs"]
        self.edges = pd.DatetimeIndex(policy.metadata["dates"])

    def range(self, name: str, stage: int) -> Floats:
        """A reservoir with no capacity is shown as far up as training went."""
        lowest, highest = self.lakes[name]["range"][stage]
        return np.array(
            [lowest, highest if highest < np.inf else self.policy.visited(stage)[name].max()]
        )

    def checked(self, levels: Mapping[str, float], stage: int) -> dict[str, float]:
        return checked_levels(self.lakes, levels, slice(stage, stage + 1))

    def at(
        self, stage: int, points: pd.DataFrame, names: np.ndarray, by_node: bool
    ) -> pd.DataFrame:
        """The value, at each of `points`, of the water in the reservoir named for it."""
        policy, nodes = self.policy, self.policy.lattice.layers[stage].nodes
        points = points[list(policy.states)].astype(float)
        own = np.arange(len(points)), points.columns.get_indexer(names)
        inside = points.copy()
        for name in self.lakes:
            lowest, highest = self.range(name, stage)
            margin = INSIDE * (highest - lowest)
            inside[name] = inside[name].clip(lowest + margin, highest - margin)
        slopes = policy.cost_slopes(stage, inside)[:, own[0], own[1]]
        per_m3 = (self._end_slopes(stage, inside)[own] - slopes) / MILLION + 0.0

        drawn: dict[str, Any] = {}
        if by_node:
            drawn = {"node": np.arange(len(nodes))} | {
                f"node_{name}": column
                for name, column in zip(nodes.names, nodes.values.T, strict=True)
            }
        else:
            per_m3 = nodes.probability[None] @ per_m3
        levels = points.to_numpy()[own]
        energy = self._along("energy_by_level", names, levels)
        energy = np.where(np.isnan(energy), [self.lakes[name]["energy"] for name in names], energy)
        energy = np.where(energy > 0, energy / 1e3, np.nan)
        copies = len(per_m3)
        metres = {}
        if any("elevation" in lake for lake in self.lakes.values()):
            metres["elevation"] = np.tile(self._along("elevation", names, levels), copies)
        return pd.DataFrame(
            {
                "date": self.edges[stage],
                "reservoir": np.tile(names, copies),
                "level": np.tile(levels, copies),
                **metres,
                **{name: np.repeat(column, len(points)) for name, column in drawn.items()},
                "per_m3": per_m3.ravel(),
                "per_mwh": (per_m3 / energy).ravel(),
                "visited": np.tile(self._visited(stage, points, names), copies),
            }
        )

    def _along(self, curve: str, names: np.ndarray, levels: Floats) -> Floats:
        """Each named lake's curve at its level. NaN for a lake that has none."""
        found = np.full(len(levels), np.nan)
        for name, lake in self.lakes.items():
            if curve in lake:
                found[names == name] = continued(levels[names == name], *np.array(lake[curve]))
        return found

    def _end_slopes(self, stage: int, points: pd.DataFrame) -> Floats:
        """An end value is part of the last stage's objective, so no cut carries it."""
        slopes = pd.DataFrame(0.0, index=points.index, columns=points.columns)
        for value in self.policy.metadata["end_values"] if stage == len(self.edges) - 2 else ():
            weights = pd.Series(value["weights"])
            step = np.searchsorted(value["tops"], points[weights.index] @ weights, side="right")
            slopes[weights.index] += np.outer(np.append(value["prices"], 0.0)[step], weights)
        return np.asarray(slopes)

    def _visited(self, stage: int, points: pd.DataFrame, names: np.ndarray) -> np.ndarray:
        if stage == len(self.edges) - 2 and self.policy.ends_exactly:
            return np.ones(len(points), dtype=bool)
        lakes = list(self.lakes)
        visits = self.policy.visited(stage)[lakes].to_numpy()
        spans = np.array([np.ptp(self.range(name, stage)) for name in lakes])
        near = np.empty(len(points), dtype=bool)
        for row, (point, name) in enumerate(zip(points[lakes].to_numpy(), names, strict=True)):
            own = lakes.index(name)
            apart = np.abs(
                visits[np.abs(visits[:, own] - point[own]) <= NEAR_OWN * spans[own] + 1e-6] - point
            )
            near[row] = (
                apart.sum(axis=1) - apart[:, own] <= NEAR_OTHERS * (spans.sum() - spans[own])
            ).any()
        return near
