"""Whole numbers, angles, joint priors and jumps, known by quadrature or in closed form."""

from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.special import gammaln

from emuinfer import Parameter, Problem, Signal
from scripts.battery.case import Case, Moments, with_true_moments

TURN = 2 * np.pi
DEFAULTS = {"min_ess": 1000}


def on_grid(
    simulator: Callable,
    parameters: list[Parameter],
    truth: list[float],
    sd: float,
    axes: list[np.ndarray],
    seed: int = 0,
    log_prior: Callable = lambda *values: 0.0,
    is_joint: bool = False,
    is_bare: bool = False,
) -> Case:
    """Return a case with normal noise of a known sd, whose moments come from quadrature.

    The `simulator` and the whole `log_prior` take each parameter as a number or as a column. The
    `axes` have even steps, and span all of the mass. If the prior `is_joint`, the problem is given
    it.
    """
    clean = simulator(*truth)
    observed = clean + sd * np.random.default_rng(seed).normal(size=clean.size)

    def log_likelihood(theta) -> np.ndarray:
        return stats.norm.logpdf(observed, simulator(*theta), sd).sum(axis=-1)

    def subject() -> tuple:
        joint = (lambda by_name: log_prior(*by_name.values())) if is_joint else None
        if is_bare:
            return (Problem.from_log_likelihood(log_likelihood, parameters, log_prior=joint),)
        signal = Signal("y", observed, sd=sd)
        return (Problem(lambda theta: simulator(*theta), parameters, signal, log_prior=joint),)

    def moments(result) -> Moments:
        columns = [grid.reshape(-1, 1) for grid in np.meshgrid(*axes)]
        log_weights = log_likelihood(columns) + np.ravel(log_prior(*columns))
        for parameter, column in zip(parameters, columns, strict=True):
            draws = result.unwrapped_draws(parameter.name)
            if parameter.periodic:  # to the turn of the grid
                draws = draws + TURN * np.round((column.mean() - draws.mean()) / TURN)
            yield with_true_moments(draws, column, log_weights)

    return Case(subject, moments, DEFAULTS)


def erlang(stages, rate, height=1.0):
    """Simulate the density of the time that it takes to pass through some stages."""
    times = np.linspace(0.2, 8, 30)
    return height * np.exp(stages * np.log(rate * times) - rate * times - gammaln(stages)) / times


def wave(height, phase):
    """Simulate a sine wave."""
    return height * np.sin(np.linspace(0, 9, 25) + phase)


def two_regimes(height, rate):
    """Simulate a decay that changes altogether once its height is above 3."""
    times, is_high = np.linspace(0, 4, 20), height > 3
    return height * np.exp(-(rate + 2.0 * is_high) * times) + 1.0 * is_high


def simplex(count: int, seed: int) -> Case:
    """Return a case of fractions that sum to one, whose posterior is a normal one cut to that."""
    places, rng = np.linspace(0, 1, 40)[:, None], np.random.default_rng([4, seed])
    spectra = np.exp(-0.5 * ((places - np.linspace(0, 1, count)) / 0.2) ** 2)
    observed = spectra @ rng.dirichlet(np.ones(count)) + rng.normal(0, 0.02, places.size)
    last, slopes = spectra[:, -1], spectra[:, :-1] - spectra[:, -1:]

    def subject() -> tuple:
        problem = Problem(
            lambda fractions: last + slopes @ fractions,
            [Parameter(f"w{i}", 0, 1) for i in range(count - 1)],
            Signal("y", observed, sd=0.02),
            log_prior=lambda fractions: 0.0 if sum(fractions.values()) < 1 else -np.inf,
        )
        return (problem,)

    def moments(result) -> Moments:
        mean = np.linalg.lstsq(slopes, observed - last)[0]
        covariance = 0.02**2 * np.linalg.inv(slopes.T @ slopes)
        draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 3_000_000)
        draws = draws[(draws > 0).all(axis=1) & (draws.sum(axis=1) < 1)]
        return zip(result.draws.values(), draws.mean(axis=0), draws.std(axis=0), strict=True)

    return Case(subject, moments, DEFAULTS)


def cases() -> dict[str, Case]:
    """Return the cases by name."""
    span, rate, whole = np.linspace, Parameter("rate", 0.2, 8), np.arange(1.0, 21)
    stages, rates = Parameter("stages", 1, 20, integer=True), span(0.5, 5, 900)
    height, phase = Parameter("height", 0.1, 5), Parameter("phase", 0, TURN, periodic=True)
    waves = wave, [height, phase], [1, 0.03], 0.4, [span(0.3, 1.8, 150), span(-1, 1, 200)]
    poisson, near_zero = stats.poisson(4), stats.vonmises(30, loc=-0.3)

    def correlated(a, b):
        return -0.5 * ((a - 3 - 2 * (b - 0.9)) / 0.03) ** 2 - 0.5 * ((b - 0.8) / 0.05) ** 2

    return {
        "whole number": on_grid(erlang, [stages, rate], [6, 2], 0.03, [whole, rates], 4),
        "whole number, with a prior": on_grid(
            erlang,
            [Parameter("stages", 1, integer=True, prior=poisson), rate],
            [6, 2],
            0.06,
            [whole, rates],
            log_prior=lambda stages, _: poisson.logpmf(stages),
        ),
        "whole number, of three": on_grid(
            erlang,
            [stages, rate, height],
            [9, 3, 1],
            0.04,
            [whole[3:16], rates[::4], span(0.7, 1.3, 40)],
        ),
        "staircase": on_grid(
            lambda stages, rate: erlang(np.floor(stages), rate),
            [Parameter("stages", 1, 21), rate],
            [6, 2],
            0.03,
            [np.arange(1.05, 21, 0.1), rates],
            4,
        ),
        "against a jump": on_grid(
            two_regimes,
            [Parameter("height", 0, 10), Parameter("rate", 0.1, 3)],
            [3, 0.9],
            0.1,
            [np.arange(2.501, 3.2, 0.002), span(0.7, 1.1, 100)],
        ),
        "angle": on_grid(*waves),
        "angle, bare": on_grid(*waves, is_bare=True),
        "angle, with a prior": on_grid(
            wave,
            [height, Parameter("phase", 0, TURN, periodic=True, prior=near_zero)],
            *waves[2:],
            log_prior=lambda _, phase: near_zero.logpdf(phase),
        ),
        "correlated prior": on_grid(
            lambda a, b: a * np.exp(-b * span(0, 4, 20)),
            [Parameter("a", 0, 10), Parameter("b", 0.1, 3)],
            [3, 0.9],
            0.1,
            [span(2.5, 3.4, 200), span(0.6, 1.1, 200)],
            log_prior=correlated,
            is_joint=True,
        ),
        **{f"simplex, {count}": simplex(count, 0) for count in (3, 8)},
    }
