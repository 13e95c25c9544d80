"""Systems of different kinds, on which water values are checked.

All but New Zealand's and Brazil's are synthetic.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import problems

from cases.brazil import brazil_plan
from cases.brazil.plants import plants_plan
from cases.new_zealand.study import new_zealand
from cases.sjoa import builtin
from cases.sjoa.inputs import Processes
from cases.sjoa.plant import INTEREST, PLANT
from lattice import Calendar, Lattice
from models import Demand, Market, Plan, Reservoir, Scaled, Shedding, Station, System, Thermal
from models.jade.folder import weeks_from

START = "2025-01-06"


def fitted(data: Path | None) -> dict[str, Callable[[], Plan]]:
    """Those that the weights of the errors are fitted on."""
    found = {
        "one lake": one_lake,
        "one lake, Markov": markov,
        "one lake, cyclic": partial(one_lake, cyclic=True),
        "three lakes, cyclic": three_lakes,
        "twenty lakes": partial(problems.generated_plan, 20),
        "Sjøa, Markov": sjoa,
        "New Zealand": partial(seven_lakes, data),
    }
    if data is not None:
        found["Brazil's regions"] = partial(brazil_plan, data / "brazil", 12, 1.0)
        basin = partial(plants_plan, data / "brazil-plants")
        found["the Grande's 15 plants"] = partial(basin, "grande", 24)
        found["the Paraná's 56 plants"] = partial(basin, "parana", 18)
    return found


def held_out(data: Path | None) -> dict[str, Callable[[], Plan]]:
    """Those that the errors are only judged on. The one named for CVaR is trained with it."""
    found: dict[str, Callable[[], Plan]] = {
        "two lakes with head": with_head,
        "two lakes with lags": with_lags,
        "four lakes with CVaR": four_lakes,
    }
    if data is not None:
        found["Brazil's 152 plants"] = partial(plants_plan, data / "brazil-plants", months=12)
    return found


def seven_lakes(data: Path | None, later: int = 0) -> Plan:
    weeks = weeks_from(2008, 11 + later, 52 - later)
    return new_zealand(data and data / "new-zealand" / "2008", weeks).plan()


def _inflows(stages: int, outcomes: int, names: str = "a") -> Lattice:
    random = np.random.default_rng(stages)
    season = 1 - 0.7 * np.cos(2 * np.pi * np.arange(stages) / stages)
    wet = random.lognormal(-0.1, 0.45, (stages, outcomes))
    return Lattice.independent(
        [
            {name: mean * common * random.lognormal(0, 0.2, outcomes) for name in names}
            for mean, common in zip(season, wet, strict=True)
        ]
    )


def _supply(demand: float) -> list:
    plants = [Thermal(f"thermal {k}", demand / 8, 20 * 1.5**k) for k in range(5)]
    return [*plants, Demand(demand), Shedding("shed", 1000)]


def one_lake(cyclic: bool = False, later: int = 0) -> Plan:
    """Some weeks `later`, it is drier and lower."""
    system = System(
        Reservoir("lake", 400, 230 - 20 * later, Scaled("a", 27 - later)),
        Station("plant", "lake", max_flow=53, energy=0.6),
        _supply(110),
    )
    if cyclic:
        return system.plan(_inflows(12, 10), "2025-01-01", "month", interest=0.1, cyclic=True)
    return system.plan(_inflows(52, 10), pd.Timestamp(START) + pd.Timedelta(weeks=later))


def markov() -> Plan:
    system = System(
        Reservoir("lake", 90, 50, Scaled("a", 11)),
        Station("plant", "lake", max_flow=23, energy=0.9),
        Market(price="price"),
    )
    spread = np.linspace(-0.6, 0.6, 7)
    moves = np.exp(-(((spread - 0.8 * spread[:, None]) / 0.25) ** 2))
    prices = [{"price": (42 + 9 * np.cos(week / 5)) * np.exp(spread)} for week in range(30)]
    chain = Lattice.markov(prices, [moves / moves.sum(axis=1, keepdims=True)] * 29)
    return system.plan(chain * _inflows(30, 4), START, interest=0.05)


def three_lakes() -> Plan:
    system = System(
        Reservoir("top", 300, 150, Scaled("a", 13)),
        Reservoir("middle", 80, 40, Scaled("b", 9)),
        Reservoir("apart", 220, 100, Scaled("c", 17)),
        Station("upper", "top", "middle", max_flow=27, energy=0.5),
        Station("lower", "middle", max_flow=37, energy=0.4),
        Station("other", "apart", max_flow=31, energy=0.7),
        _supply(170),
    )
    return system.plan(_inflows(12, 8, "abc"), "2025-01-01", "month", interest=0.2, cyclic=True)


def with_head() -> Plan:
    system = System(
        Reservoir("top", 120, 70, Scaled("a", 9), elevation=[(0, 400), (40, 425), (120, 445)]),
        Reservoir("low", 45, 20, Scaled("b", 5), elevation=[(0, 280), (45, 300)]),
        Station("upper", "top", "low", efficiency=[(6, 0.85), (12, 0.92), (17, 0.89)]),
        Station("lower", "low", efficiency=0.9, max_flow=26, tailwater=190),
        Market(price="price"),
    )
    prices = [
        {"price": (44 + 11 * np.cos(week / 6)) * np.array([0.7, 1, 1.4])} for week in range(30)
    ]
    plan = system.plan(Lattice.independent(prices) * _inflows(30, 5, "ab"), START)
    return plan.train(30, workers=1).plan  # so that all runs have one linearisation point


def with_lags() -> Plan:
    months, random = pd.date_range("1965-01-01", "2024-12-01", freq="MS"), np.random.default_rng(5)
    shocks = pd.DataFrame(random.normal(size=(len(months), 2)) @ [[1, 0.6], [0, 0.8]], months)
    season = 1 - 0.5 * np.cos(2 * np.pi * months.month.to_numpy() / 12)
    record = (
        np.exp(0.7 * shocks.ewm(alpha=0.4).mean()).mul(season, axis=0).set_axis([*"ab"], axis=1)
    )
    system = System(
        Reservoir("east", 350, 200, Scaled("a", 21)),
        Reservoir("west", 150, 90, Scaled("b", 16)),
        Station("one", "east", max_flow=43, energy=0.6),
        Station("two", "west", max_flow=29, energy=0.8),
        _supply(150),
    )
    return system.plan(
        Lattice.autoregressive(record, "2025-01-01", 18, "month", lags=2, outcomes=10)
    )


def four_lakes() -> Plan:
    names, sizes = "abcd", (260, 140, 90, 310)
    system = System(
        [Reservoir(n, size, size / 2, Scaled(n, 11)) for n, size in zip(names, sizes, strict=True)],
        [Station(n, n, "d" if n == "a" else None, max_flow=30, energy=0.6) for n in names],
        _supply(190),
    )
    return system.plan(_inflows(18, 10, names), "2025-01-01", "month")


def sjoa(later: int = 0) -> Plan:
    """Some weeks `later`, prices have risen, and the lattice is drawn anew."""
    calendar = Calendar.regular(pd.Timestamp(builtin.START) + pd.Timedelta(weeks=later), 40)
    forward, inflow = builtin.forward_prices(calendar) * (1 + later / 20), builtin.inflow_model()
    processes = Processes(
        calendar, forward, builtin.volatility(), inflow, 4.0, 6, builtin.CORRELATION
    )
    return PLANT.plan(processes.lattice(5_000, 15, seed=later), interest=INTEREST)
