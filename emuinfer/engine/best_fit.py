"""The maximum of the likelihood, and residuals at other points that a result needs.

Under a cap these come from the emulator, which leaves every solve to the posterior.
"""

import numpy as np

from emuinfer.assessment.criteria import best_log_likelihood
from emuinfer.core.arrays import Floats
from emuinfer.engine.stages import Drawn, Located, Trained, train
from emuinfer.inference.sampling.corrected import EmulatorSampler
from emuinfer.inference.search.emulated import emulated_peak
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.peaks import likelihood_of, maximise_likelihood
from emuinfer.machinery.asking import Asking


def best_fit(located: Located) -> Asking[Fit]:
    """Return the maximum of the likelihood, whatever the prior."""
    likelihood = likelihood_of(located.posterior)
    fits = (located.search.best.fit, *(peak.model.fit for peak in located.peaks[:2]))
    start = max((LinearModel(likelihood, fit) for fit in fits), key=lambda model: model.height)
    if not located.budget.is_capped:
        return (yield from maximise_likelihood(located.budget, likelihood, start.fit))
    stage = (located if isinstance(located, Trained) else train(located)).stage
    extent = 0.5 * np.ptp(located.problem.space.to_unit(stage.fitted.thetas), axis=0)
    near = emulated_peak(stage.emulator, likelihood, located.peaks[0].model.fit.point, extent)
    solvable = stage.emulator.feasibility.margin(near.fit.point[None])[0] > 0
    return (near if solvable and near.height > start.height - 1 else start).fit


def best_fit_of_chains(drawn: Drawn) -> Asking[Fit]:
    """The chains sometimes find higher ground than the optimiser did."""
    fit, trace, posterior = (yield from best_fit(drawn)), drawn.sampled.trace, drawn.posterior
    best = np.unravel_index(trace.log_likelihood.argmax(), trace.log_likelihood.shape)
    is_higher = trace.log_likelihood[best] > best_log_likelihood(posterior.noise, fit) + 0.1
    if drawn.spares_solver or drawn.store.watch.fault or not is_higher:
        return fit
    point = trace.positions[best][: posterior.parameters]
    return (yield from maximise_likelihood(drawn.budget, likelihood_of(posterior), point))


def residual_at(drawn: Drawn, point: Floats | None) -> Asking[Floats | None]:
    """Return the residual at a point, if there is one, by the means that the chains use."""
    if point is None or drawn.spares_solver:
        return None if point is None else emulated_residual(drawn, point)
    return drawn.posterior.residual((yield from drawn.budget.ask(point[None])).outputs[0])


def emulated_residual(drawn: Drawn, point: Floats) -> Floats:
    return EmulatorSampler(drawn.modes).residual(np.append(point, drawn.peaks[0].model.hyper))
