"""Finished results of several subjects, side by side."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from emuinfer.assessment.contrasts import Contrast, Estimate, contrast
from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError, require_choice
from emuinfer.machinery.files import digest, plain, versions, write_csv
from emuinfer.report import cohort_text
from emuinfer.report.blocks import Document, Table, Verdict
from emuinfer.report.notebook import Shown
from emuinfer.results.destination import Destination
from emuinfer.results.members import Folders, Member, read_members

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Cohort(Shown):
    """`differences` are of each group, or with no groups each subject, from the `reference`."""

    subjects: dict[str, Document]  # the model and the group of each, and whether it converged
    units: dict[str, str]  # of the quantities
    estimates: dict[str, dict[str, Estimate]]  # by subject and quantity
    reference: str
    differences: dict[str, dict[str, Contrast]]
    warnings: list[str]

    @property
    def converged(self) -> bool:
        return all(subject["converged"] for subject in self.subjects.values())

    def summary(self) -> dict[str, Any]:
        """Return what cohort.json holds, without its provenance."""
        return plain(self) | {"converged": self.converged}

    def plot(self, kind: str = "forest") -> "Figure":
        """Draw each subject's intervals ("forest"), or the "ratios" to the reference."""
        from emuinfer.report.cohort_figures import cohort_drawings

        drawings = cohort_drawings(self.summary())
        require_choice("plot", kind, drawings)
        return drawings[kind].figure()

    def _contents(self) -> tuple[Iterable[Table], Verdict]:
        summary = self.summary()
        return cohort_text.tables(summary), cohort_text.verdict(summary)


def cohort(
    folders: Folders = (),
    *,
    groups: Mapping[str, Folders] | None = None,
    model: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> Cohort:
    """Compare the results that `infer` wrote to some folders, in physical quantities.

    Each subject is compared with the first. With `groups`, each group is compared with the first.
    """
    members = read_members(folders, groups or {}, model)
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
        },
        [*_cautions(members, units)],
    )
    if out is not None:
        _write(result, Path(out), members, force)
    return result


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


def _cautions(members: Sequence[Member], units: Mapping[str, str]) -> Iterator[str]:
    for member in members:
        yield from (f"{member.name}: {text}" for text in member.cautions())
    if left_out := dict.fromkeys(q for member in members for q in member.units if q not in units):
        yield f"Not every subject has {', '.join(left_out)}, so they are left out."
    for what in ("model", "noise", "wall"):
        kinds = dict.fromkeys(filter(None, (member.describe()[what] for member in members)))
        if len(kinds) > 1:
            yield f"The subjects differ in their {what} ({', '.join(kinds)})."


def _write(result: Cohort, out: Path, members: Sequence[Member], force: bool) -> None:
    provenance = {
        "key": digest(
            [(m.name, m.group, m.result.model, m.key) for m in members], result.reference
        ),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "inputs": {},
        "settings": {member.name: member.key for member in members},
        "versions": versions(),
    }
    columns = [field.name for field in fields(Estimate)]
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
    with Destination(out, "cohort.json", provenance, force).writing(result.summary()) as folder:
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
