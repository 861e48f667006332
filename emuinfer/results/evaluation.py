"""Any function of the parameters, at draws of a posterior."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice, require_count
from emuinfer.machinery.executor import Executor
from emuinfer.machinery.processes import Processes
from emuinfer.machinery.workers import open_workers
from emuinfer.problems.simulator import Outcome, Runs

logger = logging.getLogger("emuinfer")


def values_at(
    function: Callable[[Floats], Any], thetas: Floats, most: int, placement: Mapping[str, Any]
) -> Runs:
    """Evaluate it at evenly spaced rows. It runs in one thread, unless there are `workers`."""
    require_count("The number of draws", most, 1)
    for name in placement:
        require_choice("option", name, ("workers", "processes", "scheduler"))
    thetas = thetas[np.unique(np.linspace(0, len(thetas) - 1, most).astype(int))]
    with open_workers(placement, thread_safe=False) as (executor, processes):
        runs = runs_of(function, thetas, executor, processes)
    if failures := runs.failures():
        logger.warning(
            "The function failed at %d of %d draws (%s).",
            sum(failures.values()),
            len(runs),
            ", ".join(failures),
        )
    return runs


def runs_of(
    function: Callable[[Floats], Any],
    thetas: Floats,
    executor: Executor,
    processes: Processes | None,
) -> Runs:
    """Evaluate it at every row. Where it fails there are NaNs, and a reason."""
    function = partial(processes.call, function) if processes else function
    outcomes = list(executor.map(partial(_outcome, function), thetas))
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


def _outcome(function: Callable[[Floats], Any], theta: Floats) -> Outcome:
    try:
        values = np.asarray(function(theta.copy()), dtype=float)
    except Exception as error:  # as for a simulator, a failure is a result
        return np.empty(0), f"{type(error).__name__}: {error}"
    return values, "" if np.isfinite(values).all() else "not finite: it gave NaN or infinity"
