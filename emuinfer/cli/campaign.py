"""The commands of a campaign, whose solves are made elsewhere."""

import runpy
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import emuinfer
from emuinfer.cli import options as opt
from emuinfer.cli.command import command
from emuinfer.cli.jobs import conclude
from emuinfer.cli.terminal import say
from emuinfer.core import progress
from emuinfer.core.errors import InputError

if TYPE_CHECKING:
    from emuinfer.problems.problem import Problem

_Source = Annotated[
    Path,
    Argument(metavar="PROBLEM", help="A Python file that defines `problem`, or a study's file."),
]


@command("method", "max_solves", "evidence", *opt.SAMPLING, "force", "runs_dir")
def ask(
    source: _Source,
    file: Annotated[Path, Option("--file", metavar="FILE", help="The table of points to write.")],
    out: opt.Out,
    model: opt.Model = None,
    min_ess: opt.MinEss = 1000,
    **options: Any,
) -> None:
    """Write the points to run next. At the end, remove that file and write the result."""
    from emuinfer.results.inference import InferenceDocument
    from emuinfer.storage.results import read_result

    problem = _load_problem(source, model)
    campaign = emuinfer.Campaign(problem, out=out, min_ess=min_ess, **options)
    stages: list[str] = []

    def note_stage(meter: progress.Meter) -> AbstractContextManager[Callable[[], None]]:
        stages.append(meter.description)  # each ask retraces all of them, so none is shown
        return nullcontext(lambda: None)

    with progress.using_display(note_stage):
        thetas = campaign.ask(file)
    if thetas is None:
        conclude(read_result(out, InferenceDocument).document, out, details=False)
        return
    purpose = stages[-1] if stages else "The rest of the last batch"
    count = "1 point" if len(thetas) == 1 else f"{len(thetas):,} points"
    say(f"{purpose}: wrote {count} to {file}, to be run and told.")


@command("runs_dir")
def tell(
    source: _Source,
    file: Annotated[Path, Option("--file", metavar="FILE", help="The table of finished runs.")],
    model: opt.Model = None,
    **options: Any,
) -> None:
    """Store the runs at some or all of the points that were asked for."""
    emuinfer.Campaign(_load_problem(source, model), **options).tell(file=file)
    say(f"Stored the runs of {file}.")


def _load_problem(path: Path, model: str | None) -> "Problem":
    """Return the `problem` that a Python file defines, or else that of a study's model."""
    if path.suffix != ".py":
        return emuinfer.Study.load(path).problem(model)
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check its name and its folder.")
    problem = runpy.run_path(str(path)).get("problem")
    if not isinstance(problem, emuinfer.Problem):
        raise InputError(f"{path} defines no problem. End it with: problem = emuinfer.Problem(...)")
    return problem
