"""A plant's level curve and turbine, from its polynomials in total volume and in outflow."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from cases.brazil.plant_files import LEVEL, TAILWATER
from models.components.turbine import MW_PER_METRE

LEVEL_POINTS = 5
USUAL_FILL = 0.65  # of the useful volume, as for the constant productivity
OUTFLOWS = (0.0, 0.5, 1.0, 2.0)  # of the turbines' flow. Much further out, polynomials turn down.


def elevation(plant: Any) -> float | list[tuple[float, float]]:
    """Points by useful volume, or the one height of a plant that stores nothing."""
    if not plant.storage:
        return _usual_level(plant)
    volumes = np.linspace(0, plant.storage, LEVEL_POINTS)
    heights = _rising(plant, LEVEL, plant.min_volume + volumes)
    return list(zip(volumes.tolist(), heights.tolist(), strict=True))


def turbine(plant: Any) -> dict[str, Any]:
    """A station's arguments. A loss in metres becomes its share of the usual head."""
    outflows = plant.rated_flow * np.array(OUTFLOWS[: None if plant.spill_raises_tailwater else -1])
    heights = _rising(plant, TAILWATER, outflows)
    whole = 100.0 if plant.loss_unit == "percent" else _usual_level(plant) - heights[1]
    return {
        "max_flow": plant.rated_flow,
        "capacity": plant.capacity,
        "efficiency": plant.specific_productivity / MW_PER_METRE * (1 - plant.loss / whole),
        "tailwater": list(zip(outflows.tolist(), heights.tolist(), strict=True)),
    }


def _usual_level(plant: Any) -> float:
    volume = plant.min_volume + USUAL_FILL * (plant.max_volume - plant.min_volume)
    return float(_rising(plant, LEVEL, np.array([volume]))[0])


def _rising(plant: Any, columns: list[str], at: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(polyval(at, [getattr(plant, name) for name in columns]))
