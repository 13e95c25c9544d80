"""JADE's rules. A folder that leans on one must cost the same as one that says it outright."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from lattice import InputError
from models import Thermal, read_jade
from models.jade.selectors import select
from tests.models.jade.made_up import (
    ALL_GAS,
    FILES,
    FULL_LAKE,
    GAS,
    QUIET,
    RESPONSE,
    STATIONS,
    THERMAL,
    VOLUME,
    constant,
    cost,
    inflows,
    write_folder,
)

pytestmark = QUIET
RELEASED = Path(__file__).parent / "format_1"
LINE = "FROM_NODE,TO_NODE,CAPACITY"
TRANCHES = LINE + "".join(f",LOSS_TRANCHE_{k},LOSS_FRACTION_{k}" for k in range(1, 7)) + "\nNI,SI,"
ENDS = (0.14495, 0.32247, 0.5, 0.67753, 0.85505, 1)
SLOPES = (0.1087125, 0.46742, 0.82247, 1.17753, 1.53258, 1.8912875)
PIECES = ",".join(f"{60 * e},{0.01 * 0.1 * 60 * s}" for e, s in zip(ENDS, SLOPES, strict=True))
ARCS = "ORIG,DEST,MIN_FLOW,MAX_FLOW,LB_PENALTY,UB_PENALTY\n"
FIXED = "STATION,NODE,YEAR,WEEK,peak,night\n"
LONG_FIXED = "STATION,NODE,YEAR,WEEK,LOADBLOCK,GENERATION\n"
OUTAGES = "YEAR,WEEK,LOADBLOCK,STATION,OUTAGE\n"
MILL = RESPONSE + "mill,a,NI,all,all,all,power,absolute,10,20\n"
DEAR_GAS = THERMAL + "Gas,NI,gas,10,200,13,0,0,0,0"
IN_DATA_FILES = dict.fromkeys(FILES) | {f"data_files/{name}": text for name, text in FILES.items()}
THREE_WEEKS = {"run": {"Number of weeks": 3}}


def by_year(*flows):
    return inflows(lambda year, week: flows[year - 2000])


def without_late_2002(text):
    return text[: text.index("\n2002,11,")]


def spread_by_hand():
    """Over two weeks, for a record of 114 weeks."""
    flows = np.array([uneven(2000 + t // 52, t % 52 + 1) for t in range(114)], dtype=float)
    totals, spread = flows + np.roll(flows, -1), np.empty(114)
    for week in range(52):
        mean, runs = flows[week::52].mean(), totals[week::52]
        wide = (mean + (runs - runs.mean()) / 2**0.5).clip(0)
        spread[week::52] = wide * mean / wide.mean()
    return inflows(lambda year, week: spread[min(113, 52 * (year - 2000) + week - 1)])


def uneven(year, week):
    return (3 * year + 5 * week) % 11 + 9 * (year == 2002)


# What leans on the rule, what says it outright, and the warning that the first gets.
MENDED = {
    "the last loss tranche limits the flow": (
        FULL_LAKE | {"transmission": TRANCHES + "60,10,0.01,30,0.02"},
        FULL_LAKE | {"transmission": TRANCHES + "30,10,0.01,30,0.02"},
        "line 2: the line from NI to SI has loss tranches up to 30 MW",
    ),
    "selectors apply from left to right": (
        THREE_WEEKS | {"generator_outages": OUTAGES + "all,all;!1-12;3-10,all,Gas,130"},
        THREE_WEEKS | {"generator_outages": OUTAGES + "all,3-10;13-52,all,Gas,130"},
        None,
    ),
    "negative inflows go and their week keeps its mean": (
        {"inflows": by_year(8, -6, 16), "run": {"Sample end year": 2001}},
        {"inflows": by_year(6, 0, 12), "run": {"Sample end year": 2001}},
        None,
    ),
    "spreading takes in a part year": (
        {"inflows": without_late_2002(inflows(uneven)), "run": {"Inflow correlation length": 2}},
        {"inflows": spread_by_hand()},
        None,
    ),
    "data_files wins over a long table at the top": (
        IN_DATA_FILES | {"generator_outages": OUTAGES + "all,all,all,Gas,130"},
        {},
        None,
    ),
    "the run file at the top wins": (
        IN_DATA_FILES | {"data_files/run": "Problem start year,2000\nProblem start week,1\n"
         "Number of weeks,2\nSample start year,2000\nSample end year,2000\n"
         "LB flow penalty,1\nUB flow penalty,1"},
        {},
        None,
    ),
    "resistive pieces": (
        FULL_LAKE | {"transmission": LINE + ",RESISTANCE\nNI,SI,60,0.1",
                     "transmission_outages": constant("NI_to_SI", 20)},
        FULL_LAKE | {"transmission": TRANCHES + "60," + PIECES,
                     "transmission_outages": constant("NI_to_SI", 20)},
        None,
    ),
    "an outage takes fixed generation below zero": (
        {"fixed_stations": FIXED + "Wind,NI,all,all,30,2", "station_outages": constant("Wind", 5)},
        {"demand": FILES["demand"].replace("100,50", "75,53")},
        None,
    ),
}  # fmt: skip
ACCEPTED = {
    "fixed rows add up, and lose their outage once": (
        {
            "fixed_generation": LONG_FIXED + "Wind,NI,all,all,all,10\nWind,NI,all,1,peak,20",
            "station_outages": constant("Wind", 4),
        },
        {"fixed_stations": FIXED + "Wind,NI,all,all,26,6"},
        None,
    ),
    "an outage above all fixed generation": (
        {"fixed_stations": FIXED + "Wind,NI,all,all,3,2", "station_outages": constant("Wind", 5)},
        {"demand": FILES["demand"].replace("100,50", "102,53")},
        "the outage of Wind is more than its fixed generation",
    ),
    "an outage in a week with no fixed generation": (
        {"fixed_stations": FIXED + "Wind,NI,2000,9,9,9", "station_outages": constant("Wind", 5)},
        {},
        None,
    ),
    "fixed generation with a station's name": (
        {"fixed_stations": FIXED + "Dam,NI,all,all,3,2"},
        {"demand": FILES["demand"].replace("100,50", "97,48")},
        None,
    ),
    "a penalty of -1": (
        {
            "inflows": by_year(70, 0, 0),
            "hydro_arcs": ARCS + "Lake,SEA,0,2,-1,-1\nPond,SEA,3,na,-1,-1",
            "hydro_stations": STATIONS + ",OVERSPILL_PENALTY\nDam,Lake,SEA,SI,80,2,4,-1",
        },
        {
            "inflows": by_year(70, 0, 0),
            "hydro_arcs": ARCS + "Lake,SEA,0,2,na,na\nPond,SEA,3,na,na,na",
            "hydro_stations": STATIONS + "\nDam,Lake,SEA,SI,80,2,4",
        },
        None,
    ),
    "a line given twice": (
        FULL_LAKE | {"transmission": LINE + "\nNI,SI,60\nni,si,5"},
        FULL_LAKE,
        "line 3: the line from NI to SI was given before",
    ),
    "losses that fall": (
        FULL_LAKE | {"transmission": TRANCHES + "60,20,0.3,60,0.1",
                     "transmission_outages": constant("NI_to_SI", 10)},
        FULL_LAKE | {"transmission": TRANCHES + "50,40,0.1,60,0.3"},
        None,
    ),
    "other headers, and none": (
        {
            "generator_outages": "Year,Wk,Block,Unit,MW\nall,all,peak,Gas,130",
            "fixed_generation": "Wind,NI,all,all,night,7",
            "demand_response": MILL.replace("BOUND,PRICE", "QUANTITY,BID"),
        },
        {
            "generator_outages": OUTAGES + "all,all,peak,Gas,130",
            "fixed_generation": LONG_FIXED + "Wind,NI,all,all,night,7",
            "demand_response": MILL,
        },
        None,
    ),
    "energy rows of one name, for all buses": (
        {"demand_response": MILL + "mill,b,all,all,all,all,energy,absolute,0.2,5\n"
         "mill,b,all,all,all,all,energy,absolute,0.3,9"},
        {"demand_response": MILL + "mill,b,NI,all,all,all,energy,absolute,0.2,5\n"
         "mill,c,NI,all,all,all,energy,absolute,0.3,9"},
        None,
    ),
    "the limits of a lake that is gone": (
        {"reservoir_limits": constant("Lake MAX_LEVEL,Old MAX_LEVEL,Old MIN_1_LEVEL", "0,9,-1")},
        {},
        None,
    ),
}  # fmt: skip
BY_HAND = {
    "a negative fixed generation is a load that cannot be shed": (
        {
            "fixed_stations": FIXED + "Pump,NI,all,all,-20,0",
            "lost_load": FILES["lost_load"].replace("1,1,1000", "1,0.5,10"),
        },
        3500 * 10 + (3500 + 800) * GAS,
    ),
    "a minimum flow above the maximum pays both ways": (
        {
            "inflows": by_year(4, 0, 0),
            "hydro_arcs": ARCS + "Lake,SEA,5,3,900,20",
        },
        ALL_GAS + VOLUME * 1e3 * (900 + 20),
    ),
    "a negative price": (
        {"demand_response": MILL.replace("10,20", "10,-20")},
        ALL_GAS - 1000 * (GAS + 20),
    ),
    "a negative price of energy": (
        {"demand_response": MILL + "mill,b,NI,all,all,all,energy,absolute,0.2,-5"},
        ALL_GAS - 200 * (GAS - 15),
    ),
    "lost load beyond a bus's demand": (
        {
            "demand": FILES["demand"].replace(",0,0", ",10,10"),
            "lost_load": FILES["lost_load"] + "\nSI,SI,a,a,1,1,5\nSI,SI,b,b,1,0.5,5",
        },
        ALL_GAS + 1500 * 5 - 500 * GAS,
    ),
}


@pytest.mark.parametrize("name", MENDED | ACCEPTED)
def test_a_rule_costs_what_it_says_outright(tmp_path, name):
    leaning, outright, warning = (MENDED | ACCEPTED)[name]
    found = cost(write_folder(tmp_path / "a", **leaning))
    assert found == pytest.approx(cost(write_folder(tmp_path / "b", **outright)), rel=1e-9)
    said = read_jade(tmp_path / "a").warnings
    assert [warning in message for message in said] == [True] * (warning is not None)
    assert set(said) <= set(read_jade(tmp_path / "a").plan().builder.warnings)


@pytest.mark.parametrize("name", BY_HAND)
def test_what_jade_accepts_costs_what_it_does_by_hand(folder, name):
    files, expected = BY_HAND[name]
    assert cost(folder(**files)) == pytest.approx(expected)


@pytest.mark.parametrize("name", MENDED)
def test_a_policy_of_the_first_release_opens_in_its_own_model(folder, name):
    """The files were saved by that release, from these folders."""
    plan = read_jade(folder(**MENDED[name][0])).plan()
    with pytest.warns(UserWarning, match="Train again"):
        old = plan.load(RELEASED / f"{name.replace(' ', '-')}.npz")
    assert old.bound != pytest.approx(plan.problem.train(workers=1).bound, rel=1e-6)
    assert plan.train(5, resume=old, workers=1).bound == pytest.approx(old.bound)


def test_an_old_policy_opens_where_the_run_was_changed_in_python(folder):
    found = read_jade(folder(**MENDED["resistive pieces"][0]))
    more = found.system.with_components(found.system.components, Thermal("Oil", 9, 20, bus="NI"))
    with pytest.warns(UserWarning, match="Train again"):
        old = replace(found, system=more, spreading=2).plan().load(RELEASED / "changed.npz")
    assert old.simulate(1, workers=1).mean == pytest.approx(old.bound)


def test_an_old_policy_opens_where_its_end_cuts_were_ignored(folder):
    path = folder({"Load EOH cuts file": "steady"}, **MENDED["resistive pieces"][0])
    with pytest.warns(UserWarning, match="There is no EOH cuts file"):
        read_jade(path).plan().load(RELEASED / "resistive-pieces.npz")
    path = folder({"Load EOH cuts file": "steady"})
    (path / "EOH").mkdir()
    (path / "EOH" / "steady.rdt").write_text('{"scale_reservoirs": 1, "scale_objective": 1}')
    cut = '{"intercept": 9, "coefficients": {"reslevel[LAKE]": -1}}'
    (path / "EOH" / "steady.eoh").write_text(f'[{{"node": "1", "single_cuts": [{cut}]}}]')
    with pytest.warns(UserWarning, match="Train again"):
        old = read_jade(path).plan().load(RELEASED / "plain.npz")
    assert old.bound == pytest.approx(ALL_GAS)


def test_a_finite_run_with_no_end_value_says_so(folder):
    path = folder(terminal_water_value="STORED_ENERGY,VALUE\n0,99\n10,30")
    with pytest.warns(UserWarning, match="Nothing values the water.*JADE refuses"):
        study = read_jade(path).train(workers=1)
    assert any("Nothing values the water" in message for message in study.warnings)
    valued = read_jade(path, terminal_values=True).train(workers=1)
    assert valued.bound == pytest.approx(ALL_GAS + 10_000 * 30)
    assert not any("Nothing values" in message for message in valued.warnings)


def test_what_is_left_out_or_found_elsewhere_is_noted(folder):
    files = IN_DATA_FILES | {
        "thermal_stations": DEAR_GAS,
        "data_files/station_outages": constant("Gsa", 150),
    }
    files |= {"data_files/demand": None, "demand": FILES["demand"]}
    found = read_jade(folder(**files))
    assert found.train(workers=1).bound == pytest.approx(ALL_GAS)
    assert len(found.notes) == 2
    assert "data_files has no demand.csv" in found.notes[0]
    assert "found 'Gsa', which is no station" in found.notes[1] and "'Gas'" in found.notes[1]


def test_reading_by_position_takes_no_faulty_row_for_a_header(folder):
    with pytest.raises(InputError, match="line 1, column OUTAGE: found 'NaN'"):
        read_jade(folder(generator_outages="2000,1,peak,Gas,NaN"))


def test_a_known_name_out_of_place_is_not_read_by_position(folder):
    with pytest.raises(InputError, match="expected a header"):
        read_jade(folder(generator_outages="WEEK,YEAR,LOADBLOCK,STATION,MW\n1,all,all,Gas,1"))


def test_selectors_apply_from_left_to_right():
    assert select("all;!1-12;3-10", range(1, 15)) == {*range(3, 11), 13, 14}
    assert select("!2;1-3", range(1, 9)) == {1, 2, 3}


def test_only_a_known_first_week_keeps_a_negative_inflow(folder):
    path = folder({"Number of weeks": 2}, inflows=by_year(-6, 8, 16))
    found = read_jade(path, first_week_known=True)
    assert found.history([2000, 2001])["Lake"].tolist() == [[-6, 0], [-6, 6]]
    assert [found.plan().lattice.table(t)["Lake"].tolist() for t in (0, 1)] == [[-6], [0]]


@pytest.mark.parametrize(
    ("options", "years"),
    [
        ({}, range(2000, 2003)),
        ({"Simulation start year": 2001}, range(2001, 2003)),
        ({"Simulation end year": 2001}, range(2000, 2002)),
        ({"Simulation start year": 2001, "Simulation sample size": 9}, range(2001, 2003)),
        ({"Problem start week": 52, "Number of weeks": 2}, range(2000, 2002)),
    ],
)
def test_missing_simulation_years_are_the_samples(folder, options, years):
    found = read_jade(folder({"Sample end year": 2002, "Simulation type": "historical"} | options))
    assert (found.historical_years, found.simulations) == (years, len(years))


def test_a_sample_size_alone_draws_years_with_replacement(folder):
    run = {"Sample end year": 2001, "Simulation type": "historical", "Simulation sample size": 40}
    found = read_jade(folder(run, inflows=by_year(1, 2, 3)))
    years = np.array(found.historical_years)
    assert (len(years), set(years)) == (40, {2000, 2001})
    study = found.train(workers=1)
    totals = found.simulate(study, workers=1).totals
    assert totals.tolist() == pytest.approx(ALL_GAS - GAS * 200 * (years - 1999))
    assert found.simulate(study, seed=5, workers=1).paths.tolist() != years.tolist()


@pytest.mark.parametrize("kind", ["historical", "Monte Carlo"])
def test_a_steady_state_chains_its_years_unless_they_are_reset(folder, kind):
    """The lake holds water for a year and a half of a station that always runs at 40 MW."""
    run = {"Steady state": 0.5, "Number of weeks": 52, "Simulation type": kind}
    run |= {"Simulation sample size": 3, "Simulation end year": 2002}
    level, saved = 78 * 20 * VOLUME, GAS * 4000
    path = folder(
        run,
        reservoirs=f"RESERVOIR,INI_STATE\nLake,{level}",
        reservoir_limits=constant("Lake MAX_LEVEL", 600),
        hydro_stations=STATIONS + "\nDam,Lake,SEA,SI,40,2,na",
    )
    found, weights = read_jade(path), 0.5 ** (np.arange(52) / 52)
    study = found.train(20, workers=1)
    years = [weights @ (ALL_GAS - saved * (np.arange(52) < weeks)) for weeks in (52, 26, 0)]
    chained = found.simulate(study, workers=1)
    assert chained.totals.tolist() == pytest.approx(years)
    assert chained.level_paths("Lake").iloc[0].tolist() == pytest.approx(
        [level, level / 3, 0], abs=1e-6
    )
    reset = read_jade(
        write_folder(path.parent / "reset", run | {"Reset initial simulation state": "TRUE"})
    )
    assert reset.simulate(study, workers=1).totals.tolist() == pytest.approx(years[:1] * 3)
