"""Any function of the parameters, at draws of a posterior."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice, require_count
from emuinfer.designs.backend import Backend, open_backend
from emuinfer.problems.faults import reason_for
from emuinfer.problems.simulator import NOT_FINITE, Outcome, Runs, Simulator

logger = logging.getLogger("emuinfer")


def values_at(
    function: Callable[[Floats], Any], thetas: Floats, most: int, placement: Mapping[str, Any]
) -> Runs:
    """Evaluate it at evenly spaced rows. It runs in one thread, unless there are `workers`."""
    require_count("The number of draws", most, 1)
    for name in placement:
        require_choice("option", name, ("workers", "processes", "scheduler"))
    thetas = thetas[np.unique(np.linspace(0, len(thetas) - 1, most).astype(int))]
    with open_backend(placement, thread_safe=False) as backend:
        runs = runs_of(function, thetas, backend)
    if failures := runs.failures():
        logger.warning(
            "The function failed at %d of %d draws (%s).",
            sum(failures.values()),
            len(runs),
            ", ".join(failures),
        )
    return runs


def runs_of(function: Callable[[Floats], Any], thetas: Floats, backend: Backend) -> Runs:
    """Evaluate it at every row. Where it fails there are NaNs, and a reason."""
    outcomes = backend.solve(_AnyFunction(function), thetas)
    shapes = {values.shape for values, reason in outcomes if not reason}
    if len(shapes) != 1:
        cause = (
            f"gives the shapes {sorted(shapes)}"
            if shapes
            else f"fails at every draw: {outcomes[0][1]}"
        )
        raise InputError(
            f"The function {cause}. It must map one parameter vector to numbers of one shape."
        )
    missing = np.full(shapes.pop(), np.nan)
    outputs = np.array([missing if reason else values for values, reason in outcomes])
    return Runs(thetas, outputs, np.array([reason for _, reason in outcomes]))


class _AnyFunction(Simulator):
    """A function whose outputs may have any shape, which is known only once it has been called."""

    outputs = 0

    def __init__(self, function: Callable[[Floats], Any]) -> None:
        self._function = function

    def solve(self, theta: Floats) -> Outcome:
        try:
            values = np.asarray(self._function(theta.copy()), dtype=float)
        except Exception as error:  # as for a simulator, a failure is a result
            return self.failure(reason_for(error).removeprefix("raised "))
        return values, "" if np.isfinite(values).all() else f"{NOT_FINITE}: it gave NaN or infinity"
