"""The rounds of training of one peak's emulator.

A round fits an emulator to the runs nearby, explores its widened posterior with a pilot chain,
and chooses a batch from the pilot's draws. The first part of the batch tests the emulator. If that
is not yet good enough, the rest is solved too, and all of it joins the next round.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from emuinfer.core.arrays import Floats
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.emulation.coarse import FilledIn, uncorrected
from emuinfer.emulation.emulator import MIN_RUNS, Emulator, fit_emulator
from emuinfer.emulation.gaussian_process import trend_size
from emuinfer.emulation.point_sets import pick_farthest
from emuinfer.inference.budget import Budget
from emuinfer.inference.posterior.exact import HUGE
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.move import Pilot
from emuinfer.inference.proposals.pilot import run_pilot
from emuinfer.inference.proposals.surrogate import (
    AnySurrogate,
    build_surrogate,
    compiled_part,
    emulated_log_densities,
    widened,
)
from emuinfer.inference.search.linear import LinearModel
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.local_emulator import LocalEmulator, log_likelihood_errors
from emuinfer.problems.simulator import Runs, Simulator

# All of these numbers are judgements.

# Batches are spread more widely than the posterior. Tested on its own draws alone, an emulator that
# is too low in a tail would never be caught there. Wider batches leave fewer runs in the bulk.
INFLATION = 1.5
_FULLY_INFLATED_DIMENSION = 8  # beyond it, a little widening already moves every draw off the bulk

_MAX_MIXTURE_DIMENSION = 24  # beyond it, no mixture follows a posterior closely enough

_CANDIDATES_PER_RUN = 8  # draws of the pilot, from which a batch is chosen
_MIN_TEST_RUNS = 2 * MIN_RUNS  # typical draws in a batch

_MAX_RADIUS = 4.0  # times the typical radius of a batch; a run beyond it would only stiffen the fit
_RUNS_PER_TREND_TERM = 3  # that a quadratic trend needs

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

    def first_rounds(self, first_region: Region, places: list[Region]) -> Iterator[LocalEmulator]:
        """Yield ever better emulators, each tested, and with a pilot on its widened posterior.

        They end when the budget has too few runs left for a test, or when a fit fails.

        Args:
            first_region: The region of the parameters that the first batch fills.
            places: The regions of other places on the peak's ridge.
        """
        budget, inflation = self.budget, self._inflation
        if self._coarse:  # which needs no runs to begin with
            yield from self._rounds(budget.runs[:0], self.peak.region().widened(inflation), places)
            return
        count = max(min(budget.effort.first_batch, budget.training_remaining - _MIN_TEST_RUNS), 0)
        # The first region is only a guess, so its batch is widened twice as much.
        runs = budget.train(self._spread(first_region, int(count), 2 * inflation - 1))
        yield from self._rounds(runs, self.peak.region().widened(inflation), places, first_region)

    def further_rounds(
        self, local: LocalEmulator, points: Floats, places: list[Region]
    ) -> Iterator[LocalEmulator]:
        """Go on from an emulator, with runs at some points where it has proved too low."""
        runs = local.runs + self.budget.train(points)
        yield from self._rounds(runs, local.pilot.region.fitted_to(local.dispersed_draws), places)

    def with_tests_learnt(self, local: LocalEmulator, places: list[Region]) -> LocalEmulator:
        """Fit an emulator again with the runs that have tested it, which costs no solve.

        It keeps the error that they measured, which it can be expected to better.
        """
        runs = local.runs + self.budget.train(local.probes) if local.probes.size else local.runs
        region = local.pilot.region.fitted_to(local.dispersed_draws)
        fitted = self._fit(runs, region, places, is_final=True)
        if fitted is None:
            return local
        return replace(
            local,
            emulator=fitted.emulator,
            waveform=fitted.waveform,
            surrogate=fitted.surrogate,
            pilot=fitted.pilot,
            fitted_runs=fitted.fitted_runs,
        )

    def _rounds(
        self, runs: Runs, region: Region, places: list[Region], first_region: Region | None = None
    ) -> Iterator[LocalEmulator]:
        """Fit, test and extend some training runs, which lie round a region, round after round."""
        budget, effort = self.budget, self.budget.effort
        max_runs = effort.max_runs_with_coarse if self._coarse else effort.max_runs
        while local := self._fit(runs, region, places):
            is_first = bool(first_region) or not len(runs)
            count = max(effort.min_batch, int(effort.batch_growth * len(runs)))
            if first_region and not budget.is_capped:  # a small first test often suffices
                count = effort.min_batch
            allowed = min(budget.remaining, budget.training_remaining, max_runs - len(runs))
            positions = self._choose_batch(local, count, first_region)[
                : int(max(min(count, allowed), 0))
            ]
            if len(positions) < (MIN_RUNS if is_first else _MIN_TEST_RUNS):
                if is_first:
                    yield local  # untested, since there is no other
                return
            test_count = max(int(effort.test_share * count), effort.min_batch)
            points = positions[:, : self.peak.posterior.parameter_count]
            tests = budget.train(points[:test_count])
            yield self._test(replace(local, runs=runs + tests), positions[:test_count], tests)
            runs += tests + budget.train(points[test_count:])
            region, first_region = local.pilot.region, None

    def tune_for_chains(self, local: LocalEmulator, places: list[Region]) -> LocalEmulator:
        """Run the pilot again, on the emulated posterior itself and not on a widened one."""
        if self._inflation == 1:
            return local
        return replace(local, pilot=self._pilot(local.surrogate, local.pilot.region, places))

    def _pilot(self, surrogate: AnySurrogate, region: Region, places: list[Region]) -> Pilot:
        """Run a pilot from the peak, with a first guess that has the region's covariance."""
        regions = [replace(region, centre=self.peak.position), region, *places]
        return run_pilot(surrogate, regions, self.settings, self.rng.spawn(1)[0])

    @property
    def _coarse(self) -> Simulator | None:
        """The coarse model that the emulator adds to. Only a mixture can then propose the moves."""
        coarse, settings = self.budget.coarse, self.settings
        is_free_to_choose = settings.sampler == "auto" and settings.emulator == "waveform"
        if not (
            coarse and is_free_to_choose and self.peak.posterior.dimension <= _MAX_MIXTURE_DIMENSION
        ):
            return None
        return coarse if coarse.is_vetted else FilledIn(coarse, self.peak.tangent)

    @property
    def _inflation(self) -> float:
        """The factor by which batches are wider than the posterior."""
        if self._coarse and self._coarse.is_vetted:  # which was trained far beyond the tails
            return 1.0
        share = min(_FULLY_INFLATED_DIMENSION / self.peak.posterior.dimension, 1)
        return 1 + (INFLATION - 1) * share

    def _widened(self, surrogate: AnySurrogate) -> AnySurrogate:
        return widened(surrogate, self._inflation, self.peak.log_density)

    def _spread(self, region: Region, count: int, inflation: float) -> Floats:
        """Return so many points that fill a region, or fewer if some have no prior density."""
        points = region.spread(count, inflation, self.rng)
        return points[self.peak.posterior.problem.space.supports(points)]

    def _fit(
        self, training_runs: Runs, region: Region, places: list[Region], is_final: bool = False
    ) -> LocalEmulator | None:
        """Fit an emulator to the runs round a region, and run its pilot. Return None on failure."""
        peak, coarse = self.peak, self._coarse
        runs = self._runs_near(region, training_runs)
        is_uncorrected = bool(coarse and coarse.is_vetted and not len(training_runs))
        if runs.solved.sum() < MIN_RUNS and not is_uncorrected:
            return None
        quadratic_terms = trend_size(peak.posterior.parameter_count, 2)
        is_quadratic = training_runs.solved.sum() >= _RUNS_PER_TREND_TERM * quadratic_terms
        try:
            if coarse and is_uncorrected:
                emulator = waveform = uncorrected(peak.posterior.problem, coarse, runs)
            else:
                emulator = waveform = self._fit_emulator(runs, self.settings.emulator, is_quadratic)
            if self.settings.emulator != "waveform":
                waveform = self._fit_emulator(runs, "waveform", is_quadratic)
            at_peak = peak.posterior.noise.log_marginal(peak.fit.residual, peak.position)
            surrogate = build_surrogate(peak.posterior, emulator, at_peak)
            pilot = self._pilot(surrogate if is_final else self._widened(surrogate), region, places)
        except np.linalg.LinAlgError:
            return None
        return LocalEmulator(emulator, waveform, surrogate, pilot, pilot.draws, runs, training_runs)

    def _fit_emulator(self, runs: Runs, target: str, is_quadratic: bool) -> Emulator:
        """Fit a Gaussian process to the "waveform" or the "rss", in units of the peak's noise."""
        evaluator = self.budget.evaluator
        return fit_emulator(
            evaluator.problem,
            runs,
            target,
            self.kernel or self.budget.effort.local_kernel,
            evaluator.store.folder,
            standardise=self.peak.standardise,
            curved=is_quadratic,
            generalised=self.peak.generalised_rss() if target == "rss" else None,
            coarse=self._coarse,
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
        allowance = INFLATION * self._inflation
        if first_region and first_region.covers(draws[:, :parameter_count], allowance):
            spread = self._spread(first_region, count, self._inflation)
            points[: len(spread)] = spread
            return candidates[:count]
        rows = list(range(count))
        # Among many parameters, or with no run yet, the least known are merely the farthest out.
        if self.budget.effort.covers_box and len(local.runs):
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
            share = (failures + 1) / (len(batch) + 2)  # Laplace's rule of succession
            local = replace(local, failing_share=share)
        if solved.sum() < MIN_RUNS:
            return local

        residuals = posterior.problem.observations - batch.successes().outputs
        # More runs cannot mend what the compression of a long series loses, so that is left out.
        uncompressed = build_surrogate(
            posterior, local.emulator, compiled_part(surrogate).max_log_likelihood, compressed=False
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
    errors = np.nan_to_num(errors, nan=HUGE).clip(-HUGE, HUGE)
    errors -= np.median(errors)
    log_weights = log_weights + (-errors).clip(min=0)
    # About √n runs share the greatest weight, so that no single one decides.
    greatest = np.sort(log_weights)[-int(1 + np.sqrt(log_weights.size + 1))]
    weights = softmax(np.minimum(log_weights, greatest))
    # A proposal that is far too high is only refused, however far above the upper quartile it is.
    errors = errors.clip(max=_REFUSED_ERROR + np.quantile(errors, 0.75))
    return float(np.sqrt(np.cov(errors, aweights=weights))), float(1 / (weights @ weights))
