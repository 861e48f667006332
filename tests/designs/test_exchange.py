"""Runs that are exported to a table, or imported from one."""

import csv
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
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


def two_signals():
    """Return a problem whose times are out of order, and that lacks one value."""
    flow = Signal("flow", [1.0, np.nan, 3.0], times=[2, 1, 0], sd=1, unit="ml/s")
    return Problem(None, [Parameter("y1", 0, 1)], [flow, Signal("peak", 4.0, sd=1)], version="1")


@pytest.mark.parametrize(
    "table",
    [
        "y1,flow_0,flow_1,flow_2,peak\n0.5,10,,30,40",
        "Peak,flow[3],flow[2],flow[1],y1\n40,30,20,10,0.5",
        "y1;Flow 1 (ml/s);Flow 2 (ml/s);Flow 3 (ml/s);peak\n0,5;10;nan;30;40",
    ],
)
def test_outputs_are_named_as_the_signals_and_ordered_as_the_user_gave_them(table):
    Path("runs.csv").write_text(table)
    runs = emuinfer.import_runs(two_signals(), "runs.csv").runs
    assert runs.outputs.tolist() == [[30, 10, 40]] and runs.solved.all()


def test_an_export_has_the_order_of_the_observations():
    signal = Signal("flow", [1.0, np.nan, 3.0], times=[2, 1, 0], sd=1)
    problem = Problem(lambda theta: [10, 20, 30], [Parameter("a", 0, 1)], signal, version="1")
    made = emuinfer.design(problem, size=2, export="runs.csv")
    row = next(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    assert (float(row["y0"]), float(row["y2"])) == (10, 30)
    imported = emuinfer.import_runs(problem, "runs.csv")
    np.testing.assert_array_equal(imported.runs.outputs, made.runs.outputs)


@pytest.mark.parametrize(
    ("header", "complaint"),
    [
        ("y1,flow_0,flow_1,flow_3,peak", "flow_0 to flow_2"),
        ("y1,flow_0 (l/min),flow_1,flow_2,peak", "Convert it to ml/s"),
    ],
)
def test_outputs_of_other_numbers_or_units_are_refused(header, complaint):
    Path("runs.csv").write_text(f"{header}\n0.5,10,20,30,40")
    with pytest.raises(InputError, match=complaint):
        emuinfer.import_runs(two_signals(), "runs.csv")
