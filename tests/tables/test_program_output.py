"""A program's output goes through the same reader as any other table."""

import pytest

from emuinfer import InputError
from emuinfer.problems.faults import SolveFailed
from emuinfer.problems.output_table import read_output

SIZES = {"pressure": 2, "flow": 2}
ROWS = "0,1.5,80\n0.1,400,110\n"


@pytest.mark.parametrize(
    "text",
    [
        f"Time,Flow,Pressure\n{ROWS}",
        f"time (s),flow (ml/s),pressure [mmHg]\n{ROWS}",
        f"t,flow_ml_s,pressure_mmHg\n{ROWS}",
        f"t,Q,P\n{ROWS}",
        "phase,flow,pressure\nfilling,1.5,80\nejection,400,110\n",
        f"Solver 2.1\ntime,flow,pressure\ns,ml/s,mmHg\n-----\n{ROWS}Done.\n",
        f"! sim time flow pressure\n{ROWS.replace(',', '  ')}",
        f"Time;Flow;Pressure\n{ROWS.replace(',', ';').replace('.', ',')}",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_programs_columns_go_by_name(text, encoding):
    table = read_output(text.encode(encoding), SIZES, {"pressure": "mmHg"})
    assert {name: column.tolist() for name, column in table.items()} == {
        "pressure": [80, 110],
        "flow": [1.5, 400],
    }


@pytest.mark.parametrize(
    ("header", "sizes", "words"),
    [
        ("time,area,pressure", SIZES, "no column for the signal 'flow'"),
        ("flow,flow,pressure", SIZES, "several columns"),
        ("flow,pressure", SIZES, "one title for each of its 3 columns"),
        ("time,flow,pressure (kPa)", SIZES, "is in kPa"),
        ("time,flow,pressure", {"aortic_pressure": 2, "aortic_flow": 2}, "stands where"),
        ("time,a,b", {"x": 2, "y": 2, "z": 2}, "stands where"),
    ],
)
def test_a_header_that_contradicts_the_signals_is_refused(header, sizes, words):
    with pytest.raises(InputError, match=words):
        read_output(f"{header}\n{ROWS}".encode(), sizes, {"pressure": "mmHg"})


def test_a_mishap_among_or_below_the_numbers_is_a_failure():
    for text in (f"{ROWS}Error: diverged\n", f"{ROWS}restart\n{ROWS}"):
        with pytest.raises(SolveFailed, match="unreadable output"):
            read_output(text.encode(), SIZES)
