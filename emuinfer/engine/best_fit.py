"""The maximum of the likelihood, and residuals at other points that a result needs.

Under a cap these come from the emulator, which leaves every solve to the posterior.
"""

import copy
from dataclasses import replace

import numpy as np

from emuinfer.assessment.criteria import best_log_likelihood
from emuinfer.core.arrays import Floats
from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.repeatability import FAILED_REPEAT_MESSAGE, NotDeterministic
from emuinfer.emulation.as_simulator import EmulatorAsSimulator
from emuinfer.emulation.emulator import Emulator
from emuinfer.engine.chains import Drawn
from emuinfer.engine.stages import Located, Trained, train
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.sampling.emulated import EmulatorSampler
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.trust_region import LocalOptimiser
from emuinfer.machinery.asking import Asking

# These are judgements. The first three are in log-likelihood.
_LEAST_SQUARES_TOLERANCE = 2e-4  # the gain at which a fit is finished: a step of 0.02 sds
_NOTABLE_GAIN = 0.1  # of a draw over the best fit, which is worth another local optimisation
_MAX_EMULATED_LOSS = 1  # of an emulated maximum below the best solved fit, if it is to be used
_MAX_SOLVES = 1200  # about; a likelihood that needs more has no maximum worth the name
_INTERIOR_SHARE = 0.99  # of a box's half-width, beyond which a fit lies on its side


def best_fit(located: Located) -> Asking[Fit]:
    """Return the maximum of the likelihood, whatever the prior."""
    if located.budget.is_capped:
        trained = located if isinstance(located, Trained) else train(located)
        return _emulated_best_fit(trained)
    likelihood = _likelihood_of(located.posterior)
    start = _best_known_fit(located, likelihood).fit
    return (yield from _maximise_likelihood(located.budget, likelihood, start))


def best_fit_of_chains(drawn: Drawn) -> Asking[Fit]:
    """Return the maximum of the likelihood, starting again from any draw that fits better."""
    fit = yield from best_fit(drawn)
    trace, posterior = drawn.sampled.trace, drawn.posterior
    best_draw = np.unravel_index(trace.log_likelihood.argmax(), trace.log_likelihood.shape)
    threshold = best_log_likelihood(posterior.noise, fit) + _NOTABLE_GAIN
    has_better_draw = trace.log_likelihood[best_draw] > threshold
    if drawn.spares_solver or drawn.evaluator.repeatability.fault or not has_better_draw:
        return fit
    point = trace.positions[best_draw][: posterior.parameter_count]
    return (yield from _maximise_likelihood(drawn.budget, _likelihood_of(posterior), point))


def residual_at(drawn: Drawn, point: Floats | None) -> Asking[Floats | None]:
    """Return the residual at a point, if there is one, by the solver unless that is spared."""
    if point is None:
        return None
    if drawn.spares_solver:
        return emulated_residual(drawn, point)
    runs = yield from drawn.budget.ask(point[None])
    return drawn.posterior.residual(runs.outputs[0])


def emulated_residual(drawn: Drawn, point: Floats) -> Floats:
    """Return the residual at a point, by the emulator of the mode in which it lies."""
    return EmulatorSampler(drawn.modes).residual(np.append(point, drawn.peaks[0].model.hyper))


def _likelihood_of(posterior: Posterior) -> Posterior:
    """Leave out the priors, of the parameters and of a plain variance."""
    return Posterior(posterior.problem, posterior.noise.without_priors(), priors=False, tails=False)


def _best_known_fit(located: Located, likelihood: Posterior) -> LinearModel:
    """Return the likeliest of the search's best optimum and the two heaviest peaks."""
    fits = (located.search.best.fit, *(peak.model.fit for peak in located.peaks[:2]))
    return max((LinearModel(likelihood, fit) for fit in fits), key=lambda model: model.log_density)


def _maximise_likelihood(budget: Budget, likelihood: Posterior, start: Fit | Floats) -> Asking[Fit]:
    """Optimise on the simulator, from a fit or from a point that is known to solve."""
    optimiser = LocalOptimiser(budget, likelihood, is_speculative=True)
    fit = start if isinstance(start, Fit) else (yield from optimiser.start_at(start))
    if fit is None:
        raise NotDeterministic(FAILED_REPEAT_MESSAGE)
    tolerance = None if likelihood.noise.dimension else _LEAST_SQUARES_TOLERANCE
    solves_per_step = likelihood.parameter_count + 2
    fit = yield from optimiser.maximise(fit, tolerance, _MAX_SOLVES // solves_per_step)
    return (yield from optimiser.polish(fit))


def _emulated_best_fit(trained: Trained) -> Fit:
    """Return the emulator's maximum among its own runs if that is credible, or a solved fit."""
    likelihood = _likelihood_of(trained.posterior)
    solved = _best_known_fit(trained, likelihood)
    local = trained.main_emulator
    half_widths = 0.5 * np.ptp(trained.problem.space.to_unit(local.fitted_runs.thetas), axis=0)
    start = trained.peaks[0].model.fit.point
    emulated = _maximise_on_emulator(local.emulator, likelihood, start, half_widths)
    is_feasible = local.emulator.feasibility.margin(emulated.fit.point[None])[0] > 0
    if is_feasible and emulated.log_density > solved.log_density - _MAX_EMULATED_LOSS:
        return emulated.fit
    return solved.fit


def _maximise_on_emulator(
    emulator: Emulator, posterior: Posterior, start: Floats, half_widths: Floats
) -> LinearModel:
    """Optimise on an emulator, within a box round the start. A fit on its side is not converged."""
    problem = posterior.problem.with_simulator(EmulatorAsSimulator(emulator))
    problem.space = copy.copy(problem.space)
    lower, upper = problem.space.support
    problem.space.support = (
        np.maximum(lower, start - half_widths),
        np.minimum(upper, start + half_widths),
    )
    boxed_posterior = copy.copy(posterior)
    boxed_posterior.problem = problem

    budget = Budget(Evaluator(problem))
    optimiser = LocalOptimiser(budget, boxed_posterior)
    fit = budget.wait(optimiser.start_at(start))
    if fit is None:
        raise np.linalg.LinAlgError("the emulator's prediction is absurd")
    fit = budget.wait(optimiser.maximise(fit))
    fit = budget.wait(optimiser.polish(fit))
    is_interior = bool(np.all(np.abs(fit.point - start) <= _INTERIOR_SHARE * half_widths))
    return LinearModel(posterior, replace(fit, converged=fit.converged and is_interior))
