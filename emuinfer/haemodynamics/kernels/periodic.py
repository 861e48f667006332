"""The search for the periodic state, from a configuration to waveforms in one compiled call."""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.anderson import extrapolate, remember
from emuinfer.haemodynamics.kernels.beat import LONG, SHORT, USUAL, run_beat
from emuinfer.haemodynamics.kernels.coefficients import (
    Medium,
    Vessels,
    set_coefficients,
    time_coefficients,
)
from emuinfer.haemodynamics.kernels.health import NOT_PERIODIC, OVERLOADED, SOLVED, UNSTABLE
from emuinfer.haemodynamics.kernels.heart import Heart, fill_heart
from emuinfer.haemodynamics.kernels.initial import set_lumped_state, set_wave_speeds
from emuinfer.haemodynamics.kernels.ports import set_ports, time_ports
from emuinfer.haemodynamics.kernels.probes import Probes
from emuinfer.haemodynamics.kernels.spectra import Spectra, renew_pressures
from emuinfer.haemodynamics.kernels.state import (
    Layout,
    finish_filling,
    read_state,
    set_filling,
    write_state,
)
from emuinfer.haemodynamics.kernels.walls import INVERSE_ROOT
from emuinfer.machinery.compiled import as_int, inner, kernel
from emuinfer.machinery.records import fields_of

_MEMORY = 24  # beats, after which the acceleration starts afresh


class Control(NamedTuple):
    """When to stop."""

    tolerance: float  # largest change over a beat, as a pressure over the density
    rough_tolerance: float  # the same, for the beats of long steps
    max_beats: int


@kernel
def solve_periodic(
    memory: Array,
    grid: Grid,
    loads: Floats,
    spectra: Spectra | None,
    inflow: Inflow,
    heart: Heart | None,
    medium: Medium,
    control: Control,
    probes: Probes,
    vessels: Vessels,
) -> tuple[int, int, int, Floats]:
    """Return the status, the node at fault, the beats run and the probes' trace.

    Beats of long steps come near the periodic state, and learn how a beat responds to its start.
    The trace comes from a beat that is seen to end where it began, never from an extrapolation.
    After a failure the search begins again with shorter steps.
    """
    mesh, count, columns = fields_of(memory), grid.segment.size, inflow.means.shape[1]
    trace = np.empty((columns, probes.cells.size, 3))
    resistance, drain = set_ports(mesh, loads, medium.density)
    set_coefficients(mesh, grid, medium, vessels)
    # Some outlet's mean pressure is at least this, and so is a single inlet's.
    pressure = drain + resistance * inflow.scale * inflow.mean
    is_bounded = medium.wall.law == INVERSE_ROOT and len(inflow.means) == 1 and heart is None
    inlet = grid.along[0]
    if is_bounded and pressure - medium.reference_pressure >= mesh.nodes.stiffness[inlet]:
        return OVERLOADED, as_int(inlet), 0, trace
    set_wave_speeds(mesh, count, medium, pressure)

    amplitudes = np.empty(0) if spectra is None else spectra.amplitudes
    of_heart, conductance = np.empty(0), 1.0 / resistance
    if heart is not None:
        of_heart, conductance = heart.scales, conductance + heart.conductance
    size = 2 * count + len(loads) + amplitudes.size + of_heart.size
    layout = Layout(count, len(loads), amplitudes, of_heart, np.empty(size), np.empty(size))
    set_filling(mesh, layout, inflow.period * conductance)
    start, residuals, images = np.empty(size), np.empty((_MEMORY, size)), np.empty((_MEMORY, size))
    system, stride, timed, row, fresh = (
        np.empty(grid.plan.size),
        as_int(LONG),
        0,
        as_int(0),
        True,
    )
    for beat in range(1, control.max_beats + 1):
        if fresh:
            set_lumped_state(mesh, grid, inflow, medium, resistance, drain)
            for i in range(amplitudes.size):
                amplitudes[i] = 0.0
            if heart is not None:
                fill_heart(mesh, heart)
            row, fresh = 0, False
        is_first, timed = timed != stride, stride
        if is_first:
            time_coefficients(mesh, grid, medium, inflow.period * stride / columns)
            time_ports(mesh, len(loads), inflow.period * stride / columns)
        read_state(mesh, layout, start)
        status, node = run_beat(
            mesh, grid, spectra, inflow, heart, medium, probes, stride, system, trace
        )
        if spectra is not None:
            renew_pressures(spectra, mesh, grid.loaded, inflow.period)
        row = row if is_first else (row + 1) % _MEMORY
        image, change = images[row], residuals[row]
        read_state(mesh, layout, image)
        largest = _subtract(image, start, change)
        if status != SOLVED or not np.isfinite(largest):
            if stride == SHORT:
                return UNSTABLE if status == SOLVED else status, node, beat, trace
            stride, fresh = USUAL if stride == LONG else SHORT, True
            continue
        if stride != LONG and largest < control.tolerance:
            return SOLVED, 0, beat, trace[: columns // stride]
        finish_filling(layout, change, image)
        if row and not is_first:
            remember(residuals, images, row - 1)
        extrapolate(residuals, images, row, start)
        if stride == LONG and (largest < control.rough_tolerance or beat == _MEMORY - 1):
            stride = USUAL
        write_state(mesh, layout, start, stride / timed)
    return NOT_PERIODIC, 0, control.max_beats, trace


@inner
def _subtract(end: Floats, start: Floats, change: Floats) -> float:
    """Set the change, and return its largest size, which is NaN if any is."""
    largest = total = 0.0
    for i in range(change.size):
        change[i] = end[i] - start[i]
        largest, total = max(largest, abs(change[i])), total + change[i]
    return largest if np.isfinite(total) else np.nan
