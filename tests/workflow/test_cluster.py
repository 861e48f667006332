"""Dask, on the loopback interface."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Study
from tests.support import ROOT, assert_same_draws, decay, decay_problem, emuinfer_command


@pytest.fixture
def client(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_a_design_survives_a_killed_worker_and_chains_match_local_ones(client, sample_study):
    local = emuinfer.design(decay_problem(), size=64, runs_dir=None).runs
    fatal, marker = local.thetas[32], Path("killed").resolve()

    def simulator(theta):
        if np.array_equal(theta, fatal) and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return decay(theta)

    remote = emuinfer.design(decay_problem(simulator), size=64, scheduler=client).runs
    assert marker.exists()
    np.testing.assert_array_equal(remote.outputs, local.outputs)

    study, options = Study.load(sample_study), {"min_ess": 100, "runs_dir": None}
    on_cluster = emuinfer.infer(study, "4d", scheduler=client.scheduler.address, **options)
    assert_same_draws(on_cluster.draws, emuinfer.infer(study, "4d", **options).draws)


@pytest.fixture
def scheduler():
    """A scheduler with no workers, in a process of its own, which may claim another version."""
    pytest.importorskip("distributed")
    processes = []

    def start(version=None):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        code = SCHEDULER.format(port=port, version=version)
        processes.append(subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE))
        processes[-1].stdout.readline()
        return f"tcp://127.0.0.1:{port}", processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


SCHEDULER = """
import asyncio, logging, distributed
logging.disable()
if {version!r}:
    distributed.versions._version_cached = lambda package: {version!r}
    distributed.scheduler._materialize_graph = None

async def serve():
    async with distributed.Scheduler(
        host="127.0.0.1", port={port}, dashboard_address="127.0.0.1:0"
    ) as scheduler:
        print(flush=True)
        await scheduler.finished()

asyncio.run(serve())
"""


@pytest.mark.slow
def test_no_workers_and_then_a_lost_scheduler_are_a_line_each(scheduler, sample_study):
    address, process = scheduler()
    command = [sys.executable, "-m", "emuinfer", "design", sample_study, "--scheduler", address]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
        assert (
            f"no workers, so this job is waiting. Start one with 'dask worker {address}'"
            in job.stderr.readline()
        )
        process.kill()
        (line,) = job.communicate(timeout=120)[1].splitlines()
    assert (job.returncode, f"scheduler at {address} is lost" in line) == (2, True)


@pytest.mark.slow
def test_a_scheduler_of_another_version_is_named(scheduler, sample_study):
    done = emuinfer_command("design", sample_study, "--scheduler", scheduler("2024.1.0")[0])
    assert done.returncode == 2
    note, error = done.stderr.splitlines()
    assert "distributed 2024.1.0" in note
    assert "distributed 2024.1.0" in error


@pytest.mark.slow
def test_errors_of_the_simulator_and_of_the_workers_are_told_apart(client, monkeypatch):
    with pytest.raises(InputError, match=r"^The simulator returned 1 values"):
        emuinfer.design(decay_problem(lambda theta: 1.0), scheduler=client)
    monkeypatch.setattr("emuinfer.machinery.cluster._source", lambda: "edited")
    with pytest.raises(InputError, match="a worker has another version of emuinfer"):
        emuinfer.design(decay_problem(), scheduler=client)
