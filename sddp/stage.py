"""What a user's build function sees: one stage, with its states and random values."""

import math
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from lattice.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class State:
    """A quantity carried between stages: Pyomo variables for its value at each end of one."""

    start: Any
    end: Any
    initial: float


@dataclass(frozen=True, eq=False)
class Declarations:
    """What a build function has told its `Stage`, for the compiler to read."""

    index: int
    random_names: tuple[str, ...]  # all that the lattice has in this stage
    states: dict[str, State] = field(default_factory=dict)
    randoms: dict[str, Any] = field(default_factory=dict)
    records: dict[str, Any] = field(default_factory=dict)
    duals: dict[str, tuple[Any, float]] = field(default_factory=dict)
    first: list[Any] = field(default_factory=list)


class Stage:
    """The link between one stage's Pyomo model and the stages around it."""

    def __init__(self, model: pyo.ConcreteModel, declared: Declarations) -> None:
        self.index = declared.index
        self._declared = declared
        self._block = model.sddp_stage = pyo.Block()

    def state(self, name: str, initial: float, bounds: tuple[Any, Any] = (None, None)) -> State:
        """Declare a state. `bounds` hold for its `end`; `initial` starts the first stage."""
        if name in self._declared.states:
            raise InputError(f"Stage {self.index} declares the state {name!r} twice.")
        if not math.isfinite(initial):
            found = "NaN" if math.isnan(initial) else initial
            raise InputError(f"The initial value of {name!r} is {found}; expected a number.")
        start = self._add(f"{name}.start", pyo.Var())
        end = self._add(f"{name}.end", pyo.Var(bounds=bounds))
        self._declared.states[name] = State(start, end, float(initial))
        return self._declared.states[name]

    def random(self, name: str) -> Any:
        """A random value of the lattice, for right-hand sides, bounds, costs and coefficients."""
        if name not in self._declared.random_names:
            raise InputError(
                f"Stage {self.index} asks for the random value {name!r}, which the lattice does "
                f"not have in that stage. {suggest(name, self._declared.random_names)}"
            )
        if name not in self._declared.randoms:
            # It has no value, so that a build function cannot freeze one outcome into the model.
            self._declared.randoms[name] = self._add(
                f"random {name}", pyo.Param(mutable=True, within=pyo.Reals)
            )
        return self._declared.randoms[name]

    def record(self, name: str, expression: Any) -> None:
        """Make a linear expression a column of simulations."""
        self._check_unrecorded(name)
        self._declared.records[name] = expression

    def record_dual(self, name: str, constraint: Any, scale: float = 1.0) -> None:
        """Make a column of `scale` times the objective's slope in a right-hand side."""
        self._check_unrecorded(name)
        self._declared.duals[name] = (constraint, float(scale))

    def decide_first(self, *variables: Any) -> None:
        """Fix these variables before this stage's outcome is seen (decision-hazard)."""
        for variable in variables:
            if getattr(variable, "ctype", None) is not pyo.Var:
                raise InputError(f"decide_first takes Pyomo variables; got {variable}.")
            self._declared.first.extend(variable.values() if variable.is_indexed() else [variable])

    def _add(self, name: str, component: Any) -> Any:
        self._block.add_component(name, component)
        return component

    def _check_unrecorded(self, name: str) -> None:
        if name in self._declared.records or name in self._declared.duals:
            raise InputError(f"Stage {self.index} records {name!r} twice.")
