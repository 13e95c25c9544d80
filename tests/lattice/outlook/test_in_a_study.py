import pandas as pd
import pytest

from lattice import Lattice
from lattice.history import historical_paths
from models import EndValue, Market, Reservoir, Station, System

RIVER = (
    Reservoir("lake", 100, 50, "flow"),
    Station("plant", "lake", max_flow=20, energy=1),
    Market("price"),
)


@pytest.mark.filterwarnings("ignore")
def test_a_record_is_followed_with_its_memory_also_by_a_loaded_policy(river, prices, tmp_path):
    def outlook(stages):
        return Lattice.from_outlook("2025-01-06", stages, inflows=river, prices=prices, nodes=20)

    lattice, record = outlook(8), pd.DataFrame({"flow": river, "price": prices})
    plan = System(RIVER, EndValue(40)).plan(lattice)
    study = plan.train(iterations=10, workers=1)
    study.save(tmp_path / "policy.npz")
    loaded = plan.load(tmp_path / "policy.npz")
    assert loaded.simulate(record).totals.equals(study.simulate(record).totals)

    paths = historical_paths(record, lattice.calendar)[1]
    nodes = loaded.policy.simulate(paths).table["node"].to_numpy().reshape(-1, 8)
    assert (nodes == lattice.place(paths)).all()
    assert (nodes[:, 7] != lattice.nearest(7, {n: v[:, 7] for n, v in paths.items()})).any()

    shorter = System(RIVER).solve(outlook(4), end=loaded, iterations=10, workers=1)
    assert shorter.bound == pytest.approx(study.bound, rel=0.02)
