"""The solver is driven by the curve that `check` describes, and outlets get plausible shares."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from emuinfer.haemodynamics.waveform import Waveform
from tests.readers import human

FINE = (np.arange(200_000) + 0.5) / 200_000


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(8, 40))
def test_the_curve_stays_between_its_samples_and_has_their_mean(seed, count):
    rng = np.random.default_rng(seed)
    times = np.cumsum(np.append(0, rng.lognormal(0, 1.5, count)))
    times, values = times / times[-1], rng.normal(0, 1, count + 1).cumsum()
    values[-1] = values[0]
    curve = Waveform(times, values, 1.0).at(FINE)
    after = np.searchsorted(times, FINE)
    ends = np.array([values[after - 1], values[after]])
    assert np.all((curve >= ends.min(axis=0) - 1e-9) & (curve <= ends.max(axis=0) + 1e-9))
    assert curve.mean() == pytest.approx(np.trapezoid(values, times), abs=1e-4)


def test_a_dense_inflow_keeps_its_spline():
    times = np.linspace(0, 1, 513)
    flow = human.flow(times)
    spline = CubicSpline(times, flow, bc_type="periodic")
    curve = Waveform(times, flow, 1.0).at(FINE)
    assert np.abs(curve - spline(FINE)).mean() < 1e-6 * np.ptp(flow)
    assert np.abs(np.interp(FINE, times, flow) - spline(FINE)).mean() > 1e-5 * np.ptp(flow)


@pytest.mark.parametrize("first", [0, 30])
def test_a_long_last_step_delivers_what_was_listed(first):
    times = np.array([0, 0.04, 0.09, 0.14, 0.2, 0.26, 0.29, 0.31, 0.9])
    flow = np.array([first, 220, 400, 440, 350, 160, 50, 0, 0])
    human.write("q.csv", times, flow)
    study = human.study(inflow='file = "q.csv"')
    beat, described = study.simulate(), study.describe()
    assert described["period"] == 0.9
    assert described["inflow"]["mean"] == pytest.approx(np.trapezoid(flow, times) / 0.9, rel=1e-4)
    assert beat.flow.mean() == pytest.approx(described["inflow"]["mean"], rel=1e-3)
    assert np.abs(beat.flow[0, (beat.times > 0.32) & (beat.times < 0.89)]).max() < 1e-6


def test_twigs_on_a_wide_branch_are_named_and_a_split_by_size_solves():
    Path("ct.csv").write_text(
        "name,parent,length,radius\nmain,,3,1.3\nleft,main,4,1\nright,main,4,1\n"
        "twig,left,1,0.04\nsprig,left,2,0.04"
    )
    choked = human.study(network="ct.csv")
    assert "Outlet 'twig'" in choked.inputs.notes[0]
    for text in (choked.inputs.notes[0], choked.simulate({"f": 5e5}).reason):
        assert 'split = "outlet-radius"' in text
    study = human.study(network="ct.csv", keys='split = "outlet-radius"')
    assert study.inputs.notes == ()
    flows = study.simulate({"f": 5e5}, at=[("right", 1), ("twig", 1)]).flow.mean(axis=1)
    assert flows[1] / flows[0] == pytest.approx(0.04**3, rel=0.05)
