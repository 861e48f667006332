"""The maximum of the likelihood, and residuals at other points that a result needs.

Under a cap these come from the emulator, which leaves every solve to the posterior.
"""

from collections import Counter

import numpy as np

from emuinfer.assessment.criteria import best_log_likelihood
from emuinfer.core.arrays import Floats
from emuinfer.engine.stages import Drawn, Located, Trained, train
from emuinfer.inference.sampling.corrected import EmulatorSampler
from emuinfer.inference.search.emulated import emulated_peak
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.peaks import likelihood_of, maximise_likelihood


def best_fit(located: Located) -> Fit:
    """Return the maximum of the likelihood, whatever the prior."""
    likelihood = likelihood_of(located.posterior)
    fits = (located.search.best.fit, *(peak.model.fit for peak in located.peaks[:2]))
    start = max((LinearModel(likelihood, fit) for fit in fits), key=lambda model: model.height)
    if not located.budget.is_capped:
        return maximise_likelihood(located.budget, likelihood, start.fit)
    stage = (located if isinstance(located, Trained) else train(located)).stage
    extent = 0.5 * np.ptp(located.problem.space.to_unit(stage.fitted.thetas), axis=0)
    near = emulated_peak(stage.emulator, likelihood, located.peaks[0].model.fit.point, extent)
    solvable = stage.emulator.feasibility.margin(near.fit.point[None])[0] > 0
    return (near if solvable and near.height > start.height - 1 else start).fit


def best_fit_of_chains(drawn: Drawn) -> Fit:
    """The chains sometimes find higher ground than the optimiser did."""
    fit, trace, posterior = best_fit(drawn), drawn.sampled.trace, drawn.posterior
    best = np.unravel_index(trace.log_likelihood.argmax(), trace.log_likelihood.shape)
    is_higher = trace.log_likelihood[best] > best_log_likelihood(posterior.noise, fit) + 0.1
    if drawn.spares_solver or not is_higher:
        return fit
    point = trace.positions[best][: posterior.parameters]
    return maximise_likelihood(drawn.budget, likelihood_of(posterior), point)


def residual_at(drawn: Drawn, point: Floats) -> Floats | None:
    """Return the residual at a point, by the means that the chains use."""
    if drawn.spares_solver:
        position = np.append(point, drawn.peaks[0].model.hyper)
        return EmulatorSampler(drawn.modes).residual(position, Counter())
    return drawn.posterior.residual(drawn.budget.solve(point[None]).outputs[0])
