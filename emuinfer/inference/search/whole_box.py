"""The global stage: a design over the whole box, its emulator, and the optima that it leads to."""

from dataclasses import dataclass

import numpy as np

from emuinfer.core import progress
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.designs.plans import plan
from emuinfer.designs.store import RunStore
from emuinfer.emulation.accuracy import Accuracy, measure_accuracy
from emuinfer.emulation.emulator import Emulator, fit_emulator
from emuinfer.inference.search.optimize import Fit, least_squares_fits, sqp_optima
from emuinfer.problems.simulator import Runs

GLOBAL_KERNEL = "matern52"
GLOBAL_RUNS = 128
_MAX_GROWTH = 16  # of the design, when too few of its runs succeed
_HELD_OUT = 8  # one run in this many tests the emulator
_POLISHED_OPTIMA = 3


@dataclass(frozen=True, eq=False)
class GlobalStage:
    """The emulator is missing if it was not wanted, or if too few runs succeeded."""

    runs: Runs
    emulator: Emulator | None
    accuracy: Accuracy | None
    fits: list[Fit]  # least-squares optima on the simulator, the best first


def default_size(dimension: int) -> int:
    """Return the number of runs in the global design."""
    return max(GLOBAL_RUNS, 16 * dimension)


def global_design(store: RunStore, cap: int | None, seed: int = 0) -> Runs:
    """Run a Sobol design of at most `cap` runs. Imported runs take the place of its first ones."""
    dimension = len(store.problem.space)
    size = default_size(dimension)
    largest = cap or _MAX_GROWTH * size
    imported = store.imported()[:MAX_TRAINING_POINTS]
    while True:
        points = plan("sobol", min(size, largest), dimension, seed)[len(imported) :]
        runs = imported + store.run(points, "training", "Running the global design")
        if runs.solved.sum() >= 4 * dimension or size >= largest:
            break
        size *= 2
    if not runs.solved.any():
        commonest = next(iter(runs.failures()))
        example = next(reason for reason in runs.reasons if reason.startswith(commonest))
        raise InputError(
            f"All {len(runs)} runs of the design failed, most often thus: {example}. "
            "If that does not show the cause, check the bounds and the units of the inputs."
        )
    return runs


def search(store: RunStore, runs: Runs, kernel: str | None = GLOBAL_KERNEL) -> GlobalStage:
    """Find the least-squares optima. With no kernel, no emulator has any part in it."""
    problem = store.problem
    successes = runs.successes()
    best_runs = problem.space.to_unit(successes.thetas[np.argsort(problem.rss(successes.outputs))])
    starts = list(best_runs[: _POLISHED_OPTIMA + 1])
    emulator = accuracy = None
    split = len(runs) - len(runs) // _HELD_OUT
    if kernel and runs[:split].solved.sum() >= len(problem.space) + 3:
        with progress.stage("Fitting the global emulator"):
            emulator = fit_emulator(problem, runs[:split], "waveform", kernel, store.folder)
            accuracy = measure_accuracy(emulator, problem, runs[split:])
            starts = [*sqp_optima(emulator, problem)[:_POLISHED_OPTIMA], best_runs[0]]
    with progress.stage("Polishing the optimum on the simulator"):
        fits = least_squares_fits(store, starts)
        store.save()
    if not fits:
        raise InputError(
            "The simulator fails at the best runs of the design. If those were imported, check "
            "that they come from the same model."
        )
    return GlobalStage(runs, emulator, accuracy, fits)
