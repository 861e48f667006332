"""Ask and tell."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import Campaign, InputError, Problem, Signal
from tests.support import assert_same_draws, emuinfer_command
from tests.workflow.decay import OBSERVED, PARAMETERS, TIMES, curve, problem_of, write_runs


def failing_curve(theta):
    return np.full(TIMES.size, np.nan) if theta[0] > 4.5 else curve(theta)


@pytest.mark.parametrize(
    "options",
    [
        {"max_solves": 90},
        pytest.param({"min_ess": 100, "seed": 3}, marks=pytest.mark.slow),
        pytest.param({"min_ess": 100, "evidence": True}, marks=pytest.mark.slow),
    ],
)
def test_a_campaign_that_is_begun_anew_at_each_step_gives_the_draws_of_infer(options):
    rng = np.random.default_rng(0)
    while (thetas := Campaign(problem_of(None), **options).ask()) is not None:
        # Half of what is waiting is told, and in another order.
        part = rng.permutation(thetas)[: max(len(thetas) // 2, 4)]
        Campaign(problem_of(None)).tell(part, [failing_curve(theta) for theta in part])
    result = Campaign(problem_of(None), **options).result()
    direct = emuinfer.infer(problem_of(failing_curve), runs_dir=None, **options)
    assert_same_draws(result.draws, direct.draws)
    assert (result.solves, result.criteria) == (direct.solves, direct.criteria)
    assert not result.approximate or "max_solves" in options


def test_chains_that_need_one_solve_at_a_time_are_asked_for_together():
    options = {"method": "exact", "max_draws": 16, "tuning": emuinfer.Tuning(5, 0, 3.0, 0.5, 2)}
    campaign = Campaign(problem_of(None), **options)
    while (thetas := campaign.ask()) is not None:
        campaign.tell(thetas, [curve(theta) for theta in thetas])
    direct = emuinfer.infer(problem_of(curve), runs_dir=None, **options)
    assert_same_draws(campaign.result().draws, direct.draws)


def test_the_same_points_are_asked_for_until_they_are_told():
    campaign = Campaign(problem_of(None))
    thetas = campaign.ask()
    np.testing.assert_array_equal(campaign.ask(), thetas)
    campaign.tell(thetas[0], curve(thetas[0]))
    campaign.tell(thetas[:2], [curve(thetas[0]), np.nan])  # the same answer again does no harm
    np.testing.assert_array_equal(Campaign(problem_of(None)).ask(), thetas[2:])
    with pytest.raises(InputError, match=f"waiting for {len(thetas) - 2} runs"):
        campaign.result()


@pytest.mark.parametrize(
    ("last_run", "complaint"),
    [
        (lambda asked: (asked[2] + 1e-5, curve(asked[2])), "was not asked for"),
        (lambda asked: (asked[2], curve(asked[2])[:-1]), "19 values for 20 observations"),
        (lambda asked: (asked[2], np.ones(21)), "21 values for 20 observations"),
        (lambda asked: (asked[2], []), "no outputs"),
        (lambda asked: (asked[2], "done"), "not numbers"),
        (lambda asked: (asked[0], curve(asked[0]) + 0.01), "already been given"),
        (lambda asked: (asked[0], np.nan), "already been given"),
        (lambda asked: (asked[1], 2 * curve(asked[1])), "already been given"),
    ],
)
def test_a_bad_telling_is_refused_whole(last_run, complaint):
    campaign = Campaign(problem_of(None))
    asked = campaign.ask()
    campaign.tell(asked[:1], [curve(asked[0])])
    theta, outputs = last_run(asked)
    with pytest.raises(InputError, match=complaint):
        campaign.tell([asked[1], theta], [curve(asked[1]), outputs])
    np.testing.assert_array_equal(campaign.ask(), asked[1:])


@pytest.mark.slow
def test_outputs_are_told_as_the_simulator_would_return_them():
    """The times are out of order, a value is missing, and the signals come by name."""
    observed = np.where(np.arange(20) == 3, np.nan, OBSERVED)[::-1]
    signals = [Signal("level", observed, TIMES[::-1], sd=0.1), Signal("start", 3.0, sd=0.5)]

    def simulator(theta):
        return {"start": theta[0], "level": curve(theta)[::-1]}

    campaign = Campaign(Problem(None, PARAMETERS, signals, version="1"), max_solves=60)
    while (thetas := campaign.ask()) is not None:
        campaign.tell(thetas, list(map(simulator, thetas)))
    direct = emuinfer.infer(Problem(simulator, PARAMETERS, signals), max_solves=60)
    assert_same_draws(campaign.result().draws, direct.draws)


def test_a_table_that_a_spreadsheet_has_rounded_is_accepted():
    campaign = Campaign(problem_of(None))
    thetas = campaign.ask("points.csv")
    np.testing.assert_array_equal(np.loadtxt("points.csv", delimiter=",", skiprows=1), thetas)
    rounded = np.char.mod("%.10g", thetas[:5]).astype(float)
    campaign.tell(file=write_runs("runs.csv", rounded))
    np.testing.assert_array_equal(campaign.ask("points.csv"), thetas[5:])


def test_a_line_without_its_outputs_is_not_taken_for_a_failure():
    campaign = Campaign(problem_of(None))
    thetas = campaign.ask()
    path = Path(write_runs("runs.csv", thetas[:2]))
    path.write_text(f"{path.read_text()}{thetas[2, 0]},{thetas[2, 1]},1.5\n")
    with pytest.raises(InputError, match="line 4, lacks 19 of its 20 outputs"):
        campaign.tell(file=path)


def test_asking_replaces_no_file_that_holds_anything_new():
    campaign = Campaign(problem_of(None))
    write_runs("points.csv", campaign.ask("points.csv")[:3])
    with pytest.raises(InputError, match="Tell its runs first"):
        campaign.ask("points.csv")
    campaign.tell(file="points.csv")
    assert len(campaign.ask("points.csv")) == len(Path("points.csv").read_text().split()) - 1
    Path("notes.csv").write_text("a,k\n2,1\n")
    with pytest.raises(InputError, match="choose another name"):
        campaign.ask("notes.csv")


def test_a_campaign_needs_a_store_and_other_jobs_need_a_simulator():
    with pytest.raises(InputError, match="give the Problem a version"):
        Campaign(Problem(None, PARAMETERS, OBSERVED))
    with pytest.raises(InputError, match="must call the simulator"):
        emuinfer.validate(problem_of(None))


@pytest.mark.slow
def test_the_command_line_asks_and_is_told():
    Path("problem.py").write_text(
        "from emuinfer import Parameter, Problem, Signal\n"
        "parameters = [Parameter('a', 1, 5), Parameter('k', 0.3, 2)]\n"
        f"signal = Signal('level', {OBSERVED.tolist()}, sd=0.1)\n"
        "problem = Problem(None, parameters, signal, version='1')\n"
    )
    asking = "ask", "problem.py", "--file", "points.csv", "--out", "results", "--min-ess", 100
    first = emuinfer_command(*asking)
    assert "global design: wrote 128 points" in first.stdout and not first.stderr
    assert "rest of the last batch: wrote 128 points" in emuinfer_command(*asking).stdout
    refused = emuinfer_command("infer", "problem.py", "--out", "results")
    assert refused.returncode == 2 and "emuinfer.infer(problem)" in refused.stderr
    write_runs("runs.csv", np.loadtxt("points.csv", delimiter=",", skiprows=1))
    assert emuinfer_command("tell", "problem.py", "--file", "runs.csv").returncode == 0

    campaign = Campaign(problem_of(None), min_ess=100)
    while (thetas := campaign.ask()) is not None:
        campaign.tell(thetas, list(map(curve, thetas)))
    assert "Converged" in emuinfer_command(*asking).stdout
    assert not Path("points.csv").exists()
    assert_same_draws(emuinfer.load("results").draws, campaign.result().draws)
