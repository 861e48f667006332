"""A result in a researcher's hands: printed, plotted, loaded again, and given to ArviZ."""

import re

import arviz as az
import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal, Study
from emuinfer.assessment import predictive
from tests.support import TIMES, assert_same_draws, decay, decay_problem, lines_labelled

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:arviz")


@pytest.fixture(scope="module")
def compared(tmp_path_factory, sample_study):
    out = tmp_path_factory.mktemp("compared")
    study = Study.load(sample_study)
    return emuinfer.compare(study, min_ess=100, out=out, runs_dir=None), out


def test_a_result_reads_well_as_text_and_as_html(compared):
    comparison, _ = compared
    for shown in (comparison, comparison.models["5d"]):
        text, page = repr(shown), shown._repr_html_()
        assert max(map(len, text.splitlines())) <= 130
        assert re.search(r"^ r2 .*\d(  † may be \w+)?$", text, re.MULTILINE)
        assert "Converged" in text
        assert "Converged" in page
        assert '<td class="label">xi</td>' in page
    assert "Model comparison" in repr(comparison)
    assert "Not converged" in repr(emuinfer.infer(decay_problem(), max_draws=20))


def test_a_loaded_result_is_the_one_that_was_written(compared):
    comparison, out = compared
    loaded = emuinfer.load(out)
    assert (loaded.summary(), repr(loaded)) == (comparison.summary(), repr(comparison))
    assert loaded.selection == comparison.selection
    fresh, reloaded = comparison.models["5d"], emuinfer.load(out, "5d")
    assert (reloaded.posterior, reloaded.criteria) == (fresh.posterior, fresh.criteria)
    assert_same_draws(reloaded.draws, fresh.draws)
    assert_same_draws(reloaded.bands, fresh.bands)
    assert_same_draws(reloaded.predictions.bands, fresh.predictions.bands)
    assert_same_draws(reloaded.predictions.derived, fresh.predictions.derived)
    np.testing.assert_array_equal(reloaded.waic_terms, fresh.waic_terms)
    assert reloaded.to_arviz().log_likelihood.equals(fresh.to_arviz().log_likelihood)
    for wrong, words in (((".",), "no finished inference"), ((out, "6d"), "Unknown model")):
        with pytest.raises(InputError, match=words):
            emuinfer.load(*wrong)


def test_plots_are_the_figures_of_the_report(compared):
    comparison, out = compared
    for kind in ("fit", "corner", "vessels"):
        png, _ = comparison.plot(kind, "4d")._repr_png_()
        assert png == (out / f"figures/4d-{kind}.png").read_bytes()
    with pytest.raises(InputError, match="Did you mean 'corner'"):
        comparison.plot("corners")


def test_arviz_compares_and_checks_the_files(compared):
    comparison, out = compared
    files = {name: az.from_netcdf(out / name / "posterior.nc") for name in comparison.models}
    for name, data in files.items():
        criteria, waic = comparison.models[name].criteria, az.waic(data, scale="deviance")
        assert waic.elpd_waic == pytest.approx(criteria.waic, abs=0.1)
        assert waic.p_waic == pytest.approx(criteria.p_waic, rel=0.01)
        assert az.loo(data, scale="deviance").elpd_loo == pytest.approx(criteria.waic, abs=1)
        for group, dataset in comparison.to_arviz()[name].items():
            assert dataset.equals(data[group])
    assert az.compare(files).index[0] == comparison.selection.preferred["waic"]
    axes = az.plot_ppc(files["5d"], num_pp_samples=5)
    assert axes.get_xlabel() == "pressure"
    (observed,) = lines_labelled(axes, "Observed")
    measured = comparison.models["5d"].bands["observed"]
    assert observed[[0, -1], 0] == pytest.approx([measured.min(), measured.max()], rel=0.01)


def test_thinned_groups_line_up_with_the_posterior(monkeypatch):
    monkeypatch.setattr(predictive, "_MOST_VALUES", 20_000)
    problem = decay_problem(noise=0.01)
    result = emuinfer.infer(problem, min_ess=2500)
    data = result.to_arviz()
    terms, replicates = data.log_likelihood["output"], data.posterior_predictive["output"]
    assert 10_000 < terms.size == replicates.size <= 20_000
    draws = data.posterior.sel(draw=terms.draw)
    fits = decay([draws[name].values[..., None] for name in problem.space.names])
    sds = np.sqrt(draws["sigma2"].values)[..., None]
    np.testing.assert_allclose(terms, stats.norm.logpdf(problem.observations, fits, sds), atol=1e-5)
    assert stats.kstest(((replicates.values - fits) / sds).ravel(), "norm").pvalue > 0.001
    np.testing.assert_array_equal(data.observed_data["output"].time, TIMES)
    assert az.waic(data, scale="deviance").elpd_waic == pytest.approx(result.criteria.waic, abs=0.1)


def test_several_signals_with_separate_noise_reach_arviz():
    rng, phases = np.random.default_rng(0), np.arange(64) / 64
    wave = np.sin(2 * np.pi * phases)
    signals = [
        Signal("draw", wave + 0.05 * rng.normal(size=64), phases, period=1.0),
        Signal("level", np.exp(-TIMES) + 0.05 * rng.normal(size=40), TIMES),
        Signal("size", [1.02], sd=0.1),
    ]
    problem = Problem(
        lambda x: [x[0] * wave, x[0] * np.exp(-TIMES), x], [Parameter("a", 0, 3)], signals
    )
    result = emuinfer.infer(problem, noise="correlated", min_ess=100, out="out")
    data = az.from_netcdf("out/model/posterior.nc")
    assert list(data.observed_data) == list(data.posterior_predictive) == ["draw_", "level", "size"]
    assert data.log_likelihood.observation.values[-2:].tolist() == ["level[39]", "size[0]"]
    assert az.waic(data, scale="deviance").elpd_waic == pytest.approx(result.criteria.waic, abs=0.2)
    assert emuinfer.load("out").to_arviz().log_likelihood.equals(data.log_likelihood)


def test_the_preferred_model_leads_the_page_and_the_text(compared):
    comparison, out = compared
    best, other = sorted(comparison.models, key=lambda name: comparison.models[name].criteria.waic)
    for text in (repr(comparison), (out / "report.html").read_text(encoding="utf-8")):
        landmarks = [
            "onverged",
            f"Main quantities of {best}",
            "Model comparison",
            f"{best} posterior",
            f"{other} posterior",
        ]
        assert sorted(landmarks, key=text.index) == landmarks


def test_arviz_gets_the_prior_and_groups_that_are_thinned_alike():
    problem = decay_problem(prior_mean=4.0, prior_sd=2.0)
    result = emuinfer.infer(problem, method="exact", min_ess=300, runs_dir=None)
    whole, aligned = result.to_arviz(), result.to_arviz(aligned=True)
    prior = stats.truncnorm(-2, 3, 4, 2)
    np.testing.assert_allclose(whole.log_prior["height"], prior.logpdf(result.draws["height"]))
    np.testing.assert_allclose(whole.log_prior["rate"], -np.log(19.95))
    assert stats.kstest(whole.prior["height"].values.ravel(), prior.cdf).pvalue > 0.01
    assert stats.kstest(result.draws["height"].ravel(), prior.cdf).pvalue < 0.01
    assert whole.posterior.sizes["draw"] > whole.log_likelihood.sizes["draw"]
    assert aligned.posterior.draw.equals(aligned.log_likelihood.draw)
