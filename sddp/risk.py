"""Risk measures. One is only a way to reweight probabilities."""

from dataclasses import dataclass

import numpy as np

from lattice.arrays import Floats
from lattice.errors import InputError


@dataclass(frozen=True)
class MeanCVaR:
    """`(1 - weight) * mean + weight *` the mean of the worst `tail` share, nested over stages.

    `tail=0` is the worst case. The first stage's own outcomes are averaged.
    """

    weight: float
    tail: float

    def __post_init__(self) -> None:
        for name, value in (("weight", self.weight), ("tail", self.tail)):
            if not 0 <= value <= 1:
                raise InputError(f"The {name} of MeanCVaR must be from 0 to 1; got {value}.")

    @property
    def neutral(self) -> bool:
        return self.weight == 0 or self.tail == 1

    def reweight(self, probability: Floats, cost: Floats) -> Floats:
        """Weights under which the mean of `cost` is this measure of it, along the last axis."""
        worst_first = np.argsort(-cost, axis=-1, kind="stable")
        reached = np.take_along_axis(probability, worst_first, -1).cumsum(axis=-1)
        covered = np.minimum(reached / self.tail, 1) if self.tail > 0 else (reached > 0) * 1.0
        share = np.empty_like(covered)
        np.put_along_axis(share, worst_first, np.diff(covered, prepend=0), -1)
        return (1 - self.weight) * probability + self.weight * share


NEUTRAL = MeanCVaR(0.0, 1.0)


def as_risk(risk: MeanCVaR | None) -> MeanCVaR:
    if risk is not None and not isinstance(risk, MeanCVaR):
        raise InputError(f"risk must be a MeanCVaR or None; got {risk!r}.")
    return NEUTRAL if risk is None or risk.neutral else risk
