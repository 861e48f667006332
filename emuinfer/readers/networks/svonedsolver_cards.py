"""The syntax of svOneDSolver's input: its cards and data tables, from the text or the JSON form.

A card is one line of the text form, a keyword followed by fields. A deck is all cards of a model.
"""

import json
import math
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.text import read_text
from emuinfer.tables.numbers import MAX_MAGNITUDE

_KEYWORDS = (
    "MODEL", "NODE", "JOINT", "JOINTINLET", "JOINTOUTLET", "SEGMENT", "MATERIAL", "SOLVEROPTIONS",
    "OUTPUT",
)  # fmt: skip
_MAX_FILES = 100  # in a deck; the limit stops a file that includes itself
_UNUSED = "-"  # stands for a field that does not matter here
# The JSON key of each field of a card, in the card's order.
_JSON_KEYS = {
    "SEGMENT": "name id length - - - inletArea outletArea - materialName lossType - "
    "upstreamSegment - boundaryType dataTableName",
    "MATERIAL": "name type density viscosity pRef exponent param1 param2 param3",
    "SOLVEROPTIONS": "- - - - inletDataTableName boundaryType",
}


@dataclass(frozen=True)
class Card:
    """One line of a deck. Field 0 is its keyword, and field 1 usually its name."""

    where: str  # its place, for messages
    fields: list[str]

    def text(self, index: int) -> str:
        """Return a field, refusing a card that is too short."""
        if index >= len(self.fields):
            raise self.error(f"has {len(self.fields) - 1} fields, and needs {index} or more.")
        return self.fields[index]

    def number(self, index: int) -> float:
        """Return a field as a finite number."""
        text = self.text(index)
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not abs(number) < MAX_MAGNITUDE:
            raise self.error(f"has '{text[:40]}' where a number belongs.")
        return number

    def numbers_from(self, start: int) -> list[float]:
        """Return all fields from an index on, as numbers."""
        return [self.number(index) for index in range(start, len(self.fields))]

    def error(self, fault: str) -> InputError:
        """Make an error that names this card, and goes on with its fault."""
        return InputError(f"{self.where}: {' '.join(self.fields[:2])[:80]} {fault}")


@dataclass
class Deck:
    """The cards of a file, and of those that it includes."""

    paths: list[Path] = field(default_factory=list)
    cards: dict[str, list[Card]] = field(default_factory=lambda: defaultdict(list))  # by keyword
    tables: dict[str, list[float]] = field(default_factory=dict)  # by name, in capitals

    def referenced_card(self, keyword: str, referrer: Card, index: int) -> Card:
        """Return the card with a keyword whose name is in field `index` of another card."""
        name = referrer.text(index)
        matches = [card for card in self.cards[keyword] if card.text(1).upper() == name.upper()]
        if len(matches) != 1:
            raise referrer.error(f"names the {keyword} '{name[:40]}'. Define that, once.")
        return matches[0]

    def referenced_table(self, referrer: Card, index: int) -> Floats:
        """Return the rows of time and value of the table whose name is in a card's field."""
        name = referrer.text(index)
        numbers = self.tables.get(name.upper())
        if not numbers or len(numbers) % 2:
            raise referrer.error(
                f"needs the DATATABLE '{name[:40]}', with pairs of a time and a value."
            )
        return np.reshape(numbers, (-1, 2))

    def new_table(self, card: Card) -> list[float]:
        """Begin the table that a DATATABLE card declares, and return the list for its numbers."""
        if card.text(2).upper() != "LIST":
            raise card.error(f"is of the type {card.text(2)[:40]}. Only a LIST can be read.")
        name = card.text(1).upper()
        if name in self.tables:
            raise card.error("is defined twice. Remove one.")
        self.tables[name] = []
        return self.tables[name]


def read_deck(path: Path) -> Deck:
    """Read an input file of svOneDSolver, in its text form or in JSON."""
    if path.suffix.lower() == ".json":
        return _read_json(path)
    deck = Deck()
    _add_text_file(deck, path)
    return deck


def _add_text_file(deck: Deck, path: Path) -> None:
    """Add a file's cards and tables to a deck, with those of the files that it includes."""
    if len(deck.paths) == _MAX_FILES:
        raise InputError(f"{path.name} is included again and again. Remove that INCLUDE.")
    deck.paths.append(path)
    open_table: list[float] | None = None
    for line_number, line in enumerate(read_text(path).splitlines(), 1):
        fields = line.partition("#")[0].replace(",", " ").split()
        if not fields:
            continue
        card = Card(f"{path.name}, line {line_number}", fields)
        keyword = fields[0].upper()
        if open_table is not None and keyword == "ENDDATATABLE":
            open_table = None
        elif open_table is not None:
            open_table += card.numbers_from(0)
        elif keyword == "DATATABLE":
            open_table = deck.new_table(card)
        else:
            _add_card(deck, card, path.parent)
    if open_table is not None:
        raise InputError(f"{path.name} ends inside a DATATABLE. Close it with ENDDATATABLE.")


def _add_card(deck: Deck, card: Card, folder: Path) -> None:
    """Add a card to a deck or, for an active INCLUDE, the file in `folder` that it names."""
    keyword = card.fields[0].upper()
    if keyword == "INCLUDE":
        if card.text(2).upper() == "TRUE":
            _add_text_file(deck, folder / card.text(1).replace("\0", ""))
    elif keyword in _KEYWORDS:
        deck.cards[keyword].append(card)
    else:
        raise card.error("is no card of svOneDSolver. Correct or remove it.")


@dataclass(frozen=True)
class _JsonObject:
    """What should be an object of the JSON form, with its place for messages."""

    where: str
    content: Any

    def get(self, key: str, expected_type: type = object) -> Any:
        """Return the value of a key that must be there."""
        is_present = isinstance(self.content, dict) and key in self.content
        if not (is_present and isinstance(self.content[key], expected_type)):
            form = ", as a list" if expected_type is list else ""
            raise InputError(f"{self.where} needs {key}{form}. Add it.")
        return self.content[key]

    def as_card(self, keyword: str, fields: list[Any]) -> Card:
        """Make a card that messages will place at this object."""
        return Card(self.where, [keyword, *map(str, fields)])


def _read_json(path: Path) -> Deck:
    """Return the same deck as the file's text form would give."""
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path.name} is not valid JSON: {str(error)[:200]}. Correct it."
        ) from None
    deck = Deck([path])
    objects_by_keyword = {
        "SEGMENT": _listed_objects(path, document, "segments"),
        "MATERIAL": _listed_objects(path, document, "materials"),
        "SOLVEROPTIONS": [
            _JsonObject(f"{path.name}, solverOptions", document.get("solverOptions"))
        ],
    }
    for keyword, json_objects in objects_by_keyword.items():
        keys = _JSON_KEYS[keyword].split()
        for json_object in json_objects:
            fields = [_UNUSED if key == _UNUSED else json_object.get(key) for key in keys]
            deck.cards[keyword].append(json_object.as_card(keyword, fields))
    # A joint's number serves as its name, and as that of its lists of inlets and outlets.
    for number, joint in enumerate(_listed_objects(path, document, "joints", default=[])):
        deck.cards["JOINT"].append(joint.as_card("JOINT", [number, _UNUSED, number, number]))
        for key in ("jointInlet", "jointOutlet"):
            segments = _JsonObject(joint.where, joint.get(key)).get("segments", list)
            card = joint.as_card(key.upper(), [number, len(segments), *segments])
            deck.cards[key.upper()].append(card)
    for table in _listed_objects(path, document, "dataTables"):
        declaration = table.as_card("DATATABLE", [table.get("name"), table.get("type")])
        body = table.as_card("DATATABLE", [table.get("name"), *table.get("values", list)])
        deck.new_table(declaration).extend(body.numbers_from(2))
    return deck


def _listed_objects(path: Path, document: Any, key: str, default: Any = None) -> list[_JsonObject]:
    """Return the objects in one of the document's lists, which is required if it has no default."""
    contents = document.get(key, default) if isinstance(document, dict) else None
    if not isinstance(contents, list):
        raise InputError(f"{path.name} has no list of {key}. Give an input of svOneDSolver.")
    return [
        _JsonObject(f"{path.name}, entry {number} of {key}", content)
        for number, content in enumerate(contents, 1)
    ]
