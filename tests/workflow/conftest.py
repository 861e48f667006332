"""A finished batch, which the tests of batches and of cohorts share."""

from pathlib import Path
from typing import NamedTuple

import pytest

import emuinfer
from emuinfer import Parameter, Problem, Signal
from tests.workflow.levels import OPTIONS, level_problem


class FinishedBatch(NamedTuple):
    out: Path
    subjects: dict
    batch: object


@pytest.fixture(scope="session")
def batch_of_levels(tmp_path_factory):
    """Eight levels, which rise by 2 in the odd subjects, and two subjects without a result."""
    out, levels = tmp_path_factory.mktemp("batch"), [0.1, 2.4, -0.5, 1.7, 0.6, 2.1, -0.2, 1.8]
    subjects = {f"s{k}": level_problem(level) for k, level in enumerate(levels)}
    broken = Problem(lambda theta: 1 / 0, [Parameter("level", 0, 1)], Signal("y", [0, 1], sd=1))
    subjects |= {"broken": broken, "missing": out / "none.toml"}
    batch = emuinfer.infer_many(subjects, out=out, workers=1, **OPTIONS)
    return FinishedBatch(out, subjects, batch)
