"""From the covariates that a user gives to the columns of a regression."""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.tables.column_lookup import columns_named
from emuinfer.tables.covariates import read_covariates
from emuinfer.workflow.cohorts.members import Member

Covariates = Mapping[str, Mapping[str, Any]] | str | Path
_GROUP = "group"  # the covariate that the subjects' groups make


class Regressors(NamedTuple):
    """The covariates as numbers.

    A covariate that is a word gets a column of zeros and ones for each of its words but the first.
    """

    columns: dict[str, Floats]  # each has a value for each subject
    levels: dict[str, dict[str, str]]  # the column of each word, which is "" for the first


def regressors_of(
    members: Sequence[Member], covariates: Covariates | None, chosen: Sequence[str] | None
) -> Regressors:
    """Return the columns of the members' groups, and of the `chosen` covariates or else of all."""
    subjects = [member.name for member in members]
    values_of: dict[str, list[Any]] = {}
    if members[0].group:
        values_of[_GROUP] = [member.group for member in members]
    values_of |= _chosen_covariates(subjects, covariates, chosen)

    regressors = Regressors({}, {})
    for covariate, values in values_of.items():
        _require_complete(covariate, subjects, values)
        if _are_numbers(covariate, subjects, values):
            regressors.columns[covariate] = np.array(values, dtype=float)
        else:
            _add_indicators(regressors, covariate, values)
    _require_full_rank(regressors.columns, len(subjects))
    return regressors


def _chosen_covariates(
    subjects: list[str], covariates: Covariates | None, chosen: Sequence[str] | None
) -> dict[str, list[Any]]:
    """Return each subject's value of each covariate that is used, or None where it has none."""
    if isinstance(covariates, str | Path):
        table: Mapping[str, Mapping[str, Any]] = read_covariates(Path(covariates), subjects)
    else:
        table = covariates or {}
    rows = [table.get(subject, {}) for subject in subjects]
    titles = list(dict.fromkeys(title for row in rows for title in row))
    if covariates is not None and not titles:
        raise InputError(
            f"The covariates name none of the subjects, such as '{subjects[0]}'. Name them as "
            "their folders are."
        )
    if isinstance(covariates, str | Path) and len(titles) > 1 and not chosen:
        raise InputError(
            f"{Path(covariates).name} has several columns: {', '.join(titles)[:300]}. Name those "
            "that are covariates with --covariate, so that no other is copied into the result."
        )
    title_of = {covariate: _title_of(covariate, titles) for covariate in chosen or titles}
    return {covariate: [row.get(title) for row in rows] for covariate, title in title_of.items()}


def _title_of(covariate: str, titles: list[str]) -> str:
    """Return the title of a covariate's column, whatever its case or its unit."""
    matches = [titles[column] for column in columns_named(covariate, titles)]
    if not matches:
        require_choice("covariate", covariate, titles)
    if len(matches) > 1:
        raise InputError(
            f"The covariate '{covariate}' may be {' or '.join(matches)}. Name it in full."
        )
    return matches[0]


def _require_complete(covariate: str, subjects: list[str], values: list[Any]) -> None:
    """Refuse a covariate that some subject lacks."""
    for subject, value in zip(subjects, values, strict=True):
        is_nan = value != value
        if value is None or is_nan:
            raise InputError(
                f"{subject} has no {covariate}. Give it one, or leave out that subject or that "
                "covariate."
            )


def _are_numbers(covariate: str, subjects: list[str], values: list[Any]) -> bool:
    """Tell whether a covariate is a number or a word. Refuse one that is both."""
    is_number = [isinstance(value, Real | np.bool) for value in values]
    if any(is_number) and not all(is_number):
        first_word = is_number.index(False)
        raise InputError(
            f"The covariate {covariate} is a number, but '{values[first_word]}' for "
            f"{subjects[first_word]}. Correct that."
        )
    return all(is_number)


def _add_indicators(regressors: Regressors, covariate: str, words: list[Any]) -> None:
    """Add a column of zeros and ones for each word of a covariate but the first."""
    if covariate != _GROUP:
        words = _in_one_spelling(words)
    baseline, *others = dict.fromkeys(words)
    regressors.levels[covariate] = {baseline: ""}
    for word in others:
        column = word if covariate == _GROUP else f"{covariate}={word}"
        regressors.levels[covariate][word] = column
        regressors.columns[column] = np.equal(words, word).astype(float)


def _in_one_spelling(words: list[Any]) -> list[Any]:
    """Spell each word as it first appears, whatever its case, spaces or final full stop."""
    first_spelling: dict[str, Any] = {}
    respelt = []
    for word in words:
        normal_form = " ".join(str(word).casefold().split()).rstrip(".")
        respelt.append(first_spelling.setdefault(normal_form, word))
    return respelt


def _require_full_rank(columns: dict[str, Floats], subject_count: int) -> None:
    """Refuse covariates whose effects the subjects cannot tell apart."""
    design = np.column_stack([np.ones(subject_count), *columns.values()])
    design /= np.abs(design).max(axis=0) + 1e-300
    has_full_rank = np.isfinite(design).all() and np.linalg.matrix_rank(design) > len(columns)
    if not has_full_rank or subject_count < len(columns) + 2:
        listing = ", ".join(columns)[:300]
        raise InputError(
            f"{subject_count} subjects cannot tell apart the effects of {listing}: "
            "some do not vary, repeat others, or are too many. Choose fewer with --covariate."
        )
