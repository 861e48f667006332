"""The ledger of a campaign: the points that it has asked for, and the runs that it has been told.

It lies in the simulator's folder of the store, as

    asked-*.npz    the latest batch of each campaign
    told-*.npz     the runs of each telling, which all campaigns of that simulator share

A file of told runs is never changed or removed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np
from scipy.spatial import KDTree

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.designs.backend import Backend
from emuinfer.machinery.files import locked, read_arrays, write_arrays
from emuinfer.machinery.plain_data import digest
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Outcome, Runs, Simulator

# Numbers that differ by less than this share are the same. A spreadsheet saves about ten digits.
_ROUNDING = 1e-9
_ASKED, _TOLD = "points that were asked for", "runs that were told"
_ASKED_REMEDY = "Delete the file, and ask again."
_TOLD_REMEDY = "Restore the file, or delete it to be asked for its runs again."
_NOTHING_STORED = "Nothing of this telling was stored, so repeat it once that is mended."


class Ledger:
    """The asked points and the told runs of one simulator.

    Args:
        problem: The problem whose simulator makes the runs.
        folder: That simulator's folder in the store.
    """

    def __init__(self, problem: Problem, folder: Path) -> None:
        self._problem = problem
        self._folder = folder
        self._layout = problem.simulator.layout or ""
        self._told: dict[bytes, Outcome] = {}
        self._read_paths: set[Path] = set()

    def told(self) -> dict[bytes, Outcome]:
        """Return every outcome that any process has told, by the bytes of its parameters."""
        for path in sorted(set(self._paths("told")) - self._read_paths):
            with read_arrays(path, _TOLD, _TOLD_REMEDY) as (arrays, _):
                outcomes = zip(arrays["outputs"], arrays["reasons"].tolist(), strict=True)
                self._told.update(zip(map(bytes, arrays["thetas"]), outcomes, strict=True))
            self._read_paths.add(path)
        return self._told

    def told_runs(self) -> Runs:
        """Return the runs that have been told."""
        told = self.told()
        thetas = np.frombuffer(b"".join(told)).reshape(-1, len(self._problem.space))
        return Runs.collect(thetas, told.values(), self._problem.simulator.outputs)

    def waiting(self, campaign_key: str) -> Floats:
        """Return the points of a campaign's latest batch that have not been told."""
        path = self._path("asked", campaign_key)
        if not path.exists():
            return np.empty((0, len(self._problem.space)))
        thetas, told = _read_asked(path), self.told()
        return thetas[[bytes(theta) not in told for theta in thetas]]

    def known_points(self) -> Floats:
        """Return all the points that have been asked for, whether they are told or not."""
        return np.vstack([self.told_runs().thetas, *map(_read_asked, self._paths("asked"))])

    def record_asked(self, campaign_key: str, thetas: Floats) -> None:
        """Keep a campaign's next batch, in place of its last."""
        write_arrays(self._path("asked", campaign_key), _ASKED, {"thetas": thetas})

    def record_told(self, runs: Runs) -> None:
        """Keep runs that were asked for. If any of them is refused, none is kept."""
        with locked(self._folder):
            new_runs = self.new_among(runs)
            if len(new_runs):
                write_arrays(self._path("told", digest(new_runs.thetas)), _TOLD, vars(new_runs))

    def new_among(self, runs: Runs) -> Runs:
        """Return those of some runs that have not been told, each at the very point that was asked.

        Raises:
            InputError: If a point was not asked for, or if it has two different answers.
        """
        runs = Runs(self._as_asked(runs.thetas), runs.outputs, runs.reasons)
        return without_repeats(runs, self.told_runs(), self._problem)

    def _as_asked(self, thetas: Floats) -> Floats:
        """Return the asked point for each row of parameters, which may have lost a few digits."""
        known = self.known_points()
        if not len(known):
            raise InputError(
                "No run has been asked for. Ask first, with the same Problem and runs_dir. For a "
                "table of runs that you chose yourself, use import_runs."
            )
        scales = np.abs(known).max(axis=0) + 1e-300
        _, nearest = KDTree(known / scales).query(thetas / scales)
        is_asked = np.isclose(thetas, known[nearest], rtol=_ROUNDING, atol=0).all(axis=1)
        if not is_asked.all():
            point = _describe(thetas[~is_asked][0], self._problem)
            raise InputError(
                f"The run at {point} was not asked for. Run and tell the points as they were "
                f"given, with all their digits. {_NOTHING_STORED}"
            )
        return known[nearest]

    def _path(self, prefix: str, key: str) -> Path:
        return self._folder / f"{prefix}-{self._layout}-{key}.npz"

    def _paths(self, prefix: str) -> Iterator[Path]:
        return self._folder.glob(self._path(prefix, "*").name)


class RunsNeeded(Exception):
    """Ends a job at a batch that the user must run. Its `thetas` are the points not yet told."""

    def __init__(self, thetas: Floats) -> None:
        super().__init__(f"{len(thetas)} runs are needed")
        self.thetas = thetas


@dataclass(frozen=True)
class ToldBackend(Backend):
    """Answers each batch from the runs that were told, or else ends the job with `RunsNeeded`."""

    is_the_user: ClassVar[bool] = True
    told: dict[bytes, Outcome] = field(default_factory=dict)

    def as_done(self, solves: Sequence[tuple[Simulator, Floats]]) -> Iterator[tuple[int, Outcome]]:
        missing = {bytes(theta): theta for _, theta in solves if bytes(theta) not in self.told}
        if missing:
            raise RunsNeeded(np.array(list(missing.values())))
        return enumerate(self.told[bytes(theta)] for _, theta in solves)


def without_repeats(runs: Runs, earlier: Runs, problem: Problem) -> Runs:
    """Leave out the runs that repeat an `earlier` one or each other, and refuse any that differ.

    Any two failures agree, since their outputs are all NaN.
    """
    answers = dict(zip(map(bytes, earlier.thetas), earlier.outputs, strict=True))
    new_rows = []
    for row, (theta, outputs) in enumerate(zip(runs.thetas, runs.outputs, strict=True)):
        if bytes(theta) not in answers:
            answers[bytes(theta)] = outputs
            new_rows.append(row)
        elif not np.allclose(answers[bytes(theta)], outputs, _ROUNDING, 0, equal_nan=True):
            raise InputError(
                f"The run at {_describe(theta, problem)} has already been given, with a different "
                "answer. The simulator must give one answer at each point. If the first was "
                f"wrong, give the Problem a new version and begin again. {_NOTHING_STORED}"
            )
    return runs[np.array(new_rows, dtype=int)]


def _read_asked(path: Path) -> Floats:
    with read_arrays(path, _ASKED, _ASKED_REMEDY) as (arrays, _):
        return arrays["thetas"]


def _describe(theta: Floats, problem: Problem) -> str:
    pairs = zip(problem.space.names, theta.tolist(), strict=True)
    return ", ".join(f"{name} = {number}" for name, number in pairs)
