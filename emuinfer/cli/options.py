"""The arguments and options that commands share, each declared once."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from emuinfer.core.errors import InputError
from emuinfer.inference.settings import EMULATORS, METHODS, NOISES, SAMPLERS

RUNS_DIR = Path("training_runs")


def _choice(choices: tuple[str, ...], text: str) -> Any:
    return Option(metavar="|".join(choices), help=text)


def _count(text: str) -> Any:
    return Option(metavar="N", help=text)


Replace = Annotated[bool, Option("--force", help="Replace a file of that name.")]
Models = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="May be repeated. By default the study's own, or 4d and 5d."),
]
Model = Annotated[str | None, Option(metavar="NAME", help="By default the study's first, or 5d.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Force = Annotated[bool, Option("--force", help="Replace a different result.")]
Details = Annotated[bool, Option("--details", help="Print every table, and not the main ones.")]
MinEss = Annotated[int, _count("Sample until this effective sample size.")]

# The annotation and the default of each option. It is passed on under its own name, which is also
# its name in Python.
SHARED: dict[str, tuple[Any, Any]] = {
    "seed": (Annotated[int, _count("The same seed gives the same result.")], 0),
    "max_draws": (Annotated[int | None, _count("Stop at this many draws in all.")], None),
    "method": (
        Annotated[str, _choice(METHODS, "'emulator' is approximate; 'exact' uses no emulator.")],
        "corrected",
    ),
    "sampler": (
        Annotated[str, _choice(SAMPLERS, "'auto' is DRAM, unless another move is faster.")],
        "auto",
    ),
    "emulator": (Annotated[str, _choice(EMULATORS, "What the emulator predicts.")], "waveform"),
    "noise": (
        Annotated[str | None, _choice(NOISES, "By default as the study has it, or else auto.")],
        None,
    ),
    "training_runs": (Annotated[int | None, _count("A cap on the solves used to train.")], None),
    "max_solves": (
        Annotated[int | None, _count("A cap on all of a model's solves; may be approximate.")],
        None,
    ),
    "start": (
        Annotated[
            list[str] | None,
            Option(metavar="NAME=VALUE", help="Search from this point too. May be repeated."),
        ],
        None,
    ),
    "starts": (Annotated[int | None, _count("Make at least this many searches.")], None),
    "evidence": (
        Annotated[bool, Option("--evidence", help="Estimate each model's marginal likelihood.")],
        False,
    ),
    "force": (Force, False),
    "details": (Details, False),
    "workers": (Annotated[int | None, _count("Local threads. All cores by default.")], None),
    "processes": (
        Annotated[
            bool, Option("--processes", help="Solve in processes, which a timeout can kill.")
        ],
        False,
    ),
    "scheduler": (
        Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")],
        None,
    ),
    "runs_dir": (Annotated[Path, Option(metavar="DIR", help="The store of runs.")], RUNS_DIR),
    "solve_timeout": (
        Annotated[float | None, Option(metavar="SECONDS", help="The time that a solve may take.")],
        None,
    ),
    "on_timeout": (
        Annotated[str, Option(metavar="stop|fail", help="Stop the job then, or fail that solve.")],
        "stop",
    ),
}
PLACEMENT = ("workers", "processes", "scheduler", "runs_dir", "solve_timeout", "on_timeout")
SEARCH = ("noise", "training_runs", "start", "starts")
SAMPLING = ("seed", "max_draws", "sampler", "emulator", *SEARCH)


def read_pair(text: str, separator: str, example: str) -> tuple[str, float]:
    """Read a name and a number, such as `f=8e4`. The error for any other text shows an example."""
    name, has_separator, number = text.rpartition(separator)
    try:
        return name.strip(), float(number if has_separator else "")
    except ValueError:
        raise InputError(f"Cannot read '{text}'. Write it as in {example}.") from None


def read_starts(texts: list[str]) -> list[dict[str, float]]:
    """Read the points of --start. A name that comes again begins another point."""
    points: list[dict[str, float]] = [{}]
    for assignment in ",".join(texts).split(","):
        name, value = read_pair(assignment, "=", "--start f=8e4")
        if name in points[-1]:
            points.append({})
        points[-1][name] = value
    return points
