"""The keys of a study file."""

import re
import reprlib
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from emuinfer.core.errors import InputError, suggest
from emuinfer.core.limits import MAX_STUDY_BYTES
from emuinfer.machinery.text import read_text

_LONG_DOTTED_KEY = re.compile(
    r"""(?:^|[\[{,])(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){16}""", re.M
)
Positive = Annotated[float, Field(gt=0, lt=1e30)]


class Table(BaseModel):
    """No unknown key, no number in quotes, no NaN."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class FileTable(Table):
    file: str | None = None
    unit: str | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None


class NetworkTable(FileTable):
    preset: str | None = None
    dimensions: str | None = None


class WaveformTable(FileTable):
    column: str | int | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    sampling_rate: Positive | None = None
    period: Positive | None = None
    endpoint: bool | None = None
    scale: float = 1.0


class PressureTable(WaveformTable):
    vessel: str | int | None = None
    position: Annotated[float, Field(ge=0, le=1)] = 0.0
    shift: float = 0.0


class WindkesselTable(Table):
    time_constant: Positive | None = None
    mean_pressure: Positive | None = None
    split: Literal["conductance", "outlet-radius"] = "conductance"


class PhysicsTable(Table):
    density: Positive | None = None
    viscosity: Annotated[float, Field(ge=0)] | None = None
    wall: Literal["inverse-root", "root"] | None = None
    reference_pressure: float | None = None
    friction: Literal["boundary-layer", "power-law"] | None = None
    friction_radius: Positive | None = None
    profile_order: Positive | None = None


class ParameterTable(Table):
    bounds: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    prior_mean: float | None = None
    prior_sd: Positive | None = None
    fixed: float | None = None


class ParametersTable(Table):
    f: ParameterTable = ParameterTable()
    r1: ParameterTable = ParameterTable()
    r2: ParameterTable = ParameterTable()
    c: ParameterTable = ParameterTable()
    xi: ParameterTable = ParameterTable()


class NoiseTable(Table):
    prior_variance: Positive | None = None
    prior_weight: Positive = 1.0


class SolverTable(Table):
    refinement: Annotated[float, Field(ge=0.25, le=32)] = 1.0


class StudyFile(Table):
    network: NetworkTable = NetworkTable()
    inflow: WaveformTable = WaveformTable()
    pressure: PressureTable = PressureTable()
    windkessel: WindkesselTable = WindkesselTable()
    physics: PhysicsTable = PhysicsTable()
    parameters: ParametersTable = ParametersTable()
    noise: NoiseTable = NoiseTable()
    solver: SolverTable = SolverTable()


def read_study_file(path: Path) -> StudyFile:
    """Parse and check a study, stopping at its first mistake."""
    try:
        return StudyFile.model_validate(_read_toml(path))
    except ValidationError as error:
        raise InputError(f"In {path.name}, {_explain(error.errors()[0])}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if len(text) > MAX_STUDY_BYTES:
        raise InputError(
            f"{path.name} is beyond a study's limit of {MAX_STUDY_BYTES // 1024} KiB. "
            "Give the study's TOML file, and keep the data in files that it names."
        )
    too_deep = InputError(f"{path.name} is nested far more deeply than any study. Correct it.")
    if _LONG_DOTTED_KEY.search(text):  # tomllib's cost grows as the square of its parts
        raise too_deep
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(
            f"{path.name} is not valid TOML: {str(error)[:200]}. Put text in quotes, and write "
            "paths with /."
        ) from None


def _explain(error: Any) -> str:
    table: type[Table] = StudyFile
    *sections, key = location = error["loc"]
    for depth, key in enumerate(location):
        inner = getattr(table.model_fields.get(key), "annotation", None)
        sections = location[:depth]
        if depth == len(location) - 1 or get_args(inner) or not issubclass(inner or int, Table):
            break
        table = inner  # type: ignore[assignment]
    where = f"under [{'.'.join(sections)}]" if sections else "at the top"
    if error["type"] == "extra_forbidden":
        homes = [
            name
            for name, field in StudyFile.model_fields.items()
            if key in type(field.default).model_fields
        ]
        hint = f"It belongs under [{homes[0]}]." if homes else suggest(key, table.model_fields)
        return f"the key '{key}' {where} is unknown. {hint}"
    if error["type"] == "model_type":
        return f"'{key}' must be a table: write [{'.'.join(location)}] with its keys below."
    given = reprlib.repr(error["input"])
    return f"{key} {where} is {given}. {error['msg'].replace('Input', 'It')}."
