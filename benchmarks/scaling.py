"""Time and memory at ten times the usual stages, cuts and simulations, and with 50 reservoirs.

Each row has its own process, and one thread.
"""

import argparse
import multiprocessing
import resource
import statistics
import time
from functools import partial
from pathlib import Path

import problems

FEW, MANY = 200, 2_000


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


def micros(run):
    """Microseconds a solve, and the result."""
    start = time.perf_counter()
    result = run(workers=1)
    return 1e6 * (time.perf_counter() - start) / result.solves, result


def compare(name, make, paths):
    """Short and long runs alternate, as a machine's speed drifts."""
    problem, policies = make(), {}
    problem.train(1)
    training, simulation = ({FEW: [], MANY: []} for _ in range(2))
    for iterations in (FEW, FEW, MANY, FEW, FEW):
        each, policies[iterations] = micros(partial(problem.train, iterations))
        training[iterations].append(each)
    for iterations in (FEW, MANY) * 3:
        simulate = partial(policies[iterations].simulate, paths, record=[])
        simulation[iterations].append(micros(simulate)[0])
    print(f"{name:16}", end="")
    for times in (training, simulation):
        few, many = map(statistics.median, times.values())
        print(f"{few:10.2f}{many:8.2f}{many / few:7.2f}", end="")
    print(flush=True)


def each_apart(function, rows):
    for row in rows:
        process = multiprocessing.get_context("spawn").Process(target=function, args=row)
        process.start()
        process.join()
        if process.exitcode:
            raise SystemExit(f"{row[0]} failed.")


def sizes(data):
    brazil = partial(problems.brazil, data)
    rows = [
        ("Brazil", brazil, 200, 2_000),
        ("Brazil, 10 x stages", partial(brazil, 240), 200, 2_000),
        ("Brazil, 10 x simulations", brazil, 200, 20_000),
        ("Sjøa", problems.sjoa, 200, 50_000),
        ("Sjøa, 10 x simulations", problems.sjoa, 200, 500_000),
        ("5 generated reservoirs", partial(problems.generated, 5, stages=52), 200, 500),
        ("50 generated reservoirs", partial(problems.generated, 50, stages=52), 200, 500),
    ]
    print(f"{'':32} build s train s µs/solve   sim s µs/solve     MB  to HiGHS")
    each_apart(measure, rows)


def cuts(data):
    rows = [
        ("Sjøa", problems.sjoa, 50_000),
        ("Brazil", partial(problems.brazil, data), 10_000),
        ("New Zealand", partial(problems.seven_lakes, data), 1_000),
        ("152 plants", partial(problems.plants, data), 1_000),
    ]
    print(f"µs a solve with {FEW} and {MANY} iterations, and the ratio: training, then simulation")
    each_apart(compare, rows)


PARTS = {part.__name__: part for part in (sizes, cuts)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="has brazil/, brazil-plants/ and new-zealand/")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=list(PARTS))
    given = parser.parse_args()
    for name in given.only:
        PARTS[name](given.data)
