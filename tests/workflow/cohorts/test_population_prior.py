"""A population as the prior of the next subject, from Python and from a study file."""

import json
import pickle
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from emuinfer.workflow.inference.states import with_prior_draws
from scripts.common import small_study

pytestmark = pytest.mark.slow
COUNT, ERROR = 14, 0.02
NAMES = ["drug_tone", "drug_wall"]
RNG = np.random.default_rng(0)
AGES, SEXES = RNG.uniform(30, 80, COUNT), ["female", "Male", "Female", "male"] * 4
LOGS = RNG.multivariate_normal([-0.3, 0.2], [[0.04, 0.036], [0.036, 0.04]], COUNT)
LOGS[:, 0] += 0.01 * (AGES - 55)
TABLE = {f"s{k}": {"age": AGES[k], "sex": SEXES[k]} for k in range(COUNT)}
KEYS = """
[parameters.tone]
scales = "resistance"
[parameters.wall]
scales = "stiffness"
[states.drug]
set = {{ tone = "drug_tone", wall = "drug_wall" }}
[parameters.drug_wall]
prior_from = "{0}"
covariates = {{ age = 70 }}
[parameters.drug_tone]
prior_from = "{0}"
covariates = {{ age = 70 }}
"""


class Pooled(NamedTuple):
    cohort: object
    out: Path
    folders: list


@pytest.fixture(scope="module")
def pooled(tmp_path_factory):
    out = tmp_path_factory.mktemp("cohort")
    parameters = [Parameter(name, 0.01, 100, prior="log-uniform") for name in NAMES]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("emuinfer.workflow.job.write_report", lambda folder, fresh: None)
        for k, observed in enumerate(LOGS):
            problem = Problem(np.log, parameters, Signal("y", observed, sd=ERROR), version="1")
            emuinfer.infer(problem, min_ess=200, runs_dir=None, workers=1, out=out / f"s{k}")
    folders = [out / name for name in TABLE]
    options = {"pool": NAMES, "covariates": TABLE, "covariate": ["age"], "out": out / "cohort"}
    return Pooled(emuinfer.cohort(folders, **options), out, folders)


def test_the_prior_is_the_prediction_of_a_regression(pooled):
    """With flat priors on the line and the sd, that is Student's, of three degrees fewer."""
    cohort = emuinfer.cohort(pooled.folders, pool="drug_tone", covariates=TABLE, covariate=["age"])
    prior = pickle.loads(pickle.dumps(cohort.prior("drug_tone", covariates={"age": 78})))
    design, place = np.c_[np.ones(COUNT), AGES], np.array([1, 78])
    line, (squares,), *_ = np.linalg.lstsq(design, LOGS[:, 0])
    leverage = place @ np.linalg.solve(design.T @ design, place)
    exact = stats.t(COUNT - 3, place @ line, np.sqrt(squares / (COUNT - 3) * (1 + leverage)))
    shares = np.array([0.025, 0.2, 0.5, 0.8, 0.975])
    assert np.log(prior.ppf(shares)) == pytest.approx(exact.ppf(shares), abs=0.12 * exact.std())
    assert abs(np.log(cohort.prior("drug_tone", {"age": 40}).median()) - exact.mean()) > exact.std()
    values = prior.ppf(shares)
    assert prior.pdf(values) * values == pytest.approx(exact.pdf(np.log(values)), rel=0.15)
    assert prior.mean() == pytest.approx(prior.rvs(20_000, random_state=0).mean(), rel=0.01)


def test_a_subject_who_is_fitted_under_it_says_so(pooled):
    prior = pooled.cohort.prior("drug_tone", {"age": 60})
    problem = Problem(np.log, [Parameter("x", 0.1, 10, prior=prior)], Signal("y", [0.0], sd=0.2))
    result = emuinfer.infer(problem, runs_dir=None)
    grid = np.linspace(0.1, 10, 5000)
    exact = np.average(grid, weights=prior.pdf(grid) * stats.norm.pdf(np.log(grid), 0, 0.2))
    assert result.posterior["x"].mean == pytest.approx(exact, abs=0.1 * result.posterior["x"].sd)
    (finding,) = (finding for finding in result.findings if finding.code == "prior-from-cohort")
    assert (finding.level, finding.about) == ("note", "x")
    assert "14 subjects, at age = 60" in finding.text


def test_words_are_covariates_in_any_case(pooled):
    cohort = emuinfer.cohort(pooled.folders, pool="drug_wall", covariates=TABLE, covariate=["sex"])
    (slope,) = cohort.population["drug_wall"].slopes.values()
    men, women = (cohort.prior("drug_wall", {"sex": sex}).median() for sex in ("MALE", "female"))
    assert np.log(men / women) == pytest.approx(slope.mean, abs=0.02)
    with pytest.raises(InputError, match="Unknown value of sex 'dog'"):
        cohort.prior("drug_wall", {"sex": "dog"})


def test_a_state_predicts_from_the_cohort_with_its_correlation(pooled, tmp_path):
    cohort, out, _ = pooled
    study = small_study(tmp_path, KEYS.format((out / "cohort").as_posix()))
    model = study.catalogue.states.model_in("drug", study.catalogue["4d"], may_draw=True)
    drawn = np.log(with_prior_draws(model, np.ones((400, 4)), 0)[:, 4:])
    correlation = cohort.correlations["drug_tone", "drug_wall"]
    assert correlation.lower > 0.3
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(correlation.mean, abs=0.06)
    result = emuinfer.infer(study, "4d", min_ess=200, runs_dir=None, out="out")
    expected, state = cohort.prior("drug_tone", {"age": 70}), result.states["drug"]
    before, after = (
        derived["total_resistance"]["median"] for derived in (result.derived, state["derived"])
    )
    assert after / before == pytest.approx(expected.median(), rel=0.03)
    assert "is that of a new subject in the cohort" in Path("out/report.html").read_text()
    assert "Correlations among subjects" in (out / "cohort/report.html").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda stored: stored["population"].pop("drug_wall"), "'drug_wall' was not pooled"),
        (lambda stored: stored["population"]["drug_wall"].pop("draws"), "earlier release"),
        (lambda stored: stored["population"]["drug_wall"].pop("limits"), "is damaged"),
        (lambda stored: stored["covariates"].update(height={}), "Give the new subject's height"),
        (
            lambda stored: stored["findings"].append(
                vars(emuinfer.Finding.of("not-converged", ""))
            ),
            "did not converge",
        ),
    ],
)
def test_a_cohort_that_cannot_give_a_prior_is_refused(pooled, tmp_path, change, message):
    with pytest.raises(InputError, match="holds no finished cohort"):
        small_study(tmp_path, KEYS.format("copy"))
    path = shutil.copytree(pooled.out / "cohort", tmp_path / "copy") / "cohort.json"
    cohort = json.loads(path.read_text())
    change(cohort)
    path.write_text(json.dumps(cohort))
    with pytest.raises(InputError, match=message):
        small_study(tmp_path, KEYS.format("copy"))


def test_a_subject_unlike_any_in_the_cohort_gets_a_warning(pooled):
    prior = pooled.cohort.prior("drug_tone", {"age": 8})
    problem = Problem(np.log, [Parameter("x", 0.1, 10, prior=prior)], Signal("y", [0.0], sd=0.2))
    result = emuinfer.infer(problem, min_ess=200, runs_dir=None)
    assert result.verdict == "warning" and "so far out as 8" in " ".join(result.warnings)
