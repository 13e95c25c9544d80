"""Where another study's water values take over from a plan."""

from typing import Any

import numpy as np
import pandas as pd

from lattice import Calendar, Lattice
from lattice.errors import InputError
from models.components.network import Network
from models.study.trained import Study

DRIFT_DAYS = 2  # a year is a day or two longer than 52 weeks


def handover_stage(end: Study, calendar: Calendar) -> int:
    """The stage of `end` that finishes when this calendar does, in any lap if it is a cycle."""
    if not isinstance(end, Study):
        raise InputError(f"end must be a Study, from `solve` or `plan.load`; got {end!r:.80}.")
    theirs, date, cyclic = end.calendar, calendar.edges[-1], end.policy.problem.cyclic
    laps = 2 + max(0, (date - theirs.edges[0]).days // int(theirs.days.sum())) if cyclic else 0
    ends = (theirs.repeated(laps * len(theirs) + 1) if cyclic else pd.DatetimeIndex(theirs.edges))[
        1:
    ]
    apart = np.abs((ends - date).days)
    nearest = int(np.argmin(apart))
    drifts = nearest >= len(theirs) and theirs.step == "week"
    if apart[nearest] > DRIFT_DAYS * drifts:
        raise InputError(
            f"This plan runs up to {date:%Y-%m-%d}, but no stage of the `end` study does, so days "
            f"would be lost or counted twice. The nearest runs up to {ends[nearest]:%Y-%m-%d}."
        )
    if nearest == len(theirs) - 1 and end.policy.metadata["end_values"]:
        raise InputError("This plan ends when the `end` study does. Give it that EndValue instead.")
    return nearest % len(theirs)


def check_handover(
    end: Study, stage: int, network: Network, lattice: Lattice, ours: dict[str, Any]
) -> None:
    """`ours` is the plan's metadata."""
    theirs = end.policy.metadata
    if network.maximises != end.builder.network.maximises:
        raise InputError(
            "One of this plan and its `end` study minimises cost, and the other maximises revenue."
        )
    if ours["currency"] != theirs["currency"]:
        raise InputError(
            f"This plan is in {ours['currency']}, and its `end` study in {theirs['currency']}."
        )
    if ours["reservoirs"].keys() != theirs["reservoirs"].keys():
        raise InputError(
            f"The `end` study has the reservoirs {list(theirs['reservoirs'])}, "
            f"not {list(ours['reservoirs'])}."
        )
    for name, lake in ours["reservoirs"].items():
        top, their_top = lake["range"][-1][1], theirs["reservoirs"][name]["range"][stage][1]
        if top > their_top * (1 + 1e-9):
            raise InputError(
                f"{name!r} can end with {top:g} million m³, "
                f"but the `end` study values only {their_top:g}."
            )
    needed = end.builder.lattice.layers[stage].nodes.names
    if missing := [name for name in needed if name not in lattice.layers[-1].nodes.names]:
        raise InputError(
            f"The `end` study's water values depend on its Markov nodes' {missing}. Give this plan "
            "a Markov lattice with those names, so that its last nodes can be matched."
        )
