"""The one door for policies of earlier releases whose model has since been corrected.

Cuts hold only for the stages that they were made on. So such a policy opens, and resumes, in its
plan as that release built it. Nothing outside this module knows what the releases did otherwise.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

import sddp
from lattice.cautions import warn
from lattice.errors import InputError
from models.formulation.builder import Builder
from models.formulation.other_states import OtherStates
from models.formulation.worth import Worth
from models.study.trained import Study
from sddp.policy.fitting import misfits

OUTDATED = (
    "This policy is of the model as the {} release built it, which has since been corrected. "
    "It is used, and resumed, with that older model. Train again from the start to get the "
    "corrected numbers."
)


def older_plan(plan: Any, policy: sddp.Policy) -> tuple[Any, str] | None:
    """The form of `plan` that the policy fits, and its release, if it does not fit `plan`."""
    if not misfits(policy, plan.problem.compiled):
        return None
    try:
        return next(
            (found for found in _forms(plan) if not misfits(policy, found[0].problem.compiled)),
            None,
        )
    except InputError:  # that release refused it, and so saved no policy of it
        return None


def outdated(study: Study, release: str) -> Study:
    warn(message := OUTDATED.format(release))
    said = tuple(dict.fromkeys([message, *study.policy.warnings]))
    return replace(study, policy=replace(study.policy, warnings=said))


def _forms(plan: Any) -> Iterator[tuple[Any, str]]:
    yield _second(plan), "second"
    if plan.as_first_read is not None:
        yield (plan := plan.as_first_read()), "first"
    yield _first(_second(plan)), "first"


def _second(plan: Any) -> Any:
    """Water in transit lost its hour. An `end` study got no last flows, and kept its discount."""
    builder, plan = plan.builder, copy.copy(plan)
    states = OtherStates(builder.network, builder.periods, builder.form.following, by_hour=False)
    plan.end_factor = 1.0
    return plan.built_by(builder.changed(states=states))


def _first(plan: Any) -> Any:
    """All missing water had one price, and shares of shedding could add up to over the load."""
    builder = plan.builder
    price = Worth(builder.network, builder.timeline).twice_the_most()
    builder = builder.changed(missing_water=dict.fromkeys(builder.form.missing_water, price))
    builder.__class__ = _WithoutSheddingLimit
    return plan.built_by(builder)


class _WithoutSheddingLimit(Builder):
    def __call__(self, model: pyo.ConcreteModel, stage: sddp.Stage) -> None:
        super().__call__(model, stage)
        model.del_component("shedding_limit")
