"""What the posterior predicts of each observation: bands, replicates and log-likelihoods.

All three come from the draws whose residuals the trace has kept, which are thinned evenly to bound
their size. The replicates and the pointwise log-likelihoods are laid out as ArviZ's groups. There
each draw keeps its number, so that it lines up with the same draw of the posterior.
"""

from dataclasses import replace

import numpy as np

from emuinfer.core.arrays import Array, Floats, Group
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.sampling.trace import Trace
from emuinfer.problems.noise.joint import Noise

_MOST_VALUES = 2**22  # in a group, which is 17 MB in single precision
_LEAST_DRAWS = 200  # that are kept for WAIC, however long the signals are; fewer make it noisy
_JOINT_VARIABLE = "all"  # holds several signals' log-likelihoods, since az.loo takes only one


def fit_bands(posterior: Posterior, trace: Trace, best_residual: Floats) -> dict[str, Floats]:
    """Return the columns of a table of the fit, which has a row for each observation.

    The credible band holds 95% of the model's outputs. The predictive band adds the noise, and so
    holds 95% of new measurements.

    Args:
        posterior: What the chains have sampled.
        trace: The chains.
        best_residual: The observations less the outputs of the best fit.
    """
    problem, noise = posterior.problem, posterior.noise
    observed = problem.observations
    outputs = observed - trace.residual_rows()
    credible = np.quantile(outputs, [0.025, 0.5, 0.975], axis=0)
    signals = zip(noise.terms, problem.slices, _noise_values_by_signal(noise, trace), strict=True)
    predictive = np.hstack(
        [
            term.predictive_band(outputs[:, samples], noise_values, credible[:, samples])
            for term, samples, noise_values in signals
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


def thin_residuals(trace: Trace) -> Trace:
    """Halve the number of residuals that a trace keeps, until they fit into one group."""
    while trace.residuals.size > _MOST_VALUES and len(trace.residual_rows()) >= 2 * _LEAST_DRAWS:
        trace = replace(trace, residuals=trace.residuals[:, ::2].copy(), stride=2 * trace.stride)
    return trace


def pointwise_log_likelihoods(posterior: Posterior, trace: Trace) -> Array:
    """Return the log-likelihood of each observation (column) at each kept draw (row)."""
    draws = zip(
        trace.residual_rows(),
        trace.thinned(trace.noise_values),
        trace.thinned(trace.positions),
        strict=False,
    )
    rows = []
    for residual, noise_values, position in draws:
        row = posterior.noise.pointwise(residual.astype(float), noise_values, position)
        rows.append(row.astype(np.float32))
    return np.array(rows)


def pointwise_groups(posterior: Posterior, trace: Trace, terms: Array) -> dict[str, Group]:
    """Return ArviZ's groups `log_likelihood`, `posterior_predictive` and `observed_data`.

    Args:
        posterior: What the chains have sampled.
        trace: The chains.
        terms: The pointwise log-likelihoods, with a row for each kept draw.
    """
    problem, noise = posterior.problem, posterior.noise
    chain_count, draw_count = trace.residuals.shape[:2]
    coordinates: Group = {
        "chain": (("chain",), np.arange(chain_count)),
        "draw": (("draw",), trace.stride * np.arange(draw_count)),
    }
    # Variables and dimensions share one set of names, and users choose those of their signals.
    taken_names = {*coordinates, *(signal.name for signal in problem.signals)}
    has_one_signal = len(noise.terms) == 1

    rng = np.random.default_rng(0)
    observed: Group = {}
    predictive = dict(coordinates)
    signals = zip(noise.terms, problem.slices, _noise_values_by_signal(noise, trace), strict=True)
    for term, samples, noise_values in signals:
        signal = term.signal
        variable = _unused_name(signal.name, set(coordinates))
        axis = _unused_name("time" if has_one_signal else f"{variable}_time", taken_names)
        outputs = signal.values - trace.residual_rows()[:, samples]
        replicates = term.replicate(outputs, noise_values, rng).astype(np.float32)
        observed[axis] = predictive[axis] = ((axis,), signal.times)
        observed[variable] = ((axis,), signal.values)
        predictive[variable] = (
            ("chain", "draw", axis),
            replicates.reshape(chain_count, draw_count, -1),
        )

    if has_one_signal:
        variable = _unused_name(problem.signals[0].name, set(coordinates))
        axis, labels = noise.terms[0].observations()
        axis = _unused_name(axis, taken_names)
    else:
        variable, axis, labels = _JOINT_VARIABLE, "observation", _joint_labels(noise)
    likelihood: Group = {
        axis: ((axis,), labels),
        variable: (("chain", "draw", axis), terms.reshape(chain_count, draw_count, -1)),
    }
    return {
        "log_likelihood": coordinates | likelihood,
        "posterior_predictive": predictive,
        "observed_data": observed,
    }


def _noise_values_by_signal(noise: Noise, trace: Trace) -> list[Floats]:
    """Return the values of each signal's noise, such as its variance, at the kept draws."""
    return noise.values_by_signal(trace.thinned(trace.noise_values), trace.thinned(trace.positions))


def _joint_labels(noise: Noise) -> Array:
    """Label the observations of several signals, as "pressure[0]", "pressure[1]" and so on."""
    labels = []
    for term in noise.terms:
        _, observations = term.observations()
        labels += [f"{term.signal.name}[{i}]" for i in range(observations.size)]
    return np.array(labels)


def _unused_name(name: str, taken_names: set[str]) -> str:
    """Add underscores to a name until it is not one of those that are taken."""
    while name in taken_names:
        name += "_"
    return name
