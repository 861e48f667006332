"""The table of numbers that an external program writes."""

import numpy as np
import pytest

from emuinfer import Problem, Signal
from emuinfer.problems.faults import SolveFailed
from emuinfer.problems.output_table import read_output
from tests.problems.shell_programs import PARAMETERS


@pytest.mark.parametrize(
    "text",
    [
        "1 10\n2 20\n3 30\n",
        "A title\r\n\r\ntime,flow,extra,level\r\n0,10,5,1\r\n1,20,5,2\r\n2,30,5,3\r\n# done\r\n",
        "# t level flow\n0.0 1.0D+00 0.1+002\n0.5 2.0d0 2e1\n1.0 3. 30\n",
        "0.0;1;10\n0.5;2;20\n1.0;3;30\n",
        "1 2 3\n10 20 30\n",
        "1 2 3 10\n20 30\n",
    ],
)
def test_an_output_table_is_read_by_signal(text):
    signals = [Signal(name, np.zeros(3), sd=1) for name in ("level", "flow")]
    table = read_output(text.encode(), {"level": 3, "flow": 3})
    outputs, _ = Problem(lambda _: table, PARAMETERS, signals).simulator.solve(np.ones(2))
    assert outputs.tolist() == [1, 2, 3, 10, 20, 30]


def test_a_header_without_numbers_fails_the_solve():
    with pytest.raises(SolveFailed, match="holds no numbers"):
        read_output(b"time level\n", {"level": 3})
