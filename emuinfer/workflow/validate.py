"""The proof: emulated posteriors against full-solver DRAM chains that no emulator touched."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from emuinfer.assessment import agreement
from emuinfer.assessment.agreement import Agreement, compare_draws
from emuinfer.assessment.criteria import LABELS
from emuinfer.assessment.diagnostics import mean_error, why_undiagnosable
from emuinfer.core.errors import InputError
from emuinfer.core.findings import Finding, Judged, of_models
from emuinfer.emulation.accuracy import measure_accuracy
from emuinfer.engine.stages import Drawn, Located, Searched, locate, search
from emuinfer.inference.posterior.exact import Tally
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.training.stage import log_likelihood_errors
from emuinfer.machinery.files import plain
from emuinfer.problems.simulator import Runs
from emuinfer.report import blocks, validation_text
from emuinfer.report.netcdf import by_draw, write_groups
from emuinfer.report.notebook import Shown
from emuinfer.results.assembly import assemble_result
from emuinfer.results.result import Result, choose
from emuinfer.results.subject import with_subject
from emuinfer.study.predictions import WholeNetwork
from emuinfer.workflow.workspace import (
    Options,
    Subject,
    Workspace,
    model_names,
    open_workspace,
    split_options,
)

DEFAULT_ESS = 400
MAX_CRITERION_GAP = 2.0
MAX_UNCORRECTED_ERROR = 0.3  # sd of the error in log-likelihood, over the exact posterior
REFERENCE = "full-solver"
THRESHOLDS = {
    "max_z": agreement.MAX_Z,
    "min_marginal_p": agreement.MIN_MARGINAL_P,
    "min_joint_p": agreement.MIN_JOINT_P,
    "max_criterion_gap": MAX_CRITERION_GAP,
    "max_uncorrected_log_likelihood_error": MAX_UNCORRECTED_ERROR,
}


@dataclass(frozen=True, eq=False)
class Trial:
    """One method against the reference. It passes if `failures` is empty."""

    result: Result
    agreement: Agreement
    criterion_gaps: dict[str, float]
    emulator_error: dict[str, Any]  # over the reference's draws
    failures: list[str]

    @property
    def passed(self) -> bool:
        return not self.failures

    def summary(self) -> dict[str, Any]:
        """Return plain values."""
        return plain({"passed": self.passed, **vars(self), "result": self.result.summary()})


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Shown, Judged):
    """How each method agrees with the full solver.

    Attributes:
        references: Each model's `Result` on the full solver.
        verdicts: For each model and method, whether it `passed`, and its `failures`.
        findings: Whether it failed, and the findings of the posteriors that it compared. So a
            `verdict` of "warning" means a faithful sample of a posterior that is in doubt.
    """

    references: dict[str, Result]
    verdicts: dict[str, dict[str, Trial]]

    @property
    def passed(self) -> bool:
        """Whether the corrected method agrees with the full solver, for every model."""
        return all(methods["corrected"].passed for methods in self.verdicts.values())

    @property
    def findings(self) -> list[Finding]:  # type: ignore[override]
        return of_models(
            {
                name: _findings(methods["corrected"], self.references[name])
                for name, methods in self.verdicts.items()
            }
        )

    def summary(self) -> dict[str, Any]:
        """Return what validation.json holds, without its provenance."""
        models = {
            name: {
                "passed": methods["corrected"].passed,
                "reference": self.references[name].summary(),
                "methods": {method: verdict.summary() for method, verdict in methods.items()},
            }
            for name, methods in self.verdicts.items()
        }
        return self._judgement() | {
            "passed": self.passed,
            "thresholds": THRESHOLDS,
            "models": models,
            "selection": self._selections(),
        }

    def _contents(self) -> tuple[Iterable[blocks.Table], blocks.Conclusion]:
        summary = self.summary()
        return validation_text.tables(summary), validation_text.conclusion(summary)

    def _selections(self) -> dict[str, Any] | None:
        if (expected := choose(self.references)) is None:
            return None
        selections = {REFERENCE: expected} | {
            method: choose({name: each[method].result for name, each in self.verdicts.items()})
            for method in next(iter(self.verdicts.values()))
        }
        return {
            method: plain(selection)
            | {"same_as_reference": selection.preferred == expected.preferred}
            for method, selection in selections.items()
            if selection
        }


def validate(
    subject: Subject,
    model: str | Sequence[str] | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    **options: Unpack[Options],
) -> Validation:
    """Check the posteriors against chains that use no emulator. Return a `Validation`.

    Args:
        subject: A `Study` or a `Problem`.
        model: One name or several. By default all of a study's models.
        out: A folder for the results and the report. Without it nothing is written.
        force: Whether to replace a different result in that folder.
        **options: The keywords that `Options` lists.
    """
    if "method" in options or options.get("sampler") == "emcee":
        raise InputError(
            "validate runs every method, on DRAM or its kin. Give no method, nor emcee."
        )
    if options.get("max_solves"):
        raise InputError("validate runs chains on the full solver. Give no max_solves.")
    settings, placement = split_options(options, min_ess=DEFAULT_ESS)
    with open_workspace(subject, model_names(subject, model), placement) as workspace:
        provenance = workspace.provenance(settings)
        destination = workspace.destination(out, "validation.json", provenance, force)
        references, verdicts = {}, {}
        peers = [search(evaluator, settings) for evaluator in workspace.evaluators.values()]
        for name, searched in zip(workspace.evaluators, peers, strict=True):
            references[name], verdicts[name] = _validate_model(workspace, name, searched, peers)
        validation = Validation(references, verdicts)
        if destination:
            with destination.writing(validation.summary()) as folder:
                for name, methods in verdicts.items():
                    results = {method: verdict.result for method, verdict in methods.items()}
                    for method, result in ({REFERENCE: references[name]} | results).items():
                        write_groups(
                            folder / name / "validation" / f"{method}.nc",
                            {"posterior": by_draw(result.draws)},
                            {"method": method, "provenance": provenance},
                        )
    return validation


def _validate_model(
    workspace: Workspace, name: str, searched: Searched, peers: list[Searched]
) -> tuple[Result, dict[str, Trial]]:
    evaluator, settings = searched.evaluator, searched.settings

    def run(start: Callable[[], Located], spent: Tally) -> tuple[Result, Drawn]:
        drawn = workspace.run(start())
        return assemble_result(drawn, spent), drawn

    def variant(**changes: Any) -> Located:
        return locate(search(evaluator, replace(settings, **changes)), peers)

    def independent() -> Located:
        """Another design, no emulator, and annealing. The best fit still scales the same noise."""
        own = replace(settings, method="exact", sampler="dram", training_runs=None)
        return locate(search(evaluator, own, design_seed=settings.seed + 1), peers, searched)

    outcomes = {"corrected": run(partial(locate, searched, peers), Counter())}
    corrected, drawn = outcomes["corrected"]
    if study := workspace.study:
        whole = WholeNetwork.of(study, name)
        outcomes["corrected"] = (
            with_subject(corrected, study, whole, drawn),
            drawn,
        )
    targets = ["waveform"]
    if evaluator.problem.has_one_variance(settings.noise) and settings.sampler != "hmc":
        targets.append("rss")
    for target in targets:
        start = partial(variant, method="emulator", emulator=target)
        outcomes[f"emulator-{target}"] = run(start, evaluator.spent())
    reference, exact = run(independent, evaluator.spent())
    return reference, {
        method: _judge(*outcome, reference, exact.sampled.trace)
        for method, outcome in outcomes.items()
    }


def _judge(result: Result, drawn: Drawn, reference: Result, exact: Trace) -> Trial:
    trace = drawn.sampled.trace
    failures = [
        f"{whose} chains did not converge"
        for whose, run in (("its", result), ("the reference", reference))
        if not run.converged
    ]
    comparison = compare_draws(result.draws, reference.draws)
    failures += comparison.failures
    pairs = {
        name: [getattr(run.criteria, name) for run in (result, reference)]
        for name in reference.criteria.meaningful
    }
    gaps = {
        name: ours - theirs for name, (ours, theirs) in pairs.items() if None not in (ours, theirs)
    }
    # DIC and WAIC are about four times a mean log-likelihood, and share its Monte Carlo error.
    sides = [t.log_likelihood for t in (trace, exact) if not why_undiagnosable(t.log_likelihood)]
    noise = 4 * math.hypot(*map(mean_error, sides))
    for name, gap in gaps.items():
        if abs(gap) > max(
            MAX_CRITERION_GAP, agreement.MAX_Z * noise if name in ("dic", "waic") else 0
        ):
            failures.append(f"{LABELS[name]} is off by {gap:+.1f}")
    error = emulator_error(drawn, exact)
    if result.approximate and error["log_likelihood_error"] > MAX_UNCORRECTED_ERROR:
        failures.append(f"its log-likelihood is off by {error['log_likelihood_error']:.2g} (sd)")
    return Trial(result, comparison, gaps, error, failures)


def _findings(corrected: Trial, reference: Result) -> list[Finding]:
    """Both runs sample one posterior, so what both of them find is told once."""
    found = list(corrected.result.findings)
    told = {(own.code, own.about) for own in found}
    found += [
        replace(own, text=f"On the full solver: {own.text}")
        for own in reference.findings
        if (own.code, own.about) not in told
    ]
    if corrected.failures:
        text = f"The corrected posterior fails: {'; '.join(corrected.failures[:3])}."
        found.insert(0, Finding.of("not-validated", text))
    return found


def emulator_error(drawn: Drawn, exact: Trace) -> dict[str, Any]:
    """Measure the local emulator at exact draws, whose solver output the trace has kept."""
    problem, posterior, local = drawn.problem, drawn.posterior, drawn.stage
    positions, residuals = exact.thinned(exact.positions), exact.residual_rows().astype(float)
    if (own := drawn.modes.mixture.owners(positions) == 0).any():
        positions, residuals = positions[own], residuals[own]
    runs = Runs(
        posterior.theta(positions), problem.observations - residuals, np.full(len(positions), "")
    )
    errors = log_likelihood_errors(posterior, local.surrogate, positions, residuals)
    accuracy = plain(measure_accuracy(local.emulator, problem, runs))
    return {
        "target": local.emulator.target,
        "log_likelihood_error": float(errors.std()),
        **accuracy,
    }
