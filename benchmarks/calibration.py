"""Whether water values' errors are honest, and what training to an accuracy saves.

    python benchmarks/calibration.py [--data FOLDER] [--only WORD] [--race]

The truth is the grid DP's for one lake. For more it is a far longer run from another seed, which
ends with wide sweeps through the cells. The cells are those of the `accuracy=` run's table.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import rivers

import sddp
from lattice.arrays import Floats
from models import Plan
from models.results.water_values import table_goal
from sddp.policy.slopes import Cells, Slopes
from sddp.risk import Risks
from sddp.train.options import Options, Settings
from sddp.train.state import Training
from sddp.train.sweeps import backward_pass, swept_stages, wave
from sddp.workers.threads import Threads

GRID_POINTS = 2_001
LONG = 3_000  # iterations; a cycle's go round many times, and it gets a twentieth as many
SWEEPS = (600, 1_500)
ACCURACY = {"Brazil": 0.15}  # its values hang on very rare deficits
EXACT = 1e-5
Truth = Callable[[Cells], tuple[Floats, Floats]]  # the slopes to the left and to the right


def grid_truth(plan: Plan) -> Truth:
    grid, sign = plan.problem.solve_grid(GRID_POINTS), plan.problem.compiled.sign

    def truth(cells: Cells) -> tuple[Floats, Floats]:
        future = grid.futures[cells.stage]
        levels = future.index.to_numpy()
        slopes = sign * np.diff(future.to_numpy().T) / np.diff(levels)
        place = (cells.levels - levels[0]) / (levels[1] - levels[0])
        left, right = ((place + way).astype(int).clip(0, len(levels) - 2) for way in (-0.5, 0.5))
        return slopes[:, left], slopes[:, right]

    return truth


def long_truth(plan: Plan, table: list[Cells]) -> Truth:
    cyclic = plan.problem.compiled.cyclic
    long = plan.train(LONG // 20 if cyclic else LONG, seed=7, workers=1).policy
    settings = Settings(
        problem=long.problem, method="auto", risk=Risks.of(None, len(long.lattice)), seed=7
    )
    trainer, targets = (
        Training(settings, Options(), Threads(1), long),
        {c.stage: c.points for c in table},
    )
    for width in np.repeat(SWEEPS, 3 if cyclic else 1).tolist():
        list(
            backward_pass(
                trainer,
                wave(settings.solver(trainer.pool), targets, width, trainer.random()),
                "accuracy",
            )
        )
    slopes = Slopes(trainer.policy("iterations"))
    return lambda cells: (slopes.at(cells)[0],) * 2


def compare(policy: sddp.Policy, table: list[Cells], truth: Truth) -> tuple[Floats, Floats]:
    """Each cell's true and stated error, as shares of its value, or of a small one."""
    reader, small = Slopes(policy), table_goal(0.01).small_slopes(policy)
    true, stated = [], []
    for cells in table:
        (slopes, errors), (left, right) = reader.at(cells), truth(cells)
        size = np.maximum(np.abs(slopes), small[cells.own])
        true.append(np.abs(slopes - slopes.clip(left, np.maximum(left, right))) / size)
        stated.append(errors / size)
    return np.concatenate(true, axis=None), np.concatenate(stated, axis=None) + EXACT


def timed(plan: Plan, **options: Any) -> tuple[sddp.Policy, float]:
    start = time.process_time()
    return plan.train(seed=1, workers=1, **options).policy, time.process_time() - start


def calibrate(name: str, plan: Plan, race: bool) -> None:
    plan.train(2, workers=1)  # its first call also chooses a scale for money
    accuracy, few = ACCURACY.get(name, 0.01), 10 if plan.problem.compiled.cyclic else 100
    focused, spent = timed(plan, accuracy=accuracy)
    stages = swept_stages(plan.problem.compiled)
    table = [cells for cells in table_goal(accuracy).cells(focused) if cells.stage in stages]
    truth = grid_truth(plan) if len(focused.states) == 1 else long_truth(plan, table)

    def report(run: str, policy: sddp.Policy, seconds: float) -> float:
        true, stated = compare(policy, table, truth)
        wide, ninth = 1 / np.quantile(true / stated, 0.9), float(np.quantile(true, 0.9))
        print(
            f"{name:20} {run:18} {seconds:6.1f} s   within {np.mean(true <= stated):4.0%}   "
            f"{wide:4.1f} times as wide as need be   nine tenths within {ninth:6.2%}, "
            f"stated {np.quantile(stated, 0.9):6.2%}",
            flush=True,
        )
        return ninth

    report(f"{3 * few}, explore=0", *timed(plan, iterations=3 * few, explore=0.0))
    for iterations in (few, 6 * few):
        report(f"{iterations} iterations", *timed(plan, iterations=iterations))
    reached = report(f"accuracy={accuracy}", focused, spent)
    for iterations in (20 * few, 55 * few) if race else ():
        if report(f"{iterations} iterations", *timed(plan, iterations=iterations)) <= reached:
            break


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--only", default="")
    parser.add_argument("--race", action="store_true", help="train plainly until as accurate")
    given = parser.parse_args()
    for name, make in rivers.plans(given.data).items():
        if given.only in name:
            calibrate(name, make(), given.race)


if __name__ == "__main__":
    main()
