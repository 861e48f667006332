"""The modes of a posterior: the mass of each, and whether the chains have visited all that matter.

The search finds *peaks*, and gives each a mass by Laplace's approximation. Several peaks along one
ridge make up one mode. Once the chains have run, a mode's share of their draws is the better
estimate of its mass. A mode that has mass but no draws shows that they have not converged.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Array
from emuinfer.core.findings import Finding
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.peaks import Peak
from emuinfer.inference.training.modes import NOTABLE_MASS, Modes
from emuinfer.problems.problem import Problem

NOTABLE_SHARE = 1e-4  # of the mass; a mode below 0.01%, the last digit shown, is not mentioned

# These keep the report short.
_MOST_NAMED_MODES = 4  # in findings, besides the main one
_MOST_NAMED_VALUES = 8  # in the description of a mode

# The draws in a mode from which their share is judged a better estimate of its mass than Laplace's.
# Their count then has a relative error of about 20% or more.
_ENOUGH_DRAWS = 30
# The draws of a normal distribution in d dimensions lie about √d sds from its peak. A draw that is
# at most this many sds further out is near the peak, as nearly all of its own draws would be.
_EXTRA_RADIUS = 3.0


@dataclass(frozen=True)
class Mode:
    """A local maximum of the posterior, with the mass around it.

    Attributes:
        best_fit: The parameters' values at its highest peak, and the "rss" there.
        mass: Its share of the draws if it has enough of them, and otherwise `laplace_mass`.
        laplace_mass: Its share of the posterior, by Laplace's approximation.
        draws: The number of draws that lie in it.
        visited: Whether any draw came near its peak.
    """

    best_fit: dict[str, float]
    mass: float
    laplace_mass: float
    draws: int
    visited: bool

    def describe(self) -> str:
        """List the first few values of its best fit, as in "f = 6.2e+04, r1 = 0.21"."""
        named_values = list(self.best_fit.items())[:_MOST_NAMED_VALUES]
        return ", ".join(f"{name} = {value:.4g}" for name, value in named_values)


def describe_fit(problem: Problem, fit: Fit) -> dict[str, float]:
    """Return a fit's parameter values by name, and any residual sum of squares as "rss"."""
    values = dict(
        zip(problem.space.names, problem.space.from_unit(fit.point).tolist(), strict=True)
    )
    return values if problem.is_bare else values | {"rss": fit.rss}


def survey_modes(sampled: Modes, peaks: list[Peak], trace: Trace) -> list[Mode]:
    """Describe the modes that were sampled, and then those that were known but not reached.

    The peaks of one ridge are reported as one mode. If the chains have missed some of them, those
    are reported as another.

    Args:
        sampled: The peaks that the chains were set up to sample.
        peaks: All that the search found.
        trace: The chains.
    """
    peak_of_draw = sampled.mixture.likeliest_labels(
        trace.positions.reshape(-1, trace.positions.shape[2])
    )
    # Both are keyed by the number of a mode, and whether the chains visited these peaks of it.
    grouped_peaks: dict[tuple[int, bool], list[Peak]] = defaultdict(list)
    draw_counts: dict[tuple[int, bool], int] = defaultdict(int)
    for number, peak in enumerate(dict.fromkeys([*sampled.peaks, *peaks])):
        in_peak = np.equal(peak_of_draw, number)
        visited = _was_visited(peak.model, trace, in_peak)
        is_sampled = number < len(sampled.peaks)
        is_slight_part_of_visited = peak.mass < NOTABLE_MASS and (peak.mode, True) in grouped_peaks
        if is_sampled or not (visited or is_slight_part_of_visited):
            grouped_peaks[peak.mode, visited].append(peak)
            draw_counts[peak.mode, visited] += int(np.sum(in_peak))

    total_mass = sum(peak.mass for group in grouped_peaks.values() for peak in group)
    modes = []
    for (mode_number, visited), group in grouped_peaks.items():
        draw_count = draw_counts[mode_number, visited]
        laplace_mass = sum(peak.mass for peak in group) / total_mass
        if visited and draw_count >= _ENOUGH_DRAWS:
            mass = draw_count / peak_of_draw.size
        else:
            mass = laplace_mass
        highest = max(group, key=lambda peak: peak.model.log_density)
        best_fit = describe_fit(sampled.posterior.problem, highest.model.fit)
        modes.append(Mode(best_fit, mass, laplace_mass, draw_count, visited))
    return modes


def missed_mode_findings(modes: list[Mode]) -> Iterator[Finding]:
    """Yield a finding for each mode that holds enough mass to matter, and that no chain visited."""
    for mode in modes:
        if not mode.visited and mode.mass > NOTABLE_MASS:
            yield Finding.of(
                "mode-missed",
                f"NOT CONVERGED: a mode ({mode.describe()}) holds about {mode.mass:.2%} of the "
                "posterior, and no chain came near it. Sample each mode within bounds of its own, "
                "and report all of them. Leave one out only if you know it to be impossible.",
            )


def lesser_mode_findings(modes: list[Mode]) -> Iterator[Finding]:
    """Yield a finding for each mode besides the main one, since a mean across modes says little.

    A mode that was missed and that matters is left out, since it has a graver finding of its own.
    """
    by_mass = sorted(modes, key=lambda mode: -mode.mass)
    for mode in by_mass[1 : 1 + _MOST_NAMED_MODES]:
        if mode.mass > NOTABLE_SHARE and (mode.visited or mode.mass <= NOTABLE_MASS):
            if mode.visited:
                effect = "Means and sds span all modes"
            else:
                effect = "The chains never reached it"
            yield Finding.of(
                "other-mode",
                f"Another mode ({mode.describe()}) holds about {mode.mass:.2%} of the posterior. "
                f"{effect}.",
            )


def _was_visited(peak: LinearModel, trace: Trace, in_peak: Array) -> bool:
    """Tell whether any draw came near a peak.

    Nearness is first measured in the sds of the peak's Laplace approximation. Those can mislead, so
    a draw also counts if it is assigned to the peak, and has as high a density as a near one would.

    Args:
        peak: The Gauss-Newton model at the peak.
        trace: The chains.
        in_peak: For every draw, whether it is assigned to this peak.
    """
    posterior = peak.posterior
    parameter_count = peak.fit.point.size
    points = trace.positions.reshape(-1, trace.positions.shape[2])[:, :parameter_count]
    least_radius = peak.region().leading(parameter_count).radius(points).min()
    if least_radius < np.sqrt(parameter_count) + _EXTRA_RADIUS:
        return True

    kept_in_peak = trace.thinned(in_peak.reshape(trace.positions.shape[:2]))
    positions = trace.thinned(trace.positions)[kept_in_peak]
    residuals = trace.residual_rows()[kept_in_peak]
    log_densities = (
        posterior.log_density(position, residual.astype(float))
        for position, residual in zip(positions, residuals, strict=True)
    )
    allowed_fall = 0.5 * (np.sqrt(posterior.dimension) + _EXTRA_RADIUS) ** 2
    return max(log_densities, default=-np.inf) > peak.log_density - allowed_fall
