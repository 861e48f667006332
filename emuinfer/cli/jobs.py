"""The commands that write a folder of results."""

from contextlib import nullcontext
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import emuinfer
from emuinfer.cli import options as opt
from emuinfer.cli.terminal import say, show
from emuinfer.core.errors import InputError
from emuinfer.core.findings import BAD
from emuinfer.report.blocks import Document

if TYPE_CHECKING:
    from emuinfer.study.study import Study

BAD_VERDICT = 3  # the exit code


@opt.command("seed", "force", "details", "workers")
def demo(
    out: opt.Out = Path("emuinfer-demo"),
    min_ess: opt.MinEss = 1000,
    runs_dir: Annotated[
        Path | None, Option(metavar="DIR", help="OUT/training_runs by default.")
    ] = None,
    **options: Any,
) -> None:
    """Recover the known parameters of a synthetic mouse."""
    from tempfile import TemporaryDirectory

    from emuinfer.core import progress
    from emuinfer.study.synthetic import TRUTH, write_synthetic_study

    with (
        progress.stage("Making a synthetic mouse (a first run compiles)"),
        TemporaryDirectory() as folder,
    ):
        study = emuinfer.Study.load(write_synthetic_study(Path(folder) / "synthetic mouse"))
    options |= {"min_ess": min_ess, "runs_dir": runs_dir or out / opt.RUNS_DIR}
    _infer(study, ["5d"], options, out, TRUTH)


@opt.command("method", "max_solves", "evidence", *opt.SAMPLING, "force", "details", *opt.PLACEMENT)
def infer(
    study: "Study | None",
    others: list[Path],
    out: opt.Out,
    model: opt.Models = None,
    min_ess: opt.MinEss = 1000,
    **options: Any,
) -> None:
    """Sample the exact posteriors, and compare the models. Many studies get a folder each."""
    from emuinfer.report import batch_text

    if study:
        _infer(study, model, options | {"min_ess": min_ess}, out)
        return
    details = options.pop("details")
    batch = emuinfer.infer_many(others, model, out=out, min_ess=min_ess, **options)
    try:
        _conclude(batch_text, batch.summary(), out, details)
    finally:
        if batch.errors:  # bad input has an exit code of its own
            names = ", ".join(batch.errors)
            raise InputError(f"There is no result for {names}; the table says why.")


@opt.command(*opt.SAMPLING, "force", "details", *opt.PLACEMENT)
def validate(
    study: "Study",
    out: opt.Out,
    model: opt.Models = None,
    min_ess: opt.MinEss = 400,
    **options: Any,
) -> None:
    """Check the emulated posteriors against full-solver DRAM."""
    from emuinfer.report import validation_text

    details = options.pop("details")
    validation = emuinfer.validate(study, model, out=out, min_ess=min_ess, **options)
    _conclude(validation_text, validation.summary(), out, details)


@opt.command("seed", "noise", "force", "details", *opt.PLACEMENT)
def doe(
    study: "Study",
    out: opt.Out,
    model: opt.Model = None,
    design: Annotated[
        list[str] | None, Option(metavar="KIND", help="May be repeated. All five by default.")
    ] = None,
    size: Annotated[
        list[int] | None,
        Option(metavar="N", help="May be repeated. 32, 64, 128 and 256 by default."),
    ] = None,
    kernel: Annotated[
        list[str] | None, Option(metavar="rbf|matern52|matern32", help="The first two by default.")
    ] = None,
    replicates: Annotated[int, Option(metavar="N", help="Designs of each kind and size.")] = 3,
    **options: Any,
) -> None:
    """Find how many runs an emulator needs, and where to put them."""
    from emuinfer.report import doe_text

    given: dict[str, Any] = {"designs": design, "sizes": size, "kernels": kernel}
    options |= {name: values for name, values in given.items() if values}
    details = options.pop("details")
    design_study = emuinfer.doe(study, model, out=out, replicates=replicates, **options)
    _conclude(doe_text, design_study.summary(), out, details)


@opt.command("seed", "force", "details", *opt.PLACEMENT)
def sensitivity(
    study: "Study",
    out: opt.Out,
    model: opt.Model = None,
    method: Annotated[
        str, Option(metavar="emulator|exact", help="What the samples are run on.")
    ] = "emulator",
    tolerance: Annotated[
        float, Option(metavar="X", help="Sample until each index is known this well.")
    ] = 0.03,
    samples: Annotated[
        int | None, Option(metavar="N", help="Take this many base samples instead.")
    ] = None,
    max_solves: Annotated[int | None, Option(metavar="N", help="A cap on all the solves.")] = None,
    training_runs: Annotated[
        int, Option(metavar="N", help="Runs in each design over the priors.")
    ] = 1024,
    **options: Any,
) -> None:
    """Find which parameters matter, and which are confounded."""
    from emuinfer.report import sensitivity_text

    options |= {"method": method, "samples": samples, "training_runs": training_runs}
    options |= {"tolerance": tolerance, "max_solves": max_solves}
    details = options.pop("details")
    result = emuinfer.sensitivity(study, model, out=out, **options)
    _conclude(sensitivity_text, result.summary(), out, details)


@opt.command("seed", "noise", "force", "details", *opt.PLACEMENT)
def suggest(
    study: "Study",
    out: opt.Out,
    model: Annotated[
        str | None, Option(metavar="NAME", help="By default the first that has the target, or 5d.")
    ] = None,
    target: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="Count only what is learnt of this parameter. May be repeated."
        ),
    ] = None,
    draws: Annotated[
        int, Option(metavar="N", help="Draws to solve; each serves all candidates.")
    ] = 500,
    min_ess: opt.MinEss = 1000,
    **options: Any,
) -> None:
    """Rank what could be measured next. An inference that is in --out is used."""
    from emuinfer.report import ranking_text

    options |= {"target": target, "draws": draws, "min_ess": min_ess}
    details = options.pop("details")
    ranking = emuinfer.suggest(study, model, out=out, **options)
    _conclude(ranking_text, ranking.summary(), out, details)


def cohort(
    out: opt.Out,
    folders: Annotated[
        list[Path] | None, Argument(metavar="DIR...", help="Each subject's results of infer.")
    ] = None,
    group: Annotated[
        list[str] | None,
        Option(metavar="NAME=DIR,DIR", help="May be repeated. The first is the reference."),
    ] = None,
    model: Annotated[
        str | None, Option(metavar="NAME", help="By default 5d, or else the first that all have.")
    ] = None,
    pool: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A parameter whose population is wanted. Repeat it to pool several together.",
        ),
    ] = None,
    covariates: Annotated[
        Path | None, Option(metavar="FILE", help="A table with a row for each subject.")
    ] = None,
    covariate: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A column to use. May be repeated; all by default."),
    ] = None,
    skip_troubled: Annotated[
        bool,
        Option("--skip-troubled", help="Leave out what did not converge, or cannot be believed."),
    ] = False,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same result.")] = 0,
    force: opt.Force = False,
    details: opt.Details = False,
) -> None:
    """Put finished results of several subjects side by side, or find their population."""
    from emuinfer.report import cohort_text

    groups: dict[str, list[str]] = {}
    for text in group or ():
        name, _, members = text.partition("=")
        if not (name and members):
            raise InputError(f"Cannot read '{text}'. Write it as in --group healthy=mouse1,mouse2.")
        own = [members] if Path(members).is_dir() else filter(None, members.split(","))
        groups.setdefault(name, []).extend(own)
    compared = emuinfer.cohort(
        folders or (),
        groups=groups,
        model=model,
        pool=pool or (),
        covariates=covariates,
        covariate=covariate,
        skip_troubled=skip_troubled,
        seed=seed,
        out=out,
        force=force,
    )
    _conclude(cohort_text, compared.summary(), out, details)


def report(
    folder: Annotated[Path, Argument(metavar="DIR")],
    force: Annotated[bool, Option("--force", help="Replace other files of those names.")] = False,
) -> None:
    """Rebuild report.html and its figures from a stored run."""
    from emuinfer.machinery.files import locked
    from emuinfer.report.folder import OutputFolder
    from emuinfer.report.page import write_report

    with locked(folder) if any(folder.glob("*.json")) else nullcontext():
        say(f"Wrote {write_report(OutputFolder(folder, force))}")


def _infer(
    study: "Study", models: list[str] | None, options: Any, out: Path, truth: Any = None
) -> None:
    from emuinfer.report import inference_text
    from emuinfer.workflow.infer import run_inference
    from emuinfer.workflow.workspace import model_names

    force, evidence = options.pop("force"), options.pop("evidence", False)
    details = options.pop("details")
    label = study.name if truth else None  # only the demo's is known to be no one's
    comparison = run_inference(
        study, model_names(study, models), options, out, force, evidence, truth, label
    )
    summary = comparison.summary() | {
        "truth": truth,
        "study": next(iter(comparison.models.values())).study,
    }
    say(f"Study: {study.name}")
    _conclude(inference_text, summary, out, details)


def _conclude(wording: ModuleType, document: Document, out: Path, details: bool) -> None:
    """Print a result by the module that words its kind, and exit as its verdict says."""
    conclusion = wording.conclusion(document)
    show(wording.tables(document) if details else wording.main_tables(document), conclusion)
    say(f"Report: {out / 'report.html'}")
    if conclusion.level == BAD:
        raise typer.Exit(BAD_VERDICT)
