"""The search for those who count solves. Every run trains the emulators that lead it.

Two threads climb from the best runs of a small design. Second looks then start from the far end of
the best optimum's valley, and from any rival that an emulator of the whole box shows. No batch
depends on the budget, which only decides where the sequence ends.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.designs.ledger import Ledger
from emuinfer.designs.plans import plan_for
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.emulation.emulator import Emulator, fit_emulator
from emuinfer.emulation.process import MANY
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.search.emulated import emulated_optima
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.search.optima import RELEVANT, Optima, Optimum
from emuinfer.inference.search.optimize import Climber
from emuinfer.inference.search.starts import Candidates, no_start
from emuinfer.inference.search.threads import Thread
from emuinfer.inference.search.whole_box import GLOBAL_KERNEL, GlobalStage
from emuinfer.problems.simulator import Runs

_LEAST_BATCH = 8
_SIDE_BY_SIDE = 2  # threads
_MOST_ROUNDS, _MOST_STARTS = 40, 40  # of a thread, and of threads
_RIVALS, _APART = 2, 0.02  # looked at, and their least distance in the unit cube
_MOST_GLOBAL = 600  # runs
_TWIN = 1.5  # sds of a batch
_ARRIVED = 3.0  # sds from a known optimum
_SMOOTH = 0.5  # the median error on runs held out, over their distance from the mean


def batch_size(dimension: int) -> int:
    """Return the number of runs that are made side by side."""
    return max(_LEAST_BATCH, dimension)


class FrugalSearch:
    """Spends from a ledger until the optima are confirmed, or nothing is left."""

    def __init__(self, ledger: Ledger, posterior: Posterior, seed: int) -> None:
        self._ledger, self._posterior, self._seed = ledger, posterior, seed
        self._space, self._rng = posterior.problem.space, np.random.default_rng(seed)
        self._batch, self._design = batch_size(len(self._space)), ledger.runs
        self._each, self._planned = self._batch // _SIDE_BY_SIDE, 0  # the first for a thread
        self._optima = Optima(Climber(ledger.store, posterior))

    def run(self, given: Sequence[Floats], least_starts: int) -> GlobalStage:
        """Search, from the `given` points too."""
        size, optima, ledger = len(self._space), self._optima, self._ledger
        with progress.stage("Searching for the optima"):
            while self._design.solved.sum() < 2 * size + 3 and ledger.room:
                self._extend_design()
            if self._design.solved.sum() < size + 2:
                raise self._too_few()
            candidates = Candidates(self._posterior, self._design, peaks_only=False)
            first = candidates.take(max(least_starts, _SIDE_BY_SIDE))
            self._follow([*given, *first])
            emulator, smooth = self._whole_box()
            finished = self._follow(self._second_looks(emulator)) and not optima.unfinished
            while not (done := finished and self._is_confirmed(smooth)):
                if not ledger.room or optima.starts >= _MOST_STARTS or size > MANY:
                    break
                candidates.extend(self._extend_design())
                finished = self._follow(candidates.take(_SIDE_BY_SIDE))
                emulator, smooth = self._whole_box()
        if not optima.relevant():
            raise no_start(self._design)
        problem = self._posterior.problem
        accuracy = measure_accuracy(emulator, problem, self._held_out) if emulator else None
        return GlobalStage(ledger.runs, emulator, accuracy, optima, 0, thorough=done)

    @property
    def _held_out(self) -> Runs:
        return self._design[3::4]

    def _extend_design(self) -> Runs:
        """Unlike the usual design, this one keeps to where the model is not known to fail."""
        lower, upper = self._space.support
        plan = plan_for(self._space, "sobol", self._planned + self._batch, self._seed)
        points = np.where(self._space.led_by_prior, plan, lower + plan * (upper - lower))
        new = self._ledger.run(points[self._planned :])
        self._design, self._planned = self._design + new, len(points)
        return new

    def _follow(self, starts: Sequence[Floats]) -> bool:
        """Climb from each start, a few at a time. Tell whether the runs sufficed."""
        waiting = [Thread(self._posterior, start) for start in starts]
        self._optima.starts += len(waiting)
        while waiting:
            active, waiting = waiting[:_SIDE_BY_SIDE], waiting[_SIDE_BY_SIDE:]
            active = _without_twins([thread for thread in active if self._goes_on(thread)])
            if self._ledger.room < len(active) * self._each:
                self._optima.unfinished += map(_end_of, active)
                self._ledger.run(self._batches(active))
                return False
            if active:
                points = self._batches(active)
                runs = self._ledger.run(points)
                for k, thread in enumerate(active):
                    own = slice(k, None, len(active))
                    thread.learn(points[own], runs[own])
            waiting = active + waiting
        return True

    def _batches(self, threads: list[Thread]) -> Floats:
        each = [thread.batch(self._each, self._rng) for thread in threads]
        return np.stack(each, axis=1).reshape(-1, len(self._space))

    def _goes_on(self, thread: Thread) -> bool:
        """End a thread that has settled, is arriving at a known optimum, or cannot rival that."""
        optima, settled = self._optima, thread.is_settled if thread.rounds else False
        try:
            thread.look(self._ledger.runs)
        except (np.linalg.LinAlgError, InputError):
            return False
        point, best = thread.model.fit.point, max((o.height for o in optima.found), default=-np.inf)
        for known in optima.found if thread.rounds else ():
            if known.region.radius(point[None])[0] < _ARRIVED:
                known.starts += 1
                return False
        hopeless = (
            thread.model.fit.settled
            and thread.rounds > 1
            and (thread.model.height + thread.promise + thread.error**2 < best - RELEVANT)
        )
        if settled or hopeless:
            optima.found.append(_end_of(thread, settled=True))
            optima.found.sort(key=lambda optimum: -optimum.height)
        elif thread.rounds >= _MOST_ROUNDS:
            optima.unfinished.append(_end_of(thread))
        else:
            return True
        return False

    def _whole_box(self) -> tuple[Emulator | None, bool]:
        """Return an emulator of it, and whether that predicts the runs that were kept from it."""
        problem, runs, tested = self._posterior.problem, self._ledger.runs, self._held_out
        unseen = (runs.thetas[:, None] == tested.thetas).all(axis=2).any(axis=1)
        try:
            emulator = fit_emulator(
                problem, runs[~unseen][:_MOST_GLOBAL], "waveform", GLOBAL_KERNEL
            )
        except (np.linalg.LinAlgError, InputError):
            return None, False
        if not (len(fresh := tested.successes()) and self._optima.relevant()):
            return emulator, False
        model = self._optima.relevant()[0].model
        centre = np.median(self._design.successes().outputs, axis=0)
        error, spread = (
            np.median(
                np.linalg.norm(
                    model.standardise((fresh.outputs - guess).clip(-1e100, 1e100)), axis=1
                )
            )
            for guess in (emulator.predict(fresh.thetas), centre)
        )
        return emulator, bool(error < _SMOOTH * spread)

    def _second_looks(self, emulator: Emulator | None) -> list[Floats]:
        if not (known := self._optima.relevant()) or len(self._space) > MANY:
            return []
        best, (lower, upper) = known[0].model, self._space.support
        covariance = best.region(edges=False).covariance
        axis = int(covariance.diagonal().argmax())
        share = (best.fit.point[axis] - lower[axis]) / (upper[axis] - lower[axis])
        way = (upper[axis] - lower[axis]) * ((0.85 if share < 0.5 else 0.15) - share)
        looks = [
            (best.fit.point + way * covariance[axis] / covariance[axis, axis]).clip(lower, upper)
        ]
        for rival in emulated_optima(emulator, best)[0] if emulator else ():
            others = np.array([*looks, *(optimum.fit.point for optimum in self._optima.found)])
            if np.abs(others - rival).max(axis=1).min() > _APART and len(looks) <= _RIVALS:
                looks.append(rival)
        return looks

    def _is_confirmed(self, smooth: bool) -> bool:
        """Where the outputs are smooth, second looks suffice. Elsewhere many starts must agree."""
        optima = self._optima
        settled = bool(optima.found) and optima.relevant()[0] is optima.found[0]
        return settled and (smooth or optima.are_complete())

    def _too_few(self) -> InputError:
        if len(self._design) >= 4 * len(self._space) and not self._design.solved.any():
            return no_start(self._design)
        return InputError(
            f"{self._design.solved.sum()} of {len(self._design)} runs "
            "succeeded, which cannot start "
            f"an emulator of {len(self._space)} parameters. Raise "
            "--max-solves; these runs are kept."
        )


def _without_twins(threads: list[Thread]) -> list[Thread]:
    """Of two that are heading for one place, the higher goes on."""
    kept: list[Thread] = []
    for thread in sorted(threads, key=lambda thread: -thread.height):
        if not any(
            thread.rounds > 1 and other.region.radius(thread.region.centre[None])[0] < _TWIN
            for other in kept
        ):
            kept.append(thread)
    return kept


def _end_of(thread: Thread, settled: bool = False) -> Optimum:
    model = LinearModel(thread.posterior, replace(thread.model.fit, settled=settled))
    return Optimum(model, model.region())
