"""The main job on the measured mice."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import least_squares
from scipy.special import softmax

import emuinfer
from emuinfer import Study
from emuinfer.designs.evaluator import Evaluator
from emuinfer.engine.stages import locate_together, search
from emuinfer.inference.settings import Settings
from scripts.common import MICE, load_mouse


@pytest.mark.parametrize("name", ["control_fixed_friction", "hypoxic_fixed_friction"])
@pytest.mark.slow
def test_the_reference_posteriors(shared, name):
    references = json.loads((shared / "reference/posteriors.json").read_text())
    comparison = emuinfer.compare(
        Study.load(shared / f"data/mice/{name}.toml"), noise="iid", seed=1
    )
    assert comparison.converged
    assert comparison.selection.differences["waic"] < -10
    for model, result in comparison.models.items():
        reference = references[f"{name}/{model}"]
        assert result.mle["rss"] == pytest.approx(reference["mle"]["rss"], rel=0.005)
        for parameter, expected in reference["posterior"].items():
            assert result.posterior[parameter].mean == pytest.approx(
                expected["mean"], abs=0.35 * expected["sd"]
            )
            assert result.posterior[parameter].sd == pytest.approx(expected["sd"], rel=0.12)
        for criterion, expected in reference["criteria"].items():
            assert getattr(result.criteria, criterion) == pytest.approx(expected, abs=4.5)
        on_edge = reference["mle"]["r1"] == 2
        assert any("r1 presses on its upper bound" in text for text in result.warnings) == on_edge
    assert comparison.models["4d"].prior_led == {}


def importance_sampled_moments(problem, start):
    """Return the means and sds, under flat priors and with the variance integrated out."""

    def residuals(theta):
        return problem.simulator.solve(theta)[0] - problem.observations

    best, count = least_squares(residuals, start, x_scale="jac", diff_step=1e-3), 4000
    size = problem.observations.size
    scaled = best.jac * best.x
    covariance = np.linalg.inv(scaled.T @ scaled) * 2 * best.cost / size
    proposal = stats.multivariate_t(np.ones(start.size), 1.3 * covariance, df=8, seed=0)
    factors = proposal.rvs(count)
    rss = np.square([residuals(best.x * row) for row in factors]).sum(axis=1)
    weights = softmax(
        -(size + 1) / 2 * np.log(rss + 2 * best.cost / size) - proposal.logpdf(factors)
    )
    assert 1 / (weights @ weights) > count / 4
    means = weights @ factors
    return means * best.x, np.sqrt(weights @ (factors - means) ** 2) * np.abs(best.x)


@pytest.mark.parametrize("name", ["control", "hypoxic"])
@pytest.mark.slow
def test_the_default_physics_agrees_with_importance_sampling(shared, name):
    study = Study.load(shared / f"data/mice/{name}.toml")
    comparison = emuinfer.compare(study, noise="iid")
    assert comparison.converged
    assert comparison.selection.choice is None  # since the residuals reject that noise
    for model, result in comparison.models.items():
        marginals = [result.posterior[parameter.name] for parameter in study.problem(model).space]
        means, sds = importance_sampled_moments(
            study.problem(model), np.array([marginal.median for marginal in marginals])
        )
        assert np.abs(([marginal.mean for marginal in marginals] - means) / sds).max() < 0.15
        np.testing.assert_allclose([marginal.sd for marginal in marginals], sds, rtol=0.1)


@pytest.mark.slow
def test_the_113_vessel_tree(shared):
    tree = shared / "data/wild/mouse_113/connectivity.txt"
    study = Study.load(shared / "data/mice/control.toml", network=tree)
    assert (study.describe()["vessels"], study.describe()["outlets"]) == (113, 57)
    assert emuinfer.infer(study, "4d", min_ess=100).converged


@pytest.mark.parametrize("name", MICE)
@pytest.mark.slow
def test_with_no_options_a_mouse_is_good_and_more_samples_teach_nothing(shared, name):
    data = shared / "data/mice"
    coarse = data / f"p{MICE[name][0]}_512.dat"
    studies = [load_mouse(data, Path(), name, **files) for files in ({}, {"pressure": coarse})]

    def ratios(**options):
        fine, coarse = (emuinfer.infer(study, "4d", **options) for study in studies)
        sds = [
            coarse.posterior[parameter].sd / fine.posterior[parameter].sd
            for parameter in fine.prior
        ]
        return np.array(sds), fine, coarse

    usual, fine, coarse = ratios()
    assert (fine.verdict, coarse.verdict) == ("good", "good")
    assert fine.prior_led == coarse.prior_led
    assert np.abs(usual - 1).max() < 0.15
    assert ratios(noise="iid", min_ess=400)[0].min() > 1.25


@pytest.mark.slow
def test_models_share_their_noise_though_a_profile_finds_a_better_fit(shared):
    study = load_mouse(shared / "data/mice", Path(), "control")
    searches = {
        model: search(Evaluator(study.problem(model)), Settings(noise="correlated"))
        for model in ("4d", "5d")
    }
    searched_best = searches["5d"].search.best
    located = locate_together(searches)
    assert searches["5d"].search.best is not searched_best  # or else this would test nothing
    plain, tapered = (model.shared_noise.terms[0] for model in located.values())
    np.testing.assert_array_equal(plain.fixed, tapered.fixed)
    np.testing.assert_array_equal(plain.constants, tapered.constants)
