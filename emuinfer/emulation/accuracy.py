"""An emulator's error on runs that it has not seen."""

from dataclasses import dataclass

import numpy as np

from emuinfer.emulation.emulator import Emulator, emulated_values
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Runs


@dataclass(frozen=True)
class Accuracy:
    """Errors are in the outputs' unit, or in log RSS for an emulator of the RSS."""

    runs: int
    rms_error: float
    median_error: float  # of the runs' RMS errors
    relative_rss_error: float  # RMS
    coverage: float  # of the 95% predictive intervals
    standardised_error: float  # RMS of error over predictive sd; 1 if that is calibrated
    classified: float  # share of the runs whose success or failure was foreseen


def measure_accuracy(emulator: Emulator, problem: Problem, runs: Runs) -> Accuracy | None:
    """Compare an emulator with fresh runs; there is no answer if all of them failed."""
    fresh = runs.successes()
    if not len(fresh):
        return None
    with np.errstate(over="ignore", invalid="ignore"):  # an absurd run gives an infinite error
        return _measure(emulator, problem, runs, fresh)


def _measure(emulator: Emulator, problem: Problem, runs: Runs, fresh: Runs) -> Accuracy:
    predicted = emulator.predict(fresh.thetas)
    exact = emulated_values(problem, fresh.outputs, emulator.target, emulator.generalised)
    errors = predicted - exact
    standardised = errors / np.sqrt(emulator.variance(fresh.thetas) + 1e-300)
    if emulator.target == "waveform":
        rss_errors = problem.rss(predicted) / (problem.rss(fresh.outputs) + 1e-300) - 1
    elif emulator.generalised:
        rss_errors = emulator.generalised.total(predicted) / emulator.generalised.total(exact) - 1
    else:
        rss_errors = np.expm1(np.minimum(errors, 100.0))
    return Accuracy(
        runs=len(fresh),
        rms_error=float(np.sqrt(np.square(errors).mean())),
        median_error=float(np.median(np.sqrt(np.square(errors).mean(axis=1)))),
        relative_rss_error=float(np.sqrt(np.square(rss_errors).mean())),
        coverage=float(np.mean(np.abs(standardised) < 1.96)),
        standardised_error=float(np.sqrt(np.square(standardised).mean())),
        classified=float(np.mean(emulator.feasible(runs.thetas) == runs.solved)),
    )
