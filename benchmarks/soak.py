"""Hunt for a wrong answer that was certified, where it is likeliest: many cuts and empty lakes.

Faults of one solve in 100,000 are out of the tests' reach, and one is enough to spoil a policy.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import problems

import sddp
from sddp.solve.solver import Solver

SOLVES, HIGHS_SOLVES, TOLERANCE = 200_000, 2_000, 1e-7
USUAL_STATES = 10


def soak(policy: sddp.Policy, share: float) -> tuple[float, float, float]:
    """Relative to the bound: the most that the restart differs from itself in another order and
    with ties broken, that it differs from HiGHS, and that a cut exceeds HiGHS's next step."""
    problem, pool, random = policy.problem, policy.pool, np.random.default_rng(0)
    restart, highs = (Solver(problem, pool, method) for method in ("auto", "highs"))
    share *= min(1.0, USUAL_STATES / len(problem.states))  # a solve from anywhere takes many pivots
    count, few = (
        math.ceil(share * solves / len(problem.steps)) for solves in (SOLVES, HIGHS_SOLVES)
    )
    worst = np.zeros(3)
    for index, step in list(enumerate(problem.steps))[1:]:
        visited = policy.visits[:, index - 1].astype(float)
        lower, upper = problem.matrices[index].incoming_range()
        visited = visited[random.integers(len(visited), size=count)].clip(lower, upper)
        end = random.random(visited.shape)
        states = np.where(end < 0.3, lower, np.where(end > 0.9, upper, visited))
        outcomes = random.integers(step.outcomes, size=count)
        first, second = (
            restart.solve(
                index, states, outcomes, order=random.permutation(count), decides=ties
            ).value
            for ties in (False, True)
        )
        theirs = highs.solve(index, states[:few], outcomes[:few]).value
        before, excess = problem.steps[index - 1], []
        chances = step.chances(problem.lattice.transition(index - 1)[0])
        for state in visited[: 1 + few // step.outcomes]:
            value = chances @ highs.solve(index, state, np.arange(step.outcomes)).value
            promised = pool.envelope(index - 1, 0, state[None])[0][0]
            excess.append(promised - before.discount * value)
        found = np.abs(first - second).max(), np.abs(first[:few] - theirs).max(), max(excess)
        worst = np.maximum(worst, found)
    return tuple(worst / abs(policy.bound))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="the folder with brazil/, brazil-plants/ and new-zealand/"
    )
    parser.add_argument("--share", type=float, default=1.0, help="of the usual length")
    given = parser.parse_args()
    data = given.data
    cases = {
        "New Zealand with spreading": (problems.seven_lakes(data, spreading=4), 1_500),
        "Brazil": (problems.brazil(data), 1_000),
        "Brazil, 152 plants": (problems.plants(data), 400),
        "Sjøa, 20 nodes": (problems.sjoa(nodes=20), 1_000),
        "10 generated reservoirs": (problems.generated(10), 1_000),
    }
    print(f"{'':28}{'itself':>10}{'HiGHS':>10}{'cuts':>10}{'bound':>16}{'to HiGHS':>10}")
    sound = True
    for name, (problem, iterations) in cases.items():
        policy = problem.train(math.ceil(given.share * iterations), explore=0.1)
        errors = soak(policy, given.share)
        sound &= max(errors) < TOLERANCE
        shown = "".join(f"{error:10.0e}" for error in errors)
        print(f"{name:28}{shown}{policy.bound:16,.0f}{policy.highs_solves:10}", flush=True)
    raise SystemExit(0 if sound else f"An error is above {TOLERANCE:g} of the bound.")
