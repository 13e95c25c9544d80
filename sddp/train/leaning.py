"""Whether forward passes should lean toward costly outcomes.

Where water is short only in the driest years, most passes learn nothing: the cuts are already
right at the states that they reach. Passes that draw two outcomes at each step, and take the
costlier, then raise the bound in a third of the iterations. Where water is always short they only
slow it. The ordinary passes tell which is the case, by where they find the cuts too low.
"""

from collections import deque

import numpy as np

from sddp.compile.multistage import Compiled
from sddp.solve.kernel.passes import Trail

FEWEST_STATES = 5  # with fewer, cuts soon cover all states however they are reached
ORDINARY = 4  # one pass in so many never leans, so that every path keeps its chance
REMEMBERED = 30  # ordinary passes
ENOUGH = 0.045  # in ranks from 0 to 1


def evidence(trail: Trail) -> tuple[float, float]:
    """Each outcome's rank times the shortfall that followed it, and that shortfall, both summed."""
    following = trail.shortfall.clip(0)[::-1].cumsum()[::-1][1:]
    return float(following @ trail.rank[1:]), float(following.sum())


class Leaning:
    def __init__(self, problem: Compiled) -> None:
        self._possible = problem.program.shapes["deciding"].min() >= FEWEST_STATES
        self._sizes: deque[float] = deque(maxlen=REMEMBERED // 3)
        self._seen: deque[tuple[float, float]] = deque(maxlen=REMEMBERED)

    def note(self, ranked: float, size: float) -> None:
        """An ordinary pass's `evidence`, which counts by its size among the recent ones."""
        if self._possible and size > 0:
            self._sizes.append(size)
            usual = sum(self._sizes) / len(self._sizes)
            self._seen.append((ranked / usual, size / usual))

    def leans(self, iteration: int) -> bool:
        if not self._seen or iteration % ORDINARY == 0:
            return False
        ranked, size = np.sum(self._seen, axis=0)
        return bool(ranked > ENOUGH * (size + 2))  # the 2 keeps a few passes from deciding
