"""One pivot of the bounded dual simplex: steepest edge, and a bound-flipping Harris ratio test."""

import numpy as np

from sddp.kernel.arrays import LP
from sddp.kernel.basis import (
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
from sddp.kernel.jit import step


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
        lp.room[index] = lp.reduced[candidate] * lp.direction[candidate]
        lp.rate[index] = abs(lp.pivot_row[candidate])
    return np.int64(count)


@step
def choose_entering(lp: LP, count: int, excess: float) -> int:
    """The variable to enter, or -1 if none can.

    Candidates are met in groups of nearly equal ratio. While a whole group can flip to its other
    bounds without using up `excess`, it does. Of the next group, the largest pivot enters.
    """
    while count > 0:
        reach = np.inf
        for index in range(count):
            reach = min(reach, (max(lp.room[index], 0.0) + DUAL_TOLERANCE) / lp.rate[index])
        chosen, largest, relief = -1, 0.0, 0.0
        for index in range(count):
            if lp.room[index] <= reach * lp.rate[index]:
                variable = np.uint32(lp.candidates[index])
                relief += lp.rate[index] * (lp.upper[variable] - lp.lower[variable])
                if lp.rate[index] > largest:
                    chosen, largest = variable, lp.rate[index]
        if not relief < excess - PRIMAL_TOLERANCE or chosen < 0:
            return chosen
        excess -= relief
        for index in range(count - 1, -1, -1):
            if lp.room[index] <= reach * lp.rate[index]:
                flip(lp, lp.candidates[index])
                count -= 1
                lp.candidates[index] = lp.candidates[count]
                lp.room[index], lp.rate[index] = lp.room[count], lp.rate[count]
    return -1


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
