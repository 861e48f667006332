"""Which model of correlated noise suits a signal."""

from emuinfer.problems.noise.autoregressive import AutoregressiveNoise
from emuinfer.problems.noise.base import Context, SignalNoise
from emuinfer.problems.noise.harmonics import resolves_harmonics
from emuinfer.problems.noise.independent import IndependentNoise
from emuinfer.problems.noise.smooth import SmoothNoise, resolves_cosines
from emuinfer.problems.noise.spectral import SpectralNoise
from emuinfer.problems.signal import Signal


def correlated_noise(signal: Signal, context: Context) -> SignalNoise:
    """Return the model for a beat, for a series with rough errors, or for one with smooth errors.

    All are scaled by the best fit, so the search for that takes the noise as independent.
    """
    if context.residual is None or not signal.is_series:
        return IndependentNoise(signal, context)
    if resolves_harmonics(signal):
        return SpectralNoise(signal, context)
    rough = AutoregressiveNoise(signal, context)
    if resolves_cosines(signal) and (rough.is_too_rough or rough.is_too_slow):
        return SmoothNoise(signal, context)
    return rough
