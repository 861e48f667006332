"""The rounds of training of one peak's emulator.

A round fits an emulator to the runs nearby, explores its widened posterior with a pilot chain,
chooses a batch from the pilot's draws, and solves it. The batch first tests the emulator, and then
joins it in the next round.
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
from emuinfer.emulation.gaussian_process import MANY_PARAMETERS, trend_size
from emuinfer.emulation.point_sets import pick_farthest
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.exact import HUGE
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
from emuinfer.inference.training.local_emulator import LocalEmulator, log_likelihood_errors
from emuinfer.problems.simulator import Runs

# All of these numbers are judgements.

# Batches are spread more widely than the posterior. Tested on its own draws alone, an emulator that
# is too low in a tail would never be caught there. Wider batches leave fewer runs in the bulk.
_INFLATION = 1.5
_FULLY_INFLATED_DIMENSION = 8  # beyond it, a little widening already moves every draw off the bulk

_FIRST_BATCH_SHARE = 0.75  # of the training runs that are left, so that some remain for a test
_CANDIDATES_PER_RUN = 8  # draws of the pilot, from which a batch is chosen
_MIN_TEST_RUNS = 6  # typical draws in a batch
_MIN_RUNS_FOR_ERROR = 3  # solved runs, with fewer of which the error is not measured
_MAX_RUNS = 3600  # beyond them a fit costs more than the solves that it saves

_MAX_RADIUS = 4.0  # times the typical radius of a batch; a run beyond it would only stiffen the fit
_RUNS_PER_TREND_TERM = 3  # that a quadratic trend needs

# A posterior is called curved if the median draw of its normal approximation lies so far below the
# peak in log density, for each coordinate. For a normal posterior that would be 0.5.
_CURVED_FALL = 5.0
_CURVATURE_DRAWS = 64

# An emulated log-likelihood that is too high by this much is nearly always refused.
_REFUSED_ERROR = 2.0


@dataclass(frozen=True, eq=False)
class Trainer:
    """The trainer of the local emulator round one peak.

    Attributes:
        budget: Pays for the runs, and holds those of the search.
        peak: The peak, with its normal approximation.
        settings: The user's choices.
        kernel: The kernel of the Gaussian process, if a design study has chosen it.
        rng: A generator that ignores the chains' seed, so that another seed reuses the runs.
    """

    budget: Budget
    peak: LinearModel
    settings: Settings
    kernel: str | None
    rng: np.random.Generator

    def rounds(self, first_region: Region, mode_positions: Floats) -> Iterator[LocalEmulator]:
        """Yield ever better emulators, each tested, and with a pilot on its widened posterior.

        They end when the budget has too few runs left for a test, or when a fit fails.

        Args:
            first_region: The region of the parameters that the first batch fills.
            mode_positions: Positions that surely lie in the peak's mode, its own first.
        """
        budget, inflation = self.budget, self._inflation
        region = self.peak.region()
        region = replace(region, covariance=inflation**2 * region.covariance)
        count = int(min(budget.effort.first_batch, _FIRST_BATCH_SHARE * budget.training_remaining))
        # The first region is only a guess, so its batch is widened twice as much.
        training_runs = budget.train(first_region.spread(count, 2 * inflation - 1, self.rng))
        pilot = None
        while local := self._fit(training_runs, region, mode_positions, pilot):
            is_first_round = pilot is None
            count = self._batch_size(len(training_runs), is_first_round)
            positions = self._choose_batch(local, count, first_region if is_first_round else None)
            allowed = min(
                budget.remaining, budget.training_remaining, _MAX_RUNS - len(training_runs)
            )
            positions = positions[: int(min(count, allowed))]
            if is_first_round and len(positions) < _MIN_RUNS_FOR_ERROR:
                yield local  # untested, since there is no other
                return
            if not is_first_round and len(positions) < min(_MIN_TEST_RUNS, count):
                return
            batch = budget.train(positions[:, : self.peak.posterior.parameter_count])
            training_runs += batch
            yield self._test(replace(local, runs=training_runs), positions, batch)
            pilot, region = local.pilot, local.pilot.region

    def tune_for_chains(self, local: LocalEmulator, mode_positions: Floats) -> LocalEmulator:
        """Run the pilot again, on the emulated posterior itself and not on a widened one."""
        earlier = local.pilot
        pilot = run_pilot(
            local.surrogate, mode_positions, earlier.region, self.settings, self.rng, earlier
        )
        return replace(local, pilot=pilot)

    @property
    def _inflation(self) -> float:
        """The factor by which batches are wider than the posterior."""
        share = min(_FULLY_INFLATED_DIMENSION / self.peak.posterior.dimension, 1)
        return 1 + (_INFLATION - 1) * share

    def _widened(self, surrogate: Surrogate) -> Surrogate:
        return widened(surrogate, self._inflation, self.peak.log_density)

    def _batch_size(self, runs_so_far: int, is_first_round: bool) -> int:
        """Return the size of the next batch. Without a cap, a small first test often suffices."""
        effort = self.budget.effort
        if is_first_round and not self.budget.is_capped:
            return effort.min_batch
        return max(effort.min_batch, int(effort.batch_growth * runs_so_far))

    def _fit(
        self, training_runs: Runs, region: Region, mode_positions: Floats, earlier: Pilot | None
    ) -> LocalEmulator | None:
        """Fit an emulator to the runs round a region, and run its pilot. Return None on failure."""
        peak = self.peak
        runs = self._runs_near(region, training_runs)
        if runs.solved.sum() < MIN_RUNS:
            return None
        quadratic_terms = trend_size(peak.posterior.parameter_count, 2)
        is_quadratic = training_runs.solved.sum() >= _RUNS_PER_TREND_TERM * quadratic_terms
        try:
            emulator = waveform = self._fit_emulator(runs, self.settings.emulator, is_quadratic)
            if self.settings.emulator != "waveform":
                waveform = self._fit_emulator(runs, "waveform", is_quadratic)
            at_peak = peak.posterior.noise.log_marginal(peak.fit.residual, peak.position)
            surrogate = build_surrogate(peak.posterior, emulator, at_peak)
            pilot = run_pilot(
                self._widened(surrogate),
                mode_positions,
                region,
                self.settings,
                self.rng.spawn(1)[0],
                earlier,
                self._is_curved(surrogate),
            )
        except np.linalg.LinAlgError:
            return None
        return LocalEmulator(emulator, waveform, surrogate, pilot, pilot.draws, runs, training_runs)

    def _fit_emulator(self, runs: Runs, target: str, is_quadratic: bool) -> Emulator:
        """Fit a Gaussian process to the "waveform" or the "rss", in units of the peak's noise."""
        kernel = self.kernel
        if not kernel:
            # In many dimensions a smoother kernel swings wildly between the sparse runs of a tail.
            kernel = "rbf" if self.peak.posterior.parameter_count <= MANY_PARAMETERS else "matern52"
        evaluator = self.budget.evaluator
        return fit_emulator(
            evaluator.problem,
            runs,
            target,
            kernel,
            evaluator.store.folder,
            standardise=self.peak.standardise,
            curved=is_quadratic,
            generalised=self.peak.generalised_rss() if target == "rss" else None,
        )

    def _runs_near(self, region: Region, training_runs: Runs) -> Runs:
        """Select the runs round a region, from this peak's training and from all other runs.

        The newest come first, since the first runs tune the kernel. Enough solved runs for a fit
        are taken however far they lie.
        """
        space = self.peak.posterior.problem.space
        region = region.leading(len(space))
        min_solved = min_training_runs(len(space))

        training_thetas = set(map(bytes, training_runs.thetas))
        all_runs = self.budget.runs
        others = all_runs[np.array([bytes(row) not in training_thetas for row in all_runs.thetas])]
        by_distance = np.argsort(region.radius(space.to_unit(others.thetas)))
        others = others[by_distance[: len(training_runs) + min_solved]]

        runs = (training_runs[::-1] + others)[:MAX_TRAINING_POINTS]
        radii = region.radius(space.to_unit(runs.thetas))
        nearest_solved = np.sort(radii[runs.solved])[:min_solved]
        return runs[radii <= nearest_solved.max(initial=_MAX_RADIUS * np.sqrt(len(space)))]

    def _is_curved(self, surrogate: Surrogate) -> bool:
        """Tell whether the posterior is so thin and curved that its normal approximation misses."""
        draws = self.peak.region().spread(_CURVATURE_DRAWS, 1.0, np.random.default_rng(0))
        log_densities = emulated_log_densities(surrogate, np.vstack([self.peak.position, draws]))
        fall = log_densities[0] - np.median(log_densities[1:])
        return bool(fall > _CURVED_FALL * draws.shape[1])

    def _choose_batch(
        self, local: LocalEmulator, count: int, first_region: Region | None
    ) -> Floats:
        """Return some typical draws of the pilot, and then as many that the emulator knows least.

        If the posterior lies within the `first_region`, that gives all of the batch instead. It
        depends on no mild prior, so an inference with another prior reuses the runs.
        """
        draws, parameter_count = local.pilot.draws, self.peak.posterior.parameter_count
        rng = self.rng.spawn(1)[0]
        candidates = draws[rng.choice(len(draws), _CANDIDATES_PER_RUN * count)]
        points = candidates[:, :parameter_count]  # a view
        allowance = _INFLATION * self._inflation
        if first_region and first_region.covers(draws[:, :parameter_count], allowance):
            points[:count] = first_region.spread(count, self._inflation, self.rng)
            return candidates[:count]
        rows = list(range(count))
        if (
            parameter_count <= MANY_PARAMETERS
        ):  # among more, the least known draws are merely the farthest out
            typical_count = max(count // 2, _MIN_TEST_RUNS)
            fitted_points = local.emulator.space.to_unit(local.fitted_runs.thetas)
            taken = np.vstack([fitted_points, points[:typical_count]])
            # The predictive variance grows with the distance, in length scales, to the nearest run.
            scales = local.emulator.process.transform.T
            rows[typical_count:] = pick_farthest(
                points @ scales, taken @ scales, count - typical_count
            )
        return self._make_distinct(local, candidates[rows], rng)

    def _make_distinct(
        self, local: LocalEmulator, positions: Floats, rng: np.random.Generator
    ) -> Floats:
        """Move on any draw that was picked twice, as a pilot has few. Drop any that stays put."""
        wide = self._widened(local.surrogate)
        seen: set[bytes] = set()
        for position in positions:
            if bytes(position) in seen:
                position[:], _ = local.pilot.move.propose(wide, position.copy(), rng, Counter())
            seen.add(bytes(position))
        _, first_rows = np.unique(positions, axis=0, return_index=True)
        return positions[np.sort(first_rows)]

    def _test(self, local: LocalEmulator, positions: Floats, batch: Runs) -> LocalEmulator:
        """Measure an emulator's error, and its share of failures, on a batch that it has not seen.

        The batch was drawn from the widened posterior, so its runs get importance weights.
        """
        posterior, surrogate, solved = self.peak.posterior, local.surrogate, batch.solved
        log_weights = emulated_log_densities(surrogate, positions)
        log_weights -= emulated_log_densities(self._widened(surrogate), positions)
        if not (local.fitted_runs.solved.all() and solved.all()):
            failures = softmax(log_weights) @ ~solved * len(batch)
            local = replace(
                local, failing_share=(failures + 1) / (len(batch) + 2)
            )  # Laplace's rule
        if solved.sum() < _MIN_RUNS_FOR_ERROR:
            return local

        residuals = posterior.problem.observations - batch.successes().outputs
        # More runs cannot mend what the compression of a long series loses, so that is left out.
        uncompressed = build_surrogate(
            posterior, local.emulator, surrogate.max_log_likelihood, compressed=False
        )
        errors = log_likelihood_errors(posterior, uncompressed, positions[solved], residuals)
        error, effective_runs = _error_sd(errors, log_weights[solved])
        accuracy = measure_accuracy(local.emulator, posterior.problem, batch)
        return replace(local, error=error, effective_test_runs=effective_runs, accuracy=accuracy)


def min_training_runs(parameter_count: int) -> int:
    """Return the fewest runs that start a local emulator: twice the terms of a linear trend."""
    return 2 * parameter_count + 2


def _error_sd(errors: Floats, log_weights: Floats) -> tuple[float, float]:
    """Return the weighted sd of some errors in log-likelihood, and their effective number.

    A constant error cancels in every ratio, so only the sd matters. The `log_weights` are those of
    the emulated posterior. Where the exact density is higher, that is taken instead, so that a tail
    which the emulator hides counts in full.
    """
    errors = np.nan_to_num(errors - np.median(errors), nan=HUGE).clip(-HUGE, HUGE)
    log_weights = log_weights + (-errors).clip(min=0)
    # About √n runs share the greatest weight, so that no single one decides.
    greatest = np.sort(log_weights)[-int(1 + np.sqrt(log_weights.size + 1))]
    weights = softmax(np.minimum(log_weights, greatest))
    # A proposal that is far too high is only refused, however far above the upper quartile it is.
    errors = errors.clip(max=_REFUSED_ERROR + np.quantile(errors, 0.75))
    return float(np.sqrt(np.cov(errors, aweights=weights))), float(1 / (weights @ weights))
