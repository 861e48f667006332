"""An emulator of a fixed set of runs, whose error is measured by leaving each run out in turn.

The runs are dealt into folds, and each fold is predicted by an emulator that is fitted to the
others, from its principal components to its length scales. Those have fewer runs than the emulator
of all, so their errors err on the large side.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.emulation.accuracy import Accuracy, Prediction, accuracy_of
from emuinfer.emulation.emulator import TINY, Emulator, Standardiser, fit_emulator
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Runs

FOLDS = 5  # the usual number; more would overstate the error less, and each costs a fit
# The first is far the better for a smooth simulator, and the second for one with a kink.
_KERNELS = ("rbf", "matern52")


@dataclass(frozen=True, eq=False)
class CrossValidated:
    """An emulator with its cross-validation.

    Attributes:
        emulator: That of all the runs.
        runs: The runs, fold after fold.
        fold_emulators: For each fold, that of all the others.
        held_out: What those predict for the runs that they have not seen.
        accuracy: The error of those predictions.
    """

    emulator: Emulator
    runs: Runs
    fold_emulators: list[Emulator]
    held_out: Prediction
    accuracy: Accuracy

    def errors(self, standardise: Standardiser) -> tuple[Floats, Floats]:
        """Return the size of each held-out success's error, and the size that was expected."""
        actual = self.held_out.means - self.runs.successes().outputs
        expected = np.sqrt(self.held_out.variances)
        return _sizes(standardise(actual)), _sizes(standardise(expected))

    def expected_errors(self, thetas: Floats, standardise: Standardiser) -> Floats:
        """Return the size of the error that the emulator expects of itself at some parameters."""
        return _sizes(standardise(np.sqrt(self.emulator.variance(thetas))))


def cross_validate(
    problem: Problem, runs: Runs, folder: Path | None, standardise: Standardiser | None = None
) -> CrossValidated:
    """Fit an emulator to runs, with the kernel that best predicts one fold, and validate it.

    Args:
        problem: The problem whose simulator made the runs.
        runs: Any number of them, in any order.
        folder: Where fitted emulators are kept, if anywhere.
        standardise: As for `fit_emulator`.
    """
    fewest = 2 * len(problem.space) + FOLDS + 1  # which leaves a linear trend runs to spare
    if runs.solved.sum() < fewest:
        raise InputError(
            f"{runs.solved.sum()} successful runs are too few for an emulator of "
            f"{len(problem.space)} parameters. Give at least {fewest}, and better many more."
        )
    runs = _shuffled_selection(problem, runs)
    # Successes and failures are dealt out separately, so that every fold has its share of each.
    fold_of = np.where(runs.solved, np.cumsum(runs.solved), np.cumsum(~runs.solved)) % FOLDS
    folds = [runs[fold_of == fold] for fold in range(FOLDS)]

    def fit(training: Runs, kernel: str) -> Emulator:
        try:
            return fit_emulator(
                problem, training, "waveform", kernel, folder, standardise=standardise
            )
        except np.linalg.LinAlgError:
            raise InputError(
                "No emulator could be fitted to these runs. Check that they vary every parameter, "
                "and leave out any whose outputs are wild."
            ) from None

    with progress.stage("Fitting and cross-validating an emulator") as update:
        first_by_kernel = {kernel: fit(runs[fold_of != 0], kernel) for kernel in _KERNELS}
        kernel = min(_KERNELS, key=lambda name: _typical_error(first_by_kernel[name], folds[0]))
        fold_emulators = [first_by_kernel[kernel]]
        for fold in range(1, FOLDS):
            update(fold, FOLDS + 1)
            fold_emulators.append(fit(runs[fold_of != fold], kernel))
        emulator = fit(runs, kernel)
    by_fold = zip(*map(Prediction.of, fold_emulators, folds), strict=True)
    held_out = Prediction(*map(np.concatenate, by_fold))
    runs = sum(folds[1:], folds[0])
    accuracy = accuracy_of(held_out, emulator, problem, runs)
    return CrossValidated(emulator, runs, fold_emulators, held_out, accuracy)


def _shuffled_selection(problem: Problem, runs: Runs) -> Runs:
    """Shuffle runs, whatever their order in the table, and keep as many as can be fitted.

    Of too many, the half that is kept first are those nearest to the data, if there are data.
    """
    runs = runs[np.lexsort(runs.thetas.T)]
    order = np.random.default_rng(0).permutation(len(runs))
    is_kept = np.zeros(len(runs), dtype=bool)
    if problem.has_data:
        spreads = runs.successes().outputs.std(axis=0) + TINY
        misfits = _sizes((runs.outputs - problem.observations) / spreads)
        is_kept[np.argsort(misfits)[: MAX_TRAINING_POINTS // 2]] = True  # NaN sorts last
    is_kept[order[~is_kept[order]][: MAX_TRAINING_POINTS - is_kept.sum()]] = True
    return runs[order[is_kept[order]]]


def _typical_error(emulator: Emulator, runs: Runs) -> float:
    """Return the mean size of an emulator's errors, with each output in units of its own spread."""
    successes = runs.successes()
    spreads = np.sqrt(np.square(successes.outputs - emulator.mean).mean(axis=0)) + TINY
    return float(_sizes((emulator.predict(successes.thetas) - successes.outputs) / spreads).mean())


def _sizes(rows: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.linalg.norm(rows, axis=1)
