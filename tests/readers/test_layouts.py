"""Tables as recorders write them: the right beat, or a refusal, and never another beat."""

import datetime
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from emuinfer import InputError
from tests.readers.human import PERIOD, assert_beat, measured, pressure, study, write

TIMES = np.arange(40) * PERIOD / 40
BEAT = pressure(TIMES / PERIOD)
PER_MMHG = {"mmHg": 1.0, "kPa": 0.133322, "cmH2O": 1.35951, "inHg": 1 / 25.4, "mV": 0.5}


def clock(style, seconds):
    minutes, rest = divmod(round(seconds, 6), 60)
    hours, minutes = map(int, divmod(minutes, 60))
    return {
        "long": f"{hours % 24:02}:{minutes:02}:{rest:06.3f}",
        "short": f"{minutes}:{rest:06.3f}",
        "dated": f"2020-03-0{1 + hours // 24} {hours % 24:02}:{minutes:02}:{rest:06.3f}",
    }[style]


def save(rows, name, separator=",", quote=""):
    if name.endswith(".xlsx"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([number_or_text(cell) for cell in row])
        book.save(name)
    else:
        lines = [
            separator.join(
                c if isinstance(number_or_text(c), float) else quote + c + quote for c in row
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


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.data())
@pytest.mark.slow
def test_any_recorders_layout_gives_the_beat_or_a_refusal(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    unit, name, beats = pick(*PER_MMHG), pick("Aorta", "Pressure", "ABP"), pick(1, 1, 3)
    times = np.arange(40 * beats) * PERIOD / 40
    columns = [[f"{value:.5f}" for value in PER_MMHG[unit] * pressure(times / PERIOD)]]
    names, units = [name], [unit]
    if style := pick(None, "s", "ms", "long", "short", "dated"):
        start = pick(0, 320, 86_399.2)  # whole beats after the inflow's start
        stamps = [
            f"{t * (1000 if style == 'ms' else 1):.3f}" if len(style) < 3 else clock(style, t)
            for t in start + times
        ]
        columns, names = [stamps, *columns], ["Time", name]
        units = [style if len(style) < 3 else pick("", "hh:mm:ss.mmm"), unit]
    labelled = [f"{n} ({u})" if u else n for n, u in zip(names, units, strict=True)]
    header = pick("labels", "two rows", "suffix", "keys", "fact", "title", "sideways")
    clock_label = labelled[:-1]
    rows = {
        "labels": [labelled],
        "two rows": [names, units],
        "suffix": [[*clock_label, f"{name}_{unit}"]],
        "keys": [["Interval=", "0.02 s"], ["ChannelTitle=", name], ["UnitName=", unit]],
        "fact": [[f"Units: {unit}"], [*clock_label, name]],
        "title": [[f"Pressure in {unit}"], [], [*clock_label, name]],
        "sideways": [],
    }[header]
    if header == "sideways":
        subject = pick([], ["17"], ["Subject 3"])
        rows += [[*subject, label, *cells] for label, cells in zip(labelled, columns, strict=True)]
    else:
        rows += [list(row) for row in zip(*columns, strict=True)]
    rows = pick([], [["Export"], []], [["Subject", "17"], ["Weight", "81.5"]]) + rows
    rows += pick([], [["End of data"]], [[], ["Stopped:", "Jan 1 2000 - 10:00:00"]])
    separator, quote = pick(",", ";", "\t"), pick("", '"', "'")
    file = save(rows, pick("p.csv", "p.txt", "p.xlsx"), separator, quote)
    in_doubt = (header == "title" and unit != "mmHg") or (header == "keys" and style == "ms")
    if unit in ("inHg", "mV") or in_doubt:
        with pytest.raises(InputError, match=r"no known unit|mentions|time_unit|periods disagree"):
            measured(file)
    else:
        assert_beat(measured(file), tolerance=0.01, samples=40)


def test_a_labchart_export_with_two_channels_and_no_times():
    rows = [["Interval=", "20 ms"], ["ChannelTitle=", "Vein", "Aorta"], ["UnitName=", "V", "kPa"]]
    rows += [[f"{6 + i % 3}", f"{0.133322 * value:.5f}"] for i, value in enumerate(BEAT)]
    assert_beat(measured(save(rows, "p.txt", "\t"), 'column = "Aorta"'), samples=40)
    with pytest.raises(InputError, match="'V', which is no known unit"):
        measured("p.txt", 'column = "Vein"')


@pytest.mark.parametrize("number_format", ["hh:mm:ss.000", "yyyy-mm-dd hh:mm:ss", "[h]:mm:ss"])
def test_time_cells_keep_fractions_of_a_millisecond(number_format):
    book = openpyxl.Workbook()
    book.active.append(["Recorded", datetime.datetime(2020, 1, 1, 10)])
    book.active.append(["Time", "Aorta"])
    for time in np.arange(2000) * 0.0004:
        day = 43_831 * number_format.startswith("y")
        book.active.append([day + (800 + time) / 86_400, float(pressure(time / PERIOD))])
        book.active.cell(book.active.max_row, 1).number_format = number_format
    book.save("p.xlsx")
    assert_beat(measured("p.xlsx"), samples=2000)


@pytest.mark.parametrize("lead", ["1", "17", "4374", "85", "Subject 12", "s12,kPa"])
@pytest.mark.parametrize("header", [False, True])
def test_what_names_a_row_is_no_sample(lead, header):
    values = BEAT * (0.133322 if "kPa" in lead else 1)
    above = ",".join(["Subject", *["Unit"] * lead.count(","), *(f"pt{i}" for i in range(1, 44))])
    row = ",".join([lead, *(f"{value:.4f}" for value in values)])
    Path("p.csv").write_text(f"{above}\n" * header + row)
    assert_beat(measured("p.csv"), samples=40)


def test_one_of_many_subjects_is_chosen_by_its_number():
    rng = np.random.default_rng(0)
    rows = [["Subject Number", *(f"pt{i}" for i in range(1, 46))]]
    for subject in range(1, 31):
        beat = BEAT if subject == 7 else BEAT * rng.uniform(0.8, 1.2)
        rows.append([str(subject), *(f"{value:.6g}" for value in beat), *["NaN"] * 5])
    with pytest.raises(InputError, match=r"could be any of row 1 \('1'\).* and 22 more"):
        measured(save(rows, "p.csv"))
    assert_beat(measured("p.csv", 'column = "7"'), samples=40)


def test_a_count_above_a_column_is_no_sample():
    write("p.csv", np.append(40, BEAT))
    assert_beat(measured("p.csv"), samples=40)


def matlab_73(variables):
    def store(group, name, value):
        if isinstance(value, list):
            inside = [store(file.require_group("#refs#"), text, text).ref for text in value]
            dataset, kind = group.create_dataset(name, data=[inside], dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            codes = np.array([[ord(letter)] for letter in value], dtype=np.uint16)
            dataset, kind = group.create_dataset(name, data=codes), "char"
        else:
            dataset, kind = group.create_dataset(name, data=value[None]), "double"
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset

    with h5py.File("p.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with Path("p.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def matlab_5(variables):
    savemat(
        "p.mat",
        {k: np.array(v, object) if isinstance(v, list) else v for k, v in variables.items()},
    )


@pytest.mark.parametrize("store", [matlab_73, matlab_5])
def test_text_variables_describe_the_samples_and_are_none(store):
    store({"aorta": BEAT, "comment": "recorded in the supine position"})
    assert_beat(measured("p.mat"), samples=40)
    for units in ({"units": "kPa"}, {"aorta_unit": "kPa"}, {"units": ["s", "kPa"]}):
        store({"t": TIMES, "aorta": 0.133322 * BEAT, **units})
        assert_beat(measured("p.mat"), samples=40)
    for text in ({"units": "furlongs"}, {"comment": "all pressures in kPa"}):
        store({"aorta": 0.133322 * BEAT, **text})
        with pytest.raises(InputError, match=r"furlongs|mentions kPa"):
            measured("p.mat")


@pytest.mark.parametrize(
    "header",
    [
        "time,pressure\ns,furlongs", "time,pressure\nticks,levels", "time,p_inH2O", "s,mV",
        "time,Pressure (MPA)", "time,pressure\n# unit: atm", "Unit=furlongs\ntime,pressure",
        "time,p (kPa)\ns,mmHg", "time,p (ml/s)", "Aortic pressure in cm H2O,mouse 3",
    ],
)  # fmt: skip
def test_a_unit_that_is_seen_is_never_replaced_by_the_default(header):
    write("p.csv", TIMES, BEAT, header=header)
    with pytest.raises(InputError, match=r"unit|ml/s"):
        measured("p.csv", "column = 2")


@pytest.mark.parametrize("header", ["Time,Pa,Pd", "time,pressure_MPA,x", "time,P PA,x"])
def test_a_site_is_not_a_pascal(header):
    write("p.csv", TIMES, BEAT, BEAT - 9, header=header)
    assert_beat(measured("p.csv", "column = 2"))


@pytest.mark.parametrize(
    ("index", "line", "message"),
    [
        (0, "0,8O.1", "line 1 has '8O.1'"),
        (0, "ca. 0,80.1", "line 1 has 'ca. 0'"),
        (39, "0.78,error", "line 40 has 'error'"),
        (39, "O.78,80.3", "line 40 has 'O.78'"),
        (20, "Block 2,start", "line 21 has 'start'"),
        (20, "0.04,90", "line 21 has the time 0.04, after 0.38"),
        (20, "4,90", "line 22 has the time 0.42, after 4"),
        (20, ",90", "line 21 has no time"),
    ],
)
@pytest.mark.parametrize("advice", ["", "column = 2\nperiod = 0.8"])
def test_a_spoilt_line_is_named_whatever_keys_are_added(index, line, message, advice):
    lines = [f"{time:g},{value:.3f}" for time, value in zip(TIMES, BEAT, strict=True)]
    lines[index] = line
    Path("p.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=message):
        measured("p.csv", advice)


def test_a_traced_curve_that_slips_back_is_sorted():
    times = np.insert(TIMES, 6, TIMES[5] - 0.001)
    write("p.csv", times, pressure(times / PERIOD))
    inputs = study('file = "p.csv"').inputs
    assert_beat(inputs.pressure, samples=41)
    assert "line 7" in inputs.notes[0]


def test_shuffled_rows_are_not_read_in_their_order():
    order = np.random.default_rng(0).permutation(40)
    write("p.csv", TIMES[order], BEAT[order])
    with pytest.raises(InputError, match="order of time"):
        measured("p.csv", "column = 2")


@pytest.mark.parametrize(
    ("times", "message", "advice"),
    [
        (TIMES.round(1), "set sampling_rate", "sampling_rate = 50"),
        (TIMES / 60, '"min" would make it', 'time_unit = "min"'),
    ],
)
def test_advice_on_a_clock_leads_to_the_right_beat(times, message, advice):
    write("p.csv", times, BEAT, header="time,pressure")
    with pytest.raises(InputError, match=message):
        measured("p.csv")
    assert_beat(measured("p.csv", advice), samples=40)


def test_a_sampling_rate_does_not_override_an_uneven_clock():
    times = np.array([0, 0.02, 0.04, 0.06, 0.08, 0.1, 0.13, 0.2, 0.3, 0.5, 0.8])
    write("p.csv", times, pressure(times / PERIOD))
    assert_beat(measured("p.csv", "column = 2\nsampling_rate = 12.5"))


def test_quoted_keys_above_a_single_column_give_its_unit():
    values = [[f"{value / 7.50062:.5f}"] for value in pressure(np.arange(40) / 40)]
    file = save([["ChannelTitle=", "Aorta"], ["UnitName=", "kPa"], *values], "p.csv", ",", '"')
    assert_beat(measured(file))
