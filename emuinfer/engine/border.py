"""Whether a posterior presses on a region where the simulator fails.

The chains learn to avoid such a region, so their own failures understate it. Instead some draws
take a short step. Those that then fail are followed to the border, and count as far as the density
there is still high: a border that lies beyond the posterior's own edge cuts nothing off.
"""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.engine.stages import Drawn
from emuinfer.inference.posterior.exact import FAILED
from emuinfer.machinery.asking import Asking, together
from emuinfer.problems.simulator import TIMED_OUT, failure_kind

_STEPPED_DRAWS, _MOST_SOLVED, _MOST_FOLLOWED = 2000, 256, 24
_BISECTIONS = 4
_STEP = 0.5  # posterior standard deviations
_UNFORESEEN = 0.01  # of the chains' solves; if more fail, the classifiers do not know the border
# The share of such steps that cross a border which cuts 5% off a normal distribution, and so moves
# its mean by a tenth of an sd and one end of its interval by half an sd.
PRESSING = 0.025


@dataclass(frozen=True)
class Border:
    """The share of short steps from the posterior that meet failure, and the commonest reason."""

    share: float = 0.0
    reason: str = ""


def failing_border(drawn: Drawn) -> Asking[Border]:
    """Step from the draws, and solve those steps that may fail.

    Under a cap the classifiers alone say which fail, and earlier runs say why.
    """
    posterior, trace = drawn.posterior, drawn.sampled.trace
    rows, steps = _short_steps(drawn)
    points = steps[:, : posterior.parameters]
    suspects = np.flatnonzero(_may_fail(drawn, steps) & drawn.problem.space.supports(points))
    share = suspects.size / _STEPPED_DRAWS
    if share <= PRESSING or drawn.evaluator.watch.fault:
        return Border()
    if drawn.budget.is_capped:
        return _with_reason(share, drawn.budget.runs.reasons)
    suspects = suspects[:_MOST_SOLVED]
    runs = yield from drawn.budget.ask(points[suspects], teaches=False)
    failed = suspects[_are_failures(runs.reasons)]
    share *= failed.size / suspects.size
    if share <= PRESSING:
        return Border()
    draws, residuals = trace.thinned(trace.positions), trace.residual_rows()
    ratios = yield from together(
        _density_at_border(drawn, draws[rows[k]], residuals[rows[k]].astype(float), steps[k])
        for k in failed[:_MOST_FOLLOWED]
    )
    return _with_reason(share * float(np.mean(ratios)), runs.reasons)


def _short_steps(drawn: Drawn) -> tuple[Array, Floats]:
    """Move thinned draws by a share of the difference between two others of the same mode.

    Return which draws they were, and where they land. The noise's coordinates stay as they are.
    """
    trace, size = drawn.sampled.trace, drawn.posterior.parameters
    draws, rng = trace.thinned(trace.positions), np.random.default_rng(0)
    owners, rows = drawn.modes.mixture.owners(draws), rng.integers(len(draws), size=_STEPPED_DRAWS)
    steps = draws[rows]
    for mode in np.unique(owners[rows]):
        is_member = owners[rows] == mode
        first, second = rng.choice(draws[owners == mode, :size], (2, is_member.sum()))
        steps[is_member, :size] += _STEP * (first - second) / np.sqrt(2)
    return rows, steps


def _may_fail(drawn: Drawn, positions: Floats) -> Array:
    """Tell which positions are worth a solve: all, unless the classifiers can be relied on."""
    tally, stages = drawn.sampled.tally, drawn.modes.stages
    failed = sum(count for key, count in tally.items() if key.startswith(FAILED))
    failed -= tally[FAILED + TIMED_OUT]
    if not drawn.budget.is_capped and failed > _UNFORESEEN * tally["solves"]:
        return np.ones(len(positions), dtype=bool)
    if not stages:
        return np.zeros(len(positions), dtype=bool)
    points = positions[:, : drawn.posterior.parameters]
    margins = np.array([stage.emulator.feasibility.margin(points) for stage in stages])
    return margins[drawn.modes.mixture.owners(positions), np.arange(len(points))] <= 0


def _density_at_border(
    drawn: Drawn, inside: Floats, residual: Floats, outside: Floats
) -> Asking[float]:
    """Bisect a step that fails. Return the density where it still solves, over the start's."""
    posterior = drawn.posterior
    at_start = at_border = posterior.log_density(inside, residual)
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        runs = yield from drawn.budget.ask(middle[None, : posterior.parameters], teaches=False)
        if runs.solved[0]:
            inside = middle
            at_border = posterior.log_density(middle, posterior.residual(runs.outputs[0]))
        else:
            outside = middle
    return float(np.exp(min(at_border - at_start, 0.0)))


def _are_failures(reasons: Array) -> Array:
    """Leave out runs that ran out of time, which have a finding of their own."""
    return (reasons != "") & ~np.char.startswith(reasons, TIMED_OUT)


def _with_reason(share: float, reasons: Array) -> Border:
    if not (failures := reasons[_are_failures(reasons)].tolist()):
        return Border()
    kinds = [failure_kind(reason) for reason in failures]
    return Border(share, failures[kinds.index(max(kinds, key=kinds.count))])
