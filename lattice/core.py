"""The one structure for uncertainty: a Markov chain of nodes, with independent noise on top.

Stagewise independence is a chain with one node a stage, whose noise is all the randomness.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lattice import limits
from lattice.arrays import Floats, Integers
from lattice.calendar import Calendar
from lattice.clustering import cluster
from lattice.cycles import closing_matrix, with_known_start
from lattice.errors import InputError, check_count
from lattice.history import check_names, fitted_paths, yearly_outcomes
from lattice.layer import CERTAIN, Layer, Points, Table, read_points, read_transition


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """Random values by stage. Make one with any of the four class methods."""

    layers: tuple[Layer, ...]
    transitions: tuple[Floats, ...]  # [t] is (nodes at t, nodes at t + 1); an extra one cycles
    quality: pd.DataFrame | None = None  # by stage, how well `from_paths` kept its paths
    calendar: Calendar | None = None  # the dates that it was made for, if it knows them
    starts_known: bool = False  # its first stage holds today's values, so it must not be repeated

    @classmethod
    def independent(cls, stages: Sequence[Table]) -> "Lattice":
        """One table a stage and one row an outcome, with an optional `probability` column."""
        layers = tuple(Layer(CERTAIN, points.possible()) for points in _read_stages(stages))
        return cls(layers, (np.ones((1, 1)),) * (len(layers) - 1))

    @classmethod
    def markov(cls, stages: Sequence[Table], transitions: Sequence[Any]) -> "Lattice":
        """One table a stage and one row a node. `transitions[t]` takes stage `t` to `t + 1`.

        A last, extra matrix closes a cycle. The first table may have a `probability` column.
        """
        nodes = _read_stages(stages)
        if len(transitions) not in (len(nodes) - 1, len(nodes)):
            raise InputError(
                f"{len(nodes)} stages need {len(nodes) - 1} transition matrices, or {len(nodes)} "
                f"for a cycle; got {len(transitions)}."
            )
        limits.TRANSITIONS.check(sum(len(points) ** 2 for points in nodes), "Use fewer nodes.")
        matrices = tuple(
            read_transition(
                matrix, stage, (len(nodes[stage]), len(nodes[(stage + 1) % len(nodes)]))
            )
            for stage, matrix in enumerate(transitions)
        )
        for stage in range(1, len(nodes)):
            reached = nodes[stage - 1].probability @ matrices[stage - 1]
            stated = nodes[stage].probability
            if "probability" in stages[stage] and not np.allclose(stated, reached, atol=1e-6):
                raise InputError(
                    f"The probability column of stage {stage} is {stated}, but the transitions "
                    f"give {reached}. Only the first stage of a Markov lattice needs one."
                )
            nodes[stage] = replace(nodes[stage], probability=reached)
        return cls(tuple(Layer(points, CERTAIN) for points in nodes), matrices)

    @classmethod
    def from_paths(cls, paths: Mapping[str, Any], nodes: int = 100, seed: int = 0) -> "Lattice":
        """Cluster paths, a (paths, stages) array for each name, into at most `nodes` a stage."""
        return cls(*cluster(paths, nodes, seed))

    @classmethod
    def from_history(
        cls,
        history: pd.DataFrame | pd.Series,
        start: Any,
        stages: int,
        step: str = "week",
        *,
        nodes: int | None = None,
        first: Mapping[str, float] | None = None,
        cyclic: bool = False,
        paths: int = 20_000,
        seed: int = 0,
    ) -> "Lattice":
        """From a dated record with one column a name, averaged over each stage.

        Each year is one independent outcome. With `nodes`, a fitted `InflowModel` is simulated on
        `paths` paths and clustered instead, so that dry spells persist. `first` gives values that
        are known for the first stage. With `cyclic` the last stage leads back to the first.
        """
        calendar, known = Calendar.regular(start, stages, step), {} if cyclic else first or {}
        if nodes is None:
            lattice = cls.independent(yearly_outcomes(history, calendar, known))
        else:
            simulated = Calendar.regular(start, stages + cyclic, step)
            lattice = cls.from_paths(
                fitted_paths(history, simulated, known, paths, seed), nodes, seed
            )
            if cyclic:
                layers, moves = lattice.layers, lattice.transitions
                closing = closing_matrix(layers[0], layers[-1], moves[-1])
                lattice = replace(lattice, layers=layers[:-1], transitions=(*moves[:-1], closing))
        if cyclic and first:
            check_names(first, list(lattice.names))
            lattice = lattice.known_once(first)
        return replace(lattice, calendar=calendar, starts_known=bool(known))

    def __len__(self) -> int:
        return len(self.layers)

    def __repr__(self) -> str:
        widest = max(len(layer.nodes) * len(layer.noise) for layer in self.layers)
        return f"Lattice({len(self)} stages, up to {widest} outcomes of {list(self.names)})"

    def __mul__(self, other: "Lattice") -> "Lattice":
        """Both lattices at once, independent of each other."""
        if not isinstance(other, Lattice):
            return NotImplemented
        if len(self) != len(other):
            raise InputError(f"Cannot multiply lattices of {len(self)} and {len(other)} stages.")
        pairs = list(zip(self.layers, other.layers, strict=True))
        if shared := sorted({n for left, right in pairs for n in left.names if n in right.names}):
            raise InputError(f"Both lattices of a product define {shared}; rename one side's.")
        if self.calendar and other.calendar and self.calendar != other.calendar:
            raise InputError(f"Cannot multiply lattices of {self.calendar} and {other.calendar}.")
        nodes = np.array([len(left.nodes) * len(right.nodes) for left, right in pairs], float)
        noise = np.array([len(left.noise) * len(right.noise) for left, right in pairs], float)
        limits.OUTCOMES.check(nodes @ noise, "Use fewer nodes or outcomes in the product.")
        limits.TRANSITIONS.check(nodes @ nodes, "Use fewer nodes in the product.")
        closes = (self.closed or other.closed) and self.can_cycle and other.can_cycle
        return Lattice(
            tuple(
                Layer(left.nodes * right.nodes, left.noise * right.noise) for left, right in pairs
            ),
            tuple(
                np.kron(self.transition(stage), other.transition(stage))
                for stage in range(len(self) - 1 + closes)
            ),
            calendar=self.calendar or other.calendar,
            starts_known=self.starts_known or other.starts_known,
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for layer in self.layers for name in layer.names))

    @property
    def closed(self) -> bool:
        """Whether a matrix takes the last stage back to the first."""
        return len(self.transitions) == len(self)

    @property
    def can_cycle(self) -> bool:
        """A first stage with one node needs no closing matrix."""
        return self.closed or len(self.layers[0].nodes) == 1

    def transition(self, stage: int) -> Floats:
        """From the nodes of `stage` to those of the next, which for the last is the first."""
        if stage < len(self.transitions):
            return self.transitions[stage]
        return np.ones((len(self.layers[stage].nodes), 1))

    def table(self, stage: int) -> pd.DataFrame:
        """A stage's outcomes: their values and probabilities, indexed by Markov node."""
        layer = self.layers[stage]
        outcomes = layer.outcomes
        node = pd.Index(np.arange(len(outcomes)) // len(layer.noise), name="node")
        frame = pd.DataFrame(outcomes.values, index=node, columns=list(outcomes.names))
        return frame.assign(probability=outcomes.probability)

    def mean(self) -> pd.DataFrame:
        """The expected value of each name, by stage."""
        outcomes = [layer.outcomes for layer in self.layers]
        rows = [dict(zip(o.names, o.probability @ o.values, strict=True)) for o in outcomes]
        return pd.DataFrame(rows).rename_axis("stage")

    def nearest(self, stage: int, values: Mapping[str, Any]) -> Integers:
        """The Markov node nearest to each point of `values`, by standardised distance."""
        nodes = self.layers[stage].nodes
        if missing := [name for name in nodes.names if name not in values]:
            raise InputError(f"Finding the nearest node of stage {stage} needs {missing}.")
        return nodes.nearest(values)

    def known_once(self, first: Mapping[str, float]) -> "Lattice":
        """This cycle with values that are known at its very start, and unknown in later laps."""
        moves = [self.transition(stage) for stage in range(len(self))]
        layer, transitions = with_known_start(self.layers[0], moves, first)
        return replace(self, layers=(layer, *self.layers[1:]), transitions=transitions)

    def sample(self, paths: int, seed: int = 0) -> dict[str, Floats]:
        """Random paths through the lattice: a (paths, stages) array for each name."""
        check_count("paths", paths)
        limits.PATH_VALUES.check(paths * len(self) * len(self.names), "Sample fewer paths.")
        random = np.random.default_rng(seed)
        drawn = {name: np.full((paths, len(self)), np.nan) for name in self.names}
        node = None
        for stage, layer in enumerate(self.layers):
            node, noise = self.draw(stage, node, random.random((2, paths)))
            for points, row in ((layer.nodes, node), (layer.noise, noise)):
                for name, column in zip(points.names, points.values.T, strict=True):
                    drawn[name][:, stage] = column[row]
        return drawn

    def draw(
        self, stage: int, previous: Integers | None, uniform: Floats
    ) -> tuple[Integers, Integers]:
        """Each path's node and noise in `stage`, from its previous node and two uniform draws."""
        layer = self.layers[stage]
        first = np.zeros(uniform.shape[1], dtype=np.int64)
        if previous is None:
            node = _pick(layer.nodes.probability[None], first, uniform[0])
        else:
            node = _pick(self.transition((stage - 1) % len(self)), previous, uniform[0])
        return node, _pick(layer.noise.probability[None], first, uniform[1])


def _pick(probability: Floats, row: Integers, uniform: Floats) -> Integers:
    """A column for each draw, from the distribution in its row."""
    columns = probability.shape[1]
    if columns == 1:
        return np.zeros(len(row), dtype=np.int64)
    cumulative = probability.cumsum(axis=1)
    # Lifting each row above the one before lets one search serve them all.
    lifted = cumulative / cumulative[:, -1:] + 2 * np.arange(len(probability))[:, None]
    target = np.minimum(uniform, 1 - 1e-11) + 2 * row
    return np.searchsorted(lifted.ravel(), target, side="right") - row * columns


def _read_stages(stages: Sequence[Table]) -> list[Points]:
    if isinstance(stages, pd.DataFrame | Mapping) or len(stages) == 0:
        raise InputError("A lattice needs a list of tables, one for each of its stages.")
    limits.STAGES.check(len(stages), "Use longer stages or a shorter horizon.")
    read, outcomes = [], 0
    for stage, table in enumerate(stages):
        read.append(read_points(table, stage))
        outcomes += len(read[-1])
        limits.OUTCOMES.check(outcomes, "Use fewer nodes or fewer stages.")
    return read
