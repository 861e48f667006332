"""What the engine decides on its way: the noise, when to stop training, and whether to correct."""

from collections.abc import Mapping, Sequence

import numpy as np

from emuinfer.assessment.emulator_error import bound_emulator_error
from emuinfer.assessment.residuals import check_signals, rules_out_correlation
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.inference.budget import Budget
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.settings import LEAST_BUDGETED_ESS, Settings
from emuinfer.inference.training.local_emulator import TRUSTED_ERROR, LocalEmulator
from emuinfer.inference.training.rounds import min_training_runs
from emuinfer.problems.noise import AUTO, UNLESS_REJECTED
from emuinfer.problems.problem import Problem
from emuinfer.problems.space import ParameterSpace

SMALL_ERROR = 0.1  # sd in log-likelihood, at which 94% of the corrections are accepted
# The share of the proposals that may fail before the border of failure is learnt further. A
# judgement: each failure wastes a solve of the chains.
_MAX_FAILING_SHARE = 0.15
_UNNOTICEABLE_SHIFT = 0.03  # in sds; the Monte Carlo error of a mean at an ESS of 1,000

# Rough costs of the correction, beside trusted emulators and with a mixture in their place: the
# solves that it may take to get ready, and then those for one effective draw.
_TRUSTED_STARTUP_SOLVES, _TRUSTED_SOLVES_PER_ESS = 250, 1.05
MIXTURE_STARTUP_SOLVES, _MIXTURE_SOLVES_PER_ESS = 2000, 3.0


def require_workable(problem: Problem, settings: Settings) -> None:
    """Refuse settings that cannot serve a problem, before any solve."""
    min_runs = min_training_runs(len(problem.space))
    has_too_few_runs = settings.training_runs is not None and settings.training_runs < min_runs
    if has_too_few_runs and settings.method != "exact":
        raise InputError(
            f"{settings.training_runs} training runs cannot start an emulator of "
            f"{len(problem.space)} parameters. Allow at least {min_runs}."
        )
    if settings.emulator == "rss" and not problem.has_one_variance(settings.noise):
        raise InputError(
            "The RSS says too little of several signals, or of one with a known sd or with "
            "noise that is not normal. Use --emulator waveform."
        )


def user_starts(
    space: ParameterSpace, starts: Mapping[str, float] | Sequence[Mapping[str, float]] | None
) -> list[Floats]:
    """Validate the user's starts, and return them as points of the unit cube."""
    if isinstance(starts, Mapping):
        starts = [starts]
    if not starts:
        return []
    if not (isinstance(starts, Sequence) and all(isinstance(start, Mapping) for start in starts)):
        raise InputError("Give start as a mapping from names to values, or as a list of those.")
    return [_start_point(space, start) for start in starts]


def _start_point(space: ParameterSpace, start: Mapping[str, float]) -> Floats:
    """Return the point of one start. A parameter that it leaves out is at its prior's median."""
    middle = space.design_points(np.full((1, len(space)), 0.5))[0]
    theta = space.from_unit(middle.clip(*space.box))
    for name, number in start.items():
        require_choice("parameter", name, space.names)
        lower, upper = space.parameters[space.indices[name]].limits
        if not lower <= number <= upper:
            raise InputError(f"The start has {name} = {number:g}; give {lower:g} to {upper:g}.")
        theta[space.indices[name]] = number
    if space.joint and space.joint(theta[None])[0] == -np.inf:
        raise InputError("The log_prior is -inf at the start. Give one at which it is not.")
    return space.to_unit(theta)


def choose_noises(settings: Settings, best_fits: Sequence[LinearModel]) -> list[str]:
    """Name each signal's model of the noise, from the best fits of all the compared models.

    "auto" is independent only if all their residuals show that. A signal that is granted
    independence keeps it unless one of them rejects it.
    """
    unrejected = [[check.independent for check in check_signals(fit)] for fit in best_fits]
    is_independent = {
        AUTO: np.all([rules_out_correlation(fit) for fit in best_fits], axis=0),
        UNLESS_REJECTED: np.all(unrejected, axis=0),
    }
    noises = best_fits[0].posterior.problem.noises(settings.noise)
    for index, name in enumerate(noises):
        if name in is_independent:
            noises[index] = "iid" if is_independent[name][index] else "correlated"
    return noises


def solves_to_correct(
    budget: Budget, settings: Settings, emulators: Sequence[LocalEmulator]
) -> float:
    """Return what correcting the draws will cost, or 0 if that is not wanted or cannot be paid."""
    if settings.method != "corrected":
        return 0.0
    if all(local.is_trusted for local in emulators):
        cost = _TRUSTED_STARTUP_SOLVES + _TRUSTED_SOLVES_PER_ESS * settings.min_ess
    else:
        cost = MIXTURE_STARTUP_SOLVES + _MIXTURE_SOLVES_PER_ESS * settings.min_ess
    return cost if cost <= budget.remaining else 0.0


def is_trained_enough(budget: Budget, settings: Settings, local: LocalEmulator) -> bool:
    """Tell whether more training of an emulator would gain less than it costs."""
    if local.is_vetted:  # a few more runs would not better the many that made it
        return True
    if solves_to_correct(budget, settings, [local]) > 0:
        # An error e makes the chains exp(e²) times as long. Training pays for as long as the solves
        # that this wastes are more than those of another batch.
        next_batch = budget.effort.batch_growth * len(local.runs)
        tolerable_waste = next_batch / max(settings.min_ess, LEAST_BUDGETED_ESS)
        max_error = min(np.sqrt(np.log1p(tolerable_waste)), TRUSTED_ERROR)
        max_failing = max(_MAX_FAILING_SHARE, tolerable_waste)
        return bool(local.error <= max_error and local.failing_share <= max_failing)
    # The draws will be the emulator's own.
    if not budget.is_capped:
        return local.error <= SMALL_ERROR
    bound = bound_emulator_error([local])
    return bound is not None and bound.mean_shift <= _UNNOTICEABLE_SHIFT
