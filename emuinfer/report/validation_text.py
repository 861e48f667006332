"""The words and tables of validation.json."""

from collections.abc import Iterator

from emuinfer.assessment.criteria import LABELS
from emuinfer.core.findings import findings_in
from emuinfer.report.blocks import Conclusion, Document, Table, fixed, number


def conclusion(validation: Document) -> Conclusion:
    """Say which methods agree with the full solver, and by what standard."""
    headline = (
        "Validated: the corrected posterior agrees with full-solver DRAM."
        if validation["passed"]
        else "NOT validated: the corrected posterior was not shown to agree with full-solver DRAM."
    )
    if validation["verdict"] == "warning":
        headline += " But that posterior is itself in doubt."
    remarks = []
    for name, model in validation["models"].items():
        if passed := [method for method, outcome in model["methods"].items() if outcome["passed"]]:
            remarks.append(f"{name}: passed by {', '.join(passed)}.")
        for method, outcome in model["methods"].items():
            if failures := outcome["failures"]:
                more = f"; and {len(failures) - 3} more" if len(failures) > 3 else ""
                remarks.append(f"{name}: FAILED by {method}: {'; '.join(failures[:3])}{more}.")
    if selections := validation["selection"]:
        others = [
            method for method, choice in selections.items() if not choice["same_as_reference"]
        ]
        agree = f"{', '.join(others)} choose otherwise" if others else "Every method chooses alike"
        remarks.append(f"On the full solver: {selections['full-solver']['verdict']} {agree}.")
    limits = validation["thresholds"]
    remarks.append(
        f"To pass, means and sds lie within {limits['max_z']:g} Monte Carlo errors, KS tests "
        f"have p above {limits['min_marginal_p']:g}, the joint test above "
        f"{limits['min_joint_p']:g}, and "
        f"criteria lie within {limits['max_criterion_gap']:g} (or {limits['max_z']:g} errors). An "
        f"uncorrected emulator's log-likelihood errs by under "
        f"{limits['max_uncorrected_log_likelihood_error']:g}."
    )
    return Conclusion(headline, findings_in(validation), remarks)


def model_tables(name: str, model: Document) -> Iterator[Table]:
    """Yield the comparisons of one model."""
    methods = model["methods"]
    rows = [
        [
            method,
            parameter,
            *(fixed(marginal[key], style) for key, style in _MARGINAL_STYLES.items()),
        ]
        for method, outcome in methods.items()
        for parameter, marginal in outcome["agreement"]["marginals"].items()
    ]
    joint = ", ".join(f"{m} {fixed(o['agreement']['energy_p'], '.3f')}" for m, o in methods.items())
    header = ["method", "", "shift/sd", "z", "sd ratio", "z", "KS", "p"]
    note = f"z is in Monte Carlo errors. Joint energy test, p: {joint}."
    yield Table(f"{name} against full-solver DRAM", header, rows, note, labels=2)

    results = {"full-solver": model["reference"]} | {m: o["result"] for m, o in methods.items()}
    if keys := model["reference"]["criteria"].get("meaningful", [*LABELS]):
        rows = [
            [method, *(fixed(result["criteria"][key], ".1f") for key in keys)]
            for method, result in results.items()
        ]
        yield Table(f"{name} criteria", ["method", *(LABELS[key] for key in keys)], rows)

    errors = {o["emulator_error"]["target"]: o["emulator_error"] for o in methods.values()}
    keys = ("rms_error", "relative_rss_error", "log_likelihood_error", "standardised_error")
    rows = [
        [target, *(number(error[key], 2) for key in keys), fixed(error["coverage"], ".0%")]
        for target, error in errors.items()
    ]
    header = ["emulator", "output", "RSS (rel.)", "log-lik.", "error/sd", "95% coverage"]
    note = "RMS over the reference's draws. Calibrated variance has error/sd 1; below is cautious."
    yield Table(f"{name} emulator error", header, rows, note)

    rows = [
        [
            method,
            fixed(result["sampling"]["ess"], ".0f"),
            number(result["sampling"]["solves_per_effective_draw"]),
            number(1000 * result["sampling"]["seconds_per_effective_draw"]),
        ]
        for method, result in results.items()
    ]
    yield Table(f"{name} cost of an effective draw", ["method", "ESS", "solves", "ms"], rows)


def main_tables(validation: Document) -> Iterator[Table]:
    """Yield how far each method's worst mean and sd lie from the full solver's."""
    rows = []
    for name, model in validation["models"].items():
        for method, outcome in model["methods"].items():
            marginals = outcome["agreement"]["marginals"].values()
            shift = max(abs(marginal["mean_shift"] or 0.0) for marginal in marginals)
            change = max(abs((marginal["sd_ratio"] or 1.0) - 1) for marginal in marginals)
            result = "passed" if outcome["passed"] else "FAILED"
            rows.append([name, method, result, f"{shift:.2f}", f"{change:.0%}"])
    header = ["", "method", "", "worst shift of a mean (sd)", "worst change of an sd"]
    yield Table("Against full-solver DRAM", header, rows, labels=3)


def tables(validation: Document) -> Iterator[Table]:
    """Yield every table, in the order of reading."""
    for name, model in validation["models"].items():
        yield from model_tables(name, model)


_MARGINAL_STYLES = {
    "mean_shift": "+z.2f",
    "mean_z": "+z.1f",
    "sd_ratio": ".2f",
    "sd_z": "+z.1f",
    "ks_distance": ".3f",
    "ks_p": ".3f",
}
