"""One stage of a trained system, solved over a range of prices.

The stage's cost is concave and piecewise linear in the price, with minus the MWh sold as its slope,
and its decision is the same all along each piece. So where the decisions at two prices differ, the
two tangents cross at a price where it changes, or between two such.
"""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse

import sddp
from lattice.arrays import Floats
from lattice.cautions import silence
from models.components import Market, Pump, Shedding, Station, Thermal
from models.components.network import Network
from models.components.values import Number, Scaled, Sum, is_unlimited, names_in
from models.formulation.builder import Builder
from models.formulation.context import record_name
from models.results.first_outcomes import first_outcomes
from models.results.rebuilding import with_given
from models.results.simulated import Key
from models.results.solution import Solution
from models.results.steady import MOST_OUTCOMES
from sddp.compile.multistage import Compiled
from sddp.policy.simulation import NODES

PRICE = "the price that is tried"
BESIDE = 1e-6  # of a price: how far below and above it a change is looked for
SAME = 1e-6  # of a quantity's largest value
# A search finds every step until it has solved this many rows. Then it leaves steps together that
# come to under `ROUGH` of a quantity's largest value, and at `MOST_SOLVES` it ends.
EXACT_WORK, ROUGH, MOST_SOLVES = 200_000, 0.02, 20_000
LARGEST_TRADE = 1e6  # MW, or a price above an unlimited supply's cost would earn for ever


class Repriced:
    """The stage with one price in all its hours, or in those of `day`."""

    def __init__(
        self,
        study: Solution,
        observed: Mapping[str, float] | None,
        levels: Mapping[str, float] | None,
        stage: int = 0,
        day: pd.Timestamp | None = None,
    ) -> None:
        self.stage, self.observed, self.start = stage, dict(observed or {}), study.start(levels)
        self.lattice = study.policy.lattice.starting_from(self.start)
        builder, calendar = study.builder, study.calendar
        share = (
            1.0 if day is None else pd.Series(calendar.every_day == day, calendar.every_day, float)
        )
        network, self.markets = _at_one_price(builder.network, share)
        self.usual = builder.form.dearest_power / 2
        lattice = with_given(study.policy.lattice, [{PRICE: self.usual}] * (stage + 1))
        self.solution = study.first_stages(
            builder.of(network, lattice), self.start, stage + 1, _cap
        )
        # A random price that is plainly the market's is given too, just as `decision` gives it.
        prices = [market.price for market in _main_markets(builder.network).values()]
        self.names = {price for price in prices if isinstance(price, str) and day is None}
        builder = self.solution.builder
        self.hours = {  # at that price, by period
            period: hours * float(builder.timeline.outcomes(share, "", stage, period))
            for period, hours in builder.hours_of(stage).items()
        }
        nodes = self.lattice.layers[0].nodes
        self.choosing = (
            (self.names - self.observed.keys()) & set(nodes.names) if len(nodes) > 1 else set()
        )
        self._known = self._outcomes({})

    def sales(self) -> dict[Key, float]:
        """The results that hold the sales at that price, and their hours."""
        named = len(self.hours) > 1 or self.solution.builder.periods.ordered(self.stage)
        return {
            ("sale", market, period if named else None): hours
            for market in self.markets
            for period, hours in self.hours.items()
            if hours
        }

    def decisions(self, prices: Floats, keys: Sequence[Key], most_evened: int = 0) -> Floats:
        """(prices, keys), as means over the outcomes. Flows are evened if the solves are few."""
        paths, weights = self._paths(prices)
        even = len(self._known[1]) <= MOST_OUTCOMES and len(paths[NODES]) <= most_evened
        with silence():  # of prices that the user never gave
            found = self.solution.decide(
                paths, self.start, [record_name(*key) for key in keys], even
            )
        return weights @ np.hstack([found.columns[record_name(*key)] for key in keys])

    def steps(self, keys: Sequence[Key], reach: float) -> tuple[Floats, Floats]:
        """The prices at which any of `keys` changes, or else the MWh sold. Then a price below,
        between and above those. It looks within ± `reach` times the system's highest price."""
        highest = reach * max(self.usual, 100.0)  # per MWh
        nodes = self.lattice.layers[0].nodes
        of_nodes = np.unique(nodes.values[:, [nodes.names.index(name) for name in self.choosing]])
        borders = np.outer(of_nodes[1:] + of_nodes[:-1], [0.5 - BESIDE / 2, 0.5 + BESIDE / 2])
        prices = np.unique([-highest, highest, *borders.ravel()])
        found, outcomes = self._solve(prices, keys), len(self._known[1])
        problem = self.solution.policy.problem
        assert isinstance(problem, Compiled)
        exact = EXACT_WORK / (outcomes * sum(matrix.rows + 20 for matrix in problem.matrices))
        while True:
            values, low, high = found[:, 2 if keys else 1 :], prices[:-1], prices[1:]
            change = (np.abs(np.diff(values, axis=0)) / (np.abs(values).max(axis=0) + 1e-3)).max(
                axis=1
            )
            crossing = _crossings(prices, *found.T[:2])
            beside = BESIDE * np.maximum(np.abs(crossing), 0.01 * self.usual)
            least = SAME if len(prices) < exact else ROUGH
            wide = np.flatnonzero((change > least) & (high - low > 5 * beside))
            room = max(0, MOST_SOLVES // outcomes - len(prices)) // 2
            wide = wide[np.argsort(-change[wide], kind="stable")][:room]
            if not len(wide):
                break
            middle = crossing[wide].clip((low + 2 * beside)[wide], (high - 2 * beside)[wide])
            fresh = np.sort(np.concatenate([middle - beside[wide], middle + beside[wide]]))
            order = np.argsort(prices := np.append(prices, fresh))
            prices, found = prices[order], np.vstack([found, self._solve(fresh, keys)])[order]
        at = np.flatnonzero(change > SAME)
        inside = (prices[np.append(0, at + 1)] + prices[np.append(at, -1)]) / 2
        return np.where(high - low > 5 * beside, crossing, (low + high) / 2)[at], inside

    def _solve(self, prices: Floats, keys: Sequence[Key]) -> Floats:
        """A row for each price: the stage's cost with the future's, its slope, the `keys`, and
        the mean node, so that a change of node counts as a step."""
        (paths, weights), sales, solution = self._paths(prices), self.sales(), self.solution
        names, policy = [record_name(*key) for key in (*sales, *keys)] + ["node"], solution.policy
        revise = solution.review if solution.builder.solves_again else None
        with silence():
            found = policy.simulate(paths, record=names, workers=1, revise=revise)
        values = weights @ np.column_stack([found.columns[name][:, -1] for name in names])
        cost = weights @ found.totals * policy.problem.sign / policy.problem.discounts[:-1].prod()
        slope = -values[:, : len(sales)] @ list(sales.values())
        return np.column_stack([cost, slope, values[:, len(sales) :]])

    def _outcomes(self, more: Mapping[str, float]) -> tuple[dict[str, Any], Floats]:
        """Distinct paths and their probabilities. After the first stage they have its means."""
        paths, chances = first_outcomes(self.lattice, self.observed | dict(more))
        if self.stage:
            means = self.lattice.mean().iloc[: self.stage + 1].fillna(0.0)
            means.iloc[0] = means.iloc[0].mask(means.columns.isin(self.observed), self.observed)
            paths = {name: column.to_numpy()[None] for name, column in means.items()}
            nodes = self.lattice.place(paths) if paths else np.zeros((1, self.stage + 1), np.int64)
            return paths | {NODES: nodes}, np.ones(1)
        paths = {NODES: np.zeros((1, 1), np.int64)} | paths
        told = np.hstack([values for name, values in paths.items() if name not in self.names])
        _, kept, copy_of = np.unique(told, axis=0, return_index=True, return_inverse=True)
        return {name: values[kept] for name, values in paths.items()}, np.bincount(
            copy_of.ravel(), chances
        )

    def _paths(self, prices: Floats) -> tuple[dict[str, Any], Floats]:
        """All outcomes at each price, and the (prices, paths) weights that give their means."""
        each = [
            self._outcomes(dict.fromkeys(self.choosing, price)) if self.choosing else self._known
            for price in prices.tolist()
        ]
        owner = np.repeat(np.arange(len(prices)), [len(chances) for _, chances in each])
        paths = {name: np.vstack([part[name] for part, _ in each]) for name in each[0][0]}
        paths |= dict.fromkeys(
            [PRICE, *self.names], prices[owner, None].repeat(self.stage + 1, axis=1)
        )
        chances = np.concatenate([chances for _, chances in each])
        return paths, sparse.csr_array((chances, (owner, np.arange(len(owner)))))


def _crossings(prices: Floats, costs: Floats, slopes: Floats) -> Floats:
    """Of each two neighbours' tangents, or their middle where the cost jumps between nodes."""
    low, high, turn = prices[:-1], prices[1:], -np.diff(slopes)
    above = np.diff(costs) - slopes[1:] * (high - low)
    crossing = low + above / np.where(turn > 0, turn, np.nan)
    middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
    margin = BESIDE * np.abs(crossing)
    return np.where((crossing >= low - margin) & (crossing <= high + margin), crossing, middle)


def _main_markets(network: Network) -> dict[str, Market]:
    """By bus: the first whose price is random, or else the first that takes any amount."""

    def rank(market: Market) -> tuple[bool, bool]:
        return not names_in(market.price), not is_unlimited(market.max_sale)

    ranked = sorted(network.all(Market), key=rank)
    return {network.bus_of(market): market for market in reversed(ranked)}


def _at_one_price(network: Network, share: Number) -> tuple[Network, list[str]]:
    """The system with `PRICE` for that `share` of the time, and the markets that it moves.

    A market beside the main one keeps its spread, unless it is a contract: limited, or at a fixed
    price. With no market at all, each bus that has hydropower gets one.
    """
    main, parts, moved = _main_markets(network), list(network.components), []
    for place, part in enumerate(parts):
        if isinstance(part, Market):
            first = main[network.bus_of(part)]
            fixed = [isinstance(market.price, numbers.Real) for market in (part, first)]
            unlimited = is_unlimited(part.max_sale) or is_unlimited(part.max_purchase)
            if part is first or (unlimited and fixed[0] == fixed[1]):
                rise = Scaled(Sum(PRICE, Scaled(first.price, -1.0)), share)
                parts[place] = replace(part, price=Sum(part.price, rise))
                moved.append(part.name)
    for bus in (
        () if main else dict.fromkeys(map(network.bus_of, network.all(Station) + network.all(Pump)))
    ):
        moved.append(f"{PRICE} at {bus}")
        parts.append(Market(PRICE, bus=bus, name=moved[-1]))
    with silence():  # it has all been said
        return Network(tuple(parts), network.maximises), moved


def _cap(builder: Builder, model: pyo.ConcreteModel, stage: sddp.Stage) -> None:
    builder(model, stage)
    network = builder.network
    others = any(map(network.all, (Thermal, Shedding))) or any(bus.surplus for bus in network.buses)
    if len(network.all(Market)) > 1 or others:
        for sale in model.sale.values() if model.component("sale") is not None else ():
            if sale.lower is None or is_unlimited(-sale.lower):
                sale.setlb(-LARGEST_TRADE)
            if sale.upper is None or is_unlimited(sale.upper):
                sale.setub(LARGEST_TRADE)
