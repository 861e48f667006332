"""Which of a result's numbers came from the data, judged on draws that no seed changes."""

import numpy as np

from emuinfer.assessment.data_share import Sample, influence_on, shares_of_flat_priors
from emuinfer.assessment.diagnostics import bulk_ess, why_undiagnosable
from emuinfer.assessment.modes import Mode
from emuinfer.assessment.prior_led import sample_of
from emuinfer.engine.stages import Drawn
from emuinfer.inference.sampling.corrected import emulated_chain

_DRAWS = 1200
# Few of those lie in a prior's tail, and give its share of a variance only to about 0.15. Where
# that share may be on either side of a half, more are drawn.
_DOUBTFUL, _DRAWS_FOR_TAIL = (0.25, 0.75), 6000
_LEAST_ESS = 200
_MOST_ERROR = 1.2  # sd in log-likelihood; a rougher emulator misleads more than a seed does


def steady_sample(drawn: Drawn, modes: list[Mode], ess: float) -> Sample:
    """Return draws on which to decide the marks.

    A mark is a yes or a no, so on the chains' own draws chance would decide all that are near the
    line. The emulators do not follow the seed, and neither does a chain on them. The chains' draws,
    whose ESS is given, serve only where that chain cannot be trusted.
    """
    sample = _sample(drawn, modes, ess, _DRAWS)
    in_tails = influence_on(sample, sample.thetas).tails.sum(axis=0)
    if np.any((in_tails > _DOUBTFUL[0]) & (in_tails < _DOUBTFUL[1])):
        return _sample(drawn, modes, ess, _DRAWS_FOR_TAIL)
    return sample


def _sample(drawn: Drawn, modes: list[Mode], ess: float, count: int) -> Sample:
    posterior, stages = drawn.posterior, drawn.modes.stages
    positions = drawn.sampled.trace.positions.reshape(-1, posterior.dimension)
    if stages and all(stage.error <= _MOST_ERROR and not stage.hides_mass for stage in stages):
        emulated = emulated_chain(drawn.modes, count)
        chains = emulated.T[: posterior.parameters].reshape(-1, 4, count // 4)
        emulated_ess = 0.0 if any(map(why_undiagnosable, chains)) else min(map(bulk_ess, chains))
        if emulated_ess >= _LEAST_ESS:
            positions, ess = emulated, emulated_ess
    peaks = (mode.best_fit for mode in modes)
    return sample_of(drawn.problem.space, posterior.theta(positions), peaks, ess)


def data_shares_of_noise(drawn: Drawn, ess: float) -> dict[str, float]:
    """Return that of each quantity of the noise.

    Its hyperparameters have flat priors, and that of a variance is worth so many observations.
    """
    noise, trace = drawn.posterior.noise, drawn.sampled.trace
    if not noise.names:
        return {}
    positions = trace.positions.reshape(-1, drawn.posterior.dimension)
    values = np.log(trace.noise_values.reshape(len(positions), -1).clip(min=1e-300))
    shares = shares_of_flat_priors(positions[:, drawn.posterior.parameters :], values, ess)
    owners = ((term.signal, quantity) for term in noise.terms for quantity in term.quantities)
    for column, (signal, quantity) in enumerate(owners):
        if quantity == "sigma2":
            shares[column] *= signal.size / (signal.size + signal.noise_prior_weight)
    return dict(zip(noise.names, shares.tolist(), strict=True))
