"""An emulator's error on runs that it has not seen."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.record import Record
from emuinfer.emulation.emulator import TINY, Emulator, emulated_values
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Runs

_Z_95 = 1.96  # the half-width of a normal distribution's central 95%, in standard deviations
_MAX_LOG_ERROR = 100.0  # errors in log RSS are clipped to this, so that they can be exponentiated


@dataclass(frozen=True)
class Accuracy(Record):
    """An emulator's errors, in the outputs' unit, or in log RSS for an emulator of the RSS.

    Attributes:
        runs: The number of successful runs on which it was tested.
        rms_error: The root-mean-square error, over all runs and outputs.
        median_error: The median over the runs of each run's RMS error.
        relative_rss_error: The RMS of the relative error in the residual sum of squares. It is NaN
            for a problem without data.
        coverage: The share of the outputs that lie within their 95% predictive intervals.
        standardised_error: The RMS of error over predictive sd, which is 1 if that is calibrated.
        classified: The share of all the runs whose success or failure was predicted rightly.
    """

    runs: int
    rms_error: float
    median_error: float
    relative_rss_error: float
    coverage: float
    standardised_error: float
    classified: float


class Prediction(NamedTuple):
    """What an emulator says of some runs."""

    means: Floats  # with a row for each run that succeeded
    variances: Floats
    is_feasible: Array  # for every run

    @classmethod
    def of(cls, emulator: Emulator, runs: Runs) -> "Prediction":
        """Predict some runs from their parameters alone."""
        thetas = runs.successes().thetas
        return cls(
            emulator.predict(thetas), emulator.variance(thetas), emulator.feasible(runs.thetas)
        )


def measure_accuracy(emulator: Emulator, problem: Problem, runs: Runs) -> Accuracy | None:
    """Compare an emulator with runs that did not train it. Return None if all of them failed."""
    successes = runs.successes()
    if not len(successes):
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        prediction = Prediction.of(emulator, runs)
    return accuracy_of(prediction, emulator, problem, runs)


def accuracy_of(
    prediction: Prediction, emulator: Emulator, problem: Problem, runs: Runs
) -> Accuracy:
    """Compare runs with what was predicted for them, by emulators of the kind of `emulator`."""
    successes = runs.successes()
    with np.errstate(over="ignore", invalid="ignore"):  # an absurd run gives an infinite error
        exact = emulated_values(problem, successes.outputs, emulator.target, emulator.generalised)
        errors = prediction.means - exact
        standardised = errors / np.sqrt(prediction.variances + TINY)
        rss_errors = _relative_rss_errors(emulator, problem, prediction.means, exact)
        return Accuracy(
            runs=len(successes),
            rms_error=rms(errors),
            median_error=float(np.median(np.sqrt(np.square(errors).mean(axis=1)))),
            relative_rss_error=rms(rss_errors) if problem.has_data else np.nan,
            coverage=float(np.mean(np.abs(standardised) < _Z_95)),
            standardised_error=rms(standardised),
            classified=float(np.mean(prediction.is_feasible == runs.solved)),
        )


def _relative_rss_errors(
    emulator: Emulator, problem: Problem, predicted: Floats, exact: Floats
) -> Floats:
    """Return emulated RSS / exact RSS − 1 for each run, from the values of the emulated target."""
    if emulator.target == "waveform":
        return problem.rss(predicted) / (problem.rss(exact) + TINY) - 1
    if emulator.generalised:
        return emulator.generalised.total(predicted) / emulator.generalised.total(exact) - 1
    return np.expm1(np.minimum(predicted - exact, _MAX_LOG_ERROR))


def rms(errors: Floats) -> float:
    """Return the root mean square of all the numbers in an array."""
    return float(np.sqrt(np.square(errors).mean()))
