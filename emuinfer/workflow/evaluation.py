"""Any function of the parameters, at draws of a posterior."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError, require_choice, require_count
from emuinfer.designs.backend import Backend, open_backend
from emuinfer.problems.faults import failure_reason
from emuinfer.problems.simulator import NOT_FINITE, Outcome, Runs, Simulator

logger = logging.getLogger("emuinfer")
WORKER_OPTIONS = ("workers", "processes", "scheduler")  # those of a placement that need no store


def evenly_spaced(rows: Array, most: int) -> Array:
    """Return at most so many rows of an array, from its first to its last."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, most).astype(int))]


def evaluate_at_draws(
    function: Callable[[Floats], Any], thetas: Floats, most: int, placement: Mapping[str, Any]
) -> Runs:
    """Evaluate a function at evenly spaced draws, and warn of those at which it fails.

    It runs in one thread, unless the placement has `workers`.
    """
    require_count("The number of draws", most, 1)
    for name in placement:
        require_choice("option", name, WORKER_OPTIONS)
    with open_backend(placement, thread_safe=False) as backend:
        runs = evaluate(function, evenly_spaced(thetas, most), backend)
    if failures := runs.failures():
        logger.warning(
            "The function failed at %d of %d draws (%s).",
            sum(failures.values()),
            len(runs),
            ", ".join(failures),
        )
    return runs


def evaluate(function: Callable[[Floats], Any], thetas: Floats, backend: Backend) -> Runs:
    """Evaluate a function at every row. Where it fails there are NaNs, and a reason."""
    outcomes = backend.solve(_AnyFunction(function), thetas)
    reasons = [reason for _, reason in outcomes]
    shapes = {values.shape for values, reason in outcomes if not reason}
    if len(shapes) != 1:
        fault = (
            f"gives the shapes {sorted(shapes)}" if shapes else f"fails at every draw: {reasons[0]}"
        )
        raise InputError(
            f"The function {fault}. It must map one parameter vector to numbers of one shape."
        )
    missing = np.full(shapes.pop(), np.nan)
    outputs = np.array([missing if reason else values for values, reason in outcomes])
    return Runs(thetas, outputs, np.array(reasons))


class _AnyFunction(Simulator):
    """A function whose outputs may have any shape, which is known only once it has been called."""

    outputs = 0

    def __init__(self, function: Callable[[Floats], Any]) -> None:
        self._function = function

    def solve(self, theta: Floats) -> Outcome:
        try:
            values = np.asarray(self._function(theta.copy()), dtype=float)
        except Exception as error:  # as for a simulator, a failure is a result
            return self.failure(failure_reason(error).removeprefix("raised "))
        if not np.isfinite(values).all():
            return values, f"{NOT_FINITE}: it gave NaN or infinity"
        return values, ""
