"""An arrangement of lumped elements as the arrays of the kernels, and its beat read from them."""

from itertools import pairwise

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.kernels.lumped import NO_NETWORK, UNKNOWNS, Lumped
from emuinfer.haemodynamics.lumped.arrangement import Arrangement, FirstGuess
from emuinfer.haemodynamics.lumped.chamber import Chamber
from emuinfer.haemodynamics.lumped.element import NETWORK_LAW, ORIFICE_LAW, Compartment
from emuinfer.haemodynamics.pumping import VentricleBeat

_MOST_NUMBERS = 5  # that any passage's law takes
# A flow is scaled by that which would eject the stroke volume in this share of a beat. That is of
# the order of its peak. It only weighs the flow in the test of periodicity.
_EJECTION_SHARE = 0.15
_PRESSURE, _OUTFLOW, _VOLUME = range(3)  # the last axis of the kernel's trace


class Tabulated:
    """An arrangement, made ready for one solve.

    Args:
        arrangement: The elements.
        guess: Where their search for the periodic state begins.
        columns: The number of columns in the inflow's table, which divide the beat evenly.
        density: The blood's, in g/ml.
        pressure_scale: In dyn/cm². In the test of periodicity, a stroke volume counts as this does.

    Attributes:
        kernel: What the kernels take, and write their record into.
    """

    def __init__(
        self,
        arrangement: Arrangement,
        guess: FirstGuess,
        columns: int,
        density: float,
        pressure_scale: float,
    ) -> None:
        self._arrangement = arrangement
        self._compartments: dict[str, Compartment] = {}
        self._row_of: dict[str, int] = {}  # a valve has that of the compartment before it
        passages = []
        for name, element in arrangement.elements.items():
            if compartment := element.compartment(columns):
                self._compartments[name] = compartment
            if passage := element.passage():
                passages.append(passage)
            self._row_of[name] = len(self._compartments) - 1

        count, laws = len(passages), [passage.law for passage in passages]
        elastances, numbers = np.empty((count, columns)), np.zeros((count, _MOST_NUMBERS))
        scales, stroke_volume = np.empty((count, UNKNOWNS)), guess.flow * arrangement.period
        for row, (name, passage) in enumerate(zip(self._compartments, passages, strict=True)):
            elastances[row] = self._compartments[name].elastance
            numbers[row, : len(passage.numbers)] = passage.numbers
            scales[row] = (
                (name in guess.volumes) / stroke_volume,
                passage.has_inertia * _EJECTION_SHARE / guess.flow,
                passage.law == ORIFICE_LAW,
            )
        compartments, mmhg = self._compartments.values(), MMHG / density
        self.kernel = Lumped(
            elastances=elastances,
            rest_pressures=np.array([held.rest_pressure for held in compartments], float),
            source_resistances=np.array([held.source_resistance for held in compartments], float),
            laws=np.array(laws),
            numbers=numbers,
            first_volumes=np.array([guess.volumes.get(name, 0.0) for name in self._compartments]),
            network=laws.index(NETWORK_LAW) if NETWORK_LAW in laws else NO_NETWORK,
            is_closed=arrangement.is_closed,
            conductance=guess.conductance / mmhg,
            mmhg=mmhg,
            state_scales=pressure_scale / density * scales.ravel(),
            trace=np.empty((columns, count, 3)),
        )

    def waves_of(self, name: str, steps: int) -> tuple[Floats | float, Floats, Floats | float]:
        """Return an element's pressure, outflow and volume in the solved beat of so many steps.

        A valve has only a flow, and NaN for the rest.
        """
        record = self.kernel.trace[:steps, self._row_of[name]]
        if name not in self._compartments:
            return np.nan, record[:, _OUTFLOW], np.nan
        volume = record[:, _VOLUME] + self._compartments[name].unstressed_volume
        return record[:, _PRESSURE], record[:, _OUTFLOW], volume

    def ventricle_beats(self, steps: int) -> dict[str, VentricleBeat]:
        """Return what each ventricle did in the solved beat, by its name."""
        beats, trace = {}, self.kernel.trace[:steps]
        for (name, element), (_, valve) in pairwise(self._arrangement.elements.items()):
            if isinstance(element, Chamber) and element.is_ventricle:
                row, rows = self._row_of[name], np.empty((steps, 4))
                rows[:, :3] = trace[:, row]
                rows[:, _VOLUME] += element.unstressed_volume
                rows[:, 3] = trace[:, (row + 1) % trace.shape[1], _PRESSURE]
                beats[name] = VentricleBeat(element, valve, self._arrangement.period, rows)
        return beats
