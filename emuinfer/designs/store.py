"""The store of simulator runs: a memory of one fixed function, so that no run is made twice.

A simulator's fingerprint names its folder. Files are named for their content and never changed,
so processes share a store without locks, and what it holds never changes a result.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from emuinfer.core import progress
from emuinfer.core.arrays import Array, Floats
from emuinfer.designs.dispatcher import Dispatcher
from emuinfer.designs.repeat import NotDeterministic
from emuinfer.machinery.asking import Asking, Value, answered
from emuinfer.machinery.executor import Executor
from emuinfer.machinery.files import digest, read_arrays, require_writable, write_arrays
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import TOO_SHORT, UNSTORED, Order, Outcome, Runs, Simulator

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
        self.problem, self.dispatcher = problem, Dispatcher(problem, executor)
        self.solves, self.watch = self.dispatcher.solves, self.dispatcher.watch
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
        if self._shelf is not None:
            require_writable(self._shelf)
            for path in sorted(self._shelf.glob("runs-*.npz")):
                with read_arrays(path, _KIND, _REMEDY) as (arrays, about):
                    if about.get("layout") in (None, self._layout):
                        self._on_disk.update((theta.tobytes(), path) for theta in arrays["thetas"])
                        self.watch.is_tested |= about.get("repeats", False)
                        self._unordered |= set() if about.get("by_signal") else {path}

    def spent(self) -> Counter[str]:
        """Count the solves so far by their purpose, and the "rounds"."""
        return self.solves + Counter(rounds=self.dispatcher.rounds)

    def run(self, points: Floats, purpose: str, description: str = "") -> Runs:
        """Return the runs at points of the unit cube. A described batch shows its progress."""
        with self.showing(description, points) as told:
            return self.wait(self.ask(points, purpose), told)

    def ask(self, points: Floats, purpose: str) -> Asking[Runs]:
        """Ask for runs, but for those that this job has had already."""
        thetas = self.problem.space.from_unit(points)
        if new := [Order(theta, purpose) for theta in thetas if bytes(theta) not in self.requested]:
            yield new
        return self._narrowed(self.in_full(thetas))

    def wait(self, asking: Asking[Value], told: Callable[[], None] = lambda: None) -> Value:
        """Answer an algorithm until it ends. It is `told` of each solve that is made."""
        return answered(asking, lambda orders: self._answer(orders, told))

    @contextmanager
    def showing(self, description: str, points: Floats) -> Iterator[Callable[[], None]]:
        """Make a stage of a batch, unless all of it is in the store. Its runs are then saved."""
        count = sum(not self._recall(theta) for theta in self.problem.space.from_unit(points))
        if not (count and description):
            yield lambda: None
            return
        with progress.stage(description) as update:
            before = self.solves.total()
            update(0, count)
            yield lambda: update(self.solves.total() - before, count)
        self.save()

    def in_full(self, thetas: Floats) -> Runs:
        """Return runs that have been asked for, with all their outputs."""
        outcomes = (self._known[theta.tobytes()] for theta in thetas)
        return Runs.collect(thetas, outcomes, self._simulator.outputs)

    def save(self) -> None:
        """Write the runs that are not yet on disk."""
        # If no output has been whole, the fault may lie outside the simulator's stored version.
        whole = (not reason.startswith(TOO_SHORT) for _, reason in self._known.values())
        if self.watch.fault:
            self._discard()
        elif self._unsaved and any(whole):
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
        space = self.problem.space
        points, (lower, upper) = space.to_box(runs.thetas), space.to_box(space.ends)
        return runs[np.all((points >= lower - 1e-9) & (points <= upper + 1e-9), axis=1)]

    def _answer(self, orders: list[Order], told: Callable[[], None]) -> list[Outcome]:
        """An order that names a simulator is solved as it is, and not kept."""
        missing = {
            bytes(order.theta): order._replace(simulator=self._simulator)
            for order in orders
            if order.simulator is None and not self._recall(order.theta)
        }
        passing = [order for order in orders if order.simulator]

        def keep(order: Order, outcome: Outcome) -> None:
            if missing.get(key := bytes(order.theta)) is order:
                self._known[key] = outcome
                self._unsaved += [order.theta] * (not outcome[1].startswith(UNSTORED))
            told()
            if time.monotonic() - self._saved_at > SAVE_SECONDS:
                self.save()

        try:
            passed = iter(
                self.dispatcher.solve([*missing.values(), *passing], keep)[len(missing) :]
            )
        except NotDeterministic:
            self._discard()
            raise
        self.requested.update(bytes(order.theta) for order in orders if order.simulator is None)
        return [next(passed) if own.simulator else self._known[bytes(own.theta)] for own in orders]

    def _discard(self) -> None:
        """The runs of a simulator that gives two answers are worth nothing."""
        self._unsaved.clear()
        while self._written:
            self._written.pop().unlink(missing_ok=True)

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
            marks = {"layout": self._layout, "by_signal": True, "repeats": self.watch.is_tested}
            write_arrays(path, _KIND, vars(runs), **marks, **self._about)
            self._written.append(path)


def _read(path: Path, remedy: str) -> Runs:
    with read_arrays(path, _KIND, remedy) as (arrays, _):
        return Runs(arrays["thetas"], arrays["outputs"], arrays["reasons"])
