"""svOneDSolver's JSON input, as the cards that it stands for."""

import json
from pathlib import Path
from typing import Any

from emuinfer.core.errors import InputError
from emuinfer.machinery.text import read_text
from emuinfer.readers.networks.cards import Card, Deck

_FIELDS = {  # of each card in their order; a dash is one that does not matter here
    "SEGMENT": "name id length - - - inletArea outletArea - materialName lossType - "
    "upstreamSegment - boundaryType dataTableName",
    "MATERIAL": "name type density viscosity pRef exponent param1 param2 param3",
    "SOLVEROPTIONS": "- - - - inletDataTableName boundaryType",
}


def read_json_deck(path: Path) -> Deck:
    """Return the same deck as the file's older form would give."""
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path.name} is not valid JSON: {str(error)[:200]}. Correct it."
        ) from None
    deck = Deck([path])

    def entries(key: str, default: Any = None) -> list[tuple[str, Any]]:
        listed = document.get(key, default) if isinstance(document, dict) else None
        if not isinstance(listed, list):
            raise InputError(f"{path.name} has no list of {key}. Give an input of svOneDSolver.")
        return [(f"{path.name}, entry {n} of {key}", entry) for n, entry in enumerate(listed, 1)]

    def add(kind: str, where: str, fields: list[Any]) -> None:
        deck.cards[kind].append(Card(where, [kind, *map(str, fields)]))

    parts = {"SEGMENT": entries("segments"), "MATERIAL": entries("materials")}
    parts["SOLVEROPTIONS"] = [(f"{path.name}, solverOptions", document.get("solverOptions"))]
    for kind, own in parts.items():
        for where, entry in own:
            add(
                kind,
                where,
                [k if k == "-" else _get(where, entry, k) for k in _FIELDS[kind].split()],
            )
    for number, (where, entry) in enumerate(entries("joints", [])):
        add("JOINT", where, [number, "-", number, number])
        for key in ("jointInlet", "jointOutlet"):
            segments = _get(where, _get(where, entry, key), "segments", list)
            add(key.upper(), where, [number, len(segments), *segments])
    for where, entry in entries("dataTables"):
        head = Card(where, ["DATATABLE", *(str(_get(where, entry, k)) for k in ("name", "type"))])
        values = Card(where, [*head.fields[:2], *map(str, _get(where, entry, "values", list))])
        deck.new_table(head).extend(map(values.number, range(2, len(values.fields))))
    return deck


def _get(where: str, entry: Any, key: str, kind: type = object) -> Any:
    if not (isinstance(entry, dict) and key in entry and isinstance(entry[key], kind)):
        raise InputError(f"{where} needs {key}{', as a list' * (kind is list)}. Add it.")
    return entry[key]
