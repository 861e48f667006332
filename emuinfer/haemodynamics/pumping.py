"""What a ventricle does in a beat, and the figures by which a clinic judges it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.haemodynamics.ventricle import Ventricle
from emuinfer.haemodynamics.waveform import peak_of

COLUMNS = ("ventricle_pressure", "valve_flow", "ventricle_volume", "artery_pressure")
_EJECTING = 0.02  # of the peak flow, over which a step comes to count as one of ejection
_LEAST_STROKE = 1e-4  # of the stressed volume


@dataclass(frozen=True, eq=False)
class Pumping:
    """A row for the middle of each step, of COLUMNS in mmHg, ml/s and ml."""

    ventricle: Ventricle
    rows: Floats

    @property
    def fault(self) -> str:
        """Why this is no heartbeat, if it is not."""
        _, flow, volume, _ = self.rows.T
        stroke = flow.mean() * self.ventricle.period
        if not stroke > _LEAST_STROKE * self.ventricle.stressed_volume:
            return "ventricle too weak: it cannot open its valve against the artery's pressure"
        return "" if volume.min() > 0 else "ventricle empties: its volume falls to nothing"

    @cached_property
    def figures(self) -> dict[str, float]:
        """Each is continuous in the parameters."""
        pressure, flow, volume, artery = self.rows.T
        full, stroke = peak_of(volume), peak_of(volume) + peak_of(-volume)
        phases = (np.arange(volume.size) + 0.5) / volume.size
        end_systolic = np.interp(self.ventricle.end_of_systole, phases, pressure)
        ejecting = (flow / (_EJECTING * flow.max())).clip(0, 1)
        return {
            "ejection_fraction": stroke / full,
            "end_diastolic_volume": full,
            "stroke_work": float(pressure @ (np.roll(volume, 1) - np.roll(volume, -1)) / 2),
            "coupling": float(self.ventricle.max_elastance * stroke / end_systolic),
            "valve_mean_drop": float(np.average(pressure - artery, weights=ejecting)),
            "regurgitant_fraction": float(-flow.clip(max=0).sum() / flow.clip(min=0).sum()),
        }
