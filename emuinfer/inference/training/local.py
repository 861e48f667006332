"""The local stage: train where the posterior is, until fresh runs show the emulator is good."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.designs.store import RunStore
from emuinfer.emulation.accuracy import Accuracy, measure_accuracy
from emuinfer.emulation.emulator import Emulator, fit_emulator
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.posterior.region import Region
from emuinfer.inference.proposals.pilot import Pilot, run_pilot
from emuinfer.inference.proposals.surrogate import Surrogate, build_surrogate, emulated_log_density
from emuinfer.inference.settings import Settings
from emuinfer.problems.simulator import Runs

LOCAL_KERNEL = "rbf"
# The error is checked over a widened posterior. Checked on its own draws alone, an emulator that
# is too low in a tail would never be caught there.
_CHECK_INFLATION = 1.5
_TOLERANCE = 0.1  # sd of the log-likelihood's error there; over the posterior it is under half that
_RUNS_PER_PARAMETER = 16  # in a batch
_CHECK_RUNS = 24
_MAX_ROUNDS = 8
_INFLATION = 2.0  # of a batch's spread over the posterior's
_AS_EXPECTED = 1.3  # times the first region's width, within which its own check holds
_FAR = 4.0  # times a batch's typical radius; a run beyond it would only stiffen the fit


@dataclass(frozen=True, eq=False)
class LocalStage:
    """A frozen emulator, with its tuned subchain and its error on fresh runs."""

    emulator: Emulator  # the one that is sampled
    waveform: Emulator
    surrogate: Surrogate
    pilot: Pilot
    runs: Runs  # all that this stage asked for, checks included
    error: float  # sd of the error in log-likelihood; infinite if it could not be measured
    accuracy: Accuracy | None


def train_locally(
    store: RunStore,
    posterior: Posterior,
    region: Region,
    first_region: Region,
    settings: Settings,
    budget: float,
    kernel: str = LOCAL_KERNEL,
    seed: int = 0,
) -> LocalStage:
    """Alternate fitting, checking and adding runs, within a budget of runs.

    The first batch fills `first_region`. The seed is not the sampler's, so that runs are reused.
    """
    problem, dimension = store.problem, posterior.parameters
    rng = np.random.default_rng(seed)
    batch = max(_RUNS_PER_PARAMETER * dimension, 32)
    checks = int(min(_CHECK_RUNS, budget / 4))

    def run(points: Floats) -> Runs:
        return store.run(points[:, :dimension], "training", "Running the local design")

    def widened(inflation: float, count: int) -> Floats:
        draws = run_pilot(surrogate._replace(power=inflation**-2), region, settings, rng).draws
        return draws[rng.integers(len(draws), size=count)]

    training = run(first_region.spread(int(min(batch, budget - checks)), _INFLATION, rng))
    check = run(first_region.spread(checks, _CHECK_INFLATION, rng))
    for rounds in range(1, _MAX_ROUNDS + 1):
        with progress.stage("Fitting the local emulator"):
            fitted = training if rounds == 1 else _nearby(training, region, posterior, batch)
            emulator = fit_emulator(problem, fitted, settings.emulator, kernel, store.folder)
            surrogate = build_surrogate(posterior, emulator)
            pilot = run_pilot(surrogate, region, settings, rng)
        region = pilot.region
        if rounds == 1 and first_region.covers(pilot.draws[:, :dimension], _AS_EXPECTED):
            positions = pilot.draws[rng.integers(len(pilot.draws), size=checks)]
            error = _log_likelihood_error(posterior, surrogate, check, positions)
        elif len(training) + len(check) + checks <= budget:
            positions = widened(_CHECK_INFLATION, checks)
            training, check = training + check, run(positions)
            error = _log_likelihood_error(posterior, surrogate, check, positions)
        else:
            error = np.inf
        size = int(min(batch, budget - len(training) - len(check) - checks))
        if error <= _TOLERANCE or size < dimension or rounds == _MAX_ROUNDS:
            break
        training, check = training + check, check[:0]
        candidates = widened(_INFLATION, 4 * size)[:, :dimension]
        training += run(_least_known(emulator, training, candidates, size))
    waveform = emulator
    if settings.emulator != "waveform":
        waveform = fit_emulator(problem, fitted, "waveform", kernel, store.folder)
    accuracy = measure_accuracy(emulator, problem, check)
    return LocalStage(emulator, waveform, surrogate, pilot, training + check, error, accuracy)


def log_likelihood_errors(
    posterior: Posterior, surrogate: Surrogate, positions: Floats, residuals: Floats
) -> Floats:
    """Return the emulated log-likelihood less the exact one, at positions that were solved."""
    return np.array(
        [
            emulated_log_density(surrogate, position) - posterior.log_density(position, residual)
            for position, residual in zip(positions, residuals, strict=True)
        ]
    )


def _log_likelihood_error(
    posterior: Posterior, surrogate: Surrogate, check: Runs, draws: Floats
) -> float:
    """A constant error cancels in every ratio, so only its spread counts."""
    if check.solved.sum() < 3:
        return np.inf
    space = posterior.problem.space
    positions = draws.copy()  # for their hyperparameters
    positions[:, : len(space)] = space.to_unit(check.thetas).clip(*space.support)
    residuals = posterior.problem.observations - check.successes().outputs
    errors = log_likelihood_errors(posterior, surrogate, positions[check.solved], residuals)
    return float(errors.std(ddof=1))


def _nearby(runs: Runs, region: Region, posterior: Posterior, least: int) -> Runs:
    radii = region.leading(posterior.parameters).radius(
        posterior.problem.space.to_unit(runs.thetas)
    )
    closest = np.sort(radii[runs.solved])[:least].max()
    nearby = runs[radii <= max(closest, _FAR * _INFLATION * np.sqrt(posterior.parameters))]
    return nearby[::-1]  # the newest first, since the first points tune the kernel


def _least_known(emulator: Emulator, runs: Runs, candidates: Floats, count: int) -> Floats:
    """Of some posterior draws, pick those where the predictive variance is largest.

    That variance grows with the distance, in length scales, to the nearest run. Unlike it, the
    distance also counts failed runs and the points picked so far.
    """
    transform = emulator.process.transform.T
    scaled = candidates @ transform
    distances = cdist(scaled, emulator.space.to_unit(runs.thetas) @ transform).min(axis=1)
    picked = []
    for _ in range(count):
        picked.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(scaled - scaled[picked[-1]], axis=1))
    return candidates[np.unique(picked)]
