"""The watch that a simulator is one fixed function of its parameters."""

import logging
from collections import deque
from collections.abc import Sequence

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.privacy import without_paths
from emuinfer.problems.problem import Problem
from emuinfer.problems.signal import Signal, white_variance
from emuinfer.problems.simulator import UNSTORED, Outcome

EVERY = 100  # solves, of which one is repeated
_ROUNDING = 1e-9  # as a share of an output
OTHER_MACHINE = 1e-7  # the same, between processors or libraries
_HARMLESS = 0.1  # about the change in log-likelihood
_OF_MISFIT = 0.01  # a change by this share of a run's distance from the data is harmless too
_REMEMBERED = 4096  # outputs, among which a copy is noticed
_REMEDY = (
    "Keep no state between calls, such as an output file that a failed solve leaves behind, and "
    "give workers=1 or processes=True if it is not thread-safe. If it is random, a fixed seed only "
    "hides that: the intervals would leave out the model's own randomness, and be far too narrow. "
    "Have it return its mean over many runs, with a fixed seed, and put its scatter into the noise."
)
FAILS_AGAIN = f"The simulator fails at a point that it solved before. {_REMEDY}"
Run = tuple[Floats, Outcome]


class NotDeterministic(InputError):
    """The simulator has given two answers where the job cannot go on without one."""


class Watch:
    """Chooses runs to solve again, which ride with the next batch, and compares the answers.

    The first is the best run of the first batch. After it, a run whose output is a copy of
    another's is preferred, since that is how a stale file shows.

    Attributes:
        fault: Says how a later repeat differed, if one has.
        is_tested: Whether the first has been made, or a stored run has come out the same.
    """

    def __init__(self, problem: Problem, solves: int = 0) -> None:
        """The watch may take over from another, which has seen so many `solves`."""
        self._problem, self._is_needed = problem, not problem.simulator.deterministic
        self.fault, self.is_tested = "", not self._is_needed or solves > 0
        self._solves, self._repeats = solves, max(solves - 1, 0) // EVERY
        self._best: Run | None = None
        self._usual, self._copies = deque[Run](maxlen=EVERY), deque[Run](maxlen=EVERY)
        self._seen: dict[int, bytes] = {}

    def due(self) -> list[Run]:
        """Return the runs that are to be repeated now."""
        runs = [] if self.is_tested or self._best is None else [self._best]
        while self._repeats < self._solves // EVERY and (self._copies or self._usual):
            # Outputs that have saturated are copies too, and must not take every turn.
            is_copy = self._copies and not (self._repeats % 2 and self._usual)
            runs.append((self._copies if is_copy else self._usual).pop())
            self._repeats += 1
        return runs

    def observe(self, runs: Sequence[Run], are_new: bool = True) -> None:
        """Take note of a batch."""
        if not self._is_needed:
            return
        self._solves += len(runs) * are_new
        runs = [run for run in runs if not run[1][1].startswith(UNSTORED)]
        self._usual += runs[EVERY // 2 :: EVERY // 2] + runs[:1]
        solved = [run for run in runs if not run[1][1]]
        if solved and not self.is_tested:
            self._best = min(solved, key=lambda run: self._problem.rss(run[1][0]))
        if len(self._seen) > _REMEMBERED:
            self._seen.clear()
        for theta, outcome in solved:
            if self._seen.setdefault(hash(outcome[0].tobytes()), bytes(theta)) != bytes(theta):
                self._copies.append((theta, outcome))

    def compare(self, run: Run, again: Outcome) -> None:
        """Judge a repeat that was `due`."""
        is_first, self.is_tested = not self.is_tested, True
        if not (change := without_paths(self._difference(run[1], again))):
            return
        fault = f"The simulator is not deterministic: a second solve at {run[0].tolist()} {change}."
        if is_first:
            raise NotDeterministic(f"{fault} {_REMEDY} The runs of this job were not stored.")
        self.report(f"{fault} The job was cut short, and its runs were not stored. {_REMEDY}")

    def report(self, fault: str) -> None:
        """Keep the first fault, and tell of it at once."""
        if fault and not self.fault:
            self.fault = fault
            logging.getLogger("emuinfer").warning(fault.partition(" The job")[0])

    def _difference(self, first: Outcome, again: Outcome) -> str:
        if again[1].startswith(UNSTORED) or (first[1] and again[1]):
            return ""
        if first[1] or again[1]:
            return (
                f"failed ({again[1]})" if again[1] else f"succeeded, unlike the first ({first[1]})"
            )
        changes = np.abs(again[0] - first[0])
        changes[changes <= _ROUNDING * np.abs(first[0])] = 0.0
        if not changes.any():
            return ""
        noise = _noise_of(self._problem)
        rows = np.abs([changes, first[0] - self._problem.observations]).clip(max=1e50) / noise
        change, misfit = np.linalg.norm(rows, axis=1)
        # A run that is far from the data is refused whatever its last digits.
        is_harmless = change < max(_HARMLESS, _OF_MISFIT * (misfit - 2 * np.sqrt(noise.size)))
        return "" if is_harmless else f"differed by up to {changes.max():.2g}"


def is_unchanged(problem: Problem, stored: Outcome, fresh: Outcome) -> bool:
    """Tell whether a run of an earlier job has come out the same, or too nearly so to matter."""
    if stored[1] or fresh[1]:
        return bool(stored[1] and fresh[1])
    size = problem.observations.size
    changes = np.abs(fresh[0][:size] - stored[0][:size])
    changes[changes <= OTHER_MACHINE * np.abs(stored[0][:size])] = 0.0
    if not changes.any():
        return True
    return bool(np.linalg.norm((changes / _noise_of(problem)).clip(max=1e50)) < _HARMLESS)


def _noise_of(problem: Problem) -> Floats:
    """Return the sd of each observation: as it is stated, or else that of its white noise."""
    return np.concatenate([_noise_of_signal(signal) for signal in problem.signals])


def _noise_of_signal(signal: Signal) -> Floats:
    sd = signal.absolute_sd
    return np.full(signal.size, white_variance(signal.values) ** 0.5 + 1e-100 if sd is None else sd)
