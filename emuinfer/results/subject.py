"""What a result says of the study that it was made from, in cm, s, ml/s and mmHg."""

from dataclasses import dataclass

from emuinfer.core.record import Record

NumberOrParameter = float | str  # a number, or the name of the parameter that stands for it


@dataclass(frozen=True)
class Lengths(Record):
    """The lengths of the vessels."""

    total: float
    min: float
    max: float


@dataclass(frozen=True)
class Radii(Record):
    """The radii of the vessels."""

    mean: float
    min: float
    max: float


@dataclass(frozen=True)
class WaveStatistics(Record):
    """A waveform in brief."""

    samples: int
    mean: float
    min: float
    max: float


@dataclass(frozen=True)
class InletDescription(WaveStatistics):
    """The wave that drives an inlet."""

    quantity: str  # "flow" or "pressure"


@dataclass(frozen=True)
class HeartDescription(Record):
    """A ventricle, and the vessel that it ejects into."""

    vessel: str
    numbers: dict[str, NumberOrParameter]


@dataclass(frozen=True)
class PersonDescription(Record):
    """Whose arteries a preset stands for."""

    preset: str
    age: float | None
    height: float | None
    ranges: dict[str, list[float]]  # the usual range of each derived quantity, in health
    outlet_pressure: NumberOrParameter | None


@dataclass(frozen=True)
class StenosisDescription(Record):
    """A narrowing of a vessel."""

    vessel: str
    position: NumberOrParameter
    length: NumberOrParameter
    severity: NumberOrParameter


@dataclass(frozen=True)
class Site(Record):
    """A place in the network."""

    vessel: str
    position: float  # as a share of the vessel's length


@dataclass(frozen=True)
class MeasurementSite(Site):
    """What is measured, and where."""

    quantity: str
    unit: str
    state: str | None
    sd: float | None


@dataclass(frozen=True)
class MeasuredWave(MeasurementSite, WaveStatistics):
    """A measured waveform."""


@dataclass(frozen=True)
class MeasuredValue(MeasurementSite):
    """A single measured value, such as a cuff's systolic pressure."""

    statistic: str | None
    value: float


@dataclass(frozen=True)
class StateDescription(Record):
    """Another state of the same subject."""

    period: float
    set: dict[str, NumberOrParameter]
    measured: bool


@dataclass(frozen=True)
class WindkesselDescription(Record):
    """All the outlets in parallel."""

    resistance: float
    compliance: float


@dataclass(frozen=True)
class PriorDescription(Record):
    """The prior of a parameter."""

    prior: str
    unit: str
    prior_mean: NumberOrParameter | None
    prior_sd: NumberOrParameter | None
    quantiles: list[float] | None = None  # 2.5%, 50% and 97.5% of a prior from a cohort


@dataclass(frozen=True)
class VesselDescription(Record):
    """A vessel, as a figure needs it."""

    name: str
    parent: str | None
    length: float
    radius: float
    joins: str | None
    backwards: bool


@dataclass(frozen=True)
class StudyDescription(Record):
    """What was read from a study's files."""

    vessels: int
    outlets: int
    period: float
    length: Lengths
    radius: Radii
    stiffness: float | None
    inflow: WaveStatistics | None
    shape: dict[str, NumberOrParameter] | None
    heart: HeartDescription | None
    person: PersonDescription | None
    inlets: dict[str, InletDescription]
    stenoses: dict[str, StenosisDescription]
    pressure: WaveStatistics | None
    measurements: dict[str, MeasuredWave | MeasuredValue]
    states: dict[str, StateDescription]
    loops: int
    windkessel: WindkesselDescription | None
    cells: int
    bounds: dict[str, list[float]]
    default_bounds: list[str]
    fixed: dict[str, float]
    priors: dict[str, PriorDescription]
    members: dict[str, str]
    models: dict[str, list[str]]


@dataclass(frozen=True)
class SubjectDescription(StudyDescription):
    """That, and what else a report needs to say and to draw."""

    notes: list[str]
    site: Site
    tree: list[VesselDescription]
    relative: list[str]
    walls: dict[str, str]
