"""The store of simulator runs on disk, so that no run is made twice.

A simulator's fingerprint names its folder. But no fingerprint can know all that a function reads or
calls, so one folder may hold runs of different functions. Each file therefore names its *series*:
the runs of jobs that were seen to agree. A series is trusted only after some of its runs have come
out the same again. Files are never changed, so processes share a store without locks.

The folder holds:

    runs-*.npz        runs that jobs have made
    imported-*.npz    runs that were made elsewhere
    asked-*.npz       with told-*.npz, the ledger of campaigns
    emulator-*.npz    fitted emulators
    chains-*.npz      checkpoints of chains that have not finished
    set-aside-*/      the files of a series that the simulator no longer reproduces
"""

import logging
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import StorageError
from emuinfer.designs.repeatability import Run
from emuinfer.machinery.files import read_arrays, require_writable, write_arrays
from emuinfer.machinery.plain_data import DIGEST_LENGTH, digest
from emuinfer.problems.faults import is_machine_fault
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Outcome, Runs, Simulator

# It tells whether a stored outcome and a fresh one, in that order, are the same.
Agreement = Callable[[Outcome, Outcome], bool]

_FILE_KIND = "simulator runs"
_RUNS_REMEDY = "Delete the file; its runs are made again when they are needed."
_IMPORTED_REMEDY = "Delete the file, and import its runs again."
# These files are set aside along with the last series, since they are of no use without it.
_DEPENDENT_FILES = ("imported-*.npz", "emulator-*.npz", "chains-*.npz")
_BOUND_ROUNDING = 1e-9  # of the box's width, by which an imported run may lie outside a bound
logger = logging.getLogger("emuinfer")


@dataclass(eq=False)
class _Series:
    """Stored runs that are all of one function. A run's key is the bytes of its parameters.

    Attributes:
        name: The name that its files carry.
        is_inherited: Whether it lies under the fingerprint that an earlier release gave the
            simulator. Other simulators may still be using that folder.
        may_be_interleaved: Whether its files are old enough to hold the outputs in the order of
            (time, signal), and not one signal after another.
        is_trusted: Whether some of its runs have come out the same in this job.
        output_order: The permutation that puts interleaved outputs right, if one is needed.
        paths: The file that holds each run.
        loaded: The outcomes from the files that have been read.
    """

    name: str
    is_inherited: bool = False
    may_be_interleaved: bool = False
    is_trusted: bool = False
    output_order: Array | None = None
    paths: dict[bytes, Path] = field(default_factory=dict)
    loaded: dict[bytes, Outcome] = field(default_factory=dict)

    def outcome(self, theta: Floats) -> Outcome | None:
        """Return the outcome at some parameters, if the series has one that can be used."""
        key = bytes(theta)
        if key not in self.loaded and key in self.paths:
            self._load(self.paths[key])
        if key not in self.loaded:
            return None
        outputs, reason = self.loaded[key]
        # Earlier releases stored faults of the machine, and a server's outages, as failures.
        if reason and (self.is_inherited or is_machine_fault(reason)):
            return None
        if self.output_order is not None:
            outputs = outputs[self.output_order]
        return outputs, reason

    def agrees_with(self, fresh_runs: list[Run], agree: Agreement) -> bool:
        """Tell whether all the fresh runs that the series also holds are the same in it."""
        for theta, fresh in fresh_runs:
            stored = self.outcome(theta)
            if stored is not None and not agree(stored, fresh):
                return False
        return True

    def _load(self, path: Path) -> None:
        """Read all the runs of one file. A file that has gone meanwhile holds none."""
        runs = _read_runs(path, _RUNS_REMEDY)
        if runs is not None:
            outcomes = zip(runs.outputs, runs.reasons.tolist(), strict=True)
            self.loaded.update(zip(map(bytes, runs.thetas), outcomes, strict=True))


class RunStore:
    """The stored runs of one simulator. Without a `root` or a fingerprint it holds nothing.

    Args:
        problem: The problem whose simulator names the folder.
        root: The folder of all stores.
        provenance: Plain values to keep with each file.
        extended: A simulator that gives the problem's outputs and then more. The runs are its own
            in that case, and are kept in a subfolder.
        keeps_solves: Whether the job's runs and checkpoints are kept too, and not only emulators.

    Attributes:
        folder: The simulator's folder, or None if nothing is stored.
        checkpoint_folder: The same, or None if the job's solves are not kept.
    """

    def __init__(
        self,
        problem: Problem,
        root: Path | None = None,
        provenance: Mapping[str, Any] | None = None,
        extended: Simulator | None = None,
        keeps_solves: bool = True,
    ) -> None:
        simulator = problem.simulator
        self._problem = problem
        self._layout = simulator.layout
        self._about = {"simulator": simulator.fingerprint, "names": problem.space.names}
        self._about.update(provenance or {})
        self._series: list[_Series] = []
        self._new_series_name = secrets.token_hex(8)  # for runs that continue no stored series
        self._files_of_this_job: list[Path] = []
        self.folder: Path | None = None
        self.checkpoint_folder: Path | None = None
        self._runs_folder: Path | None = None
        self._former_folder: Path | None = None  # under an earlier release's fingerprint
        if root is None or not simulator.fingerprint:
            return
        self.folder = root / simulator.fingerprint
        if not keeps_solves:
            return
        self.checkpoint_folder = self._runs_folder = self.folder
        if extended and extended.fingerprint:
            self._runs_folder = self.folder / extended.fingerprint
        require_writable(self._runs_folder)
        self._index(self._runs_folder)
        if simulator.former_fingerprint:
            self._former_folder = root / simulator.former_fingerprint
            self._index(self._former_folder)

    def trusted(self, theta: Floats) -> Outcome | None:
        """Return the outcome at some parameters, if a series that has passed its test holds it."""
        return self._look_up(theta, is_trusted=True)

    def untested(self, theta: Floats) -> Outcome | None:
        """Return the outcome at some parameters, if a series that is not yet tested holds it."""
        return self._look_up(theta, is_trusted=False)

    def test(self, fresh_runs: Iterable[Run], agree: Agreement) -> bool:
        """Compare fresh runs with every series, and tell whether they have confirmed any.

        A series that differs is set aside. One that has the outputs of a fresh success is trusted
        from then on. Failures confirm nothing, since different functions may fail alike.
        """
        fresh_runs = list(fresh_runs)
        solved_thetas = [theta for theta, (_, reason) in fresh_runs if not reason]
        is_any_confirmed = False
        for series in list(self._series):
            if not self._reconcile(series, fresh_runs, agree):
                self._set_aside(series)
            elif any(series.outcome(theta) is not None for theta in solved_thetas):
                series.is_trusted = True
                is_any_confirmed = True
        return is_any_confirmed

    def add(self, runs: Runs) -> None:
        """Write runs that this job has made. They continue a trusted series, if there is one."""
        trusted_names = [series.name for series in self._series if series.is_trusted]
        series_name = trusted_names[0] if trusted_names else self._new_series_name
        self._write(self._runs_folder, "runs", runs, series_name)

    def withdraw(self) -> None:
        """Delete the runs that this job has written, and no others."""
        while self._files_of_this_job:
            self._files_of_this_job.pop().unlink(missing_ok=True)

    def add_imported(self, runs: Runs) -> None:
        """Keep runs that were made elsewhere. They train emulators and do nothing else."""
        self._write(self.folder, "imported", runs, series_name="")
        self._files_of_this_job.clear()  # so that they are never withdrawn

    def imported(self, formerly: bool = False) -> Runs:
        """Return the imported runs that lie within the bounds, without duplicates.

        With `formerly`, they are those under the fingerprint that an earlier release gave.
        """
        space = self._problem.space
        folder = self._former_folder if formerly else self.folder
        runs = Runs.collect(np.empty((0, len(space))), [], self._problem.simulator.outputs)
        if folder is not None:
            pattern = self._file_name("imported", "?" * DIGEST_LENGTH)
            for path in sorted(folder.glob(pattern)):
                runs_of_file = _read_runs(path, _IMPORTED_REMEDY)
                if runs_of_file:
                    runs += runs_of_file
        _, first_occurrences = np.unique(runs.thetas, axis=0, return_index=True)
        runs = runs[np.sort(first_occurrences)]
        points = space.to_fractions(runs.thetas)
        lower, upper = space.to_fractions(space.ends)
        is_within = (points >= lower - _BOUND_ROUNDING) & (points <= upper + _BOUND_ROUNDING)
        return runs[is_within.all(axis=1)]

    def _look_up(self, theta: Floats, is_trusted: bool) -> Outcome | None:
        """Return an outcome from the first of the trusted, or untested, series that holds it."""
        for series in self._series:
            if series.is_trusted == is_trusted:
                outcome = series.outcome(theta)
                if outcome is not None:
                    return outcome
        return None

    def _index(self, folder: Path) -> None:
        """Note which file holds each run. The outputs are read when they are first wanted."""
        paths_by_series = defaultdict[tuple[str, bool], dict[bytes, Path]](dict)
        for path in sorted(folder.glob("runs-*.npz")):
            with _unless_gone(path), read_arrays(path, _FILE_KIND, _RUNS_REMEDY) as (arrays, about):
                if about.get("layout") in (None, self._layout):
                    name = about.get("series", "")
                    may_be_interleaved = not about.get("by_signal")
                    paths = dict.fromkeys(map(bytes, arrays["thetas"]), path)
                    paths_by_series[name, may_be_interleaved].update(paths)
        is_inherited = folder == self._former_folder
        for (name, may_be_interleaved), paths in paths_by_series.items():
            self._series.append(_Series(name, is_inherited, may_be_interleaved, paths=paths))

    def _reconcile(self, series: _Series, fresh_runs: list[Run], agree: Agreement) -> bool:
        """Tell whether a series agrees with fresh runs, after reordering old outputs if need be."""
        if series.agrees_with(fresh_runs, agree):
            return True
        if series.may_be_interleaved and not series.is_trusted:
            series.output_order = self._problem.simulator.interleaving()
            return series.agrees_with(fresh_runs, agree)
        return False

    def _set_aside(self, series: _Series) -> None:
        """Stop using a series, and move its files to a subfolder with all that depends on them."""
        self._series.remove(series)
        if series.is_inherited or self.folder is None:
            return
        paths = set(series.paths.values())
        was_last_in_folder = all(other.is_inherited for other in self._series)
        if was_last_in_folder:
            for pattern in _DEPENDENT_FILES:
                paths.update(self.folder.glob(pattern))
        timestamp = f"{datetime.now(UTC):%Y%m%d-%H%M%S}"
        destination = self.folder / f"set-aside-{timestamp}-{secrets.token_hex(2)}"
        destination.mkdir()
        for path in paths:
            with suppress(FileNotFoundError):  # another job has set it aside already
                path.rename(destination / path.name)
        logger.warning(
            "The simulator no longer gives the runs that were stored for it, so they are made "
            "anew. The old ones are kept in %s. Give each simulator a version of its own.",
            destination,
        )

    def _write(self, folder: Path | None, prefix: str, runs: Runs, series_name: str) -> None:
        """Write runs to a file that is named for their parameters, if anything is stored."""
        if folder is None:
            return
        path = folder / self._file_name(prefix, digest(runs.thetas, series_name))
        is_new = not path.exists()
        about = {"layout": self._layout, "by_signal": True, "series": series_name}
        write_arrays(path, _FILE_KIND, vars(runs), **about, **self._about)
        if is_new:
            self._files_of_this_job.append(path)

    def _file_name(self, prefix: str, key: str) -> str:
        return f"{prefix}-{key}{self._layout or ''}.npz"


def _read_runs(path: Path, remedy: str) -> Runs | None:
    """Read a file of runs, or return None if it has gone."""
    with _unless_gone(path), read_arrays(path, _FILE_KIND, remedy) as (arrays, _):
        return Runs(arrays["thetas"], arrays["outputs"], arrays["reasons"])
    return None


@contextmanager
def _unless_gone(path: Path) -> Iterator[None]:
    """Pass over a file that another job has removed or set aside since it was listed."""
    try:
        yield
    except StorageError:
        if path.exists():
            raise
