"""A measurement that has not yet been made."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.problems.signal import as_numbers


@dataclass(frozen=True, eq=False)
class Candidate:
    """A measurement that could be made, with normal noise, for `suggest` to rank.

    Args:
        function: Maps one parameter vector to what would be measured: a number, or a row of them.
        sd: The noise's standard deviation: one number, or one for each value.
        correlation: The noise's correlation matrix. Without it the values err independently, which
            overrates a dense waveform.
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
        if self.correlation is not None:
            matrix = as_numbers(self.correlation)
            is_square = matrix.shape == (len(matrix),) * 2 and np.allclose(matrix, matrix.T)
            if not (
                is_square
                and np.allclose(matrix.diagonal(), 1)
                and np.linalg.eigvalsh(matrix)[0] > 1e-12
            ):
                raise InputError(
                    "Give a candidate's correlation as a symmetric, positive definite matrix with "
                    "ones on its diagonal."
                )

    def standardise(self, outputs: Floats) -> Floats:
        """Map rows of outputs so that their noise is independent, and of unit sd."""
        sds, size = as_numbers(self.sd).ravel(), outputs.shape[1]
        matrix = None if self.correlation is None else as_numbers(self.correlation)
        if sds.size not in (1, size) or (matrix is not None and len(matrix) != size):
            raise InputError(
                f"The function gives {size} values. Make its sd and its correlation fit."
            )
        if matrix is None:
            return outputs / sds
        return np.linalg.solve(np.linalg.cholesky(matrix), (outputs / sds).T).T
