"""What the statistics know of a model: parameters in; outputs, or a reason for failure, out."""

import inspect
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.executor import local_executor
from emuinfer.machinery.files import digest
from emuinfer.problems.umbridge import UMBridgeModel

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
    former_fingerprint: str | None = None  # under which format 1 stored it, with others perhaps
    layout: str | None = None  # of the signals in the outputs, where that may change their order
    thread_safe = False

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
            return Runs.collect(batch, executor.map(self.solve, batch), self.outputs)

    def __call__(self, thetas: ArrayLike, workers: int | None = None) -> Floats:
        """Return the outputs of a batch; a failed run is a row of NaN."""
        return self.run(thetas, workers).outputs

    def refined(self) -> "Simulator | None":
        """Return the same model solved far more accurately, if there is such a thing."""
        return None

    def failure(self, reason: str) -> Outcome:
        """Return the outcome of a failed run."""
        return np.full(self.outputs, np.nan), reason


class FunctionSimulator(Simulator):
    """A user's function of one parameter vector. An exception or a NaN costs only that run."""

    def __init__(
        self,
        function: Callable[[Floats], Any],
        names: Sequence[str],
        sizes: Mapping[str, int],
        version: str | None,
    ) -> None:
        if not callable(function):
            raise InputError("Give the simulator as a function of one parameter vector.")
        self._function, self._sizes = function, dict(sizes)
        self.inputs, self.outputs = len(names), sum(sizes.values())
        self.layout = digest(list(sizes.items())) if len(sizes) > 1 else None
        if version is not None:
            self.fingerprint = digest(version, names, self.outputs, _source(function))
        if isinstance(function, UMBridgeModel):
            function.require_sizes(self.inputs, self.outputs)
            self.former_fingerprint = self.fingerprint
            self.fingerprint = self.fingerprint and digest(self.fingerprint, function.identity)

    def solve(self, theta: Floats) -> Outcome:
        try:
            parts = _parts(self._function(theta.copy()))
        except (ConnectionError, MemoryError):
            raise  # these say nothing about theta, and must not be remembered as its failure
        except Exception as error:
            return self.failure(f"raised {type(error).__name__}: {error}")
        output = self._joined(parts) if isinstance(parts, dict) else parts
        if output.size == 0 or not np.isfinite(output).all():
            return self.failure("not finite: the simulator returned NaN or infinity")
        if output.size != self.outputs:
            raise InputError(
                f"The simulator returned {output.size} values for {self.outputs} observations. "
                "It must take one parameter vector and return one value for each observation."
            )
        return output, ""

    def _joined(self, parts: dict[str, Floats]) -> Floats:
        for name, size in self._sizes.items():
            if name not in parts:
                raise InputError(
                    f"The simulator returned {', '.join(parts)[:200]}, and no signal '{name}'. "
                    "Give each Signal the name of one of them."
                )
            if parts[name].size != size and np.isfinite(parts[name]).all():
                raise InputError(
                    f"The simulator returned {parts[name].size} values of '{name}', which has "
                    f"{size}. It must return one for each."
                )
        return np.concatenate([parts[name] for name in self._sizes])


def _parts(returned: Any) -> dict[str, Floats] | Floats:
    """Convert a mapping of signals, a list of them, or one array."""
    if isinstance(returned, Mapping):
        return {str(name): np.array(part, dtype=float).ravel() for name, part in returned.items()}
    if isinstance(returned, list | tuple) and any(hasattr(p, "__len__") for p in returned):
        return np.concatenate([np.array(part, dtype=float).ravel() for part in returned])
    return np.array(returned, dtype=float).ravel()


def _source(function: Callable) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return ""
