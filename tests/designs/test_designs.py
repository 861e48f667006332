import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import emuinfer
from emuinfer import InputError
from emuinfer.designs.plans import plan
from tests.support import decay, decay_problem


@pytest.mark.parametrize("kind", ["lhs", "maximin", "sobol"])
def test_every_slice_of_every_axis_has_one_point(kind):
    slices = np.sort((64 * plan(kind, 64, 4)).astype(int), axis=0)
    assert (slices == np.arange(64)[:, None]).all()


def test_each_plan_beats_its_baseline():
    assert qmc.discrepancy(plan("sobol", 128, 5)) < qmc.discrepancy(plan("random", 128, 5)) / 5
    assert pdist(plan("maximin", 128, 5)).min() > 1.5 * pdist(plan("lhs", 128, 5)).min()


def test_a_sobol_design_extends_without_repeating_a_run():
    short, long = (emuinfer.design(decay_problem(), size=size) for size in (20, 50))
    assert (short.solves, long.solves) == (20, 30)
    np.testing.assert_array_equal(long.runs.outputs[:20], short.runs.outputs)


def fragile(theta):
    if theta[0] > 7.5:
        raise ZeroDivisionError("too high")
    return decay(theta) * (np.nan if theta[0] < 1.25 else 1)


def test_failures_cost_one_run_each_and_are_stored_by_reason():
    first, again = (emuinfer.design(decay_problem(fragile), size=64) for _ in range(2))
    assert first.quality.failed == {"raised ZeroDivisionError": 0.25, "not finite": 0.125}
    assert again.solves == 0
    assert again.quality == first.quality


def test_another_version_or_function_shares_no_runs():
    emuinfer.design(decay_problem(), size=8)
    for other in (decay_problem(version="2"), decay_problem(fragile), decay_problem(version=None)):
        assert emuinfer.design(other, size=8).solves == 8


def test_exported_runs_import_unchanged():
    problem = decay_problem(fragile)
    made = emuinfer.design(problem, size=32, export="runs.csv", runs_dir=None).runs
    imported = emuinfer.import_runs(problem, "runs.csv").runs
    np.testing.assert_array_equal(imported.thetas, made.thetas)
    np.testing.assert_array_equal(imported.outputs, made.outputs)
    assert imported.failures() == made.failures()


def test_a_plan_run_elsewhere_replaces_the_global_design():
    problem = decay_problem()
    assert emuinfer.design(problem, export="plan.csv", run=False).solves == 0
    with Path("runs.csv").open("w") as file:
        rows = [
            [*theta, *decay(theta)] for theta in np.loadtxt("plan.csv", delimiter=",", skiprows=1)
        ]
        csv.writer(file).writerows([[*problem.space.names, *(f"y{i}" for i in range(40))], *rows])
    emuinfer.import_runs(problem, "runs.csv")
    alone = emuinfer.infer(problem, min_ess=50, runs_dir=None).solves["training"]
    assert emuinfer.infer(problem, min_ess=50).solves["training"] == alone - len(rows)
    with pytest.raises(InputError, match="outputs y0 to y39"):
        emuinfer.import_runs(problem, "plan.csv")


@pytest.mark.parametrize("damage", ["truncate", "flip"])
def test_a_damaged_store_says_which_file_to_delete(damage):
    emuinfer.design(decay_problem(), size=32)
    (path,) = Path("training_runs").glob("*/runs-*.npz")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content[:100] if damage == "truncate" else content)
    with pytest.raises(InputError, match=f"{path.name} is damaged.*Delete"):
        emuinfer.design(decay_problem(), size=32)
