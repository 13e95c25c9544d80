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
from lattice.calendar import Calendar, daily
from lattice.cautions import listening
from lattice.clustering.stages import (
    check_paths,
    check_size,
    cluster,
    read_weights,
    weighted_placement,
)
from lattice.cycles import check_cycle, with_known_start
from lattice.errors import InputError, check_count, named_numbers
from lattice.history import check_history, fitted_chain, yearly_outcomes
from lattice.lags import spells
from lattice.lags.fit import Choices, fit
from lattice.lags.memory import Memory
from lattice.layer import CERTAIN, Layer, Points, pick
from lattice.outlook.chain import make_chain
from lattice.outlook.check import checked
from lattice.outlook.futures import Futures
from lattice.outlook.inputs import read_inputs
from lattice.paths import read_paths
from lattice.placement import Placement, combined
from lattice.processes.volatility import Volatility
from lattice.tables import Table, read_chain, read_stages


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """Random values by stage. Make one with any of the six class methods."""

    layers: tuple[Layer, ...]
    transitions: tuple[Floats, ...]  # [t] is (nodes at t, nodes at t + 1); an extra one cycles
    quality: pd.DataFrame | None = None  # by stage, how well it kept its paths or its record
    calendar: Calendar | None = None  # the dates that it was made for, if it knows them
    starts_known: bool = False  # its first stage holds today's values, so it must not be repeated
    cycle_from: int = 0  # the stage that follows the last, in a cycle
    warnings: tuple[str, ...] = ()  # what was said while it was made
    placements: tuple[Placement, ...] = ()  # one for each factor, unless plain distance will do
    memory: Memory | None = None  # with it, layers hold inflows as they are after a usual past

    @classmethod
    def independent(cls, stages: Sequence[Table]) -> "Lattice":
        """One table a stage and one row an outcome, with an optional `probability` column."""
        layers = tuple(Layer(CERTAIN, points.possible()) for points in read_stages(stages))
        return cls(layers, (np.ones((1, 1)),) * (len(layers) - 1))

    @classmethod
    def markov(
        cls,
        stages: Sequence[Table],
        transitions: Sequence[Any],
        *,
        noise: Sequence[Table | Sequence[Table]] | None = None,
        cycle_from: int = 0,
    ) -> "Lattice":
        """One table a stage and one row a node. `transitions[t]` takes stage `t` to `t + 1`.

        A last, extra matrix closes a cycle, and leads to stage `cycle_from`. The first table may
        have a `probability` column. `noise` has, for each stage, one table of further values that
        tell nothing of the future, or a list of one such table for each node.
        """
        lattice = cls(
            *read_chain(stages, transitions, noise, cycle_from), cycle_from=int(cycle_from)
        )
        return lattice.cycling_from(cycle_from) if cycle_from else lattice

    @classmethod
    def from_paths(
        cls,
        paths: Mapping[str, Any],
        nodes: int = 100,
        seed: int = 0,
        *,
        weights: Mapping[str, float] | None = None,
    ) -> "Lattice":
        """Cluster paths, a (paths, stages) array for each name, into at most `nodes` a stage.

        `weights` says how much each name counts in the squared distance. The default is 1.
        """
        arrays = read_paths(paths)
        counted = None if weights is None else read_weights(weights, list(arrays))
        layers, moves, quality = cluster(arrays, nodes, seed, counted)
        with listening() as heard:
            if nodes > 1:  # one node is a plan on means, which is meant to have no spread
                check_paths(quality, list(arrays), counted)
        lattice = cls(layers, moves, quality, warnings=tuple(heard))
        if counted is None:
            return lattice
        placement = weighted_placement(layers, quality, counted)
        return replace(lattice, placements=(placement,))

    @classmethod
    def from_outlook(
        cls,
        start: Any,
        stages: int,
        step: str = "week",
        *,
        inflows: pd.DataFrame | pd.Series,
        forecast: pd.DataFrame | pd.Series | Sequence[pd.DataFrame | pd.Series] | None = None,
        prices: pd.DataFrame | pd.Series | None = None,
        forward: pd.DataFrame | pd.Series | None = None,
        volatility: Volatility | None = None,
        weights: Mapping[str, float] | None = None,
        nodes: int = 100,
        seed: int = 0,
        cyclic: bool = False,
        cycle_from: int = 0,
    ) -> "Lattice":
        """From what a planner has: a record of `inflows`, with a column a catchment, and the rest.

        `forecast` is a dated table of the same columns, or a list of them. The value "price" has
        the mean of `forward`, quotes or a dated curve, and varies as the spot history `prices` or
        a `volatility` says. `weights` says how much each catchment matters. With `cyclic` the
        stages from `cycle_from` on repeat for ever. `quality` compares the result with the record.
        """
        calendar = Calendar.regular(start, stages, step)
        cycle_from = check_cycle(calendar, cyclic, cycle_from, whole_years=cyclic)
        check_size(check_count("nodes", nodes), stages)
        check_count("seed", seed, least=0)
        if cyclic and volatility is not None:
            raise InputError(
                "Prices from a `volatility` spread ever wider, so they have no steady state to "
                "cycle in. Give `prices` in its place."
            )
        with listening() as heard:
            inputs = read_inputs(calendar, inflows, forecast, prices, forward, volatility, weights)
            futures = Futures.fit(inputs)
            layers, moves, placement = make_chain(
                futures, nodes, seed, cycle_from if cyclic else None
            )
            quality = checked(futures, layers, moves, seed)
        return cls(
            layers, moves, quality, calendar, not cyclic, cycle_from, tuple(heard), (placement,)
        )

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
        cycle_from: int = 0,
        paths: int = 20_000,
        seed: int = 0,
    ) -> "Lattice":
        """From a dated record with one column a name, averaged over each stage.

        Each year is one independent outcome. With `nodes`, a fitted `InflowModel` is simulated on
        `paths` paths and clustered instead, so that dry spells persist. `first` gives values that
        are known for the first stage. With `cyclic` the last stage leads back to `cycle_from`.
        """
        calendar = Calendar.regular(start, stages, step)
        cycle_from = check_cycle(calendar, cyclic, cycle_from, whole_years=bool(cycle_from))
        first = named_numbers("first", first, daily(history).columns)
        repeats_first = cyclic and not cycle_from
        known = {} if repeats_first else first
        with listening() as heard:
            if nodes is None:
                lattice = cls.independent(yearly_outcomes(history, calendar, known))
            else:
                closing = cycle_from if cyclic else None
                lattice = cls(*fitted_chain(history, calendar, known, closing, nodes, paths, seed))
            if nodes != 1:
                check_history(history, calendar, lattice.layers, lattice.transitions, bool(known))
        if repeats_first and first:
            lattice = lattice.known_once(first)
        return replace(
            lattice,
            calendar=calendar,
            starts_known=bool(known),
            cycle_from=cycle_from,
            warnings=tuple(heard),
        )

    @classmethod
    def autoregressive(
        cls,
        history: pd.DataFrame | pd.Series,
        start: Any,
        stages: int,
        step: str = "week",
        *,
        lags: int = 1,
        basins: int | Mapping[str, str] | None = None,
        weights: Mapping[str, float] | None = None,
        total: bool = True,
        noise: str = "auto",
        outcomes: int | None = None,
        recent: pd.DataFrame | pd.Series | Mapping[str, Any] | None = None,
        first: Mapping[str, float] | None = None,
    ) -> "Lattice":
        """PAR(p) inflows from a dated record. A problem gets their past as states of its own.

        Each season uses up to `lags` stages before it. Sites share the lags of their weighted sum
        within `basins`: a count, or a name for each site. With `total`, they also look at the past
        of all sites together. `noise` is "factor", which keeps inflows from being negative, or
        "additive". Each year is an outcome, or else `outcomes` of them.
        `recent` gives the inflows before the start, if the record does not, and `first` those that
        are known for the first stage.
        """
        calendar = Calendar.regular(start, stages, step)
        choices = Choices(lags, basins, weights, total, noise, outcomes, recent, first)
        with listening() as heard:
            memory, tables = fit(history, calendar, choices)
        return replace(
            cls.independent(tables),
            calendar=calendar,
            starts_known=first is not None and len(first) > 0,
            warnings=tuple(heard),
            memory=memory,
        )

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
        if self.memory and other.memory:
            raise InputError("Cannot multiply two autoregressive lattices; fit one to all sites.")
        nodes = np.array([len(left.nodes) * len(right.nodes) for left, right in pairs], float)
        noise = np.array([len(left.noise) * len(right.noise) for left, right in pairs], float)
        limits.OUTCOMES.check(nodes @ noise, "Use fewer nodes or outcomes in the product.")
        limits.TRANSITIONS.check(nodes @ nodes, "Use fewer nodes in the product.")
        cycle_from = self.cycle_from or other.cycle_from
        ours, theirs = (x.cycling_from(cycle_from) if cycle_from else x for x in (self, other))
        closes = (self.closed or other.closed) and ours.can_cycle and theirs.can_cycle
        placements = (x.placements or (Placement.by_distance(x.layers),) for x in (self, other))
        return Lattice(
            tuple(left * right for left, right in pairs),
            tuple(
                np.kron(self.transition(stage), other.transition(stage))
                for stage in range(len(self) - 1 + closes)
            ),
            quality=next((x.quality for x in (self, other) if x.placements), None),
            calendar=self.calendar or other.calendar,
            starts_known=self.starts_known or other.starts_known,
            cycle_from=cycle_from,
            warnings=tuple(dict.fromkeys(self.warnings + other.warnings)),
            placements=sum(placements, ()) if self.placements or other.placements else (),
            memory=self.memory or other.memory,
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for layer in self.layers for name in layer.names))

    @property
    def closed(self) -> bool:
        """Whether a matrix takes the last stage back to `cycle_from`."""
        return len(self.transitions) == len(self)

    @property
    def can_cycle(self) -> bool:
        """A stage with one node needs no closing matrix to lead to it."""
        return self.closed or len(self.layers[self.cycle_from].nodes) == 1

    def cycling_from(self, stage: int) -> "Lattice":
        """This lattice, with `stage` after its last."""
        stage = check_count("cycle_from", stage, least=0, most=len(self) - 1)
        if stage != self.cycle_from and (self.closed or self.cycle_from):
            raise InputError(
                f"The lattice's last stage leads to stage {self.cycle_from}, and cycle_from is "
                f"{stage}. Give both the same cycle_from."
            )
        lattice = self if stage == self.cycle_from else replace(self, cycle_from=stage)
        if not lattice.can_cycle:
            raise InputError(
                f"Stage {stage} has {len(self.layers[stage].nodes)} nodes, so a cycle from it "
                "needs a last, extra transition matrix in its lattice. Make the lattice with "
                f"cycle_from={stage}, and with that matrix or cyclic=True."
            )
        return lattice

    def stage_at(self, position: int) -> int:
        """The stage that a path is in after `position` stages, lap after lap."""
        if position < len(self):
            return position
        return self.cycle_from + (position - self.cycle_from) % (len(self) - self.cycle_from)

    def transition(self, stage: int) -> Floats:
        """From the nodes of `stage` to those of the next, which for the last is `cycle_from`."""
        if stage < len(self.transitions):
            return self.transitions[stage]
        return np.ones((len(self.layers[stage].nodes), 1))

    def table(self, stage: int) -> pd.DataFrame:
        """A stage's outcomes: their values and probabilities, indexed by Markov node.

        Inflows with lags are those that follow the expected past.
        """
        layer, outcomes = self.layers[stage], self._outcomes(stage)
        node = pd.Index(np.arange(len(outcomes)) // len(layer.noise), name="node")
        frame = pd.DataFrame(outcomes.values, index=node, columns=list(outcomes.names))
        return frame.assign(probability=outcomes.probability)

    def mean(self) -> pd.DataFrame:
        """The expected value of each name, by stage."""
        outcomes = map(self._outcomes, range(len(self)))
        rows = [dict(zip(o.names, o.probability @ o.values, strict=True)) for o in outcomes]
        return pd.DataFrame(rows).rename_axis("stage")

    @property
    def basins(self) -> dict[str, str]:
        """For each inflow with lags, the name of the basin whose lags it has."""
        memory = self.memory
        return (
            {s: memory.basins[memory.basin_of[at]] for at, s in enumerate(memory.sites)}
            if memory
            else {}
        )

    def starting_from(self, state: Mapping[str, float]) -> "Lattice":
        """With the lags that a problem's `state` has, if there are any."""
        memory = self.memory
        return (
            replace(self, memory=replace(memory, start=memory.past_in(state))) if memory else self
        )

    def dry_spells(self) -> pd.DataFrame:
        """How long and deep they are in an autoregressive lattice, and in its record."""
        if self.memory is None:
            raise InputError("dry_spells is for a lattice from `Lattice.autoregressive`.")
        return spells.table(self.memory)

    def _outcomes(self, stage: int) -> Points:
        outcomes = self.layers[stage].outcomes
        return self.memory.as_expected(stage, outcomes) if self.memory else outcomes

    def nearest(self, stage: int, values: Mapping[str, Any]) -> Integers:
        """The Markov node nearest to each point of `values`, by standardised distance."""
        nodes = self.layers[stage].nodes
        if missing := [name for name in nodes.names if name not in values]:
            raise InputError(f"Finding the nearest node of stage {stage} needs {missing}.")
        if not self.placements:
            return nodes.nearest(values)
        count = max((np.size(column) for column in values.values()), default=1)
        stage %= len(self)
        return combined(self.placements, stage, lambda each: each.nearest(stage, values, count))

    def matching(self, stage: int, other: "Lattice") -> Integers:
        """The node of `stage` that is most like each last node of `other`, which leads up to it."""
        ours, last = self.layers[stage].nodes, other.layers[-1].nodes
        if ours.names == last.names and np.array_equal(ours.values, last.values):
            return np.arange(len(last))  # nodes that look alike may still differ in what follows
        plain = self.nearest(stage, dict(zip(last.names, last.values.T, strict=True)))
        if not self.placements:
            return np.broadcast_to(plain, len(last))
        chain = (other.layers, other.transitions)
        return combined(self.placements, stage, lambda each: each.matching(stage, *chain))

    def place(self, paths: Mapping[str, Floats]) -> Integers:
        """The node of each of some (paths, positions) at each position, from its past alone."""
        count, positions = next(iter(paths.values())).shape
        stages = [self.stage_at(position) for position in range(positions)]
        if self.placements:
            return combined(self.placements, stages, lambda each: each.place(paths, stages))
        placed = np.empty((count, positions), dtype=np.int64)
        for position, stage in enumerate(stages):
            values = {name: array[:, position] for name, array in paths.items()}
            placed[:, position] = self.nearest(stage, values)
        return placed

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
            values = np.hstack([layer.nodes.values[node], layer.noise_values[node, noise]])
            for name, column in zip(layer.names, values.T, strict=True):
                drawn[name][:, stage] = column
        return self.memory.followed(drawn, range(len(self))) if self.memory else drawn

    def draw(
        self, position: int, previous: Integers | None, uniform: Floats
    ) -> tuple[Integers, Integers]:
        """Each path's node and noise, from its previous node and two uniform draws.

        `position` counts stages from the start, through all laps.
        """
        layer = self.layers[self.stage_at(position)]
        first = np.zeros(uniform.shape[1], dtype=np.int64)
        if previous is None:
            node = pick(layer.nodes.probability[None], first, uniform[0])
        else:
            before = self.stage_at(position - 1) % len(self)
            node = pick(self.transition(before), previous, uniform[0])
        if layer.own_noise is not None:
            return node, pick(layer.noise_chances, node, uniform[1])
        return node, pick(layer.noise.probability[None], first, uniform[1])
