"""Which numbers a prior sets, on draws from posteriors whose response to widening is known."""

import numpy as np
import pytest
from scipy import stats

from emuinfer import Parameter
from emuinfer.assessment.prior_led import (
    directions,
    leans_of_derived,
    leans_of_parameters,
    sample_of,
)
from emuinfer.assessment.widening import widenings
from emuinfer.problems.space import ParameterSpace

SIZE = 2000


def sample(parameters, *columns, peaks=()):
    return sample_of(ParameterSpace(parameters), np.column_stack(columns), peaks, SIZE)


def marks(*arguments, **options):
    return directions(leans_of_parameters(sample(*arguments, **options)))


def standard(name):
    return Parameter(name, -30, 30, prior_mean=0, prior_sd=1)


@pytest.mark.parametrize(("measured", "sd"), [(0, 0.2), (0, 1), (3, 0.5), (-2, 3)])
def test_power_scaling_gives_the_closed_form_of_a_doubled_sd(measured, sd):
    def posterior(prior_sd):
        variance = 1 / (sd**-2 + prior_sd**-2)
        return stats.norm(variance * measured / sd**2, variance**0.5)

    draws = posterior(1).ppf((np.arange(SIZE) + 0.5) / SIZE)
    (scaled,) = widenings(sample([standard("a")], draws))
    ends = [0.025, 0.5, 0.975]
    expected = (posterior(2).ppf(ends) - posterior(1).ppf(ends)) / posterior(1).std()
    np.testing.assert_allclose(scaled.moves[0], expected, atol=0.03, rtol=0.02)


def test_a_sum_that_is_measured_is_not_led_though_both_its_terms_are():
    total, difference = np.random.default_rng(0).normal(size=(2, SIZE)) * [[0.1], [2**0.5]]
    own = sample([standard("a"), standard("b")], (total + difference) / 2, (total - difference) / 2)
    assert {*leans_of_parameters(own)} == {"a", "b"}
    derived = {
        "total": total[:200],
        "difference": difference[:200],
        "constant": 0 * total[:200] + 3,
    }
    assert directions(leans_of_derived(own, own.thetas[:200], derived)) == {
        "difference": "higher or lower"
    }


def test_a_scipy_prior_is_scaled_too():
    law, rng = stats.gamma(3), np.random.default_rng(1)
    parameters = [Parameter(name, 0, 99, prior=law, feasible=(0, 99)) for name in "ab"]
    assert {*marks(parameters, law.rvs(SIZE, rng), rng.normal(3, 0.1, SIZE))} == {"a"}


@pytest.mark.parametrize(("bound", "is_led"), [(0, True), (-1, True), (-3, False), (-8, False)])
def test_a_bound_leads_only_where_it_cuts_the_posterior(bound, is_led):
    rng = np.random.default_rng(2)
    cut, free = stats.truncnorm(bound, 20).rvs(SIZE, rng), rng.normal(size=SIZE)
    own = sample([Parameter("cut", bound, 20), Parameter("free", -20, 20)], cut, free)
    assert directions(leans_of_parameters(own)) == ({"cut": "lower"} if is_led else {})
    derived = {"compliance": 50 - 2 * cut[:200], "resistance": 20 + free[:200]}
    leans = leans_of_derived(own, own.thetas[:200], derived)
    assert directions(leans) == ({"compliance": "higher"} if is_led else {})


def test_a_thin_plateau_that_reaches_a_bound_is_seen():
    rng = np.random.default_rng(3)
    values = np.where(rng.random(SIZE) < 0.06, rng.uniform(-3, 0, SIZE), rng.normal(0, 0.3, SIZE))
    assert marks([Parameter("c", -3, 3)], values) == {"c": "lower"}
    assert marks([Parameter("c", -3, 3, feasible=(-3, 3))], values) == {}


def test_sharp_modes_are_not_led_but_a_ridge_through_several_peaks_is():
    rng, peaks = np.random.default_rng(4), [{"a": -1}, {"a": 1}]
    sharp = rng.choice([-1, 1], SIZE) + rng.normal(0, 0.02, SIZE)
    assert marks([standard("a")], sharp, peaks=peaks) == {}
    unequal = np.where(rng.random(SIZE) < 0.1, -1, 1) + rng.normal(0, 0.02, SIZE)
    assert marks([Parameter("a", -1.4, 2)], unequal, peaks=peaks) == {}
    assert marks([standard("a")], rng.normal(size=SIZE), peaks=peaks) == {"a": "higher or lower"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("power", [1, 8, 60])
def test_draws_that_pile_up_at_a_bound_or_repeat_are_judged(power):
    values = np.random.default_rng(5).random(SIZE) ** power
    assert "a" in marks([Parameter("a", 0, 1)], values)
    assert "a" in marks([Parameter("a", 0, 1)], values.round(1) + 1e-9)
