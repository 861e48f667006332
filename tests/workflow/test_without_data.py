"""Designs, emulators and sensitivity for a problem that has no data."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import emuinfer
from emuinfer import InputError, Parameter, Problem
from tests.support import finding_codes
from tests.workflow.decay import PARAMETERS, TIMES, curve, latin_hypercube, write_runs

ANGLES = [Parameter(name, -np.pi, np.pi) for name in "xyz"]
# The partial variances of Ishigami and Homma (1990), for x alone, y alone, and x with z.
OF_X, OF_Y, OF_XZ = 0.5 * (1 + 0.1 * np.pi**4 / 5) ** 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
VARIANCE = OF_X + OF_Y + OF_XZ


def ishigami(theta):
    x, y, z = theta
    return np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2


def assert_within(intervals, variances):
    shares = np.array(variances) / VARIANCE
    assert np.all((intervals[:, 0, 0] - 1e-9 <= shares) & (shares <= intervals[:, 0, 1] + 1e-9))


def assert_holds_ishigami(indices):
    assert_within(indices.first_order_interval, [OF_X, OF_Y, 0])
    assert_within(indices.total_interval, [OF_X + OF_XZ, OF_Y, OF_XZ])
    assert_within(indices.second_order_interval, [0, OF_XZ, 0])


def test_a_single_output_is_shown_once_with_its_interactions_and_its_distribution():
    result = emuinfer.sensitivity(Problem(ishigami, ANGLES), training_runs=256, out="results")
    assert_holds_ishigami(result.indices)
    assert result.indices.second_order[1, 0] == pytest.approx(OF_XZ / VARIANCE, abs=0.03)
    assert result.pairs == [("x", "y"), ("x", "z"), ("y", "z")]
    assert result.quantities == ("output",) and result.indices.total.shape == (3, 1)
    spread = result.distributions["output"]
    assert (spread.mean, spread.sd) == pytest.approx((3.5, VARIANCE**0.5), rel=0.05)
    assert result.verdict == "good" and result.identifiability is None
    assert "x with z" in Path("results/report.html").read_text()
    assert len(Path("results/interactions.csv").read_text().splitlines()) == 4


def test_a_second_order_index_leaves_out_what_three_parameters_do_together():
    """For (1 + x)(1 + y)(1 + z) of standard normals, each of the seven terms has a seventh."""
    normals = [Parameter(name, prior=stats.norm()) for name in "xyz"]
    problem = Problem(lambda theta: np.prod(1 + theta), normals)
    result = emuinfer.sensitivity(problem, method="exact", samples=4096)
    assert result.indices.second_order.ravel() == pytest.approx([1 / 7] * 3, abs=0.04)


def write_ishigami(size, reach=np.pi):
    thetas = qmc.scale(
        qmc.LatinHypercube(3, rng=0).random(size), [-np.pi] * 3, [np.pi, np.pi, reach]
    )
    rows = np.column_stack([np.arange(size), thetas, ishigami(thetas.T)])
    np.savetxt("runs.csv", rows, delimiter=",", header="run,x,y,z,height", comments="")
    problem = Problem(None, ANGLES, version="1")
    emuinfer.import_runs(problem, "runs.csv")
    return problem


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "reach", "is_enough"), [(500, np.pi, True), (40, np.pi, False), (300, 0.0, False)]
)
def test_the_indices_of_a_table_have_intervals_that_hold(size, reach, is_enough):
    result = emuinfer.sensitivity(write_ishigami(size, reach))
    assert_holds_ishigami(result.indices)
    assert result.quantities == ("height",) and result.solves == 0
    assert finding_codes(result) == (set() if is_enough else {"indices-rough"})


def test_the_outputs_of_a_table_are_those_of_its_header():
    problem = Problem(None, PARAMETERS, version="1")
    with pytest.raises(InputError, match="import_runs first"):
        emuinfer.train(problem)
    imported = emuinfer.import_runs(problem, write_runs("runs.csv", latin_hypercube(10)))
    np.testing.assert_array_equal(imported.runs.outputs[3], curve(imported.runs.thetas[3]))
    Path("other.csv").write_text("a,k,peak\n2,1,2\n")
    with pytest.raises(InputError, match="level_0 to level_19"):
        emuinfer.import_runs(problem, "other.csv")


def test_an_emulator_is_trained_for_signals_of_any_size_and_unit():
    def simulator(theta):
        if theta[0] > 4.9:
            raise ValueError("too high")
        return {"tiny": 1e-9 * curve(theta), "area": 1e6 * theta[0] / theta[1]}

    trained = emuinfer.train(Problem(simulator, PARAMETERS), training_runs=96)
    expected = np.append(1e-9 * curve([3, 1]), 3e6)
    np.testing.assert_allclose(trained.emulator.predict([3, 1])[0], expected, rtol=0.02)
    assert np.isnan(trained.log_likelihood_error)


def test_stored_runs_of_a_changed_function_are_not_used_however_small_the_outputs():
    scale = 1e-12

    def simulator(theta):
        return scale * curve(theta)

    problem = Problem(simulator, PARAMETERS, version="1")
    first = emuinfer.design(problem, size=16).runs.outputs
    assert emuinfer.design(problem, size=16).solves == 1  # which finds the outputs
    scale = 2e-12
    np.testing.assert_allclose(emuinfer.design(problem, size=16).runs.outputs, 2 * first)


def test_a_series_has_its_times_and_its_band_under_the_priors():
    problem = Problem(lambda theta: theta[0] + TIMES, PARAMETERS[:1], times=TIMES)
    result = emuinfer.sensitivity(problem, method="exact", samples=64)
    np.testing.assert_array_equal(result.times, TIMES)
    np.testing.assert_allclose(result.band - TIMES, np.tile([[1.1], [3], [4.9]], 20), atol=0.01)
    assert result.quantities == ("maximum", "minimum", "mean") and not result.pairs


def test_a_plan_is_exported_without_any_solve():
    calls = []
    emuinfer.design(Problem(calls.append, PARAMETERS), size=8, export="plan.csv", run=False)
    assert np.loadtxt("plan.csv", delimiter=",", skiprows=1).shape == (8, 2) and not calls


@pytest.mark.slow
def test_designs_are_judged_over_the_box():
    problem = Problem(lambda theta: np.column_stack([curve(theta), TIMES * theta[1]]), PARAMETERS)
    study = emuinfer.doe(problem, sizes=[6, 48], kernels=["rbf"], replicates=1, out="results")
    assert study.recommendation.met and study.recommendation.size == 48
    assert {row.design for row in study.rows} == {"sobol", "lhs", "maximin", "random"}
    assert "log-likelihood" not in Path("results/report.html").read_text()


@pytest.mark.parametrize(
    "job",
    [
        emuinfer.infer,
        emuinfer.validate,
        emuinfer.optimize,
        emuinfer.Campaign,
        lambda problem: emuinfer.design(problem, kind="adaptive"),
    ],
)
def test_a_job_that_needs_data_says_so(job):
    with pytest.raises(InputError, match="needs data"):
        job(Problem(curve, PARAMETERS))
