"""When training has converged. `docs/engine.md` states the rules.

A gap is the policy's expected cost less the bound, over the bound's size. `audit` gives it exactly
where it can. Otherwise it is the expected sum, along a path, of how far each stage's cuts fall
short of the next stage's solves: the same mean as simulating gives, with far less variance.
"""

import numpy as np

from lattice.cautions import warn
from sddp.policy.simulation import halfwidth, simulate
from sddp.solve.kernel.arrays import SOLVES
from sddp.train.audit import audit
from sddp.train.trainer import Trainer

RULES = ("converged", "stalled", "interval")
EXACT = 1e-9
CLOSED = 1e-8  # a gap that the solvers' own tolerances can leave
STALL = 1e-3
SMALL_GAP = 5e-3
CHEAP_SOLVES = 300_000  # until this many are spent, only a bound that has quite stopped is stalled
STUCK_ITERATIONS = 2_000
EXPLORATIONS = 100  # the bound says nothing of states that the policy never reaches
GAP_PATHS = 32
INTERVAL_PATHS = 100


class Judge:
    def __init__(self, trainer: Trainer, stop: str | None, gap: float | None) -> None:
        self.trainer, self.stop, self.target = trainer, stop, gap
        self.gap: float | None = None  # as last measured
        self.measured_at = -1
        self._exact = not trainer.problem.cyclic  # until the policy reaches too many states
        self._next_check = trainer.iterations + 2
        self._draws = 0

    def verdict(self) -> str | None:
        """The rule that is met now, if any."""
        done = self.trainer.iterations
        if (self.stop is None and self.target is None) or done < self._next_check:
            return None
        self._next_check = done + 1 + done // 50
        if self.stop == "stalled" and self._stalled():
            return "stalled"
        if self.stop == "interval" and self._inside_interval():
            return "interval"
        target = self.target
        if target is not None and self._moved(2 + done // 10) <= target and self._within(target):
            return "gap"
        if self.stop == "converged" and self._converged():
            return "converged"
        if done < STUCK_ITERATIONS or self._moved(done // 2) > EXACT:
            return None
        if self.gap is not None and self.gap > min(SMALL_GAP, target or SMALL_GAP):
            warn(
                f"The bound has stopped moving with a gap of {self.gap:.2%} left. Look for costs "
                "or limits that are many orders of magnitude from the others."
            )
        return "stalled"

    def _size(self) -> float:
        """The bound's size, or the paths' spread where costs and rewards nearly cancel."""
        totals = self.trainer.recent_totals()
        spread = totals.std() if len(totals) else 0.0
        return max(abs(self.trainer.bounds[-1]), 0.01 * spread, 1e-300)

    def _moved(self, iterations: int) -> float:
        bounds = self.trainer.bounds
        if len(bounds) <= iterations:
            return np.inf
        # A run that was resumed from another initial state can have fallen.
        return abs(bounds[-1] - bounds[-1 - iterations]) / self._size()

    def _stalled(self) -> bool:
        done = self.trainer.iterations
        if self.trainer.tally[SOLVES] < CHEAP_SOLVES:
            return self._moved(max(50, done // 2)) <= EXACT
        return self._moved(max(20, done // 4)) <= STALL

    def _converged(self) -> bool:
        if 0 < self.trainer.settings.explore * self.trainer.iterations < EXPLORATIONS:
            return False
        if self._exact and self._moved(1 + self.trainer.iterations // 10) <= STALL:
            self._audit()
        if self._exact:
            return self.gap is not None and self.gap <= CLOSED
        if not self._stalled():
            return False
        return not self.trainer.settings.risk.neutral or self._sample() <= SMALL_GAP

    def _within(self, target: float) -> bool:
        if self._exact:
            self._audit()
        if self._exact and self.gap is not None:
            return self.gap <= max(target, CLOSED)
        return self._sample() <= target

    def _audit(self) -> None:
        trainer, solver = self.trainer, self.trainer.solver()
        found = audit(solver, trainer.settings.risk, 1 + trainer.iterations // 6)
        trainer.tally = trainer.tally + solver.work.tally
        trainer.guides.clear()
        if found is None:
            self._exact = False
            return
        trainer.guides.extend(found.guides)
        bound = trainer.bounds[-1]
        self._note((found.cost - bound) / max(abs(bound), 0.01 * found.turnover, 1e-300))

    def _sample(self) -> float:
        """Estimate the gap, and return the top of its 95% interval."""
        trainer = self.trainer
        certain = trainer.problem.tree_widths[-1] == 1
        count = 1 if certain else max(GAP_PATHS, trainer.iterations // 20)
        draws = trainer.shortfalls(self._draws, count) / self._size()
        self._draws += count
        self._note(float(draws.mean()))
        return float(draws.mean()) + (0.0 if certain else halfwidth(draws))

    def _note(self, gap: float) -> None:
        done = self.trainer.iterations
        self.gap, self.measured_at, self._next_check = gap, done, done + 2 + done // 5

    def _inside_interval(self) -> bool:
        """Philpott's test: the bound is inside the interval of a simulated mean."""
        trainer, settings = self.trainer, self.trainer.settings
        problem, done = trainer.problem, trainer.iterations
        self._next_check = done + 2 + done // 5
        seed = settings.seed + done
        found = simulate(
            problem,
            trainer.pool,
            settings.method,
            trainer.crew,
            INTERVAL_PATHS,
            seed,
            problem.initial,
        )
        trainer.tally = trainer.tally + np.array([found.solves, found.highs_solves, 0, 0])
        margin = found.halfwidth + EXACT * self._size()
        return trainer.bounds[-1] >= problem.sign * found.mean - margin
