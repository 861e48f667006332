"""Segments, which the grid divides evenly: whole vessels, or their parts round a stenosis.

A stenosis cuts its vessel into three segments: before it, within it and behind it. The number of
segments is fixed, and their ends follow the stenoses, so a solve is smooth in a stenosis's position
and length.

A *mark* is a fraction of a vessel at which a segment may end. Marks 0 and 1 are the two ends of any
vessel. Stenosis number k starts at mark 2k + 2, and ends at mark 2k + 3.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.configuration import Configuration
from emuinfer.haemodynamics.network import Network, Vessel
from emuinfer.haemodynamics.stenosis import Loss, Stenosis

_ROUNDING = 1e-9  # fractions of a vessel that differ by less than this count as equal


class Segments:
    """The segments of a network, vessel by vessel, and in their order along each.

    Attributes:
        network: A network with a vessel for each segment. Only its connections are true.
        vessels: The index of each segment's vessel in the original network.
        length_margins: By how much parameters may change each segment's length, in cm.
    """

    def __init__(self, network: Network, listed: Configuration) -> None:
        """Cut the network at the stenoses of its listed configuration."""
        self._backwards = np.array([vessel.backwards for vessel in network.vessels], bool)
        marks = self._marks(listed)
        margins = np.repeat([0.0, *(stenosis.play for stenosis in listed.stenoses)], 2)  # of marks
        inner_marks: dict[int, list[int]] = {}  # of each vessel, in their order along it
        for k in np.argsort(marks[2::2], kind="stable").tolist():
            inner_marks.setdefault(listed.stenoses[k].vessel, []).extend([2 * k + 2, 2 * k + 3])

        parts: list[Vessel] = []
        vessels, end_marks = [], []
        for index, vessel in enumerate(network.vessels):
            # A segment of no length is left out, unless a parameter may lengthen it.
            pairs = [
                (start, end)
                for start, end in pairwise([0, *inner_marks.get(index, ()), 1])
                if abs(marks[end] - marks[start]) > _ROUNDING or margins[start] or margins[end]
            ]
            parts += _in_series(vessel, len(pairs))
            vessels += [index] * len(pairs)
            end_marks += pairs

        self.network = Network(parts) if inner_marks else network
        self.vessels = np.array(vessels, int)
        self._end_marks = np.array(end_marks, int).reshape(-1, 2)
        self.length_margins: Floats = margins[self._end_marks].sum(axis=1)
        start_marks = self._end_marks[:, 0].tolist()
        self._stenosis_segments = [start_marks.index(mark) for mark in range(2, marks.size, 2)]

    def extents(self, configuration: Configuration) -> Floats:
        """Return a row for each segment: the fractions of its vessel where it starts and ends."""
        return self._marks(configuration)[self._end_marks]

    def misplaced(self, configuration: Configuration) -> Stenosis | None:
        """Return a stenosis that reaches beyond its vessel or into another, if there is one."""
        marks = self._marks(configuration)
        is_reversed = np.diff(marks[self._end_marks])[:, 0] < -_ROUNDING
        if is_reversed.any():
            mark = self._end_marks[is_reversed][0].max()
            return configuration.stenoses[mark // 2 - 1]
        outside = np.flatnonzero(np.abs(marks - 0.5) > 0.5 + _ROUNDING)
        if outside.size:
            return configuration.stenoses[outside[0] // 2 - 1]
        return None

    def losses(self, configuration: Configuration, extents: Floats) -> Floats:
        """Return a row for each segment, with the fields of its `Loss`."""
        losses = np.tile(Loss(), (len(extents), 1))
        for stenosis, segment in zip(configuration.stenoses, self._stenosis_segments, strict=True):
            radii, _ = configuration.walls_at(self.vessels[[segment]], extents[segment].mean())
            losses[segment] = stenosis.loss(float(radii[0]), configuration.physics)
        return losses

    def locate(self, extents: Floats, sites: Sequence[tuple[int, float]]) -> tuple[Array, Floats]:
        """Return the segment that holds each (vessel, fraction), and the fraction of that."""
        vessels = np.array([vessel for vessel, _ in sites], dtype=int)
        fractions = np.array([fraction for _, fraction in sites], dtype=float)
        fractions = np.where(self._backwards[vessels], 1 - fractions, fractions)
        # Vessel v is laid from 2v to 2v + 1 on one axis, so that one search serves all the sites.
        starts = 2 * self.vessels + extents[:, 0].clip(0, 1)
        segments = np.searchsorted(starts, 2 * vessels + fractions + _ROUNDING, "right") - 1
        start, end = extents[segments].T
        return segments, ((fractions - start) / np.maximum(end - start, _ROUNDING)).clip(0, 1)

    def _marks(self, configuration: Configuration) -> Floats:
        """Return 0, 1, and then the fractions at which each stenosis starts and ends."""
        marks = [0.0, 1.0]
        for stenosis in configuration.stenoses:
            is_backwards = self._backwards[stenosis.vessel]
            middle = 1 - stenosis.position if is_backwards else stenosis.position
            half_length = 0.5 * stenosis.length / configuration.lengths[stenosis.vessel]
            marks += [middle - half_length, middle + half_length]
        return np.array(marks)


def _in_series(vessel: Vessel, count: int) -> list[Vessel]:
    """Replace a vessel by so many copies in series.

    The last keeps the name and the far end, so that the rest of the network is unchanged.
    """
    parts = []
    for number in range(1, count):
        name = f"{vessel.name}\0{number}"  # the null keeps it apart from the user's names
        parts.append(replace(vessel, name=name, windkessel=None, p_out=None, joins=None))
        vessel = replace(vessel, parent=name)
    return [*parts, vessel]
