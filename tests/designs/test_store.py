"""Nothing that is stored is used before a test, and no fault of the machine is stored."""

import functools
import shutil
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import Candidate, InputError
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.plans import plan
from emuinfer.designs.store import RunStore
from emuinfer.machinery.files import write_arrays
from tests.designs.support import QUICK, fragile_decay, scalar_problem
from tests.support import assert_same_draws, decay_problem


def dosed(dose, calls=None):
    """Every dose has the same fingerprint, since that cannot see the values in a closure."""

    def function(theta):
        if calls is not None:
            calls.append(theta)
        return dose * theta

    return scalar_problem(function)


def test_a_failure_costs_one_run_and_is_stored_with_its_reason():
    first, again = (emuinfer.design(decay_problem(fragile_decay), size=64) for _ in range(2))
    assert first.quality.failed == {"raised ZeroDivisionError": 0.25, "not finite": 0.125}
    assert again.solves == 0
    assert again.quality == first.quality


def test_another_version_or_function_shares_no_runs():
    emuinfer.design(decay_problem(), size=8)
    for changed in (
        decay_problem(version="2"),
        decay_problem(fragile_decay),
        decay_problem(version=None),
    ):
        assert emuinfer.design(changed, size=8).solves == 8


def test_partials_and_objects_have_distinct_fingerprints():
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

    functions = [
        Line(),
        Square(),
        functools.partial(scaled, by=2),
        functools.partial(shifted, by=2),
    ]
    assert len({scalar_problem(function).simulator.fingerprint for function in functions}) == 4


def test_a_stored_failure_is_tested_too():
    def failures(limit):
        problem = scalar_problem(lambda theta: theta if theta[0] < limit else [np.nan])
        return emuinfer.design(problem, size=16).runs.failures()

    assert failures(0.75) == {"not finite": 4}
    assert failures(0.75) == {"not finite": 4}
    assert failures(2) == {}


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
    problem, points = decay_problem(), plan("sobol", 8, 3)
    intact = RunStore(problem, Path("training_runs"))
    assert all(intact.untested(theta) for theta in problem.space.from_unit(points))
    evaluator = Evaluator(problem, store=RunStore(problem, Path("training_runs")))
    for path in Path().rglob("runs-*"):
        path.unlink()
    assert evaluator.run(points, "training").solved.all()
    assert evaluator.solves == {"training": 8}


@pytest.mark.parametrize("damage", ["truncate", "flip"])
def test_a_damaged_store_says_which_file_to_delete(damage):
    emuinfer.design(decay_problem(), size=32)
    (path,) = Path("training_runs").glob("*/runs-*.npz")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content[:100] if damage == "truncate" else content)
    with pytest.raises(InputError, match=f"{path.name} is damaged.*Delete"):
        emuinfer.design(decay_problem(), size=32)


def test_a_damaged_emulator_changes_no_draw(caplog):
    first = emuinfer.infer(decay_problem(), **QUICK)
    for path in Path().rglob("emulator-*.npz"):
        path.write_bytes(path.read_bytes()[:1000])
    assert_same_draws(emuinfer.infer(decay_problem(), **QUICK).draws, first.draws)
    assert "is damaged" in caplog.text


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


@pytest.mark.slow
def test_a_finished_subject_is_skipped_only_while_its_simulator_is_the_same():
    def median_and_solves(dose):
        calls = []
        batch = emuinfer.infer_many({"s": dosed(dose, calls)}, out="out", **QUICK)
        return batch["s"].posterior["a"].median, len(calls)

    median, _ = median_and_solves(1)
    assert median == pytest.approx(0.5, abs=0.02)
    _, solves = median_and_solves(1)
    assert solves == 1
    emuinfer.design(dosed(2))  # so that the store is already that of the new dose
    median, _ = median_and_solves(2)
    assert median == pytest.approx(0.25, abs=0.01)


@pytest.mark.slow
def test_a_ranking_does_not_rest_on_the_posterior_of_another_simulator():
    emuinfer.infer(dosed(1), out="out", **QUICK)
    measured_at = []

    def measure(theta):
        measured_at.append(theta[0])
        return theta

    candidates = {"again": Candidate(measure, 0.1)}
    emuinfer.suggest(dosed(2), candidates=candidates, draws=50, out="out", **QUICK)
    assert np.mean(measured_at) == pytest.approx(0.25, abs=0.01)
