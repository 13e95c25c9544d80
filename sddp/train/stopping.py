"""When training has converged. `docs/engine.md` states the rules.

A gap is the policy's expected cost less the bound, over the bound's size. `audit` gives it exactly
where it can. Otherwise it is the expected sum, along a path, of how far each stage's cuts fall
short of the next stage's solves: the same mean as simulating gives, with far less variance.
Under risk aversion those paths are drawn by the risk's weights, and the sum only detects a gap.
"""

import numpy as np

from lattice.arrays import Floats
from lattice.cautions import warn
from sddp.policy.simulation import halfwidth, simulate
from sddp.solve.kernel.arrays import SOLVES
from sddp.train.audit import audit
from sddp.train.iteration import FARTHEST, LONGEST_PASS
from sddp.train.trainer import Trainer

RULES = ("converged", "stalled", "interval")
EXACT = 1e-9
CLOSED = 1e-8  # a gap that the solvers' own tolerances can leave
STALL = 1e-3
SMALL_GAP = 5e-3
SURE_GAP = 1e-5  # where nothing is random, so that one pass measures the gap
CHEAP_SOLVES = 300_000  # until this many are spent, only a bound that has quite stopped is stalled
STUCK_ITERATIONS = 2_000
EXPLORATIONS = 100  # the bound says nothing of states that the policy never reaches
WRONG = 1e-6  # a cut that is too high by this share is not explained by tolerances
GAP_PATHS = 32
FAR_PATHS = 2
INTERVAL_PATHS = 100
NOT_REACHED = "was not reached"  # marks the warnings that more training outdates


class Judge:
    def __init__(self, trainer: Trainer, stop: str | None, gap: float | None) -> None:
        self.trainer, self.stop, self.target = trainer, stop, gap
        self.gap: float | None = None  # as last measured
        self.measured_at = -1
        self.exact = not trainer.problem.cyclic  # until the policy reaches too many states
        self._next_check = trainer.iterations + 2
        self._draws = 0
        self._certain = all(step.outcomes == 1 for step in trainer.problem.steps if not step.early)
        self._least = 0.01 * trainer.problem.unit  # so that a bound of 0 does not magnify rounding

    @property
    def cuts_are_wrong(self) -> bool:
        return self.trainer.excess > WRONG or (self.gap is not None and self.gap < -WRONG)

    def verdict(self) -> str | None:
        """The rule that is met now, if any."""
        done = self.trainer.iterations
        if (self.stop is None and self.target is None) or done < self._next_check:
            return None
        self._next_check = done + 1 + done // 50
        rule = self._rule()
        return "wrong cut" if self.cuts_are_wrong and (rule or self._stalled()) else rule

    def measure_at_limit(self) -> None:
        """Whoever asked for a gap wants to know the one reached, unless that would take long."""
        done = self.trainer.iterations
        if self.target is None:
            return
        if done >= 5 * GAP_PATHS and done > self.measured_at:
            self._within(np.inf)
        if self.gap is not None and self.gap > max(self.target, CLOSED):
            warn(
                f"gap={self.target:g} {NOT_REACHED}: it was {self.gap:.2%} after "
                f"{self.measured_at:,} iterations, and a limit ended training. Resume it."
            )

    def _rule(self) -> str | None:
        done = self.trainer.iterations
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
        return max(abs(self.trainer.bounds[-1]), 0.01 * spread, self._least)

    def _moved(self, iterations: int) -> float:
        bounds = self.trainer.bounds
        if len(bounds) <= iterations:
            return np.inf
        # A run that was resumed from another initial state can have fallen.
        return abs(bounds[-1] - bounds[-1 - iterations]) / self._size()

    def _stalled(self) -> bool:
        done = self.trainer.iterations
        saved = self.trainer.head_start * len(self.trainer.problem.program.tour)
        if max(self.trainer.tally[SOLVES], saved) < CHEAP_SOLVES:
            return self._moved(max(50, done // 2)) <= EXACT
        return self._moved(max(20, done // 4)) <= STALL

    def _converged(self) -> bool:
        passes = self.trainer.iterations + self.trainer.head_start
        if 0 < self.trainer.settings.explore * passes < EXPLORATIONS:
            return False
        if self.exact and self._moved(1 + self.trainer.iterations // 10) <= STALL:
            self._audit()
        if self.exact:
            return self.gap is not None and self.gap <= CLOSED
        target = SURE_GAP if self._certain else SMALL_GAP
        return self._stalled() and self._sample(target) <= target

    def _within(self, target: float) -> bool:
        if self.exact:
            self._audit()
        if self.exact and self.gap is not None:
            return self.gap <= max(target, CLOSED)
        return self._sample(target) <= target

    def _audit(self) -> None:
        trainer, solver = self.trainer, self.trainer.solver()
        found = audit(solver, trainer.settings.risk, 1 + trainer.iterations // 6)
        trainer.tally = trainer.tally + solver.work.tally
        trainer.guides.clear()
        if found is None:
            self.exact = False
            return
        trainer.guides.extend(found.guides)
        bound = trainer.bounds[-1]
        self._note((found.cost - bound) / max(abs(bound), 0.01 * found.turnover, self._least))

    def _sample(self, target: float) -> float:
        """Estimate the gap, and return the top of its 95% interval."""
        trainer, problem = self.trainer, self.trainer.problem
        count = 1 if self._certain else max(GAP_PATHS, trainer.iterations // 20)
        first, draws = self._draws, np.empty(0)
        self._draws += count
        # No draw is negative, so once their sum is over the target the rest cannot change that.
        while len(draws) < count and not draws.sum() > target * count:
            more = self._draw(first + len(draws), min(GAP_PATHS, count - len(draws)))
            draws = np.append(draws, more)
        gap, margin = float(draws.mean()), 0.0 if self._certain else halfwidth(draws)
        if gap + margin <= target and problem.laps(FARTHEST) > problem.laps(LONGEST_PASS):
            # Those passes stop early, and know nothing of states that lie further off.
            further = float(self._draw(self._draws, min(count, FAR_PATHS), far=True).mean())
            self._draws += min(count, FAR_PATHS)
            gap, margin = (further, 0.0) if further > gap + margin else (gap, margin)
        self._note(gap if gap + margin < -WRONG else max(gap, 0.0))
        if gap > 10 * target:  # early on, measuring would otherwise take most of the time
            self._next_check += len(draws)
        return gap + margin

    def _draw(self, first: int, count: int, far: bool = False) -> Floats:
        return self.trainer.shortfalls(first, count, far) / self._size()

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
