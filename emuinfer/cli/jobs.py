"""The commands that write a folder of results."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import emuinfer
from emuinfer.cli import options as opt
from emuinfer.cli.terminal import complain, say, show
from emuinfer.report.blocks import Table, Verdict

NOT_CONVERGED = 3


def demo(
    out: opt.Out = Path("emuinfer-demo"),
    seed: opt.Seed = 0,
    min_ess: opt.MinEss = 1000,
    force: opt.Force = False,
    workers: opt.Workers = None,
    runs_dir: Annotated[
        Path | None, Option(metavar="DIR", help="OUT/training_runs by default.")
    ] = None,
) -> None:
    """Recover the known parameters of a synthetic mouse."""
    from tempfile import TemporaryDirectory

    from emuinfer.core import progress
    from emuinfer.study.synthetic import TRUTH, write_synthetic_study

    with (
        progress.stage("Making a synthetic mouse (a first run compiles)"),
        TemporaryDirectory() as folder,
    ):
        study = emuinfer.Study.load(write_synthetic_study(Path(folder)))
    options = {"seed": seed, "min_ess": min_ess, "workers": workers}
    _infer(study, ["5d"], options | {"runs_dir": runs_dir or out / opt.RUNS_DIR}, out, force, TRUTH)


def infer(
    study: opt.StudyPath,
    out: opt.Out,
    model: opt.Models = None,
    seed: opt.Seed = 0,
    min_ess: opt.MinEss = 1000,
    max_draws: opt.MaxDraws = None,
    method: opt.Method = "corrected",
    sampler: opt.Sampler = "dram",
    emulator: opt.Emulator = "waveform",
    noise: opt.Noise = "iid",
    training_runs: opt.TrainingRuns = None,
    force: opt.Force = False,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    runs_dir: opt.RunsDir = opt.RUNS_DIR,
    network: opt.Network = None,
    inflow: opt.Inflow = None,
    pressure: opt.Pressure = None,
) -> None:
    """Sample the exact posteriors, and compare the models."""
    options = {
        "seed": seed, "min_ess": min_ess, "max_draws": max_draws, "method": method,
        "sampler": sampler, "emulator": emulator, "noise": noise, "training_runs": training_runs,
        "workers": workers, "scheduler": scheduler, "runs_dir": runs_dir,
    }  # fmt: skip
    _infer(opt.load(study, network, inflow, pressure), opt.models(model), options, out, force)


def validate(
    study: opt.StudyPath,
    out: opt.Out,
    model: opt.Models = None,
    seed: opt.Seed = 0,
    min_ess: opt.MinEss = 400,
    max_draws: opt.MaxDraws = None,
    sampler: opt.Sampler = "dram",
    emulator: opt.Emulator = "waveform",
    noise: opt.Noise = "iid",
    training_runs: opt.TrainingRuns = None,
    force: opt.Force = False,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    runs_dir: opt.RunsDir = opt.RUNS_DIR,
    network: opt.Network = None,
    inflow: opt.Inflow = None,
    pressure: opt.Pressure = None,
) -> None:
    """Check the emulated posteriors against full-solver DRAM."""
    from emuinfer.report import validation_text

    summary = emuinfer.validate(
        opt.load(study, network, inflow, pressure), opt.models(model), out=out, force=force,
        seed=seed, min_ess=min_ess, max_draws=max_draws, sampler=sampler, emulator=emulator,
        noise=noise, training_runs=training_runs,
        workers=workers, scheduler=scheduler, runs_dir=runs_dir,
    ).summary()  # fmt: skip
    _conclude(
        validation_text.tables(summary), validation_text.verdict(summary), out, summary["passed"]
    )


def doe(
    study: opt.StudyPath,
    out: opt.Out,
    model: opt.Model = "5d",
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
    seed: opt.Seed = 0,
    force: opt.Force = False,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    runs_dir: opt.RunsDir = opt.RUNS_DIR,
    network: opt.Network = None,
    inflow: opt.Inflow = None,
    pressure: opt.Pressure = None,
) -> None:
    """Find how many runs an emulator needs, and where to put them."""
    from emuinfer.report import doe_text

    given: dict[str, Any] = {"designs": design, "sizes": size, "kernels": kernel}
    summary = emuinfer.doe(
        opt.load(study, network, inflow, pressure), model, out=out, force=force, seed=seed,
        replicates=replicates, **{name: values for name, values in given.items() if values},
        workers=workers, scheduler=scheduler, runs_dir=runs_dir,
    ).summary()  # fmt: skip
    _conclude(doe_text.tables(summary), doe_text.verdict(summary), out, not summary["warnings"])


def sensitivity(
    study: opt.StudyPath,
    out: opt.Out,
    model: opt.Model = "5d",
    method: Annotated[
        str, Option(metavar="emulator|exact", help="What the samples are run on.")
    ] = "emulator",
    samples: Annotated[
        int | None, Option(metavar="N", help="Base samples: 4096, or 1024 if exact.")
    ] = None,
    training_runs: Annotated[
        int, Option(metavar="N", help="Runs in each design over the region.")
    ] = 1024,
    seed: opt.Seed = 0,
    force: opt.Force = False,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    runs_dir: opt.RunsDir = opt.RUNS_DIR,
    network: opt.Network = None,
    inflow: opt.Inflow = None,
    pressure: opt.Pressure = None,
) -> None:
    """Find which parameters matter, and which are confounded."""
    from emuinfer.report import sensitivity_text

    summary = emuinfer.sensitivity(
        opt.load(study, network, inflow, pressure), model, out=out, force=force, seed=seed,
        method=method, samples=samples, training_runs=training_runs,
        workers=workers, scheduler=scheduler, runs_dir=runs_dir,
    ).summary()  # fmt: skip
    _conclude(sensitivity_text.tables(summary), sensitivity_text.verdict(summary), out, True)


def report(folder: Annotated[Path, Argument(metavar="DIR")]) -> None:
    """Rebuild report.html and its figures from a stored run."""
    from emuinfer.report.page import write_report

    say(f"Wrote {write_report(folder)}")


def _infer(
    study: Any, models: list[str], options: Any, out: Path, force: bool, truth: Any = None
) -> None:
    from emuinfer.report import inference_text
    from emuinfer.workflow.infer import run_inference

    comparison = run_inference(study, models, options, out, force, truth)
    summary = comparison.summary() | {"truth": truth}
    verdict = inference_text.verdict(summary)
    verdict.warnings.clear()  # each was logged as its model finished
    _conclude(inference_text.tables(summary), verdict, out, comparison.converged)


def _conclude(tables: Iterable[Table], verdict: Verdict, out: Path, succeeded: bool) -> None:
    for warning in verdict.warnings:
        complain(f"Note: {warning}")
    show(tables, verdict)
    say(f"Report: {out / 'report.html'}")
    if not succeeded:
        raise typer.Exit(NOT_CONVERGED)
