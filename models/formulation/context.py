"""One stage while it is being built: its numbers, variables, costs and results."""

import json
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression

import sddp
from lattice.errors import InputError, suggest
from models.components import Component
from models.components.network import Network
from models.components.values import Number, Timeline, is_zero

UNITS = {
    "storage": "million m³",
    "inflow": "m³/s",
    "evaporation": "m³/s",
    "release": "m³/s",
    "spill": "m³/s",
    "flow": "m³/s",
    "generation": "MW",
    "pumping": "MW",
    "demand": "MW",
    "sale": "MW",
    "transfer": "MW",
    "shedding": "MW",
    "price": "per MWh",
    "water value": "per m³",
    "level shortfall": "million m³",
    "contingent storage": "million m³",
    "flow shortfall": "m³/s",
    "flow excess": "m³/s",
    "missing water": "m³/s",
}
SLACKS = ("level shortfall", "contingent storage", "flow shortfall", "flow excess", "missing water")
SECONDS_PER_HOUR = 3600.0
MILLION = 1e6


def record_name(quantity: str, component: str, block: str | None) -> str:
    return json.dumps([quantity, component, block], ensure_ascii=False)


class Context:
    def __init__(
        self,
        model: pyo.ConcreteModel,
        stage: sddp.Stage,
        network: Network,
        timeline: Timeline,
        hours: dict[str, float],
    ) -> None:
        self.model, self.stage, self.network, self.timeline = model, stage, network, timeline
        self.hours = {block: length for block, length in hours.items() if length > 0}
        self.costs: list[Any] = []
        self.states: dict[str, sddp.State] = {}
        # By (point or bus, block): what arrives, less what leaves.
        self.water: defaultdict[tuple[str | None, str], list[Any]] = defaultdict(list)
        self.power: defaultdict[tuple[str, str], list[Any]] = defaultdict(list)
        self.results: defaultdict[tuple[str, str], dict[str | None, Any]] = defaultdict(dict)
        self.records: list[tuple[str, str, str | None]] = []

    def get(
        self, part: Component, field: str, block: str | None = None, at_end: bool = False
    ) -> Any:
        """A component's number now: a float, or a Pyomo expression in random values."""
        return self.value(getattr(part, field), part.what(field), block, at_end)

    def value(self, number: Number, what: str, block: str | None, at_end: bool = False) -> Any:
        return self.timeline.value(number, what, self.stage.index, block, self.stage.random, at_end)

    def outcomes(self, part: Component, field: str, block: str | None) -> np.ndarray:
        return self.timeline.outcomes(
            getattr(part, field), part.what(field), self.stage.index, block
        )

    def variable(self, kind: str, index: Any, lower: Any, upper: Any, cost: Any = 0.0) -> Any:
        """A new variable, or 0.0 where it could be nothing else."""
        if is_zero(lower) and is_zero(upper):
            return 0.0
        variable = self._family(kind, lambda: pyo.Var(pyo.Any, dense=False))[index]
        variable.bounds = (lower, upper)
        if not is_zero(cost):
            self.costs.append(cost * variable)
        return variable

    def constrain(self, kind: str, index: Any, lower: Any, body: Any, upper: Any) -> Any:
        family = self._family(kind, lambda: pyo.Constraint(pyo.Any))
        family[index] = (lower, body, upper)
        return family[index]

    def report(self, quantity: str, component: str, block: str | None, expression: Any) -> None:
        found = self.results[quantity, component]
        found[block] = found[block] + expression if block in found else expression

    def report_dual(
        self, quantity: str, name: str, block: str | None, row: Any, scale: float
    ) -> None:
        """`scale` turns the slope of cost into the quantity."""
        self.records.append((quantity, name, block))
        sign = -1.0 if self.network.maximises else 1.0
        self.stage.record_dual(record_name(quantity, name, block), row, sign * scale)

    def result(self, quantity: str, component: str, block: str | None) -> Any:
        """With no block, the mean over the stage's hours."""
        found = self.results[quantity, component]
        if block in found:
            return found[block]
        total = sum(self.hours.values())
        return sum(length / total * found.get(name, 0.0) for name, length in self.hours.items())

    def record_results(self) -> None:
        several = len(self.timeline.blocks) > 1
        for (quantity, component), found in self.results.items():
            for block in dict.fromkeys([None, *(found if several else ())]):
                self.records.append((quantity, component, block))
                name = record_name(quantity, component, block)
                self.stage.record(name, self.result(quantity, component, block))

    def _family(self, kind: str, make: Callable[[], Any]) -> Any:
        if self.model.component(kind) is None:
            self.model.add_component(kind, make())
        return self.model.component(kind)


class StageView:
    """What a hook sees. `view["release", "plant"]` is a Pyomo expression, as in the results."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.stage: sddp.Stage = context.stage
        self.date: pd.Timestamp = context.timeline.calendar.edges[context.stage.index]
        self.hours: dict[str, float] = dict(context.hours)

    def __getitem__(self, key: tuple[str, ...]) -> Any:
        """(quantity, component) for the stage's mean, or (quantity, component, block)."""
        if not isinstance(key, tuple) or len(key) not in (2, 3):
            raise InputError(
                f'Ask for view["release", "plant"], with or without a block; got {key!r}.'
            )
        quantity, component, block = key[0], key[1], key[2] if len(key) == 3 else None
        results = self._context.results
        if (quantity, component) not in results:
            names = [name for kind, name in results if kind == quantity]
            hint = (
                suggest(component, names) if names else suggest(quantity, (q for q, _ in results))
            )
            raise InputError(
                f"The hook asks for the {quantity} of {component!r}, which is not there. {hint}"
            )
        if block is not None and block not in results[quantity, component]:
            raise InputError(
                f"The {quantity} of {component!r} has no block {block!r} on {self.date:%Y-%m-%d}."
            )
        return self._context.result(quantity, component, block)

    def add_cost(self, expression: Any) -> None:
        """Add to the stage's cost, or take from its revenue, in currency."""
        self._context.costs.append(expression)


def smaller(left: Any, right: Any) -> Any:
    if isinstance(left, float) and isinstance(right, float):
        return min(left, right)
    finite = [side for side in (left, right) if not (isinstance(side, float) and side == np.inf)]
    return finite[0] if len(finite) == 1 else NPV_MinExpression(tuple(finite))


def positive_part(value: Any) -> Any:
    return max(value, 0.0) if isinstance(value, float) else NPV_MaxExpression((value, 0.0))
