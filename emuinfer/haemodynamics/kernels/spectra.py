"""Outlets of any impedance: a Windkessel, and in series a pressure that makes up the difference.

That pressure, P_extra of `ports`, is a Fourier series. It is fixed during a beat and renewed from
the beat's flow, so a step pays only for a look-up. At each harmonic, the periodic state must have

    P_extra = (Z − Z_w) q

The flow q would change if P_extra did, so this is not used as it stands. The vessel is taken as a
source of the pressure U behind its characteristic impedance. The last beat gives U, and the next
beat gets the pressure that the true load would draw from that source:

    U = (Z_w + Z_c) q + P_extra,   and then   P_extra ← (Z − Z_w) U/(Z + Z_c)

A fixed point of this has the exact impedance at each harmonic, whatever Z_c is.

    Symbol       Unit       Is (pressures are over the density)
    q            cm³/s      The complex amplitude of the outflow
    P_extra, U   cm²/s²     Those of the correction, and of the source
    Z            1/(cm s)   The outlet's true impedance
    Z_w          1/(cm s)   That of its Windkessel, R₁ + R₂/(1 + iω R₂ C)
    Z_c          1/(cm s)   The characteristic impedance of the vessel at the outlet
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.haemodynamics.kernels.mesh import Mesh
from emuinfer.machinery.compiler.jit import inner

# Twice the least that the highest harmonic needs. Fewer would alias more, and more would lengthen
# the transforms of every beat.
_SAMPLES_PER_HARMONIC = 4
_WRAPPED_SAMPLES = 2  # a table goes on into the next beat, so that no index need wrap round


class Spectra(NamedTuple):
    """The outlets' impedances, and the work arrays of their corrections."""

    impedances: Array  # (outlets, harmonics from the first): Z
    analysis: Floats  # (2 × harmonics, samples): from the table of flows to amplitudes
    synthesis: Floats  # (2 × harmonics, samples): from amplitudes to the table of pressures
    amplitudes: Floats  # of P_extra: for each outlet in turn, each harmonic's real and imaginary
    pressures: Floats  # (outlets, samples): P_extra over the beat
    flows: Floats  # (outlets, samples): the mean outflow in a bin round each sample


@cache
def fourier_tables(harmonics: int) -> tuple[Floats, Floats]:
    """Return the matrices `analysis` and `synthesis` of `Spectra`.

    Averaging the flow in bins multiplies a harmonic by a sinc, and joining the pressures by
    straight lines multiplies it by the square of that. The matrices undo both.
    """
    samples = _SAMPLES_PER_HARMONIC * (harmonics + 1)
    columns = samples + _WRAPPED_SAMPLES
    cycles = np.arange(1, harmonics + 1)[:, None] / samples  # from one sample to the next
    waves = np.exp(-2j * np.pi * cycles * np.arange(columns))

    def interleaved(table: Array) -> Floats:
        return np.stack([table.real, table.imag], axis=1).reshape(-1, columns)

    analysis = interleaved(2 * waves / samples / np.sinc(cycles))
    synthesis = interleaved(waves / np.sinc(cycles) ** 2)
    return analysis, synthesis


@inner
def tabulate_corrections(spectra: Spectra) -> None:
    """Tabulate each outlet's P_extra for the coming beat, and clear its table of flows."""
    rows = spectra.synthesis.shape[0]
    for outlet in range(spectra.flows.shape[0]):
        pressures, flows = spectra.pressures[outlet], spectra.flows[outlet]
        for sample in range(pressures.size):
            pressures[sample] = flows[sample] = 0.0
        for row in range(rows):
            amplitude, wave = spectra.amplitudes[outlet * rows + row], spectra.synthesis[row]
            for sample in range(pressures.size):
                pressures[sample] += amplitude * wave[sample]


@inner
def apply_corrections(spectra: Spectra, mesh: Mesh, phase: float) -> None:
    """Give each outlet its P_extra at a fraction of the beat, by linear interpolation."""
    position = phase * (spectra.pressures.shape[1] - _WRAPPED_SAMPLES)
    sample = np.uint32(position)
    next_sample, fraction = np.uint32(sample + 1), position - sample
    for outlet in range(spectra.flows.shape[0]):
        before = spectra.pressures[outlet, sample]
        rise = spectra.pressures[outlet, next_sample] - before
        mesh.ports.extra_pressure[outlet] = before + fraction * rise


@inner
def collect_flows(spectra: Spectra, mesh: Mesh, start_phase: float, end_phase: float) -> None:
    """Share the outflow of the latest step among the bins that the step overlaps."""
    samples = spectra.flows.shape[1] - _WRAPPED_SAMPLES
    start, end = start_phase * samples + 0.5, end_phase * samples + 0.5
    for sample in range(int(start), int(end) + 1):
        overlap = min(end, sample + 1.0) - max(start, sample)
        for outlet in range(spectra.flows.shape[0]):
            spectra.flows[outlet, np.uint32(sample)] += overlap * mesh.ports.flow[outlet]


@inner
def renew_corrections(spectra: Spectra, mesh: Mesh, port_nodes: Array, period: float) -> None:
    """Update the amplitudes of P_extra from the flows of the beat that has just ended."""
    rows = spectra.synthesis.shape[0]
    for outlet in range(spectra.flows.shape[0]):
        flows = spectra.flows[outlet]
        characteristic = mesh.nodes.impedance[port_nodes[outlet]]  # Z_c
        proximal = mesh.ports.proximal_resistance[outlet]
        distal = mesh.ports.distal_resistance[outlet]
        lag = 2.0 * np.pi / period * distal * mesh.ports.compliance[outlet]  # ω R₂ C at harmonic 1
        for h in range(spectra.impedances.shape[1]):
            cosine, sine = spectra.analysis[2 * h], spectra.analysis[2 * h + 1]
            real = imag = 0.0
            for sample in range(flows.size):
                real += cosine[sample] * flows[sample]
                imag += sine[sample] * flows[sample]
            windkessel = proximal + distal / complex(1.0, (h + 1) * lag)  # Z_w
            impedance = spectra.impedances[outlet, h]  # Z
            amplitudes = spectra.amplitudes[outlet * rows :]
            source = complex(real, imag) * (windkessel + characteristic)  # U
            source += complex(amplitudes[2 * h], amplitudes[2 * h + 1])
            correction = (impedance - windkessel) * source / (impedance + characteristic)
            amplitudes[2 * h], amplitudes[2 * h + 1] = correction.real, correction.imag
