"""Designs and runs as CSV: a column for each parameter, then `reason`, then y0, y1, ..."""

import csv
import io
from pathlib import Path

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.files import as_given, write_csv
from emuinfer.machinery.text import read_text
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import Outcome, Runs


def export_runs(path: Path, problem: Problem, runs: Runs, with_outputs: bool) -> None:
    """Write runs with every digit, so that they import unchanged; or only their parameters."""
    if not with_outputs:
        write_csv(path, problem.space.names, runs.thetas.tolist())
        return
    rows = (
        [*theta.tolist(), str(reason), *output.tolist()]
        for theta, reason, output in zip(runs.thetas, runs.reasons, runs.outputs, strict=True)
    )
    write_csv(path, [*problem.space.names, "reason", *_output_names(problem)], rows)


def import_runs(path: Path, problem: Problem) -> Runs:
    """Read runs made elsewhere. A run with a reason, an empty output or a NaN has failed."""
    text = read_text(path)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    rows = csv.DictReader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    names, outputs = problem.space.names, _output_names(problem)
    columns = set(rows.fieldnames or [])
    if not columns >= {*names, *outputs} or f"y{len(outputs)}" in columns:
        raise InputError(
            f"{path} does not have this model's columns. Give {', '.join(names)}, and the "
            f"outputs y0 to {outputs[-1]}."
        )
    thetas, outcomes = [], []
    for row in rows:
        try:
            theta = np.array([float(row[name]) for name in names])
            output = np.array([float(row[name] or "nan") for name in outputs])
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{path}, line {rows.line_num}: {error}. Give numbers with a decimal point."
            ) from None
        for parameter, value in zip(problem.space, theta, strict=True):
            if not parameter.ends[0] <= value <= parameter.ends[1]:
                raise InputError(
                    f"{path}, line {rows.line_num}: {parameter.name} = {value:g} is outside its "
                    "bounds. Remove the run or widen the bounds."
                )
        thetas.append(theta)
        outcomes.append(_outcome(problem, output, as_given(row.get("reason") or "")))
    if not thetas:
        raise InputError(f"{path} holds no runs. Give one on each line below the header.")
    return Runs.collect(np.array(thetas), outcomes, len(outputs))


def _outcome(problem: Problem, output: Floats, reason: str) -> Outcome:
    if not reason and np.isfinite(output).all():
        return output, ""
    return problem.simulator.failure(reason or "not finite: an imported output is missing")


def _output_names(problem: Problem) -> list[str]:
    return [f"y{index}" for index in range(problem.simulator.outputs)]
