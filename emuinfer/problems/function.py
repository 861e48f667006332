"""Wrap a user's function of one parameter vector as a `Simulator`.

The wrapper lines the function's result up with the signals, turns its exceptions and NaNs into
failed runs, and computes the fingerprint under which its runs are stored.
"""

import inspect
import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.plain_data import digest
from emuinfer.problems.faults import failure_reason
from emuinfer.problems.program import Program
from emuinfer.problems.simulator import NOT_FINITE, TOO_SHORT, Outcome, Simulator
from emuinfer.problems.umbridge import UMBridgeModel

# What a function may return: one array, signals of different lengths, or signals by name.
Returned = Floats | list[Floats] | dict[str, Floats]
logger = logging.getLogger("emuinfer")


class _OutputPart(NamedTuple):
    """The values that a function returned for one named signal, or for all signals together."""

    values: Floats
    expected_size: int
    signal_name: str | None = None

    def describe_size(self) -> str:
        whose = "" if self.signal_name is None else f" of '{self.signal_name}'"
        return f"{self.values.size} values{whose} for {self.expected_size} observations"


class FunctionSimulator(Simulator):
    """A simulator that calls a Python function, a `Program` or a `UMBridgeModel`.

    An exception, a NaN or an output that stops short fails only that solve.

    Args:
        function: What the user gave as the simulator.
        names: The names of the parameters.
        sizes: The number of values of each signal, by its name.
        kept: The indices of the outputs that were measured. Only those need be finite.
        version: The user's name for this version of the function. Without it no run is stored.
        units: The unit of each signal, by its name.
    """

    def __init__(
        self,
        function: Callable[[Floats], Any] | Program,
        names: Sequence[str],
        sizes: Mapping[str, int],
        kept: Array,
        version: str | None,
        units: Mapping[str, str],
    ) -> None:
        if isinstance(function, Program):
            self._function = function.as_function(names, sizes, units)
            self.thread_safe = True
        elif callable(function):
            self._function = function
        else:
            raise InputError("Give the simulator as a function of one parameter vector.")
        self._sizes = dict(sizes)
        self._kept = kept
        self.inputs = len(names)
        self.outputs = sum(sizes.values())
        self.layout = digest(list(sizes.items())) if len(sizes) > 1 else None
        # Several signals of one length may be returned as the rows or the columns of an array.
        self._may_be_table = len(sizes) > 1 and len(set(sizes.values())) == 1
        self._has_warned_of_square = False
        if isinstance(function, UMBridgeModel):
            function.require_sizes(self.inputs, self.outputs)
        if version is not None:
            self._set_fingerprints(function, version, names)

    def solve(self, theta: Floats) -> Outcome:
        try:
            returned = _as_arrays(self._function(theta.copy()))
        except (Exception, SystemExit) as error:
            return self.failure(failure_reason(error))
        parts = self._split_by_signal(returned)
        output = np.concatenate([part.values for part in parts])
        wrong_parts = [part for part in parts if part.values.size != part.expected_size]
        # A function may return a single NaN to say that it has no solution.
        must_be_finite = output if wrong_parts else output[self._kept]
        if not output.size or not np.isfinite(must_be_finite).all():
            return self.failure(f"{NOT_FINITE}: the simulator returned NaN or infinity")
        if wrong_parts:
            return self.failure(_reason_for_wrong_size(wrong_parts))
        return output, ""

    def interleaving(self) -> Array | None:
        """Return the indices that sort by signal an array of (time, signal) stored row by row.

        An earlier release stored such arrays in that way, which interleaved the signals.
        """
        if not self._may_be_table:
            return None
        return np.arange(self.outputs).reshape(-1, len(self._sizes)).T.ravel()

    def _set_fingerprints(
        self, function: Callable | Program, version: str, names: Sequence[str]
    ) -> None:
        """Hash the version, the sizes, and whatever else can be known of the function."""
        fingerprint_with = partial(digest, version, names, self.outputs)
        # An earlier release used this wherever it could not read the function's source.
        without_source = fingerprint_with("")
        if isinstance(function, Program):
            reader_source = source_of(function.read) if function.read else ""
            self.fingerprint = fingerprint_with(function.identity, reader_source)
        elif isinstance(function, UMBridgeModel):
            self.fingerprint = digest(without_source, function.identity)
            self.former_fingerprint = without_source
        elif source := source_of(function):
            self.fingerprint = fingerprint_with(source)
        elif wrapped_source := _wrapped_source(function):
            self.fingerprint = fingerprint_with(wrapped_source)
            self.former_fingerprint = without_source
        else:
            self.fingerprint = without_source

    def _split_by_signal(self, returned: Returned) -> list[_OutputPart]:
        """Return a part for each signal if they are named, and else one part for all of them."""
        if isinstance(returned, dict):
            missing = [name for name in self._sizes if name not in returned]
            if missing:
                raise InputError(
                    f"The simulator returned {', '.join(returned)[:200]}, and no signal "
                    f"'{missing[0]}'. Give each Signal the name of one of them."
                )
            return [_OutputPart(returned[name], size, name) for name, size in self._sizes.items()]
        if isinstance(returned, list):
            return [_OutputPart(np.concatenate(returned), self.outputs)]
        if self._has_signals_in_columns(returned):
            returned = returned.T
        return [_OutputPart(returned.ravel(), self.outputs)]

    def _has_signals_in_columns(self, array: Floats) -> bool:
        """Tell whether an array is (time, signal). A square one is taken for (signal, time)."""
        if not self._may_be_table:
            return False
        signal_count = len(self._sizes)
        time_count = self.outputs // signal_count
        if array.shape != (time_count, signal_count):
            return False
        if time_count != signal_count:
            return True
        if not self._has_warned_of_square:
            self._has_warned_of_square = True
            logger.warning(
                "The simulator returns a square array, and each of its rows is taken for a signal. "
                "If its columns are the signals, transpose it, or return them by name."
            )
        return False


def _reason_for_wrong_size(parts: list[_OutputPart]) -> str:
    """Return the reason for an output that stops short. One that is too long is the user's error.

    Of several descriptions, the last in alphabetical order is given.
    """
    too_long = [part.describe_size() for part in parts if part.values.size > part.expected_size]
    if too_long:
        raise InputError(
            f"The simulator returned {max(too_long)}. It must take one parameter vector and return "
            "one value for each observation."
        )
    return f"{TOO_SHORT}: the simulator returned {max(part.describe_size() for part in parts)}"


def _as_arrays(returned: Any) -> Returned:
    """Convert a mapping of signals, a list of them, or one array, to arrays of floats."""
    if isinstance(returned, Mapping):
        return {str(name): _as_floats(values).ravel() for name, values in returned.items()}
    if isinstance(returned, list | tuple) and any(hasattr(row, "__len__") for row in returned):
        rows = [_as_floats(row).ravel() for row in returned]
        is_rectangular = len({row.size for row in rows}) == 1
        return np.array(rows) if is_rectangular else rows
    return _as_floats(returned)


def _as_floats(values: Any) -> Floats:
    """Copy values to an array of floats, with NaN for any that are masked."""
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    return np.array(values, dtype=float)


def source_of(function: Callable) -> str:
    """Return a function's source code, or "" if that cannot be had."""
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return ""


def _wrapped_source(function: Callable) -> str:
    """Return the source of the function within a partial, or of a callable object's `__call__`."""
    while isinstance(function, partial):
        function = function.func
    if source := source_of(function):
        return source
    return source_of(type(function).__call__)
