"""From the members of a cohort and their covariates to what pooling needs."""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from emuinfer.assessment.pooling.subjects import Subject
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice, suggest
from emuinfer.results.members import Member
from emuinfer.tables.covariates import read_covariates
from emuinfer.tables.named import columns_named

Covariates = Mapping[str, Mapping[str, Any]] | str | Path


def subjects_for(parameters: Sequence[str], members: Sequence[Member]) -> dict[str, Subject]:
    """Refuse a quantity whose prior cannot be taken out of every subject's draws."""
    subjects = {}
    for member in members:
        result = member.result
        for parameter in parameters:
            _require_prior(member, parameter)
        priors = {
            name: own for name, own in result.own_priors.items() if own and np.ptp(own.grid) > 0
        }
        ess = min(result.posterior[name].ess or 1.0 for name in parameters)
        subjects[member.name] = Subject({name: member.draws[name] for name in priors}, priors, ess)
    for parameter in parameters:
        if len({own.priors[parameter].log for own in subjects.values()}) > 1:
            raise InputError(
                f"Only some subjects have '{parameter}' on a log scale. Infer all of them alike."
            )
    return subjects


def _require_prior(member: Member, parameter: str) -> None:
    result = member.result
    if parameter not in result.mle or parameter == "rss":
        raise InputError(
            f"'{parameter}' is no parameter of {member.name}, and only a parameter has a prior "
            f"to take out. {suggest(parameter, [*result.mle][:-1])}"
        )
    if parameter not in result.own_priors:
        raise InputError(
            f"The result of {member.name} was stored by an earlier release, and lacks the "
            "density and the bounds of its priors. Repeat its infer with --force."
        )
    if (prior := result.own_priors[parameter]) is None:
        raise InputError(
            f"In {member.name}, the prior of '{parameter}' depends on other parameters, so it "
            "cannot be taken out. Pool one of those."
        )
    if not np.ptp(prior.grid):
        raise InputError(
            f"In {member.name}, the chains of '{parameter}' never moved. Infer it again, or leave "
            "it out with --skip-troubled."
        )


def columns_of(
    members: Sequence[Member], covariates: Covariates | None, chosen: Sequence[str] | None
) -> tuple[dict[str, Floats], dict[str, dict[str, str]]]:
    """Return numbers for each covariate, and the name of the column of each group or word.

    Those get a 0 or 1 for all but their first, whose column has no name.
    """
    names = [member.name for member in members]
    table = (
        read_covariates(Path(covariates), names)
        if isinstance(covariates, str | Path)
        else covariates
    )
    listed = list(dict.fromkeys(key for name in names for key in (table or {}).get(name, ())))
    if table is not None and not listed:
        raise InputError(
            f"The covariates name none of the subjects, such as '{names[0]}'. Name them as their "
            "folders are."
        )
    if isinstance(covariates, str | Path) and len(listed) > 1 and not chosen:
        raise InputError(
            f"{Path(covariates).name} has several columns: {', '.join(listed)[:300]}. Name those "
            "that are covariates with --covariate, so that no other is copied into the result."
        )
    titles = {key: _title_of(key, listed) for key in chosen or listed}
    given: dict[str, list[Any]] = (
        {"group": [own.group for own in members]} if members[0].group else {}
    )
    given |= {
        key: [(table or {}).get(name, {}).get(title) for name in names]
        for key, title in titles.items()
    }
    columns, levels = {}, {}
    for key, values in given.items():
        for name in (
            name
            for name, value in zip(names, values, strict=True)
            if value is None or value != value
        ):
            raise InputError(
                f"{name} has no {key}. Give it one, or leave out that subject or that covariate."
            )
        numeric = [isinstance(value, Real | np.bool) for value in values]
        if all(numeric):
            columns[key] = np.array(values, dtype=float)
        elif any(numeric):
            raise InputError(
                f"The covariate {key} is a number, but '{values[numeric.index(False)]}' for "
                f"{names[numeric.index(False)]}. Correct that."
            )
        else:
            spelt: dict[str, str] = {}
            if key != "group":
                plain = (" ".join(str(v).casefold().split()).rstrip(".") for v in values)
                values = list(map(spelt.setdefault, plain, values))
            first, *others = dict.fromkeys(values)
            named = {level: level if key == "group" else f"{key}={level}" for level in others}
            columns |= {own: np.equal(values, level).astype(float) for level, own in named.items()}
            levels[key] = {first: ""} | named
    design = np.column_stack([np.ones(len(names)), *columns.values()])
    design /= np.abs(design).max(axis=0) + 1e-300
    if (
        not np.isfinite(design).all()
        or np.linalg.matrix_rank(design) <= len(columns)
        or len(names) < len(columns) + 2
    ):
        raise InputError(
            f"{len(names)} subjects cannot tell apart the effects of {', '.join(columns)[:300]}: "
            "some do not vary, repeat others, or are too many. Choose fewer with --covariate."
        )
    return columns, levels


def _title_of(covariate: str, titles: list[str]) -> str:
    """Return the title of a covariate's column, whatever its case or its unit."""
    found = [titles[column] for column in columns_named(covariate, titles)]
    if not found:
        require_choice("covariate", covariate, titles)
    if len(found) > 1:
        raise InputError(
            f"The covariate '{covariate}' may be {' or '.join(found)}. Name it in full."
        )
    return found[0]
