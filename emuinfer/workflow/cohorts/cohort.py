"""Finished results of several subjects, side by side."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from emuinfer.assessment.contrasts import Contrast, Estimate, contrast
from emuinfer.assessment.pooling import next_subject, population
from emuinfer.core.errors import InputError, require_choice
from emuinfer.core.findings import Finding, is_troubled
from emuinfer.machinery.plain_data import digest
from emuinfer.report.media.notebook import Shown
from emuinfer.results.cohort import BySubject, CohortDocument, CohortSubject
from emuinfer.results.document import Provenance
from emuinfer.workflow.cohorts.covariates import Covariates, Regressors, regressors_of
from emuinfer.workflow.cohorts.members import Folders, Member, read_members, subjects_to_pool
from emuinfer.workflow.job import run_job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Priors = Mapping[str, Mapping[str, Any]]  # by pooled parameter, and then by what they are of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cohort(Shown, CohortDocument):
    """Several subjects side by side, and perhaps their population.

    Attributes:
        findings: Its own, and each subject's. They give its `verdict`.
        estimates: The mean, sd and 95% interval, by subject and quantity.
        differences: Those of each group from the `reference`; without groups, of each subject.
        population: Each pooled parameter's `mean`, `sd`, `slopes` and `new_subject`.
        correlations: Those among subjects, of each pair of pooled parameters, as in `["a", "b"]`.
        pooled: The shrunken estimates, by subject and parameter.
    """

    def prior(self, parameter: str, covariates: Mapping[str, Any] | None = None) -> Any:
        """Return what is expected of a new subject, as a frozen scipy distribution.

        Args:
            parameter: One that was pooled.
            covariates: The new subject's, by name, if the cohort has any. Its group is "group".
        """
        return next_subject.next_subject_prior(self.summary(), parameter, covariates or {})

    def plot(self, kind: str = "forest") -> "Figure":
        """Return one of the report's figures.

        Args:
            kind: "forest" for each subject's intervals, "ratios", or "population-NAME".
        """
        from emuinfer.report.figures.cohort import cohort_drawings  # loads matplotlib

        drawings = cohort_drawings(self)
        require_choice("plot", kind, drawings)
        return drawings[kind].figure()


def cohort(
    folders: Folders = (),
    *,
    groups: Mapping[str, Folders] | None = None,
    model: str | None = None,
    pool: Sequence[str] | str = (),
    covariates: Covariates | None = None,
    covariate: Sequence[str] | None = None,
    priors: Priors | None = None,
    skip_troubled: bool = False,
    seed: int = 0,
    out: str | Path | None = None,
    force: bool = False,
) -> Cohort:
    """Compare the results that `infer` wrote to some folders, in physical quantities.

    Args:
        folders: One for each subject, or that of a whole batch. Each subject is compared with the
            first, unless they are pooled.
        groups: Folders by the name of their group. Each group is compared with the first.
        model: By default "5d", or else the first that all subjects have.
        pool: Parameters whose population is wanted. They are pooled together.
        covariates: Numbers or words by subject and name, or the path of a table of them.
        covariate: The names of those to use. A table with several columns needs them, since the
            result keeps what is used.
        priors: For a pooled parameter, scipy distributions by "mean", "sd" or a covariate's name.
        skip_troubled: Whether to leave out subjects that did not converge, do not fit, or cannot
            be believed.
        seed: That of the population's chains.
        out: A folder for the tables and the report.
        force: Whether to replace a different result there.
    """
    members = read_members(folders, groups or {}, model)
    pooled_parameters = [pool] if isinstance(pool, str) else list(dict.fromkeys(pool))
    if not pooled_parameters and (covariates or covariate or priors):
        raise InputError("Covariates and priors are for pooling. Name a parameter with --pool.")
    skipped: list[str] = []
    if skip_troubled:
        members, skipped = _without_troubled(members)

    result = _compare(members, list(groups or ()), skipped, is_pooled=bool(pooled_parameters))
    if pooled_parameters:
        regressors = regressors_of(members, covariates, covariate)
        result = _with_population(
            result, members, pooled_parameters, regressors, priors or {}, seed
        )

    # The priors are objects that cannot be hashed, so the key takes the population that they gave.
    inputs = [Path(covariates)] if isinstance(covariates, str | Path) else []
    return run_job(Cohort, lambda: result, _provenance(result, members), out, force, inputs)


def _without_troubled(members: list[Member]) -> tuple[list[Member], list[str]]:
    """Return the members whose results can be believed, and the names of the others."""
    skipped = [member.name for member in members if is_troubled(member.result.findings)]
    kept = [member for member in members if member.name not in skipped]
    has_every_group = {member.group for member in kept} == {member.group for member in members}
    if len(kept) < 2 or not has_every_group:
        raise InputError(
            f"Without {', '.join(skipped)}, too few subjects are left. Mend their fits."
        )
    return kept, skipped


def _compare(
    members: list[Member], groups: list[str], skipped: list[str], is_pooled: bool
) -> Cohort:
    """Set the members side by side, and compare each group or else each subject with the first.

    Subjects that are pooled are compared only by their groups.
    """
    units = _shared_units(members)
    sides: dict[str, list[Member]] = {group: [] for group in groups}
    for member in members:
        sides.setdefault(member.group or member.name, []).append(member)
    reference, *others = sides
    differences = {}
    if groups or not is_pooled:
        rng = np.random.default_rng(0)
        for name in others:
            differences[name] = _contrasts(sides[name], sides[reference], list(units), rng)
    subjects = {member.name: member.describe() for member in members}
    findings = [finding for member in members for finding in member.findings()]
    findings += _findings_of_comparison(members, subjects, units, skipped)
    return Cohort(
        findings=findings,
        subjects=subjects,
        units=units,
        estimates=_estimates(members, list(units)),
        reference=reference,
        differences=differences,
    )


def _contrasts(
    side: list[Member], reference: list[Member], quantities: list[str], rng: np.random.Generator
) -> dict[str, Contrast]:
    """Compare the mean of some members with that of the reference, in each quantity."""
    contrasts = {}
    for quantity in quantities:
        draws = [member.draws[quantity] for member in side]
        reference_draws = [member.draws[quantity] for member in reference]
        contrasts[quantity] = contrast(draws, reference_draws, rng)
    return contrasts


def _estimates(members: list[Member], quantities: list[str]) -> BySubject:
    """Summarise each member's draws of some quantities."""
    return {
        member.name: {quantity: Estimate.of(member.draws[quantity]) for quantity in quantities}
        for member in members
    }


def _with_population(
    compared: Cohort,
    members: list[Member],
    parameters: list[str],
    regressors: Regressors,
    priors: Priors,
    seed: int,
) -> Cohort:
    """Pool some parameters, and add their population and the shrunken estimates to a cohort."""
    subjects = subjects_to_pool(members, parameters)
    _require_usable(priors, parameters, list(regressors.columns))
    pooled = population.pool(subjects, parameters, regressors.columns, priors, seed)
    findings = compared.findings + pooled.findings
    for name in parameters:
        if name not in compared.units:
            text = (
                f"{name} has no unit that all share, as with a factor on each subject's own "
                "nominal value."
            )
            findings.append(Finding.of("pooling-doubtful", text, name))
    return replace(
        compared,
        findings=findings,
        population=pooled.population,
        correlations=pooled.correlations,
        pooled=pooled.subjects,
        unpooled=_estimates(members, parameters),
        covariates={
            column: dict(zip(subjects, values.tolist(), strict=True))
            for column, values in regressors.columns.items()
        },
        levels=regressors.levels,
    )


def _require_usable(priors: Priors, parameters: list[str], columns: list[str]) -> None:
    """Refuse a prior that is of nothing in the population, or is no distribution."""
    for parameter, priors_of_parameter in priors.items():
        require_choice("pooled parameter", parameter, parameters)
        for quantity, prior in priors_of_parameter.items():
            require_choice("quantity of the population", quantity, ["mean", "sd", *columns])
            if not hasattr(prior, "logpdf"):
                raise InputError(f"Give the prior of '{quantity}' as a frozen scipy distribution.")


def _shared_units(members: list[Member]) -> dict[str, str]:
    """Return the unit of each quantity that every member has, in that same unit."""
    units = {
        quantity: unit
        for quantity, unit in members[0].units.items()
        if all(member.units.get(quantity) == unit for member in members)
    }
    if not units:
        raise InputError(
            "These results have no quantity in common. Give results of studies alone, or of "
            "problems whose parameters have the same names and units."
        )
    return units


def _findings_of_comparison(
    members: list[Member],
    subjects: Mapping[str, CohortSubject],
    units: Mapping[str, str],
    skipped: list[str],
) -> Iterator[Finding]:
    """Say which quantities and subjects were left out, and how the subjects' inferences differ."""
    quantities = dict.fromkeys(quantity for member in members for quantity in member.units)
    if left_out := [quantity for quantity in quantities if quantity not in units]:
        text = f"Not every subject has {', '.join(left_out)}, so they are left out."
        yield Finding.of("left-out", text)
    for trait in ("model", "noise", "wall"):
        kinds = dict.fromkeys(subject[trait] for subject in subjects.values() if subject[trait])
        if len(kinds) > 1:
            text = f"The subjects differ in their {trait} ({', '.join(kinds)})."
            yield Finding.of("subjects-differ", text)
    if skipped:
        yield Finding.of(
            "left-out",
            f"Left out, as troubled: {', '.join(skipped)}. The rest may not stand for the whole "
            "group, since the sickest are often the hardest to fit.",
        )


def _provenance(result: Cohort, members: list[Member]) -> Provenance:
    """Describe what a cohort is made from, which is the results of its subjects."""
    subjects = [(member.name, member.group, member.result.model, member.key) for member in members]
    deciding: list[Any] = [subjects, result.reference]
    if result.population:
        deciding.append(result.population)
    return Provenance(
        key=digest(*deciding), settings={member.name: member.key for member in members}
    )
