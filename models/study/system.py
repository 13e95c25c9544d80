"""A hydropower system, and its plan: the system on a lattice and a calendar, ready to train."""

import inspect
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import sddp
from lattice import Calendar, Lattice
from lattice.cautions import listening, warn
from lattice.errors import InputError, check_count, suggest
from models.components import Component, EndValue, Reservoir, Thermal
from models.components.network import Network
from models.formulation.builder import Builder, Hook
from models.formulation.ending import describe_end_values
from models.study.handover import check_handover, handover_stage
from models.study.trained import Study
from sddp.compile.identity import differences

EXPLORE = 0.25


class System:
    """Components, or lists of them. `hook(model, view)` adds to each stage's Pyomo model."""

    def __init__(
        self,
        *components: Component | Iterable[Any],
        hook: Hook | None = None,
        name: str = "Hydropower system",
        currency: str = "EUR",
    ) -> None:
        self.components = tuple(_flatten(components))
        self.hook, self.name, self.currency = hook, name, currency
        self.network = Network(self.components)
        self.warnings = self.network.warnings

    def __repr__(self) -> str:
        return f"System({self.name!r}, {len(self.components)} components)"

    def with_components(self, *components: Component | Iterable[Any]) -> "System":
        """A system of these components instead, with this one's hook, name and currency."""
        return System(*components, hook=self.hook, name=self.name, currency=self.currency)

    def plan(
        self,
        lattice: Lattice | int,
        start: Any = None,
        step: str | None = None,
        *,
        interest: float = 0.0,
        discount: float | Sequence[float] | None = None,
        cyclic: bool = False,
        decide_first: bool = False,
        end: Study | sddp.Policy | None = None,
    ) -> "Plan":
        """Put the system on a lattice or, if nothing is random, on a number of stages.

        `start` and `step` may be left to a lattice that knows its dates. `interest` is yearly and
        continuous; `discount` gives the factors between stages instead. With `decide_first`,
        thermal output is fixed before each stage's outcome is seen. `end` is a study whose water
        values take over at the horizon.
        """
        if not isinstance(lattice, Lattice):
            lattice = Lattice.independent([{}] * check_count("Without a Lattice, stages", lattice))
        calendar = _calendar(lattice, start, step)
        if discount is None:
            if not 0 <= interest < 1:
                raise InputError(f"interest is a yearly share, such as 0.05; got {interest}.")
            discount = np.exp(-interest * calendar.days / 365.25).tolist()
        elif interest:
            raise InputError("Give interest or discount, not both.")
        if (cyclic or end is not None) and self.network.all(EndValue):
            raise InputError(
                "A cyclic plan, or one with `end`, takes no EndValue: it would count twice."
            )
        if decide_first and not self.network.all(Thermal):
            raise InputError("decide_first fixes thermal output, and this system has no Thermal.")
        return Plan(self, lattice, calendar, discount, cyclic, decide_first, end)

    def solve(
        self, lattice: Lattice | int, start: Any = None, step: str | None = None, **options: Any
    ) -> Study["Plan"]:
        """Plan and train in one step. It takes the options of `plan` and of `Plan.train`."""
        of_plan, of_train = (
            list(inspect.signature(method).parameters)[1:]
            for method in (System.plan, sddp.Problem.train)
        )
        for name in options.keys() - {*of_plan, *of_train}:
            raise TypeError(f"solve has no option {name!r}. {suggest(name, of_plan + of_train)}")
        planning = {name: options.pop(name) for name in options.keys() & of_plan}
        return self.plan(lattice, start, step, **planning).train(**options)


class Plan:
    """Made by `System.plan`. `problem` is the engine's view of it.

    `as_released` makes this plan as the first release built it, for the policies saved then.
    Whoever makes plans from files, and now reads them otherwise, replaces it.
    """

    def __init__(
        self,
        system: System,
        lattice: Lattice,
        calendar: Calendar,
        discount: float | Sequence[float],
        cyclic: bool,
        decide_first: bool,
        end: Study | sddp.Policy | None,
        released: bool = False,
    ) -> None:
        self.system, self.lattice, self.calendar = system, lattice, calendar
        again = partial(Plan, system, lattice, calendar, discount, cyclic, decide_first, end)
        self.as_released: Callable[[], Plan] | None = None if released else partial(again, True)
        with listening() as heard:
            if isinstance(discount, float) and 0 < discount < 0.25:
                warn(
                    f"discount={discount:g} leaves each {calendar.step} {discount:.0%} of the "
                    "weight of the one before. For a yearly rate, give `interest`."
                )
            self.builder = Builder(
                system.network, system.hook, lattice, calendar, decide_first, released
            )
            metadata, stage, terminal = self._metadata(), None, None
            if isinstance(end, sddp.Policy):
                terminal, stage = end, len(end.lattice) - 1
            elif end is not None:
                terminal = end.policy
                stage = handover_stage(end, calendar)
                check_handover(end, stage, system.network, lattice, metadata)
            self.problem = sddp.Problem(
                self.builder,
                lattice,
                discount,
                cyclic,
                terminal=terminal,
                terminal_stage=stage,
                metadata=metadata,
            )
        self.builder.warnings = tuple(dict.fromkeys([*self.builder.warnings, *heard]))

    def train(self, *limits: Any, explore: float | None = None, **options: Any) -> Study["Plan"]:
        """Takes the options of `sddp.Problem.train`. By default a quarter of iterations explore.

        `resume` is a study or its policy.
        """
        resume = options.get("resume")
        if isinstance(resume, Study):
            resume = options["resume"] = resume.policy
        if isinstance(resume, sddp.Policy) and (earlier := self._earlier_plan(resume)):
            return _outdated(earlier.train(*limits, explore=explore, **options))
        try:
            share = self.usual_explore if explore is None else explore
            return Study(self.builder, self.problem.train(*limits, explore=share, **options), self)
        except sddp.InfeasibleError as error:
            stage = error.stage or 0
            dated = f"Stage {stage} begins on {self.calendar.edges[stage]:%Y-%m-%d}."
            raise sddp.InfeasibleError(f"{error} {INFEASIBLE_HINT} {dated}", stage) from None
        except sddp.UnboundedError as error:
            raise sddp.UnboundedError(f"{error} {UNBOUNDED_HINT}") from None

    def load(self, path: str | os.PathLike[str]) -> Study["Plan"]:
        """A study from its saved policy. Only the reservoirs' initial levels may have changed."""
        policy = sddp.Policy.read(path)
        if earlier := self._earlier_plan(policy):
            return _outdated(earlier.load(path))
        try:
            return Study(self.builder, self.problem.load(path), self)
        except InputError as error:
            saved = policy.metadata.get("dates")
            start = f"{self.calendar.edges[0]:%Y-%m-%d}"
            if not saved or saved[0] == start:
                raise
            raise InputError(
                f"{error} The policy starts on {saved[0]}, and this plan on {start}."
            ) from None

    @property
    def usual_explore(self) -> float:
        """States that have no range, which a hook may add, cannot be explored."""
        _, lower, upper = self.problem.compiled.state_ranges
        return EXPLORE if math.isfinite((upper - lower).sum()) else 0.0

    def _earlier_plan(self, policy: sddp.Policy) -> "Plan | None":
        """The first release's form of this plan, if the policy fits that and not this."""
        plan = self
        while differences(policy.problem, built := plan.problem.compiled) or (
            policy.ends_exactly and built.terminal_cuts.size
        ):
            if plan.as_released is None:
                return None
            try:
                plan = plan.as_released()
            except InputError:  # the first release refused it, and so saved no policy of it
                return None
        return None if plan is self else plan

    def _metadata(self) -> dict[str, Any]:
        """What water values need besides the cuts, so that a policy file alone gives them."""
        network, stages = self.system.network, range(len(self.calendar))
        return {
            "system": self.system.name,
            "currency": self.system.currency,
            "dates": [f"{date:%Y-%m-%d}" for date in self.calendar.edges],
            "reservoirs": {
                lake.name: {
                    "initial": float(lake.initial),
                    "energy": float(network.energy[lake.name]),
                    "range": [self.builder.level_range(lake, stage) for stage in stages],
                }
                for lake in network.all(Reservoir)
            },
            "end_values": describe_end_values(network),
        }


INFEASIBLE_HINT = (
    "In a System, that is a shortfall_penalty or excess_penalty on the limit, a Channel for a full "
    "reservoir to spill into, or Shedding for demand that cannot be met."
)
UNBOUNDED_HINT = "In a System, that is max_sale or max_purchase on markets that can trade together."
OUTDATED = (
    "This policy is of the model as the first release built it, which has since been corrected. "
    "It is used, and resumed, with that older model. Train again from the start to get the "
    "corrected numbers."
)


def _outdated(study: Study[Plan]) -> Study[Plan]:
    warn(OUTDATED)
    said = tuple(dict.fromkeys([OUTDATED, *study.policy.warnings]))
    return replace(study, policy=replace(study.policy, warnings=said))


def _flatten(items: Iterable[Any]) -> Iterator[Component]:
    for item in items:
        if isinstance(item, Component):
            yield item
        elif isinstance(item, Iterable) and not isinstance(item, str):
            yield from _flatten(item)
        else:
            raise InputError(f"A System is made of components; got {item!r:.80}.")


def _calendar(lattice: Lattice, start: Any, step: str | None) -> Calendar:
    own = lattice.calendar
    if start is None and own is None:
        raise InputError(
            "This lattice does not know its dates: give `start`, such as '2013-05-13'."
        )
    if own is None:
        return Calendar.regular(start, len(lattice), step or "week")
    asked = Calendar.regular(own.edges[0] if start is None else start, 1, step or own.step)
    if (asked.edges[0], asked.step) != (own.edges[0], own.step):
        raise InputError(
            f"The lattice was made for {own}, not for {asked.step}s from {asked.edges[0]:%Y-%m-%d}."
        )
    return own
