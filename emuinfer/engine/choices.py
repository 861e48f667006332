"""What the engine decides on its way: the noise, when to stop training, and whether to correct."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emuinfer.assessment.approximation import approximation_of
from emuinfer.assessment.residuals import check_signals, show_independence
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.inference.budget import Budget
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.stage import TRUSTED_ERROR, Stage
from emuinfer.problems.noise import AUTO, UNLESS_REJECTED
from emuinfer.problems.problem import Problem
from emuinfer.problems.space import ParameterSpace

_SMALL_ERROR = 0.1  # sd in log-likelihood, at which 94% of the corrections are accepted
# An error e costs the chains about 200 e solves for each parameter, and halving it takes as many
# runs again as have been made. So training pays only until that cost is down to the runs so far.
_BREAK_EVEN = 200
_MOST_FAILING = 0.15  # share of the proposals that may fail before the border is learnt further
_UNNOTICED = 0.03  # sds; the Monte Carlo error of a mean at an ESS of 1,000
_SOLVES_PER_DRAW = (1.05, 6.0)  # that is effective, beside a trusted emulator and a poor one
_TO_BEGIN = (250, 2200)  # solves that chains may take to start and to warm up, beside the same


def require_workable(problem: Problem, settings: Settings) -> None:
    """Refuse settings that cannot serve a problem, before any solve."""
    least = 2 * len(problem.space) + 2
    if settings.method != "exact" and (settings.training_runs or least) < least:
        raise InputError(
            f"{settings.training_runs} training runs cannot start an emulator of "
            f"{len(problem.space)} parameters. Allow at least {least}."
        )
    if settings.emulator == "rss" and not problem.has_one_variance(settings.noise):
        raise InputError(
            "The RSS says too little of several signals, or of one with a known sd or with "
            "noise that is not normal. Use --emulator waveform."
        )


def given_points(
    space: ParameterSpace, given: Mapping[str, float] | Sequence[Mapping[str, float]] | None
) -> list[Floats]:
    """Return the user's starts in the unit cube. What one leaves out is its prior's median."""
    starts: Any = [given] if isinstance(given, Mapping) else given or []
    if not (isinstance(starts, Sequence) and all(isinstance(start, Mapping) for start in starts)):
        raise InputError("Give start as a mapping from names to values, or as a list of those.")
    points = []
    for start in starts:
        middle = space.design_points(np.full((1, len(space)), 0.5))[0]
        theta = space.from_unit(middle.clip(*space.box))
        for name, value in start.items():
            require_choice("parameter", name, space.names)
            lower, upper = space.parameters[space.indices[name]].limits
            if not lower <= value <= upper:
                raise InputError(f"The start has {name} = {value:g}; give {lower:g} to {upper:g}.")
            theta[space.indices[name]] = value
        points.append(space.to_unit(theta))
    return points


def choose_noises(settings: Settings, fits: Sequence[LinearModel]) -> list[str]:
    """Name each signal's noise, which the best fits of all the compared models share.

    "auto" is independent only if all their residuals show that. A signal that is granted
    independence keeps it unless one of them rejects it.
    """
    unrejected = [[check.independent for check in check_signals(fit)] for fit in fits]
    is_independent = {
        AUTO: np.all([show_independence(fit) for fit in fits], axis=0),
        UNLESS_REJECTED: np.all(unrejected, axis=0),
    }
    noises = fits[0].posterior.problem.noises(settings.noise)
    for index, name in enumerate(noises):
        if name in is_independent:
            noises[index] = "iid" if is_independent[name][index] else "correlated"
    return noises


def solves_to_correct(budget: Budget, settings: Settings, stages: Sequence[Stage]) -> float:
    """Return what correcting the draws will cost, or 0 if that is not wanted or cannot be paid."""
    poor = not all(stage.is_trusted for stage in stages)
    needed = _TO_BEGIN[poor] + _SOLVES_PER_DRAW[poor] * settings.min_ess
    return needed * (settings.method == "corrected" and budget.room >= needed)


def is_enough(budget: Budget, settings: Settings, stage: Stage) -> bool:
    """Tell whether more training would gain less than it costs."""
    paid = len(stage.runs) / (_BREAK_EVEN * max(stage.runs.thetas.shape[1], 5))
    if solves_to_correct(budget, settings, [stage]):
        tolerance = np.clip(paid, _SMALL_ERROR, TRUSTED_ERROR)
        return bool(stage.error <= tolerance and stage.failing <= max(_MOST_FAILING, paid))
    if not budget.is_capped:
        return stage.error <= _SMALL_ERROR
    bound = approximation_of([stage])
    return bound is not None and bound.mean_shift <= _UNNOTICED
