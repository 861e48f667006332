"""A measurement that has not yet been made, whose worth `suggest` estimates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.problems.signal import as_numbers

_MIN_EIGENVALUE = 1e-12  # of a correlation matrix; a smaller one is zero but for rounding


@dataclass(frozen=True, eq=False)
class Candidate:
    """A measurement that could be made, with normal noise, for `suggest` to rank.

    Args:
        function: Maps one parameter vector to what would be measured: a number, or a row of them.
        sd: The noise's standard deviation: one number, or one for each value.
        correlation: The noise's correlation matrix. Without it the errors are independent, which
            overrates a densely sampled waveform.
    """

    function: Callable[[Floats], Any]
    sd: ArrayLike
    correlation: ArrayLike | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                "Give a candidate a function of the parameter vector, and then its sd."
            )
        sds = as_numbers(self.sd)
        if not (sds.size and np.all((sds > 0) & np.isfinite(sds))):
            raise InputError("Give a candidate's sd as one positive number, or one for each value.")
        if self.correlation is not None and not _is_correlation(as_numbers(self.correlation)):
            raise InputError(
                "Give a candidate's correlation as a symmetric, positive definite matrix with "
                "ones on its diagonal."
            )

    def standardise(self, outputs: Floats) -> Floats:
        """Whiten rows of outputs, so that their noise is independent and has unit sd."""
        size = outputs.shape[1]
        sds = as_numbers(self.sd).ravel()
        correlation = None if self.correlation is None else as_numbers(self.correlation)
        if sds.size not in (1, size) or (correlation is not None and len(correlation) != size):
            raise InputError(
                f"The function gives {size} values. Make its sd and its correlation fit."
            )
        scaled = outputs / sds
        if correlation is None:
            return scaled
        return np.linalg.solve(np.linalg.cholesky(correlation), scaled.T).T


def _is_correlation(matrix: Floats) -> bool:
    """Tell whether a matrix is symmetric and positive definite, with ones on its diagonal."""
    if matrix.shape != (len(matrix), len(matrix)):
        return False
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        return False
    return bool(np.linalg.eigvalsh(matrix)[0] > _MIN_EIGENVALUE)
