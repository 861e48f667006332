"""Choose the model that the noise "correlated" stands for, from a signal and its best fit.

| The signal is | Its model |
|---|---|
| Too short to show a correlation | independent.py |
| Periodic, densely sampled, and made of few harmonics | spectral.py |
| Made of few cosines, with errors too smooth or too slow for an autoregression | smooth.py |
| Any other | autoregressive.py |
"""

from emuinfer.problems.noise.autoregressive import AutoregressiveNoise
from emuinfer.problems.noise.base import Context, SignalNoise
from emuinfer.problems.noise.harmonics import suits_harmonics
from emuinfer.problems.noise.independent import IndependentNoise
from emuinfer.problems.noise.smooth import SmoothNoise, suits_cosines
from emuinfer.problems.noise.spectral import SpectralNoise
from emuinfer.problems.signal import Signal


def correlated_noise(signal: Signal, context: Context) -> SignalNoise:
    """Build the model of correlated noise that suits a signal.

    All such models are scaled by the best fit, so the search for that takes the noise as
    independent.
    """
    if context.residual is None or not signal.is_series:
        return IndependentNoise(signal, context)
    if suits_harmonics(signal):
        return SpectralNoise(signal, context)
    autoregression = AutoregressiveNoise(signal, context)
    if not suits_cosines(signal):
        return autoregression
    if autoregression.residual_is_too_smooth or autoregression.residual_has_long_memory:
        return SmoothNoise(signal, context)
    return autoregression
