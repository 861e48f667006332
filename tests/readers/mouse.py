"""A mouse's beat, and a study to read it with."""

from pathlib import Path

import numpy as np
import pytest

from emuinfer import Study

PERIOD = 0.11
TIMES = np.arange(110) * 0.001


def flow(times):
    ejection = 0.5 * np.sin(np.pi * np.minimum(times / PERIOD % 1 / 0.6, 1)) ** 2
    return ejection + 0.01 * np.sin(2 * np.pi * times / PERIOD)


def pressure(times):
    phase = 2 * np.pi * times / PERIOD
    return 15 + 5 * np.sin(phase - 1) - 1.5 * np.cos(2 * phase - 1)


def load(inflow="", measured=None, file="q.csv"):
    """Return a study's inputs. `inflow` and `measured` are the keys of its two signals."""
    study = f'[network]\npreset = "mouse-control"\n[inflow]\nfile = "{file}"\n{inflow}\n'
    study += "[windkessel]\nmean_pressure = 15\ntime_constant = 0.1\n"
    Path("study.toml").write_text(study + ("" if measured is None else f"[pressure]\n{measured}"))
    return Study.load("study.toml").inputs


def assert_beat(waveform, signal, tolerance=1e-5):
    assert waveform.period == pytest.approx(PERIOD, rel=tolerance)
    assert waveform.times.size >= 50
    expected = signal(waveform.times * PERIOD / waveform.period)
    assert np.abs(waveform.values - expected).max() < tolerance * np.ptp(expected)
