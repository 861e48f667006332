"""The names and the sizes of a simulator's outputs, for a problem that has no data to show them.

A function is solved until it first succeeds. Where the runs are made elsewhere, the header of the
first imported table says what they are, and the store remembers it.
"""

from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.designs import exchange
from emuinfer.designs.backend import Backend
from emuinfer.designs.plans import default_size, plan_for
from emuinfer.machinery.files import explaining_read_errors, read_json, write_json
from emuinfer.problems.probe import sizes_in
from emuinfer.problems.problem import Problem

_REMEDY = "Delete the file, and import the runs again."


def with_known_outputs(
    problem: Problem, backend: Backend, root: Path | None
) -> tuple[Problem, int]:
    """Return a problem that knows its outputs, and the number of solves that it took to find them.

    Args:
        problem: One with or without data.
        backend: Where its function is solved.
        root: The folder of all stores, if there is one.
    """
    if problem.signals:
        return problem, 0
    if problem.simulator.is_absent:
        path = _sizes_path(problem, root)
        if path is None or not path.exists():
            raise no_runs_error()
        with explaining_read_errors(path, _REMEDY):
            return problem.with_outputs(read_json(path, _REMEDY)["sizes"]), 0
    space = problem.space
    points = plan_for(space, "sobol", default_size(len(space)))
    for count, theta in enumerate(space.from_unit(points), start=1):
        ((record, reason),) = backend.solve(problem.simulator, theta[None])
        if not reason:
            return problem.with_outputs(sizes_in(record)), count
    raise InputError(
        f"All of {len(points)} solves within the bounds failed, the last thus: "
        f"{reason.rstrip('.')}. Mend that, or narrow the bounds."
    )


def remember_outputs(problem: Problem, table: Path, root: Path | None) -> None:
    """Take the outputs of a problem with neither data nor a simulator from its first table."""
    path = _sizes_path(problem, root)
    if path is None:
        raise no_store_error()
    if not path.exists():
        sizes = exchange.output_sizes(table, problem)
        exchange.import_runs(table, problem.with_outputs(sizes))  # a bad table must leave no trace
        write_json(path, {"sizes": sizes})


def no_runs_error() -> InputError:
    """Return the error for a problem that has neither a simulator nor a table of runs."""
    return InputError(
        "The Problem has no simulator, and no runs within its bounds have been imported. Call "
        "import_runs first, with the same version and runs_dir, or use a Campaign."
    )


def no_store_error() -> InputError:
    """Return the error for runs that are imported with nowhere to keep them."""
    return InputError("Imported runs need a store: give the Problem a version, and a runs_dir.")


def _sizes_path(problem: Problem, root: Path | None) -> Path | None:
    if root is None or not problem.simulator.fingerprint:
        return None
    return root / problem.simulator.fingerprint / "outputs.json"
