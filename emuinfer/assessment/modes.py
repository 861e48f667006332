"""The mass of each mode, and whether the chains have been to all that matter."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from emuinfer.inference.sampling.modes import Modes
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.problems.space import ParameterSpace

MISSED_SHARE = 0.01  # of the posterior, which is enough to move a 95% interval
NOTABLE_SHARE = 1e-4
_ENOUGH_DRAWS = 30  # in a mode, for their share to be a better estimate than Laplace's
_NEAR = 3.0  # standard deviations, beyond those at which a normal distribution's draws lie


@dataclass(frozen=True)
class Mode:
    """A local maximum of the posterior."""

    best_fit: dict[str, float]
    mass: float  # the share of the draws if it has enough of them, and else Laplace's estimate
    laplace_mass: float
    draws: int
    visited: bool  # whether any draw came near its peak

    def describe(self) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in list(self.best_fit.items())[:8])


def describe_fit(space: ParameterSpace, fit: Fit) -> dict[str, float]:
    """Return the parameter values of a fit, and its RSS."""
    values = space.from_unit(fit.point).tolist()
    return {**dict(zip(space.names, values, strict=True)), "rss": fit.rss}


def survey_modes(sampled: Modes, others: list[LinearModel], trace: Trace) -> list[Mode]:
    """Describe the modes that were sampled, and then others that were known."""
    positions = trace.positions.reshape(-1, trace.positions.shape[2])
    owners = sampled.atlas.owners(positions)
    peaks = [*sampled.peaks, *others]
    laplace = softmax([peak.log_mass() for peak in peaks])
    counts = np.bincount(owners, minlength=len(peaks))
    modes: list[Mode] = []
    for peak, share, count in zip(peaks, laplace.tolist(), counts.tolist(), strict=True):
        visited = _was_visited(peak, trace, np.equal(owners, len(modes)))
        mass = count / owners.size if visited and count >= _ENOUGH_DRAWS else share
        best_fit = describe_fit(sampled.posterior.problem.space, peak.fit)
        modes.append(Mode(best_fit, mass, share, count, visited))
    return modes


def obstacles_among(modes: list[Mode]) -> list[str]:
    """Word each mode that matters and that no chain came near."""
    return [
        f"a mode ({mode.describe()}) holds about {mode.mass:.2%} of the posterior, and no chain "
        "came near it. Narrow the bounds to one mode, or sample each by itself"
        for mode in modes
        if not mode.visited and mode.mass > MISSED_SHARE
    ]


def cautions_among(modes: list[Mode]) -> list[str]:
    """Word the lesser modes, across which a mean and an sd say little."""
    lesser = sorted(modes, key=lambda mode: -mode.mass)[1:]
    return [
        f"Another mode ({mode.describe()}) holds about {mode.mass:.2%} of the posterior. "
        + ("Means and sds span all modes." if mode.visited else "The chains never reached it.")
        for mode in lesser[:4]
        if mode.mass > NOTABLE_SHARE and (mode.visited or mode.mass <= MISSED_SHARE)
    ]


def _was_visited(peak: LinearModel, trace: Trace, owned: np.ndarray) -> bool:
    """A draw is near by the peak's own width.

    Or, where that misleads, it lies as high as is due.
    """
    posterior, count = peak.posterior, peak.fit.point.size
    positions = trace.positions.reshape(-1, trace.positions.shape[2])
    reach = np.sqrt(count) + _NEAR
    if peak.region().leading(count).radius(positions[:, :count]).min() < reach:
        return True
    kept = trace.thinned(owned.reshape(trace.positions.shape[:2]))
    pairs = zip(trace.thinned(trace.positions)[kept], trace.residual_rows()[kept], strict=True)
    heights = (posterior.log_density(position, row.astype(float)) for position, row in pairs)
    return (
        max(heights, default=-np.inf)
        > peak.height - 0.5 * (np.sqrt(posterior.dimension) + _NEAR) ** 2
    )
