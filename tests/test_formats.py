"""Files written by released versions still open. Never regenerate a folder of tests/formats."""

import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer.inference.sampling.checkpoint import load_run
from emuinfer.report.page import write_report
from tests.support import ROOT, decay, decay_problem


@pytest.fixture
def stored():
    return Path(shutil.copytree(ROOT / "tests/formats/1", "stored"))


@pytest.fixture(params=["3ba9500", "5bcbe80"])
def program(request):
    """A program of an earlier release, in a folder with all that it wrote under that release."""
    shutil.copytree(ROOT / f"tests/formats/1-{request.param}", ".", dirs_exist_ok=True)
    return runpy.run_path("program.py")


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


def test_results_load(stored):
    result = emuinfer.load(stored / "result")
    assert result.draws["rate"].mean() == pytest.approx(result.posterior["rate"].mean)
    assert result.to_arviz().posterior["rate"].shape == result.draws["rate"].shape
    comparison = emuinfer.load(stored / "study")
    assert comparison.selection.verdict[:40] in repr(comparison)
    assert all(comparison.plot(kind).axes for kind in ("fit", "network"))


def test_a_whole_run_solves_stored_points_only_to_test_them(stored):
    known = {
        tuple(theta) for path in stored.glob("store/*/runs-*") for theta in np.load(path)["thetas"]
    }
    problem, asked = decay_problem(), []
    solve = problem.simulator.solve
    problem.simulator.solve = lambda theta: asked.append(tuple(theta)) or solve(theta)
    result = emuinfer.infer(problem, min_ess=50, runs_dir=stored / "store")
    fresh = emuinfer.infer(decay_problem(), min_ess=50, runs_dir=None)
    assert asked and len(known & set(asked)) == result.solves["retest"] <= 4
    assert result.solves["training"] <= fresh.solves["training"] - 64  # the global design


@pytest.mark.slow
def test_every_result_of_a_study_gives_its_report(stored):
    page = write_report(stored / "study").read_text(encoding="utf-8")
    assert "Inference, Validation, Design study, Sensitivity" in page
    summary = json.loads((stored / "study/summary.json").read_text(encoding="utf-8"))
    for name, model in summary["models"].items():
        *best, rss = model["mle"].values()
        measured = np.genfromtxt(stored / f"study/{name}/fit.csv", delimiter=",", skip_header=1)[
            :, 1
        ]
        predicted = emuinfer.Emulator.load(stored / f"study/{name}/emulator.npz").predict(best)
        assert np.sum((predicted - measured) ** 2) == pytest.approx(rss, rel=0.01)


@pytest.mark.slow
def test_the_manuals_examples_run_unchanged(stored):
    command = [sys.executable, ROOT / "scripts/run_doc_examples.py", stored / "examples.md"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_checkpoint_opens(stored):
    run = load_run(stored / "chains.npz")
    assert run.trace.positions.shape == (4, run.goal, 3)


@pytest.mark.parametrize("folder", ["batch/s0", "capped", "results"])
def test_a_released_programs_results_open_whole(program, folder):
    (model,) = json.loads(Path(folder, "summary.json").read_text())["models"].values()
    result = emuinfer.load(folder)
    assert result.verdict == ("warning" if folder == "capped" else "good")
    for name, draws in result.draws.items():
        assert draws.mean() == pytest.approx(model["posterior"][name]["mean"])
    assert result.states.keys() == model["states"].keys()
    assert {own.size for own in result.bands.values()} == {
        result.emulator.predict(result.thetas()[:1]).size
    }


def test_a_released_programs_runs_are_reused(program):
    assert emuinfer.design(program["subject"](0), size=16, runs_dir="store").solves == 0


@pytest.mark.parametrize("program", ["5bcbe80"], indirect=True)
def test_a_studys_runs_and_a_partials_are_reused_but_not_by_another_partial(program):
    study = emuinfer.Study.load("study.toml")
    assert emuinfer.design(study, "4d", size=16, runs_dir="scratch").solves == 0
    other = emuinfer.design(program["of_partial"](3), size=16, runs_dir="store").runs
    np.testing.assert_allclose(other.outputs, [program["scaled"](t, 3) for t in other.thetas])
    shutil.copytree(ROOT / "tests/formats/1-5bcbe80/store", "untouched")
    assert emuinfer.design(program["of_partial"](2), size=16, runs_dir="untouched").solves == 0


def test_another_command_does_not_replace_an_earlier_releases_result(program):
    with pytest.raises(emuinfer.InputError, match="another run"):
        emuinfer.infer(program["subject"](1), out="batch/s0", **program["QUICK"])
    with pytest.raises(emuinfer.InputError, match="another run"):
        emuinfer.infer(emuinfer.Study.load("study.toml"), "4d", min_ess=101, out="results")


@pytest.mark.slow
def test_a_released_program_runs_again_over_what_it_wrote(program, monkeypatch):
    # It makes its data with `np.exp`, whose last bit differs under AVX-512. Other data are refused.
    extensions = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    monkeypatch.setenv("NPY_DISABLE_CPU_FEATURES", " ".join(extensions))
    for folder in ("batch", "batch/s0", "cohort", "results"):
        assert write_report(Path(folder)).stat().st_size > 1000
    done = subprocess.run([sys.executable, "program.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
