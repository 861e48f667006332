"""YAML as mappings, lists and text, at a cost that no file can raise beyond a limit.

Every scalar stays text, so a label that looks like a date is a label. An alias shares its anchor's
value and is never expanded. The parser's events are used, since its own builders recurse.
"""

from pathlib import Path
from typing import Any

import yaml

from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_VESSELS
from emuinfer.machinery.text import read_text

_MAX_DEPTH = 16
_MAX_VALUES = 64 * MAX_VESSELS
_MAX_KEYS = 200  # in a mapping
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_yaml(path: Path) -> Any:
    """Return the file's one document."""
    try:
        return _build(yaml.parse(read_text(path), _LOADER))
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{path.name} is not valid YAML: {cause}. Correct it.") from None
    except _Unusable as error:
        raise InputError(f"{path.name} cannot be used: {error}.") from None


class _Unusable(Exception):
    pass


def _build(events: Any) -> Any:
    anchors: dict[str, Any] = {}
    value: Any
    open_: list[tuple[Any, list[Any]]] = [(None, [])]  # each starting event, and the values since
    for count, event in enumerate(events):
        if count > _MAX_VALUES or len(open_[-1][1]) > MAX_VESSELS:
            raise _Unusable(f"it is beyond the limit of {MAX_VESSELS:,} vessels. Prune the network")
        if isinstance(event, yaml.ScalarEvent):
            value = event.value
        elif isinstance(event, yaml.CollectionStartEvent):
            open_.append((event, []))
            if len(open_) > _MAX_DEPTH:
                raise _Unusable(f"{_line(event)} is nested too deeply. Check its brackets")
            continue
        elif isinstance(event, yaml.CollectionEndEvent):
            event, value = open_.pop()
            value = _mapping(value, event) if isinstance(event, yaml.MappingStartEvent) else value
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise _Unusable(f"{_line(event)} has the undefined alias *{event.anchor:.40}")
            value = anchors[event.anchor]
        else:
            continue
        if event.anchor:
            anchors[event.anchor] = value
        open_[-1][1].append(value)
    documents = [document for document in open_[0][1] if document]
    if len(documents) > 1:
        raise _Unusable("it holds several documents. Keep one")
    return documents[0] if documents else None


def _mapping(items: list[Any], start: Any) -> dict[str, Any]:
    own: dict[str, Any] = {}
    for key, value in zip(items[::2], items[1::2], strict=True):
        if not isinstance(key, str):
            raise _Unusable(f"the entry at {_line(start)} has a key that is not text")
        if key in own and not (isinstance(value, str) and own[key] == value):
            raise _Unusable(f"the entry at {_line(start)} gives '{key:.40}' twice. Keep one")
        own[key] = value
    merged = own.pop("<<", [])
    for other in merged[:_MAX_DEPTH] if isinstance(merged, list) else [merged]:
        own = other | own if isinstance(other, dict) else own
    if len(own) > _MAX_KEYS:
        raise _Unusable(f"the entry at {_line(start)} has over {_MAX_KEYS} keys")
    return own


def _line(event: Any) -> str:
    return f"line {event.start_mark.line + 1}"
