"""Inference whose solves the user makes, a batch at a time: ask and tell.

The engine's course follows from the seed and from the outputs that it has seen. So a campaign keeps
no state but its ledger. To find the next batch it runs `infer` from the start on the runs that were
told, until that wants one that was not. Fitted emulators are stored, which makes this quick.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.designs import exchange
from emuinfer.designs.ledger import Ledger, RunsNeeded, ToldBackend
from emuinfer.machinery.files import explaining_write_errors, require_writable, write_bytes
from emuinfer.problems.problem import Problem
from emuinfer.problems.returned import OutputReader, as_arrays
from emuinfer.problems.signal import as_numbers
from emuinfer.problems.simulator import TOO_SHORT, AbsentSimulator, Outcome, Runs
from emuinfer.workflow.inference.infer import run_inference
from emuinfer.workflow.inference.result import Result
from emuinfer.workflow.workspace import (
    Options,
    problems_of,
    result_key,
    split_options,
    store_root,
)


class Campaign:
    """An inference that asks for its solves, and is told their outputs. It gives `infer`'s draws.

    All its state is in the store, so any process goes on from where the last one stopped.

    Args:
        problem: A `Problem` with a `version`. It needs no simulator, and none is ever called.
        evidence: Whether to estimate the marginal likelihood too.
        out: A folder for the results and the report, which are written at the end.
        force: Whether to replace a different result in that folder.
        **options: The keywords that `Options` lists.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        evidence: bool = False,
        out: str | Path | None = None,
        force: bool = False,
        **options: Unpack[Options],
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError("Give a Campaign a Problem. That of a study is study.problem().")
        settings, placement = split_options(options)
        self._key = result_key(problems_of(problem, [None]), [settings, evidence])
        root = store_root(placement)
        if root is None or not problem.simulator.fingerprint:
            raise InputError(
                "A campaign needs a store: give the Problem a version, and a runs_dir."
            )
        folder = root / problem.simulator.fingerprint
        require_writable(folder)
        self._problem = problem.with_simulator(AbsentSimulator.like(problem.simulator))
        self._ledger = Ledger(problem, folder)
        self._options, self._evidence, self._out, self._force = options, evidence, out, force
        self._result: Result | None = None

    def ask(self, file: str | Path | None = None) -> Floats | None:
        """Return the points to run next, with a row for each, or None if the result is ready.

        The same points are returned until they have been told.

        Args:
            file: A CSV file to write them to as well. It is removed when the result is ready.
        """
        if file is not None:
            self._require_replaceable(Path(file))
        thetas = self._next_points()
        if file is not None and thetas is not None:
            write_bytes(Path(file), exchange.table_of_plan(self._problem, thetas))
        elif file is not None:
            with explaining_write_errors(Path(file)):
                Path(file).unlink(missing_ok=True)
        return thetas

    def tell(
        self,
        thetas: ArrayLike | None = None,
        outputs: Any = None,
        *,
        file: str | Path | None = None,
    ) -> None:
        """Store the runs at some or all of the points that were asked for, in any order.

        Args:
            thetas: The points, with a row for each.
            outputs: What the simulator returned at each. A run with a NaN has failed.
            file: In place of both, a table with the columns that `design` exports.
        """
        if file is not None and thetas is None and outputs is None:
            runs = exchange.import_runs(Path(file), self._problem, refuses_gaps=True)
        elif file is None and thetas is not None and outputs is not None:
            runs = _as_runs(self._problem, thetas, outputs)
        else:
            raise InputError("Tell either the points and their outputs, or a file=.")
        self._ledger.record_told(runs)

    def result(self) -> Result:
        """Return the posterior, once `ask` has no more points."""
        thetas = self._next_points()
        if thetas is not None:
            raise InputError(
                f"The campaign has not ended: it is waiting for {len(thetas)} runs. Ask and tell "
                "until ask() returns None."
            )
        assert self._result is not None
        return self._result

    def _next_points(self) -> Floats | None:
        """Return the rest of the latest batch, or else find the next one or the result."""
        if self._result is not None:
            return None
        waiting = self._ledger.waiting(self._key)
        if len(waiting):
            return waiting
        try:
            inference = run_inference(
                self._problem,
                [None],
                self._options,
                self._out,
                self._force,
                self._evidence,
                backend=ToldBackend(told=self._ledger.told()),
            )
        except RunsNeeded as needed:
            self._ledger.record_asked(self._key, needed.thetas)
            return needed.thetas
        (self._result,) = inference.models.values()
        return None

    def _require_replaceable(self, path: Path) -> None:
        """Refuse to replace any file but a table of asked points, or one of runs that are told."""
        if not path.is_file():
            return
        all_asked = exchange.table_of_plan(self._problem, self._ledger.known_points())
        if set(path.read_bytes().splitlines()) <= set(all_asked.splitlines()):
            return
        with suppress(InputError):
            runs = exchange.import_runs(path, self._problem, refuses_gaps=True)
            if not len(self._ledger.new_among(runs)):
                return
        raise InputError(
            f"{path} exists, and holds something that the campaign does not have. Tell its runs "
            "first, or choose another name."
        )


def _as_runs(problem: Problem, thetas: ArrayLike, outputs: Any) -> Runs:
    """Check what a user has told, and line it up with the problem's observations."""
    names = problem.space.names
    rows = as_numbers(thetas)
    if rows.shape == (len(names),):  # a single run
        rows, outputs = rows[None], [outputs]
    if rows.ndim != 2 or rows.shape[1] != len(names) or not np.isfinite(rows).all():
        raise InputError(f"Tell the points as they were asked for: rows of {', '.join(names)}.")
    if isinstance(outputs, Mapping) or not np.iterable(outputs):
        raise InputError("Tell the outputs as a list or an array, with an entry for each point.")
    entries = list(np.asanyarray(outputs) if hasattr(outputs, "__array__") else outputs)
    if len(entries) != len(rows):
        raise InputError(
            f"{len(rows)} points were told with {len(entries)} rows of outputs. Give one for each."
        )
    kept = problem.measured_indices()
    reader = OutputReader(problem.given_sizes, kept)
    outcomes = [_read_outcome(reader, entry) for entry in entries]
    return Runs.collect(rows, ((row[kept], reason) for row, reason in outcomes), kept.size)


def _read_outcome(reader: OutputReader, entry: Any) -> Outcome:
    """Read one run's outputs. Too few are refused, since that would count as a failure for ever."""
    remedy = "Give a number for each observation, or NaN for a run that has failed."
    try:
        returned = as_arrays(entry)
    except (TypeError, ValueError):
        raise InputError(f"A run's outputs are not numbers: {entry!r:.80}. {remedy}") from None
    if isinstance(returned, np.ndarray) and not returned.size:
        raise InputError(f"A run has no outputs. {remedy}")
    outcome = _, reason = reader.outcome(returned)
    if reason.startswith(TOO_SHORT):
        raise InputError(f"A run is {reason}. {remedy}")
    return outcome
