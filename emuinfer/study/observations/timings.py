"""The times of events in a beat: the ejection, and the arrival of the pulse at a site.

A beat is a row of evenly spaced samples, without its end. A time is a share of the beat, which may
lie below 0 or above 1 so that it follows its neighbour. Each is continuous in the samples, as a
sampler needs.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats

# These are judgements. Blood is being ejected while its flow is above this share of the peak. At a
# lower one, the ripples of a recorded flow would prolong the ejection.
_EJECTING_SHARE = 0.02
# A peak's place is the centroid of its top, above this share of its height. With less top it would
# jump between samples, and with more it would lean towards a shoulder.
_TOP_SHARE = 0.9
_LEAD = 0.02  # of a beat, by which the search for a foot begins early, to take in the trough


class EjectionTimes(NamedTuple):
    """When the flow out of the heart begins, peaks and ends."""

    start: float
    peak: float
    end: float

    @property
    def duration(self) -> float:
        return self.end - self.start


def ejection_times(flow: Floats) -> EjectionTimes:
    """Find the stretch of forward flow round the peak. A flow that never rests fills the beat."""
    top = int(flow.argmax())
    level = max(_EJECTING_SHARE * flow[top], flow.min())
    onwards = np.roll(flow, -top)
    after = _samples_until(onwards, level)
    before = _samples_until(np.roll(onwards[::-1], 1), level)
    indices = top + np.arange(-int(before), int(after) + 1)
    peak = float(_top_weights(flow[indices % flow.size]) @ indices)
    return EjectionTimes((top - before) / flow.size, peak / flow.size, (top + after) / flow.size)


def transit_time(pressures: Floats, flows: Floats, inflow: Floats) -> float:
    """Return the time by which the pulse's foot reaches a far site later than a near one.

    The pulse is followed from the heart: each foot is sought within one ejection's length of the
    last. So the rebound from the dicrotic notch, which can be steeper, never passes for it.

    Args:
        pressures: A beat at the near site, and one at the far site.
        flows: The same for the flow.
        inflow: A beat of the flow out of the heart.
    """
    ejection, size = ejection_times(inflow), inflow.size
    feet = [ejection.start]
    for pressure, flow in zip(pressures, flows, strict=True):
        first, last = size * (feet[-1] - _LEAD), size * (feet[-1] + ejection.duration)
        feet.append(_foot(pressure, flow, np.arange(int(first), int(last))) / size)
    return feet[-1] - feet[-2]


def _foot(pressure: Floats, flow: Floats, indices: Array) -> float:
    """Return the index at which the upstroke's tangent meets the pressure before it.

    The upstroke is where pressure and flow rise together, which is the peak of the forward wave's
    intensity (Parker and Jones 1990). A reflection may raise the pressure more steeply, as in an
    old person's carotid, but it slows the flow.
    """
    values, slopes = pressure[indices % pressure.size], _rises(pressure, indices)
    weights = _top_weights(slopes * _rises(flow, indices))
    trough = values[: int(weights.argmax()) + 1].min()
    # Near the steepest point all tangents agree, and their mean foot moves smoothly.
    return float(weights @ indices - (weights @ values - trough) / (weights @ slopes + 1e-300))


def _rises(beat: Floats, indices: Array) -> Floats:
    """Return the slope at some samples, or zero where it falls."""
    return ((beat[(indices + 1) % beat.size] - beat[(indices - 1) % beat.size]) / 2).clip(min=0)


def _top_weights(values: Floats) -> Floats:
    """Return weights that sum to 1, and fade to zero a little below the highest value."""
    weights = np.square((values - _TOP_SHARE * values.max()).clip(min=0)) + 1e-300
    return weights / weights.sum()


def _samples_until(values: Floats, level: float) -> float:
    """Return after how many samples, with a fraction, some values first fall to a level."""
    index = int(np.argmax(values <= level))
    if index == 0:
        return 0.0
    return index - float((level - values[index]) / (values[index - 1] - values[index]))
