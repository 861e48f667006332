"""The interface between the statistics and a model.

A `Simulator` takes a parameter vector, `theta`, and gives either the outputs or a reason for
failure. A *solve* is one call of it. A *run* is the record of a solve: its parameters, and its
outputs or its reason. `Runs` holds a batch of those.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.executor import local_executor
from emuinfer.machinery.plain_data import digest

# What a solve returns: the outputs and "", or else NaNs and a reason, "kind of failure: details".
Outcome = tuple[Floats, str]

# Kinds of failure.
TOO_SHORT = "too short"  # the simulator stopped before its last output
NOT_FINITE = "not finite"  # it returned NaN or infinity, to say that it has no solution
TIMED_OUT = "timed out"  # it was stopped by the user's timeout
ENDED = "ended"  # it called sys.exit, or its process died
# These may be due to the machine, so they count for one job and are never stored.
UNSTORED_FAILURES = (TIMED_OUT, ENDED)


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
    """A batch of simulator runs, failures included.

    Attributes:
        thetas: The parameters, as an array of (runs, parameters).
        outputs: An array of (runs, outputs). A failed run is a row of NaN.
        reasons: Why each run failed, or "" where it succeeded.
    """

    thetas: Floats
    outputs: Floats
    reasons: Array

    @classmethod
    def collect(cls, thetas: Floats, outcomes: Iterable[Outcome], size: int) -> "Runs":
        """Gather the outcomes of single solves, each of which has `size` outputs."""
        outcomes = list(outcomes)
        outputs = np.array([output for output, _ in outcomes], dtype=float)
        reasons = np.array([reason for _, reason in outcomes], dtype=str)
        return cls(thetas, outputs.reshape(len(outcomes), size), reasons)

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
        """A mask that is true for each run that succeeded."""
        return self.reasons == ""

    def successes(self) -> "Runs":
        """Return the runs that succeeded."""
        return self[self.solved]

    def failures(self) -> dict[str, int]:
        """Count the failed runs by kind, the commonest first."""
        kinds = map(failure_kind, self.reasons[~self.solved].tolist())
        return dict(Counter(kinds).most_common())

    def require_complete_output(self) -> "Runs":
        """Return these runs, but raise if all are too short, which no parameters can explain."""
        if list(self.failures()) == [TOO_SHORT] and not self.solved.any():
            raise too_few_outputs(self.reasons[0], len(self))
        return self


class Simulator(ABC):
    """A fixed function from a parameter vector to a row of outputs.

    A subclass sets `inputs` and `outputs`, and defines `solve`.

    Attributes:
        inputs: The number of parameters.
        outputs: The number of outputs.
        fingerprint: A hash of all that determines the outputs, under which runs are stored. It is
            None if that is unknown.
        former_fingerprint: The coarser hash under which an earlier release stored its runs,
            perhaps together with those of other simulators.
        layout: A hash of the signals' names and sizes, where those may change the outputs' order.
        slowness: The time of a solve over that of the problem's usual simulator. A timeout is
            longer by this factor.
        thread_safe: Whether several threads may solve at once.
        deterministic: Whether it is known to repeat its outputs. If not, a repeated solve tests it.
        is_smooth: Whether it is known to have no feature too narrow for a design to see.
        is_absent: Whether it cannot be called here, so that all its runs are made elsewhere.
        is_vetted: Whether it is a coarse model that its makers have tested over the whole prior.
    """

    inputs: int
    outputs: int
    fingerprint: str | None = None
    former_fingerprint: str | None = None
    layout: str | None = None
    slowness = 1.0
    thread_safe = False
    deterministic = False
    is_smooth = False
    is_absent = False
    is_vetted = False

    @abstractmethod
    def solve(self, theta: Floats) -> Outcome:
        """Solve at one parameter vector."""

    def outputs_at(self, thetas: Floats) -> Floats:
        """Return the outputs at each row, in this thread. A cheap model may do all rows at once."""
        return Runs.collect(thetas, map(self.solve, thetas), self.outputs).outputs

    def prepare(self, theta: Floats) -> None:  # noqa: B027
        """Do the work that makes a first solve slower than the rest, such as compiling."""

    def run(self, thetas: ArrayLike, workers: int | None = None) -> Runs:
        """Solve at each row of `thetas`, on all cores unless `workers` is given."""
        batch = np.atleast_2d(np.asarray(thetas, dtype=float))
        if batch.ndim != 2 or batch.shape[1] != self.inputs:
            raise InputError(
                f"The parameters have the shape {batch.shape}; give one row of {self.inputs} "
                "values for each run."
            )
        with closing(local_executor(workers, self.thread_safe)) as executor:
            runs = Runs.collect(batch, executor.map(self.solve, batch), self.outputs)
        return runs.require_complete_output()

    def __call__(self, thetas: ArrayLike, workers: int | None = None) -> Floats:
        """Return the outputs at each row of `thetas`. A failed run is a row of NaN."""
        return self.run(thetas, workers).outputs

    def refined(self) -> "Simulator | None":
        """Return a far more accurate simulator of the same model, if there is one."""
        return None

    def interleaving(self) -> Array | None:
        """Return the indices that sort an output by signal, if it may have been stored by time."""
        return None

    def copy_traits_from(self, wrapped: "Simulator") -> None:
        """Copy the attributes that a wrapper shares with the simulator that it wraps."""
        self.inputs = wrapped.inputs
        self.layout = wrapped.layout
        self.slowness = wrapped.slowness
        self.thread_safe = wrapped.thread_safe
        self.deterministic = wrapped.deterministic
        self.is_smooth = wrapped.is_smooth
        self.is_absent = wrapped.is_absent
        self.is_vetted = wrapped.is_vetted

    def failure(self, reason: str) -> Outcome:
        """Return the outcome of a solve that failed for this reason."""
        return np.full(self.outputs, np.nan), reason


class SolveRequest(NamedTuple):
    """A request for one solve.

    Attributes:
        theta: The parameter vector.
        purpose: The heading under which the solve is counted, such as "sampling".
        simulator: The simulator to call. None asks for the problem's, whose run may be stored.
    """

    theta: Floats
    purpose: str
    simulator: Simulator | None = None


class AbsentSimulator(Simulator):
    """Stands for a simulator whose runs are all made elsewhere, and names their store.

    Args:
        names: The names of the parameters.
        sizes: The number of values of each signal, by its name.
        version: The user's name for the simulator.
    """

    is_absent = True

    def __init__(self, names: Sequence[str], sizes: Mapping[str, int], version: str | None) -> None:
        self.inputs = len(names)
        self.outputs = sum(sizes.values())
        if version is not None:
            self.fingerprint = digest("made elsewhere", version, names, list(sizes.items()))

    @classmethod
    def like(cls, simulator: Simulator) -> "AbsentSimulator":
        """Stand for a simulator that is at hand, but is not to be called."""
        absent = cls((), {}, None)
        absent.copy_traits_from(simulator)
        absent.is_absent = True
        absent.outputs, absent.fingerprint = simulator.outputs, simulator.fingerprint
        return absent

    def solve(self, theta: Floats) -> Outcome:
        raise InputError(
            "This job must call the simulator, and the Problem has none. Give it one, or make "
            "the runs elsewhere: those that a Campaign asks for, or a table for import_runs."
        )


class SelectedOutputs(Simulator):
    """A simulator that gives only those outputs of another that were measured, in time order.

    Args:
        wrapped: The simulator of all the outputs.
        kept: The indices of the outputs to give, in the order in which to give them.
    """

    def __init__(self, wrapped: Simulator, kept: Array) -> None:
        self._wrapped = wrapped
        self.kept = kept
        self.outputs = kept.size
        self.copy_traits_from(wrapped)
        if wrapped.fingerprint:
            self.fingerprint = digest(wrapped.fingerprint, kept)
        if wrapped.former_fingerprint:
            self.former_fingerprint = digest(wrapped.former_fingerprint, kept)

    def solve(self, theta: Floats) -> Outcome:
        output, reason = self._wrapped.solve(theta)
        return output[self.kept], reason

    def outputs_at(self, thetas: Floats) -> Floats:
        return self._wrapped.outputs_at(thetas)[:, self.kept]

    def prepare(self, theta: Floats) -> None:
        self._wrapped.prepare(theta)

    def refined(self) -> Simulator | None:
        finer = self._wrapped.refined()
        return None if finer is None else SelectedOutputs(finer, self.kept)
