from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from emuinfer import InputError, Study
from emuinfer.machinery import text
from emuinfer.tables import sheet

PERIOD = 0.11
TIMES = np.arange(110) * 0.001


def flow(times):
    return 0.5 * np.sin(np.pi * np.minimum(times / PERIOD % 1 / 0.6, 1)) ** 2 + 0.01 * np.sin(
        2 * np.pi * times / PERIOD
    )


def pressure(times):
    phase = 2 * np.pi * times / PERIOD
    return 15 + 5 * np.sin(phase - 1) - 1.5 * np.cos(2 * phase - 1)


def write(name, *columns, header="", separator=","):
    np.savetxt(name, np.column_stack(columns), "%.9g", separator, header=header, comments="")


def load(inflow="", measured=None, file="q.csv"):
    study = f'[network]\npreset = "mouse-control"\n[inflow]\nfile = "{file}"\n{inflow}\n'
    study += "[windkessel]\nmean_pressure = 15\ntime_constant = 0.1\n"
    Path("study.toml").write_text(study + ("" if measured is None else f"[pressure]\n{measured}"))
    return Study.load("study.toml").inputs


def assert_beat(waveform, signal, tolerance=1e-5):
    assert waveform.period == pytest.approx(PERIOD, rel=tolerance)
    assert waveform.times.size >= 50
    expected = signal(waveform.times * PERIOD / waveform.period)
    assert np.abs(waveform.values - expected).max() < tolerance * np.ptp(expected)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_mix_of_dialects_reads_the_same(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    separator = pick(",", ";", "\t", " ", ", ", "|")
    decimal = "." if "," in separator else pick(".", ",")
    unit, scale = pick(("ml/s", 1), ("mL/min", 60), ("l/min", 0.06), ("m³/s", 1e-6), ("µl/s", 1e3))
    time_unit, time_scale = pick(("s", 1), ("ms", 1e3))
    style = pick("{} ({})", "{} [{}]", "{}_{}", "row")
    columns = [
        ("Time", time_unit, (TIMES + pick(0, 12.5)) * time_scale),
        ("Flow", unit, flow(TIMES) * scale),
    ]
    columns = columns[:: pick(1, -1)]
    columns = pick([], [("index", "-", np.arange(110))]) + columns
    if style == "row":
        header = [[name for name, _, _ in columns], [unit for _, unit, _ in columns]]
    else:
        header = [[name if unit == "-" else style.format(name, unit) for name, unit, _ in columns]]
    number = pick("{:.9g}", "{:.8e}")
    rows = [
        [number.format(v).replace(".", decimal) for v in row]
        for row in zip(*(c[2] for c in columns), strict=True)
    ]
    lines = [separator.join(row) for row in header + rows]
    lines.insert(40, pick("", "# a comment", "   "))
    lines = pick([], ["Catheter export", ""], ["% rig 2"]) + lines
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    Path("q.csv").write_bytes(pick("\n", "\r\n", "\r").join(lines).encode(encoding))
    assert_beat(load().model.inflow, flow)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.text('0123456789.,;e-\t\n "#(timeflow)', max_size=300) | st.binary(max_size=200),
    st.sampled_from([".csv", ".xlsx", ".mat", ".npy"]),
)
def test_rubbish_is_refused_without_a_crash(content, suffix):
    Path(f"q{suffix}").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError):
        load(file=f"q{suffix}")


@pytest.mark.parametrize("separator", ["\n", ",", " ", "\t"])
def test_one_column_or_one_row_covers_the_period(separator):
    Path("q.csv").write_text(separator.join(f"{value:.8f}" for value in flow(TIMES)))
    assert_beat(load("period = 0.11").model.inflow, flow)
    with pytest.raises(InputError, match="Set period"):
        load()


def test_one_column_with_a_decimal_comma():
    write("q.csv", TIMES, flow(TIMES))
    Path("p.txt").write_text(
        "Druck\n" + "\n".join(f"{v:.6f}".replace(".", ",") for v in pressure(TIMES))
    )
    assert_beat(load(measured='file = "p.txt"').pressure, pressure)


def test_a_repeated_first_value_means_both_ends():
    write("q.csv", flow(np.append(TIMES, 0.0)))
    assert load("period = 0.11").model.inflow.times[-1] == pytest.approx(PERIOD)
    assert load("period = 0.11\nendpoint = false").model.inflow.times[-1] == pytest.approx(
        PERIOD * 110 / 111
    )


def test_binary_formats():
    table = np.column_stack([TIMES, flow(TIMES)])
    np.save("q.npy", table.T)
    savemat("q.mat", {"run": {"t": TIMES, "flow_ml_min": 60 * flow(TIMES), "gain": 3.0}})
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        file["time"], file["q"] = table.T[:, None]
    with Path("new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    book = openpyxl.Workbook()
    book.active.append(["Notes on the mouse"])
    page = book.create_sheet("beat")
    for row in [["Export"], [], ["t (ms)", "Q (ml/s)"], *(table * [1000, 1]).tolist()]:
        page.append(row)
    book.save("q.xlsx")
    for name in ("q.npy", "q.mat", "new.mat", "q.xlsx"):
        assert_beat(load(file=name).model.inflow, flow)
    book.copy_worksheet(page)
    book.save("q.xlsx")
    with pytest.raises(InputError, match="Set sheet"):
        load(file="q.xlsx")
    assert_beat(load('sheet = "beat"', file="q.xlsx").model.inflow, flow)


def test_a_pickle_is_never_loaded():
    np.save("q.npy", np.array([{"flow": 1}] * 20), allow_pickle=True)
    with pytest.raises(InputError, match="plain numeric"):
        load(file="q.npy")


def test_uneven_times_and_a_commented_header():
    times = np.sort([0, *np.random.default_rng(0).uniform(0, PERIOD, 150), PERIOD])
    write("q.csv", times, 60 * flow(times), header="# time flow(ml/min)", separator=" ")
    assert_beat(load().model.inflow, flow)


def test_flow_and_pressure_in_one_file_at_different_rates():
    rows = [
        f"{t:.3f},{flow(t):.8f},{'' if i % 2 else pressure(t) / 7.50063}"
        for i, t in enumerate(TIMES)
    ]
    Path("q.csv").write_text("\n".join(["t,Q,P (kPa)", *rows]))
    inputs = load(measured='file = "q.csv"')
    assert_beat(inputs.model.inflow, flow)
    assert_beat(inputs.pressure, pressure)


@pytest.mark.parametrize("beats", [2, 7.4, 60])
def test_many_noisy_beats_are_averaged(beats):
    rng = np.random.default_rng(1)
    times = np.arange(0, beats * PERIOD, 0.00037)
    noisy = (
        flow(times) + rng.normal(0, 0.001, times.size),
        pressure(times) + rng.normal(0, 0.02, times.size),
    )
    write("q.csv", 3 + times, *noisy, header="time,flow,pressure")
    inputs = load(measured='file = "q.csv"')
    assert f"holds {int(beats)} whole beats" in inputs.notes[0]
    assert_beat(inputs.model.inflow, flow, 0.015)
    assert_beat(inputs.pressure, pressure, 0.015)


def test_beats_of_varying_length_are_not_smeared():
    lengths = PERIOD * (1 + 0.04 * np.sin(np.arange(21) * 2 * np.pi / 7))
    times = np.arange(0, lengths.sum() + 0.01, 0.0004)
    phases = np.interp(times, np.cumsum([0, *lengths, PERIOD]), np.arange(23) * PERIOD)
    write("q.csv", times, flow(phases))
    assert_beat(load().model.inflow, flow, 0.04)


def test_a_pressure_that_starts_later_keeps_its_phase():
    write("q.csv", TIMES, flow(TIMES))
    write("p.csv", TIMES + 0.03, pressure(TIMES + 0.03))
    assert_beat(load(measured='file = "p.csv"').pressure, pressure)
    write("p.csv", pressure(TIMES + 0.05))
    assert "set shift" in load(measured='file = "p.csv"').notes[0]
    assert_beat(load(measured='file = "p.csv"\nshift = 0.05').pressure, pressure)


def test_gaps_in_pressure_are_left_out_with_a_note():
    write("q.csv", TIMES, flow(TIMES))
    write("p.csv", np.where((TIMES > 0.0495) & (TIMES < 0.0595), np.nan, pressure(TIMES)))
    inputs = load(measured='file = "p.csv"')
    assert inputs.pressure.times.size == 100
    assert_beat(inputs.pressure, pressure)
    assert "left out of the likelihood" in inputs.notes[0]


@pytest.mark.parametrize(
    ("columns", "header", "message", "remedy"),
    [
        ((TIMES, flow(TIMES), 2 * flow(TIMES)), "t,a,b", "Set column", 'column = "a"'),
        ((TIMES, flow(TIMES), 2 * flow(TIMES)), "", "Set column", "column = 2"),
        ((TIMES, -flow(TIMES)), "", "scale = -1", "scale = -1"),
        ((TIMES, 1e-6 * flow(TIMES)), "", "Set unit", 'unit = "m3/s"'),
        ((TIMES, 60 * flow(TIMES)), "", "Set unit", 'unit = "ml/min"'),
        (
            (TIMES, 0.06 * flow(TIMES)),
            "Flow in l/min over a beat\nt,q",
            "mentions l/min",
            'unit = "l/min"',
        ),
        ((TIMES, flow(TIMES)), "t,q (V)", "no known unit", 'unit = "ml/s"'),
        ((1e3 * TIMES, flow(TIMES)), "time,flow", "time_unit", 'time_unit = "ms"'),
        ((np.arange(110), flow(TIMES)), "", "time_unit", 'time_unit = "ms"'),
    ],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(columns, header, message, remedy):
    write("q.csv", *columns, header=header)
    with pytest.raises(InputError, match=message):
        load()
    assert_beat(load(remedy).model.inflow, flow)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("period = 0.09", "periods disagree"),
        ("period = 0.09", "periods disagree"),
        ("period = 0.011", "does not repeat"),
        ('unit = "l/min"', "Remove the wrong one"),
        ('column = "flwo"', "Did you mean 'flow'"),
    ],
)
def test_keys_that_contradict_the_file(keys, message):
    write("q.csv", TIMES, flow(TIMES), header="t,flow (ml/s)")
    with pytest.raises(InputError, match=message):
        load(keys)


def test_doubtful_pressures_are_refused():
    write("q.csv", TIMES, flow(TIMES))
    for columns, message in (
        ((1.2 * TIMES, pressure(TIMES)), "periods disagree"),
        ((TIMES, pressure(TIMES) / 7.5), "Set unit"),
        ((TIMES[:50], pressure(TIMES[:50])), "not one whole beat"),
    ):
        write("p.csv", *columns)
        with pytest.raises(InputError, match=message):
            load(measured='file = "p.csv"')


@pytest.mark.parametrize(("module", "limit"), [(text, "MAX_FILE_BYTES"), (sheet, "MAX_TABLE_ROWS")])
def test_size_limits(monkeypatch, module, limit):
    write("q.csv", np.arange(400), np.ones(400))
    monkeypatch.setattr(module, limit, 300)
    with pytest.raises(InputError, match="limit"):
        load()
