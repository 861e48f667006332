"""External programs as simulators."""

import os
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Program
from tests.problems.shell_programs import ECHO, problem_of, shell
from tests.support import assert_same_draws

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the programs are shell scripts")


@pytest.fixture
def make_problem():
    """Write a folder "case" whose program copies its parameters, and which holds an old output."""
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


def test_every_solve_has_a_fresh_folder_and_all_the_digits(make_problem):
    runs = emuinfer.design(make_problem(), size=16, workers=4).runs
    np.testing.assert_array_equal(runs.outputs, runs.thetas)
    assert not Path("case/used").exists()


@pytest.mark.slow
def test_a_program_gives_the_draws_of_the_same_function(make_problem):
    of_function = emuinfer.infer(problem_of(lambda theta: theta), min_ess=100)
    of_program = emuinfer.infer(make_problem(), min_ess=100, workers=8)
    assert_same_draws(of_program.draws, of_function.draws)


def test_the_command_and_the_folder_are_in_the_stores_key(make_problem):
    def solves(problem):
        return emuinfer.design(problem, size=4).solves

    assert (solves(make_problem()), solves(make_problem())) == (4, 0)
    Path("case/out.txt").write_text("8\n8\n")  # an old output is no input
    assert solves(make_problem()) == 0
    Path("case/mesh/notes").write_text("finer")
    assert solves(make_problem()) == 4
    assert (solves(shell(ECHO)), solves(shell(ECHO)), solves(shell(f"{ECHO};"))) == (4, 0, 4)


def test_no_shell_reads_the_command_and_other_braces_are_left(make_problem):
    contents = []

    def read(folder):
        contents.extend(
            (folder / name).read_text() for name in ("mesh/notes", "; touch x {b} 0.25")
        )
        return [0, 0]

    model = Program(
        ["touch", "; touch x {{b}} {b}"], folder="case", templates="mesh/notes", read=read
    )
    problem_of(model).simulator.solve(np.array([1e-9, 0.25]))
    assert contents == ["1e-09 {other}", ""]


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
def test_a_failure_keeps_its_cause_and_never_an_old_output(make_problem, script, reason):
    fails_below_one = f"case $1 in 0.*) {script};; *) ({ECHO}) > out.txt;; esac"
    problem = shell(fails_below_one, folder="case", output="out.txt")
    runs = emuinfer.design(problem, size=8).runs
    np.testing.assert_array_equal(runs.solved, runs.thetas[:, 0] >= 1)
    assert runs.reasons[~runs.solved][0].startswith(reason)
    assert emuinfer.design(problem, size=8).solves == 0


@pytest.mark.parametrize("script", ["true", "echo diverged > log.txt"])
def test_a_users_reader_never_reads_an_old_output(make_problem, script):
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
    ("command", "options", "message"),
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
def test_a_bad_program_is_refused_before_any_solve(make_problem, command, options, message):
    with pytest.raises(InputError, match=message):
        problem_of(Program(command, **options))
