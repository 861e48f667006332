"""The keys that a study file would need for a preset's parameter, and those that it does state."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from emuinfer.study.keys.schema import MAX_LOG, ParameterTable, Section
from emuinfer.study.people.priors import Prior

ParameterKeys = dict[str, Any]  # of one [parameters.NAME]
Parameters = dict[str, ParameterKeys]  # by name, in the order in which the model lists them
_Table = TypeVar("_Table", bound=Section)

_SDS_TO_BOUNDS = 8.0  # from the middle of a prior, so that the bounds shape nothing
_NEARLY_ZERO = 1e-4  # of the usual lower bound, where a normal prior reaches below zero
_PRIOR_KEYS = {"prior", "prior_mean", "prior_sd"}


def with_defaults(table: _Table, defaults: Mapping[str, Any]) -> _Table:
    """Give a table those of these keys that the study does not state."""
    unstated = {key: value for key, value in defaults.items() if key not in table.model_fields_set}
    return table.model_copy(update=unstated)


def log_normal(prior: Prior, nominal: float, unit: str = "", **placement: Any) -> ParameterKeys:
    """Return the keys of a parameter with a log-normal prior, and of anything that it scales."""
    median, log_sd = prior
    return {
        "nominal": nominal,
        "unit": unit,
        "bounds": [median * math.exp(side * _SDS_TO_BOUNDS * log_sd) for side in (-1, 1)],
        "prior": "log-normal",
        "prior_mean": math.log(median),
        "prior_sd": log_sd,
        **placement,
    }


def normal(mean: float, sd: float) -> ParameterKeys:
    """Return the keys of a parameter with a normal prior."""
    bounds = [mean - _SDS_TO_BOUNDS * sd, mean + _SDS_TO_BOUNDS * sd]
    return {"nominal": mean, "bounds": bounds, "prior_mean": mean, "prior_sd": sd}


def parameter_table(usual: ParameterKeys, table: ParameterTable | None) -> ParameterTable:
    """Return a preset's parameter, changed by the keys that the study states for it.

    A table that says what it scales is another parameter, and takes nothing from the preset.
    """
    if table is not None and table.scales is not None:
        return table
    stated = table.stated() if table else {}
    dropped: set[str] = set()
    if "fixed" in stated:
        dropped = {"bounds", *_PRIOR_KEYS}
    elif "prior" in stated and stated["prior"] != usual.get("prior"):
        dropped = _PRIOR_KEYS
    merged = {key: value for key, value in usual.items() if key not in dropped} | stated
    if "bounds" in merged and "bounds" not in stated:
        merged["bounds"] = _bounds_round_prior(merged)
    return ParameterTable(**merged)


def _bounds_round_prior(keys: ParameterKeys) -> list[float]:
    """Widen the usual bounds until they are as far from a prior that the study states."""
    (lower, upper), mean, sd = keys["bounds"], keys.get("prior_mean"), keys.get("prior_sd")
    if not (isinstance(mean, float) and isinstance(sd, float)):
        return [lower, upper]
    least, most = mean - _SDS_TO_BOUNDS * sd, mean + _SDS_TO_BOUNDS * sd
    if keys.get("prior") == "log-normal":
        least, most = np.exp(np.clip([least, most], -MAX_LOG, MAX_LOG)).tolist()
    elif least <= 0 < lower:  # a normal prior on a positive quantity
        least = _NEARLY_ZERO * lower
    return [min(lower, least), max(upper, most)]
