"""Even flows, where the first decision's cost and end state leave a choice."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sddp
from models.formulation.builder import Builder
from models.formulation.context import record_name
from sddp.policy.evening import Aim, evened

MOST_OUTCOMES = 200  # each takes HiGHS some hundredths of a second
OTHER_FLOWS = ("spill", "flow", "transfer")


def steadied(
    builder: Builder,
    policy: sddp.Policy,
    simulation: sddp.Simulation,
    paths: int | Mapping[str, Any],
    initial: Mapping[str, float],
    stage: int,
) -> sddp.Simulation:
    """A simulation of one stage, with its releases, then its other flows, low and even."""
    aims = [_low_and_even(builder, stage, quantities) for quantities in (("release",), OTHER_FLOWS)]
    steady = evened(policy, paths, initial, list(simulation.columns), aims, stage)
    return replace(simulation, columns=simulation.columns | steady)


def _low_and_even(builder: Builder, stage: int, quantities: tuple[str, ...]) -> Aim:
    hours = builder.hours_of(stage)
    keys = [
        key for key in builder.records if key[0] in quantities and (not key[2] or key[2] in hours)
    ]
    by_block = {key[:2] for key in keys if key[2] in hours}
    weights = {key: hours.get(key[2] or "", 0.0 if key[:2] in by_block else 1.0) for key in keys}
    return {record_name(*key): weight for key, weight in weights.items() if weight}
