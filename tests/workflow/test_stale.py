"""Nothing that is stored is used before a test, and nothing of the machine's is stored."""

import functools
import shutil
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import Candidate, InputError, Parameter, Problem, Program, Signal
from emuinfer.core.limits import MAX_OUTPUTS
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.plans import plan
from emuinfer.designs.store import RunStore
from emuinfer.machinery.files import write_arrays
from tests.support import assert_same_draws, decay, decay_problem

QUICK = {"min_ess": 30, "workers": 1}


def line(function):
    return Problem(function, [Parameter("a", 0, 1)], Signal("y", [0.5], sd=0.02), version="1")


def dosed(dose, calls=None):
    def function(theta):
        (calls if calls is not None else []).append(theta)
        return dose * theta

    return line(function)


def test_a_stored_failure_is_tested_too():
    def failures(limit):
        problem = line(lambda theta: theta if theta[0] < limit else [np.nan])
        return emuinfer.design(problem, size=16).runs.failures()

    assert [failures(limit) for limit in (0.75, 0.75, 2)] == [{"not finite": 4}] * 2 + [{}]


def test_runs_of_two_simulators_under_one_key_are_never_mixed():
    """Two jobs that began together have each left half of a design."""
    for dose, size in ((1, 16), (2, 8)):
        emuinfer.design(dosed(dose), size=size, runs_dir=f"apart-{dose}")
    for dose in (1, 2):
        for source in (1, 2):
            shutil.copytree(f"apart-{source}", f"both-{dose}", dirs_exist_ok=True)
        runs = emuinfer.design(dosed(dose), size=16, runs_dir=f"both-{dose}").runs
        np.testing.assert_array_equal(runs.outputs, dose * runs.thetas)


def test_a_file_that_goes_during_a_job_costs_only_its_runs():
    emuinfer.design(decay_problem(), size=128)
    evaluator = Evaluator(decay_problem(), store=RunStore(decay_problem(), Path("training_runs")))
    for path in Path().rglob("runs-*"):
        path.unlink()
    points = plan("sobol", 8, 3)
    assert evaluator.run(points, "training").solved.all()


def test_a_fault_of_the_machine_that_an_earlier_release_stored_is_solved_again():
    problem = dosed(1)
    runs = emuinfer.design(problem, size=8, runs_dir=None).runs
    reasons = np.array(["raised FileNotFoundError: times.txt", "exit code 137: Killed", *[""] * 6])
    outputs = np.where((reasons == "")[:, None], runs.outputs, np.nan)
    path = Path("training_runs", problem.simulator.fingerprint, "runs-0.npz")
    arrays = {"thetas": runs.thetas, "outputs": outputs, "reasons": reasons}
    write_arrays(path, "simulator runs", arrays, by_signal=True)
    again = emuinfer.design(problem, size=8)
    assert (again.solves, again.runs.failures()) == (2, {})


def test_partials_and_objects_have_keys_of_their_own():
    class Line:
        def __call__(self, theta):
            return theta

    class Square:
        def __call__(self, theta):
            return theta**2

    def scaled(theta, by):
        return by * theta

    def shifted(theta, by):
        return by + theta

    functions = [Line(), Square(), *(functools.partial(f, by=2) for f in (scaled, shifted))]
    assert len({line(function).simulator.fingerprint for function in functions}) == 4


@pytest.mark.slow
def test_a_finished_subject_is_skipped_only_while_its_simulator_is_the_same():
    def estimate(dose):
        batch = emuinfer.infer_many({"s": dosed(dose, calls := [])}, out="out", **QUICK)
        return batch["s"].posterior["a"].median, len(calls)

    assert estimate(1)[0] == pytest.approx(0.5, abs=0.02)
    assert estimate(1)[1] == 1
    emuinfer.design(dosed(2))  # so that the store is already that of the new dose
    assert estimate(2)[0] == pytest.approx(0.25, abs=0.01)


@pytest.mark.slow
def test_a_ranking_does_not_rest_on_the_posterior_of_another_simulator():
    emuinfer.infer(dosed(1), out="out", **QUICK)
    seen = []
    candidates = {"again": Candidate(lambda theta: seen.append(theta[0]) or theta, 0.1)}
    emuinfer.suggest(dosed(2), candidates=candidates, draws=50, out="out", **QUICK)
    assert np.mean(seen) == pytest.approx(0.25, abs=0.01)


def test_a_damaged_emulator_changes_no_draw(caplog):
    first = emuinfer.infer(decay_problem(), **QUICK)
    for path in Path().rglob("emulator-*.npz"):
        path.write_bytes(path.read_bytes()[:1000])
    assert_same_draws(emuinfer.infer(decay_problem(), **QUICK).draws, first.draws)
    assert "is damaged" in caplog.text


def test_an_outage_in_unknown_words_stops_the_job_and_is_not_stored():
    calls = []

    def function(theta):
        calls.append(theta)
        if len(calls) > 170 and not Path("mended").exists():
            raise RuntimeError("Fehler 17")
        return decay(theta)

    with pytest.raises(InputError, match=r"even one that has succeeded before.*Fehler 17"):
        emuinfer.infer(decay_problem(function), **QUICK)
    Path("mended").touch()
    expected = emuinfer.infer(decay_problem(), runs_dir=None, **QUICK)
    assert_same_draws(emuinfer.infer(decay_problem(function), **QUICK).draws, expected.draws)


@pytest.mark.parametrize(
    ("script", "is_machines"),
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
def test_whose_fault_a_programs_failure_is(script, is_machines, monkeypatch):
    monkeypatch.setattr("emuinfer.designs.supervision.PAUSES", (0,))
    command = f"case $0 in 0.[0-4]*) {script};; *) echo $0;; esac"
    problem = line(Program(["sh", "-c", command, "{a}"]))
    if is_machines:
        with pytest.raises(InputError, match="fault of the machine"):
            emuinfer.design(problem, size=4)
    else:
        assert emuinfer.design(problem, size=4).runs.solved.sum() == 2


def test_a_start_lets_a_design_fail_everywhere():
    problem = line(lambda theta: theta if abs(theta[0] - 0.5) < 2e-3 else 1 / 0)
    with pytest.raises(InputError, match="give a start"):
        emuinfer.infer(problem, max_solves=40, **QUICK)
    assert emuinfer.optimize(problem, start={"a": 0.501})["a"] == pytest.approx(0.5, abs=1e-3)


def test_too_many_outputs_are_refused_at_once():
    with pytest.raises(InputError, match="the limit is 131,072"):
        Problem(decay, [Parameter("a", 0, 1)], np.arange(MAX_OUTPUTS + 1.0))


@pytest.mark.parametrize("job", [emuinfer.design, emuinfer.infer])
def test_a_simulator_with_too_few_outputs_is_told_what_to_return(job):
    with pytest.raises(InputError, match=r"^The simulator returned 1 values.*one value for each"):
        job(decay_problem(lambda theta: 1.0))
