"""The rule for ties: among the optimal decisions, take the one with the least `tie_cost`.

A decision is optimal exactly if each variable with a reduced cost stays at its bound. So those are
held, and the simplex carries on with the tie costs in place of the true ones. Only variables with
no true reduced cost enter the basis, so the true duals stay as they are, and certify the result.
"""

from sddp.solve.kernel.arrays import LP
from sddp.solve.kernel.basis import DRIFT, DUAL_TOLERANCE, place, price
from sddp.solve.kernel.certify import ROUNDING
from sddp.solve.kernel.jit import outline, step
from sddp.solve.kernel.lanes import (
    LANES,
    append_flagged,
    larger,
    largest,
    load,
    some,
    spread,
    store,
    where,
)

# A reduced cost counts as none up to TIE + TIE_ROUNDING * the largest dual. Both are well within
# what the certificate allows.
TIE, TIE_ROUNDING = 4 * DUAL_TOLERANCE, ROUNDING / 10
NEARLY = 1e-5  # pivots let reduced costs drift, but not this far


@step
def any_nearly_tied(lp: LP) -> bool:
    """Whether a reduced cost is so small that it may be a zero which has drifted."""
    found = False
    for start in range(0, lp.movable, LANES):
        size = abs(load(lp.reduced, start) * load(lp.direction, start))
        found |= some((size > TIE) & (size < NEARLY))
    return found


@outline
def start_tie_break(lp: LP, box: float) -> bool:
    """At an optimum, change to the tie costs. False, with no change, if they ask for no move."""
    tolerance = tie_tolerance(lp)
    if not lp.priced_twice[0]:
        if not any_tied(lp, tolerance):
            return False
        price(lp, lp.tie_cost, lp.other_reduced)
        lp.priced_twice[0] = 1
    if not any_gains(lp, tolerance):
        return False
    count = 0
    for start in range(0, lp.movable, LANES):
        true, ties = load(lp.reduced, start), load(lp.other_reduced, start)
        direction = load(lp.direction, start)
        tied = (abs(true) <= tolerance) & (abs(direction) > 0.0)
        store(lp.held, start, where(tied, 0.0, direction))
        store(lp.direction, start, where(tied, direction, 0.0))
        store(lp.reduced, start, ties)
        store(lp.other_reduced, start, where(tied, 0.0, true))
        lp.drifted[0] |= some(tied & (abs(true) > DRIFT))
        gains = tied & (ties * direction < -DUAL_TOLERANCE)
        count = append_flagged(lp.candidates, count, gains, start)
    for index in range(count):
        place(lp, lp.candidates[index], box)
    return True


@step
def end_tie_break(lp: LP) -> None:
    """Back to the true costs, with the held variables free again."""
    for start in range(0, lp.movable, LANES):
        true, ties = load(lp.other_reduced, start), load(lp.reduced, start)
        store(lp.reduced, start, true)
        store(lp.other_reduced, start, ties)
        store(lp.direction, start, load(lp.direction, start) + load(lp.held, start))


@step
def tie_tolerance(lp: LP) -> float:
    """Rounding grows with the duals."""
    size = spread(0.0)
    for start in range(lp.first_slack // LANES * LANES, lp.movable, LANES):
        size = larger(size, abs(load(lp.reduced, start)))
    return TIE + TIE_ROUNDING * largest(size)


@step
def any_tied(lp: LP, tolerance: float) -> bool:
    found = False
    for start in range(0, lp.movable, LANES):
        movable = abs(load(lp.direction, start)) > 0.0
        found |= some(movable & (abs(load(lp.reduced, start)) <= tolerance))
    return found


@step
def any_gains(lp: LP, tolerance: float) -> bool:
    """Whether moving a tied variable off its bound would lower the tie cost."""
    found = False
    for start in range(0, lp.movable, LANES):
        gains = load(lp.other_reduced, start) * load(lp.direction, start) < -DUAL_TOLERANCE
        found |= some(gains & (abs(load(lp.reduced, start)) <= tolerance))
    return found
