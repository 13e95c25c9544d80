"""The public folders, against the exact optima of a separate implementation."""

import csv
import shutil
from dataclasses import replace

import pytest

from models import Line, read_jade

BOTH = {"terminal_values": True, "first_week_known": True}


@pytest.mark.parametrize(
    ("folder", "run", "flags", "iterations", "exact", "tolerance"),
    [
        ("2008", "run", {"terminal_values": True}, None, 128_312_101.46, 1e-9),
        ("2008", "run3", BOTH, None, 47_193_082.97, 1e-9),
        ("2019", "run", BOTH, None, 254_678_146.81, 1e-9),
        ("2008", "run2", BOTH, 300, 72_238_657, 1e-3),
        ("2008", "run4", {"yearly_discount": True}, 50, 1.26576e9, 1e-3),
        ("2008", "run4", {}, 60, 1.00337e9, 1e-3),
    ],
)
def test_published_costs(data, folder, run, flags, iterations, exact, tolerance):
    policy = read_jade(data / "new-zealand" / folder, run, **flags).plan().problem.train(iterations)
    assert policy.bound == pytest.approx(exact, rel=tolerance)
    assert policy.highs_solves < 0.01 * policy.solves


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_with_all_lines_out(data, solver):
    found = read_jade(data / "new-zealand" / "2008", terminal_values=True)
    islands = found.system.with_components(
        c for c in found.system.components if not isinstance(c, Line)
    )
    policy = replace(found, system=islands).plan().problem.train(solver=solver)
    assert policy.bound == pytest.approx(9_803_982_135.60, rel=1e-9)


def test_the_long_format_folder_runs_as_it_lies(data):
    found = read_jade(data / "new-zealand" / "2019-long-format")
    policy = found.plan().problem.train(60)
    simulation = policy.simulate(200, record=[])
    assert 0.8 * simulation.mean < policy.bound < simulation.mean + simulation.halfwidth
    assert "thermal_fuel_supply.csv" in found.unread_files


def test_a_folder_rewritten_with_the_long_tables_costs_the_same(data, tmp_path):
    folder = shutil.copytree(
        data / "new-zealand" / "2008", tmp_path / "long", copy_function=shutil.copyfile
    )
    folder.chmod(0o755)

    def rewrite(wide, long, header, rows):
        with (folder / f"{wide}.csv").open() as file:
            table = list(csv.DictReader(line for line in file if line.strip() and line[0] != "%"))
        lines = [header, *(",".join(map(str, row)) for old in table for row in rows(old))]
        (folder / f"{long}.csv").write_text("\n".join(lines))
        (folder / f"{wide}.csv").unlink()

    def outages(row):
        return [
            (row["YEAR"], row["WEEK"], "all", name, mw)
            for name, mw in list(row.items())[2:]
            if float(mw)
        ]

    rewrite("station_outages", "generator_outages", "YEAR,WEEK,LOADBLOCK,STATION,OUTAGE", outages)
    rewrite("transmission_outages", "line_outages", "YEAR,WEEK,LOADBLOCK,LINE,REDUCTION", outages)
    rewrite(
        "fixed_stations",
        "fixed_generation",
        "STATION,NODE,YEAR,WEEK,LOADBLOCK,GENERATION",
        lambda row: [(*list(row.values())[:4], block, row[block]) for block in list(row)[4:]],
    )
    rewrite(
        "lost_load",
        "demand_response",
        "SECTOR,TRANCHE,NODE,YEAR,WEEK,LOADBLOCK,MODE,TYPE,BOUND,PRICE",
        lambda r: [
            (
                r["SECTOR"],
                r["SEGMENT"],
                r["NODE"],
                "all,1-52,all,power,proportional",
                float(r["PROPORTION"]) * float(r["BOUND"]),
                r["COST"],
            )
        ],
    )
    found = read_jade(folder, terminal_values=True)
    assert found.plan().problem.train().bound == pytest.approx(128_312_101.46, rel=1e-9)
    # With no lines, load is shed, so the tranches count too.
    islands = found.system.with_components(
        c for c in found.system.components if not isinstance(c, Line)
    )
    assert replace(found, system=islands).plan().problem.train().bound == pytest.approx(
        9_803_982_135.60, rel=1e-9
    )
