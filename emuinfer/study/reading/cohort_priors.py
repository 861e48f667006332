"""Priors that a study takes from stored cohorts, with `prior_from`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emuinfer.core.errors import InputError, StorageError
from emuinfer.machinery.files import read_json
from emuinfer.study.keys.schema import ParameterTable

_REMEDY = "Repeat the cohort command that made it, with --force."
_CONFLICTING_KEYS = {"prior", "prior_mean", "prior_sd", "fixed"}
_ONE_SD_QUANTILES = (0.16, 0.5, 0.84)  # a normal's mean less one sd, its mean, and plus one sd


def read_cohort_priors(
    tables: Mapping[str, ParameterTable], study: Path
) -> tuple[dict[str, ParameterTable], dict[str, Any]]:
    """Return the parameters' tables, and a frozen scipy distribution for each that names a cohort.

    Such a table gets its population's bounds if it has none, and the nearest normal or log-normal
    prior, by which things are sized before any is inferred.
    """
    completed, distributions = dict(tables), {}
    for name, table in tables.items():
        if table.prior_from is None:
            if table.covariates:
                raise InputError(f"Parameter '{name}' has covariates but no prior_from. Add that.")
            continue
        if conflicting := table.model_fields_set & _CONFLICTING_KEYS:
            raise InputError(
                f"Parameter '{name}' has both prior_from and {min(conflicting)}. Keep one."
            )
        distribution, is_log = _read_prior(name, table, study.parent / table.prior_from)
        completed[name] = _with_nearest_normal(table, distribution, is_log)
        distributions[name] = distribution
    return completed, distributions


def _read_prior(name: str, table: ParameterTable, folder: Path) -> tuple[Any, bool]:
    """Return a parameter's prior in a cohort's next subject, and whether its scale is log."""
    from emuinfer.assessment.pooling.next_subject import next_subject_prior  # loads scipy.stats

    path = folder if folder.name == "cohort.json" else folder / "cohort.json"
    if not path.is_file():
        raise InputError(
            f"The prior_from of '{name}' is {folder}, which holds no finished cohort. Give the "
            f"--out folder of emuinfer cohort --pool {name}, from where the study file is."
        )
    cohort = read_json(path, _REMEDY)
    try:
        label = f"the cohort {cohort['provenance']['key'][:8]}"  # a result names no folder
        distribution = next_subject_prior(cohort, name, table.covariates, label)
        is_log, unit = cohort["population"][name]["log"], cohort["units"].get(name)
    except (KeyError, TypeError, AttributeError):
        raise StorageError(f"{path} is damaged. {_REMEDY}") from None
    if unit and table.unit and unit != table.unit:
        raise InputError(f"'{name}' is in {table.unit}, but in {unit} in {folder}. Use one unit.")
    return distribution, is_log


def _with_nearest_normal(table: ParameterTable, distribution: Any, is_log: bool) -> ParameterTable:
    """Give a table the normal or log-normal prior with a distribution's median and spread."""
    quantiles = distribution.ppf(_ONE_SD_QUANTILES)
    lower, median, upper = (np.log(quantiles) if is_log else quantiles).tolist()
    prior = {
        "bounds": table.bounds or [float(end) for end in distribution.support()],
        "prior": "log-normal" if is_log else "normal",
        "prior_mean": median,
        "prior_sd": (upper - lower) / 2,
    }
    return table.model_copy(update=prior)
