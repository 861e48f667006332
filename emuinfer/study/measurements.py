"""What was measured and where, and the same thing as a solved beat gives it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.physics import OF_PUMPING, OF_WHOLE_BEAT, QUANTITIES
from emuinfer.haemodynamics.waveform import Waveform, peak_of
from emuinfer.problems.noise import NORMAL
from emuinfer.problems.signal import Signal
from emuinfer.study.schema import (
    CuffTable,
    MeasurementTable,
    NoiseTable,
    WaveformTable,
    with_values,
)

if TYPE_CHECKING:
    from emuinfer.haemodynamics.solution import Solution

_STATISTIC_POINTS = 1024
_STEEP = 0.9  # of the steepest slope
_FOOT_VERSION = 2  # of the way in which a foot is found, so that no stored speed is stale
_CUFF_RANGE = (40.0, 350.0)  # mmHg, systolic
_FINE_POINTS = 4096  # between which a straight line is as good as the curve


class Solved(NamedTuple):
    """One state's beat, with what it was solved for."""

    solution: "Solution"
    values: Mapping[str, float]  # of the parameters
    network: Network
    lengths: Floats  # of its vessels, which a parameter may have scaled


@dataclass(frozen=True, eq=False)
class Measurement:
    """A waveform or, where there is none, the single value that the keys give.

    A shift that is a number has already moved the waveform's times.
    """

    name: str
    keys: MeasurementTable
    site: tuple[int, float]  # the vessel's index, and the fraction of its length
    waveform: Waveform | None = None
    shares_clock: bool = False  # with the inlet, as two columns of one file do
    upstream: tuple[int, float] | None = None  # the site from which a pulse's transit is timed

    @property
    def quantity(self) -> str:
        return self.keys.quantity

    @property
    def state(self) -> str | None:
        return self.keys.state

    @property
    def size(self) -> int:
        return self.waveform.times.size if self.waveform else 1

    @property
    def sites(self) -> list[tuple[int, float]]:
        """Where the solver must report for it."""
        return [self.site, *filter(None, [self.upstream])]

    @property
    def unit(self) -> str:
        return QUANTITIES[self.quantity] if self.keys.calibrated else ""

    def mean(self) -> float | None:
        """Return the measured average over the beat, if it is known."""
        if not (self.keys.calibrated and isinstance(self.keys.offset, float)):
            return None
        if self.waveform:
            gap = np.diff(self.waveform.closed()[0]).max() / self.waveform.period
            return self.waveform.mean() - self.keys.offset if gap < 0.25 else None
        is_mean = self.keys.statistic == "mean" and self.keys.value is not None
        return float(self.keys.value or 0.0) - self.keys.offset if is_mean else None

    def signal(self, noise: NoiseTable) -> Signal:
        """Return it as inference sees it."""
        keys, waveform = self.keys, self.waveform
        signal = Signal(
            self.name,
            waveform.values if waveform else [keys.value or 0.0],
            waveform.times if waveform else None,
            keys.sd,
            waveform.period if waveform else None,
            unit=self.unit,
            noise=keys.noise or (noise.model if keys.degrees else None),
            degrees=keys.degrees,
            noise_prior_variance=keys.prior_variance or (None if keys.sd else noise.prior_variance),
            noise_prior_weight=keys.prior_weight or noise.prior_weight,
        )
        signal.shares_clock, signal.least_sd = self.shares_clock, keys.least_sd
        return signal

    def observe(self, solved: Solved, probe: int) -> Floats:
        """Return what the model says for it. Its sites are the solver's from `probe` on."""
        keys, (solution, values, network, lengths) = self.keys, solved
        offset = values.get(keys.offset, 0.0) if isinstance(keys.offset, str) else keys.offset
        if self.waveform:
            shift = values.get(keys.shift, 0.0) if isinstance(keys.shift, str) else 0.0
            times: Any = self.waveform.times + shift
            recorded = self._recorded(solution, probe, times, values)
            return (
                recorded + offset if keys.calibrated else _matched(recorded, self.waveform.values)
            )
        if self.quantity in OF_PUMPING:
            assert solution.pumping
            return np.array([offset + solution.pumping.figures[self.quantity]])
        times = np.arange(_STATISTIC_POINTS) * (solution.period / _STATISTIC_POINTS)
        if self.upstream:
            feet = [_foot(beat) for beat in solution.at("pressure", times, slice(probe, probe + 2))]
            seconds = solution.period * ((feet[0] - feet[1]) % 1)
            far, near = (network.distance_to(site, lengths) for site in self.sites)
            return np.array([offset + (far - near) / seconds / 100])
        if self.quantity in OF_WHOLE_BEAT:
            flow = solution.at("flow", times, slice(probe, probe + 1)).mean()
            return offset + flow * np.array([solution.period if self.unit == "ml" else 60 / 1000])
        beat = self._recorded(solution, probe, times, values)
        sign = -1 if keys.statistic == "min" else 1
        return np.array(
            [offset + (beat.mean() if keys.statistic == "mean" else sign * peak_of(sign * beat))]
        )

    def _recorded(
        self, solution: "Solution", probe: int, times: Floats, values: Mapping[str, float]
    ) -> Floats:
        """Pass the beat through the instrument, which is perfect unless it has both numbers."""
        own = slice(probe, probe + 1)
        response = (
            with_values(self.keys.response.stated(), dict(values)) if self.keys.response else {}
        )
        if len(response) < 2:
            return solution.at(self.quantity, times, own)[0]
        even: Any = np.arange(_FINE_POINTS) * (solution.period / _FINE_POINTS)
        harmonics = np.fft.rfft(
            solution.at(self.quantity, even[:: _FINE_POINTS // _STATISTIC_POINTS], own)[0],
            norm="forward",
        )
        ratios = np.arange(harmonics.size) / (solution.period * response["frequency"])
        harmonics /= 1 - ratios**2 + 2j * response["damping"] * ratios
        beat = np.fft.irfft(harmonics, _FINE_POINTS, norm="forward")
        return np.interp(
            times % solution.period, np.append(even, solution.period), np.append(beat, beat[0])
        )

    def identity(self) -> list[object]:
        """Return all that `observe` depends on."""
        keys = self.keys
        shift = keys.shift if isinstance(keys.shift, str) else None
        times = self.waveform and self.waveform.times
        response = [keys.response.stated()] if keys.response else []
        scale = [self.waveform.values] if self.waveform and not keys.calibrated else []
        return [
            keys.quantity,
            self.site,
            keys.statistic,
            shift,
            keys.offset,
            times,
            *response,
            *scale,
            *([_FOOT_VERSION] if self.upstream else []),
        ]


def placed(
    name: str,
    keys: MeasurementTable,
    network: Network,
    waveform: Waveform | None,
    kind: str = "measurement",
) -> Measurement:
    """Return a measurement at the site that its keys give."""
    stated = keys.model_fields_set
    try:
        if keys.quantity == "carotid_femoral_speed":
            if stated & {"vessel", "position"} or "femoral" not in network.landmarks:
                raise InputError('It needs preset = "human-systemic", and takes no vessel.')
            return Measurement(
                name, keys, network.site("femoral"), upstream=network.site("carotid")
            )
        site = network.inlet
        if stated & {"vessel", "position"}:
            vessel = network.vessels[0].name if keys.vessel is None else str(keys.vessel)
            site = network.site(vessel, keys.position if "position" in stated else None)
    except InputError as error:
        raise InputError(f"In {kind} '{name}': {error}") from None
    return Measurement(name, keys, site, waveform)


def cuff_tables(cuff: CuffTable | None, network: Network) -> list[MeasurementTable]:
    """[cuff] is the short form of two single values."""
    if cuff is None:
        return []
    if "vessel" not in cuff.model_fields_set and cuff.vessel not in network.landmarks:
        raise InputError(
            "This network has no brachial artery. Set vessel under [cuff], or remove it."
        )
    if cuff.diastolic >= cuff.systolic:
        raise InputError(
            f"Under [cuff], diastolic is {cuff.diastolic:g} and systolic {cuff.systolic:g}. The "
            "systolic pressure is the higher; exchange or correct them."
        )
    if not _CUFF_RANGE[0] <= cuff.systolic <= _CUFF_RANGE[1]:
        raise InputError(f"Under [cuff], systolic is {cuff.systolic:g}. Give both in mmHg.")
    common: Any = {"quantity": "pressure", "vessel": cuff.vessel, "sd": cuff.sd}
    return [
        MeasurementTable(name="cuff_systolic", statistic="max", value=cuff.systolic, **common),
        MeasurementTable(name="cuff_diastolic", statistic="min", value=cuff.diastolic, **common),
    ]


def check_keys(name: str, keys: MeasurementTable, has_file: bool) -> None:
    """Refuse keys that make neither a waveform nor a single value."""
    stated = keys.model_fields_set

    def refuse(fault: str) -> InputError:
        return InputError(f"Measurement '{name}' {fault}")

    if keys.sd and stated & {"prior_variance", "prior_weight", "least_sd"}:
        raise refuse("has a known sd and also a prior for its variance. Keep one.")
    if not keys.calibrated and (not has_file or stated & {"offset", "unit"}):
        raise refuse("is not calibrated, so it needs a file, and takes neither unit nor offset.")
    if keys.quantity in OF_WHOLE_BEAT:
        if has_file or keys.statistic or keys.value is None:
            unit = QUANTITIES[keys.quantity]
            raise refuse(
                f"needs a value{unit and ' in '}{unit} and an sd, and no file or statistic."
            )
    elif has_file:
        if stated & {"statistic", "value"}:
            raise refuse(
                "has a file and also a statistic or value. Give a waveform or a single value."
            )
        return
    elif keys.statistic is None or keys.value is None:
        raise refuse(
            'needs a file; or else a statistic ("max", "min" or "mean"), a value and an sd.'
        )
    if keys.sd is None:
        raise refuse("is a single value, which cannot show its own noise. Give its sd.")
    of_series = {*WaveformTable.model_fields, "shift", *["noise"] * (keys.noise in NORMAL)}
    for key in sorted(stated & of_series):
        unit = QUANTITIES[keys.quantity]
        raise refuse(f"is a single value, in {unit}, and takes no {key}. Remove that.")


def _matched(recorded: Floats, measured: Floats) -> Floats:
    """Give it the gain and the offset with which it has the measured mean and sd."""
    return measured.mean() + (recorded - recorded.mean()) * (
        measured.std() / (recorded.std() + 1e-300)
    )


def _foot(beat: Floats) -> float:
    """Return the share of the beat at which the upstroke's tangent meets the pressure before it.

    The upstroke is in the half of the beat that ends at the peak. The rebound from the dicrotic
    notch, which follows the peak, can be steeper.
    """
    places = int(beat.argmax()) + np.arange(-beat.size // 2, 1)
    rise, slopes = beat[places], (np.roll(beat, -1) - np.roll(beat, 1))[places] / 2
    # Near the steepest point all tangents agree, and their mean foot moves smoothly.
    weights = (slopes - _STEEP * slopes.max()).clip(min=0) ** 2
    feet = places - (rise + peak_of(-rise)) / slopes.clip(min=_STEEP * slopes.max())
    return float(weights @ feet / weights.sum() / beat.size)
