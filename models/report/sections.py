"""The sections of the report on any system."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sddp
from models.formulation.context import SLACKS, UNITS
from models.report import charts, pictures
from models.report.comparisons import changes_section
from models.report.diagram import river_diagram
from models.report.first_screen import decision_section, first_tables
from models.report.headline import Headline, headline, objective_of
from models.report.page import Section, amount
from models.results.changes import Earlier, changes_table
from models.results.simulated import TRACE, Results
from models.results.solution import Solution

MOST_PANELS = 12
LAPS_SHOWN = 3  # of a cycle
STOPS = {
    "converged": "it had converged",
    "gap": "the gap was small enough",
    "interval": "the bound was inside the simulated interval",
    "stalled": "the bound had stalled",
    "accuracy": "the water values were as accurate as asked",
    "wrong cut": "a cut was found to be wrong",
    "cut file": "its cuts were read from a file",
    "iterations": "it reached its limit of iterations",
    "seconds": "it reached its limit of time",
}
RELAXED = "The bound is only that of the linear relaxation, so the policy need not reach it. "


def study_sections(
    study: Solution,
    results: Results | None,
    earlier: Earlier | None = None,
    answers: Headline | None = None,
) -> list[Section]:
    """`answers` saves working them out again."""
    sections = [decision_section(study, answers or headline(study, results))]
    if earlier is not None:
        sections.append(changes_section(study, earlier, changes_table(study, earlier, results)))
    if results is not None:
        sections.append(_simulation_section(study, results, earlier))
    if outlook := pictures.outlook_chart(study, earlier):
        text = "The bands hold half, and nine tenths, of the lattice's outcomes."
        spreads = pictures.record_spreads(study.builder.lattice)
        details = {"The lattice against the record": spreads} if len(spreads) else {}
        if study.builder.lattice.memory:
            text += " A dry spell's length is in stages, and its depth in stages of mean flow."
            details["Dry spells against the record"] = (
                study.builder.lattice.dry_spells().reset_index()
            )
        live = {"Inflows and prices": outlook}
        sections.append(Section("Outlook", text, charts=live, details=details))
    diagram = {"Reservoirs, stations and channels": river_diagram(study.builder.network)}
    simulation = results.simulation if results else None
    training = training_section(study.policy, simulation, objective_of(study))
    return [
        *sections,
        _water_value_section(study),
        Section("The river", figures=diagram),
        replace(training, text=training.text + _stand_in_text(study, results)),
    ]


def summary_section(study: Solution) -> Section:
    """The first screen's tables under one line on training. It needs no simulation."""
    policy, metadata = study.policy, study.policy.metadata
    text = f"{len(study.calendar):,} {study.calendar.step}s from {metadata['dates'][0]}. "
    text += _bound_text(policy, objective_of(study)) + _stand_in_text(study, None)
    return Section(metadata["system"], text, first_tables(study, headline(study, None)))


def training_section(
    policy: sddp.Policy, simulation: sddp.Simulation | None, objective: str
) -> Section:
    figure, (panel,) = charts.panels([""], "iteration", objective)
    bound = policy.log.set_index("iteration")["bound"]
    panel.plot(bound, color=charts.BLUE, label="bound", marker="o" if len(bound) < 15 else None)
    text = _bound_text(policy, objective)
    shown = [*bound.iloc[len(bound) // 10 :]]
    if simulation is not None:
        mean, margin = simulation.mean, np.nan_to_num(simulation.halfwidth)
        text += f"On {len(simulation.totals):,} paths the policy's mean is "
        text += f"{amount(mean)} ± {amount(margin)} (95%). "
        panel.axhline(mean, color=charts.ORANGE, linestyle="--", label="simulated mean")
        panel.axhspan(mean - margin, mean + margin, color=charts.ORANGE, alpha=0.15, lw=0)
        shown += [mean - margin, mean + margin]
    if policy.risk is not None:
        text += "The bound includes risk aversion, so the simulated mean need not meet it. "
    room = max(0.3 * np.ptp(shown), 1e-4 * abs(policy.bound), 1e-12)
    panel.set_ylim(min(shown) - room, max(shown) + room)
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.legend(fontsize=8, frameon=False)
    chart = pictures.bound_chart(policy, simulation, objective, panel.get_ylim())
    title = "The bound, by iteration"
    return Section("Convergence", text, figures={title: figure}, charts={title: chart})


def _bound_text(policy: sddp.Policy, objective: str) -> str:
    text = f"The bound on the expected {objective} is {amount(policy.bound)} "
    text += f"after {policy.iterations:,} iterations. "
    text += f"Training stopped because {STOPS.get(policy.stopped_by, 'it was cut short')}. "
    return text + RELAXED * policy.relaxed


def _stand_in_text(study: Solution, results: Results | None) -> str:
    if not study.stand_in:
        return ""
    text = "The bound is that of a linear stand-in for head. Results are at the true head. "
    if results is None:
        return text
    return text + f"On these paths the stand-in's mean is off by {amount(results.stand_in_error)}."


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


def _simulation_section(study: Solution, results: Results, earlier: Earlier | None) -> Section:
    stages, unit = LAPS_SHOWN * len(study.calendar), f"{results.currency}/MWh"
    levels = {
        name: results.level_paths(name).iloc[: stages + 1]
        for _, name, _ in results.recorded(["storage"])[:MOST_PANELS]
    }
    prices, figures, live = pictures.price_paths(study, results, stages), {}, {}
    if levels:
        figures["Storage"] = charts.fans(dict(sorted(levels.items())), "million m³")
        live["Storage"] = pictures.storage_chart(study, results, stages, earlier)
    if prices:
        figures["Prices"] = charts.fans(dict(sorted(list(prices.items())[:MOST_PANELS])), unit)
        live["Prices"] = pictures.fan_chart("Bus", prices, unit)
    broken = slack_use(results)
    text = f"The policy followed on {len(results.paths):,} paths. "
    text += "The bands hold half, and nine tenths, of them. "
    if len(broken):
        return Section("Simulation", text, {"Soft limits that were broken": broken}, figures, live)
    return Section("Simulation", text + "No soft limit was broken.", {}, figures, live)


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
    text += "The band is how far it may be from what endless training would give. "
    if len(lakes) > 1:
        text += "The other reservoirs are at their usual levels. "
    if any(len(layer.nodes) > 1 for layer in study.builder.lattice.layers):
        text += "Values are averaged over the lattice's nodes. "
    if missed := (~table["visited"]).sum():
        text += f"Training never came near {missed:,} of these {len(table):,} levels and dates. "
        text += "They are dotted or veiled, and should not be relied on. "
    curves, maps = pictures.water_value_charts(study, column, unit)
    return Section(
        "Water values",
        text,
        figures={
            "By level": _curves(lakes, column, unit),
            "By date and level": charts.heat_maps(values, "", "level, % of range", unit, unvisited),
        },
        charts={"By level": curves, "By date and level": maps},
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
