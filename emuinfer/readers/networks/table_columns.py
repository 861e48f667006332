"""Finding what each column of a network's table holds, and in what unit.

A *field* is what a column stands for, such as "parent" or "radius_out". A header is reduced to a
*spelling*, its words in lower case without spaces or a unit, and the field is looked up by that.
"""

import re
from dataclasses import dataclass
from difflib import get_close_matches

from emuinfer.core.errors import InputError
from emuinfer.tables.headers import bare_unit
from emuinfer.tables.sheet import Row
from emuinfer.tables.units import (
    conversion_factor,
    is_known_unit_of,
    mentioned_unit,
    split_label,
    stated_factor,
)

NODE_FIELDS = ("from_node", "to_node")
_TEXT_FIELDS = ("name", "parent", *NODE_FIELDS)
# What the fields measure. The other numeric ones are lengths.
_QUANTITIES = {
    "stiffness": "stiffness", "R1": "resistance", "R2": "resistance", "C": "compliance",
    "area": "area", "area_out": "area", "p_out": "pressure",
}  # fmt: skip
_FILLER_WORDS = {"vessel", "segment", "artery", "branch", "lumen", "of", "reference", "rest"}
_SPELLINGS = {
    "name": "name id label no number",
    "parent": "parent parentname parentid parentno parentnumber mother",
    "from_node": "fromnode from sn startnode sourcenode source inletnode nodein nodefrom node1",
    "to_node": "tonode to tn endnode targetnode target outletnode nodeout nodeto node2",
    "length": "length l len",
    "radius": "radius r r0",
    "diameter": "diameter diam d d0",
    "area": "area a a0 crosssection crosssectionalarea",
    "stiffness": "stiffness f",
    "R1": "r1",
    "R2": "r2",
    "C": "c compliance",
    "p_out": "pout outletpressure distalpressure",
}
# A word for a size and a word for an end, in either order, also spell a field: "distal diameter".
_SIZE_WORDS = {"radius": "radius r", "diameter": "diameter diam d", "area": "area a"}
_END_WORDS = {  # by the suffix that they give the field
    "": "in inlet proximal prox p top start",
    "_out": "out outlet distal dist d bottom bot end",
}
_AMBIGUOUS_SPELLINGS = {"pa", "pd", "pr", "dp", "dd", "da", "dr", "ap", "ad"}
_MAX_COLUMNS = 200  # that are looked at; the limit bounds the time that a wide file takes
# How like a field's spelling a header must be, by difflib's ratio, to be refused as a misspelling.
# A lower limit would refuse unrelated columns, and a higher one would drop "stifness" with a note.
_MISSPELLING_SIMILARITY = 0.8


def _fields_by_spelling() -> dict[str, str]:
    """Build the table in which a header's spelling is looked up."""
    fields = {}
    for size, size_words in _SIZE_WORDS.items():
        for suffix, end_words in _END_WORDS.items():
            for size_word in size_words.split():
                for end_word in end_words.split():
                    fields[size_word + end_word] = fields[end_word + size_word] = size + suffix
    for spelling in _AMBIGUOUS_SPELLINGS:
        del fields[spelling]
    for field, spellings in _SPELLINGS.items():
        fields.update(dict.fromkeys(spellings.split(), field))
    return fields


_FIELDS = _fields_by_spelling()


@dataclass(frozen=True)
class FieldColumn:
    """The column that holds a field. Its cells times `factor` are in CGS, or in mmHg for p_out."""

    index: int
    factor: float = 1.0


def field_of(label: str) -> str | None:
    """Return the field that a header such as "Parent Vessel" or "A0 (mm2)" stands for."""
    return _FIELDS.get(_spelling(label))


def find_columns(
    file_name: str,
    header: Row,
    unit_row: Row | None,
    rows: list[Row],
    free_text: str,
    length_unit: str | None,
    notes: list[str],
) -> dict[str, FieldColumn]:
    """Return the column of each field. A header without a unit means CGS.

    Args:
        file_name: What messages call the table.
        header: The row of names.
        unit_row: The row of units below it, if there is one.
        rows: The vessels' rows.
        free_text: Titles, comments and footers. A unit in them puts bare headers in doubt.
        length_unit: The unit that the study gives to lengths, and its square to areas.
        notes: Gains a note for each column that is not used.
    """
    all_labels = [(index, label) for index, label in enumerate(header.cells) if label]
    labels = dict(all_labels[:_MAX_COLUMNS])
    fields = {index: field_of(label) for index, label in labels.items()}
    _keep_one_name_column(fields, header, rows)
    _keep_one_column_per_field(file_name, fields, header, unit_row)
    columns: dict[str, FieldColumn] = {}
    for index, label in labels.items():
        field = fields[index]
        if field is None:
            _require_no_misspelling(file_name, label, set(fields.values()))
            notes.append(f"The network's column '{label[:40]}' is not used.")
        elif field in _TEXT_FIELDS:
            columns[field] = FieldColumn(index)
        else:
            unit = _column_unit(index, header, unit_row)
            where = f"In {file_name}, '{label[:40]}'"
            scale = _column_factor(_quantity_of(field), unit, length_unit, where, free_text)
            columns[field] = FieldColumn(index, scale)
    if missing := _missing_fields(set(columns)):
        listing = ", ".join(f"'{label[:40]}'" for _, label in all_labels[:20])
        raise InputError(
            f"{file_name}, line {header.line}, has the headers {listing}, and none for the "
            f"{' or the '.join(missing)}. A network needs name, parent (or from_node and "
            "to_node), length, and a radius, diameter or area."
        )
    return columns


def _quantity_of(field: str) -> str:
    """Return the quantity that a numeric field measures."""
    return _QUANTITIES.get(field, "length")


def _missing_fields(fields: set[str]) -> list[str]:
    """Return the fields that a network needs and these lack. Any size stands for the radius."""
    uses_nodes = "parent" not in fields and not fields.isdisjoint(NODE_FIELDS)
    required = ["name", *NODE_FIELDS, "length"] if uses_nodes else ["name", "parent", "length"]
    missing = [field for field in required if field not in fields]
    if fields.isdisjoint(_SIZE_WORDS):
        missing.append("radius")
    return missing


def _spelling(label: str) -> str:
    """Reduce a header to its telling words, run together. One such as "Vessel" becomes "id"."""
    name, _ = split_label(label)
    words = re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    joined = "".join(word for word in words if word not in _FILLER_WORDS)
    joined = re.sub(r"^(?:vessel|segment)(?=.)|(?<=.)vessel$", "", joined)
    return "id" if words and not joined else joined


def _keep_one_name_column(fields: dict[int, str | None], header: Row, rows: list[Row]) -> None:
    """Of several columns that could name the vessels, keep the one that the parents refer to."""
    parent_column = next((index for index, field in fields.items() if field == "parent"), None)
    parents = set() if parent_column is None else {row.cell(parent_column) for row in rows}

    def merit(index: int) -> tuple[int, bool]:
        parents_named = len(parents & {row.cell(index) for row in rows})
        return parents_named, _spelling(header.cell(index)) == "name"

    name_columns = sorted((index for index, field in fields.items() if field == "name"), key=merit)
    for index in name_columns[:-1]:
        fields[index] = None


def _keep_one_column_per_field(
    file_name: str, fields: dict[int, str | None], header: Row, unit_row: Row | None
) -> None:
    """Of several columns for one field, keep the only one that has a unit of its quantity."""
    for field in dict.fromkeys(filter(None, fields.values())):
        rivals = [index for index in fields if fields[index] == field]
        if len(rivals) == 1:
            continue
        with_unit = [
            index
            for index in rivals
            if is_known_unit_of(_column_unit(index, header, unit_row), _quantity_of(field))
        ]
        if len(with_unit) != 1:
            first, second = with_unit[:2] if with_unit else rivals[:2]
            raise InputError(
                f"{file_name} has two columns for the {field}, '{header.cell(first)[:40]}' and "
                f"'{header.cell(second)[:40]}'. Remove or rename one."
            )
        for index in rivals:
            if index not in with_unit:
                fields[index] = None


def _column_unit(index: int, header: Row, unit_row: Row | None) -> str | None:
    """Return the unit in a column's header, or else that in the row of units."""
    _, unit = split_label(header.cell(index))
    if unit:
        return unit
    return None if unit_row is None else bare_unit(unit_row.cell(index))


def _require_no_misspelling(file_name: str, label: str, present: set[str | None]) -> None:
    """Refuse an unknown header that is close to the spelling of a field which the table lacks."""
    spelling = _spelling(label)
    similar = get_close_matches(spelling, _FIELDS, n=1, cutoff=_MISSPELLING_SIMILARITY)
    if spelling in _FIELDS or not similar:
        return
    meant = _FIELDS[similar[0]]
    equivalents = {meant}
    if meant.removesuffix("_out") in _SIZE_WORDS:  # Any measure of the same end will do.
        suffix = "_out" if meant.endswith("_out") else ""
        equivalents = {size + suffix for size in _SIZE_WORDS}
    if equivalents.isdisjoint(present):
        raise InputError(
            f"{file_name} has an unknown column '{label[:40]}'. Did you mean '{meant}'?"
        )


def _column_factor(
    quantity: str, unit: str | None, length_unit: str | None, where: str, free_text: str
) -> float:
    """Return the factor that converts a column, from its `unit` or the study's `length_unit`.

    A column without either is refused if the `free_text` round the table mentions a unit for it.
    """
    is_size = quantity in ("length", "area")
    study_unit = length_unit if is_size else None
    if study_unit and quantity == "area":
        conversion_factor(
            study_unit, "length"
        )  # This refuses an unknown unit as the user spelt it.
        study_unit += "2"
    remedy = "Convert the values to one of those, and name it in the header."
    scale = stated_factor(quantity, unit, study_unit, where, remedy)
    if scale is not None:
        return scale
    # A unit of length in the text puts an area in doubt too.
    for doubted in ("area", "length") if quantity == "area" else (quantity,):
        if mentioned := mentioned_unit(free_text, doubted):
            alternative = ", or set unit under [network]" if is_size else ""
            raise InputError(
                f"{where} has no unit, but the text round the table mentions {mentioned}. Name the "
                f"unit in the header{alternative}."
            )
    return 1.0
