"""The test that a simulator is one fixed function of its parameters."""

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.problems.problem import Problem
from emuinfer.problems.signal import Signal, white_variance
from emuinfer.problems.simulator import Outcome

_ROUNDING = 1e-9  # as a share of an output
_HARMLESS = 0.1  # about the change in log-likelihood


def difference(problem: Problem, theta: Floats, first: Floats, again: Outcome) -> str:
    """Say how a repeated solve differs from the first, unless that is too little to matter."""
    output, reason = again
    changes = np.abs(output - first)
    changes[changes <= _ROUNDING * np.abs(first)] = 0.0
    noise = np.concatenate([_noise_of(signal) for signal in problem.signals])
    if not reason and np.linalg.norm(changes.clip(max=1e50) / noise) < _HARMLESS:
        return ""
    outcome = f"failed ({reason})" if reason else f"differed by up to {changes.max():.2g}"
    return (
        f"The simulator is not deterministic: a second solve at {theta.tolist()} {outcome}. Keep "
        "no state between calls, and give workers=1 if it is not thread-safe. If it is random, a "
        "fixed seed only hides that: the intervals would leave out the model's own randomness, and "
        "be far too narrow. Have it return its mean over many runs, with a fixed seed, and put its "
        "scatter into the noise. The runs of this job were not stored."
    )


def _noise_of(signal: Signal) -> Floats:
    sd = signal.absolute_sd
    return np.full(signal.size, white_variance(signal.values) ** 0.5 + 1e-100 if sd is None else sd)
