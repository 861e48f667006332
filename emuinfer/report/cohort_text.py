"""The words and tables of cohort.json."""

from collections.abc import Iterator

from emuinfer.report.blocks import Document, Table, Verdict, beside, number

_MAX_COLUMNS = 4  # subjects in one table


def verdict(cohort: Document) -> Verdict:
    """Say whether the comparison can be used, and what differs."""
    subjects = cohort["subjects"]
    unconverged, rejected, approximate = (
        ", ".join(name for name, own in subjects.items() if own[key] == bad)
        for key, bad in (("converged", False), ("noise_rejected", True), ("approximate", True))
    )
    missed = ", ".join(name for name, own in subjects.items() if not own.get("fits", True))
    models = ", ".join(dict.fromkeys(own["model"] for own in subjects.values()))
    headline = f"{len(subjects)} subjects are compared under the model {models}."
    if unconverged:
        headline = f"Do not rely on this comparison: {unconverged} did not converge."
    elif missed:
        headline += f" Do not quote it: the model misses a measurement of {missed}."
    elif rejected:
        headline += (
            f" Do not quote the intervals: the residuals of {rejected} reject independent noise, "
            "so they are far too narrow. Infer again with --noise auto."
        )
    elif approximate:
        headline += f" It is approximate: the solver did not correct the draws of {approximate}."
    findings = [
        _finding(name, cohort["reference"], own) for name, own in cohort["differences"].items()
    ]
    doubts, population = cohort.get("doubts", []), cohort.get("population", {})
    findings += [_population_finding(name, own) for name, own in population.items()] + doubts
    findings += ["--skip-troubled leaves those subjects out."] * bool(
        population and (unconverged or missed)
    )
    qualified = bool(missed or rejected or approximate or doubts)
    is_good = not unconverged and all(own["converged"] for own in population.values())
    return Verdict(is_good, headline, findings, _merged(cohort), qualified)


def _merged(cohort: Document) -> list[str]:
    """Give a warning that several subjects share once, after all their names."""
    owners: dict[str, list[str]] = {}
    for warning in cohort["warnings"]:
        name = next((name for name in cohort["subjects"] if warning.startswith(f"{name}: ")), "")
        owners.setdefault(warning.removeprefix(f"{name}: "), []).append(name)
    return [f"{', '.join(names)}: {text}".removeprefix(": ") for text, names in owners.items()]


def tables(cohort: Document) -> Iterator[Table]:
    """Yield the subjects' estimates, and then each comparison with the reference."""
    names, population = list(cohort["subjects"]), cohort.get("population", {})
    for name, own in population.items():
        yield _population_table(name, own)
        rows = [
            [n, *(_interval(cohort[key][n][name]) for key in ("unpooled", "pooled"))] for n in names
        ]
        yield Table(f"Each subject's {name}", ["", "on its own", "pooled"], rows, detail=True)
    for first in range(0, len(names), _MAX_COLUMNS):
        shown = names[first : first + _MAX_COLUMNS]
        groups = (cohort["subjects"][name]["group"] for name in shown)
        header = [f"{n} ({group})" if group else n for n, group in zip(shown, groups, strict=True)]
        rows = [
            [label(quantity), unit, *(_interval(cohort["estimates"][n][quantity]) for n in shown)]
            for quantity, unit in cohort["units"].items()
        ]
        yield Table(
            "Medians and 95% intervals",
            ["", "unit", *header],
            rows,
            labels=2,
            detail=bool(population),
        )
    for name, contrasts in cohort["differences"].items():
        yield _difference_table(f"{name} against {cohort['reference']}", contrasts, cohort["units"])


def label(quantity: str) -> str:
    """Return a quantity's name as prose has it."""
    return quantity.replace("_", " ")


def _population_table(name: str, own: Document) -> Table:
    scale = f"log {name}" if own["log"] else name
    estimates = {f"mean of {scale}": own["mean"], f"sd of {scale}": own["sd"]}
    estimates |= {f"slope of {scale} on {key}": slope for key, slope in own["slopes"].items()}
    estimates |= {f"typical {name}": own["typical"]} if own["log"] else {}
    estimates[f"{name} of a new subject"] = own["new_subject"]
    note = "All but the slopes hold at the covariates' means." * bool(own["slopes"])
    rows = [[key, _interval(estimate)] for key, estimate in estimates.items()]
    return Table(f"The population's {name}", ["", "median (95% interval)"], rows, note)


def _population_finding(name: str, own: Document) -> str:
    text = f"The typical {name} is {_interval(own['typical'])}."
    for key, slope in own["slopes"].items():
        way = (
            "rises"
            if slope["lower"] > 0
            else "falls"
            if slope["upper"] < 0
            else "has no clear trend"
        )
        text += f" It {way} with {key}."
    return text


def _difference_table(title: str, contrasts: Document, units: Document) -> Table:
    header = ["", "unit", "difference", "ratio"]
    rows = [
        [label(q), units[q], _interval(own["difference"]), _interval(own["ratio"])]
        for q, own in contrasts.items()
    ]
    note = "Medians and 95% intervals, for these very subjects."
    if _has_populations(contrasts):
        header.append("between the populations")
        for row, own in zip(rows, contrasts.values(), strict=True):
            row.append(" to ".join(number(end) for end in own["population"]))
        note += " Only the last column allows for the variation among subjects (Welch's interval)."
    return Table(title, header, rows, note, labels=2)


def _finding(name: str, reference: str, contrasts: Document) -> str:
    ends = {
        label(q): own["population"] or (own["difference"]["lower"], own["difference"]["upper"])
        for q, own in contrasts.items()
    }
    sides = {
        "higher": [q for q, (lower, _) in ends.items() if lower > 0],
        "lower": [q for q, (_, upper) in ends.items() if upper < 0],
    }
    clear = "; and ".join(f"{word} {', '.join(own)}" for word, own in sides.items() if own)
    scope = (
        "That allows for the variation among subjects, but not for comparing many quantities."
        if _has_populations(contrasts)
        else "That is of these subjects alone, and says nothing of their populations."
    )
    return f"Against {reference}, {name} has {clear or 'no clear difference'}. {scope}"


def _has_populations(contrasts: Document) -> bool:
    return all(own["population"] for own in contrasts.values())


def _interval(estimate: Document | None) -> str:
    if estimate is None:
        return "n/a"
    width = (estimate["upper"] - estimate["lower"]) / 4  # a ratio's sd may be far larger
    ends = (beside(estimate[key], width) for key in ("median", "lower", "upper"))
    return "{} ({} to {})".format(*ends)
