"""The test that a simulator is one fixed function of its parameters.

The store and the exact correction both rely on that. So a few runs are solved a second time, and
the two sets of outputs are compared. With the noise's sd σᵢ at each observation, their difference
is measured as

    change = ‖(y′ − y) / σ‖,

which for a run near the data is about the change in log-likelihood that it causes.
"""

import logging
from collections import deque
from collections.abc import Sequence

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.core.privacy import without_paths
from emuinfer.problems.problem import Problem
from emuinfer.problems.signal import Signal, white_variance
from emuinfer.problems.simulator import UNSTORED_FAILURES, Outcome

# One solve in so many is repeated. It is a judgement: the test adds 1% to the cost of a job.
SOLVES_PER_REPEAT = 100
# Relative differences below these are put down to rounding, with a wide margin over that of one
# operation. The first is within one job, and the second between processors or libraries.
_SAME_MACHINE_TOLERANCE = 1e-9
OTHER_MACHINE_TOLERANCE = 1e-7
# A smaller `change` is harmless. It equals the error in log-likelihood at which training ends.
_HARMLESS_CHANGE = 0.1
# A run that is far from the data is rejected whatever its last digits, so a change by this share
# of its excess misfit is harmless too. It is a judgement.
_HARMLESS_SHARE_OF_MISFIT = 0.01
_MAX_REMEMBERED_OUTPUTS = 4096  # among which a duplicate is noticed; more would cost memory
_MAX_DIFFERENCE = 1e50  # differences are clipped to this, so that their squares cannot overflow
_MIN_NOISE_SD = 1e-100  # which keeps data without any noise from causing a division by zero

_REMEDY = (
    "Keep no state between calls, such as an output file that a failed solve leaves behind, and "
    "give workers=1 or processes=True if it is not thread-safe. If it is random, a fixed seed only "
    "hides that: the intervals would leave out the model's own randomness, and be far too narrow. "
    "Have it return its mean over many runs, with a fixed seed, and put its scatter into the noise."
)
FAILED_REPEAT_MESSAGE = f"The simulator fails at a point that it solved before. {_REMEDY}"

Run = tuple[Floats, Outcome]  # the parameters, and the outcome of the solve there


class NotDeterministic(InputError):
    """The simulator has given two answers where the job cannot go on without one."""


class RepeatabilityTest:
    """Chooses runs to solve again along with the next batch, and compares the answers.

    The first repeat is of the best run of the first batch, and a difference there stops the job.
    Later repeats prefer a run whose outputs duplicate another's, since that is how a stale output
    file shows. A simulator that is declared deterministic is not tested.

    Args:
        problem: The problem whose simulator is tested.
        solves: The number of solves that an earlier test has seen, if this one takes over from it.

    Attributes:
        fault: How a later repeat differed, or "" if none has.
        is_tested: Whether the first repeat has been made, or a stored run has come out the same.
    """

    def __init__(self, problem: Problem, solves: int = 0) -> None:
        self._problem = problem
        self._is_needed = not problem.simulator.deterministic
        self.fault = ""
        self.is_tested = not self._is_needed or solves > 0
        self._solve_count = solves
        self._repeat_count = max(solves - 1, 0) // SOLVES_PER_REPEAT
        # The candidates for a repeat.
        self._best_run: Run | None = None
        self._ordinary_runs: deque[Run] = deque(maxlen=SOLVES_PER_REPEAT)
        self._duplicate_runs: deque[Run] = deque(maxlen=SOLVES_PER_REPEAT)
        self._theta_by_output_hash: dict[int, bytes] = {}

    def take_due_repeats(self) -> list[Run]:
        """Return the runs that are to be repeated with the next batch, and count them as made."""
        repeats = []
        if not self.is_tested and self._best_run is not None:
            repeats.append(self._best_run)
        while self._repeat_count < self._solve_count // SOLVES_PER_REPEAT:
            # Outputs that have saturated are duplicates too, so those get only every other turn.
            is_turn_of_duplicates = self._repeat_count % 2 == 0
            if self._duplicate_runs and (is_turn_of_duplicates or not self._ordinary_runs):
                repeats.append(self._duplicate_runs.pop())
            elif self._ordinary_runs:
                repeats.append(self._ordinary_runs.pop())
            else:
                break
            self._repeat_count += 1
        return repeats

    def observe(self, runs: Sequence[Run], are_new: bool = True) -> None:
        """Take candidates for repeats from a batch. It counts as solves only if they `are_new`."""
        if not self._is_needed:
            return
        if are_new:
            self._solve_count += len(runs)
        repeatable, successes = [], []
        for run in runs:
            _, (_, reason) = run
            if not reason:
                successes.append(run)
            # A timeout or a crash may be the machine's doing, so it need not happen again.
            if not reason.startswith(UNSTORED_FAILURES):
                repeatable.append(run)
        stride = (
            SOLVES_PER_REPEAT // 2
        )  # which gives about twice as many candidates as there will be repeats
        self._ordinary_runs += repeatable[stride::stride] + repeatable[:1]
        if successes and not self.is_tested:
            self._best_run = best_run(self._problem, successes)
        self._note_duplicates(successes)

    def compare(self, run: Run, repeated: Outcome) -> None:
        """Compare a run with the outcome of its repeat.

        If they differ, the first repeat raises NotDeterministic, and a later one sets `fault`.
        """
        theta, original = run
        is_first_repeat = not self.is_tested
        self.is_tested = True
        difference = without_paths(self._describe_difference(original, repeated))
        if not difference:
            return
        fault = (
            f"The simulator is not deterministic: a second solve at {theta.tolist()} {difference}."
        )
        if is_first_repeat:
            raise NotDeterministic(f"{fault} {_REMEDY} The runs of this job were not stored.")
        self.report(f"{fault} The job was cut short, and its runs were not stored. {_REMEDY}")

    def report(self, fault: str) -> None:
        """Keep a fault if it is the first, and log its opening sentence at once."""
        if fault and not self.fault:
            self.fault = fault
            opening_sentence, _, _ = fault.partition(" The job")
            logging.getLogger("emuinfer").warning(opening_sentence)

    def _note_duplicates(self, successes: list[Run]) -> None:
        """Keep the runs whose outputs are exactly those of an earlier run at other parameters."""
        if len(self._theta_by_output_hash) > _MAX_REMEMBERED_OUTPUTS:
            self._theta_by_output_hash.clear()
        for run in successes:
            theta, (outputs, _) = run
            key = bytes(theta)
            first_key = self._theta_by_output_hash.setdefault(hash(outputs.tobytes()), key)
            if first_key != key:
                self._duplicate_runs.append(run)

    def _describe_difference(self, original: Outcome, repeated: Outcome) -> str:
        """Say how a repeat differed, to follow "a second solve", or return "" if harmlessly."""
        original_outputs, original_reason = original
        repeated_outputs, repeated_reason = repeated
        if repeated_reason.startswith(UNSTORED_FAILURES) or (original_reason and repeated_reason):
            return ""
        if repeated_reason:
            return f"failed ({repeated_reason})"
        if original_reason:
            return f"succeeded, unlike the first ({original_reason})"
        differences = _differences(original_outputs, repeated_outputs, _SAME_MACHINE_TOLERANCE)
        if not differences.any() or self._is_harmless(differences, original_outputs):
            return ""
        return f"differed by up to {differences.max():.2g}"

    def _is_harmless(self, differences: Floats, outputs: Floats) -> bool:
        """Tell whether differences in a run's outputs are too small to move the posterior."""
        noise_sds = _noise_sds(self._problem)
        residuals = outputs - self._problem.observations
        standardised = np.abs([differences, residuals]).clip(max=_MAX_DIFFERENCE) / noise_sds
        change, misfit = np.linalg.norm(standardised, axis=1)
        # Noise alone gives a misfit of about √n, for n observations. Twice that is allowed.
        excess_misfit = misfit - 2 * np.sqrt(noise_sds.size)
        return change < max(_HARMLESS_CHANGE, _HARMLESS_SHARE_OF_MISFIT * excess_misfit)


def is_unchanged(problem: Problem, stored: Outcome, fresh: Outcome) -> bool:
    """Tell whether a run of an earlier job has come out the same, or too nearly so to matter.

    Two failures agree, whatever their reasons. Outputs beyond the observed ones are not compared.
    """
    stored_outputs, stored_reason = stored
    fresh_outputs, fresh_reason = fresh
    if stored_reason or fresh_reason:
        return bool(stored_reason and fresh_reason)
    observed = slice(problem.observations.size)
    differences = _differences(
        stored_outputs[observed], fresh_outputs[observed], OTHER_MACHINE_TOLERANCE
    )
    if not differences.any():
        return True
    change = np.linalg.norm((differences / _noise_sds(problem)).clip(max=_MAX_DIFFERENCE))
    return bool(change < _HARMLESS_CHANGE)


def best_run(problem: Problem, successes: Sequence[Run]) -> Run:
    """Return the first of the successful runs that has the least residual sum of squares."""

    def rss(run: Run) -> float:
        _, (outputs, _) = run
        return observed_rss(problem, outputs)

    return min(successes, key=rss)


def observed_rss(problem: Problem, outputs: Floats) -> float:
    """Return a run's residual sum of squares, ignoring any outputs beyond the observed ones."""
    return float(problem.rss(outputs[: problem.observations.size]))


def _differences(original: Floats, repeated: Floats, relative_tolerance: float) -> Floats:
    """Return the absolute differences of outputs, with zero for those within the tolerance."""
    differences = np.abs(repeated - original)
    differences[differences <= relative_tolerance * np.abs(original)] = 0.0
    return differences


def _noise_sds(problem: Problem) -> Floats:
    """Return the sd of the noise at each observation."""
    return np.concatenate([_noise_sds_of_signal(signal) for signal in problem.signals])


def _noise_sds_of_signal(signal: Signal) -> Floats:
    """Return a signal's sd at each sample: as it is stated, or else that of its white noise."""
    sd = signal.absolute_sd
    if sd is None:
        sd = white_variance(signal.values) ** 0.5 + _MIN_NOISE_SD
    return np.full(signal.size, sd)
