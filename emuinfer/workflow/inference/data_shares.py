"""Which of a result's numbers came from the data, judged on draws that no seed changes."""

import numpy as np

from emuinfer.assessment.data_share import (
    PosteriorSample,
    data_shares_under_flat_priors,
    prior_influence,
)
from emuinfer.assessment.diagnostics import bulk_ess, why_undiagnosable
from emuinfer.assessment.modes import Mode
from emuinfer.assessment.prior_led import sort_into_modes
from emuinfer.core.arrays import Floats
from emuinfer.engine.chains import Drawn
from emuinfer.inference.proposals.independence import IndependenceMove
from emuinfer.inference.sampling.emulated import emulated_chain, sole_independence_move

_DRAWS = 1200
# Few of those lie in a prior's tail, and give its share of a variance only to about 0.15. Where
# that share may be on either side of a half, more are drawn.
_DOUBTFUL_SHARES, _DRAWS_IF_IN_DOUBT = (0.25, 0.75), 6000
_CANDIDATES_PER_DRAW = 15  # from which those are then picked, if they can be weighted in a batch
_LEAST_ESS = 200  # of the emulated chain
_PIECES = 4  # into which that chain is cut, to estimate its ESS
_MOST_ERROR = 1.2  # sd in log-likelihood; a rougher emulator misleads more than a seed does


def marking_sample(drawn: Drawn, modes: list[Mode], ess: float) -> PosteriorSample:
    """Return the draws on which to decide which quantities are marked as prior-led.

    A mark is a yes or a no, so on the chains' own draws chance would decide all that are near the
    line. The emulators do not follow the seed, and neither does a chain on them. The chains' draws,
    whose ESS is given, serve only where that chain cannot be trusted.
    """
    sample = _sample(drawn, modes, ess, _DRAWS)
    tail_shares = prior_influence(sample, sample.thetas).tails.sum(axis=0)
    least, most = _DOUBTFUL_SHARES
    if np.any((tail_shares > least) & (tail_shares < most)):
        return _sample(drawn, modes, ess, _DRAWS_IF_IN_DOUBT)
    return sample


def data_shares_of_noise(drawn: Drawn, ess: float) -> dict[str, float]:
    """Return the data share of each quantity of the noise.

    Its hyperparameters have flat priors, and that of a variance is worth so many observations.
    """
    posterior, trace = drawn.posterior, drawn.sampled.trace
    noise = posterior.noise
    if not noise.names:
        return {}
    positions = trace.positions.reshape(-1, posterior.dimension)
    log_values = np.log(trace.noise_values.reshape(len(positions), -1).clip(min=1e-300))
    shares = data_shares_under_flat_priors(
        positions[:, posterior.parameter_count :], log_values, ess
    )
    columns = [(term.signal, quantity) for term in noise.terms for quantity in term.quantities]
    for column, (signal, quantity) in enumerate(columns):
        if quantity == "sigma2":
            shares[column] *= signal.size / (signal.size + signal.noise_prior_weight)
    return dict(zip(noise.names, shares.tolist(), strict=True))


def _sample(drawn: Drawn, modes: list[Mode], ess: float, count: int) -> PosteriorSample:
    """Return so many draws of an emulated chain if it can be trusted, or else the real draws."""
    posterior, emulators = drawn.posterior, drawn.modes.emulators
    positions = drawn.sampled.trace.positions.reshape(-1, posterior.dimension)
    has_served = bool(emulators) and drawn.sampler == emulators[0].pilot.move.name
    if has_served and all(
        local.error <= _MOST_ERROR and not local.hides_mass for local in emulators
    ):
        move = sole_independence_move(drawn.modes)
        if move and count == _DRAWS:  # its pilot has independent draws already
            emulated = emulators[0].pilot.draws[:count]
            emulated_ess = 1 / (1 / emulators[0].pilot.effective_draws + 1 / len(emulated))
        elif move:
            emulated, emulated_ess = _stratified_by_tail(drawn, move, count)
        else:
            emulated = emulated_chain(drawn.modes, count)
            emulated_ess = _least_ess(emulated[:, : posterior.parameter_count])
        if emulated_ess >= _LEAST_ESS:
            positions, ess = emulated, emulated_ess
    best_fits = (mode.best_fit for mode in modes)
    return sort_into_modes(drawn.problem.space, posterior.theta(positions), best_fits, ess)


def _stratified_by_tail(drawn: Drawn, move: IndependenceMove, count: int) -> tuple[Floats, float]:
    """Return draws of the emulated posterior that give the priors' tails their due, and their ESS.

    They are picked at even steps of weight from many candidates, in the order of how far those lie
    beyond the bounds. The tails' share is then nearly as precise as from all the candidates.
    """
    rng, surrogate = np.random.default_rng(0), drawn.modes.emulators[0].surrogate
    positions, weights = move.weighted_candidates(surrogate, _CANDIDATES_PER_DRAW * count, rng)
    columns = zip(drawn.problem.space, drawn.posterior.theta(positions).T, strict=True)
    distances = sum(parameter.sds_beyond_bounds(values) ** 2 for parameter, values in columns)
    order = np.argsort(distances)
    picked = np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)
    return positions[order[picked]], 1 / (float(weights @ weights) + 1 / count)


def _least_ess(points: Floats) -> float:
    """Return the least bulk ESS among the columns of one chain, or 0 if any has none."""
    parameters = points.T.reshape(-1, _PIECES, len(points) // _PIECES)
    if any(why_undiagnosable(pieces) for pieces in parameters):
        return 0.0
    return min(bulk_ess(pieces) for pieces in parameters)
