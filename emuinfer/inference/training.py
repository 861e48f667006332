"""The local stage: train where the posterior is, until fresh runs show the emulator is good."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.simulator import Runs
from emuinfer.designs.store import RunStore
from emuinfer.emulation.accuracy import Accuracy, measure_accuracy
from emuinfer.emulation.emulator import Emulator, fit_emulator
from emuinfer.inference.pilot import Pilot, run_pilot
from emuinfer.inference.posterior import Posterior
from emuinfer.inference.region import Region
from emuinfer.inference.settings import Settings
from emuinfer.inference.surrogate import Surrogate, build_surrogate, emulated_log_density

LOCAL_KERNEL = "rbf"
TOLERANCE = 0.05  # sd of the log-likelihood's error, at which 97% of corrections are accepted
_RUNS_PER_PARAMETER = 16  # in a batch
_CHECK_RUNS = 24
_MAX_ROUNDS = 8
_INFLATION = 2.0  # of a batch's spread over the posterior's
_CHECK_INFLATION = 1.25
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
    rounds: int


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

    training = run(first_region.spread(int(min(batch, budget - checks)), _INFLATION, rng))
    check = run(first_region.spread(checks, _CHECK_INFLATION, rng))
    for rounds in range(1, _MAX_ROUNDS + 1):
        with progress.stage("Fitting the local emulator"):
            nearby = training if rounds == 1 else _nearby(training, region, posterior, batch)
            emulator = fit_emulator(problem, nearby, settings.emulator, kernel, store.folder)
            surrogate = build_surrogate(posterior, emulator)
            pilot = run_pilot(surrogate, region, settings, rng)
        region = pilot.region
        positions = pilot.draws[rng.integers(len(pilot.draws), size=checks)]
        checked = rounds == 1 and first_region.covers(pilot.draws[:, :dimension], 1.6)
        spare = Runs.collect(check.thetas[:0], [], problem.simulator.outputs)
        if not checked and len(training) + len(check) + checks <= budget:
            spare, check, checked = check, run(positions), True
        error = _log_likelihood_error(posterior, surrogate, check, positions) if checked else np.inf
        training += spare
        size = int(min(batch, budget - len(training) - len(check) - checks))
        if error <= TOLERANCE or size < dimension or rounds == _MAX_ROUNDS:
            break
        training, check = training + check, check[:0]
        tempered = run_pilot(surrogate._replace(power=_INFLATION**-2), region, settings, rng)
        training += run(_least_known(emulator, training, tempered.draws[:, :dimension], size, rng))
    waveform = emulator
    if settings.emulator != "waveform":
        waveform = fit_emulator(problem, nearby, "waveform", kernel, store.folder)
    accuracy = measure_accuracy(emulator, problem, check)
    return LocalStage(
        emulator, waveform, surrogate, pilot, training + check, error, accuracy, rounds
    )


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


def _least_known(
    emulator: Emulator, runs: Runs, draws: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Of some posterior draws, pick those where the predictive variance is largest.

    That variance grows with the distance, in length scales, to the nearest run. Unlike it, the
    distance also counts failed runs and the points picked so far.
    """
    candidates = draws[rng.integers(len(draws), size=4 * count)]
    transform = emulator.process.transform.T
    scaled = candidates @ transform
    distances = cdist(scaled, emulator.space.to_unit(runs.thetas) @ transform).min(axis=1)
    picked = []
    for _ in range(count):
        picked.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(scaled - scaled[picked[-1]], axis=1))
    return candidates[np.unique(picked)]
