"""Bands of the fitted signals."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.sampling.trace import Trace


def fit_bands(posterior: Posterior, trace: Trace, best_residual: Floats) -> dict[str, Floats]:
    """Return 95% bands of the outputs (credible) and of new measurements of them (predictive)."""
    problem, rng = posterior.problem, np.random.default_rng(0)
    observed, reach = problem.observations, np.empty(problem.observations.size)
    upper, median, lower = np.quantile(trace.residual_rows(), [0.025, 0.5, 0.975], axis=0)
    spreads = posterior.noise.spreads(trace.thinned(trace.noise_values))
    for part, (of_draws, of_times) in zip(problem.slices, spreads, strict=True):
        errors = of_draws * rng.standard_normal((64, of_draws.size))
        reach[part] = of_times * np.quantile(np.abs(errors), 0.95)
    return {
        "time": problem.times,
        "observed": observed,
        "best_fit": observed - best_residual,
        "median": observed - median,
        "credible_lower": observed - lower,
        "credible_upper": observed - upper,
        "predictive_lower": observed - median - np.hypot(reach, lower - median),
        "predictive_upper": observed - median + np.hypot(reach, upper - median),
    }
