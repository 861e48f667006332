"""A program's output and a table of runs go through the same reader as any other table."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from emuinfer.problems.faults import Failed
from emuinfer.problems.output_table import read_output

SIZES = {"pressure": 2, "flow": 2}
ROWS = "0,1.5,80\n0.1,400,110\n"
RUNS = "1.5,,0,1.5,3\n2.5,,0,2.5,5\n"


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
    assert {name: own.tolist() for name, own in table.items()} == {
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
        with pytest.raises(Failed, match="unreadable output"):
            read_output(text.encode(), SIZES)


def imported(text):
    signal = Signal("y", np.arange(3.0), sd=1)
    parameters = [Parameter("rate", 0, 10, unit="1/s")]
    Path("runs.csv").write_text(text)
    return emuinfer.import_runs(Problem(np.cos, parameters, signal, version="1"), "runs.csv").runs


@pytest.mark.parametrize(
    "text",
    [
        f"rate,reason,y0,y1,y2\n{RUNS},,,,\n  \n",
        f"Runs of May\n\nRate (1/s) , Reason , Y0 , Y1 , Y2\n{RUNS}Checked\n",
        f"rate,reason,y0,y1,y2\n{RUNS}".replace(",", ";").replace(".", ","),
        ",y2,y1,y0,rate,remark\n0,3,1.5,0,1.5,fine\n1,5,2.5,0,2.5,\n",
    ],
)
def test_a_design_as_a_spreadsheet_saves_it(text):
    runs = imported(text)
    assert (runs.thetas.tolist(), runs.outputs.tolist()) == (
        [[1.5], [2.5]],
        [[0, 1.5, 3], [0, 2.5, 5]],
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rate,xi,y0,y1,y2\n1.5,0.2,0,1.5,3\n", "column 'xi', which is no parameter"),
        ("rate,y0,y1\n1.5,0,1.5\n", "y0 to y2"),
        ("rate,y0,y1,y2\n1.5,0,1.5,3\n2.5,0,2..5,5\n", "line 3, has '2..5'"),
    ],
)
def test_a_design_of_another_model_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        imported(text)
