import numpy as np
import pytest
from scipy.signal import lfilter

from lattice import InputError, Lattice

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def crowded():
    """A price with a memory of 0.9, beside eight flows with none."""
    shocks = np.random.default_rng(0).normal(size=(9, 3000, 40))
    price = lfilter([np.sqrt(0.19)], [1, -0.9], shocks[0])
    return {"price": price[:, -5:]} | {f"c{i}": shocks[i, :, -5:] for i in range(1, 9)}


def test_paths_warn_of_a_price_that_is_crowded_out(crowded):
    with pytest.warns(UserWarning, match="far from its paths.*'price'") as heard:
        lattice = Lattice.from_paths(crowded, nodes=30)
    assert lattice.warnings == (str(heard[0].message),)


def test_a_weight_keeps_the_price_and_places_by_it(crowded):
    lattice = Lattice.from_paths(crowded, nodes=30, weights={"price": 100})
    kept = lattice.quality.query("figure == 'autocorrelation' and name == 'price'")["lattice"]
    assert kept.min() > 0.86
    shares = np.bincount(lattice.place(crowded)[:, 2]) / 3000
    assert shares == pytest.approx(lattice.table(2)["probability"].to_numpy(), abs=0.002)
    with pytest.raises(InputError, match="Did you mean 'price'"):
        Lattice.from_paths(crowded, weights={"prices": 2})


def test_independent_weeks_warn_only_where_the_record_has_dry_years(river):
    with pytest.warns(UserWarning, match="far from the record: .*a year's 'flow'"):
        assert Lattice.from_history(river, "2025-01-06", 52).warnings
    shuffled = river.sample(frac=1, random_state=0).set_axis(river.index)
    assert not Lattice.from_history(shuffled, "2025-01-06", 52).warnings


def test_a_known_start_does_not_narrow_a_cycle_that_follows_it(river):
    options = {"nodes": 10, "paths": 2000, "cyclic": True, "cycle_from": 1}
    wet, unknown = (
        Lattice.from_history(river, "2025-01-01", 13, "month", first=first, **options)
        for first in ({"flow": 12}, None)
    )
    assert wet.mean()["flow"][1] > 1.2 * unknown.mean()["flow"][1]
    assert wet.table(1)["flow"].equals(unknown.table(1)["flow"])
