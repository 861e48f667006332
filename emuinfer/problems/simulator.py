"""What the statistics know of a model: parameters in; outputs, or a reason for failure, out."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.executor import local_executor
from emuinfer.machinery.files import digest

Outcome = tuple[Floats, str]  # the outputs and "", or NaNs and "kind of failure: details"
TOO_SHORT = "too short"  # the failure of a run that stopped before its last output
NOT_FINITE = "not finite"  # that of a simulator which says that it has no solution
# Failures that may be the machine's. They count for one job, and are never stored.
TIMED_OUT, ENDED = UNSTORED = ("timed out", "ended")


def failure_kind(reason: str) -> str:
    """Return the part of a reason that is the same for all failures of its kind."""
    return reason.partition(":")[0]


def too_few_outputs(reason: str, run_count: int) -> InputError:
    """Return the error for a simulator whose every run was shorter than the data."""
    shortfall = reason.partition(": ")[2].replace("the", "The", 1)
    return InputError(
        f"{shortfall}, and too few in all {run_count} runs. It must take one parameter vector and "
        "return one value for each observation."
    )


@dataclass(frozen=True, eq=False)
class Runs:
    """A batch of simulator runs, failures included."""

    thetas: Floats  # (runs, parameters)
    outputs: Floats  # (runs, outputs); a failed run is a row of NaN
    reasons: Array  # "" where the run succeeded

    @classmethod
    def collect(cls, thetas: Floats, outcomes: Iterable[Outcome], size: int) -> "Runs":
        """Gather single outcomes, each of `size` outputs."""
        listed = list(outcomes)
        outputs = np.array([output for output, _ in listed], dtype=float).reshape(len(listed), size)
        return cls(thetas, outputs, np.array([reason for _, reason in listed], dtype=str))

    def __len__(self) -> int:
        return len(self.thetas)

    def __getitem__(self, rows: slice | Array) -> "Runs":
        return Runs(self.thetas[rows], self.outputs[rows], self.reasons[rows])

    def __add__(self, other: "Runs") -> "Runs":
        return Runs(
            np.concatenate([self.thetas, other.thetas]),
            np.concatenate([self.outputs, other.outputs]),
            np.concatenate([self.reasons, other.reasons]),
        )

    @property
    def solved(self) -> Array:
        """True for each run that succeeded."""
        return self.reasons == ""

    def successes(self) -> "Runs":
        """Return the runs that succeeded."""
        return self[self.solved]

    def failures(self) -> dict[str, int]:
        """Count the failed runs by kind, the commonest first."""
        return dict(Counter(map(failure_kind, self.reasons[~self.solved].tolist())).most_common())

    def require_whole_output(self) -> "Runs":
        """Return these runs, unless all are too short: then the fault is not in the parameters."""
        if list(self.failures()) == [TOO_SHORT] and not self.solved.any():
            raise too_few_outputs(self.reasons[0], len(self))
        return self


class Simulator(ABC):
    """A fixed function of the parameters."""

    inputs: int
    outputs: int
    fingerprint: str | None = None  # of all that determines the outputs; None if that is unknown
    former_fingerprint: str | None = None  # under which a release stored it, with others perhaps
    layout: str | None = None  # of the signals in the outputs, where that may change their order
    slowness = 1.0  # a solve's time over that of the problem's own, by which a timeout is longer
    thread_safe = False
    deterministic = False  # whether that is known; if it is not, a repeated solve tests it
    is_smooth = False  # whether it is known to have no feature too narrow for a design to see

    @abstractmethod
    def solve(self, theta: Floats) -> Outcome:
        """Make one run."""

    def prepare(self, theta: Floats) -> None:  # noqa: B027
        """Do whatever makes a first solve slower than the rest."""

    def run(self, thetas: ArrayLike, workers: int | None = None) -> Runs:
        """Make a batch of runs, on all cores unless `workers` is given."""
        batch = np.atleast_2d(np.asarray(thetas, dtype=float))
        if batch.ndim != 2 or batch.shape[1] != self.inputs:
            raise InputError(
                f"The parameters have the shape {batch.shape}; give one row of {self.inputs} "
                "values for each run."
            )
        with closing(local_executor(workers, self.thread_safe)) as executor:
            runs = Runs.collect(batch, executor.map(self.solve, batch), self.outputs)
        return runs.require_whole_output()

    def __call__(self, thetas: ArrayLike, workers: int | None = None) -> Floats:
        """Return the outputs of a batch; a failed run is a row of NaN."""
        return self.run(thetas, workers).outputs

    def refined(self) -> "Simulator | None":
        """Return the same model solved far more accurately, if there is such a thing."""
        return None

    def interleaving(self) -> Array | None:
        """Return the indices that part an output by signal, if it may have been stored by time."""
        return None

    def take_traits(self, wrapped: "Simulator") -> None:
        """Declare of this simulator what is known of the one that it wraps."""
        for name in ("inputs", "layout", "slowness", "thread_safe", "deterministic", "is_smooth"):
            setattr(self, name, getattr(wrapped, name))

    def failure(self, reason: str) -> Outcome:
        """Return the outcome of a failed run."""
        return np.full(self.outputs, np.nan), reason


class Order(NamedTuple):
    """A request for one solve."""

    theta: Floats
    purpose: str  # under which it is counted
    simulator: Simulator | None = None  # None asks for a run of the store, which may have it


class SelectedOutputs(Simulator):
    """Another simulator's outputs, less those that were not measured, and in the order of time."""

    def __init__(self, whole: Simulator, kept: Array) -> None:
        self._whole, self.kept = whole, kept
        self.outputs = kept.size
        self.take_traits(whole)
        self.fingerprint = whole.fingerprint and digest(whole.fingerprint, kept)
        self.former_fingerprint = whole.former_fingerprint and digest(
            whole.former_fingerprint, kept
        )

    def solve(self, theta: Floats) -> Outcome:
        output, reason = self._whole.solve(theta)
        return output[self.kept], reason

    def prepare(self, theta: Floats) -> None:
        self._whole.prepare(theta)

    def refined(self) -> Simulator | None:
        finer = self._whole.refined()
        return finer and SelectedOutputs(finer, self.kept)
