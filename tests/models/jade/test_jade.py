"""Each feature of a folder, against its cost by hand."""

import pandas as pd
import pytest

from lattice import InputError
from models import read_jade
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
    weekly,
)

pytestmark = QUIET

RESISTIVE = "FROM_NODE,TO_NODE,CAPACITY,RESISTANCE\nNI,SI,60,0.1"
# The six pieces lose 0.001 x 60² MW together, to five digits.
ARRIVES_AT_PEAK = 60 - 0.001 * 60**2 / 2
CASES = {
    "gas alone": ({}, ALL_GAS),
    "a line given once runs both ways": (FULL_LAKE, GAS * 40 * 40),
    "a line's outage": (
        FULL_LAKE | {"transmission_outages": constant("SI_to_NI", 20)},
        GAS * (40 * 60 + 60 * 10),
    ),
    "a long line outage wins": (
        FULL_LAKE
        | {"line_outages": "YEAR,WEEK,LOADBLOCK,LINE,REDUCTION\nall,1-3;!2,all;!peak,SI_TO_NI,20"},
        GAS * (40 * 40 + 60 * 10),
    ),
    "resistive losses": (
        FULL_LAKE | {"transmission": RESISTIVE},
        GAS * 40 * (100 - ARRIVES_AT_PEAK),
    ),
    "no loss model": (
        FULL_LAKE | {"transmission": RESISTIVE, "run": {"Loss model": "none"}},
        GAS * 40 * 40,
    ),
    "a station's running cost": (
        FULL_LAKE | {"hydro_stations": STATIONS + ",OM_COST\nDam,Lake,SEA,SI,80,2,na,7"},
        GAS * 40 * 40 + 7 * (40 * 60 + 60 * 50),
    ),
    "a plant's last week is included": (
        {
            "thermal_stations": THERMAL + "Gas,NI,gas,10,200,3,2000,2,2000,3",
            "run": {"Number of weeks": 4},
        },
        2 * ALL_GAS + 2 * 1000 * 7000,
    ),
    "a long station outage": (
        {"generator_outages": "YEAR,WEEK,LOADBLOCK,STATION,OUTAGE\n1999-2000,all,peak,gas,130"},
        ALL_GAS + 40 * 30 * (1000 - GAS),
    ),
    "fixed generation, less its outage": (
        {
            "fixed_stations": "STATION,NODE,YEAR,WEEK,peak,night\nWind,NI,all,all,30,20",
            "station_outages": constant("Wind", 5),
        },
        ALL_GAS - GAS * (40 * 25 + 60 * 15),
    ),
    "long fixed generation": (
        {
            "fixed_generation": "STATION,NODE,YEAR,WEEK,LOADBLOCK,GENERATION\n"
            "Wind,all;!SI,all,1,night,20"
        },
        ALL_GAS - GAS * 60 * 20,
    ),
    "an absolute tranche": (
        {"demand_response": RESPONSE + "mill,a,NI,all,all,peak,power,absolute,10,20"},
        ALL_GAS - 400 * (GAS - 20),
    ),
    "an absolute tranche at a bus with no demand": (
        {"demand_response": RESPONSE + "mill,a,SI,all,all,peak,power,absolute,10,20"},
        ALL_GAS - 400 * (GAS - 20),
    ),
    "na and default": (
        {
            "reservoirs": FULL_LAKE["reservoirs"],
            "reservoir_limits": constant("Lake MAX_LEVEL", "na"),
            "transmission": "FROM_NODE,TO_NODE,CAPACITY\nNI,SI,na",
            "thermal_stations": THERMAL + "Gas,NI,gas,10,200,default,0,0,0,0",
            "run": {"Loss model": "quadratic", "Steady state": "default"},
        },
        (GAS - 3) * 40 * 20,
    ),
    "energy tranches": (
        {
            "demand_response": RESPONSE + "mill,a,NI,all,all,all,power,absolute,10,20\n"
            "mill,b,NI,all,all,all,energy,absolute,0.2,5\nmill,c,NI,all,all,all,energy,proportional,0.05,11"
        },
        ALL_GAS - 200 * (GAS - 25) - 350 * (GAS - 31),
    ),
    "an energy limit for one block and week": (
        {
            "demand_response": RESPONSE + "mill,a,NI,all,all,all,power,absolute,10,20\n"
            "mill,b,NI,all,2,night,energy,absolute,0.1,0",
            "run": {"Number of weeks": 2},
        },
        2 * ALL_GAS - (1000 + 400 + 100) * (GAS - 20),
    ),
    "contingent storage": (
        {
            "reservoir_limits": constant(
                "Lake MAX_LEVEL,Lake MIN_1_LEVEL,Lake MIN_1_PENALTY,"
                "Lake MIN_2_LEVEL,Lake MIN_2_PENALTY",
                "0,-1,1000,-3,9e4",
            )
        },
        ALL_GAS + 1000 - GAS * 2e6 / 3600,
    ),
    "the run's minimum-flow penalty": (
        {"hydro_arcs": "ORIG,DEST,MIN_FLOW,MAX_FLOW\nLake,SEA,3,default"},
        ALL_GAS + 3 * VOLUME * 1e6 * 500 * 2 / 3600,
    ),
    "an arc's own penalty": (
        {
            "hydro_arcs": "ORIG,DEST,MIN_FLOW,MAX_FLOW,LB_PENALTY,UB_PENALTY\n"
            "Lake,SEA,3,na,40,default"
        },
        ALL_GAS + 3 * VOLUME * 1e3 * 40,
    ),
    "a spillway's own penalty": (
        {
            "inflows": inflows(lambda y, w: 50),
            "hydro_stations": STATIONS + ",OVERSPILL_PENALTY\nDam,Lake,SEA,SI,80,2,4,9",
        },
        GAS * 40 * 40 + (50 - 40 - 4) * VOLUME * 1e3 * 9,
    ),
    "risk": (
        {
            "inflows": inflows(lambda year, week: 10 * (year - 2000)),
            "run": {
                "Number of weeks": 2,
                "Sample end year": 2001,
                "Risk lambda": 0.3,
                "Risk beta": 0.5,
            },
        },
        2 * ALL_GAS - GAS * 2000 * (0.5 + 0.7 * 0.5),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_feature_costs_what_it_does_by_hand(folder, name):
    files, expected = CASES[name]
    assert cost(folder(**files)) == pytest.approx(expected)


def test_remarks_beside_the_numbers_change_nothing(folder):
    fuels = weekly(
        ",,gas,source,CO2\nCO2_CONTENT,,0.05\nYEAR,WEEK", lambda y, w: f"{y},{w},4.2,a guess,10"
    )
    path = folder({"Number of weeks": "1, was 52"}, thermal_fuel_costs=fuels)
    assert cost(path) == pytest.approx(ALL_GAS)
    with pytest.raises(InputError, match=r"line 8, column 3: found '9'"):
        cost(folder({"Steady state": "0,9"}))


def test_quotes_that_a_spreadsheet_doubled_are_dropped(folder):
    assert cost(folder({"Simulation type": '" ""Monte Carlo"""'})) == pytest.approx(ALL_GAS)


def test_steady_states(folder):
    path = folder({"Steady state": 0.5, "Number of weeks": 52})
    assert cost(path) == pytest.approx(ALL_GAS / (1 - 0.5 ** (1 / 52)), rel=1e-6)
    assert cost(path, yearly_discount=True) == pytest.approx(2 * 52 * ALL_GAS, rel=1e-6)
    # The first week is known to be dry once, and in later years is wet.
    wet_later = inflows(lambda year, week: 10 * (year == 2001 and week == 1))
    path = folder(
        {
            "Steady state": 0.5,
            "Number of weeks": 52,
            "Sample start year": 2001,
            "Sample end year": 2001,
        },
        inflows=wet_later,
    )
    assert cost(path, yearly_discount=True, first_week_known=True) == pytest.approx(
        104 * ALL_GAS - GAS * 2000, rel=1e-6
    )


def test_a_scenario_overrides_data_files(folder):
    path = folder({"Scenario": "Dear"}, thermal_stations=None)
    (path / "data_files" / "dear").mkdir(parents=True)
    (path / "demand.csv").rename(path / "data_files" / "demand.csv")
    (path / "data_files" / "thermal_stations.csv").write_text(FILES["thermal_stations"])
    (path / "data_files" / "dear" / "thermal_stations.csv").write_text(
        THERMAL + "Gas,NI,gas,10,200,13,0,0,0,0"
    )
    assert cost(path) == pytest.approx(ALL_GAS + 10 * 7000)


def test_history_runs_on_into_the_next_year_unspread(folder):
    run = {
        "Problem start week": 52,
        "Number of weeks": 2,
        "Inflow correlation length": 3,
        "Policy name": "x",
    }
    run |= {
        "Simulation type": "historical",
        "Simulation start year": 2000,
        "Simulation end year": 2001,
    }
    found = read_jade(
        folder(
            run | {"Risk lambda": 1, "Risk beta": 0.2, "Scale reservoirs": 1},
            inflows=inflows(lambda y, w: y - 2000 + w / 100),
        )
    )
    paths = found.history(found.historical_years)
    assert paths["Lake"].tolist() == [[0.52, 1.01], [1.52, 2.01]]
    results = found.plan().train().simulate(paths)
    assert results.totals.tolist() == pytest.approx(
        [2 * ALL_GAS - GAS * 200 * flow for flow in (1.53, 3.53)]
    )
    assert list(results.dates) == [pd.Timestamp("2000-12-23"), pd.Timestamp("2001-01-01")]
    assert (found.risk, found.ignored_options) == (None, ("Policy name",))
    assert found.inflows.latest_years(found.weeks, 30) == range(2000, 2002)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"hydro_arcs": "ORIG,DEST,MIN_FLOW,MAX_FLOW\nLake,SEA,NaN,1"}, "MIN_FLOW: found 'NaN'"),
        (
            {"thermal_fuel_costs": FILES["thermal_fuel_costs"].replace("0.05", "NaN")},
            "line 2, column gas: found 'NaN'",
        ),
        ({"demand": None}, "demand.csv is missing"),
        ({"run": {"Problem start year": 2009}}, "hours_per_block.csv: week 1 of 2009 is missing"),
        ({"run": {"Sample end year": 2005}}, "inflows.csv: week 1 of 2003 is missing"),
        ({"run": {"Number of weeks": "ten"}}, "run.csv, line 3, column value: found 'ten'"),
        ({"inflows": FILES["inflows"].replace("2001,7,0\n", "")}, "week 7 of 2001 is missing"),
        (
            {"inflows": FILES["inflows"].replace("2001,7,0", "2001,7,NaN")},
            "line 62, column LAKE: found 'NaN'",
        ),
        ({"inflows": FILES["inflows"].replace("LAKE", "Laek")}, "Did you mean 'Lake'"),
        ({"hours_per_block": FILES["hours_per_block"] + "\n2000,1,1,1"}, "no repeat of line 2"),
        (
            {"thermal_stations": THERMAL + "Gas,NI,gaz,10,200,3,0,0,0,0"},
            "line 2, column FUEL.*Did you mean 'gas'",
        ),
        (
            {"thermal_stations": THERMAL + "Gas,NII,gas,10,200,3,0,0,0,0"},
            "known bus.*Did you mean 'NI'",
        ),
        (
            {"thermal_stations": THERMAL + "Gas,NI,gas,10,-5,3,0,0,0,0"},
            "column CAPACITY: found '-5'",
        ),
        ({"transmission": "FROM_NODE,TO_NODE,CAPACITY\nNI,SII,60"}, "column TO_NODE: found 'SII'"),
        (
            {"station_outages": constant("Gas", 201)},
            "line 2, column Gas: found '201'.*within the 200 MW",
        ),
        ({"transmission_outages": constant("NI_to_SII", 1)}, "NI_to_SII.*Did you mean 'NI_to_SI'"),
        ({"hydro_arcs": "ORIG,DEST,MIN_FLOW,MAX_FLOW\nLake,Pond,0,1"}, "found 'Pond'.*way out"),
        (
            {"hydro_arcs": "ORIG,DEST,MIN_FLOW,MAX_FLOW\nLake,Pond,0,1\nPond,Lake,0,1"},
            "loop without a pump",
        ),
        (
            {"generator_outages": "YEAR,WEEK,LOADBLOCK,STATION,OUTAGE\nall,0-3,all,Gas,1"},
            "line 2, column WEEK",
        ),
    ],
)
def test_a_faulty_folder_gets_the_file_and_the_place(folder, files, message):
    with pytest.raises(InputError, match=message):
        read_jade(folder(**files)).plan()


def test_selectors():
    assert select("1-3; 50-52;!2", range(1, 53)) == {1, 3, 50, 51, 52}
    assert (
        select("ALL;!off-peak", ["peak", "off-peak"])
        == select("!Off-Peak", ["peak", "off-peak"])
        == {"peak"}
    )
