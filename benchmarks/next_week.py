"""What `start_from` saves: CPU seconds to train next week's plan, without and with this week's.

python benchmarks/next_week.py [--data FOLDER] [--only WORD]
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
import rivers

from models import Plan, Study

SEEDS = 3


def timed(plan: Plan, **options: object) -> tuple[Study, float]:
    start = time.process_time()
    return plan.train(workers=1, **options), time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--only", default="")
    parser.add_argument("--seeds", type=int, default=SEEDS)
    given = parser.parse_args()
    systems = {
        "one lake": rivers.one_lake,
        "Sjøa": rivers.sjoa,
        "New Zealand": partial(rivers.seven_lakes, given.data),
    }
    for name, make in systems.items():
        if given.only not in name:
            continue
        earlier, plan = make().train(workers=1), make(later=1)
        plan.train(2, workers=1)  # its first call also chooses a scale for money
        for label, start in (("afresh", None), ("start_from", earlier)):
            rows = []
            for seed in range(given.seeds):
                study, seconds = timed(plan, seed=seed, start_from=start)
                table = study.water_values()
                shares = table["error_per_mwh"] / table["per_mwh"].abs().clip(lower=10)
                rows.append((seconds, study.policy.iterations, study.bound, shares.quantile(0.9)))
            seconds, iterations, bound, error = np.mean(rows, axis=0)
            print(
                f"{name:12} {label:10} {seconds:6.2f} s to converge in {iterations:4.0f} "
                f"iterations, bound {bound:,.0f}, nine tenths of errors within {error:.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
