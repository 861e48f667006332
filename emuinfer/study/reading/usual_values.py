"""Numbers by which to size an inlet before any parameter is inferred."""

import math
from collections.abc import Iterable, Mapping

from emuinfer.core.errors import InputError
from emuinfer.study.keys.schema import MAX_LOG, ParameterTable, Section


def usual_numbers(
    table: Section,
    keys: Iterable[str],
    parameters: Mapping[str, ParameterTable],
    header: str,
    has_defaults: bool,
) -> dict[str, float]:
    """Return the numbers that a table states, with each parameter at its usual value.

    Args:
        table: The study's [heart] or [inflow].
        keys: Those of its keys to return, where it states them.
        parameters: The study's [parameters.NAME].
        header: What an error calls the table.
        has_defaults: Whether a preset can supply a number whose parameter suggests no value.
    """
    stated, numbers = table.stated(), {}
    for key in keys:
        if key not in stated:
            continue
        source = stated[key]
        number = _usual_value(parameters.get(source)) if isinstance(source, str) else source
        if number is not None:
            numbers[key] = number
        elif not has_defaults:
            raise InputError(
                f"{key} under {header} is '{source}'. Define that under [parameters.{source}], "
                "with bounds or a fixed value."
            )
    return numbers


def _usual_value(table: ParameterTable | None) -> float | None:
    """Return a parameter's fixed value, nominal value, prior's centre or middle, in that order."""
    if table is None:
        return None
    if table.fixed is not None:
        return table.fixed
    if table.nominal is not None:
        return table.nominal
    if isinstance(table.prior_mean, float):
        if table.prior == "log-normal":
            return math.exp(min(table.prior_mean, MAX_LOG))
        return table.prior_mean
    return sum(table.bounds) / 2 if table.bounds else None
