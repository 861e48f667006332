"""The decorator that gives a command its shared options, and loads its study."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from emuinfer.cli.options import SHARED, read_starts
from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_STUDY_BYTES
from emuinfer.machinery import helper
from emuinfer.machinery.executor import core_count

if TYPE_CHECKING:
    from emuinfer.study.study import Study

Command = Callable[..., None]
_REPLACEABLE_FILES = ("network", "inflow", "pressure")  # of a study, by an option of that name
_ONE_STUDY = Annotated[Path, Argument(metavar="STUDY", help="The study's TOML file.")]
_MANY_STUDIES = Annotated[
    list[Path], Argument(metavar="STUDY...", help="The TOML file of one study, or of many.")
]


@dataclass(frozen=True)
class StudyLoader:
    """The path of a command's study, and the files that its options replace, by their roles."""

    path: Path
    files: dict[str, Path | None]

    def __call__(self) -> "Study":
        helper.import_modules(["emuinfer.study.study"])
        from emuinfer.study.study import Study

        return Study.load(self.path, **self.files)


def refuse_replaced_files(files: dict[str, Path | None]) -> None:
    """Refuse an option such as --pressure, which cannot serve many subjects."""
    for role, file in files.items():
        if file:
            raise InputError(f"--{role} is for one study. Name each one's file in it.")


def command(*shared: str) -> Callable[[Command], Command]:
    """Give a command the named options of `options.SHARED`, as keywords.

    The command's own parameters say what it gets for the STUDY argument:

        study            the loaded study
        load             a `StudyLoader`, which loads it when it is called
        study, batch     the loaded study if one is given, or else the paths of several, or that
                         of a template, in `batch`
    """

    def decorate(function: Command) -> Command:
        parameters = inspect.signature(function).parameters

        @wraps(function)
        def run(**arguments: Any) -> None:
            if arguments.get("start"):
                arguments["start"] = read_starts(arguments["start"])
            if "batch" in parameters:
                paths = arguments.pop("study")
                if len(paths) > 1 or arguments.get("subjects"):
                    _run_on_many(function, paths, arguments)
                    return
                arguments |= {"study": paths[0], "batch": []}
            with _helper_process(arguments):
                if "load" in parameters:
                    arguments["load"] = _study_loader(arguments)
                elif "study" in parameters:
                    arguments["study"] = _study_loader(arguments)()
                _call(function, arguments)

        signature = _command_line_signature(function, shared)
        run.__signature__ = signature  # type: ignore[attr-defined]
        run.__annotations__ = {
            name: parameter.annotation for name, parameter in signature.parameters.items()
        }
        return run

    return decorate


def _command_line_signature(function: Command, shared: tuple[str, ...]) -> inspect.Signature:
    """Return the signature from which typer makes a command's arguments and options."""
    parameters = inspect.signature(function).parameters
    declared = {
        name: (parameter.annotation, parameter.default)
        for name, parameter in parameters.items()
        if parameter.kind != parameter.VAR_KEYWORD and name not in ("load", "batch")
    }
    declared |= {name: SHARED[name] for name in shared}
    if "study" in parameters or "load" in parameters:
        studies = _MANY_STUDIES if "batch" in parameters else _ONE_STUDY
        declared["study"] = (studies, inspect.Parameter.empty)
        for role in _REPLACEABLE_FILES:
            option = Option(metavar="FILE", help=f"Replace the study's {role} file.")
            declared[role] = (Annotated[Path | None, option], None)
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Signature(
        [
            inspect.Parameter(name, keyword, default=default, annotation=annotation)
            for name, (annotation, default) in declared.items()
        ]
    )


def _study_loader(arguments: dict[str, Any]) -> StudyLoader:
    """Take the study's path and its replaced files out of the arguments, and return its loader."""
    files = {role: arguments.pop(role) for role in _REPLACEABLE_FILES}
    return StudyLoader(arguments.pop("study"), files)


def _run_on_many(function: Command, paths: list[Path], arguments: dict[str, Any]) -> None:
    """Call a command with the paths of several studies, whose jobs have their own processes."""
    refuse_replaced_files({role: arguments.pop(role) for role in _REPLACEABLE_FILES})
    _call(function, arguments | {"study": None, "batch": paths})


def _call(function: Command, arguments: dict[str, Any]) -> None:
    if _is_job(arguments):
        helper.import_modules(["emuinfer.workflow.inference.infer"])
    function(**arguments)


def _is_job(arguments: dict[str, Any]) -> bool:
    """Tell whether a command writes a result and its report, as only those with --details do."""
    return "details" in arguments


def _helper_process(arguments: dict[str, Any]) -> AbstractContextManager[None]:
    """Have another core load what a job needs to fit and to draw, while it reads its files."""
    if not _is_job(arguments) or min(arguments.get("workers") or 2, core_count()) < 2:
        return nullcontext()
    fits_nothing = arguments.get("method") == "exact" or _is_of_person(arguments.get("study"))
    modules = [] if fits_nothing else [helper.FITTING_MODULE]
    return helper.helper_process(
        modules, "emuinfer.workflow.precompile:precompile", helper.DRAWING_MODULES
    )


def _is_of_person(study: Path | None) -> bool:
    """Guess whether a study has a human preset, whose emulator is trained already.

    A wrong guess costs a second, and changes no result.
    """
    if study is None or not study.is_file():
        return False
    with suppress(OSError), study.open("rb") as file:
        return b"human-" in file.read(MAX_STUDY_BYTES)
    return False
