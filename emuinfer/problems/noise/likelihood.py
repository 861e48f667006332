# ruff: noqa: E501, I001  # FORWARD
# fmt: off  # FORWARD
from emuinfer.problems.noise.compiled_likelihood import SCRATCH_ROWS as SCRATCH_ROWS  # FORWARD
from emuinfer.problems.noise.compiled_likelihood import Likelihood as Likelihood  # FORWARD
from emuinfer.problems.noise.compiled_likelihood import (
    likelihood_with_slopes as likelihood_with_slopes,
)  # FORWARD
