"""Cuts stay in a pool outside the LP, which has `states + 2` slots for those that matter now.

At most `states + 1` cuts can bind, so some slot always has a basic slack and can be refilled.
"""

import numpy as np

from sddp.solve.kernel.arrays import LP, Array, Cuts
from sddp.solve.kernel.basis import PRIMAL_TOLERANCE, substitute, subtract_from_inverse
from sddp.solve.kernel.jit import finite_step, prefetch, step

EMPTY = np.int64(-1)  # typed, or numba would compile its callers again for the literal


@finite_step
def fill_heights(
    cuts: Array, node: int, count: int, state: Array, states: int, heights: Array
) -> float:
    """Each cut's value at `state`. Returns the largest."""
    highest, paired = -1e300, states - states % 2
    single = state[paired] if paired < states else 0.0
    for cut in range(count):
        heights[cut] = cuts[node, 0, cut] + single * cuts[node, states, cut]
    # Two states a pass halves the traffic through `heights`.
    for index in range(0, paired, 2):
        first, second = cuts[node, 1 + index], cuts[node, 2 + index]
        level, other = state[index], state[index + 1]
        for cut in range(count):
            heights[cut] += level * first[cut] + other * second[cut]
    for cut in range(count):
        highest = max(highest, heights[cut])
    return highest


@step
def highest_cut(
    cuts: Cuts, index: int, node: int, state: Array, states: int, heights: Array
) -> float:
    """Fill `heights` for the pool's cuts and then the fresh ones. Returns the largest."""
    count = cuts.count[index]
    old = fill_heights(cuts.pool, node, count, state, states, heights)
    new = fill_heights(cuts.fresh, node, cuts.fresh_count[index], state, states, heights[count:])
    return max(old, new)


@step
def fetch_cuts(cuts: Cuts, index: int, node: int, states: int) -> None:
    """Start loading a node's cuts. On a wide lattice, the wait is much of a solve."""
    for term in range(1 + states):
        for cut in range(0, min(cuts.count[index], 256), 8):
            prefetch(cuts.pool[node, term, cut:].ctypes.data)


@step
def write_slot(lp: LP, cuts: Cuts, index: int, node: int, slot: int, cut: int) -> None:
    """Make the slot's row `future - slope @ state >= intercept`, or empty it."""
    row = lp.first_slot + slot
    start = lp.row_start[row]
    lp.slot_cut[slot] = cut
    if cut == EMPTY:
        for column in range(lp.outgoing + 1):
            lp.entries[start + column] = 0.0
        lp.lower[lp.columns + row] = -np.inf
        return
    source, place = cuts.pool, cut
    if cut >= cuts.count[index]:
        source, place = cuts.fresh, cut - cuts.count[index]
    per_money = 1.0 / lp.scale[lp.outgoing]
    for column in range(lp.outgoing):
        lp.entries[start + column] = -source[node, 1 + column, place] * lp.scale[column] * per_money
    lp.entries[start + lp.outgoing] = 1.0
    lp.lower[lp.columns + row] = source[node, 0, place] * per_money


@step
def combine_slot(lp: LP, row: int, sign: float, target: Array) -> float:
    """target += sign * (the row's basic entries @ inverse). Returns sign * the row's activity."""
    activity = 0.0
    for column in range(lp.outgoing + 1):
        coefficient = sign * lp.entries[lp.row_start[row] + column]
        activity += coefficient * lp.value[column]
        source = lp.position[column]
        if source >= 0 and coefficient != 0.0:
            for other in range(lp.rows):
                target[other] += coefficient * lp.inverse[np.uint32(source), other]
    return activity


@step
def refill_slack_slot(lp: LP, cuts: Cuts, index: int, node: int, slot: int, cut: int) -> None:
    """Where the slack is basic, only its own value and its own row of the inverse change."""
    write_slot(lp, cuts, index, node, slot, cut)
    row = lp.first_slot + slot
    slack, activity = np.uint32(lp.columns + row), 0.0
    substitute(lp, row, slack, np.int64(lp.position[slack]))
    for column in range(lp.outgoing + 1):
        activity += lp.entries[lp.row_start[row] + column] * lp.value[column]
    lp.value[slack], lp.residual[row] = activity, 0.0


@step
def change_node(lp: LP, cuts: Cuts, index: int, node: int) -> bool:
    """Swap each binding cut for this node's cut from the same state, by Sherman and Morrison.

    False if the inverse did not survive that.
    """
    sound = True
    change = lp.pivot_column
    for slot in range(lp.rows - lp.first_slot):
        row, cut = lp.first_slot + slot, lp.slot_cut[slot]
        if cut == EMPTY:
            continue
        if lp.position[lp.columns + row] >= 0:
            refill_slack_slot(lp, cuts, index, node, slot, EMPTY)
            continue
        for column in range(lp.rows):
            change[column] = 0.0
        lp.residual[row] += combine_slot(lp, row, -1.0, change)
        write_slot(lp, cuts, index, node, slot, cut)
        lp.residual[row] += combine_slot(lp, row, 1.0, change)
        divisor = 1.0 + change[row]
        sound = sound and abs(divisor) > 1e-4
        for other in range(lp.rows):
            if sound and lp.inverse[other, row] != 0.0:
                subtract_from_inverse(lp, other, lp.inverse[other, row] / divisor, change)
    return sound


@step
def bring_in_cut(lp: LP, cuts: Cuts, index: int, node: int) -> bool:
    """Put the most violated cut in the slackest slot. False if no cut is violated."""
    state = lp.ratio
    for column in range(lp.outgoing):
        state[column] = lp.value[column] * lp.scale[column]
    highest = highest_cut(cuts, index, node, state, lp.outgoing, lp.heights)
    future = lp.value[lp.outgoing]
    if not highest / lp.scale[lp.outgoing] - future > 2 * PRIMAL_TOLERANCE + 1e-12 * abs(future):
        return False
    cut = cuts.count[index] + cuts.fresh_count[index] - 1
    while cut > 0 and lp.heights[np.uint32(cut)] != highest:
        cut -= 1
    chosen, most = np.int64(0), -np.inf
    for slot in range(lp.rows - lp.first_slot):
        if lp.slot_cut[slot] == cut:
            return False  # it is violated by rounding, which the certificate will judge
        slack = lp.columns + lp.first_slot + slot
        if lp.position[slack] >= 0 and lp.value[slack] - lp.lower[slack] > most:
            chosen, most = slot, lp.value[slack] - lp.lower[slack]
    refill_slack_slot(lp, cuts, index, node, chosen, cut)
    return True
