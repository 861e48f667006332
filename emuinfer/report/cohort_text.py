"""The words and tables of cohort.json."""

from collections.abc import Iterator
from itertools import combinations

from emuinfer.core.findings import BAD, NOTE, findings_in, is_troubled
from emuinfer.report.blocks import MARK, Conclusion, Document, Table, beside, marked, number

_MAX_COLUMNS = 4  # subjects in one table


def conclusion(cohort: Document) -> Conclusion:
    """Say whether the comparison can be used, and what differs."""
    subjects, findings = cohort["subjects"], findings_in(cohort)
    unconverged, troubled, doubtful = (
        ", ".join(dict.fromkeys(f.about for f in findings if f.about in subjects and applies(f)))
        for applies in (
            lambda own: own.level == BAD,
            lambda own: is_troubled([own]),
            lambda own: own.level != NOTE,
        )
    )
    models = ", ".join(dict.fromkeys(own["model"] for own in subjects.values()))
    headline = f"{len(subjects)} subjects are compared under the model {models}."
    if unconverged:
        headline = f"Do not rely on this comparison: {unconverged} did not converge."
    elif troubled:
        headline += f" Do not quote it: the fit of {troubled} cannot be believed."
    elif doubtful:
        headline += f" Do not quote the intervals before you have read the warnings of {doubtful}."
    remarks = [
        _difference(name, cohort["reference"], own) for name, own in cohort["differences"].items()
    ]
    population = cohort.get("population", {})
    remarks += [_of_population(name, own) for name, own in population.items()]
    if population and troubled:
        remarks.append("Mend those fits if you can. --skip-troubled leaves the subjects out.")
    return Conclusion(headline, findings, remarks)


def leans(cohort: Document, subject: str) -> Document:
    """Return the quantities of a subject that are prior-led."""
    return cohort["subjects"][subject].get("prior_led", {})


def tables(cohort: Document) -> Iterator[Table]:
    """Yield the subjects' estimates, and then each comparison with the reference."""
    names, population = list(cohort["subjects"]), cohort.get("population", {})
    for name, own in population.items():
        yield _population_table(name, own, cohort["units"].get(name))
        rows = [
            [n, _estimate(cohort, "unpooled", n, name), _interval(cohort["pooled"][n][name])]
            for n in names
        ]
        header = ["", "on its own", "pooled"]
        yield marked(Table(f"Each subject's {name}", header, rows, detail=True), [])
    if correlations := cohort.get("correlations"):
        rows = [
            [f"{a} and {b}", _interval(correlations[a][b])] for a, b in combinations(population, 2)
        ]
        note = "They are of the logarithms where those are pooled, and at equal covariates."
        yield Table("Correlations among subjects", ["", "median (95% interval)"], rows, note)
    for first in range(0, len(names), _MAX_COLUMNS):
        shown = names[first : first + _MAX_COLUMNS]
        groups = (cohort["subjects"][name]["group"] for name in shown)
        header = [f"{n} ({group})" if group else n for n, group in zip(shown, groups, strict=True)]
        rows = [
            [label(quantity), unit, *(_estimate(cohort, "estimates", n, quantity) for n in shown)]
            for quantity, unit in cohort["units"].items()
        ]
        table = Table(
            "Medians and 95% intervals",
            ["", "unit", *header],
            rows,
            labels=2,
            detail=bool(population),
        )
        yield marked(table, [])
    for name, contrasts in cohort["differences"].items():
        sides = {name, cohort["reference"]}
        compared = [n for n, own in cohort["subjects"].items() if (own["group"] or n) in sides]
        led = {quantity for n in compared for quantity in leans(cohort, n)}
        table = _difference_table(
            f"{name} against {cohort['reference']}", contrasts, cohort["units"]
        )
        yield marked(table, ["higher or lower" if q in led else None for q in contrasts])


def label(quantity: str) -> str:
    """Return a quantity's name as prose has it."""
    return quantity.replace("_", " ")


def _population_table(name: str, own: Document, unit: str | None) -> Table:
    scale = f"log {name}" if own["log"] else name
    estimates = {f"mean of {scale}": own["mean"], f"sd of {scale}": own["sd"]}
    estimates |= {f"slope of {scale} on {key}": slope for key, slope in own["slopes"].items()}
    estimates |= {f"typical {name}": own["typical"]} if own["log"] else {}
    estimates[f"{name} of a new subject"] = own["new_subject"]
    note = "All but the slopes hold at the covariates' means." * bool(own["slopes"])
    rows = [[key, _interval(estimate)] for key, estimate in estimates.items()]
    title = f"The population's {name}" + f" ({unit})" * bool(unit)
    return Table(title, ["", "median (95% interval)"], rows, note)


def _of_population(name: str, own: Document) -> str:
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


def _difference(name: str, reference: str, contrasts: Document) -> str:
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


def _estimate(cohort: Document, kind: str, subject: str, quantity: str) -> str:
    lean = leans(cohort, subject).get(quantity)
    return _interval(cohort[kind][subject][quantity]) + f", may be {lean}{MARK}" * bool(lean)


def _interval(estimate: Document | None) -> str:
    if estimate is None:
        return "n/a"
    width = (estimate["upper"] - estimate["lower"]) / 4  # a ratio's sd may be far larger
    ends = (beside(estimate[key], width) for key in ("median", "lower", "upper"))
    return "{} ({} to {})".format(*ends)


def main_tables(cohort: Document) -> Iterator[Table]:
    """Yield the population if there is one, or else the subjects, and their differences."""
    return (table for table in tables(cohort) if not table.detail)
