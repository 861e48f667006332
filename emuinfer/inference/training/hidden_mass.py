"""A test for mass that an emulator hides, by solves at places where it says that there is none.

The correction weighs only what the emulator proposes, and training tests it only there. Beside a
jump in the outputs, or a border of failure that it has drawn too near, an emulator can fall away so
steeply that part of the posterior is never proposed. So some of its draws are stretched away from
their mean, each along one parameter, and solved where they land.

A draw x of the emulated posterior q that is stretched by a factor s lands at a probe x′. Its
importance weight is s p(x′) / q(x), where p is the exact posterior. The hidden mass is the mean of
these weights, counting only the probes at which q is far below p.

Whatever is hidden begins where q ends. So the few probes that are solved are chosen with more
chance the nearer they lie to the mean, by priority sampling (Duffield et al. 2007).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.exact import HUGE, Posterior
from emuinfer.inference.proposals.move import FREE_DRAWS
from emuinfer.inference.proposals.surrogate import emulated_log_densities
from emuinfer.inference.training.local_emulator import NOTABLE_HIDDEN_MASS, LocalEmulator
from emuinfer.inference.training.modes import Modes
from emuinfer.machinery.asking import Asking, together

# The counts are judgements. More solves would measure a smaller hidden mass, in every inference.
_STRETCHES = (1.05, 4.0)  # the range of s
# Solves for each parameter, and for two more. As many again are at the emulator's own draws, and
# show its constant error.
_SOLVES_PER_PARAMETER = 7
# If the first probes find this part of a notable mass, so many times as many go on to measure it.
_CONFIRMATION_FACTOR = 5
# A place where the emulated density is too low by this much in its logarithm, beyond twice the
# emulator's usual error, is proposed less than a tenth as often as it should be.
_TOO_LOW = np.log(10)


class _Probes(NamedTuple):
    """Draws x of an emulated posterior, the positions x′ to which they are stretched, and s."""

    origins: Floats
    positions: Floats
    stretches: Floats
    distances: Floats  # of each x′ from the mean, in the parameter that is stretched


def may_hide_mass(local: LocalEmulator) -> bool:
    """Tell whether the probes have found enough for a closer look."""
    return local.hidden_mass >= NOTABLE_HIDDEN_MASS / _CONFIRMATION_FACTOR


def measure_hidden_mass(
    modes: Modes, budget: Budget, spare_solves: float, confirms: bool = True
) -> Modes:
    """Return the modes, with each emulator marked with the share of the mass that it hides.

    Nothing is tested if that would take more than the `spare_solves`, or among many parameters,
    where proposals that do without the emulator could not find the mass either. Unless
    it `confirms` what the first probes find, the estimate is rough.
    """
    parameter_count = modes.posterior.parameter_count
    first_count = _SOLVES_PER_PARAMETER * (parameter_count + 2)
    affordable = spare_solves / len(modes.emulators) - _SOLVES_PER_PARAMETER
    if not budget.effort.covers_box or first_count > affordable:
        return modes
    counts = [first_count]
    if confirms:
        counts.append(int(min(_CONFIRMATION_FACTOR * first_count, affordable)))
    with budget.stage("Testing the emulator beyond its own draws"):
        tests = (_test_emulator(modes, local, budget, counts) for local in modes.emulators)
        emulators = budget.wait(together(tests))
    budget.evaluator.save()
    return replace(modes, emulators=emulators)


def _test_emulator(
    modes: Modes, local: LocalEmulator, budget: Budget, probe_counts: list[int]
) -> Asking[LocalEmulator]:
    """Estimate the mass that one emulator hides, and return the emulator with that estimate.

    The first of the `probe_counts` tells whether there may be any, and any second how much.
    """
    if not local.is_informative:  # the chains will not rely on it
        return local
    direction_count = 2 * modes.posterior.parameter_count
    probes = _stretch_draws(local.pilot.draws, modes.posterior.parameter_count)
    at_origins = emulated_log_densities(local.surrogate, probes.origins)
    at_probes = np.max(
        [emulated_log_densities(other.surrogate, probes.positions) for other in modes.emulators],
        axis=0,
    )
    margin = _TOO_LOW + 2 * local.error
    suspects = np.flatnonzero(np.isfinite(at_probes) & (at_probes < at_origins - margin))
    if not suspects.size:
        return replace(local, hidden_mass=0.0)

    chances = np.empty(suspects.size)
    for direction in range(direction_count):  # each of which has an equal share
        is_member = suspects % direction_count == direction
        by_nearness = 1 / (1 + rankdata(probes.distances[suspects[is_member]], "ordinal"))
        chances[is_member] = by_nearness / by_nearness.sum()
    calibration = slice(_SOLVES_PER_PARAMETER)
    for count in probe_counts:
        picks, stands_for = _priority_sample(chances, count)
        rows = suspects[picks]
        positions = np.vstack([probes.origins[calibration], probes.positions[rows]])
        solved = yield from _exact_log_densities(budget, modes.posterior, positions)
        # A constant error cancels in every ratio, and is taken out.
        errors = (at_origins[calibration] - solved[calibration]).clip(max=HUGE)
        exact = solved[_SOLVES_PER_PARAMETER:] + np.quantile(errors, 0.5, method="lower")
        # A probe may land far above its origin, and would then stand for any amount of mass.
        weights = probes.stretches[rows] * np.exp(np.minimum(exact - at_origins[rows], 0.0))
        is_hidden = exact > at_probes[rows] + margin
        weights *= is_hidden * stands_for
        # The probes of each direction give an estimate, which misses what they do not reach.
        candidates_per_direction = FREE_DRAWS / direction_count
        by_direction = np.bincount(rows % direction_count, weights) / candidates_per_direction
        ranked = rows[np.argsort(-weights, kind="stable")]
        points = probes.positions[ranked, : modes.posterior.parameter_count]
        local = replace(local, hidden_mass=float(by_direction.max()), probes=points)
        if not may_hide_mass(local):
            break
    return local


def _priority_sample(sizes: Floats, count: int) -> tuple[Array, Floats]:
    """Pick so many items, with chances that follow their sizes. A larger sample holds a smaller.

    Return their indices, and the number of items that each stands for in an unbiased sum.
    """
    priorities = sizes / np.random.default_rng(0).random(sizes.size)
    order = np.argsort(-priorities, kind="stable")
    threshold = priorities[order[count]] if count < sizes.size else 0.0
    return order[:count], np.maximum(threshold / sizes[order[:count]], 1.0)


def _exact_log_densities(budget: Budget, posterior: Posterior, positions: Floats) -> Asking[Floats]:
    """Solve some positions in one round, and return the exact log density at each."""
    runs = yield from budget.ask(positions[:, : posterior.parameter_count], for_training=False)
    residuals = map(posterior.residual, runs.outputs)
    return np.fromiter(map(posterior.log_density, positions, residuals), float)


def _stretch_draws(draws: Floats, parameter_count: int) -> _Probes:
    """Stretch a sample of draws away from their mean.

    Each parameter is stretched in turn, in two directions. In one the other coordinates follow
    their regression on it, so that a probe stays on a straight ridge. In the other they stay as
    they are, since that ridge may be the emulator's own error.
    """
    rng = np.random.default_rng(0)
    origins = draws[rng.integers(len(draws), size=FREE_DRAWS)]
    log_least, log_most = np.log(np.subtract(_STRETCHES, 1))
    stretches = 1 + np.exp(rng.uniform(log_least, log_most, FREE_DRAWS))

    covariance = np.atleast_2d(np.cov(draws.T))
    regressions = covariance / (covariance.diagonal()[:, None] + 1e-300)
    directions = np.vstack([regressions[:parameter_count], np.eye(parameter_count, draws.shape[1])])
    rows = np.arange(FREE_DRAWS)
    offsets = (origins - draws.mean(axis=0))[rows, rows % parameter_count]
    shifts = ((stretches - 1) * offsets)[:, None] * directions[rows % len(directions)]
    return _Probes(origins, origins + shifts, stretches, np.abs(stretches * offsets))
