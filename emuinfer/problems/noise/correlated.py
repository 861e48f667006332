"""Which model of correlated noise suits a signal."""

from emuinfer.problems.noise.autoregressive import AutoregressiveNoise
from emuinfer.problems.noise.base import Context, SignalNoise
from emuinfer.problems.noise.harmonics import resolves_harmonics
from emuinfer.problems.noise.independent import IndependentNoise
from emuinfer.problems.noise.spectral import SpectralNoise
from emuinfer.problems.signal import Signal


def correlated_noise(signal: Signal, context: Context) -> SignalNoise:
    """Both are scaled by the best fit, so the search for that takes the noise as independent."""
    if context.residual is None or not signal.is_series:
        return IndependentNoise(signal, context)
    return (SpectralNoise if resolves_harmonics(signal) else AutoregressiveNoise)(signal, context)
