import shutil

import pytest

from cases.brazil.plants import plants_plan
from lattice.errors import InputError
from models import Reservoir


@pytest.mark.parametrize(
    ("basin", "reservoirs", "optimum"),
    [
        ("grande", 6, 367_328_057.82),
        ("parana", 27, 68_670_385_326.59),
        ("all", 66, 143_411_656_177.75),
    ],
)
def test_two_months_cost_what_cobre_finds(data, basin, reservoirs, optimum):
    plan = plants_plan(data / "brazil-plants", basin, months=2, growth=1.9)
    assert len(plan.system.network.all(Reservoir)) == reservoirs
    assert plan.problem.solve_tree().value == pytest.approx(optimum, rel=1e-9)
    assert plan.problem.train(150, workers=1).bound == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("plants", "1,CAMARGOS,SE,2,", "1,CAMARGOS,SE,3,", "line 2, column downstream"),
        ("demand", "2022,1,NE,11890,7326\n", "", "NE lacks month 1 of 2022"),
        ("thermals", "ANGRA 1,SE", "ANGRA 1,SW", "line 2, column region"),
    ],
)
def test_a_faulty_table_is_named(data, tmp_path, file, old, new, message):
    shutil.copytree(data / "brazil-plants", tmp_path / "copy", copy_function=shutil.copyfile)
    path = tmp_path / "copy" / f"{file}.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        plants_plan(tmp_path / "copy")
