"""Files written by released versions still open. Never regenerate a folder of tests/formats."""

import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer.inference.sampling.checkpoint import load_checkpoint
from emuinfer.storage.folder import OutputFolder
from emuinfer.workflow.job import write_report
from tests.support import ROOT, decay, decay_problem, lines_labelled


def rebuilt_page(folder):
    return write_report(OutputFolder(Path(folder))).read_text(encoding="utf-8")


def stored_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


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
    posterior = stored_json(stored / "result/summary.json")["models"]["model"]["posterior"]
    assert f">{posterior['rate']['mean']:.3f}<" in rebuilt_page(stored / "result")


def test_results_load(stored):
    result = emuinfer.load(stored / "result")
    assert result.draws["rate"].mean() == pytest.approx(result.posterior["rate"].mean)
    assert result.to_arviz().posterior["rate"].shape == result.draws["rate"].shape
    comparison = emuinfer.load(stored / "study")
    assert comparison.selection.text[:40] in repr(comparison)


def test_a_stored_fit_is_drawn_from_its_file(stored):
    fit = np.genfromtxt(stored / "study/5d/fit.csv", delimiter=",", names=True)
    upper_panel, lower_panel = emuinfer.load(stored / "study").plot("fit", "5d").axes
    assert (upper_panel.get_ylabel(), lower_panel.get_xlabel()) == ("pressure (mmHg)", "time (s)")
    for label, column in (("measured", "observed"), ("median", "median")):
        (line,) = lines_labelled(upper_panel, label)
        np.testing.assert_array_equal(line.T, [fit["time"], fit[column]])
    residuals = lower_panel.lines[-1].get_ydata()
    np.testing.assert_array_equal(residuals, fit["observed"] - fit["median"])


def test_a_stored_network_is_coloured_by_its_mean_pressures(stored):
    comparison = emuinfer.load(stored / "study")
    tree_panel = comparison.plot("network", "5d").axes[0]
    (colours,) = (
        lines.get_array() for lines in tree_panel.collections if lines.get_array() is not None
    )
    _, medians, _ = comparison.models["5d"].predictions.pressure
    np.testing.assert_allclose(np.unique(colours), np.unique(medians.mean(axis=1)))


def test_a_whole_run_solves_stored_points_only_to_test_them(stored):
    known = {
        tuple(theta) for path in stored.glob("store/*/runs-*") for theta in np.load(path)["thetas"]
    }
    problem, asked = decay_problem(), []
    solve = problem.simulator.solve

    def record_and_solve(theta):
        asked.append(tuple(theta))
        return solve(theta)

    problem.simulator.solve = record_and_solve
    result = emuinfer.infer(problem, min_ess=50, runs_dir=stored / "store")
    fresh = emuinfer.infer(decay_problem(), min_ess=50, runs_dir=None)
    assert asked and len(known & set(asked)) == result.solves["retest"] <= 4
    assert result.solves["training"] <= fresh.solves["training"] - 64  # the global design


@pytest.mark.slow
def test_every_result_of_a_study_gives_its_report(stored):
    page = rebuilt_page(stored / "study")
    assert "Inference, Validation, Design study, Sensitivity" in page
    summary = json.loads((stored / "study/summary.json").read_text(encoding="utf-8"))
    for name, model in summary["models"].items():
        *best, rss = model["mle"].values()
        measured = np.genfromtxt(stored / f"study/{name}/fit.csv", delimiter=",", names=True)[
            "observed"
        ]
        predicted = emuinfer.Emulator.load(stored / f"study/{name}/emulator.npz").predict(best)
        assert np.sum((predicted - measured) ** 2) == pytest.approx(rss, rel=0.01)


@pytest.mark.slow
def test_the_manuals_examples_run_unchanged(stored):
    command = [sys.executable, ROOT / "scripts/run_doc_examples.py", stored / "examples.md"]
    process = subprocess.run(command, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr


def test_a_checkpoint_opens(stored):
    run = load_checkpoint(stored / "chains.npz")
    assert run.trace.positions.shape == (4, run.goal, 3)


@pytest.mark.parametrize("folder", ["batch/s0", "capped", "results"])
def test_a_released_programs_results_open_whole(program, folder):
    (model,) = json.loads(Path(folder, "summary.json").read_text())["models"].values()
    result = emuinfer.load(folder)
    assert result.verdict == ("warning" if folder == "capped" else "good")
    for name, draws in result.draws.items():
        assert draws.mean() == pytest.approx(model["posterior"][name]["mean"])
    assert result.states.keys() == model["states"].keys()
    assert {column.size for column in result.bands.values()} == {
        result.emulator.predict(result.thetas()[:1]).size
    }


def test_a_released_programs_runs_are_reused(program):
    assert emuinfer.design(program["subject"](0), size=16, runs_dir="store").solves == 0


@pytest.mark.parametrize("program", ["5bcbe80"], indirect=True)
def test_a_studys_runs_and_a_partials_are_reused_but_not_by_another_partial(program):
    study = emuinfer.Study.load("study.toml")
    assert emuinfer.design(study, "4d", size=16, runs_dir="scratch").solves == 0
    other = emuinfer.design(program["of_partial"](3), size=16, runs_dir="store").runs
    np.testing.assert_allclose(
        other.outputs, [program["scaled"](theta, 3) for theta in other.thetas]
    )
    shutil.copytree(ROOT / "tests/formats/1-5bcbe80/store", "untouched")
    assert emuinfer.design(program["of_partial"](2), size=16, runs_dir="untouched").solves == 0


def test_another_command_does_not_replace_an_earlier_releases_result(program):
    with pytest.raises(emuinfer.InputError, match="another run"):
        emuinfer.infer(program["subject"](1), out="batch/s0", **program["QUICK"])
    with pytest.raises(emuinfer.InputError, match="another run"):
        emuinfer.infer(emuinfer.Study.load("study.toml"), "4d", min_ess=101, out="results")


def assert_reports_show_what_is_stored():
    """Rebuild the reports of a released program, and look for its words and numbers in them."""
    page = rebuilt_page("batch")
    for name, subject in stored_json("batch/batch.json")["subjects"].items():
        (row,) = (row for row in page.split("<tr") if f">{name}<" in row)
        assert f">{subject['status']}<" in row
        assert f">{subject['solves']:,}<" in row
    page = rebuilt_page("cohort")
    for name, estimates in stored_json("cohort/cohort.json")["estimates"].items():
        assert f">{name}<" in page
        for estimate in estimates.values():
            assert_shows_number(page, estimate["median"], estimate["sd"])
    for folder in ("batch/s0", "results"):
        page = rebuilt_page(folder)
        (model,) = stored_json(f"{folder}/summary.json")["models"].values()
        for marginal in model["posterior"].values():
            assert_shows_number(page, marginal["mean"], marginal["sd"])


def assert_shows_number(page, number, sd):
    """Assert that a cell of a table starts with a number, rounded to within a tenth of its sd."""
    cells = re.findall(r"<td[^>]*>(-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?)", page)
    assert min(abs(float(cell.replace(",", "")) - number) for cell in cells) < 0.1 * sd


@pytest.mark.slow
def test_a_released_program_runs_again_over_what_it_wrote(program, monkeypatch):
    # It makes its data with `np.exp`, whose last bit differs under AVX-512. Other data are refused.
    extensions = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    monkeypatch.setenv("NPY_DISABLE_CPU_FEATURES", " ".join(extensions))
    assert_reports_show_what_is_stored()
    process = subprocess.run([sys.executable, "program.py"], capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
