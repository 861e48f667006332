"""How a ranking is presented: the best measurement to make next, and what it would teach."""

import math
from collections.abc import Iterator

from emuinfer.assessment.expected_information import ExpectedInformation
from emuinfer.report.blocks import Conclusion, ReportTable, Section, without_details
from emuinfer.report.numbers import number
from emuinfer.report.presentation import Presentation
from emuinfer.results.ranking import RankingDocument

_MOST_PARAMETERS, _MOST_ROWS, _MOST_TIES = 7, 10, 3  # that are shown
_WORTHLESS = 0.02  # nats, which shrink an sd by 2%


def conclusion(ranking: RankingDocument) -> Conclusion:
    """Name the best candidate, and the best sets."""
    name, best = next(iter(ranking.candidates.items()))
    about = ", ".join(ranking.target[:_MOST_PARAMETERS]) or "the parameters"
    if best.information < _WORTHLESS:
        headline = f"No candidate alone is expected to teach anything about {about}."
    else:
        headline = f"Measure {name} next: it is worth {_nats(best)} about {about}."

    narrowed = min(ranking.target or best.sd_ratio, key=lambda parameter: best.sd_ratio[parameter])
    ratio = best.sd_ratio[narrowed]
    remarks = [f"{name} would shrink the sd of {narrowed} to {ratio:.0%} of what it is."]
    if ties := _ties(ranking):
        listing = ", ".join(ties[:_MOST_TIES])
        if len(ties) > _MOST_TIES:
            listing += f" and {len(ties) - _MOST_TIES} more"
        remarks.append(f"As good, within the error: {listing}.")
    for kind, joint in (("pair", ranking.best_pair), ("triple", ranking.best_triple)):
        if joint:
            remarks.append(f"The best {kind} is {' + '.join(joint.names)}, worth {_nats(joint)}.")
    remarks.append(
        f"This holds if the model is right, and is from {ranking.draws:,} draws of its "
        f"{ranking.basis}."
    )
    return Conclusion(headline, ranking.findings, remarks)


def tables(ranking: RankingDocument) -> Iterator[ReportTable]:
    """Yield the best candidates and sets, and then all the candidates with their noise."""
    parameters = _shown_parameters(ranking)
    header = ["", "nats", "error", *parameters]
    rows = [_row(name, worth, parameters) for name, worth in ranking.candidates.items()]
    best_rows = rows[:_MOST_ROWS]
    for joint in (ranking.best_pair, ranking.best_triple):
        if joint:
            best_rows.append(_row(" + ".join(joint.names), joint, parameters))
    note = "Under each parameter is the factor by which its sd is expected to shrink."
    if len(rows) > _MOST_ROWS:
        note += f" These are the best of {len(rows)}."
    if any(site.sd_is_assumed for site in ranking.sites.values()):
        note += " A candidate without an sd is given 5% of its waveform's range."
    yield ReportTable("What to measure next", header, best_rows, note)
    if len(rows) > _MOST_ROWS:
        yield ReportTable("All the candidates", header, rows, is_detail=True)
    if ranking.sites:
        yield _site_table(ranking)


def main_tables(ranking: RankingDocument) -> list[ReportTable]:
    """Return the table of the best candidates and sets."""
    return without_details(tables(ranking))


def sections(ranking: RankingDocument) -> Iterator[Section]:
    """Yield what each candidate is worth."""
    from emuinfer.report.figures.ranking import ranking_drawings  # loads matplotlib

    best, *details = tables(ranking)
    yield Section("The next measurement", [best, *ranking_drawings(ranking)])
    if details:
        yield Section("Every candidate", details, folded=True)


def _ties(ranking: RankingDocument) -> list[str]:
    """Name the candidates that are within one standard error of the best."""
    (_, best), *others = ranking.candidates.items()
    return [
        name
        for name, worth in others
        if best.information - worth.information < math.hypot(best.error, worth.error)
    ]


def _shown_parameters(ranking: RankingDocument) -> list[str]:
    """Choose the columns: the targets, and then those that the best candidate narrows most."""
    sd_ratios = next(iter(ranking.candidates.values())).sd_ratio
    others = [parameter for parameter in sd_ratios if parameter not in ranking.target]
    if len(sd_ratios) > _MOST_PARAMETERS:
        others.sort(key=lambda parameter: sd_ratios[parameter])
    return [*ranking.target, *others][:_MOST_PARAMETERS]


def _row(name: str, worth: ExpectedInformation, parameters: list[str]) -> list[str]:
    sd_ratios = [number(worth.sd_ratio[parameter], 2) for parameter in parameters]
    return [name, f"{worth.information:.2f}", f"{worth.error:.2f}", *sd_ratios]


def _site_table(ranking: RankingDocument) -> ReportTable:
    """Tabulate what each of a study's candidates measures, where, and with what noise."""
    rows = []
    for name, site in ranking.sites.items():
        labels = [name, site.quantity, site.vessel, site.state or "", site.noise, site.unit]
        rows.append([*labels, f"{site.position:g}", number(site.sd, 2)])
    header = ["", "quantity", "vessel", "state", "noise", "unit", "position", "sd"]
    return ReportTable("What each candidate is", header, rows, label_columns=6, is_detail=True)


def _nats(worth: ExpectedInformation) -> str:
    return f"{worth.information:.2f} ± {worth.error:.2f} nats"


PRESENTATION = Presentation(
    RankingDocument, "Next measurement", conclusion, main_tables, tables, sections
)
