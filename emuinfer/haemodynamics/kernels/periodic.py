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
from emuinfer.haemodynamics.kernels.boundaries import OUTLET, Outlets, wave_impedance
from emuinfer.haemodynamics.kernels.coefficients import Medium, Vessels, set_coefficients
from emuinfer.haemodynamics.kernels.initial import mean_drain, set_lumped_state, set_outlets
from emuinfer.haemodynamics.kernels.points import Points
from emuinfer.haemodynamics.kernels.spectra import Spectra, renew_pressures
from emuinfer.haemodynamics.kernels.walls import INVERSE_ROOT, Wall, distensibility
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
    mesh: Array,
    grid: Grid,
    loads: Floats,
    spectra: Spectra,
    inflow: Inflow,
    medium: Medium,
    control: Control,
    probes: Probes,
    vessels: Vessels,
) -> tuple[int, int, int, float, Floats]:
    """Return the status, the node at fault, the beats run, the time step and the probes' trace.

    The trace comes from a beat that is seen to end where it began, never from an extrapolation.
    """
    nodes, cells = mesh[0], mesh[1]
    count = grid.vessel.size
    trace = np.empty((0, probes.cells.size, 3))
    outlets = np.empty(grid.outlet_nodes.size, OUTLET)
    resistance = set_outlets(outlets, grid, loads, medium.density)
    set_coefficients(nodes, cells, grid, medium, vessels)
    # Some outlet's mean pressure is at least this, and so is the inlet's.
    least_pressure = mean_drain(outlets, resistance) + resistance * inflow.mean
    least_pressure -= medium.reference_pressure
    if medium.wall.law == INVERSE_ROOT and least_pressure >= nodes.stiffness[0]:
        return OVERLOADED, 0, 0, 0.0, trace

    amplitudes = spectra.amplitudes.reshape(-1)
    size = 2 * count + outlets.size + amplitudes.size
    scales, start = np.empty(size), np.empty(size)
    residuals, images = np.empty((_MEMORY, size)), np.empty((_MEMORY, size))
    retries = remembered = 0
    fresh, dt = True, 0.0
    for beat in range(1, control.max_beats + 1):
        if fresh:
            set_lumped_state(nodes, outlets, grid, inflow, medium, resistance)
            for i in range(amplitudes.size):
                amplitudes[i] = 0.0
            _set_scales(nodes, count, medium.wall, scales)
            dt = _FIRST_COURANT / signal_rate(nodes, count, medium)[0] / 2.0**retries
        dt = min(dt, inflow.period / control.min_steps)
        if not inflow.period / dt <= control.max_steps:
            return TOO_LONG, 0, beat - 1, dt, trace
        trace = np.empty((int(inflow.period / dt) + 1, probes.cells.size, 3))
        _read_state(nodes, outlets, amplitudes, count, scales, start)
        status, node, rate = run_beat(
            nodes, cells, outlets, spectra, grid, inflow, medium, probes, dt, trace
        )
        if status != SOLVED:
            if retries == _RETRIES:
                return status, node, beat, dt, trace
            retries, remembered, fresh = retries + 1, 0, True
            continue
        renew_pressures(spectra, outlets, nodes, medium.wall, inflow.period)
        if fresh or rate * dt > 1.0:
            # The step that the beat itself asks for is continuous in the inputs, whatever was
            # guessed.
            dt = COURANT / rate / (1.0 if fresh and retries < _RETRIES else 1.1)
            remembered, fresh = 0, False
            continue
        _read_state(nodes, outlets, amplitudes, count, scales, images[remembered])
        change = 0.0
        for i in range(size):
            residuals[remembered, i] = images[remembered, i] - start[i]
            change += residuals[remembered, i] ** 2
        if not np.isfinite(change):
            return UNSTABLE, 0, beat, dt, trace
        if _largest(residuals[remembered]) < control.tolerance:
            return SOLVED, 0, beat, dt, trace
        extrapolate(residuals, images, remembered, start)
        _write_state(nodes, outlets, amplitudes, count, scales, start)
        remembered = (remembered + 1) % _MEMORY
    return NOT_PERIODIC, 0, control.max_beats, dt, trace


@inner
def _set_scales(nodes: Points, count: int, wall: Wall, scales: Floats) -> None:
    """Express every unknown as a pressure: a flow by the pressure of the wave that carries it."""
    for i in range(scales.size):
        scales[i] = 1.0
    for i in range(count):
        scales[i] = 1.0 / distensibility(wall, nodes, i)
        scales[count + i] = wave_impedance(wall, nodes, i)


@inner
def _read_state(
    nodes: Points, outlets: Outlets, amplitudes: Floats, count: int, scales: Floats, state: Floats
) -> None:
    for i in range(count):
        state[i] = nodes.dilation[i] * scales[i]
        state[count + i] = nodes.flow[i] * scales[count + i]
    for k in range(outlets.size):
        state[2 * count + k] = outlets[k].pressure
    first = 2 * count + outlets.size
    for i in range(amplitudes.size):
        state[first + i] = amplitudes[i]


@inner
def _write_state(
    nodes: Points, outlets: Outlets, amplitudes: Floats, count: int, scales: Floats, state: Floats
) -> None:
    for i in range(count):
        nodes.dilation[i] = state[i] / scales[i]
        nodes.flow[i] = state[count + i] / scales[count + i]
    for k in range(outlets.size):
        outlets[k].pressure = state[2 * count + k]
    first = 2 * count + outlets.size
    for i in range(amplitudes.size):
        amplitudes[i] = state[first + i]


@inner
def _largest(values: Floats) -> float:
    largest = 0.0
    for i in range(values.size):
        largest = max(largest, abs(values[i]))
    return largest
