"""The first stage's water values as the inputs that SINTEF's SHOP documents.

This follows SHOP's manual. SHOP needs a licence, so it has not been run on them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.components import Market, Station
from models.results.break_even import MWH_PER_M3, Worths, first_values, whole_stage
from models.results.cuts import node_cuts
from models.results.solution import Solution


@dataclass(frozen=True, eq=False)
class ShopInputs:
    """Give SHOP `energy_value_input`, or else the cuts: `water_value_input` and `rhs`.

    Each list has one series for each price level, in rising order, and that price is its `name`.
    """

    energy_value_input: pd.Series  # by reservoir: per MWh, against the plant below it
    water_value_input: dict[str, list[pd.Series]]  # per million m³, by each cut's reference volume
    rhs: list[pd.Series]  # the cuts' heights, for the `cut_group`


def shop_inputs(study: Solution) -> ShopInputs:
    policy, decision = study.policy, study.usual_decision
    lakes = list(policy.metadata["reservoirs"])
    others = np.array([state not in lakes for state in policy.states])
    planned = policy.visited(0).median().to_dict()
    planned |= whole_stage(decision, "in transit").rename(lambda arc: f"{arc} in transit").to_dict()
    held = np.array([planned[state] for state in policy.states])
    values: dict[str, list[pd.Series]] = {name: [] for name in lakes}
    rhs = []
    for price, node in _price_levels(study).items():
        heights, slopes, references = node_cuts(policy, 0, node)
        heights = heights + (slopes * (held - references))[:, others].sum(axis=1)
        rhs.append(pd.Series(heights, name=price))
        for name in lakes:
            place = policy.states.index(name)
            values[name].append(pd.Series(slopes[:, place], references[:, place], name=price))
    worths = Worths(study.builder, decision)
    local = pd.Series({name: _local_value(worths, name) for name in worths.stored}, dtype=float)
    return ShopInputs(local.dropna().rename("energy_value_input"), values, rhs)


def _price_levels(study: Solution) -> dict[float, int]:
    """SHOP tells cuts apart by price alone, so of nodes with one price the likeliest serves."""
    layer, markets = study.builder.lattice.layers[0], study.builder.network.all(Market)
    prices = np.zeros(len(layer.nodes))
    if markets:
        by_node = first_values(study.builder, markets[0], "price").reshape(len(prices), -1)
        prices = (by_node * layer.noise_chances).sum(axis=1).round(6)
    by_chance = np.argsort(layer.nodes.probability, kind="stable").tolist()
    possible = [node for node in by_chance if layer.nodes.probability[node] > 0]
    return dict(sorted({float(prices[node]): node for node in possible}.items()))


def _local_value(worths: Worths, lake: str) -> float:
    """Down the best way, through the next plant, to the first reservoir or the sea below it."""
    network, energy = worths.network, 0.0
    point: str | None = lake
    while point is not None and not (energy and point in worths.stored):
        ways = [
            (worths.segments[arc.name][0][1] if isinstance(arc, Station) else 0.0, arc.target)
            for arc in network.leaving[point]
            if not isinstance(arc, Station) or worths.segments[arc.name]
        ] or [(0.0, arc.target) for arc in network.leaving[point]]
        rate, point = max(
            ways,
            key=lambda way: 1e3 * MWH_PER_M3 * way[0] + network.energy.get(way[1] or "", 0.0),
            default=(0.0, None),
        )
        energy += MWH_PER_M3 * rate
    return (worths.stored[lake] - worths.stored.get(point, 0.0)) / energy if energy else np.nan
