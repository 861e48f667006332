"""The stages of `infer` as commands of their own."""

from pathlib import Path
from typing import Annotated

from typer import Option

import emuinfer
from emuinfer.cli import options as opt
from emuinfer.cli.terminal import say, show
from emuinfer.core.errors import InputError
from emuinfer.report.blocks import Table, fixed, number


def design(
    study: opt.StudyPath,
    model: opt.Models = None,
    kind: Annotated[str, Option(metavar="sobol|lhs|maximin|random|adaptive")] = "sobol",
    size: Annotated[
        int | None, Option("--size", "--training-runs", metavar="N", help="Runs in the design.")
    ] = None,
    seed: opt.Seed = 0,
    export: Annotated[
        Path | None, Option(metavar="FILE", help="Write one model's design as CSV.")
    ] = None,
    run: Annotated[bool, Option(help="With --no-run, only export the plan.")] = True,
    imported: Annotated[
        Path | None, Option("--import", metavar="FILE", help="Store runs made elsewhere.")
    ] = None,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    runs_dir: opt.RunsDir = opt.RUNS_DIR,
    network: opt.Network = None,
    inflow: opt.Inflow = None,
    pressure: opt.Pressure = None,
) -> None:
    """Run a design over the parameter box, and store it."""
    loaded = opt.load(study, network, inflow, pressure)
    models = opt.models(model or (["5d"] if export or imported else None))
    if (export or imported) and (len(models) > 1 or (export and imported)):
        raise InputError("Give one --model, and either --export or --import.")
    for name in models:
        if imported:
            made = emuinfer.import_runs(loaded, imported, name, runs_dir=runs_dir)
        else:
            made = emuinfer.design(
                loaded, name, kind=kind, size=size, seed=seed, export=export, run=run,
                workers=workers, scheduler=scheduler, runs_dir=runs_dir,
            )  # fmt: skip
        quality = made.quality
        rows = [
            ["runs", str(quality.runs)],
            ["new solves", str(made.solves)],
            ["discrepancy", number(quality.discrepancy)],
            ["least distance", number(quality.min_distance)],
            *([f"failed: {kind}", f"{share:.1%}"] for kind, share in quality.failed.items() if run),
        ]
        show([Table(f"{name} design", ["", "imported" if imported else kind], rows)])


def train(
    study: opt.StudyPath,
    model: opt.Models = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Save DIR/MODEL/emulator.npz.")] = None,
    emulator: opt.Emulator = "waveform",
    noise: opt.Noise = "iid",
    training_runs: opt.TrainingRuns = None,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    runs_dir: opt.RunsDir = opt.RUNS_DIR,
    network: opt.Network = None,
    inflow: opt.Inflow = None,
    pressure: opt.Pressure = None,
) -> None:
    """Fit the emulators, and measure their error on fresh runs."""
    loaded = opt.load(study, network, inflow, pressure)
    for name in opt.models(model):
        trained = emuinfer.train(
            loaded, name, emulator=emulator, noise=noise, training_runs=training_runs,
            workers=workers, scheduler=scheduler, runs_dir=runs_dir,
        )  # fmt: skip
        rows = [
            [region, str(found.runs), number(found.median_error, 2), fixed(found.coverage, ".0%")]
            for region, found in (
                ("whole box", trained.global_accuracy),
                ("posterior", trained.accuracy),
            )
            if found
        ]
        note = (
            f"Error of the log-likelihood (sd): {trained.log_likelihood_error:.2g}. "
            f"New solves: {trained.solves}."
        )
        show(
            [
                Table(
                    f"{name} emulators",
                    ["region", "tested on", "median error", "95% coverage"],
                    rows,
                    note,
                )
            ]
        )
        if out:
            path = out / name / "emulator.npz"
            if (out / "summary.json").exists():
                raise InputError(f"{out} holds a finished result. Choose another --out.")
            trained.emulator.save(path, inputs=dict(loaded.inputs.hashes))
            say(f"Wrote {path}")


def optimize(
    study: opt.StudyPath,
    model: opt.Models = None,
    noise: opt.Noise = "iid",
    training_runs: opt.TrainingRuns = None,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    runs_dir: opt.RunsDir = opt.RUNS_DIR,
    network: opt.Network = None,
    inflow: opt.Inflow = None,
    pressure: opt.Pressure = None,
) -> None:
    """Find the maximum-likelihood parameters."""
    loaded = opt.load(study, network, inflow, pressure)
    for name in opt.models(model):
        best = emuinfer.optimize(
            loaded, name, noise=noise, training_runs=training_runs,
            workers=workers, scheduler=scheduler, runs_dir=runs_dir,
        )  # fmt: skip
        show(
            [
                Table(
                    f"{name} best fit",
                    list(best),
                    [[number(v, 5) for v in best.values()]],
                    labels=0,
                )
            ]
        )
