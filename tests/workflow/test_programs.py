"""External programs, and functions in processes of their own."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem, Program, Signal
from emuinfer.problems.faults import Failed
from emuinfer.problems.output_table import read_output
from tests.support import ROOT, assert_same_draws, decay, decay_problem

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the programs are shell scripts")
PARAMETERS = [Parameter("a", 0, 4), Parameter("b", 0, 4)]
ECHO = "echo $1; echo $2"
HANGING = """
import emuinfer, os, subprocess, sys
from tests.workflow.test_programs import PARAMETERS

def function(theta):
    subprocess.run(["sh", "-c", script])

script = f"sleep 600 & echo $$ $! >> {os.getcwd()}/pids; wait"
apart = sys.argv[1] == "function"
model = function if apart else emuinfer.Program(["sh", "-c", script, "{a}", "{b}"])
problem = emuinfer.Problem(model, PARAMETERS, emuinfer.Signal("y", [1, 2], sd=1))
emuinfer.design(problem, size=8, workers=int(sys.argv[2]), processes=apart, solve_timeout=500)
"""


def problem_of(model):
    return Problem(model, PARAMETERS, Signal("y", [1.0, 2.0], sd=0.2), version="1")


def shell(script, **keys):
    return problem_of(Program(["sh", "-c", script, "sh", "{a}", "{b}"], **keys))


def wait_until(condition):
    for _ in range(2400):
        if condition():
            return True
        time.sleep(0.025)
    return False


def pids():
    return list(map(int, Path("pids").read_text().split())) if Path("pids").exists() else []


def all_have_ended():
    def lives(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return bool(pids()) and wait_until(lambda: not any(map(lives, pids())))


@pytest.fixture
def case():
    Path("case/mesh").mkdir(parents=True)
    Path("case/in.txt").write_text("{a}\n")
    Path("case/mesh/notes").write_text("{a} {other}")
    Path("case/out.txt").write_text("7\n7\n")
    script = 'test -e used && exit 9\ntouch used\ncat in.txt > out.txt\necho "$1" >> out.txt\n'
    Path("case/run").write_text(f"#!/bin/sh\n{script}")
    Path("case/run").chmod(0o755)
    return lambda: problem_of(
        Program(["./run", "{b}"], folder="case", templates=["in.txt"], output="out.txt")
    )


def test_each_solve_has_a_fresh_folder_and_all_the_digits(case):
    runs = emuinfer.design(case(), size=16, workers=4).runs
    np.testing.assert_array_equal(runs.outputs, runs.thetas)
    assert not Path("case/used").exists()


@pytest.mark.slow
def test_a_program_gives_the_draws_of_the_same_function(case):
    function = emuinfer.infer(problem_of(lambda theta: theta), min_ess=100)
    assert_same_draws(emuinfer.infer(case(), min_ess=100, workers=8).draws, function.draws)


def test_the_command_and_the_folder_are_in_the_key(case):
    def solves(problem):
        return emuinfer.design(problem, size=4).solves

    assert (solves(case()), solves(case())) == (4, 0)
    Path("case/out.txt").write_text("8\n8\n")  # an old output is no input
    assert solves(case()) == 0
    Path("case/mesh/notes").write_text("finer")
    assert solves(case()) == 4
    assert (solves(shell(ECHO)), solves(shell(ECHO)), solves(shell(f"{ECHO};"))) == (4, 0, 4)


def test_no_shell_reads_the_command_and_other_braces_are_left(case):
    seen = []

    def read(folder):
        seen.extend((folder / name).read_text() for name in ("mesh/notes", "; touch x {b} 0.25"))
        return [0, 0]

    model = Program(
        ["touch", "; touch x {{b}} {b}"], folder="case", templates="mesh/notes", read=read
    )
    problem_of(model).simulator.solve(np.array([1e-9, 0.25]))
    assert seen == ["1e-09 {other}", ""]


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("seq 99 >&2; echo lost >&2; exit 3", "exit code 3: 95 | 96 | 97 | 98 | 99 | lost"),
        ("echo skipped >&2", "no output: it wrote no out.txt. skipped"),
        ("echo 1 > out.txt", "too short"),
        ("printf '1\\n*****\\n' > out.txt", "unreadable output"),
        ("kill -SEGV $$", "crashed with SIGSEGV"),
    ],
)  # fmt: skip
def test_a_failure_keeps_its_cause_and_never_an_old_output(case, script, reason):
    choice = f"case $1 in 0.*) {script};; *) ({ECHO}) > out.txt;; esac"
    problem = shell(choice, folder="case", output="out.txt")
    runs = emuinfer.design(problem, size=8).runs
    np.testing.assert_array_equal(runs.solved, runs.thetas[:, 0] >= 1)
    assert runs.reasons[~runs.solved][0].startswith(reason)
    assert emuinfer.design(problem, size=8).solves == 0


@pytest.mark.parametrize("script", ["true", "echo diverged > log.txt"])
def test_a_users_reader_never_reads_an_old_output(case, script):
    problem = shell(script, folder="case", read=lambda folder: np.loadtxt(folder / "out.txt"))
    assert problem.simulator.run([1, 2]).failures() == {"no output": 1}


def test_a_warning_of_a_program_that_ends_well_is_harmless():
    problem = shell(f"echo 'no cache: Read-only file system' >&2; {ECHO}")
    assert problem.simulator([1, 2]).tolist() == [[1, 2]]


def test_a_program_that_meets_a_full_disk_stops_the_job():
    with pytest.raises(InputError, match="fault of the machine"):
        emuinfer.design(shell("echo 'write: No space left on device' >&2; exit 1"), size=4)
    assert not list(Path().rglob("runs-*"))


@pytest.mark.parametrize(
    ("command", "keys", "words"),
    [
        ("sh run {a}", {}, "as a list"),
        (["no-such-solver", "{a}"], {}, "No program 'no-such-solver'"),
        (["in.txt", "{a}"], {"folder": "case"}, "not executable"),
        (["sh", "{a}", "--rate={B}"], {}, r"\{B\}, which is no parameter. Did you mean 'b'"),
        (["sh", "run"], {"folder": "case"}, "No parameter reaches"),
        (["sh", "{a}"], {"folder": "lost"}, "'lost' is not found"),
        (["sh"], {"folder": "case", "templates": ["in.tx"]}, "Did you mean 'in.txt'"),
        (["sh", "{a}"], {"output": "../out.txt"}, "outside the solve's own folder"),
        (["sh", "{a}"], {"output": "out.txt", "read": print}, "either"),
    ],
)
def test_a_bad_program_is_refused_before_any_solve(case, command, keys, words):
    with pytest.raises(InputError, match=words):
        problem_of(Program(command, **keys))


@pytest.mark.parametrize(
    "text",
    [
        "1 10\n2 20\n3 30\n",
        "A title\r\n\r\ntime,flow,extra,level\r\n0,10,5,1\r\n1,20,5,2\r\n2,30,5,3\r\n# done\r\n",
        "# t level flow\n0.0 1.0D+00 0.1+002\n0.5 2.0d0 2e1\n1.0 3. 30\n",
        "0.0;1;10\n0.5;2;20\n1.0;3;30\n",
        "1 2 3\n10 20 30\n",
        "1 2 3 10\n20 30\n",
    ],
)
def test_an_output_table_is_read_by_signal(text):
    signals = [Signal(name, np.zeros(3), sd=1) for name in ("level", "flow")]
    table = read_output(text.encode(), {"level": 3, "flow": 3})
    outputs = Problem(lambda _: table, PARAMETERS, signals).simulator.solve(np.ones(2))[0]
    assert outputs.tolist() == [1, 2, 3, 10, 20, 30]
    with pytest.raises(Failed, match="holds no numbers"):
        read_output(b"time level\n", {"level": 3})


@pytest.mark.parametrize("workers", [1, 3])
def test_a_timeout_kills_a_program_with_its_children(workers):
    hang = f"timeout 600 sleep 600 & echo $$ $! >> {Path.cwd()}/pids; wait"  # in its own group
    problem = shell(f"case $1 in 0.*) {hang};; *) {ECHO};; esac")
    with pytest.raises(InputError, match='on_timeout="fail"'):
        emuinfer.design(problem, size=8, solve_timeout=1, workers=workers)
    assert all_have_ended()
    runs = emuinfer.design(problem, size=8, solve_timeout=1, on_timeout="fail", workers=2).runs
    assert runs.failures() == {"timed out": 2} and all_have_ended()


@pytest.mark.parametrize(
    ("kind", "workers", "stop"),
    [
        ("program", 2, signal.SIGINT),
        pytest.param("program", 1, signal.SIGINT, marks=pytest.mark.slow),
        pytest.param("program", 2, signal.SIGTERM, marks=pytest.mark.slow),
        pytest.param("program", 2, signal.SIGKILL, marks=pytest.mark.slow),
        pytest.param("function", 2, signal.SIGINT, marks=pytest.mark.slow),
        pytest.param("function", 1, signal.SIGKILL, marks=pytest.mark.slow),
    ],
)
def test_a_stopped_job_leaves_no_program_behind(kind, workers, stop):
    with subprocess.Popen(
        [sys.executable, "-c", HANGING, kind, str(workers)],
        env=os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(Path.cwd())},
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as job:
        try:
            assert wait_until(lambda: len(pids()) == 2 * workers)
            job.send_signal(stop)
            assert job.wait(100) == -stop
        finally:
            job.kill()
    assert all_have_ended()
    assert wait_until(lambda: not list(Path().glob("emuinfer-*")))


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")
def test_a_job_that_is_killed_as_a_program_starts_leaves_none_behind():
    dying = """
import os, time, emuinfer.problems.program as program
def die(leader):
    while not (os.path.exists("pids") and os.path.getsize("pids")):
        time.sleep(0.01)
    os.kill(os.getpid(), 9)
program.ProcessGroup = die
"""
    command = [sys.executable, "-c", dying + HANGING, "program", "1"]
    job = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, timeout=100)
    assert job.returncode == -signal.SIGKILL
    assert all_have_ended()


def test_a_process_that_dies_or_hangs_costs_only_its_own_solve():
    here, folder = os.getpid(), Path.cwd()

    def function(theta):
        assert os.getpid() != here
        with (folder / "pids").open("a") as file:
            print(os.getpid(), file=file)
        while theta[0] > 3.5:
            pass
        return os._exit(5) if theta[0] < 0.5 else theta

    options = {"workers": 2, "processes": True, "solve_timeout": 2, "on_timeout": "fail"}
    runs = emuinfer.design(problem_of(function), size=8, **options).runs
    assert runs.failures() == {"ended": 1, "timed out": 1}
    np.testing.assert_array_equal(runs.successes().outputs, runs.successes().thetas)
    assert all_have_ended()


@pytest.mark.slow
def test_processes_change_no_draw_and_serve_predictions_too():
    problem = decay_problem(lambda theta: decay(theta), version=None)
    apart = emuinfer.infer(problem, min_ess=50, workers=2, processes=True)
    assert_same_draws(apart.draws, emuinfer.infer(problem, min_ess=50).draws)
    assert os.getpid() not in apart.predict(lambda _: os.getpid(), 4).outputs


def test_a_function_that_cannot_travel_says_why():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be sent to another process.*lock"):
        emuinfer.design(problem_of(lambda theta: lock and theta), size=4, processes=True)


@pytest.mark.parametrize(("slow_above", "verdict"), [(3.8, "good"), (1.3, "warning")])
@pytest.mark.slow
def test_timeouts_are_a_warning_only_where_they_cut_the_posterior(slow_above, verdict):
    release = threading.Event()

    def function(theta):
        release.wait(600 * (theta[0] > slow_above and theta[1] > 1.9))
        return theta

    options = {"solve_timeout": 0.5, "on_timeout": "fail", "workers": 128, "min_ess": 200}
    result = emuinfer.infer(problem_of(function), **options)
    release.set()
    assert (result.verdict, result.converged) == (verdict, True)
    assert any(own.code == "timed-out" for own in result.findings) == (verdict == "warning")


def test_on_timeout_needs_a_limit_and_a_known_word():
    with pytest.raises(InputError, match="needs a solve_timeout"):
        emuinfer.design(decay_problem(), on_timeout="fail")
    with pytest.raises(InputError, match="Did you mean 'fail'"):
        emuinfer.design(decay_problem(), solve_timeout=1, on_timeout="failed")
