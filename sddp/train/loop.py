"""The training loop, with its limits, progress reports, checkpoints and Ctrl-C."""

import math
import numbers
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lattice.arrays import Floats
from lattice.cautions import listening
from lattice.errors import InputError, check_count
from sddp.compile.money import UNITS_MOVED, priced
from sddp.compile.multistage import Compiled
from sddp.errors import SolverError
from sddp.policy.trained import Policy
from sddp.risk import check_coherent
from sddp.solve.cuts import CutPool
from sddp.solve.floors import no_cuts
from sddp.solve.solver import Solver, check_solver
from sddp.train import premises
from sddp.train.focus import Focus, Goal
from sddp.train.iteration import Settings
from sddp.train.pilot import calibrate
from sddp.train.places import start_at
from sddp.train.stopping import RULES, Judge
from sddp.train.sweep import spread_states
from sddp.train.trainer import Trainer
from sddp.workers.crew import Workers
from sddp.workers.hiring import hire

CHECKPOINT_SECONDS = 10.0
CHECKPOINT_SHARE = 0.02  # of the time, at most
PROGRESS_SECONDS = 0.1
# Rules that spend no budget of the user's.
ENDS = ("converged", "gap", "interval", "stalled", "accuracy")


@dataclass(frozen=True)
class Progress:
    iteration: int
    bound: float
    gap: float | None  # rough: the later half of the forward passes against the bound
    seconds: float


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during training. `policy` holds what was learned until then."""

    def __init__(self, policy: Policy) -> None:
        super().__init__(f"Training was interrupted after {policy.iterations} iterations.")
        self.policy = policy


@dataclass(frozen=True)
class Limits:
    iterations: int | None
    seconds: float | None
    gap: float | None
    stop: str | None
    goal: Goal | None = None

    def __post_init__(self) -> None:
        if self.iterations is not None:
            check_count("iterations", self.iterations)
        for name, value in (("seconds", self.seconds), ("gap", self.gap)):
            if value is not None and not (isinstance(value, numbers.Real) and 0 < value < math.inf):
                raise InputError(f"{name} must be a number above 0; got {value!r}.")
        if self.stop is not None and self.stop not in RULES:
            raise InputError(f"stop must be one of {RULES}; got {self.stop!r}.")

    @property
    def rule(self) -> str | None:
        unlimited = (self.iterations, self.seconds, self.gap, self.goal) == (None,) * 4
        return self.stop or ("converged" if unlimited else None)


def train(
    settings: Settings,
    limits: Limits,
    workers: Workers,
    progress: Callable[[Progress], None] | None,
    checkpoint: Path | None,
    resume: Policy | None,
    terminal: tuple[Policy, int] | None,
    places: Floats | None = None,
) -> Policy:
    """`settings.problem` is as it was built. The policy's is in money that suits it.

    The first cuts are made at `places`, from `earlier_places`.
    """
    _check(settings, limits)
    built = settings.problem
    Solver(built, CutPool.of(no_cuts(built), np.zeros(len(built.steps))), "highs").compile()
    with listening() as heard, hire(workers) as crew:
        problem = calibrate(built, settings.method) if resume is None else resume.problem
        assert isinstance(problem, Compiled)
        while True:
            trainer = Trainer(replace(settings, problem=problem), crew, resume)
            judge = Judge(trainer, limits.rule, limits.gap)
            focus = Focus(trainer, limits.goal) if limits.goal else None
            work, places = _work(trainer, judge, focus, limits, places), None
            rule = _run(judge, work, limits, progress, checkpoint)
            known = settings.risk.neutral and not problem.relaxed and not judge.cuts_are_wrong
            current = known and judge.measured_at == trainer.iterations
            policy = resume = trainer.policy(rule, judge.gap if current else None)
            higher = premises.higher_ceiling(policy, judge) if rule in ENDS else None
            if higher is None:
                break
            problem = priced(built, max(problem.unit, abs(policy.bound) / UNITS_MOVED), higher)
        if rule != "interrupt":
            premises.check(policy, judge, built, terminal)
            if focus:
                focus.check(rule)
    policy = replace(
        policy, warnings=tuple(dict.fromkeys([*built.warnings, *problem.warnings, *heard]))
    )
    if checkpoint is not None:
        policy.save(checkpoint)
    if rule == "interrupt":
        raise Interrupted(policy)
    return policy


def _run(
    judge: Judge,
    work: Iterator[str | None],
    limits: Limits,
    progress: Callable[[Progress], None] | None,
    checkpoint: Path | None,
) -> str:
    trainer = judge.trainer
    try:
        with _deferred_interrupt() as interrupt:
            rule = _loop(trainer, work, limits, interrupt, progress, checkpoint)
            if rule in ("iterations", "seconds"):
                judge.measure_at_limit()
            return "interrupt" if interrupt.is_set() else rule
    except (InputError, SolverError):
        if checkpoint is not None and trainer.iterations:
            trainer.policy("error").save(checkpoint)
        raise


def _loop(
    trainer: Trainer,
    work: Iterator[str | None],
    limits: Limits,
    interrupt: threading.Event,
    progress: Callable[[Progress], None] | None,
    checkpoint: Path | None,
) -> str:
    next_report = next_save = 0.0
    while True:
        rule = next(work)
        if interrupt.is_set():
            rule = "interrupt"
        elif rule is None and trainer.seconds >= (limits.seconds or math.inf):
            rule = "seconds"
        if progress is not None and (rule or trainer.seconds >= next_report):
            progress(_progress(trainer))
            next_report = trainer.seconds + PROGRESS_SECONDS
        if rule:
            return rule
        if checkpoint is not None and trainer.seconds >= next_save:
            started = trainer.seconds
            trainer.policy("checkpoint").save(checkpoint)
            wait = (trainer.seconds - started) / CHECKPOINT_SHARE
            next_save = trainer.seconds + max(CHECKPOINT_SECONDS, wait)


def _work(
    trainer: Trainer, judge: Judge, focus: Focus | None, limits: Limits, places: Floats | None
) -> Iterator[str | None]:
    """Train a little at a time, and yield the rule that is met by then, if any.

    Training that explores sweeps once: halfway to its limit, or when it would first have stopped.
    With a `focus`, that does the sweeping.
    """
    first, explore = trainer.iterations, trainer.settings.explore
    iterations, seconds = limits.iterations or math.inf, limits.seconds or math.inf
    swept = not explore or focus is not None
    while True:
        trainer.advance(first + iterations)
        if places is not None:
            yield from start_at(trainer, places)
            places = None
        done = trainer.iterations - first
        rule = "iterations" if done >= iterations else judge.verdict()
        if focus and not rule:
            rule = yield from focus.round()
        if (
            not swept
            and done < iterations
            and (rule or done >= iterations / 2 or trainer.seconds >= seconds / 2)
        ):
            visited, count = np.concatenate(trainer.visited), round(2 * explore * done)
            yield from trainer.sweep(
                spread_states(trainer.problem, visited, count, trainer.random())
            )
            swept, rule = True, None
        yield rule


def _check(settings: Settings, limits: Limits) -> None:
    check_solver(settings.method)
    check_count("seed", settings.seed, least=0)
    if settings.parallel is not None:
        check_count("parallel", settings.parallel, most=10_000)
    if not settings.risk.neutral and (limits.gap is not None or limits.stop == "interval"):
        raise InputError(
            "Under risk aversion the simulated mean is no bound, so there is no gap or interval "
            "to stop on. Give `iterations` or `seconds`, or no limit."
        )
    first_uses = {id(m): stage for stage, m in enumerate(settings.risk.measures)}
    for stage in first_uses.values():
        chances = settings.problem.lattice.layers[stage].outcomes.probability
        check_coherent(settings.risk, chances, stage)
    if limits.goal and not len(settings.problem.own):
        raise InputError("accuracy is that of the states' marginal values, and there is no state.")
    if not 0 <= settings.path_share <= 1:
        raise InputError(f"path_share must be from 0 to 1; got {settings.path_share}.")
    if not 0 <= settings.explore < 1:
        raise InputError(f"explore must be a share from 0 to below 1; got {settings.explore}.")
    if settings.explore:
        _, lower, upper = settings.problem.state_ranges
        bounded = np.isfinite((upper - lower).sum(axis=0))
        if not len(bounded) or not bounded.all():
            free = [
                name for name, has in zip(settings.problem.states, bounded, strict=True) if not has
            ]
            raise InputError(f"explore needs states with both bounds; these lack one: {free}.")


def _progress(trainer: Trainer) -> Progress:
    bound, totals = trainer.bounds[-1], trainer.recent_totals()
    known = trainer.settings.risk.neutral and len(totals) and bound
    gap = float(totals.mean() - bound) / abs(bound) if known else None
    return Progress(trainer.iterations, trainer.problem.sign * bound, gap, trainer.times[-1])


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Let the first Ctrl-C wait for the iteration's end. A second one acts at once."""
    pressed = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
