"""What has changed since an earlier run of the same river."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import sddp
from lattice.cautions import warn
from lattice.errors import InputError
from models.components import Market
from models.components.values import Number, leaves
from models.results.break_even import whole_stage
from models.results.simulated import WHOLE_STAGE, Results
from models.results.solution import Solution
from models.results.water_values import stage_on, water_values_at
from sddp.compile.identity import Identity

COLUMNS = ["quantity", "name", "basis", "previous", "now", "unit"]
EXPECTED = ["date", "quantity", "component", "block", "mean"]
QUANTITIES = ["storage", "price", "inflow"]
RESIZED = 0.25  # a share of a lake's capacity that no outage or drawdown explains
Row = tuple[str, str, str, float, float, str]


@dataclass(frozen=True, eq=False)
class Earlier:
    """A run to compare with. Its tables are empty where only its policy was kept."""

    name: str
    policy: sddp.Policy
    decision: pd.DataFrame
    expected: pd.DataFrame  # with the columns `EXPECTED`

    @property
    def edges(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.policy.metadata["dates"])

    def planned_levels(self, lake: str) -> pd.Series:
        """The mean storage, on the days that it was to be reached."""
        rows = self.expected[
            (self.expected[EXPECTED[1:4]] == ["storage", lake, WHOLE_STAGE]).all(axis=1)
        ]
        levels = [self.policy.metadata["reservoirs"][lake]["initial"], *rows["mean"]]
        return pd.Series(levels[: len(self.edges)], self.edges[: len(levels)])


def expected_by(decision: pd.DataFrame, results: Results | None) -> pd.DataFrame:
    """Without a simulation, the first stage is all that is known."""
    if results is not None:
        return results.summary(*QUANTITIES)[EXPECTED].astype(dict.fromkeys(EXPECTED[1:4], str))
    rows = decision[decision["quantity"].isin(QUANTITIES)]
    rows = rows[(rows["quantity"] == "price") | (rows["block"] == WHOLE_STAGE)]
    return rows.rename(columns={"value": "mean"})[EXPECTED]


def check_earlier(earlier: Earlier, problem: Identity) -> None:
    """Refuse a run of another river or time, saying what differs."""
    ours, theirs, name = problem.metadata, earlier.policy.metadata, earlier.name
    if "reservoirs" not in theirs:
        raise InputError(f"{name} is not a run of a System, so it has no reservoirs to compare.")
    lacks, extra = (
        sorted(one["reservoirs"].keys() - other["reservoirs"].keys())
        for one, other in ((ours, theirs), (theirs, ours))
    )
    if lacks or extra:
        parts = [f"it has no reservoir {_listed(lacks)}"] * bool(lacks)
        parts += [f"this one has no {_listed(extra)}"] * bool(extra)
        raise InputError(f"{name} is of another river, {theirs['system']!r}: {'; '.join(parts)}.")
    if ours["currency"] != theirs["currency"]:
        raise InputError(f"{name} is in {theirs['currency']}, and this in {ours['currency']}.")
    if problem.sign != earlier.policy.problem.sign:
        raise InputError(f"One of {name} and this run minimises cost, and one maximises revenue.")
    start, first, end = ours["dates"][0], theirs["dates"][0], theirs["dates"][-1]
    if first > start:
        raise InputError(f"{name} starts on {first}, which is later than this run's {start}.")
    if end <= start:
        raise InputError(f"{name} runs only up to {end}, and this run starts on {start}.")
    for lake in ours["reservoirs"]:
        now, then = (max(top for _, top in m["reservoirs"][lake]["range"]) for m in (ours, theirs))
        if min(now, then) < (1 - RESIZED) * max(now, then):
            warn(
                f"{name} may be of another river: {lake!r} held {then:g} million m³ in it, and "
                f"holds {now:g} now."
            )


def changes_table(study: Solution, earlier: Earlier, results: Results | None) -> pd.DataFrame:
    """See `Study.changes`."""
    check_earlier(earlier, study.policy.problem)
    rows = [
        *_levels(study, earlier),
        *_outlook(study, earlier, results),
        *_water_values(study, earlier),
    ]
    table = pd.DataFrame(rows, columns=COLUMNS).dropna(subset=["previous", "now"])
    table.insert(5, "change", table["now"] - table["previous"])
    return table.reset_index(drop=True)


def random_kinds(study: Solution) -> dict[str, tuple[str, str]]:
    """What each random value is, and its unit. Prices come first."""
    network = study.builder.network
    kinds: dict[str, tuple[str, str]] = {}
    for market in network.all(Market):
        kinds |= dict.fromkeys(_random(market.price), ("price", f"{study.currency}/MWh"))
    for point in network.points:
        kinds |= dict.fromkeys(_random(point.inflow), ("inflow", "m³/s"))
    names = study.builder.lattice.names
    return {
        name: kinds.get(name, ("random value", "")) for name in (*kinds, *names) if name in names
    }


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:5])) + (f" or {len(names) - 5} more" * (len(names) > 5))


def _levels(study: Solution, earlier: Earlier) -> Iterator[Row]:
    for name, lake in study.policy.metadata["reservoirs"].items():
        planned = earlier.planned_levels(name)
        days = (planned.index - study.calendar.edges[0]).days
        level = float(np.interp(0, days, planned, right=np.nan))
        yield "level", name, "against plan", level, lake["initial"], "million m³"


def _outlook(study: Solution, earlier: Earlier, results: Results | None) -> Iterator[Row]:
    """Random values have their lattices' exact means, and the rest their simulated ones."""
    network, per_mwh = study.builder.network, f"{study.currency}/MWh"
    prices = [name for market in network.all(Market) for name in _random(market.price)]
    then, now = earlier.policy.lattice.mean(), study.builder.lattice.mean()
    for name, (kind, unit) in random_kinds(study).items():
        for basis, *means in _means(study, earlier, then[name], now[name]) if name in then else ():
            yield kind, name, basis, means[0], means[1], unit

    fixed = [point.name for point in network.points if not _random(point.inflow)]
    then, now = (
        dict(list(table.groupby(EXPECTED[1:4], sort=False)["mean"]))
        for table in (earlier.expected, expected_by(study.usual_decision, results))
    )
    for key in (key for key in now if key in then):
        quantity, name, block = key
        repeated = block != WHOLE_STAGE and (quantity, name, WHOLE_STAGE) in now
        if not repeated and (
            name in fixed if quantity == "inflow" else quantity == "price" and not prices
        ):
            label = name if block == WHOLE_STAGE else f"{name}, {block}"
            unit = per_mwh if quantity == "price" else "m³/s"
            for basis, *means in _means(study, earlier, then[key], now[key]):
                yield quantity, label, basis, means[0], means[1], unit


def _random(number: Number) -> list[str]:
    return [leaf for leaf in leaves(number) if isinstance(leaf, str)]


def _means(
    study: Solution, earlier: Earlier, then: pd.Series, now: pd.Series
) -> Iterator[tuple[str, float, float]]:
    """Of values by stage: over the first stage's days, and over all days that both runs have."""
    edges = pd.DatetimeIndex(study.calendar.edges)
    days = pd.concat([_by_day(then, earlier.edges), _by_day(now, edges)], axis=1, join="inner")
    days = days.dropna()
    first = days[days.index < edges[1]]
    yield f"this {study.calendar.step}", first.iloc[:, 0].mean(), first.iloc[:, 1].mean()
    if len(days) > len(first):
        yield f"to {days.index[-1]:%Y-%m-%d}", days.iloc[:, 0].mean(), days.iloc[:, 1].mean()


def _by_day(values: pd.Series, edges: pd.DatetimeIndex) -> pd.Series:
    edges = edges[: len(values) + 1]
    days = pd.date_range(edges[0], edges[-1], inclusive="left")
    return pd.Series(values.to_numpy()[edges.searchsorted(days, side="right") - 1], days)


def _water_values(study: Solution, earlier: Earlier) -> Iterator[Row]:
    """As each run reported them, and at one date and set of levels, where only outlooks differ."""
    start, lakes = study.calendar.edges[0], earlier.policy.metadata["reservoirs"]
    stage, ends = stage_on(earlier.policy, start), whole_stage(study.usual_decision, "storage")
    reported = [
        whole_stage(table, "water value") for table in (earlier.decision, study.usual_decision)
    ]
    alike = []
    for policy, place in ((earlier.policy, stage), (study.policy, 0)):
        limits = policy.metadata["reservoirs"]
        levels = {name: np.clip(ends[name], *limits[name]["range"][place]) for name in lakes}
        alike.append(water_values_at(policy, levels, start, False).set_index("reservoir")["per_m3"])
    for basis, pair in (("as reported", reported), ("at the same date and levels", alike)):
        for name, lake in study.policy.metadata["reservoirs"].items():
            factor, unit = (1e3 / lake["energy"], "MWh") if lake["energy"] else (1.0, "m³")
            then, now = (factor * values.get(name, np.nan) for values in pair)
            yield "water value", name, basis, then, now, f"{study.currency}/{unit}"
