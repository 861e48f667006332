"""The schema of a study file: one class for each of its TOML tables.

A key whose type includes `Named` takes either a number or the name of a parameter. `units.py` has
the unit of every such key. The names of the classes and the order of their fields are part of the
key under which a design study is stored.
"""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from emuinfer.haemodynamics.quantities import QUANTITIES
from emuinfer.problems.noise import NOISES

# The parameters of Paun et al., which every study has without a table for them.
BUILT_IN_PARAMETERS = ("f", "r1", "r2", "c", "xi")
# The logarithm in a log-normal prior is cut here before exp, so that a mistake cannot overflow.
MAX_LOG = 99.0


class Name(str):
    """A parameter's name, where it stands for a number."""


def _as_name(text: str) -> Name:
    """Mark text as a parameter's name, if it can be one."""
    if not text.isidentifier():
        raise ValueError("It is neither a number nor a parameter's name")
    return Name(text)


def _require_increasing(ends: list[float]) -> list[float]:
    """Validate that a window starts before it ends."""
    if not ends[0] < ends[1]:
        raise ValueError("It should be a start and then a later end")
    return ends


def _spelt_out(sex: Any) -> Any:
    """Spell a sex out, which records often give as a capital or an initial."""
    if not isinstance(sex, str):
        return sex
    return {"f": "female", "m": "male"}.get(sex.lower(), sex.lower())


def _with_dotted_keys(table: Any) -> Any:
    """Flatten the inner tables that TOML makes of keys such as `outlets.pressure`."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": number for inner, number in _with_dotted_keys(value).items()}
        else:
            flat[key] = value
    return flat


# No quantity comes near 1e30 in these units, and products of a few such numbers stay finite.
Number = Annotated[float, Field(gt=-1e30, lt=1e30)]
Positive = Annotated[float, Field(gt=0, lt=1e30)]
NotNegative = Annotated[float, Field(ge=0, lt=1e30)]
RadiusRatio = Annotated[float, Field(ge=0.3, le=0.99)]
Window = Annotated[
    list[Number], Field(min_length=2, max_length=2), AfterValidator(_require_increasing)
]
Sex = Annotated[Literal["female", "male"], BeforeValidator(_spelt_out)]
Arteries = Literal["systemic_arteries", "pulmonary_arteries"]
if TYPE_CHECKING:
    Named = Name
    NoiseModel = str
    Quantity = str
else:
    Named = Annotated[str, AfterValidator(_as_name)]
    NoiseModel, Quantity = Literal[NOISES], Literal[tuple(QUANTITIES)]


class Section(BaseModel):
    """A table of a study file. It refuses an unknown key, a number in quotes, and NaN."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True
    )

    def stated(self) -> dict[str, Any]:
        """Return the keys that the study sets, with inner tables as dictionaries."""
        return {
            key: value.stated() if isinstance(value, Section) else value
            for key, value in self
            if key in self.model_fields_set
        }


def parameter_names_in(keys: Mapping[str, Any]) -> Iterator[tuple[str, Name]]:
    """Yield each key, at any depth, whose value is a parameter's name, with that name."""
    for key, value in keys.items():
        if isinstance(value, dict):
            yield from parameter_names_in(value)
        elif isinstance(value, Name):
            yield key, value


class FileTable(Section):
    """The keys that name a file, and say how to read a table from it."""

    file: str | None = None
    unit: str | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None


class NetworkTable(FileTable):
    """[network]: a file or a preset. A human preset takes years, cm and kg, and a sex."""

    preset: str | None = None
    dimensions: str | None = None
    age: Positive | None = None
    height: Positive | None = None
    weight: Positive | None = None
    sex: Sex | None = None
    replaces: Arteries | None = None  # in a [circulation]


class WaveformTable(FileTable):
    """The keys that say how to read a waveform from a file."""

    column: str | int | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    sampling_rate: Positive | None = None
    period: Positive | None = None
    endpoint: bool | None = None
    scale: Number = 1.0
    window: Window | None = None
    stretch: bool | None = None


class InflowTable(WaveformTable):
    """[inflow]: a recording, or else the numbers of an ejection's shape."""

    quantity: Literal["flow", "velocity"] = "flow"
    heart_rate: Positive | None = None
    stroke_volume: Positive | Named | None = None
    ejection_time: Positive | Named | None = None
    peak_time: Positive | Named | None = None
    reverse_volume: NotNegative | Named | None = None
    sag: NotNegative | Named | None = None


class HeartTable(Section):
    """[heart]: a ventricle and its valve, which drive the network in place of an inflow."""

    side: Literal["left", "right"] | None = None
    period: Positive | None = None
    heart_rate: Positive | None = None
    max_elastance: Positive | Named | None = None
    min_elastance: Positive | Named | None = None
    unstressed_volume: Number | Named | None = None
    contraction_time: Positive | Named | None = None
    relaxation_time: Positive | Named | None = None
    filling_pressure: Positive | Named | None = None
    filling_resistance: Positive | Named | None = None
    source_resistance: NotNegative | Named | None = None
    valve_area: Positive | Named | None = None
    leak_area: NotNegative | Named | None = None
    valve_length: Positive | Named | None = None
    opening_rate: Positive | Named | None = None
    closing_rate: Positive | Named | None = None


class ChamberTable(Section):
    """[circulation.left_ventricle], and each other chamber."""

    max_elastance: Positive | Named | None = None
    min_elastance: Positive | Named | None = None
    unstressed_volume: Number | Named | None = None
    contraction_time: Positive | Named | None = None
    relaxation_time: Positive | Named | None = None
    source_resistance: NotNegative | Named | None = None
    onset: Annotated[float, Field(ge=-1, le=1)] | Named | None = None


class ValveTable(Section):
    """[circulation.aortic_valve], and each other valve: two resistances, or else an orifice."""

    resistance: Positive | Named | None = None
    back_resistance: Positive | Named | None = None
    valve_area: Positive | Named | None = None
    leak_area: NotNegative | Named | None = None
    valve_length: Positive | Named | None = None
    opening_rate: Positive | Named | None = None
    closing_rate: Positive | Named | None = None


class LumpedVesselTable(Section):
    """[circulation.systemic_veins], and each other lumped vessel."""

    compliance: Positive | Named | None = None
    resistance: Positive | Named | None = None
    inertance: NotNegative | Named | None = None


class CirculationTable(Section):
    """[circulation]: a closed loop, which takes the place of an inflow or a heart."""

    period: Positive | None = None
    heart_rate: Positive | None = None
    volume: Positive | Named | None = None
    replaces: Arteries | None = None  # which may stand under [network] instead
    left_ventricle: ChamberTable = ChamberTable()
    right_ventricle: ChamberTable = ChamberTable()
    left_atrium: ChamberTable = ChamberTable()
    right_atrium: ChamberTable = ChamberTable()
    systemic_arteries: LumpedVesselTable = LumpedVesselTable()
    systemic_veins: LumpedVesselTable = LumpedVesselTable()
    pulmonary_arteries: LumpedVesselTable = LumpedVesselTable()
    pulmonary_veins: LumpedVesselTable = LumpedVesselTable()
    mitral_valve: ValveTable = ValveTable()
    aortic_valve: ValveTable = ValveTable()
    tricuspid_valve: ValveTable = ValveTable()
    pulmonary_valve: ValveTable = ValveTable()

    def part(self, name: str) -> Section:
        """Return the table of a part, or this one for the name ""."""
        table: Section = getattr(self, name) if name else self
        return table

    def numbers(self) -> Iterator[tuple[str, str, float | Name]]:
        """Yield the part, the key and the source of each number that is stated, but the period."""
        if self.volume is not None:
            yield "", "volume", self.volume
        for part, table in self:
            if isinstance(table, Section):
                yield from ((part, key, source) for key, source in table.stated().items())


class CuffTable(Section):
    """[cuff]: the short form of single values of pressure, by default in mmHg."""

    systolic: Positive
    diastolic: Positive
    mean: Positive | None = None
    heart_rate: Positive | None = None
    unit: str | None = None
    sd: Positive | None = None
    vessel: str | int = "brachial"


class InletTable(WaveformTable):
    """[[inlet]]: the recording that drives one named vessel."""

    vessel: str | int
    quantity: Literal["flow", "velocity", "pressure"] = "flow"


class StenosisTable(Section):
    """[[stenosis]]: a narrowing of a vessel. Its severity is the share of the area that is lost."""

    name: Annotated[str, Field(pattern=r"^\w[\w.+-]{0,59}$")] = "stenosis"
    vessel: str | int
    position: Annotated[float, Field(ge=0, le=1)] | Named = 0.5
    length: Positive | Named
    severity: Annotated[float, Field(ge=0, lt=1)] | Named


class ResponseTable(Section):
    """The natural frequency and the damping ratio of an instrument, such as a catheter."""

    frequency: Positive | Named
    damping: Positive | Named


class PressureTable(WaveformTable):
    """[pressure]: the short form of a measured waveform of pressure."""

    vessel: str | int | None = None
    position: Annotated[float, Field(ge=0, le=1)] = 0.0
    shift: Number | Named = 0.0
    offset: Number | Named = 0.0
    response: ResponseTable | None = None
    calibrated: bool = True
    least_sd: NotNegative = 0.0
    level_sd: Positive | None = None
    sd: Positive | None = None
    noise: NoiseModel | None = None
    degrees: Positive | None = None
    prior_variance: Positive | None = None
    prior_weight: Positive | None = None


class MeasurementTable(PressureTable):
    """[[measurement]]: a waveform or a single value, of any quantity and in any state."""

    quantity: Quantity
    name: Annotated[str, Field(pattern=r"^\w[\w .+-]{0,79}$")] | None = None
    state: str | None = None
    statistic: Literal["max", "min", "mean"] | None = None
    value: Number | None = None
    time: Number | None = None  # s; when a single value was taken, in a trend


class CandidateTable(Section):
    """[[candidate]]: a measurement that could be made, for a design study to rank."""

    quantity: Quantity
    name: Annotated[str, Field(pattern=r"^\w[\w .+-]{0,79}$")] | None = None
    vessel: str | int | None = None
    position: Annotated[float, Field(ge=0, le=1)] = 0.0
    state: str | None = None
    statistic: Literal["max", "min", "mean"] | None = None
    sd: Positive | None = None
    samples: Annotated[int, Field(ge=1, le=8192)] = 100
    noise: Literal["iid", "correlated", "auto"] | None = None
    shift: Number | Named = 0.0
    offset: Number | Named = 0.0
    response: ResponseTable | None = None


class WindkesselTable(Section):
    """[windkessel]: how to derive the outlets' loads, if the network lists none."""

    time_constant: Positive | None = None
    mean_pressure: Positive | None = None
    split: Literal["conductance", "outlet-radius"] = "conductance"


class StiffnessTable(Section):
    """The wall's stiffness as a function of the radius: Eh/r0 = k1 exp(k2 r0) + k3."""

    k1: NotNegative | Named
    k2: Number | Named
    k3: NotNegative | Named


class PhysicsTable(Section):
    """[physics]: the blood and the walls. A key that is not set is as the network implies."""

    density: Positive | Named | None = None
    viscosity: NotNegative | Named | None = None
    wall: Literal["inverse-root", "root", "tangent"] | None = None
    wall_gamma: Annotated[float, Field(ge=0.1, le=100)] | Named | None = None
    stiffness: StiffnessTable | None = None
    taper: Literal["exponential", "linear"] | None = None
    reference_pressure: Number | Named | None = None
    friction: Literal["boundary-layer", "power-law"] | None = None
    friction_radius: Positive | Named | None = None
    profile_order: Positive | Named | None = None
    momentum_correction: Annotated[float, Field(ge=1, le=2)] | Named | None = None
    junctions: Literal["static", "total", "total-unbranched"] | None = None
    retardation_time: Annotated[float, Field(ge=0, le=1)] | Named | None = None


class OutletsTable(Section):
    """[outlets]: the pressure that they drain to, and the numbers of any structured trees."""

    pressure: Number | Named | None = None
    model: Literal["windkessel", "structured-tree"] | None = None
    alpha: RadiusRatio | Named | None = None
    beta: RadiusRatio | Named | None = None
    length_ratio: Positive | Named | None = None
    # Blood's viscosity has no law in a vessel narrower than a red cell.
    min_radius: Annotated[float, Field(ge=3e-4, le=10)] | Named | None = None
    stiffness: StiffnessTable | None = None


class ParameterTable(Section):
    """[parameters.NAME]: a parameter's bounds, prior or fixed value, and what it scales."""

    bounds: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    prior: Literal["flat", "normal", "log-uniform", "log-normal"] | None = None
    prior_mean: Number | Named | None = None
    prior_sd: Positive | Named | None = None
    prior_from: str | None = None
    covariates: dict[str, float | bool | str] = {}
    fixed: float | None = None
    nominal: Number | None = None
    unit: Annotated[str, Field(max_length=40)] = ""
    scales: (
        Literal["stiffness", "radius", "length", "R1", "R2", "C", "resistance", "inflow"] | None
    ) = None
    subtree: str | int | None = None
    vessels: Annotated[list[str | int], Field(min_length=1)] | None = None
    each: bool = False


class ModelTable(Section):
    """[models.NAME]: the parameters to infer, and keys that replace the study's in this model."""

    parameters: list[str]
    physics: PhysicsTable = PhysicsTable()
    outlets: OutletsTable = OutletsTable()


class StateTable(Section):
    """[states.NAME]: what differs in the same subject under other conditions."""

    inflow: InflowTable = InflowTable()
    heart: HeartTable = HeartTable()
    inlet: list[InletTable] = []
    period: Positive | None = None
    set: Annotated[dict[str, Number | Named], BeforeValidator(_with_dotted_keys)] = {}
    times: Annotated[dict[str, NotNegative | Named], BeforeValidator(_with_dotted_keys)] = {}
    circulation: CirculationTable = CirculationTable()
    reflex: Annotated[float, Field(ge=0, le=1)] | Named | None = None


class NoiseTable(Section):
    """[noise]: the noise model, and the prior of its variance, for all measurements."""

    model: NoiseModel = "auto"
    prior_variance: Positive | None = None
    prior_weight: Positive = 1.0


class SolverTable(Section):
    """[solver]: the resolution of the grid. A refinement of 2 halves the cells and the step."""

    refinement: Annotated[float, Field(ge=0.25, le=32)] = 1.0


class TrendTable(Section):
    """[trend]: the length in seconds of the windows into which the recordings are cut."""

    every: Annotated[float, Field(ge=5, le=3600)]


class StudyFile(Section):
    """A whole study file."""

    name: Annotated[str, Field(max_length=200)] = ""
    network: NetworkTable = NetworkTable()
    inflow: InflowTable = InflowTable()
    heart: HeartTable | None = None
    inlet: list[InletTable] = []
    stenosis: list[StenosisTable] = []
    pressure: PressureTable = PressureTable()
    cuff: CuffTable | None = None
    measurement: list[MeasurementTable] = []
    candidate: list[CandidateTable] = []
    windkessel: WindkesselTable = WindkesselTable()
    physics: PhysicsTable = PhysicsTable()
    outlets: OutletsTable = OutletsTable()
    parameters: dict[str, ParameterTable] = {}
    models: dict[str, ModelTable] = {}
    states: dict[str, StateTable] = {}
    noise: NoiseTable = NoiseTable()
    solver: SolverTable = SolverTable()
    trend: TrendTable | None = None
    circulation: CirculationTable | None = None
