"""The search for the periodic state, from a configuration to waveforms in one compiled call."""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.anderson import extrapolate
from emuinfer.haemodynamics.kernels.beat import (
    NOT_PERIODIC,
    OVERLOADED,
    SOLVED,
    TOO_LONG,
    UNSTABLE,
    Probes,
    run_beat,
    signal_rate,
)
from emuinfer.haemodynamics.kernels.coefficients import Medium, Vessels, set_coefficients
from emuinfer.haemodynamics.kernels.initial import set_lumped_state, set_ports
from emuinfer.haemodynamics.kernels.spectra import Spectra, renew_pressures
from emuinfer.haemodynamics.kernels.state import (
    Layout,
    finish_filling,
    read_state,
    set_scales,
    write_state,
)
from emuinfer.haemodynamics.kernels.viscous import Voigt
from emuinfer.haemodynamics.kernels.walls import INVERSE_ROOT
from emuinfer.machinery.compiled import inner, kernel

COURANT = 0.93  # of the fastest signal seen in the first beat
_FIRST_COURANT = 0.7  # of the fastest signal in the guessed state
_RETRIES = 2  # each with a shorter step
_MEMORY = 24  # beats, after which the acceleration starts afresh


class Control(NamedTuple):
    """When to stop."""

    tolerance: float  # largest change over a beat, as a pressure over the density
    max_beats: int
    min_steps: float
    max_steps: float


@kernel
def solve_periodic(
    memory: Array,
    grid: Grid,
    loads: Floats,
    spectra: Spectra,
    voigt: Voigt | None,
    inflow: Inflow,
    medium: Medium,
    control: Control,
    probes: Probes,
    vessels: Vessels,
) -> tuple[int, int, int, float, Floats]:
    """Return the status, the node at fault, the beats run, the time step and the probes' trace.

    The trace comes from a beat that is seen to end where it began, never from an extrapolation.
    """
    mesh, count = memory[0], grid.segment.size
    columns = 3 if voigt is None else 4
    trace = np.empty((0, probes.cells.size, columns))
    resistance, drain = set_ports(mesh.ports, loads, medium.density)
    set_coefficients(mesh, grid, medium, vessels)
    # Some outlet's mean pressure is at least this, and so is a single inlet's.
    least_pressure = drain + resistance * inflow.scale * inflow.mean - medium.reference_pressure
    is_bounded = medium.wall.law == INVERSE_ROOT and len(inflow.integrals) == 1
    if is_bounded and least_pressure >= mesh.nodes.stiffness[0]:
        return OVERLOADED, 0, 0, 0.0, trace

    amplitudes = spectra.amplitudes.reshape(-1)
    size = 2 * count + len(loads) + amplitudes.size
    layout = Layout(count, len(loads), amplitudes, np.empty(size), np.empty(size), np.empty(size))
    start, residuals, images = np.empty(size), np.empty((_MEMORY, size)), np.empty((_MEMORY, size))
    retries = remembered = 0
    fresh, dt, longest = True, 0.0, inflow.period / control.min_steps
    for beat in range(1, control.max_beats + 1):
        if fresh:
            lost = set_lumped_state(mesh, grid, inflow, medium, resistance, drain)
            for i in range(amplitudes.size):
                amplitudes[i] = 0.0
            set_scales(mesh, layout, lost)
            rate = signal_rate(mesh.nodes, count, medium)[0]
            dt = min(_FIRST_COURANT / rate, longest) / 2.0**retries
        dt = min(dt, longest)
        if not inflow.period / dt <= control.max_steps:
            return TOO_LONG, 0, beat - 1, dt, trace
        trace = np.empty((int(inflow.period / dt) + 1, probes.cells.size, columns))
        read_state(mesh, layout, start)
        status, node, rate = run_beat(mesh, spectra, voigt, grid, inflow, medium, probes, dt, trace)
        if status != SOLVED:
            if retries == _RETRIES:
                return status, node, beat, dt, trace
            retries, remembered, fresh = retries + 1, 0, True
            continue
        renew_pressures(spectra, mesh, grid.joints.loaded, inflow.period)
        image, change = images[remembered], residuals[remembered]
        read_state(mesh, layout, image)
        largest = _subtract(image, start, change)
        if not np.isfinite(largest):
            return UNSTABLE, 0, beat, dt, trace
        finish_filling(layout, change, image)
        if fresh or rate * dt > 1.0:
            # The step that the beat itself asks for is continuous in the inputs, whatever was
            # guessed.
            dt = COURANT / rate / (1.0 if fresh and retries < _RETRIES else 1.1)
            remembered, fresh = 0, False
            write_state(mesh, layout, image)
        elif largest < control.tolerance:
            return SOLVED, 0, beat, dt, trace
        else:
            extrapolate(residuals, images, remembered, start)
            write_state(mesh, layout, start)
            remembered = (remembered + 1) % _MEMORY
    return NOT_PERIODIC, 0, control.max_beats, dt, trace


@inner
def _subtract(end: Floats, start: Floats, change: Floats) -> float:
    """Set the change, and return its largest size, which is NaN if any is."""
    largest = total = 0.0
    for i in range(change.size):
        change[i] = end[i] - start[i]
        largest, total = max(largest, abs(change[i])), total + change[i]
    return largest if np.isfinite(total) else np.nan
