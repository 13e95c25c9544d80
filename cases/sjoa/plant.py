"""The Sjøa plant: two reservoirs and one turbine, selling at the market's price."""

import numpy as np

from models import Channel, Market, Reservoir, Scaled, Seasonal, Station, System

WEEKS = 105
INTEREST = 0.0198
MEAN_INFLOW = 311e6 / (365.25 * 86_400)  # m³/s
PENALTY = 1.0  # EUR/m³ each week, which is 1,482 EUR/MWh
# Metres above the sea at known volumes, for plots.
ELEVATIONS = {
    "Sjøvatn": ((0, 15.05, 22.5), (275.0, 278.33, 279.83)),
    "Vasslivatn": ((0, 44.5), (260.0, 279.83)),
}

PLANT = System(
    Reservoir(
        "Sjøvatn",
        capacity=22.5,
        initial=15.05,
        inflow=Scaled("inflow", 0.605),
        min_level=Seasonal({"05-25": 15.05, "10-16": 0}),
        shortfall_penalty=PENALTY,
    ),
    Reservoir("Vasslivatn", capacity=44.5, initial=30, inflow=Scaled("inflow", 0.395)),
    Channel("tunnel", "Sjøvatn", "Vasslivatn"),
    Station("Sjøa", "Vasslivatn", max_flow=17, energy=0.6747),
    Market("price"),
    name="Sjøa",
)


def metres(lake: str, volumes: np.ndarray) -> np.ndarray:
    return np.interp(volumes, *ELEVATIONS[lake])
