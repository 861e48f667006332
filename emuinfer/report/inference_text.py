"""The words and tables of summary.json."""

from collections.abc import Iterator

from emuinfer.assessment.criteria import LABELS
from emuinfer.report.blocks import Document, Table, Verdict, beside, fixed, number

_METHODS = {
    "corrected": "exact: emulator corrected by the solver",
    "emulator": "APPROXIMATE: emulator alone",
    "exact": "exact: full solver",
}


def verdict(summary: Document) -> Verdict:
    """Say whether the posteriors can be used, and what qualifies them."""
    models = summary["models"]
    converged = all(model["converged"] for model in models.values())
    if not converged:
        headline = "Not converged: do not rely on these results."
    elif any(model["approximate"] for model in models.values()):
        headline = "Converged, but approximate: the solver did not correct these draws."
    else:
        headline = "Converged: the draws follow the solver's exact posterior."
    findings = [summary["selection"]["verdict"]] if summary["selection"] else []
    for name, model in models.items():
        if model["noise"] == "iid" and model["residuals"]["independent"]:
            findings.append(f"{name}: the residuals are consistent with independent noise.")
        elif model["noise"] == "iid":
            findings.append(
                f"{name}: the residuals reject independent noise; see --noise correlated."
            )
    if truth := summary.get("truth"):
        posterior = models[max(models)]["posterior"]
        worst = max(
            abs(posterior[p]["mean"] - value) / posterior[p]["sd"] for p, value in truth.items()
        )
        findings.insert(
            0, f"The data are SYNTHETIC. Every true value is within {worst:.1f} sd of its mean."
        )
    warnings = [f"{name}: {text}" for name, model in models.items() for text in model["warnings"]]
    return Verdict(converged, headline, findings, warnings)


def parameter_table(name: str, model: Document, truth: Document | None) -> Table:
    """Tabulate a posterior."""
    rows = []
    for parameter, marginal in model["posterior"].items():
        known = (truth or model["mle"]).get(parameter)
        rows.append(
            [
                parameter,
                model["units"].get(parameter, ""),
                "" if known is None else beside(known, marginal["sd"]),
                *_estimate(marginal),
                fixed(marginal["ess"], ".0f"),
                fixed(marginal["rhat"], ".3f"),
            ]
        )
    title = f"{name} posterior ({_METHODS[model['method']]}; {model['noise']} noise)"
    header = ["", "unit", "true" if truth else "best fit", *_ESTIMATE, "ESS", "R-hat"]
    note = f"The best fit has an RSS of {number(model['mle']['rss'], 4)}."
    return Table(title + ("" if model["converged"] else " NOT CONVERGED"), header, rows, note, 2)


def derived_table(name: str, model: Document) -> Table:
    """Tabulate the clinical quantities."""
    rows = [
        [quantity.replace("_", " "), values["unit"], *_estimate(values)]
        for quantity, values in model["derived"].items()
    ]
    note = "Pressures are at the measured site, and the wave speed in the first vessel."
    return Table(f"{name} clinical quantities", ["", "unit", *_ESTIMATE], rows, note, 2)


def diagnostic_table(name: str, model: Document) -> Table:
    """Tabulate the convergence diagnostics."""
    rows = [
        [
            parameter,
            fixed(marginal["ess_tail"], ".0f"),
            fixed(marginal["iact"], ".1f"),
            fixed(marginal["geweke_p"], ".2f"),
            number(marginal["mcse_mean"], 2),
            number(marginal["mcse_sd"], 2),
        ]
        for parameter, marginal in model["posterior"].items()
    ]
    sampling = model["sampling"]
    rates = ", ".join(
        f"{stage.replace('_', ' ')} {rate:.0%}"
        for stage, rate in sampling["acceptance"].items()
        if rate is not None
    )
    note = (
        f"{sampling['chains']} chains of {sampling['draws']:,} draws; "
        f"MPSRF {fixed(sampling['mpsrf'], '.3f')}. Acceptance: {rates}."
    )
    header = ["", "tail ESS", "IACT", "Geweke p", "MCSE of mean", "MCSE of sd"]
    return Table(f"{name} diagnostics", header, rows, note, detail=True)


def emulator_table(name: str, model: Document) -> Table:
    """Tabulate the emulators' errors on runs that they had not seen."""
    emulation = model["emulation"]
    rows = []
    for scope, label in (("global", "whole box"), ("local", f"posterior ({emulation['target']})")):
        stage, accuracy = emulation[scope], emulation[scope]["accuracy"] or {}
        rows.append(
            [
                label,
                str(stage["runs"]),
                str(sum(stage["failed"].values())),
                str(accuracy.get("runs", 0)),
                number(accuracy.get("median_error"), 2),
                fixed(accuracy.get("coverage"), ".0%"),
            ]
        )
    header = ["region", "runs", "failed", "tested on", "median error", "95% coverage"]
    note = f"Error of the log-likelihood (sd): {number(emulation['log_likelihood_error'], 2)}."
    return Table(f"{name} emulator accuracy", header, rows, note, detail=True)


def criteria_table(summary: Document) -> Table:
    """Tabulate the criteria, with their differences if there are two models."""
    selection = summary["selection"]
    criteria = [model["criteria"] for model in summary["models"].values()]
    rows = [[label, *(fixed(c[key], ".1f") for c in criteria)] for key, label in LABELS.items()]
    header, note = ["", *summary["models"]], "Lower is better."
    if selection:
        header += [" - ".join(selection["models"][::-1]), "prefers"]
        for row, key in zip(rows, LABELS, strict=True):
            row += [
                fixed(selection["differences"].get(key), "+.1f"),
                selection["preferred"].get(key, ""),
            ]
        note += (
            f" The WAIC difference has a standard error of {selection['waic_difference_se']:.1f}."
        )
    for key, label in (("parameters", "parameters"), ("p_dic", "p_DIC"), ("p_waic", "p_WAIC")):
        rows.append(
            [label, *(fixed(c[key], ".1f") for c in criteria), *[""] * (2 if selection else 0)]
        )
    return Table("Model comparison" if selection else "Information criteria", header, rows, note)


def cost_table(summary: Document) -> Table:
    """Tabulate the solves that the run made."""
    stages = ("training", "optimization", "sampling", "prediction")
    rows = [
        [
            name,
            *(f"{model['solves'].get(stage, 0):,}" for stage in stages),
            number(model["sampling"]["solves_per_effective_draw"]),
            fixed(model["sampling"]["acceptance"]["overall"], ".0%"),
        ]
        for name, model in summary["models"].items()
    ]
    header = ["", *stages, "per eff. draw", "accepted"]
    return Table("Solves made", header, rows, "Runs found in the store are not counted.")


def model_tables(name: str, model: Document, truth: Document | None) -> Iterator[Table]:
    """Yield the tables that apply to one model."""
    yield parameter_table(name, model, truth)
    if model["derived"]:
        yield derived_table(name, model)
    yield diagnostic_table(name, model)
    if model["emulation"]:
        yield emulator_table(name, model)


def tables(summary: Document) -> Iterator[Table]:
    """Yield every table, in the order of reading."""
    for name, model in summary["models"].items():
        yield from model_tables(name, model, summary.get("truth"))
    yield criteria_table(summary)
    yield cost_table(summary)


_ESTIMATE = ("mean", "sd", "2.5%", "97.5%")


def _estimate(marginal: Document) -> list[str]:
    mean, lower, upper = (
        beside(marginal[key], marginal["sd"]) for key in ("mean", "lower", "upper")
    )
    return [mean, number(marginal["sd"], 2), lower, upper]
