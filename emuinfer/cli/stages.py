"""The stages of `infer` as commands of their own."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import emuinfer
from emuinfer.cli import options as opt
from emuinfer.cli.command import command
from emuinfer.cli.terminal import say, show
from emuinfer.core.errors import InputError
from emuinfer.report.blocks import ReportTable
from emuinfer.report.numbers import formatted, number

if TYPE_CHECKING:
    from emuinfer.study.study import Study
    from emuinfer.workflow.stages import Design, Training


@command("seed", *opt.PLACEMENT)
def design(
    study: "Study",
    model: opt.Models = None,
    kind: Annotated[str, Option(metavar="sobol|lhs|maximin|random|adaptive")] = "sobol",
    size: Annotated[int | None, Option(metavar="N", help="Runs in the design.")] = None,
    export: Annotated[
        Path | None, Option(metavar="FILE", help="Write one model's design as CSV.")
    ] = None,
    run: Annotated[bool, Option(help="With --no-run, only export the plan.")] = True,
    imported: Annotated[
        Path | None, Option("--import", metavar="FILE", help="Store runs made elsewhere.")
    ] = None,
    force: opt.Replace = False,
    **options: Any,
) -> None:
    """Run a design over the parameter box, and store it."""
    uses_file = bool(export or imported)
    if uses_file and not model:
        model = [study.main_model]
    models = _model_names(study, model)
    if uses_file and (len(models) > 1 or (export and imported)):
        raise InputError("Give one --model, and either --export or --import.")
    for name in models:
        if imported:
            made = emuinfer.import_runs(study, imported, name, runs_dir=options["runs_dir"])
        else:
            made = emuinfer.design(
                study, name, kind=kind, size=size, export=export, run=run, force=force, **options
            )
        show([_design_table(name, "imported" if imported else kind, made, was_run=run)])


@command("emulator", "max_solves", *opt.SEARCH, *opt.PLACEMENT)
def train(
    study: "Study",
    model: opt.Models = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Save DIR/MODEL/emulator.npz.")] = None,
    force: opt.Replace = False,
    over: Annotated[
        str, Option(metavar="posterior|prior", help="'prior' owes nothing to the data.")
    ] = "posterior",
    **options: Any,
) -> None:
    """Fit the emulators, and measure their error on fresh runs."""
    for name in _model_names(study, model):
        trained = emuinfer.train(study, name, over=over, **options)
        show([_training_table(name, trained)])
        if out:
            path = out / name / "emulator.npz"
            if (out / "summary.json").exists():
                raise InputError(f"{out} holds a finished result. Choose another --out.")
            _require_replaceable(path, study, force)
            trained.emulator.save(path, inputs=dict(study.inputs.hashes))
            say(f"Wrote {path}")


@command("max_solves", *opt.SEARCH, *opt.PLACEMENT)
def optimize(
    study: "Study",
    model: opt.Models = None,
    **options: Any,
) -> None:
    """Find the maximum-likelihood parameters."""
    for name in _model_names(study, model):
        best = emuinfer.optimize(study, name, **options)
        row = [number(value, 5) for value in best.values()]
        show([ReportTable(f"{name} best fit", list(best), [row], label_columns=0)])


def _design_table(model: str, kind: str, made: "Design", was_run: bool) -> ReportTable:
    """Tabulate how evenly a design fills the box, and how many of its runs failed."""
    quality = made.quality
    rows = [
        ["runs", str(quality.runs)],
        ["new solves", str(made.solves)],
        ["discrepancy", number(quality.discrepancy)],
        ["least distance", number(quality.min_distance)],
    ]
    if was_run:
        rows += [[f"failed: {reason}", f"{share:.1%}"] for reason, share in quality.failed.items()]
    return ReportTable(f"{model} design", ["", kind], rows)


def _training_table(model: str, trained: "Training") -> ReportTable:
    """Tabulate the error of each emulator that was tested."""
    accuracy_of = {"whole box": trained.global_accuracy}
    if trained.emulator is not trained.global_emulator:
        accuracy_of["posterior"] = trained.accuracy
    rows = []
    for region, accuracy in accuracy_of.items():
        if accuracy:
            error, coverage = number(accuracy.median_error, 2), formatted(accuracy.coverage, ".0%")
            rows.append([region, str(accuracy.runs), error, coverage])
    header = ["region", "tested on", "median error", "95% coverage"]
    note = f"New solves: {trained.solves}."
    if not math.isnan(trained.log_likelihood_error):
        note = f"Error of the log-likelihood (sd): {trained.log_likelihood_error:.2g}. {note}"
    return ReportTable(f"{model} emulators", header, rows, note)


def _require_replaceable(path: Path, study: "Study", force: bool) -> None:
    """Refuse to save an emulator over a file that is none."""
    from emuinfer.machinery.files import require_no_input

    require_no_input(path, study.inputs.files.values())
    if path.exists() and not force:
        try:
            emuinfer.Emulator.load(path)
        except InputError:
            raise InputError(
                f"{path} exists, and is no emulator. Move it, or add --force."
            ) from None


def _model_names(study: "Study", chosen: list[str] | None) -> list[str]:
    from emuinfer.workflow.workspace import model_names

    return [name for name in model_names(study, chosen) if name]
