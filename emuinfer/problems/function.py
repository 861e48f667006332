"""A user's function of one parameter vector, as a `Simulator`."""

import inspect
import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.files import digest
from emuinfer.problems.faults import reason_for
from emuinfer.problems.program import Program
from emuinfer.problems.simulator import NOT_FINITE, TOO_SHORT, Outcome, Simulator
from emuinfer.problems.umbridge import UMBridgeModel

Returned = Floats | list[Floats] | dict[str, Floats]
logger = logging.getLogger("emuinfer")


class FunctionSimulator(Simulator):
    """An exception, a NaN or an output that stops short costs only that run.

    `sizes` are those of the signals, and only the outputs that are `kept` need be finite.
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
        if program := isinstance(function, Program) and function:
            function, self.thread_safe = program.of(names, sizes, units), True
        if not callable(function):
            raise InputError("Give the simulator as a function of one parameter vector.")
        self._function, self._sizes, self._kept = function, dict(sizes), kept
        self.inputs, self.outputs = len(names), sum(sizes.values())
        self.layout = digest(list(sizes.items())) if len(sizes) > 1 else None
        self._may_be_table = len(sizes) > 1 and len(set(sizes.values())) == 1
        self._warned = False
        if isinstance(function, UMBridgeModel):
            function.require_sizes(self.inputs, self.outputs)
        if version is None:
            return
        key = partial(digest, version, names, self.outputs)
        if program:
            self.fingerprint = key(
                program.identity, source_of(program.read) if program.read else ""
            )
        elif isinstance(function, UMBridgeModel):
            self.former_fingerprint = key("")
            self.fingerprint = digest(self.former_fingerprint, function.identity)
        else:
            self.fingerprint = key(source_of(function) or _source_within(function))
            if not source_of(function) and self.fingerprint != key(""):
                self.former_fingerprint = key("")

    def solve(self, theta: Floats) -> Outcome:
        try:
            returned = _as_arrays(self._function(theta.copy()))
        except (Exception, SystemExit) as error:
            return self.failure(reason_for(error))
        parts = self._by_signal(returned)
        output = np.concatenate([part for part, _ in parts.values()])
        misfits = [
            (part.size > size, f"{part.size} values{whose} for {size} observations")
            for whose, (part, size) in parts.items()
            if part.size != size
        ]
        if not output.size or not np.isfinite(output if misfits else output[self._kept]).all():
            return self.failure(f"{NOT_FINITE}: the simulator returned NaN or infinity")
        if not misfits:
            return output, ""
        too_long, misfit = max(misfits)
        if too_long:
            raise InputError(
                f"The simulator returned {misfit}. It must take one parameter vector and return "
                "one value for each observation."
            )
        return self.failure(f"{TOO_SHORT}: the simulator returned {misfit}")

    def interleaving(self) -> Array | None:
        """An array of (time, signal) was once stored row by row, which interleaved the signals."""
        if not self._may_be_table:
            return None
        return np.arange(self.outputs).reshape(-1, len(self._sizes)).T.ravel()

    def _by_signal(self, returned: Returned) -> dict[str, tuple[Floats, int]]:
        """Return the parts of an output, each by words that name it and with its due size."""
        if isinstance(returned, dict):
            for name in self._sizes.keys() - returned.keys():
                raise InputError(
                    f"The simulator returned {', '.join(returned)[:200]}, and no signal '{name}'. "
                    "Give each Signal the name of one of them."
                )
            return {f" of '{name}'": (returned[name], size) for name, size in self._sizes.items()}
        if isinstance(returned, list):
            return {"": (np.concatenate(returned), self.outputs)}
        return {
            "": ((returned.T if self._is_by_time(returned) else returned).ravel(), self.outputs)
        }

    def _is_by_time(self, returned: Returned) -> bool:
        """Tell whether it is an array with a row for each time and a column for each signal."""
        count = len(self._sizes)
        shape = returned.shape if isinstance(returned, np.ndarray) and count > 1 else ()
        if len(shape) != 2 or shape[1] != count or shape[0] * count != self.outputs:
            return False
        if self._may_be_table and shape[0] == count and not self._warned:
            self._warned = True
            logger.warning(
                "The simulator returns a square array, and each of its rows is taken for a signal. "
                "If its columns are the signals, transpose it, or return them by name."
            )
        return self._may_be_table and shape[0] != count


def _as_arrays(returned: Any) -> Returned:
    """Convert a mapping of signals, a ragged list of them, or one array."""
    if isinstance(returned, Mapping):
        return {str(name): _floats(part).ravel() for name, part in returned.items()}
    if isinstance(returned, list | tuple) and any(hasattr(p, "__len__") for p in returned):
        parts = [_floats(part).ravel() for part in returned]
        return np.array(parts) if len({part.size for part in parts}) == 1 else parts
    return _floats(returned)


def _floats(values: Any) -> Floats:
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    return np.array(values, dtype=float)


def source_of(function: Callable) -> str:
    """Return a function's own source, or nothing if that cannot be had."""
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return ""


def _source_within(function: Callable) -> str:
    """Return the source of the function within a partial, or of a callable object's class."""
    while isinstance(function, partial):
        function = function.func
    return source_of(function) or source_of(type(function).__call__)
