"""How a validation is presented: which methods agree with the full solver, and how closely."""

import math
from collections.abc import Iterable, Iterator
from functools import partial

from emuinfer.assessment.criteria import LABELS
from emuinfer.core.findings import WARNING
from emuinfer.report.blocks import Conclusion, Drawing, ReportTable, Section
from emuinfer.report.numbers import formatted, number
from emuinfer.report.presentation import Presentation
from emuinfer.results.validation import (
    REFERENCE,
    MethodSelection,
    ModelValidation,
    Thresholds,
    ValidationDocument,
)

_MOST_FAILURES = 3  # of one method, that are spelt out


def conclusion(validation: ValidationDocument) -> Conclusion:
    """Say which methods agree with the full solver, and by what standard."""
    if validation.passed:
        headline = "Validated: the corrected posterior agrees with full-solver DRAM."
    else:
        headline = (
            "NOT validated: the corrected posterior was not shown to agree with full-solver DRAM."
        )
    if validation.verdict == WARNING:
        headline += " But that posterior is itself in doubt."
    remarks: list[str] = []
    for name, model in validation.models.items():
        remarks += _outcomes_in_words(name, model)
    if validation.selection:
        remarks.append(_selections_in_words(validation.selection))
    remarks.append(_standard_in_words(validation.thresholds))
    return Conclusion(headline, validation.findings, remarks)


def main_tables(validation: ValidationDocument) -> Iterator[ReportTable]:
    """Yield how far each method's worst mean and sd lie from the full solver's."""
    rows = []
    for name, model in validation.models.items():
        for method, trial in model.methods.items():
            marginals = trial.agreement.marginals.values()
            shift = _largest(marginal.mean_shift for marginal in marginals)
            change = _largest(marginal.sd_ratio - 1 for marginal in marginals)
            outcome = "passed" if trial.passed else "FAILED"
            rows.append([name, method, outcome, f"{shift:.2f}", f"{change:.0%}"])
    header = ["", "method", "", "worst shift of a mean (sd)", "worst change of an sd"]
    yield ReportTable("Against full-solver DRAM", header, rows, label_columns=3)


def tables(validation: ValidationDocument) -> Iterator[ReportTable]:
    """Yield every table, in the order of reading."""
    for name, model in validation.models.items():
        yield from _model_tables(name, model)


def sections(validation: ValidationDocument) -> Iterator[Section]:
    """Yield a section for each model."""
    from emuinfer.report.figures.posterior import MOST_PANELS, overlay_figure  # loads matplotlib

    for name, model in validation.models.items():
        shown = list(model.reference.posterior)[:MOST_PANELS]
        draws = {
            method: {quantity: result.draws[quantity] for quantity in shown}
            for method, result in model.results().items()
        }
        drawing = Drawing(
            f"{name}-validation",
            "Each method's marginals over the full solver's.",
            partial(overlay_figure, draws, model.reference.units),
        )
        yield Section(f"Validation of {name}", [drawing, *_model_tables(name, model)])


def _outcomes_in_words(name: str, model: ModelValidation) -> Iterator[str]:
    """Say which methods passed for one model, and why each other failed."""
    if passed := [method for method, trial in model.methods.items() if trial.passed]:
        yield f"{name}: passed by {', '.join(passed)}."
    for method, trial in model.methods.items():
        if trial.failures:
            reasons = trial.failures[:_MOST_FAILURES]
            if len(trial.failures) > _MOST_FAILURES:
                reasons.append(f"and {len(trial.failures) - _MOST_FAILURES} more")
            yield f"{name}: FAILED by {method}: {'; '.join(reasons)}."


def _selections_in_words(selections: dict[str, MethodSelection]) -> str:
    """Say which model the full solver prefers, and whether every method does the same."""
    dissenters = [method for method, choice in selections.items() if not choice.same_as_reference]
    if dissenters:
        agreement = f"{', '.join(dissenters)} choose otherwise."
    else:
        agreement = "Every method chooses alike."
    return f"On the full solver: {selections[REFERENCE].text} {agreement}"


def _standard_in_words(limits: Thresholds) -> str:
    """Say what a method must meet to pass."""
    return (
        f"To pass, means and sds lie within {limits.max_z:g} Monte Carlo errors, KS tests have p "
        f"above {limits.min_marginal_p:g}, the joint test above {limits.min_joint_p:g}, and "
        f"criteria lie within {limits.max_criterion_gap:g} (or {limits.max_z:g} errors). An "
        "uncorrected emulator's log-likelihood errs by under "
        f"{limits.max_uncorrected_log_likelihood_error:g}."
    )


def _largest(deviations: Iterable[float]) -> float:
    """Return the largest in size, of those that could be measured."""
    return max((abs(size) for size in deviations if math.isfinite(size)), default=0.0)


def _model_tables(name: str, model: ModelValidation) -> Iterator[ReportTable]:
    """Yield all the comparisons of one model."""
    yield _marginal_table(name, model)
    if model.reference.criteria.meaningful:
        yield _criteria_table(name, model)
    yield _emulator_table(name, model)
    yield _cost_table(name, model)


def _marginal_table(name: str, model: ModelValidation) -> ReportTable:
    """Tabulate how each method's marginals differ from the full solver's."""
    rows, joint_tests = [], []
    for method, trial in model.methods.items():
        joint_tests.append(f"{method} {formatted(trial.agreement.energy_p, '.3f')}")
        for quantity, marginal in trial.agreement.marginals.items():
            mean = formatted(marginal.mean_shift, "+z.2f"), formatted(marginal.mean_z, "+z.1f")
            sd = formatted(marginal.sd_ratio, ".2f"), formatted(marginal.sd_z, "+z.1f")
            ks_test = formatted(marginal.ks_distance, ".3f"), formatted(marginal.ks_p, ".3f")
            rows.append([method, quantity, *mean, *sd, *ks_test])
    header = ["method", "", "shift/sd", "z", "sd ratio", "z", "KS", "p"]
    note = f"z is in Monte Carlo errors. Joint energy test, p: {', '.join(joint_tests)}."
    return ReportTable(f"{name} against full-solver DRAM", header, rows, note, label_columns=2)


def _criteria_table(name: str, model: ModelValidation) -> ReportTable:
    """Tabulate each method's information criteria."""
    criteria = model.reference.criteria.meaningful
    rows = []
    for method, result in model.results().items():
        values = (getattr(result.criteria, criterion) for criterion in criteria)
        rows.append([method, *(formatted(value, ".1f") for value in values)])
    header = ["method", *(LABELS[criterion] for criterion in criteria)]
    return ReportTable(f"{name} criteria", header, rows)


def _emulator_table(name: str, model: ModelValidation) -> ReportTable:
    """Tabulate the error of each kind of emulator. Several methods may share one."""
    errors = {trial.emulator_error.target: trial.emulator_error for trial in model.methods.values()}
    rows = [
        [
            target,
            number(error.rms_error, 2),
            number(error.relative_rss_error, 2),
            number(error.log_likelihood_error, 2),
            number(error.standardised_error, 2),
            formatted(error.coverage, ".0%"),
        ]
        for target, error in errors.items()
    ]
    header = ["emulator", "output", "RSS (rel.)", "log-lik.", "error/sd", "95% coverage"]
    note = "RMS over the reference's draws. Calibrated variance has error/sd 1; below is cautious."
    return ReportTable(f"{name} emulator error", header, rows, note)


def _cost_table(name: str, model: ModelValidation) -> ReportTable:
    """Tabulate the solves and the time that each method needs for an independent draw."""
    rows = [
        [
            method,
            formatted(result.sampling.ess, ".0f"),
            number(result.sampling.solves_per_effective_draw),
            number(1000 * result.sampling.seconds_per_effective_draw),
        ]
        for method, result in model.results().items()
    ]
    return ReportTable(f"{name} cost of an effective draw", ["method", "ESS", "solves", "ms"], rows)


PRESENTATION = Presentation(
    ValidationDocument, "Validation", conclusion, main_tables, tables, sections
)
