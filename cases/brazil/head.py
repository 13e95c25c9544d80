"""A plant's level curve, from its polynomial in total volume, and its turbine.

The tailwater is the plant's mean one, or the lake below where that is higher. Its own polynomial
would double the time of a solve, and then the true head of large spills does not settle.
"""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from cases.brazil.plant_files import LEVEL
from models.components.turbine import MW_PER_METRE

LEVEL_POINTS = 5
USUAL_FILL = 0.65  # of the useful volume, as for the constant productivity


def elevation(plant: Any) -> float | list[tuple[float, float]]:
    """Points by useful volume, or the one height of a plant that stores nothing."""
    if not plant.storage:
        return _level(plant, USUAL_FILL)
    fills = np.linspace(0, 1, LEVEL_POINTS).tolist()
    return [(fill * plant.storage, _level(plant, fill)) for fill in fills]


def turbine(plant: Any) -> dict[str, Any]:
    """A station's arguments. A loss in metres becomes its share of the usual head."""
    usual_head = _level(plant, USUAL_FILL) - plant.mean_tailwater
    lost = plant.loss / (100.0 if plant.loss_unit == "percent" else max(usual_head, 1.0))
    return {
        "max_flow": plant.rated_flow,
        "capacity": plant.capacity,
        "efficiency": plant.specific_productivity / MW_PER_METRE * (1 - lost),
        "tailwater": plant.mean_tailwater,
    }


def _level(plant: Any, fill: float) -> float:
    volume = plant.min_volume + fill * (plant.max_volume - plant.min_volume)
    return float(polyval(volume, [getattr(plant, name) for name in LEVEL]))
