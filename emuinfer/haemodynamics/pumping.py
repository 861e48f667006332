"""What a ventricle did in a solved beat: its waveforms, and the clinic's indices of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.lumped.chamber import Chamber
from emuinfer.haemodynamics.lumped.element import Element
from emuinfer.haemodynamics.lumped.valve import Orifice
from emuinfer.haemodynamics.waveform import peak_of

# The waveforms of a `VentricleBeat`, in mmHg, ml/s, ml and mmHg.
VENTRICLE_WAVEFORMS = ("ventricle_pressure", "valve_flow", "ventricle_volume", "artery_pressure")

# As its flow rises to this share of the peak, a step comes by degrees to count as one of ejection.
# A sharp threshold would make the valve's mean drop jump as the parameters change.
_EJECTING_FLOW = 0.02
_LEAST_STROKE = 1e-4  # of its stressed volume; a ventricle that ejects less counts as not ejecting


@dataclass(frozen=True, eq=False)
class VentricleBeat:
    """One beat of a ventricle, with the valve and the artery that follow it."""

    ventricle: Chamber
    valve: Element
    period: float  # s
    rows: Floats  # (steps, 4): the VENTRICLE_WAVEFORMS in the middle of each step

    @property
    def fault(self) -> str:
        """Why this is no heartbeat, or "" if it is one."""
        _, flow, volume, _ = self.rows.T
        stroke_volume = flow.sum() * self.period / flow.size
        if not stroke_volume > _LEAST_STROKE * (volume.max() - self.ventricle.unstressed_volume):
            return "ventricle too weak: it cannot open its valve against the artery's pressure"
        if not volume.min() > 0:
            return "ventricle empties: its volume falls to nothing"
        return ""

    def clinical_index(self, name: str) -> float:
        """Return one of the PUMPING_QUANTITIES. Each is continuous in the parameters.

        The stroke work is the area of the pressure-volume loop. The coupling is the ventricle's
        greatest elastance over the arteries' effective one, which is the end-systolic pressure over
        the stroke volume. Only an orifice has a velocity.
        """
        pressure, flow, volume, artery_pressure = self.rows.T
        match name:
            case "end_diastolic_volume":
                return peak_of(volume)
            case "ejection_fraction":
                return self._stroke_volume / peak_of(volume)
            case "stroke_work":
                return float(pressure @ (np.roll(volume, 1) - np.roll(volume, -1)) / 2)
            case "coupling":
                phases = (np.arange(volume.size) + 0.5) / volume.size
                end_systolic = np.interp(self.ventricle.end_of_systole, phases, pressure)
                return float(self.ventricle.max_elastance * self._stroke_volume / end_systolic)
            case "valve_mean_drop":
                ejecting = (flow / (_EJECTING_FLOW * flow.max())).clip(0, 1)
                return float(np.average(pressure - artery_pressure, weights=ejecting))
            case "valve_peak_velocity":
                assert isinstance(self.valve, Orifice)
                return peak_of(flow) / self.valve.valve_area / 100
            case "regurgitant_fraction":
                return float(-flow.clip(max=0).sum() / flow.clip(min=0).sum())
        raise KeyError(name)

    @cached_property
    def _stroke_volume(self) -> float:
        """The range of its volume, which includes any blood that leaks back."""
        volume = self.rows[:, VENTRICLE_WAVEFORMS.index("ventricle_volume")]
        return peak_of(volume) + peak_of(-volume)
