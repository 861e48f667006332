"""Dask and UM-Bridge, each on the loopback interface."""

import os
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
from tests.support import ROOT, assert_same_draws, decay, decay_problem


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


SERVER = """
import functools, sys, umbridge
from aiohttp import web
from tests.support import decay

class Decay(umbridge.Model):
    get_input_sizes = lambda self, config: [2, 1]
    get_output_sizes = lambda self, config: [40]
    supports_evaluate = lambda self: True
    __call__ = lambda self, parts, config: [decay([*parts[0], *parts[1]]).tolist()]

web.run_app = functools.partial(web.run_app, host="127.0.0.1")
umbridge.serve_models([Decay("forward")], int(sys.argv[1]))
"""


def test_inference_through_um_bridge():
    pytest.importorskip("umbridge")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    server = subprocess.Popen([sys.executable, "-c", SERVER, str(port)], cwd=ROOT)
    try:
        for _ in range(600):
            with socket.socket() as knock:
                if knock.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        model = emuinfer.UMBridgeModel(f"http://127.0.0.1:{port}")
        served = emuinfer.infer(decay_problem(model), min_ess=100)
        with pytest.raises(InputError, match="No UM-Bridge model 'other'"):
            emuinfer.UMBridgeModel(f"http://127.0.0.1:{port}", "other")
    finally:
        server.kill()
        server.wait()
    assert_same_draws(served.draws, emuinfer.infer(decay_problem(), min_ess=100).draws)
    with pytest.raises(ConnectionError, match="has gone"):
        emuinfer.design(decay_problem(model), kind="random")
