"""A multistage stochastic linear program, and the three ways to solve it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lattice import Lattice
from lattice.errors import InputError
from sddp.compile.from_pyomo import Build
from sddp.compile.identity import differences
from sddp.compile.pipeline import assemble
from sddp.grid.convex import GridValue, solve_grid
from sddp.policy.terminal import ending
from sddp.policy.trained import Policy
from sddp.risk import MeanCVaR, as_risk
from sddp.solve.solver import Solver
from sddp.train.iteration import Settings
from sddp.train.loop import Limits, Progress, train
from sddp.tree import TreeSolution, solve_tree
from sddp.workers.crew import Workers


class Problem:
    """`build(model, stage)` fills one Pyomo model for each stage of `lattice`.

    `discount` is the factor from one stage to the next, or one such factor a stage. With `cyclic`
    the last stage leads back to the first. `bound` limits the future objective, and is needed only
    where that cannot be computed. A `terminal` policy values the last state as it would at the end
    of its own `terminal_stage`, by default the one with the same number. `metadata` is saved with
    each policy.
    """

    def __init__(
        self,
        build: Build,
        lattice: Lattice,
        discount: float | Sequence[float] = 1.0,
        cyclic: bool = False,
        bound: float | None = None,
        *,
        terminal: Policy | None = None,
        terminal_stage: int | None = None,
        metadata: dict[str, Any] | None = None,
    ) -> None:
        end = partial(ending, terminal, terminal_stage)
        self.compiled = assemble(build, lattice, discount, cyclic, bound, end, metadata or {})

    @property
    def lattice(self) -> Lattice:
        return self.compiled.lattice

    def train(
        self,
        iterations: int | None = None,
        seconds: float | None = None,
        gap: float | None = None,
        risk: MeanCVaR | None = None,
        seed: int = 0,
        solver: str = "auto",
        workers: Workers = None,
        *,
        stop: str | None = None,
        explore: float = 0.0,
        parallel: int | None = None,
        progress: Callable[[Progress], None] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        resume: Policy | None = None,
    ) -> Policy:
        """Build cuts until the first limit is met or, with none, until converged.

        `stop` adds a rule: "converged", "stalled" or "interval". `workers` is a number of threads,
        a Dask Client or a scheduler's address. A share `explore` of the iterations jump to states
        all over their range. `parallel` iterations run at once; by default two, and more as cuts
        accumulate. The policy is saved to `checkpoint` as it grows. With `resume`, training
        carries on from that policy, and the limits count from there.
        """
        limits = Limits(iterations, seconds, gap, stop)
        if resume is not None:
            self._check_fits(resume, "The policy to resume")
            if risk is not None and as_risk(risk) != as_risk(resume.risk):
                raise InputError(f"The policy to resume was trained with risk={resume.risk}.")
            risk = resume.risk
        settings = Settings(self.compiled, solver, as_risk(risk), seed, explore, parallel)
        path = None if checkpoint is None else Path(checkpoint)
        return train(settings, limits, workers, progress, path, resume)

    def load(self, path: str | os.PathLike[str]) -> Policy:
        """A saved policy of this problem. Only the initial state may have changed since."""
        saved, problem = Policy.read(path), self.compiled
        self._check_fits(saved, str(path))
        policy = replace(saved, problem=problem)
        if np.array_equal(saved.problem.initial, problem.initial):
            return policy
        bound = Solver(problem, saved.pool, saved.method).bound(problem.initial)
        return replace(policy, bound=problem.sign * bound, gap=None)

    def solve_tree(self, risk: MeanCVaR | None = None) -> TreeSolution:
        """The exact optimum of the whole scenario tree, for small problems."""
        return solve_tree(self.compiled, as_risk(risk))

    def solve_grid(self, points: int = 201) -> GridValue:
        """Dynamic programming on `points` levels of the one state. It errs on the costly side."""
        return solve_grid(self.compiled, points)

    def _check_fits(self, policy: Policy, name: str) -> None:
        problem = self.compiled
        found = differences(policy.problem, problem)
        if not found and not problem.cyclic:
            cuts = policy.pool.step(len(problem.steps) - 1)
            same = cuts.shape == problem.terminal_cuts.shape
            if not (same and np.allclose(cuts, problem.terminal_cuts, rtol=1e-9, atol=0)):
                found.append("the terminal policy")
        shapes = [cuts.shape[:2] for cuts in policy.pool.steps()]
        if not found and shapes != [(s.nodes, 1 + len(s.lp.outgoing)) for s in problem.steps]:
            found.append("the shape of the cuts")
        if found:
            raise InputError(f"{name} is for another problem. They differ in {'; '.join(found)}.")
