"""Time and memory at ten times the usual stages, cuts and simulations, and with 50 reservoirs.

Usage: python benchmarks/scaling.py DATA_FOLDER. Each row has its own process, and one thread.
"""

import multiprocessing
import resource
import sys
import time
from functools import partial
from pathlib import Path

import problems


def measure(name, make, iterations, paths):
    problems.generated(1, stages=2).train(1)
    start = time.perf_counter()
    problem = make()
    built = time.perf_counter()
    policy = problem.train(iterations, workers=1)
    trained = time.perf_counter()
    simulation = policy.simulate(paths, record=[], workers=1)
    simulated = time.perf_counter()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    training, simulating = trained - built, simulated - trained
    print(f"{name:32}{built - start:8.1f}", end="")
    for seconds, solves in ((training, policy.solves), (simulating, simulation.solves)):
        print(f"{seconds:8.1f}{1e6 * seconds / solves:9.1f}", end="")
    print(f"{peak:7.0f}{policy.highs_solves / policy.solves:10.3%}", flush=True)


if __name__ == "__main__":
    data = Path(sys.argv[1])
    brazil, lakes = partial(problems.brazil, data), partial(problems.seven_lakes, data)
    rows = [
        ("Brazil", brazil, 200, 2_000),
        ("Brazil, 10 x stages", partial(brazil, 240), 200, 2_000),
        ("Brazil, 10 x cuts", brazil, 2_000, 2_000),
        ("Brazil, 10 x simulations", brazil, 200, 20_000),
        ("New Zealand", lakes, 200, 500),
        ("New Zealand, 10 x cuts", lakes, 2_000, 500),
        ("Sjøa", problems.sjoa, 200, 50_000),
        ("Sjøa, 10 x cuts", problems.sjoa, 2_000, 50_000),
        ("Sjøa, 10 x simulations", problems.sjoa, 200, 500_000),
        ("5 generated reservoirs", partial(problems.generated, 5, stages=52), 200, 500),
        ("50 generated reservoirs", partial(problems.generated, 50, stages=52), 200, 500),
    ]
    print(f"{'':32} build s train s µs/solve   sim s µs/solve     MB  to HiGHS")
    for row in rows:
        process = multiprocessing.get_context("spawn").Process(target=measure, args=row)
        process.start()
        process.join()
