"""The commands that run a job: what they print, what they write, and their exit codes."""

import json
from pathlib import Path

import arviz
import pytest

from emuinfer.study.examples.mouse import NOISE_SD, TRUTH
from tests.support import emuinfer_command


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_the_demo_has_no_mark_at_other_seeds_and_has_details(seed):
    process = emuinfer_command("demo", "--out", "demo", "--seed", seed, "--details")
    assert json.loads(Path("demo/summary.json").read_text())["models"]["5d"]["prior_led"] == {}
    assert len(process.stdout.splitlines()) > 40


@pytest.mark.slow
def test_a_design_study_that_is_too_small_exits_with_3(sample_study):
    sizes = ["--design", "sobol", "--size", 24, "--kernel", "rbf", "--replicates", 1]
    process = emuinfer_command("doe", sample_study, "--model", "4d", *sizes, "--out", "out")
    assert json.loads(Path("out/doe.json").read_text())["verdict"] == "bad"
    assert process.returncode == 3


@pytest.mark.slow
def test_the_demo_recovers_its_parameters():
    process = emuinfer_command("demo", "--out", "demo")
    assert process.returncode == 0
    assert len(process.stdout.splitlines()) <= 40
    assert "†" not in process.stdout
    assert "SYNTHETIC" in process.stdout
    assert "Sampling" in process.stderr
    summary = json.loads(Path("demo/summary.json").read_text())
    model = summary["models"]["5d"]
    assert (summary["format"], model["method"], model["converged"]) == (2, "corrected", True)
    draws = arviz.from_netcdf("demo/5d/posterior.nc")
    for name, true_value in (TRUTH | {"sigma2": NOISE_SD**2}).items():
        marginal = model["posterior"][name]
        assert marginal["lower"] < true_value < marginal["upper"]
        assert arviz.ess(draws)[name] >= 995
        assert arviz.rhat(draws)[name] < 1.01
    assert model["posterior"]["f"]["sd"] < 0.05 * TRUTH["f"]


@pytest.mark.slow
def test_the_stages_and_then_an_unconverged_run(sample_study):
    for command, words in (
        ("design", "negative Windkessel"),
        ("optimize", "rss"),
        ("train", "posterior"),
    ):
        assert words in emuinfer_command(command, sample_study, "--model", "4d").stdout
    process = emuinfer_command(
        "infer", sample_study, "--model", "4d", "--out", "out", "--max-draws", 60
    )
    assert process.returncode == 3
    assert "Not converged" in process.stdout
    assert (
        json.loads(Path("out/summary.json").read_text())["models"]["4d"]["solves"]["training"] == 0
    )
    process = emuinfer_command(
        "validate", sample_study, "--model", "4d", "--out", "out", "--max-draws", 60
    )
    assert process.returncode == 3
    assert "NOT validated" in process.stdout
