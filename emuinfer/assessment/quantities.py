"""The quantities of a simulator's outputs that a sensitivity analysis is about."""

import numpy as np

from emuinfer.assessment.contrasts import Estimate
from emuinfer.core.arrays import Floats
from emuinfer.problems.problem import Problem

_TIMES, _LEAST_TIMES = 64, 16  # that are analysed: over all signals, and for each
_FAINT = 0.01  # of a signal's greatest variance; a time with less need not meet the tolerance


class Quantities:
    """What the indices are of: features of a single series, or else each signal as a whole.

    Args:
        problem: Whose outputs they are.
        is_pressure: Whether a single signal is a study's pressure, whose extremes have names.
        examples: Rows of the simulator's outputs, drawn from the priors.

    Attributes:
        names: Of those quantities. The signal `along` follows them, at each of the `times`.
        along: The first signal that has several values, or "" if none has.
        pooling: Sums the columns of `of` into the quantities and the times.
        centre: The usual value of each of those columns.
        judged: Which of the quantities and the times must meet the tolerance. The RSS need not,
            since a square can have so heavy a tail that millions of runs would not do.
    """

    def __init__(self, problem: Problem, is_pressure: bool, examples: Floats) -> None:
        self._problem, self._examples, signals = problem, examples, problem.signals
        self._has_features = len(signals) == 1 and signals[0].size > 1
        counts = [min(signal.size, max(_TIMES // len(signals), _LEAST_TIMES)) for signal in signals]
        self._columns = np.concatenate(
            [
                np.linspace(samples.start, samples.stop - 1, count).astype(int)
                for samples, count in zip(problem.slices, counts, strict=True)
            ]
        )
        signal_of_column = np.repeat(np.arange(len(signals)), counts)
        series = next((index for index, signal in enumerate(signals) if signal.size > 1), None)
        is_along = signal_of_column == series
        self._columns_along = self._columns[is_along]
        self.along = "" if series is None else signals[series].name
        self.times = problem.times[self._columns_along]
        if self._has_features:
            extremes = ("systolic", "diastolic") if is_pressure else ("maximum", "minimum")
            misfit = ("rss",) if problem.has_data else ()
            self.names = (*misfit, *extremes, "mean")
            self.pooling = np.eye(len(self.names) + self._columns.size)
            judged_quantities = np.array([name != "rss" for name in self.names])
        else:
            self.names = tuple(signal.name for signal in signals)
            by_signal = np.eye(len(signals))[signal_of_column]
            self.pooling = np.hstack([by_signal, np.eye(self._columns.size)[:, is_along]])
            judged_quantities = np.ones(len(signals), dtype=bool)
        self.centre = self.of(examples).mean(axis=0)
        variances = examples[:, self._columns_along].var(axis=0)
        self.judged = np.append(judged_quantities, variances >= _FAINT * variances.max(initial=0))

    def of(self, outputs: Floats) -> Floats:
        """Return the columns that are analysed, for rows of the simulator's outputs."""
        samples = outputs[:, self._columns]
        if not self._has_features:
            return samples
        misfit = [self._problem.rss(outputs)] if self._problem.has_data else []
        extremes = outputs.max(axis=1), outputs.min(axis=1)
        return np.column_stack([*misfit, *extremes, outputs.mean(axis=1), samples])

    def distributions(self) -> dict[str, Estimate]:
        """Return how each quantity varies under the priors. A whole series is shown by its mean."""
        if self._has_features:
            columns = zip(self.names, self.of(self._examples).T, strict=False)
            return {name: Estimate.of(column) for name, column in columns if name != "rss"}
        distributions = {}
        for signal, samples in zip(self._problem.signals, self._problem.slices, strict=True):
            name = signal.name if signal.size == 1 else f"mean of {signal.name}"
            distributions[name] = Estimate.of(self._examples[:, samples].mean(axis=1))
        return distributions

    def band(self) -> Floats:
        """Return the 2.5%, 50% and 97.5% quantiles of the signal `along`, as (3, times)."""
        return np.quantile(self._examples[:, self._columns_along], [0.025, 0.5, 0.975], axis=0)

    def relative_errors(self, exact: Floats, predicted: Floats) -> Floats:
        """Return the RMS error of predicted outputs over the sd, for each quantity and time."""
        squared_errors = np.square(self.of(predicted) - self.of(exact)).mean(axis=0) @ self.pooling
        variances = self.of(self._examples).var(axis=0) @ self.pooling
        ratios = np.divide(squared_errors, variances, np.zeros(variances.size), where=variances > 0)
        return np.sqrt(ratios)
