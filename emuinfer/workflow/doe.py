"""Design-of-experiments studies: how an emulator's error falls with design, size and kernel."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, product
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from emuinfer.assessment.modes import survey_modes
from emuinfer.core import progress
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, Outage, SolveTimeout, require_choice, require_count
from emuinfer.core.findings import Finding, Judged
from emuinfer.core.limits import MAX_TRAINING_POINTS
from emuinfer.designs.plans import assess_design, plan_for
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.emulation.emulator import MIN_RUNS, TARGETS, Emulator, fit_emulator
from emuinfer.emulation.process import KERNELS
from emuinfer.engine.choices import require_workable
from emuinfer.engine.stages import Drawn, locate, search, train
from emuinfer.inference.proposals.surrogate import build_surrogate
from emuinfer.inference.settings import Settings
from emuinfer.inference.training.stage import log_likelihood_errors
from emuinfer.machinery.files import plain, write_csv
from emuinfer.problems.simulator import Runs
from emuinfer.report import doe_text
from emuinfer.report.blocks import Conclusion, Table
from emuinfer.report.notebook import Shown
from emuinfer.results.checks import obstacles
from emuinfer.workflow.stages import DESIGNS
from emuinfer.workflow.workspace import Placement, Subject, open_workspace

TOLERANCE = 0.05  # sd of the log-likelihood's error, at which 97% of corrections are accepted
_TEST_RUNS = 256  # over the box, and again over the posterior
_TEST_SEED = 2**32  # beyond every replicate's
_FACTORS = ("target", "design", "kernel", "size")


@dataclass(frozen=True, eq=False, repr=False)
class DesignStudy(Shown, Judged):
    """The learning curves of emulators, under the noise that `infer` would use.

    Attributes:
        rows: The errors of each fit.
        curves: Their medians over the replicates.
        recommendation: The cheapest design that is accurate enough.
        noise: The model of the noise under which they were judged.
    """

    model: str
    rows: list[dict[str, Any]]
    curves: list[dict[str, Any]]
    recommendation: dict[str, Any]
    findings: list[Finding]
    solves: int
    noise: str

    @property
    def warnings(self) -> list[str]:
        """Why the chains on which the emulators were tested did not converge, if they did not."""
        return [own.text for own in self.findings if own.code != "design-too-small"]

    def summary(self) -> dict[str, Any]:
        """Return what doe.json holds, without its provenance."""
        return plain({**self._judgement(), **vars(self), "tolerance": TOLERANCE})

    def _contents(self) -> tuple[Iterable[Table], Conclusion]:
        summary = self.summary()
        return doe_text.tables(summary), doe_text.conclusion(summary)


def doe(
    subject: Subject,
    model: str | None = None,
    *,
    designs: Sequence[str] = DESIGNS,
    sizes: Sequence[int] = (32, 64, 128, 256),
    kernels: Sequence[str] = ("rbf", "matern52"),
    replicates: int = 3,
    noise: str | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    force: bool = False,
    **placement: Unpack[Placement],
) -> DesignStudy:
    """Find how an emulator's error falls with more runs. Return that as a `DesignStudy`.

    Args:
        subject: A `Study` or a `Problem`.
        model: The name of a study's model. By default its first, or "5d".
        designs: The kinds to try, as for `design`.
        sizes: The numbers of runs to try.
        kernels: Any of "rbf", "matern52" and "matern32".
        replicates: The number of designs of each kind and size.
        noise: The model of the noise, as for `infer`.
        seed: The same seed gives the same designs.
        out: A folder for the results and the report. Without it nothing is written.
        force: Whether to replace a different result in that folder.
        **placement: The keywords that `Placement` lists.
    """
    _check(designs, sizes, kernels, replicates, seed)
    choices: dict[str, Any] = {
        "designs": designs,
        "sizes": sizes,
        "kernels": kernels,
        "replicates": replicates,
    }
    if noise is not None:
        choices["noise"] = noise
    with open_workspace(subject, [model], placement) as workspace:
        provenance = workspace.provenance({**choices, "seed": seed})
        destination = workspace.destination(out, "doe.json", provenance, force)
        ((name, evaluator),) = workspace.evaluators.items()
        if "adaptive" in designs:
            require_workable(evaluator.problem, Settings(training_runs=min(sizes)))
        settings = Settings(noise=noise, min_ess=_TEST_RUNS, max_draws=40 * _TEST_RUNS)
        reference = workspace.run(locate(search(evaluator, settings)))
        sampled = reference.sampled
        draws = sampled.trace.thinned(sampled.trace.positions)
        chosen = np.linspace(0, len(draws) - 1, _TEST_RUNS).astype(int)
        box = plan_for(evaluator.problem.space, "sobol", _TEST_RUNS, _TEST_SEED)
        bench = _Bench(
            reference,
            evaluator.run(box, "training", "Running the held-out design"),
            draws[chosen],
            sampled.trace.residual_rows()[chosen].astype(float),
        )
        targets = TARGETS if evaluator.problem.has_one_variance(noise) else TARGETS[:1]
        trials = list(product(targets, designs, kernels, sorted(set(sizes)), range(replicates)))
        rows = []
        with progress.stage("Fitting and testing emulators") as update:
            for target, design, kernel, size, replicate in trials:
                row = dict(zip(_FACTORS, (target, design, kernel, size), strict=True))
                scores = bench.try_design(target, design, kernel, size, seed + replicate)
                rows.append(row | {"replicate": replicate} | scores)
                update(len(rows), len(trials))
        curves = _medians(rows)
        solves = evaluator.new_solves
        modes = survey_modes(reference.modes, reference.peaks, sampled.trace)
        findings, recommendation = obstacles(reference, modes), _recommend(curves)
        if not recommendation["met"]:
            findings.append(Finding.of("design-too-small", recommendation["verdict"]))
        label = reference.posterior.noise.label
        study = DesignStudy(name, rows, curves, recommendation, findings, solves, label)
        if destination:
            with destination.writing(study.summary()) as folder:
                write_csv(folder / "doe.csv", list(rows[0]), (row.values() for row in rows))
    return study


@dataclass(frozen=True, eq=False)
class _Bench:
    """The runs that every emulator is tested on: over the box, and over the exact posterior."""

    reference: Drawn
    box: Runs
    positions: Floats
    residuals: Floats

    def try_design(
        self, target: str, design: str, kernel: str, size: int, seed: int
    ) -> dict[str, Any]:
        """An adaptive design gives an emulator for each test; the others give one for both."""
        evaluator, problem = self.reference.evaluator, self.reference.problem
        evaluator.requested.clear()
        near: Emulator | None = None
        if design == "adaptive":
            settings = Settings(
                noise=self.reference.settings.noise, emulator=target, training_runs=size
            )
            try:
                trained = train(locate(search(evaluator, settings, kernel, seed)))
                runs, near = trained.search.design, trained.stage.emulator
                used = runs + trained.stage.runs
            except (Outage, SolveTimeout):
                raise
            except InputError:  # so few runs that too few succeeded; the row stays empty
                used = runs = evaluator.run(
                    plan_for(evaluator.problem.space, "sobol", size // 2, seed), "training"
                )
        else:
            used = runs = evaluator.run(
                plan_for(evaluator.problem.space, design, size, seed), "training"
            )
        wide = None
        if runs.solved.sum() >= MIN_RUNS:
            peak = self.reference.peaks[0].model
            generalised = peak.generalised_rss() if target == "rss" else None
            wide = fit_emulator(problem, runs, target, kernel, generalised=generalised)
        quality = assess_design(used, problem.space)
        accuracy = wide and measure_accuracy(wide, problem, self.box)
        return {
            "runs": len(used),
            "solves": len(evaluator.requested),  # those of the optimiser included
            "discrepancy": quality.discrepancy,
            "min_distance": quality.min_distance,
            "failed": sum(quality.failed.values()),
            "held_out_error": accuracy and accuracy.median_error,
            "coverage": accuracy and accuracy.coverage,
            "log_likelihood_error": self._posterior_error(near or wide),
        }

    def _posterior_error(self, emulator: Emulator | None) -> float | None:
        if emulator is None:
            return None
        posterior = self.reference.posterior
        surrogate = build_surrogate(posterior, emulator)
        return float(
            log_likelihood_errors(posterior, surrogate, self.positions, self.residuals).std()
        )


def _check(
    designs: Sequence[str], sizes: Sequence[int], kernels: Sequence[str], replicates: int, seed: int
) -> None:
    if not (designs and sizes and kernels):
        raise InputError("Give at least one design, one size and one kernel.")
    for design in designs:
        require_choice("design", design, DESIGNS)
    for kernel in kernels:
        require_choice("kernel", kernel, KERNELS)
    for size in sizes:
        require_count("A design's size", size, 2 * MIN_RUNS, MAX_TRAINING_POINTS)
    require_count("The number of replicates", replicates, 1, 1000)
    require_count("The seed", seed, 0)


def _medians(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    curves = []
    for factors, group in groupby(rows, key=lambda row: [row[factor] for factor in _FACTORS]):
        replicates = list(group)
        curve = dict(zip(_FACTORS, factors, strict=True))
        for name in list(replicates[0])[len(_FACTORS) + 1 :]:
            values = [row[name] for row in replicates if row[name] is not None]
            curve[name] = float(np.median(values)) if values else None
        errors = [row["log_likelihood_error"] for row in replicates]
        curve["worst_log_likelihood_error"] = None if None in errors else max(errors)
        curves.append(curve)
    return curves


def _recommend(curves: list[dict[str, Any]]) -> dict[str, Any]:
    """Choose the smallest budget at which every replicate meets the tolerance."""

    def worst(curve: dict[str, Any]) -> float:
        error = curve["worst_log_likelihood_error"]
        return np.inf if error is None else error

    enough = [curve for curve in curves if worst(curve) <= TOLERANCE]
    best = min(enough, key=lambda c: (c["size"], worst(c))) if enough else min(curves, key=worst)
    choice = (
        f"{best['size']} runs of the {best['design']} design, with the {best['kernel']} kernel and "
        f"the {best['target']} emulator"
    )
    error = f"a log-likelihood error of at most {worst(best):.2g} over the posterior"
    verdict = (
        f"Use {choice}: {error}, within the tolerance of {TOLERANCE}."
        if enough
        else f"No budget tried meets the tolerance of {TOLERANCE}. The nearest is {choice}, with "
        f"{error}. Try larger sizes or the adaptive design."
    )
    return {
        **{factor: best[factor] for factor in _FACTORS},
        "met": bool(enough),
        "verdict": verdict,
    }
