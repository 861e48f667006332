"""Runs that are exported to a table, or imported from one."""

import csv
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from tests.designs.support import fragile_decay
from tests.support import decay, decay_problem


def test_exported_runs_import_unchanged():
    problem = decay_problem(fragile_decay)
    exported = emuinfer.design(problem, size=32, export="runs.csv", runs_dir=None).runs
    imported = emuinfer.import_runs(problem, "runs.csv").runs
    np.testing.assert_array_equal(imported.thetas, exported.thetas)
    np.testing.assert_array_equal(imported.outputs, exported.outputs)
    assert imported.failures() == exported.failures()


def test_a_plan_run_elsewhere_replaces_the_global_design():
    problem = decay_problem()
    assert emuinfer.design(problem, export="plan.csv", run=False).solves == 0
    thetas = np.loadtxt("plan.csv", delimiter=",", skiprows=1)
    header = [*problem.space.names, *(f"y{i}" for i in range(40))]
    rows = [[*theta, *decay(theta)] for theta in thetas]
    with Path("runs.csv").open("w") as file:
        csv.writer(file).writerows([header, *rows])
    emuinfer.import_runs(problem, "runs.csv")
    without_import = emuinfer.infer(problem, min_ess=50, runs_dir=None).solves["training"]
    assert emuinfer.infer(problem, min_ess=50).solves["training"] == without_import - len(rows)
    with pytest.raises(InputError, match="outputs y0 to y39"):
        emuinfer.import_runs(problem, "plan.csv")
