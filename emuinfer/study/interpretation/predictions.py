"""What a posterior implies where nothing was measured, and in clinical units.

`WholeNetwork` solves a draw for the beat in every vessel. `predict` turns the runs at some draws
into bands along the network, and into derived quantities such as the total resistance.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.configuration import COMPLIANCE, DRAIN, Configuration
from emuinfer.haemodynamics.mechanics import MECHANICS_UNITS, mechanics
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.physics import Physics
from emuinfer.haemodynamics.ventricle import VENTRICLE_WAVEFORMS
from emuinfer.machinery.plain_data import digest
from emuinfer.study.modelling.model import Model
from emuinfer.study.modelling.simulator import StudySimulator
from emuinfer.study.observations.measurements import Measurement, Site, SolvedState
from emuinfer.study.study import Study

QUANTILES = (0.025, 0.5, 0.975)
QUANTILE_NAMES = ("lower", "median", "upper")  # the names of the QUANTILES

_SOLVED_QUANTITIES = ("pressure", "flow", "area")
# These trade the smoothness of a drawn beat for memory, of which each draw takes a run's worth.
_MIN_POINTS, _MAX_POINTS = 16, 128  # in each vessel's beat
_MAX_SAMPLES = 50_000  # in the beats of all the vessels
_SAMPLES_AT_ONCE = 3_000  # of the vessels' beats, whose draws are held together to find a band


@dataclass(frozen=True, eq=False)
class Predictions:
    """The solver's output at evenly chosen draws.

    Attributes:
        times: Even times over the beat.
        bands: For each quantity of `mechanics`, its (quantile, vessel, time) at mid-vessel.
        derived: For each derived quantity, its value at each draw, in its `unit_of`.
        solves: How many solves they took.
        solved: Which of the chosen draws could be solved. It is None in a stored result, which
            holds only those.
        ventricle: The columns of ventricle.csv, if there is a heart.
    """

    times: Floats
    bands: dict[str, Floats]
    derived: dict[str, Floats]
    solves: int
    solved: Array | None = None
    ventricle: dict[str, Floats] = field(default_factory=dict)

    @property
    def pressure(self) -> Floats:
        return self.bands["pressure"]

    @property
    def flow(self) -> Floats:
        return self.bands["flow"]

    def by_vessel(self) -> list[dict[str, Floats]]:
        """Return each vessel's columns of vessels.csv."""
        columns: dict[str, Floats] = {}
        for quantity, band in self.bands.items():
            columns |= _band_columns(quantity, band)
        return [
            {"time": self.times} | {label: values[vessel] for label, values in columns.items()}
            for vessel in range(self.pressure.shape[1])
        ]


class _NetworkRun(NamedTuple):
    """The outputs of a `WholeNetwork` that follow the measurements."""

    outcomes: Array
    heart: Array  # (column of ventricle.csv, time)
    beats: Array  # (pressure or flow or area, site, time)


class WholeNetwork(StudySimulator):
    """A study's simulator that also reports the beat in every vessel.

    Its outputs are the measurements, the outcomes, any heart's beat, and then the pressure, the
    flow and the area at these sites: the middle of each vessel, the inlet, the study's own site,
    and both ends of each stenosis.

    Args:
        model: The model in the state to report.
        site: The study's own site, at which the systolic, diastolic and mean pressures are derived.
        measurements: Those to predict.
        states: The model as it is in each other state that was measured.
        outcomes: Single values to report as derived quantities.
    """

    def __init__(
        self,
        model: Model,
        site: Site,
        measurements: Sequence[Measurement] = (),
        states: Mapping[str, Model] | None = None,
        outcomes: Sequence[Measurement] = (),
    ) -> None:
        super().__init__(model, [*measurements, *outcomes], states)
        flow, vessels = model.flow_model, len(model.flow_model.network)
        points = max(min(_MAX_POINTS, _MAX_SAMPLES // vessels), _MIN_POINTS)
        self.outcomes = [outcome.name for outcome in outcomes]
        self.times = np.arange(points) * flow.period / points
        self.heart_columns = () if flow.heart_index is None else VENTRICLE_WAVEFORMS

        sites = self._sites.setdefault(None, [])
        self._first_network_probe = len(sites)
        sites += [(vessel, 0.5) for vessel in range(vessels)]
        sites += [flow.network.inlet, site]  # the solver adds the ends of the stenoses itself
        site_count = vessels + 2 + 2 * len(flow.stenoses)
        self._beats_shape = (len(_SOLVED_QUANTITIES), site_count, points)
        self.outputs += math.prod(self._beats_shape) + len(self.heart_columns) * points
        self.fingerprint = digest(self.fingerprint, sites, points)

    @classmethod
    def of(cls, study: Study, name: str) -> "WholeNetwork":
        """Return it for a model of a study, with that study's measurements."""
        model, inputs = study.catalogue[name], study.inputs
        return cls(
            model, inputs.site, inputs.measurements, study.measured_models(model), inputs.outcomes
        )

    def split(self, row: Array) -> _NetworkRun:
        """Split one run's outputs into their parts, without a copy."""
        points = self.times.size
        beats_start = row.size - math.prod(self._beats_shape)
        heart_start = beats_start - len(self.heart_columns) * points
        return _NetworkRun(
            outcomes=row[heart_start - len(self.outcomes) : heart_start],
            heart=row[heart_start:beats_start].reshape(-1, points),
            beats=row[beats_start:].reshape(self._beats_shape),
        )

    def _observe(self, solved: Mapping[str | None, SolvedState]) -> list[Floats]:
        """Predict the measurements and outcomes, and then the beats of the heart and the sites."""
        solution, sites = solved[None].solution, slice(self._first_network_probe, None)
        outputs = super()._observe(solved)
        outputs += [solution.at(name, self.times).ravel() for name in self.heart_columns]
        outputs += [solution.at(name, self.times, sites).ravel() for name in _SOLVED_QUANTITIES]
        return outputs


class _VesselBeats(NamedTuple):
    """One draw's beat in every vessel, with what else its mechanics depend on."""

    beats: Array  # (pressure or flow or area, site, time)
    stiffness: Floats  # in the middle of each vessel
    physics: Physics
    period: float
    mean_inflow: float  # ml/s, through all the inlets

    def mechanics_in(self, vessels: Array) -> dict[str, Array]:
        """Return each quantity of `mechanics` in some vessels, as (vessel, time)."""
        pressure, flow, area = self.beats[:, vessels].astype(float)
        stiffness = self.stiffness[vessels]
        quantities = mechanics(
            pressure, flow, area, stiffness, self.physics, self.period, self.mean_inflow
        )
        return {name: values.astype(np.float32) for name, values in quantities.items()}


def predict(
    whole: WholeNetwork, thetas: Floats, outputs: Iterable[Floats], solves: int
) -> Predictions | None:
    """Summarise the whole network's runs. Return None if fewer than two of them succeeded.

    Args:
        whole: The simulator that made them.
        thetas: A row of its parameters for each run.
        outputs: Each run's outputs, which are NaN if it failed.
        solves: How many solves they took.
    """
    model = whole.model
    is_solved, draws, hearts, derived = [], [], [], []
    for theta, output in zip(thetas, outputs, strict=True):
        # In single precision, as the chains keep theirs, to save memory.
        run = whole.split(output.astype(np.float32, copy=False))
        is_solved.append(np.isfinite(run.beats).all())
        if not is_solved[-1]:
            continue
        configuration = model.configure(model.values(theta))
        draw = _vessel_beats(model.flow_model, configuration, run.beats)
        draws.append(draw)
        hearts.append(run.heart.astype(float))
        derived.append(
            _named_outcomes(whole.outcomes, run.outcomes) | _derived(model, configuration, draw)
        )
    if len(draws) < 2:
        return None

    bands = _vessel_bands(draws, len(model.flow_model.network), whole.times.size)
    columns = {name: np.array([values[name] for values in derived]) for name in derived[0]}
    ventricle = {"time": whole.times} if whole.heart_columns else {}
    for column, name in enumerate(whole.heart_columns):
        ventricle |= _band_columns(name, _band([heart[column] for heart in hearts]))
    return Predictions(whole.times, bands, columns, solves, np.array(is_solved), ventricle)


def _vessel_bands(draws: Sequence[_VesselBeats], count: int, points: int) -> dict[str, Floats]:
    """Return the band of each quantity of `mechanics`, found for a few vessels at a time."""
    bands = {quantity: np.empty((len(QUANTILES), count, points)) for quantity in MECHANICS_UNITS}
    for vessels in np.array_split(np.arange(count), math.ceil(count * points / _SAMPLES_AT_ONCE)):
        by_draw = [draw.mechanics_in(vessels) for draw in draws]
        for quantity, band in bands.items():
            band[:, vessels] = _band([quantities[quantity] for quantities in by_draw])
    return bands


def _band(draws: list[Array]) -> Floats:
    """Return the QUANTILES over some draws, along a new first axis."""
    values = np.stack(draws, axis=-1)
    values.sort()  # numpy sorts faster than it selects several quantiles
    return np.quantile(values, QUANTILES, axis=-1, overwrite_input=True)


def _band_columns(name: str, band: Floats) -> dict[str, Floats]:
    return {f"{name}_{end}": values for end, values in zip(QUANTILE_NAMES, band, strict=True)}


def _vessel_beats(flow: FlowModel, configuration: Configuration, beats: Array) -> _VesselBeats:
    """Gather what the mechanics of one draw depend on."""
    network = flow.network
    stiffness = configuration.walls_at(np.arange(len(network)), 0.5)[1]
    inflows = []
    for inlet in network.inlets:
        mean = beats[1, inlet].astype(float).mean()
        inflows.append(-mean if network.vessels[inlet].backwards else mean)
    return _VesselBeats(beats, stiffness, configuration.physics, flow.period, sum(inflows))


def _derived(model: Model, configuration: Configuration, draw: _VesselBeats) -> dict[str, float]:
    """Return the quantities that are derived for any network, at one draw.

    The walls' compliance is the sum of area × length / modulus over the vessels, where the modulus
    ρc² is taken at each vessel's mean pressure.
    """
    count, physics, loads = (
        len(model.flow_model.network),
        configuration.physics,
        configuration.loads,
    )
    pressures, flows, areas = draw.beats[:, :count].astype(float)
    at_inlet, at_site, *at_stenoses = draw.beats[0, count:].astype(float)
    modulus = physics.modulus(draw.stiffness, MMHG * pressures.mean(axis=1))
    wall_compliance = np.sum(areas.mean(axis=1) * configuration.lengths / modulus)
    derived = {
        "total_resistance": at_inlet.mean() / draw.mean_inflow,
        "vascular_resistance": (at_inlet.mean() - _outlet_pressure(loads)) / draw.mean_inflow,
        "total_compliance": MMHG * (wall_compliance + loads[:, COMPLIANCE].sum()),
        "pulse_wave_speed": np.sqrt(modulus[0] / physics.density) / 100,
        "systolic_pressure": at_site.max(),
        "diastolic_pressure": at_site.min(),
        "mean_pressure": at_site.mean(),
    }
    if not model.has_trees:
        derived |= _as_one_windkessel(loads)
    ends = zip(model.flow_model.stenoses, at_stenoses[::2], at_stenoses[1::2], strict=True)
    for stenosis, upstream, downstream in ends:
        if flows[stenosis.vessel].mean() < 0:
            upstream, downstream = downstream, upstream
        drop = upstream - downstream
        derived[f"{stenosis.name}_mean_drop"] = drop.mean()
        derived[f"{stenosis.name}_peak_drop"] = drop.max()
        derived[f"{stenosis.name}_pressure_ratio"] = downstream.mean() / upstream.mean()
    return derived


def _named_outcomes(names: list[str], values: Array) -> dict[str, float]:
    """Name a run's outcomes, and add the pulse pressure after each diastolic pressure."""
    outcomes = {}
    for name, value in zip(names, values.tolist(), strict=True):
        outcomes[name] = value
        if name.endswith("_diastolic_pressure"):
            site = name.removesuffix("_diastolic_pressure")
            outcomes[f"{site}_pulse_pressure"] = outcomes[f"{site}_systolic_pressure"] - value
    return outcomes


def _outlet_pressure(loads: Floats) -> float:
    """Return the outlets' pressure in mmHg. If they differ, each counts by its conductance."""
    conductances = 1 / (loads[:, :COMPLIANCE].sum(axis=1) + 1e-30)
    return float(np.average(loads[:, DRAIN], weights=conductances)) / MMHG


def _as_one_windkessel(loads: Floats) -> dict[str, float]:
    """Return the one Windkessel with the outlets' impedance at zero and at infinite frequency."""
    resistances = loads[:, :COMPLIANCE].cumsum(axis=1)  # R1 and R1 + R2, of each outlet
    with np.errstate(divide="ignore"):
        proximal, total = 1 / (MMHG / resistances).sum(axis=0)
    return {
        "proximal_resistance": proximal,
        "distal_resistance": total - proximal,
        "outlet_compliance": MMHG * loads[:, COMPLIANCE].sum(),
    }
