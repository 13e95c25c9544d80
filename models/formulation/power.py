"""Supply, demand, trade and transmission, balanced at each bus in each load block."""

import math
from typing import Any

import numpy as np

from lattice.errors import InputError
from models.components import (
    Bus,
    Demand,
    Line,
    Market,
    Renewable,
    Shedding,
    SheddingBudget,
    Thermal,
)
from models.formulation.context import Context, positive_part, smaller


def add_power(context: Context, decide_first: bool) -> None:
    network = context.network
    for block, hours in context.hours.items():
        load: dict[str, Any] = {bus.name: 0.0 for bus in network.buses}
        for demand in network.all(Demand):
            power = context.get(demand, "power", block)
            load[network.bus_of(demand)] += power
            context.report("demand", network.bus_of(demand), block, power)
        for plant in network.all(Thermal):
            limits = (context.get(plant, field, block) for field in ("min_power", "capacity"))
            _supply(
                context,
                "generation",
                plant,
                block,
                *limits,
                context.get(plant, "cost", block) * hours,
            )
        for farm in network.all(Renewable):
            _supply(context, "generation", farm, block, 0.0, context.get(farm, "power", block), 0.0)
        for tranche in network.all(Shedding):
            most = context.get(tranche, "max_power", block)
            if tranche.share is not None:
                demanded = positive_part(load[network.bus_of(tranche)])
                most = smaller(most, context.get(tranche, "share", block) * demanded)
            _supply(
                context,
                "shedding",
                tranche,
                block,
                0.0,
                most,
                context.get(tranche, "cost", block) * hours,
            )
        for market in network.all(Market):
            _market(context, market, block)
        for line in network.all(Line):
            _line(context, line, block)
        for bus in network.buses:
            _balance(context, bus, block, load[bus.name])
            if decide_first:
                _commit_thermal(context, bus, block)
    for budget in network.all(SheddingBudget):
        _budget(context, budget)


def _supply(context: Context, quantity: str, part: Any, block: str, *terms: Any) -> None:
    """`terms` are its lower limit, upper limit and cost."""
    power = context.variable(quantity, (part.name, block), *terms)
    context.power[context.network.bus_of(part), block].append(power)
    context.report(quantity, part.name, block, power)


def _market(context: Context, market: Market, block: str) -> None:
    bought, sold, price = (
        context.get(market, f, block) for f in ("max_purchase", "max_sale", "price")
    )
    sale = context.variable(
        "sale", (market.name, block), -bought, sold, -price * context.hours[block]
    )
    context.power[context.network.bus_of(market), block].append(-sale)
    context.report("sale", market.name, block, sale)


def _line(context: Context, line: Line, block: str) -> None:
    capacity, cost = context.get(line, "capacity", block), context.get(line, "cost", block)
    ends = [(line.source, line.target, 1.0), (line.target, line.source, -1.0)]
    tranches = list(line.losses) or [(math.inf, 0.0)]
    for source, target, sign in ends[: 1 if line.one_way else 2]:
        below = 0.0
        for number, (top, loss) in enumerate(tranches):
            reach = capacity if number == len(tranches) - 1 else smaller(capacity, float(top))
            index = (line.name, source, block, number)
            flow = context.variable(
                "transfer", index, 0.0, positive_part(reach - below), cost * context.hours[block]
            )
            context.power[source, block].append(-(1 + loss / 2) * flow)
            context.power[target, block].append((1 - loss / 2) * flow)
            context.report("transfer", line.name, block, sign * flow)
            below = float(top)


def _balance(context: Context, bus: Bus, block: str, load: Any) -> None:
    supply = sum(context.power[bus.name, block], 0.0)
    if isinstance(supply, float):
        if isinstance(load, float) and load == 0:
            return
        raise InputError(f"In stage {context.stage.index} nothing can supply the demand at {bus}.")
    upper = None if bus.surplus else load
    row = context.constrain("power_balance", (bus.name, block), load, supply, upper)
    only = len(context.timeline.blocks) == 1
    context.report_dual("price", bus.name, None if only else block, row, 1 / context.hours[block])


def _commit_thermal(context: Context, bus: Bus, block: str) -> None:
    """Fixing the bus's total is enough: the merit order settles the rest, whatever the inflow."""
    plants = [
        plant for plant in context.network.all(Thermal) if context.network.bus_of(plant) == bus.name
    ]
    if not plants:
        return
    least = np.max(sum(context.outcomes(plant, "min_power", block) for plant in plants))
    most = np.min(sum(context.outcomes(plant, "capacity", block) for plant in plants))
    if most > 0:
        total = context.variable("thermal_commitment", (bus.name, block), float(least), float(most))
        output = sum(context.result("generation", plant.name, block) for plant in plants)
        context.constrain("committed", (bus.name, block), 0.0, output - total, 0.0)
        context.stage.decide_first(total)


def _budget(context: Context, budget: SheddingBudget) -> None:
    shed = sum(
        hours * context.result("shedding", name, block)
        for block, hours in context.hours.items()
        if budget.blocks is None or block in budget.blocks
        for name in budget.sheddings
    )
    if isinstance(shed, float | int):
        return
    allowed = 0.0
    for number, tranche in enumerate(budget.tranches):
        most, price = (context.value(part, budget.what("tranches"), None) for part in tranche)
        allowed = allowed + context.variable("shed_energy", (budget.name, number), 0.0, most, price)
    context.constrain("shedding_budget", budget.name, None, shed - allowed, 0.0)
