"""A trained problem's stages, built again in another form, for solves under the same cuts."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

import sddp
from lattice import Lattice
from lattice.cautions import silence
from lattice.layer import CERTAIN, Layer, Points
from sddp.compile.from_pyomo import Build
from sddp.compile.money import priced
from sddp.compile.multistage import Compiled
from sddp.solve.cuts import CutPool


def with_given(lattice: Lattice, usual: Iterable[Mapping[str, float]]) -> Lattice:
    """With more random values in its first stages, which each solve is then given."""
    layers = list(lattice.layers)
    for stage, values in enumerate(usual):
        point = Points(tuple(values), np.array([list(values.values())]), np.ones(1))
        layers[stage] *= Layer(CERTAIN, point)
    return replace(lattice, layers=tuple(layers))


def first_of(lattice: Lattice, stages: int) -> Lattice:
    moves = lattice.transitions[: stages - 1]
    return replace(lattice, layers=lattice.layers[:stages], transitions=moves, cycle_from=0)


def rebuilt(problem: Compiled, build: Build, lattice: Lattice, cyclic: bool = False) -> Compiled:
    """In the same unit of money, from the same initial state."""
    discounts = problem.discounts[: len(lattice)].tolist()
    with silence():  # it has all been said
        built = sddp.Problem(build, lattice, discounts, cyclic, integers="relax").compiled
    built = priced(built, *problem.money) if problem.money else built
    return replace(built, initial=problem.initial, metadata=problem.metadata)


def moved_to(policy: sddp.Policy, problem: Compiled) -> sddp.Policy:
    """The policy on a problem of its first stages, or of all."""
    steps = zip(policy.pool.steps(), problem.steps, strict=False)
    cuts = [step_cuts[: step.nodes] for step_cuts, step in steps]
    return replace(policy, problem=problem, pool=CutPool.of(cuts, policy.pool.floor[: len(cuts)]))
