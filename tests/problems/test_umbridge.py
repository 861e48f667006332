"""Models behind UM-Bridge, on the loopback interface."""

import json
import socket
import subprocess
import sys
import threading
import time
from contextlib import nullcontext
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem, UMBridgeModel
from emuinfer.problems import umbridge
from tests.support import ROOT, assert_same_draws, decay, decay_problem

REFERENCE_SERVER = """
import functools, sys, umbridge
from aiohttp import web
from tests.support import decay

class Decay(umbridge.Model):
    get_input_sizes = lambda self, config: [2, 1]
    get_output_sizes = lambda self, config: [40]
    supports_evaluate = lambda self: True

    def __call__(self, parts, config):
        return [decay([*parts[0], *parts[1]]).tolist() if parts[1][0] < 4 else [float("nan")] * 40]

web.run_app = functools.partial(web.run_app, host="127.0.0.1")
umbridge.serve_models([Decay("forward")], int(sys.argv[1]))
"""


class Handler(BaseHTTPRequestHandler):
    """A mock of UM-Bridge, which the attributes of its server control. See the fixture."""

    def do_GET(self):
        self.answer(200, {"protocolVersion": self.server.protocol, "models": ["forward", "twin"]})

    def do_POST(self):
        server = self.server
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path != "/Evaluate":
            is_known = self.path in ("/InputSizes", "/OutputSizes")
            return self.answer(200 if is_known else 400, {"inputSizes": [3], "outputSizes": [40]})
        server.calls += 1
        output = request["config"].get("gain", 1) * decay(request["input"][0])
        with server.lock:
            return self.answer(server.status(server.calls), {"output": server.reply(output)})

    def answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode() if status == 200 else b"Trouble")

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(umbridge, "RETRY_PAUSES", (0.0,) * 3)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.calls = 0  # of /Evaluate
        server.status = lambda call: 200  # the HTTP status of each of those, by its number
        server.reply = lambda output: [output.tolist()]
        server.protocol = 1.0
        server.lock = threading.Lock()  # so that it answers one evaluation at a time
        server.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def design(server, *arguments, size=16):
    return emuinfer.design(decay_problem(UMBridgeModel(server.url, *arguments)), size=size)


@pytest.mark.slow
def test_inference_through_the_reference_server(monkeypatch):
    pytest.importorskip("umbridge")
    monkeypatch.setattr(umbridge, "RETRY_PAUSES", ())
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    process = subprocess.Popen([sys.executable, "-c", REFERENCE_SERVER, str(port)], cwd=ROOT)
    try:
        for _ in range(600):
            with socket.socket() as connection:
                if connection.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        model = UMBridgeModel(f"http://127.0.0.1:{port}")
        served = emuinfer.infer(decay_problem(model), min_ess=100)
        for placement in ({"workers": 3}, {"workers": 2, "processes": True}):
            runs = emuinfer.design(decay_problem(model), size=8, runs_dir=None, **placement).runs
            np.testing.assert_array_equal(runs.outputs, list(map(decay, runs.thetas)))
        assert decay_problem(model).simulator.run([1, 1, 5]).failures() == {"not finite": 1}
        with pytest.raises(InputError, match="No UM-Bridge model 'other'"):
            UMBridgeModel(f"http://127.0.0.1:{port}", "other")
    finally:
        process.kill()
        process.wait()
    assert_same_draws(served.draws, emuinfer.infer(decay_problem(), min_ess=100).draws)
    with pytest.raises(ConnectionError, match="has gone"):
        emuinfer.design(decay_problem(model), kind="random")


def test_a_short_outage_is_waited_out(server):
    server.status = lambda call: {4: 500, 5: 503, 6: 429}.get(call, 200)
    runs = design(server).runs
    np.testing.assert_array_equal(runs.outputs, list(map(decay, runs.thetas)))


@pytest.mark.parametrize(("status", "calls"), [(500, 14), (400, 11)])
def test_a_long_outage_stops_the_job_and_is_not_stored(server, status, calls):
    server.status = lambda call: 200 if call <= 10 else status
    with pytest.raises(ConnectionError, match=f"HTTP {status}"):
        design(server)
    assert server.calls == calls
    server.status = lambda _: 200
    again = design(server)
    assert (again.solves, again.runs.failures()) == (6, {})


def test_the_name_and_the_config_key_the_store(server):
    plain = design(server, "forward", {"gain": 1, "mesh": 2})
    doubled = design(server, "forward", {"gain": 2, "mesh": 2})
    np.testing.assert_allclose(doubled.runs.outputs, 2 * plain.runs.outputs)
    assert design(server, "twin", {"gain": 1, "mesh": 2}).solves == 16
    assert design(server, "forward", {"mesh": 2, "gain": 1}).solves == 0


def test_runs_of_format_1_are_reused_only_by_the_model_that_made_them(server):
    """That format's key was blind to the config, and its failures may have been outages."""
    problem = decay_problem(UMBridgeModel(server.url, "forward", {"gain": 2}))
    simulator = problem.simulator
    solve = simulator.solve
    simulator.fingerprint, simulator.former_fingerprint = simulator.former_fingerprint, None
    simulator.solve = lambda theta: solve(theta) if theta[2] < 1.5 else simulator.failure("HTTP")
    failures = emuinfer.design(problem, size=32).runs.failures()["HTTP"]
    assert Path("training_runs/7313a6ab855f3cbb3a58").is_dir()  # as that release named it
    other = design(server, "forward", {"gain": 3}, size=32).runs
    np.testing.assert_allclose(other.outputs, 3 * np.array(list(map(decay, other.thetas))))
    again = design(server, "forward", {"gain": 2}, size=32)
    assert (again.solves, again.runs.failures()) == (failures, {})


def test_another_model_behind_the_same_name_is_noticed(server):
    first = design(server).runs
    server.reply = lambda output: [(100 * output).tolist()]
    np.testing.assert_allclose(design(server).runs.outputs, 100 * first.outputs)


def test_an_empty_reply_stops_the_job_and_is_not_stored(server, monkeypatch):
    monkeypatch.setattr("emuinfer.designs.supervision.PAUSES", (0,))
    healthy_reply, server.reply = server.reply, lambda _: []
    with pytest.raises(ConnectionError, match="empty reply"):
        design(server)
    server.reply = healthy_reply
    assert design(server).runs.failures() == {}


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("takes_turns", [True, False])
def test_the_wait_behind_a_slow_solve_is_no_timeout(server, workers, takes_turns):
    delays = iter([3.0])

    def status_after_one_delay(call):
        if call > 3:
            time.sleep(next(delays, 0))
        return 200

    server.status = status_after_one_delay
    if not takes_turns:
        server.lock = nullcontext()
    problem = decay_problem(UMBridgeModel(server.url))
    options = {"workers": workers, "solve_timeout": 1, "on_timeout": "fail"}
    assert emuinfer.design(problem, size=12, **options).runs.failures() == {"timed out": 1}


def test_another_protocol_is_refused(server):
    server.protocol = 2.0
    with pytest.raises(InputError, match=r"speaks version 2\.0"):
        UMBridgeModel(server.url)


def test_sizes_and_addresses_are_checked_before_any_run(server):
    model = UMBridgeModel(server.url)
    with pytest.raises(InputError, match="maps 3 inputs to 40 outputs, but the problem has 1 "):
        Problem(model, [Parameter("a", 0, 1)], np.ones(40))
    with pytest.raises(InputError, match="and 9 observations"):
        Problem(model, decay_problem().space, np.ones(9))
    with pytest.raises(InputError, match="http://host"):
        UMBridgeModel(server.url.removeprefix("http://"))
    with pytest.raises(InputError, match="plain JSON"):
        UMBridgeModel(server.url, config={"mesh": object()})
    assert server.calls == 0
