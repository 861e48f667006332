"""What was measured and where, and the same thing as a solved beat predicts it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.circulation import PARTS, VALVES
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.quantities import (
    HEART_QUANTITIES,
    PUMPING_QUANTITIES,
    WHOLE_BEAT_QUANTITIES,
)
from emuinfer.haemodynamics.waveform import Waveform, peak_of
from emuinfer.problems.noise import NORMAL_NOISES
from emuinfer.problems.signal import Signal
from emuinfer.study.keys.bindings import (
    MEASUREMENT,
    RESPONSE,
    Binding,
    Setting,
    bind,
    bindings_in,
    value_or_zero,
    with_values,
)
from emuinfer.study.keys.schema import MeasurementTable, Name, NoiseTable, WaveformTable
from emuinfer.study.keys.units import LITRES_A_MINUTE, UNITS
from emuinfer.study.observations.timings import ejection_times, transit_time

if TYPE_CHECKING:
    from emuinfer.haemodynamics.solution import Solution

Site = tuple[int, float]  # a vessel's index, and a fraction of its length

# The sd of a pressure transducer's error, in mmHg. ANSI/AAMI BP22 allows a few percent at most.
LEVEL_SD = 1.0

# Even times in a beat from which a single value is found: two for each of the solver's usual steps.
_STATISTIC_POINTS = 1024
_FINE_POINTS = 4096  # between which a straight line is as good as the curve
_FOOT_VERSION = 3  # of the way in which a foot is found, so that no stored speed is stale
# A waveform with a gap of this share of the beat has no known mean. It is a judgement: a longer
# gap could hide most of systole.
_LONGEST_GAP = 0.25


class SolvedState(NamedTuple):
    """One state's beat, with what it was solved for."""

    solution: "Solution"
    values: Mapping[str, float]  # of the parameters
    network: Network
    lengths: Floats  # of its vessels, which a parameter may have scaled


@dataclass(frozen=True, eq=False)
class Measurement:
    """A measured waveform or, where there is none, the single value that the keys give.

    A shift that is a number has already moved the waveform's times.
    """

    name: str
    keys: MeasurementTable
    site: Site
    waveform: Waveform | None = None
    shares_clock: bool = False  # with the inlet, as two columns of one file do
    upstream: tuple[Site, ...] = ()  # for a transit: the site that it is timed from, and the inlet
    part: str = ""  # of a closed circulation, if its site is one

    @property
    def quantity(self) -> str:
        return self.keys.quantity

    @property
    def state(self) -> str | None:
        return self.keys.state

    @property
    def size(self) -> int:
        """The number of its values."""
        return self.waveform.times.size if self.waveform else 1

    @property
    def sites(self) -> list[Site]:
        """Where the solver must report for it."""
        return [self.site, *self.upstream]

    @property
    def unit(self) -> str:
        """That of its quantity, unless it is not calibrated."""
        return UNITS[self.quantity] if self.keys.calibrated else ""

    @property
    def is_pressure_in_vessel(self) -> bool:
        """Whether it is of the pressure in a vessel of the network."""
        return self.quantity == "pressure" and not self.part

    @property
    def shows_true_pressure(self) -> bool:
        """Whether it is a whole beat of an artery's pressure, from a sensor with no known fault.

        A stated sd, response or noise says that the recording is not the pressure itself.
        """
        keys = self.keys
        has_known_fault = keys.sd or keys.response or keys.noise not in (None, *NORMAL_NOISES)
        is_pressure_wave = self.is_pressure_in_vessel and self.waveform is not None
        return is_pressure_wave and not has_known_fault and self.mean() is not None

    def bindings(self) -> list[Binding]:
        """Bind the parameters that stand for its shift and offset, and its instrument's numbers."""
        keys, bindings = self.keys, []
        if isinstance(keys.shift, Name):
            bindings.append(bind(Setting(MEASUREMENT, "shift", self.name), keys.shift))
        if isinstance(keys.offset, Name):
            offset = Setting(MEASUREMENT, "offset", self.name)
            bindings.append(Binding(offset, keys.offset, UNITS[self.quantity]))
        if keys.response:
            bindings += bindings_in(RESPONSE, keys.response, self.name)
        return bindings

    def mean(self) -> float | None:
        """Return the measured average over the beat, less the offset, if it is known."""
        keys = self.keys
        if not (keys.calibrated and isinstance(keys.offset, float)):
            return None
        if self.waveform:
            gap = np.diff(self.waveform.closed()[0]).max() / self.waveform.period
            return self.waveform.mean() - keys.offset if gap < _LONGEST_GAP else None
        if keys.statistic == "mean" and keys.value is not None:
            return keys.value - keys.offset
        return None

    def signal(self, noise: NoiseTable) -> Signal:
        """Return it as inference sees it. The study's [noise] supplies what its keys leave out."""
        keys, waveform = self.keys, self.waveform
        noise_model, prior_variance = keys.noise, keys.prior_variance
        if noise_model is None and keys.degrees:
            noise_model = noise.model
        if prior_variance is None and not keys.sd:
            prior_variance = noise.prior_variance
        signal = Signal(
            self.name,
            waveform.values if waveform else [keys.value or 0.0],
            waveform.times if waveform else None,
            keys.sd,
            waveform.period if waveform else None,
            unit=self.unit,
            noise=noise_model,
            degrees=keys.degrees,
            noise_prior_variance=prior_variance,
            noise_prior_weight=keys.prior_weight or noise.prior_weight,
        )
        signal.shares_clock, signal.least_sd = self.shares_clock, keys.least_sd
        signal.level_sd = keys.level_sd or 0.0
        return signal

    def inferred_shift(self, values: Mapping[str, float]) -> float:
        """Return the shift that a parameter gives it. One that is a number is in its times."""
        return value_or_zero(self.keys.shift, values) if isinstance(self.keys.shift, str) else 0.0

    def observe(self, solved: SolvedState, probe: int) -> Floats:
        """Return the model's prediction of it. Its sites are the solver's from `probe` on."""
        keys = self.keys
        offset = value_or_zero(keys.offset, solved.values)
        if not self.waveform:
            return np.array([offset + self._single_value(solved, probe)])
        shift = self.inferred_shift(solved.values)
        recorded = self._as_recorded(solved, probe, self.waveform.times + shift)
        if keys.calibrated:
            return recorded + offset
        return _rescaled_to(recorded, self.waveform.values)

    def identity(self) -> list[object]:
        """Return all that `observe` depends on. Stored runs are found by this list's digest."""
        keys = self.keys
        identity: list[object] = [
            keys.quantity,
            self.site,
            keys.statistic,
            keys.shift if isinstance(keys.shift, str) else None,
            keys.offset,
            self.waveform.times if self.waveform else None,
        ]
        if keys.response:
            identity.append(keys.response.stated())
        if self.waveform and not keys.calibrated:
            identity.append(self.waveform.values)
        if self.upstream:
            identity.append(_FOOT_VERSION)
        return identity

    def _single_value(self, solved: SolvedState, probe: int) -> float:
        """Return a figure of the heart, a speed, a flow over the whole beat, or a statistic."""
        solution = solved.solution
        if self.quantity in PUMPING_QUANTITIES:
            return solution.ventricle_beats[self.part or "ventricle"].clinical_index(self.quantity)
        times = _even_times(solution.period, _STATISTIC_POINTS)
        if self.upstream:
            return self._foot_to_foot_speed(solved, probe, times)
        if self.quantity in WHOLE_BEAT_QUANTITIES:
            (flow,) = solution.at("flow", times, slice(probe, probe + 1))
            if self.quantity == "ejection_time":
                return solution.period * ejection_times(flow).duration
            is_volume = self.quantity == "stroke_volume"
            return flow.mean() * (solution.period if is_volume else LITRES_A_MINUTE)
        beat = self._as_recorded(solved, probe, times)
        if self.keys.statistic == "mean":
            return beat.mean()
        return -peak_of(-beat) if self.keys.statistic == "min" else peak_of(beat)

    def _foot_to_foot_speed(self, solved: SolvedState, probe: int, times: Floats) -> float:
        """Return the difference of the sites' distances over that of the feet's times, in m/s."""
        solution = solved.solution
        pressures = solution.at("pressure", times, slice(probe, probe + 2))
        far_flow, near_flow, inflow = solution.at("flow", times, slice(probe, probe + 3))
        transit = transit_time(pressures[::-1], np.array([near_flow, far_flow]), inflow)
        far, near, _ = (solved.network.distance_to(site, solved.lengths) for site in self.sites)
        return (far - near) / (transit * solution.period) / 100

    def _as_recorded(self, solved: SolvedState, probe: int, times: Floats) -> Floats:
        """Pass the beat through the instrument, which is perfect unless it has both its numbers.

        An instrument of natural frequency f and damping ratio ζ is of second order. It divides the
        harmonic of frequency r f by 1 − r² + 2iζr.
        """
        solution, site = solved.solution, slice(probe, probe + 1)
        response = {}
        if self.keys.response:
            response = with_values(self.keys.response.stated(), solved.values)
        if len(response) < 2:
            return solution.at(self.quantity, times, site)[0]
        period = solution.period
        fine_times = _even_times(period, _FINE_POINTS)
        true_beat = solution.at(
            self.quantity, fine_times[:: _FINE_POINTS // _STATISTIC_POINTS], site
        )
        harmonics = np.fft.rfft(true_beat[0], norm="forward")
        ratios = np.arange(harmonics.size) / (period * response["frequency"])
        harmonics /= 1 - ratios**2 + 2j * response["damping"] * ratios
        beat = np.fft.irfft(harmonics, _FINE_POINTS, norm="forward")
        return np.interp(times % period, np.append(fine_times, period), np.append(beat, beat[0]))


def place_measurement(
    name: str,
    keys: MeasurementTable,
    network: Network,
    waveform: Waveform | None,
    kind: str = "measurement",
) -> Measurement:
    """Return a measurement at the site that its keys give, which by default is the inlet.

    `kind` is what an error calls it.
    """
    names_site = bool(keys.model_fields_set & {"vessel", "position"})
    try:
        if keys.quantity == "carotid_femoral_speed":
            if names_site or "femoral" not in network.landmarks:
                raise InputError('It needs preset = "human-systemic", and takes no vessel.')
            femoral, carotid = network.site("femoral"), network.site("carotid")
            return Measurement(name, keys, femoral, upstream=(carotid, network.inlet))
        if keys.quantity == "ejection_time" and names_site:
            raise InputError("It is the time for which the heart ejects, and takes no vessel.")
        if part := _part_measured(keys, network):
            quantity = keys.quantity.removeprefix("ventricle_")
            keys = keys.model_copy(update={"quantity": quantity})
            return Measurement(name, keys, network.site(part), waveform, part=part)
        site = network.inlet
        if names_site:
            vessel = network.vessels[0].name if keys.vessel is None else str(keys.vessel)
            position = keys.position if "position" in keys.model_fields_set else None
            site = network.site(vessel, position)
    except InputError as error:
        raise InputError(f"In {kind} '{name}': {error}") from None
    return Measurement(name, keys, site, waveform)


def _part_measured(keys: MeasurementTable, network: Network) -> str:
    """Name the lumped part that a measurement is of, or return "" if it is of none.

    What is measured of a heart is of the left ventricle, unless it names the right one.
    """
    quantity, named = keys.quantity, keys.vessel
    if network.parts and quantity in HEART_QUANTITIES:
        ventricles = {valve: PARTS[PARTS.index(valve) - 1] for valve in VALVES}
        part = ventricles.get(str(named), named or "left_ventricle")
        if part not in ("left_ventricle", "right_ventricle"):
            raise InputError('Its vessel must be "left_ventricle" or "right_ventricle".')
        return str(part)
    if named is not None:
        part = network.part_at(network.site(str(named)))
    elif network.vessels:
        part = ""
    else:
        is_of_flow = quantity == "flow" or quantity in WHOLE_BEAT_QUANTITIES
        part = "aortic_valve" if is_of_flow else network.name_at(network.inlet)
    if quantity == "volume" and not (part and named):
        raise InputError(
            'A volume is of a part of a [circulation], as in vessel = "left_ventricle". That of a '
            '[heart] is the quantity "ventricle_volume".'
        )
    possible = ["flow"] if part in VALVES else ["flow", "pressure", "volume"]
    if part and quantity not in (*possible, *WHOLE_BEAT_QUANTITIES):
        raise InputError(f"The {part} has no {quantity}. Measure its {' or '.join(possible)}.")
    return part


def check_measurement_keys(name: str, keys: MeasurementTable, has_file: bool) -> None:
    """Refuse keys that make neither a waveform nor a single value."""
    if fault := _fault_in_keys(keys, has_file):
        raise InputError(f"Measurement '{name}' {fault}")


def _fault_in_keys(keys: MeasurementTable, has_file: bool) -> str:
    """Say what is wrong with a measurement's keys, or return "" if nothing is."""
    stated = keys.model_fields_set
    if keys.sd and stated & {"prior_variance", "prior_weight", "least_sd", "level_sd"}:
        return "has a known sd and also a prior for its variance. Keep one."
    if not keys.calibrated and (not has_file or stated & {"offset", "unit", "level_sd"}):
        return "is not calibrated, so it needs a file, and takes no unit, offset or level_sd."
    if keys.quantity in WHOLE_BEAT_QUANTITIES or not has_file:
        return _fault_in_single_value(keys, has_file)
    if stated & {"statistic", "value"}:
        return "has a file and also a statistic or value. Give a waveform or a single value."
    return ""


def _fault_in_single_value(keys: MeasurementTable, has_file: bool) -> str:
    """Say what is wrong with the keys of a single value, or return "" if nothing is."""
    unit = UNITS[keys.quantity]
    if keys.quantity in WHOLE_BEAT_QUANTITIES:
        if has_file or keys.statistic or keys.value is None:
            in_unit = f" in {unit}" if unit else ""
            return f"needs a value{in_unit} and an sd, and no file or statistic."
    elif keys.statistic is None or keys.value is None:
        return 'needs a file; or else a statistic ("max", "min" or "mean"), a value and an sd.'
    if keys.sd is None:
        return "is a single value, which cannot show its own noise. Give its sd."
    waveform_keys = {*WaveformTable.model_fields, "shift"}
    if keys.noise in NORMAL_NOISES:  # these differ only in how a waveform's errors are correlated
        waveform_keys.add("noise")
    if misplaced := keys.model_fields_set & waveform_keys:
        return f"is a single value, in {unit}, and takes no {min(misplaced)}. Remove that."
    return ""


@lru_cache
def _even_times(period: float, count: int) -> Floats:
    return np.arange(count, dtype=float) * (period / count)


def _rescaled_to(predicted: Floats, measured: Floats) -> Floats:
    """Give a prediction the gain and the offset with which it has the measured mean and sd."""
    gain = measured.std() / (predicted.std() + 1e-300)
    return measured.mean() + (predicted - predicted.mean()) * gain
