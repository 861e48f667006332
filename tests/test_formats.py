"""Files written by released versions still open. Never regenerate a folder of tests/formats."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer.inference.sampling.checkpoint import load_run
from emuinfer.report.page import write_report
from tests.support import ROOT, decay, decay_problem


@pytest.fixture(params=sorted((ROOT / "tests/formats").iterdir()), ids=lambda path: path.name)
def stored(request):
    return Path(shutil.copytree(request.param, "stored"))


def test_runs_are_reused(stored):
    design = emuinfer.design(decay_problem(), size=16, runs_dir=stored / "store")
    assert design.solves == 0
    np.testing.assert_allclose(design.runs.outputs, list(map(decay, design.runs.thetas)))


def test_an_emulator_predicts(stored):
    theta = [3.0, 0.9, 0.5]
    emulator = emuinfer.Emulator.load(stored / "result/model/emulator.npz")
    np.testing.assert_allclose(emulator.predict(theta)[0], decay(theta), atol=1e-3)


def test_a_result_gives_its_report(stored):
    mean = json.loads((stored / "result/summary.json").read_text())["models"]["model"]["posterior"]
    assert f">{mean['rate']['mean']:.3f}<" in write_report(stored / "result").read_text()


def test_a_checkpoint_opens(stored):
    run = load_run(stored / "chains.npz")
    assert run.trace.positions.shape == (4, run.goal, 3)
