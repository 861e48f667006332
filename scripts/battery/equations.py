"""Differential equations, whose posteriors are known by importance sampling round the truth."""

from collections.abc import Callable

import numba
import numpy as np

from emuinfer import Parameter, Problem, Signal
from scripts.battery.case import Case, Moments, importance_sample, with_true_moments


@numba.njit
def integrate(rates: Callable, state: np.ndarray, p: np.ndarray, end: float) -> np.ndarray:
    """Return two states at 100 times, by 500 Runge-Kutta steps."""
    states, h = np.empty((2, 100)), end / 500
    for step in range(500):
        a = rates(state, p)
        b = rates(state + h / 2 * a, p)
        c = rates(state + h / 2 * b, p)
        state = state + h / 6 * (a + 2 * b + 2 * c + rates(state + h * c, p))
        states[0, step // 5], states[1, step // 5] = state
    return states.ravel()


@numba.njit
def nerve(y, p):
    """Return the rates of the FitzHugh-Nagumo model."""
    return np.array([p[2] * (y[0] - y[0] ** 3 / 3 + y[1]), (p[0] - y[0] - p[1] * y[1]) / p[2]])


@numba.njit
def predators(y, p):
    """Return the rates of the Lotka-Volterra model."""
    return np.array([y[0] * (p[0] - p[1] * y[1]), y[1] * (p[3] * y[0] - p[2])])


@numba.njit
def epidemic(y, p):
    """Return the rates of the SIR model's susceptible and infected shares."""
    return np.array([-p[0] * y[0] * y[1], (p[0] * y[0] - p[1]) * y[1]])


@numba.njit
def drug(y, p):
    """Return the rates of a drug's absorption, and of its Michaelis-Menten elimination."""
    return np.array([-p[0] * y[0], p[0] * y[0] - p[1] * y[1] / (p[2] + abs(y[1]))])


def case(rates, start: list, end: float, truth: list, bounds: list, sd: float, seed=0, **options):
    """Return the case of one system, with flat priors and normal noise of a known sd."""

    def simulator(p: np.ndarray) -> np.ndarray:
        return integrate(rates, np.array(start, float), np.array(p, float), end)

    parameters = [Parameter(f"p{i}", *limits) for i, limits in enumerate(bounds)]
    errors, (lower, upper) = sd * np.random.default_rng(seed).normal(size=200), np.transpose(bounds)

    def moments(result) -> Moments:
        observed = simulator(truth) + errors

        def log_density(p: np.ndarray) -> float:
            inside = np.all((p > lower) & (p < upper))
            squares = np.square((simulator(p) - observed) / sd).sum() if inside else np.inf
            return -0.5 * np.nan_to_num(squares, nan=np.inf)

        points, log_weights = importance_sample(
            log_density, np.array(truth), np.array(truth) / 20, 800
        )
        return [
            with_true_moments(result.draws[f"p{i}"], values, log_weights)
            for i, values in enumerate(points.T)
        ]

    def subject() -> tuple:
        return (Problem(simulator, parameters, Signal("y", simulator(truth) + errors, sd=sd)),)

    return Case(subject, moments, options)


def cases() -> dict[str, Case]:
    """Return the cases by name."""
    spikes = nerve, [-1, 1], 20.0, [0.1, 0.5, 3], [(0, 1), (0, 1), (0.5, 10)], 0.5
    return {
        **{f"FitzHugh-Nagumo, {seed}": case(*spikes, seed) for seed in (1, 3, 4)},
        "FitzHugh-Nagumo, cap 150": case(*spikes, 1, max_solves=150),
        "Lotka-Volterra": case(predators, [1, 0.5], 15.0, [1, 1.2, 0.8, 0.7], [(0.1, 3)] * 4, 0.2),
        "epidemic": case(epidemic, [0.99, 0.01], 30.0, [0.6, 0.2], [(0.01, 5)] * 2, 0.03),
        "drug": case(drug, [1, 0], 12.0, [1.2, 0.3, 0.4], [(0.1, 5), (0.01, 3), (0.01, 5)], 0.04),
    }
