"""Wrap a user's function of one parameter vector as a `Simulator`.

The wrapper lines the function's result up with the signals, turns its exceptions and NaNs into
failed runs, and computes the fingerprint under which its runs are stored.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.plain_data import digest
from emuinfer.problems.faults import failure_reason
from emuinfer.problems.program import Program
from emuinfer.problems.returned import OutputReader, as_arrays
from emuinfer.problems.simulator import Outcome, Simulator
from emuinfer.problems.umbridge import UMBridgeModel

_IMPOSSIBLE = -1e101  # a log-likelihood that can be stored, and that a posterior takes for −∞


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

    Attributes:
        returns_log_likelihood: Whether −∞ is an answer, which says that the data are impossible.
    """

    returns_log_likelihood = False

    def __init__(
        self,
        function: Callable[[Floats], Any] | Program,
        names: Sequence[str],
        sizes: Mapping[str, int],
        kept: Array,
        version: str | None,
        units: Mapping[str, str],
    ) -> None:
        self._function = as_function(function, names, sizes, units)
        self.thread_safe = isinstance(function, Program)
        self._reader = OutputReader(sizes, kept)
        self.inputs = len(names)
        self.outputs = sum(sizes.values())
        self.layout = digest(list(sizes.items())) if len(sizes) > 1 else None
        if isinstance(function, UMBridgeModel):
            function.require_sizes(self.inputs, self.outputs)
        if version is not None:
            self._set_fingerprints(function, version, names)

    def solve(self, theta: Floats) -> Outcome:
        try:
            returned = as_arrays(self._function(theta.copy()))
        except (Exception, SystemExit) as error:
            return self.failure(failure_reason(error))
        if self.returns_log_likelihood and isinstance(returned, np.ndarray):
            returned = np.maximum(returned, _IMPOSSIBLE)
        return self._reader.outcome(returned)

    def interleaving(self) -> Array | None:
        return self._reader.interleaving()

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


def as_function(
    given: Callable[[Floats], Any] | Program,
    names: Sequence[str],
    sizes: Mapping[str, int],
    units: Mapping[str, str],
) -> Callable[[Floats], Any]:
    """Return what the user gave as a simulator, as a function of one parameter vector."""
    if isinstance(given, Program):
        return given.as_function(names, sizes, units)
    if not callable(given):
        raise InputError("Give the simulator as a function of one parameter vector.")
    return given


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
