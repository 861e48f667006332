"""The global stage: a design over the whole box, its emulator, and the optima that it leads to.

Where the emulator predicts the data well, the starts are made on it, and the simulator only
polishes what they find. Elsewhere starts are made on the simulator, from ever larger designs, until
new ones have stopped finding anything new. In many dimensions no design covers the box, and a
step is dear, so a few starts are taken part of the way.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.designs.plans import plan_for
from emuinfer.designs.store import RunStore
from emuinfer.emulation.accuracy import Accuracy, measure_accuracy
from emuinfer.emulation.emulator import Emulator, fit_emulator
from emuinfer.emulation.process import MANY
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.emulated import emulated_optima, predicts_the_data
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.optima import CONFIRMED, Optima
from emuinfer.inference.search.optimize import Climber
from emuinfer.inference.search.starts import Candidates, no_start
from emuinfer.problems.simulator import Runs

GLOBAL_KERNEL = "matern52"
GLOBAL_RUNS = 128
_MAX_GROWTH = 16  # of the design, when too few of its runs succeed
_HELD_OUT = 8  # one run in this many tests the emulator
_POLISHED_OPTIMA = 4
_SOLVES_PER_PARAMETER = 8000  # that the starts may take, for up to three parameters
_GLANCE = (0.5, 12)  # tolerance and steps of a start in many dimensions
_LISTED = 10  # optima in a summary


@dataclass(frozen=True, eq=False)
class GlobalStage:
    """The emulator is missing if it was not wanted, or could not be fitted."""

    runs: Runs
    emulator: Emulator | None
    accuracy: Accuracy | None
    optima: Optima
    emulator_starts: int  # 0 unless the emulator was trusted
    thorough: bool  # whether the search ended because it was finding nothing new

    @property
    def best(self) -> LinearModel:
        return self.optima.relevant()[0].model

    @property
    def confirmed(self) -> bool:
        """Whether several starts reached the best optimum, or as many as can be afforded."""
        best = self.optima.relevant()[0]
        return best.starts >= CONFIRMED or best.fit.point.size > MANY

    def summary(self) -> dict[str, Any]:
        """Say how many starts were made, and what they found."""
        space, optima = self.best.posterior.problem.space, self.optima
        listed = list(dict.fromkeys([*optima.relevant(), *optima.found]))[:_LISTED]
        return {
            "starts": optima.starts,
            "emulator_starts": self.emulator_starts,
            "distinct_optima": len(optima.found),
            "unfinished": len(optima.unfinished),
            "rugged": not self.thorough,
            "optima": [
                {
                    "parameters": dict(zip(space.names, space.from_unit(o.fit.point), strict=True)),
                    "rss": o.fit.rss,
                    "below_best": self.best.height - o.height,
                    "starts": o.starts,
                }
                for o in listed
            ],
        }


def default_size(dimension: int) -> int:
    """Return the number of runs in the global design."""
    return max(GLOBAL_RUNS, 16 * dimension) if dimension <= MANY else GLOBAL_RUNS


def global_design(store: RunStore, cap: int | None, seed: int = 0) -> Runs:
    """Run a Sobol design of at most `cap` runs. Imported runs take the place of its first ones."""
    dimension = len(store.problem.space)
    size = default_size(dimension)
    largest = cap or _MAX_GROWTH * size
    imported = store.imported()[:MAX_TRAINING_POINTS]
    while True:
        points = plan_for(store.problem.space, "sobol", min(size, largest), seed)[len(imported) :]
        runs = imported + store.run(points, "training", "Running the global design")
        if runs.solved.sum() >= 4 * min(dimension, MANY) or size >= largest:
            return runs
        size *= 2


def search(
    store: RunStore,
    posterior: Posterior,
    runs: Runs,
    kernel: str | None = GLOBAL_KERNEL,
    given: Sequence[Floats] = (),
    least_starts: int = 1,
    seed: int = 0,
) -> GlobalStage:
    """Find the optima, starting from the `given` points too. With no kernel, use no emulator."""
    space = store.problem.space
    if len(space) > MANY:
        return _glance(store, posterior, runs, given, least_starts)
    emulator, accuracy, tested = _global_emulator(store, runs, kernel)
    optima, candidates = Optima(Climber(store, posterior)), Candidates(posterior, runs)
    emulator_starts, agreed = 0, False
    with progress.stage("Searching for the optima") as update:
        _start_at_given(given, optima.search_from)
        if space.led_by_prior.any():
            optima.search_from(space.design_points(np.full((1, len(space)), 0.5))[0])
        for best_run in filter(None, map(optima.climber.start_at, candidates.take(1))):
            rough, points = LinearModel(posterior, best_run), list[Floats]()
            if emulator and predicts_the_data(emulator, rough, tested):
                points, emulator_starts = emulated_optima(emulator, rough)
            for point in points[:_POLISHED_OPTIMA]:
                optima.search_from(point)
            optima.search_from(best_run)
            agreed = 0 < len(points) <= _POLISHED_OPTIMA and len(optima.relevant()) == 1
            agreed &= not optima.unfinished
        budget = len(store.requested) + _SOLVES_PER_PARAMETER * min(len(space), 3)
        while optima.starts < least_starts or not (agreed or optima.are_complete()):
            if len(store.requested) > budget and optima.starts >= least_starts:
                break
            if not (fresh := candidates.take(1)):
                if candidates.size > max(budget, 64 * least_starts) or not runs.solved.any():
                    break
                larger = plan_for(space, "sobol", 2 * max(candidates.size, GLOBAL_RUNS // 2), seed)
                candidates.extend(store.run(larger[candidates.size :], "optimization"))
            for point in fresh:
                optima.search_from(point)
            update(len(store.requested), budget)
        store.save()
    if not optima.relevant():
        raise no_start(runs)
    thorough = agreed or optima.are_complete()
    return GlobalStage(runs, emulator, accuracy, optima, emulator_starts, thorough)


def _glance(
    store: RunStore, posterior: Posterior, runs: Runs, given: Sequence[Floats], least_starts: int
) -> GlobalStage:
    """Climb from the prior's middle and from the best runs; the posterior's own search goes on."""
    space, optima = store.problem.space, Optima(Climber(store, posterior))
    candidates = Candidates(posterior, runs).take(max(least_starts, 2))
    with progress.stage("Searching for the optima"):
        _start_at_given(given, lambda point: optima.note_climb(point, *_GLANCE))
        for point in (space.design_points(np.full((1, len(space)), 0.5))[0], *candidates):
            if optima.starts < max(least_starts, len(given) + 2):
                optima.note_climb(point, *_GLANCE)
        store.save()
    if not optima.relevant():
        raise no_start(runs)
    return GlobalStage(runs, None, None, optima, 0, thorough=False)


def _start_at_given(given: Sequence[Floats], search_from: Callable[[Floats], object]) -> None:
    for point in given:
        if not search_from(point):
            raise InputError("The simulator fails at the given start. Give another --start.")


def _global_emulator(
    store: RunStore, runs: Runs, kernel: str | None
) -> tuple[Emulator | None, Accuracy | None, Runs]:
    """Return the emulator, its accuracy, and the runs that were kept from it to measure that."""
    problem, split = store.problem, len(runs) - len(runs) // _HELD_OUT
    if not kernel or runs[:split].solved.sum() < len(problem.space) + 3:
        return None, None, runs[split:]
    try:
        with progress.stage("Fitting the global emulator"):
            emulator = fit_emulator(problem, runs[:split], "waveform", kernel, store.folder)
    except np.linalg.LinAlgError:
        return None, None, runs[split:]
    return emulator, measure_accuracy(emulator, problem, runs[split:]), runs[split:]
