"""Subjects side by side, against closed forms and scipy's t-test."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal, Study
from tests.support import ROOT, emuinfer_command

LEVELS = {"a": 10.0, "b": 13.0, "c": 11.0, "d": 12.5, "e": 16.0}  # each measured with an sd of 0.2


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("cohort")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("emuinfer.workflow.job.write_report", lambda folder, fresh: None)
        for seed, (name, level) in enumerate(LEVELS.items()):
            parameters = [Parameter("level", 0, 30, unit="cm")]
            problem = Problem(lambda x: x, parameters, Signal("y", [level], sd=0.2))
            emuinfer.infer(problem, seed=seed, out=root / name / "results", runs_dir=None)
    return {name: root / name / "results" for name in LEVELS}


def test_two_subjects_differ_as_two_normal_variables_do(folders):
    cohort = emuinfer.cohort([folders["a"], folders["b"]])
    level = cohort.differences["b"]["level"]
    expected = stats.norm(3, 0.2 * np.sqrt(2)).interval(0.95)
    assert (level.difference.lower, level.difference.upper) == pytest.approx(expected, abs=0.06)
    assert level.ratio.median == pytest.approx(1.3, abs=0.005)
    assert level.population is None
    assert "b has higher level. That is of these subjects alone" in repr(cohort)


def test_groups_get_an_interval_for_their_populations(folders):
    groups = {"healthy": "ab", "ill": "cde"}
    flags = []
    for group, members in groups.items():
        paths = ",".join(str(folders[name]) for name in members)
        flags.append(f"--group={group}={paths}")
    process = emuinfer_command("cohort", *flags, "--out", "out")
    assert process.returncode == 0, process.stderr
    assert "ill has no clear difference" in process.stdout
    with Path("out/differences.csv").open() as file:
        (row,) = csv.DictReader(file)
    ill, healthy = ([LEVELS[name] for name in groups[group]] for group in ("ill", "healthy"))
    welch = stats.ttest_ind(ill, healthy, equal_var=False).confidence_interval()
    ends = float(row["population_lower"]), float(row["population_upper"])
    assert ends == pytest.approx(tuple(welch), abs=0.15)
    assert float(row["lower"]) > 0  # these very subjects do differ
    assert float(row["sd"]) == pytest.approx(0.2 * np.sqrt(1 / 2 + 1 / 3), rel=0.06)
    assert json.loads(Path("out/cohort.json").read_text())["subjects"]["c"]["group"] == "ill"
    assert Path("out/report.html").read_text().count("<figure>") == 2


@pytest.mark.slow
def test_studies_are_compared_in_physical_quantities(sample_study):
    """The same mouse on other nominal loads has other factors, and the same loads."""
    other = sample_study.with_name("other.toml")
    text = sample_study.read_text()
    other.write_text(text.replace("time_constant = 0.", "time_constant = 0.2 # "))
    first, second = (
        emuinfer.infer(Study.load(path), min_ess=200, out=path.stem)
        for path in (sample_study, other)
    )
    assert abs(first.posterior["c"].mean - second.posterior["c"].mean) > 5 * first.posterior["c"].sd
    cohort = emuinfer.cohort(["study", "other"])
    assert {"f", "xi", "outlet_compliance", "distal_resistance"} < {*cohort.units}
    assert not {"r1", "r2", "c", "sigma2"} & {*cohort.units}
    assert "no clear difference" in repr(cohort)
    loads = Study.load(sample_study).describe()["windkessel"]
    expected = loads["compliance"] * (1 - first.posterior["c"].mean / 2)
    assert first.derived["outlet_compliance"]["mean"] == pytest.approx(expected, rel=0.01)

    old = emuinfer.cohort(["study", ROOT / "tests/formats/1/study"])
    assert list(old.units)[:3] == ["f", "xi", "total_resistance"]
    assert "approximated from their medians" in " ".join(old.warnings)
    stored = emuinfer.load(ROOT / "tests/formats/1/study", "5d").derived["pulse_wave_speed"]
    estimate = list(old.estimates.values())[1]["pulse_wave_speed"]
    assert estimate.lower == pytest.approx(stored["lower"], rel=1e-3)


@pytest.mark.slow
def test_an_unconverged_subject_spoils_the_cohort(folders):
    problem = Problem(lambda x: x, [Parameter("level", 0, 30, unit="cm")], Signal("y", [9], sd=1))
    emuinfer.infer(problem, max_draws=20, out="short")
    process = emuinfer_command("cohort", folders["a"], "short", "--out", "out")
    assert (process.returncode, "short did not converge" in process.stdout) == (3, True)


@pytest.mark.parametrize(
    ("names", "options", "words"),
    [
        ("a", {}, "at least two results"),
        ("aab", {}, "given twice"),
        ("abc", {"groups": {"x": "a", "y": "b"}}, "in no group"),
        ("", {"groups": {"x": "ab", "y": "b"}}, "given twice"),
        ("", {"groups": {"x": "ab"}}, "at least two groups"),
        ("ab", {"model": "5d"}, "has no model '5d'"),
        ("az", {}, "no finished inference"),
    ],
)
def test_a_cohort_that_means_nothing_is_refused(folders, names, options, words):
    def paths(members):
        return [folders.get(name, name) for name in members]

    groups = {group: paths(members) for group, members in options.get("groups", {}).items()}
    with pytest.raises(InputError, match=words):
        emuinfer.cohort(paths(names), **options | {"groups": groups})
