"""Brazil: `regions` is the four-region benchmark, and `plants` the nation plant by plant."""

from cases.brazil.regions import brazil_plan
from cases.brazil.study import run

__all__ = ["brazil_plan", "run"]
