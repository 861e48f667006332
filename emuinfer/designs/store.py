"""The store of simulator runs: a memory of one fixed function, so that no run is made twice.

A simulator's fingerprint names its folder. Files are named for their content and never changed,
so processes share a store without locks, and what it holds never changes a result.
"""

import math
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.designs.repeat import difference
from emuinfer.machinery.executor import Executor
from emuinfer.machinery.files import digest, read_arrays, require_writable, write_arrays
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import TOO_SHORT, Outcome, Runs, Simulator

SAVE_SECONDS = 1.0
_RETESTED, _SAME = 4, 1e-9  # runs of another key, and how closely they must come out again
_KIND = "simulator runs"
_REMEDY = "Delete the file; its runs are made again when they are needed."


class RunStore:
    """Answers requests for runs from memory, from disk, or else from the simulator.

    An `extended` simulator gives the problem's outputs and then more. It makes the runs in that
    case, and they are kept apart.
    """

    def __init__(
        self,
        problem: Problem,
        executor: Executor,
        root: Path | None = None,
        provenance: Mapping[str, Any] | None = None,
        extended: Simulator | None = None,
    ) -> None:
        self.problem, self.executor = problem, executor
        self.solves: Counter[str] = Counter()  # made by this object, by purpose
        self.requested: set[bytes] = set()  # whether made or recalled
        fingerprint = problem.simulator.fingerprint
        self.folder = root / fingerprint if root is not None and fingerprint else None
        self._simulator = extended or problem.simulator
        self._shelf = self.folder and self.folder / ((extended and extended.fingerprint) or "")
        self._layout = problem.simulator.layout
        self._about = {"simulator": fingerprint, "names": problem.space.names, **(provenance or {})}
        self._known: dict[bytes, Outcome] = {}
        self._on_disk: dict[bytes, Path] = {}
        self._unsaved: list[Floats] = []
        self._written: list[Path] = []
        self._unordered: set[Path] = set()  # files from before arrays of (time, signal) were read
        self._saved_at = time.monotonic()
        self._repeats, self._must_repeat = problem.simulator.deterministic, False
        if self._shelf is not None:
            require_writable(self._shelf)
            for path in sorted(self._shelf.glob("runs-*.npz")):
                with read_arrays(path, _KIND, _REMEDY) as (arrays, about):
                    if about.get("layout") in (None, self._layout):
                        self._on_disk.update((theta.tobytes(), path) for theta in arrays["thetas"])
                        self._repeats |= about.get("repeats", False)
                        self._unordered |= set() if about.get("by_signal") else {path}

    def require_determinism(self) -> None:
        """Have a new run made twice, unless that is known to change nothing."""
        self._must_repeat = True

    def run(self, points: Floats, purpose: str, description: str | None = None) -> Runs:
        """Return the runs at points of the unit cube. A described batch shows its progress."""
        thetas = self.problem.space.from_unit(points)
        self.requested.update(theta.tobytes() for theta in thetas)
        missing = {theta.tobytes(): theta for theta in thetas if not self._recall(theta)}
        if missing and description:
            with progress.stage(description) as update:
                self._solve(list(missing.values()), purpose, update)
            self.save()
        elif missing:
            self._solve(list(missing.values()), purpose, lambda done, total: None)
        return self._narrowed(self.in_full(thetas))

    def in_full(self, thetas: Floats) -> Runs:
        """Return runs that have been asked for, with all their outputs."""
        outcomes = (self._known[theta.tobytes()] for theta in thetas)
        return Runs.collect(thetas, outcomes, self._simulator.outputs)

    def save(self) -> None:
        """Write the runs that are not yet on disk."""
        # If no output has been whole, the fault may lie outside the simulator's stored version.
        whole = (not reason.startswith(TOO_SHORT) for _, reason in self._known.values())
        if self._unsaved and any(whole):
            self._write(self._shelf, "runs", self.in_full(np.array(self._unsaved)))
            self._unsaved.clear()
        self._saved_at = time.monotonic()

    def add_imported(self, runs: Runs) -> None:
        """Keep runs that were made elsewhere. They train emulators and do nothing else."""
        self._write(self.folder, "imported", runs)

    def adopt(self, former: Path) -> None:
        """Take over runs that were stored under a key which other simulators may have shared.

        They are trusted only if a few of them come out the same again. Their failures are left
        behind, since those may have been a server's.
        """
        if self.folder is None or any(self.folder.glob("*.npz")):
            return
        found = {"runs": self._no_runs(), "imported": self._no_runs()}
        for prefix in found:
            for path in sorted(former.glob(f"{prefix}-{'?' * 20}{self._layout or ''}.npz")):
                found[prefix] += _read(path, _REMEDY)
        made = found["runs"].successes()
        tested = made if len(made) else found["imported"].successes()
        tested = tested[:: max(math.ceil(len(tested) / _RETESTED), 1)]
        for theta, stored in zip(tested.thetas, tested.outputs, strict=True):
            output = self._simulator.solve(theta)[0]
            if not np.abs(output - stored).max() <= _SAME * np.abs(stored).max():
                return
        if len(tested) and len(found["imported"]):
            self.add_imported(found["imported"])
        self._known.update(
            (t.tobytes(), (o, "")) for t, o in zip(made.thetas, made.outputs, strict=True)
        )
        self._unsaved += list(made.thetas)
        self.save()

    def imported(self) -> Runs:
        """Return the imported runs that lie inside the parameters' bounds, each once."""
        runs = self._no_runs()
        for path in (
            sorted(self.folder.glob(f"imported-{'?' * 20}{self._layout or ''}.npz"))
            if self.folder
            else []
        ):
            runs += _read(path, "Delete the file, and import its runs again.")
        runs = runs[np.sort(np.unique(runs.thetas, axis=0, return_index=True)[1])]
        points = self.problem.space.to_unit(runs.thetas)
        return runs[np.all(np.abs(points - 0.5) <= 0.5 + 1e-9, axis=1)]

    def _solve(self, thetas: list[Floats], purpose: str, update: progress.Update) -> None:
        outcomes = self.executor.as_done(self._simulator.solve, thetas)
        for done, (number, outcome) in enumerate(outcomes, 1):
            self._known[thetas[number].tobytes()] = outcome
            self._unsaved.append(thetas[number])
            self.solves[purpose] += 1
            update(done, len(thetas))
            if time.monotonic() - self._saved_at > SAVE_SECONDS:
                self.save()
        if self._must_repeat and not self._repeats:
            self._repeat(self.in_full(np.array(thetas)).successes())

    def _repeat(self, made: Runs) -> None:
        """Solve the best of some runs again. Those of a random simulator are worth nothing."""
        if not len(made):
            return
        best = self.problem.rss(made.outputs).argmin()
        (again,) = self.executor.map(self._simulator.solve, made.thetas[best : best + 1])
        self.solves["optimization"] += 1
        if fault := difference(self.problem, made.thetas[best], made.outputs[best], again):
            self._unsaved.clear()
            for path in self._written:
                path.unlink(missing_ok=True)
            raise InputError(fault)
        self._repeats = True

    @cached_property
    def _former_order(self) -> Array | None:
        runs = (_read(path, _REMEDY).successes() for path in sorted(self._unordered))
        theta = next((own.thetas[0] for own in runs if len(own)), None)
        return None if theta is None else self._simulator.former_order(theta)

    def _recall(self, theta: Floats) -> bool:
        key = theta.tobytes()
        if key not in self._known and key in self._on_disk:
            runs = _read(path := self._on_disk[key], _REMEDY)
            if self._layout and path in self._unordered and self._former_order is not None:
                runs = replace(runs, outputs=runs.outputs[:, self._former_order])
            for stored, output, reason in zip(runs.thetas, runs.outputs, runs.reasons, strict=True):
                self._known[stored.tobytes()] = (output, str(reason))
        return key in self._known

    def _no_runs(self) -> Runs:
        return self._narrowed(self.in_full(np.empty((0, len(self.problem.space)))))

    def _narrowed(self, runs: Runs) -> Runs:
        return replace(runs, outputs=runs.outputs[:, : self.problem.simulator.outputs])

    def _write(self, folder: Path | None, prefix: str, runs: Runs) -> None:
        if folder is not None:
            path = folder / f"{prefix}-{digest(runs.thetas)}{self._layout or ''}.npz"
            marks = {"layout": self._layout, "by_signal": True, "repeats": self._repeats}
            write_arrays(path, _KIND, vars(runs), **marks, **self._about)
            self._written.append(path)


def _read(path: Path, remedy: str) -> Runs:
    with read_arrays(path, _KIND, remedy) as (arrays, _):
        return Runs(arrays["thetas"], arrays["outputs"], arrays["reasons"])
