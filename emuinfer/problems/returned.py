"""What a user's simulator returns, and how that is lined up with the signals."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.problems.simulator import NOT_FINITE, TOO_SHORT, Outcome

# What a function may return: one array, signals of different lengths, or signals by name.
Returned = Floats | list[Floats] | dict[str, Floats]
RETURNED_NAN = f"{NOT_FINITE}: the simulator returned NaN or infinity"  # the reason of a failure
logger = logging.getLogger("emuinfer")


class _OutputPart(NamedTuple):
    """The values that a function returned for one named signal, or for all signals together."""

    values: Floats
    expected_size: int
    signal_name: str | None = None

    def describe_size(self) -> str:
        whose = "" if self.signal_name is None else f" of '{self.signal_name}'"
        return f"{self.values.size} values{whose} for {self.expected_size} observations"


class OutputReader:
    """Joins what a simulator has returned into one row, signal after signal.

    Args:
        sizes: The number of values of each signal, by its name.
        kept: The indices of the outputs that were measured. Only those need be finite.
    """

    def __init__(self, sizes: Mapping[str, int], kept: Array) -> None:
        self._sizes = dict(sizes)
        self._kept = kept
        self._size = sum(sizes.values())
        # Several signals of one length may be returned as the rows or the columns of an array.
        self._may_be_table = len(sizes) > 1 and len(set(sizes.values())) == 1
        self._has_warned_of_square = False

    def outcome(self, returned: Returned) -> Outcome:
        """Return the row of outputs, or a failure if they have a NaN or stop short."""
        parts = self._split_by_signal(returned)
        output = np.concatenate([part.values for part in parts])
        wrong_parts = [part for part in parts if part.values.size != part.expected_size]
        # A function may return a single NaN to say that it has no solution.
        must_be_finite = output if wrong_parts else output[self._kept]
        if not output.size or not np.isfinite(must_be_finite).all():
            reason = RETURNED_NAN
        elif wrong_parts:
            reason = _reason_for_wrong_size(wrong_parts)
        else:
            return output, ""
        return np.full(self._size, np.nan), reason

    def interleaving(self) -> Array | None:
        """Return the indices that sort by signal an array of (time, signal) stored row by row.

        An earlier release stored such arrays in that way, which interleaved the signals.
        """
        if not self._may_be_table:
            return None
        return np.arange(self._size).reshape(-1, len(self._sizes)).T.ravel()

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
            return [_OutputPart(np.concatenate(returned), self._size)]
        if self._has_signals_in_columns(returned):
            returned = returned.T
        return [_OutputPart(returned.ravel(), self._size)]

    def _has_signals_in_columns(self, array: Floats) -> bool:
        """Tell whether an array is (time, signal). A square one is taken for (signal, time)."""
        if not self._may_be_table:
            return False
        signal_count = len(self._sizes)
        time_count = self._size // signal_count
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


def as_arrays(returned: Any) -> Returned:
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


def unnamed_signals(count: int) -> list[str]:
    """Return the names of so many signals that the user has given as plain numbers."""
    if count == 1:
        return ["output"]
    return [f"output_{number + 1}" for number in range(count)]
