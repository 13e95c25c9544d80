"""A lake and a plant small enough to work out by hand."""

from models import (
    Reservoir,
    Station,
    System,
)

WEEK = 0.6048  # million m³ at 1 m³/s
START = "2025-01-06"
PLANT = Station("plant", "lake", max_flow=10, energy=1.0)


def lake(initial=100.0, **options):
    return Reservoir("lake", **{"capacity": 100, "initial": initial} | options)


def solve(*components, stages=1, hook=None, **options):
    return System(*components, hook=hook).solve(stages, START, explore=0.0, **options)


def series(study, quantity, component, block=None):
    return study.simulate(1, by_block=True).paths_of(quantity, component, block)[0].tolist()
