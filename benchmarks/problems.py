"""The problems that the benchmarks time."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import sddp
from cases.brazil import brazil_plan
from cases.brazil.plants import plants_plan
from cases.new_zealand.study import new_zealand
from cases.sjoa import builtin
from cases.sjoa.inputs import Processes
from cases.sjoa.plant import INTEREST, PLANT, WEEKS
from lattice import Calendar, Lattice
from models import (
    Block,
    Demand,
    Junction,
    Plan,
    Reservoir,
    Scaled,
    Shedding,
    Station,
    System,
    Thermal,
)


def brazil(data: Path, months: int = 24) -> sddp.Problem:
    return brazil_plan(data / "brazil", months, discount=1.0).problem


def plants(data: Path, basin: str = "all", months: int = 12, growth: float = 1.25) -> sddp.Problem:
    return plants_plan(data / "brazil-plants", basin, months=months, growth=growth).problem


def seven_lakes(data: Path, spreading: int = 0) -> sddp.Problem:
    return replace(new_zealand(data / "new-zealand" / "2008"), spreading=spreading).plan().problem


def sjoa(weeks: int = WEEKS, nodes: int = 100, paths: int = 50_000) -> sddp.Problem:
    calendar = Calendar.regular(builtin.START, weeks)
    forward, inflow = builtin.forward_prices(calendar), builtin.inflow_model()
    processes = Processes(
        calendar, forward, builtin.volatility(), inflow, 4.0, 6, builtin.CORRELATION
    )
    return PLANT.plan(processes.lattice(paths, nodes, seed=0), interest=INTEREST).problem


def generated(
    reservoirs: int, junctions: int = 1, stages: int = 12, outcomes: int = 10
) -> sddp.Problem:
    return generated_plan(reservoirs, junctions, stages, outcomes).problem


def generated_plan(
    reservoirs: int, junctions: int = 1, stages: int = 12, outcomes: int = 10
) -> Plan:
    """A synthetic system: rivers of five reservoirs, with `junctions` stations below each."""
    random = np.random.default_rng(reservoirs)
    parts, power = (
        [Block("peak", share=0.3), Block("day", share=0.4), Block("night", share=0.3)],
        0.0,
    )
    for number in range(reservoirs):
        below = f"lake {number + 1}" if (number + 1) % 5 and number + 1 < reservoirs else None
        points = [f"lake {number}", *(f"weir {number}.{k}" for k in range(junctions)), below]
        inflow, capacity = random.uniform(10, 40), random.uniform(50, 400)
        parts.append(
            Reservoir(
                points[0], capacity, capacity / 2, Scaled(f"region {number // 5 % 4}", inflow)
            )
        )
        parts += [Junction(point, Scaled(f"region {number % 4}", 1.0)) for point in points[1:-1]]
        flow = 25 * (1 + number % 5)
        for source, target in zip(points, points[1:], strict=False):  # noqa: RUF007
            energy = random.uniform(0.1, 0.5)
            parts.append(
                Station(
                    source, source, target, max_flow=flow * random.uniform(1.3, 2), energy=energy
                )
            )
            power += 3.6 * energy * flow
    parts += [Thermal(f"plant {k}", power / 20, 20 + 10 * k) for k in range(12)]
    parts += [
        Demand({"peak": 1.7 * power, "day": 1.4 * power, "night": power}),
        Shedding("shed", 3000),
    ]
    tables = [
        {f"region {k}": random.lognormal(-0.1, 0.45, outcomes) for k in range(4)}
        for _ in range(stages)
    ]
    return System(parts).plan(Lattice.independent(tables), "2020-01-06")
