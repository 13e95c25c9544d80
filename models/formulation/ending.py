"""What water is worth at the horizon, in the last stage's objective and as plain numbers."""

import math
from typing import Any

from models.components import EndValue, Reservoir
from models.components.network import Network
from models.formulation.context import MILLION, Context

MWH_PER_VOLUME = 1e3  # in a million m³ at 1 kWh/m³


def describe_end_values(network: Network) -> list[dict[str, Any]]:
    """Each is a concave function of `weights` times levels, given by its steps."""
    described = []
    for value in network.all(EndValue):
        lakes = [
            lake.name for lake in network.all(Reservoir) if value.reservoir in (None, lake.name)
        ]
        by_energy = value.per == "MWh"
        described.append(
            {
                "weights": {
                    n: MWH_PER_VOLUME * network.energy[n] if by_energy else 1.0 for n in lakes
                },
                "tops": [float(top) for top, _ in value.steps],
                "prices": [price * (1.0 if by_energy else MILLION) for _, price in value.steps],
                "as_shortfall": value.as_shortfall,
            }
        )
    return described


def add_end_values(context: Context) -> None:
    for index, value in enumerate(describe_end_values(context.network)):
        stored = sum(weight * context.states[name].end for name, weight in value["weights"].items())
        below, counted = 0.0, 0.0
        for number, (top, price) in enumerate(zip(value["tops"], value["prices"], strict=True)):
            lowest = -math.inf if number == 0 else 0.0  # contingent storage lies below zero
            counted = counted + context.variable(
                "end_value", (index, number), lowest, top - below, -price
            )
            if value["as_shortfall"]:
                context.costs.append(price * (top - below))
            below = top
        context.constrain("end_value_limit", index, None, counted - stored, 0.0)
