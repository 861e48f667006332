"""Finding what a function returns, for a problem that has no data to show it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.problems.faults import failure_reason
from emuinfer.problems.function import as_function
from emuinfer.problems.program import Program
from emuinfer.problems.returned import RETURNED_NAN, Returned, as_arrays, unnamed_signals
from emuinfer.problems.simulator import Outcome, Simulator


class OutputProbe(Simulator):
    """A simulator whose output is a record, with a field for each signal that a function returns.

    Args:
        function: What the user gave as the simulator.
        names: The names of the parameters.
    """

    outputs = 0  # as yet unknown

    def __init__(self, function: Callable[[Floats], Any] | Program, names: Sequence[str]) -> None:
        self.inputs = len(names)
        if isinstance(function, Program) and function.read is None:
            raise InputError(
                "Without observations, nothing says which of a program's numbers are its outputs. "
                "Give the Program a function to `read` them, or give the Problem its observations."
            )
        self._function = as_function(function, names, {}, {})
        self.thread_safe = isinstance(function, Program)

    def solve(self, theta: Floats) -> Outcome:
        try:
            signals = _by_name(as_arrays(self._function(theta.copy())))
        except (Exception, SystemExit) as error:
            return self.failure(failure_reason(error))
        rows = signals.values()
        if not (rows and all(row.size and np.isfinite(row).all() for row in rows)):
            return self.failure(RETURNED_NAN)
        fields = [(name, float, row.shape) for name, row in signals.items()]
        return np.array(tuple(rows), fields), ""


def sizes_in(record: Array) -> dict[str, int]:
    """Return the number of values of each signal in the output of a probe, by its name."""
    return {name: record[name].size for name in record.dtype.names or ()}


def _by_name(returned: Returned) -> dict[str, Floats]:
    """Name what a function has returned. In a table, time is taken to run along the longer axis."""
    if isinstance(returned, dict):
        return returned
    if isinstance(returned, list):
        rows = returned
    elif returned.ndim == 2:
        rows = list(returned.T if returned.shape[0] > returned.shape[1] else returned)
    else:
        rows = [returned.ravel()]
    return dict(zip(unnamed_signals(len(rows)), rows, strict=True))
