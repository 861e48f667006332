"""What each draw says of each observation: its log-likelihood, and a replicate of it.

These are ArviZ's groups, at draws that are thinned evenly to bound their size. Each draw keeps its
number, so it lines up with the posterior's.
"""

from dataclasses import replace

import numpy as np

from emuinfer.core.arrays import Array, Group
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.sampling.trace import Trace

_MOST_VALUES = 2**22  # in a group: 17 MB
_LEAST_DRAWS = 200  # that WAIC needs, however long the signals are
_JOINT = "all"  # the variable of several signals' log-likelihoods, since az.loo takes only one


def thinned_further(trace: Trace) -> Trace:
    """Keep the residuals of no more draws than a group can hold."""
    while trace.residuals.size > _MOST_VALUES and len(trace.residual_rows()) >= 2 * _LEAST_DRAWS:
        trace = replace(trace, residuals=trace.residuals[:, ::2].copy(), stride=2 * trace.stride)
    return trace


def log_likelihoods(posterior: Posterior, trace: Trace) -> Array:
    """Return a row for each draw that has a residual, and a column for each observation."""
    rows = (row.astype(float) for row in trace.residual_rows())
    values, positions = map(trace.thinned, (trace.noise_values, trace.positions))
    terms = map(posterior.noise.pointwise, rows, values, positions)
    return np.array([row.astype(np.float32) for row in terms])


def pointwise_groups(posterior: Posterior, trace: Trace, terms: Array) -> dict[str, Group]:
    """Return the groups, given the `log_likelihoods`."""
    problem, noise, shape = posterior.problem, posterior.noise, trace.residuals.shape[:2]
    values = noise.values_of(trace.thinned(trace.noise_values), trace.thinned(trace.positions))
    rng = np.random.default_rng(0)
    draws: Group = {
        "chain": (("chain",), np.arange(shape[0])),
        "draw": (("draw",), trace.stride * np.arange(shape[1])),
    }
    observed: Group = {}
    predictive, taken = dict(draws), {*draws, *(signal.name for signal in problem.signals)}
    for term, part, own in zip(noise.terms, problem.slices, values, strict=True):
        signal = term.signal
        name = _unlike(signal.name, {*draws})
        axis = _unlike("time" if len(values) == 1 else f"{name}_time", taken)
        replicates = term.replicate(signal.values - trace.residual_rows()[:, part], own, rng)
        observed[axis] = predictive[axis] = (axis,), signal.times
        observed[name] = (axis,), signal.values
        predictive[name] = (
            ("chain", "draw", axis),
            replicates.astype(np.float32).reshape(*shape, -1),
        )
    axis, labels = noise.terms[0].observations()
    axis = _unlike(axis, taken)
    if len(values) > 1:
        sizes = {term.signal.name: term.observations()[1].size for term in noise.terms}
        name, axis = _JOINT, "observation"
        labels = np.array([f"{own}[{i}]" for own, size in sizes.items() for i in range(size)])
    likelihood: Group = {
        axis: ((axis,), labels),
        name: (("chain", "draw", axis), terms.reshape(*shape, -1)),
    }
    return {
        "log_likelihood": draws | likelihood,
        "posterior_predictive": predictive,
        "observed_data": observed,
    }


def _unlike(name: str, taken: set[str]) -> str:
    return _unlike(f"{name}_", taken) if name in taken else name
