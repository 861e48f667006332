"""Outlets of any impedance: a Windkessel, and in series a pressure that makes up the difference.

That pressure is a Fourier series. It is fixed during a beat and renewed from the beat's flow, so a
step pays only for a look-up, and the periodic state has the exact impedance at each harmonic.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.machinery.compiled import inner

_SAMPLES_PER_HARMONIC = 4


class Spectra(NamedTuple):
    """Tables have a column for each sample."""

    impedances: Array  # (outlets, harmonics from the first), over the density
    analysis: Floats  # from the table of flows to cosine and sine amplitudes
    synthesis: Floats  # from amplitudes to the table of pressures
    amplitudes: Floats  # of each outlet in turn, two for each harmonic
    pressures: Floats
    flows: Floats


@cache
def fourier_tables(harmonics: int) -> tuple[Floats, Floats]:
    """Return `analysis` and `synthesis`, which undo the smoothing by bins and by lines."""
    samples = _SAMPLES_PER_HARMONIC * (harmonics + 1)
    cycles = np.arange(1, harmonics + 1)[:, None] / samples  # in a sample
    waves = np.exp(-2j * np.pi * cycles * np.arange(samples + 2))

    def rows(table: Array) -> Floats:
        return np.stack([table.real, table.imag], axis=1).reshape(-1, samples + 2)

    return rows(2 * waves / samples / np.sinc(cycles)), rows(waves / np.sinc(cycles) ** 2)


@inner
def begin_beat(spectra: Spectra) -> None:
    """Tabulate the pressures, and forget the flows."""
    rows = spectra.synthesis.shape[0]
    for k in range(spectra.flows.shape[0]):
        pressures, flows = spectra.pressures[k], spectra.flows[k]
        for m in range(pressures.size):
            pressures[m] = flows[m] = 0.0
        for row in range(rows):
            amplitude, wave = spectra.amplitudes[k * rows + row], spectra.synthesis[row]
            for m in range(pressures.size):
                pressures[m] += amplitude * wave[m]


@inner
def apply_pressures(spectra: Spectra, mesh: Mesh, phase: float) -> None:
    """Give each outlet its pressure at a share of the beat."""
    position = phase * (spectra.pressures.shape[1] - 2)
    m = np.uint32(position)
    after, far = np.uint32(m + 1), position - m
    for k in range(spectra.flows.shape[0]):
        near = spectra.pressures[k, m]
        mesh.ports.extra_pressure[k] = near + far * (spectra.pressures[k, after] - near)


@inner
def collect_flows(spectra: Spectra, mesh: Mesh, start: float, end: float) -> None:
    """Share a step's outflow, between two phases, among the samples that it overlaps."""
    samples = spectra.flows.shape[1] - 2
    start, end = start * samples + 0.5, end * samples + 0.5
    for m in range(int(start), int(end) + 1):
        inside = min(end, m + 1.0) - max(start, m)
        for k in range(spectra.flows.shape[0]):
            spectra.flows[k, np.uint32(m)] += inside * mesh.ports.flow[k]


@inner
def renew_pressures(spectra: Spectra, mesh: Mesh, nodes: Array, period: float) -> None:
    """Set each amplitude to what the true impedance would make of the wave that came."""
    rows = spectra.synthesis.shape[0]
    for k in range(spectra.flows.shape[0]):
        flows, source = spectra.flows[k], mesh.nodes.impedance[nodes[k]]
        proximal, distal = mesh.ports.proximal_resistance[k], mesh.ports.distal_resistance[k]
        lag = 2.0 * np.pi / period * distal * mesh.ports.compliance[k]
        for h in range(spectra.impedances.shape[1]):
            cosine, sine = spectra.analysis[2 * h], spectra.analysis[2 * h + 1]
            real = imag = 0.0
            for m in range(flows.size):
                real += cosine[m] * flows[m]
                imag += sine[m] * flows[m]
            own = proximal + distal / complex(1.0, (h + 1) * lag)
            true, amplitudes = spectra.impedances[k, h], spectra.amplitudes[k * rows :]
            wave = complex(real, imag) * (own + source)
            wave += complex(amplitudes[2 * h], amplitudes[2 * h + 1])
            pressure = (true - own) * wave / (true + source)
            amplitudes[2 * h], amplitudes[2 * h + 1] = pressure.real, pressure.imag
