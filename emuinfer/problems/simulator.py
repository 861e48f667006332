"""What the statistics know of a model: parameters in; outputs, or a reason for failure, out."""

import inspect
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.executor import open_executor
from emuinfer.machinery.files import digest

Outcome = tuple[Floats, str]  # the outputs and "", or NaNs and "kind of failure: details"


def failure_kind(reason: str) -> str:
    """Return the part of a reason that is the same for all failures of its kind."""
    return reason.partition(":")[0]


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


class Simulator(ABC):
    """A fixed function of the parameters."""

    inputs: int
    outputs: int
    fingerprint: str | None = None  # of all that determines the outputs; None if that is unknown
    thread_safe = False

    @abstractmethod
    def solve(self, theta: Floats) -> Outcome:
        """Make one run."""

    def run(self, thetas: ArrayLike, workers: int | None = None) -> Runs:
        """Make a batch of runs, on all cores unless `workers` is given."""
        batch = np.atleast_2d(np.asarray(thetas, dtype=float))
        if batch.ndim != 2 or batch.shape[1] != self.inputs:
            raise InputError(
                f"The parameters have the shape {batch.shape}; give one row of {self.inputs} "
                "values for each run."
            )
        with open_executor(workers, thread_safe=self.thread_safe) as executor:
            return Runs.collect(batch, executor.map(self.solve, batch), self.outputs)

    def __call__(self, thetas: ArrayLike, workers: int | None = None) -> Floats:
        """Return the outputs of a batch; a failed run is a row of NaN."""
        return self.run(thetas, workers).outputs

    def failure(self, reason: str) -> Outcome:
        """Return the outcome of a failed run."""
        return np.full(self.outputs, np.nan), reason


class FunctionSimulator(Simulator):
    """A user's function of one parameter vector. An exception or a NaN costs only that run."""

    def __init__(
        self,
        function: Callable[[Floats], ArrayLike],
        names: Sequence[str],
        outputs: int,
        version: str | None,
    ) -> None:
        self._function = function
        self.inputs, self.outputs = len(names), outputs
        if version is not None:
            self.fingerprint = digest(version, names, outputs, _source(function))

    def solve(self, theta: Floats) -> Outcome:
        try:
            output = np.array(self._function(theta.copy()), dtype=float).ravel()
        except (ConnectionError, MemoryError):
            raise  # these say nothing about theta, and must not be remembered as its failure
        except Exception as error:
            return self.failure(f"raised {type(error).__name__}: {error}")
        if output.size == 0 or not np.isfinite(output).all():
            return self.failure("not finite: the simulator returned NaN or infinity")
        if output.size != self.outputs:
            raise InputError(
                f"The simulator returned {output.size} values for {self.outputs} observations. "
                "It must take one parameter vector and return one value for each observation."
            )
        return output, ""


def _source(function: Callable) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return ""
