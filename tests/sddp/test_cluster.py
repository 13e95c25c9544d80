import os
import signal
import socket

import numpy as np
import pytest

import sddp
from tests.generated import random_problem

distributed = pytest.importorskip("distributed")


@pytest.mark.parametrize("lost", [1, 2])
def test_two_worker_processes_match_one_machine_even_if_they_are_killed(lost):
    problem = random_problem(2, states=3, stages=14)
    alone = problem.train(150, workers=1)
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        together = problem.train(150, workers=client)
        assert together.log["bound"].equals(alone.log["bound"])
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        simulated = together.simulate(300, workers=cluster.scheduler_address)
        assert simulated.table.equals(alone.simulate(300).table)

        victims, killed_at = sorted(client.run(os.getpid).values())[:lost], []

        def kill_midway(progress):
            if progress.iteration >= 50 and not killed_at:
                killed_at.append(progress.iteration)
                for victim in victims:
                    os.kill(victim, signal.SIGKILL)

        survived = problem.train(150, workers=client, progress=kill_midway)
        assert killed_at[0] < 150
        assert all(map(np.array_equal, survived._pool.steps(), alone._pool.steps()))


def test_an_unreachable_scheduler_gives_a_clear_error(monkeypatch):
    monkeypatch.setattr("sddp.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(sddp.InputError, match=f"No Dask scheduler answered at {address}"):
            random_problem(0).train(1, workers=address)
