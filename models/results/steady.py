"""What a planner prefers where several first decisions are worth the same."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sddp
from models.components import Channel, Station
from models.formulation.builder import Builder
from models.formulation.context import record_name
from sddp.policy.ties import Aim, steadiest

MOST_OUTCOMES = 200  # each takes HiGHS some hundredths of a second
OTHER_FLOWS = ("spill", "flow", "transfer")


def steadied(
    builder: Builder,
    policy: sddp.Policy,
    simulation: sddp.Simulation,
    paths: int | Mapping[str, Any],
    initial: Mapping[str, float],
) -> sddp.Simulation:
    """A simulation of the first stage, with the steadiest of its equally good decisions."""
    if len(simulation.totals) > MOST_OUTCOMES:
        return simulation
    steady = steadiest(policy, paths, initial, list(simulation.columns), _aims(builder, initial))
    return replace(simulation, columns=simulation.columns | steady)


def spillways(builder: Builder) -> list[tuple[str, str]]:
    """The quantity and name of each flow that passes a station unused."""
    network = builder.network
    wasted = [("spill", station.name) for station in network.all(Station)]
    for channel in network.all(Channel):
        below = channel.gain * network.energy.get(channel.target or "", 0.0)
        if below < (1 - 1e-9) * network.energy[channel.source]:
            wasted.append(("flow", channel.name))
    return wasted


def _aims(builder: Builder, initial: Mapping[str, float]) -> list[Aim]:
    """Lose no water that can be kept; then move the lakes least; then keep flows low and even.

    The first aim passes, or it would hide a spill in the worse part of a turbine's curve.
    """
    network = builder.network
    lakes, most = {}, max(network.energy.values()) or 1.0
    for lake in network.lakes:
        lowest, highest = builder.level_range(lake, 0)
        size = highest - lowest if highest < math.inf else abs(initial[lake.name])
        # With these weights, lakes that share a load each move by the same share of their size.
        weight = max(network.energy[lake.name], 1e-3 * most) / (size or 1.0)
        lakes[record_name("storage", lake.name, None)] = (initial[lake.name], weight)
    return [
        Aim({record_name(*flow, None): (0.0, 1.0) for flow in spillways(builder)}, lasting=False),
        Aim(lakes),
        _low_and_even(builder, ("release",)),
        _low_and_even(builder, OTHER_FLOWS),
    ]


def _low_and_even(builder: Builder, quantities: tuple[str, ...]) -> Aim:
    hours = dict(zip(builder.periods.names(0), builder.hours[0], strict=True))
    keys = [
        key for key in builder.records if key[0] in quantities and (not key[2] or key[2] in hours)
    ]
    by_block = {key[:2] for key in keys if key[2] in hours}
    weights = {key: hours.get(key[2] or "", 0.0 if key[:2] in by_block else 1.0) for key in keys}
    return Aim({record_name(*key): (0.0, weight) for key, weight in weights.items() if weight})
