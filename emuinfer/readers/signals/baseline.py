"""The wandering baseline of a recording, and the recording without it.

A tonometer's level follows the hand that holds it, and says nothing of the pressure. The baseline
is the mean over one beat's length round each time, which has none of the pulse in it.
"""

import numpy as np
import scipy  # which loads each subpackage when it is first used

from emuinfer.core.arrays import Floats


def without_wander(times: Floats, values: Floats, length: float) -> Floats:
    """Return a recording at its mean level throughout, given about how long its beats last.

    Within half a beat of either end, the baseline goes on as it last went.
    """
    first, last = times[0] + length / 2, times[-1] - length / 2
    if last - first < length:
        return values
    integral = scipy.integrate.cumulative_trapezoid(values - values.mean(), times, initial=0)

    def mean_round(middles: Floats) -> Floats:
        before, after = (
            np.interp(middles + side * length / 2, times, integral) for side in (-1, 1)
        )
        return (after - before) / length

    within = times.clip(first, last)
    start, next_to_start, next_to_end, end = mean_round(
        np.array([first, first + length, last - length, last])
    )
    slopes = np.where(times < first, next_to_start - start, end - next_to_end) / length
    return values - mean_round(within) - slopes * (times - within)
