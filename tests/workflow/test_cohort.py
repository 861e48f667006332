"""Subjects side by side, against closed forms and scipy's t-test."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal, Study
from emuinfer.assessment.contrasts import contrast
from tests.support import ROOT, emuinfer_command

LEVELS = {"a": 10.0, "b": 13.0, "c": 11.0, "d": 12.5, "e": 16.0}  # each measured with an sd of 0.2


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("cohort")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("emuinfer.report.page.write_report", lambda folder: None)
        for seed, (name, level) in enumerate(LEVELS.items()):
            parameters = [Parameter("level", 0, 30, unit="cm")]
            problem = Problem(lambda x: x, parameters, Signal("y", [level], sd=0.2))
            emuinfer.infer(problem, seed=seed, out=root / name / "results", runs_dir=None)
    return {name: root / name / "results" for name in LEVELS}


def test_two_subjects_differ_as_two_normal_variables_do(folders):
    cohort = emuinfer.cohort([folders["a"], folders["b"]])
    found = cohort.differences["b"]["level"]
    expected = stats.norm(3, 0.2 * np.sqrt(2)).interval(0.95)
    assert (found.difference.lower, found.difference.upper) == pytest.approx(expected, abs=0.06)
    assert found.ratio.median == pytest.approx(1.3, abs=0.005)
    assert found.population is None
    assert "b has higher level. That is of these subjects alone" in repr(cohort)


def test_groups_get_an_interval_for_their_populations(folders):
    groups = {"healthy": "ab", "ill": "cde"}
    flags = [f"--group={g}={','.join(str(folders[n]) for n in own)}" for g, own in groups.items()]
    done = emuinfer_command("cohort", *flags, "--out", "out")
    assert done.returncode == 0, done.stderr
    assert "ill has no clear difference" in done.stdout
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


def test_only_the_populations_interval_covers_their_difference():
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        sides = [[rng.normal(level, 0.3, 50) for level in rng.normal(0, 1, 5)] for _ in range(2)]
        found = contrast(*sides, rng)
        own = found.difference.lower, found.difference.upper
        covered.append([lower < 0 < upper for lower, upper in (found.population, own)])
    population, subjects = np.mean(covered, axis=0)
    assert population > 0.91
    assert subjects < 0.7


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
    done = emuinfer_command("cohort", folders["a"], "short", "--out", "out")
    assert (done.returncode, "short did not converge" in done.stdout) == (3, True)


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
    def paths(own):
        return [folders.get(name, name) for name in own]

    groups = {group: paths(own) for group, own in options.get("groups", {}).items()}
    with pytest.raises(InputError, match=words):
        emuinfer.cohort(paths(names), **options | {"groups": groups})
