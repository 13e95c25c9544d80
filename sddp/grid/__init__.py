"""Dynamic programming on a grid, for one reservoir. It needs no convexity.

A state is an outside Markov state `z`, a mode `m` and a level `x`. Rewards are maximised:

    value[t](z, m, x) = max over a of
        reward[z, a, x] - switching[m, a] + future[t](z, a, after[z, a, x])
    future[t](z, m, y) = discount * sum over k, w of
        transition[z, k, w] * value[t + 1](w, m, y + shocks[k])

Both are arrays shaped (outside states, modes, levels), and linear between levels. Where there are
modes, an action is the choice of the next one. Where there are none, that axis has length 1.
"""

from sddp.grid.horizons import GridSolution, solve_finite, solve_periodic
from sddp.grid.stage import GridStage

__all__ = ["GridSolution", "GridStage", "solve_finite", "solve_periodic"]
