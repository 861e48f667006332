"""The last stage, `draw`: the chains, and the choice of what proposes their positions.

By default the emulators propose. Where they prove too low, they are trained there again. If
they are still poor, a mixture is fitted to solves in their place. After each such change the chains
begin again, so all the draws that are kept come from one fixed kernel.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from emuinfer.assessment.convergence import lengthening_factor, shortfall
from emuinfer.assessment.emulator_error import needs_no_correction
from emuinfer.assessment.modes import survey_modes
from emuinfer.core.arrays import Array, Floats
from emuinfer.core.version import __version__
from emuinfer.engine.choices import MIXTURE_STARTUP_SOLVES, solves_to_correct
from emuinfer.engine.mixture import fit_to_solves, with_near_places
from emuinfer.engine.retraining import retrain, tested_beyond_draws, with_reinforced_moves
from emuinfer.engine.stages import Trained
from emuinfer.inference.sampling.chain import Sampler
from emuinfer.inference.sampling.corrected import CorrectedSampler, DefensiveSampler, MixtureSampler
from emuinfer.inference.sampling.emulated import EmulatorSampler
from emuinfer.inference.sampling.exact import ExactSampler
from emuinfer.inference.sampling.runner import Sampled, sample
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.settings import LEAST_BUDGETED_ESS, Settings
from emuinfer.inference.training.modes import NOTABLE_MASS, Modes
from emuinfer.machinery.plain_data import digest
from emuinfer.problems.simulator import Simulator

# Judgements: each of these learns from the draws of the last attempt, and costs solves.
_MAX_RETRAININGS = _MAX_MIXTURES = 3
_MAX_REINFORCEMENTS = 2
_DRAWS_IN_MODE = 5  # where so many effective ones are expected, one run in 150 has none


@dataclass(frozen=True, eq=False)
class Drawn(Trained):
    """The finished chains."""

    method: str  # the one that was used, which a cap or a failed fit may have changed
    sampler: str
    sampled: Sampled
    checkpoints: list[Path]  # to be removed when the whole job has ended well

    @property
    def spares_solver(self) -> bool:
        """Whether all that follows the chains must come from the emulator."""
        return self.method == "emulator" or self.budget.is_capped


def draw(trained: Trained, extended: Simulator | None = None) -> Drawn:
    """Run the chains, or continue them from their checkpoint. Correct them if that can be paid.

    An `extended` simulator gives the problem's outputs and then more. It makes some of the solves.
    """
    settings, budget = trained.settings, trained.budget
    trained = tested_beyond_draws(trained)
    chains, emulators = _Chains(trained, extended), trained.modes.emulators
    if settings.method == "exact":
        return chains.on_simulator()
    if settings.method == "emulator" or budget.is_capped:
        trained.require_emulator()
        if solves_to_correct(budget, settings, emulators) == 0:
            return chains.on_emulators()

    drawn = chains.corrected()
    if not drawn.sampled.out_of_solves:
        return drawn
    # The cap has cut the correction short. A close emulator's draws are better than too few.
    draws = drawn.sampled.trace.unrolled_draws(trained.posterior)
    _, is_too_short = shortfall(draws, settings.min_ess)
    return chains.on_emulators() if is_too_short and needs_no_correction(emulators) else drawn


class _Chains:
    """Runs chains on one posterior, by one sampler after another until one is fast enough."""

    def __init__(self, trained: Trained, extended: Simulator | None) -> None:
        self._trained = trained
        self._extended = extended
        # The cap is left out, so that a larger cap finds the checkpoint of the same chains.
        self._settings = replace(trained.settings, max_solves=None)
        self._wanted_ess = max(trained.settings.min_ess, LEAST_BUDGETED_ESS)
        self._solves_before = trained.evaluator.solves["sampling"]
        self._checkpoints: list[Path] = []
        self._attempts = 0
        self._last: Drawn | None = None
        self._forecast = math.inf  # of the solves that the best sampler so far would need

    def on_simulator(self) -> Drawn:
        """Sample by Metropolis steps on the simulator alone."""
        modes, settings = self._trained.modes, self._settings
        if settings.sampler == "emcee":
            from emuinfer.inference.sampling.ensemble import EnsembleSampler  # loads emcee

            return self._run(EnsembleSampler(modes, settings), "exact")
        return self._run(ExactSampler(modes, settings), "exact")

    def on_emulators(self) -> Drawn:
        """Sample the emulated posterior, with no correction."""
        self._settings = replace(self._settings, method="emulator")
        return self._run(EmulatorSampler(self._trained.modes), "emulator")

    def corrected(self) -> Drawn:
        """Sample by paths that the simulator corrects, with the first proposals that are fast."""
        return self._by_emulators() or self._by_mixtures() or self._patiently()

    def _by_emulators(self) -> Drawn | None:
        """Try the emulators, and again whenever they have learnt where the chains stuck."""
        emulators = self._trained.modes.emulators
        hides_mass = any(local.hides_mass for local in emulators)
        if not emulators or hides_mass or self._trained.proposes_by_mixture:
            return None
        error = max(local.error for local in emulators)
        with np.errstate(over="ignore"):
            expected_solves = self._forecast = self._wanted_ess * np.exp(np.square(error))
        if expected_solves > _patience(self._wanted_ess):
            return None
        if all(local.is_vetted for local in emulators):
            return self._by_vetted_model(expected_solves)
        for retrainings in range(_MAX_RETRAININGS + 1):
            runs = min(len(local.runs) for local in self._trained.modes.emulators)
            has_room = runs < self._trained.budget.effort.max_runs
            can_retrain = retrainings < _MAX_RETRAININGS and has_room
            sampler = CorrectedSampler(*self._arguments)
            if drawn := self._attempt(sampler, expected_solves, can_retrain):
                return drawn
            assert self._last
            trace = self._last.sampled.trace
            if not can_retrain or (retrainings and not self._has_stuck(trace)):
                break
            with self._sparing_chains():
                self._trained = retrain(self._trained, self._repeats(trace)[0])
        return None

    def _by_vetted_model(self, expected_solves: float) -> Drawn:
        """Sample on a vetted model. If a chain sticks there, the proposal missed a lobe."""
        for _ in range(_MAX_REINFORCEMENTS):
            if drawn := self._attempt(CorrectedSampler(*self._arguments), expected_solves, True):
                return drawn
            rng = np.random.default_rng(self._attempts)
            self._trained = with_reinforced_moves(self._trained, rng)
        return self._run(CorrectedSampler(*self._arguments), self._method)

    def _by_mixtures(self) -> Drawn | None:
        """Try a mixture that is fitted to solves, for as long as that promises to be faster."""
        trained, sampler = self._trained, None
        can_be_fitted = trained.budget.effort.covers_box or trained.search.population
        if not can_be_fitted or trained.evaluator.repeatability.fault:
            return None
        self._trained = with_near_places(trained)
        for attempt in range(_MAX_MIXTURES):
            rng = np.random.default_rng([self._settings.seed, self._attempts])
            trace = self._last.sampled.trace if self._last else None
            wanted_ess = self._wanted_ess * 2**attempt  # so a later fit goes on for longer
            with self._sparing_chains():
                population = fit_to_solves(trained, trace, wanted_ess, self._forecast / 2, rng)
            expected_solves = self._wanted_ess / (population.efficiency or math.nan)
            if not expected_solves <= self._forecast:
                break
            sampler = MixtureSampler(population.proposal, *self._arguments)
            if drawn := self._attempt(sampler, expected_solves):
                return drawn
        return self._run(sampler, self._method) if sampler else None

    def _patiently(self) -> Drawn:
        """Sample however long it takes: defensively on the emulators, or else without them."""
        emulators = self._trained.modes.emulators
        if emulators and all(local.is_informative and not local.hides_mass for local in emulators):
            return self._run(DefensiveSampler(*self._arguments), self._method)
        # No cap could pay for chains on the simulator. The emulators' draws say that they are poor.
        return self.on_emulators() if self._trained.budget.is_capped else self.on_simulator()

    def _sparing_chains(self) -> AbstractContextManager[None]:
        """Keep from a stage what the chains after it will need of a cap."""
        budget = self._trained.budget
        return budget.limited_to(max(budget.remaining - 2 * self._wanted_ess, 0))

    @property
    def _arguments(self) -> tuple[Modes, Settings, Simulator | None]:
        return self._trained.modes, self._settings, self._extended

    @property
    def _method(self) -> str:
        return "corrected" if self._trained.modes.emulators else "exact"

    def _attempt(
        self, sampler: Sampler, expected_solves: float, can_retrain: bool = False
    ) -> Drawn | None:
        """Run chains, but give them up if they prove far slower than was expected.

        If a chain has stuck at one point, it pays much sooner to teach that point to the emulator
        than to dilute it.
        """
        patience = _patience(expected_solves)

        def solves_saved(trace: Trace) -> float:
            if can_retrain and self._has_stuck(trace):
                to_come = (self._length_factor(trace) - 1) * trace.log_likelihood.size
                return to_come - 2 * expected_solves
            return self._solves_to_come(trace) - patience

        self._last = drawn = self._run(sampler, self._method, solves_saved, patience)
        self._forecast = self._solves_to_come(drawn.sampled.trace)
        return None if drawn.sampled.is_abandoned else drawn

    def _solves_to_come(self, trace: Trace) -> float:
        """Forecast the draws, and so the solves, that some chains still need."""
        factor, _ = shortfall(trace.unrolled_draws(self._trained.posterior), self._settings.min_ess)
        return (factor - 1) * trace.log_likelihood.size

    def _length_factor(self, trace: Trace) -> float:
        """Return how many times longer some chains should run, for their variances too.

        A small mode may be missed by chance, so they go on until it would have had some draws.
        """
        trained, min_ess = self._trained, self._settings.min_ess
        if min_ess < _DRAWS_IN_MODE / NOTABLE_MASS and len(trained.peaks) > 1:
            for mode in survey_modes(trained.modes, trained.peaks, trace):
                if not mode.visited and mode.mass > NOTABLE_MASS:
                    min_ess = max(min_ess, math.ceil(_DRAWS_IN_MODE / mode.mass))
        draws = trace.unrolled_draws(trained.posterior)
        return lengthening_factor(draws, min_ess, trained.problem.space)

    def _has_stuck(self, trace: Trace) -> bool:
        """Tell whether one point recurs so often that it alone adds much to a mean's error."""
        return bool(self._repeats(trace)[1][0] > math.sqrt(trace.length))

    def _repeats(self, trace: Trace) -> tuple[Floats, Array]:
        """Return the distinct points of some chains and their counts, the most repeated first."""
        count = self._trained.posterior.parameter_count
        points = trace.positions[..., :count].reshape(-1, count)
        distinct, repeats = np.unique(points, axis=0, return_counts=True)
        order = np.argsort(-repeats, kind="stable")
        return distinct[order], repeats[order]

    def _run(
        self,
        sampler: Sampler,
        method: str,
        solves_saved: Callable[[Trace], float] = lambda trace: 0.0,
        restart_solves: float = math.inf,
    ) -> Drawn:
        """Run chains until they converge or run out, or until it pays to begin again.

        Args:
            sampler: The kernel.
            method: The name that the result gives its method.
            solves_saved: Forecasts what beginning again would save, given the chains so far.
            restart_solves: What must be left of a cap for that.
        """
        trained, settings, budget = self._trained, self._settings, self._trained.budget
        is_emulated = method == "emulator"
        max_solves = math.inf if is_emulated else budget.remaining
        is_too_rough = (
            is_emulated and budget.is_capped and not needs_no_correction(trained.modes.emulators)
        )

        def length_factor_needed(trace: Trace) -> float:
            # Longer chains cannot mend an emulator.
            return 1.0 if is_too_rough else self._length_factor(trace)

        def is_too_slow(trace: Trace) -> bool:
            can_begin_again = max_solves - trace.log_likelihood.size > restart_solves
            return can_begin_again and solves_saved(trace) > 0

        checkpoint = self._next_checkpoint()
        sampled = sample(
            sampler,
            settings,
            length_factor_needed,
            trained.evaluator,
            checkpoint,
            max_solves,
            is_too_slow,
        )
        budget.charge(sampled.tally["solves"])
        # Chains that were paid for under a cap are kept, for a larger cap to go on with.
        if checkpoint and max_solves == math.inf:
            self._checkpoints.append(checkpoint)
        new_solves = trained.evaluator.solves["sampling"] - self._solves_before
        return Drawn(
            **vars(trained),
            method=method,
            sampler=sampler.name,
            sampled=replace(sampled, new_solves=new_solves),
            checkpoints=self._checkpoints,
        )

    def _next_checkpoint(self) -> Path | None:
        """Name a checkpoint after all that decides the draws. There is none without a store."""
        trained = self._trained
        self._attempts += 1
        folder = trained.evaluator.store.checkpoint_folder
        if folder is None:
            return None
        centres = [region.centre for region in trained.modes.mixture.regions]
        identity = trained.problem.identity()
        key = digest(
            __version__, identity, self._settings, trained.noises, self._attempts, *centres
        )
        return folder / f"chains-{key}.npz"


def _patience(expected_solves: float) -> float:
    """Return the solves still to come beyond which it pays to begin again with other proposals."""
    return MIXTURE_STARTUP_SOLVES + 2 * expected_solves
