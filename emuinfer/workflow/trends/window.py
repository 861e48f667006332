"""The draws of one window of a trend, each given one draw of the reference window.

A draw keeps its anatomy. Its other parameters change by factors that have the priors of
`people.changes`. Each draw has a chain of its own on the preset's emulator, and all of them take
their steps together.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from emuinfer.assessment.misfit import grade_misfit
from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.designs.backend import AllAtOnce
from emuinfer.designs.evaluator import Evaluator
from emuinfer.emulation.coarse import uncorrected
from emuinfer.engine.choices import choose_noises
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.proposals.surrogate import (
    AnySurrogate,
    build_surrogate,
    emulated_log_densities,
)
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.trust_region import LocalOptimiser
from emuinfer.inference.settings import Settings
from emuinfer.problems.noise.joint import Noise
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.problem import Problem
from emuinfer.problems.space import ParameterSpace
from emuinfer.study.people.changes import priors_of_changes
from emuinfer.study.people.priors import Prior
from emuinfer.study.study import Study

_QUANTILE_OF_ONE_SD = 0.8413  # of a normal distribution

# These are judgements. A chain starts where the normal approximation puts it, and forgets that
# start in about three steps for each coordinate.
_STEPS_PER_COORDINATE = 16
_STEPS_PER_ADAPTATION = 20
_STEP_LENGTH = 1.7  # over √dimension, in sds among the chains, which are wider than any one is
_SDS_TO_BOUNDS = 12  # of a change's prior or of the reference's draws, so that bounds shape nothing
_HELD_SHARE = 0.01  # of its sd, by which a part of the anatomy may move in the search for the peak


@dataclass(frozen=True, eq=False)
class Window:
    """One window's likelihood, and the priors of its changes. Make one with `locate`.

    Attributes:
        study: The window.
        posterior: Its likelihood, in a space in which each change's prior is normal.
        surrogate: The same on the preset's emulator.
        peak: The best fit, if the reference has its median values.
        shifts: By how much each coordinate is expected to differ from the reference's.
        sds: The sd of that, which is 0 for the anatomy.
        is_afresh: Which coordinates owe nothing to the reference, as a lag does not.
    """

    study: Study
    posterior: Posterior
    surrogate: AnySurrogate
    peak: LinearModel
    shifts: Floats
    sds: Floats
    is_afresh: Array

    @classmethod
    def locate(
        cls, study: Study, reference: Study, model: str, draws: Floats, settings: Settings
    ) -> "Window":
        """Find a window's best fit and its noise. Raise an InputError if the model cannot fit it.

        Args:
            study: The window.
            reference: The reference window.
            model: The name of the model.
            draws: Rows of parameters from the reference's posterior.
            settings: They may choose the noise.
        """
        stated = study.problem(model)
        assert stated.coarse  # as the reference has, which differs only in its period
        changes = _priors_of_changes(study, reference)
        lags = {measurement.keys.shift for measurement in study.inputs.measurements}
        space = ParameterSpace(
            parameter
            if parameter.name in lags
            else _centred_on(parameter, column, changes.get(parameter.name))
            for parameter, column in zip(stated.space, draws.T, strict=True)
        )
        problem = stated.with_space(space)
        peak = _peak_of(problem.of_coarse_model(), settings)
        likelihood = Posterior(problem, peak.posterior.noise, priors=False, tails=False)
        at_peak = stated.coarse.run(space.from_unit(peak.fit.point), 1)[:1]
        emulator = uncorrected(problem, stated.coarse, at_peak)

        is_afresh = np.array([name in lags for name in space.names])
        quantiles = np.outer([0.5, _QUANTILE_OF_ONE_SD], np.ones(len(space)))
        medians, one_sd_up = space.to_unit(space.from_prior(quantiles))
        is_free = is_afresh | [name in changes for name in space.names]
        shifts = medians - np.median(_inherited(space, draws, is_afresh), axis=0)
        return cls(
            study,
            likelihood,
            build_surrogate(likelihood, emulator),
            peak,
            shifts * is_free,
            (one_sd_up - medians) * is_free,
            is_afresh,
        )

    def draw(self, references: Floats, rng: np.random.Generator) -> Floats:
        """Return one position for each row of the reference's parameters."""
        return next(self.chains(references, rng))

    def chains(self, references: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the chains' positions after each step, once they have forgotten their starts."""
        steps = _STEPS_PER_COORDINATE * (int(np.sum(self.sds > 0)) + self.posterior.noise.dimension)
        return islice(self._steps(references, rng, adapts_until=steps // 2), steps, None)

    def _steps(
        self, references: Floats, rng: np.random.Generator, adapts_until: int
    ) -> Iterator[Floats]:
        """Yield the positions after each step of random-walk Metropolis."""
        space, hyper_count = self.posterior.problem.space, self.posterior.noise.dimension
        centres = _inherited(space, references, self.is_afresh) + self.shifts
        centres = np.pad(centres, ((0, 0), (0, hyper_count)))
        free = np.flatnonzero(np.append(self.sds, np.ones(hyper_count)))
        precisions = np.append(self.sds[self.sds > 0] ** -2.0, np.zeros(hyper_count))

        def positions_at(offsets: Floats) -> Floats:
            positions = centres.copy()
            positions[:, free] += offsets
            return positions

        def log_densities(offsets: Floats) -> Floats:
            log_priors = -0.5 * np.square(offsets) @ precisions
            return log_priors + emulated_log_densities(self.surrogate, positions_at(offsets))

        at_peak = (self.peak.position - np.median(centres, axis=0))[free]
        spread = self.peak.region().spread(len(centres), 1.0, rng) - self.peak.position
        offsets = at_peak + spread[:, free]
        at_offsets, step = log_densities(offsets), 0
        while True:
            if step <= adapts_until and step % _STEPS_PER_ADAPTATION == 0:
                factor = np.linalg.cholesky(np.cov(offsets.T)) * _STEP_LENGTH / math.sqrt(free.size)
            candidates = offsets + rng.standard_normal(offsets.shape) @ factor.T
            at_candidates = log_densities(candidates)
            is_accepted = at_offsets - rng.standard_exponential(len(offsets)) < at_candidates
            offsets[is_accepted] = candidates[is_accepted]
            at_offsets[is_accepted] = at_candidates[is_accepted]
            step += 1
            yield positions_at(offsets)


def _inherited(space: ParameterSpace, references: Floats, is_afresh: Array) -> Floats:
    """Return the reference's draws in a window's coordinates, with 0 for those found afresh.

    The reference's own values of those may lie where the window's scale is not defined.
    """
    return np.where(is_afresh, 0.0, space.to_unit(np.where(is_afresh, 1.0, references)))


def _priors_of_changes(window: Study, reference: Study) -> Mapping[str, Prior]:
    """Return them for a window's period and mean pressure."""
    beat, reference_beat = window.inputs.pressure, reference.inputs.pressure
    assert beat and reference_beat
    return priors_of_changes(
        beat.period / reference_beat.period, beat.mean() / reference_beat.mean()
    )


def _centred_on(parameter: Parameter, draws: Floats, change: Prior | None) -> Parameter:
    """Give a parameter the prior of its change from the draws' median, or else hold it there."""
    is_positive = bool(draws.min() > 0)
    values = np.log(draws) if is_positive else draws
    middle, spread = float(np.median(values)), float(values.std())
    sd = _HELD_SHARE * spread
    if change and is_positive:
        middle, sd = middle + math.log(change.median), change.log_sd
    bounds = middle + _SDS_TO_BOUNDS * math.hypot(sd, spread) * np.array([-1, 1])
    if is_positive:
        lower, upper = np.exp(bounds).tolist()
        return Parameter(
            parameter.name,
            lower,
            upper,
            log=True,
            prior_mean=middle,
            prior_sd=sd,
            prior="log-normal",
        )
    return Parameter(parameter.name, bounds[0], bounds[1], prior_mean=middle, prior_sd=sd)


def _peak_of(problem: Problem, settings: Settings) -> LinearModel:
    """Optimise from the priors' medians under independent noise, and then under the chosen one."""
    budget, space = Budget(Evaluator(problem, AllAtOnce())), problem.space
    optimiser = LocalOptimiser(
        budget, Posterior(problem, Noise(problem, problem.noises(settings.noise)))
    )
    medians = space.to_unit(space.from_prior(np.full((1, len(space)), 0.5)))[0]
    fit = budget.wait(optimiser.start_at(medians))
    if fit is None:
        raise InputError("The reference window's ejection does not fit into its beat.")
    best = LinearModel(optimiser.posterior, budget.wait(optimiser.maximise(fit)))
    if grade_misfit(best) == "gross":
        raise InputError("The model cannot follow its beat.")
    posterior = Posterior(
        problem, Noise(problem, choose_noises(settings, [best]), best.fit.residual)
    )
    return LinearModel(posterior, budget.wait(LocalOptimiser(budget, posterior).maximise(best.fit)))
