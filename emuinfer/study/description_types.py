"""The types that describe a study, for `check` and for every result of it.

Lengths are in cm, times in s, flows in ml/s and pressures in mmHg, unless a comment says otherwise.
Results store these, so the names of their fields must not change.
"""

from dataclasses import dataclass, field

from emuinfer.core.record import Record

NumberOrParameter = float | str  # a number, or the name of the parameter that stands for it


@dataclass(frozen=True)
class LengthSummary(Record):
    """The lengths of the vessels."""

    total: float
    min: float
    max: float


@dataclass(frozen=True)
class RadiusSummary(Record):
    """The radii at the vessels' inlets."""

    mean: float
    min: float
    max: float


@dataclass(frozen=True)
class WaveformSummary(Record):
    """One beat of a waveform, in the unit of its quantity."""

    samples: int
    mean: float  # over time
    min: float
    max: float


@dataclass(frozen=True)
class InletDescription(WaveformSummary):
    """What drives one inlet. For a heart it is a first guess of the flow."""

    quantity: str  # "flow" or "pressure"


@dataclass(frozen=True)
class HeartDescription(Record):
    """A ventricle and its valve."""

    vessel: str  # that it feeds
    numbers: dict[str, NumberOrParameter]  # by the keys of [heart], and in their units


@dataclass(frozen=True)
class PersonDescription(Record):
    """Whose arteries a human preset stands for. What is None is not known."""

    preset: str
    age: float | None  # years
    height: float | None
    ranges: dict[str, tuple[float, float]]  # of most healthy people, by derived quantity
    outlet_pressure: NumberOrParameter | None  # None if it is the preset's
    weight: float | None = None  # kg
    sex: str | None = None
    # What shapes its results, though no parameter stands for it, in sentences.
    assumptions: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class CirculationDescription(Record):
    """A closed circulation."""

    volume: NumberOrParameter  # ml
    parts: dict[str, dict[str, NumberOrParameter]]  # by the keys of each, and in their units
    replaces: str | None  # the arteries whose place the network takes
    age: float | None  # years
    ranges: dict[str, tuple[float, float]]  # of most healthy people, if it is an adult's


@dataclass(frozen=True)
class StenosisDescription(Record):
    """A narrowing of a vessel."""

    vessel: str
    position: NumberOrParameter  # of its middle, as a fraction of the vessel's length
    length: NumberOrParameter
    severity: NumberOrParameter  # the share of the area that is lost


@dataclass(frozen=True)
class SiteDescription(Record):
    """A place on the network."""

    vessel: str
    position: float  # as a fraction of the vessel's length


@dataclass(frozen=True)
class MeasuredSite(SiteDescription):
    """What a measurement or a candidate is of, and where."""

    quantity: str
    unit: str  # empty if it has no dimension, or is not calibrated
    state: str | None  # None is the listed state
    sd: float | None  # of its noise; None if that is inferred


@dataclass(frozen=True)
class WaveformDescription(WaveformSummary, MeasuredSite):
    """A measured waveform."""


@dataclass(frozen=True)
class SingleValueDescription(MeasuredSite):
    """A measured single value."""

    statistic: str | None  # "max", "min" or "mean"; None for a quantity of the whole beat
    value: float


@dataclass(frozen=True)
class StateDescription(Record):
    """What one state changes."""

    period: float
    set: dict[str, NumberOrParameter]  # by a parameter, a group, or a key of the study
    measured: bool  # and so fitted; any other is a prediction
    times: dict[str, NumberOrParameter] = field(default_factory=dict)  # factors, by the same keys
    reflex: NumberOrParameter = 0.0


@dataclass(frozen=True)
class WindkesselTotals(Record):
    """The nominal loads of all the outlets in parallel."""

    resistance: float  # mmHg s/ml
    compliance: float  # ml/mmHg


@dataclass(frozen=True)
class PriorDescription(Record):
    """The prior of a free parameter."""

    prior: str  # its kind, such as "flat" or "log-normal"
    unit: str  # of the parameter
    prior_mean: NumberOrParameter | None  # of the logarithm, for a log-normal prior
    prior_sd: NumberOrParameter | None  # likewise
    quantiles: list[float] | None = None  # 2.5%, 50% and 97.5%, of a distribution from a cohort


@dataclass(frozen=True)
class StudyDescription(Record):
    """What was read from a study. Its parameters are those of the models that run by default."""

    vessels: int
    outlets: int
    period: float
    length: LengthSummary | None  # None if there is no vessel, as is the next
    radius: RadiusSummary | None
    stiffness: float | None  # Eh/r0 at the inlet, in dyn/cm²; None if only a parameter gives it
    inflow: WaveformSummary | None  # at the first inlet; None if its pressure is held
    shape: dict[str, NumberOrParameter] | None  # by the keys of [inflow], if that has no recording
    heart: HeartDescription | None
    person: PersonDescription | None
    inlets: dict[str, InletDescription]  # by vessel
    stenoses: dict[str, StenosisDescription]
    pressure: WaveformSummary | None  # the first calibrated waveform of it in the listed state
    measurements: dict[str, WaveformDescription | SingleValueDescription]
    states: dict[str, StateDescription]
    loops: int  # the number of independent ones
    windkessel: WindkesselTotals | None  # None if the outlets are structured trees, or none
    cells: int  # in the grid of the last model
    bounds: dict[str, list[float]]  # the lower and the upper, of each free parameter
    default_bounds: list[str]  # the parameters whose bounds are not stated, and so are not hard
    fixed: dict[str, float]
    priors: dict[str, PriorDescription]
    members: dict[str, str]  # the vessel of each parameter that is a member of a group
    models: dict[str, list[str]]  # the free parameters of each
    circulation: CirculationDescription | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class VesselDescription(Record):
    """What a drawing of the network needs of one vessel."""

    name: str
    parent: str | None
    length: float
    radius: float
    joins: str | None  # another vessel, which ends where this one does
    backwards: bool  # whether its file has it the other way, as do positions and flows in it


@dataclass(frozen=True)
class SubjectDescription(StudyDescription):
    """A study's description, with what else a report needs to say and to draw."""

    notes: list[str]  # on how the files were read, without the files' names or contents
    site: SiteDescription  # at which the derived systolic, diastolic and mean pressures are
    tree: list[VesselDescription]
    relative: list[str]  # parameters that are factors on this subject's own nominal values
    walls: dict[str, str]  # the wall law of each model that was inferred
