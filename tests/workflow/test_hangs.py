"""A solve that never ends stops its job, by the clock or by Ctrl-C, and costs no other run."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import emuinfer
from emuinfer import InputError
from tests.support import ROOT, assert_same_draws, decay, decay_problem, emuinfer_command

HANGING = """
import itertools, threading, emuinfer
from tests.support import decay, decay_problem

calls = itertools.count(1)

def simulator(theta):
    if next(calls) in (3, 12):
        print("hanging", flush=True)
        threading.Event().wait()
    return decay(theta)

emuinfer.design(decay_problem(simulator), size=16, workers=2)
"""


@pytest.mark.parametrize(("workers", "left"), [(1, 14), (2, 1)])
def test_a_timeout_stops_the_job_and_is_not_stored(workers, left):
    release = threading.Event()
    slow = emuinfer.design(decay_problem(), size=16, runs_dir=None).runs.thetas[2]

    def simulator(theta):
        if theta[0] == slow[0]:
            release.wait()
        return decay(theta)

    with pytest.raises(InputError, match=r"took over 1 s\. Raise --solve-timeout"):
        emuinfer.design(decay_problem(simulator), size=16, workers=workers, solve_timeout=1)
    release.set()
    again = emuinfer.design(decay_problem(simulator), size=16)
    assert (again.solves, again.runs.failures()) == (left, {})


def test_a_timeout_changes_no_result_and_must_be_positive():
    runs = (emuinfer.infer(decay_problem(), min_ess=50, solve_timeout=t) for t in (None, 100))
    assert_same_draws(*(run.draws for run in runs))
    with pytest.raises(InputError, match="seconds above zero"):
        emuinfer.infer(decay_problem(), solve_timeout=0)


def test_the_flag_reaches_the_solver(sample_study):
    done = emuinfer_command("design", sample_study, "--solve-timeout", "1e-7")
    assert (done.returncode, "took over 1e-07 s" in done.stderr) == (2, True)
    assert not list(Path().rglob("runs-*"))


def test_ctrl_c_ends_a_job_whose_every_worker_hangs():
    Path("job.py").write_text(HANGING)
    with subprocess.Popen(
        [sys.executable, "job.py"],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as job:
        for _ in range(2):
            job.stdout.readline()
        job.send_signal(signal.SIGINT)
        try:
            assert job.wait(100) == -signal.SIGINT
        finally:
            job.kill()
