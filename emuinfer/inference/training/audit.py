"""A search for mass that an emulator hides, by solves at places where it says that there is none.

The correction weighs only what the emulator proposes, and training tests it only there. Beside a
jump in the outputs, or a border of failure that it has drawn too near, an emulator can fall away so
steeply that part of the posterior is never proposed. So some of its draws are pushed outwards,
each along one parameter, and solved where they land.
"""

from dataclasses import replace

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.emulation.process import MANY
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.proposals.surrogate import emulated_log_densities
from emuinfer.inference.training.modes import Modes
from emuinfer.inference.training.stage import Stage
from emuinfer.machinery.asking import Asking, together

_PUSHED_DRAWS = 4000  # of each emulator, from which those to solve are picked
_STRETCHES = (1.05, 4.0)  # of a draw's distance from the mean
_PROBES, _PROBES_PER_PARAMETER = 24, 4  # solves for each emulator: these, and so many more
_LEVELLING = 7  # solves at the emulator's own draws, which show its constant error
_SUSPICIOUS = 0.005  # of the mass; if those find more hidden, further probes measure it
_CONFIRMING = 5  # times as many
# A place where the emulated density is too low by this much in its logarithm, beyond twice the
# emulator's usual error, is proposed less than a tenth as often as it should be.
_TOO_LOW = np.log(10)


def audited(modes: Modes, budget: Budget, spare: float) -> Modes:
    """Return the modes, with each emulator told the share of the mass that it hides.

    Nothing is tested if that would take more than the `spare` solves, or beyond MANY parameters,
    where steps that do without the emulator could not find the mass either.
    """
    size = modes.posterior.parameters
    count = _PROBES + _PROBES_PER_PARAMETER * size
    affordable = spare / len(modes.stages) - _LEVELLING
    if size > MANY or count > affordable:
        return modes
    most = int(min(_CONFIRMING * count, affordable))
    with budget.stage("Testing the emulator beyond its own draws"):
        audits = (_audit(modes, stage, budget, (count, most)) for stage in modes.stages)
        stages = budget.wait(together(audits))
    budget.evaluator.save()
    return replace(modes, stages=list(stages))


def _audit(modes: Modes, stage: Stage, budget: Budget, counts: tuple[int, int]) -> Asking[Stage]:
    """Estimate the hidden mass by importance sampling, with the pushed draws as the proposal.

    The first of the `counts` of probes tells whether there may be any, and the second how much.
    """
    if not stage.knows_shape:  # the chains will not rely on it
        return stage
    posterior, size = modes.posterior, modes.posterior.parameters
    origins, pushed, stretches = _pushed_outwards(stage.pilot.draws, size)
    at_origins = emulated_log_densities(stage.surrogate, origins)
    at_pushed = np.max([emulated_log_densities(s.surrogate, pushed) for s in modes.stages], axis=0)
    margin = _TOO_LOW + 2 * stage.error
    suspects = np.flatnonzero(np.isfinite(at_pushed) & (at_pushed < at_origins - margin))
    for count in counts if suspects.size else ():
        rows = suspects[:count]
        exact = yield from _log_densities(budget, posterior, [origins[:_LEVELLING], pushed[rows]])
        # A constant error cancels in every ratio, and is taken out.
        errors = (at_origins[:_LEVELLING] - exact[:_LEVELLING]).clip(max=1e100)
        exact = exact[_LEVELLING:] + np.quantile(errors, 0.5, method="lower")
        # A probe may land far above its origin, and would then stand for any amount of mass.
        weights = stretches[rows] * np.exp(np.minimum(exact - at_origins[rows], 0.0))
        weights *= (exact > at_pushed[rows] + margin) * suspects.size / rows.size
        # The pushes in each direction give an estimate, which misses what they do not reach.
        by_direction = np.bincount(rows % (2 * size), weights) / (len(pushed) / (2 * size))
        stage = replace(stage, hidden=float(by_direction.max()))
        if stage.hidden < _SUSPICIOUS:
            break
    return stage


def _log_densities(budget: Budget, posterior: Posterior, groups: list[Floats]) -> Asking[Floats]:
    """Solve some groups of positions in one round, and return their exact densities in one row."""
    positions = np.vstack(groups)
    runs = yield from budget.ask(positions[:, : posterior.parameters], teaches=False)
    residuals = map(posterior.residual, runs.outputs)
    return np.fromiter(map(posterior.log_density, positions, residuals), float)


def _pushed_outwards(draws: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Return some draws, the same pushed away from the mean, and the stretch of each.

    Each of the first `size` coordinates is stretched in turn, in two directions. In one the others
    follow their regression on it, so that a pushed draw stays on a straight ridge. In the other
    they stay as they are, since that ridge may be the emulator's own error.
    """
    rng = np.random.default_rng(0)
    origins = draws[rng.integers(len(draws), size=_PUSHED_DRAWS)]
    least, most = np.log(np.subtract(_STRETCHES, 1))
    stretches = 1 + np.exp(rng.uniform(least, most, _PUSHED_DRAWS))
    covariance = np.atleast_2d(np.cov(draws.T))
    regressions = covariance / (covariance.diagonal()[:, None] + 1e-300)
    directions = np.vstack([regressions[:size], np.eye(size, draws.shape[1])])
    rows = np.arange(_PUSHED_DRAWS)
    offsets = (origins - draws.mean(axis=0))[rows, rows % size]
    pushes = ((stretches - 1) * offsets)[:, None] * directions[rows % (2 * size)]
    return origins, origins + pushes, stretches
