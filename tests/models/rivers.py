"""Seeded synthetic rivers that mix the features, each as a list of components."""

import numpy as np

from models import (
    Channel,
    Demand,
    EndValue,
    Hours,
    Junction,
    Market,
    Pump,
    Reservoir,
    Scaled,
    Station,
    Thermal,
)

START = "2025-01-06"
DAYS = 4


def random_river(seed, price="price", hours=None, head=True, travel=True):
    """For daily stages and the random value "rain". `hours` is by default drawn too."""
    random = np.random.default_rng(seed)

    def maybe(chance=0.5, **options):
        return options if random.random() < chance else {}

    def size(low, high):
        return float(random.uniform(low, high))

    hours = hours or [None, Hours(6), Hours(8, stages=1), Hours(12, stages=2)][seed % 4]
    way = maybe(travel / 2, delay=size(1, 30), flow_before=size(0, 5))
    way |= maybe(travel / 4, spill_delay=size(0, 20))
    way |= maybe(0.5 * bool(hours and travel), ramp=size(0.1, 0.6), **maybe(ramp_penalty=800))
    turbine = [
        {"energy": size(0.4, 1), "max_flow": size(6, 14)},
        {"curve": [(4, 14), (size(8, 12), 24)]},
        {"efficiency": [(4, 0.9), (10, 0.85)], "tailwater": 100},
    ][random.integers(2 + head)]
    below = [
        Junction("middle"),
        Reservoir("middle", 0.1, 0.05, pond=True),
        Reservoir("middle", 1, 0.4),
    ]
    outage = maybe(0.3, outages=[(START, START, size(0.2, 1))])
    parts = [
        Reservoir("top", 3, size(0.5, 3), "rain", elevation=[(0, 400), (3, 410)]),
        Station("upper", "top", "middle", cost=size(0, 3), **turbine, **way),
        below[random.integers(3)],
        Channel("tunnel", "middle", "intake", max_flow=size(5, 15)),
        Channel("river", "middle", **maybe(min_flow=1, shortfall_penalty=0.03)),
        Junction("intake", Scaled("rain", 0.1)),
        Station("lower", "intake", max_flow=size(3, 12), energy=0.5, **outage),
        EndValue(curve=[(size(800, 2500), size(45, 70)), (1e4, size(10, 40))]),
        Market(price, **maybe(0.3, max_sale=size(15, 40))),
    ]
    extras = [
        [Pump("pump", "middle", "top", max_flow=3, energy=1.3)],
        [Station("twin", "intake", max_flow=4, energy=0.5)],
        [Demand(12), Thermal("gas", 5, 48)],
    ]
    return [
        *parts,
        *(part for extra in extras if random.random() < 0.3 for part in extra),
        *filter(None, [hours]),
    ]
