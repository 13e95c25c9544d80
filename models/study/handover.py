"""Where another study's water values take over from a plan."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

import sddp
from lattice import Calendar, Lattice
from lattice.errors import InputError
from models.components.network import Network
from models.formulation.builder import Builder
from models.formulation.travel import transit_states
from models.study.trained import Study
from sddp.compile.identity import Identity
from sddp.solve.cuts import CutPool

DRIFT_DAYS = 2  # a year is a day or two longer than 52 weeks


def handover_stage(end: Study, calendar: Calendar) -> int:
    """The stage of `end` that finishes when this calendar does, in any lap if it is a cycle."""
    if not isinstance(end, Study):
        raise InputError(f"end must be a Study, from `solve` or `plan.load`; got {end!r:.80}.")
    theirs, date, cyclic = end.calendar, calendar.edges[-1], end.policy.problem.cyclic
    ends, lead = pd.DatetimeIndex(theirs.edges[1:]), end.policy.lattice.cycle_from
    if cyclic:
        laps = 2 + max(0, (date - theirs.edges[lead]).days // int(theirs.days[lead:].sum()))
        ends = theirs.repeated(laps * len(theirs) + 1, lead)[1:]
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
    return end.policy.lattice.stage_at(nearest)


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
    if network.initial.keys() != end.builder.network.initial.keys():
        raise InputError(
            f"The `end` study has the reservoirs {list(end.builder.network.initial)}, "
            f"not {list(network.initial)}."
        )
    for name, lake in ours["reservoirs"].items():
        if name not in theirs["reservoirs"]:  # a pond there
            continue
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


def in_our_states(end: Study, builder: Builder) -> sddp.Policy:
    """The policy of `end`, as a function of this plan's states where those are not the same.

    Water that it has no state for is valued as if it were in the next lake that it has one for.
    """
    policy, network, theirs = end.policy, builder.network, end.builder.network
    own = [*(lake.name for lake in network.lakes), *builder.other_states]
    if set(own) == {*(lake.name for lake in theirs.lakes), *end.builder.other_states}:
        return policy
    hooked = [
        name for name in policy.states if name not in {*theirs.initial, *end.builder.other_states}
    ]
    states, places = sorted([*own, *hooked]), transit_states(network, builder.periods)
    # Their states are `matrix @ (1, ours)`.
    matrix = np.zeros((len(policy.states), 1 + len(states)))
    for column, name in enumerate(states, start=1):
        point = places.get(name, name)
        target = (
            name
            if name in policy.states
            else theirs.next_lake(point if point in theirs.point else None)
        )
        if target is not None:
            matrix[policy.states.index(target), column] = 1.0
            if name in network.initial and name != target:  # a pond there, which keeps its initial
                matrix[policy.states.index(target), 0] -= theirs.initial[name]
    for name in network.initial.keys() - set(states):  # a pond here
        if name in policy.states:
            matrix[policy.states.index(name), 0] += network.initial[name]
    change = np.vstack([np.eye(1, 1 + len(states)), matrix]).T
    ending = {policy.problem.last_step(stage) for stage in range(len(policy.lattice))}
    cuts = [change @ step if at in ending else step for at, step in enumerate(policy.pool.steps())]
    # Of a state that it never had, no level is further from its cuts than another.
    visits = np.stack([np.full((*policy.visits.shape[:2], len(states)), far) for far in (0.0, 1e9)])
    for column, name in enumerate(states):
        if name in policy.states:
            visits[..., column] = policy.visits[..., policy.states.index(name)]
    identity: dict[str, Any] = {
        field.name: getattr(policy.problem, field.name) for field in fields(Identity)
    }
    return replace(
        policy,
        problem=replace(Identity(**identity), states=tuple(states), initial=np.zeros(len(states))),
        pool=CutPool.of(cuts, policy.pool.floor),
        visits=np.concatenate(visits),
    )
