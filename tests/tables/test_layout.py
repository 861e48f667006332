"""Tables as recorders write them give the right beat or a refusal, and never another beat."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuinfer import InputError
from tests.readers.human import BEAT, PERIOD, TIMES, assert_beat, measured, pressure, save_rows

PER_MMHG = {"mmHg": 1.0, "kPa": 0.133322, "cmH2O": 1.35951, "inHg": 1 / 25.4, "mV": 0.5}


def clock_time(style, seconds):
    minutes, rest = divmod(round(seconds, 6), 60)
    hours, minutes = map(int, divmod(minutes, 60))
    return {
        "long": f"{hours % 24:02}:{minutes:02}:{rest:06.3f}",
        "short": f"{minutes}:{rest:06.3f}",
        "dated": f"2020-03-0{1 + hours // 24} {hours % 24:02}:{minutes:02}:{rest:06.3f}",
    }[style]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.data())
@pytest.mark.slow
def test_any_recorders_layout_gives_the_beat_or_a_refusal(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    unit, name, beats = pick(*PER_MMHG), pick("Aorta", "Pressure", "ABP"), pick(1, 1, 3)
    times = np.arange(40 * beats) * PERIOD / 40
    columns = [[f"{sample:.5f}" for sample in PER_MMHG[unit] * pressure(times / PERIOD)]]
    names, units = [name], [unit]
    if style := pick(None, "s", "ms", "long", "short", "dated"):
        start = pick(0, 320, 86_399.2)  # whole beats after the inflow's start
        stamps = [
            f"{time * (1000 if style == 'ms' else 1):.3f}"
            if len(style) < 3
            else clock_time(style, time)
            for time in start + times
        ]
        columns, names = [stamps, *columns], ["Time", name]
        units = [style if len(style) < 3 else pick("", "hh:mm:ss.mmm"), unit]
    labelled = [
        f"{title} ({suffix})" if suffix else title
        for title, suffix in zip(names, units, strict=True)
    ]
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
    file = save_rows(rows, pick("p.csv", "p.txt", "p.xlsx"), separator, quote)
    in_doubt = (header == "title" and unit != "mmHg") or (header == "keys" and style == "ms")
    if unit in ("inHg", "mV") or in_doubt:
        with pytest.raises(InputError, match=r"no known unit|mentions|time_unit|periods disagree"):
            measured(file)
    else:
        assert_beat(measured(file), tolerance=0.01, samples=40)


def test_a_labchart_export_with_two_channels_and_no_times():
    rows = [["Interval=", "20 ms"], ["ChannelTitle=", "Vein", "Aorta"], ["UnitName=", "V", "kPa"]]
    rows += [[f"{6 + i % 3}", f"{0.133322 * sample:.5f}"] for i, sample in enumerate(BEAT)]
    assert_beat(measured(save_rows(rows, "p.txt", "\t"), 'column = "Aorta"'), samples=40)
    with pytest.raises(InputError, match="'V', which is no known unit"):
        measured("p.txt", 'column = "Vein"')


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
    lines = [f"{time:g},{sample:.3f}" for time, sample in zip(TIMES, BEAT, strict=True)]
    lines[index] = line
    Path("p.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=message):
        measured("p.csv", advice)


def test_quoted_keys_above_a_single_column_give_its_unit():
    values = [[f"{sample / 7.50062:.5f}"] for sample in pressure(np.arange(40) / 40)]
    file = save_rows([["ChannelTitle=", "Aorta"], ["UnitName=", "kPa"], *values], "p.csv", ",", '"')
    assert_beat(measured(file))
