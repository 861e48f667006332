"""How a cohort is presented: any population, its subjects, and their differences."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, combinations
from statistics import median

from emuinfer.assessment.contrasts import Contrast, Estimate
from emuinfer.assessment.pooling.population import Population
from emuinfer.core.findings import BAD, NOTE, Finding, is_troubled
from emuinfer.report.blocks import MARK, Conclusion, ReportTable, Section, without_details
from emuinfer.report.numbers import MISSING, in_prose, number, short_list, to_precision
from emuinfer.report.presentation import Presentation
from emuinfer.results.cohort import CohortDocument

_SUBJECTS_IN_A_TABLE = 4
_INTERVAL_HEADER = ["", "median (95% interval)"]
Contrasts = Mapping[str, Contrast]  # of one group or subject with the reference, by quantity


def conclusion(cohort: CohortDocument) -> Conclusion:
    """Say whether the comparison can be used, and what differs."""
    unconverged = _subjects_with(cohort, lambda finding: finding.level == BAD)
    troubled = _subjects_with(cohort, lambda finding: is_troubled([finding]))
    doubtful = _subjects_with(cohort, lambda finding: finding.level != NOTE)
    models = ", ".join(dict.fromkeys(subject.model for subject in cohort.subjects.values()))
    headline = f"{len(cohort.subjects)} subjects are compared under the model {models}."
    if unconverged:
        headline = f"Do not rely on this comparison: {unconverged} did not converge."
    elif troubled:
        headline += f" Do not quote it: the fit of {troubled} cannot be believed."
    elif doubtful:
        headline += f" Do not quote the intervals before you have read the warnings of {doubtful}."

    remarks = []
    if _compares_many_singly(cohort):
        remarks.append(
            f"differences.csv sets each subject against {cohort.reference}. To ask about a "
            "population, use --group, or --pool with --covariates."
        )
    else:
        for name, contrasts in cohort.differences.items():
            remarks.append(_difference_in_words(name, cohort.reference, contrasts))
    for parameter, population in cohort.population.items():
        remarks.append(_population_in_words(parameter, population))
    if cohort.population and troubled:
        remarks.append("Mend those fits if you can. --skip-troubled leaves the subjects out.")
    return Conclusion(headline, cohort.findings, remarks)


def tables(cohort: CohortDocument) -> Iterator[ReportTable]:
    """Yield the population, the subjects' estimates, and each comparison with the reference."""
    for parameter in cohort.population:
        yield _population_table(cohort, parameter)
        yield _shrinkage_table(cohort, parameter)
    if cohort.correlations:
        yield _correlation_table(cohort)
    yield from _spread_tables(cohort)
    yield from _estimate_tables(cohort)
    yield from _difference_tables(cohort)


def main_tables(cohort: CohortDocument) -> list[ReportTable]:
    """Return the population if there is one, or else the subjects, and their differences."""
    return without_details(tables(cohort))


def sections(cohort: CohortDocument) -> Iterator[Section]:
    """Yield the population if there is one, the subjects side by side, and their differences."""
    from emuinfer.report.figures.cohort import cohort_drawings  # loads matplotlib

    drawings = cohort_drawings(cohort)
    for parameter in cohort.population:
        blocks = (drawings.pop(f"population-{parameter}"), _population_table(cohort, parameter))
        yield Section(f"The population's {parameter}", blocks, leads=True)
    if cohort.correlations:
        yield Section("How the parameters vary together", [_correlation_table(cohort)], leads=True)
    of_subjects = chain(
        _spread_tables(cohort), _estimate_tables(cohort), _difference_tables(cohort)
    )
    yield Section("The subjects", [*drawings.values(), *without_details(of_subjects)])
    if details := [table for table in tables(cohort) if table.is_detail]:
        yield Section("Each subject in figures", details, folded=True)


def _subjects_with(cohort: CohortDocument, is_meant: Callable[[Finding], bool]) -> str:
    """List the subjects that have a finding of some sort."""
    names = [finding.about for finding in cohort.findings if is_meant(finding)]
    return short_list(name for name in names if name in cohort.subjects)


def _has_many_subjects(cohort: CohortDocument) -> bool:
    """Tell whether the subjects are too many to stand side by side in one table."""
    return len(cohort.subjects) > _SUBJECTS_IN_A_TABLE


def _compares_many_singly(cohort: CohortDocument) -> bool:
    """Tell whether many subjects, which are in no groups, are each set against the first."""
    is_grouped = any(subject.group for subject in cohort.subjects.values())
    return _has_many_subjects(cohort) and bool(cohort.differences) and not is_grouped


def _population_in_words(parameter: str, population: Population) -> str:
    """Give a parameter's typical value, and its trend with each covariate."""
    text = f"The typical {parameter} is {_interval(population.typical)}."
    for covariate, slope in population.slopes.items():
        if slope.lower > 0:
            text += f" It rises with {covariate}."
        elif slope.upper < 0:
            text += f" It falls with {covariate}."
        else:
            text += f" It has no clear trend with {covariate}."
    return text


def _difference_in_words(name: str, reference: str, contrasts: Contrasts) -> str:
    """Say which quantities are clearly higher or lower, and for whom that holds."""
    higher, lower = [], []
    for quantity, contrast in contrasts.items():
        least, most = contrast.population or (contrast.difference.lower, contrast.difference.upper)
        if least > 0:
            higher.append(in_prose(quantity))
        elif most < 0:
            lower.append(in_prose(quantity))
    clear = []
    if higher:
        clear.append(f"higher {', '.join(higher)}")
    if lower:
        clear.append(f"lower {', '.join(lower)}")
    if _compares_populations(contrasts):
        scope = (
            "That allows for the variation among subjects, but not for comparing many quantities."
        )
    else:
        scope = "That is of these subjects alone, and says nothing of their populations."
    return (
        f"Against {reference}, {name} has {'; and '.join(clear) or 'no clear difference'}. {scope}"
    )


def _compares_populations(contrasts: Contrasts) -> bool:
    """Tell whether both sides have subjects enough to show how those vary."""
    return all(contrast.population for contrast in contrasts.values())


def _population_table(cohort: CohortDocument, parameter: str) -> ReportTable:
    """Tabulate how one parameter varies among the subjects."""
    population = cohort.population[parameter]
    scale = f"log {parameter}" if population.log else parameter
    rows = [
        [f"mean of {scale}", _interval(population.mean)],
        [f"sd of {scale}", _interval(population.sd)],
    ]
    for covariate, slope in population.slopes.items():
        rows.append([f"slope of {scale} on {covariate}", _interval(slope)])
    if population.log:
        rows.append([f"typical {parameter}", _interval(population.typical)])
    rows.append([f"{parameter} of a new subject", _interval(population.new_subject)])
    title = f"The population's {parameter}"
    if unit := cohort.units.get(parameter):
        title += f" ({unit})"
    note = "All but the slopes hold at the covariates' means." if population.slopes else ""
    return ReportTable(title, _INTERVAL_HEADER, rows, note)


def _shrinkage_table(cohort: CohortDocument, parameter: str) -> ReportTable:
    """Tabulate each subject's estimate of a parameter, before and after pooling."""
    rows = []
    for name, subject in cohort.subjects.items():
        alone = _interval(cohort.unpooled[name][parameter], subject.prior_led.get(parameter))
        rows.append([name, alone, _interval(cohort.pooled[name][parameter])])
    header = ["", "on its own", "pooled"]
    return ReportTable(f"Each subject's {parameter}", header, rows, is_detail=True).with_marks()


def _correlation_table(cohort: CohortDocument) -> ReportTable:
    """Tabulate how each pair of pooled parameters varies together among the subjects."""
    rows = [
        [f"{first} and {second}", _interval(cohort.correlations[first, second])]
        for first, second in combinations(cohort.population, 2)
    ]
    note = "They are of the logarithms where those are pooled, and at equal covariates."
    return ReportTable("Correlations among subjects", _INTERVAL_HEADER, rows, note)


def _spread_tables(cohort: CohortDocument) -> Iterator[ReportTable]:
    """Yield how each quantity's median varies among the subjects, if they are many and unpooled."""
    if cohort.population or not _has_many_subjects(cohort):
        return
    rows = []
    for quantity, unit in cohort.units.items():
        medians = [estimates[quantity].median for estimates in cohort.estimates.values()]
        spread = map(number, (min(medians), median(medians), max(medians)))
        prior_led = sum(quantity in subject.prior_led for subject in cohort.subjects.values())
        rows.append([in_prose(quantity), unit, *spread, f"{prior_led}{MARK}" if prior_led else ""])
    header = ["", "unit", "least", "middle", "greatest", "prior-led subjects"]
    yield ReportTable("The subjects' medians", header, rows, label_columns=2).with_marks()


def _estimate_tables(cohort: CohortDocument) -> Iterator[ReportTable]:
    """Yield every quantity of every subject, with a few subjects to a table."""
    names = list(cohort.subjects)
    for first in range(0, len(names), _SUBJECTS_IN_A_TABLE):
        header = ["", "unit"]
        rows = [[in_prose(quantity), unit] for quantity, unit in cohort.units.items()]
        for name in names[first : first + _SUBJECTS_IN_A_TABLE]:
            subject, estimates = cohort.subjects[name], cohort.estimates[name]
            header.append(f"{name} ({subject.group})" if subject.group else name)
            for row, quantity in zip(rows, cohort.units, strict=True):
                row.append(_interval(estimates[quantity], subject.prior_led.get(quantity)))
        title = "Medians and 95% intervals"
        is_detail = bool(cohort.population) or _has_many_subjects(cohort)
        yield ReportTable(title, header, rows, label_columns=2, is_detail=is_detail).with_marks()


def _difference_tables(cohort: CohortDocument) -> Iterator[ReportTable]:
    """Yield each comparison. A quantity is marked if it is prior-led in any subject of it."""
    for side, contrasts in cohort.differences.items():
        prior_led: set[str] = set()
        for name, subject in cohort.subjects.items():
            if (subject.group or name) in (side, cohort.reference):
                prior_led.update(subject.prior_led)
        marks = ["higher or lower" if quantity in prior_led else None for quantity in contrasts]
        title = f"{side} against {cohort.reference}"
        table = _difference_table(title, contrasts, cohort.units).with_marks(marks)
        yield replace(table, is_detail=_compares_many_singly(cohort))


def _difference_table(title: str, contrasts: Contrasts, units: Mapping[str, str]) -> ReportTable:
    """Tabulate the difference and the ratio of each quantity, for one group or subject."""
    header = ["", "unit", "difference", "ratio"]
    note = "Medians and 95% intervals, for these very subjects."
    rows = []
    for quantity, contrast in contrasts.items():
        intervals = _interval(contrast.difference), _interval(contrast.ratio)
        rows.append([in_prose(quantity), units[quantity], *intervals])
    if _compares_populations(contrasts):
        header.append("between the populations")
        note += " Only the last column allows for the variation among subjects (Welch's interval)."
        for row, contrast in zip(rows, contrasts.values(), strict=True):
            row.append(" to ".join(number(limit) for limit in contrast.population or ()))
    return ReportTable(title, header, rows, note, label_columns=2)


def _interval(estimate: Estimate | None, direction: str | None = None) -> str:
    """Write a median with its 95% interval, and which way a prior-led one may lie."""
    if estimate is None:
        return MISSING
    spread = (estimate.upper - estimate.lower) / 4  # a ratio's sd may be far larger
    middle, lower, upper = (
        to_precision(value, spread) for value in (estimate.median, estimate.lower, estimate.upper)
    )
    text = f"{middle} ({lower} to {upper})"
    if direction == "higher or lower":  # which the mark says by itself
        return f"{text}{MARK}"
    return f"{text}, may be {direction}{MARK}" if direction else text


PRESENTATION = Presentation(CohortDocument, "Cohort", conclusion, main_tables, tables, sections)
