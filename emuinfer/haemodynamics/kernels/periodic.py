"""The iteration to the periodic state, from a configuration to waveforms in one compiled call.

A beat maps the state x at its start to the state b(x) at its end, and the periodic state has
b(x) = x. Plain cycling would need as many beats as the outlets take to fill. So each beat's result
is improved twice. First `state.finish_filling` adds the slow filling that is still to come, which
gives the *image* g. Then Anderson acceleration (Walker and Ni 2011) mixes the images of the beats
so far, with the weights by which their residuals cancel best:

    r_k = b(x_k) − x_k
    γ = argmin ‖r_k − Σ_j γ_j (r_j − r_{j+1})‖₂
    x_{k+1} = g_k − Σ_j γ_j (g_j − g_{j+1})

The differences of the residuals are made orthonormal as they arrive, by modified Gram-Schmidt, and
those of the images are transformed alike. Each γ_j is then one inner product.

    Symbol   In the code    Is (all are vectors of `state`, in cm²/s²)
    x_k      start          The state at the start of beat k
    r_k      residuals[k]   Its change over that beat
    g_k      images[k]      The state at the end of that beat, with the filling completed

The first beats take LONG steps, until max |r| is below a coarse tolerance. They come near the
periodic state cheaply, and their differences are kept, since they show how a beat responds to its
start. Beats of USUAL steps follow, until max |r| is below the tolerance. The result comes from a
beat that is seen to end where it began, and never from an extrapolation. After a failure the
iteration begins again with shorter steps.
"""

from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.grid import Grid, Inflow
from emuinfer.haemodynamics.kernels.beat import (
    LONG,
    NOT_PERIODIC,
    OVERLOADED,
    SHORT,
    SOLVED,
    UNFILLED,
    UNSTABLE,
    USUAL,
    run_beat,
)
from emuinfer.haemodynamics.kernels.coefficients import (
    Medium,
    Vessels,
    set_coefficients,
    set_step_coefficients,
)
from emuinfer.haemodynamics.kernels.lumped import (
    NO_NETWORK,
    Lumped,
    set_first_volumes,
    venous_pressure,
)
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.haemodynamics.kernels.ports import set_port_step, set_ports
from emuinfer.haemodynamics.kernels.probes import Probes
from emuinfer.haemodynamics.kernels.spectra import Spectra
from emuinfer.haemodynamics.kernels.state import (
    StateLayout,
    finish_filling,
    read_state,
    set_filling,
    set_first_guess,
    set_wave_speeds,
    stressed_volume,
    write_state,
)
from emuinfer.haemodynamics.kernels.walls import INVERSE_ROOT
from emuinfer.machinery.compiler.jit import as_int, inner, kernel
from emuinfer.machinery.compiler.records import fields_of

# After so many beats the acceleration starts afresh. A usual solve needs under ten, so this
# judgement matters only to hard ones. Each beat that is remembered takes two state vectors.
_HISTORY_BEATS = 24
# A difference is dropped if orthogonalisation leaves less than this share of its squared norm.
# Under half of its digits would then be more than rounding error.
_LEAST_INDEPENDENT = 1e-16


class StoppingRule(NamedTuple):
    """When the iteration ends. The tolerances are on max |r|, as pressures over the density."""

    tolerance: float
    coarse_tolerance: float  # at which the beats of LONG steps end
    max_beats: int


@kernel
def solve_periodic(
    memory: Array,
    grid: Grid,
    loads: Floats,
    spectra: Spectra | None,
    inflow: Inflow,
    lumped: Lumped | None,
    medium: Medium,
    stopping: StoppingRule,
    probes: Probes,
    vessels: Vessels,
) -> tuple[int, int, int, Floats]:
    """Find the periodic beat.

    Args:
        memory: One record of `mesh_dtype`, which need not be filled.
        grid: The nodes, the spans and the joints. A circulation that is all lumped has none.
        loads: A row of R1, R2, C and the drain's pressure for each port, in CGS.
        spectra: The outlets' true impedances, or None if they are Windkessels.
        inflow: The inlets' waveforms.
        lumped: The lumped elements, or None if every inlet is a given wave.
        medium: The physics.
        stopping: The tolerances, and the limit on beats.
        probes: Where to record.
        vessels: The sizes and the walls.

    Returns:
        A status of `beat`, the node at fault, the number of beats run, and the trace of `probes`.
        The trace has a meaning only if the status is SOLVED.
    """
    mesh, node_count, columns = fields_of(memory), grid.segment.size, inflow.means.shape[1]
    trace = np.empty((columns, probes.cells.size, 3))
    resistance, drain = set_ports(mesh, loads, medium.density)
    set_coefficients(mesh, grid, medium, vessels)
    drain = _first_drain(lumped, drain)

    # Some outlet's mean pressure is at least this, and so is a single inlet's. The inverse-root
    # wall carries no more than its stiffness K, so some failures are plain before any beat.
    pressure = drain + resistance * inflow.scale * inflow.total_mean
    has_limit = medium.wall.law == INVERSE_ROOT and len(inflow.means) == 1 and lumped is None
    inlet = as_int(grid.ordered_cells[0]) if has_limit else 0
    if has_limit and pressure - medium.reference_pressure >= mesh.nodes.stiffness[inlet]:
        return OVERLOADED, inlet, 0, trace
    set_wave_speeds(mesh, node_count, medium, pressure)

    amplitudes = np.empty(0) if spectra is None else spectra.amplitudes
    lumped_scales = np.empty(0) if lumped is None else lumped.state_scales
    size = 2 * node_count + len(loads) + amplitudes.size + lumped_scales.size
    layout = StateLayout(
        node_count, len(loads), amplitudes, lumped_scales, np.zeros(size), np.zeros(size)
    )
    _set_any_filling(mesh, layout, lumped, inflow.period, resistance)

    start, system = np.empty(size), np.empty(grid.plan.size)
    residuals, images = np.empty((_HISTORY_BEATS, size)), np.empty((_HISTORY_BEATS, size))
    stride, last_stride = as_int(LONG), 0
    row, needs_first_guess = as_int(0), True
    for beat in range(1, stopping.max_beats + 1):
        if needs_first_guess:
            set_first_guess(mesh, grid, inflow, medium, amplitudes, resistance, drain)
            row, needs_first_guess = 0, False
            if not _fill_elements(mesh, grid, lumped, medium):
                return UNFILLED, 0, beat, trace
        is_new_stride = last_stride != stride
        last_stride = stride
        if is_new_stride:
            dt = inflow.period * stride / columns
            set_step_coefficients(mesh, grid, medium, dt)
            set_port_step(mesh, len(loads), dt)

        read_state(mesh, layout, start)
        status, node = run_beat(
            mesh, grid, spectra, inflow, lumped, medium, probes, stride, system, trace
        )
        # Another stride is another map, so its first beat replaces the latest row. No difference
        # is then taken between beats of two strides.
        row = row if is_new_stride else (row + 1) % _HISTORY_BEATS
        image, residual = images[row], residuals[row]
        read_state(mesh, layout, image)
        largest = _set_residual(image, start, residual)

        if status != SOLVED or not np.isfinite(largest):
            if stride == SHORT:
                return (UNSTABLE if status == SOLVED else status), node, beat, trace
            stride = USUAL if stride == LONG else SHORT
            needs_first_guess = True
            continue
        if stride != LONG and largest < stopping.tolerance:
            return SOLVED, 0, beat, trace[: columns // stride]

        finish_filling(layout, residual, image)
        _accelerate(residuals, images, row, is_new_stride, start)
        if stride == LONG and (largest < stopping.coarse_tolerance or beat == _HISTORY_BEATS - 1):
            stride = USUAL
        write_state(mesh, layout, start, stride / last_stride)
    return NOT_PERIODIC, 0, stopping.max_beats, trace


@inner
def _first_drain(lumped: Lumped | None, of_ports: float) -> float:
    """Return the pressure that the outlets drain to at first: their own, or that of any veins."""
    if lumped is None:
        return of_ports
    if lumped.is_closed and lumped.network != NO_NETWORK:
        return venous_pressure(lumped, lumped.first_volumes[lumped.network + 1])
    return of_ports


@inner
def _set_any_filling(
    mesh: Mesh, layout: StateLayout, lumped: Lumped | None, period: float, resistance: float
) -> None:
    """Set how the network fills, unless it lies in a closed circulation."""
    if lumped is None:
        set_filling(mesh, layout, period * (1.0 / resistance))
    elif not lumped.is_closed:
        set_filling(mesh, layout, period * (1.0 / resistance + lumped.conductance))


@inner
def _fill_elements(mesh: Mesh, grid: Grid, lumped: Lumped | None, medium: Medium) -> bool:
    """Give any lumped elements their first volumes, and tell whether there is blood enough."""
    if lumped is None:
        return True
    return set_first_volumes(mesh, lumped, stressed_volume(mesh, grid, medium))


@inner
def _accelerate(
    residuals: Floats, images: Floats, newest: int, is_new_stride: bool, next_start: Floats
) -> None:
    """Take in the latest beat, which is in row `newest`, and set the start of the next."""
    if newest and not is_new_stride:
        _store_difference(residuals, images, newest - 1)
    _extrapolate(residuals, images, newest, next_start)


@inner
def _set_residual(end: Floats, start: Floats, residual: Floats) -> float:
    """Set the residual to end − start. Return max |r|, or NaN if any element is not finite."""
    largest = total = 0.0
    for i in range(residual.size):
        residual[i] = end[i] - start[i]
        largest, total = max(largest, abs(residual[i])), total + residual[i]
    return largest if np.isfinite(total) else np.nan


@inner
def _store_difference(residuals: Floats, images: Floats, row: int) -> None:
    """Replace a row by its difference from the next, made orthonormal to the earlier rows."""
    size = residuals.shape[1]
    for i in range(size):
        residuals[row, i] -= residuals[row + 1, i]
        images[row, i] -= images[row + 1, i]
    square_before = _dot(residuals, row, row)
    for earlier in range(row):
        overlap = _dot(residuals, earlier, row)
        for i in range(size):
            residuals[row, i] -= overlap * residuals[earlier, i]
            images[row, i] -= overlap * images[earlier, i]
    square = _dot(residuals, row, row)
    scale = 1.0 / np.sqrt(square) if square > _LEAST_INDEPENDENT * square_before else 0.0
    for i in range(size):
        residuals[row, i] *= scale
        images[row, i] *= scale


@inner
def _extrapolate(residuals: Floats, images: Floats, newest: int, next_start: Floats) -> None:
    """Set `next_start` to Anderson's mix of the images.

    Row `newest` holds the latest beat, and the earlier rows hold the orthonormal differences.
    """
    for i in range(next_start.size):
        next_start[i] = images[newest, i]
    for row in range(newest):
        weight = _dot(residuals, row, newest)  # γ
        for i in range(next_start.size):
            next_start[i] -= weight * images[row, i]


@inner
def _dot(rows: Floats, first: int, second: int) -> float:
    """Return the inner product of two rows."""
    total = 0.0
    for i in range(rows.shape[1]):
        total += rows[first, i] * rows[second, i]
    return total
