"""The arguments and options that commands share, each declared once."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from emuinfer.core.errors import InputError
from emuinfer.inference.settings import EMULATORS, METHODS, NOISES, SAMPLERS
from emuinfer.machinery import helper
from emuinfer.machinery.executor import core_count

RUNS_DIR = Path("training_runs")
_TO_INFER = ("emuinfer.workflow.infer",)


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

# Each is passed on under its own name, which is also its name in Python.
_SHARED: dict[str, tuple[Any, Any]] = {
    "seed": (Annotated[int, _count("The same seed gives the same result.")], 0),
    "max_draws": (Annotated[int | None, _count("Stop at this many draws in all.")], None),
    "method": (
        Annotated[str, _choice(METHODS, "'emulator' is approximate; 'exact' uses no emulator.")],
        "corrected",
    ),
    "sampler": (
        Annotated[str, _choice(SAMPLERS, "'auto' is DRAM, or HMC where DRAM would be slow.")],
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
_FILES = ("network", "inflow", "pressure")


def command(*shared: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the named options, as keywords; and a loaded study, if it takes a `study`.

    One that takes `load` in its place gets a function that loads the study. One that also takes
    `others` may be given many studies, and then gets their paths there and no `study`.
    """

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        own = inspect.signature(function).parameters
        declared = {
            name: (parameter.annotation, parameter.default)
            for name, parameter in own.items()
            if parameter.kind != parameter.VAR_KEYWORD
        } | {name: _SHARED[name] for name in shared}
        declared.pop("load", None)
        if has_study := "study" in own or "load" in own:
            path = Annotated[Path, Argument(metavar="STUDY", help="The study's TOML file.")]
            declared["study"] = (path, inspect.Parameter.empty)
            if declared.pop("others", ()):
                paths = Argument(metavar="STUDY...", help="The TOML file of one study, or of many.")
                declared["study"] = (Annotated[list[Path], paths], inspect.Parameter.empty)
            for role in _FILES:
                option = Option(metavar="FILE", help=f"Replace the study's {role} file.")
                declared[role] = (Annotated[Path | None, option], None)

        @wraps(function)
        def run(**given: Any) -> None:
            paths = given["study"] if "others" in own else []
            if len(paths) == 1:
                given |= {"study": paths[0], "others": []}
            with _helper(given) if len(paths) < 2 else nullcontext():
                if len(paths) > 1:
                    for role in (role for role in _FILES if given.pop(role)):
                        raise InputError(f"--{role} is for one study. Name each one's file in it.")
                    given |= {"study": None, "others": paths}
                elif has_study:
                    helper.load(["emuinfer.study.study"])
                    from emuinfer.study.study import Study

                    files = {role: given.pop(role) for role in _FILES}
                    load = partial(Study.load, given.pop("study"), **files)
                    given |= {"study": load()} if "study" in own else {"load": load}
                if given.get("start"):
                    given["start"] = _points(given["start"])
                helper.load(_TO_INFER if _is_job(given) else ())
                function(**given)

        keyword = inspect.Parameter.KEYWORD_ONLY
        run.__annotations__ = {name: kind for name, (kind, _) in declared.items()}
        run.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
            [
                inspect.Parameter(n, keyword, default=d, annotation=k)
                for n, (k, d) in declared.items()
            ]
        )
        return run

    return decorate


def pair(text: str, separator: str, example: str) -> tuple[str, float]:
    """Read a name and a number."""
    name, found, value = text.rpartition(separator)
    try:
        return name.strip(), float(value if found else "")
    except ValueError:
        raise InputError(f"Cannot read '{text}'. Write it as in {example}.") from None


def _is_job(given: dict[str, Any]) -> bool:
    """Tell whether a command writes a result and its report, as only those with --details do."""
    return "details" in given


def _helper(given: dict[str, Any]) -> AbstractContextManager[None]:
    """A job that fits and draws has another core load what that takes, while it reads its files."""
    if not _is_job(given) or min(given.get("workers") or 2, core_count()) < 2:
        return nullcontext()
    modules = [] if given.get("method") == "exact" else [helper.TO_FIT]
    return helper.helper_process(modules, "emuinfer.workflow.precompile:precompile", helper.TO_DRAW)


def _points(texts: list[str]) -> list[dict[str, float]]:
    """A name that comes again begins another point."""
    points: list[dict[str, float]] = [{}]
    for name, value in (pair(part, "=", "--start f=8e4") for t in texts for part in t.split(",")):
        if name in points[-1]:
            points.append({})
        points[-1][name] = value
    return points
