"""A linear model of two signals, a million times apart in size, and its posterior by quadrature."""

import numpy as np
from scipy import stats
from scipy.special import softmax

from emuinfer import Parameter, Problem, Signal
from emuinfer.assessment.diagnostics import mcse_mean

TIMES = np.linspace(0, 1, 64, endpoint=False)
ANGLES = 2 * np.pi * TIMES
# The large signal sees mostly a + b, so the posterior is right only if the small one counts.
LARGE_DESIGN = 1e3 * np.column_stack([1 + 0.1 * np.sin(ANGLES), np.ones(64)])
SMALL_DESIGN = 1e-3 * np.column_stack([np.cos(ANGLES), 0.3 - np.cos(ANGLES)])

RNG = np.random.default_rng(0)
LARGE_VALUES = LARGE_DESIGN @ [1, 2] + RNG.normal(0, 2e3, 64)
MOVING_AVERAGE_ERRORS = np.convolve(RNG.normal(size=67), np.ones(4) / 2, "valid")
SMALL_VALUES = SMALL_DESIGN @ [1, 2] + 2e-3 * MOVING_AVERAGE_ERRORS

A_NODES, B_NODES = np.linspace(0.05, 4, 240), np.linspace(-2, 5, 240)
GRID = np.column_stack([axis.ravel() for axis in np.meshgrid(A_NODES, B_NODES, indexing="ij")])


def log_hierarchical_prior(a_nodes):
    """A normal prior that is cut to the bounds, averaged over its mean and its sd."""
    means, sds = np.meshgrid(np.linspace(1.5, 3, 41)[1::2], np.linspace(0.1, 0.6, 41)[1::2])
    distribution = stats.truncnorm((0.05 - means) / sds, (4 - means) / sds, means, sds)
    return np.log([distribution.pdf(a).mean() for a in a_nodes])


# For each prior of a: the arguments of its `Parameter`, and its log density.
PRIORS = {
    "flat": ({}, np.zeros_like),
    "normal": ({"prior_mean": 2, "prior_sd": 0.3}, stats.norm(2, 0.3).logpdf),
    "log-uniform": ({"prior": "log-uniform"}, lambda a: -np.log(a)),
    "log-normal": (
        {"prior": "log-normal", "prior_mean": 0.5, "prior_sd": 0.3},
        stats.lognorm(0.3, scale=np.exp(0.5)).logpdf,
    ),
    "scipy": ({"prior": stats.gamma(9, scale=0.2)}, stats.gamma(9, scale=0.2).logpdf),
    "hierarchical": ({"prior_mean": "centre", "prior_sd": "spread"}, log_hierarchical_prior),
}


def two_signal_problem(prior="flat", **noise_of_small):
    prior_options, _ = PRIORS[prior]
    parameters = [Parameter("a", 0.05, 4, **prior_options), Parameter("b", -2, 5)]
    if prior == "hierarchical":
        parameters += [Parameter("centre", 1.5, 3), Parameter("spread", 0.1, 0.6)]
    signals = [
        Signal("large", LARGE_VALUES, TIMES, 2e3),
        Signal("small", SMALL_VALUES, TIMES, **noise_of_small),
    ]

    def simulate(theta):
        return {"small": SMALL_DESIGN @ theta[:2], "large": LARGE_DESIGN @ theta[:2]}

    return Problem(simulate, parameters, signals)


def squared_distances(design, observed, covariance):
    """The squared Mahalanobis distance of the residual, at each point of the grid."""
    augmented = np.column_stack([design, -observed])
    form = augmented.T @ np.linalg.solve(covariance, augmented)
    return ((GRID @ form[:2, :2] + 2 * form[2, :2]) * GRID).sum(axis=1) + form[2, 2]


def normal_log_likelihood(design, observed, covariance):
    log_determinant = np.linalg.slogdet(covariance)[1]
    return -0.5 * (squared_distances(design, observed, covariance) + log_determinant)


LARGE_LOG_LIKELIHOOD = normal_log_likelihood(LARGE_DESIGN, LARGE_VALUES, 4e6 * np.eye(64))
SMALL_LOG_LIKELIHOOD = normal_log_likelihood(SMALL_DESIGN, SMALL_VALUES, 4e-6 * np.eye(64))


def matches_quadrature(result, log_density):
    """Tell whether the means and the variances agree within four Monte Carlo errors."""
    weights = softmax(log_density)
    for name, nodes in zip("ab", GRID.T, strict=True):
        mean = weights @ nodes
        for power in (1, 2):
            sampled = (result.draws[name] - mean) ** power
            exact = weights @ (nodes - mean) ** power
            if abs(sampled.mean() - exact) > 4 * mcse_mean(sampled):
                return False
    return True
