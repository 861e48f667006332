"""What all documents share: findings, a provenance, and a form in JSON that follows their types."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from pydantic import ConfigDict, Field, GetPydanticSchema, TypeAdapter, computed_field
from pydantic_core import PydanticUseDefault, core_schema

from emuinfer.core.findings import Finding, HasFindings
from emuinfer.machinery.files import versions
from emuinfer.machinery.plain_data import plain

Value = TypeVar("Value")


def _use_default(_: Any) -> Any:
    raise PydanticUseDefault


# Marks a field that is no part of the JSON, such as the draws. It is neither written nor read.
Attached = Annotated[
    Value,
    GetPydanticSchema(lambda *_: core_schema.no_info_plain_validator_function(_use_default)),
    Field(exclude=True),
]


@cache
def adapter_for(kind: type) -> TypeAdapter[Any]:
    """Return pydantic's description of a dataclass, from which its JSON is written and read."""
    return TypeAdapter(kind)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessed(HasFindings):
    """Something with findings, whose JSON also states the verdict and the warnings they imply."""

    __pydantic_config__ = ConfigDict(arbitrary_types_allowed=True)  # numpy's arrays

    findings: list[Finding]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def verdict(self) -> str:
        """The worst level among the findings: "good", "warning" or "bad". Notes count as good."""
        return super().verdict

    @computed_field  # type: ignore[prop-decorator]
    @property
    def warnings(self) -> list[str]:
        """The sentences of all the findings, each once."""
        return super().warnings

    def summary(self) -> dict[str, Any]:
        """Return what its JSON file holds, as plain values and without the provenance."""
        # pydantic would warn of every numpy scalar, which `plain` then converts.
        kind: type = type(self)
        content = adapter_for(kind).dump_python(self, by_alias=True, warnings=False)
        return {"verdict": self.verdict} | plain(content)


class CsvFile(NamedTuple):
    """A table that is written beside a document, for those who work in a spreadsheet."""

    name: str
    header: Sequence[str]
    rows: Iterable[Iterable[Any]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Document(Assessed):
    """The result of a whole job, which is stored as one JSON file and perhaps some others."""

    FILE: ClassVar[str]  # the name of the JSON file, which marks the result as finished
    USUAL_TABLES: ClassVar[tuple[str, ...]] = ()  # the CSV files that it always has

    def csv_files(self) -> Iterator[CsvFile]:
        """Yield the tables that are written beside the JSON file."""
        yield from ()

    def shareable(self) -> Self:
        """Return the document as it is stored, without anything that should stay private."""
        return self

    def notes_on_inputs(self) -> list[str]:
        """Return the notes on how a study's files were read."""
        return []


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What a result was made from. It names no file, since results are shared.

    Attributes:
        key: A hash of all that decides the result. Equal keys mean equal results.
        subject: The name that the user gave to the study.
        data: A hash of what was measured, by which two results are known to be of one subject.
        created: When the job began.
        inputs: The checksum of each of a study's files, by its role.
        simulators: The fingerprint of each model's simulator. A cohort or a batch has none.
        settings: The options that decide the result. A cohort has the key of each subject here.
        versions: Those of emuinfer and of the libraries on which the digits depend.
    """

    key: str
    subject: str | None = None
    data: str | None = None
    created: str = field(default_factory=_now)
    inputs: dict[str, str] = field(default_factory=dict)
    simulators: dict[str, str | None] | None = None
    settings: dict[str, Any]
    versions: dict[str, str] = field(default_factory=versions)

    @property
    def is_of_this_release(self) -> bool:
        """Whether the installed release of emuinfer made the result."""
        return self.versions.get("emuinfer") == versions()["emuinfer"]

    def is_of_run(self, key: str) -> bool:
        """Tell whether the result is the one that this release would give for a key.

        An earlier release had other defaults, which the key of a `Problem` does not show.
        """
        return self.key == key and self.is_of_this_release


Kind = TypeVar("Kind", bound=Document)
_Kind_co = TypeVar("_Kind_co", bound=Document, covariant=True)


@dataclass(frozen=True, eq=False)
class Stored(Generic[_Kind_co]):
    """A document with its provenance, as one JSON file holds them."""

    document: _Kind_co
    provenance: Provenance
