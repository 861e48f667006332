"""Solves that hang or die, in external programs and in functions that run in other processes."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from tests.problems.shell_programs import (
    ECHO,
    all_have_ended,
    problem_of,
    recorded_pids,
    shell,
    wait_until,
)
from tests.support import ROOT, assert_same_draws, decay, decay_problem

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the programs are shell scripts")

# A job whose every solve hangs. Its arguments are "function" or "program", and the workers.
HANGING_JOB = """
import emuinfer, os, subprocess, sys
from tests.problems.shell_programs import PARAMETERS

def function(theta):
    subprocess.run(["sh", "-c", script])

script = f"sleep 600 & echo $$ $! >> {os.getcwd()}/pids; wait"
in_processes = sys.argv[1] == "function"
model = function if in_processes else emuinfer.Program(["sh", "-c", script, "{a}", "{b}"])
problem = emuinfer.Problem(model, PARAMETERS, emuinfer.Signal("y", [1, 2], sd=1))
workers = int(sys.argv[2])
emuinfer.design(problem, size=8, workers=workers, processes=in_processes, solve_timeout=500)
"""


@pytest.mark.parametrize("workers", [1, 3])
def test_a_timeout_kills_a_program_with_its_children(workers):
    hang = f"timeout 600 sleep 600 & echo $$ $! >> {Path.cwd()}/pids; wait"  # in its own group
    problem = shell(f"case $1 in 0.*) {hang};; *) {ECHO};; esac")
    with pytest.raises(InputError, match='on_timeout="fail"'):
        emuinfer.design(problem, size=8, solve_timeout=1, workers=workers)
    assert all_have_ended()
    runs = emuinfer.design(problem, size=8, solve_timeout=1, on_timeout="fail", workers=2).runs
    assert runs.failures() == {"timed out": 2}
    assert all_have_ended()


@pytest.mark.parametrize(
    ("kind", "workers", "stop_signal"),
    [
        ("program", 2, signal.SIGINT),
        pytest.param("program", 1, signal.SIGINT, marks=pytest.mark.slow),
        pytest.param("program", 2, signal.SIGTERM, marks=pytest.mark.slow),
        pytest.param("program", 2, signal.SIGKILL, marks=pytest.mark.slow),
        pytest.param("function", 2, signal.SIGINT, marks=pytest.mark.slow),
        pytest.param("function", 1, signal.SIGKILL, marks=pytest.mark.slow),
    ],
)
def test_a_stopped_job_leaves_no_program_behind(kind, workers, stop_signal):
    with subprocess.Popen(
        [sys.executable, "-c", HANGING_JOB, kind, str(workers)],
        env=os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(Path.cwd())},
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as job:
        try:
            assert wait_until(lambda: len(recorded_pids()) == 2 * workers)
            job.send_signal(stop_signal)
            assert job.wait(100) == -stop_signal
        finally:
            job.kill()
    assert all_have_ended()
    assert wait_until(lambda: not list(Path().glob("emuinfer-*")))


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")
def test_a_job_that_is_killed_as_a_program_starts_leaves_none_behind():
    die_at_start = """
import os, time, emuinfer.problems.program as program
def die(leader):
    while not (os.path.exists("pids") and os.path.getsize("pids")):
        time.sleep(0.01)
    os.kill(os.getpid(), 9)
program.ProcessGroup = die
"""
    command = [sys.executable, "-c", die_at_start + HANGING_JOB, "program", "1"]
    job = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, timeout=100)
    assert job.returncode == -signal.SIGKILL
    assert all_have_ended()


def test_a_process_that_dies_or_hangs_fails_only_that_solve():
    job_pid, folder = os.getpid(), Path.cwd()

    def function(theta):
        assert os.getpid() != job_pid
        with (folder / "pids").open("a") as file:
            print(os.getpid(), file=file)
        while theta[0] > 3.5:
            pass
        if theta[0] < 0.5:
            os._exit(5)
        return theta

    options = {"workers": 2, "processes": True, "solve_timeout": 2, "on_timeout": "fail"}
    runs = emuinfer.design(problem_of(function), size=8, **options).runs
    assert runs.failures() == {"ended": 1, "timed out": 1}
    np.testing.assert_array_equal(runs.successes().outputs, runs.successes().thetas)
    assert all_have_ended()


@pytest.mark.slow
def test_processes_change_no_draw_and_serve_predictions_too():
    problem = decay_problem(lambda theta: decay(theta), version=None)
    in_processes = emuinfer.infer(problem, min_ess=50, workers=2, processes=True)
    assert_same_draws(in_processes.draws, emuinfer.infer(problem, min_ess=50).draws)
    assert os.getpid() not in in_processes.predict(lambda _: os.getpid(), 4).outputs


def test_a_function_that_cannot_be_pickled_says_why():
    lock = threading.Lock()

    def function(theta):
        with lock:
            return theta

    with pytest.raises(InputError, match=r"cannot be sent to another process.*lock"):
        emuinfer.design(problem_of(function), size=4, processes=True)


@pytest.mark.parametrize(("slow_above", "verdict"), [(3.8, "good"), (1.3, "warning")])
@pytest.mark.slow
def test_timeouts_are_a_warning_only_where_they_cut_the_posterior(slow_above, verdict):
    release = threading.Event()

    def function(theta):
        if theta[0] > slow_above and theta[1] > 1.9:
            release.wait(600)
        return theta

    options = {"solve_timeout": 0.5, "on_timeout": "fail", "workers": 128, "min_ess": 200}
    result = emuinfer.infer(problem_of(function), **options)
    release.set()
    assert (result.verdict, result.converged) == (verdict, True)
    assert any(finding.code == "timed-out" for finding in result.findings) == (verdict == "warning")


def test_on_timeout_needs_a_limit_and_a_known_choice():
    with pytest.raises(InputError, match="needs a solve_timeout"):
        emuinfer.design(decay_problem(), on_timeout="fail")
    with pytest.raises(InputError, match="Did you mean 'fail'"):
        emuinfer.design(decay_problem(), solve_timeout=1, on_timeout="failed")
