"""Sobol indices to a stated accuracy, from an emulator that the simulator corrects.

The first-order index Sᵢ is the share of the variance V of an output f that parameter i explains
alone. The total index Tᵢ adds all its interactions. A *sample* is a pair of independent points a
and b, and aᵢ is a with coordinate i taken from b. With means over the samples,

    V  = mean of (f(a)² + f(b)²)/2 − (mean of (f(a) + f(b))/2)²
    Sᵢ = mean of f(b) (f(aᵢ) − f(a)) / V        (Saltelli et al. 2010)
    Tᵢ = mean of (f(aᵢ) − f(a))² / 2V           (Jansen 1999)

so a sample takes d + 2 runs for d parameters. The second-order index Sᵢⱼ is the share that two
parameters explain together, beyond what they do alone. With bᵢ as b with coordinate i taken from a,

    Sᵢⱼ = mean of (f(aᵢ) − f(a)) (f(bⱼ) − f(b)) / V,

averaged with the same for j and i. That takes d more runs (the design of Saltelli 2002).

Each mean is taken on the emulator over many samples, and the simulator's difference from it over
few (a control variate, as in Qian et al. 2018). So an emulator's error costs solves and widens the
intervals, but biases nothing.

The samples are one scrambled Sobol sequence, which is dealt out in blocks to several groups. A
jackknife over those groups gives the intervals, which err on the wide side.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import stdtrit

from emuinfer.core.arrays import Array, Floats
from emuinfer.designs.plans import sobol

# Maps rows of the unit cube to rows of outputs, which are NaN where a run failed.
Outputs = Callable[[Floats], Floats]

# These are powers of two, at which blocks of a Sobol sequence are balanced. More groups would
# measure the error better, but each would be less even, and the intervals wider.
GROUPS = 16
# The samples in each group at the start, which are doubled as needed. The emulator's cost little.
_FIRST_EMULATED = 256
_FIRST_SOLVED = 8
_BATCH_SIZE = 32  # samples of each group whose runs are asked for together, which bounds the memory

# An output whose sd is under this share of its size varies only by rounding, and has no indices.
_CONSTANT_SHARE = 1e-10

# The order of the terms that are averaged. Those of each Sᵢ, Tᵢ and Sᵢⱼ follow these two.
_MEAN_TERM, _SQUARE_TERM = 0, 1
_MOMENT_TERMS = 2


@dataclass(frozen=True, eq=False)
class SobolIndices:
    """Estimates of the Sobol indices.

    Attributes:
        first_order: Sᵢ, as (parameter, output).
        total: Tᵢ, as (parameter, output).
        first_order_interval: The two ends of a 95% interval for each Sᵢ, along a last axis.
        total_interval: The same for each Tᵢ.
        second_order: Sᵢⱼ, as (pair, output), if it was estimated. The pairs are in the order of
            `itertools.combinations`.
        second_order_interval: Its intervals.
    """

    first_order: Floats
    total: Floats
    first_order_interval: Floats
    total_interval: Floats
    second_order: Floats | None = None
    second_order_interval: Floats | None = None

    def largest_half_width(self, outputs: Array) -> float:
        """Return half the width of the widest interval of any Sᵢ or Tᵢ of some outputs."""
        intervals = np.array([self.first_order_interval, self.total_interval])[:, :, outputs]
        return float(np.diff(intervals).max(initial=0.0) / 2)

    def widened(self, errors: Floats) -> "SobolIndices":
        """Return the same indices, with each output's error added to its intervals."""
        margins = errors[:, None] * np.array([-1, 1])
        pairs = self.second_order_interval
        return replace(
            self,
            first_order_interval=self.first_order_interval + margins,
            total_interval=self.total_interval + margins,
            second_order_interval=None if pairs is None else pairs + margins,
        )


@dataclass(frozen=True, eq=False)
class SobolSetup:
    """The inputs and outputs whose indices are wanted.

    Attributes:
        dimension: The number of parameters, which are independent and uniform on the unit cube.
        centre: A typical row of outputs, which is subtracted from all to save digits.
        pooling: A matrix that sums the variances of the outputs (rows) into those of the quantities
            whose indices are wanted (columns), such as a whole signal (Gamboa et al. 2014).
        seed: Scrambles the sequence.
        has_second_order: Whether the indices of pairs are wanted too.
    """

    dimension: int
    centre: Floats
    pooling: Floats
    seed: int
    has_second_order: bool = False

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of parameters whose second-order indices are wanted."""
        return list(combinations(range(self.dimension), 2)) if self.has_second_order else []


class SobolEstimate:
    """An estimate of the indices, which grows more accurate each time that it is refined.

    Args:
        sampling: The inputs and outputs whose indices are wanted.
        simulator: The function itself.
        emulator: A cheap function that is like it, if there is one.
        most_samples: A cap on the samples of either, in all the groups together.
        most_solves: A cap on the solves.
    """

    def __init__(
        self,
        sampling: SobolSetup,
        simulator: Outputs,
        emulator: Outputs | None,
        most_samples: int,
        most_solves: float,
    ) -> None:
        self._sampling = sampling
        # The caps, as samples in each group.
        self._most_emulated = most_samples // GROUPS
        affordable = most_solves / solves_for(GROUPS, sampling.dimension, bool(sampling.pairs))
        self._most_solved = int(min(self._most_emulated, affordable))

        self._solved = _GroupSums(sampling, simulator, control=emulator)
        self._solved.extend_to(min(_FIRST_SOLVED, self._most_solved))
        self._emulated = None
        if emulator is not None:
            self._emulated = _GroupSums(sampling, emulator, control=None)
            self._emulated.extend_to(min(_FIRST_EMULATED, self._most_emulated))

    @property
    def failed_share(self) -> float:
        """The share of the simulator's samples that were left out, since a run failed."""
        return 1 - float(self._solved.counts.mean()) / self._solved.group_size

    def indices(self) -> SobolIndices:
        """Return the estimates from the samples so far."""
        means = self._solved.jackknife_means()
        if self._emulated is not None:
            means = means + self._emulated.jackknife_means()
        return self._indices_from(means)

    def use_all_samples(self) -> None:
        """Take all the samples that are allowed, on the emulator if there is one."""
        if self._emulated is not None:
            self._emulated.extend_to(self._most_emulated)
        else:
            self._solved.extend_to(self._most_solved)

    def refine(self, outputs: Array, tolerance: float) -> bool:
        """Double the emulator's samples, or the simulator's if the emulator has enough.

        Args:
            outputs: Selects the outputs whose accuracy counts.
            tolerance: The half-width that is wanted of their intervals. The emulator's own samples
                may use up half of it.

        Returns:
            Whether the caps allowed any more samples.
        """
        emulated, solved = self._emulated, self._solved
        can_solve = solved.group_size < self._most_solved
        if emulated is not None and emulated.group_size < self._most_emulated:
            emulated_error = self._indices_from(emulated.jackknife_means()).largest_half_width(
                outputs
            )
            is_accurate = emulated_error < tolerance / 2
            would_be_overtaken = can_solve and emulated.group_size < 2 * solved.group_size
            if would_be_overtaken or not is_accurate:
                emulated.extend_to(min(2 * emulated.group_size, self._most_emulated))
                return True
        if can_solve:
            solved.extend_to(min(2 * solved.group_size, self._most_solved))
        return can_solve

    def _indices_from(self, means: Floats) -> SobolIndices:
        """Divide by the variance, and add the jackknife's intervals.

        Args:
            means: Of each term and output, over all the groups and then without each in turn.
        """
        pooling = self._sampling.pooling
        variances = (means[:, _SQUARE_TERM] - means[:, _MEAN_TERM] ** 2) @ pooling
        squared_sizes = np.square(self._sampling.centre) @ pooling
        is_constant = np.abs(variances[0]) <= _CONSTANT_SHARE**2 * squared_sizes
        variances = np.where(is_constant, np.inf, variances)
        ratios = means[:, _MOMENT_TERMS:] @ pooling / variances[:, None]

        estimates, without_one_group = ratios[0], ratios[1:]
        standard_errors = np.sqrt(GROUPS - 1) * without_one_group.std(axis=0)
        half_widths = stdtrit(GROUPS - 1, 0.975) * standard_errors
        intervals = np.stack([estimates - half_widths, estimates + half_widths], axis=-1)
        ends = [self._sampling.dimension, 2 * self._sampling.dimension]
        first_order, total, second_order = np.split(estimates, ends)
        first_order_interval, total_interval, second_order_interval = np.split(intervals, ends)
        indices = SobolIndices(first_order, total, first_order_interval, total_interval)
        if not self._sampling.pairs:
            return indices
        return replace(
            indices, second_order=second_order, second_order_interval=second_order_interval
        )


def solves_for(samples: int, dimension: int, has_second_order: bool = False) -> int:
    """Return the solves that some samples take: at a, at b, at each aᵢ, and perhaps at each bᵢ."""
    mixed_points = 2 * dimension if has_second_order else dimension
    return samples * (mixed_points + 2)


class _GroupSums:
    """The terms of the estimators for one function, summed over the samples of each group.

    A sample is left out if any of its runs fails.

    Args:
        sampling: The inputs and outputs whose indices are wanted.
        function: That whose terms are summed.
        control: A function whose terms are subtracted from those, as a control variate.

    Attributes:
        group_size: The samples that each group has been dealt.
        counts: How many of those each group has kept.
        sums: As (group, term, output).
    """

    def __init__(self, sampling: SobolSetup, function: Outputs, control: Outputs | None) -> None:
        self._sampling = sampling
        self._function = function
        self._control = control
        self.group_size = 0
        self.counts = np.zeros(GROUPS)
        term_count = _MOMENT_TERMS + 2 * sampling.dimension + len(sampling.pairs)
        self.sums = np.zeros((GROUPS, term_count, sampling.centre.size))

    def extend_to(self, group_size: int) -> None:
        """Go on along the sequence until each group has been dealt this many samples.

        The length is doubled at each step, and each group gets one block of what is new. Such a
        block of a Sobol sequence is itself spread evenly.
        """
        columns = 2 * self._sampling.dimension  # a and b, side by side
        sequence = sobol(GROUPS * group_size, columns, np.random.default_rng(self._sampling.seed))
        while self.group_size < group_size:
            next_size = min(max(2 * self.group_size, _FIRST_SOLVED), group_size)
            new_samples = sequence[GROUPS * self.group_size : GROUPS * next_size]
            blocks = new_samples.reshape(GROUPS, -1, columns)
            for start in range(0, blocks.shape[1], _BATCH_SIZE):
                self._add(blocks[:, start : start + _BATCH_SIZE])
            self.group_size = next_size

    def jackknife_means(self) -> Floats:
        """Return the terms' means over all the groups, and then without each group in turn."""
        included = np.vstack([np.ones(GROUPS), 1 - np.eye(GROUPS)])
        counts = (included @ self.counts).clip(min=1)
        return np.tensordot(included / counts[:, None], self.sums, axes=1)

    def _add(self, samples: Floats) -> None:
        """Evaluate some (group, sample, column) samples, and add those that succeed to the sums."""
        terms = self._terms(self._function, samples)
        if self._control is not None:
            terms -= self._terms(self._control, samples)
        succeeded = np.asarray(np.isfinite(terms).all(axis=(2, 3)))
        self.counts += succeeded.sum(axis=1)
        self.sums += np.where(succeeded[..., None, None], terms, 0.0).sum(axis=1)

    def _terms(self, function: Outputs, samples: Floats) -> Floats:
        """Return the terms of the module's formulas, as (group, sample, term, output)."""
        dimension, pairs = self._sampling.dimension, self._sampling.pairs
        a, b = np.split(samples, 2, axis=-1)
        axes = np.eye(dimension, dtype=bool)
        mixed = [np.where(axis, b, a) for axis in axes]
        if pairs:
            mixed += [np.where(axis, a, b) for axis in axes]
        points = np.array([a, b, *mixed])
        outputs = function(points.reshape(-1, dimension)) - self._sampling.centre
        outputs = outputs.reshape(*points.shape[:-1], -1)
        at_a, at_b = outputs[:2]
        from_a, from_b = outputs[2 : 2 + dimension] - at_a, outputs[2 + dimension :] - at_b
        terms = [(at_a + at_b) / 2, (at_a**2 + at_b**2) / 2, *(at_b * from_a), *(from_a**2 / 2)]
        terms += [(from_a[i] * from_b[j] + from_a[j] * from_b[i]) / 2 for i, j in pairs]
        return np.stack(terms, axis=2)
