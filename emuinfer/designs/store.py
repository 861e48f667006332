"""The store of simulator runs on disk, so that no run is made twice.

A simulator's fingerprint names its folder. But no fingerprint can know all that a function reads or
calls, so one folder may hold runs of different functions. Each file therefore names its *series*:
the runs of jobs that were seen to agree. A series is trusted only after some of its runs have come
out the same again. Files are never changed, so processes share a store without locks.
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
from emuinfer.machinery.files import digest, read_arrays, require_writable, write_arrays
from emuinfer.problems.faults import is_of_machine
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Outcome, Runs, Simulator

Agreement = Callable[[Outcome, Outcome], bool]
_KIND = "simulator runs"
_REMEDY = "Delete the file; its runs are made again when they are needed."
_DERIVED = ("imported-*.npz", "emulator-*.npz", "chains-*.npz")  # of no use without their runs
logger = logging.getLogger("emuinfer")


@dataclass(eq=False)
class _Series:
    """Stored runs that are of one function."""

    name: str
    is_inherited: bool = False  # from a former key, which other simulators may still be using
    may_be_interleaved: bool = False  # as arrays of (time, signal) were once stored
    is_trusted: bool = False
    order: Array | None = None  # which puts interleaved outputs right
    paths: dict[bytes, Path] = field(default_factory=dict)  # by the bytes of a run's parameters
    loaded: dict[bytes, Outcome] = field(default_factory=dict)

    def outcome(self, key: bytes) -> Outcome | None:
        """Return a run, if it is here. A file that has gone meanwhile holds nothing."""
        if key not in self.loaded and key in self.paths:
            if (runs := _read(self.paths[key], _REMEDY)) is None:
                return None
            outcomes = zip(runs.outputs, runs.reasons.tolist(), strict=True)
            self.loaded.update(zip(map(bytes, runs.thetas), outcomes, strict=True))
        if key not in self.loaded:
            return None
        output, reason = self.loaded[key]
        # Earlier releases stored faults of the machine, and a server's outages, as failures.
        if reason and (self.is_inherited or is_of_machine(reason)):
            return None
        return (output if self.order is None else output[self.order]), reason


class RunStore:
    """The stored runs of one simulator. Without a `root` or a fingerprint it holds nothing.

    Args:
        problem: Its simulator names the folder.
        root: The folder of all stores.
        provenance: Plain values to keep with each file.
        extended: A simulator that gives the problem's outputs and then more. The runs are its own
            in that case, and are kept in a subfolder.
    """

    def __init__(
        self,
        problem: Problem,
        root: Path | None = None,
        provenance: Mapping[str, Any] | None = None,
        extended: Simulator | None = None,
    ) -> None:
        self._problem, simulator = problem, problem.simulator
        self._layout, self._new_name = simulator.layout, secrets.token_hex(8)
        self._about = {"simulator": simulator.fingerprint, "names": problem.space.names}
        self._about.update(provenance or {})
        self._series: list[_Series] = []
        self._written: list[Path] = []
        self.folder: Path | None = None
        self._shelf: Path | None = None
        self._former: Path | None = None
        if root is None or not simulator.fingerprint:
            return
        self.folder = self._shelf = root / simulator.fingerprint
        if extended:
            self._shelf = self.folder / (extended.fingerprint or "")
        require_writable(self._shelf)
        self._index(self._shelf)
        if simulator.former_fingerprint:
            self._former = root / simulator.former_fingerprint
            self._index(self._former)

    def trusted(self, theta: Floats) -> Outcome | None:
        """Return a run from a series that has passed its test."""
        return _first_outcome((series for series in self._series if series.is_trusted), theta)

    def untested(self, theta: Floats) -> Outcome | None:
        """Return a run from a series that has not been tested."""
        return _first_outcome((series for series in self._series if not series.is_trusted), theta)

    def test(self, runs: Iterable[tuple[Floats, Outcome]], agree: Agreement) -> bool:
        """Compare fresh runs with every series, and tell whether one was confirmed by them.

        A series that differs is set aside, and one whose outputs agree is trusted from now on.
        """
        runs, is_confirmed = list(runs), False
        for series in list(self._series):
            if not self._matches(series, runs, agree):
                self._set_aside(series)
            elif any(not fresh[1] and series.outcome(bytes(theta)) for theta, fresh in runs):
                series.is_trusted = is_confirmed = True
        return is_confirmed

    def add(self, runs: Runs) -> None:
        """Write runs that this job has made. They continue a series that they agree with."""
        trusted = (series.name for series in self._series if series.is_trusted)
        self._write(self._shelf, "runs", runs, next(trusted, self._new_name))

    def withdraw(self) -> None:
        """Delete the runs that this job has written, and no others."""
        while self._written:
            self._written.pop().unlink(missing_ok=True)

    def add_imported(self, runs: Runs) -> None:
        """Keep runs that were made elsewhere. They train emulators and do nothing else."""
        self._write(self.folder, "imported", runs, "")
        self._written.clear()

    def imported(self, formerly: bool = False) -> Runs:
        """Return the imported runs that lie inside the bounds, or those under the former key."""
        space, folder = self._problem.space, self._former if formerly else self.folder
        runs = Runs.collect(np.empty((0, len(space))), [], self._problem.simulator.outputs)
        pattern = f"imported-{'?' * 20}{self._layout or ''}.npz"
        for path in sorted(folder.glob(pattern)) if folder else ():
            runs += _read(path, "Delete the file, and import its runs again.") or runs[:0]
        runs = runs[np.sort(np.unique(runs.thetas, axis=0, return_index=True)[1])]
        points, (lower, upper) = space.to_box(runs.thetas), space.to_box(space.ends)
        return runs[np.all((points >= lower - 1e-9) & (points <= upper + 1e-9), axis=1)]

    def _index(self, folder: Path) -> None:
        """Note which file holds each run. The outputs are read when they are first wanted."""
        found = defaultdict[tuple[str, bool], dict[bytes, Path]](dict)
        for path in sorted(folder.glob("runs-*.npz")):
            with _unless_gone(path), read_arrays(path, _KIND, _REMEDY) as (arrays, about):
                if about.get("layout") in (None, self._layout):
                    kind = about.get("series", ""), not about.get("by_signal")
                    found[kind].update(dict.fromkeys(map(bytes, arrays["thetas"]), path))
        self._series += [
            _Series(name, folder == self._former, is_old, paths=paths)
            for (name, is_old), paths in found.items()
        ]

    def _matches(
        self, series: _Series, runs: list[tuple[Floats, Outcome]], agree: Agreement
    ) -> bool:
        def all_agree() -> bool:
            pairs = ((series.outcome(bytes(theta)), fresh) for theta, fresh in runs)
            return all(agree(stored, fresh) for stored, fresh in pairs if stored)

        if all_agree():
            return True
        if series.may_be_interleaved and not series.is_trusted:
            series.order = self._problem.simulator.interleaving()
            return all_agree()
        return False

    def _set_aside(self, series: _Series) -> None:
        """Move its files to a subfolder, with all that was made from them."""
        self._series.remove(series)
        if series.is_inherited or self.folder is None:
            return
        aside = self.folder / f"set-aside-{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
        paths = set(series.paths.values())
        if not any(not other.is_inherited for other in self._series):
            paths.update(path for pattern in _DERIVED for path in self.folder.glob(pattern))
        aside.mkdir()
        for path in paths:
            with suppress(FileNotFoundError):  # another job has found the same
                path.rename(aside / path.name)
        logger.warning(
            "The simulator no longer gives the runs that were stored for it, so they are made "
            "anew. The old ones are kept in %s. Give each simulator a version of its own.",
            aside,
        )

    def _write(self, folder: Path | None, prefix: str, runs: Runs, series: str) -> None:
        if folder is not None:
            path = folder / f"{prefix}-{digest(runs.thetas, series)}{self._layout or ''}.npz"
            marks = {"layout": self._layout, "by_signal": True, "series": series}
            is_new = not path.exists()
            write_arrays(path, _KIND, vars(runs), **marks, **self._about)
            if is_new:
                self._written.append(path)


def _first_outcome(series: Iterable[_Series], theta: Floats) -> Outcome | None:
    return next(filter(None, (each.outcome(bytes(theta)) for each in series)), None)


def _read(path: Path, remedy: str) -> Runs | None:
    with _unless_gone(path), read_arrays(path, _KIND, remedy) as (arrays, _):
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
