"""The data's share and the marks, on draws from posteriors for which both are known."""

import numpy as np
import pytest
from scipy import stats

from emuinfer import Parameter
from emuinfer.assessment.prior_led import sort_into_modes, sources_of_derived, sources_of_parameters
from emuinfer.problems.space import ParameterSpace
from emuinfer.problems.tails import Tails

SIZE = 2000
EVEN_PROBABILITIES = (np.arange(SIZE) + 0.5) / SIZE


def sample_from(parameters, *columns, peaks=()):
    return sort_into_modes(ParameterSpace(parameters), np.column_stack(columns), peaks, SIZE)


def marked_directions(*arguments, **options):
    return sources_of_parameters(sample_from(*arguments, **options)).directions


def standard_normal(name):
    return Parameter(name, -30, 30, prior_mean=0, prior_sd=1)


def measured_once(measured, sd):
    """Draws from the posterior of a standard normal prior and one measurement."""
    variance = 1 / (sd**-2 + 1)
    return stats.norm(variance * measured / sd**2, variance**0.5).ppf(EVEN_PROBABILITIES)


@pytest.mark.parametrize(("measured", "sd"), [(0, 0.2), (0, 0.8), (1, 0.5), (-2, 1.3), (0, 30)])
def test_the_share_is_that_of_the_data_in_the_precision(measured, sd):
    sources = sources_of_parameters(
        sample_from([standard_normal("a")], measured_once(measured, sd))
    )
    assert sources.data_shares["a"] == pytest.approx(1 / (1 + sd**2), abs=0.01)
    assert sources.directions == ({"a": "higher or lower"} if sd > 1 else {})


def test_a_prior_that_holds_a_number_far_from_the_data_is_marked():
    assert marked_directions([standard_normal("a")], measured_once(5, 0.5)) == {
        "a": "higher"
    }  # by 2.2 sds
    assert (
        marked_directions([standard_normal("a")], measured_once(5, 0.05)) == {}
    )  # by a quarter of one


def test_a_sum_that_is_measured_is_not_led_though_both_its_terms_are():
    total, difference = np.random.default_rng(0).normal(size=(2, SIZE)) * [[0.1], [2**0.5]]
    sample = sample_from(
        [standard_normal("a"), standard_normal("b")],
        (total + difference) / 2,
        (total - difference) / 2,
    )
    assert max(sources_of_parameters(sample).data_shares.values()) < 0.06
    derived = {"total": total, "difference": difference, "constant": 0 * total + 3}
    sources = sources_of_derived(
        sample, sample.thetas[:200], {name: values[:200] for name, values in derived.items()}
    )
    assert sources.directions == {"difference": "higher or lower"}
    expected = {"total": 0.995, "difference": 0, "constant": 1}
    assert sources.data_shares == pytest.approx(expected, abs=0.06)


def test_a_scipy_prior_and_a_flat_one_are_judged_alike():
    distribution, rng = stats.gamma(3), np.random.default_rng(1)
    parameters = [Parameter(name, 0, 99, prior=distribution, feasible=(0, 99)) for name in "ab"]
    assert {
        *marked_directions(parameters, distribution.rvs(SIZE, rng), rng.normal(3, 0.1, SIZE))
    } == {"a"}
    flat = [Parameter(name, 0, 1) for name in "ab"]
    assert marked_directions(flat, EVEN_PROBABILITIES, rng.normal(0.5, 0.05, SIZE)) == {
        "a": "higher or lower"
    }


@pytest.mark.parametrize(("bound", "is_led"), [(0, True), (-1, True), (-3, False), (-8, False)])
def test_a_bound_leads_only_where_it_cuts_the_posterior(bound, is_led):
    rng = np.random.default_rng(2)
    cut, free = stats.truncnorm(bound, 20).rvs(SIZE, rng), rng.normal(size=SIZE)
    sample = sample_from([Parameter("cut", bound, 20), Parameter("free", -20, 20)], cut, free)
    assert sources_of_parameters(sample).directions == ({"cut": "lower"} if is_led else {})
    derived = {"compliance": 50 - 2 * cut[:200], "resistance": 20 + free[:200]}
    sources = sources_of_derived(sample, sample.thetas[:200], derived)
    assert sources.directions == ({"compliance": "higher"} if is_led else {})


def test_a_limit_of_the_model_itself_is_no_bound():
    values = stats.halfnorm.ppf(EVEN_PROBABILITIES)
    assert marked_directions([Parameter("a", 0, 50)], values) == {"a": "lower"}
    assert marked_directions([Parameter("a", 0, 50, feasible=(0, 99))], values) == {}


def test_a_plateau_that_only_a_tail_ends_is_marked_and_a_peak_in_that_tail_is_not():
    open_ended, rng = Parameter("a", 0.1, 2, tails=Tails(0, 0.4)), np.random.default_rng(3)
    plateau = open_ended.quantiles(rng.uniform(0.4, 1, SIZE))
    values = np.where(rng.random(SIZE) < 0.3, plateau, rng.normal(1, 0.1, SIZE))
    assert marked_directions([open_ended], values) == {"a": "higher"}
    assert marked_directions([open_ended], rng.normal(3.5, 0.1, SIZE)) == {}


def test_sharp_modes_are_not_led_but_a_ridge_through_several_peaks_is():
    rng, peaks = np.random.default_rng(4), [{"a": -1}, {"a": 1}]
    sharp = rng.choice([-1, 1], SIZE) + rng.normal(0, 0.02, SIZE)
    assert marked_directions([standard_normal("a")], sharp, peaks=peaks) == {}
    unequal = np.where(rng.random(SIZE) < 0.1, -1, 1) + rng.normal(0, 0.02, SIZE)
    assert marked_directions([Parameter("a", -1.4, 2)], unequal, peaks=peaks) == {}
    assert marked_directions([standard_normal("a")], rng.normal(size=SIZE), peaks=peaks) == {
        "a": "higher or lower"
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("power", [1, 8, 60])
def test_draws_that_pile_up_at_a_bound_or_repeat_are_judged(power):
    values = np.random.default_rng(5).random(SIZE) ** power
    assert "a" in marked_directions([Parameter("a", 0, 1)], values)
    assert "a" in marked_directions([Parameter("a", 0, 1)], values.round(1) + 1e-9)
