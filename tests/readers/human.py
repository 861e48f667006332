"""A person's beat, and a study to read it with."""

from pathlib import Path

import numpy as np

from emuinfer import Study

PERIOD = 0.8
NETWORK = (
    "name,parent,length,radius,stiffness\ntrunk,,6,1.3,4e5\na,trunk,8,0.9,4e5\nb,trunk,8,0.9,4e5"
)


def flow(phases):
    """An ejection, and then a little backflow."""
    phase = np.asarray(phases) % 1
    ejection = 420 * np.sin(np.pi * np.minimum(phase / 0.35, 1)) ** 2
    return ejection - 60 * np.exp(-(((phase - 0.38) / 0.025) ** 2))


def pulse(since):
    """What one ejection adds to the pressure, so many periods later; with a dicrotic wave."""
    since = np.maximum(since, 0)
    upstroke = np.sin(np.pi / 2 * np.minimum(since / 0.16, 1)) ** 2
    return 52 * upstroke * np.exp(-since / 0.45) + 5 * np.exp(-(((since - 0.47) / 0.05) ** 2))


def pressure(phases):
    phase = np.asarray(phases) % 1
    return 75 + sum(pulse(phase + earlier) for earlier in range(12))


def write(name, *columns, header="", separator=","):
    np.savetxt(name, np.column_stack(columns), "%.9g", separator, header=header, comments="")


def study(pressure=None, inflow=None, network="", keys=""):
    """Load a study. `pressure` and `inflow` are the keys of their tables."""
    if not network:
        Path("net.csv").write_text(NETWORK)
    if inflow is None:
        times = np.linspace(0, PERIOD, 81)
        write("inflow.csv", times, flow(times / PERIOD), header="time (s),flow (ml/s)")
        inflow = 'file = "inflow.csv"'
    text = f'[network]\nfile = "{network or "net.csv"}"\n[inflow]\n{inflow}\n'
    text += f"[pressure]\n{pressure}\n" if pressure else ""
    text += f"[windkessel]\nmean_pressure = 90\ntime_constant = 1.2\n{keys}"
    Path("study.toml").write_text(text)
    return Study.load("study.toml")


def measured(file, keys=""):
    """Return the beat that a pressure's file gives."""
    return study(f'file = "{file}"\n{keys}').inputs.pressure


def assert_beat(waveform, signal=pressure, tolerance=1e-3, samples=None):
    assert abs(waveform.period / PERIOD - 1) < max(tolerance / 2, 1e-6)
    expected = signal(waveform.times / waveform.period)
    assert np.abs(waveform.values - expected).max() < tolerance * np.ptp(expected)
    assert samples in (None, waveform.times.size)
