"""Builds typed dataclasses from the plain values of JSON."""

import math
from functools import cache
from typing import Any, TypeVar

import numpy as np
from pydantic_core import SchemaValidator, core_schema

from emuinfer.results.document import adapter_for

Decoded = TypeVar("Decoded")


def decode(kind: type[Decoded], content: Any) -> Decoded:
    """Build a dataclass from the values of a JSON file, and check them against its annotations."""
    return _validator_for(kind).validate_python(content)  # type: ignore[arg-type]


@cache
def _validator_for(kind: type) -> SchemaValidator:
    return SchemaValidator(_for_strict_json(adapter_for(kind).core_schema))


def _for_strict_json(schema: Any) -> Any:
    """Return a copy of a pydantic schema that reads what strict JSON cannot hold as it is.

    A number that is not finite was written as null, and is read as NaN. An array was written as
    nested lists.
    """
    if isinstance(schema, list):
        return [_for_strict_json(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    if schema.get("type") == "float":
        return core_schema.no_info_before_validator_function(_null_as_nan, schema)
    if schema.get("type") == "is-instance" and schema["cls"] is np.ndarray:
        return core_schema.no_info_plain_validator_function(_as_array, ref=schema.get("ref"))
    return {key: _for_strict_json(part) for key, part in schema.items()}


def _null_as_nan(number: Any) -> Any:
    return math.nan if number is None else number


def _as_array(nested_lists: Any) -> np.ndarray:
    return np.array(nested_lists, dtype=float)
