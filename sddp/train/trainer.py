"""The one training loop's state: iterations in flight, merged in order into the pool.

Iteration `k` sees the cuts of all but the last few iterations before it. How many it misses
depends on `k` alone, so a seed gives the same cuts on one thread, on many, or on a cluster.
"""

import time
from collections import deque
from collections.abc import Iterator

import numpy as np
import pandas as pd

from lattice.arrays import Floats, Integers
from sddp.policy.slopes import cuts_seen
from sddp.policy.trained import Policy
from sddp.solve.cuts import CutPool
from sddp.solve.floors import first_pool
from sddp.solve.kernel.arrays import HIGHS_SOLVES, SOLVES, Bases
from sddp.solve.solver import Solver
from sddp.train.iteration import Result, Settings, Task, run_iteration
from sddp.train.leaning import Leaning
from sddp.train.sweep import chunks, run_chunk, swept_stages
from sddp.workers.crew import Crew, Future

WIDEST_WINDOW = 64
WIDENING = 96  # iterations, for each further one at once


class Trainer:
    def __init__(self, settings: Settings, crew: Crew, resume: Policy | None) -> None:
        self.settings, self.crew, self.problem = settings, crew, settings.problem
        self.started = time.perf_counter()
        self.bounds: list[float] = []  # by iteration; minimising, like all else here
        self.totals: list[float] = []
        self.times: list[float] = []
        self.visited: list[Floats] = []
        self.seen: list[Integers] = []  # for each of those visits, how many cuts came before it
        self.guides: deque[Floats] = deque()  # states that coming iterations should make cuts at
        self.head_start = 0  # the iterations that a sweep at the start was worth
        self.excess = 0.0  # the most that any cut has been found too high, relatively
        if resume is None:
            self.pool, self.tally = first_pool(self.problem, settings.method)
        else:
            self._carry_on_from(resume)
        self._earlier_seconds = self.times[-1] if self.times else 0.0
        self._one_path = self.problem.tree_widths[-1] == 1 and not self.problem.cyclic
        self._bases: Bases | None = None
        self._leaning = Leaning(self.problem)
        self._in_flight: deque[Future] = deque()
        self._stage_ends = [self.problem.last_step(t) for t in range(len(self.problem.lattice))]
        crew.begin(settings, self.pool)

    @property
    def iterations(self) -> int:
        return len(self.bounds)

    @property
    def visits(self) -> int:
        return sum(map(len, self.visited))

    @property
    def seconds(self) -> float:
        """Since this call to train began."""
        return time.perf_counter() - self.started

    def recent_totals(self) -> Floats:
        """Of the later half of the forward passes, where they are finite."""
        totals = np.array(self.totals[self.iterations // 2 :])
        return totals[np.isfinite(totals)]

    def solver(self) -> Solver:
        """One that breaks ties as a simulation will."""
        return Solver(self.problem, self.pool, self.settings.method)

    def advance(self, last: float) -> None:
        """Finish one more iteration, starting none beyond number `last`."""
        self._start_iterations(self.iterations, last)
        future = self._in_flight.popleft()
        result = future.result()
        self._merge(result, last * (1 + self.settings.explore))
        self.crew.merged(future)
        self._start_iterations(self.iterations + 1, last)  # so that no worker waits for the books
        self._book(result)

    def _start_iterations(self, merged: int, last: float) -> None:
        while len(self._in_flight) < min(self._window(merged), last - merged):
            states = self.guides.popleft() if self.guides else None
            number = merged + len(self._in_flight)
            task = Task(number, self._bases, states=states, leans=self._leaning.leans(number))
            self._in_flight.append(self.crew.start(run_iteration, self.pool, task))

    def random(self) -> np.random.Generator:
        """For choosing the states of the next sweep."""
        return np.random.default_rng([self.settings.seed, 2, self.visits])

    def sweep(self, states: Floats) -> Iterator[None]:
        """Make cuts at (count, stages, states), as part of the last iteration. It pauses often."""
        before = self.pool.count
        for stage in np.roll(swept_stages(self.problem), self.problem.cyclic)[::-1].tolist():
            tasks = chunks(states, stage, self._bases)
            for future in [self.crew.start(run_chunk, self.pool, task) for task in tasks]:
                swept = future.result()
                self.pool, self.tally = self.pool.extended(swept.cuts), self.tally + swept.tally
                self.crew.merged(future)
                self.times[-1] = self._earlier_seconds + self.seconds
                yield
        self._visit(states, before)
        self.bounds[-1] = self._bound()

    def shortfalls(self, first: int, count: int, far: bool = False) -> Floats:
        """Draws whose mean is the current policy's expected cost less the bound."""
        tasks = [Task(first + k, self._bases, learn=False, far=far) for k in range(count)]
        futures = deque(self.crew.start(run_iteration, self.pool, task) for task in tasks)
        draws = np.empty(count)
        for offset in range(count):
            result = futures.popleft().result()
            draws[offset], self.tally = result.shortfall, self.tally + result.tally
            self.excess = max(self.excess, result.excess)
            if far:
                self.guides.append(result.worst_lap)
        return draws

    def policy(self, stopped_by: str, gap: float | None = None) -> Policy:
        sign = self.problem.sign
        log = pd.DataFrame(
            {
                "iteration": np.arange(1, self.iterations + 1),
                "bound": sign * np.array(self.bounds) + 0.0,
                "path_total": sign * np.array(self.totals) + 0.0,
                "seconds": self.times,
            }
        )
        return Policy(
            bound=sign * self.bounds[-1] + 0.0,
            gap=gap,
            stopped_by=stopped_by,
            log=log,
            risk=self.settings.risk.stated,
            solves=int(self.tally[SOLVES]),
            highs_solves=int(self.tally[HIGHS_SOLVES]),
            problem=self.problem,
            pool=self.pool,
            visits=np.concatenate(self.visited),
            cuts_seen=np.concatenate(self.seen),
            method=self.settings.method,
            warnings=self.problem.warnings,
        )

    def _window(self, merged: int) -> int:
        """How many iterations run at once. Early ones gain the most from each other's cuts."""
        if self.settings.parallel is not None:
            return self.settings.parallel
        if merged < 3:
            return 1
        distinct_paths = self.problem.tree_widths[-1]
        return int(min(2 + merged // WIDENING, WIDEST_WINDOW, max(1, distinct_paths // 2)))

    def _merge(self, result: Result, expected: float) -> None:
        # The task numbered its own cuts from the end of the pool that it saw.
        slot_cut, seen = result.bases.slot_cut, result.seen_count[:, None]
        moved = slot_cut + (slot_cut >= seen) * (self.pool.count[:, None] - seen)
        # With one path, starting each pass as a simulation starts makes both break ties alike.
        self._bases = None if self._one_path else result.bases._replace(slot_cut=moved)
        self.pool = self.pool.extended(result.cuts, expected)

    def _book(self, result: Result) -> None:
        self.bounds.append(self._bound())
        self.tally = self.tally + result.tally
        self._visit(result.visited[:, self._stage_ends], result.seen_count)
        self.totals.append(result.total)
        self._leaning.note(*result.evidence)
        self.excess = max(self.excess, result.excess)
        self.times.append(self._earlier_seconds + self.seconds)

    def _visit(self, states: Floats, cuts_before: Integers) -> None:
        self.visited.append(states.astype(np.float32))
        self.seen.append(np.tile(cuts_before[self._stage_ends].astype(np.int32), (len(states), 1)))

    def _bound(self) -> float:
        solver = Solver(self.problem, self.pool, self.settings.method, self._bases)
        bound = solver.bound(self.problem.initial)
        self.tally = self.tally + solver.work.tally
        # More cuts cannot lower the bound, so a fall in its last digits is rounding.
        if self.bounds and 0 < self.bounds[-1] - bound <= 1e-10 * abs(bound):
            return self.bounds[-1]
        return bound

    def _carry_on_from(self, policy: Policy) -> None:
        self.pool = CutPool.of(policy.pool.steps(), policy.pool.floor)
        self.tally = np.array([policy.solves, policy.highs_solves, 0, 0])
        self.bounds = (self.problem.sign * policy.log["bound"]).tolist()
        self.totals = (self.problem.sign * policy.log["path_total"]).tolist()
        self.times = policy.log["seconds"].tolist()
        self.visited, self.seen = [policy.visits], [cuts_seen(policy)]
