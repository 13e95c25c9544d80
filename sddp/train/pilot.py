"""A few iterations that measure the money a problem moves, so that its scale can be chosen."""

import math
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

from lattice.cautions import listening, warn
from sddp.compile.money import calibrated
from sddp.compile.multistage import Compiled
from sddp.errors import SolverError, UnboundedError
from sddp.risk import Risks
from sddp.train.iteration import Settings
from sddp.train.trainer import Trainer
from sddp.workers.threads import Threads

MOST_ITERATIONS = 20
_FOUND: WeakKeyDictionary[Compiled, dict[str, Compiled]] = WeakKeyDictionary()


def calibrate(built: Compiled, method: str) -> Compiled:
    """It depends on no seed or limit, so it is worked out once."""
    found = _FOUND.setdefault(built, {})
    if method in found:
        for message in found[method].warnings[len(built.warnings) :]:
            warn(message)
    else:
        with listening() as heard:
            problem = calibrated(built, partial(_moved, method))
        found[method] = replace(problem, warnings=(*built.warnings, *heard))
    return found[method]


def _moved(method: str, problem: Compiled, enough: float) -> float:
    settings = Settings(problem, method, Risks.of(None, len(problem.lattice)), 0, 0.0, 1)
    try:
        trainer = Trainer(settings, Threads(1), None)
        while trainer.iterations < MOST_ITERATIONS:
            trainer.advance(math.inf)
            # A bound only rises, so a negative one can still shrink.
            if trainer.bounds[-1] >= enough or -trainer.bounds[-1] >= 100 * enough:
                break
    except (SolverError, UnboundedError):
        return 0.0  # at a lower ceiling it may work, and training reports it if not
    return abs(trainer.bounds[-1])
