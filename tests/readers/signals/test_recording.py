"""A signal is found in its file, or the key that settles the doubt is named."""

from pathlib import Path

import numpy as np
import pytest

from emuinfer import InputError
from tests.readers import human, mouse
from tests.readers.human import BEAT, TIMES, assert_beat, measured, write


def test_flow_and_pressure_in_one_file_at_different_rates():
    rows = [
        f"{time:.3f},{mouse.flow(time):.8f},{'' if i % 2 else mouse.pressure(time) / 7.50063}"
        for i, time in enumerate(mouse.TIMES)
    ]
    Path("q.csv").write_text("\n".join(["t,Q,P (kPa)", *rows]))
    inputs = mouse.load(measured='file = "q.csv"')
    mouse.assert_beat(inputs.model.inflow, mouse.flow)
    mouse.assert_beat(inputs.pressure, mouse.pressure)


@pytest.mark.parametrize(
    ("columns", "header", "message", "remedy"),
    [
        (
            (mouse.TIMES, mouse.flow(mouse.TIMES), 2 * mouse.flow(mouse.TIMES)),
            "t,a,b",
            "Set column",
            'column = "a"',
        ),
        (
            (mouse.TIMES, mouse.flow(mouse.TIMES), 2 * mouse.flow(mouse.TIMES)),
            "",
            "Set column",
            "column = 2",
        ),
        ((mouse.TIMES, -mouse.flow(mouse.TIMES)), "", "scale = -1", "scale = -1"),
        ((mouse.TIMES, 1e-6 * mouse.flow(mouse.TIMES)), "", "Set unit", 'unit = "m3/s"'),
        ((mouse.TIMES, 60 * mouse.flow(mouse.TIMES)), "", "Set unit", 'unit = "ml/min"'),
        (
            (mouse.TIMES, 0.06 * mouse.flow(mouse.TIMES)),
            "Flow in l/min over a beat\nt,q",
            "mentions l/min",
            'unit = "l/min"',
        ),
        ((mouse.TIMES, mouse.flow(mouse.TIMES)), "t,q (V)", "no known unit", 'unit = "ml/s"'),
        (
            (1e3 * mouse.TIMES, mouse.flow(mouse.TIMES)),
            "time,flow",
            "time_unit",
            'time_unit = "ms"',
        ),
        ((np.arange(110), mouse.flow(mouse.TIMES)), "", "time_unit", 'time_unit = "ms"'),
    ],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(columns, header, message, remedy):
    write("q.csv", *columns, header=header)
    with pytest.raises(InputError, match=message):
        mouse.load()
    mouse.assert_beat(mouse.load(remedy).model.inflow, mouse.flow)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("period = 0.09", "periods disagree"),
        ("period = 0.011", "does not repeat"),
        ('unit = "l/min"', "Remove the wrong one"),
        ('column = "flwo"', "Did you mean 'flow'"),
    ],
)
def test_keys_that_contradict_the_file_are_refused(keys, message):
    write("q.csv", mouse.TIMES, mouse.flow(mouse.TIMES), header="t,flow (ml/s)")
    with pytest.raises(InputError, match=message):
        mouse.load(keys)


def test_doubtful_pressures_are_refused():
    write("q.csv", mouse.TIMES, mouse.flow(mouse.TIMES))
    for columns, message in (
        ((1.2 * mouse.TIMES, mouse.pressure(mouse.TIMES)), "periods disagree"),
        ((mouse.TIMES, mouse.pressure(mouse.TIMES) / 7.5), "Set unit"),
        ((mouse.TIMES[:50], mouse.pressure(mouse.TIMES[:50])), "not one whole beat"),
    ):
        write("p.csv", *columns)
        with pytest.raises(InputError, match=message):
            mouse.load(measured='file = "p.csv"')


def test_a_count_above_a_column_is_no_sample():
    write("p.csv", np.append(40, BEAT))
    assert_beat(measured("p.csv"), samples=40)


def test_shuffled_rows_are_not_read_in_their_order():
    order = np.random.default_rng(0).permutation(40)
    write("p.csv", TIMES[order], BEAT[order])
    with pytest.raises(InputError, match="order of time"):
        measured("p.csv", "column = 2")


def test_a_velocity_becomes_a_flow_through_the_listed_area():
    times = np.linspace(0, 0.8, 81)
    human.write("v.csv", times, human.flow(times / 0.8) / (169 * np.pi), header="t (s),v (m/s)")
    inflow = human.study(None, 'file = "v.csv"\nquantity = "velocity"').inputs.model.inflow
    assert_beat(inflow, human.flow)
