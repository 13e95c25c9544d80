import json

import pandas as pd
import pytest

from cases.cli import main

RIVER = """
from lattice import Lattice
from models import Block, EndValue, Hours, Market, Reservoir, Station, System

system = System(
    Reservoir({name!r}, 50, {level}, "rain"),
    Station("plant", {name!r}, max_flow=10, energy=1.0),
    Market("price"),
    [Hours(84, stages=1), Block("day", share=0.5), Block("night", share=0.5)],
    EndValue({worth}),
    currency={currency!r},
)
plan = system.plan(Lattice.independent([{{"rain": [{rain}], "price": [{price}]}}] * 3), {start!r})
"""
LAST_WEEK = {"name": "=NA", "level": 30, "worth": 40, "rain": 4, "price": 50, "currency": "EUR"}


def river(folder, start="2025-01-13", **changes):
    text = RIVER.format(**LAST_WEEK | changes, start=start)
    (folder / "river.py").write_text(text, encoding="utf-8")
    return folder / "river.py"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("previous")
    with pytest.raises(SystemExit):
        main(["run", str(river(folder, "2025-01-06")), "--out", str(folder / "run")])
    return contents(folder / "run")


@pytest.fixture
def previous(written, tmp_path):
    (tmp_path / "last").mkdir()
    for name, content in written.items():
        (tmp_path / "last" / name).write_bytes(content)
    return tmp_path / "last"


def test_a_run_says_what_changed_since_the_previous_one(summary_of, previous, written, tmp_path):
    today = river(tmp_path, level=25, worth=44, rain=3, price=55)
    summary = summary_of("run", today, "--previous", previous)
    changes = pd.DataFrame(summary["changes"]).set_index(["quantity", "basis"])
    assert changes.loc["level", "previous"].item() == pytest.approx(30 - 6 * 0.6048)
    assert changes["change"].iloc[1:].to_dict() == pytest.approx(
        {
            ("price", "this week"): 5,
            ("price", "to 2025-01-26"): 5,
            ("inflow", "this week"): -1,
            ("inflow", "to 2025-01-26"): -1,
            ("water value", "as reported"): 4,
            ("water value", "at the same date and levels"): 4,
        }
    )
    assert "What changed</h2>" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert pd.read_csv(tmp_path / "out" / "break_even.csv")["price"].tolist() == [44]
    assert 44e3 in pd.read_csv(tmp_path / "out" / "cuts.csv")["slope"].round(6).tolist()
    assert (summary["warnings"], contents(previous)) == ([], written)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "Tyin"}, "no reservoir 'Tyin'; this one has no '=NA'"),
        ({"currency": "NOK"}, "is in EUR, and this in NOK"),
        (
            {"start": "2024-12-30"},
            "starts on 2025-01-06, which is later than this run's 2024-12-30",
        ),
        ({"start": "2025-01-27"}, "runs only up to 2025-01-27"),
    ],
)
def test_a_run_of_another_river_or_date_is_refused(command, previous, written, changes, message):
    out = previous.with_name("out")
    code, printed = command(
        "run", river(out.parent, **changes), "--previous", previous, "--out", out
    )
    assert (code, contents(previous), out.exists()) == (2, written, False)
    assert message in printed
    assert "Training" not in printed


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("policy.npz", lambda data: data[:500], "policy.npz is damaged"),
        ("policy.npz", None, "has no policy.npz"),
        ("summary.json", lambda data: data[:50], "summary.json is damaged"),
        (
            "summary.json",
            lambda data: json.dumps(json.loads(data) | {"bound": 1}).encode(),
            "bound",
        ),
        ("simulation.csv", None, "it is missing"),
        ("simulation.csv", lambda data: data[:-20], "rows are missing"),
        ("simulation.csv", lambda data: b"", "simulation.csv is damaged"),
        ("decision.csv", lambda data: b"\xff\x00" + data[40:], "decision.csv is damaged"),
    ],
)
def test_a_damaged_run_is_named_and_left_alone(command, previous, name, damage, message):
    file, out = previous / name, previous.with_name("out")
    file.write_bytes(damage(file.read_bytes())) if damage else file.unlink()
    before = contents(previous)
    code, printed = command("run", river(out.parent), "--previous", previous, "--out", out)
    assert (code, contents(previous), out.exists()) == (2, before, False)
    assert message in printed


@pytest.mark.parametrize("inside", [".", "new"])
def test_a_run_never_writes_into_the_previous_one(command, previous, written, inside):
    arguments = ["--previous", previous, "--out", previous / inside, "--overwrite"]
    code, printed = command("run", river(previous.parent), *arguments)
    assert (code, contents(previous)) == (2, written)
    assert "must stay as it is" in printed
