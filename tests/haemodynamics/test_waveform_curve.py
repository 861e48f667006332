"""The curve through a waveform's samples, which drives the solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from emuinfer.haemodynamics.waveform import Waveform
from tests.readers import human

FINE_TIMES = (np.arange(200_000) + 0.5) / 200_000


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(8, 40))
def test_the_curve_stays_between_its_samples_and_has_their_mean(seed, count):
    rng = np.random.default_rng(seed)
    times = np.cumsum(np.append(0, rng.lognormal(0, 1.5, count)))
    times, values = times / times[-1], rng.normal(0, 1, count + 1).cumsum()
    values[-1] = values[0]
    curve = Waveform(times, values, 1.0).at(FINE_TIMES)
    after = np.searchsorted(times, FINE_TIMES)
    ends = np.array([values[after - 1], values[after]])
    assert np.all((curve >= ends.min(axis=0) - 1e-9) & (curve <= ends.max(axis=0) + 1e-9))
    assert curve.mean() == pytest.approx(np.trapezoid(values, times), abs=1e-4)


def test_a_dense_inflow_keeps_its_spline():
    times = np.linspace(0, 1, 513)
    flow = human.flow(times)
    spline = CubicSpline(times, flow, bc_type="periodic")
    curve = Waveform(times, flow, 1.0).at(FINE_TIMES)
    assert np.abs(curve - spline(FINE_TIMES)).mean() < 1e-6 * np.ptp(flow)
    assert np.abs(np.interp(FINE_TIMES, times, flow) - spline(FINE_TIMES)).mean() > 1e-5 * np.ptp(
        flow
    )
