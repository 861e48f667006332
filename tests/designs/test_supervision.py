"""Timeouts, Ctrl-C and faults of the machine stop a job, and cost none of its other runs."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import emuinfer
from emuinfer import InputError, Program
from tests.designs.support import scalar_problem
from tests.support import ROOT, assert_same_draws, decay, decay_problem, emuinfer_command

HANGING_JOB = """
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


@pytest.mark.parametrize(("workers", "solves_left"), [(1, 14), (2, 1)])
def test_a_timeout_stops_the_job_and_is_not_stored(workers, solves_left):
    release = threading.Event()
    hanging_theta = emuinfer.design(decay_problem(), size=16, runs_dir=None).runs.thetas[2]

    def simulator(theta):
        if theta[0] == hanging_theta[0]:
            release.wait()
        return decay(theta)

    with pytest.raises(InputError, match=r"took over 1 s\. Raise --solve-timeout"):
        emuinfer.design(decay_problem(simulator), size=16, workers=workers, solve_timeout=1)
    release.set()
    again = emuinfer.design(decay_problem(simulator), size=16)
    assert (again.solves, again.runs.failures()) == (solves_left, {})


def test_a_timeout_changes_no_result_and_must_be_positive():
    untimed = emuinfer.infer(decay_problem(), min_ess=50, solve_timeout=None)
    timed = emuinfer.infer(decay_problem(), min_ess=50, solve_timeout=100)
    assert_same_draws(untimed.draws, timed.draws)
    with pytest.raises(InputError, match="seconds above zero"):
        emuinfer.infer(decay_problem(), solve_timeout=0)


def test_the_timeout_flag_reaches_the_solver(sample_study):
    command = emuinfer_command("design", sample_study, "--solve-timeout", "1e-7")
    assert command.returncode == 2
    assert "took over 1e-07 s" in command.stderr
    assert not list(Path().rglob("runs-*"))


def test_ctrl_c_ends_a_job_whose_every_worker_hangs():
    Path("job.py").write_text(HANGING_JOB)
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


@pytest.mark.parametrize(
    ("script", "is_machine_fault"),
    [
        ("kill -KILL $$", True),
        ("sh -c 'kill -KILL $$'; exit $?", True),
        ("no-such-solver", True),
        ("cat /no/such/mesh", True),
        ("echo 'FLEXlm: cannot connect' >&2; exit 2", True),
        ("echo 'All 4 licenses are in use'", True),
        ("cat result.txt", False),
        ("echo 'Licensed under the GPL'; echo diverged; exit 1", False),
        ("kill -FPE $$", False),
    ],
)
def test_a_programs_failure_is_blamed_on_the_machine_or_on_the_parameters(
    script, is_machine_fault, monkeypatch
):
    monkeypatch.setattr("emuinfer.designs.supervision.PAUSES", (0,))
    command = f"case $0 in 0.[0-4]*) {script};; *) echo $0;; esac"
    problem = scalar_problem(Program(["sh", "-c", command, "{a}"]))
    if is_machine_fault:
        with pytest.raises(InputError, match="fault of the machine"):
            emuinfer.design(problem, size=4)
    else:
        assert emuinfer.design(problem, size=4).runs.solved.sum() == 2
