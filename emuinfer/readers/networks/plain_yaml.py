"""YAML as mappings, lists and text, at a cost that no file can raise beyond a limit.

Every scalar stays text, so a label that looks like a date is a label. An alias shares its anchor's
value and is never expanded. The parser's events are used, since its own builders recurse.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_VESSELS
from emuinfer.machinery.text import read_text

# These limits leave ample room for a network of the largest size.
_MAX_DEPTH = 16
_MAX_MERGED = 16  # mappings that one `<<` key merges
_MAX_EVENTS = 64 * MAX_VESSELS
_MAX_KEYS = 200  # in a mapping
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # The one in C is faster, if it is there.


class _UnusableYaml(Exception):
    """The file is valid YAML, but is ambiguous or beyond a limit."""


class _OpenCollection(NamedTuple):
    """A list or a mapping whose end has not been reached."""

    start_event: Any
    children: list[Any]  # In a mapping, keys and values alternate.


def read_yaml(path: Path) -> Any:
    """Return the file's one document, or None if it is empty."""
    try:
        return _build_document(yaml.parse(read_text(path), _LOADER))
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{path.name} is not valid YAML: {cause}. Correct it.") from None
    except _UnusableYaml as error:
        raise InputError(f"{path.name} cannot be used: {error}.") from None


def _build_document(events: Iterable[Any]) -> Any:
    """Build the document from the parser's events, with a stack in place of recursion."""
    anchors: dict[str, Any] = {}
    stack = [_OpenCollection(None, [])]  # The outermost holds the file's documents.
    for count, event in enumerate(events):
        if count > _MAX_EVENTS or len(stack[-1].children) > MAX_VESSELS:
            raise _UnusableYaml(
                f"it is beyond the limit of {MAX_VESSELS:,} vessels. Prune the network"
            )
        if isinstance(event, yaml.ScalarEvent):
            node, anchor = event.value, event.anchor
        elif isinstance(event, yaml.CollectionStartEvent):
            stack.append(_OpenCollection(event, []))
            if len(stack) > _MAX_DEPTH:
                raise _UnusableYaml(f"{_line(event)} is nested too deeply. Check its brackets")
            continue
        elif isinstance(event, yaml.CollectionEndEvent):
            collection = stack.pop()
            node, anchor = _close(collection), collection.start_event.anchor
        elif isinstance(event, yaml.AliasEvent):
            node, anchor = _resolve_alias(event, anchors), None
        else:
            continue
        if anchor:
            anchors[anchor] = node
        stack[-1].children.append(node)
    return _only_document(stack[0].children)


def _resolve_alias(event: Any, anchors: dict[str, Any]) -> Any:
    """Return the very object that an alias refers to, and not a copy."""
    if event.anchor not in anchors:
        raise _UnusableYaml(f"{_line(event)} has the undefined alias *{event.anchor:.40}")
    return anchors[event.anchor]


def _only_document(documents: list[Any]) -> Any:
    """Return the one document that is not empty, or None."""
    filled = [document for document in documents if document]
    if len(filled) > 1:
        raise _UnusableYaml("it holds several documents. Keep one")
    return filled[0] if filled else None


def _close(collection: _OpenCollection) -> Any:
    """Return a finished list, or a mapping with whatever its `<<` key merges into it."""
    start_event, children = collection
    if not isinstance(start_event, yaml.MappingStartEvent):
        return children
    where = f"the entry at {_line(start_event)}"
    mapping: dict[str, Any] = {}
    for key, node in zip(children[::2], children[1::2], strict=True):
        if not isinstance(key, str):
            raise _UnusableYaml(f"{where} has a key that is not text")
        # A key may be repeated only with the same text.
        if key in mapping and not (isinstance(node, str) and mapping[key] == node):
            raise _UnusableYaml(f"{where} gives '{key:.40}' twice. Keep one")
        mapping[key] = node
    merged = mapping.pop("<<", [])
    for defaults in merged[:_MAX_MERGED] if isinstance(merged, list) else [merged]:
        if isinstance(defaults, dict):
            mapping = defaults | mapping
    if len(mapping) > _MAX_KEYS:
        raise _UnusableYaml(f"{where} has over {_MAX_KEYS} keys")
    return mapping


def _line(event: Any) -> str:
    """Name the line at which an event starts."""
    return f"line {event.start_mark.line + 1}"
