"""The test of whether a posterior is cut off by a region where the simulator fails.

The chains learn to avoid such a region, so their own failures understate it. Instead some draws
take a short step. Those that then fail are followed to the border, and count as far as the density
there is still high: a border that lies beyond the posterior's own edge cuts nothing off.
"""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.engine.chains import Drawn
from emuinfer.inference.posterior.exact import FAILED
from emuinfer.machinery.asking import Asking, together
from emuinfer.problems.simulator import TIMED_OUT, failure_kind

_STEP_LENGTH = 0.5  # in posterior standard deviations
# The share of such steps that cross a border which cuts 5% off a normal distribution, and so moves
# its mean by a tenth of an sd and one end of its interval by half an sd.
NOTABLE_FAILING_SHARE = 0.025

# These are judgements. Larger counts would measure the share more closely, for more solves.
_STEP_COUNT = 2000
_MAX_SOLVED_STEPS = 256
_MAX_BISECTED_STEPS = 24
_BISECTIONS = 4
# If more than this share of the chains' solves fail, the classifiers do not know the border.
_UNFORESEEN_FAILURES = 0.01


@dataclass(frozen=True)
class Border:
    """The share of short steps from the posterior that meet failure, and the commonest reason."""

    share: float = 0.0
    reason: str = ""


def failing_border(drawn: Drawn) -> Asking[Border]:
    """Take short steps from the draws, and solve those that may fail.

    Under a cap the classifiers alone say which fail, and earlier runs say why.
    """
    posterior, trace = drawn.posterior, drawn.sampled.trace
    origin_rows, landings = _short_steps(drawn)
    points = landings[:, : posterior.parameter_count]
    suspects = np.flatnonzero(_may_fail(drawn, landings) & drawn.problem.space.supports(points))
    share = suspects.size / _STEP_COUNT
    if share <= NOTABLE_FAILING_SHARE or drawn.evaluator.repeatability.fault:
        return Border()
    if drawn.budget.is_capped:
        return _with_commonest_reason(share, drawn.budget.runs.reasons)

    suspects = suspects[:_MAX_SOLVED_STEPS]
    runs = yield from drawn.budget.ask(points[suspects], for_training=False)
    failed = suspects[_are_failures(runs.reasons)]
    share *= failed.size / suspects.size
    if share <= NOTABLE_FAILING_SHARE:
        return Border()

    followed = failed[:_MAX_BISECTED_STEPS]
    origins = trace.thinned(trace.positions)[origin_rows[followed]]
    residuals = trace.residual_rows()[origin_rows[followed]].astype(float)
    density_ratios = yield from together(
        _density_ratio_at_border(drawn, origin, residual, landing)
        for origin, residual, landing in zip(origins, residuals, landings[followed], strict=True)
    )
    return _with_commonest_reason(share * float(np.mean(density_ratios)), runs.reasons)


def _short_steps(drawn: Drawn) -> tuple[Array, Floats]:
    """Move thinned draws by a share of the difference between two others of the same mode.

    Return which draws they were, and where they land. The noise's coordinates stay as they are.
    """
    trace, count = drawn.sampled.trace, drawn.posterior.parameter_count
    rng = np.random.default_rng(0)
    draws = trace.thinned(trace.positions)
    mode_of_peak = np.array([peak.mode for peak in drawn.modes.peaks])
    labels = mode_of_peak[drawn.modes.mixture.likeliest_labels(draws)]
    origin_rows = rng.integers(len(draws), size=_STEP_COUNT)
    landings = draws[origin_rows]
    for mode in np.unique(labels[origin_rows]):
        is_member = labels[origin_rows] == mode
        first, second = rng.choice(draws[labels == mode, :count], (2, is_member.sum()))
        landings[is_member, :count] += _STEP_LENGTH * (first - second) / np.sqrt(2)
    return origin_rows, landings


def _may_fail(drawn: Drawn, positions: Floats) -> Array:
    """Tell which positions are worth a solve: all, unless the classifiers can be relied on."""
    tally, emulators = drawn.sampled.tally, drawn.modes.emulators
    failures = sum(count for key, count in tally.items() if key.startswith(FAILED))
    failures -= tally[FAILED + TIMED_OUT]
    if not drawn.budget.is_capped and failures > _UNFORESEEN_FAILURES * tally["solves"]:
        return np.ones(len(positions), dtype=bool)
    if not emulators:
        return np.zeros(len(positions), dtype=bool)
    points = positions[:, : drawn.posterior.parameter_count]
    margins = np.array([local.emulator.feasibility.margin(points) for local in emulators])
    return margins[drawn.modes.mixture.likeliest_labels(positions), np.arange(len(points))] <= 0


def _density_ratio_at_border(
    drawn: Drawn, inside: Floats, residual: Floats, outside: Floats
) -> Asking[float]:
    """Bisect a step that fails. Return the density where it still solves, over the start's.

    The step leads from `inside`, whose `residual` is given, to `outside`. The ratio is at most 1.
    """
    posterior = drawn.posterior
    at_start = at_border = posterior.log_density(inside, residual)
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        runs = yield from drawn.budget.ask(
            middle[None, : posterior.parameter_count], for_training=False
        )
        if runs.solved[0]:
            inside = middle
            at_border = posterior.log_density(middle, posterior.residual(runs.outputs[0]))
        else:
            outside = middle
    return float(np.exp(min(at_border - at_start, 0.0)))


def _are_failures(reasons: Array) -> Array:
    """Mark the runs that failed, but for time-outs, which have a finding of their own."""
    return (reasons != "") & ~np.char.startswith(reasons, TIMED_OUT)


def _with_commonest_reason(share: float, reasons: Array) -> Border:
    """Return a border with a reason of the commonest kind, or an empty one if no run failed."""
    failures = reasons[_are_failures(reasons)].tolist()
    if not failures:
        return Border()
    kinds = [failure_kind(reason) for reason in failures]
    commonest = max(kinds, key=kinds.count)
    return Border(share, failures[kinds.index(commonest)])
