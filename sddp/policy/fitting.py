"""Whether a saved policy is of a problem, also as the first release read that problem."""

import numpy as np
import pyomo.environ as pyo

from sddp.compile.from_pyomo import Build
from sddp.compile.identity import differences
from sddp.compile.multistage import Compiled
from sddp.policy.file import Contents
from sddp.stage import Stage


def misfits(policy: Contents, problem: Compiled) -> list[str]:
    """What sets the policy's problem apart from this one, other than the initial state."""
    found = differences(policy.problem, problem)
    if not found and not problem.cyclic:
        cuts = policy.pool.step(len(problem.steps) - 1)
        same = cuts.shape == problem.terminal_cuts.shape
        if not (same and np.allclose(cuts, problem.terminal_cuts, rtol=1e-9, atol=0)):
            found.append("the terminal policy")
    shapes = [cuts.shape[:2] for cuts in policy.pool.steps()]
    if not found and shapes != [(s.nodes, 1 + len(s.lp.outgoing)) for s in problem.steps]:
        found.append("the shape of the cuts")
    return found


def as_first_read(build: Build) -> Build:
    """Of constraints whose names print alike, the first release kept only the last."""

    def lossy(model: pyo.ConcreteModel, stage: Stage) -> None:
        build(model, stage)
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        kept = {constraint.name: constraint for constraint in constraints}
        for constraint in constraints:
            if kept[constraint.name] is not constraint:
                constraint.deactivate()

    return lossy
