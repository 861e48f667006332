"""The stretches that the grid divides evenly: whole vessels, or their parts round a stenosis."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.configuration import Configuration
from emuinfer.haemodynamics.network import Network, Vessel
from emuinfer.haemodynamics.stenosis import Loss, Stenosis

_ROUNDING = 1e-9  # of a vessel's length


class Segments:
    """Their number is fixed. Their ends follow the stenoses, so a solve is smooth in those."""

    def __init__(self, network: Network, listed: Configuration) -> None:
        self._backwards = np.array([vessel.backwards for vessel in network.vessels])
        marks = self._marks(listed)
        plays = np.repeat([0.0, *(own.play for own in listed.stenoses)], 2)
        within: dict[int, list[int]] = {}
        for number in np.argsort(marks[2::2], kind="stable").tolist():
            within.setdefault(listed.stenoses[number].vessel, []).append(2 * number + 2)
        parts: list[Vessel] = []
        rows = []
        for index, vessel in enumerate(network.vessels):
            cuts = [0, *(first + side for first in within.get(index, ()) for side in (0, 1)), 1]
            pairs = [
                pair
                for pair in map(list, pairwise(cuts))
                if abs(marks[pair[1]] - marks[pair[0]]) > _ROUNDING or plays[pair].any()
            ]
            parts += _in_series(vessel, len(pairs))
            rows += [(index, *pair) for pair in pairs]
        self.network = Network(parts) if within else network  # only its connections are true
        self.vessels, self._ends = np.array(rows)[:, 0], np.array(rows)[:, 1:]
        self.play: Floats = plays[self._ends].sum(axis=1)  # cm, by which a length may change
        # The segment of each stenosis.
        firsts = self._ends[:, 0].tolist()
        self.narrowed = [firsts.index(mark) for mark in range(2, marks.size, 2)]

    def spans(self, configuration: Configuration) -> Floats:
        """Return a row for each: the fractions of its vessel at which it starts and ends."""
        return self._marks(configuration)[self._ends]

    def misplaced(self, configuration: Configuration) -> Stenosis | None:
        """Return a stenosis that reaches beyond its vessel, or into another."""
        marks = self._marks(configuration)
        for start, end in self._ends[np.diff(marks[self._ends])[:, 0] < -_ROUNDING]:
            return configuration.stenoses[max(start, end) // 2 - 1]
        beyond = np.flatnonzero(np.abs(marks - 0.5) > 0.5 + _ROUNDING)
        return configuration.stenoses[beyond[0] // 2 - 1] if beyond.size else None

    def losses(self, configuration: Configuration, spans: Floats) -> Floats:
        """Return a row of Loss for each."""
        losses = np.tile(Loss(), (len(spans), 1))
        for own, segment in zip(configuration.stenoses, self.narrowed, strict=True):
            radius = configuration.walls_at(self.vessels[[segment]], spans[segment].mean())[0]
            losses[segment] = own.loss(float(radius[0]), configuration.physics)
        return losses

    def find(self, spans: Floats, sites: Sequence[tuple[int, float]]) -> tuple[Array, Floats]:
        """Return the segment that holds each (vessel, fraction), and the fraction of that."""
        vessels = np.array([vessel for vessel, _ in sites], dtype=int)
        fractions = np.array([fraction for _, fraction in sites], dtype=float)
        fractions = np.where(self._backwards[vessels], 1 - fractions, fractions)
        starts = 2 * self.vessels + spans[:, 0].clip(0, 1)
        found = np.searchsorted(starts, 2 * vessels + fractions + _ROUNDING, "right") - 1
        start, end = spans[found].T
        return found, ((fractions - start) / np.maximum(end - start, _ROUNDING)).clip(0, 1)

    def _marks(self, configuration: Configuration) -> Floats:
        """Return 0, 1, and then the fractions at which each stenosis starts and ends."""
        marks = [0.0, 1.0]
        for own in configuration.stenoses:
            middle = 1 - own.position if self._backwards[own.vessel] else own.position
            half = 0.5 * own.length / configuration.lengths[own.vessel]
            marks += [middle - half, middle + half]
        return np.array(marks)


def _in_series(vessel: Vessel, count: int) -> list[Vessel]:
    """The last part keeps the name and the end, so that the rest of the network is unchanged."""
    parts = []
    for number in range(1, count):
        name = f"{vessel.name}\0{number}"
        parts.append(replace(vessel, name=name, windkessel=None, p_out=None, joins=None))
        vessel = replace(vessel, parent=name)
    return [*parts, vessel]
