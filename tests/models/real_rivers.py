"""Three real rivers, from the folder of public data. The benchmark uses them too."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lattice import Lattice
from models import (
    Block,
    EndValue,
    Hours,
    Market,
    Reservoir,
    Station,
    System,
    read_record,
    read_river,
)
from sddp.grid import GridStage, solve_finite

WEEK = 0.6048  # million m³ at 1 m³/s
SKELLEFTE_START = "2019-01-01"
BLOCK_FACTORS = {"first": 1.25, "second": 1.05, "third": 0.95, "fourth": 0.75}
WEEKLY_PRICES = 45 + 12 * np.cos(2 * np.pi * (np.arange(104) - 3) / 52)


def skellefte_week(data, delays=True, ramp=None):
    """`ramp` is a share of each station's most flow."""
    river = read_river(data / "skellefte" / "plants.csv")

    def changed(station):
        travel = {} if delays else {"delay": 0, "spill_delay": 0}
        return replace(station, ramp=ramp and ramp * station.max_flow, **travel)

    prices = read_record(data / "skellefte" / "prices.csv")["price"]
    parts = [changed(part) if isinstance(part, Station) else part for part in river]
    return System(parts, Market(prices), Hours(1))


def atnasjo(data):
    return read_record(data / "norway" / "atnasjo.txt").iloc[:, 0]


class Kroknesvatn:
    """One lake whose head matters, as a System and on a grid."""

    def __init__(self, data, tailwater):
        levels = pd.read_csv(data / "tovdal" / "levels.csv").query("reservoir == 'Kroknesvatn'")
        levels = levels[levels["elevation"].between(333, 433)]
        self.volumes = (levels["volume"] - levels["volume"].min()).to_numpy()
        self.metres, self.tailwater = levels["elevation"].to_numpy(), tailwater
        self.initial = 0.6 * self.volumes[-1]
        flow = atnasjo(data)
        weeks = np.array(
            [flow[str(year) :].iloc[:364].to_numpy().reshape(52, 7) for year in range(1995, 2015)]
        ).mean(axis=2)
        self.inflows = np.tile(5.11 * weeks / weeks.mean(), 2)  # (years, stages)

    def plan(self):
        curve = list(zip(self.volumes, self.metres, strict=True))
        system = System(
            Reservoir("lake", self.volumes[-1], self.initial, "inflow", elevation=curve),
            Station("plant", "lake", max_flow=9.8, efficiency=0.88, tailwater=self.tailwater),
            [Block(name, share=0.25) for name in BLOCK_FACTORS],
            Market({name: factor * WEEKLY_PRICES for name, factor in BLOCK_FACTORS.items()}),
            EndValue(45),
        )
        lattice = Lattice.independent([{"inflow": week} for week in self.inflows.T])
        return system.plan(lattice, "2025-01-01")

    def on_grid(self, points=401, releases=41):
        """Levels, and the value of each at the start and after each stage."""
        levels = np.linspace(0, self.volumes[-1], points)
        values = [45 * levels * self._rate(self.initial) / 3.6e-3]
        for stage in reversed(range(104)):
            reward, after = self._week(stage, self.inflows[:, stage, None, None], levels, releases)
            week = GridStage(levels, reward, after, np.full((20, 1, 1), 1.0))
            values.append(solve_finite([week], values[-1]).values[0].mean(axis=0)[0])
        return levels, values[::-1]

    def follow_grid(self, levels, values, inflows, releases=41):
        """The revenue of the grid's policy on each of these paths."""
        level, total = np.full(len(inflows), self.initial), 0.0
        for stage, inflow in enumerate(inflows.T):
            reward, after = (part[0] for part in self._week(stage, inflow, level, releases))
            best = (reward + np.interp(after, levels, values[stage + 1])).argmax(axis=0)
            chosen = best, np.arange(len(level))
            level, total = after[chosen], total + reward[chosen]
        return total + np.interp(level, levels, values[-1])

    def _rate(self, volume):
        return 9.81e-3 * 0.88 * (np.interp(volume, self.volumes, self.metres) - self.tailwater)

    def _week(self, stage, inflow, level, releases):
        """The dearest block is filled first. What neither fits nor is released is spilled."""
        wanted = np.linspace(0, 9.8, releases)[None, :, None]
        release = np.minimum(wanted, level / WEEK + inflow)
        after = np.minimum(level + WEEK * (inflow - release), self.volumes[-1]).clip(min=0)
        factors = np.cumsum([0, *BLOCK_FACTORS.values()]) * 9.8 / 4
        weighted = np.interp(release, np.linspace(0, 9.8, 5), factors)
        return 168 * WEEKLY_PRICES[stage] * weighted * self._rate((level + after) / 2), after
