"""Bands of the fitted signals."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.sampling.trace import Trace


def fit_bands(posterior: Posterior, trace: Trace, best_residual: Floats) -> dict[str, Floats]:
    """Return 95% bands of the outputs (credible) and of new measurements of them (predictive)."""
    problem, noise = posterior.problem, posterior.noise
    observed = problem.observations
    predicted = observed - trace.residual_rows()
    credible = np.quantile(predicted, [0.025, 0.5, 0.975], axis=0)
    values = noise.values_of(trace.thinned(trace.noise_values), trace.thinned(trace.positions))
    predictive = np.hstack(
        [
            term.predictive_band(predicted[:, part], own, credible[:, part])
            for term, part, own in zip(noise.terms, problem.slices, values, strict=True)
        ]
    )
    return {
        "time": problem.times,
        "observed": observed,
        "best_fit": observed - best_residual,
        "median": credible[1],
        "credible_lower": credible[0],
        "credible_upper": credible[2],
        "predictive_lower": predictive[0],
        "predictive_upper": predictive[1],
    }
