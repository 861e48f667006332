import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import arviz
import numpy as np
import pytest

from emuinfer.study.synthetic import NOISE_SD, TRUTH
from tests.support import ROOT, emuinfer_command


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_the_demo_has_no_mark_at_other_seeds_and_has_details(seed):
    done = emuinfer_command("demo", "--out", "demo", "--seed", seed, "--details")
    assert json.loads(Path("demo/summary.json").read_text())["models"]["5d"]["prior_led"] == {}
    assert len(done.stdout.splitlines()) > 40


@pytest.mark.slow
def test_a_design_study_that_is_too_small_exits_with_3(sample_study):
    sizes = ["--design", "sobol", "--size", 24, "--kernel", "rbf", "--replicates", 1]
    done = emuinfer_command("doe", sample_study, "--model", "4d", *sizes, "--out", "out")
    assert json.loads(Path("out/doe.json").read_text())["verdict"] == "bad"
    assert done.returncode == 3


@pytest.mark.slow
def test_the_demo_recovers_its_parameters():
    done = emuinfer_command("demo", "--out", "demo")
    assert done.returncode == 0
    assert len(done.stdout.splitlines()) <= 40
    assert "†" not in done.stdout
    assert "SYNTHETIC" in done.stdout
    assert "Sampling" in done.stderr
    summary = json.loads(Path("demo/summary.json").read_text())
    model = summary["models"]["5d"]
    assert (summary["format"], model["method"], model["converged"]) == (1, "corrected", True)
    draws = arviz.from_netcdf("demo/5d/posterior.nc")
    for name, value in (TRUTH | {"sigma2": NOISE_SD**2}).items():
        marginal = model["posterior"][name]
        assert marginal["lower"] < value < marginal["upper"]
        assert arviz.ess(draws)[name] >= 995
        assert arviz.rhat(draws)[name] < 1.01
    assert model["posterior"]["f"]["sd"] < 0.05 * TRUTH["f"]


@pytest.mark.slow
def test_init_check_and_simulate():
    assert emuinfer_command("init", "mine").returncode == 0
    assert emuinfer_command("init", "mine").returncode == 2
    assert "21 vessels" in emuinfer_command("check", "mine/study.toml").stdout
    printed = emuinfer_command("check", "mine/study.toml", "--json").stdout
    assert ".csv" not in printed
    assert json.loads(printed)["period"] == 0.11
    simulate = ("simulate", "mine/study.toml", "--set", "f=8e4", "--points", 64)
    assert emuinfer_command(*simulate, "--at", "3:0.5", "--out", "one.csv").returncode == 0
    assert (
        emuinfer_command(*simulate, "--all", "--out", "all.csv", "--plot", "all.png").returncode
        == 0
    )
    one, every = (np.genfromtxt(name, delimiter=",", names=True) for name in ("one.csv", "all.csv"))
    assert one.dtype.names == ("time", "pressure", "flow", "area")
    np.testing.assert_allclose(one["time"], np.arange(64) * 0.11 / 64)
    np.testing.assert_allclose(every[every["vessel"] == 3]["flow"], one["flow"])
    assert Path("all.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_stages_and_then_an_unconverged_run(sample_study):
    for command, words in (
        ("design", "negative Windkessel"),
        ("optimize", "rss"),
        ("train", "posterior"),
    ):
        assert words in emuinfer_command(command, sample_study, "--model", "4d").stdout
    done = emuinfer_command(
        "infer", sample_study, "--model", "4d", "--out", "out", "--max-draws", 60
    )
    assert done.returncode == 3
    assert "Not converged" in done.stdout
    assert (
        json.loads(Path("out/summary.json").read_text())["models"]["4d"]["solves"]["training"] == 0
    )
    done = emuinfer_command(
        "validate", sample_study, "--model", "4d", "--out", "out", "--max-draws", 60
    )
    assert done.returncode == 3
    assert "NOT validated" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("check nowhere.toml", "does not exist"),
        ("check {} --inflow nowhere.csv", "does not exist"),
        ("simulate {} --out o.csv", "--set f="),
        ("simulate {} --out o.csv --set f=soft", "--set f=8e4"),
        ("simulate {} --out o.csv --set g=1", "Unknown parameter"),
        ("simulate {} --out o.csv --set f=1e4", "wall overloaded"),
        ("simulate {} --out o.csv --set f=8e4 --at 99:0.5", "Unknown vessel"),
        ("infer {} --out o --model 6d", "Unknown model"),
        ("infer {} --out o --min-ess -4", "whole number"),
        ("infer {} --out o --seed x", "--seed"),
        ("infer {0} --out {0}/o", "Cannot write"),
        ("report .", "no finished result"),
    ],
)
def test_bad_input_is_one_message_and_exit_code_2(sample_study, arguments, words):
    done = emuinfer_command(*arguments.format(sample_study).split())
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("arguments", ["--help", "check {}"])
def test_help_and_check_load_neither_torch_nor_a_kernel(sample_study, arguments):
    done = emuinfer_command(
        *arguments.format(sample_study).split(), env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "emuinfer.cli" in imported
    assert not imported & {"torch", "numba", "matplotlib"}


@pytest.mark.slow
def test_an_install_with_nowhere_to_cache(sample_study):
    shutil.copytree(ROOT / "emuinfer", "emuinfer", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in list(Path("emuinfer").glob("**/")):
        (folder / "__pycache__").touch()  # a file in the way stops even root
    Path("home").touch()
    arguments = [
        "simulate",
        str(sample_study),
        "--set",
        "f=8e4",
        "--out",
        "o.csv",
        "--plot",
        "o.png",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "emuinfer", *arguments], env={"HOME": str(Path("home").resolve())}
    )
    assert done.returncode == 0
    assert not list(Path().rglob("*.nbc"))
