"""The words and tables of summary.json."""

import math
from collections import defaultdict
from collections.abc import Iterator

from emuinfer.assessment.criteria import LABELS
from emuinfer.assessment.fit import MOST_MISFIT
from emuinfer.assessment.modes import NOTABLE_SHARE
from emuinfer.core.findings import NOTE, findings_in, gravest_first, is_troubled
from emuinfer.haemodynamics.physics import OF_PUMPING
from emuinfer.report import person_text
from emuinfer.report.blocks import (
    FROM_DATA,
    Conclusion,
    Document,
    Table,
    beside,
    data_share,
    fixed,
    main_quantities,
    marked,
    number,
)
from emuinfer.report.evidence_text import evidence_remarks, evidence_tables
from emuinfer.report.heart_text import heart_table
from emuinfer.report.state_text import prediction_tables, state_table

_MAX_COLUMNS, _MAX_ROWS = 6, 12
_MANY = 8  # parameters, beyond which their combinations are told
_WEIGHTY = 0.01  # of the mass, from which a mode is told beside the answer
_MEANINGS = {"f": "wall stiffness f", "xi": "taper xi"}
_METHODS = {
    "corrected": "exact: emulator corrected by the solver",
    "emulator": "APPROXIMATE: emulator alone",
    "exact": "exact: full solver",
}
_CAUSES = {
    "not-arterial": "a measured pressure is not an artery's. Do not quote {which}.",
    "misfit": "the model does not fit: {misses}. Do not quote {which}.",
    "implausible-lag": "the fit needs a lag that cannot be real. Do not quote {which}.",
    "implausible-pressure": "the pressure is not credible. Do not quote {which}.",
    "noise-rejected": "do not quote the intervals of {which}.",
    "approximate": "approximate: the solver did not correct these draws.",
}


def conclusion(summary: Document) -> Conclusion:
    """Say whether the posteriors can be used, and what qualifies them."""
    models, findings = summary["models"], findings_in(summary)
    remarks = [summary["selection"]["verdict"]] if summary["selection"] else []
    remarks += evidence_remarks(summary)
    remarks += {f.text: f for f in findings if (f.code, f.level) == ("prior-from-cohort", NOTE)}
    if not any(own.code == "noise-rejected" for own in findings):
        remarks += _noise_remarks(next(iter(models.values())))
    if (summary.get("study") or {}).get("person"):
        remarks.insert(0, person_text.DISCLAIMER)
    if truth := summary.get("truth"):
        posterior = models[max(models)]["posterior"]
        worst = max(
            abs(posterior[p]["mean"] - value) / posterior[p]["sd"] for p, value in truth.items()
        )
        remarks.insert(
            0, f"The data are SYNTHETIC. Every true value is within {worst:.1f} sd of its mean."
        )
    return Conclusion(_headline(summary), findings, remarks)


def _headline(summary: Document) -> str:
    """Word the gravest finding, and name the models that have it unless all do."""
    models, grave = summary["models"], [own for own in findings_in(summary) if own.level != NOTE]
    if not grave:
        return "Converged: the draws follow the solver's exact posterior."
    if not all(model["converged"] for model in models.values()):
        return "Not converged: do not rely on these results."
    code = gravest_first(grave)[0].code
    names = [n for n, own in models.items() if code in {f.code for f in findings_in(own)}]
    which = "these results" if len(names) == len(models) else ", ".join(names)
    misses = "; ".join(f"{name} misses {_missed(models[name])}" for name in names)
    cause = _CAUSES.get(code, "see the warning before you quote {which}.")
    return "Converged, but " + cause.format(which=which, misses=misses)


def _missed(model: Document) -> str:
    measured = model["measurements"].items()
    return ", ".join(name for name, own in measured if (own.get("misfit") or 0) > MOST_MISFIT)


def _noise_remarks(model: Document) -> list[str]:
    signals = defaultdict(list)
    for name, own in model["measurements"].items():
        signals[own["noise"]].append(name)
    kinds = [
        ("your own likelihood" if noise == "own" else f"{noise} noise")
        + f" in {', '.join(names)}" * (model["noise"] == "mixed")
        for noise, names in signals.items()
        if noise != "iid"
    ]
    if kinds:
        return [f"The intervals allow for {', and for '.join(kinds)}."]
    was_tested = any(own["residuals"]["lags"] for own in model["measurements"].values())
    return ["The residuals are consistent with independent noise."] if was_tested else []


def ranked(summary: Document) -> list[str]:
    """Name the models, the preferred first: the sound ones by evidence, or else by WAIC."""
    has_evidence = bool((summary["selection"] or {}).get("probabilities"))

    def faults(name: str) -> tuple[bool, bool, float]:
        model = summary["models"][name]
        cost = -model["criteria"]["log_evidence"] if has_evidence else model["criteria"]["waic"]
        return (
            not model["converged"],
            is_troubled(findings_in(model)),
            math.inf if cost is None else cost,
        )

    return sorted(summary["models"], key=faults)


def lead_tables(name: str, model: Document, study: Document | None) -> Iterator[Table]:
    """Yield the answer of a study, and what it predicts."""
    if study and person_text.is_of_person(study, model):
        yield person_text.clinic_table(model, study)
    elif model["derived"]:
        yield answer_table(name, model)
    if study and study.get("heart") and model["derived"]:
        yield heart_table(model, study)
    yield from prediction_tables(model)


def answer_table(name: str, model: Document) -> Table:
    """Tabulate the few quantities that a reader has come for, in physical units."""
    derived = {
        key: own
        for key, own in model["derived"].items()
        if not key.endswith("_pressure") and key not in OF_PUMPING  # which have their own table
    }
    medians = {key: own["median"] for key, own in derived.items()}
    if medians.get("vascular_resistance") == medians.get("total_resistance"):
        derived.pop("vascular_resistance", None)
    groups = {key for key, own in model["prior"].items() if own["group"]}
    left_out = {"rss", *groups, *("r1", "r2", "c") * ("outlet_compliance" in derived)}
    parameters = {
        key: own | {"unit": model["units"].get(key, "")}
        for key, own in model["posterior"].items()
        if key in model["mle"].keys() - left_out
    }
    shown = derived | dict(list(parameters.items())[:_MANY])
    labels = {key: key.replace("_", " ") for key in derived} | (_MEANINGS if derived else {})
    rows = [
        [
            labels.get(key, key),
            own["unit"],
            *(beside(own[end], own["sd"]) for end in ("median", "lower", "upper")),
            data_share(own),
        ]
        for key, own in shown.items()
    ]
    title = (
        "Main quantities"
        + f" of {name}" * bool(derived)
        + " APPROXIMATE" * model["approximate"]
        + " NOT CONVERGED" * (not model["converged"])
    )
    masses = [f"{own['mass']:.0%}" for own in model["modes"] if own["mass"] > _WEIGHTY]
    note = f"These span modes that hold {', '.join(masses)}." if len(masses) > 1 else ""
    table = Table(title, ["", "unit", "median", "2.5%", "97.5%", FROM_DATA], rows, note, labels=2)
    return marked(table, [*map(model["prior_led"].get, shown)])


def parameter_table(name: str, model: Document, truth: Document | None) -> Table:
    """Tabulate a posterior."""
    rows = []
    for parameter, marginal in main_quantities(model).items():
        central = marginal["median"] if truth is None else truth.get(parameter)
        rows.append(
            [
                parameter,
                model["units"].get(parameter, ""),
                "" if central is None else beside(central, marginal["sd"]),
                *_estimate(marginal),
                fixed(marginal["ess"], ".0f"),
                fixed(marginal["rhat"], ".3f"),
            ]
        )
    title = f"{name} posterior ({_METHODS[model['method']]}; {model['noise']} noise)"
    header = ["", "unit", "true" if truth else "median", *_ESTIMATE, "ESS", "R-hat"]
    note = ""
    if len(model["measurements"]) == 1:
        (measured,) = model["measurements"].values()
        error = f"{number(measured['rms_error'])} {measured['unit']}".strip()
        note = f"The fit has an RMS error of {error}."
    if grid := model["grid"] and model["grid"]["shift"]:
        note += f" A finer grid would move no mean by over {max(map(abs, grid.values())):.2f} sd."
    title += "" if model["converged"] else " NOT CONVERGED"
    leans = [*map(model["prior_led"].get, main_quantities(model))]
    return marked(Table(title, header, rows, note.strip(), 2), leans)


def noise_table(name: str, model: Document) -> Table:
    """Tabulate the error of each measurement's fit, and its noise."""
    rows = []
    for signal, own in model["measurements"].items():
        variance = model["posterior"].get(f"sigma2_{signal}")
        lag = (
            fixed(own["residuals"]["lag1_autocorrelation"], ".2f")
            if own["residuals"]["lags"]
            else ""
        )
        misfit = "" if own.get("misfit") is None else f"{own['misfit']:.0%}"
        sd = number(variance["median"] ** 0.5) if variance else ""
        rows.append([signal, own["unit"], own["noise"], number(own["rms_error"]), misfit, sd, lag])
    header = ["", "unit", "noise", "RMS error", "misfit", "inferred sd", "lag-1 correlation"]
    note = "The misfit is the systematic part of the error, as a share of the signal's sd."
    return Table(f"{name} measurements", header, rows, note, 3)


def mode_table(name: str, model: Document) -> Table:
    """Tabulate the modes."""
    names = list(model["modes"][0]["best_fit"])[:_MAX_COLUMNS]
    rows = [
        [
            str(index),
            f"{mode['mass']:.2%}",
            f"{mode['laplace_mass']:.2%}",
            f"{mode['draws']:,}" if mode["visited"] else "missed",
            *(number(mode["best_fit"][parameter], 4) for parameter in names),
        ]
        for index, mode in enumerate(model["modes"][:_MAX_ROWS], 1)
    ]
    return Table(f"{name} modes", ["", "mass", "by Laplace", "draws", *names], rows)


def search_table(name: str, model: Document) -> Table:
    """Tabulate what the starts found."""
    search = model["search"]
    names = list(search["optima"][0]["parameters"])[:_MAX_COLUMNS]
    rows = [
        [
            str(optimum["starts"]),
            fixed(optimum["below_best"], ".1f"),
            *(number(optimum["parameters"][parameter], 4) for parameter in names),
        ]
        for optimum in search["optima"]
    ]
    note = (
        f"Starts: {search['emulator_starts']} on the emulator and {search['starts']} on the "
        f"simulator, of which {search['unfinished']} ran out of steps. Distinct optima: "
        f"{search['distinct_optima']}."
    )
    header = ["starts", "log density below best", *names]
    return Table(f"{name} search", header, rows, note, labels=0, detail=True)


def prior_table(name: str, model: Document) -> Table:
    """Tabulate how far each posterior has moved from its prior."""
    rows = [
        [
            parameter,
            prior["kind"],
            *(number(prior[key]) for key in ("lower", "median", "upper")),
            f"{prior['contraction']:z.0%}",
            f"{prior['shift']:+z.2f}",
        ]
        for parameter, prior in model["prior"].items()
    ]
    header = ["", "prior", "2.5%", "median", "97.5%", "sd shrank by", "mean moved (prior sd)"]
    return Table(f"{name} from prior to posterior", header, rows, labels=2, detail=True)


def combination_table(name: str, model: Document) -> Table:
    """Say what the data determine among many parameters, and which only repeat their prior."""
    rows = [
        [
            " ".join(f"{weight:+.2f} {key}" for key, weight in own["weights"].items()) or "many",
            f"{own['contraction']:.0%}",
        ]
        for own in model["combinations"][:_MAX_ROWS]
    ]
    idle = [key for key, prior in model["prior"].items() if prior.get("repeats_prior")]
    note = (
        f"The data determine {len(model['combinations'])} combinations of the "
        f"{len(model['prior'])} parameters, each scaled to its prior."
    )
    note += f" Of them {len(idle)} only repeat their prior: {', '.join(idle)}." if idle else ""
    return Table(f"{name} determined combinations", ["", "sd shrank by"], rows, note)


def derived_table(name: str, model: Document) -> Table:
    """Tabulate the clinical quantities."""
    rows = [
        [quantity.replace("_", " "), values["unit"], *_estimate(values)]
        for quantity, values in model["derived"].items()
    ]
    note = "Unless named, pressures are at the measured site, and the speed in the first vessel."
    if resistance := model["derived"].get("vascular_resistance"):
        note += f" The vascular resistance is {number(resistance['mean'] / 0.06)} Wood units."
    if "outlet_compliance" in model["derived"]:
        note += " The outlets' resistances and compliance are of all of them in parallel."
    table = Table(f"{name} clinical quantities", ["", "unit", *_ESTIMATE], rows, note, 2)
    return marked(table, [*map(model["prior_led"].get, model["derived"])])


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


def criteria_tables(summary: Document) -> Iterator[Table]:
    """Yield the table of the criteria, unless the data are too few for all of them."""
    criteria = [model["criteria"] for model in summary["models"].values()]
    if keys := [key for key in LABELS if all(key in own["meaningful"] for own in criteria)]:
        yield _criteria_table(summary, keys)


def _criteria_table(summary: Document, keys: list[str]) -> Table:
    """Tabulate some criteria, with the differences between the two closest models."""
    selection = summary["selection"]
    criteria = [model["criteria"] for model in summary["models"].values()]
    rows = [[LABELS[key], *(fixed(c[key], ".1f") for c in criteria)] for key in keys]
    header, note = ["", *summary["models"]], "Lower is better."
    if any(own["dic"] is None for own in criteria):
        note += " There is no DIC where the posterior's mean is no typical point of it."
    if selection:
        header += [" - ".join(selection["pair"][::-1]), "prefers"]
        for row, key in zip(rows, keys, strict=True):
            row += [
                fixed(selection["differences"].get(key), "+.1f"),
                selection["preferred"].get(key, ""),
            ]
        note += (
            f" The WAIC difference has a standard error of {selection['waic_difference_se']:.1f}."
        )
    if len(criteria) > 2:
        for key, label in (("waic_gaps", "WAIC above best"), ("waic_gap_se", "its error")):
            rows.append(
                [label, *(fixed(value, ".1f") for value in selection[key].values()), "", ""]
            )
    for key, label in (("parameters", "parameters"), ("p_dic", "p_DIC"), ("p_waic", "p_WAIC")):
        rows.append(
            [label, *(fixed(c[key], ".1f") for c in criteria), *[""] * (2 if selection else 0)]
        )
    return Table("Model comparison" if selection else "Information criteria", header, rows, note)


def cost_table(summary: Document) -> Table:
    """Tabulate the solves that the run made."""
    stages = ["training", "optimization", "sampling", "prediction"]
    made = {stage for model in summary["models"].values() for stage in model["solves"]}
    stages += [stage for stage in ("evidence", "retest") if stage in made]
    rows = [
        [
            name,
            *(f"{model['solves'].get(stage, 0):,}" for stage in stages),
            "" if model.get("rounds") is None else f"{model['rounds']:,}",
            number(model["sampling"]["solves_per_effective_draw"]),
            fixed(model["sampling"]["acceptance"]["overall"], ".0%"),
        ]
        for name, model in summary["models"].items()
    ]
    header = ["", *stages, "rounds", "per eff. draw", "accepted"]
    note = "Runs found in the store are not counted. The solves of one round can be made at once."
    return Table("Solves made", header, rows, note)


def model_tables(name: str, model: Document, truth: Document | None) -> Iterator[Table]:
    """Yield the tables that apply to one model."""
    yield parameter_table(name, model, truth)
    if len(model["modes"]) > 1 and model["modes"][1]["mass"] > NOTABLE_SHARE:
        yield mode_table(name, model)
    if len(model["measurements"]) > 1:
        yield noise_table(name, model)
    if model["derived"]:
        yield derived_table(name, model)
    for state in model.get("states", ()):
        yield state_table(name, state, model)
    if len(model["prior"]) > _MANY and "combinations" in model:
        yield combination_table(name, model)
    if model["prior"]:
        yield prior_table(name, model)
    if model["search"]:
        yield search_table(name, model)
    yield diagnostic_table(name, model)
    if model["emulation"]:
        yield emulator_table(name, model)


def main_tables(summary: Document) -> Iterator[Table]:
    """Yield the answer alone, which is that of the preferred model."""
    name = ranked(summary)[0]
    model = summary["models"][name]
    yield from lead_tables(name, model, summary.get("study"))
    if not model["derived"]:
        yield answer_table(name, model)
    if truth := summary.get("truth"):
        yield _truth_table(model, truth)


def _truth_table(model: Document, truth: Document) -> Table:
    """Tabulate the values that made some synthetic data, beside what was inferred."""
    rows = []
    for name, value in truth.items():
        marginal = model["posterior"][name]
        values = value, marginal["median"], marginal["lower"], marginal["upper"]
        rows.append([name, *(beside(value, marginal["sd"]) for value in values)])
    return Table("The parameters that made the data", ["", "true", "median", "2.5%", "97.5%"], rows)


def tables(summary: Document) -> Iterator[Table]:
    """Yield every table, in the order of reading."""
    names = ranked(summary)
    yield from lead_tables(names[0], summary["models"][names[0]], summary.get("study"))
    yield from person_text.textbook_tables(summary["models"][names[0]], summary.get("study"))
    if summary["selection"]:
        yield from (*evidence_tables(summary), *criteria_tables(summary))
    for name in names:
        yield from model_tables(name, summary["models"][name], summary.get("truth"))
    if not summary["selection"]:
        yield from (*evidence_tables(summary), *criteria_tables(summary))
    yield cost_table(summary)


_ESTIMATE = ("mean", "sd", "2.5%", "97.5%", FROM_DATA)


def _estimate(marginal: Document) -> list[str]:
    mean, lower, upper = (
        beside(marginal[key], marginal["sd"]) for key in ("mean", "lower", "upper")
    )
    return [mean, number(marginal["sd"], 2), lower, upper, data_share(marginal)]
