"""Whatever stops a run, repeating it ends with the draws of a run that was never stopped."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.inference.sampling import runner
from tests.support import ROOT, assert_same_draws, decay, decay_problem

SCRIPT = """
import json, os, sys
import numpy as np
import emuinfer
from emuinfer.designs import evaluator
from emuinfer.inference.sampling import runner
from tests.support import decay, decay_problem

evaluator.SAVE_SECONDS, runner.BLOCK_SECONDS, runner._MAX_SAVING_SHARE = 0.0, 0.0, np.inf
last_call, signal, options = int(sys.argv[1]), int(sys.argv[2]), json.loads(sys.argv[3])
calls = 0

def simulator(theta):
    global calls
    calls += 1
    if calls == last_call:
        os.kill(os.getpid(), signal)
    return decay(theta)

result = emuinfer.infer(decay_problem(simulator), min_ess=400, **options)
np.savez(f"{os.getpid()}.npz", calls=calls, **result.draws)
"""


def start_job(last_call=0, stop=0, options="{}"):
    if not Path("job.py").exists():
        Path("job.py").write_text(SCRIPT)
    command = [sys.executable, "job.py", str(last_call), str(int(stop)), options]
    return subprocess.Popen(
        command, env=os.environ | {"PYTHONPATH": str(ROOT)}, stderr=subprocess.DEVNULL
    )


def finish_job(process):
    assert process.wait(300) == 0
    draws = dict(np.load(f"{process.pid}.npz"))
    return int(draws.pop("calls")), draws


@pytest.mark.parametrize(
    ("last_call", "stop", "stage"),
    [
        (90, signal.SIGKILL, "training"),
        (90, signal.SIGINT, "training"),
        (-100, signal.SIGKILL, "sampling"),
    ],
)
@pytest.mark.slow
def test_a_killed_run_resumes(last_call, stop, stage):
    uninterrupted = emuinfer.infer(decay_problem(), min_ess=400, runs_dir=None)
    total = sum(uninterrupted.solves.values())
    last_call %= total
    assert start_job(last_call, stop).wait(300) != 0
    assert bool(list(Path("training_runs").glob("*/chains-*"))) == (stage == "sampling")
    calls, draws = finish_job(start_job())
    assert_same_draws(draws, uninterrupted.draws)
    assert calls < total - 0.8 * last_call


@pytest.mark.parametrize("sampler", ["dram", "emcee"])
@pytest.mark.parametrize("last_call", [1500, 9000])
@pytest.mark.slow
def test_adaptive_and_ensemble_chains_resume(monkeypatch, sampler, last_call):
    options = {"method": "exact", "sampler": sampler, "max_draws": 8000}
    uninterrupted = emuinfer.infer(decay_problem(), runs_dir=None, **options)
    monkeypatch.setattr(runner, "BLOCK_SECONDS", 0.01)
    calls = iter(range(10**9))

    def simulator(theta):
        if next(calls) == last_call:
            raise KeyboardInterrupt
        return decay(theta)

    with pytest.raises(KeyboardInterrupt):
        emuinfer.infer(decay_problem(simulator), **options)
    resumed = emuinfer.infer(decay_problem(simulator), **options)
    assert_same_draws(resumed.draws, uninterrupted.draws)
    assert resumed.criteria == uninterrupted.criteria
    assert resumed.solves["sampling"] < uninterrupted.solves["sampling"]


@pytest.mark.parametrize("room", [5, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 8))])
def test_a_full_disk_gives_a_message_and_loses_nothing(monkeypatch, room):
    uninterrupted = emuinfer.infer(decay_problem(), min_ess=100, runs_dir=None)
    writes = iter(range(1000))

    def fsync(_):
        if next(writes) >= room:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(InputError, match=r"No space left.*repeat the command"):
            emuinfer.infer(decay_problem(), min_ess=100, out="out")
    assert not [*Path().rglob("*.partial"), *Path().glob("out/summary.json")]
    resumed = emuinfer.infer(decay_problem(), min_ess=100, out="out")
    assert_same_draws(resumed.draws, uninterrupted.draws)
    assert resumed.solves["training"] < uninterrupted.solves["training"]


@pytest.mark.slow
def test_two_processes_share_one_store():
    uninterrupted = emuinfer.infer(decay_problem(), min_ess=400, runs_dir=None)
    for process in [start_job(), start_job()]:
        assert_same_draws(finish_job(process)[1], uninterrupted.draws)
