"""Plans whose stages were corrected after format 2 was released. `fixtures` has their policies."""

from lattice import Lattice
from models import EndValue, Hours, Junction, Market, Profile, Reservoir, Station, System

START = "2025-01-06"
PRICE = Profile([20] * 8 + [45] * 8 + [90] * 4 + [30] * 4)


def rain(stages):
    return Lattice.independent([{"rain": [2, 14]}] * stages)


def river(*more, lake=None, **upper):
    upper = upper if "efficiency" in upper else upper | {"energy": 0.8}
    return System(
        Reservoir("lake", 2, 1.5, "rain", elevation=lake),
        Station("upper", "lake", "intake", max_flow=10, **upper),
        Junction("intake"),
        Station("lower", "intake", max_flow=12, energy=0.5),
        Market(PRICE),
        more,
    )


def in_transit():
    return river(Hours(4), EndValue(35), delay=10, spill_delay=30).plan(rain(3), START, "day")


def in_transit_with_head():
    head = {"lake": [(0, 300), (2, 310)], "efficiency": 0.9, "tailwater": 50}
    return river(Hours(4), EndValue(35), delay=10, **head).plan(rain(3), START, "day")


def by_the_week():
    return river(EndValue(35)).plan(rain(3), START, interest=0.5)


def days_before(weeks):
    return river().plan(rain(7), START, "day", interest=0.5, end=weeks)


def ramped():
    return river(Hours(4), EndValue(35), ramp=0.5, ramp_penalty=900).plan(rain(3), START, "day")


def day_before(days):
    return river(Hours(4), ramp=0.5, ramp_penalty=900).plan(rain(1), START, "day", end=days)
