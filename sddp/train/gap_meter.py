"""The gap during training: the policy's expected cost less the bound, over the bound's size.

`audit` gives it exactly where it can. Otherwise it is the expected sum of the Bellman residuals
along a path: the same mean as simulating gives, with far less variance. Under risk aversion those
paths are drawn by the risk's weights, and the sum only detects a gap.
"""

from collections import deque

import numpy as np

from lattice.arrays import Floats, Integers
from sddp.policy.simulation import halfwidth
from sddp.solve.cuts import CutPool
from sddp.solve.kernel.arrays import Bases
from sddp.train.audit import audit
from sddp.train.options import Settings
from sddp.train.state import Training, excess
from sddp.train.trial_points import FARTHEST, LONGEST_PASS, Choice, Pass, RiskWeights

CLOSED = 1e-8  # a gap that the solvers' own tolerances can leave
WRONG = 1e-6  # a cut that is too high by this share is not explained by tolerances
GAP_PATHS = 32
FAR_PATHS = 2


class GapMeter:
    def __init__(self, training: Training) -> None:
        self.training, problem = training, training.problem
        self.gap: float | None = None  # as last measured
        self.measured_at = -1
        self.exact = not problem.cyclic  # until the policy reaches too many states
        self.due = training.log.iterations + 2
        self.worst: deque[Floats] = deque()  # states that coming iterations should make cuts at
        self.certain = all(step.outcomes == 1 for step in problem.steps if not step.early)
        self._draws = 0

    @property
    def cuts_are_wrong(self) -> bool:
        return self.training.log.excess > WRONG or (self.gap is not None and self.gap < -WRONG)

    def is_within(self, target: float) -> bool:
        if self.exact:
            self.audit()
        if self.exact and self.gap is not None:
            return self.gap <= max(target, CLOSED)
        return self.sample(target) <= target

    def audit(self) -> None:
        training, log = self.training, self.training.log
        solver = training.settings.solver(training.pool)
        found = audit(solver, training.settings.risk, 1 + log.iterations // 6)
        log.tally += solver.work.tally
        self.worst.clear()
        if found is None:
            self.exact = False
            return
        self.worst.extend(found.guides)
        bound, least = log.bounds[-1], 0.01 * training.problem.unit
        self._note((found.cost - bound) / max(abs(bound), 0.01 * found.turnover, least))

    def sample(self, target: float) -> float:
        """Estimate the gap, and return the top of its 95% interval."""
        log, problem = self.training.log, self.training.problem
        count = 1 if self.certain else max(GAP_PATHS, log.iterations // 20)
        first, draws = self._draws, np.empty(0)
        self._draws += count
        # No draw is negative, so once their sum is over the target the rest cannot change that.
        while len(draws) < count and not draws.sum() > target * count:
            more = self._draw(first + len(draws), min(GAP_PATHS, count - len(draws)))
            draws = np.append(draws, more)
        gap, margin = float(draws.mean()), 0.0 if self.certain else halfwidth(draws)
        if gap + margin <= target and problem.laps(FARTHEST) > problem.laps(LONGEST_PASS):
            # Those passes stop early, and know nothing of states that lie further off.
            further = float(self._draw(self._draws, min(count, FAR_PATHS), far=True).mean())
            self._draws += min(count, FAR_PATHS)
            gap, margin = (further, 0.0) if further > gap + margin else (gap, margin)
        self._note(gap if gap + margin < -WRONG else max(gap, 0.0))
        if gap > 10 * target:  # early on, measuring would otherwise take most of the time
            self.due += len(draws)
        return gap + margin

    def wait(self) -> None:
        done = self.training.log.iterations
        self.due = done + 2 + done // 5

    def _note(self, gap: float) -> None:
        self.gap, self.measured_at = gap, self.training.log.iterations
        self.wait()

    def _draw(self, first: int, count: int, far: bool = False) -> Floats:
        training, log = self.training, self.training.log
        tasks = [(first + k, training.bases, far) for k in range(count)]
        futures = deque(training.crew.start(_residuals, training.pool, task) for task in tasks)
        draws = np.empty(count)
        for offset in range(count):
            draws[offset], tally, too_high, worst_lap = futures.popleft().result()
            log.tally += tally
            log.excess = max(log.excess, too_high)
            if far:
                self.worst.append(worst_lap)
        return draws / log.size()


def _residuals(
    settings: Settings, pool: CutPool, task: tuple[int, Bases | None, bool]
) -> tuple[float, Integers, float, Floats]:
    (number, bases, far), problem = task, settings.problem
    laps = problem.laps(FARTHEST if far else LONGEST_PASS)
    solver, random = (
        settings.solver(pool, bases, 1),
        np.random.default_rng([settings.seed, 0, number]),
    )
    path = Choice((RiskWeights(),)).sample(solver, Pass(laps), random)
    solver.forward(path, settings.risk)
    solver.backward(path, settings.risk, learn=False)
    weights = problem.weights(len(path.cost))
    short = weights * path.residual
    # The laps that were not reached are taken to be like those that were.
    rest = weights[-1] / (weights[problem.entry] - weights[-1]) if problem.cyclic else 0.0
    by_lap = short[problem.entry :][: laps * problem.lap].reshape(laps, problem.lap).sum(axis=1)
    return (
        float(short.sum() + rest * by_lap.sum()),
        solver.work.tally,
        excess(problem, pool, path),
        problem.by_lap(path.incoming[:-1])[by_lap.argmax()],
    )
