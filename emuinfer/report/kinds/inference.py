"""How an inference is presented: the order in which the parts of `report.posterior` are shown."""

from collections.abc import Iterator

from emuinfer.report.blocks import Block, Drawing, ReportTable, Section, without_details
from emuinfer.report.posterior import answer, circulation, comparison, person, states
from emuinfer.report.posterior.conclusion import conclusion
from emuinfer.report.posterior.diagnostics import cost_table, diagnostic_tables
from emuinfer.report.posterior.estimates import estimate_tables, parameter_table
from emuinfer.report.posterior.trend import trend_tables
from emuinfer.report.posterior.vessels import vessel_tables
from emuinfer.report.presentation import Presentation
from emuinfer.results.inference import InferenceDocument, ModelResult


def main_tables(inference: InferenceDocument) -> Iterator[ReportTable]:
    """Yield the answer alone, which is that of the preferred model."""
    preferred = inference.ranked()[0]
    yield from _lead_tables(preferred)
    if not preferred.derived:
        yield answer.answer_table(preferred)
    if inference.truth:
        yield answer.truth_table(preferred, inference.truth)


def tables(inference: InferenceDocument) -> Iterator[ReportTable]:
    """Yield every table, in the order of reading."""
    ranked = inference.ranked()
    yield from _lead_tables(ranked[0])
    yield from person.textbook_tables(ranked[0])
    if inference.selection:
        yield from comparison.comparison_tables(inference)
    for result in ranked:
        yield from _model_tables(result, inference.truth, leads=result is ranked[0])
    if not inference.selection:
        yield from comparison.comparison_tables(inference)
    yield cost_table(inference)


def tables_of_one_model(result: ModelResult) -> list[ReportTable]:
    """Return what a notebook shows of a single model's result."""
    shown: list[ReportTable] = []
    if person.is_of_person(result) or circulation.is_of_circulation(result):
        shown += _lead_tables(result)
        shown += person.textbook_tables(result)
    return shown + without_details(_model_tables(result, truth=None, leads=True))


def sections(inference: InferenceDocument) -> Iterator[Section]:
    """Yield the answer, the comparison, each model from the preferred on, and the diagnostics."""
    from emuinfer.report.posterior.drawings import model_drawings  # loads matplotlib

    ranked = inference.ranked()
    criteria = list(comparison.comparison_tables(inference))
    diagnostics = []
    for result in ranked:
        # Each section takes its own figures out of this, so that none is shown twice.
        drawings = model_drawings(result, inference.truth)
        title = f"Model {result.model}" if inference.study else "Posterior"
        if result is ranked[0]:
            yield from _lead_sections(result, _lead_title(inference, title), drawings)
            if criteria and len(ranked) > 1:
                yield Section("Which model", criteria)
        blocks: list[Block] = [drawings.pop("trace"), *diagnostic_tables(result)]
        diagnostics.append(Section(f"{title}: diagnostics", blocks, folded=True))
        of_network = list(_network_sections(result, title, drawings))
        fit = _take(drawings, "fit", "heart")
        estimates = [parameter_table(result, inference.truth)]
        estimates += estimate_tables(result, leads=result is ranked[0])
        yield Section(title, [*fit, *estimates, *drawings.values()])
        yield from of_network
    yield from diagnostics
    if criteria and len(ranked) == 1:
        yield Section("Criteria", criteria, folded=True)
    yield Section("Cost", [cost_table(inference)], folded=True)


def _lead_tables(result: ModelResult) -> Iterator[ReportTable]:
    """Yield the answer of a study, and what it predicts."""
    yield from trend_tables(result)
    if person.is_of_person(result):
        yield person.clinic_table(result)
        yield from person.pulse_tables(result)
    elif circulation.is_of_circulation(result):
        yield from circulation.circulation_tables(result)
    elif result.derived:
        yield answer.answer_table(result)
    yield from answer.heart_tables(result)
    yield from states.prediction_tables(result)


def _model_tables(
    result: ModelResult, truth: dict[str, float] | None, leads: bool
) -> Iterator[ReportTable]:
    """Yield all the tables of one model, which `leads` if its answer was shown first."""
    yield parameter_table(result, truth)
    yield from estimate_tables(result, with_states=True, leads=leads)
    yield from diagnostic_tables(result)


def _lead_title(inference: InferenceDocument, title: str) -> str:
    """Add to the first model's title whether it was chosen among several."""
    if inference.selection is None:
        return title
    is_chosen = inference.selection.choice == inference.ranked()[0].model
    return f"{title}, {'the preferred' if is_chosen else 'one'} of {len(inference.models)}"


def _lead_sections(
    result: ModelResult, title: str, drawings: dict[str, Drawing]
) -> Iterator[Section]:
    """Yield the first screen of the page: the predictions, the answer beside the fit, the heart."""
    if result.trend:
        yield Section("The trend", [drawings.pop("trend"), *trend_tables(result)], leads=True)
    if predictions := list(states.prediction_tables(result)):
        yield Section(f"What {result.model} predicts", predictions, leads=True)
    if person.is_of_person(result):
        yield from _person_sections(result, drawings)
    elif circulation.is_of_circulation(result):
        yield Section(person.DISCLAIMER, _take(drawings, "circulation"), leads=True)
        for table in circulation.circulation_tables(result):
            yield Section("", [table], leads=True)
    else:
        figure = drawings.pop("fit" if "fit" in drawings else "corner")
        yield Section(title, [figure, answer.answer_table(result)], leads=True)
    if "heart" in drawings:
        yield Section(
            "The heart", [drawings.pop("heart"), *answer.heart_tables(result)], leads=True
        )


def _person_sections(result: ModelResult, drawings: dict[str, Drawing]) -> Iterator[Section]:
    """Yield the central wave beside the clinic's table, then its indices, and then the fit."""
    central, body = _take(drawings, "central"), _take(drawings, "body")
    assert result.study and result.study.person
    yield Section(
        person.disclaimer_for(result.study.person),
        [*central, person.clinic_table(result)],
        leads=True,
    )
    if indices := list(person.pulse_tables(result)):
        yield Section("", indices, leads=True)
    fit = [drawings.pop("fit"), *body, *person.textbook_tables(result)]
    yield Section("The fit", fit, leads=True)


def _network_sections(
    result: ModelResult, title: str, drawings: dict[str, Drawing]
) -> Iterator[Section]:
    """Yield a section for each of a study's states, and one for its vessels."""
    if not result.derived:
        return
    for state in result.states:
        figures = _take(drawings, f"circulation-{state}", f"state-{state}", f"heart-{state}")
        table = states.state_table(result, state)
        yield Section(f"{title}: the state {state}", [*figures, table])
    drawings.pop("body", None)  # only the preferred model shows it
    if result.study and result.study.vessels:
        figures = _take(drawings, "network", "vessels")
        yield Section(f"{title}: the network", [*figures, *vessel_tables(result)])


def _take(drawings: dict[str, Drawing], *kinds: str) -> list[Block]:
    """Remove and return the drawings of some kinds, so far as they are there."""
    return [drawings.pop(kind) for kind in kinds if kind in drawings]


PRESENTATION = Presentation(
    InferenceDocument, "Inference", conclusion, main_tables, tables, sections
)
