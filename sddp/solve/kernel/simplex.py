"""One pivot of the bounded dual simplex: steepest edge, and a bound-flipping Harris ratio test."""

import numpy as np

from sddp.solve.kernel.arrays import LP, Array
from sddp.solve.kernel.basis import (
    DUAL_TOLERANCE,
    NEGLIGIBLE,
    PIVOT_TOLERANCE,
    PRIMAL_TOLERANCE,
    add_row,
    exchange,
    move,
    settle,
    solve_column,
)
from sddp.solve.kernel.jit import finite_step, step


@step
def choose_leaving(lp: LP) -> int:
    """The row whose variable is furthest outside its bounds for its edge's length, or -1."""
    chosen, best = -1, 0.0
    for row in range(lp.rows):
        variable = lp.basic[row]
        value = lp.value[variable]
        excess = max(lp.lower[variable] - value, value - lp.upper[variable])
        if excess > PRIMAL_TOLERANCE and excess * excess > best * lp.weight[row]:
            chosen, best = row, excess * excess / lp.weight[row]
    return chosen


@step
def list_candidates(lp: LP, row: int, sign: float) -> int:
    """Work out `pivot_row`, and list the variables whose move would help the leaving one."""
    for variable in range(lp.variables):
        lp.pivot_row[variable] = 0.0
    for source in range(lp.rows):
        if abs(lp.inverse[row, source]) > NEGLIGIBLE:
            add_row(lp, source, lp.inverse[row, source], lp.pivot_row)
    count = np.uint64(0)
    for variable in range(lp.variables):
        lp.candidates[count] = variable
        count += np.uint64(sign * lp.pivot_row[variable] * lp.direction[variable] > PIVOT_TOLERANCE)
    for index in range(count):
        candidate = np.uint32(lp.candidates[index])
        room = max(lp.reduced[candidate] * lp.direction[candidate], 0.0)
        per_rate = 1.0 / abs(lp.pivot_row[candidate])
        lp.ratio[index], lp.reach[index] = room * per_rate, (room + DUAL_TOLERANCE) * per_rate
    return np.int64(count)


@finite_step
def smallest(values: Array, count: int) -> float:
    least = 1e300
    for index in range(count):
        least = min(least, values[index])
    return least


@step
def choose_entering(lp: LP, count: int, excess: float) -> int:
    """The variable to enter, or -1 if none can.

    Candidates are met in groups of nearly equal ratio. While a whole group can flip to its other
    bounds without using up `excess`, it does. Of the next group, the largest pivot enters.
    """
    while True:
        reach, group_end = smallest(lp.reach, count), count
        chosen, largest = -1, 0.0
        for turn in range(group_end):
            index = np.uint32(group_end - 1 - turn)
            if lp.ratio[index] <= reach:
                variable = lp.candidates[index]
                rate = abs(lp.pivot_row[variable])
                excess -= rate * (lp.upper[variable] - lp.lower[variable])
                if rate > largest:
                    chosen, largest = variable, rate
                count -= 1  # the group gathers at the end of the list
                lp.candidates[index], lp.candidates[count] = lp.candidates[count], variable
                lp.ratio[index], lp.reach[index] = lp.ratio[count], lp.reach[count]
        if chosen < 0 or not excess > PRIMAL_TOLERANCE:
            return chosen
        for index in range(count, group_end):
            flip(lp, lp.candidates[index])


@step
def flip(lp: LP, variable: int) -> None:
    rises = lp.direction[variable] > 0.0
    move(lp, variable, lp.upper[variable] if rises else lp.lower[variable])
    lp.direction[variable] = -lp.direction[variable]


@step
def pivot(lp: LP, row: int) -> bool:
    """Take the variable of `row` out of the basis, to its bound. False if that cannot be done."""
    leaving = lp.basic[row]
    too_high = lp.value[leaving] > lp.upper[leaving]
    bound = lp.upper[leaving] if too_high else lp.lower[leaving]
    sign = 1.0 if too_high else -1.0
    entering = choose_entering(lp, list_candidates(lp, row, sign), abs(lp.value[leaving] - bound))
    if entering < 0:
        return False
    settle(lp)

    if lp.reduced[entering] * lp.direction[entering] > 0.0:
        dual_step = lp.reduced[entering] / lp.pivot_row[entering]
        for variable in range(lp.variables):
            lp.reduced[variable] -= dual_step * lp.pivot_row[variable]
    lp.reduced[entering] = 0.0

    solve_column(lp, entering)
    primal_step = (lp.value[leaving] - bound) / lp.pivot_column[row]
    for other in range(lp.rows):
        lp.value[lp.basic[other]] -= primal_step * lp.pivot_column[other]
    lp.value[entering] += primal_step
    lp.value[leaving] = bound
    lp.direction[leaving] = 0.0 if lp.lower[leaving] == lp.upper[leaving] else -sign
    exchange(lp, row, entering)
    return True
