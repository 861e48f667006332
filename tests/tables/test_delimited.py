"""Text tables, in any mix of separators, decimal marks, encodings and comments."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuinfer import InputError
from tests.readers import mouse
from tests.readers.human import write


def assert_drawn_dialect_is_read(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    separator = pick(",", ";", "\t", " ", ", ", "|")
    decimal = "." if "," in separator else pick(".", ",")
    unit, scale = pick(("ml/s", 1), ("mL/min", 60), ("l/min", 0.06), ("m³/s", 1e-6), ("µl/s", 1e3))
    time_unit, time_scale = pick(("s", 1), ("ms", 1e3))
    style = pick("{} ({})", "{} [{}]", "{}_{}", "row")
    columns = [
        ("Time", time_unit, (mouse.TIMES + pick(0, 12.5)) * time_scale),
        ("Flow", unit, mouse.flow(mouse.TIMES) * scale),
    ]
    columns = columns[:: pick(1, -1)]
    columns = pick([], [("index", "-", np.arange(110))]) + columns
    if style == "row":
        header = [[name for name, _, _ in columns], [unit for _, unit, _ in columns]]
    else:
        header = [[name if unit == "-" else style.format(name, unit) for name, unit, _ in columns]]
    number = pick("{:.9g}", "{:.8e}")
    rows = [
        [number.format(sample).replace(".", decimal) for sample in row]
        for row in zip(*(samples for _, _, samples in columns), strict=True)
    ]
    lines = [separator.join(row) for row in header + rows]
    lines.insert(40, pick("", "# a comment", "   "))
    lines = pick([], ["Catheter export", ""], ["% rig 2"]) + lines
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    Path("q.csv").write_bytes(pick("\n", "\r\n", "\r").join(lines).encode(encoding))
    mouse.assert_beat(mouse.load().model.inflow, mouse.flow)


@pytest.mark.parametrize("examples", [40, pytest.param(200, marks=pytest.mark.slow)])
def test_any_mix_of_dialects_reads_the_same(examples):
    options = settings(max_examples=examples, derandomize=True, deadline=None, database=None)
    options(given(st.data())(assert_drawn_dialect_is_read))()


@pytest.mark.parametrize("separator", ["\n", ",", " ", "\t"])
def test_one_column_or_one_row_covers_the_period(separator):
    Path("q.csv").write_text(separator.join(f"{sample:.8f}" for sample in mouse.flow(mouse.TIMES)))
    mouse.assert_beat(mouse.load("period = 0.11").model.inflow, mouse.flow)
    with pytest.raises(InputError, match="Set period"):
        mouse.load()


def test_one_column_with_a_decimal_comma():
    write("q.csv", mouse.TIMES, mouse.flow(mouse.TIMES))
    Path("p.txt").write_text(
        "Druck\n"
        + "\n".join(f"{sample:.6f}".replace(".", ",") for sample in mouse.pressure(mouse.TIMES))
    )
    mouse.assert_beat(mouse.load(measured='file = "p.txt"').pressure, mouse.pressure)


def test_a_header_in_a_comment_names_columns_of_uneven_times():
    times = np.sort([0, *np.random.default_rng(0).uniform(0, mouse.PERIOD, 150), mouse.PERIOD])
    write("q.csv", times, 60 * mouse.flow(times), header="# time flow(ml/min)", separator=" ")
    mouse.assert_beat(mouse.load().model.inflow, mouse.flow)
