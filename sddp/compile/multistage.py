"""A whole problem as plain data: all that a solver, or a worker on another machine, needs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lattice.arrays import Floats, Integers
from sddp.compile.identity import Identity
from sddp.compile.matrix import Matrix
from sddp.compile.packing import Program
from sddp.compile.steps import Step

WEIGHT_LEFT = 1e-4  # of a cycle's costs, when following it further no longer matters


@dataclass(frozen=True, eq=False)
class Compiled(Identity):
    steps: tuple[Step, ...]
    matrices: tuple[Matrix, ...]
    program: Program
    terminal_cuts: Floats  # (nodes of the last step, 1 + states, cuts); often there are none
    terminal_floor: float

    @cached_property
    def tree_widths(self) -> list[float]:
        """How many nodes of the scenario tree each step has, in one lap."""
        widths, ways = [], (self.program.start > 0).astype(float)
        for step in self.steps:
            ways = np.minimum(ways * np.count_nonzero(step.layer.noise.probability), 1e200)
            widths.append(float(ways.sum()))
            ways = ways @ (step.transition > 0)
        return widths

    @cached_property
    def state_ranges(self) -> tuple[np.ndarray, Floats, Floats]:
        """By step: whether it begins a stage, and the range of the states that come into it."""
        begins = np.diff([step.stage for step in self.steps], prepend=-1) > 0
        ranges = [np.array(m.incoming_range())[:, : len(self.states)] for m in self.matrices]
        lower, upper = np.stack(ranges, axis=1)
        return begins, lower, upper

    def tour(self, index: int) -> Integers:
        first = self.program.shapes["first_outcome"][index]
        return self.program.tour[first : first + self.steps[index].outcomes]

    def laps(self, most_steps: int) -> int:
        """How often to go round: until little weight is left, or for about `most_steps`."""
        if not self.cyclic:
            return 1
        needed = math.ceil(math.log(WEIGHT_LEFT) / np.log(self.discounts).sum())
        return min(needed, max(2, most_steps // len(self.lattice)))

    def weights(self, positions: int) -> Floats:
        """The discount on each of the first steps taken, lap after lap."""
        discounts = np.resize(self.program.shapes["discount"], positions)
        return np.append(1.0, discounts[:-1].cumprod())
