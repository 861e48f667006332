"""Priors that a study takes from cohorts."""

from pathlib import Path
from typing import Any

import numpy as np

from emuinfer.core.errors import InputError, StorageError
from emuinfer.machinery.files import read_json
from emuinfer.study.schema import ParameterTable, StudyFile

_REMEDY = "Repeat the cohort command that made it, with --force."
_RIVALS = {"prior", "prior_mean", "prior_sd", "fixed"}


def with_cohort_priors(keys: StudyFile, study: Path) -> tuple[StudyFile, dict[str, Any]]:
    """Return the distributions too, by parameter.

    Each table gets its population's bounds if it has none, and the nearest normal or log-normal
    prior, by which things are sized before any is inferred.
    """
    tables, priors = dict(keys.parameters), {}
    for name, table in keys.parameters.items():
        if table.prior_from is None:
            if table.covariates:
                raise InputError(f"Parameter '{name}' has covariates but no prior_from. Add that.")
            continue
        for key in sorted(table.model_fields_set & _RIVALS):
            raise InputError(f"Parameter '{name}' has both prior_from and {key}. Keep one.")
        tables[name], priors[name] = _read(name, table, study.parent / table.prior_from)
    return (keys.model_copy(update={"parameters": tables}) if priors else keys), priors


def _read(name: str, table: ParameterTable, folder: Path) -> tuple[ParameterTable, Any]:
    from emuinfer.assessment.pooling.next_subject import prior_of  # loads scipy.stats

    path = folder if folder.name == "cohort.json" else folder / "cohort.json"
    if not path.is_file():
        raise InputError(
            f"The prior_from of '{name}' is {folder}, which holds no finished cohort. Give the "
            f"--out folder of emuinfer cohort --pool {name}, from where the study file is."
        )
    cohort = read_json(path, _REMEDY)
    try:
        label = f"the cohort {cohort['provenance']['key'][:8]}"  # a result names no folder
        prior = prior_of(cohort, name, table.covariates, label)
        is_log, unit = cohort["population"][name]["log"], cohort["units"].get(name)
    except (KeyError, TypeError, AttributeError):
        raise StorageError(f"{path} is damaged. {_REMEDY}") from None
    if unit and table.unit and unit != table.unit:
        raise InputError(f"'{name}' is in {table.unit}, but in {unit} in {folder}. Use one unit.")
    ends = prior.ppf([0.16, 0.5, 0.84])
    lower, middle, upper = (np.log(ends) if is_log else ends).tolist()
    usual = {
        "bounds": table.bounds or [float(end) for end in prior.support()],
        "prior": "log-normal" if is_log else "normal",
        "prior_mean": middle,
        "prior_sd": (upper - lower) / 2,
    }
    return table.model_copy(update=usual), prior
