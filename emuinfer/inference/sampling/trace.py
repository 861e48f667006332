"""The record of a run: every draw, and the residuals of an evenly thinned subset."""

from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.exact import Posterior

KEPT_RESIDUALS = 2048  # at most, over all chains, so that memory does not grow with the draws


@dataclass(frozen=True, eq=False)
class Trace:
    """Arrays are (chain, draw, ...)."""

    positions: Floats  # in the unit cube
    noise_values: Floats
    log_likelihood: Floats
    rss: Floats
    residuals: Array  # float32, of every `stride`th draw from the first
    stride: int

    @property
    def length(self) -> int:
        """The number of draws in each chain."""
        return self.positions.shape[1]

    def draws(self, posterior: Posterior) -> dict[str, Floats]:
        """Return (chain, draw) arrays of each parameter and each quantity of the noise."""
        values = np.concatenate([posterior.theta(self.positions), self.noise_values], axis=2)
        names = (*posterior.problem.space.names, *posterior.noise.names)
        return {name: np.ascontiguousarray(values[..., i]) for i, name in enumerate(names)}

    def thinned(self, values: Array) -> Array:
        """Return, as rows, the entries of a (chain, draw, ...) array that have a residual."""
        kept = values[:, :: self.stride]
        return kept.reshape(kept.shape[0] * kept.shape[1], *kept.shape[2:])

    def residual_rows(self) -> Array:
        """Return the kept residuals, in the order of `thinned`."""
        return self.residuals.reshape(-1, self.residuals.shape[2])

    def extended(self, later: "Trace") -> "Trace":
        """Append draws whose stride is a multiple of this one's."""
        residuals = self.residuals[:, :: later.stride // self.stride]
        return _concatenate([replace(self, residuals=residuals, stride=later.stride), later], 1)


def side_by_side(traces: list[Trace]) -> Trace:
    """Join the traces of chains that have advanced equally."""
    return _concatenate(traces, axis=0)


def stride_for(length: int, chains: int) -> int:
    """Return the power of two that keeps a run of this size within KEPT_RESIDUALS."""
    return 1 << ((length * chains - 1) // KEPT_RESIDUALS).bit_length()


def _concatenate(traces: list[Trace], axis: int) -> Trace:
    arrays = {
        name: np.concatenate([getattr(trace, name) for trace in traces], axis=axis)
        for name in vars(traces[0])
        if name != "stride"
    }
    return Trace(**arrays, stride=traces[0].stride)
