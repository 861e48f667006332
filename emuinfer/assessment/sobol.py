"""Sobol indices to a stated accuracy, from an emulator that the simulator corrects.

The estimators are those of Saltelli et al. (2010) and Jansen (1999). Each is a mean over samples.
That mean is taken on the emulator over many samples, and the simulator's difference from it over
few (a control variate, as in Qian et al. 2018). So an emulator's error costs solves and widens the
intervals, and biases nothing. The samples are one scrambled Sobol sequence, which is dealt out in
blocks to several groups. The scatter among those gives the intervals, which err on the wide side.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from emuinfer.core.arrays import Array, Floats
from emuinfer.designs.plans import sobol

Outputs = Callable[[Floats], Floats]  # maps rows of the unit cube to rows of outputs, NaN if failed
GROUPS = 16
_FIRST_EMULATED, _FIRST_SOLVED = 256, 8  # samples of each group
_BATCH = 32  # samples of each group whose runs are asked for together
_CONSTANT = 1e-10  # of an output's size; one whose sd is less has no variance to share out


@dataclass(frozen=True, eq=False)
class Indices:
    """Arrays are (parameter, output); intervals add a last axis of their 95% limits."""

    first_order: Floats
    total: Floats
    first_order_interval: Floats
    total_interval: Floats

    def error(self, outputs: Array) -> float:
        """Return half the width of the widest interval of some outputs."""
        intervals = np.array([self.first_order_interval, self.total_interval])[:, :, outputs]
        return float(np.diff(intervals).max(initial=0.0) / 2)


@dataclass(frozen=True, eq=False)
class Sampling:
    """What the indices are of.

    Attributes:
        dimension: The number of parameters, which are independent and uniform on the unit cube.
        centre: A typical row of outputs, which is subtracted to save digits.
        pooling: Sums the variances of outputs into those whose indices are wanted, as for a whole
            signal (Gamboa et al. 2014).
        seed: Scrambles the sequence.
    """

    dimension: int
    centre: Floats
    pooling: Floats
    seed: int


class _Sums:
    """The terms of the estimators for one function, summed in each group.

    With a `control`, they are the function's terms less the control's. A sample is left out if any
    of its runs fails.
    """

    def __init__(self, sampling: Sampling, function: Outputs, control: Outputs | None) -> None:
        self._sampling, self._function, self._control = sampling, function, control
        self.length = 0  # the samples of each group
        self.counts = np.zeros(GROUPS)
        self.sums = np.zeros((GROUPS, 2 + 2 * sampling.dimension, sampling.centre.size))

    def extend(self, length: int) -> None:
        """Go on along the sequence until each group has this many samples.

        It is doubled at a time, and each group gets one block of what is new, which is itself even.
        """
        dimension, rng = self._sampling.dimension, np.random.default_rng(self._sampling.seed)
        sequence = sobol(GROUPS * length, 2 * dimension, rng)
        while self.length < length:
            end = min(max(2 * self.length, _FIRST_SOLVED), length)
            blocks = sequence[GROUPS * self.length : GROUPS * end].reshape(
                GROUPS, -1, 2 * dimension
            )
            for start in range(0, blocks.shape[1], _BATCH):
                self._add(blocks[:, start : start + _BATCH])
            self.length = end

    def means(self) -> Floats:
        """Return the means over all groups, and then those that leave out each in turn."""
        weights = np.vstack([np.ones(GROUPS), 1 - np.eye(GROUPS)])
        counts = (weights @ self.counts).clip(min=1)
        return np.tensordot(weights / counts[:, None], self.sums, axes=1)

    def _add(self, samples: Floats) -> None:
        terms = self._terms(self._function, samples)
        if self._control:
            terms -= self._terms(self._control, samples)
        is_whole = np.asarray(np.isfinite(terms).all(axis=(2, 3)))
        self.counts += is_whole.sum(axis=1)
        self.sums += np.where(is_whole[..., None, None], terms, 0.0).sum(axis=1)

    def _terms(self, function: Outputs, samples: Floats) -> Floats:
        """Return (group, sample, term, output): two moments, first orders, and then totals."""
        dimension = self._sampling.dimension
        a, b = np.split(samples, 2, axis=-1)
        mixed = [np.where(np.arange(dimension) == axis, b, a) for axis in range(dimension)]
        points = np.array([a, b, *mixed])
        outputs = function(points.reshape(-1, dimension)) - self._sampling.centre
        at_a, at_b, *at_mixed = outputs.reshape(*points.shape[:-1], -1)
        changes = np.array(at_mixed) - at_a
        moments = [(at_a + at_b) / 2, (at_a**2 + at_b**2) / 2]
        return np.moveaxis(np.concatenate([moments, at_b * changes, changes**2 / 2]), 0, 2)


class SobolEstimate:
    """Indices that grow more accurate with each call of `refine`.

    Args:
        sampling: What the indices are of.
        simulator: The function itself.
        emulator: A cheap one that is like it, if there is one.
        most_samples: A cap on the base samples of either.
        most_solves: A cap on the runs of the simulator.
    """

    def __init__(
        self,
        sampling: Sampling,
        simulator: Outputs,
        emulator: Outputs | None,
        most_samples: int,
        most_solves: float,
    ) -> None:
        self._sampling, self._longest = sampling, most_samples // GROUPS
        affordable = most_solves / solves_for(GROUPS, sampling.dimension)
        self._longest_solved = int(min(self._longest, affordable))
        self._solved = _Sums(sampling, simulator, emulator)
        self._solved.extend(min(_FIRST_SOLVED, self._longest_solved))
        self._emulated = _Sums(sampling, emulator, None) if emulator else None
        if self._emulated:
            self._emulated.extend(min(_FIRST_EMULATED, self._longest))

    @property
    def failed_share(self) -> float:
        """The share of the simulator's samples that were left out, since a run failed."""
        return 1 - float(self._solved.counts.mean()) / self._solved.length

    def indices(self) -> Indices:
        """Return the estimates so far."""
        means = self._solved.means()
        return self._indices(means + self._emulated.means() if self._emulated else means)

    def fill(self) -> None:
        """Take all the samples that are allowed, on the emulator if there is one."""
        if self._emulated:
            self._emulated.extend(self._longest)
        else:
            self._solved.extend(self._longest_solved)

    def refine(self, outputs: Array, tolerance: float) -> bool:
        """Double the samples on the emulator, unless those are enough; else on the simulator.

        Tell whether the caps allowed either.
        """
        emulated, solved = self._emulated, self._solved
        can_solve = solved.length < self._longest_solved
        if emulated and emulated.length < self._longest:
            is_enough = self._indices(emulated.means()).error(outputs) < tolerance / 2
            if not is_enough or (can_solve and emulated.length < 2 * solved.length):
                emulated.extend(min(2 * emulated.length, self._longest))
                return True
        if can_solve:
            solved.extend(min(2 * solved.length, self._longest_solved))
        return can_solve

    def _indices(self, means: Floats) -> Indices:
        """Form the ratios, with the jackknife's interval over the groups."""
        pooling, sizes = self._sampling.pooling, np.square(self._sampling.centre)
        variances = (means[:, 1] - means[:, 0] ** 2) @ pooling
        is_constant = np.abs(variances[0]) <= _CONSTANT**2 * (sizes @ pooling)
        ratios = means[:, 2:] @ pooling / np.where(is_constant, np.inf, variances)[:, None]
        estimates, leaving_one_out = ratios[0], ratios[1:]
        errors = np.sqrt(GROUPS - 1) * leaving_one_out.std(axis=0)
        reach = stdtrit(GROUPS - 1, 0.975) * errors
        intervals = np.stack([estimates - reach, estimates + reach], axis=-1)
        return Indices(*np.split(estimates, 2), *np.split(intervals, 2))


def solves_for(samples: int, dimension: int) -> int:
    """Return the runs that so many base samples take."""
    return samples * (dimension + 2)
