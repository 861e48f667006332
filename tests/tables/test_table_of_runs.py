"""A table of runs goes through the same reader as any other table."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal

RUNS = "1.5,,0,1.5,3\n2.5,,0,2.5,5\n"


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
