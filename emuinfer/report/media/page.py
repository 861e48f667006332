"""report.html: one file, which needs no network, of all the results of one subject."""

import base64
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from emuinfer.machinery.helper import share_tasks
from emuinfer.report.blocks import Conclusion, Drawing, ReportTable, Section
from emuinfer.report.kinds import presentation_of
from emuinfer.report.media.templates import render
from emuinfer.results.document import Document, Provenance, Stored


@dataclass(frozen=True)
class Chapter:
    """What one result adds to the page."""

    title: str
    conclusion: Conclusion
    sections: list[Section]
    notes_on_inputs: list[str]
    provenance: Provenance
    figure_files: dict[str, bytes]  # a PNG and a PDF of each figure, by their file names


def chapter_of(stored: Stored[Document]) -> Chapter:
    """Word a result, and draw its figures."""
    document = stored.document
    presentation = presentation_of(document)
    sections = list(presentation.sections(document))
    return Chapter(
        presentation.title,
        presentation.conclusion(document),
        sections,
        document.notes_on_inputs(),
        stored.provenance,
        _draw(sections),
    )


def render_page(chapters: Sequence[Chapter]) -> str:
    """Return the HTML: the verdicts and the leading sections first, and the folded ones last."""
    sections = [section for chapter in chapters for section in chapter.sections]
    provenances = [
        ReportTable(chapter.title, [], list(_provenance_rows(chapter.provenance)), label_columns=2)
        for chapter in chapters
    ]
    sections.append(Section("Provenance", provenances, folded=True))
    below_contents = [section for section in sections if not section.leads]
    subjects = [chapter.provenance.subject for chapter in chapters if chapter.provenance.subject]
    notes = [note for chapter in chapters for note in chapter.notes_on_inputs]
    return render(
        "page.html",
        name=subjects[0] if subjects else "",
        conclusions={chapter.title: chapter.conclusion for chapter in chapters},
        notes_on_inputs=list(dict.fromkeys(notes)),
        lead=[section for section in sections if section.leads],
        sections=sorted(below_contents, key=lambda section: section.folded),
        pngs=_embedded_pngs(chapters),
    )


def _draw(sections: list[Section]) -> dict[str, bytes]:
    """Draw the figures of some sections, with the helper process if there is one."""
    blocks = [block for section in sections for block in section.blocks]
    drawings = [block for block in blocks if isinstance(block, Drawing)]
    drawn = share_tasks([drawing.files for drawing in drawings])
    figure_files = {}
    for drawing, files in zip(drawings, drawn, strict=True):
        for extension, content in files.items():
            figure_files[f"{drawing.name}.{extension}"] = content
    return figure_files


def _embedded_pngs(chapters: Sequence[Chapter]) -> dict[str, str]:
    """Return each figure's PNG as the page embeds it, by the figure's name."""
    return {
        name.removesuffix(".png"): base64.b64encode(content).decode()
        for chapter in chapters
        for name, content in chapter.figure_files.items()
        if name.endswith(".png")
    }


def _provenance_rows(provenance: Provenance) -> Iterator[list[str]]:
    """Yield a label and a text for each thing that a result was made from."""
    yield ["created", provenance.created]
    yield ["settings", _in_one_line(provenance.settings)]
    yield ["versions", _in_one_line(provenance.versions)]
    for role, checksum in provenance.inputs.items():
        yield [f"{role} (SHA-256)", checksum]


def _in_one_line(values: Mapping[str, Any]) -> str:
    """List the values that are set, as in `method corrected, seed 0`."""
    stated = {name: setting for name, setting in values.items() if setting is not None}
    return json.dumps(stated, separators=(", ", " ")).replace('"', "")[1:-1]
