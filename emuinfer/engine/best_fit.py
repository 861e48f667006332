"""The maximum of the likelihood, and residuals at other points that a result needs.

Under a cap these come from the emulator, which leaves every solve to the posterior.
"""

import copy
from dataclasses import replace

import numpy as np

from emuinfer.assessment.criteria import best_log_likelihood
from emuinfer.core.arrays import Floats
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.repeat import FAILS_AGAIN, NotDeterministic
from emuinfer.emulation.emulator import Emulator
from emuinfer.engine.stages import Drawn, Located, Trained, train
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.sampling.corrected import EmulatorSampler
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.trust_region import Climber
from emuinfer.machinery.asking import Asking
from emuinfer.problems.simulator import Outcome, Simulator

_FINE = 2e-4  # the gain in log-likelihood at which a plain least-squares fit is finished
_SOLVES_FOR_MLE = 1200  # about; a likelihood that needs more has no maximum worth the name


def best_fit(located: Located) -> Asking[Fit]:
    """Return the maximum of the likelihood, whatever the prior."""
    if located.budget.is_capped and not isinstance(located, Trained):
        located = train(located)
    likelihood = _likelihood_of(located.posterior)
    fits = (located.search.best.fit, *(peak.model.fit for peak in located.peaks[:2]))
    start = max((LinearModel(likelihood, fit) for fit in fits), key=lambda model: model.height)
    if not (located.budget.is_capped and isinstance(located, Trained)):
        return (yield from _maximise_likelihood(located.budget, likelihood, start.fit))
    stage = located.stage
    extent = 0.5 * np.ptp(located.problem.space.to_unit(stage.fitted.thetas), axis=0)
    near = _emulated_peak(stage.emulator, likelihood, located.peaks[0].model.fit.point, extent)
    solvable = stage.emulator.feasibility.margin(near.fit.point[None])[0] > 0
    return (near if solvable and near.height > start.height - 1 else start).fit


def best_fit_of_chains(drawn: Drawn) -> Asking[Fit]:
    """The chains sometimes find higher ground than the optimiser did."""
    fit, trace, posterior = (yield from best_fit(drawn)), drawn.sampled.trace, drawn.posterior
    best = np.unravel_index(trace.log_likelihood.argmax(), trace.log_likelihood.shape)
    is_higher = trace.log_likelihood[best] > best_log_likelihood(posterior.noise, fit) + 0.1
    if drawn.spares_solver or drawn.evaluator.watch.fault or not is_higher:
        return fit
    point = trace.positions[best][: posterior.parameters]
    return (yield from _maximise_likelihood(drawn.budget, _likelihood_of(posterior), point))


def residual_at(drawn: Drawn, point: Floats | None) -> Asking[Floats | None]:
    """Return the residual at a point, if there is one, by the means that the chains use."""
    if point is None or drawn.spares_solver:
        return None if point is None else emulated_residual(drawn, point)
    return drawn.posterior.residual((yield from drawn.budget.ask(point[None])).outputs[0])


def emulated_residual(drawn: Drawn, point: Floats) -> Floats:
    return EmulatorSampler(drawn.modes).residual(np.append(point, drawn.peaks[0].model.hyper))


def _likelihood_of(posterior: Posterior) -> Posterior:
    """Leave out the priors, of the parameters and of a plain variance."""
    return Posterior(posterior.problem, posterior.noise.without_priors(), priors=False, tails=False)


def _maximise_likelihood(budget: Budget, likelihood: Posterior, start: Fit | Floats) -> Asking[Fit]:
    """Return the end of a climb from a fit, or from a point that is known to solve."""
    climber, steps = (
        Climber(budget, likelihood, True),
        _SOLVES_FOR_MLE // (likelihood.parameters + 2),
    )
    fit = start if isinstance(start, Fit) else (yield from climber.start_at(start))
    if fit is None:
        raise NotDeterministic(FAILS_AGAIN)
    tolerance = None if likelihood.noise.dimension else _FINE
    return (yield from climber.polished((yield from climber.climb(fit, tolerance, steps))))


def _emulated_peak(
    emulator: Emulator, posterior: Posterior, start: Floats, extent: Floats
) -> LinearModel:
    """Climb on an emulator, within a box round the start. On its side, a fit is not settled."""
    boxed, problem = copy.copy(posterior), posterior.problem.with_simulator(_Emulated(emulator))
    boxed.problem, problem.space = problem, copy.copy(problem.space)
    lower, upper = problem.space.support
    problem.space.support = np.maximum(lower, start - extent), np.minimum(upper, start + extent)
    climber = Climber(budget := Budget(Evaluator(problem)), boxed)
    if (fit := budget.wait(climber.start_at(start))) is None:
        raise np.linalg.LinAlgError("the emulator's prediction is absurd")
    fit = budget.wait(climber.polished(budget.wait(climber.climb(fit))))
    inside = bool(np.all(np.abs(fit.point - start) < 0.99 * extent))
    return LinearModel(posterior, replace(fit, settled=fit.settled and inside))


class _Emulated(Simulator):
    deterministic = True

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator
        self.inputs, self.outputs = len(emulator.space), emulator.mean.size

    def solve(self, theta: Floats) -> Outcome:
        return self._emulator.predict(theta)[0], ""
