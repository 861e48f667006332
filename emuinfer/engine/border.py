"""Whether a posterior presses on a region where the simulator fails.

The chains learn to avoid such a region, so their own failures understate it. Instead each of some
draws takes a short step, and the share that then fail shows how much mass lies along the border.
"""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.engine.stages import Drawn
from emuinfer.inference.posterior.exact import FAILED
from emuinfer.machinery.asking import Asking
from emuinfer.problems.simulator import TIMED_OUT, Runs, failure_kind

_STEPPED_DRAWS, _MOST_SOLVES = 2000, 256
_STEP = 0.5  # posterior standard deviations
_UNFORESEEN = 0.01  # of the chains' solves; if more fail, the classifiers do not know the border
# The share of such steps that cross a border which cuts 5% off a normal distribution, and so moves
# its mean by a tenth of an sd and one end of its interval by half an sd.
PRESSING = 0.03


@dataclass(frozen=True)
class Border:
    """The share of short steps from the posterior that fail, and the commonest reason."""

    share: float = 0.0
    reason: str = ""


def failing_border(drawn: Drawn) -> Asking[Border]:
    """Step from the draws, and solve those steps that may fail.

    Where no solves are left, the classifiers alone say which fail, and earlier runs say why.
    """
    steps = _stepped(drawn)
    suspects = steps[_may_fail(drawn, steps) & drawn.problem.space.supports(steps)]
    if not len(suspects) or drawn.store.watch.fault:
        return Border()
    if drawn.budget.is_capped:
        runs, failing = drawn.budget.runs, 1.0
    else:
        runs = yield from drawn.budget.ask(suspects[:_MOST_SOLVES], teaches=False)
        failing = len(_reasons(runs)) / len(runs)
    if not (reasons := _reasons(runs)):
        return Border()
    kinds = [failure_kind(reason) for reason in reasons]
    example = reasons[kinds.index(max(kinds, key=kinds.count))]
    return Border(failing * len(suspects) / len(steps), example)


def _stepped(drawn: Drawn) -> Floats:
    """Move draws by a share of the difference between two others of the same mode."""
    positions = drawn.sampled.trace.positions.reshape(-1, drawn.posterior.dimension)
    points, owners = positions[:, : drawn.posterior.parameters], drawn.modes.mixture.owners(positions)
    rng = np.random.default_rng(0)
    rows = rng.integers(len(points), size=_STEPPED_DRAWS)
    stepped = points[rows]
    for mode in np.unique(owners[rows]):
        is_member = owners[rows] == mode
        first, second = rng.choice(points[owners == mode], (2, is_member.sum()))
        stepped[is_member] += _STEP * (first - second) / np.sqrt(2)
    return stepped


def _may_fail(drawn: Drawn, points: Floats) -> Array:
    """Tell which points are worth a solve: all, unless the classifiers can be relied on."""
    tally, stages = drawn.sampled.tally, drawn.modes.stages
    failed = sum(count for key, count in tally.items() if key.startswith(FAILED))
    failed -= tally[FAILED + TIMED_OUT]
    if not drawn.budget.is_capped and failed > _UNFORESEEN * tally["solves"]:
        return np.ones(len(points), dtype=bool)
    if not stages:
        return np.zeros(len(points), dtype=bool)
    hypers = np.tile(drawn.peaks[0].model.hyper, (len(points), 1))
    owners = drawn.modes.mixture.owners(np.hstack([points, hypers]))
    margins = np.array([stage.emulator.feasibility.margin(points) for stage in stages])
    return margins[owners, np.arange(len(points))] <= 0


def _reasons(runs: Runs) -> list[str]:
    """Return why runs failed. Those that ran out of time have a finding of their own."""
    return [why for why in runs.reasons.tolist() if why and not why.startswith(TIMED_OUT)]
