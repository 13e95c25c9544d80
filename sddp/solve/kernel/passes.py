"""One iteration of training: a forward pass along a sampled path, and a backward pass over it.

Both run whole in compiled code, without the GIL, so that threads can each take an iteration.
"""

from typing import NamedTuple

import numpy as np

from sddp.compile.packing import Program
from sddp.solve.kernel.arrays import Array, Bases, Batch, Cuts, Work
from sddp.solve.kernel.jit import call_fallback, call_kernel, entry, step
from sddp.solve.kernel.lanes import LANES, counting, load, row_of, spread, total, where
from sddp.solve.kernel.scan import highest_cut, shelf_of

EARLY_ATTEMPTS = 6
OWN = 2.0
MEMORY = 0.8  # of an outcome's cost, from one backward pass to the next


class Trail(NamedTuple):
    """A pass, by position along it. A cycle's is longer than the problem."""

    step: Array  # given: a path takes the steps in turn, and a sweep stays in one
    before: Array  # given: the step that gets each position's cut
    uniform: Array  # given: the draw that picks each outcome
    rival: Array  # given where it is not NaN: a second draw, taken if its outcome is costlier
    incoming: Array  # given where it is not NaN: the state to impose; filled in elsewhere
    node: Array
    cost: Array
    future: Array  # what the cuts said of the state that was left
    shortfall: Array  # and by how much the next step's solves exceeded that
    rank: Array  # of the outcome, from -0.5 for the cheapest to 0.5 for the costliest


def new_trail(steps: Array, incoming: Array, before: int | None = None) -> Trail:
    """A path, unless all its cuts are for the one step `before`."""
    uniform, *results = np.zeros((5, len(steps)))
    earlier = np.roll(steps, 1) if before is None else np.full(len(steps), before)
    rival, node = np.full(len(steps), np.nan), np.zeros(len(steps), np.int64)
    return Trail(steps, earlier, uniform, rival, incoming, node, *results)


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
def draw(chance: Array, count: int, uniform: float) -> int:
    chosen = 0
    for outcome in range(count):
        if chance[outcome] > 0.0:
            chosen = outcome
            uniform -= chance[outcome]
            if uniform < 0.0:
                break
    return chosen


@step
def choose(chance: Array, costs: Array, count: int, trail: Trail, position: int) -> int:
    """A position's outcome, whose rank is noted."""
    chosen, rank = draw(chance, count, trail.uniform[position]), 0.0
    if not np.isnan(trail.rival[position]):
        rival = draw(chance, count, trail.rival[position])
        chosen = rival if costs[rival] > costs[chosen] else chosen
    for outcome in range(count):
        rank += chance[outcome] * np.sign(costs[chosen] - costs[outcome])
    trail.rank[position] = rank / 2
    return chosen


@step
def set_item(program: Program, index: int, batch: Batch, outcome: int, state: Array) -> None:
    shape = program.shapes[index]
    batch.outcome[outcome] = shape.first_outcome + outcome
    batch.node[outcome] = outcome // shape.noise
    for column in range(shape.incoming):
        batch.incoming_lower[outcome, column] = state[column]
        batch.incoming_upper[outcome, column] = state[column]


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


@step
def set_all(program: Program, index: int, batch: Batch, state: Array) -> int:
    """Ready the batch for every outcome of a step. Returns their number."""
    shape = program.shapes[index]
    for outcome in range(shape.nodes * shape.noise):
        set_item(program, index, batch, outcome, state)
        batch.order[outcome] = program.tour[shape.first_outcome + outcome]
    return shape.nodes * shape.noise


@entry
def forward(
    program: Program,
    cuts: Cuts,
    bases: Bases,
    work: Work,
    batch: Batch,
    scratch: Scratch,
    trail: Trail,
    node_chance: Array,
    risk: Aversion,
) -> bool:
    """Follow the policy. Outcomes are drawn by the weights that `risk` gives them."""
    for position in range(len(trail.step)):
        index, before = trail.step[position], program.shapes[trail.before[position]]
        count = fill_chances(program, index, node_chance, scratch.weight)
        tilted = position > 0 and trail.node[position - 1] != before.averaged_node
        tilted = tilted and risk.weight[index] > 0.0
        if tilted:
            size = set_all(program, index, batch, trail.incoming[position])
        else:
            costs = bases.outcome_cost[program.shapes[index].first_outcome :]
            outcome, size = choose(scratch.weight, costs, count, trail, position), np.int64(1)
            set_item(program, index, batch, outcome, trail.incoming[position])
            batch.order[0] = outcome
        if not solve(program, cuts, bases, work, index, batch, size):
            return False
        if tilted:
            sort_worst_first(batch.value, count, scratch.worst_first)
            if not weigh_risk(risk, index, scratch, count):
                return False
            batch.order[0] = draw(scratch.weight, count, trail.uniform[position])
        outcome = batch.order[0]
        trail.node[position] = batch.node[outcome]
        trail.cost[position] = batch.cost[outcome]
        trail.future[position] = batch.value[outcome] - batch.cost[outcome]
        for column in range(program.shapes[index].outgoing):
            if np.isnan(trail.incoming[position + 1, column]):
                trail.incoming[position + 1, column] = batch.outgoing[outcome, column]
        node_chance = program.transition[row_start(program, index, batch.node[outcome]) :]
    return True


@step
def write_cut(scratch: Scratch, count: int, discount: float, state: Array, cut: Array) -> float:
    """The weighted cut at `state`. Returns its height there."""
    weight = row_of(scratch.weight, 0)
    for term in range(len(cut)):
        terms, weighted = row_of(scratch.terms, term), spread(0.0)
        for start in range(0, count, LANES):
            product = load(weight, start) * load(terms, start)
            weighted += where(counting(start) < count, product, 0.0)
        cut[term] = discount * total(weighted)
    height = cut[0]
    for column in range(len(cut) - 1):
        cut[0] -= cut[1 + column] * state[column]
    return height


@entry
def backward(
    program: Program,
    cuts: Cuts,
    bases: Bases,
    work: Work,
    batch: Batch,
    scratch: Scratch,
    trail: Trail,
    risk: Aversion,
    learn: bool,
) -> bool:
    """At each state of the trail, solve every outcome and give every node before them a cut.

    Without `learn` the cuts are only measured against the old ones, for `trail.shortfall`.
    """
    for position in range(len(trail.step) - 1, 0, -1):
        index, before, node = trail.step[position], trail.before[position], trail.node[position - 1]
        # A cut on an early decision shows only that it was wrong, so the next best is tried too.
        retry = learn and before == trail.step[position - 1] and program.shapes[before].early
        for attempt in range(EARLY_ATTEMPTS if retry else 1):
            if attempt > 0:
                set_item(program, before, batch, node, trail.incoming[position - 1])
                batch.order[0] = node
                if not solve(program, cuts, bases, work, before, batch, np.int64(1)):
                    return False
                for column in range(program.shapes[before].outgoing):
                    trail.incoming[position, column] = batch.outgoing[node, column]
            count = set_all(program, index, batch, trail.incoming[position])
            if not solve(program, cuts, bases, work, index, batch, count):
                return False
            costs = bases.outcome_cost[program.shapes[index].first_outcome :]
            for outcome in range(count):
                costs[outcome] = MEMORY * costs[outcome] + batch.value[outcome]
            added = add_cuts(program, cuts, work, batch, scratch, trail, position, risk, learn)
            if added < 0:
                return False
            if added == 0:
                break
    return True


@step
def add_cuts(
    program: Program,
    cuts: Cuts,
    work: Work,
    batch: Batch,
    scratch: Scratch,
    trail: Trail,
    position: int,
    risk: Aversion,
    learn: bool,
) -> int:
    """Turn a step's solves into a cut for each node before it.

    Returns 1 if any is an improvement, 0 if none is, and -1 if a user's risk measure failed.
    """
    index, before = trail.step[position], trail.before[position]
    shape, earlier = program.shapes[index], program.shapes[before]
    state, count = trail.incoming[position], shape.nodes * shape.noise
    for outcome in range(count):
        scratch.terms[0, outcome] = batch.value[outcome]
        for column in range(shape.incoming):
            scratch.terms[1 + column, outcome] = batch.slope[outcome, column]
    averse = risk.weight[index] > 0.0
    if averse:
        sort_worst_first(batch.value, count, scratch.worst_first)

    improves = False
    for node in range(earlier.nodes):
        node_chance = program.transition[row_start(program, before, node) :]
        fill_chances(program, index, node_chance, scratch.weight)
        if averse and node != earlier.averaged_node and not weigh_risk(risk, index, scratch, count):
            return -1
        owner = earlier.first_node + node
        cut = cuts.fresh[owner, : 1 + shape.incoming, cuts.fresh_count[before]]
        height = write_cut(scratch, count, earlier.discount, state, cut)
        if node == trail.node[position - 1]:
            trail.shortfall[position - 1] = height - trail.future[position - 1]
        if learn and not improves:
            shelf = shelf_of(program, cuts, work, before, node)
            old = highest_cut(shelf, row_of(state, 0), shape.incoming)
            improves = height - old > 1e-12 * abs(height)
    cuts.fresh_count[before] += improves
    return np.int64(improves)
