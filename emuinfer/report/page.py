"""report.html: one file, which needs no network, of every result stored in a folder."""

import json
from collections.abc import Iterator
from pathlib import Path

import jinja2

from emuinfer.core import progress
from emuinfer.core.errors import InputError
from emuinfer.machinery.files import read_json, reading, write_bytes
from emuinfer.report import doe_text, inference_text, sections, sensitivity_text, validation_text
from emuinfer.report.blocks import Document, Table
from emuinfer.report.style import house_style
from emuinfer.report.upgrade import complete_summary

_KINDS = {
    "summary.json": ("Inference", inference_text.verdict, sections.inference_sections),
    "validation.json": ("Validation", validation_text.verdict, sections.validation_sections),
    "doe.json": ("Design study", doe_text.verdict, sections.doe_sections),
    "sensitivity.json": ("Sensitivity", sensitivity_text.verdict, sections.sensitivity_sections),
}
_REMEDY = "Repeat the command that made it, with --force."


def write_report(folder: Path) -> Path:
    """Build the page and its figures from the stored files alone."""
    verdicts, notes, provenance = {}, [], []
    body: list[sections.Section] = []
    with progress.stage("Drawing the report"), house_style():
        for name, (title, verdict, build) in _KINDS.items():
            if (folder / name).exists():
                document = read_json(folder / name, _REMEDY)
                with reading(folder / name, _REMEDY):
                    document = complete_summary(document) if name == "summary.json" else document
                    verdicts[title] = verdict(document)
                    notes += (document.get("study") or {}).get("notes", [])
                    body += build(folder, document)
                    rows = list(_provenance_rows(document["provenance"]))
                provenance.append(Table(title, [], rows, labels=2))
    if not verdicts:
        raise InputError(
            f"{folder} holds no finished result. Give the --out folder of infer, validate, doe or "
            "sensitivity."
        )
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    body.append(sections.Section("Provenance", list(provenance)))
    page = environment.get_template("page.html").render(
        verdicts=verdicts, notes=notes, sections=body
    )
    write_bytes(folder / "report.html", page.encode())
    return folder / "report.html"


def _provenance_rows(provenance: Document) -> Iterator[list[str]]:
    yield ["created", provenance["created"]]
    for group in ("settings", "versions"):
        stated = {key: value for key, value in provenance[group].items() if value is not None}
        yield [group, json.dumps(stated, separators=(", ", " ")).replace('"', "")[1:-1]]
    for role, checksum in provenance["inputs"].items():
        yield [f"{role} (SHA-256)", checksum]
