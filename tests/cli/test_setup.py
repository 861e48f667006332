"""The commands that set a study up: init, check and simulate."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import ROOT, emuinfer_command


@pytest.mark.slow
def test_init_check_and_simulate():
    assert emuinfer_command("init", "mouse").returncode == 0
    assert emuinfer_command("init", "mouse").returncode == 2
    assert "21 vessels" in emuinfer_command("check", "mouse/study.toml").stdout
    printed = emuinfer_command("check", "mouse/study.toml", "--json").stdout
    assert ".csv" not in printed
    assert json.loads(printed)["period"] == 0.11
    simulate = ("simulate", "mouse/study.toml", "--set", "f=8e4", "--points", 64)
    assert emuinfer_command(*simulate, "--at", "3:0.5", "--out", "one.csv").returncode == 0
    assert (
        emuinfer_command(*simulate, "--all", "--out", "all.csv", "--plot", "all.png").returncode
        == 0
    )
    one_site, all_vessels = (
        np.genfromtxt(name, delimiter=",", names=True) for name in ("one.csv", "all.csv")
    )
    assert one_site.dtype.names == ("time", "pressure", "flow", "area")
    np.testing.assert_allclose(one_site["time"], np.arange(64) * 0.11 / 64)
    np.testing.assert_allclose(all_vessels[all_vessels["vessel"] == 3]["flow"], one_site["flow"])
    assert Path("all.png").read_bytes().startswith(b"\x89PNG")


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
    process = subprocess.run(
        [sys.executable, "-m", "emuinfer", *arguments], env={"HOME": str(Path("home").resolve())}
    )
    assert process.returncode == 0
    assert not list(Path().rglob("*.nbc"))
