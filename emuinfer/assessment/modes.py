"""The mass of each mode, and whether the chains have been to all that matter."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuinfer.core.findings import Finding
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.search.linear import Fit, LinearModel
from emuinfer.inference.search.multistart import Search
from emuinfer.inference.search.peaks import Peak
from emuinfer.inference.training.modes import MISSED_SHARE, Modes
from emuinfer.problems.space import ParameterSpace

NOTABLE_SHARE = 1e-4
_MOST_NAMED, _MOST_LISTED = 4, 10  # modes in findings, and optima in a summary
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


def describe_search(search: Search) -> dict[str, Any]:
    """Say how many starts were made, and what they found."""
    space, found, optima = search.best.posterior.problem.space, search.optima.found, []
    for own in found[:_MOST_LISTED]:
        values, below = describe_fit(space, own.model.fit), search.best.height - own.model.height
        rss = values.pop("rss")
        optima.append({"parameters": values, "rss": rss, "below_best": below, "starts": own.starts})
    return {
        "starts": search.optima.starts,
        "emulator_starts": search.emulator_starts,
        "distinct_optima": len(found),
        "unfinished": sum(not own.model.fit.settled for own in found),
        "rugged": not search.thorough,
        "optima": optima,
    }


def survey_modes(sampled: Modes, peaks: list[Peak], trace: Trace) -> list[Mode]:
    """Describe the modes that were sampled, and then those that were known and not reached.

    The stretches of one ridge are told as one mode, unless the chains have missed some.
    """
    owners = sampled.mixture.owners(trace.positions.reshape(-1, trace.positions.shape[2]))
    found: dict[tuple[int, bool], list[tuple[Peak, int]]] = defaultdict(list)
    for number, peak in enumerate(dict.fromkeys([*sampled.peaks, *peaks])):
        is_sampled = number < len(sampled.peaks)
        visited = _was_visited(peak.model, trace, np.equal(owners, number))
        is_slight = peak.mass < MISSED_SHARE and (peak.mode, True) in found
        if is_sampled or not (visited or is_slight):
            found[peak.mode, visited].append((peak, int(np.sum(owners == number))))
    modes, total = [], sum(peak.mass for members in found.values() for peak, _ in members)
    for (_, visited), members in found.items():
        share, count = sum(p.mass for p, _ in members) / total, sum(n for _, n in members)
        mass = count / owners.size if visited and count >= _ENOUGH_DRAWS else share
        top = max((peak.model for peak, _ in members), key=lambda model: model.height)
        best_fit = describe_fit(sampled.posterior.problem.space, top.fit)
        modes.append(Mode(best_fit, mass, share, count, visited))
    return modes


def missed_modes(modes: list[Mode]) -> Iterator[Finding]:
    """Find each mode that matters and that no chain came near."""
    for mode in modes:
        if not mode.visited and mode.mass > MISSED_SHARE:
            yield Finding.of(
                "mode-missed",
                f"NOT CONVERGED: a mode ({mode.describe()}) holds about {mode.mass:.2%} of the "
                "posterior, and no chain came near it. Sample each mode within bounds of its own, "
                "and report all of them. Leave one out only if you know it to be impossible.",
            )


def lesser_modes(modes: list[Mode]) -> Iterator[Finding]:
    """Find the other modes, across which a mean and an sd say little."""
    for mode in sorted(modes, key=lambda mode: -mode.mass)[1 : 1 + _MOST_NAMED]:
        if mode.mass > NOTABLE_SHARE and (mode.visited or mode.mass <= MISSED_SHARE):
            effect = (
                "Means and sds span all modes" if mode.visited else "The chains never reached it"
            )
            yield Finding.of(
                "other-mode",
                f"Another mode ({mode.describe()}) holds about {mode.mass:.2%} of the posterior. "
                f"{effect}.",
            )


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
