"""The volumes and flows about which head is made linear. A policy keeps them in its metadata."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lattice.arrays import Floats
from models.components.network import Network
from models.components.periods import Periods

SERIES = ("volumes", "flows", "spills")


@dataclass(frozen=True, eq=False)
class Expansion:
    """Each array has one value a period, through all stages."""

    volumes: dict[str, Floats]  # by lake: its mean volume
    flows: dict[str, Floats]  # by station: its release, weighted by price
    spills: dict[str, Floats]
    energy: dict[str, float]  # kWh/m³ by point, at the levels that training began from
    rounds: int = 0
    settled: bool = False

    @classmethod
    def first(cls, network: Network, periods: Periods) -> "Expansion":
        """With no flow, the head is that of the initial levels throughout."""
        count = periods.span(len(periods.calendar) - 1).stop
        stations = [arc for arc in network.downhill if arc.name in network.turbines]
        beside = {name for arc in stations for name in (arc.source, arc.target)}
        volumes = {
            name: np.full(count, volume)
            for name, volume in network.initial.items()
            if name in beside and network.point[name].level_curve is not None
        }
        nothing = {station.name: np.zeros(count) for station in stations}
        fixed = not any(turbine.varies for turbine in network.turbines.values())
        return cls(volumes, nothing, nothing, network.energy, settled=fixed)

    def towards(self, other: "Expansion", share: float) -> "Expansion":
        moved: dict[str, Any] = {
            field: {
                name: old + share * (getattr(other, field)[name] - old)
                for name, old in getattr(self, field).items()
            }
            for field in SERIES
        }
        return replace(self, **moved, rounds=self.rounds + 1)

    def described(self) -> dict[str, Any]:
        series = {
            field: {name: values.tolist() for name, values in getattr(self, field).items()}
            for field in SERIES
        }
        return series | {"energy": self.energy, "rounds": self.rounds, "settled": self.settled}

    def restored(self, saved: Any) -> "Expansion | None":
        """From what `described` gave, if that is of the same lakes, stations and periods."""
        try:
            series: dict[str, Any] = {
                field: {
                    name: np.array(saved[field][name], dtype=float).reshape(ours.shape)
                    for name, ours in getattr(self, field).items()
                }
                for field in SERIES
            }
            energy = {name: float(saved["energy"][name]) for name in self.energy}
            return Expansion(
                **series, energy=energy, rounds=saved["rounds"], settled=saved["settled"]
            )
        except (KeyError, TypeError, ValueError):
            return None
