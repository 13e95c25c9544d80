"""The sections of the report on any system."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sddp
from models.formulation.context import SLACKS, UNITS
from models.report import charts
from models.report.diagram import river_diagram
from models.report.page import Section, amount
from models.results.simulated import TRACE, WHOLE_STAGE, Results
from models.results.solution import Solution

MOST_PANELS = 12
LAPS_SHOWN = 3  # of a cycle
STOPS = {
    "converged": "it had converged",
    "gap": "the gap was small enough",
    "interval": "the bound was inside the simulated interval",
    "stalled": "the bound had stalled",
    "iterations": "it reached its limit of iterations",
    "seconds": "it reached its limit of time",
}


def study_sections(study: Solution, results: Results | None) -> list[Section]:
    network, calendar = study.builder.network, study.calendar
    decision = Section(
        f"This {calendar.step}'s decision",
        decision_text(study),
        decision_tables(study),
    )
    return [
        decision,
        Section("The river", figures={"Reservoirs, stations and channels": river_diagram(network)}),
        training_section(
            study.policy,
            results.simulation if results else None,
            objective_of(study),
        ),
        *([_simulation_section(results, LAPS_SHOWN * len(calendar))] if results else []),
        _water_value_section(study),
    ]


def objective_of(study: Solution) -> str:
    return f"{'revenue' if study.builder.network.maximises else 'cost'} in {study.currency}"


def decision_text(study: Solution) -> str:
    step, day = study.calendar.step, study.calendar.edges[0]
    text = f"For the {step} from {day.day} {day:%B %Y}. "
    if len(study.builder.lattice.table(0)) > 1:
        text += "Its outcome is not yet known, so these are means over its outcomes. "
    return text + "A water value is what one more unit in the reservoir today would be worth."


def decision_tables(study: Solution) -> dict[str, pd.DataFrame]:
    decision, lakes = study.usual_decision, pd.DataFrame(study.policy.metadata["reservoirs"]).T
    whole = decision[decision["block"] == WHOLE_STAGE]
    value = {q: rows.set_index("component")["value"] for q, rows in whole.groupby("quantity")}
    currency, energy = study.currency, lakes["energy"].astype(float)
    reservoirs = {
        "now, million m³": lakes["initial"].astype(float),
        "at the end": value["storage"],
        f"water value, {currency}/m³": value["water value"],
        f"{currency}/MWh": 1e3 * value["water value"] / energy.where(energy > 0),
    }
    tables = {"Reservoirs": _table(reservoirs, "reservoir", lakes.index)}
    prices = decision[decision["quantity"] == "price"]
    tables[f"Prices, {currency}/MWh"] = _table(
        _by_block(prices), "bus", prices["component"].unique()
    )
    stations = value.get("release", pd.Series()).index
    if len(stations):
        columns = {
            "release, m³/s": value["release"],
            "spill, m³/s": value["spill"],
            "MW": value["generation"],
        }
        releases = decision[
            (decision["quantity"] == "release") & (decision["block"] != WHOLE_STAGE)
        ]
        columns |= {f"release, {block}": flows for block, flows in _by_block(releases).items()}
        tables["Stations"] = _table(columns, "station", stations)
    other = whole["quantity"].isin(["flow", "generation", "pumping", "sale", "shedding", *SLACKS])
    other = whole[other & ~whole["component"].isin(stations) & (whole["value"].abs() > TRACE)]
    if len(other):
        tables["Everything else that runs"] = other[["component", "quantity", "value", "unit"]]
    return tables


def training_section(
    policy: sddp.Policy, simulation: sddp.Simulation | None, objective: str
) -> Section:
    figure, (panel,) = charts.panels([""], "iteration", objective)
    bound = policy.log.set_index("iteration")["bound"]
    panel.plot(bound, color=charts.BLUE, label="bound", marker="o" if len(bound) < 15 else None)
    text = f"The bound on the expected {objective} is {amount(policy.bound)} "
    text += f"after {policy.iterations:,} iterations. "
    text += f"Training stopped because {STOPS.get(policy.stopped_by, 'it was cut short')}. "
    shown = [*bound.iloc[len(bound) // 10 :]]
    if simulation is not None:
        mean, margin = simulation.mean, np.nan_to_num(simulation.halfwidth)
        text += f"On {len(simulation.totals):,} paths the policy's mean is "
        text += f"{amount(mean)} ± {amount(margin)} (95%). "
        panel.axhline(mean, color=charts.ORANGE, linestyle="--", label="simulated mean")
        panel.axhspan(mean - margin, mean + margin, color=charts.ORANGE, alpha=0.15, lw=0)
        shown += [mean - margin, mean + margin]
    if policy.risk is not None:
        text += "The bound includes risk aversion, so the simulated mean need not meet it."
    room = max(0.3 * np.ptp(shown), 1e-4 * abs(policy.bound), 1e-12)
    panel.set_ylim(min(shown) - room, max(shown) + room)
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.legend(fontsize=8, frameon=False)
    return Section("Convergence", text, figures={"The bound, by iteration": figure})


def slack_use(results: Results) -> pd.DataFrame:
    """For each soft limit that was ever broken: on what share of paths, and by how much at most."""
    rows = []
    for quantity, component, block in results.recorded(SLACKS):
        worst = results.paths_of(quantity, component, block).to_numpy().max(axis=0)
        if block is None and worst.max() > TRACE:
            rows.append(
                (component, quantity, 100 * (worst > TRACE).mean(), worst.max(), UNITS[quantity])
            )
    return pd.DataFrame(rows, columns=["component", "slack", "% of paths", "most", "unit"])


def _simulation_section(results: Results, stages: int) -> Section:
    levels = {
        name: results.level_paths(name).iloc[: stages + 1]
        for _, name, _ in results.recorded(["storage"])[:MOST_PANELS]
    }
    prices = {
        bus if block is None else f"{bus}, {block}": results.paths_of("price", bus, block)
        .iloc[:stages]
        .dropna()
        for _, bus, block in results.recorded(["price"])[:MOST_PANELS]
    }
    plots = (("Storage", levels, "million m³"), ("Prices", prices, f"{results.currency}/MWh"))
    figures = {
        title: charts.fans(dict(sorted(samples.items())), unit)
        for title, samples, unit in plots
        if samples
    }
    broken = slack_use(results)
    text = f"The policy followed on {len(results.paths):,} paths. "
    if len(broken):
        return Section("Simulation", text, {"Soft limits that were broken": broken}, figures)
    return Section("Simulation", text + "No soft limit was broken.", figures=figures)


def _water_value_section(study: Solution) -> Section:
    table, currency = study.usual_water_values, study.currency
    column, unit = ("per_mwh", "MWh") if table["per_mwh"].notna().all() else ("per_m3", "m³")
    lakes = dict(list(table.groupby("reservoir", sort=False))[:MOST_PANELS])
    values, unvisited = {}, {}
    for name, rows in lakes.items():
        dates = pd.DatetimeIndex(rows["date"].unique())
        levels = np.linspace(0, 100, len(rows) // len(dates))
        values[name] = pd.DataFrame(rows[column].to_numpy().reshape(len(dates), -1), dates, levels)
        unvisited[name] = pd.DataFrame(~rows["visited"].to_numpy().reshape(len(dates), -1))
    unit = f"{currency}/{unit}"
    text = "The value of water kept at the end of each stage, in the money of that stage's date. "
    if len(lakes) > 1:
        text += "The other reservoirs are at their usual levels. "
    if any(len(layer.nodes) > 1 for layer in study.builder.lattice.layers):
        text += "Values are averaged over the lattice's nodes. "
    if missed := (~table["visited"]).sum():
        text += f"Training never came near {missed:,} of these {len(table):,} levels and dates. "
        text += "They are dotted or veiled, and should not be relied on. "
    if table["reservoir"].nunique() > MOST_PANELS:
        text += f"The first {MOST_PANELS} reservoirs are shown."
    return Section(
        "Water values",
        text,
        figures={
            "By level": _curves(lakes, column, unit),
            "By date and level": charts.heat_maps(values, "", "level, % of range", unit, unvisited),
        },
    )


def _curves(lakes: dict[str, pd.DataFrame], column: str, unit: str) -> Figure:
    figure, axes = charts.panels(list(lakes), "million m³", unit)
    for panel, rows in zip(axes, lakes.values(), strict=True):
        dates = rows["date"].unique()
        rows = rows[rows["date"].isin(dates[:: max(1, -(-len(dates) // 4))])]
        for index, (date, curve) in enumerate(rows.groupby("date")):
            panel.plot(curve["level"], curve[column], ":", color=f"C{index}", linewidth=1)
            trusted = curve[column].where(curve["visited"])
            panel.plot(
                curve["level"], trusted, ".-", color=f"C{index}", ms=3, label=f"{date:%Y-%m-%d}"
            )
        usual = 3 * rows[column].quantile(0.7)
        if 0 < usual < rows[column].max():  # a penalty's slope would flatten the rest
            panel.set_ylim(min(0, rows[column].min()), usual)
    axes[0].legend(fontsize=7, frameon=False)
    return figure


def _table(columns: dict[str, pd.Series], name: str, rows: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(columns).reindex(rows).rename_axis(name).reset_index()


def _by_block(rows: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        block: part.set_index("component")["value"]
        for block, part in rows.groupby("block", sort=False)
    }
