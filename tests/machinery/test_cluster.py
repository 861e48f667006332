"""Jobs on a Dask cluster, and the ways in which one fails. Clusters are on the loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Study
from tests.problems.shell_programs import all_have_ended, problem_of, shell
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
    fatal_theta, marker = local.thetas[32], Path("killed").resolve()

    def simulator(theta):
        if np.array_equal(theta, fatal_theta) and not marker.exists():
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
def threaded_client():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 1,
        "threads_per_worker": 4,
        "processes": False,
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.Client(host="127.0.0.1", protocol="tcp", **options) as client:
        yield client


def decay_with_shared_state(theta):
    """Its state lies outside it, where every copy of it finds the same."""
    os.environ["EMUINFER_TEST_BUFFER"] = repr(float(theta[0]))
    time.sleep(0.01)
    return decay([float(os.environ["EMUINFER_TEST_BUFFER"]), *theta[1:]])


def test_threads_share_only_a_simulator_that_is_thread_safe(threaded_client, monkeypatch):
    monkeypatch.setenv("EMUINFER_TEST_BUFFER", "")

    def has_wrong_outputs(problem):
        runs = emuinfer.design(problem, size=32, scheduler=threaded_client, runs_dir=None).runs
        return np.any(runs.outputs != list(map(decay, runs.thetas)))

    problem = decay_problem(decay_with_shared_state)
    assert not has_wrong_outputs(problem)
    problem.simulator.thread_safe = True
    assert has_wrong_outputs(problem)


def test_a_borrowed_client_is_left_no_tasks_after_an_error(threaded_client, tmp_path):
    def failing(theta):
        (tmp_path / f"call-{theta[0]}").touch()
        time.sleep(0.05)
        raise ConnectionError

    with pytest.raises(ConnectionError) as raised:  # which keeps the job's futures alive
        emuinfer.design(decay_problem(failing), size=64, scheduler=threaded_client)
    while any(threaded_client.processing().values()):
        time.sleep(0.05)
    assert raised.traceback
    assert len(list(tmp_path.glob("call-*"))) < 32


@pytest.mark.slow
def test_a_users_likelihood_is_sent_to_the_workers(client):
    def laplace(observed, predicted, _):
        return -5 * np.abs(observed - predicted)

    signal = emuinfer.Signal("y", decay_problem().observations, log_likelihood=laplace)
    problem = emuinfer.Problem(decay, decay_problem().space, signal)
    remote = emuinfer.infer(problem, min_ess=20, scheduler=client)
    assert_same_draws(remote.draws, emuinfer.infer(problem, min_ess=20).draws)


@pytest.fixture
def start_scheduler():
    """Start a scheduler with no workers, in its own process. It may claim another version."""
    pytest.importorskip("distributed")
    processes = []

    def start(version=None):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        code = SCHEDULER_SCRIPT.format(port=port, version=version)
        processes.append(subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE))
        processes[-1].stdout.readline()
        return f"tcp://127.0.0.1:{port}", processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


SCHEDULER_SCRIPT = """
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
def test_no_workers_and_then_a_lost_scheduler_are_reported_in_one_line_apiece(
    start_scheduler, sample_study
):
    address, process = start_scheduler()
    command = [sys.executable, "-m", "emuinfer", "design", sample_study, "--scheduler", address]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
        assert (
            f"no workers, so this job is waiting. Start one with 'dask worker {address}'"
            in job.stderr.readline()
        )
        process.kill()
        (line,) = job.communicate(timeout=120)[1].splitlines()
    assert job.returncode == 2
    assert f"scheduler at {address} is lost" in line


@pytest.mark.slow
def test_a_scheduler_of_another_version_is_named(start_scheduler, sample_study):
    address, _ = start_scheduler("2024.1.0")
    command = emuinfer_command("design", sample_study, "--scheduler", address)
    assert command.returncode == 2
    note, error = command.stderr.splitlines()
    assert "distributed 2024.1.0" in note
    assert "distributed 2024.1.0" in error


@pytest.mark.slow
def test_errors_of_the_simulator_and_of_the_workers_are_told_apart(client, monkeypatch):
    with pytest.raises(InputError, match=r"^The simulator returned 1 values"):
        emuinfer.design(decay_problem(lambda theta: 1.0), scheduler=client)
    monkeypatch.setattr("emuinfer.machinery.cluster._source_digest", lambda: "edited")
    with pytest.raises(InputError, match="a worker has another version of emuinfer"):
        emuinfer.design(decay_problem(), scheduler=client)


@pytest.mark.slow
def test_a_program_takes_its_folder_to_the_workers_and_is_killed_there(client):
    Path("case").mkdir()
    Path("case/in.txt").write_text("{a} {b}")
    model = emuinfer.Program(["cat", "in.txt"], folder="case", templates=["in.txt"])
    shutil.rmtree("case")
    runs = emuinfer.design(problem_of(model), size=8, scheduler=client).runs
    np.testing.assert_array_equal(runs.outputs, runs.thetas)

    record = Path.cwd() / "pids"
    hang = f"sleep 600 & echo $$ $! >> {record}; wait"
    stop = f"until test -s {record}; do sleep 0.1; done; echo No space left on device >&2; exit 1"
    problem = shell(f"case $1 in [01].*) {hang};; *) {stop};; esac")
    with pytest.raises(InputError, match="fault of the machine"):
        emuinfer.design(problem, size=2, scheduler=client)
    assert all_have_ended()


@pytest.mark.slow
def test_one_subject_of_a_batch_uses_every_worker(client):
    folder = Path.cwd()

    def simulator(theta):
        (folder / f"worker-{os.getpid()}").touch()
        return decay(theta)

    subjects = {"only": decay_problem(simulator)}
    batch = emuinfer.infer_many(subjects, out="out", min_ess=50, scheduler=client, runs_dir=None)
    assert len(list(folder.glob("worker-*"))) == 2
    assert_same_draws(batch["only"].draws, emuinfer.infer(decay_problem(), min_ess=50).draws)
