"""The solver is driven by the recording or the shape that the study gives."""

from pathlib import Path

import numpy as np
import pytest

from emuinfer import InputError
from tests.readers import human
from tests.study.studies import load_study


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


def test_a_shape_drives_any_network():
    Path("net.csv").write_text(
        "name,parent,length,radius,stiffness,R1,R2,C\ntube,,30,1.2,4e5,100,1500,9e-4"
    )
    keys = '[network]\nfile = "net.csv"\n[inflow]\nheart_rate = 60\nstroke_volume = "beat"\n'
    study = load_study(f"{keys}[parameters.beat]\nbounds = [40, 120]\n")
    for volume in (50, 75):
        mean = study.simulate({"beat": volume}).pressure.mean()
        assert mean == pytest.approx(volume * 1600 / 1333.22, rel=0.01)
    with pytest.raises(InputError, match=r"Define that under \[parameters.beat\]"):
        load_study(keys)
