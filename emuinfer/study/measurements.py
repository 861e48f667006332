"""What was measured and where, and the same thing as a solved beat gives it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.physics import QUANTITIES
from emuinfer.haemodynamics.waveform import Waveform
from emuinfer.problems.noise import NORMAL
from emuinfer.problems.signal import Signal
from emuinfer.study.schema import MeasurementTable, NoiseTable, WaveformTable, with_values

if TYPE_CHECKING:
    from emuinfer.haemodynamics.solution import Solution

_STATISTIC_POINTS = 1024
_FINE_POINTS = 4096  # between which a straight line is as good as the curve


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

    @property
    def quantity(self) -> str:
        return self.keys.quantity

    @property
    def state(self) -> str | None:
        return self.keys.state

    @property
    def size(self) -> int:
        return self.waveform.times.size if self.waveform else 1

    def mean(self) -> float | None:
        """Return the measured average over the beat, if it is known."""
        if not isinstance(self.keys.offset, float):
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
            unit=QUANTITIES[self.quantity],
            noise=keys.noise or (noise.model if keys.degrees else None),
            degrees=keys.degrees,
            noise_prior_variance=keys.prior_variance or (None if keys.sd else noise.prior_variance),
            noise_prior_weight=keys.prior_weight or noise.prior_weight,
        )
        signal.shares_clock = self.shares_clock
        return signal

    def observe(self, solution: "Solution", probe: int, values: Mapping[str, float]) -> Floats:
        """Return what the model says for it, given the parameters' values."""
        keys = self.keys
        offset = values.get(keys.offset, 0.0) if isinstance(keys.offset, str) else keys.offset
        if self.waveform:
            shift = values.get(keys.shift, 0.0) if isinstance(keys.shift, str) else 0.0
            times: Any = self.waveform.times + shift
            return self._recorded(solution, probe, times, values) + offset
        times = np.arange(_STATISTIC_POINTS) * (solution.period / _STATISTIC_POINTS)
        beat = self._recorded(solution, probe, times, values)
        sign = -1 if keys.statistic == "min" else 1
        return np.array(
            [offset + (beat.mean() if keys.statistic == "mean" else sign * _peak(sign * beat))]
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
        return [keys.quantity, self.site, keys.statistic, shift, keys.offset, times, *response]


def site_of(place: str, keys: MeasurementTable, network: Network) -> tuple[int, float]:
    """Return the vessel's index and the position along it. `place` is for an error to name."""
    if not keys.model_fields_set & {"vessel", "position"}:
        return network.inlet
    try:
        return 0 if keys.vessel is None else network.index(str(keys.vessel)), keys.position
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None


def check_keys(name: str, keys: MeasurementTable, has_file: bool) -> None:
    """Refuse keys that make neither a waveform nor a single value."""
    stated = keys.model_fields_set

    def refuse(fault: str) -> InputError:
        return InputError(f"Measurement '{name}' {fault}")

    if keys.sd and stated & {"prior_variance", "prior_weight"}:
        raise refuse("has a known sd and also a prior for its variance. Keep one.")
    if has_file:
        if stated & {"statistic", "value"}:
            raise refuse(
                "has a file and also a statistic or value. Give a waveform or a single value."
            )
        return
    if keys.statistic is None or keys.value is None:
        raise refuse(
            'needs a file; or else a statistic ("max", "min" or "mean"), a value and an sd.'
        )
    if keys.sd is None:
        raise refuse("is a single value, which cannot show its own noise. Give its sd.")
    of_series = {*WaveformTable.model_fields, "shift", *["noise"] * (keys.noise in NORMAL)}
    for key in sorted(stated & of_series):
        unit = QUANTITIES[keys.quantity]
        raise refuse(f"is a single value, in {unit}, and takes no {key}. Remove that.")


def _peak(beat: Floats) -> float:
    """A parabola through the highest samples moves smoothly, where the highest sample would not."""
    top = int(beat.argmax())
    before, here, after = beat[top - 1], beat[top], beat[(top + 1) % beat.size]
    curvature = 2 * here - before - after
    return float(here + (after - before) ** 2 / (8 * curvature) if curvature > 0 else here)
