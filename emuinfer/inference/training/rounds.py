"""One round of training round one peak: fit, explore, choose, solve and test.

Each batch first tests the emulator, and then joins it in the next round.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.emulation.emulator import MIN_RUNS, Emulator, fit_emulator
from emuinfer.emulation.process import MANY, trend_size
from emuinfer.emulation.whitening import farthest
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.pilot import run_pilot
from emuinfer.inference.proposals.surrogate import (
    Surrogate,
    build_surrogate,
    emulated_log_densities,
    widened,
)
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.stage import Stage, log_likelihood_errors
from emuinfer.problems.simulator import Runs

# Batches are spread more widely than the posterior. Tested on its own draws alone, an emulator that
# is too low in a tail would never be caught there.
_INFLATION = 1.5
_LEAST_CHECKS = 6
_FAR = 4.0  # times the typical radius of a batch; a run beyond it would only stiffen the fit
_MISSED = 5.0  # fall in log density for each coordinate; a normal distribution's draws have 0.5
_REFUSED = 2.0  # an error in log-likelihood
_MOST_RUNS = 3600  # beyond them a fit costs more than the solves that it saves


@dataclass(frozen=True, eq=False)
class Trainer:
    """Its generator does not follow the chains' seed, so that another seed reuses its runs."""

    budget: Budget
    peak: LinearModel
    settings: Settings
    kernel: str | None
    rng: np.random.Generator

    def rounds(self, guess: Region, known: Floats) -> Iterator[Stage]:
        """Yield ever better emulators, each with a pilot on its widened posterior.

        The first runs fill the region that is the `guess`. `known` are positions in the mode.
        """
        budget, size = self.budget, self.peak.posterior.parameters
        region, pilot, inflation = self.peak.region(), None, self._inflation
        region = replace(region, covariance=inflation**2 * region.covariance)
        count = int(min(budget.effort.first_batch, 0.75 * budget.training_room))
        made = budget.train(guess.spread(count, 2 * inflation - 1, self.rng))
        while stage := self._fit(self._nearby(made, region), made, region, known, pilot):
            growth = budget.effort.growth * (pilot is not None or budget.is_capped)
            count = max(budget.effort.least_batch, int(growth * len(made)))
            positions = self._choose(stage, count, guess if pilot is None else None)
            room = min(budget.room, budget.training_room, _MOST_RUNS - len(made))
            positions = positions[: int(min(count, room))]
            if len(positions) < min(_LEAST_CHECKS, 3 if pilot is None else count):
                yield from [stage] * (pilot is None)
                return
            made += (check := budget.train(positions[:, :size]))
            yield self._tested(replace(stage, runs=made), positions, check)
            pilot, region = stage.pilot, stage.pilot.region

    def frozen(self, stage: Stage, known: Floats) -> Stage:
        """Tune the move on the emulated posterior itself, for the chains."""
        earlier = stage.pilot
        pilot = run_pilot(stage.surrogate, known, earlier.region, self.settings, self.rng, earlier)
        return replace(stage, pilot=pilot)

    @property
    def _inflation(self) -> float:
        """In many dimensions a little widening already moves every draw out of the posterior."""
        return 1 + (_INFLATION - 1) * min(8 / self.peak.posterior.dimension, 1)

    def _is_bent(self, surrogate: Surrogate) -> bool:
        """Tell whether the posterior is so thin and curved that its own tangent misses it."""
        tangent = self.peak.region().spread(64, 1.0, np.random.default_rng(0))
        heights = emulated_log_densities(surrogate, np.vstack([self.peak.position, tangent]))
        return bool(heights[0] - np.median(heights[1:]) > _MISSED * tangent.shape[1])

    def _nearby(self, made: Runs, region: Region) -> Runs:
        """Return the runs round a region, with the newest first, since those tune the kernel."""
        space, own = self.peak.posterior.problem.space, set(map(bytes, made.thetas))
        others = self.budget.runs[np.array([bytes(t) not in own for t in self.budget.runs.thetas])]
        region, limit = region.leading(len(space)), _FAR * np.sqrt(len(space))
        nearest, least = np.argsort(region.radius(space.to_unit(others.thetas))), 2 * len(space) + 2
        others = others[nearest[: len(made) + least]]
        runs = (made[::-1] + others)[:MAX_TRAINING_POINTS]
        radii = region.radius(space.to_unit(runs.thetas))
        return runs[radii <= np.sort(radii[runs.solved])[:least].max(initial=limit)]

    def _fit(
        self, runs: Runs, made: Runs, region: Region, known: Floats, earlier: Pilot | None
    ) -> Stage | None:
        peak, evaluator, target = self.peak, self.budget.evaluator, self.settings.emulator
        size, count = peak.posterior.parameters, int(runs.solved.sum())
        # In many dimensions a smoother kernel swings wildly between the sparse runs of a tail.
        kernel = self.kernel or ("rbf" if size <= MANY else "matern52")

        def fit(target: str) -> Emulator:
            return fit_emulator(
                evaluator.problem, runs, target, kernel, evaluator.store.folder,
                standardise=peak.standardise, curved=made.solved.sum() >= 3 * trend_size(size, 2),
                generalised=peak.generalised_rss() if target == "rss" else None,
            )  # fmt: skip

        if count < MIN_RUNS:
            return None
        try:
            emulator = fit(target)
            waveform = emulator if target == "waveform" else fit("waveform")
            highest = peak.posterior.noise.log_marginal(peak.fit.residual, peak.position)
            surrogate = build_surrogate(peak.posterior, emulator, highest)
            wide = widened(surrogate, self._inflation, peak.height)
            rng, is_bent = self.rng.spawn(1)[0], self._is_bent(surrogate)
            pilot = run_pilot(wide, known, region, self.settings, rng, earlier, is_bent)
        except np.linalg.LinAlgError:
            return None
        return Stage(emulator, waveform, surrogate, pilot, pilot.draws, runs, made)

    def _choose(self, stage: Stage, count: int, guess: Region | None) -> Floats:
        """Return some typical draws, and then as many of those that the emulator knows least.

        If the posterior lies where it was guessed to, the guess gives them all. That depends on no
        mild prior, so a run with another reuses them.
        """
        draws, size, rng = stage.pilot.draws, self.peak.posterior.parameters, self.rng.spawn(1)[0]
        chosen, typical = draws[rng.choice(len(draws), 8 * count)], max(count // 2, _LEAST_CHECKS)
        if guess and guess.covers(draws[:, :size], _INFLATION * self._inflation):
            chosen[:count, :size] = guess.spread(count, self._inflation, self.rng)
            return chosen[:count]
        rows = list(range(count))
        if size <= MANY:  # among more, the least known draws are merely the farthest out
            # The predictive variance grows with the distance, in length scales, to the nearest run.
            scales, space = stage.emulator.process.transform.T, stage.emulator.space
            taken = np.vstack([space.to_unit(stage.fitted.thetas), chosen[:typical, :size]])
            rows[typical:] = farthest(chosen[:, :size] @ scales, taken @ scales, count - typical)
        return self._distinct(stage, chosen[rows], rng)

    def _distinct(self, stage: Stage, positions: Floats, rng: np.random.Generator) -> Floats:
        """A pilot has few draws, so those that were picked twice move on."""
        wide, seen = widened(stage.surrogate, self._inflation, self.peak.height), set[bytes]()
        for position in positions:
            if bytes(position) in seen:
                position[:] = stage.pilot.move.propose(wide, position.copy(), rng, Counter())[0]
            seen.add(bytes(position))
        return positions[np.sort(np.unique(positions, axis=0, return_index=True)[1])]

    def _tested(self, stage: Stage, positions: Floats, check: Runs) -> Stage:
        """Measure the error's sd over the posterior; a constant error cancels in every ratio.

        Each run is weighed by the greater of its exact and its emulated density, over the widened
        one that it was drawn from. So a tail that the emulator hides counts in full.
        """
        posterior, surrogate, solved = self.peak.posterior, stage.surrogate, check.solved
        wide = widened(surrogate, self._inflation, self.peak.height)
        logs = np.subtract(*(emulated_log_densities(own, positions) for own in (surrogate, wide)))
        failing = (softmax(logs) @ ~solved * len(check) + 1) / (len(check) + 2)  # Laplace's rule
        stage = replace(stage, failing=failing * (not (stage.fitted.solved.all() and solved.all())))
        if solved.sum() < _LEAST_CHECKS // 2:
            return stage
        residuals = posterior.problem.observations - check.successes().outputs
        # More runs cannot mend what the compression of a long series loses, so that is left out.
        whole = build_surrogate(posterior, stage.emulator, surrogate.peak, compressed=False)
        errors = log_likelihood_errors(posterior, whole, positions[solved], residuals)
        errors = np.nan_to_num(errors - np.median(errors), nan=1e100).clip(-1e100, 1e100)
        logs = logs[solved] + (-errors).clip(min=0)
        # Several runs share the greatest weight, so that no single one decides.
        weights = softmax(np.minimum(logs, np.sort(logs)[-int(1 + np.sqrt(logs.size + 1))]))
        # A proposal that is far too high is only refused, however high it is.
        errors = errors.clip(max=_REFUSED + np.quantile(errors, 0.75))
        return replace(
            stage,
            error=float(np.sqrt(np.cov(errors, aweights=weights))),
            checks=float(1 / (weights @ weights)),
            accuracy=measure_accuracy(stage.emulator, posterior.problem, check),
        )
