"""A person's beat, ways to write it to a file, and a study to read it with."""

from pathlib import Path

import numpy as np
import openpyxl

from emuinfer import Study

PERIOD = 0.8
PRESSURE_FILE, FLOW_FILE = 'file = "p.csv"\n', 'file = "q.csv"\n'  # keys for `study`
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


# One beat of pressure in 40 samples, without its end.
TIMES = np.arange(40) * PERIOD / 40
BEAT = pressure(TIMES / PERIOD)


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
    if pressure:
        text += f"[pressure]\n{pressure}\n"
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


def write_signal(name, times, values):
    """Write p.csv or q.csv, as `name` is "p" or "q", with units in its header."""
    unit = {"p": "pressure (mmHg)", "q": "flow (ml/s)"}[name]
    write(f"{name}.csv", times, values, header=f"time (s),{unit}")


def pressure_beats(count, period=0.8, step=0.005):
    """Return the times and the pressures of so many whole beats."""
    times = np.arange(round(count * period / step)) * step
    return times, pressure(times / period)


def notes_of(study):
    return " ".join(study.inputs.notes)


def save_rows(rows, name, separator=",", quote=""):
    """Save rows of text as a workbook or a text file, and return its name."""
    if name.endswith(".xlsx"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([number_or_text(cell) for cell in row])
        book.save(name)
    else:
        lines = [
            separator.join(
                cell if isinstance(number_or_text(cell), float) else quote + cell + quote
                for cell in row
            )
            for row in rows
        ]
        Path(name).write_text("\n".join(lines))
    return name


def number_or_text(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def ejection_train(onsets, sizes, times):
    """Return flow and pressure for ejections at the given onsets, in periods."""
    since = times[:, None] / PERIOD - np.asarray(onsets)
    flows = np.where((since > 0) & (since < 0.6), flow(since), 0) @ sizes
    return flows, 75 + pulse(since) @ sizes
