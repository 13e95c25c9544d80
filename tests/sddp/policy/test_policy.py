import errno
import pickle
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import sddp
from lattice import Lattice
from sddp import InputError
from tests import known


@pytest.fixture(scope="module")
def policy():
    return known.hydro_thermal().train(100, explore=0.5)


@pytest.mark.parametrize(("volume", "slope"), [(25, -150), (75, -100), (125, -50), (175, 0)])
def test_marginal_values_are_the_chance_of_a_shortfall_times_its_cost(policy, volume, slope):
    assert policy.marginal_values(1, {"volume": volume})["volume"] == pytest.approx(slope)
    assert policy.marginal_values(2, {"volume": volume})["volume"] == 0


def test_marginal_values_are_discounted_and_differ_by_node():
    chain = Lattice.markov(
        [{"inflow": [0]}, {"inflow": [0, 200]}, {"inflow": [0, 200]}], [[[0.5, 0.5]], np.eye(2)]
    )
    policy = known.hydro_thermal(lattice=chain, discount=0.8).train(60, explore=0.5)
    assert policy.marginal_values(1, 50, node=0)["volume"] == pytest.approx(-0.8 * 150)
    assert policy.marginal_values(1, 50, node=1)["volume"] == pytest.approx(0)
    with pytest.raises(InputError, match="node must be"):
        policy.marginal_values(1, 50, node=2)
    with pytest.raises(InputError, match="Did you mean 'volume'"):
        policy.marginal_values(1, {"volum": 50})


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_off_the_lattice_the_stage_gets_the_true_values(policy, solver):
    simulation = policy.simulate({"inflow": [[10, 20, 30], [100, 100, 77]]}, solver=solver)
    table = simulation.table
    assert table["inflow"].tolist() == [10, 20, 30, 100, 100, 77]
    kept = table["volume.start"] + table["inflow"] - table["hydro"] - table["spill"]
    assert table["volume"].to_numpy() == pytest.approx(kept)
    assert simulation.totals == pytest.approx(table.groupby("path")["objective"].sum())
    part_loaded = table.query("1e-6 < thermal < 149")
    assert len(part_loaded) > 0
    assert part_loaded["price"].to_numpy() == pytest.approx(50 * (part_loaded["stage"] + 1))


def test_off_the_lattice_the_cuts_are_the_nearest_nodes():
    nodes = {"inflow": [0, 200], "fuel": [1.0, 1.1]}
    chain = Lattice.markov([nodes] * 2, [np.eye(2)])
    policy = known.hydro_thermal(known.JOINT, chain).train()
    # In standard deviations, the fuel price outweighs the inflow.
    table = policy.simulate({"inflow": [[90, 0], [110, 0]], "fuel": [[1.1, 1], [1.0, 1]]}).table
    assert table.query("stage == 0")["node"].tolist() == [1, 0]


def test_bad_paths_are_refused(policy):
    for paths, message in [
        ({"rain": [[1, 2, 3]]}, "lack 'inflow'"),
        ({"inflow": [[1, np.nan, 3]]}, "NaN in path 0, stage 1"),
        ({"inflow": [[1, 2, 3, 4]]}, "from 1 to 3"),
    ]:
        with pytest.raises(InputError, match=message):
            policy.simulate(paths)


def test_a_saved_policy_comes_back_whole(tmp_path):
    policy = known.valley(True, True).train(risk=sddp.MeanCVaR(0.5, 0.66))
    policy.save(tmp_path / "policy.npz")
    for copy in (
        known.valley(True, True).load(tmp_path / "policy.npz"),
        pickle.loads(pickle.dumps(policy)),
    ):
        assert (copy.bound, copy.risk, copy.solves) == (policy.bound, policy.risk, policy.solves)
        assert copy.log.equals(policy.log)
        assert copy.simulate(40).table.equals(policy.simulate(40).table)
    alone, state = sddp.Policy.read(tmp_path / "policy.npz"), {"level0": 90, "level1": 20}
    assert alone.marginal_values(1, state, 1).equals(policy.marginal_values(1, state, 1))
    assert [path.name for path in tmp_path.iterdir()] == ["policy.npz"]


def test_only_the_initial_state_may_differ(policy, tmp_path):
    policy.save(path := tmp_path / "policy.npz")
    lower = known.hydro_thermal(initial=120)
    assert lower.load(path).bound == pytest.approx(lower.solve_tree().value)
    for other, message in [
        (known.hydro_thermal(discount=0.9), "the discount"),
        (known.hydro_thermal({"inflow": [0, 50, 101]}), "the lattice"),
        (known.hydro_thermal(known.JOINT), "the costs"),
        (known.farmer(), "the states.*the sense.*the number of stages"),
    ]:
        with pytest.raises(InputError, match=message):
            other.load(path)


def test_a_damaged_or_foreign_file_gets_a_clear_error(policy, tmp_path):
    policy.save(path := tmp_path / "policy.npz")
    whole = path.read_bytes()
    for length in (0, 10, len(whole) // 2, len(whole) - 5):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="damaged"):
            sddp.Policy.read(path)
    for arrays in ({"other": np.zeros(3)}, {"format_version": np.array([object()])}):
        np.savez(path, **arrays)
        with pytest.raises(InputError, match="not a policy file"):
            sddp.Policy.read(path)
    np.savez(path, format_version=99)
    with pytest.raises(InputError, match="format 99"):
        sddp.Policy.read(path)


def test_a_full_disk_leaves_the_last_policy_as_it_was(policy, tmp_path, monkeypatch):
    policy.save(path := tmp_path / "policy.npz")
    before = path.read_bytes()

    def full(file, **_):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(OSError, match=r"No space left.*policy\.npz"):
        policy.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_saving_waits_for_another_program_to_let_go(policy, tmp_path, monkeypatch):
    refusals, rename = [PermissionError(errno.EACCES, "in use")] * 2, Path.replace

    def held(source, target):
        if refusals:
            raise refusals.pop()
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", held)
    policy.save(tmp_path / "policy.npz")
    assert sddp.Policy.read(tmp_path / "policy.npz").bound == policy.bound


def test_changes_that_sums_could_hide_are_seen(tmp_path):
    def problem(swing=5, first="a", **options):
        def build(m, stage):
            m.a, m.b = known.nonnegative(), known.nonnegative()
            m.need = pyo.Constraint(expr=m.a + m.b >= swing * stage.random("z"))
            m.cost = pyo.Objective(expr=m.a + 2 * m.b)
            stage.decide_first(m.component(first))

        return sddp.Problem(build, Lattice.independent([{"z": [-1, 0, 1]}] * 2), **options)

    problem(bound=0).train(2).save(path := tmp_path / "policy.npz")
    for change, message in [
        ({"swing": 50}, "limits"),
        ({"first": "b"}, "early decisions"),
        ({"bound": -1}, "`bound`"),
    ]:
        with pytest.raises(InputError, match=message):
            problem(**{"bound": 0} | change).load(path)
