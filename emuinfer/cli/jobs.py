"""The commands that write a folder of results."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import emuinfer
from emuinfer.cli import options as opt
from emuinfer.cli.command import command
from emuinfer.cli.terminal import BAD_VERDICT, say, show
from emuinfer.core.errors import InputError
from emuinfer.core.findings import BAD
from emuinfer.report.numbers import short_list

if TYPE_CHECKING:
    from emuinfer.results.document import Document
    from emuinfer.study.study import Study


@command("seed", "force", "details", "workers")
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
    from emuinfer.study.examples.mouse import TRUTH, write_synthetic_study

    with (
        progress.stage("Making a synthetic mouse (a first run compiles)"),
        TemporaryDirectory() as folder,
    ):
        study = emuinfer.Study.load(write_synthetic_study(Path(folder) / "synthetic mouse"))
    options |= {"min_ess": min_ess, "runs_dir": runs_dir or out / opt.RUNS_DIR}
    _infer(study, ["5d"], options, out, TRUTH)


@command("method", "max_solves", "evidence", *opt.SAMPLING, "force", "details", *opt.PLACEMENT)
def infer(
    study: "Study | None",
    batch: list[Path],
    out: opt.Out,
    model: opt.Models = None,
    min_ess: opt.MinEss = 1000,
    subjects: Annotated[
        Path | None, Option(metavar="TABLE", help="Infer each row, with STUDY as the template.")
    ] = None,
    reports: Annotated[bool, Option("--reports", help="Draw a report for each row too.")] = False,
    **options: Any,
) -> None:
    """Sample the exact posteriors, and compare the models. Many studies get a folder each."""
    if study:
        _infer(study, model, options | {"min_ess": min_ess}, out)
        return
    details = options.pop("details")
    options |= {"out": out, "min_ess": min_ess}
    if subjects is None:
        results = emuinfer.infer_many(batch, model, **options)
    elif len(batch) == 1:
        results = emuinfer.infer_table(batch[0], subjects, model, reports=reports, **options)
    else:
        raise InputError("--subjects takes one template. Give a single study file.")
    if results.errors:  # bad input has an exit code of its own
        _present(results, out, details)
        names = short_list(results.errors)
        raise InputError(f"There is no result for {names}; the table says why.")
    conclude(results, out, details)


@command(*opt.SAMPLING, "force", "details", *opt.PLACEMENT)
def validate(
    study: "Study",
    out: opt.Out,
    model: opt.Models = None,
    min_ess: opt.MinEss = 400,
    **options: Any,
) -> None:
    """Check the emulated posteriors against full-solver DRAM."""
    details = options.pop("details")
    validation = emuinfer.validate(study, model, out=out, min_ess=min_ess, **options)
    conclude(validation, out, details)


@command("seed", "noise", "force", "details", *opt.PLACEMENT)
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
    factors: dict[str, Any] = {"designs": design, "sizes": size, "kernels": kernel}
    options |= {name: levels for name, levels in factors.items() if levels}
    details = options.pop("details")
    design_study = emuinfer.doe(study, model, out=out, replicates=replicates, **options)
    conclude(design_study, out, details)


@command("seed", "force", "details", *opt.PLACEMENT)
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
    options |= {"method": method, "samples": samples, "training_runs": training_runs}
    options |= {"tolerance": tolerance, "max_solves": max_solves}
    details = options.pop("details")
    result = emuinfer.sensitivity(study, model, out=out, **options)
    conclude(result, out, details)


@command("seed", "noise", "force", "details", *opt.PLACEMENT)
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
    options |= {"target": target, "draws": draws, "min_ess": min_ess}
    details = options.pop("details")
    ranking = emuinfer.suggest(study, model, out=out, **options)
    conclude(ranking, out, details)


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
        Option(metavar="NAME", help="A column to use. May be repeated."),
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
    compared = emuinfer.cohort(
        folders or (),
        groups=_read_groups(group or []),
        model=model,
        pool=pool or (),
        covariates=covariates,
        covariate=covariate,
        skip_troubled=skip_troubled,
        seed=seed,
        out=out,
        force=force,
    )
    conclude(compared, out, details)


def report(
    folder: Annotated[Path, Argument(metavar="DIR")],
    force: Annotated[bool, Option("--force", help="Replace other files of those names.")] = False,
) -> None:
    """Rebuild report.html and its figures from a stored run."""
    from emuinfer.machinery.files import locked
    from emuinfer.storage.folder import OutputFolder
    from emuinfer.workflow.job import write_report

    # A folder that holds no result is refused below, and must not gain a lock file first.
    with locked(folder) if any(folder.glob("*.json")) else nullcontext():
        say(f"Wrote {write_report(OutputFolder(folder, force))}")


def _read_groups(texts: list[str]) -> dict[str, list[str]]:
    """Read the folders of each --group. A folder's own name may have a comma in it."""
    groups: dict[str, list[str]] = {}
    for text in texts:
        name, _, listing = text.partition("=")
        if not (name and listing):
            raise InputError(f"Cannot read '{text}'. Write it as in --group healthy=mouse1,mouse2.")
        folders = [listing] if Path(listing).is_dir() else listing.split(",")
        groups.setdefault(name, []).extend(folder for folder in folders if folder)
    return groups


def _infer(
    study: "Study",
    models: list[str] | None,
    options: Any,
    out: Path,
    truth: dict[str, float] | None = None,
) -> None:
    """Infer one study, and print the result. `truth` marks the demo's synthetic data."""
    from emuinfer.workflow.inference.infer import run_inference
    from emuinfer.workflow.workspace import model_names

    force, details = options.pop("force"), options.pop("details")
    evidence = options.pop("evidence", False)
    # A name from a file or a folder may be a patient's. Only the demo's is known to be no one's.
    label = study.name if truth else None
    comparison = run_inference(
        study, model_names(study, models), options, out, force, evidence, truth, label
    )
    say(f"Study: {study.name}")
    conclude(comparison, out, details)


def conclude(result: "Document", out: Path, details: bool) -> None:
    """Print a result, and exit as its verdict says."""
    _present(result, out, details)
    if result.verdict == BAD:
        raise typer.Exit(BAD_VERDICT)


def _present(result: "Document", out: Path, details: bool) -> None:
    """Print a result's verdict, its main tables or all of them, and the path of its report."""
    from emuinfer.report.kinds import presentation_of
    from emuinfer.storage.paths import REPORT

    presentation = presentation_of(result)
    tables = presentation.tables(result) if details else presentation.main_tables(result)
    show(tables, presentation.conclusion(result))
    say(f"Report: {out / REPORT}")
