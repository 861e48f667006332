"""report.html: one file, which needs no network, of every result stored in a folder."""

import base64
import json
from collections.abc import Iterator
from pathlib import Path

from emuinfer.core import progress
from emuinfer.core.errors import InputError
from emuinfer.machinery.files import read_json, reading, write_bytes
from emuinfer.machinery.helper import share
from emuinfer.report import (
    batch_text,
    cohort_text,
    doe_text,
    inference_text,
    ranking_text,
    sections,
    sensitivity_text,
    validation_text,
)
from emuinfer.report.blocks import Document, Table
from emuinfer.report.drawings import Drawing
from emuinfer.report.folder import REPORT, OutputFolder, inside, require_own_names
from emuinfer.report.templates import render
from emuinfer.report.upgrade import completed

_KINDS = {
    "summary.json": ("Inference", inference_text.conclusion, sections.inference_sections),
    "validation.json": ("Validation", validation_text.conclusion, sections.validation_sections),
    "doe.json": ("Design study", doe_text.conclusion, sections.doe_sections),
    "sensitivity.json": ("Sensitivity", sensitivity_text.conclusion, sections.sensitivity_sections),
    "suggest.json": ("Next measurement", ranking_text.conclusion, sections.ranking_sections),
    "batch.json": ("Subjects", batch_text.conclusion, sections.batch_sections),
    "cohort.json": ("Cohort", cohort_text.conclusion, sections.cohort_sections),
}
_REMEDY = "Repeat the command that made it, with --force."


def write_report(out: Path | OutputFolder) -> Path:
    """Build the page and its figures from the stored files alone."""
    out = out if isinstance(out, OutputFolder) else OutputFolder(out)
    if not any((out.path / name).exists() for name in _KINDS):
        raise InputError(
            f"{out.path} holds no finished result. Give the --out folder of infer, validate, doe, "
            "sensitivity, suggest or cohort."
        )
    with out.replacing(REPORT) as draft:
        write_bytes(draft / REPORT, _page(out.path, draft).encode())
    return out.path / REPORT


def _page(folder: Path, draft: Path) -> str:
    """Return the page of a folder's results, and write its figures into `draft`."""
    conclusions, notes, names, provenance, pngs = {}, [], [], [], dict[str, str]()
    body: list[sections.Section] = []
    with progress.stage("Drawing the report"):
        for name, (title, conclude, build) in _KINDS.items():
            if (folder / name).exists():
                document = read_json(folder / name, _REMEDY)
                with reading(folder / name, _REMEDY):
                    require_own_names(folder / name, document)
                    document = completed(name, document)
                    conclusions[title] = conclude(document)
                    notes += (document.get("study") or {}).get("notes", [])
                    names.append(document["provenance"].get("subject"))
                    body += (own := list(build(folder, document)))
                    pngs |= _draw(own, draft)
                    rows = list(_provenance_rows(document["provenance"]))
                provenance.append(Table(title, [], rows, labels=2))
    body.append(sections.Section("Provenance", list(provenance), folded=True))
    return render(
        "page.html",
        name=next(filter(None, names), ""),
        conclusions=conclusions,
        of_files=list(dict.fromkeys(notes)),
        lead=[part for part in body if part.leads],
        sections=sorted((part for part in body if not part.leads), key=lambda part: part.folded),
        pngs=pngs,
    )


def _draw(body: list[sections.Section], folder: Path) -> dict[str, str]:
    """Write each figure's files, and return its PNG as the page embeds it."""
    drawings = [block for part in body for block in part.blocks if isinstance(block, Drawing)]
    pngs = {}
    for drawing, files in zip(drawings, share([d.files for d in drawings]), strict=True):
        for kind, content in files.items():
            write_bytes(inside(folder, f"figures/{drawing.name}.{kind}"), content)
        pngs[drawing.name] = base64.b64encode(files["png"]).decode()
    return pngs


def _provenance_rows(provenance: Document) -> Iterator[list[str]]:
    yield ["created", provenance["created"]]
    for group in ("settings", "versions"):
        stated = {key: value for key, value in provenance[group].items() if value is not None}
        yield [group, json.dumps(stated, separators=(", ", " ")).replace('"', "")[1:-1]]
    for role, checksum in provenance["inputs"].items():
        yield [f"{role} (SHA-256)", checksum]
