"""What a posterior implies where nothing was measured, and in clinical units.

`WholeNetwork` solves a draw for the beat in every vessel. `predict` turns the runs at some draws
into bands along the network, and into derived quantities such as the total resistance.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.circulation import CHAMBERS, PARTS, VALVES
from emuinfer.haemodynamics.mechanics import MECHANICS_UNITS
from emuinfer.haemodynamics.pumping import VENTRICLE_WAVEFORMS
from emuinfer.machinery.plain_data import digest
from emuinfer.study.interpretation.derived import (
    VesselBeats,
    central_beat,
    of_circulation,
    of_network,
    of_person,
    vessel_beats,
)
from emuinfer.study.interpretation.pulse_wave import CentralBeat
from emuinfer.study.interpretation.sensors import Misfit, as_recorded, misfit_at_sensor
from emuinfer.study.modelling.model import RESISTANCE_FACTOR, Model
from emuinfer.study.modelling.simulator import StudySimulator
from emuinfer.study.observations.measurements import Measurement, Site, SolvedState
from emuinfer.study.people.norms import Person
from emuinfer.study.study import Study

QUANTILES = (0.025, 0.5, 0.975)
QUANTILE_NAMES = ("lower", "median", "upper")  # the names of the QUANTILES

# The waves of a closed circulation that are reported, each a part and a quantity.
_LOOP_WAVES = (
    *((part, "flow" if part in VALVES else "pressure") for part in PARTS),
    *((part, "volume") for part in CHAMBERS),
)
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
        bands: For each quantity of `mechanics`, its (quantile, vessel, time) at mid-vessel. A
            brief result has none.
        derived: For each derived quantity, its value at each draw, in its `unit_of`.
        solves: How many solves they took.
        solved: Which of the chosen draws could be solved. It is None in a stored result, which
            holds only those.
        ventricle: The columns of ventricle.csv, if there is a heart.
        central: The columns of central.csv, if it is a person.
        circulation: The columns of circulation.csv, if the circulation is closed.
        corrections: How much of some derived quantities a sensor's recording has added to the
            model's own value, at each draw.
    """

    times: Floats
    bands: dict[str, Floats]
    derived: dict[str, Floats]
    solves: int
    solved: Array | None = None
    ventricle: dict[str, Floats] = field(default_factory=dict)
    central: dict[str, Floats] = field(default_factory=dict)
    corrections: dict[str, Floats] = field(default_factory=dict)
    circulation: dict[str, Floats] = field(default_factory=dict)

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
    """The outputs of a `WholeNetwork` in one run."""

    measured: Array
    outcomes: Array
    response: Array  # the factor on the resistance, or nothing in a state that does not respond
    heart: Array  # (column of ventricle.csv or circulation.csv, time)
    beats: Array  # (pressure or flow or area, site, time)


class WholeNetwork(StudySimulator):
    """A study's simulator that also reports the beat in every vessel.

    Its outputs are the measurements, the outcomes, any response, any heart's beat, and then the
    pressure, the flow and the area at these sites: the middle of each vessel, the inlet, the
    study's own site, and both ends of each stenosis.

    Args:
        model: The model in the state to report.
        site: The study's own site, at which the systolic, diastolic and mean pressures are derived.
        measurements: Those to predict.
        states: The model as it is in each other state that was measured.
        outcomes: Single values to report as derived quantities.
        person: Whose arteries they are, if the network is a human preset.
        subject: Whose circulation it is, if that is closed and an adult's.
    """

    def __init__(
        self,
        model: Model,
        site: Site,
        measurements: Sequence[Measurement] = (),
        states: Mapping[str, Model] | None = None,
        outcomes: Sequence[Measurement] = (),
        person: Person | None = None,
        subject: Person | None = None,
    ) -> None:
        super().__init__(model, [*measurements, *outcomes], states)
        flow, vessels = model.flow_model, len(model.flow_model.network)
        points = max(min(_MAX_POINTS, _MAX_SAMPLES // max(vessels, 1)), _MIN_POINTS)
        self.site, self.measurements, self.outcomes = site, measurements, outcomes
        self.person, self.subject = person, subject
        self.times = np.arange(points) * flow.period / points

        sites = self._sites.setdefault(None, [])
        self._heart_waves: dict[str, tuple[str, slice]] = {}  # a quantity and a site, by column
        if flow.circulation:
            for part, quantity in _LOOP_WAVES:
                probe = slice(len(sites), len(sites) + 1)
                self._heart_waves[f"{part}_{quantity}"] = quantity, probe
                sites.append(flow.network.site(part))
        elif flow.heart_index is not None:
            self._heart_waves = {name: (name, slice(0)) for name in VENTRICLE_WAVEFORMS}
        self.heart_columns = tuple(self._heart_waves)

        self._first_network_probe = len(sites)
        if vessels:
            sites += [(vessel, 0.5) for vessel in range(vessels)]
            sites += [flow.network.inlet, site]  # the solver adds the ends of the stenoses itself
        site_count = len(sites) - self._first_network_probe + 2 * len(flow.stenoses)
        self._beats_shape = (len(_SOLVED_QUANTITIES), site_count, points)
        self._responses = 1 if model.resting else 0
        self.outputs += self._responses + len(self.heart_columns) * points
        self.outputs += math.prod(self._beats_shape)

    def _hash(self) -> str:
        return digest(super()._hash(), self._sites[None], self.times.size)

    @classmethod
    def of(cls, study: Study, name: str) -> "WholeNetwork":
        """Return it for a model of a study, with that study's measurements."""
        model, inputs = study.catalogue[name], study.inputs
        states = study.measured_models(model)
        return cls(
            model,
            inputs.site,
            inputs.measurements,
            states,
            inputs.outcomes,
            inputs.person,
            inputs.subject,
        )

    @classmethod
    def in_state(cls, study: Study, state: str, model: Model) -> "WholeNetwork":
        """Return it for a model in one state, with a person's sensors in that state."""
        inputs = study.inputs
        sensors = [
            replace(measurement, keys=measurement.keys.model_copy(update={"state": None}))
            for measurement in inputs.measurements
            if inputs.person and measurement.state == state and measurement.shows_true_pressure
        ]
        return cls(
            model, inputs.site, sensors, None, inputs.outcomes, inputs.person, inputs.subject
        )

    def split(self, row: Array) -> _NetworkRun:
        """Split one run's outputs into their parts, without a copy."""
        points = self.times.size
        beats_start = row.size - math.prod(self._beats_shape)
        heart_start = beats_start - len(self.heart_columns) * points
        outcomes_end = heart_start - self._responses
        return _NetworkRun(
            measured=row[: outcomes_end - len(self.outcomes)],
            outcomes=row[outcomes_end - len(self.outcomes) : outcomes_end],
            response=row[outcomes_end:heart_start],
            heart=row[heart_start:beats_start].reshape(-1, points),
            beats=row[beats_start:].reshape(self._beats_shape),
        )

    def _observe(self, solved: Mapping[str | None, SolvedState]) -> list[Floats]:
        """Predict the measurements and outcomes, and then the beats of the heart and the sites."""
        solution, sites = solved[None].solution, slice(self._first_network_probe, None)
        outputs = super()._observe(solved)
        if self._responses:
            outputs.append(np.array([solved[None].values[RESISTANCE_FACTOR]]))
        for quantity, site in self._heart_waves.values():
            outputs.append(solution.at(quantity, self.times, site).ravel())
        outputs += [solution.at(name, self.times, sites).ravel() for name in _SOLVED_QUANTITIES]
        return outputs


def predict(
    whole: WholeNetwork,
    thetas: Floats,
    outputs: Iterable[Floats],
    solves: int,
    with_vessels: bool = True,
) -> Predictions | None:
    """Summarise the whole network's runs. Return None if fewer than two of them succeeded.

    Args:
        whole: The simulator that made them.
        thetas: A row of its parameters for each run.
        outputs: Each run's outputs, which are NaN if it failed.
        solves: How many solves they took.
        with_vessels: Whether to find the bands in every vessel.
    """
    model, flow = whole.model, whole.model.flow_model
    is_solved, runs, values, draws, derived = [], [], [], [], []
    for theta, output in zip(thetas, outputs, strict=True):
        is_solved.append(np.isfinite(output).all())
        if not is_solved[-1]:
            continue
        # In single precision, as the chains keep theirs, to save memory.
        runs.append(run := whole.split(output.astype(np.float32, copy=False)))
        values.append(model.values(theta))
        values[-1].update((RESISTANCE_FACTOR, factor) for factor in run.response.tolist())
        names = (outcome.name for outcome in whole.outcomes)
        derived.append(dict(zip(names, run.outcomes.tolist(), strict=True)))
        if flow.network.vessels:
            configuration = model.configure(values[-1])
            draws.append(vessel_beats(flow, configuration, run.beats))
            derived[-1] |= of_network(model, configuration, draws[-1])
    if len(runs) < 2:
        return None

    has_bands = with_vessels and draws
    bands = _vessel_bands(draws, len(flow.network), whole.times.size) if has_bands else {}
    heart = {"time": whole.times} if whole.heart_columns else {}
    for column, name in enumerate(whole.heart_columns):
        heart |= _band_columns(name, _band([run.heart[column].astype(float) for run in runs]))
    predictions = Predictions(whole.times, bands, _columns(derived), solves, np.array(is_solved))
    if flow.circulation:
        known = predictions.derived | of_circulation(whole.subject, predictions.derived)
        predictions = replace(predictions, derived=known, circulation=heart)
    else:
        predictions = replace(predictions, ventricle=heart)
    if whole.person is None:
        return predictions
    return _of_person(predictions, whole, draws, _misfits_by_site(whole, runs, values))


def _misfits_by_site(
    whole: WholeNetwork, runs: Sequence[_NetworkRun], values: Sequence[Mapping[str, float]]
) -> dict[Site, Misfit]:
    """Return the model's misfit wherever a sensor shows the true pressure in the reported state."""
    misfits: dict[Site, Misfit] = {}
    start = 0
    for measurement in whole.measurements:
        samples, start = slice(start, start + measurement.size), start + measurement.size
        if measurement.state or not measurement.shows_true_pressure or measurement.site in misfits:
            continue
        predicted = np.array([run.measured[samples] for run in runs], dtype=float)
        shifts = np.array([measurement.inferred_shift(of_draw) for of_draw in values])
        misfits[measurement.site] = misfit_at_sensor(measurement, predicted, shifts, whole.times)
    return misfits


def _of_person(
    predictions: Predictions,
    whole: WholeNetwork,
    draws: Sequence[VesselBeats],
    misfits: Mapping[Site, Misfit],
) -> Predictions:
    """Add a person's central wave and indices, with the recorded pressures at every sensor."""
    of_model, _ = _analyse_pulse(whole, draws, predictions.derived, np.zeros(len(draws)))
    recorded = as_recorded(predictions.derived, whole.site, whole.outcomes, misfits)
    inlet = whole.model.flow_model.network.inlet
    at_inlet = misfits[inlet].wave if inlet in misfits else np.zeros(len(draws))
    derived, beats = _analyse_pulse(whole, draws, recorded, at_inlet)

    # The draws are aligned, or their band would show only how their timing differs.
    if inlet in misfits:
        advances = misfits[inlet].shifts / whole.model.flow_model.period
    else:
        advances = np.array([beat.ejection.start for beat in beats])
    advances = np.unwrap(advances, period=1.0)
    waves = list(map(CentralBeat.waves, beats, advances - np.median(advances)))
    central = {"time": whole.times}
    for name in waves[0]:
        central |= _band_columns(name, _band([of_draw[name] for of_draw in waves]))
    corrections = {name: derived[name] - of_model[name] for name in derived}
    corrections = {name: column for name, column in corrections.items() if column.any()}
    return replace(predictions, derived=derived, central=central, corrections=corrections)


def _analyse_pulse(
    whole: WholeNetwork, draws: Sequence[VesselBeats], known: dict[str, Floats], misfits: Floats
) -> tuple[dict[str, Floats], list[CentralBeat]]:
    """Return the derived quantities with a person's indices, and each draw's central beat."""
    assert whole.person
    beats = [central_beat(draw, misfit) for draw, misfit in zip(draws, misfits, strict=True)]
    indices = [
        of_person(whole.person, beat, {name: column[row] for name, column in known.items()})
        for row, beat in enumerate(beats)
    ]
    return known | _columns(indices), beats


def _columns(rows: Sequence[Mapping[str, float]]) -> dict[str, Floats]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _vessel_bands(draws: Sequence[VesselBeats], count: int, points: int) -> dict[str, Floats]:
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
