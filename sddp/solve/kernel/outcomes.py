"""What both passes do with a step's outcomes: list them, solve them and weigh them."""

from typing import NamedTuple

import numpy as np

from sddp.compile.packing import Program
from sddp.solve.kernel.arrays import Array, Bases, Batch, Cuts, Work
from sddp.solve.kernel.jit import call_fallback, call_kernel, step

OWN = 2.0


class Aversion(NamedTuple):
    """By step, the mean-CVaR that weighs its outcomes. A `weight` of `OWN` is a user's function."""

    weight: Array
    tail: Array
    reweigh: int  # address of the function that calls it on `Scratch.weight` and `Batch.value`


class Scratch(NamedTuple):
    """One entry for each outcome of the widest step."""

    weight: Array
    worst_first: Array
    terms: Array  # (1 + states, outcomes): each outcome's value and slopes


@step
def solve(
    program: Program, cuts: Cuts, bases: Bases, work: Work, index: int, batch: Batch, size: int
) -> bool:
    """`batch.solve_batch`"""
    arguments = program, cuts, bases, work, np.int64(index), batch, np.int64(size)
    return call_kernel(work.solve_batch, arguments)


@step
def decide(
    program: Program,
    cuts: Cuts,
    bases: Bases,
    work: Work,
    index: int,
    batch: Batch,
    outcome: int,
    state: Array,
) -> bool:
    """The policy's decision in one outcome: its solve, with ties broken."""
    set_item(program, index, batch, outcome, state)
    batch.order[0], batch.decides[0] = outcome, True
    solved = solve(program, cuts, bases, work, index, batch, np.int64(1))
    batch.decides[0] = False
    return solved


@step
def set_item(program: Program, index: int, batch: Batch, outcome: int, state: Array) -> None:
    shape = program.shapes[index]
    batch.outcome[outcome] = shape.first_outcome + outcome
    batch.node[outcome] = outcome // shape.noise
    for column in range(shape.incoming):
        batch.incoming_lower[outcome, column] = state[column]
        batch.incoming_upper[outcome, column] = state[column]


@step
def set_all(program: Program, index: int, batch: Batch, state: Array) -> int:
    """Ready the batch for every outcome of a step. Returns their number."""
    shape = program.shapes[index]
    for outcome in range(shape.nodes * shape.noise):
        set_item(program, index, batch, outcome, state)
        batch.order[outcome] = program.tour[shape.first_outcome + outcome]
    return shape.nodes * shape.noise


@step
def fill_chances(program: Program, index: int, node_chance: Array, chance: Array) -> int:
    """The probability of each outcome of a step, from that of its nodes. Returns their number."""
    shape = program.shapes[index]
    if shape.noise == 1:
        for node in range(shape.nodes):
            chance[node] = node_chance[node]
    else:
        for outcome in range(shape.nodes * shape.noise):
            noise = program.noise_chance[shape.first_outcome + outcome]
            chance[outcome] = node_chance[outcome // shape.noise] * noise
    return shape.nodes * shape.noise


@step
def row_start(program: Program, index: int, node: int) -> int:
    """Where a node's row begins in `program.transition`."""
    following = program.shapes[program.shapes[index].following]
    return program.shapes[index].first_transition + node * following.nodes


@step
def sort_worst_first(value: Array, count: int, order: Array) -> None:
    for outcome in range(count):
        place = outcome
        while place > 0 and value[order[place - 1]] < value[outcome]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = outcome


@step
def reweight(chance: Array, worst_first: Array, count: int, weight: float, tail: float) -> None:
    """Turn probabilities into the weights of mean-CVaR, in place."""
    left = 1.0
    for rank in range(count):
        outcome = worst_first[rank]
        if chance[outcome] > 0.0:
            share = min(left, chance[outcome] / tail) if tail > 0.0 else left
            chance[outcome] = (1.0 - weight) * chance[outcome] + weight * share
            left -= share


@step
def weigh_risk(risk: Aversion, index: int, scratch: Scratch, count: int) -> bool:
    """Turn `scratch.weight` into the step's risk weights. False if a user's function failed."""
    if risk.weight[index] == OWN:
        return call_fallback(risk.reweigh, index, count, np.int64(0)) == 1
    reweight(scratch.weight, scratch.worst_first, count, risk.weight[index], risk.tail[index])
    return True
