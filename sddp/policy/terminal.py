"""One policy's cuts as the end of another problem."""

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError, check_count
from sddp.compile.identity import Identity, plain_name
from sddp.policy.trained import Policy


def ending(policy: Policy | None, stage: int | None, problem: Identity) -> tuple[Floats, float]:
    """The last stage's cuts and floor. Each node takes those of the policy's nearest node."""
    last = problem.lattice.layers[-1].nodes
    if policy is None:
        if stage is not None:
            raise InputError("terminal_stage needs a `terminal` policy.")
        return np.empty((len(last), 1 + len(problem.states), 0)), 0.0
    if not isinstance(policy, Policy):
        raise InputError(f"terminal must be a Policy; got {policy!r:.80}.")
    other = policy.problem
    if problem.cyclic:
        raise InputError("A cyclic problem has no end, so it takes no terminal policy.")
    if plain_name(other.states) != plain_name(problem.states):
        raise InputError(
            f"The terminal policy has the states {list(other.states)}, not {list(problem.states)}."
        )
    if other.sign != problem.sign:
        raise InputError(
            "One of this problem and its terminal policy minimises, and one maximises."
        )
    stage = joining_stage(policy, stage, problem)
    node = other.lattice.matching(stage, problem.lattice)
    index = other.last_step(stage)
    return policy.pool.step(index)[node], float(policy.pool.floor[index])


def joining_stage(policy: Policy, stage: int | None, problem: Identity) -> int:
    if stage is None:
        stage = len(problem.lattice) - 1
        stage = policy.lattice.stage_at(stage) if policy.problem.cyclic else stage
    return check_count("terminal_stage", stage, least=0, most=len(policy.lattice) - 1)
