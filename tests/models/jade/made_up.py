"""A synthetic folder small enough to cost by hand: a lake, a gas plant, two buses, two blocks."""

import pytest

from models import read_jade

VOLUME = 100 * 0.0036  # million m³ in a 100-hour week at 1 m³/s
WEEKS = [(year, week) for year in (2000, 2001, 2002) for week in range(1, 53)]


def weekly(header, row):
    return "\n".join([header, *(row(year, week) for year, week in WEEKS)])


def constant(header, values):
    return weekly(f"YEAR,WEEK,{header}", lambda year, week: f"{year},{week},{values}")


def inflows(flow):
    return weekly(
        "CATCHMENT,,LAKE\nINFLOW_REGION,,SI\nYEAR,WEEK", lambda y, w: f"{y},{w},{flow(y, w)}"
    )


STATIONS = "GENERATOR,HEAD_WATER_FROM,TAIL_WATER_TO,POWER_SYSTEM_NODE,"
STATIONS += "CAPACITY,SPECIFIC_POWER,SPILLWAY_MAX_FLOW"
THERMAL = "GENERATOR,NODE,FUEL,HEAT_RATE,CAPACITY,OMCOST,START_YEAR,START_WEEK,END_YEAR,END_WEEK\n"
RESPONSE = "SECTOR,TRANCHE,NODE,YEAR,WEEK,LOADBLOCK,MODE,TYPE,BOUND,PRICE\n"
RESPONSE += "rest,all,all,all,all,all,power,proportional,1,1000\n"
FILES = {
    "hours_per_block": constant("peak,night", "40,60"),
    "demand": weekly(
        "NODE,YEAR,WEEK,peak,night", lambda y, w: f"NI,{y},{w},100,50\nSI,{y},{w},0,0"
    ),
    "reservoirs": "RESERVOIR,INFLOW_REGION,INI_STATE\nLake,SI,0",
    "reservoir_limits": constant("Lake MAX_LEVEL", 0),
    "hydro_stations": STATIONS + "\nDam,lake,SEA,SI,80,2,na % a comment, with a comma",
    "hydro_arcs": "ORIG,DEST,MIN_FLOW,MAX_FLOW",
    "inflows": inflows(lambda year, week: 0),
    "thermal_stations": THERMAL + "Gas,NI,gas,10,200,3,0,0,0,0",
    "thermal_fuel_costs": weekly(
        ",,gas,CO2\nCO2_CONTENT,,0.05,\nYEAR,WEEK", lambda y, w: f"{y},{w},4.2,10"
    ),
    "transmission": "FROM_NODE,TO_NODE,CAPACITY\nNI,SI,60",
    "station_outages": constant("Gas", 0),
    "transmission_outages": constant("NI_to_SI", 0),
    "fixed_stations": "STATION,NODE,YEAR,WEEK,peak,night",
    "lost_load": "NODE,ISLAND,SECTOR,SEGMENT,PROPORTION,BOUND,COST\nNI,NI,homes,all,1,1,1000",
}
RUN = {
    "Problem start year": 2000,
    "Problem start week": 1,
    "Number of weeks": 1,
    "Sample start year": 2000,
    "Sample end year": 2000,
    "LB flow penalty": 500,
    "UB flow penalty": 50,
}
GAS = 3 + 10 * (4.2 + 0.05 * 10)
ALL_GAS = GAS * (40 * 100 + 60 * 50)
FULL_LAKE = {
    "reservoirs": "RESERVOIR,INI_STATE\nLake,90",
    "reservoir_limits": constant("Lake MAX_LEVEL", 90),
}

QUIET = pytest.mark.filterwarnings(
    "ignore:The load blocks have 100 hours", "ignore:Nothing values the water"
)


def write_folder(path, run=(), **files):
    """A file's name may have a folder in front. One whose text is None is left out."""
    options = "\n".join(f"{name}, {value}" for name, value in (RUN | dict(run)).items())
    for name, text in (FILES | files | {"run": options}).items():
        file = path / f"{name}.csv"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.unlink(missing_ok=True)
        if text is not None:
            file.write_text(text)
    return path


def cost(path, **flags):
    found = read_jade(path, **flags)
    return found.plan().problem.train(risk=found.risk, workers=1).bound
