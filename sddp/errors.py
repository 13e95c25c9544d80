"""Why a solve can end without an answer."""

from lattice.errors import InputError


class InfeasibleError(InputError):
    """A stage has no feasible decision for some incoming state and outcome."""

    _stage = 0


class UnboundedError(InputError):
    """A stage's objective can improve without limit."""


class SolverError(RuntimeError):
    """A numerical method failed on a problem that may well be sound."""
