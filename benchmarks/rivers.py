"""Systems of different kinds, on which water values are checked. All but two are synthetic."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cases.brazil import brazil_plan
from cases.new_zealand.study import new_zealand
from cases.sjoa import builtin
from cases.sjoa.inputs import Processes
from cases.sjoa.plant import INTEREST, PLANT
from lattice import Calendar, Lattice
from models import Demand, Market, Plan, Reservoir, Scaled, Shedding, Station, System, Thermal
from models.jade.folder import weeks_from

START = "2025-01-06"


def plans(data: Path | None) -> dict[str, Callable[[], Plan]]:
    found = {
        "one lake": one_lake,
        "one lake, Markov": markov,
        "one lake, cyclic": partial(one_lake, cyclic=True),
        "three lakes, cyclic": three_lakes,
        "Sjøa, Markov": sjoa,
        "New Zealand": partial(seven_lakes, data),
    }
    if data is not None:
        found["Brazil"] = partial(brazil_plan, data / "brazil", 12, 1.0)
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


def sjoa(later: int = 0) -> Plan:
    """Some weeks `later`, prices have risen, and the lattice is drawn anew."""
    calendar = Calendar.regular(pd.Timestamp(builtin.START) + pd.Timedelta(weeks=later), 40)
    forward, inflow = builtin.forward_prices(calendar) * (1 + later / 20), builtin.inflow_model()
    processes = Processes(
        calendar, forward, builtin.volatility(), inflow, 4.0, 6, builtin.CORRELATION
    )
    return PLANT.plan(processes.lattice(5_000, 15, seed=later), interest=INTEREST)
