"""Finished results of several subjects, side by side."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field, fields, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from emuinfer.assessment.contrasts import Contrast, Estimate, contrast
from emuinfer.assessment.pooling import next_subject, population
from emuinfer.assessment.pooling.population import Population
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.core.findings import NOTE, Finding, Judged, is_troubled
from emuinfer.machinery.files import digest, plain, versions, write_csv
from emuinfer.report import cohort_text
from emuinfer.report.blocks import Conclusion, Document, Table
from emuinfer.report.notebook import Shown
from emuinfer.results.destination import Destination
from emuinfer.results.members import Folders, Member, read_members
from emuinfer.results.population import Covariates, columns_of, subjects_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Cohort(Shown, Judged):
    """Several subjects side by side, and perhaps their population.

    Attributes:
        findings: Its own, and each subject's. They give its `verdict`.
        estimates: The mean, sd and 95% interval, by subject and quantity.
        differences: Those of each group from the `reference`; without groups, of each subject.
        population: Each pooled parameter's `mean`, `sd`, `slopes` and `new_subject`.
        correlations: Those among subjects, of each pair of pooled parameters, as in `["a", "b"]`.
        pooled: The shrunken estimates, by subject and parameter.
    """

    subjects: dict[str, Document]  # the model and the group of each, and whether it converged
    units: dict[str, str]  # of the quantities
    estimates: dict[str, dict[str, Estimate]]  # by subject and quantity
    reference: str
    differences: dict[str, dict[str, Contrast]]
    findings: list[Finding]
    population: dict[str, Population] = field(default_factory=dict)  # by pooled parameter
    pooled: dict[str, dict[str, Estimate]] = field(default_factory=dict)  # by subject and parameter
    unpooled: dict[str, dict[str, Estimate]] = field(default_factory=dict)  # the same, before
    covariates: dict[str, dict[str, float]] = field(default_factory=dict)  # by name and subject
    doubts: list[str] = field(default_factory=list)  # the sentences of the pooling's findings
    correlations: dict[tuple[str, str], Estimate] = field(default_factory=dict)
    levels: dict[str, dict[str, str]] = field(default_factory=dict)  # the column of each word

    @property
    def warnings(self) -> list[str]:
        """The sentences of the other findings."""
        return [text for text in super().warnings if text not in self.doubts]

    @property
    def converged(self) -> bool:
        pooled = all(own.converged for own in self.population.values())
        return pooled and all(subject["converged"] for subject in self.subjects.values())

    def summary(self) -> dict[str, Any]:
        """Return what cohort.json holds, without its provenance."""
        correlations: dict[str, Document] = {}
        for (first, second), estimate in self.correlations.items():
            correlations.setdefault(first, {})[second] = plain(estimate)
        own = {"correlations": correlations, "converged": self.converged}
        return self._judgement() | plain(self) | own

    def prior(self, parameter: str, covariates: Mapping[str, Any] | None = None) -> Any:
        """Return what is expected of a new subject, as a frozen scipy distribution.

        Args:
            parameter: One that was pooled.
            covariates: The new subject's, by name, if the cohort has any. Its group is "group".
        """
        return next_subject.prior_of(self.summary(), parameter, covariates or {})

    def plot(self, kind: str = "forest") -> "Figure":
        """Return one of the report's figures.

        Args:
            kind: "forest" for each subject's intervals, "ratios", or "population-NAME".
        """
        from emuinfer.report.cohort_figures import cohort_drawings

        drawings = cohort_drawings(self.summary())
        require_choice("plot", kind, drawings)
        return drawings[kind].figure()

    def _contents(self) -> tuple[Iterable[Table], Conclusion]:
        summary = self.summary()
        return cohort_text.tables(summary), cohort_text.conclusion(summary)


def cohort(
    folders: Folders = (),
    *,
    groups: Mapping[str, Folders] | None = None,
    model: str | None = None,
    pool: Sequence[str] | str = (),
    covariates: Covariates | None = None,
    covariate: Sequence[str] | None = None,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    skip_troubled: bool = False,
    seed: int = 0,
    out: str | Path | None = None,
    force: bool = False,
) -> Cohort:
    """Compare the results that `infer` wrote to some folders, in physical quantities.

    Args:
        folders: One for each subject. Each is compared with the first, unless they are pooled.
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
    members, pool = (
        read_members(folders, groups or {}, model),
        [pool] if isinstance(pool, str) else list(dict.fromkeys(pool)),
    )
    if not pool and (covariates or covariate or priors):
        raise InputError("Covariates and priors are for pooling. Name a parameter with --pool.")
    skipped = [m.name for m in members if skip_troubled and is_troubled(m.result.findings)]
    members = [member for member in members if member.name not in skipped]
    if len(members) < 2 or (groups and {*groups} != {member.group for member in members}):
        raise InputError(
            f"Without {', '.join(skipped)}, too few subjects are left. Mend their fits."
        )
    units = _shared_units(members)
    sides: dict[str, list[Member]] = {name: [] for name in groups or ()}
    for member in members:
        sides.setdefault(member.group or member.name, []).append(member)
    (reference, standard), *others = sides.items()
    rng = np.random.default_rng(0)

    def draws(side: list[Member], quantity: str) -> list[Floats]:
        return [member.draws[quantity] for member in side]

    result = Cohort(
        {member.name: member.describe() for member in members},
        units,
        {m.name: {q: Estimate.of(m.draws[q]) for q in units} for m in members},
        reference,
        {
            name: {q: contrast(draws(side, q), draws(standard, q), rng) for q in units}
            for name, side in others
            if groups or not pool
        },
        list(_findings(members, units, skipped)),
    )
    if pool:
        columns, levels = columns_of(members, covariates, covariate)
        result = _pooled(replace(result, levels=levels), members, pool, columns, priors or {}, seed)
    if out is not None:
        inputs = [Path(covariates)] if isinstance(covariates, str | Path) else []
        _write(result, Path(out), members, force, inputs)
    return result


def _pooled(
    compared: Cohort,
    members: Sequence[Member],
    parameters: list[str],
    columns: dict[str, Floats],
    priors: Mapping[str, Mapping[str, Any]],
    seed: int,
) -> Cohort:
    names, subjects = list(compared.subjects), subjects_for(parameters, members)
    for parameter, own in priors.items():
        require_choice("pooled parameter", parameter, parameters)
        for key, prior in own.items():
            require_choice("quantity of the population", key, ["mean", "sd", *columns])
            if not hasattr(prior, "logpdf"):
                raise InputError(f"Give the prior of '{key}' as a frozen scipy distribution.")
    pooled = population.pool(subjects, parameters, columns, priors, seed)
    text = "{} has no unit that all share, as with a factor on each subject's own nominal value."
    findings = pooled.findings + [
        Finding.of("pooling-doubtful", text.format(name), name)
        for name in parameters
        if name not in compared.units
    ]
    return replace(
        compared,
        findings=compared.findings + findings,
        doubts=list(dict.fromkeys(own.text for own in findings if own.level != NOTE)),
        population=pooled.population,
        correlations=pooled.correlations,
        pooled=pooled.subjects,
        unpooled={m.name: {p: Estimate.of(m.draws[p]) for p in parameters} for m in members},
        covariates={
            key: dict(zip(names, own.tolist(), strict=True)) for key, own in columns.items()
        },
    )


def _shared_units(members: Sequence[Member]) -> dict[str, str]:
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


def _findings(
    members: Sequence[Member], units: Mapping[str, str], skipped: list[str]
) -> Iterator[Finding]:
    for member in members:
        yield from member.findings()
    if left_out := dict.fromkeys(q for member in members for q in member.units if q not in units):
        text = f"Not every subject has {', '.join(left_out)}, so they are left out."
        yield Finding.of("left-out", text)
    for what in ("model", "noise", "wall"):
        kinds = dict.fromkeys(filter(None, (member.describe()[what] for member in members)))
        if len(kinds) > 1:
            text = f"The subjects differ in their {what} ({', '.join(kinds)})."
            yield Finding.of("subjects-differ", text)
    if skipped:
        yield Finding.of(
            "left-out",
            f"Left out, as troubled: {', '.join(skipped)}. The rest may not stand for the whole "
            "group, since the sickest are often the hardest to fit.",
        )


def _write(
    result: Cohort, out: Path, members: Sequence[Member], force: bool, inputs: list[Path]
) -> None:
    provenance = {
        "key": digest(
            [(m.name, m.group, m.result.model, m.key) for m in members],
            result.reference,
            *([result.population] if result.population else ()),
        ),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "inputs": {},
        "settings": {member.name: member.key for member in members},
        "versions": versions(),
    }
    columns = [own.name for own in fields(Estimate)]
    estimates = (
        [name, result.subjects[name]["group"], q, result.units[q], *astuple(estimate)]
        for name, own in result.estimates.items()
        for q, estimate in own.items()
    )
    differences = (
        [
            name,
            result.reference,
            q,
            result.units[q],
            *astuple(c.difference),
            *(c.population or ("", "")),
        ]
        for name, own in result.differences.items()
        for q, c in own.items()
    )
    destination = Destination(out, "cohort.json", provenance, force, inputs)
    with destination.writing(result.summary()) as folder:
        write_csv(
            folder / "cohort.csv", ["subject", "group", "quantity", "unit", *columns], estimates
        )
        header = [
            "of",
            "from",
            "quantity",
            "unit",
            *columns,
            "population_lower",
            "population_upper",
        ]
        write_csv(folder / "differences.csv", header, differences)
        if result.pooled:
            rows = (
                [name, q, *astuple(e)]
                for name, own in result.pooled.items()
                for q, e in own.items()
            )
            write_csv(folder / "pooled.csv", ["subject", "parameter", *columns], rows)
